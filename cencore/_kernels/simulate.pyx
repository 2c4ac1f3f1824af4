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
    memset(searched, 0, sizeof(searched))
    memset(rarer, 0, sizeof(rarer))
    for i in range(size):
        chance = chances[i * chance_step]
        if is_searched(trials[i], chance):
            searched[i], rarer[i] = trials[i], min(chance, 1 - chance)
        else:
            rarer[i] = 0.5  # with no trials; a chance of 0 would take the slow road through subnormals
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


include "simulate_failures.pxi"
include "simulate_listed.pxi"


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
