"""Life tests on the cumulative-hazard scale, where every family is the standard exponential.

Row ``i`` of an output is replicate ``first + i``, drawn from its own stream. An input with one row is shared.
"""

import importlib

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, expm1, fabs, log1p, nextafter
from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from cencore._kernels.lane_draws cimport MOST_AHEAD, Ahead, DrawKernels, read_state, write_state
from cencore._kernels.layout cimport MAX_LANES
from cencore._kernels.program cimport Memory
from cencore._kernels.streams cimport (
    Key,
    Stream,
    as_key,
    binomial_t,
    open_stream,
    random_beta,
    random_interval,
    random_standard_gamma,
)

import numpy as np

from cencore._kernels.program import SIMD

include "samplers.pxi"

ctypedef fused count_t:
    double
    uint16_t

cdef enum:  # removal rules
    _NOBODY
    _COUNTS
    _SHARES
    _BINOMIAL
    _BETA_BINOMIAL
    _UNIFORM
    _MATCHED

cdef enum:  # what a time limit does to a test whose stages end at failures
    _HOLD  # no more withdrawals until the last failure
    _STOP  # ends the test
    _EXTEND  # keeps the survivors of the last failure on test

cdef enum:
    _PIECE = 1 << 20  # draws between two chances to see Ctrl-C
    _BATCH = 8 * MAX_LANES  # binomials searched for together

NOBODY, COUNTS, SHARES, BINOMIAL = _NOBODY, _COUNTS, _SHARES, _BINOMIAL
BETA_BINOMIAL, UNIFORM, MATCHED = _BETA_BINOMIAL, _UNIFORM, _MATCHED
HOLD, STOP, EXTEND = _HOLD, _STOP, _EXTEND

cdef const DrawKernels* vector = <const DrawKernels*> PyCapsule_GetPointer(
    importlib.import_module(f"cencore._kernels.isa_{SIMD}").draw_kernels, b"cencore.DrawKernels"
)


@cython.final
cdef class _Sampler:
    """One thread's stream, removal rule and binomial set-up."""

    cdef Key key
    cdef Memory memory
    cdef Ahead* ahead
    cdef Stream stream
    cdef int rule
    cdef const double[::1] values
    cdef binomial_t setup

    def __cinit__(self, key, rule=(_NOBODY, None), Py_ssize_t stages=0):
        self.key = as_key(key)
        self.rule, self.values = rule
        needed = {_COUNTS: stages, _SHARES: stages, _BINOMIAL: stages, _BETA_BINOMIAL: 2}.get(self.rule, 0)
        _require(needed == 0 or (self.values is not None and self.values.shape[0] >= needed))
        self.setup.has_binomial = 0
        self.memory = Memory(sizeof(Ahead) // sizeof(double) + 1)
        self.ahead = <Ahead*>self.memory.start
        open_stream(&self.stream, self.key, 0)  # ready to take over any lane's state
        for lane in range(MAX_LANES):  # lanes without a replicate are computed too
            self.ahead.sums[lane] = self.ahead.below[lane] = 0
            self.ahead.indices[lane] = 0


cdef int _require(bint consistent) except -1:
    if not consistent:
        raise ValueError("the arrays of a simulation do not match")
    return 0


cdef int _check_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef int _exponentials(Stream* stream, double* out, Py_ssize_t size) except -1 nogil:
    cdef Py_ssize_t done = 0
    while True:
        draw_exponentials(stream, out + done, min(size - done, <Py_ssize_t>_PIECE))
        done += _PIECE
        if done >= size:
            return 0
        _check_signals()


cdef inline int64_t _binomial(_Sampler sampler, int64_t units, double chance) noexcept nogil:
    return draw_binomial(&sampler.stream, units, chance, &sampler.setup)


cdef void _first_binomials(_Sampler sampler, uint64_t first, const int64_t* trials, const double* chances,
                           Py_ssize_t chance_step, int size, int64_t* out) noexcept nogil:
    """A binomial from the start of each of up to ``_BATCH`` streams."""
    cdef double values[_BATCH]
    cdef double searched[_BATCH]
    cdef double rarer[_BATCH]
    cdef double chance
    cdef int i, padded = (size + MAX_LANES - 1) // MAX_LANES * MAX_LANES
    for i in range(size):
        chance = chances[i * chance_step]
        if is_searched(trials[i], chance):
            searched[i], rarer[i] = trials[i], min(chance, 1 - chance)
        else:
            searched[i], rarer[i] = 0, 0.5
    for i in range(size, padded):
        searched[i], rarer[i] = 0, 0.5
    vector.search_binomials(sampler.key, first, searched, rarer, values, padded)
    for i in range(size):
        chance = chances[i * chance_step]
        if values[i] < searched[i]:
            out[i] = <int64_t>values[i] if chance <= 0.5 else trials[i] - <int64_t>values[i]
        elif trials[i] <= 0:
            out[i] = 0
        else:
            open_stream(&sampler.stream, sampler.key, first + i)
            out[i] = _binomial(sampler, trials[i], chance)


cdef inline int64_t _removals(_Sampler sampler, Py_ssize_t stage, int64_t alive, int64_t cap,
                              int64_t failed) noexcept nogil:
    """Units withdrawn from ``alive`` survivors, of whom ``cap`` may go."""
    if sampler.rule == _NOBODY or cap <= 0:
        return 0
    if sampler.rule == _COUNTS:
        return min(<int64_t>sampler.values[stage], cap)
    if sampler.rule == _SHARES:
        # Two units in the last place make up for the rounding that leaves 0.29 * 100 just under 29.
        return min(<int64_t>(sampler.values[stage] * alive * 1.0000000000000004), cap)
    if sampler.rule == _BINOMIAL:
        return _binomial(sampler, cap, sampler.values[stage])
    if sampler.rule == _BETA_BINOMIAL:
        return _binomial(sampler, cap, random_beta(&sampler.stream.bitgen, sampler.values[0], sampler.values[1]))
    if sampler.rule == _UNIFORM:
        return <int64_t>random_interval(&sampler.stream.bitgen, cap)
    return min(_binomial(sampler, alive, <double>failed / alive), cap)


cdef void _one_stage(_Sampler sampler, uint64_t first, int64_t n, const double[:, ::1] chances,
                     count_t[:, ::1] failures, count_t[:, ::1] withdrawn) noexcept:
    cdef int64_t trials[_BATCH]
    cdef int64_t failed[_BATCH]
    cdef Py_ssize_t i, size, done = 0, step = chances.shape[0] != 1
    with nogil:
        for i in range(_BATCH):
            trials[i] = n
        while done < failures.shape[0]:
            size = min(failures.shape[0] - done, <Py_ssize_t>_BATCH)
            _first_binomials(sampler, first + done, trials, &chances[done * step, 0], step, size, failed)
            for i in range(size):
                failures[done + i, 0], withdrawn[done + i, 0] = failed[i], n - failed[i]
            done += size


def at_times(key, uint64_t first, int64_t n, rule, const double[:, ::1] chances, count_t[:, ::1] failures,
             count_t[:, ::1] withdrawn):
    """Stages that end at fixed times. A unit alive at the start of a stage fails in it with that stage's chance."""
    cdef Py_ssize_t i, stage, rows = failures.shape[0], stages = failures.shape[1]
    cdef Py_ssize_t step = chances.shape[0] != 1
    cdef _Sampler sampler = _Sampler(key, rule, stages)
    cdef int64_t alive, failed, removed
    _require(chances.shape[0] in (1, rows) and withdrawn.shape[0] == rows)
    _require(chances.shape[1] == withdrawn.shape[1] == stages)
    if stages == 1:
        _one_stage(sampler, first, n, chances, failures, withdrawn)
        return
    with nogil:
        for i in range(rows):
            open_stream(&sampler.stream, sampler.key, first + i)
            alive = n
            for stage in range(stages):
                failed = _binomial(sampler, alive, chances[i * step, stage])
                alive -= failed
                removed = alive if stage == stages - 1 else _removals(sampler, stage, alive, alive, failed)
                alive -= removed
                failures[i, stage], withdrawn[i, stage] = failed, removed


cdef struct Design:
    # The arguments of ``at_failures`` that are the same for every replicate.
    int64_t n, group, unseen
    Py_ssize_t m
    int mode


cdef int _start_lanes(_Sampler sampler, const Design* design, uint64_t first, int used, const double* limits,
                      Py_ssize_t limit_step, const double* mean_waits) except -1 nogil:
    """Open some replicates, pass their unseen failures, and draw the waits of the others if they are few enough."""
    cdef Ahead* ahead = sampler.ahead
    cdef Stream* stream = &sampler.stream
    cdef double passed
    cdef int lane
    for lane in range(vector.lanes):
        ahead.counts[lane], ahead.sums[lane] = design.m if lane < used else 0, 0
        ahead.indices[lane] = first + lane
    vector.open_lanes(ahead, sampler.key)
    for lane in range(used):
        ahead.below[lane] = limits[lane * limit_step]
        if design.unseen:
            read_state(ahead.states, lane, stream)
            # An order statistic of uniforms is a ratio of gammas, so skipping costs nothing.
            passed = random_standard_gamma(&stream.bitgen, design.unseen)
            passed /= random_standard_gamma(&stream.bitgen, design.n - design.unseen + 1)
            ahead.sums[lane] = log1p(passed) / design.group
            write_state(ahead.states, lane, stream)
    if design.m <= MOST_AHEAD:
        vector.draw_ahead(ahead, mean_waits)
    return 0


cdef inline void _copy_lane(const double* entries, int lane, double* out, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, lanes = vector.lanes
    entries += lane
    for j in range(size // 4):
        out[0], out[1], out[2], out[3] = entries[0], entries[lanes], entries[2 * lanes], entries[3 * lanes]
        out += 4
        entries += 4 * lanes
    for j in range(size % 4):
        out[j] = entries[j * lanes]


cdef inline int64_t _follow_plan(const Ahead* ahead, int lane, const Design* design, const int64_t* on_test,
                                 const count_t* plan, double* row, count_t* withdrawn, int64_t* left) noexcept nogil:
    """As ``_follow_rule``, for fixed removals, whose hazards are already summed."""
    cdef Py_ssize_t stage, m = design.m, lanes = vector.lanes
    cdef int64_t alive, before = <int64_t>ahead.below[lane]
    cdef double hazard
    _copy_lane(ahead.sums + lanes, lane, row, m)
    if withdrawn:
        memcpy(withdrawn, plan, m * sizeof(count_t))
    left[0] = 0
    if before == m:
        if design.mode == _EXTEND:
            withdrawn[m - 1], left[0] = design.group - 1, on_test[m - 1] - 1
    elif design.mode == _STOP:
        left[0] = on_test[before]
    elif design.mode == _HOLD:
        alive, hazard = on_test[before], row[before]
        for stage in range(before + 1, m):
            alive -= 1
            hazard += ahead.draws[stage * lanes + lane] / (design.group * alive)
            row[stage] = hazard
        if withdrawn:
            for stage in range(before, m - 1):
                withdrawn[stage] = design.group - 1
            withdrawn[m - 1] = design.group * alive - 1
    return before


cdef inline int64_t _follow_rule(_Sampler sampler, const Design* design, double hazard, double limit, double* row,
                                 count_t* withdrawn, int64_t* left) except -1 nogil:
    """Turn a row of exponentials into hazards. Return the failures before the limit, and set the units ``left``."""
    cdef Py_ssize_t stage, m = design.m
    cdef int64_t removed, before = 0, group = design.group, alive = design.n - design.unseen
    cdef int mode = design.mode
    cdef bint nobody = sampler.rule == _NOBODY
    for stage in range(m):
        hazard += row[stage] / (group * alive)
        if mode == _STOP and hazard >= limit:
            break  # the exponentials that stay are hazards that invert, and their times become the limit
        row[stage] = hazard
        before += hazard < limit
        alive -= 1
        if stage == m - 1:
            removed = 0 if mode == _EXTEND and hazard < limit else alive
        elif nobody or mode == _HOLD and hazard >= limit:
            removed = 0
        else:
            removed = _removals(sampler, stage, alive, alive - (m - 1 - stage), 1)
        alive -= removed
        if withdrawn:
            withdrawn[stage] = group * (removed + 1) - 1
        if stage & (_PIECE - 1) == _PIECE - 1:
            _check_signals()
    left[0] = alive
    return before


def at_failures(key, uint64_t first, int64_t n, int64_t group, int64_t unseen, rule, int mode,
                const double[::1] limits, double[:, ::1] hazards, count_t[:, ::1] withdrawn, count_t[:, ::1] failures,
                int64_t[::1] early):
    """Stages that end at failures, among ``n`` groups of units, after ``unseen`` failures that are only counted.

    ``limits`` is the cumulative hazard at the time limit, and ``early`` gets the number of failures before it.
    ``EXTEND`` takes one more column, for the stage that ends at the limit. ``HOLD`` may leave the counts as None.
    """
    cdef Py_ssize_t i, stage, rows = hazards.shape[0], columns = hazards.shape[1]
    cdef Py_ssize_t m = columns - (mode == _EXTEND), step = limits.shape[0] != 1
    cdef _Sampler sampler = _Sampler(key, rule, m)
    cdef Design design = Design(n, group, unseen, m, mode)
    cdef bint keep_failures = failures is not None, keep_withdrawn = withdrawn is not None
    cdef bint planned = sampler.rule in (_NOBODY, _COUNTS) and m <= MOST_AHEAD
    cdef int64_t alive = n - unseen, removed, before, failed
    cdef int64_t on_test[MOST_AHEAD]
    cdef double mean_waits[MOST_AHEAD]
    cdef count_t plan[MOST_AHEAD]
    cdef count_t* gone = NULL
    cdef count_t* seen
    cdef double* row
    cdef int lane = vector.lanes
    _require(limits.shape[0] in (1, rows) and early.shape[0] == rows and 0 < m <= n - unseen)
    _require(failures.shape[0] == rows and failures.shape[1] == columns if keep_failures else mode == _HOLD)
    _require(withdrawn.shape[0] == rows and withdrawn.shape[1] == columns if keep_withdrawn else mode == _HOLD)
    with nogil:
        for stage in range(m if planned else 0):
            removed = alive - 1 if stage == m - 1 else _removals(sampler, stage, alive - 1, alive - (m - stage), 1)
            on_test[stage], mean_waits[stage], plan[stage] = alive, 1.0 / (group * alive), group * (removed + 1) - 1
            alive -= 1 + removed
        for i in range(rows):
            if lane == vector.lanes:
                lane = 0
                _start_lanes(sampler, &design, first + i, min(rows - i, vector.lanes), &limits[i * step], step,
                             &mean_waits[0] if planned else NULL)
            row = &hazards[i, 0]
            if not planned or mode == _EXTEND:
                read_state(sampler.ahead.states, lane, &sampler.stream)
            if keep_withdrawn:
                gone = &withdrawn[i, 0]
            if planned:
                before = _follow_plan(sampler.ahead, lane, &design, on_test, &plan[0], row, gone, &alive)
            else:
                if m <= MOST_AHEAD:
                    _copy_lane(sampler.ahead.draws, lane, row, m)
                else:
                    _exponentials(&sampler.stream, row, m)
                before = _follow_rule(sampler, &design, sampler.ahead.sums[lane], limits[i * step], row, gone, &alive)
            early[i] = before
            lane += 1
            if mode == _HOLD:
                continue
            seen = &failures[i, 0]
            for stage in range(m):
                seen[stage] = 1
            if mode == _EXTEND:
                failed = _binomial(sampler, alive, -expm1(row[m - 1] - limits[i * step])) if alive else 0
                row[m], seen[m], gone[m] = row[m - 1], failed, alive - failed
            elif before < m:
                memset(seen + before, 0, (m - before) * sizeof(count_t))
                memset(gone + before, 0, (m - before) * sizeof(count_t))
                gone[before] = alive


def order_stages(double[:, ::1] times, const int64_t[::1] early, double limit, int mode):
    """Undo what rounding did to the order of inverted ``at_failures`` hazards. False if a time is not finite."""
    cdef Py_ssize_t i, stage, m = times.shape[1] - (mode == _EXTEND), before
    cdef double* row
    cdef double beyond = nextafter(limit, INFINITY)
    cdef bint finite = True
    _require(early.shape[0] == times.shape[0] and m > 0)
    with nogil:
        for i in range(times.shape[0]):
            before = max(0, min(early[i], m))
            row = &times[i, 0]
            if not (vector.rises(row, m) and _is_split(row, m, before, limit)):
                finite &= _confine(row, before, -INFINITY, limit)
                if mode != _STOP:
                    finite &= _confine(row + before, m - before, beyond, INFINITY)
            if mode == _STOP:
                for stage in range(before, m):
                    row[stage] = limit
            elif mode == _EXTEND:
                row[m] = max(row[m - 1], limit)
    return finite


cdef inline bint _is_split(const double* times, Py_ssize_t size, Py_ssize_t before, double limit) noexcept nogil:
    """Whether rising times are finite, with just ``before`` of them up to the limit."""
    return ((times[0] > -INFINITY) & (times[size - 1] < INFINITY)
            & ((before == 0) | (times[before - (before > 0)] <= limit))
            & ((before == size) | (times[before - (before == size)] > limit)))


cdef inline bint _confine(double* times, Py_ssize_t size, double low, double high) noexcept nogil:
    """Make times rise within ``[low, high]``. False if one was not finite."""
    cdef Py_ssize_t i = 1
    cdef bint finite = True
    while i < size and times[i - 1] <= times[i]:
        i += 1
    if i == size and low < times[0] and times[size - 1] < high:
        return True
    for i in range(size):
        finite &= fabs(times[i]) < INFINITY
        low = max(low, times[i])
        times[i] = min(low, high)
    return finite


cdef inline Py_ssize_t _leading_draws(const count_t* failed, const count_t* seen, Py_ssize_t stages) noexcept nogil:
    """The exponentials that a replicate of ``within_stages`` draws before its first gamma."""
    cdef Py_ssize_t stage, total = 0
    for stage in range(stages):
        total += <Py_ssize_t>seen[stage]
        if seen[stage] != failed[stage] and seen[stage] > 0:
            break
        total += seen[stage] > 0
    return total


cdef inline Py_ssize_t _place(const Ahead* ahead, int lane, Stream* stream, const double* cdf, const count_t* failed,
                              const count_t* seen, Py_ssize_t stages, double* out, Py_ssize_t room) except -1 nogil:
    """One replicate of ``within_stages``, as values of the distribution function. Return how many."""
    cdef Py_ssize_t j, stage, run, position = 0, used = 0, lanes = vector.lanes, drawn = <Py_ssize_t>ahead.counts[lane]
    cdef const double* sums
    cdef double* values
    cdef double low, start, total, width, unseen, rest
    read_state(ahead.states, lane, stream)
    for stage in range(stages):
        run = <Py_ssize_t>seen[stage]
        if run <= 0:
            continue
        if run > room - position or not run <= failed[stage]:
            raise ValueError("more failures are seen than there is room for")
        # Sorted uniforms are partial sums of exponentials over their total.
        values, unseen, low = out + position, failed[stage] - run, cdf[stage - 1] if stage else 0
        position += run
        if used < drawn:
            sums = ahead.sums + used * lanes + lane
            used += run + (unseen == 0)
            start = sums[0]
            total = ahead.sums[used * lanes + lane] - start
            if unseen:
                total += random_standard_gamma(&stream.bitgen, unseen + 1)
            width = (cdf[stage] - low) / total
            for j in range(run // 2):
                values[2 * j] = low + width * (sums[(2 * j + 1) * lanes] - start)
                values[2 * j + 1] = low + width * (sums[(2 * j + 2) * lanes] - start)
            values[run - 1] = low + width * (sums[run * lanes] - start)
            continue
        total = 0
        _exponentials(stream, values, run)
        for j in range(run):
            total += values[j]
            values[j] = total
        if unseen:
            rest = random_standard_gamma(&stream.bitgen, unseen + 1)
        else:
            draw_exponentials(stream, &rest, 1)
        width = (cdf[stage] - low) / (total + rest)
        for j in range(run):
            values[j] = low + width * values[j]
    return position


def row_totals(const count_t[:, ::1] counts):
    """The sum of each row, which NumPy is slow to take when rows are short."""
    totals = np.empty(counts.shape[0], dtype=np.int64)
    cdef int64_t[::1] out = totals
    cdef Py_ssize_t i, j
    cdef int64_t total
    with nogil:
        for i in range(counts.shape[0]):
            total = 0
            for j in range(counts.shape[1]):
                total += <int64_t>counts[i, j]
            out[i] = total
    return totals


def within_stages(key, uint64_t first, const double[:, ::1] cdf, const count_t[:, ::1] failed,
                  const count_t[:, ::1] seen, double[::1] out):
    """Place failures that are already counted: the first ``seen`` of the ``failed`` in each stage, in order.

    ``cdf`` is the distribution function at each stage's end. ``out`` gets the cumulative hazard at each failure.
    """
    cdef Py_ssize_t i = 0, row, draws, position = 0, rows = seen.shape[0], stages = seen.shape[1]
    cdef Py_ssize_t step = cdf.shape[0] != 1
    cdef Py_ssize_t chosen[MAX_LANES]
    cdef _Sampler sampler = _Sampler(key)
    cdef Ahead* ahead = sampler.ahead
    cdef int lane, used
    _require(cdf.shape[0] in (1, rows) and failed.shape[0] == rows and cdf.shape[1] == failed.shape[1] == stages)
    _require(stages > 0 and out.shape[0] > 0)
    with nogil:
        while i < rows:
            used = 0
            while i < rows and used < vector.lanes:
                draws = _leading_draws(&failed[i, 0], &seen[i, 0], stages)
                if draws > 0:
                    ahead.indices[used] = first + i
                    chosen[used], ahead.counts[used] = i, draws if draws <= MOST_AHEAD else 0
                    used += 1
                i += 1
            for lane in range(used, vector.lanes):
                ahead.counts[lane] = 0
            vector.open_lanes(ahead, sampler.key)
            vector.draw_ahead(ahead, NULL)
            for lane in range(used):
                row = chosen[lane]
                position += _place(ahead, lane, &sampler.stream, &cdf[row * step, 0], &failed[row, 0], &seen[row, 0],
                                   stages, &out[0] + position, out.shape[0] - position)
        while position > _PIECE:
            position -= _PIECE
            vector.to_hazards(&out[position], _PIECE)
            _check_signals()
        vector.to_hazards(&out[0], position)


def order_listed(double[::1] listed, const double[:, ::1] ends, const count_t[:, ::1] seen):
    """Keep each stage's failure times in order and inside the stage. False if one is not finite."""
    cdef Py_ssize_t i, stage, run, first, position = 0, step = ends.shape[0] != 1
    cdef double start, end
    cdef bint finite = True, inside
    _require(ends.shape[0] in (1, seen.shape[0]) and ends.shape[1] == seen.shape[1])
    with nogil:
        for i in range(seen.shape[0]):
            first, inside, start = position, True, -INFINITY
            for stage in range(seen.shape[1]):
                run, end = min(<Py_ssize_t>seen[i, stage], listed.shape[0] - position), ends[i * step, stage]
                if run > 0:
                    inside &= (start < listed[position]) & (listed[position + run - 1] < end)
                    position += run
                start = end
            if position == first or inside and vector.rises(&listed[first], position - first):
                continue
            start = -INFINITY
            for stage in range(seen.shape[1]):
                run, end = min(<Py_ssize_t>seen[i, stage], position - first), ends[i * step, stage]
                if run > 0:
                    finite &= _confine(&listed[first], run, nextafter(start, INFINITY), end)
                    first += run
                start = end
    return finite


def stage_chances(double[::1] hazards, const double[:] reached, double[::1] out):
    """Move ``hazards`` on to those ``reached`` (one, or one each), and give the chance of failing on the way."""
    cdef Py_ssize_t i, size = out.shape[0], step = reached.shape[0] != 1
    cdef double start
    _require(hazards.shape[0] == size > 0 and reached.shape[0] in (1, size))
    with nogil:
        for i in range(size):
            start = hazards[i]
            hazards[i] = max(start, reached[i * step])
            # Past the end of the support both are infinite, and nobody is alive.
            out[i] = hazards[i] - min(start, 1e300)
        vector.to_chances(&out[0], size)


def stage_failures(key, uint64_t first, const int64_t[::1] alive, const double[::1] chances, int64_t[::1] out):
    """Failures in one stage of many tests."""
    cdef Py_ssize_t size, done = 0
    cdef _Sampler sampler = _Sampler(key)
    _require(alive.shape[0] == chances.shape[0] == out.shape[0])
    with nogil:
        while done < out.shape[0]:
            size = min(out.shape[0] - done, <Py_ssize_t>_BATCH)
            _first_binomials(sampler, first + done, &alive[done], &chances[done], 1, size, &out[done])
            done += size


def follows(const double[::1] times, const double[::1] previous):
    """Whether the times (one, or one each) are finite, and none is before its ``previous``."""
    cdef Py_ssize_t i, step = times.shape[0] != 1
    _require(times.shape[0] in (1, previous.shape[0]))
    for i in range(previous.shape[0]):
        if not (fabs(times[i * step]) < INFINITY and times[i * step] >= previous[i]):
            return False
    return True


def cap_removals(const double[::1] wanted, const int64_t[::1] alive, int64_t kept, int64_t[::1] out):
    """Cut the removals ``wanted`` (one, or one each) so that ``kept`` units stay.

    Return the first test with units alive whose number is not whole or is negative, or else -1.
    """
    cdef Py_ssize_t i, step = wanted.shape[0] != 1
    cdef double count
    _require(wanted.shape[0] in (1, out.shape[0]) and alive.shape[0] == out.shape[0])
    for i in range(out.shape[0]):
        count = min(wanted[i * step], 1e18) if wanted[i * step] >= 0 else 0.5
        if count != <int64_t>count and alive[i] > 0:
            return i
        out[i] = min(<int64_t>count, alive[i] - kept)
    return -1


def stage_removals(key, uint64_t first, Py_ssize_t stage, rule, const int64_t[::1] alive, const int64_t[::1] failed,
                   int64_t[::1] out):
    """Withdrawals after one stage of many tests, where every survivor may go."""
    cdef Py_ssize_t i
    cdef _Sampler sampler = _Sampler(key, rule, stage + 1)
    _require(alive.shape[0] == failed.shape[0] == out.shape[0] and stage >= 0)
    with nogil:
        for i in range(out.shape[0]):
            open_stream(&sampler.stream, sampler.key, first + i)
            out[i] = _removals(sampler, stage, alive[i], alive[i], failed[i])
