# The search for a damping, in newton.pyx and vector_trust.pxi.

cdef double TOO_SHORT = 0.8, TOO_LONG = 1.1  # of the radius: between them, a damped step will do
cdef double SAME_DAMPING = 1e-6  # the relative width at which the search ends
cdef int MOST_DAMPINGS = 60  # enough to bisect the range of doubles to that width
