"""Newton's method in a trust region, one step a call, so that many runs can share one vector evaluation.

With ``g`` the gradient, ``C`` minus the Hessian, and ``U`` the diagonal matrix of the parameters' units, a step solves

    (C + damping U^-2) step = g        with the least damping for which |U^-1 step| is within the radius

as in More and Sorensen (1983). Its promised gain is ``(g . step + damping |U^-1 step|^2) / 2``. Matrices are row-major,
and only their lower triangles are read.

It tells a maximum from a likelihood that only levels off by the steps: toward a maximum they shrink, and toward an
edge of the parameter space they stay long while the gains die away. Lengths are measured in each parameter's unit,
which is 1 on a log or logit scale and comes from the curvature otherwise.
"""

from libc.math cimport INFINITY, fabs, log, sqrt

from cencore._kernels.optimize.cholesky cimport dot, factorize, solve
from cencore._kernels.optimize.lanes cimport Count, Five, Four, Many, One, Three, Two, size_of
from cencore._kernels.vector.program cimport Memory

include "damping_thresholds.pxi"
include "newton_thresholds.pxi"

OUTCOMES = ("converged", "boundary", "flat", "failed", "boundary")


cdef Py_ssize_t newton_room(int n) noexcept nogil:
    return 3 * n * n + 12 * n


cdef void newton_install(Newton* s, int n, double* memory) noexcept nogil:
    s.n = n
    s.limit, s.trial, s.trial_gradient, s.x = memory, memory + n, memory + 2 * n, memory + 3 * n
    s.gradient, s.step, s.origin, s.first_unit = memory + 4 * n, memory + 5 * n, memory + 6 * n, memory + 7 * n
    s.unit, s.tight_unit, s.work = memory + 8 * n, memory + 9 * n, memory + 10 * n
    memory += 12 * n
    s.trial_curvature, s.curvature, s.factor = memory, memory + n * n, memory + 2 * n * n


cdef void newton_begin(Newton* s) noexcept nogil:
    """Start from `trial`."""
    cdef int i
    for i in range(s.n):
        s.x[i] = s.origin[i] = s.trial[i]
        s.unit[i] = s.tight_unit[i] = s.first_unit[i] = 1
    s.is_stuck = s.is_nearing_limit = s.iterations = s.evaluations = s.calm = s.stalls = s.rising = 0
    s.last_rate, s.last_size, s.ceiling, s.stride, s.pinned = INFINITY, INFINITY, INFINITY, 1, -1
    s.radius, s.stretch, s.slope, s.size, s.last_pivot, s.damping = FIRST_RADIUS, 1, 0, INFINITY, 0, 0


cdef inline double noise(const Newton* s) noexcept nogil:
    return ROUNDING * (fabs(s.value) + s.weight)


cdef inline double negligible(const Newton* s) noexcept nogil:
    return NEGLIGIBLE_GAIN * min(s.units, 1.0) + 10 * noise(s)


cdef inline double length(const Newton* s, const double* step, int n) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(n):
        total += (step[i] / s.unit[i]) ** 2
    return sqrt(total)


cdef double travel(const Newton* s) noexcept nogil:
    cdef double farthest = 0
    cdef int i
    for i in range(s.n):
        farthest = max(farthest, fabs(s.x[i] - s.origin[i]) / s.first_unit[i])
    return farthest


cdef Outcome levelled_off(const Newton* s) noexcept nogil:
    """Nothing more is gained, yet this is no definite maximum."""
    if s.rising >= STILL_RISING or travel(s) > FAR or (s.exact == 0 and s.value > -CERTAINTY * min(s.units, 1.0)):
        return BOUNDARY
    return FAILED if s.damping > SADDLE * s.weight and s.size < SHORT_STEP * s.radius else FLAT


cdef Outcome at_edge(Newton* s) noexcept nogil:
    s.is_stuck = True
    return UNBOUNDED if s.slope > STEEP * min(s.units, 1.0) else BOUNDARY


cdef Outcome pin(Newton* s, int i) noexcept nogil:
    """Hold a parameter at its limit, and evaluate the best point again, for the others to go on from."""
    cdef int j
    s.at_limit, s.pinned = at_edge(s), i
    for j in range(s.n):
        s.trial[j] = s.x[j]
    s.size = s.predicted = 0
    s.radius, s.stretch, s.calm = FIRST_RADIUS, 1, 1
    return RUNNING


cdef void leave_out_pinned(Newton* s) noexcept nogil:
    cdef int j, i = s.pinned
    for j in range(s.n):
        s.curvature[max(i, j) * s.n + min(i, j)] = s.weight if j == i else 0
    s.gradient[i] = 0


cdef Outcome stuck(Newton* s) noexcept nogil:
    """Rounding, the range of doubles or the count of iterations has stopped a run that was still rising."""
    if travel(s) < (FAR / 3 if s.rising >= 2 * STILL_RISING else FAR):
        return FAILED
    return at_edge(s)


cdef inline bint damped_step(Count* count, Newton* s, double damping) noexcept nogil:
    cdef int i, n = size_of(count, s.n)
    for i in range(n * n):
        s.factor[i] = s.curvature[i]
    for i in range(n):
        s.factor[i * n + i] += damping / (s.unit[i] * s.unit[i])
    if not factorize(s.factor, n):
        return False
    solve(s.factor, s.gradient, s.step, n)
    s.damping, s.size = damping, length(s, s.step, n)
    return True


cdef void confine(Count* count, Newton* s, double last_damping) noexcept nogil:
    """Damp the step until it is about as long as the radius, or as long as it will get."""
    cdef int i, j, _, n = size_of(count, s.n)
    cdef double low = s.least_damping, high = 0, row, steepness = 0, damping = low
    for i in range(n):
        row = -s.curvature[i * n + i] * s.unit[i]
        for j in range(n):
            if j != i:
                row += fabs(s.curvature[max(i, j) * n + min(i, j)]) * s.unit[j]
        high = max(high, row * s.unit[i])
        steepness += fabs(s.gradient[i] * s.unit[i])
    high = 1.01 * high + steepness / s.radius + 2 * low  # definite, and short enough, by Gershgorin's theorem
    for _ in range(MOST_DAMPINGS):
        if not damped_step(count, s, damping):
            low, damping = damping, last_damping if damping < last_damping < high else sqrt(damping) * sqrt(high)
        elif s.size > TOO_LONG * s.radius or s.size < TOO_SHORT * s.radius and damping > low:
            if s.size > s.radius:
                low = damping
            else:
                high = damping
            # 1 / size is nearly linear in the damping.
            for i in range(n):
                s.work[i] = s.step[i] / (s.unit[i] * s.unit[i])
            solve(s.factor, s.work, s.work + n, n)
            damping += (s.size / s.radius - 1) * s.size * s.size / dot(s.work, s.work + n, n)
            if not low < damping < high:
                damping = sqrt(low) * sqrt(high)
        else:
            return
        if high < low * (1 + SAME_DAMPING):
            break
    if not damped_step(count, s, high):
        for i in range(n):
            s.step[i] = 0
        s.size, s.damping = 0, high


cdef Outcome settle(Newton* s) noexcept nogil:
    """Near a stationary point whose curvature is weak: a maximum if that curvature holds steady, else a ridge."""
    cdef double pivot = 1, independence = 1
    cdef int i, n = s.n
    s.calm += 1
    if s.definite:
        for i in range(n):
            independence = min(independence, 1 / (s.factor[i * n + i] * s.curvature[i * n + i]))
        pivot = independence * s.weakest
        if s.calm >= CALM_STEPS and min(independence, s.weakest) > SINGULAR:
            if fabs(pivot - s.last_pivot) < STEADY * pivot:
                return CONVERGED
    s.last_pivot = pivot
    return levelled_off(s) if s.calm >= 2 * CALM_STEPS else RUNNING


cdef inline void find_step(Count* count, Newton* s) noexcept nogil:
    cdef double last_damping = s.damping
    if not (damped_step(count, s, 0) and s.size <= s.radius):
        confine(count, s, last_damping)


cdef void newton_find_step(Newton* s) noexcept nogil:
    """Set `step`, `size` and `damping`, and `factor` if that is 0."""
    if s.n == 2:
        find_step(<Two*> NULL, s)
    elif s.n == 3:
        find_step(<Three*> NULL, s)
    else:
        find_step(<Many*> NULL, s)


cdef void foretell_limit(Newton* s) noexcept nogil:
    """The way to a limit is that regular only on log and logit scales."""
    cdef int i
    for i in range(s.n):
        if s.limit[i] == INFINITY:
            return
    s.ceiling = s.value + LEFT_TO_GAIN * (s.predicted + 3 * negligible(s))


cdef Outcome plan(Count* count, Newton* s) noexcept nogil:
    cdef int i, n = size_of(count, s.n)
    cdef double decrement, fraction, longest = 0, firmness
    cdef Outcome outcome = RUNNING
    s.definite = s.damping == 0
    decrement = dot(s.gradient, s.step, n)
    s.predicted = 0.5 * (decrement + s.damping * s.size * s.size)
    if decrement < STATIONARY * s.weight and s.damping <= s.least_damping:
        s.weakest, firmness = INFINITY, 1
        for i in range(n):
            longest = max(longest, fabs(s.step[i]) / s.tight_unit[i])
            s.weakest = min(s.weakest, s.curvature[i * n + i] * s.tight_unit[i] * s.tight_unit[i] / s.weight)
            firmness = max(firmness, s.factor[i * n + i] * s.curvature[i * n + i])
        if s.definite and longest < 10 * s.tolerance and s.weakest > SINGULAR and firmness < 1 / SINGULAR:
            # The step that remains is too small to change the weakest curvature, so no evaluation need confirm it.
            firmness = min(1 / firmness, s.weakest, FIRM) * 10 * s.tolerance
            if decrement < firmness * firmness * s.weight:
                outcome = CONVERGED
        if outcome == RUNNING and longest < SHORT_STEP:
            outcome = settle(s)
        elif outcome == RUNNING:
            s.calm = 0
        if outcome == CONVERGED:
            for i in range(n):
                # A peak only a few roundings wide is a spike, which has been stopped by the parameter's last digit.
                if s.curvature[i * n + i] * (RESOLUTION * (fabs(s.x[i]) + (s.limit[i] < INFINITY))) ** 2 > s.weight:
                    return UNBOUNDED
            for i in range(n):
                s.x[i] += s.step[i]
            s.value += s.predicted
        if outcome != RUNNING:
            return outcome
    else:
        s.calm = 0
    if s.calm == 0 and s.predicted <= negligible(s) * min(s.size, 1.0):
        # Steps that shrink fast are closing on a maximum, and gains that grow are leaving a plain.
        if (s.definite and s.size < 0.5 * s.last_size) or s.predicted > max(GROWING * s.last_rate * s.size, noise(s)):
            s.stalls = min(s.stalls, 1)
        s.stalls += 1
        # A steady approach to a limit needs no more proof, and farther out a formula may lose its digits.
        if s.stalls >= STALLS or (s.is_nearing_limit and s.definite and s.size > 0.5):
            return levelled_off(s)
    else:
        s.stalls = 0
    s.last_rate = s.predicted / s.size
    if s.accepted and s.stride > 1.5 and s.rising and s.predicted < AT_LIMIT * negligible(s):
        foretell_limit(s)
    if s.iterations >= s.max_iterations or s.evaluations >= TRIALS_A_STEP * s.max_iterations + SPARE_TRIALS:
        return stuck(s) if s.iterations >= FAIR_TRIAL else FAILED
    fraction = min(s.stretch, s.radius / s.size) if s.stretch > 1 and s.definite else 1
    for i in range(n):
        if fabs(s.x[i] + fraction * s.step[i]) > s.limit[i]:
            fraction = ((s.limit[i] if s.step[i] > 0 else -s.limit[i]) - s.x[i]) / s.step[i]
            if not fraction * fabs(s.step[i]) > SHORT_STEP:
                return at_edge(s) if s.pinned >= 0 or n == 1 else pin(s, i)
    for i in range(n):
        s.trial[i] = s.x[i] + fraction * s.step[i]
    s.size, s.stride = s.size * fraction, fraction
    s.predicted *= min(fraction, 1.0)
    return RUNNING


cdef Outcome retreat(Newton* s, bint finite) noexcept nogil:
    s.calm = 0
    if s.stretch > 1:
        s.stretch = 1
    else:
        s.radius = (RETREAT if finite else 0.5 * RETREAT) * min(s.size, s.radius)
        if not s.radius > LEAST_RADIUS:
            return stuck(s)
    return RUNNING


cdef inline void learn(Newton* s, double gain) noexcept nogil:
    """From a step that was taken."""
    s.iterations += 1
    if s.size > TELLING_STEP:
        s.slope = gain / s.size
        s.rising = s.rising + 1 if noise(s) < gain < SMALL_GAIN * min(s.units, 1.0) else 0
    if s.predicted > negligible(s):
        if gain > GOOD_STEP * s.predicted:
            s.radius = min(max(s.radius, 2 * s.size), LARGEST_RADIUS)
        elif gain < POOR_STEP * s.predicted:
            s.radius = 0.5 * s.size
    # On an exponential wall, and toward a limit, each Newton step gains only a fixed share. So lengthen it.
    cdef bint is_share = WALL_GAIN * s.predicted < gain < LIMIT_GAIN * s.predicted
    s.is_nearing_limit = is_share and s.definite and s.rising >= STILL_RISING
    if s.predicted > WALL * s.units and gain > WALL_GAIN * s.predicted:
        s.stretch *= 2
    elif is_share and s.predicted < NEAR_LIMIT * min(s.units, 1.0) and s.size > 0.5:
        # It goes no farther than leaves a negligible gain.
        s.stretch = max(min(2 * s.stretch, LONGEST_STRETCH, log(s.predicted / negligible(s)) - s.stretch), 1.0)
    else:
        s.stretch = 1


cdef Outcome judge(Count* count, Newton* s) noexcept nogil:
    cdef int i, j, n = size_of(count, s.n)
    cdef double gain = s.trial_value - s.value, nothing = 0 * s.trial_value, scale  # NaN if any is not finite
    cdef bint is_close
    for i in range(n):
        nothing += 0 * s.trial_gradient[i]
        for j in range(i + 1):
            nothing += 0 * s.trial_curvature[i * n + j]
    is_close = s.size < CLOSE_STEP or s.size < min(0.5 * s.last_size, CLOSING_STEP)
    s.evaluations, s.last_size = s.evaluations + 1, s.size
    if s.evaluations == 1:
        s.accepted = nothing == 0
        if not s.accepted:
            s.value = s.trial_value
            return FAILED
    else:
        # Close to a maximum the gain is lost in the value's rounding, and the gradient is the better guide.
        is_close = s.calm or (is_close and s.definite and s.predicted < CLOSE_STEP ** 2 * s.weight)
        s.accepted = nothing == 0 and gain > (-NOISY * noise(s) if is_close else ENOUGH * s.predicted - noise(s))
        if s.trial_value > s.ceiling:  # more than the limit holds: the formula has lost its digits
            s.accepted = False
            return BOUNDARY
        if not s.accepted:
            return retreat(s, nothing == 0)
        learn(s, gain)
    s.x, s.trial = s.trial, s.x
    s.gradient, s.trial_gradient = s.trial_gradient, s.gradient
    s.curvature, s.trial_curvature = s.trial_curvature, s.curvature
    s.value = s.trial_value
    s.weight = max(s.exact + min(s.units - s.exact, fabs(s.value)), LEAST_WEIGHT * s.units)
    s.least_damping = SINGULAR * s.weight
    if s.pinned >= 0:
        leave_out_pinned(s)
    for i in range(n):
        if s.limit[i] == INFINITY:
            scale = max(fabs(s.curvature[i * n + i]), s.gradient[i] * s.gradient[i] / s.weight)
            if scale > 1e-300:
                s.unit[i] = sqrt(s.weight / scale)
            if s.evaluations == 1:
                s.first_unit[i] = s.tight_unit[i] = s.unit[i]
            s.tight_unit[i] = min(s.tight_unit[i], s.unit[i])
    return RUNNING


cdef Outcome newton_judge(Newton* s) noexcept nogil:
    """Take the trial or refuse it. While the run is RUNNING, a step must then be found and planned."""
    cdef Outcome outcome
    if s.n == 2:
        outcome = judge(<Two*> NULL, s)
    elif s.n == 1:
        outcome = judge(<One*> NULL, s)
    elif s.n == 3:
        outcome = judge(<Three*> NULL, s)
    elif s.n == 4:
        outcome = judge(<Four*> NULL, s)
    elif s.n == 5:
        outcome = judge(<Five*> NULL, s)
    else:
        outcome = judge(<Many*> NULL, s)
    return outcome if outcome == RUNNING or s.pinned < 0 else s.at_limit


cdef Outcome newton_plan(Newton* s) noexcept nogil:
    """Choose the next trial from the step, or end the run."""
    cdef Outcome outcome
    if s.n == 2:
        outcome = plan(<Two*> NULL, s)
    elif s.n == 1:
        outcome = plan(<One*> NULL, s)
    elif s.n == 3:
        outcome = plan(<Three*> NULL, s)
    elif s.n == 4:
        outcome = plan(<Four*> NULL, s)
    elif s.n == 5:
        outcome = plan(<Five*> NULL, s)
    else:
        outcome = plan(<Many*> NULL, s)
    return outcome if outcome == RUNNING or s.pinned < 0 else s.at_limit


def maximize(objective, double[::1] x, const double[::1] limit, double exact, double units, int max_iterations=200):
    """Maximise a log-likelihood that Python evaluates, from ``x``, which is overwritten.

    ``objective(x)`` returns the value, gradient and Hessian. ``limit`` is as in ``Newton``.
    Returns the status, the value and the number of iterations.
    """
    cdef int i, j, n = x.shape[0]
    cdef Memory memory = Memory(newton_room(n))
    cdef Newton s
    cdef Outcome outcome = RUNNING
    cdef const double[:] gradient
    cdef const double[:, :] hessian
    if limit.shape[0] != n:
        raise ValueError("limit does not match x")
    newton_install(&s, n, memory.start)
    s.exact, s.units, s.tolerance, s.max_iterations = exact, units, 1e-6, max_iterations
    for i in range(n):
        s.limit[i], s.trial[i] = limit[i], x[i]
    newton_begin(&s)
    while outcome == RUNNING:
        for i in range(n):
            x[i] = s.trial[i]
        s.trial_value, gradient, hessian = objective(x.base)
        if gradient.shape[0] != n or hessian.shape[0] != n or hessian.shape[1] != n:
            raise ValueError("the objective's derivatives do not match x")
        for i in range(n):
            s.trial_gradient[i] = gradient[i]
            for j in range(n):
                s.trial_curvature[i * n + j] = -hessian[i, j]
        outcome = newton_judge(&s)
        if outcome == RUNNING:
            newton_find_step(&s)
            outcome = newton_plan(&s)
    for i in range(n):
        x[i] = s.x[i]
    return OUTCOMES[outcome], s.value, s.iterations
