# The order of a job's runs: the caller's start, the family's own, spare ones or walks from those, and a broad one.

cdef double SPARE_STEP = 1.8  # from the first start to a spare one, on a log or logit scale
cdef double TOWARD_AN_END = 3.5  # the same in a bounded range, unless it is likely to be a mixture's weight
cdef double WEAK = 1  # the variance on a log or logit scale above which a maximum may have rivals
cdef int MOST_OFF_SUPPORT = 8  # trials. A run that leaves the support so often is pressing against its end


cdef void open_job(Search s, Job* job, Py_ssize_t sample, Rows rows, const Tally* tally) noexcept nogil:
    cdef int j
    job.sample, job.stage, job.start, job.fresh = sample, GIVEN if s.has_start else AUTOMATIC, 0, True
    job.best.rank, job.best.outcome, job.best.value, job.best.heading = UNTRIED, FAILED, -INFINITY, 0
    job.best.iterations, job.best.is_endless, job.ends, job.stalled = 0, False, s.first_ends, -INFINITY
    job.trail.size, job.trail.n_starts, job.first_value = 0, 0, -INFINITY
    for j in range(MAX_PARAMS):
        job.first_unit[j] = 0
    for j in range(s.p):
        if s.started[j] or not s.free[j]:
            job.fixed[j] = s.given[sample if s.given.shape[0] > 1 else 0, j]
            job.given[j] = to_free(job.fixed[j], s.objective.links[j])
    find_landmarks(&job.marks, rows, tally, s.objective.lower, s.objective.upper, s.ordered, s.problem.moving_ends)


cdef void find_starts(Search s, Sums sums) noexcept nogil:
    """Compute the starts of every fresh job at once, and begin its first run."""
    cdef int k, lane, p = s.problem.likelihood.n_params, count = s.problem.n_starts * p
    cdef const double* output
    for lane in range(sums.width):
        if s.jobs[lane].fresh:
            for k in range(N_LANDMARKS):
                s.inputs[(2 * p + k) * MAX_LANES + lane] = (<double*> &s.jobs[lane].marks)[k]
    kernels.setup(&s.starts, s.inputs, 2 * p + N_LANDMARKS)
    for k in range(count + 1):
        output = output_of(&s.starts, k)
        for lane in range(sums.width):
            if s.jobs[lane].fresh and k < count:
                s.jobs[lane].starts[k] = output[lane]
            elif s.jobs[lane].fresh:
                s.jobs[lane].real_unit, s.jobs[lane].fresh = output[lane], False
                begin_run(s, &s.jobs[lane], &sums.tally[lane])


cdef void choose_moving(Search s, Job* job, int held) noexcept nogil:
    climb_choose(&job.climb, s.free, s.kinks_and_ends if job.ends == BRACKETED else s.kinks, held)


cdef void begin_climb(Search s, Job* job, const Tally* tally) noexcept nogil:
    """From the climb's own `x`."""
    choose_moving(s, job, s.scanned if is_scan_holding(s, job, tally) else -1)
    job.border.held, job.border.is_outside = -1, False
    job.is_moved_first, job.last_promise, job.trail.first = False, INFINITY, job.trail.size
    job.is_hard = s.n_free > FEW_PARAMETERS  # with more, plain first steps pass by maxima that bent ones find
    job.off_support = job.spike_tests = job.border.crossings = job.border.releases = 0
    climb_begin(&job.climb, tally, job.real_unit)
    forget_ridge(s, job)


cdef void begin_run(Search s, Job* job, const Tally* tally) noexcept nogil:
    cdef double[MAX_PARAMS] start
    cdef double step
    cdef bint is_resumed
    cdef int j, p = s.problem.likelihood.n_params
    memcpy(start, job.starts + (job.stage != SPARE and job.stage != WALK) * job.start * p, p * sizeof(double))
    if job.stage == SPARE:
        step = (1 if job.start % 2 else -1) * spare_step(s, job, job.start // 2)
        start[job.start // 2] += step
        for j in range(p):
            start[j] *= exp(step) if s.problem.rates[job.start // 2] >> j & 1 else 1
    elif job.stage == WALK and walks_from_best(job):
        memcpy(start, job.best.x, p * sizeof(double))
    if s.linear is None:
        memcpy(job.climb.x, start, p * sizeof(double))
    else:
        s.linear.pooled_point(start, job.climb.x)
    for j in range(s.p):
        if not s.free[j] or (s.started[j] and job.stage == GIVEN):
            job.climb.x[j] = job.given[j]
    is_resumed = job.best.rank == UNTRIED and s.codes[job.sample, 1] > 0
    if is_resumed:
        memcpy(job.climb.x, &s.results[job.sample, 0], s.p * sizeof(double))
    job.ends = BRACKETED if job.ends == CONFIRMING else job.ends
    begin_climb(s, job, tally)
    if is_resumed:
        job.climb.newton.iterations, s.codes[job.sample, 1] = s.codes[job.sample, 1], 0
    elif job.stage == WALK:
        job.is_moved_first = job.is_hard = True
    elif s.bends and s.problem.searched and not job.is_hard and job.stage == AUTOMATIC and job.ends == AS_SMOOTH:
        job.is_moved_first = True


cdef double spare_step(Search s, const Job* job, int j) noexcept nogil:
    """How far a spare start lies from the first in the family's parameter `j`, or 0 if it has none there."""
    cdef bint is_open = s.problem.likelihood.links[j].high == INFINITY
    if not s.free_in_family >> j & 1:
        return 0
    if not is_real(s.problem.likelihood.links[j]):
        return SPARE_STEP if is_open or s.problem.likelihood.n_params > FEW_PARAMETERS else TOWARD_AN_END
    # A real parameter has no unit of its own, and seldom hides a rival unless it has a border or many companions.
    if s.linear is not None or s.problem.moving_ends >> j & 1 or not (s.validity is not None or s.p > FEW_PARAMETERS):
        return 0
    return SPARE_STEP * job.first_unit[j]


cdef bint is_given_up(Search s, Job* job) noexcept nogil:
    """Whether a run that could go on is not worth it."""
    if job.ends == AS_SMOOTH and job.off_support >= MOST_OFF_SUPPORT and s.problem.moving_ends & s.free_in_family:
        job.stalled, job.trail.size = max(job.stalled, job.climb.newton.value), job.trail.first
        return True
    return s.has_rivals and (has_lost_the_ridge(job) or is_redundant(s, job))


cdef bint is_smooth_after_all(Search s, const Job* job, const Tally* tally) noexcept nogil:
    """Whether a bracketed end of the support came to rest where Newton's method can judge the point.

    A bracket takes one parameter at a time, and may stop on the side of a ridge, or far out on a level one.
    """
    cdef bint has_kinks = tally.exact < tally.failures or rows_of(s, job).entry != NULL
    cdef int turn
    if s.first_ends == BRACKETED:
        return False
    for turn in range(job.climb.n_nonsmooth):
        if job.climb.ending[turn] == EDGE or (has_kinks and job.climb.ending[turn] != SMOOTH):
            return False
    return True


cdef bint needs_brackets(Search s, const Job* job, const Tally* tally) noexcept nogil:
    """Whether the maximum may lie where an end of the support meets a time of the sample."""
    if job.ends != AS_SMOOTH or not s.problem.moving_ends & s.free_in_family or tally.impossible:
        return False
    # At an exact failure the density of a smooth end is 0, or else the likelihood is unbounded there.
    return job.best.rank < SPURIOUS_LIMIT or (job.stalled > job.best.value and tally.exact < tally.failures)


cdef bint next_run(Search s, Sums sums, int lane) noexcept nogil:
    """Begin the job's next run, unless it is done."""
    cdef Job* job = &s.jobs[lane]
    cdef const Tally* tally = &sums.tally[lane]
    if job.stage < CELLS and not is_discontinuous(s, tally):
        if next_start(s, sums, lane):
            return True
        if needs_brackets(s, job, tally):
            job.ends, job.stage, job.start, job.fresh = BRACKETED, GIVEN if s.has_start else AUTOMATIC, 0, True
            find_landmarks(&job.marks, rows_of(s, job), tally, s.objective.lower, s.objective.upper, s.ordered, True)
            find_starts(s, sums)
            return True
    return next_of_scan(s, job, tally)


cdef bint is_weak(Search s, const Best* best) noexcept nogil:
    cdef int j
    if best.outcome != CONVERGED or best.rank < PLAUSIBLE or s.problem.likelihood.n_params > FEW_PARAMETERS:
        return True
    if s.validity is not None:  # the border may hold a higher point
        return True
    for j in range(s.p):
        if not is_real(s.units[j]) and best.covariance[j * (s.p + 1)] > WEAK:
            return True
    return False


cdef bint next_start(Search s, Sums sums, int lane) noexcept nogil:
    cdef Job* job = &s.jobs[lane]
    cdef const Tally* tally = &sums.tally[lane]
    cdef int p = s.problem.likelihood.n_params
    job.start += 1
    if not s.n_free or tally.impossible:
        return False
    if job.stage == GIVEN:
        if job.best.outcome == CONVERGED or s.only_start:
            return False
        job.stage, job.start = AUTOMATIC, 0
    if job.stage == AUTOMATIC and job.start == s.problem.n_starts:
        if job.ends != s.first_ends and job.best.rank > STUCK:  # the spare starts have had their turn
            return False
        if job.best.rank > RISING and not (s.problem.searched and is_weak(s, &job.best)):
            return False
        job.stage, job.start = WALK if s.walks and job.best.rank == PLAUSIBLE else SPARE, 0
    if job.stage == WALK and not choose_walk(s, job):
        return False
    if job.stage == SPARE:
        while job.start < 2 * p and not spare_step(s, job, job.start // 2):
            job.start += 1
        if job.start == 2 * p or job.best.rank == UNDEFINED:
            if job.best.rank > RISING:
                return False
            job.stage, job.start, job.fresh = WIDE, 0, True
            find_landmarks(&job.marks, rows_of(s, job), tally, s.objective.lower, s.objective.upper, s.ordered, True)
            widen_landmarks(&job.marks)
            find_starts(s, sums)
            return True
    if job.stage == WIDE and job.start == s.problem.n_starts:
        return False
    begin_run(s, job, tally)
    return True
