/* What the processor offers, vectors of doubles, and the elementary functions on them.
 *
 * All compiler- and processor-specific code is in the first half of this file. `vec` holds LANES doubles and takes
 * + - * / directly. No operation mixes lanes, so a lane's result never depends on its neighbours.
 * Define CENCORE_PORTABLE to get the plain C version, which any other compiler gets too.
 */
#ifndef CENCORE_SIMD_H
#define CENCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* 0 for the baseline alone, 1 with AVX2 and FMA, 2 with AVX-512 too. The system's support is part of the answer. */
static inline int cencore_simd_level(void) {
#if defined(__GNUC__) && defined(__x86_64__) && !defined(CENCORE_PORTABLE)
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
    return 0;
#endif
}

#if defined(__clang__)
#define CENCORE_COMPILER "clang " __clang_version__
#elif defined(__GNUC__)
#define CENCORE_COMPILER "gcc " __VERSION__
#else
#define CENCORE_COMPILER "other"
#endif

#if defined(__GNUC__) && !defined(CENCORE_PORTABLE)

#define V_INLINE static inline __attribute__((always_inline))
#define V_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define V_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#if defined(__AVX512DQ__)
#define LANES 8
#elif defined(__AVX2__) && defined(__FMA__)
#define LANES 4
#else
#define LANES 2
#endif
#if defined(__SSE2__)
#include <immintrin.h>
#endif
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t vbits __attribute__((vector_size(8 * LANES)));
V_INLINE vbits v_to_bits(vec x) { return (vbits)x; }
V_INLINE vec v_from_bits(vbits x) { return (vec)x; }
V_INLINE vec v_splat(double x) { return x - (vec){0}; }

#if LANES == 8
typedef __mmask8 mask;
V_INLINE mask v_less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
V_INLINE mask v_differs(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ); }
V_INLINE vec v_select(mask m, vec a, vec b) { return _mm512_mask_blend_pd(m, b, a); }
V_INLINE int v_any(mask m) { return m != 0; }
V_INLINE vec v_fma(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
V_INLINE vec v_sqrt(vec x) { return _mm512_sqrt_pd(x); }
V_INLINE vec v_at_most(vec x, double limit) { return _mm512_min_pd(v_splat(limit), x); }
V_INLINE vec v_at_least(vec x, double limit) { return _mm512_max_pd(v_splat(limit), x); }
#elif LANES == 4
typedef vbits mask;
V_INLINE mask v_less(vec a, vec b) { return (mask)(a < b); }
V_INLINE mask v_differs(vec a, vec b) { return (mask)(a != b); }
V_INLINE vec v_select(mask m, vec a, vec b) { return _mm256_blendv_pd(b, a, (__m256d)m); }
V_INLINE int v_any(mask m) { return _mm256_movemask_pd((__m256d)m); }
V_INLINE vec v_fma(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
V_INLINE vec v_sqrt(vec x) { return _mm256_sqrt_pd(x); }
V_INLINE vec v_at_most(vec x, double limit) { return _mm256_min_pd(v_splat(limit), x); }
V_INLINE vec v_at_least(vec x, double limit) { return _mm256_max_pd(v_splat(limit), x); }
#else
typedef vbits mask;
#if defined(__SSE2__) /* GCC turns the plain comparisons into scalar code here */
V_INLINE mask v_less(vec a, vec b) { return (mask)_mm_cmplt_pd(a, b); }
V_INLINE mask v_differs(vec a, vec b) { return (mask)_mm_cmpneq_pd(a, b); }
#else
V_INLINE mask v_less(vec a, vec b) { return (mask)(a < b); }
V_INLINE mask v_differs(vec a, vec b) { return (mask)(a != b); }
#endif
V_INLINE vec v_select(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
V_INLINE int v_any(mask m) { return (m[0] | m[1]) != 0; }
V_INLINE vec v_fma(vec a, vec b, vec c) { return a * b + c; }
V_INLINE vec v_sqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
#endif
V_INLINE mask v_not(mask m) { return (mask)~m; }

#else /* plain C */

#define V_INLINE static inline
#define V_LIKELY(condition) (condition)
#define V_UNLIKELY(condition) (condition)
#define LANES 1
typedef double vec;
typedef uint64_t vbits;
typedef int mask;
V_INLINE vbits v_to_bits(vec x) { vbits bits; memcpy(&bits, &x, 8); return bits; }
V_INLINE vec v_from_bits(vbits bits) { vec x; memcpy(&x, &bits, 8); return x; }
V_INLINE vec v_splat(double x) { return x; }
V_INLINE mask v_less(vec a, vec b) { return a < b; }
V_INLINE mask v_differs(vec a, vec b) { return a != b; }
V_INLINE vec v_select(mask m, vec a, vec b) { return m ? a : b; }
V_INLINE int v_any(mask m) { return m; }
V_INLINE vec v_fma(vec a, vec b, vec c) { return a * b + c; }
V_INLINE vec v_sqrt(vec x) { return sqrt(x); }
V_INLINE mask v_not(mask m) { return !m; }

#endif

V_INLINE mask v_and(mask a, mask b) { return a & b; }
V_INLINE mask v_or(mask a, mask b) { return a | b; }
V_INLINE mask v_below(vec x, double limit) { return v_less(x, v_splat(limit)); }
V_INLINE mask v_above(vec x, double limit) { return v_less(v_splat(limit), x); }
V_INLINE mask v_nonzero(vec x) { return v_differs(x, v_splat(0)); }
V_INLINE int v_all(mask m) { return !v_any(v_not(m)); }
#if LANES == 4
V_INLINE vec v_keep(mask m, vec x) { return (vec)(m & (mask)x); }
#else
V_INLINE vec v_keep(mask m, vec x) { return v_select(m, x, v_splat(0)); }
#endif
/* c + a b in the chosen lanes, where a is 0 in the others. */
#if LANES == 8
V_INLINE vec v_fma_where(mask m, vec a, vec b, vec c) { return _mm512_mask3_fmadd_pd(a, b, c, m); }
#else
V_INLINE vec v_fma_where(mask m, vec a, vec b, vec c) { return v_fma(a, v_keep(m, b), c); }
#endif
V_INLINE vec v_abs(vec x) { return v_from_bits(v_to_bits(x) & 0x7fffffffffffffffULL); }
#if LANES < 4 /* like the instructions above, these let NaN through */
V_INLINE vec v_at_most(vec x, double limit) { return v_select(v_above(x, limit), v_splat(limit), x); }
V_INLINE vec v_at_least(vec x, double limit) { return v_select(v_below(x, limit), v_splat(limit), x); }
#endif

#define V_ROUNDER 6755399441055744.0     /* 1.5 * 2^52: adding it rounds to a whole number, left in the low bits */
#define V_LOG2_E 1.4426950408889634
#define V_LN2_HIGH 0.6931471803691238    /* 32 bits of log 2, so that a whole multiple of it is exact */
#define V_LN2_LOW 1.9082149292705877e-10

/* x * 2^k for a whole k, gradually underflowing. */
V_INLINE vec v_scale(vec x, vec k) {
#if LANES == 8
    return _mm512_scalef_pd(x, k);
#else
    if (V_LIKELY(v_all(v_below(v_abs(k), 1000)))) return x * v_from_bits(v_to_bits(k + (V_ROUNDER + 1023)) << 52);
    vec half = k * 0.5 + (V_ROUNDER + 1023), rest = (k - (half - (V_ROUNDER + 1023))) + (V_ROUNDER + 1023);
    return x * v_from_bits(v_to_bits(half) << 52) * v_from_bits(v_to_bits(rest) << 52);
#endif
}

/* x = mantissa * 2^exponent with the mantissa from sqrt(1/2) to sqrt(2), for finite x > 0. */
V_INLINE vec v_split(vec x, vec *exponent) {
#if LANES == 8
    vec mantissa = _mm512_getmant_pd(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero);
    mask high = v_above(mantissa, 1.4142135623730951);
    *exponent = _mm512_getexp_pd(x) + v_keep(high, v_splat(1));
    return v_select(high, mantissa * 0.5, mantissa);
#else
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL, two_to_52 = 0x4330000000000000ULL;
    mask subnormal = v_below(x, 2.2250738585072014e-308);
    vec bias = v_splat(4503599627370496.0 + 1023);
    if (V_UNLIKELY(v_any(subnormal))) {
        x = v_select(subnormal, x * 18014398509481984.0, x);
        bias = bias + v_keep(subnormal, v_splat(54));
    }
    vbits bits = v_to_bits(x) + (one - root_half);
    *exponent = v_from_bits((bits >> 52) | two_to_52) - bias;
    return v_from_bits((bits & 0x000fffffffffffffULL) + root_half);
#endif
}

/* ---- From here on the code is the same everywhere. Polynomials are Chebyshev fits, highest power first. ---- */

V_INLINE vec v_pair(vec x, double slope, double constant) { return v_fma(x, v_splat(slope), v_splat(constant)); }
V_INLINE vec v_horner(vec sum, vec x, double constant) { return v_fma(sum, x, v_splat(constant)); }

/* exp(x) = 2^k (1 + head + tail). The head is exact, which is what keeps expm1 within an ulp. */
V_INLINE vec v_exp_parts(vec x, vec *k, vec *head) {
    *k = v_pair(x, V_LOG2_E, V_ROUNDER) - V_ROUNDER;
    *head = v_fma(*k, v_splat(-V_LN2_HIGH), x);
    vec low = *k * -V_LN2_LOW, r = *head + low, square = r * r;
    /* (expm1(r) - r) / r^2 on |r| < log(2) / 2, as two short chains for the sake of latency */
    vec even = v_pair(square, 2.0914680780540263e-09, 2.7557273657975953e-07);
    vec odd = v_pair(square, 2.5105208339987698e-08, 2.7557255421023506e-06);
    even = v_horner(even, square, 2.4801587325536023e-05);
    odd = v_horner(odd, square, 0.00019841269874804214);
    even = v_horner(even, square, 0.0013888888888883752);
    odd = v_horner(odd, square, 0.00833333333332614);
    even = v_horner(even, square, 0.04166666666666667);
    odd = v_horner(odd, square, 0.1666666666666667);
    return v_fma(v_horner(v_fma(even, r, odd), r, 0.5), square, low);
}

V_INLINE vec v_exp(vec x) {
    vec k, head, tail;
#if LANES < 8 /* the same bits by adding to the exponent, where that cannot leave its range */
    if (V_LIKELY(v_all(v_below(v_abs(x), 700)))) {
        tail = v_exp_parts(x, &k, &head);
        return v_from_bits(v_to_bits((head + tail) + 1) + (v_to_bits(v_pair(x, V_LOG2_E, V_ROUNDER)) << 52));
    }
#endif
    tail = v_exp_parts(v_at_least(v_at_most(x, 710), -746), &k, &head);
    return v_scale((head + tail) + 1, k);
}

V_INLINE vec v_expm1(vec x) {
    vec k, head, tail = v_exp_parts(v_at_least(v_at_most(x, 710), -60), &k, &head);
    vec half = v_scale(v_splat(0.5), k); /* 2^k itself may overflow where the result does not */
    vec result = v_fma(half, tail, v_fma(half, head, half - 0.5));
    return v_select(v_below(v_abs(x), 1e-30), x, result + result);
}

/* x = 2^exponent (1 + f), and s = f / (f + 2). */
typedef struct { vec x, exponent, f, s; } log_parts;

V_INLINE log_parts v_log_start(vec x) {
    vec exponent, f = v_split(x, &exponent) - 1;
    log_parts parts = {x, exponent, f, f / (f + 2)};
    return parts;
}

/* log(x) + correction, for a correction below an ulp of 1. */
V_INLINE vec v_log_finish(log_parts parts, vec correction) {
    vec x = parts.x, exponent = parts.exponent, f = parts.f, s = parts.s, z = s * s, zz = z * z;
    /* log(1 + f) = 2 atanh(s) = f - f^2/2 + s (f^2/2 + z P(z)) */
    vec even = v_pair(zz, 0.14616576421644387, 0.18182889433757515);
    vec odd = v_pair(zz, 0.15331711346672997, 0.22222211130560726);
    even = v_horner(v_horner(even, zz, 0.28571428626001427), zz, 0.666666666666667);
    odd = v_horner(odd, zz, 0.3999999999989945);
    vec half_square = f * f * 0.5;
    vec small = v_fma(s, v_fma(v_fma(odd, z, even), z, half_square), v_fma(exponent, v_splat(V_LN2_LOW), correction));
    vec result = v_fma(exponent, v_splat(V_LN2_HIGH), f - (half_square - small));
    mask ordinary = v_and(v_above(x, 0), v_below(x, INFINITY));
    if (V_LIKELY(v_all(ordinary))) return result;
    return v_select(ordinary, result, v_select(v_below(x, 0), v_splat(NAN), v_select(v_nonzero(x), x, v_splat(-INFINITY))));
}

V_INLINE vec v_log_plus(vec x, vec correction) { return v_log_finish(v_log_start(x), correction); }
V_INLINE vec v_log(vec x) { return v_log_plus(x, v_splat(0)); }

/* The logs of some vectors, plus any corrections. Each division starts a turn early, so that nothing waits for it. */
V_INLINE void v_logs(vec *out, const vec *x, const vec *corrections, ptrdiff_t rows) {
    if (rows <= 0) return;
    log_parts parts = v_log_start(x[0]);
    for (ptrdiff_t i = 1; i < rows; i++) {
        log_parts next = v_log_start(x[i]);
        out[i - 1] = v_log_finish(parts, corrections ? corrections[i - 1] : v_splat(0));
        parts = next;
    }
    out[rows - 1] = v_log_finish(parts, corrections ? corrections[rows - 1] : v_splat(0));
}

V_INLINE void v_log_rows(vec *out, const vec *x, ptrdiff_t rows) { v_logs(out, x, NULL, rows); }

V_INLINE vec v_log1p(vec x) {
    vec sum = x + 1;
    return v_select(v_below(v_abs(x), 1e-30), x, v_log_plus(sum, (x - (sum - 1)) / sum));
}

/* 1 - exp(x) for x <= 0, what its log will lack, and the odds exp(x) / (1 - exp(x)), from one exponential. */
V_INLINE vec v_rest(vec x, vec *correction, vec *odds) {
    vec k, head, tail = v_exp_parts(v_at_least(v_at_most(x, 1), -746), &k, &head);
    vec power = v_scale(v_splat(1), k), value = v_scale((head + tail) + 1, k), far = 1 - value;
    mask near = v_above(x, -0.6931471805599453);
    vec rest = v_select(near, 0 - v_fma(power, tail, v_fma(power, head, power - 1)), far);
    *odds = value / rest;
    /* what rounding took from 1 - exp(x), over 1 - exp(x) to first order */
    vec lost = (1 - far) - value;
    *correction = v_keep(v_not(near), v_fma(lost, value, lost));
    return rest;
}

V_INLINE vec v_log1mexp(vec x, vec *odds) {
    vec correction, rest = v_rest(x, &correction, odds);
    return v_log_plus(rest, correction);
}

/* The same for some vectors, in loops short enough for their turns to overlap. `out` may be `x`. */
V_INLINE void v_log1mexp_rows(vec *out, vec *odds, vec *room, const vec *x, ptrdiff_t rows) {
    for (ptrdiff_t i = 0; i < rows; i++) out[i] = v_rest(x[i], room + i, odds + i);
    v_logs(out, out, room, rows);
}

/* Mills' ratio of the standard normal, survival over density, for z >= 0. */
V_INLINE vec v_mills(vec z) {
    static const double fit[] = {
        -9.99802240831137e-10, -7.077031841996921e-10, 1.1281645525149345e-08, 9.094218432480402e-09,
        -7.821049220476031e-08, -6.589393318335118e-08, 4.928894127636582e-07, 3.2054886338684376e-07,
        -3.2780889332747898e-06, -1.763372113750593e-07, 2.2710081536644506e-05, -2.4805835828998943e-05,
        -0.00013437445842160464, 0.00045704392266072, 1.9530682704042314e-05, -0.0042012903289861386,
        0.016348231274349995, -0.03802659218586716, 0.06150504584074597, -0.06617760077909461,
        0.02507217930161715, 0.07778159886873764, -0.2294875382521129, 1.1568486282918946};
    vec u = 1 - 10 / (z + 5), square = u * u, odd = v_splat(fit[0]), even = v_splat(fit[1]);
    for (int i = 2; i < 24; i += 2) {
        odd = v_horner(odd, square, fit[i]);
        even = v_horner(even, square, fit[i + 1]);
    }
    return v_fma(odd, u, even) / (z + 1);
}

#endif
