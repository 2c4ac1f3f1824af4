# The one place where a maximisation gets its status. Newton's method says how a run ended; `end_run` keeps the best
# run, and `verdict` weighs it against what the rows alone can tell.

# What a run is worth, from worst to best. A higher rank wins whatever its value.
cdef enum:
    UNTRIED
    UNDEFINED  # the objective had no value
    STUCK
    RISING  # without bound, or to a spike
    SPURIOUS_LIMIT  # the family calls it implausible
    SPURIOUS
    PLAUSIBLE

# A heading has two bits for each of the family's parameters, for running down and up, and then these.
cdef enum:
    SPIKE = 1 << 2 * MAX_PARAMS
    ON_BORDER = SPIKE << 1  # of the region in which the formula is a distribution
    CERTAIN = SPIKE << 2  # the rows have a chance of 1, so they fix no finite value of anything

HEADING_FLAGS = (SPIKE, ON_BORDER, CERTAIN)

cdef double SAME_VALUE = 1e-9  # runs that end closer than this, and than rounding, have found the same
cdef double FAR_BELOW = 1  # the value at the first start
cdef double LEADING = 0.4  # a parameter has led a run if it went this share of the way that the farthest did
cdef double FAR_ENOUGH = 10  # beyond so many units, a longer way says no more


cdef int heading(Search s, const Job* job) noexcept nogil:
    """The parameters that in any part have led the way down or up from the start."""
    cdef const Climb* climb = &job.climb
    cdef double[MAX_PARAMS] moved, now, before
    cdef double move, farthest = 0
    cdef Py_ssize_t part
    cdef int j = job.border.held, bits = 0, p = s.problem.likelihood.n_params
    if j >= 0:
        return ON_BORDER | 1 << (2 * (j if s.linear is None else s.linear.targets[j]) + (job.border.side < 0))
    for part in range(n_parts(s)):
        family_point(s, part, climb.x, now)
        family_point(s, part, climb.origin, before)
        for j in range(p):
            move = now[j] - before[j]
            if is_real(s.problem.likelihood.links[j]):
                move /= unit_at_start(s, climb, j)
            if part == 0 or fabs(move) > fabs(moved[j]):
                moved[j] = move
            farthest = max(farthest, min(fabs(move), FAR_ENOUGH))
    for j in range(p):
        if fabs(moved[j]) > LEADING * farthest:
            bits |= 1 << (2 * j + (moved[j] > 0))
    return bits


cdef double unit_at_start(Search s, const Climb* climb, int j) noexcept nogil:
    """Of a real parameter of the family, which need not be a time."""
    cdef int i
    for i in range(climb.n_smooth if s.linear is None and not climb.n_nonsmooth else 0):
        if climb.smooth[i] == j:
            return climb.newton.first_unit[i]
    return climb.real_unit


cdef bint is_plausible(Search s, const double* x) noexcept nogil:
    cdef double[2 * MAX_PARAMS * MAX_LANES] point
    cdef double[MAX_PARAMS] eta
    cdef Py_ssize_t part
    cdef int j, lane, p = s.problem.likelihood.n_params
    for part in range(0 if s.problem.plausible is None else n_parts(s)):
        family_point(s, part, x, eta)
        for j in range(p):
            for lane in range(kernels.lanes):
                point[(p + j) * MAX_LANES + lane] = eta[j]
        kernels.link(s.plausible.code.links, p, point, False)
        kernels.setup(&s.plausible, point, 2 * p)
        if not output_of(&s.plausible, 0)[0] > 0:
            return False
    return True


cdef inline bint beats(const Job* job, int rank, Outcome outcome) noexcept nogil:
    """Whether the run that has just ended is the best so far. Of equals, the one with the better status is."""
    cdef const Best* best = &job.best
    cdef double value = job.climb.value, margin = SAME_VALUE * min(job.climb.newton.units, 1.0) + 1e-13 * fabs(value)
    if rank != best.rank:
        return rank > best.rank
    if job.stage == WALK and outcome != CONVERGED:  # to end level with the best is only to have followed a flat ridge
        return value > best.value + margin
    return value > best.value + (-margin if outcome < best.outcome else margin)


cdef int end_run(Search s, Job* job, Outcome outcome) except -1 nogil:
    """Rank the run, and keep it if it is the best so far."""
    cdef Climb* climb = &job.climb
    cdef Best* best = &job.best
    cdef int j, rank, flags = 0
    cdef bint is_suspect, is_endless = outcome == UNBOUNDED
    if outcome == CONVERGED and (rests_on_rounding(s, job) or rests_on_pole(s, job)):
        outcome = UNBOUNDED
    if outcome == FLAT and job.stage == WALK and best.outcome != FLAT:
        outcome = BOUNDARY  # it set out too near the limit to be seen rising
    if outcome == FAILED or outcome == UNBOUNDED:
        rank = RISING if outcome == UNBOUNDED else STUCK if isfinite(climb.value) else UNDEFINED
    else:
        rank = PLAUSIBLE if is_plausible(s, climb.x) else SPURIOUS if outcome == CONVERGED else SPURIOUS_LIMIT
    if rank > RISING and outcome != CONVERGED and climb.value < job.first_value - FAR_BELOW:
        rank = STUCK  # on some distant plain, which is no limit of the likelihood's rise
    if not beats(job, rank, outcome):
        return 0
    is_suspect = rank == SPURIOUS
    if s.spikes is not None and outcome != FAILED and s.spikes.is_spike(rows_of(s, job), climb.x, is_suspect):
        outcome, rank, flags = UNBOUNDED, RISING, SPIKE
        if not beats(job, rank, outcome):
            return 0
    best.outcome, best.rank, best.value, best.iterations = outcome, rank, climb.value, climb.iterations
    best.is_endless = is_endless
    for j in range(s.p):
        best.x[j] = climb.x[j]
        best.natural[j] = to_natural(climb.x[j], s.objective.links[j]) if s.free[j] else job.fixed[j]
    best.heading = 0 if outcome == CONVERGED else heading(s, job) | flags
    if outcome == CONVERGED:
        find_covariance(s, job)
    return 0


cdef int find_covariance(Search s, Job* job) except -1 nogil:
    cdef Climb* climb = &job.climb
    cdef Best* best = &job.best
    cdef double* inverse = s.work
    cdef int i, j, n = climb.n_smooth, p = s.p
    for i in range(p * p):
        best.covariance[i] = 0
    if climb.n_nonsmooth:
        finish_nonsmooth(climb, s.by_row, rows_of(s, job), s.problem.kinks, best.natural, best.covariance, s.work)
        best.value = climb.value
        return 0
    invert(climb.newton.factor, inverse, n)
    for i in range(n):
        for j in range(n):
            best.covariance[climb.smooth[i] * p + climb.smooth[j]] = inverse[i * n + j]
    return 0


cdef Outcome verdict(Search s, Job* job, const Tally* tally) noexcept nogil:
    """The status of a job whose runs are over. Where the rows rule out a maximum, one that was found is rounding."""
    cdef Best* best = &job.best
    cdef int j
    if best.rank <= UNDEFINED:
        return FAILED
    if s.n_free and s.is_likelihood:
        if best.outcome != CONVERGED and tally.exact == 0 and best.value > -1e-5 * min(tally.units, 1.0):
            best.heading |= CERTAIN
            if best.heading != CERTAIN:
                return BOUNDARY
        # Each cause of failure would add a share of its own at every time.
        if s.problem.likelihood.causes is None or rows_of(s, job).cause == NULL:
            if has_too_few_times(s, rows_of(s, job), tally):
                return FLAT
        if has_no_exposure(rows_of(s, job), tally):
            return BOUNDARY
        if best.outcome == CONVERGED and s.linear is None and s.n_free > 1:
            if is_degenerate(rows_of(s, job), tally, best.value):
                return BOUNDARY
    for j in range(s.p if best.outcome == CONVERGED else 0):
        if not isfinite(best.natural[j]):
            return FAILED  # the maximum lies beyond the doubles
    return best.outcome


cdef void report(Search s, Job* job, const Tally* tally) noexcept nogil:
    """Write a sample's row of results, in the natural parameters, and its row of codes."""
    cdef Best* best = &job.best
    cdef Outcome outcome = verdict(s, job, tally)
    cdef double* row = &s.results[job.sample, 0]
    cdef double* stretch = s.work
    cdef int i, j, p = s.p
    for j in range(p):
        row[j] = job.fixed[j] if not s.free[j] else best.natural[j] if best.rank > UNDEFINED else NAN
        stretch[j] = link_slope(row[j], s.objective.links[j])
    for i in range(p):
        for j in range(p):
            if outcome == CONVERGED:
                row[p + i * p + j] = best.covariance[i * p + j] * (stretch[i] * stretch[j])
            else:
                row[p + i * p + j] = NAN if s.free[i] and s.free[j] else 0
    row[p + p * p] = -INFINITY if isnan(best.value) and not s.n_free else best.value
    s.codes[job.sample, 0], s.codes[job.sample, 1], s.codes[job.sample, 2] = outcome, best.iterations, best.heading


cdef bint has_too_few_times(Search s, Rows rows, const Tally* tally) noexcept nogil:
    """Whether the likelihood depends on the law at fewer times, in all parts, than there are parameters to find."""
    cdef double* times = s.work
    cdef double* parts = s.work + s.n_free
    cdef double time, part, start = s.objective.lower
    cdef Py_ssize_t i
    cdef int k, which, count = 0
    cdef (const double*)[4] columns = [rows.lower, rows.upper, rows.entry, rows.right_truncation]
    if tally.exact:
        return False
    for i in range(rows.size):
        part = 0 if s.linear is None or rows.condition == NULL else s.linear.part_of[<Py_ssize_t> rows.condition[i]]
        for which in range(4 if rows.count[i] else 0):
            time = start if columns[which] == NULL else columns[which][i]
            for k in range(count):
                if times[k] == time and parts[k] == part:
                    time = start
            if start < time < s.objective.upper:
                times[count], parts[count] = time, part
                count += 1
                if count >= s.n_free:
                    return False
    return True


cdef bint is_degenerate(Rows rows, const Tally* tally, double value) noexcept nogil:
    """Whether every unit may have failed at one time, and `value` is what a law collapsing onto that time gives."""
    cdef double latest = -INFINITY, earliest = INFINITY, before = 0, after = 0, limit = 0
    cdef Py_ssize_t i
    if tally.exact:
        return False
    for i in range(rows.size):
        if rows.count[i]:
            latest, earliest = max(latest, rows.lower[i]), min(earliest, rows.upper[i])
    if latest > earliest:
        return False
    for i in range(rows.size if latest == earliest else 0):
        before += rows.count[i] if rows.upper[i] == earliest else 0
        after += rows.count[i] if rows.lower[i] == latest and (rows.entry == NULL or rows.entry[i] < latest) else 0
    if before and after:
        limit = before * log(before / (before + after)) + after * log(after / (before + after))
    return value > limit - 1e-4 * tally.units


cdef bint has_no_exposure(Rows rows, const Tally* tally) noexcept nogil:
    """Whether units failed though none was watched for any time at all, so that no hazard is too high."""
    cdef Py_ssize_t i
    if rows.entry == NULL or not tally.exact:
        return False
    for i in range(rows.size):
        if rows.count[i] and rows.lower[i] > rows.entry[i]:
            return False
    return True


cdef inline bint rests_on_rounding(Search s, const Job* job) noexcept nogil:
    """With late entry H cancels. Where it is huge at a failure, a level point is only the last of the digits."""
    cdef const double* anchors = s.ridges.base.value + (job - s.jobs)
    return s.bends and s.ridges.base.count[job - s.jobs] and anchors[0] + anchors[MAX_LANES] > 2 * log(1e9)


cdef bint rests_on_pole(Search s, const Job* job) noexcept nogil:
    """Whether several parameters have wedged a smooth end against a failure, as its density turns infinite there."""
    cdef int turn
    if s.first_ends == BRACKETED or s.n_free < s.p or job.climb.n_nonsmooth < 2 or not job.climb.newton.exact:
        return False
    for turn in range(job.climb.n_nonsmooth):
        if job.climb.ending[turn] == EDGE:
            return True
    return False
