"""Life tests on the cumulative-hazard scale, where every family is the standard exponential.

Row ``i`` of an output is replicate ``first + i``, drawn from its own stream. An input with one row is shared.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, expm1, fabs, log1p, nextafter
from libc.stdint cimport int64_t, uint16_t, uint64_t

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

NOBODY, COUNTS, SHARES, BINOMIAL = _NOBODY, _COUNTS, _SHARES, _BINOMIAL
BETA_BINOMIAL, UNIFORM, MATCHED = _BETA_BINOMIAL, _UNIFORM, _MATCHED
HOLD, STOP, EXTEND = _HOLD, _STOP, _EXTEND


@cython.final
cdef class _Sampler:
    """One thread's stream, removal rule and binomial set-up."""

    cdef Key key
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


def at_times(key, uint64_t first, int64_t n, rule, const double[:, ::1] chances, count_t[:, ::1] failures,
             count_t[:, ::1] withdrawn):
    """Stages that end at fixed times. A unit alive at the start of a stage fails in it with that stage's chance."""
    cdef Py_ssize_t i, stage, rows = failures.shape[0], stages = failures.shape[1]
    cdef Py_ssize_t step = chances.shape[0] != 1
    cdef _Sampler sampler = _Sampler(key, rule, stages)
    cdef int64_t alive, failed, removed
    _require(chances.shape[0] in (1, rows) and withdrawn.shape[0] == rows)
    _require(chances.shape[1] == withdrawn.shape[1] == stages)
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
    cdef bint keep_failures = failures is not None, keep_withdrawn = withdrawn is not None
    cdef int64_t alive, removed, before, failed
    cdef double hazard, limit, reached, units = group
    cdef bint planned = sampler.rule in (_NOBODY, _COUNTS)
    cdef int64_t[::1] on_test = np.empty(m if planned else 0, dtype=np.int64)
    cdef double[::1] mean_waits = np.empty(m if planned else 0)
    cdef double* row
    _require(limits.shape[0] in (1, rows) and early.shape[0] == rows and 0 < m <= n - unseen)
    _require(failures.shape[0] == rows and failures.shape[1] == columns if keep_failures else mode == _HOLD)
    _require(withdrawn.shape[0] == rows and withdrawn.shape[1] == columns if keep_withdrawn else mode == _HOLD)
    with nogil:
        alive = n - unseen
        for stage in range(on_test.shape[0]):
            on_test[stage], mean_waits[stage] = alive, 1 / (units * alive)
            alive -= 1 + _removals(sampler, stage, alive - 1, alive - (m - stage), 1)
        for i in range(rows):
            open_stream(&sampler.stream, sampler.key, first + i)
            row, limit = &hazards[i, 0], limits[i * step]
            alive, hazard, before = n - unseen, 0, 0
            if unseen:
                # An order statistic of uniforms is a ratio of gammas, so skipping costs nothing.
                hazard = random_standard_gamma(&sampler.stream.bitgen, unseen)
                hazard = log1p(hazard / random_standard_gamma(&sampler.stream.bitgen, alive + 1)) / units
            _exponentials(&sampler.stream, row, m)
            if planned:
                # Until the limit or the last failure there is nothing to decide, so this loop is kept bare.
                while before < m - 1:
                    reached = hazard + row[before] * mean_waits[before]
                    if reached >= limit:
                        break
                    row[before] = hazard = reached
                    before += 1
                alive = on_test[before]
                if keep_withdrawn:
                    for stage in range(before):
                        withdrawn[i, stage] = group * (on_test[stage] - on_test[stage + 1]) - 1
            for stage in range(before, m):
                hazard += row[stage] / (units * alive)
                if mode == _STOP and hazard >= limit:
                    break
                row[stage] = hazard
                before += hazard < limit
                alive -= 1
                if stage == m - 1:
                    removed = 0 if mode == _EXTEND and hazard < limit else alive
                elif mode == _HOLD and hazard >= limit:
                    removed = 0
                else:
                    removed = _removals(sampler, stage, alive, alive - (m - 1 - stage), 1)
                alive -= removed
                if keep_withdrawn:
                    withdrawn[i, stage] = group * (removed + 1) - 1
                if stage % _PIECE == _PIECE - 1:
                    _check_signals()
            early[i] = before
            if mode == _STOP:
                for stage in range(m):
                    failures[i, stage] = stage < before
                for stage in range(before, m):
                    row[stage], withdrawn[i, stage] = 1, 0  # any hazard that inverts; the time becomes the limit
                if before < m:
                    withdrawn[i, before] = alive
            elif mode == _EXTEND:
                for stage in range(m):
                    failures[i, stage] = 1
                failed = _binomial(sampler, alive, -expm1(hazard - limit))
                row[m], failures[i, m], withdrawn[i, m] = hazard, failed, alive - failed


def order_stages(double[:, ::1] times, const int64_t[::1] early, double limit, int mode):
    """Undo what rounding did to the order of inverted ``at_failures`` hazards. False if a time is not finite."""
    cdef Py_ssize_t i, stage, m = times.shape[1] - (mode == _EXTEND), before
    cdef double last, beyond = nextafter(limit, INFINITY)
    cdef bint finite = True
    _require(early.shape[0] == times.shape[0] and m > 0)
    with nogil:
        for i in range(times.shape[0]):
            before = max(0, min(early[i], m))
            finite &= _confine(&times[i, 0], before, -INFINITY, limit)
            if mode == _STOP:
                for stage in range(before, m):
                    times[i, stage] = limit
            else:
                finite &= _confine(&times[i, 0] + before, m - before, beyond, INFINITY)
            if mode == _EXTEND:
                last = times[i, m - 1]
                times[i, m] = max(last, limit)
    return finite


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


def within_stages(key, uint64_t first, const double[:, ::1] cdf, const double[:, :] failed, const double[:, :] seen,
                  double[::1] out):
    """Place failures that are already counted: the first ``seen`` of the ``failed`` in each stage, in order.

    ``cdf`` is the distribution function at each stage's end. ``out`` gets minus that at each failure, for ``log1p``.
    """
    cdef Py_ssize_t i, j, stage, run, position = 0, rows = seen.shape[0], stages = seen.shape[1]
    cdef Py_ssize_t step = cdf.shape[0] != 1
    cdef Key c_key = as_key(key)
    cdef Stream stream
    cdef double low, total, width, unseen, rest, below_one = nextafter(1, 0)
    cdef double* values
    cdef bint opened
    _require(cdf.shape[0] in (1, rows) and failed.shape[0] == rows and cdf.shape[1] == failed.shape[1] == stages)
    with nogil:
        for i in range(rows):
            opened = False
            for stage in range(stages):
                run = <Py_ssize_t>seen[i, stage]
                if run <= 0:
                    continue
                if not opened:
                    open_stream(&stream, c_key, first + i)
                    opened = True
                if run > out.shape[0] - position or not run <= failed[i, stage]:
                    raise ValueError("more failures are seen than there is room for")
                # Sorted uniforms are partial sums of exponentials over their total.
                values, total = &out[position], 0
                _exponentials(&stream, values, run)
                for j in range(run):
                    total += values[j]
                    values[j] = total
                unseen = failed[i, stage] - run
                if unseen:
                    rest = random_standard_gamma(&stream.bitgen, unseen + 1)
                else:
                    draw_exponentials(&stream, &rest, 1)
                total += rest
                low = cdf[i * step, stage - 1] if stage else 0
                width = (cdf[i * step, stage] - low) / total
                for j in range(run):
                    values[j] = -min(low + width * values[j], below_one)
                position += run


def order_listed(double[::1] listed, const double[:, ::1] ends, const double[:, :] seen):
    """Keep each stage's failure times in order and inside the stage. False if one is not finite."""
    cdef Py_ssize_t i, stage, run, position = 0, step = ends.shape[0] != 1
    cdef double start
    cdef bint finite = True
    _require(ends.shape[0] in (1, seen.shape[0]) and ends.shape[1] == seen.shape[1])
    with nogil:
        for i in range(seen.shape[0]):
            for stage in range(seen.shape[1]):
                run = min(<Py_ssize_t>seen[i, stage], listed.shape[0] - position)
                if run <= 0:
                    continue
                start = ends[i * step, stage - 1] if stage else -INFINITY
                if stage and listed[position] <= start:
                    start = nextafter(start, INFINITY)
                finite &= _confine(&listed[position], run, start, ends[i * step, stage])
                position += run
    return finite


def stage_failures(key, uint64_t first, const int64_t[::1] alive, const double[::1] chances, int64_t[::1] out):
    """Failures in one stage of many tests."""
    cdef Py_ssize_t i
    cdef _Sampler sampler = _Sampler(key)
    _require(alive.shape[0] == chances.shape[0] == out.shape[0])
    with nogil:
        for i in range(out.shape[0]):
            open_stream(&sampler.stream, sampler.key, first + i)
            out[i] = _binomial(sampler, alive[i], chances[i])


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
