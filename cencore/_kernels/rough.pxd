from cencore._kernels.climb cimport Climb
from cencore._kernels.likelihood cimport LaneSums
from cencore._kernels.rows cimport Rows


cdef int finish_rough(
    Climb* climb, LaneSums by_row, Rows rows, bint has_kinks, double* natural, double* covariance
) except -1 nogil
