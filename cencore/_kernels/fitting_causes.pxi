# What a fit that found no maximum can say about why.

cdef int heading(const Climb* climb) noexcept nogil:
    """Two bits for each parameter, set if it has led the way down or up from the start."""
    cdef double[MAX_PARAMS] moved
    cdef double farthest = 0
    cdef int j, bits = 0
    for j in range(climb.n_params):
        moved[j] = (climb.x[j] - climb.origin[j]) / (climb.real_unit if climb.links[j] == IDENTITY else 1)
        farthest = max(farthest, min(fabs(moved[j]), 10.0))
    for j in range(climb.n_params):
        if fabs(moved[j]) > 0.4 * farthest:
            bits |= 1 << (2 * j + (moved[j] > 0))
    return bits


cdef bint has_too_few_times(Rows rows, const Tally* tally, double start, double end, int n_free) noexcept nogil:
    """Whether the likelihood depends on the law at fewer times than there are parameters to find."""
    cdef double[MAX_PARAMS] seen
    cdef double time
    cdef Py_ssize_t i
    cdef int k, which, count = 0
    if tally.exact:
        return False
    for i in range(rows.size):
        for which in range((2 + (rows.entry != NULL)) if rows.count[i] else 0):
            time = rows.lower[i] if which == 0 else rows.upper[i] if which == 1 else rows.entry[i]
            for k in range(count):
                if seen[k] == time:
                    time = start
            if start < time < end:
                seen[count] = time
                count += 1
                if count >= n_free:
                    return False
    return True
