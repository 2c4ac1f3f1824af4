# Rows into the points and edges of one lane of a Pack, which layout.pxd describes.

cdef struct Cursor:
    # The end of one lane of a group. Steps are in doubles.
    double* slot
    double* block_end
    Py_ssize_t count, step, column_step, block_skip
    double time


cdef inline Cursor open_cursor(Group* group, int lane, Py_ssize_t lanes, Py_ssize_t row) noexcept nogil:
    """A cursor whose next slot is `row`."""
    cdef double* block = group.data + row // BLOCK * group.n_columns * PITCH * lanes + lane
    return Cursor(
        block + (row % BLOCK - 1) * lanes, block + BLOCK * lanes, row, lanes, PITCH * lanes,
        (group.n_columns * PITCH - BLOCK) * lanes, NAN,
    )


cdef inline void push(Cursor* cursor, double time, double failed, double leaving) noexcept nogil:
    cursor.slot += cursor.step
    if cursor.slot == cursor.block_end:
        cursor.slot += cursor.block_skip
        cursor.block_end = cursor.slot + BLOCK * cursor.step
    cursor.slot[TIME * cursor.column_step] = cursor.time = time
    cursor.slot[FAILED * cursor.column_step] = failed
    cursor.slot[LEAVING * cursor.column_step] = leaving
    cursor.count += 1


cdef inline void leave(Cursor* cursor, double time, double count) noexcept nogil:
    if time == cursor.time:
        cursor.slot[LEAVING * cursor.column_step] += count
    else:
        push(cursor, time, 0, count)


cdef inline void close_lane(Group* group, int lane, Py_ssize_t used) noexcept nogil:
    # Where the lane has not shrunk, the rows beyond it are as they were.
    group.ready[lane] = max(group.ready[lane], used) if used >= group.used[lane] else used
    group.used[lane], group.occupied[lane] = used, used > 0
    group.stale = True


cdef void pad(Group* group) noexcept nogil:
    """Give every lane the same number of rows, once lanes have been filled."""
    cdef Cursor cursor
    cdef int lane
    if not group.stale:
        return
    group.rows = 0
    for lane in range(kernels.lanes):
        group.rows = max(group.rows, group.used[lane])
    for lane in range(kernels.lanes):
        if group.ready[lane] < group.rows:
            cursor = open_cursor(group, lane, kernels.lanes, group.ready[lane])
            while cursor.count < group.rows:
                push(&cursor, 0.5, 0, 0)
            group.ready[lane] = group.rows
    group.stale = group.rows > 0


cdef inline void seal(Pack* pack) noexcept nogil:
    pad(&pack.points)
    pad(&pack.edges)


cdef inline Py_ssize_t group_room(Py_ssize_t rows, Program program) noexcept nogil:
    return (rows // BLOCK + 1) * program.code.n_columns * PITCH * kernels.lanes


cdef void open_group(Group* group, Program program, double* memory) noexcept nogil:
    cdef int lane
    group.data, group.n_columns = memory, program.code.n_columns
    group.rows, group.stale = 0, False
    for lane in range(MAX_LANES):
        group.used[lane], group.ready[lane], group.occupied[lane] = 0, 0, 0


cdef struct OnTime:
    char unused
cdef struct Late:
    char unused
ctypedef fused Entry:
    OnTime
    Late


cdef inline bint is_pair(const Rows* rows, Py_ssize_t i, double start, double end) noexcept nogil:
    """Whether rows `i` and `i + 1` are a stage of a progressive test: failures, and withdrawals at the same time."""
    cdef double time = rows.lower[i]
    return (
        rows.upper[i] <= time and rows.lower[i + 1] == time and rows.upper[i + 1] >= end and start < time < end
        and rows.count[i] > 0
    )


cdef void fill_lane(
    Entry* kind, Pack* pack, int lane, Rows rows, Tally* tally, double start, double end, double shared
) noexcept nogil:
    cdef Cursor points = open_cursor(&pack.points, lane, kernels.lanes, 0)
    cdef Cursor edges = open_cursor(&pack.edges, lane, kernels.lanes, 0)
    cdef double lower, upper, count, leaving, exact = 0, between = 0, withdrawn = 0, late_time = NAN, late_count = 0
    cdef bint impossible = False
    cdef unsigned at_points
    cdef Py_ssize_t i, paired = 0
    while Entry is OnTime and paired + 1 < rows.size and is_pair(&rows, paired, start, end):
        count, leaving = rows.count[paired], rows.count[paired + 1]
        push(&points, rows.lower[paired], count, shared * count + leaving)
        exact, withdrawn, paired = exact + count, withdrawn + leaving, paired + 2
    at_points = withdrawn > 0
    for i in range(paired, rows.size):
        lower, upper, count = rows.lower[i], rows.upper[i], rows.count[i]
        if not count > 0:
            continue
        if Entry is Late:
            # An entry is a withdrawal of negative weight. A run of equal entries takes one edge.
            if rows.entry[i] > start:
                lower = max(lower, rows.entry[i])
                if rows.entry[i] != late_time:
                    if late_count:
                        push(&edges, late_time, 0, -late_count)
                    late_time, late_count = rows.entry[i], 0
                late_count += count
        if not lower < upper:
            exact += count
            if lower < start or lower > end:
                impossible = True
            push(&points, lower, count, shared * count)
        elif upper >= end:
            withdrawn += count
            if lower >= end:
                impossible = True
            elif lower == points.time and lower > start:
                points.slot[LEAVING * points.column_step] += count
                at_points = 1
            elif lower > start:
                leave(&edges, lower, count)
        else:
            between += count
            if lower > start:
                leave(&edges, lower, count)
                push(&edges, upper, count, 0)
            else:
                impossible |= upper <= start
                push(&edges, upper, -count, 0)
    if late_count:
        push(&edges, late_time, 0, -late_count)
    close_lane(&pack.points, lane, points.count)
    close_lane(&pack.edges, lane, edges.count)
    pack.withdrawn_lanes = pack.withdrawn_lanes & ~(1 << lane) | at_points << lane
    tally.units += exact + between + withdrawn
    tally.exact += exact
    tally.failures += exact + between
    tally.impossible |= impossible
