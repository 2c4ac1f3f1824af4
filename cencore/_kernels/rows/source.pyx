"""The rows of one sample or many, as every estimator's kernel reads them."""

from libc.math cimport INFINITY
from libc.stdint cimport uint16_t
from libc.string cimport memcpy

from cencore._kernels.rows.columns cimport no_rows, plain_rows

import numpy as np

# How a stage's failures are seen.
cdef enum:
    _COUNTED  # only their number, since the stage before
    _AT_END  # at the stage's own time
    _LISTED  # at times listed apart

COUNTED, AT_END, LISTED = _COUNTED, _AT_END, _LISTED


cdef class RowSource:
    """Samples that kernels can read without the GIL, whatever their storage."""

    cdef Rows fetch(self, Py_ssize_t index, double* scratch) noexcept nogil:
        """Rows of one sample, valid until ``scratch`` is used again."""
        return no_rows()


cdef class FlatRows(RowSource):
    """Samples end to end: sample ``i`` is rows ``offsets[i]:offsets[i + 1]``. Without offsets, one sample."""

    def __init__(self, const double[::1] lower, const double[::1] upper, const double[::1] count,
                 const double[::1] entry=None, const int64_t[::1] offsets=None):
        cdef Py_ssize_t i, size = lower.shape[0]
        self.lower, self.upper, self.count, self.entry, self.offsets = lower, upper, count, entry, offsets
        self.has_entry = entry is not None
        if upper.shape[0] != size or count.shape[0] != size or (self.has_entry and entry.shape[0] != size):
            raise ValueError("row columns differ in length")
        if offsets is None:
            self.samples, self.max_rows = 1, size
            return
        for i in range(offsets.shape[0] - 1):
            if not 0 <= offsets[i] <= offsets[i + 1] <= size:
                raise ValueError("offsets must rise and stay within the rows")
            self.max_rows = max(self.max_rows, offsets[i + 1] - offsets[i])
        self.samples = max(offsets.shape[0] - 1, 0)

    cdef Rows fetch(self, Py_ssize_t index, double* scratch) noexcept nogil:
        cdef Py_ssize_t first = 0, size = self.lower.shape[0]
        if self.offsets is not None:
            first = self.offsets[index]
            size = self.offsets[index + 1] - first
        if size == 0:
            return no_rows()
        cdef const double* entry = NULL
        if self.has_entry:
            entry = &self.entry[first]
        return plain_rows(&self.lower[first], &self.upper[first], &self.count[first], entry, size)


cdef struct Counts:
    # One of the two is NULL.
    const uint16_t* narrow
    const double* wide
    Py_ssize_t stride  # 0 when all replicates share one row


cdef Counts _counts(column, Py_ssize_t samples, Py_ssize_t stages) except *:
    cdef Py_ssize_t stride = _step(column, samples, stages) * stages
    cdef const uint16_t[:, ::1] narrow
    cdef const double[:, ::1] wide
    if not samples:
        return Counts(NULL, NULL, 0)
    if column.dtype == np.uint16:
        narrow = column
        return Counts(&narrow[0, 0], NULL, stride)
    wide = column
    return Counts(NULL, &wide[0, 0], stride)


cdef inline double _count(Counts counts, Py_ssize_t index, Py_ssize_t stage) noexcept nogil:
    if counts.narrow != NULL:
        return counts.narrow[index * counts.stride + stage]
    return counts.wide[index * counts.stride + stage]


cdef inline void pair_up(const double* times, double* lower, double* upper, Py_ssize_t stages) noexcept nogil:
    """A failure at each time, and then a withdrawal."""
    cdef Py_ssize_t stage
    cdef double time
    for stage in range(stages):
        time = times[stage]
        lower[2 * stage], lower[2 * stage + 1] = time, time
        upper[2 * stage], upper[2 * stage + 1] = time, INFINITY


cdef class StageRows(RowSource):
    """Replicates of one life test, stored by stage and expanded into rows when fetched.

    ``times``, ``failures`` and ``withdrawn`` have a column for each stage, and a row for each replicate or one
    row that all share. Replicate ``i`` has its listed failure times in ``listed[offsets[i]:offsets[i + 1]]``.
    """

    cdef const unsigned char[::1] kinds
    cdef const double[:, ::1] times
    cdef Counts failures, withdrawn
    cdef object count_arrays  # keeps their memory alive
    cdef const double[::1] listed
    cdef const int64_t[::1] offsets
    cdef Py_ssize_t times_step
    cdef bint has_listed
    cdef double[::1] pair_counts  # the count of every row, if each stage of each replicate is the same two rows

    def __init__(self, Py_ssize_t samples, const unsigned char[::1] kinds, times, failures, withdrawn,
                 const double[::1] listed=None, const int64_t[::1] offsets=None):
        cdef Py_ssize_t i, longest = 0, stages = kinds.shape[0]
        self.kinds, self.times, self.count_arrays = kinds, times, (failures, withdrawn)
        self.listed, self.offsets, self.has_listed = listed, offsets, listed is not None
        self.times_step = _step(times, samples, stages)
        self.failures = _counts(failures, samples, stages)
        self.withdrawn = _counts(withdrawn, samples, stages)
        if self.has_listed:
            if offsets is None or offsets.shape[0] != samples + 1:
                raise ValueError("listed failures need an offset for each replicate and one more")
            for i in range(samples):
                if not 0 <= offsets[i] <= offsets[i + 1] <= listed.shape[0]:
                    raise ValueError("offsets must rise and stay within the listed failures")
                longest = max(longest, offsets[i + 1] - offsets[i])
        self.samples = samples
        self.max_rows = 2 * stages + longest
        self.scratch_size = 3 * self.max_rows
        self.pair_counts = None
        if samples > 1 and not (self.has_listed or self.failures.stride or self.withdrawn.stride):
            if np.all(np.asarray(kinds) == _AT_END) and np.all(failures > 0):
                self.pair_counts = np.stack([failures[0], withdrawn[0]], axis=1).astype(float).ravel()

    cdef Rows fetch(self, Py_ssize_t index, double* scratch) noexcept nogil:
        cdef const unsigned char* kinds = &self.kinds[0]
        cdef const double* times = &self.times[index * self.times_step, 0]
        cdef Counts failures = self.failures, withdrawn = self.withdrawn
        cdef double* lower = scratch
        cdef double* upper = lower + self.max_rows
        cdef double* count = upper + self.max_rows
        cdef double time, failed, removed, previous = -INFINITY
        cdef Py_ssize_t stage, i, run, size = 0, position = 0, end = 0
        if self.pair_counts is not None:
            pair_up(times, lower, upper, self.kinds.shape[0])
            return plain_rows(lower, upper, &self.pair_counts[0], NULL, self.max_rows)
        if self.has_listed:
            position, end = self.offsets[index], self.offsets[index + 1]
        for stage in range(self.kinds.shape[0]):
            time, failed, removed = times[stage], _count(failures, index, stage), _count(withdrawn, index, stage)
            if kinds[stage] == _LISTED:
                run = max(0, min(<Py_ssize_t>failed, end - position))
                for i in range(run):
                    lower[size + i] = self.listed[position + i]
                    upper[size + i] = self.listed[position + i]
                    count[size + i] = 1
                position += run
                size += run
                lower[size], upper[size], count[size] = time, INFINITY, removed
                size += removed > 0
            elif failed > 0 or (kinds[stage] == _COUNTED and time > previous):
                lower[size] = previous if kinds[stage] == _COUNTED else time
                upper[size], count[size] = time, failed
                lower[size + 1], upper[size + 1], count[size + 1] = time, INFINITY, removed
                # Only the progressive forms keep a row for withdrawing nobody.
                size += 1 + (removed > 0 or not self.has_listed)
            elif removed > 0:
                lower[size], upper[size], count[size] = time, INFINITY, removed
                size += 1
            previous = time
        return plain_rows(lower, upper, count, NULL, size)


cdef Py_ssize_t _step(column, Py_ssize_t samples, Py_ssize_t stages) except -1:
    if stages == 0 or column.shape[1] != stages or column.shape[0] not in (1, samples):
        raise ValueError("a stage column needs a value for each stage, in one row or in one for each replicate")
    return column.shape[0] != 1


cdef double[::1] _scratch(RowSource source, Py_ssize_t start, Py_ssize_t stop):
    if not 0 <= start <= stop <= source.samples:
        raise IndexError("samples out of range")
    return np.empty(source.scratch_size + 1)


def summarize(RowSource source, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] out):
    """Write the units, failures, duration and number of rows of sample ``i`` to ``out[:, i]``."""
    cdef double[::1] scratch = _scratch(source, start, stop)
    cdef Rows rows
    cdef Py_ssize_t i, j
    cdef double units, failures, duration
    if out.shape[0] != 4 or out.shape[1] < stop:
        raise ValueError("out has the wrong shape")
    with nogil:
        for i in range(start, stop):
            rows = source.fetch(i, &scratch[0])
            units, failures, duration = 0, 0, -INFINITY
            for j in range(rows.size):
                if rows.count[j] > 0:
                    units += rows.count[j]
                    if rows.upper[j] < INFINITY:
                        failures += rows.count[j]
                        duration = max(duration, rows.upper[j])
                    else:
                        duration = max(duration, rows.lower[j])
            out[0, i], out[1, i], out[2, i], out[3, i] = units, failures, duration, rows.size


def copy_rows(RowSource source, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] out, Py_ssize_t position):
    """Write lower, upper and count of samples ``start:stop`` to ``out[:, position:]``, and return where they end."""
    cdef double[::1] scratch = _scratch(source, start, stop)
    cdef Rows rows
    cdef Py_ssize_t i
    with nogil:
        for i in range(start, stop):
            rows = source.fetch(i, &scratch[0])
            if out.shape[0] != 3 or not 0 <= position <= out.shape[1] - rows.size:
                raise ValueError("out has the wrong shape")
            if rows.size:
                memcpy(&out[0, position], rows.lower, rows.size * sizeof(double))
                memcpy(&out[1, position], rows.upper, rows.size * sizeof(double))
                memcpy(&out[2, position], rows.count, rows.size * sizeof(double))
            position += rows.size
    return position


def earliest_withdrawal(const double[::1] lower not None, const double[::1] upper not None):
    """The least finite time at which a row is withdrawn, or infinity."""
    cdef double least = INFINITY
    cdef Py_ssize_t i
    for i in range(min(lower.shape[0], upper.shape[0])):
        if -INFINITY < lower[i] < least and upper[i] == INFINITY:
            least = lower[i]
    return least
