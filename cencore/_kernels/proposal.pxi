# A triangular map from a round cloud of points z to the shape of a posterior, learnt from a chain's warm-up.
#
# Coordinate k is a curve in z[:k], plus z[k] times a spread that also depends on z[:k]. So the map bends with a ridge
# and widens with a funnel, while its inverse and its Jacobian stay explicit.

cdef enum:
    CURVED = 3  # leading coordinates whose squares and products bend the later ones
    MAX_TERMS = 15  # a constant, seven coordinates, six products and one cube

cdef double REACH = 2.2  # curves go straight on beyond this z, where there were few draws to shape them


cdef struct Transport:
    int size
    double curve[MAX_PARAMS][MAX_TERMS]
    double widening[MAX_PARAMS][MAX_PARAMS]
    double spread[MAX_PARAMS]


cdef inline double clipped(double z) noexcept nogil:
    return min(max(z, -REACH), REACH)


cdef inline int add_terms(double* terms, int count, const double* z, int k) noexcept nogil:
    """Append the terms that z[k] brings, the linear one first, and return how many there now are."""
    cdef double near = clipped(z[k]), other
    cdef int j
    terms[count] = z[k]
    count += 1
    if k < CURVED:
        for j in range(k + 1):
            other = clipped(z[j])
            terms[count] = z[k] * other + near * (z[j] - other) - (j == k)
            count += 1
    if k == 0:
        terms[count] = near * near * (z[0] - near * (2.0 / 3)) - z[0]
        count += 1
    return count


cdef inline double stretch(const double* widening, const double* z, int k) noexcept nogil:
    """A cheap stand-in for the exponential of a linear form."""
    cdef double root = 1
    cdef int j
    for j in range(k):
        root += 0.5 * widening[j] * clipped(z[j])
    root = max(root, 0.45)
    return root * root


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(count):
        total += a[j] * b[j]
    return total


cdef inline double carry(const Transport* transport, double* z, double* x, bint forward, int size) noexcept nogil:
    """Set x from z, or z from x. Returns the Jacobian, up to a constant factor."""
    cdef double[MAX_TERMS] terms
    cdef double jacobian = 1, center, factor
    cdef int k, count = 1
    terms[0] = 1
    for k in range(size):
        if k:
            count = add_terms(terms, count, z, k - 1)
        center, factor = dot(transport.curve[k], terms, count), stretch(transport.widening[k], z, k)
        jacobian *= factor
        if forward:
            x[k] = center + transport.spread[k] * factor * z[k]
        else:
            z[k] = (x[k] - center) / (transport.spread[k] * factor)
    return jacobian


cdef void make_linear(Transport* transport, int size, const double* center, const double* factor) noexcept nogil:
    """The map `center + factor z`, for a lower triangle with rows MAX_PARAMS apart."""
    cdef double[MAX_TERMS] terms
    cdef double[MAX_PARAMS] z
    cdef int j, k, count = 1
    memset(transport, 0, sizeof(Transport))
    memset(z, 0, sizeof(z))
    transport.size = size
    for j in range(size):
        transport.curve[j][0], transport.spread[j] = center[j], factor[j * MAX_PARAMS + j]
        for k in range(j + 1, size):
            transport.curve[k][count] = factor[k * MAX_PARAMS + j]
        if j + 1 < size:
            count = add_terms(terms, count, z, j)


cdef bint learn(Transport* transport, double* points, double* terms, int n, double independent) noexcept nogil:
    """Fit the map to n points, by one regression for each coordinate. False, and no change, if they are degenerate.

    `points` is [point][coordinate] and becomes z; `terms` is room for [term][point]. The points are worth
    `independent` draws, and the fewer those are, the straighter the map is kept.
    """
    cdef Transport fitted
    cdef double[MAX_TERMS * MAX_TERMS] products, system
    cdef double[MAX_TERMS] moments, row, penalty
    cdef double total, mean, typical
    cdef double* z
    cdef int i, j, k, a, b, size = transport.size, count = 1, known = 0
    memset(&fitted, 0, sizeof(Transport))
    fitted.size = size
    for i in range(n):
        terms[i] = 1
    for k in range(size):
        for i in range(n if k else 0):
            count = add_terms(row, known, points + i * size, k - 1)
            for a in range(known, count):
                terms[a * n + i] = row[a]
        for a in range(known, count):
            penalty[a] = 0 if a == known else 10 * n / independent
            for b in range(a + 1):
                products[a * MAX_TERMS + b] = long_dot(terms + a * n, terms + b * n, n)
        known, mean = count, 0
        for i in range(n):
            mean += points[i * size + k] - points[k]
        mean = points[k] + mean / n
        z = terms + MAX_TERMS * n
        for i in range(n):
            z[i] = points[i * size + k] - mean
        for a in range(count):
            moments[a] = long_dot(terms + a * n, z, n)
            for b in range(a + 1):
                system[a * count + b] = products[a * MAX_TERMS + b] + (a == b) * penalty[a]
        if not factorize(system, count):
            return False
        solve(system, moments, fitted.curve[k], count)
        for a in range(count):
            for i in range(n):
                z[i] -= fitted.curve[k][a] * terms[a * n + i]
        fitted.curve[k][0] += mean
        typical = 0
        for i in range(n):
            typical += fabs(z[i])
        for j in range(k):
            total = 0
            for i in range(n):
                total += (fabs(z[i]) - typical / n) * clipped(points[i * size + j])
            fitted.widening[k][j] = total / typical * independent / (independent + 30)
        for i in range(n if k else 0):
            z[i] /= stretch(fitted.widening[k], points + i * size, k)
        fitted.spread[k] = sqrt(long_dot(z, z, n) / n)
        if not 1e-15 * fabs(mean) < fitted.spread[k] < INFINITY:
            return False
        total = 1 / fitted.spread[k]
        for i in range(n):
            points[i * size + k] = z[i] * total
    transport[0] = fitted
    return True
