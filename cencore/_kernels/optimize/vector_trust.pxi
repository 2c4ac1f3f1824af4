# The damped step of newton.pyx, by the same search, for a small problem in each lane.
#
# Every lane waits for the slowest, so a damping that is sure to fail is not tried. With M the damped curvature, and
# lengths in the parameters' units, those are the ones under
#
#     damping - v' M v / |v|^2        for any v
#
# which is sharp for the v that makes a failed pivot, or for a step that is nearly too long to exist.

include "damping_thresholds.pxi"


cdef inline mask factor_lanes(vec* a, vec* failed, vec* worst, int n) noexcept nogil:
    """Factor in place, and return where that succeeds. Elsewhere `failed` marks the first bad pivot, `worst`."""
    cdef vec total, pivot, diagonal
    cdef mask sound = v_below(v_splat(0), 1), passes
    cdef int i, j, k
    worst[0] = v_splat(0)
    for i in range(n):
        pivot = diagonal = a[pair_index(i, i)]
        for j in range(i):
            for k in range(j):
                a[pair_index(i, j)] = a[pair_index(i, j)] - a[pair_index(i, k)] * a[pair_index(j, k)]
        for j in range(i):
            total = a[pair_index(i, j)] * a[pair_index(j, j)]
            pivot, a[pair_index(i, j)] = pivot - total * a[pair_index(i, j)], total
        passes = v_and(v_less(diagonal * 1e-14, pivot), v_above(pivot, 1e-300))
        failed[i] = v_keep(v_and(sound, v_not(passes)), v_splat(1))
        worst[0] = v_select(sound, pivot, worst[0])
        sound = v_and(sound, passes)
        a[pair_index(i, i)] = v_keep(sound, v_splat(1) / pivot)
    return sound


cdef inline vec eliminate(const vec* factor, vec* x, int n) noexcept nogil:
    """The first half of a solve, in place. Returns x' inverse(M) x."""
    cdef vec total = v_splat(0)
    cdef int i, j
    for i in range(n):
        for j in range(i):
            x[i] = x[i] - factor[pair_index(i, j)] * x[j]
        total = v_fma(x[i] * x[i], factor[pair_index(i, i)], total)
    return total


cdef inline vec ample_damping(const TrustSteps* steps, int n) noexcept nogil:
    """One that makes the curvature definite and the step short enough, by Gershgorin's theorem."""
    cdef vec row, most = v_splat(0), steepness = v_splat(0)
    cdef int i, j
    for i in range(n):
        row = v_splat(0)
        for j in range(n):
            if j != i:
                row = v_fma(v_abs(entry(steps.curvature, pair_index(i, j))[0]), entry(steps.unit, j)[0], row)
        row = row - entry(steps.curvature, pair_index(i, i))[0] * entry(steps.unit, i)[0]
        most = larger(most, row * entry(steps.unit, i)[0])
        steepness = steepness + v_abs(entry(steps.gradient, i)[0] * entry(steps.unit, i)[0])
    return most * 1.01 + steepness / entry(steps.radius, 0)[0] + entry(steps.least_damping, 0)[0] * 2.0


cdef inline vec after_failure(vec damping, vec last, vec high) noexcept nogil:
    return v_select(v_and(v_less(damping, last), v_less(last, high)), last, v_sqrt(damping) * v_sqrt(high))


cdef void find_steps_of(Count* count, TrustSteps* steps, int size, mask searching) noexcept nogil:
    cdef int i, j, _, attempt, n = size_of(count, size)
    cdef vec[PAIRS] factor
    cdef vec[MAX_PARAMS] stiffness, failed, step, work
    cdef vec radius = entry(steps.radius, 0)[0], least = entry(steps.least_damping, 0)[0]
    cdef vec last = entry(steps.damping, 0)[0], damping = v_splat(0), hopeless = damping
    cdef vec low = least, high = ample_damping(steps, n), pivot, square, length, shift, guess
    cdef mask sound, usable, failing, inside
    for i in range(n):
        stiffness[i] = v_splat(1) / (entry(steps.unit, i)[0] * entry(steps.unit, i)[0])
        entry(steps.step, i)[0] = v_splat(0)
    entry(steps.size, 0)[0], entry(steps.damping, 0)[0] = v_splat(0), high
    for attempt in range(MOST_DAMPINGS):
        for i in range(n * (n + 1) // 2):
            factor[i] = entry(steps.curvature, i)[0]
        for i in range(n):
            factor[pair_index(i, i)] = v_fma(damping, stiffness[i], factor[pair_index(i, i)])
            step[i] = entry(steps.gradient, i)[0]
        sound = factor_lanes(factor, failed, &pivot, n)
        eliminate(factor, step, n)
        square = v_splat(0)
        for i in range(n - 1, -1, -1):
            step[i] = v_select(sound, step[i] * factor[pair_index(i, i)], failed[i])
            for j in range(n - 1, i, -1):
                step[i] = step[i] - factor[pair_index(j, i)] * step[j]
            work[i] = step[i] * stiffness[i]
            square = v_fma(work[i], step[i], square)
        length = v_sqrt(square)
        usable = v_and(v_and(searching, sound), v_less(length, radius * (TOO_LONG if attempt else 1)))
        for i in range(n):
            keep_where(usable, steps.step, i, step[i])
        keep_where(usable, steps.size, 0, length)
        keep_where(usable, steps.damping, 0, damping)
        for i in range(0 if attempt else n * (n + 1) // 2):
            entry(steps.factor, i)[0] = factor[i]
        inside = v_and(v_less(length, radius * TOO_SHORT), v_less(least, damping))
        searching = v_and(searching, v_or(v_not(usable), inside))
        if not v_any(searching):
            return
        shift = v_select(sound, -square / eliminate(factor, work, n), -pivot / square)
        hopeless = larger(hopeless, (damping + shift) - v_abs(shift) * 1e-3)
        guess = damping + shift * (v_splat(1) - length / radius)  # 1 / length is nearly linear in the damping
        if attempt:
            high, low = v_select(usable, damping, high), v_select(usable, low, damping)
            inside = v_and(v_less(low, guess), v_less(guess, high))
            guess = v_select(inside, guess, v_sqrt(low) * v_sqrt(high))
            damping = v_select(sound, guess, after_failure(damping, last, high))
        else:
            # The least damping comes next, unless it would change nothing and leave the step too long.
            inside = v_and(v_less(least, shift * -1e-6), v_and(v_less(radius * TOO_LONG, length), v_less(guess, high)))
            damping = v_select(v_and(sound, inside), guess, least)
        for _ in range(MOST_DAMPINGS):
            searching = v_and(searching, v_less(low * (1 + SAME_DAMPING), high))
            failing = v_and(searching, v_less(damping, hopeless))
            if not v_any(failing):
                break
            low = v_select(failing, damping, low)
            damping = v_select(failing, after_failure(damping, last, high), damping)


cdef void find_steps(TrustSteps* steps, int n, unsigned lanes) noexcept nogil:
    if n == 2:
        find_steps_of(<Two*> NULL, steps, n, v_mask_of(lanes))
    elif n == 3:
        find_steps_of(<Three*> NULL, steps, n, v_mask_of(lanes))
    elif n == 4:
        find_steps_of(<Four*> NULL, steps, n, v_mask_of(lanes))
    elif n == 5:
        find_steps_of(<Five*> NULL, steps, n, v_mask_of(lanes))
    else:
        find_steps_of(<Many*> NULL, steps, n, v_mask_of(lanes))
