# What the search shares with its vector code, vector_trust.pxi and vector_ridge.pxi. Arrays are [entry][lane], and a
# set of lanes is a bit for each.

from cencore._kernels.vector.layout cimport MAX_LANES, MAX_PARAMS, Machine


cdef enum:
    BY_PARAMETER = MAX_PARAMS * MAX_LANES
    PAIRS = MAX_PARAMS * (MAX_PARAMS + 1) // 2
    BY_PAIR = PAIRS * MAX_LANES


# Each of these types compiles a copy of a function for one number of parameters.
cdef struct One:
    char unused
cdef struct Two:
    char unused
cdef struct Three:
    char unused
cdef struct Four:
    char unused
cdef struct Five:
    char unused
cdef struct Many:
    char unused
ctypedef fused Count:
    One
    Two
    Three
    Four
    Five
    Many


cdef inline int size_of(Count* count, int n) noexcept nogil:
    if Count is Many:
        return n
    return 1 if Count is One else 2 if Count is Two else 3 if Count is Three else 4 if Count is Four else 5


cdef struct TrustSteps:
    # The problem that newton.pyx describes, once in each lane. Matrices are lower triangles, row by row.
    double curvature[BY_PAIR]
    double gradient[BY_PARAMETER]
    double unit[BY_PARAMETER]
    double radius[MAX_LANES]
    double least_damping[MAX_LANES]
    double damping[MAX_LANES]  # the last step's, and then this one's

    double step[BY_PARAMETER]
    double factor[BY_PAIR]  # as in cholesky.pxd, where the step is not damped
    double size[MAX_LANES]


cdef struct Anchors:
    # Up to two combinations of log H at the landmarks, at the point `x`.
    double x[BY_PARAMETER]
    double count[MAX_LANES]
    double value[2 * MAX_LANES]
    double gradient[2][BY_PARAMETER]


cdef struct Ridges:
    # The caller sets these for each lane that it moves.
    double times[2 * MAX_LANES]  # the two landmarks
    double unit[BY_PARAMETER]  # 0 for a parameter that stays
    double rounds[MAX_LANES]  # the most that are left
    double slack[MAX_LANES]  # the square of a miss that will do
    double target[2 * MAX_LANES]  # for a pull
    double heading[BY_PARAMETER]  # for a walk
    double reach[MAX_LANES]  # likewise: how many units it goes

    Anchors base, trial  # at a run's best point, and at the one that is evaluated
    double response[2][BY_PARAMETER]  # at the trial: the least move that raises one anchor by 1 and holds the other
    double most_anchors[MAX_LANES]
    double longest[MAX_LANES]  # units, in one round
    double before[BY_PARAMETER]  # the point before the last round
    double miss[MAX_LANES]  # and the square of how far it was from the target

    Machine slopes, bends  # log H to first and second order
    double* point  # of the sums
    unsigned free, ends  # a bit for each free parameter, and for each that moves an end of the support
    unsigned rates  # and for each rate of a power of the time
    int n_anchors  # as many as leave a ridge to follow
    bint has_new_times
    unsigned bent, pulled, walking  # the lanes to be moved


cdef struct SearchKernels:
    void (*find_steps)(TrustSteps* steps, int n, unsigned lanes) noexcept nogil
    void (*retract)(Ridges* ridges) noexcept nogil
    void (*straighten)(Ridges* ridges, unsigned lanes, double* jets) noexcept nogil
    void (*take_trials)(Ridges* ridges, unsigned lanes) noexcept nogil
