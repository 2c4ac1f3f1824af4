# Starts that lie out along a ridge. A weak maximum's rivals are there: other maxima, and limits beyond a valley.
#
# Each way gets a near start, and later a far one. With few parameters the ridge is one curve, and there are two ways.
# With more, each parameter leads one way down and one up. `job.start` counts the walks, and is odd for those up.

cdef double NEAR_WALK = 1, FAR_WALK = 6  # units
cdef double FAR_OFF = 10  # for each unit in the sample. A walk that ends so far below the best has lost the ridge


cdef inline bint may_lead(Search s, int j) noexcept nogil:
    """Whether a parameter is a free shape or scale, which a ridge moves as far in any unit of time."""
    return s.free[j] and not (is_real(s.units[j]) or s.problem.any_rate >> j & 1)


cdef bint can_walk(Search s) noexcept nogil:
    """Parts, borders, ends of the support and ends of a range hide rivals elsewhere, which spare starts find."""
    cdef bint has_leader = False
    cdef int j
    if not s.bends or not s.problem.is_one_piece or s.problem.moving_ends or s.problem.validity is not None:
        return False
    for j in range(s.p):
        if s.free[j] and (s.units[j].high < INFINITY or (is_real(s.units[j]) and s.p > FEW_PARAMETERS)):
            return False
        has_leader |= may_lead(s, j)
    return has_leader


cdef int weakest_parameter(Search s, const Job* job) noexcept nogil:
    """Of those that may lead, the one that the best result fixes least or has taken farthest."""
    cdef double weakness, most = -1
    cdef int j, weakest = -1
    for j in range(s.p):
        if job.best.outcome == CONVERGED:
            weakness = job.best.covariance[j * (s.p + 1)]
        else:
            weakness = fabs(job.best.x[j] - job.starts[j])
        if may_lead(s, j) and (weakest < 0 or weakness > most):
            most, weakest = weakness, j
    return weakest


cdef bint choose_walk(Search s, Job* job) noexcept nogil:
    """Set the leader and the reach of walk `job.start`, or of the next that there is. False if there is none."""
    cdef int ways = 2 if s.n_free <= FEW_PARAMETERS else 2 * s.p
    if ways > 2:
        while job.start < 2 * ways and not s.free[job.start % ways // 2]:
            job.start += 1
        job.leader = job.start % ways // 2
    elif job.start == 0:
        job.leader = weakest_parameter(s, job)
    job.reach = NEAR_WALK if job.start < ways else FAR_WALK
    return job.start < 2 * ways


cdef inline bint walks_from_best(const Job* job) noexcept nogil:
    """Else from the first start, when that lies farther the same way or the best is no maximum."""
    cdef bint is_ahead = (job.best.x[job.leader] > job.starts[job.leader]) == job.start % 2
    return job.best.outcome == CONVERGED and (is_ahead or job.reach == NEAR_WALK)


cdef inline bint has_lost_the_ridge(const Job* job) noexcept nogil:
    return job.stage == WALK and job.climb.newton.value < job.best.value - FAR_OFF * job.climb.newton.units
