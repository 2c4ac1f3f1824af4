/* Vectors of 64-bit integers, for drawing from several random streams side by side, and moves between lanes. */
#ifndef CENCORE_SIMD_BITS_H
#define CENCORE_SIMD_BITS_H

#include "simd.h"

/* Whole numbers below 2^53, exactly. */
V_INLINE vec v_whole(vbits x) {
#if LANES == 8
    return _mm512_cvtepi64_pd((__m512i)x);
#else
    /* Each half goes into the low bits of a power of two: 2^84 for the high half, 2^52 for the low. */
    vec high = v_from_bits((x >> 32) | 0x4530000000000000ULL) - 19342813118337666422669312.0;
    return high + v_from_bits((x & 0xffffffffULL) | 0x4330000000000000ULL);
#endif
}

/* A bit for each lane that is set. */
V_INLINE unsigned v_lane_bits(mask m) {
#if LANES == 8 || LANES == 1
    return m;
#elif LANES == 4
    return _mm256_movemask_pd((__m256d)m);
#else
    return (m[0] & 1) | (m[1] & 2);
#endif
}

/* The lanes whose bits are set. */
V_INLINE mask v_mask_of(unsigned bits) {
#if LANES == 8
    return (mask)bits;
#elif LANES == 4
    return (mask)(((vbits){1, 2, 4, 8} & bits) != 0);
#elif LANES == 2
    return -(vbits){bits & 1, bits >> 1 & 1};
#else
    return bits & 1;
#endif
}

/* Ask for the memory some way past `from`, which need not exist. The processor's own guess stops at each page. */
V_INLINE void v_read_ahead(const double *from) {
#if LANES > 1
    __builtin_prefetch((const void *)((uintptr_t)from + 2048));
#else
    (void)from;
#endif
}

/* Write the chosen lanes one after another, and return how many. Up to a whole vector at `to` is overwritten. */
V_INLINE int v_append(double *to, mask m, vec x) {
    unsigned bits = v_lane_bits(m);
#if LANES == 8
    *(vec *)to = _mm512_maskz_compress_pd(m, x);
    return __builtin_popcount(bits);
#elif LANES == 4
    /* For each mask, a byte for each half of a lane: the half that goes there. */
    static const uint64_t orders[16] = {
        0, 0x0100, 0x0302, 0x03020100, 0x0504, 0x05040100, 0x05040302, 0x050403020100, 0x0706, 0x07060100,
        0x07060302, 0x070603020100, 0x07060504, 0x070605040100, 0x070605040302, 0x0706050403020100};
    __m256i order = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128((long long)orders[bits]));
    *(vec *)to = (vec)_mm256_permutevar8x32_ps((__m256)x, order);
    return __builtin_popcount(bits);
#elif LANES == 2
    to[0] = x[0];
    to[bits & 1] = x[1];
    return (bits & 1) + (bits >> 1);
#else
    *to = x;
    return bits;
#endif
}

/* The pair of doubles that each lane's lowest byte selects. Plain loads, since many processors gather slowly. */
V_INLINE vec v_pair_at(const double *pairs, vbits bits, vec *second) {
#if LANES == 1
    *second = pairs[2 * (bits & 255) + 1];
    return pairs[2 * (bits & 255)];
#else
    /* Reading an index back from memory is cheaper than extracting it from a register. */
#if LANES == 8 /* narrowed, because a load from the top of a 64-byte store stalls */
    typedef uint16_t narrow __attribute__((vector_size(16)));
    volatile narrow places = (narrow)_mm512_cvtepi64_epi16((__m512i)((bits & 255) << 1));
#else
    volatile vbits places = (bits & 255) << 1;
#endif
#if LANES == 2
    const double *a = pairs + places[0], *b = pairs + places[1];
    *second = (vec){a[1], b[1]};
    return (vec){a[0], b[0]};
#else
#define V_TWO(i, j) \
    _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(pairs + places[i])), _mm_loadu_pd(pairs + places[j]), 1)
#if LANES == 4
    vec even = V_TWO(0, 2), odd = V_TWO(1, 3);
    *second = _mm256_unpackhi_pd(even, odd);
    return _mm256_unpacklo_pd(even, odd);
#else
    vec even = _mm512_insertf64x4(_mm512_castpd256_pd512(V_TWO(0, 2)), V_TWO(4, 6), 1);
    vec odd = _mm512_insertf64x4(_mm512_castpd256_pd512(V_TWO(1, 3)), V_TWO(5, 7), 1);
    *second = _mm512_unpackhi_pd(even, odd);
    return _mm512_unpacklo_pd(even, odd);
#endif
#undef V_TWO
#endif
#endif
}

#endif
