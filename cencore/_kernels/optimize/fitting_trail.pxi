# Most runs after the first only find again what is known. Each is given up as soon as that is plain.

cdef double SAME_PLACE = 0.05  # units. From farther off, a long step now and then reaches a rival maximum
cdef double SAME_HEIGHT = 0.05  # a point of the trail that is this much lower is not on the run's way
cdef double MIRRORED = 1e-11  # of the value. Two starts that agree so well are mirror images
cdef double LEVEL_STEP = 3e-5  # damping, for each unit of weight, under which a step is as good as Newton's own
cdef double STEPS_LEFT = 20  # a run whose gains are falling will not make this many more of its last
cdef int SPIKE_STEPS = 8  # between tests for a spike. Two in a row must find one
cdef double CLOSING = 0.3  # a gain that falls to this share in a short step is closing on a maximum


cdef inline void extend_trail(Job* job, const double* x, double value) noexcept nogil:
    cdef Trail* trail = &job.trail
    if trail.size < MOST_STEPS:
        memcpy(trail.points[trail.size], x, job.climb.n_params * sizeof(double))
        trail.values[trail.size], trail.joined[trail.size] = value, trail.size > trail.first
        trail.size += 1


cdef void end_trail(Job* job, Outcome outcome) noexcept nogil:
    """A run that was stopped while still rising shows nothing of where its points lead."""
    if outcome >= FAILED or (outcome == BOUNDARY and job.climb.newton.is_stuck):
        job.trail.size = job.trail.first
    else:
        extend_trail(job, job.climb.x, job.climb.value)


cdef bint joins_trail(const Job* job) noexcept nogil:
    """Whether the run's next point lies on a step of an earlier run, which it would only follow."""
    cdef const Trail* trail = &job.trail
    cdef const Climb* climb = &job.climb
    cdef double[MAX_PARAMS] weights
    cdef double along, length, distance, gap, step
    cdef int i, j, k
    for i in range(climb.n_smooth):
        weights[i] = 1 / climb.newton.unit[i]
    for k in range(trail.first):
        if trail.values[k] < climb.newton.value - SAME_HEIGHT:
            continue
        along = length = distance = 0
        for i in range(climb.n_smooth):
            j = climb.smooth[i]
            gap = (climb.x[j] - trail.points[k][j]) * weights[i]
            step = (trail.points[k - trail.joined[k]][j] - trail.points[k][j]) * weights[i]
            along, length, distance = along + gap * step, length + step * step, distance + gap * gap
        if along > 0:
            distance -= along * along / length if along < length else 2 * along - length
        if distance < SAME_PLACE * SAME_PLACE:
            return True
    return False


cdef bint mirrors_a_start(Job* job) noexcept nogil:
    """Whether the run starts as an earlier one did, but for how like parts are numbered. If not, note its start."""
    cdef const Newton* newton = &job.climb.newton
    cdef Trail* trail = &job.trail
    cdef double steepness = 0
    cdef int k
    for k in range(newton.n):
        steepness += (newton.gradient[k] * newton.unit[k]) ** 2 / newton.weight
    for k in range(trail.n_starts):
        if fabs(trail.heights[k] - newton.value) + fabs(trail.slopes[k] - steepness) < MIRRORED * fabs(newton.value):
            return True
    if trail.n_starts < MAX_STARTS:
        trail.heights[trail.n_starts], trail.slopes[trail.n_starts] = newton.value, steepness
        trail.n_starts += 1
    return False


cdef bint cannot_win(const Job* job, double last_promise) noexcept nogil:
    """Whether the run is closing on a maximum no higher than the best, or levelling off far below it."""
    cdef const Newton* newton = &job.climb.newton
    cdef double promise = newton.predicted, behind = job.best.value - newton.value
    if job.best.rank < PLAUSIBLE or newton.evaluations < 2 or not promise < last_promise:
        return False
    if newton.definite and promise < CLOSING * last_promise and newton.size < 0.5:
        if 3 * promise < behind:
            return True
        if job.best.outcome == CONVERGED and promise < 0.01 and fabs(promise - behind) < 0.1 * promise:
            return True
    if newton.evaluations < 3 or newton.damping > LEVEL_STEP * newton.weight:
        return False
    return STEPS_LEFT * promise < behind - 1e-4


cdef bint climbs_a_spike(Search s, Job* job, const double* x) noexcept nogil:
    """Whether a long run is on its way up a spike, which can only lose to the best result or repeat it."""
    cdef int steps = job.climb.newton.iterations
    if s.spikes is None or steps < 2 * SPIKE_STEPS or steps % SPIKE_STEPS:
        return False
    if job.best.rank <= RISING and not job.best.is_endless:
        return False
    job.spike_tests = job.spike_tests + 1 if s.spikes.is_spike(rows_of(s, job), x) else 0
    return job.spike_tests >= 2


cdef bint is_redundant(Search s, Job* job) noexcept nogil:
    """Add the run's last step to the trail, and say whether the rest of the run could change the result."""
    cdef const Climb* climb = &job.climb
    cdef double[MAX_PARAMS] x
    cdef double last_promise = job.last_promise
    cdef int i
    if climb.n_nonsmooth or job.border.held >= 0 or job.stage >= CELLS or not climb.newton.accepted:
        return False
    memcpy(x, climb.x, s.p * sizeof(double))
    for i in range(climb.n_smooth):
        x[climb.smooth[i]] = climb.newton.x[i]
    extend_trail(job, x, climb.newton.value)
    job.last_promise = climb.newton.predicted
    if job.ends == AS_SMOOTH and climb.newton.evaluations == 1 and mirrors_a_start(job):
        return job.best.rank >= SPURIOUS_LIMIT
    if climbs_a_spike(s, job, x):
        job.trail.size = job.trail.first
        return True
    if job.best.rank < SPURIOUS_LIMIT or job.ends != AS_SMOOTH:
        return False
    return cannot_win(job, last_promise) or (climb.newton.definite and joins_trail(job))
