# Plain Newton steps for all lanes at once. Most samples need nothing more. A lane that meets trouble more than a
# few times drops out, and is left to the careful method of newton.pyx, whose test of convergence this one
# shares. Trouble is a step that loses ground, which is halved, or a curvature that is not definite, which is damped.
#
#   step = inverse(curvature) gradient, cut to RADIUS in each parameter's unit
#   step -= inverse(curvature) T[step, step] / 2, where T, the third derivative, is known along the last step
#   weight = exact failures + min(other units, |value|), which is roughly how many units inform the fit

cdef enum:
    MOST_STEPS = 14
    MOST_TROUBLES = 4
    SQUARE = MAX_PARAMS * MAX_PARAMS

cdef double RADIUS = 1.5
cdef double FIRM = 1e-4  # weaker curvature than this, for each unit of weight, takes more care to tell from a ridge
cdef double LOST_IN_ROUNDING = 1e-9  # a fall in the value, for each unit of weight, that is no sign of trouble


ctypedef fused Few:
    AnyJet
    HessianOfOne
    HessianOfTwo
    HessianOfThree


cdef inline void invert_lanes(const vec* a, vec* inverse, vec* independence, int p) noexcept nogil:
    """Sweep a symmetric matrix. `independence` is its least pivot over that pivot's diagonal entry."""
    cdef vec pivot, ratio
    cdef int i, j, k
    for i in range(p * p):
        inverse[i] = a[i]
    independence[0] = v_splat(1)
    for k in range(p):
        if k:
            independence[0] = smaller(independence[0], inverse[k * p + k] / a[k * p + k])
        pivot = v_splat(1) / inverse[k * p + k]
        inverse[k * p + k] = v_splat(1)
        for j in range(p):
            inverse[k * p + j] = inverse[k * p + j] * pivot
        for i in range(p):
            if i != k:
                ratio, inverse[i * p + k] = inverse[i * p + k], v_splat(0)
                for j in range(p):
                    inverse[i * p + j] = inverse[i * p + j] - ratio * inverse[k * p + j]


cdef inline void link_and_fix(double* point, const Lockstep* state, int p) noexcept nogil:
    cdef int j
    link(state.links, p, point, False)
    for j in range(p):
        if not state.free >> j & 1:
            entry(point, j)[0] = entry(state.fixed, j)[0]


cdef inline mask is_definite(const vec* a, vec independence, int p) noexcept nogil:
    cdef mask definite = v_above(independence, 0)
    cdef int i
    for i in range(p):
        definite = v_and(definite, v_above(a[i * p + i], 0))
    return definite


cdef void damp(vec* curvature, mask chosen, vec weight, const Link* scales, int p) noexcept nogil:
    """Raise the diagonal by its own size, and by the ordinary curvature where a parameter has a unit of its own."""
    cdef int i
    for i in range(p):
        curvature[i * p + i] = curvature[i * p + i] + v_keep(
            chosen, v_abs(curvature[i * p + i]) * (2.0 if is_real(scales[i]) else 1.0)
            + weight * (0.0 if is_real(scales[i]) else 0.5),
        )


cdef inline void correct_steps(
    vec* step, const vec* last_step, const vec* curvature, const vec* last_curvature, const vec* inverse,
    const vec* gradient, mask chosen, int p,
) noexcept nogil:
    """Chebyshev's correction, with the step split into a multiple of the last and a rest. It saves a step in eight."""
    cdef vec[MAX_PARAMS] lever, bend, change
    cdef vec along = v_splat(0), length = v_splat(0), size = v_splat(0), decrement = v_splat(0)
    cdef int i, j
    for i in range(p):
        along, decrement = v_fma(gradient[i], last_step[i], along), v_fma(gradient[i], step[i], decrement)
        for j in range(p):
            length = v_fma(curvature[i * p + j] * last_step[j], last_step[i], length)
    along = along / length
    for i in range(p):
        lever[i] = along * (step[i] - along * last_step[i] * 0.5)
    for i in range(p):
        bend[i] = v_splat(0)
        for j in range(p):
            bend[i] = v_fma(curvature[i * p + j] - last_curvature[i * p + j], lever[j], bend[i])
    for i in range(p):
        change[i] = v_splat(0)
        for j in range(p):
            change[i] = v_fma(inverse[i * p + j], bend[j], change[i])
        size = v_fma(change[i], bend[i], size)
    chosen = v_and(chosen, v_less(size, decrement * 0.25))
    for i in range(p):
        step[i] = step[i] - v_keep(chosen, change[i])


cdef int lockstep_with(Few* shape, Lockstep* state) noexcept nogil:
    cdef int i, j, count, p = (
        1 if Few is HessianOfOne else 2 if Few is HessianOfTwo else 3 if Few is HessianOfThree else state.n_params
    )
    cdef double* point = state.point
    cdef const double* jets = state.jets
    cdef vec[SQUARE] curvature, last_curvature, inverse, covariance
    cdef vec[MAX_PARAMS] gradient, step, last_step
    cdef vec exact = entry(state.exact, 0)[0], units = entry(state.units, 0)[0]
    cdef vec value, weight, per_weight, size, decrement, firmness, fraction
    cdef vec best = v_splat(-INFINITY), iterations = v_splat(0), widest = v_splat(0)
    cdef vec troubles = v_splat(0)
    cdef mask running = v_above(units, 0), arrived, lost, damped, was_plain = v_below(units, 0)
    for i in range(p):
        last_step[i] = v_splat(0)
    for i in range(p * p):
        covariance[i] = v_splat(0)
    for count in range(1, MOST_STEPS + 1):
        if not v_any(running):
            break
        link_and_fix(point, state, p)
        if state.evaluate(state.sums):
            return -1
        value = entry(jets, 0)[0]
        weight = exact + smaller(units - exact, v_abs(value))
        per_weight = v_splat(1) / weight
        for i in range(p):
            gradient[i] = entry(jets, 1 + i)[0] if state.free >> i & 1 else v_splat(0)
            for j in range(p):
                if state.free >> i & state.free >> j & 1:
                    curvature[i * p + j] = -entry(jets, 1 + p + pair_index(i, j))[0]
                else:
                    curvature[i * p + j] = weight if i == j else v_splat(0)
        invert_lanes(curvature, inverse, &firmness, p)
        lost = v_and(running, v_not(v_less(best - weight * LOST_IN_ROUNDING, value)))
        damped = v_and(running, v_not(is_definite(curvature, firmness, p)))
        if v_any(v_or(lost, damped)):
            troubles = troubles + v_keep(v_or(lost, damped), v_splat(1))
            running = v_and(running, v_below(troubles, MOST_TROUBLES + 1))
            damp(curvature, damped, weight, state.scales, p)
            invert_lanes(curvature, inverse, &firmness, p)
        lost = v_and(v_and(lost, running), v_above(best, -INFINITY))
        size = decrement = v_splat(0)
        for i in range(p):
            step[i] = v_splat(0)
            for j in range(p):
                step[i] = v_fma(inverse[i * p + j], gradient[j], step[i])
            decrement = v_fma(step[i], gradient[i], decrement)
            running = v_and(running, v_above(curvature[i * p + i], 0))
            if is_real(state.scales[i]):
                size = size + step[i] * step[i] * curvature[i * p + i] * per_weight
            else:
                size = size + step[i] * step[i]
                firmness = smaller(firmness, curvature[i * p + i] * per_weight)
        running = v_and(v_and(running, v_above(firmness, FIRM)), v_below(size + v_abs(value), INFINITY))
        running = v_and(running, v_not(lost))
        firmness = v_at_most(firmness, 0.1) * (10 * state.tolerance)
        arrived = v_and(v_below(size, 100 * state.tolerance**2), v_less(decrement, firmness * firmness * weight))
        arrived = v_and(v_and(running, arrived), v_not(damped))
        was_plain = v_and(was_plain, v_and(running, v_not(v_or(arrived, damped))))
        if v_any(was_plain):
            correct_steps(step, last_step, curvature, last_curvature, inverse, gradient, was_plain, p)
        was_plain = v_and(running, v_not(damped))
        for i in range(p * p):
            last_curvature[i] = curvature[i]
        fraction = v_splat(1)
        if v_any(v_and(running, v_above(size, RADIUS**2))):
            fraction = v_select(v_above(size, RADIUS**2), v_splat(RADIUS) / v_sqrt(size), fraction)
        for i in range(p):
            step[i] = v_select(lost, last_step[i] * -0.5, v_keep(running, step[i] * fraction))
            last_step[i] = v_select(lost, -step[i], step[i])
            entry(point, p + i)[0] = entry(point, p + i)[0] + step[i]
        best = v_select(arrived, value + decrement * 0.5, v_select(running, value, best))
        iterations = v_select(arrived, v_splat(count), iterations)
        for i in range(p * p):
            covariance[i] = v_select(arrived, inverse[i], covariance[i])
        running = v_or(v_and(running, v_not(arrived)), lost)
    link_and_fix(point, state, p)
    for i in range(p):
        value = entry(state.results, i)[0] = entry(point, i)[0]
        # The slope of each parameter in its unconstrained form.
        step[i] = value
        if state.links[i].kind != LOGARITHM:
            step[i] = (value - state.links[i].low) * (v_splat(state.links[i].high) - value) * (
                1 / (state.links[i].high - state.links[i].low)
            )
        if not state.free >> i & 1:
            step[i] = v_splat(0)
        elif is_real(state.links[i]):
            step[i] = v_splat(1)
        if state.free >> i & 1 and not is_real(state.scales[i]):
            widest = -smaller(-widest, -covariance[i * p + i])
        iterations = v_keep(v_below(v_abs(step[i]), 1e300), iterations)
        for j in range(i + 1):
            value = covariance[i * p + j] * (step[i] * step[j]) + 0.0
            entry(state.results, p + i * p + j)[0] = entry(state.results, p + j * p + i)[0] = value
    entry(state.results, p + p * p)[0] = best
    entry(state.iterations, 0)[0], entry(state.widest, 0)[0] = iterations, widest
    return 0


cdef int lockstep(Lockstep* state) noexcept nogil:
    if state.n_params == 1:
        return lockstep_with(<HessianOfOne*> NULL, state)
    if state.n_params == 2:
        return lockstep_with(<HessianOfTwo*> NULL, state)
    if state.n_params == 3:
        return lockstep_with(<HessianOfThree*> NULL, state)
    return lockstep_with(<AnyJet*> NULL, state)
