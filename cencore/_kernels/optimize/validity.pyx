"""Whether a formula is a distribution over its whole support, at given parameters.

The test's program maps ``y``, the time on the real line, to four outputs:

    0  F, the distribution function as the formula gives it          must lie in [0, 1]
    1  the density over the sum of the sizes of its terms            must not be negative
    2  likewise the least argument of a logarithm or a root          must not be negative where F is NaN
    3  the time

As shares of their own terms, outputs 1 and 2 tell a true change of sign from rounding in any unit of time. The grid
starts across 260 powers of ten, closes in on the body of the law, and then walks out into its tails. Each dip of
output 1 is followed to its bottom, since a hazard may be negative between any two points.
"""

cimport cython
from libc.math cimport INFINITY, NAN, asinh, isfinite, isnan, sinh
from libc.string cimport memcpy

from cencore._kernels.likelihood.objective cimport Objective, Sums
from cencore._kernels.rows.columns cimport Rows
from cencore._kernels.vector.layout cimport BLOCK, MAX_LANES, MAX_PARAMS, SCALAR, VectorKernels
from cencore._kernels.vector.links cimport to_free
from cencore._kernels.vector.program cimport output_of, own_columns, vector_kernels

cdef const VectorKernels* kernels = vector_kernels()
cdef double LOST_SIGN = 1e-9  # a sum below this share of its terms may owe its sign to rounding
cdef double LOST_CHANCE = 1e-7  # how far rounding may take a naive formula for F outside [0, 1]
cdef double FARTHEST = 300  # of y. Beyond, a product of the time and a parameter may leave the range of doubles
cdef double TAIL = 1e-4  # the share of the law that lies beyond its body, on each side
cdef double TAIL_GROWTH = 1.3  # of the steps into a tail
cdef double SHALLOW_DIP = 0.9  # a dip that stays above this hides no zero
cdef double LEVEL = 1e-6  # a dip less deep than this is rounding
cdef int MOST_ZOOMS = 10  # each narrows the grid over 20 times

cdef double[GRID_POINTS] WHOLE_RANGE
for _point in range(GRID_POINTS):
    WHOLE_RANGE[_point] = 3 * sinh(asinh(FARTHEST / 3) * (2.0 * _point / (GRID_POINTS - 1) - 1))  # dense near 0


cdef inline void spread(Grid* grid, double low, double high) noexcept nogil:
    cdef int i
    for i in range(GRID_POINTS):
        grid.y[i] = low + (high - low) * i / (GRID_POINTS - 1)


cdef bint find_body(const Grid* grid, double first, double most, int* low, int* high) noexcept nogil:
    """The points between which F makes nearly all its rise from `first` to `most`. False if it does not rise."""
    cdef double tail = TAIL * (most - first)
    cdef int i
    low[0], high[0] = 0, GRID_POINTS - 1
    for i in range(GRID_POINTS):
        if grid.cdf[i] <= first + tail:
            low[0] = min(i, GRID_POINTS - 2)
        elif grid.cdf[i] >= most - tail:
            high[0] = i
            break
    return tail > 0 and low[0] < high[0]


@cython.final
cdef class ValidityTest:
    """Runs a family's test, for one thread at a time."""

    def __init__(self, Program program not None):
        if program.n_outputs != 4 or program.n_inputs != 2 * program.code.n_params:
            raise ValueError("the program is not a test of validity")
        self.program, self.memory = program, Memory(program.room())
        program.install(&self.machine, self.memory.start)

    def faults(self, const double[:, :] params not None, int[::1] kinds not None, double[::1] times not None):
        """For each row of the family's parameters, the kind of fault, or 0, and a time at which it shows."""
        cdef double[MAX_PARAMS] eta
        cdef Py_ssize_t i
        cdef int j, p = self.program.code.n_params
        if params.shape[1] != p or not params.shape[0] == kinds.shape[0] == times.shape[0]:
            raise ValueError("params, kinds and times do not match")
        with nogil:
            for i in range(params.shape[0]):
                for j in range(p):
                    eta[j] = to_free(params[i, j], self.program.code.links[j])
                kinds[i] = self.fault_at(eta)
                times[i] = self.fault_time if kinds[i] else NAN

    cdef Fault read(self, Grid* grid) noexcept nogil:
        """Fill in the grid from its `y`, and return the first fault at those points."""
        cdef (const double*)[4] outputs
        cdef int[4] steps
        cdef double cdf
        cdef Fault fault = SOUND
        cdef int i, j, k, piece = GRID_POINTS if GRID_POINTS <= BLOCK * kernels.lanes else GRID_POINTS // 2
        for k in range(4):
            outputs[k], steps[k] = output_of(&self.machine, k), self.machine.code.outputs[k].storage != SCALAR
        for i in range(GRID_POINTS):
            j = i if i < piece else i - piece
            if j == 0:  # a single lane takes the grid in two blocks
                memcpy(own_columns(&self.machine), &grid.y[i], piece * sizeof(double))
                kernels.run_block(&self.machine, own_columns(&self.machine), piece // kernels.lanes)
            cdf = outputs[0][j * steps[0]]
            grid.cdf[i], grid.slope[i] = cdf if isfinite(cdf) else NAN, outputs[1][j * steps[1]]
            if isnan(cdf):
                fault = UNDEFINED if outputs[2][j * steps[2]] < -LOST_SIGN else SOUND
            elif grid.cdf[i] < -LOST_CHANCE or grid.cdf[i] > 1 + LOST_CHANCE:
                fault = OUT_OF_RANGE
            elif grid.slope[i] < -LOST_SIGN:
                fault = FALLING
            if fault:
                self.fault_time = outputs[3][j * steps[3]]
                return fault
        return SOUND

    cdef Fault follow_dip(self, const Grid* grid, int i) noexcept nogil:
        """Close in on the least slope near point `i`, until it is negative or plainly will not be."""
        cdef double low = grid.y[i - 1], high = grid.y[i + 1]
        cdef Grid near
        cdef Fault fault
        cdef int k, _
        for _ in range(MOST_ZOOMS):
            spread(&near, low, high)
            fault = self.read(&near)
            if fault:
                return fault
            i = 1
            for k in range(2, GRID_POINTS - 1):
                i = k if near.slope[k] < near.slope[i] else i
            if not near.slope[i] + LOST_SIGN < max(near.slope[i - 1], near.slope[i + 1]) - near.slope[i]:
                break
            low, high = near.y[i - 1], near.y[i + 1]
        return SOUND

    cdef Fault examine(self, Grid* grid) noexcept nogil:
        cdef Fault fault = self.read(grid)
        cdef double here, before, after
        cdef int i
        for i in range(1, GRID_POINTS - 1):
            if fault:
                break
            before, here, after = grid.slope[i - 1], grid.slope[i], grid.slope[i + 1]
            if here < SHALLOW_DIP and here < before and here <= after and max(before, after) - here > LEVEL:
                fault = self.follow_dip(grid, i)
        return fault

    cdef Fault fault_at(self, const double* eta) noexcept nogil:
        """At the family's unconstrained parameters."""
        cdef double[2 * MAX_PARAMS * MAX_LANES] point
        cdef double first = NAN, most = -INFINITY, low, high, step, reach = 0
        cdef int i, lane, below, above, p = self.program.code.n_params, half = GRID_POINTS // 2
        cdef Grid grid
        cdef Fault fault
        for i in range(p):
            for lane in range(kernels.lanes):
                point[(p + i) * MAX_LANES + lane] = eta[i]
        kernels.link(self.machine.code.links, p, point, False)
        kernels.setup(&self.machine, point, 2 * p)
        memcpy(grid.y, WHOLE_RANGE, sizeof(grid.y))
        fault = self.examine(&grid)
        if fault:
            return fault
        for i in range(GRID_POINTS):
            first = grid.cdf[i] if isnan(first) else first
            most = grid.cdf[i] if grid.cdf[i] > most else most
        for i in range(MOST_ZOOMS):
            if not find_body(&grid, first, most, &below, &above) or (i and above - below >= half):
                break
            spread(&grid, grid.y[below], grid.y[above])
            fault = self.examine(&grid)
            if fault:
                return fault
        low, high, step = grid.y[0], grid.y[GRID_POINTS - 1], 0.5 * (grid.y[1] - grid.y[0])
        for i in range(half):
            grid.y[half - 1 - i], grid.y[half + i] = max(low - reach, -FARTHEST), min(high + reach, FARTHEST)
            reach, step = reach + step, step * TAIL_GROWTH
        return self.examine(&grid)

    cdef Fault fault_in_part(self, LinearMap linear, Py_ssize_t part, const double* x) noexcept nogil:
        """At an objective's unconstrained parameters. `linear` is None for a plain family, which has one part."""
        cdef double[MAX_PARAMS] eta
        if linear is None:
            return self.fault_at(x)
        linear.family_point(part, x, eta)
        return self.fault_at(eta)

    cdef Py_ssize_t faulty_part(self, LinearMap linear, const double* x) noexcept nogil:
        """The first part in which the formula is no distribution, or -1."""
        cdef Py_ssize_t part
        for part in range(1 if linear is None else linear.n_parts):
            if self.fault_in_part(linear, part, x):
                return part
        return -1


cdef class Confined(Objective):
    """``inner``, made -inf wherever the formula that ``program`` tests is no distribution in some part."""

    cdef readonly Objective inner
    cdef Program program

    def __init__(self, Objective inner not None, Program program not None):
        if program.code.n_params != (inner.linear.n_family if inner.linear else inner.n_params):
            raise ValueError("the test does not match the objective")
        Objective.__init__(
            self, inner.link_objects, inner.order, inner.lower, inner.upper, inner.linear, inner.lane_rows
        )
        self.inner, self.program = inner, program

    cpdef Sums small_sums(self, Py_ssize_t max_rows):
        return ConfinedSums(self, self.inner.small_sums(max_rows))

    cpdef Sums large_sums(self, threads=1, bint lasting_rows=False):
        return ConfinedSums(self, self.inner.large_sums(threads, lasting_rows))


cdef class ConfinedSums(Sums):
    """Shares the point and the jets of the sums inside it."""

    cdef Sums inner
    cdef ValidityTest test
    cdef Memory x

    def __init__(self, Confined objective not None, Sums inner not None):
        self.objective, self.inner, self.width = objective, inner, inner.width
        self.point, self.jets = inner.point, inner.jets
        self.test, self.x = ValidityTest(objective.program), Memory(objective.n_params)

    cdef int load(self, int lane, Rows rows) except -1 nogil:
        self.inner.load(lane, rows)
        self.tally[lane] = self.inner.tally[lane]
        return 0

    cdef void link(self, bint from_natural) noexcept nogil:
        self.inner.link(from_natural)

    cdef int evaluate(self) except -1 nogil:
        cdef int j, lane, p = self.objective.n_params
        self.inner.evaluate()
        for lane in range(self.width):
            if self.tally[lane].units > 0 and self.jets[lane] != -INFINITY:
                for j in range(p):
                    self.x.start[j] = self.point[(p + j) * MAX_LANES + lane]
                if self.test.faulty_part(self.objective.linear, self.x.start) >= 0:
                    self.jets[lane] = -INFINITY
        return 0

    cdef int evaluate_rows(self, Rows rows, Py_ssize_t first) except -1 nogil:
        return self.inner.evaluate_rows(rows, first)
