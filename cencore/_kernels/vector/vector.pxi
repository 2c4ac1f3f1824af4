# The vector code. Each isa_*.pyx includes it, and is compiled with its own instruction set.

from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_MAX
from libc.math cimport (
    INFINITY, M_2_PI, M_2_SQRTPI, M_PI, M_PI_2, M_PI_4, M_SQRT1_2, M_SQRT2, NAN, cos, exp, sin, sqrt, tan,
)

from cencore._kernels.vector.layout cimport *
from cencore._kernels.optimize.lanes cimport *
from cencore._kernels.rows.columns cimport Rows
from cencore._kernels.vector.links cimport IDENTITY, LOGARITHM, Link, is_real, link_reach
from cencore._kernels.vector.opcodes cimport *
from cencore._kernels.vector.simd cimport *

include "across.pxi"
include "gamma.pxi"
include "beta.pxi"
include "trigonometry.pxi"
include "evaluator.pxi"
include "integrals.pxi"
include "roots.pxi"
include "../likelihood/vector_sums.pxi"
include "../likelihood/vector_packing.pxi"
include "../optimize/vector_lockstep.pxi"
include "../optimize/vector_trust.pxi"
include "../optimize/vector_ridge.pxi"
include "../random/vector_draws.pxi"
include "../simulate/lanes.pxi"

cdef VectorKernels table = VectorKernels(
    LANES, link, setup, run_block, sum_blocks, find_roots, sums, lockstep, deal_rows, count_rows
)
kernels = PyCapsule_New(&table, b"cencore.VectorKernels", NULL)
