# The samplers of samplers.pxi for several streams at once, and the passes that a simulation makes over their draws.

from libc.string cimport memcpy

from cencore._kernels.lane_draws cimport Ahead, DrawKernels

include "samplers.pxi"

cdef extern from "simd_bits.h" nogil:
    ctypedef uint64_t vbits
    vbits v_to_bits(vec x)
    vec v_from_bits(vbits x)
    vec v_whole(vbits x)
    unsigned v_lane_bits(mask m)
    vec v_pair_at(const double* pairs, vbits bits, vec* second)

ctypedef void (*Mapping)(vec* values, Py_ssize_t size) noexcept nogil

cdef double _layers[2 * _LAYERS]  # each layer's step, then the steps that are covered
cdef unsigned char _lowest_lane[1 << MAX_LANES]


cdef void _build_lane_tables() noexcept:
    cdef int i
    for i in range(_LAYERS):
        _layers[2 * i], _layers[2 * i + 1] = _steps[i], _covered[i]
    for i in range(1, 1 << MAX_LANES):
        _lowest_lane[i] = 0 if i & 1 else _lowest_lane[i >> 1] + 1


_build_lane_tables()


cdef union States:
    vbits vectors[4]
    uint64_t words[4 * LANES]


cdef inline void _read_state(const States* states, int lane, Stream* stream) noexcept nogil:
    stream.s0, stream.s1 = states.words[lane], states.words[LANES + lane]
    stream.s2, stream.s3 = states.words[2 * LANES + lane], states.words[3 * LANES + lane]


cdef inline void _write_state(States* states, int lane, const Stream* stream) noexcept nogil:
    states.words[lane], states.words[LANES + lane] = stream.s0, stream.s1
    states.words[2 * LANES + lane], states.words[3 * LANES + lane] = stream.s2, stream.s3


cdef inline vbits _choose(mask m, vbits a, vbits b) noexcept nogil:
    return v_to_bits(v_select(m, v_from_bits(a), v_from_bits(b)))


cdef void draw_ahead(Ahead* ahead, const double* weights) noexcept nogil:
    """Exactly the draws of ``draw_exponentials`` in each lane, leaving each stream where that would."""
    cdef States states
    cdef Stream alone
    cdef vbits s0, s1, s2, s3, t2, t3, bits
    cdef vec counts = (<vec*> ahead.counts)[0], limit = (<vec*> ahead.below)[0], total = (<vec*> ahead.sums)[0]
    cdef vec steps, covered, below = v_splat(0)
    cdef vec* draws = <vec*> ahead.draws
    cdef mask active, quick
    cdef unsigned slow
    cdef int j, lane, most = 0
    for lane in range(LANES):
        _write_state(&states, lane, &ahead.streams[lane])
        most = max(most, <int> ahead.counts[lane])
    s0, s1, s2, s3 = states.vectors[0], states.vectors[1], states.vectors[2], states.vectors[3]
    for j in range(most):
        bits = s0 + s3
        bits = ((bits << 23) | (bits >> 41)) + s0
        steps = v_whole((bits >> 11) | 1)
        draws[j] = steps * v_pair_at(_layers, bits, &covered)
        active = v_above(counts, j)
        quick = v_and(active, v_less(steps, covered))
        t2, t3 = s2 ^ s0, s3 ^ s1
        s0, s3 = _choose(quick, s0 ^ t3, s0), _choose(quick, (t3 << 45) | (t3 >> 19), s3)
        s2 = _choose(quick, t2 ^ (s1 << 17), s2)
        s1 = _choose(quick, s1 ^ t2, s1)
        slow = v_lane_bits(active) ^ v_lane_bits(quick)
        if slow:
            # A lane at the edge of its layer has not moved on, and makes this draw alone.
            states.vectors[0], states.vectors[1], states.vectors[2], states.vectors[3] = s0, s1, s2, s3
            while slow:
                lane = _lowest_lane[slow]
                slow &= slow - 1
                _read_state(&states, lane, &alone)
                draw_exponentials(&alone, ahead.draws + j * LANES + lane, 1)
                _write_state(&states, lane, &alone)
            s0, s1, s2, s3 = states.vectors[0], states.vectors[1], states.vectors[2], states.vectors[3]
    states.vectors[0], states.vectors[1], states.vectors[2], states.vectors[3] = s0, s1, s2, s3
    for lane in range(LANES):
        _read_state(&states, lane, &ahead.streams[lane])
    for j in range(most):
        total = total + draws[j] * v_splat(weights[j] if weights else 1)
        (<vec*> ahead.sums)[j + 1] = total
        below = below + v_keep(v_less(total, limit), v_splat(1))
    (<vec*> ahead.below)[0] = below


cdef void search_binomials(double* values, const double* trials, const double* chances, int size) noexcept nogil:
    """Turn uniforms into counts as ``_search_binomial`` does, but stop at ``trials``. ``size`` fills whole vectors."""
    cdef vec uniform, n, chance, odds, scaled, mass, found
    cdef mask active
    cdef int i, k
    for i in range(size // LANES):
        uniform, n, chance = (<vec*> values)[i], (<const vec*> trials)[i], (<const vec*> chances)[i]
        odds = chance / (v_splat(1) - chance)
        scaled, mass = odds * (n + 1.0), v_exp(n * v_log1p(-chance))
        uniform, found, k = uniform - mass, v_splat(0), 0
        active = v_and(v_above(uniform, 0), v_above(n, 0))
        while v_any(active):
            k += 1
            found = found + v_keep(active, v_splat(1))
            mass = v_keep(active, mass * (scaled * v_splat(_reciprocals[k]) - odds))
            uniform = uniform - mass
            active = v_and(v_above(uniform, 0), v_above(n, k))
        (<vec*> values)[i] = found


cdef inline void _map(Mapping mapping, double* values, Py_ssize_t size) noexcept nogil:
    cdef vec rest = v_splat(0.5)
    cdef Py_ssize_t whole = size - size % LANES
    mapping(<vec*> values, size // LANES)
    if whole < size:
        memcpy(&rest, values + whole, (size - whole) * sizeof(double))
        mapping(&rest, 1)
        memcpy(values + whole, &rest, (size - whole) * sizeof(double))


cdef void _hazards(vec* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        values[i] = -v_log1p(-v_at_least(v_at_most(values[i], 0.9999999999999999), 5e-324))


cdef void _chances(vec* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        values[i] = -v_expm1(-values[i])


cdef void to_hazards(double* values, Py_ssize_t size) noexcept nogil:
    """From chances of failure to cumulative hazards, which are kept positive and finite."""
    _map(_hazards, values, size)


cdef void to_chances(double* values, Py_ssize_t size) noexcept nogil:
    """From cumulative hazards to chances of failure."""
    _map(_chances, values, size)


cdef bint rises(const double* values, Py_ssize_t size) noexcept nogil:
    """Whether each value is above the one before."""
    cdef Py_ssize_t i = 0, last = size - 1 - LANES
    cdef bint rising = True
    if last < 0:
        for i in range(1, size):
            rising &= values[i - 1] < values[i]
        return rising
    cdef mask good = v_less((<const vec*> (values + last))[0], (<const vec*> (values + last + 1))[0])
    while i < last:
        good = v_and(good, v_less((<const vec*> (values + i))[0], (<const vec*> (values + i + 1))[0]))
        i += LANES
    return not v_any(v_not(good))


cdef DrawKernels draw_table = DrawKernels(LANES, draw_ahead, search_binomials, to_hazards, to_chances, rises)
draw_kernels = PyCapsule_New(&draw_table, b"cencore.DrawKernels", NULL)
