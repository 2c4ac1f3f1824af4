"""Maximise an objective for many samples: each takes a lane, runs from its starts, and gives the lane to the next.

This file drives the lanes. The files that it includes decide the rest:

    fitting_lockstep   plain Newton steps in all lanes at once, which is all that most samples need
    fitting_starts     which start comes next
    fitting_walks      starts that lie out along a ridge
    fitting_trail      which runs are not worth finishing
    fitting_ridge      moves starts and steps along a ridge
    fitting_steps      finds the steps of all lanes at once
    fitting_border     keeps a run where the formula is a distribution
    fitting_scan       tries a kink at each of the sample's times
    fitting_status     ranks the runs, and gives the sample its status

Points ``x`` are unconstrained. Arrays that the evaluator reads or writes are ``[entry][lane]``, MAX_LANES apart.
"""

import importlib

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log, log1p
from libc.string cimport memcpy, memset

from cencore._kernels.cancel cimport check_cancelled
from cencore._kernels.likelihood.linear_map cimport MOST_PROJECTED, LinearMap
from cencore._kernels.likelihood.objective cimport Objective, Sums
from cencore._kernels.likelihood.sums cimport SpreadSums
from cencore._kernels.optimize.cholesky cimport invert
from cencore._kernels.optimize.climb cimport (
    EDGE, SMOOTH, Climb, climb_begin, climb_choose, climb_install, climb_judge, climb_plan, climb_room,
)
from cencore._kernels.optimize.landmarks cimport N_LANDMARKS, Landmarks, find_landmarks, widen_landmarks
from cencore._kernels.optimize.lanes cimport (
    BY_PARAMETER, Count, Five, Four, Many, Ridges, SearchKernels, Three, TrustSteps, Two, size_of,
)
from cencore._kernels.optimize.newton cimport (
    BOUNDARY, CONVERGED, FAILED, FLAT, RUNNING, UNBOUNDED, Newton, Outcome, newton_find_step,
)
from cencore._kernels.optimize.nonsmooth cimport finish_nonsmooth, finishing_room
from cencore._kernels.optimize.scan cimport Scan, scan_begin, scan_next, scan_note
from cencore._kernels.optimize.spikes cimport SpikeTest
from cencore._kernels.optimize.validity cimport ValidityTest
from cencore._kernels.rows.columns cimport Rows, no_rows, some_rows
from cencore._kernels.rows.parts cimport Partition, partition, partition_room
from cencore._kernels.rows.source cimport RowSource
from cencore._kernels.vector.layout cimport MAX_LANES, MAX_PARAMS, Lockstep, Machine, Tally, VectorKernels, pair_index
from cencore._kernels.vector.links cimport Link, is_real, link_reach, link_slope, to_free, to_natural
from cencore._kernels.vector.program cimport Memory, output_of, vector_kernels

from cencore._kernels.rows.source import StageRows
from cencore._kernels.vector.program import SIMD

cdef const VectorKernels* kernels = vector_kernels()
cdef const SearchKernels* abreast = <const SearchKernels*> PyCapsule_GetPointer(
    importlib.import_module(f"cencore._kernels.vector.isa_{SIMD}").search_kernels, b"cencore.SearchKernels"
)
cdef Py_ssize_t ROWS_BETWEEN_SIGNALS = 200_000
cdef int FEW_PARAMETERS = 3  # a family with more often has rival maxima, and ridges between them


cdef class Problem:
    """A family's second-order likelihood, and what else the search needs to know of the family.

    ``starts`` maps landmarks to each start's unconstrained parameters, and then to the unit of a location.
    ``searched`` starts get spare runs when their result is weak; in those, each parameter takes along the ones
    whose bits are in its entry of ``rates``. ``kinks`` and ``moving_ends`` have a bit for each parameter that
    places one. At the kinks of ``jumps`` the density jumps, and so it does at ``abrupt_ends``.
    ``placing`` maps a time to the unconstrained value at which each parameter has its kink there.
    ``anchors`` is log H with its gradient. ``validity`` and ``sharpness`` are the programs of those two tests.
    A family that ``is_composed`` has parts, as has one with several starts.
    """

    def __init__(
        self, FamilyLikelihood likelihood not None, Program starts not None, *, Program anchors not None,
        bint searched, rates, Program plausible, unsigned kinks, unsigned jumps, Program placing, unsigned moving_ends,
        bint abrupt_ends, Program validity, Program sharpness, bint is_composed,
    ):
        self.likelihood, self.starts, self.plausible, self.searched = likelihood, starts, plausible, searched
        self.kinks, self.moving_ends, self.placing, self.jumps = kinks, moving_ends, placing, jumps
        self.abrupt_ends, self.validity, self.sharpness, self.anchors = abrupt_ends, validity, sharpness, anchors
        for j in range(likelihood.n_params):
            self.rates[j] = rates[j]
            self.any_rate |= self.rates[j]
        self.n_starts = starts.n_outputs // likelihood.n_params - (likelihood.n_params == 1)
        self.is_one_piece = self.n_starts == 1 and not is_composed
        if likelihood.order != 2 or not 0 < self.n_starts <= MAX_STARTS:
            raise ValueError("a problem needs a second-order model and its starts")

    @property
    def has_one_maximum(self):
        """Whether one start is trusted to reach the only maximum that there is."""
        return self.n_starts == 1 and not (
            self.searched or self.jumps or self.moving_ends or self.plausible or self.validity or self.sharpness
        )


# Where a job's runs come from, in order. The last three belong to the scan.
cdef enum Stage:
    IDLE, GIVEN, AUTOMATIC, WALK, SPARE, WIDE, CELLS, PROBE, FINAL


# How a run treats an end of the support that moves.
cdef enum Ends:
    AS_SMOOTH, BRACKETED, CONFIRMING


cdef struct Best:
    Outcome outcome
    int rank, iterations, heading
    bint is_endless  # whether it was still rising steeply when it was stopped
    double value
    double* x
    double* natural
    double* covariance  # on the unconstrained scale


cdef struct Border:
    int held  # the parameter that keeps the run on the border, or -1 while the run is free
    int side  # of the border on which the formula holds: +1 toward larger values of `held`
    int crossings, releases
    bint is_outside  # whether the point to be evaluated is
    Py_ssize_t part
    double unit  # of `held`
    double pull  # the objective's slope in `held`, at the trial
    double last_pull  # likewise at the best point
    double last_at  # `held` at the best point
    double* slopes  # of `held` along the border, in each parameter


cdef enum:
    MOST_STEPS = 96


cdef struct Trail:
    # The points that a job's runs have passed through, end to end. The last run's begin at `first`.
    int size, first
    double points[MOST_STEPS][MAX_PARAMS]
    double values[MOST_STEPS]
    bint joined[MOST_STEPS]  # to the point before
    int n_starts
    double heights[MAX_STARTS]  # the value at each start
    double slopes[MAX_STARTS]  # and the size of the gradient


cdef struct Job:
    # One sample, on its way through its starts.
    Py_ssize_t sample
    Stage stage
    Ends ends
    int start
    int leader  # the parameter along which a walk sets out
    double reach  # and how far it goes
    int spike_tests  # that this run has failed in a row
    int off_support  # trials of this run that left the support
    bint is_hard  # whether a step of this run has been refused or cut short
    bint fresh
    bint is_moved_first  # whether its start is still to be pulled onto the sample, or walked along a ridge
    double last_promise  # the gain that Newton's method foresaw, one step ago
    double real_unit
    double first_value  # of the objective, at the first start
    double first_unit[MAX_PARAMS]  # of each parameter, at the first start
    double stalled  # the highest value at which a run was given up for leaving the support
    double* fixed  # natural
    double* given  # unconstrained: a fixed value, the caller's start, or NaN
    Landmarks marks
    Best best
    Climb climb
    Border border
    Trail trail
    Scan scan
    double* probed  # where the next probe of the scan starts
    double starts[MAX_STARTS * MAX_PARAMS]  # of the family's own parameters


@cython.final
cdef class Search:
    """The working state of a ``Fitter``."""

    cdef Problem problem
    cdef Objective objective
    cdef LinearMap linear  # None for a plain family
    cdef RowSource source
    cdef const double[:, :] given
    cdef double[:, ::1] results
    cdef int[:, ::1] codes
    cdef int p, n_free  # parameters: all, and free
    cdef unsigned char* free  # these four have a flag for each parameter
    cdef unsigned char* started
    cdef unsigned char* kinks
    cdef unsigned char* kinks_and_ends
    cdef Link* units  # the link of the family's parameter that each one moves
    cdef unsigned free_in_family  # a bit for each of the family's parameters that a free one moves
    cdef Ends first_ends
    cdef bint has_start, only_start, ordered, in_lockstep, bends, walks, has_rivals
    cdef bint is_likelihood  # whether the rows alone can show that there is no maximum
    cdef double tolerance
    cdef Sums small, large, by_row
    cdef ValidityTest validity
    cdef SpikeTest spikes
    cdef Memory memory, part_memory
    cdef Machine starts, plausible, placing, anchors, log_cumhazard
    cdef Ridges* ridges
    cdef TrustSteps* steps
    cdef int scanned  # the one free parameter that places a kink, or -1
    cdef double* scratch
    cdef double* work
    cdef Job* jobs
    cdef double inputs[(2 * MAX_PARAMS + N_LANDMARKS) * MAX_LANES]
    cdef Py_ssize_t evaluations


include "fitting_status.pxi"
include "fitting_ridge.pxi"
include "fitting_steps.pxi"
include "fitting_border.pxi"
include "fitting_scan.pxi"
include "fitting_trail.pxi"
include "fitting_walks.pxi"
include "fitting_starts.pxi"
include "fitting_lockstep.pxi"


@cython.final
cdef class Fitter:
    """Fits samples of ``source``, on one thread at a time.

    ``objective`` is the problem's likelihood or anything built on it, such as a model's. One that is not a plain sum of
    the rows' log-likelihoods says so by an attribute: ``has_prior = True`` or ``is_likelihood = False``.
    ``free`` and ``started`` have a byte for each of its parameters. ``given`` has a row for each sample or one for all:
    the value of each parameter that is not free, and the start of each that is started. With ``only_start``, no
    automatic start follows that one. A sample's row of ``results`` gets its parameters, their covariance and the
    objective; its row of ``codes``, the outcome, the iterations and the heading.
    ``loaded`` may hold the one large sample of ``source`` already, if it has also packed it.
    """

    def __init__(
        self, Problem problem not None, Objective objective not None, RowSource source not None,
        const double[:, :] given, bytes free not None, bytes started not None, double[:, ::1] results not None,
        int[:, ::1] codes not None, int max_iterations, double tolerance, threads, SpreadSums loaded=None,
        bint only_start=False,
    ):
        cdef int p = objective.n_params
        cdef Search s = Search.__new__(Search)
        if (results.shape[0], results.shape[1], codes.shape[0], codes.shape[1], len(free), len(started)) != (
            source.samples, p + p * p + 1, source.samples, 3, p, p
        ):
            raise ValueError("results, codes and flags do not match the samples")
        if objective.order != 2 or problem.likelihood.n_params != (
            objective.linear.n_family if objective.linear else p
        ):
            raise ValueError("the objective does not match the problem")
        s.problem, s.objective, s.linear, s.p = problem, objective, objective.linear, p
        s.source, s.given, s.results, s.codes = source, given, results, codes
        s.ordered, s.tolerance, s.only_start = isinstance(source, StageRows), tolerance, only_start
        s.is_likelihood = objective is problem.likelihood or is_likelihood(objective)
        s.small = objective.small_sums(source.max_rows)
        s.small.width = min(s.small.width, max(source.samples, 1))
        if loaded is not None:
            if loaded.objective is not objective or (source.samples, source.max_rows) != (1, loaded.rows.size) or not (
                loaded.evaluations or loaded.store is not None
            ):
                raise ValueError("loaded does not hold the sample")
            s.large, loaded.is_lent = loaded, True
        elif source.max_rows > objective.lane_rows:
            s.large = objective.large_sums(threads, True)
        install(s, s.small.width, max_iterations)
        choose_parameters(s, free, started, max_iterations)
        if s.has_start or s.n_free < p:
            if given is None or given.shape[1] != p or given.shape[0] not in (1, source.samples):
                raise ValueError("given does not match the samples")
        if problem.validity is not None:
            s.validity = ValidityTest(problem.validity)
        if problem.sharpness is not None and s.is_likelihood and s.n_free > 1:
            s.spikes = SpikeTest(problem.sharpness, s.linear)
        self.search, self.interruptible = s, True

    @property
    def evaluations(self):
        """Of the objective, one sample at a time. Those made in lockstep are not counted."""
        return (<Search> self.search).evaluations

    def run(self, Py_ssize_t first, Py_ssize_t stop):
        if not 0 <= first <= stop <= (<Search> self.search).source.samples:
            raise IndexError("no such samples")
        with nogil:
            self.fit(first, stop)

    cdef int fit(self, Py_ssize_t first, Py_ssize_t stop) except -1 nogil:
        return fit_samples(<Search> self.search, first, stop, self.interruptible)


cdef bint is_likelihood(objective) except -1:
    """Of an objective and of all that it wraps."""
    if getattr(objective, "has_prior", False) or not getattr(objective, "is_likelihood", True):
        return False
    inner = getattr(objective, "inner", None)
    return inner is None or is_likelihood(inner)


cdef int install(Search s, int lanes, int max_iterations) except -1:
    """Share out one block of memory among the programs, the flags and the jobs."""
    cdef Problem problem = s.problem
    cdef Program log_cumhazard = problem.likelihood.log_cumhazard
    cdef Py_ssize_t p = s.p, job_room = sizeof(Job) // sizeof(double) + 1
    cdef Py_ssize_t work_room = finishing_room(p) if problem.kinks | problem.moving_ends else p * (p + 1)
    cdef Py_ssize_t steps_room = sizeof(TrustSteps) // sizeof(double)
    cdef Py_ssize_t ridges_room = sizeof(Ridges) // sizeof(double) + 1
    cdef double* rest
    cdef Job* job
    cdef int lane
    s.memory = Memory(
        problem.starts.room() + log_cumhazard.room() + problem.anchors.room() + steps_room + ridges_room
        + (problem.plausible.room() if problem.plausible else 0)
        + (problem.placing.room() if problem.placing else 0) + s.source.scratch_size + work_room + 4 * p
        + lanes * (job_room + climb_room(p) + (6 + p) * p)
    )
    rest = log_cumhazard.install(&s.log_cumhazard, problem.starts.install(&s.starts, s.memory.start))
    rest = problem.anchors.install(&s.anchors, rest)
    if problem.plausible:
        rest = problem.plausible.install(&s.plausible, rest)
    if problem.placing:
        rest = problem.placing.install(&s.placing, rest)
    s.steps, s.ridges, s.scratch = <TrustSteps*> rest, <Ridges*> (rest + steps_room), rest + steps_room + ridges_room
    s.work = s.scratch + s.source.scratch_size
    rest = s.work + work_room
    s.units, s.free, s.jobs = <Link*> rest, <unsigned char*> (rest + 3 * p), <Job*> (rest + 4 * p)
    s.started, s.kinks, s.kinks_and_ends = s.free + p, s.free + 2 * p, s.free + 3 * p
    rest += 4 * p + lanes * job_room
    for lane in range(lanes):
        job = &s.jobs[lane]
        job.fixed, job.given, job.probed, job.border.slopes = rest, rest + p, rest + 2 * p, rest + 3 * p
        job.best.x, job.best.natural, job.best.covariance = rest + 4 * p, rest + 5 * p, rest + 6 * p
        rest = climb_install(&job.climb, p, s.units, max_iterations, s.tolerance, rest + (6 + p) * p)
    return 0


cdef int choose_parameters(Search s, bytes free, bytes started, int max_iterations) except -1:
    """Set each parameter's flags, and choose the methods that suit them."""
    cdef Problem problem = s.problem
    cdef unsigned kinks, ends
    cdef int j, target
    for j in range(s.p):
        target = j if s.linear is None else s.linear.targets[j]
        s.free[j], s.started[j] = free[j] != 0, free[j] and started[j]
        s.kinks[j] = problem.kinks >> target & 1
        s.kinks_and_ends[j] = (problem.kinks | problem.moving_ends) >> target & 1
        s.units[j] = problem.likelihood.links[target]
        s.n_free += s.free[j]
        s.has_start |= s.started[j]
        s.free_in_family |= s.free[j] << target
    kinks, ends = problem.kinks & s.free_in_family, problem.moving_ends & s.free_in_family
    s.first_ends = BRACKETED if ends and (problem.abrupt_ends or kinks) else AS_SMOOTH
    s.scanned = -1
    for j in range(s.p if s.linear is None and not ends else 0):
        if kinks == 1U << j and not problem.jumps & s.free_in_family & ~kinks:
            s.scanned = j
    if kinks | ends:
        s.by_row = s.objective.small_sums(1)
    s.bends = s.linear is None and s.n_free > 1 and not kinks and s.first_ends == AS_SMOOTH
    s.walks = can_walk(s)
    s.has_rivals = s.p <= MAX_PARAMS and (problem.searched or problem.n_starts > 1)
    s.in_lockstep = (
        s.objective.lane_rows and 0 < s.n_free and s.p <= MAX_PARAMS and max_iterations >= LOCKSTEP_ITERATIONS
        and not (kinks or problem.jumps & s.free_in_family) and s.first_ends == AS_SMOOTH
        and (s.has_start or (problem.n_starts == 1 and problem.plausible is None))
    )
    return 0


cdef inline void family_point(Search s, Py_ssize_t part, const double* x, double* eta) noexcept nogil:
    """The family's unconstrained parameters in one part. A plain family has one part."""
    if s.linear is None:
        memcpy(eta, x, s.p * sizeof(double))
    else:
        s.linear.family_point(part, x, eta)


cdef inline Py_ssize_t n_parts(Search s) noexcept nogil:
    return 1 if s.linear is None else s.linear.n_parts


cdef inline Rows rows_of(Search s, const Job* job) noexcept nogil:
    return s.source.fetch(job.sample, s.scratch)


cdef int fit_samples(Search s, Py_ssize_t first, Py_ssize_t stop, bint interruptible) except -1 nogil:
    cdef Py_ssize_t i, group = first, left = 0 if s.in_lockstep else stop - first
    for i in range(first, stop):
        s.codes[i, 0], s.codes[i, 1] = RUNNING, 0
    while s.in_lockstep and group < stop:
        left += fit_in_lockstep(s, group, min(group + s.small.width, stop))
        group += s.small.width
    if left:
        drive(s, s.small, first, stop, False, interruptible)
    if left and s.large is not None:
        drive(s, s.large, first, stop, True, interruptible)
    return 0


cdef int drive(Search s, Sums sums, Py_ssize_t first, Py_ssize_t stop, bint large, bint interruptible) except -1 nogil:
    """Fit those of the samples that are of this size and still RUNNING."""
    cdef int lane, busy = 0, waited = 0, width = sums.width
    cdef Py_ssize_t work = 0
    cdef Rows rows
    for lane in range(width):
        s.jobs[lane].stage, s.jobs[lane].fresh = IDLE, False
    open_steps(s)
    if s.bends:
        open_ridges(s)
    while busy or first < stop:
        # New samples make every lane's columns stale, so they come in together.
        if first < stop and (4 * busy <= width or (waited >= 3 and busy < width)):
            waited, lane = 0, 0
            while first < stop and busy < width:
                if s.codes[first, 0] == RUNNING:
                    while s.jobs[lane].stage != IDLE:
                        lane += 1
                    rows = s.source.fetch(first, s.scratch)
                    if (rows.size > s.objective.lane_rows) == large:
                        sums.load(lane, rows)
                        open_job(s, &s.jobs[lane], first, rows, &sums.tally[lane])
                        busy += 1
                first += 1
            find_starts(s, sums)
        if not busy:
            continue
        waited += busy < width
        busy -= take_step(s, sums)
        work += s.source.max_rows if large else min(s.source.max_rows, s.objective.lane_rows)
        if work > ROWS_BETWEEN_SIGNALS and interruptible:
            work = 0
            check_cancelled()
    return 0


cdef int take_step(Search s, Sums sums) except -1 nogil:
    """Evaluate every job's point, and set the next. Returns how many jobs have ended."""
    cdef Outcome[MAX_LANES] outcomes
    cdef unsigned busy = 0, bending = 0, accepted = 0, running = 0  # sets of lanes
    cdef int lane, ended = 0, width = sums.width
    cdef Job* job
    place(s, sums)
    for lane in range(width):
        busy |= <unsigned> (s.jobs[lane].stage != IDLE) << lane
    if s.bends:
        move_onto_ridges(s, sums)
    if s.validity is not None:
        for lane in range(width):
            if busy >> lane & 1:
                confine(s, &s.jobs[lane], &sums.tally[lane])
        place(s, sums)
    sums.evaluate()
    for lane in range(width):
        bending |= busy & <unsigned> is_bending(s, &s.jobs[lane]) << lane
    if bending:
        abreast.straighten(s.ridges, bending, sums.jets)
    for lane in range(width):
        if busy >> lane & 1:
            job = &s.jobs[lane]
            if s.validity is not None:
                restrict_to_border(job, sums.jets + lane)
            job.off_support += not isfinite(sums.jets[lane]) and not job.border.is_outside
            outcomes[lane] = climb_judge(&job.climb, sums.jets + lane)
            accepted |= <unsigned> job.climb.newton.accepted << lane
            running |= <unsigned> (outcomes[lane] == RUNNING) << lane
            s.evaluations += 1
    if bending & accepted:
        abreast.take_trials(s.ridges, bending & accepted)
    find_steps(s, running)
    for lane in range(width):
        if busy >> lane & 1 and not advance(s, sums, lane, climb_plan(&s.jobs[lane].climb, outcomes[lane])):
            report(s, &s.jobs[lane], &sums.tally[lane])
            s.jobs[lane].stage = IDLE
            ended += 1
    return ended


cdef int advance(Search s, Sums sums, int lane, Outcome outcome) except -1 nogil:
    """Go on from the outcome of a lane's step. False once its job is done."""
    cdef Job* job = &s.jobs[lane]
    cdef const Tally* tally = &sums.tally[lane]
    cdef int i
    job.is_hard |= not (job.climb.newton.accepted and job.climb.newton.definite)
    if job.best.rank == UNTRIED and job.climb.newton.evaluations == 1 and not job.climb.n_nonsmooth:
        job.first_value = job.climb.newton.value
        for i in range(job.climb.n_smooth if s.linear is None else 0):
            job.first_unit[job.climb.smooth[i]] = job.climb.newton.unit[i]
    if s.validity is not None:
        outcome = follow_border(s, job, tally, outcome)
    if outcome == RUNNING:
        if not is_given_up(s, job):
            return True
    elif job.stage == PROBE:
        end_probe(job, outcome)
    elif outcome == CONVERGED and job.ends == BRACKETED and is_smooth_after_all(s, job, tally):
        job.ends = CONFIRMING
        begin_climb(s, job, tally)
        return True
    else:
        end_run(s, job, outcome)
        if s.has_rivals:
            end_trail(job, outcome)
    return next_run(s, sums, lane)


cdef void place(Search s, Sums sums) noexcept nogil:
    """Put each job's next point in its lane. An idle lane copies a busy one, since any other point may be costly."""
    cdef int j, lane, busy = 0, p = s.p
    cdef const double* x
    while not s.jobs[busy].stage:
        busy += 1
    for lane in range(kernels.lanes):
        x = s.jobs[lane if lane < sums.width and s.jobs[lane].stage else busy].climb.x
        for j in range(p):
            sums.point[(p + j) * MAX_LANES + lane] = x[j]
    sums.link(False)
    for j in range(p):
        for lane in range(0 if s.free[j] else sums.width):
            if s.jobs[lane].stage:
                sums.point[j * MAX_LANES + lane] = s.jobs[lane].fixed[j]
