from cencore._kernels.layout cimport Machine
from cencore._kernels.program cimport Memory
from cencore._kernels.streams cimport Stream


cdef class Lifetimes:
    cdef list programs
    cdef Memory memory
    cdef Machine[6] machines
    cdef int rounds

    cdef bint draw(
        self, const double* params, double lower, double upper, Stream* stream, double* out, Py_ssize_t size
    ) noexcept nogil
