# Move points along the likelihood's ridges, a sample in each lane.
#
# Data fix the law where they lie, and leave other directions weak. The ridge on which log H stays put at the sample's
# landmarks is often sharply curved in the parameters, and a straight step soon falls off it. With `a` the anchors, `A`
# their gradients in the parameters' units, and `g` the objective's gradient,
#
#     response R = A' (A A')^-1        the least move that changes the anchors by given amounts
#     retraction   x += R (target - a(x))
#
# A bend retracts a step to target = a(base) + A step, so that log H changes only as the step's linear part said it
# would. The Hessian then loses the sum over k of (g . R[k]) Hessian(a[k]). That is Newton's method in coordinates in
# which the ridge is nearly straight, and at a maximum the correction vanishes.
# A pull retracts a start to the sample's own log H.
# A walk keeps a point's anchors, and strides along its heading, from which it takes R A heading before each stride.

cdef double LONGEST_MOVE = 2  # units, in one round
cdef double STRIDE = 1.5
cdef double ON_COURSE = 0.5, OFF_COURSE = 2  # misses in log H: under one a walk goes on, and over the other it backs up


cdef struct Landmark:
    # One output of a program, at each.
    const vec* early
    const vec* late


cdef inline Landmark at_landmarks(const Machine* machine, int k) noexcept nogil:
    cdef vec* registers = <vec*> machine.registers
    cdef const vec* early = locate(machine.code.outputs[k], registers, registers - machine.code.n_columns * PITCH)
    return Landmark(early, early + (machine.code.outputs[k].storage != SCALAR))


cdef void run_at_landmarks(Ridges* ridges, Machine* machine) noexcept nogil:
    cdef Machine* each
    cdef vec* columns
    cdef int k
    for k in range(2 if ridges.has_new_times else 0):
        each = &ridges.bends if k else &ridges.slopes
        columns = <vec*> each.registers - each.code.n_columns * PITCH
        columns[0], columns[1] = entry(ridges.times, 0)[0], entry(ridges.times, 1)[0]
        run_rows(each, DATA, DATA, columns, 2)
    ridges.has_new_times = False
    setup(machine, ridges.point, 2 * machine.code.n_params)
    run_two_rows(machine, <vec*> machine.registers - machine.code.n_columns * PITCH)


cdef inline vec dot_lanes(const double* a, const double* b, int p) noexcept nogil:
    cdef vec total = v_splat(0)
    cdef int j
    for j in range(p):
        total = v_fma(entry(a, j)[0], entry(b, j)[0], total)
    return total


cdef inline vec squared_length(const vec* x, const vec* stiffness, int p) noexcept nogil:
    cdef vec total = v_splat(0)
    cdef int j
    for j in range(p):
        total = v_fma(x[j] * x[j], stiffness[j], total)
    return total


cdef inline mask is_firm(vec scale) noexcept nogil:
    """Whether an anchor can be moved by 1 in under 100 units."""
    return v_and(v_above(scale, 0), v_below(scale, 1e4))


cdef void read_anchors(Ridges* ridges, const Machine* machine, vec most) noexcept nogil:
    """Fill `trial` and `response`. The first anchor is the sum of the two logs, and the second their difference."""
    cdef Anchors* trial = &ridges.trial
    cdef int j, p = machine.code.n_params
    cdef vec* level
    cdef vec* tilt
    cdef Landmark logs = at_landmarks(machine, 0)
    cdef vec unit, total, gap, scale, overlap
    cdef mask has_one, has_two
    entry(trial.value, 0)[0], entry(trial.value, 1)[0] = logs.late[0] + logs.early[0], logs.late[0] - logs.early[0]
    for j in range(p):
        logs, unit = at_landmarks(machine, 1 + j), entry(ridges.unit, j)[0]
        total, gap = logs.late[0] + logs.early[0], logs.late[0] - logs.early[0]
        total, gap = v_keep(v_nonzero(unit), total), v_keep(v_nonzero(unit), gap)
        entry(trial.gradient[0], j)[0], entry(trial.gradient[1], j)[0] = total, gap
        entry(ridges.response[0], j)[0], entry(ridges.response[1], j)[0] = total * unit * unit, gap * unit * unit
        entry(trial.x, j)[0] = entry(ridges.point, p + j)[0]
    scale = v_splat(1) / dot_lanes(ridges.response[0], trial.gradient[0], p)
    has_one = v_and(v_and(is_firm(scale), v_below(v_abs(entry(trial.value, 0)[0]), INFINITY)), v_above(most, 0))
    overlap = dot_lanes(ridges.response[1], trial.gradient[0], p)
    for j in range(p):
        level = entry(ridges.response[0], j)
        tilt = entry(ridges.response[1], j)
        level[0] = v_keep(has_one, level[0] * scale)
        tilt[0] = tilt[0] - overlap * level[0]
    scale = v_splat(1) / dot_lanes(ridges.response[1], trial.gradient[1], p)
    has_two = v_and(v_and(has_one, is_firm(scale)), v_above(most, 1))
    overlap = v_keep(has_two, dot_lanes(ridges.response[0], trial.gradient[1], p))
    for j in range(p):
        level = entry(ridges.response[0], j)
        tilt = entry(ridges.response[1], j)
        tilt[0] = v_keep(has_two, tilt[0] * scale)
        level[0] = level[0] - overlap * tilt[0]
    entry(trial.count, 0)[0] = v_keep(has_one, v_splat(1)) + v_keep(has_two, v_splat(1))


cdef void aim_bends(Ridges* ridges, const Code* code) noexcept nogil:
    cdef mask chosen = v_mask_of(ridges.bent)
    cdef vec unit, step, square = v_splat(0)
    cdef vec[2] target = [entry(ridges.base.value, 0)[0], entry(ridges.base.value, 1)[0]]
    cdef int j, k, p = code.n_params
    for j in range(p):
        if ridges.free >> j & 1:
            step = entry(ridges.point, p + j)[0] - entry(ridges.base.x, j)[0]
            for k in range(2):
                target[k] = v_fma(entry(ridges.base.gradient[k], j)[0], step, target[k])
            step = step / entry(ridges.unit, j)[0] if is_real(code.links[j]) else step
            square = v_fma(step, step, square)
    for k in range(2):
        keep_where(chosen, ridges.target, k, target[k])
    keep_where(chosen, ridges.most_anchors, 0, entry(ridges.base.count, 0)[0])
    keep_where(chosen, ridges.longest, 0, v_at_most(v_sqrt(square), LONGEST_MOVE))


cdef void aim_starts(Ridges* ridges, const Code* code) noexcept nogil:
    """A start has no units yet. That of a real parameter changes log H by 1, through its slope or its bend."""
    cdef mask chosen = v_mask_of(ridges.pulled | ridges.walking)
    cdef unsigned moved = ridges.free & ~ridges.ends  # an end of the support stays, to keep every row inside
    cdef Landmark slope, bend
    cdef vec unit, moving = v_splat(0)
    cdef bint has_run = False
    cdef int j, p = code.n_params
    for j in range(p):
        unit = v_splat(moved >> j & 1)
        if moved >> j & 1 and is_real(code.links[j]):
            if not has_run:
                run_at_landmarks(ridges, &ridges.bends)
                has_run = True
            slope, bend = at_landmarks(&ridges.bends, 1 + j), at_landmarks(&ridges.bends, 1 + p + pair_index(j, j))
            unit = larger(slope.early[0] * slope.early[0], slope.late[0] * slope.late[0])
            unit = larger(unit, larger(v_abs(bend.early[0]), v_abs(bend.late[0])))
            unit = v_keep(v_above(unit, 0), v_splat(1) / v_sqrt(unit))
        elif (moved & ridges.rates) >> j & 1:  # how far its log moves with the power depends on the unit of time
            unit = unit + v_keep(v_mask_of(ridges.walking), v_abs(entry(ridges.point, p + j)[0]))
        moving = moving + v_keep(v_nonzero(unit), v_splat(1))
        keep_where(chosen, ridges.unit, j, unit)
        keep_where(chosen, ridges.base.x, j, entry(ridges.point, p + j)[0])
    keep_where(chosen, ridges.most_anchors, 0, v_at_most(moving - v_keep(v_mask_of(ridges.walking), v_splat(1)), 2))
    keep_where(chosen, ridges.longest, 0, v_splat(LONGEST_MOVE))


cdef inline mask add_strides(Ridges* ridges, mask ready, const vec* stiffness, vec* move, int p) noexcept nogil:
    """Of the walks that are ready and not yet far enough, which it returns."""
    cdef vec[MAX_PARAMS] heading
    cdef vec[2] along
    cdef vec scale, reach = entry(ridges.reach, 0)[0]
    cdef int j, k
    for j in range(p):
        heading[j] = entry(ridges.trial.x, j)[0] - entry(ridges.base.x, j)[0]
    ready = v_and(ready, v_less(squared_length(heading, stiffness, p), reach * reach))
    if not v_any(ready):
        return ready
    for k in range(2):
        along[k] = v_keep(
            v_above(entry(ridges.trial.count, 0)[0], k), dot_lanes(ridges.trial.gradient[k], ridges.heading, p)
        )
    for j in range(p):
        heading[j] = entry(ridges.heading, j)[0]
        for k in range(2):
            heading[j] = heading[j] - along[k] * entry(ridges.response[k], j)[0]
    scale = v_splat(STRIDE) / v_sqrt(squared_length(heading, stiffness, p))
    ready = v_and(ready, v_below(scale, INFINITY))
    for j in range(p):
        keep_where(ready, ridges.heading, j, heading[j] * scale)
        move[j] = move[j] + v_keep(ready, heading[j] * scale)
    return ready


cdef mask take_round(Ridges* ridges, const Code* code, mask moving, const vec* stiffness) noexcept nogil:
    """Move the points that miss their targets, and return those that may move again."""
    cdef int j, k, p = code.n_params
    cdef vec[MAX_PARAMS] move
    cdef vec[2] misses
    cdef vec x, miss, square, rounds = entry(ridges.rounds, 0)[0] - 1.0, count = entry(ridges.trial.count, 0)[0]
    cdef mask worse, forward, striding
    for k in range(2):
        misses[k] = v_keep(v_above(count, k), entry(ridges.target, k)[0] - entry(ridges.trial.value, k)[0])
    miss = v_select(v_above(count, 0), larger(misses[0] * misses[0], misses[1] * misses[1]), v_splat(INFINITY))
    for j in range(p):
        move[j] = misses[0] * entry(ridges.response[0], j)[0] + misses[1] * entry(ridges.response[1], j)[0]
    square = squared_length(move, stiffness, p)
    x = v_at_most(entry(ridges.longest, 0)[0] / v_sqrt(square), 1)
    for j in range(p):
        move[j] = move[j] * x
    # A bend that goes astray is refused like any step, but a start has nothing to fall back on.
    worse = v_and(v_and(moving, v_mask_of(~ridges.bent)), v_less(entry(ridges.miss, 0)[0], miss))
    moving = v_and(v_and(moving, v_not(worse)), v_below(miss + square, INFINITY))
    striding = v_and(v_and(moving, v_mask_of(ridges.walking)), v_below(miss, ON_COURSE ** 2))
    if v_any(striding):
        striding = add_strides(ridges, striding, stiffness, move, p)
    forward = v_or(striding, v_and(moving, v_and(v_less(entry(ridges.slack, 0)[0], miss), v_above(square, 1e-28))))
    keep_where(forward, ridges.miss, 0, v_select(striding, v_splat(OFF_COURSE ** 2), miss))
    moving = v_or(forward, worse)
    keep_where(moving, ridges.rounds, 0, rounds)
    for j in range(p if v_any(moving) else 0):
        if ridges.free >> j & 1:
            x = entry(ridges.point, p + j)[0]
            keep_where(forward, ridges.before, j, x)
            # A round that did harm is taken halfway back, or all the way if it was the last.
            x = v_select(worse, v_select(v_above(rounds, 0), x, entry(ridges.before, j)[0]), x + move[j])
            x = v_select(worse, (x + entry(ridges.before, j)[0]) * 0.5, x)
            x = v_at_least(v_at_most(x, link_reach(code.links[j])), -link_reach(code.links[j]))
            keep_where(moving, ridges.point, p + j, x)
            keep_where(moving, ridges.point, j, v_natural(x, code.links[j]))
    return v_and(moving, v_above(rounds, 0))


cdef void retract(Ridges* ridges) noexcept nogil:
    cdef const Code* code = ridges.slopes.code
    cdef mask moving = v_mask_of(ridges.bent | ridges.pulled | ridges.walking)
    cdef bint is_first = True
    cdef vec[MAX_PARAMS] stiffness
    cdef vec unit
    cdef int j, k
    if ridges.bent:
        aim_bends(ridges, code)
    if ridges.pulled | ridges.walking:
        aim_starts(ridges, code)
    entry(ridges.miss, 0)[0] = v_splat(INFINITY)
    for j in range(code.n_params):
        unit = entry(ridges.unit, j)[0]
        stiffness[j] = v_keep(v_nonzero(unit), v_splat(1) / (unit * unit))
    while v_any(moving):
        run_at_landmarks(ridges, &ridges.slopes)
        read_anchors(ridges, &ridges.slopes, entry(ridges.most_anchors, 0)[0])
        for k in range(2 if is_first else 0):
            keep_where(v_mask_of(ridges.walking), ridges.target, k, entry(ridges.trial.value, k)[0])
        moving, is_first = take_round(ridges, code, moving, stiffness), False


cdef void straighten(Ridges* ridges, unsigned lanes, double* jets) noexcept nogil:
    """Read the anchors at the point, and take from the Hessian in `jets` what the bending of steps will cancel."""
    cdef int i, j, k, p = ridges.bends.code.n_params
    cdef vec[PAIRS] bends
    cdef vec[2] pull = [v_splat(0), v_splat(0)]
    cdef vec nothing = v_splat(0)  # NaN if any bend is not finite
    cdef Landmark bend
    cdef mask sound
    run_at_landmarks(ridges, &ridges.bends)
    read_anchors(ridges, &ridges.bends, v_splat(ridges.n_anchors))
    for j in range(p):
        for k in range(2 if ridges.free >> j & 1 else 0):
            pull[k] = v_fma(entry(jets, 1 + j)[0], entry(ridges.response[k], j)[0], pull[k])
    for i in range(p):
        for j in range(i + 1):
            k = pair_index(i, j)
            bend, bends[k] = at_landmarks(&ridges.bends, 1 + p + k), v_splat(0)
            if ridges.free >> i & ridges.free >> j & 1:
                bends[k] = (pull[0] + pull[1]) * bend.late[0] + (pull[0] - pull[1]) * bend.early[0]
                nothing = nothing + bends[k] * 0.0
    sound = v_and(v_and(v_mask_of(lanes), v_not(v_nonzero(nothing))), v_nonzero(entry(ridges.trial.count, 0)[0]))
    entry(ridges.trial.count, 0)[0] = v_keep(sound, entry(ridges.trial.count, 0)[0])
    for k in range(p * (p + 1) // 2):
        entry(jets, 1 + p + k)[0] = entry(jets, 1 + p + k)[0] - v_keep(sound, bends[k])


cdef void take_trials(Ridges* ridges, unsigned lanes) noexcept nogil:
    """The trials of these lanes have become their best points."""
    cdef mask chosen = v_mask_of(lanes)
    cdef int j, k
    keep_where(chosen, ridges.base.count, 0, entry(ridges.trial.count, 0)[0])
    for k in range(2):
        keep_where(chosen, ridges.base.value, k, entry(ridges.trial.value, k)[0])
    for j in range(ridges.bends.code.n_params):
        keep_where(chosen, ridges.base.x, j, entry(ridges.trial.x, j)[0])
        for k in range(2):
            keep_where(chosen, ridges.base.gradient[k], j, entry(ridges.trial.gradient[k], j)[0])


cdef SearchKernels search_table = SearchKernels(find_steps, retract, straighten, take_trials)
search_kernels = PyCapsule_New(&search_table, b"cencore.SearchKernels", NULL)
