# Say which lanes vector_ridge.pxi is to bend, pull or walk, and take back the points that it has moved.
#
# A walk or a long run often heads for a law that ends abruptly at the sample's first or last time. Its ridge is a
# knife's edge that only those two times can see, so they are then the landmarks.

cdef int MOST_ROUNDS = 8, FEW_ROUNDS = 3  # of a retraction: only a hard run's bends get them all
cdef int WALK_ROUNDS = 24
cdef int LONG_RUN = 20  # steps
cdef double NEAR_ENOUGH = 0.3  # for a start, in log H: the landmarks of a small sample are no better known
cdef double BENT_ENOUGH = 0.01  # of the step's gain. A miss costs about its square, for each unit of weight


cdef inline bint is_bending(Search s, const Job* job) noexcept nogil:
    """Bending costs as much as an evaluation, so it waits until a plain step will not do."""
    return s.bends and job.is_hard and job.climb.n_nonsmooth == 0 and job.border.held < 0


cdef void open_ridges(Search s) noexcept nogil:
    cdef Ridges* ridges = s.ridges
    cdef int j
    memset(ridges, 0, sizeof(Ridges))
    ridges.slopes, ridges.bends = s.anchors, s.log_cumhazard
    ridges.free, ridges.ends = s.free_in_family, s.problem.moving_ends
    ridges.rates, ridges.n_anchors = s.problem.any_rate, 1 + (s.n_free > 2)
    for j in range(2 * MAX_LANES):
        ridges.times[j] = 0.5


cdef inline void forget_ridge(Search s, const Job* job) noexcept nogil:
    if s.bends:
        s.ridges.base.count[job - s.jobs] = 0


cdef inline void set_landmarks(Ridges* ridges, int lane, double early, double late) noexcept nogil:
    if ridges.times[lane] != early or ridges.times[MAX_LANES + lane] != late:
        ridges.times[lane], ridges.times[MAX_LANES + lane], ridges.has_new_times = early, late, True
        ridges.base.count[lane] = 0


cdef void aim_start(Search s, const Job* job, int lane) noexcept nogil:
    cdef Ridges* ridges = s.ridges
    cdef double early, late
    cdef int j
    ridges.slack[lane] = NEAR_ENOUGH ** 2
    if job.stage == WALK:
        ridges.walking |= 1 << lane
        ridges.rounds[lane], ridges.reach[lane] = WALK_ROUNDS, job.reach
        for j in range(s.p):
            ridges.heading[j * MAX_LANES + lane] = (j == job.leader) * (1 if job.start % 2 else -1)
        set_landmarks(ridges, lane, job.marks.first, job.marks.last)
    else:
        early, late = log(-log1p(-job.marks.early_share)), log(-log1p(-job.marks.late_share))
        ridges.pulled |= 1 << lane
        ridges.rounds[lane] = MOST_ROUNDS
        ridges.target[lane], ridges.target[MAX_LANES + lane] = late + early, late - early
        set_landmarks(ridges, lane, job.marks.early, job.marks.late)


cdef inline void prepare_bend(Search s, const Job* job, int lane) noexcept nogil:
    cdef Ridges* ridges = s.ridges
    cdef const Newton* newton = &job.climb.newton
    cdef int i
    if newton.iterations >= LONG_RUN:
        set_landmarks(ridges, lane, job.marks.first, job.marks.last)
    else:
        set_landmarks(ridges, lane, job.marks.early, job.marks.late)
    for i in range(job.climb.n_smooth):
        ridges.unit[job.climb.smooth[i] * MAX_LANES + lane] = newton.unit[i] * (i != newton.pinned)
    if ridges.base.count[lane]:
        ridges.bent |= 1 << lane
        ridges.slack[lane] = BENT_ENOUGH * newton.predicted / newton.weight
        ridges.rounds[lane] = FEW_ROUNDS if newton.iterations < LONG_RUN and s.n_free <= FEW_PARAMETERS else MOST_ROUNDS


cdef void move_onto_ridges(Search s, Sums sums) noexcept nogil:
    cdef Ridges* ridges = s.ridges
    cdef const double* free = sums.point + s.p * MAX_LANES
    cdef Job* job
    cdef int i, j, lane
    ridges.point, ridges.bent, ridges.pulled, ridges.walking = sums.point, 0, 0, 0
    for lane in range(sums.width):
        job = &s.jobs[lane]
        if job.stage and job.is_moved_first:
            aim_start(s, job, lane)
        elif job.stage and is_bending(s, job):
            prepare_bend(s, job, lane)
    if not ridges.bent | ridges.pulled | ridges.walking:
        return
    abreast.retract(ridges)
    for lane in range(sums.width):
        job = &s.jobs[lane]
        for i in range(job.climb.n_smooth if (ridges.bent | ridges.pulled | ridges.walking) >> lane & 1 else 0):
            j = job.climb.smooth[i]
            job.climb.x[j] = job.climb.newton.trial[i] = free[j * MAX_LANES + lane]
        if ridges.pulled >> lane & 1:
            begin_climb(s, job, &sums.tally[lane])
        elif ridges.walking >> lane & 1:  # its run counts as having come from where the walk began
            job.is_moved_first = False
            prepare_bend(s, job, lane)
