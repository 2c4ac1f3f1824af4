# Small helpers for arrays that are [entry][lane], and for sets of lanes.

cdef extern from "simd_bits.h" nogil:
    unsigned v_lane_bits(mask m)
    mask v_mask_of(unsigned bits)


cdef inline vec smaller(vec a, vec b) noexcept nogil:
    """`b` where either is NaN."""
    return v_select(v_less(a, b), a, b)


cdef inline vec larger(vec a, vec b) noexcept nogil:
    """`a` where either is NaN."""
    return v_select(v_less(a, b), b, a)


cdef inline vec* entry(const double* array, int index) noexcept nogil:
    return <vec*> (array + index * MAX_LANES)


cdef inline void keep_where(mask chosen, double* array, int index, vec x) noexcept nogil:
    entry(array, index)[0] = v_select(chosen, x, entry(array, index)[0])
