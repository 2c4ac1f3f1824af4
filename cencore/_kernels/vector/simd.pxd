# Cython sees `vec` as a double, so write v_splat(0) where a bare number would be assigned to one.
cdef extern from "simd.h" nogil:
    ctypedef double vec
    ctypedef struct mask:
        pass
    enum: LANES

    vec v_splat(double x)
    mask v_less(vec a, vec b)
    mask v_below(vec x, double limit)
    mask v_above(vec x, double limit)
    mask v_nonzero(vec x)
    mask v_and(mask a, mask b)
    mask v_or(mask a, mask b)
    mask v_not(mask m)
    bint v_any(mask m)
    bint v_all(mask m)
    vec v_select(mask m, vec a, vec b)
    vec v_keep(mask m, vec x)
    vec v_fma(vec a, vec b, vec c)
    vec v_fma_where(mask m, vec a, vec b, vec c)
    vec v_abs(vec x)
    vec v_at_most(vec x, double limit)
    vec v_at_least(vec x, double limit)
    vec v_sqrt(vec x)
    vec v_exp(vec x)
    vec v_expm1(vec x)
    vec v_log(vec x)
    vec v_log1p(vec x)
    vec v_log1mexp(vec x, vec* odds)
    vec v_mills(vec z)
