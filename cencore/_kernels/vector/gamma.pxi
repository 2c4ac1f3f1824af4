# The gamma function's logarithm and derivatives, and the incomplete gamma function with derivatives in its shape.

cdef enum:
    STIRLING_START = 10
    QUADRATURE_SHAPE = 1000  # beyond it the series and the fraction take too many terms
    CANCELLING_SHAPE = 100
    MAX_TERMS = 2000

cdef double[8] BERNOULLI = [
    1.0 / 6, -1.0 / 30, 1.0 / 42, -1.0 / 30, 5.0 / 66, -691.0 / 2730, 7.0 / 6, -3617.0 / 510
]
cdef double[5] FACTORIAL = [1, 1, 2, 6, 24]
# Row d: the coefficients of 1 / x^2k in derivative d of Stirling's series.
cdef double[6][8] STIRLING


cdef void fill_stirling() noexcept:
    cdef int derivative, k
    for k in range(8):
        STIRLING[0][k] = BERNOULLI[k] / ((2 * k + 2) * (2 * k + 1))
        for derivative in range(1, 6):
            STIRLING[derivative][k] = -STIRLING[derivative - 1][k] * (2 * k + derivative)


fill_stirling()


cdef void log_gamma(const vec* argument, int derivative, vec* out) noexcept nogil:
    """Derivative 0 to 5 of log|gamma|, by stepping up to where Stirling's series holds. NaN below -MAX_TERMS."""
    cdef vec x = argument[0], shifted = v_splat(0), product = v_splat(1), inverse, power, series
    cdef mask low
    cdef int step, k
    for step in range(MAX_TERMS):
        low = v_below(x, STIRLING_START)
        if not v_any(low):
            break
        if derivative == 0:
            product = product * v_select(low, x, v_splat(1))
            if step % 16 == 15:  # only negative arguments get here
                shifted = shifted + v_log(v_abs(product))
                product = v_splat(1)
        else:
            inverse = power = v_splat(1) / x
            for k in range(1, derivative):
                power = power * inverse
            shifted = shifted + v_keep(low, power)
        x = x + v_keep(low, v_splat(1))
    inverse = v_splat(1) / x
    series = v_splat(0)
    for k in range(7, -1, -1):
        series = v_fma(series, inverse * inverse, v_splat(STIRLING[derivative][k]))
    series = series * inverse
    if derivative == 0:
        series = ((x - 0.5) * (v_log(x) - 1.0) - (shifted + v_log(v_abs(product)))) + (series + 0.41893853320467274)
    elif derivative == 1:
        series = v_log(x) + (series - 0.5) * inverse - shifted
    else:
        power = inverse
        for k in range(2, derivative):
            power = power * inverse
        series = power * inverse * series + (1.0 if derivative % 2 == 0 else -1.0) * (
            power * (inverse * (0.5 * FACTORIAL[derivative - 1]) + FACTORIAL[derivative - 2])
            + shifted * FACTORIAL[derivative - 1]
        )
    out[0] = v_select(v_below(x, STIRLING_START), v_splat(NAN), series)


# Each method below finds, in the lanes that `wanted` marks, the Taylor coefficients in the shape `a` of
# (a tail's probability) / (x^a exp(-x) / gamma(a)). The series divides by gamma(a + 1) instead, which leaves no pole
# to cancel at a small shape. A lane stops changing once it has converged.

cdef inline void lower_by_series(vec a, vec x, mask wanted, int order, vec* ratio) noexcept nogil:
    cdef vec[4] term
    cdef vec[4] total
    cdef vec inverse
    cdef mask active = wanted
    cdef int k, _
    term[0] = total[0] = v_splat(1)
    for k in range(1, order + 1):
        term[k] = total[k] = v_splat(0)
    for _ in range(MAX_TERMS):
        a = a + 1.0
        inverse = v_splat(1) / a
        term[0] = term[0] * (x * inverse)
        for k in range(1, order + 1):
            term[k] = (term[k] * x - term[k - 1]) * inverse
        for k in range(order + 1):
            total[k] = total[k] + v_keep(active, term[k])
        active = v_and(active, v_less(total[0] * 2e-17, term[0]))
        if not v_any(active):
            break
    for k in range(order + 1):
        ratio[k] = v_select(wanted, total[k], ratio[k])


cdef inline void upper_by_fraction(vec a, vec x, mask wanted, int order, vec* ratio) noexcept nogil:
    # Convergents of 1 / (x + 1 - a - 1 (1 - a) / (x + 3 - a - ...)), scaled so that the denominator's value is 1.
    # Entry k + 1 is coefficient k, and entry 0 stays 0, which multiplies by (c - epsilon) without a special case.
    cdef vec[5] top, bottom, last_top, last_bottom
    cdef vec scale = v_splat(1) / (x + 1.0 - a), error = v_splat(1), partial, whole, new_top, new_bottom
    cdef mask active = wanted
    cdef int n, k
    cdef double depth
    for k in range(5):
        top[k] = bottom[k] = last_top[k] = last_bottom[k] = v_splat(0)
    top[1] = last_bottom[1] = scale
    bottom[1] = v_splat(1)
    bottom[2] = -scale
    for n in range(1, MAX_TERMS):
        depth = n
        partial = (a - depth) * depth
        whole = x + (2 * depth + 1) - a
        scale = v_splat(1) / v_fma(partial, last_bottom[1], whole)
        # The extra `depth` keeps the derivatives going where a whole shape ends the fraction itself.
        error = error * ((v_abs(partial) + depth) * last_bottom[1] * scale)
        for k in range(order + 1, 0, -1):
            new_top = v_fma(whole, top[k], v_fma(partial, last_top[k], last_top[k - 1] * depth - top[k - 1]))
            new_bottom = v_fma(
                whole, bottom[k], v_fma(partial, last_bottom[k], last_bottom[k - 1] * depth - bottom[k - 1])
            )
            last_top[k], last_bottom[k] = top[k] * scale, bottom[k] * scale
            top[k] = v_select(active, new_top * scale, top[k])
            bottom[k] = v_select(active, new_bottom * scale, bottom[k])
        active = v_and(active, v_above(error, 1e-16))
        if not v_any(active):
            break
    for k in range(1, order + 2):
        for n in range(1, k):
            top[k] = top[k] - top[n] * bottom[k - n + 1]
        top[k] = top[k] / bottom[1]
        ratio[k - 1] = v_select(wanted, top[k], ratio[k - 1])


cdef void tail_by_quadrature(vec a, vec x, mask wanted, mask lower, int order, vec* ratio) noexcept nogil:
    # The integral of exp(a s - x expm1(s)) outward from s = 0, by a double-exponential rule.
    cdef vec width = v_splat(1) / (v_abs(x - a) + v_sqrt(x)), s, term
    cdef vec[4] total
    cdef double decay, stretch
    cdef int node, k
    for k in range(4):
        total[k] = v_splat(0)
    for node in range(-29, 32):
        decay = exp(-node / 8.0)
        stretch = exp(-decay) / decay
        s = v_select(lower, -width, width) * stretch
        term = v_exp((a - x) * s - x * (v_expm1(s) - s)) * width * (stretch * (1 + decay) / 8)
        for k in range(order + 1):
            total[k] = total[k] + term
            term = term * s * (1.0 / (k + 1))
    for k in range(order + 1):
        ratio[k] = v_select(wanted, total[k], ratio[k])


cdef inline vec centered_log_kernel(vec a, vec x) noexcept nogil:
    """log(x^a exp(-x) / gamma(a + 1)) for a large shape, with the terms of order a log a cancelled by hand."""
    cdef vec inverse = v_splat(1) / a, excess = (x - a) * inverse, square = inverse * inverse
    cdef vec stirling = ((square * STIRLING[0][2] + STIRLING[0][1]) * square + STIRLING[0][0]) * inverse
    return a * (v_log1p(excess) - excess) - (v_log(a) * 0.5 + 0.9189385332046728 + stirling)


cdef vec log_lower_near_one(vec a, vec x) noexcept nogil:
    """log(P gamma(a + 1) / x^a) for x up to 1.1. It is of order a, and keeps its digits however small that is."""
    cdef vec term = v_splat(1), total = v_splat(0)
    cdef int n
    for n in range(1, 20):
        term = term * x * (-1.0 / n)
        total = total + term / (a + <double> n)
    return v_log1p(a * total)


cdef inline void log_tails(vec a, vec x, vec log_x, const vec* gammas, int order, vec* out) noexcept nogil:
    cdef vec[4] ratio, tail, other
    cdef vec odds, pole
    cdef mask valid = v_and(v_above(a, 0), v_not(v_below(x, 0))), large = v_above(a, QUADRATURE_SHAPE)
    cdef mask finite = v_and(valid, v_below(x, INFINITY)), wanted
    # The series is the quicker, so it runs a little past the median wherever 1 - P still keeps its digits.
    cdef mask lower = v_less(x, a + 1.0 + v_at_most(a * 10.0, 2))
    cdef int k
    # The given log may be a sum that cancels, so it serves only where x has underflowed.
    log_x = v_select(v_and(v_below(x, 1e-300), v_below(log_x, -690)), log_x, v_log(x))
    for k in range(4):
        ratio[k] = v_splat(1)
    wanted = v_and(finite, v_and(v_not(large), lower))
    if v_any(wanted):
        lower_by_series(a, x, wanted, order, ratio)
    wanted = v_and(finite, v_not(v_or(large, lower)))
    if v_any(wanted):
        upper_by_fraction(a, x, wanted, order, ratio)
    if v_any(v_and(finite, large)):
        tail_by_quadrature(a, x, v_and(finite, large), lower, order, ratio)
    for k in range(1, order + 1):
        ratio[k] = ratio[k] / ratio[0]
    tail[0] = a * v_at_most(log_x, 710) - x - gammas[0]
    wanted = v_and(finite, v_and(v_above(a, CANCELLING_SHAPE), v_less(a * 0.25, x)))
    if v_any(wanted):
        tail[0] = v_select(wanted, centered_log_kernel(a, x), tail[0])
    wanted = v_and(v_not(large), lower)
    pole = v_keep(v_not(wanted), v_splat(1) / a)
    tail[0] = v_at_most(tail[0] + v_log(v_select(wanted, ratio[0], ratio[0] * a)), 0)
    wanted = v_and(wanted, v_below(a, 1e-2))
    if v_any(wanted):
        tail[0] = v_select(wanted, a * log_x - gammas[0] + log_lower_near_one(a, x), tail[0])
    tail[1] = log_x - gammas[1] + ratio[1] + pole
    tail[2] = ratio[2] * 2.0 - ratio[1] * ratio[1] - gammas[2] - pole * pole
    tail[3] = (ratio[3] - ratio[1] * ratio[2]) * 6.0 + ratio[1] * ratio[1] * ratio[1] * 2.0 - gammas[3]
    tail[3] = tail[3] + pole * pole * pole * 2.0
    other[0] = v_log1mexp(tail[0], &odds)
    other[1] = -odds * tail[1]
    other[2] = -odds * (tail[2] + (odds + 1.0) * tail[1] * tail[1])
    other[3] = -odds * (tail[3] + (odds + 1.0) * tail[1] * (tail[2] * 3.0 + (odds * 2.0 + 1.0) * tail[1] * tail[1]))
    for k in range(order + 1):
        out[2 * k * PITCH] = v_select(valid, v_select(lower, tail[k], other[k]), v_splat(NAN))
        out[(2 * k + 1) * PITCH] = v_select(valid, v_select(lower, other[k], tail[k]), v_splat(NAN))


cdef void gamma_tail(vec* out, const vec** operands, const Instruction* step, int rows) noexcept nogil:
    """log P(a, x) and log Q, then the pair of each derivative by a, in the registers that follow."""
    cdef const vec* a = operands[0]
    cdef const vec* x = operands[1]
    cdef const vec* log_x = operands[2]
    cdef int order = step.option, a_step = step.a.storage != SCALAR
    cdef vec[4] gammas
    cdef vec raised, taylor
    cdef int row, k
    for k in range(4):
        gammas[k] = v_splat(0)
    for row in range(rows):
        if row == 0 or a_step:
            raised = a[0] + 1.0
            for k in range(order + 1):
                log_gamma(&raised, k, &gammas[k])
            # Near 1, log gamma needs its relative accuracy: Euler's constant, then zeta(k) / k.
            taylor = (a[0] * 0.27058080842778454 - 0.40068563438653143) * a[0] + 0.8224670334241132
            gammas[0] = v_select(v_below(a[0], 1e-3), (taylor * a[0] - 0.5772156649015329) * a[0], gammas[0])
        # A constant order lets the compiler keep the coefficients in registers.
        if order == 0:
            log_tails(a[0], x[0], log_x[0], gammas, 0, out + row)
        elif order == 2:
            log_tails(a[0], x[0], log_x[0], gammas, 2, out + row)
        else:
            log_tails(a[0], x[0], log_x[0], gammas, order, out + row)
        a += a_step
        x += step.b.storage != SCALAR
        log_x += step.c.storage != SCALAR
