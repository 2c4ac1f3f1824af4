"""Two points of a sample's product-limit estimate, from which starts are computed.

They need only be near: a failure within an interval is put at its end, and late entry is ignored.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

cdef enum:
    KEPT = 512  # of the failures of a large sample, and as many of its withdrawals


cdef struct Events:
    double lower[4 * KEPT]
    double upper[4 * KEPT]
    double count[4 * KEPT]
    int size


cdef inline double time_of(double lower, double upper, double end) noexcept nogil:
    return upper if upper < end or lower == upper else lower


cdef bint read_in_order(Landmarks* marks, Rows rows, const Tally* tally, double start, double end) noexcept nogil:
    """False if the rows are not in order of time."""
    # Half a unit more at risk keeps the share below 1, and the same when a row is split in two.
    cdef double at_risk = tally.units + 0.5 * min(1.0, 0.5 * tally.units), share = 0, seen = 0, time, count
    cdef double early = INFINITY, late = INFINITY, early_share = 0, late_share = 0, first = INFINITY, last = -INFINITY
    cdef double latest = INFINITY, latest_share = 0, before = INFINITY, before_share = 0
    cdef double early_count = 0.2 * tally.failures, late_count = 0.85 * tally.failures
    cdef Py_ssize_t i
    for i in range(rows.size):
        count = rows.count[i]
        if count == 0:
            continue
        time = time_of(rows.lower[i], rows.upper[i], end)
        if start < time < end:
            if time < last:
                return False
            first, last = min(first, time), time
            if time == rows.upper[i] and time <= late:
                share += (1 - share) * (count / at_risk)
                seen += count
                if time != latest:
                    before, before_share, latest = latest, latest_share, time
                latest_share = share
                if time <= early and seen >= early_count:
                    early, early_share = time, share
                elif seen >= late_count:
                    late, late_share = time, share
        at_risk -= count
    if first == INFINITY:
        first = last = 0.5 * (start + end) if end - start < INFINITY else min(max(0.0, start + 1), end - 1)
    if latest == INFINITY:
        latest, latest_share = last, 0.5 / (max(tally.units, 1.0) + 1)
    if late == INFINITY:
        late, late_share = latest, latest_share
    if early >= late:
        early, early_share = before, before_share
    if early >= late:
        early, early_share = late, late_share
    marks[0] = Landmarks(early, min(early_share, 1 - 1e-15), late, min(late_share, 1 - 1e-15), first, last)
    return True


cdef inline void keep(Events* events, double time, bint failed, double count) noexcept nogil:
    if events.size < 4 * KEPT:
        events.lower[events.size], events.count[events.size] = time, count
        events.upper[events.size] = time if failed else INFINITY
        events.size += 1


cdef int thin(Events* events, Rows rows, double end) noexcept nogil:
    """Keep rows from all over the sample, without a period that its layout could share. Returns the failures kept."""
    cdef Py_ssize_t k, i, stride = (rows.size - 1) // (2 * KEPT) + 1
    cdef double time
    cdef int failures = 0
    events.size = 0
    for k in range((rows.size - 1) // stride + 1):
        i = min(k * stride + <Py_ssize_t> ((<uint64_t> k * 0x9E3779B97F4A7C15ULL >> 33) % stride), rows.size - 1)
        time = time_of(rows.lower[i], rows.upper[i], end)
        if rows.count[i]:
            keep(events, time, time == rows.upper[i], rows.count[i] * stride)
            failures += time == rows.upper[i]
    return failures


cdef void thin_by_kind(Events* events, Rows rows, const Tally* tally, double end) noexcept nogil:
    """Where failures are rare, keep each kind at even steps of its own total count."""
    cdef double[2] gathered = [0, 0]
    cdef double[2] step = [(tally.units - tally.failures) / KEPT, tally.failures / KEPT]
    cdef double time
    cdef Py_ssize_t i
    cdef bint failed
    events.size = 0
    for i in range(rows.size):
        time = time_of(rows.lower[i], rows.upper[i], end)
        failed = time == rows.upper[i]
        gathered[failed] += rows.count[i]
        if rows.count[i] and gathered[failed] >= step[failed]:
            keep(events, time, failed, gathered[failed])
            gathered[failed] = 0


cdef void sort(Events* events) noexcept nogil:
    """Shell's sort by time, with failures before withdrawals."""
    cdef int i, j, gap = events.size
    cdef double lower, upper, count
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, events.size):
            lower, upper, count, j = events.lower[i], events.upper[i], events.count[i], i
            while j >= gap and (events.lower[j - gap] > lower or (
                events.lower[j - gap] == lower and events.upper[j - gap] > upper
            )):
                events.lower[j], events.upper[j] = events.lower[j - gap], events.upper[j - gap]
                events.count[j] = events.count[j - gap]
                j -= gap
            events.lower[j], events.upper[j], events.count[j] = lower, upper, count


cdef void read_unordered(Landmarks* marks, Rows rows, const Tally* tally, double start, double end) noexcept nogil:
    cdef Events events
    cdef Tally kept = Tally(0, 0, 0, False)
    cdef int i
    if thin(&events, rows, end) < 32 and rows.size > 2 * KEPT:
        thin_by_kind(&events, rows, tally, end)
    sort(&events)
    for i in range(events.size):
        kept.units += events.count[i]
        kept.failures += events.count[i] if events.upper[i] < INFINITY else 0
    rows = Rows(&events.lower[0], &events.upper[0], &events.count[0], NULL, events.size)
    read_in_order(marks, rows, &kept, start, end)


cdef void find_landmarks(
    Landmarks* marks, Rows rows, const Tally* tally, double start, double end, bint exact_range
) noexcept nogil:
    """`start` and `end` bound the support. Without `exact_range`, `first` and `last` may come from some rows only."""
    cdef Py_ssize_t i
    cdef double time
    if rows.size > 2 * KEPT or not read_in_order(marks, rows, tally, start, end):
        read_unordered(marks, rows, tally, start, end)
    if exact_range and rows.size > 2 * KEPT:
        for i in range(rows.size):
            time = time_of(rows.lower[i], rows.upper[i], end)
            if rows.count[i] and start < time < end:
                marks.first, marks.last = min(marks.first, time), max(marks.last, time)


cdef void widen_landmarks(Landmarks* marks) noexcept nogil:
    """Landmarks of a law so broad that no row is in a far tail."""
    marks.early, marks.early_share, marks.late, marks.late_share = marks.first, 0.15, marks.last, 0.6
