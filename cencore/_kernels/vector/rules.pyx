"""A quadrature rule for many rows of parameters at once: a row to a lane, and the nodes down the program's rows."""

from cencore._kernels.vector.layout cimport BLOCK, MAX_LANES, MAX_PARAMS, PITCH, Machine, VectorKernels
from cencore._kernels.vector.program cimport Memory, Program, output_of, vector_kernels

import numpy as np

cdef const VectorKernels* kernels = vector_kernels()

cdef enum:
    MOST_SCALARS = 4
    GIVEN_COLUMNS = 5  # those of `rule_program` in _formula/programs.py


def sums_over_nodes(
    Program program not None, const double[:, :] params not None, const double[:, :] scalars not None,
    const double[:, :] nodes not None,
):
    """A row of the program's outputs, all sums, for each row of ``params`` and ``scalars``. A node is a row too."""
    cdef int j, k, lane, p = program.code.n_params, lanes = kernels.lanes
    cdef Py_ssize_t i, row, first = 0, count = params.shape[0], block_room = program.code.n_columns * PITCH * lanes
    if (params.shape[1], scalars.shape[0], 2 * p + scalars.shape[1]) != (p, count, program.n_inputs):
        raise ValueError("params and scalars do not match the program")
    if scalars.shape[1] > MOST_SCALARS or nodes.shape[1] != GIVEN_COLUMNS or not (
        program.code.n_columns >= GIVEN_COLUMNS and program.code.n_sums == program.n_outputs
    ):
        raise ValueError("the program is not a rule for these nodes")
    cdef Memory memory = Memory(program.room() + (nodes.shape[0] // BLOCK + 1) * block_room)
    cdef double[(2 * MAX_PARAMS + MOST_SCALARS) * MAX_LANES] point
    cdef Machine machine
    result = np.empty((count, program.n_outputs))
    cdef double[:, ::1] out = result
    cdef double* blocks = program.install(&machine, memory.start)
    with nogil:
        for i in range(nodes.shape[0]):
            for k in range(nodes.shape[1]):
                for lane in range(lanes):
                    blocks[i // BLOCK * block_room + (k * PITCH + i % BLOCK) * lanes + lane] = nodes[i, k]
        while first < count:
            for lane in range(lanes):
                row = min(first + lane, count - 1)
                for j in range(p):
                    point[j * MAX_LANES + lane] = params[row, j]
                for j in range(scalars.shape[1]):
                    point[(2 * p + j) * MAX_LANES + lane] = scalars[row, j]
            kernels.link(machine.code.links, p, point, True)
            kernels.setup(&machine, point, program.n_inputs)
            kernels.sum_blocks(&machine, blocks, nodes.shape[0], first == 0)
            for k in range(program.n_outputs):
                for lane in range(min(count - first, lanes)):
                    out[first + lane, k] = output_of(&machine, k)[lane]
            first += lanes
    return result
