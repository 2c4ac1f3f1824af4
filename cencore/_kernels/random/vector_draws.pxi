# The samplers of samplers.pxi for several streams at once, and the passes that a simulation makes over their draws.

from libc.string cimport memcpy

from cencore._kernels.random.lane_draws cimport Ahead, DrawKernels, read_state, write_state
from cencore._kernels.random.streams cimport Key

include "samplers.pxi"

cdef extern from "simd_bits.h" nogil:
    ctypedef uint64_t vbits
    vbits v_to_bits(vec x)
    vec v_from_bits(vbits x)
    vec v_whole(vbits x)
    vec v_pair_at(const double* pairs, vbits bits, vec* second)

cdef double _layers[2 * _LAYERS]  # each layer's step, then the steps that are covered
cdef uint64_t _lane_numbers[MAX_LANES]
cdef unsigned char _lowest_lane[1 << MAX_LANES]


cdef void _build_lane_tables() noexcept:
    cdef int i
    for i in range(_LAYERS):
        _layers[2 * i], _layers[2 * i + 1] = _steps[i], _covered[i]
    for i in range(MAX_LANES):
        _lane_numbers[i] = i
    for i in range(1, 1 << MAX_LANES):
        _lowest_lane[i] = 0 if i & 1 else _lowest_lane[i >> 1] + 1


_build_lane_tables()


cdef struct States:
    vbits s0, s1, s2, s3


cdef inline vbits _load(const uint64_t* words) noexcept nogil:
    cdef vbits bits
    memcpy(&bits, words, sizeof(vbits))
    return bits


cdef inline void _store(uint64_t* words, vbits bits) noexcept nogil:
    memcpy(words, &bits, sizeof(vbits))


cdef inline States _load_states(const uint64_t* words) noexcept nogil:
    return States(_load(words), _load(words + MAX_LANES), _load(words + 2 * MAX_LANES), _load(words + 3 * MAX_LANES))


cdef inline void _store_states(uint64_t* words, States states) noexcept nogil:
    _store(words, states.s0)
    _store(words + MAX_LANES, states.s1)
    _store(words + 2 * MAX_LANES, states.s2)
    _store(words + 3 * MAX_LANES, states.s3)


cdef inline vbits _mixed(vbits x) noexcept nogil:
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline States _opened(Key key, vbits indices) noexcept nogil:
    """``open_stream`` in each lane."""
    cdef uint64_t golden = 0x9E3779B97F4A7C15ULL
    cdef vbits first = _mixed(indices * golden + key.low)
    cdef vbits second = _mixed(first + key.high)
    return States(_mixed(second + golden), _mixed(second + 2 * golden), _mixed(first + second + 3 * golden),
                  _mixed(first + second + 4 * golden))


cdef inline vbits _output(States states) noexcept nogil:
    cdef vbits total = states.s0 + states.s3
    return ((total << 23) | (total >> 41)) + states.s0


cdef inline vbits _choose(mask m, vbits a, vbits b) noexcept nogil:
    return v_to_bits(v_select(m, v_from_bits(a), v_from_bits(b)))


cdef inline States _advanced(States old, mask active) noexcept nogil:
    """The step of ``next_raw``, in the active lanes."""
    cdef vbits s2 = old.s2 ^ old.s0, s3 = old.s3 ^ old.s1
    return States(_choose(active, old.s0 ^ s3, old.s0), _choose(active, old.s1 ^ s2, old.s1),
                  _choose(active, s2 ^ (old.s1 << 17), old.s2), _choose(active, (s3 << 45) | (s3 >> 19), old.s3))


cdef void open_lanes(Ahead* ahead, Key key) noexcept nogil:
    _store_states(ahead.states, _opened(key, _load(ahead.indices)))


cdef void draw_ahead(Ahead* ahead, const double* weights) noexcept nogil:
    """Exactly the draws of ``draw_exponentials`` in each lane, leaving each stream where that would."""
    cdef States states = _load_states(ahead.states)
    cdef uint64_t before[4 * MAX_LANES]
    cdef Stream alone
    cdef vbits bits
    cdef vec counts = (<vec*> ahead.counts)[0], total = (<vec*> ahead.sums)[0]
    cdef vec steps, covered
    cdef vec* draws = <vec*> ahead.draws
    cdef mask active
    cdef unsigned slow
    cdef int j, lane, most = 0
    for lane in range(LANES):
        most = max(most, <int> ahead.counts[lane])
    for j in range(most):
        bits, active = _output(states), v_above(counts, 0)
        counts = counts - 1.0
        steps = v_whole((bits >> 11) | 1)
        draws[j] = steps * v_pair_at(_layers, bits, &covered)
        slow = v_lane_bits(v_and(active, v_not(v_less(steps, covered))))
        if not slow:
            states = _advanced(states, active)
            continue
        # A lane at the edge of its layer makes this draw again, alone.
        _store_states(before, states)
        _store_states(ahead.states, _advanced(states, active))
        while slow:
            lane = _lowest_lane[slow]
            slow &= slow - 1
            read_state(before, lane, &alone)
            draw_exponentials(&alone, ahead.draws + j * LANES + lane, 1)
            write_state(ahead.states, lane, &alone)
        states = _load_states(ahead.states)
    _store_states(ahead.states, states)
    for j in range(most):
        total = total + draws[j] * v_splat(weights[j] if weights else 1)
        (<vec*> ahead.sums)[j + 1] = total


cdef void _minus_log_rest(vec* values, Py_ssize_t size) noexcept nogil:
    """-log(1 - x) for chances x, kept positive and finite."""
    cdef vec logs[BLOCK]
    cdef vec lost
    cdef Py_ssize_t i, rows
    while size > 0:
        rows = min(size, <Py_ssize_t> BLOCK)
        for i in range(rows):
            values[i] = v_at_least(v_at_most(values[i], 0.9999999999999999), 5e-324)
            logs[i] = v_splat(1) - values[i]
        v_log_rows(logs, logs, rows)
        for i in range(rows):
            # What rounding took from 1 - x, over 1 - x to first order. From a half up it takes nothing.
            lost = (v_splat(1) - (v_splat(1) - values[i])) - values[i]
            values[i] = -logs[i] - v_fma(lost, values[i], lost)
        values += rows
        size -= rows


cdef void to_hazards(double* values, Py_ssize_t size) noexcept nogil:
    """From chances of failure to cumulative hazards, which are kept positive and finite."""
    cdef vec rest = v_splat(0.5)
    cdef Py_ssize_t whole = size - size % LANES
    _minus_log_rest(<vec*> values, size // LANES)
    if whole < size:
        memcpy(&rest, values + whole, (size - whole) * sizeof(double))
        _minus_log_rest(&rest, 1)
        memcpy(values + whole, &rest, (size - whole) * sizeof(double))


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
    return v_all(good)


cdef DrawKernels draw_table = DrawKernels(LANES, open_lanes, draw_ahead, to_hazards, rises)
draw_kernels = PyCapsule_New(&draw_table, b"cencore.DrawKernels", NULL)
