# Keep a run where the formula is a distribution, by an active set of one constraint.
#
# Outside that region the objective is -inf. A run that keeps crossing its border is put on it: one parameter j is held
# at x[j] = w(the others), which bisection finds, and Newton's method moves the others. With g and H the objective's
# derivatives, and the border taken as straight,
#
#     g[i] += g[j] w[i]        H[i, k] += H[i, j] w[k] + H[j, k] w[i] + H[j, j] w[i] w[k]
#
# The run ends on the border if g[j] then points outward. Otherwise it is released.

cdef int FREE_CROSSINGS = 2  # steps that overshoot are common on the way to a maximum inside
cdef int MOST_RELEASES = 3
cdef double BORDER_PRECISION = 1e-10  # of the held parameter's unit, as are the next three
cdef double BORDER_MARGIN = 1e-8  # keeps a reported point inside, through the rounding of its link
cdef double SLOPE_STEP = 1e-5
cdef double FARTHEST_BORDER = 1e4
cdef double FARTHEST_ON_LOGS = 4  # farther, a shape may only push a fault beyond the times that the test looks at


cdef double unit_of_parameter(Search s, const Job* job, int j) noexcept nogil:
    cdef const Climb* climb = &job.climb
    cdef int i
    if not is_real(s.objective.links[j]):
        return 1
    for i in range(climb.n_smooth if climb.newton.evaluations else 0):
        if climb.smooth[i] == j:
            return climb.newton.unit[i]
    return fabs(climb.x[j]) if climb.x[j] else 1


cdef inline bint holds_at(Search s, Py_ssize_t part, double* x, int j, double value) noexcept nogil:
    cdef double before = x[j]
    x[j] = value
    cdef bint holds = not s.validity.fault_in_part(s.linear, part, x)
    x[j] = before
    return holds


cdef double find_border(Search s, const Border* border, double* x) noexcept nogil:
    """The value of the held parameter just inside the border, near its value in `x`. NaN if there is none."""
    cdef int j = border.held
    cdef bint began_inside = holds_at(s, border.part, x, j, x[j])
    cdef double near = x[j], far, middle, step = BORDER_PRECISION * border.unit
    while True:
        far = near + (-step if began_inside else step) * border.side
        if holds_at(s, border.part, x, j, far) != began_inside:
            break
        near, step = far, 8 * step
        if not step < FARTHEST_BORDER * border.unit or fabs(near) > link_reach(s.objective.links[j]):
            return NAN
    while step > BORDER_PRECISION * border.unit:
        middle, step = 0.5 * (near + far), 0.5 * step
        if holds_at(s, border.part, x, j, middle) == began_inside:
            near = middle
        else:
            far = middle
    return near if began_inside else far


cdef bint choose_held(Search s, Job* job, Py_ssize_t part) noexcept nogil:
    """Find the parameter whose least move brings the climb's point back inside, and make that move."""
    cdef Border* border = &job.border
    cdef double* x = job.climb.x
    cdef double unit, move = 1e-4
    cdef int j, side
    while move < FARTHEST_BORDER:
        for j in range(s.p):
            if not s.free[j] or (move > FARTHEST_ON_LOGS and not is_real(s.objective.links[j])):
                continue
            for side in range(-1, 2, 2):
                unit = unit_of_parameter(s, job, j)
                if holds_at(s, part, x, j, x[j] + side * move * unit):
                    border.held, border.side, border.unit, border.part = j, side, unit, part
                    return True
        move *= 2
    return False


cdef bint project(Search s, Job* job) noexcept nogil:
    """Move the held parameter onto the border of the part that confines it most. False if that does not serve all."""
    cdef Border* border = &job.border
    cdef double* x = job.climb.x
    cdef Py_ssize_t part = border.part
    cdef double at
    cdef int _
    for _ in range(min(n_parts(s), 32)):
        border.part = part
        at = find_border(s, border, x)
        if isnan(at):
            return False
        x[border.held] = at
        part = s.validity.faulty_part(s.linear, x) if s.linear is not None else -1
        if part < 0:
            return True
    return False


cdef void confine(Search s, Job* job, const Tally* tally) noexcept nogil:
    """Before an evaluation: mark the climb's point as outside, or put it on the border and find the border's slopes."""
    cdef Border* border = &job.border
    cdef Climb* climb = &job.climb
    cdef double before, step
    cdef Py_ssize_t part
    cdef int i, j
    if border.held < 0:
        part = s.validity.faulty_part(s.linear, climb.x)
        border.is_outside = part >= 0
        border.crossings += border.is_outside
        if not border.is_outside or climb.n_nonsmooth or job.stage >= CELLS:
            return
        if (climb.newton.evaluations and border.crossings <= FREE_CROSSINGS) or not choose_held(s, job, part):
            return
        if not project(s, job):
            border.held = -1
            return
        border.last_at, border.last_pull = climb.x[border.held], 0
        choose_moving(s, job, border.held)
        climb_begin(climb, tally, job.real_unit)
        forget_ridge(s, job)
        job.trail.size = job.trail.first
    else:
        climb.x[border.held] = border.last_at
    border.is_outside = not project(s, job)
    for i in range(0 if border.is_outside else climb.n_smooth):
        j = climb.smooth[i]
        before, step = climb.x[j], SLOPE_STEP * unit_of_parameter(s, job, j)
        climb.x[j] += step
        border.slopes[j] = (find_border(s, border, climb.x) - climb.x[border.held]) / step
        climb.x[j] = before


cdef void restrict_to_border(Job* job, double* jet) noexcept nogil:
    """Make a lane's jet that of the objective along the border."""
    cdef Border* border = &job.border
    cdef const double* w = border.slopes
    cdef double* hessian = jet + (1 + job.climb.n_params) * MAX_LANES
    cdef int a, b, i, k, j = border.held
    if border.is_outside:
        jet[0] = -INFINITY
    elif j >= 0:
        border.pull = jet[(1 + j) * MAX_LANES]
        for a in range(job.climb.n_smooth):
            i = job.climb.smooth[a]
            jet[(1 + i) * MAX_LANES] += border.pull * w[i] if w[i] else 0
            for b in range(a + 1):
                k = job.climb.smooth[b]
                if w[i] or w[k]:
                    hessian[pair_index(i, k) * MAX_LANES] += (
                        hessian[pair_index(i, j) * MAX_LANES] * w[k] + hessian[pair_index(j, k) * MAX_LANES] * w[i]
                        + hessian[pair_index(j, j) * MAX_LANES] * w[i] * w[k]
                    )


cdef Outcome follow_border(Search s, Job* job, const Tally* tally, Outcome outcome) noexcept nogil:
    """After a step: what the climb's outcome means on the border, or beside it."""
    cdef Border* border = &job.border
    cdef Climb* climb = &job.climb
    cdef int j = border.held, releases = border.releases
    if j >= 0 and climb.newton.accepted:
        border.last_at, border.last_pull = climb.x[j], border.pull
    if outcome == RUNNING or not isfinite(climb.value):
        return outcome
    if j < 0:
        return BOUNDARY if border.crossings and job.stage != PROBE and is_beside_border(s, job) else outcome
    climb.x[j] = border.last_at
    project(s, job)
    climb.x[j] += BORDER_MARGIN * border.unit * border.side
    if border.last_pull * border.side > 0 and releases < MOST_RELEASES:
        climb.x[j] += SLOPE_STEP * border.unit * border.side
        begin_climb(s, job, tally)
        border.releases = releases + 1
        return RUNNING
    return UNBOUNDED if outcome == UNBOUNDED else BOUNDARY


cdef bint is_beside_border(Search s, Job* job) noexcept nogil:
    """Whether a run that was never put on the border has been stopped by it. If so, note the parameter."""
    cdef double* x = job.climb.x
    cdef double before
    cdef bint is_outside
    cdef int j, side
    for j in range(s.p):
        for side in range(-1, 2 if s.free[j] else -1, 2):
            before = x[j]
            x[j] -= side * 100 * BORDER_MARGIN * unit_of_parameter(s, job, j)
            is_outside, x[j] = s.validity.faulty_part(s.linear, x) >= 0, before
            if is_outside:
                job.border.held, job.border.side = j, side
                return True
    return False
