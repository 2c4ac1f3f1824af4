# Find the next step of every lane's Newton's method at once, by vector_trust.pxi. A run that moves fewer parameters
# than are free is filled up with the identity.

cdef void open_steps(Search s) noexcept nogil:
    cdef int k
    memset(s.steps, 0, sizeof(TrustSteps))
    for k in range(BY_PARAMETER):
        s.steps.unit[k] = 1


cdef void find_steps_of(Count* count, Search s, unsigned lanes) noexcept nogil:
    cdef TrustSteps* steps = s.steps
    cdef int i, j, lane, n = size_of(count, s.n_free)
    cdef Newton* run
    for lane in range(MAX_LANES):
        if lanes >> lane & 1:
            run = &s.jobs[lane].climb.newton
            steps.radius[lane], steps.least_damping[lane] = run.radius, run.least_damping
            steps.damping[lane] = run.damping
            for i in range(n):
                steps.gradient[i * MAX_LANES + lane] = run.gradient[i] if i < run.n else 0
                steps.unit[i * MAX_LANES + lane] = run.unit[i] if i < run.n else 1
                for j in range(i + 1):
                    steps.curvature[pair_index(i, j) * MAX_LANES + lane] = (
                        run.curvature[i * run.n + j] if i < run.n else i == j
                    )
    abreast.find_steps(steps, n, lanes)
    for lane in range(MAX_LANES):
        if lanes >> lane & 1:
            run = &s.jobs[lane].climb.newton
            run.size, run.damping = steps.size[lane], steps.damping[lane]
            for i in range(n):
                if i < run.n:
                    run.step[i] = steps.step[i * MAX_LANES + lane]
                    for j in range(i + 1):
                        run.factor[i * run.n + j] = steps.factor[pair_index(i, j) * MAX_LANES + lane]


cdef void find_steps(Search s, unsigned lanes) noexcept nogil:
    cdef int lane
    if s.n_free > MAX_PARAMS:
        for lane in range(MAX_LANES):
            if lanes >> lane & 1:
                newton_find_step(&s.jobs[lane].climb.newton)
    elif s.n_free == 2:
        find_steps_of(<Two*> NULL, s, lanes)
    elif s.n_free == 3:
        find_steps_of(<Three*> NULL, s, lanes)
    elif s.n_free == 4:
        find_steps_of(<Four*> NULL, s, lanes)
    elif s.n_free == 5:
        find_steps_of(<Five*> NULL, s, lanes)
    else:
        find_steps_of(<Many*> NULL, s, lanes)
