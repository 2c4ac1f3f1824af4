# What the simulation kernels ask of the vector code. Arrays of several lanes are [entry][lane].

from cencore._kernels.layout cimport MAX_LANES
from cencore._kernels.streams cimport Stream


cdef enum:
    MOST_AHEAD = 256


cdef struct Ahead:
    # The next exponentials of several streams, a stream to a lane.
    double draws[MOST_AHEAD * MAX_LANES]
    double sums[(MOST_AHEAD + 1) * MAX_LANES]  # entry 0 is given; entry j + 1 adds draw j times its weight
    double counts[MAX_LANES]  # how many to draw; given
    double below[MAX_LANES]  # given a limit; gets the number of sums under it, entry 0 apart
    Stream streams[MAX_LANES]


cdef struct DrawKernels:
    int lanes
    void (*draw_ahead)(Ahead* ahead, const double* weights) noexcept nogil
    void (*search_binomials)(double* values, const double* trials, const double* chances, int size) noexcept nogil
    void (*to_hazards)(double* values, Py_ssize_t size) noexcept nogil
    void (*to_chances)(double* values, Py_ssize_t size) noexcept nogil
    bint (*rises)(const double* values, Py_ssize_t size) noexcept nogil
