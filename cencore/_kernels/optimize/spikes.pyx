"""Whether a maximum is a spike: a narrow peak of the density that rests on a handful of failures.

A family that can narrow one part of its law around a failure, and keep the rest broad, has an unbounded likelihood. On
the way there lie maxima that describe those few failures and not the population. With ``y`` the time mapped onto the
real line and ``f`` its density, the test's program gives ``d^2 log f / dy^2``, ``f``, ``y`` and ``dt / dy``.
At a failure,

    curvature = max(|d^2 log f / dy^2|, f^2)        which is 1 / width^2 for a normal peak

A maximum is a spike when the law is far narrower at its HANDFUL sharpest failures than at the others, and the density
has a peak there. A narrow part that many failures support is as sharp at the next ones, and so it passes. So does a
mere corner or cliff, toward which the likelihood is bounded.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from cencore._kernels.likelihood.linear_map cimport part_of_row
from cencore._kernels.vector.layout cimport BLOCK, MAX_LANES, MAX_PARAMS, SCALAR, VectorKernels
from cencore._kernels.vector.program cimport output_of, own_columns, vector_kernels

cdef const VectorKernels* kernels = vector_kernels()
cdef double NARROWER = 32  # than at the other failures. Regular maxima of small samples seldom reach 10
cdef double NARROWER_IF_SUSPECT = 16
cdef double DOMINANT = 10  # times the curvature of all the others together, which matters in a large sample
cdef double THIN = 0.1  # of the failures' standard deviation. A law that is merely straight elsewhere is no spike
cdef double PEAK_REACH = 8  # widths, on each side, within which the density must fall
cdef double PEAK_HEIGHT = 2  # by this factor
cdef int PEAK_POINTS = min(48, BLOCK * kernels.lanes)  # they must fit one block
cdef Py_ssize_t MOST_LAWS = 1024  # a model with more parts, or with parts of a few rows, is judged as one law
cdef Py_ssize_t LEAST_ROWS = 4


cdef struct Output:
    const double* values
    int step  # 0 for one that does not vary with the time


cdef inline Output output(const Machine* machine, int k) noexcept nogil:
    return Output(output_of(machine, k), machine.code.outputs[k].storage != SCALAR)


cdef inline double at(Output column, int i) noexcept nogil:
    return column.values[i * column.step]


cdef inline double larger(double x, double least) noexcept nogil:
    """`least` where `x` is NaN."""
    return x if x > least else least


cdef inline void note(Curvatures* law, double curvature, double y, double count) noexcept nogil:
    cdef int k = law.kept
    if not law.units:
        law.origin = y
    law.units += count
    law.moved += count * (y - law.origin)
    law.squares += count * (y - law.origin) ** 2
    if k == HANDFUL:
        if not curvature > law.sharpest[k - 1]:
            law.total += count * curvature
            return
        k -= 1
        law.total += law.counts[k] * law.sharpest[k]
    law.kept = k + 1
    while k and curvature > law.sharpest[k - 1]:
        law.sharpest[k], law.counts[k] = law.sharpest[k - 1], law.counts[k - 1]
        k -= 1
    law.sharpest[k], law.counts[k] = curvature, count


cdef bint rests_on_few(const Curvatures* law, double narrower) noexcept nogil:
    cdef double few = min(<double> HANDFUL, 0.5 * law.units), left = few, top = 0, rest = law.total, taken
    cdef int k
    if not law.kept:
        return False
    for k in range(law.kept):
        taken = min(law.counts[k], left)
        top, rest, left = top + taken * law.sharpest[k], rest + (law.counts[k] - taken) * law.sharpest[k], left - taken
    return (
        top > rest * max(DOMINANT, narrower ** 2 * few / (law.units - few))
        and law.sharpest[0] * THIN ** 2 * (law.squares / law.units - (law.moved / law.units) ** 2) > 1
    )


@cython.final
cdef class SpikeTest:
    """Runs a family's test, for one thread at a time. ``linear`` is None for a plain family."""

    def __init__(self, Program program not None, LinearMap linear):
        cdef Py_ssize_t laws = 1 if linear is None else min(linear.n_parts, MOST_LAWS)
        if program.n_outputs != 4 or program.n_inputs != 2 * program.code.n_params:
            raise ValueError("the program is not a test for spikes")
        self.program, self.linear = program, linear
        self.memory = Memory(program.room() + laws * (sizeof(Curvatures) // sizeof(double) + 1))
        self.laws = <Curvatures*> program.install(&self.machine, self.memory.start)

    cdef void place(self, Py_ssize_t part, const double* x) noexcept nogil:
        cdef double[2 * MAX_PARAMS * MAX_LANES] point
        cdef double[MAX_PARAMS] eta
        cdef int j, lane, p = self.program.code.n_params
        if self.linear is not None:
            self.linear.family_point(part, x, eta)
            x = eta
        for j in range(p):
            for lane in range(kernels.lanes):
                point[(p + j) * MAX_LANES + lane] = x[j]
        kernels.link(self.machine.code.links, p, point, False)
        kernels.setup(&self.machine, point, 2 * p)

    cdef void add_block(self, Curvatures* law, Py_ssize_t part, const double* counts, int size) noexcept nogil:
        """Of the `size` times in the machine's column."""
        cdef double* times = own_columns(&self.machine)
        cdef int i, vectors = (size + kernels.lanes - 1) // kernels.lanes
        cdef double curvature
        for i in range(size, vectors * kernels.lanes):
            times[i] = times[0]
        kernels.run_block(&self.machine, times, vectors)
        cdef Output bends = output(&self.machine, 0), densities = output(&self.machine, 1)
        cdef Output ys = output(&self.machine, 2), stretches = output(&self.machine, 3)
        for i in range(size):
            curvature = larger(fabs(at(bends, i)), larger(at(densities, i) ** 2, 0))
            if not law.kept or curvature > law.sharpest[0]:
                law.time, law.stretch, law.part = times[i], at(stretches, i), part
            note(law, curvature, at(ys, i), counts[i])

    cdef bint is_peak(self, const Curvatures* law, const double* x) noexcept nogil:
        """Whether the density falls away on both sides of some point near the sharpest failure."""
        cdef double* times = own_columns(&self.machine)
        cdef double reach = PEAK_REACH * law.stretch / sqrt(law.sharpest[0]), lowest = INFINITY, peak = 0, density
        cdef int i, half = PEAK_POINTS // 2
        self.place(law.part, x)
        for i in range(PEAK_POINTS):
            times[i] = law.time + (i - half) * max(reach / half, DBL_EPSILON * fabs(law.time))
        kernels.run_block(&self.machine, times, PEAK_POINTS // kernels.lanes)
        for i in range(PEAK_POINTS):
            density = larger(at(output(&self.machine, 1), i), 0)
            if density * PEAK_HEIGHT < peak:
                return True
            lowest = min(lowest, density)
            peak = max(peak, density) if density > PEAK_HEIGHT * lowest else peak
        return False

    cdef bint is_spike(self, Rows rows, const double* x, bint is_suspect=False) noexcept nogil:
        """At an objective's unconstrained parameters. Less will do for a point that the family calls implausible."""
        cdef double[BLOCK * MAX_LANES] counts
        cdef double* times = own_columns(&self.machine)
        cdef Py_ssize_t i, part = 0, placed = -1, laws = 1 if self.linear is None else self.linear.n_parts
        cdef int size = 0
        if laws > min(MOST_LAWS, rows.size // LEAST_ROWS):
            laws = 1
        memset(self.laws, 0, laws * sizeof(Curvatures))
        for i in range(rows.size):
            if rows.lower[i] != rows.upper[i] or not rows.count[i] > 0:
                continue
            if self.linear is not None:
                part = part_of_row(self.linear, &rows, i)
            if size and (part != placed or size == BLOCK * kernels.lanes):
                self.add_block(&self.laws[placed % laws], placed, counts, size)
                size = 0
            if part != placed:
                self.place(part, x)
                placed = part
            times[size], counts[size] = rows.lower[i], rows.count[i]
            size += 1
        if size:
            self.add_block(&self.laws[placed % laws], placed, counts, size)
        for i in range(laws):
            if is_suspect and rests_on_few(&self.laws[i], NARROWER_IF_SUSPECT):
                return True
            if rests_on_few(&self.laws[i], NARROWER) and self.is_peak(&self.laws[i], x):
                return True
        return False
