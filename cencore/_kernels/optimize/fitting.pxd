cimport cython

from cencore._kernels.likelihood.sums cimport FamilyLikelihood
from cencore._kernels.vector.layout cimport MAX_PARAMS
from cencore._kernels.vector.program cimport Program


cdef enum:
    MAX_STARTS = 32


cdef class Problem:
    cdef readonly FamilyLikelihood likelihood
    cdef Program starts, anchors, plausible, placing, sharpness
    cdef readonly Program validity
    cdef readonly int n_starts
    cdef readonly bint searched, abrupt_ends
    cdef bint is_one_piece
    cdef readonly unsigned kinks, moving_ends, jumps
    cdef unsigned rates[MAX_PARAMS]
    cdef unsigned any_rate


@cython.final
cdef class Fitter:
    cdef object search  # what it keeps is private to fitting.pyx
    cdef bint interruptible

    cdef int fit(self, Py_ssize_t first, Py_ssize_t stop) except -1 nogil
