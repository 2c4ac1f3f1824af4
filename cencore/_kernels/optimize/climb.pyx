"""One run to a maximum: Newton's method, inside a bracketing search for any parameter that is not smooth.

Such a parameter r is searched along its profile by the sign of the slope, which needs no derivative at the maximum
itself. With s the others at their own maximum, g the gradient and C minus the Hessian, the profile has

    slope = g[r] - C[r, s] step[s]        curvature = C[r, r] - C[r, s] C[s, s]^-1 C[s, r]

The search ends on a kink, on an edge of the support, at a smooth point, or at the middle of a plateau.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memmove

from cencore._kernels.optimize.cholesky cimport solve
from cencore._kernels.vector.layout cimport MAX_LANES, pair_index
from cencore._kernels.vector.links cimport is_real, link_reach
from cencore._kernels.optimize.newton cimport (
    BOUNDARY, CONVERGED, FAILED, FLAT, RUNNING, UNBOUNDED, newton_begin, newton_find_step, newton_install, newton_judge,
    newton_plan, newton_room,
)

cdef enum Phase:
    BRACKET, LEFT_END, RIGHT_END, LAST

# Values of Probe.known: the other parameters reached a maximum there, or did not.
cdef enum:
    REGULAR = 1
    AT_LIMIT = 2

cdef enum:
    MAX_PROBES = 300
    MAX_TURNS = 60

cdef double LEVEL = 1e-9  # a slope below this, per unit of weight, is none
cdef double NARROW = 1e-11  # a bracket this narrow, in the parameter's unit, is closed
cdef double NEIGHBOUR = 1e-5  # a plateau narrower than this is a point


cdef Py_ssize_t climb_room(int n_params) noexcept nogil:
    return newton_room(n_params) + 15 * n_params + 2


cdef double* climb_install(
    Climb* c, int n_params, const Link* links, int max_iterations, double tolerance, double* memory
) noexcept nogil:
    """Give the climb its arrays, and return where they end. `links` say in what unit each parameter moves."""
    cdef (Probe*)[7] probes = [&c.latest, &c.best, &c.low, &c.high, &c.inside, &c.left_end, &c.outer_high]
    cdef int k, p = n_params
    c.n_params, c.links, c.newton.max_iterations, c.newton.tolerance = p, links, max_iterations, tolerance
    c.x, c.origin, c.precision, c.response = memory, memory + p, memory + 2 * p, memory + 3 * p
    c.smooth, c.nonsmooth, c.ending = <int*> (memory + 4 * p), <int*> (memory + 5 * p), <Ending*> (memory + 6 * p)
    for k in range(7):
        probes[k].x = memory + (7 + k) * p
    c.row, c.memory = memory + 14 * p, memory + 15 * p + 2
    return memory + climb_room(p)


cdef void climb_choose(Climb* c, const unsigned char* free, const unsigned char* nonsmooth, int held) noexcept nogil:
    """Say which parameters move, and which of those are nonsmooth. Parameter `held`, if not -1, stays in any case."""
    cdef int j
    c.n_smooth = c.n_nonsmooth = 0
    for j in range(c.n_params):
        if not free[j] or j == held:
            continue
        if nonsmooth[j]:
            c.nonsmooth[c.n_nonsmooth] = j
            c.n_nonsmooth += 1
        else:
            c.smooth[c.n_smooth] = j
            c.n_smooth += 1
    newton_install(&c.newton, c.n_smooth, c.memory)
    for j in range(c.n_smooth):
        c.newton.limit[j] = link_reach(c.links[c.smooth[j]])


cdef inline void copy_point(const Climb* c, double* to, const double* x) noexcept nogil:
    memmove(to, x, c.n_params * sizeof(double))


cdef void copy_probe(const Climb* c, Probe* to, const Probe* probe) noexcept nogil:
    to.at, to.value, to.slope, to.curvature, to.known = probe.at, probe.value, probe.slope, probe.curvature, probe.known
    copy_point(c, to.x, probe.x)


cdef inline void restart_newton(Climb* c) noexcept nogil:
    cdef int i
    for i in range(c.n_smooth):
        c.newton.trial[i] = min(max(c.x[c.smooth[i]], -c.newton.limit[i]), c.newton.limit[i])
        c.x[c.smooth[i]] = c.newton.trial[i]
    newton_begin(&c.newton)


cdef void open_search(Climb* c) noexcept nogil:
    c.phase, c.probes, c.reach = BRACKET, 0, 0.5 * unit_of(c)
    c.best.known = c.low.known = c.high.known = False
    c.widths[0] = c.widths[1] = INFINITY


cdef void climb_begin(Climb* c, const Tally* tally, double real_unit) noexcept nogil:
    """Start from `x`. `real_unit` is the size of a large change in a nonsmooth parameter that has no link."""
    cdef int j
    c.newton.exact, c.newton.units, c.real_unit = tally.exact, tally.units, real_unit
    c.iterations = c.turn = c.still = 0
    restart_newton(c)
    for j in range(c.n_params):
        c.origin[j] = c.x[j]
    if c.n_nonsmooth:
        open_search(c)


cdef inline int searched(const Climb* c) noexcept nogil:
    return c.nonsmooth[c.turn % c.n_nonsmooth]


cdef inline double unit_of(const Climb* c) noexcept nogil:
    return c.real_unit if is_real(c.links[searched(c)]) else 1


cdef Outcome climb_advance(Climb* c, const double* jet) noexcept nogil:
    """`jet` points at this run's lane of a second-order evaluation."""
    cdef Outcome outcome = climb_judge(c, jet)
    if outcome == RUNNING:
        newton_find_step(&c.newton)
    return climb_plan(c, outcome)


cdef Outcome climb_judge(Climb* c, const double* jet) noexcept nogil:
    """The first half of `climb_advance`, for a caller that finds the steps of many runs together."""
    cdef Newton* newton = &c.newton
    cdef const double* hessian = jet + (1 + c.n_params) * MAX_LANES
    cdef int i, j, n = c.n_smooth
    cdef Outcome outcome
    if n:
        newton.trial_value = jet[0]
        for i in range(n):
            newton.trial_gradient[i] = jet[(1 + c.smooth[i]) * MAX_LANES]
            for j in range(i + 1):
                newton.trial_curvature[i * n + j] = -hessian[
                    (c.smooth[i] * (c.smooth[i] + 1) // 2 + c.smooth[j]) * MAX_LANES
                ]
        outcome = newton_judge(newton)
    else:
        newton.value, newton.accepted, newton.weakest = jet[0], isfinite(jet[0]), 1
        outcome = CONVERGED if newton.accepted else FAILED
    if c.n_nonsmooth and newton.accepted:
        j = searched(c)
        for i in range(n):
            c.row[i] = -hessian[pair_index(j, c.smooth[i]) * MAX_LANES]
        c.row[n], c.row[n + 1] = jet[(1 + j) * MAX_LANES], -hessian[pair_index(j, j) * MAX_LANES]
    return outcome


cdef Outcome climb_plan(Climb* c, Outcome outcome) noexcept nogil:
    """The second half, given the outcome of the first."""
    cdef Newton* newton = &c.newton
    cdef int i
    if outcome == RUNNING:
        outcome = newton_plan(newton)
    for i in range(c.n_smooth):
        c.x[c.smooth[i]] = newton.trial[i] if outcome == RUNNING else newton.x[i]
    if outcome == RUNNING:
        return RUNNING
    c.value = newton.value
    if c.n_nonsmooth == 0:
        c.iterations = newton.iterations
        return outcome
    return next_probe(c, outcome)


cdef void read_probe(Climb* c, Probe* probe, Outcome inner) noexcept nogil:
    cdef double* response = c.response
    cdef int i, n = c.n_smooth
    probe.at, probe.value = c.x[searched(c)], c.value
    copy_point(c, probe.x, c.x)
    probe.known = REGULAR if inner == CONVERGED else AT_LIMIT
    probe.slope, probe.curvature = c.row[n], c.row[n + 1]
    if not (isfinite(c.value) and isfinite(probe.slope)) or (inner == FAILED and not c.newton.iterations):
        probe.value, probe.curvature = -INFINITY, 0
        probe.slope = -INFINITY if c.best.known and probe.at > c.best.at else INFINITY
    elif inner == CONVERGED and n:
        solve(c.newton.factor, c.row, response, n)
        for i in range(n):
            probe.slope -= c.row[i] * c.newton.step[i]
            probe.curvature -= c.row[i] * response[i]


cdef Outcome probe_at(Climb* c, double at, Probe* near) noexcept nogil:
    cdef int i
    copy_point(c, c.x, near.x)
    for i in range(0 if near.known == REGULAR else c.n_smooth):
        c.x[c.smooth[i]] = c.origin[c.smooth[i]]
    c.x[searched(c)] = at
    restart_newton(c)
    return RUNNING


cdef Outcome end_at(Climb* c, Probe* probe, Outcome outcome) noexcept nogil:
    copy_point(c, c.x, probe.x)
    c.value = probe.value
    return outcome


cdef Outcome next_probe(Climb* c, Outcome inner) noexcept nogil:
    cdef Probe* probe = &c.latest
    cdef double unit = unit_of(c), weight = c.newton.exact + min(c.newton.units - c.newton.exact, fabs(c.value))
    cdef int side
    if c.phase == LAST:
        return end_turn(c, inner)
    read_probe(c, probe, inner)
    c.probes += 1
    c.iterations += 1
    if not c.best.known and probe.value == -INFINITY:
        return FAILED
    if not c.best.known or probe.value >= c.best.value:
        copy_probe(c, &c.best, probe)
    if c.probes > MAX_PROBES or c.iterations > 5 * c.newton.max_iterations:
        return end_at(c, &c.best, FAILED)
    if probe.known == AT_LIMIT:
        weight *= 1e-6  # as a scale runs away, even a steep slope looks level in the unit that the search began with
    side = 0 if fabs(probe.slope) * unit <= LEVEL * weight else 1 if probe.slope > 0 else -1
    if c.phase == BRACKET and side == 0:
        c.phase = LEFT_END
        copy_probe(c, &c.inside, probe)
        copy_probe(c, &c.outer_high, &c.high)
        copy_probe(c, &c.high, probe)
        c.reach, c.widths[0], c.widths[1] = 0.5 * unit, INFINITY, INFINITY
        return probe_at(c, probe.at - NEIGHBOUR * unit, probe)
    if c.phase == LEFT_END:
        side = 1 if side else -1
    elif c.phase == RIGHT_END:
        side = -1 if side else 1
    if side > 0:
        copy_probe(c, &c.low, probe)
    else:
        copy_probe(c, &c.high, probe)
    if not (c.low.known and c.high.known):
        return widen(c, probe, side)
    if c.high.at - c.low.at <= max(NARROW * unit, 4e-16 * fabs(probe.at)):
        return close_bracket(c)
    if c.phase != BRACKET and max(c.inside.at - c.low.at, c.high.at - c.inside.at) < 1.5 * NEIGHBOUR * unit:
        return close_bracket(c)
    return probe_at(c, between(c), probe if probe.value > -INFINITY else &c.best)


cdef Outcome widen(Climb* c, Probe* probe, int side) noexcept nogil:
    cdef int j = searched(c)
    cdef double step = c.reach
    if c.phase != BRACKET and c.reach > 20 * unit_of(c):
        return end_at(c, &c.inside, FLAT)
    if fabs(probe.at - c.origin[j]) > (1e12 * c.real_unit if is_real(c.links[j]) else 0.9 * link_reach(c.links[j])):
        return end_at(c, &c.best, BOUNDARY)
    if c.phase == BRACKET and c.probes < 3 and probe.curvature > 0:
        step = min(step, 1.1 * fabs(probe.slope) / probe.curvature)
    c.reach *= 2
    return probe_at(c, probe.at + side * step, probe)


cdef double between(Climb* c) noexcept nogil:
    """Newton's step if it stays in the bracket, else where the two tangents meet; the middle if those are slow."""
    cdef double width = c.high.at - c.low.at, share = -1, before = c.widths[1]
    cdef Probe* end = &c.low if fabs(c.low.slope) < fabs(c.high.slope) else &c.high
    if c.phase != BRACKET:
        end = &c.low if c.phase == LEFT_END else &c.high
    c.widths[1], c.widths[0] = c.widths[0], width
    if end.curvature > 0:
        share = (end.at + end.slope / end.curvature - c.low.at) / width
        if 0 < share < 1 and (width < 0.5 * before or min(share, 1 - share) < 1e-2 and c.probes % 8):
            return c.low.at + share * width
    share = ((c.high.value - c.low.value) / width - c.high.slope) / (c.low.slope - c.high.slope)
    if not -0.1 < share < 1.1 or width > 0.5 * before:
        share = 0.5
    # Staying a little inside hops over a kink that one end has all but reached.
    return c.low.at + min(max(share, 0.005), 0.995) * width


cdef Outcome close_bracket(Climb* c) noexcept nogil:
    cdef int i, turn = c.turn % c.n_nonsmooth
    cdef double unit = unit_of(c), width = c.high.at - c.low.at
    cdef Probe* end = &c.low if c.low.value > c.high.value else &c.high
    if c.phase == LEFT_END:
        c.phase = RIGHT_END
        copy_probe(c, &c.left_end, &c.high)
        copy_probe(c, &c.low, &c.inside)
        copy_probe(c, &c.high, &c.outer_high)
        c.reach, c.widths[0], c.widths[1] = 0.5 * unit, INFINITY, INFINITY
        return probe_at(c, c.inside.at + NEIGHBOUR * unit, &c.inside)
    c.precision[turn] = width
    if c.phase == BRACKET:
        c.phase = LAST
        c.ending[turn] = EDGE if min(c.low.value, c.high.value) == -INFINITY else KINK
        if fabs(end.slope) * width > 1e-2 * min(c.newton.units, 1.0) and width < 1e-8 * unit:
            return end_at(c, end, UNBOUNDED)
        return probe_at(c, end.at, end)
    # Along a true plateau nothing else moves. If it does, this is a ridge, or the way out to a limit.
    for i in range(c.n_smooth):
        if fabs(c.low.x[c.smooth[i]] - c.left_end.x[c.smooth[i]]) > 1e-3 * c.newton.unit[i]:
            return end_at(c, &c.best, FLAT)
    c.phase = LAST
    c.ending[turn] = PLATEAU if c.low.at - c.left_end.at > NEIGHBOUR * unit else SMOOTH
    return probe_at(c, 0.5 * (c.left_end.at + c.low.at), &c.inside)


cdef Outcome end_turn(Climb* c, Outcome inner) noexcept nogil:
    """One nonsmooth parameter has settled. Take them in turn until none moves."""
    cdef int j = searched(c)
    if inner != CONVERGED:
        return inner
    c.still = c.still + 1 if c.turn >= c.n_nonsmooth and fabs(c.x[j] - c.origin[j]) < 1e-8 * unit_of(c) else 1
    if c.n_nonsmooth > 1:
        c.origin[j] = c.x[j]
    if c.n_nonsmooth == 1 or c.still > c.n_nonsmooth:
        return CONVERGED if c.newton.weakest > 1e-7 else BOUNDARY
    c.turn += 1
    if c.turn > MAX_TURNS:
        return FAILED
    open_search(c)
    restart_newton(c)
    return RUNNING
