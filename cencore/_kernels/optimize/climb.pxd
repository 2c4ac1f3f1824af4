from cencore._kernels.vector.layout cimport Tally
from cencore._kernels.vector.links cimport Link
from cencore._kernels.optimize.newton cimport Newton, Outcome


# What a nonsmooth parameter, one that places a kink or an end of the support, ended on.
cdef enum Ending:
    SMOOTH, KINK, EDGE, PLATEAU


cdef struct Probe:
    # The profile log-likelihood at one value of a nonsmooth parameter. Beyond the support its value is -inf.
    double at, value, slope, curvature
    double* x
    int known  # 0 until it has been taken


cdef struct Climb:
    # One run from one start. Evaluate at `x` and call climb_advance until it stops RUNNING; `x` is then the result.
    double* x
    double* origin
    double value
    int iterations
    int n_params, n_smooth, n_nonsmooth
    int* smooth  # the parameters that Newton's method moves
    int* nonsmooth
    Ending* ending  # by position in `nonsmooth`
    double* precision  # likewise: how closely the parameter was bracketed
    Newton newton
    double* memory

    const Link* links
    double real_unit, reach
    double widths[2]
    double* row
    double* response
    int turn, still, phase, probes
    Probe latest, best, low, high, inside, left_end, outer_high


cdef Py_ssize_t climb_room(int n_params) noexcept nogil
cdef double* climb_install(
    Climb* c, int n_params, const Link* links, int max_iterations, double tolerance, double* memory
) noexcept nogil
cdef void climb_choose(Climb* c, const unsigned char* free, const unsigned char* nonsmooth, int held) noexcept nogil
cdef void climb_begin(Climb* c, const Tally* tally, double real_unit) noexcept nogil
cdef Outcome climb_advance(Climb* c, const double* jet) noexcept nogil
cdef Outcome climb_judge(Climb* c, const double* jet) noexcept nogil
cdef Outcome climb_plan(Climb* c, Outcome outcome) noexcept nogil
