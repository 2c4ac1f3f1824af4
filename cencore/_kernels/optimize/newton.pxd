cdef enum Outcome:
    # The first four are the public statuses, in their order. UNBOUNDED is a boundary with no finite supremum.
    CONVERGED, BOUNDARY, FLAT, FAILED, UNBOUNDED, RUNNING


cdef struct Newton:
    # Set by the caller, after newton_install and before newton_begin.
    double exact  # units seen to fail exactly
    double units
    double tolerance  # the last step, against each parameter's unit
    int max_iterations
    double* limit  # the largest size of each parameter; infinite for one whose unit must be found from the curvature

    # The caller evaluates at `trial`, writes these three, and calls judge, find_step and plan, while it is RUNNING.
    double* trial
    double trial_value
    double* trial_gradient
    double* trial_curvature  # minus the Hessian, n by n; the lower triangle is read

    # The best point so far. Once CONVERGED, `factor` is its factored curvature and `step` the last correction.
    double* x
    double value
    double* gradient
    double* curvature
    double* factor
    double* step
    double* origin
    double* first_unit
    double weight  # roughly, how many units inform the fit
    double weakest  # the least curvature of any parameter alone, per unit of weight
    int n, iterations, evaluations
    bint is_stuck  # whether the run was stopped while still rising
    bint accepted  # whether the last trial became the best point

    double* unit
    double* tight_unit
    double* work
    double radius, size, last_size, predicted, damping, least_damping, stretch, slope, last_pivot, last_rate
    double stride  # the last step, against Newton's own
    double ceiling  # what the limit that the run is nearing may be worth
    int calm, stalls, rising
    bint definite, is_nearing_limit
    int pinned  # the parameter that has reached its limit and stays there while the others finish, or -1
    Outcome at_limit  # what it meant that it did


cdef Py_ssize_t newton_room(int n) noexcept nogil
cdef void newton_install(Newton* s, int n, double* memory) noexcept nogil
cdef void newton_begin(Newton* s) noexcept nogil
cdef Outcome newton_judge(Newton* s) noexcept nogil
cdef void newton_find_step(Newton* s) noexcept nogil
cdef Outcome newton_plan(Newton* s) noexcept nogil
