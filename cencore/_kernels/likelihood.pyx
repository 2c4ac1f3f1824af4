"""Pack rows into lanes, and sum their log-likelihood with its derivatives."""

from libc.math cimport INFINITY, NAN

from cencore._kernels.layout cimport (
    BLOCK, FAILED, LEAVING, MAX_JET, MAX_LANES, PITCH, TIME, Engine, Group, Pack, VectorKernels, jet_size,
)
from cencore._kernels.program cimport Memory, Program, vector_kernels
from cencore._kernels.rows cimport Rows, RowSource

from cencore._memory import require_memory
from cencore._threads import run_chunks

cdef enum:
    CHUNK_ROWS = 16384  # fixed, so that a large sample's sum does not depend on the threads
    CHUNKS_A_TASK = 4

cdef const VectorKernels* kernels = vector_kernels()
SMALL_SAMPLE_ROWS = SMALL_SAMPLE


cdef struct Cursor:
    # The end of one lane of a group. Its weights add up here, and are written when the lane moves on.
    double* slot
    Py_ssize_t count
    int left_in_block
    double time, failed, leaving


cdef inline void open_cursor(Cursor* cursor, Group* group, int lane, int lanes) noexcept nogil:
    cursor.slot, cursor.count, cursor.left_in_block = group.data + lane - lanes, 0, BLOCK
    cursor.time, cursor.failed, cursor.leaving = NAN, 0, 0


cdef inline void flush(Cursor* cursor, int lanes) noexcept nogil:
    if cursor.count:
        cursor.slot[FAILED * PITCH * lanes] = cursor.failed
        cursor.slot[LEAVING * PITCH * lanes] = cursor.leaving


cdef inline void push(Cursor* cursor, Group* group, int lane, int lanes, double time) noexcept nogil:
    cdef int other
    flush(cursor, lanes)
    cursor.slot += lanes
    if cursor.left_in_block == 0:
        cursor.slot += (group.n_columns * PITCH - BLOCK) * lanes
        cursor.left_in_block = BLOCK
    if cursor.count == group.ready:
        group.ready += 1
        for other in range(-lane, lanes - lane):
            cursor.slot[TIME * PITCH * lanes + other] = time
            cursor.slot[FAILED * PITCH * lanes + other] = 0
            cursor.slot[LEAVING * PITCH * lanes + other] = 0
    cursor.slot[TIME * PITCH * lanes] = time
    cursor.count += 1
    cursor.left_in_block -= 1
    cursor.time, cursor.failed, cursor.leaving = time, 0, 0


cdef inline void close_cursor(Cursor* cursor, Group* group, int lane, int lanes) noexcept nogil:
    """Take the weight from what the lane held before, and bring the group up to date."""
    cdef Py_ssize_t used = cursor.count
    cdef int other
    while cursor.count < group.used[lane]:
        push(cursor, group, lane, lanes, cursor.time if used else 0.5)
    flush(cursor, lanes)
    group.stale |= used > 0
    if used != group.used[lane]:
        group.used[lane], group.occupied[lane] = used, used > 0
        group.rows = 0
        for other in range(lanes):
            group.rows = max(group.rows, group.used[other])


cdef inline Py_ssize_t group_room(Py_ssize_t rows, Program program) noexcept nogil:
    return (rows // BLOCK + 1) * program.code.n_columns * PITCH * kernels.lanes


cdef void open_group(Group* group, Program program, double* memory) noexcept nogil:
    cdef int lane
    group.data, group.n_columns = memory, program.code.n_columns
    group.rows, group.ready, group.stale = 0, 0, False
    for lane in range(MAX_LANES):
        group.used[lane], group.occupied[lane] = 0, 0


cdef class Model:
    """A family's log-likelihood to some order. ``lower`` and ``upper`` bound the support for all parameters."""

    def __init__(
        self, Program points not None, Program edges not None, Program log_cumhazard not None,
        Program log_hazard not None, bint shares_sum, int order, double lower, double upper,
    ):
        self.points, self.edges, self.log_cumhazard, self.log_hazard = points, edges, log_cumhazard, log_hazard
        self.shares_sum, self.order, self.lower, self.upper = shares_sum, order, lower, upper
        self.n_params, self.links = points.code.n_params, points.code.links
        self.jet_size = jet_size(self.n_params, order)

    cdef Py_ssize_t engine_room(self) noexcept nogil:
        return self.points.room() + self.edges.room() + self.log_cumhazard.room() + self.log_hazard.room()

    cdef double* install_engine(self, Engine* engine, double* memory) noexcept nogil:
        engine.n_params, engine.order, engine.jet_size = self.n_params, self.order, self.jet_size
        memory = self.points.install(&engine.points, memory)
        memory = self.edges.install(&engine.edges, memory)
        memory = self.log_cumhazard.install(&engine.log_cumhazard, memory)
        return self.log_hazard.install(&engine.log_hazard, memory)

    cdef Py_ssize_t pack_room(self, Py_ssize_t rows, bint late_entry) noexcept nogil:
        """Doubles for up to `rows` rows in each lane: each is a point, or up to two edges, and an edge for its entry."""
        return group_room(rows, self.points) + group_room((2 + late_entry) * rows, self.edges)

    cdef void install_pack(self, Pack* pack, Py_ssize_t rows, double* memory) noexcept nogil:
        open_group(&pack.points, self.points, memory)
        open_group(&pack.edges, self.edges, memory + group_room(rows, self.points))
        pack.withdrawn_lanes = 0

    cdef void fill(self, Pack* pack, int lane, Rows rows, Tally* tally) noexcept nogil:
        """Put rows in a lane, in place of what it held, and add them to the tally. Neighbours share their times."""
        cdef Cursor points, edges
        cdef double lower, upper, count, entry, start = self.lower, end = self.upper
        cdef double exact = 0, between = 0, withdrawn = 0, at_points = 0, shared = self.shares_sum
        cdef double late_time = NAN, late_count = 0
        cdef int lanes = kernels.lanes
        cdef bint impossible = False
        cdef Py_ssize_t i
        open_cursor(&points, &pack.points, lane, lanes)
        open_cursor(&edges, &pack.edges, lane, lanes)
        for i in range(rows.size):
            lower, upper, count = rows.lower[i], rows.upper[i], rows.count[i]
            if count == 0:
                continue
            if rows.entry != NULL and rows.entry[i] > start:
                entry = rows.entry[i]
                lower = max(lower, entry)
                if entry != late_time:
                    if late_count:
                        push(&edges, &pack.edges, lane, lanes, late_time)
                        edges.leaving = -late_count
                    late_time, late_count = entry, 0
                late_count += count
            if lower == upper:
                exact += count
                impossible |= (lower < start) | (lower > end)
                if lower != points.time:
                    push(&points, &pack.points, lane, lanes, lower)
                points.failed += count
                points.leaving += shared * count
            elif upper >= end:
                withdrawn += count
                impossible |= lower >= end
                if lower <= start:
                    continue
                if lower == points.time:
                    points.leaving += count
                    at_points = 1
                else:
                    if lower != edges.time:
                        push(&edges, &pack.edges, lane, lanes, lower)
                    edges.leaving += count
            else:
                between += count
                impossible |= upper <= start
                if lower > start:
                    if lower != edges.time:
                        push(&edges, &pack.edges, lane, lanes, lower)
                    edges.leaving += count
                push(&edges, &pack.edges, lane, lanes, upper)
                edges.failed = count if lower > start else -count
        if late_count:
            push(&edges, &pack.edges, lane, lanes, late_time)
            edges.leaving = -late_count
        close_cursor(&points, &pack.points, lane, lanes)
        close_cursor(&edges, &pack.edges, lane, lanes)
        pack.withdrawn_lanes = pack.withdrawn_lanes & ~(1 << lane) | <unsigned> at_points << lane
        tally.units += exact + between + withdrawn
        tally.exact += exact
        tally.failures += exact + between
        tally.impossible |= impossible


cdef inline Rows some_rows(Rows rows, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef const double* entry = NULL
    start, stop = min(start, rows.size), min(stop, rows.size)
    if start == stop:
        return Rows(NULL, NULL, NULL, NULL, 0)
    if rows.entry != NULL:
        entry = rows.entry + start
    return Rows(rows.lower + start, rows.upper + start, rows.count + start, entry, stop - start)


cdef class Sums:
    """The log-likelihood of up to ``width`` samples, each at parameters of its own. For one thread at a time."""

    cdef int load(self, int lane, Rows rows) except -1 nogil:
        return 0

    cdef void link(self, bint from_natural) noexcept nogil:
        kernels.link(&self.model.points.code, self.point, from_natural)

    cdef int evaluate(self) except -1 nogil:
        return 0

    def load_sample(self, RowSource source not None, Py_ssize_t index):
        """Load one sample into every lane, for ``at``."""
        cdef Memory scratch = Memory(source.scratch_size)
        cdef int lane
        if not 0 <= index < source.samples:
            raise IndexError(index)
        cdef Rows rows = source.fetch(index, scratch.start)
        for lane in range(self.width):
            self.load(lane, rows)

    def at(self, const double[:, :] params, double[:, ::1] out, RowSource source=None, const Py_ssize_t[:] index=None):
        """Set ``out[i]`` to the jet at ``params[i]``: of the loaded sample, or of ``source``'s sample ``index[i]``."""
        cdef Py_ssize_t first = 0, count = params.shape[0]
        cdef int lane, k, lanes
        cdef bint fetching = source is not None
        cdef Memory scratch = Memory(source.scratch_size) if fetching else None
        if params.shape[1] != self.model.n_params or (out.shape[0], out.shape[1]) != (count, self.model.jet_size):
            raise ValueError("params and out do not match the model")
        if fetching and index.shape[0] != count:
            raise ValueError("index does not match params")
        for first in range(count if fetching else 0):
            if not 0 <= index[first] < source.samples:
                raise IndexError(index[first])
        first = 0
        with nogil:
            while first < count:
                lanes = min(count - first, self.width)
                for lane in range(lanes):
                    if fetching:
                        self.load(lane, source.fetch(index[first + lane], scratch.start))
                    for k in range(self.model.n_params):
                        self.point[k * MAX_LANES + lane] = params[first + lane, k]
                self.link(True)
                self.evaluate()
                for lane in range(lanes):
                    for k in range(self.model.jet_size):
                        out[first + lane, k] = self.jets[k * MAX_LANES + lane]
                first += lanes


cdef class LaneSums(Sums):
    """Small samples side by side, one in each lane."""

    def __init__(self, Model model not None, Py_ssize_t max_rows):
        self.model, self.width, self.max_rows = model, kernels.lanes, max_rows
        self.memory = Memory(model.engine_room() + model.pack_room(max_rows, True))
        model.install_pack(&self.pack, max_rows, model.install_engine(&self.engine, self.memory.start))

    cdef int load(self, int lane, Rows rows) except -1 nogil:
        if rows.size > self.max_rows:
            with gil:
                raise ValueError("the sample has more rows than its lane")
        self.tally[lane] = Tally(0, 0, 0, False)
        self.model.fill(&self.pack, lane, rows, &self.tally[lane])
        return 0

    cdef int evaluate(self) except -1 nogil:
        cdef int lane
        kernels.sums(&self.engine, &self.pack, self.point, self.jets)
        for lane in range(self.width):
            if self.tally[lane].impossible:
                self.jets[lane] = -INFINITY
        return 0

    cdef int evaluate_rows(self, Rows rows, Py_ssize_t first) except -1 nogil:
        """Give each lane the term of one row, from `first` on, at the linked point. Returns how many there were."""
        cdef int lane, lanes = min(rows.size - first, self.width)
        for lane in range(lanes):
            self.load(lane, some_rows(rows, first + lane, first + lane + 1))
        self.evaluate()
        return lanes

    def by_row(self, RowSource source not None, Py_ssize_t first, const double[:, :] params, double[:, ::1] out):
        """Set ``out[i]`` to the jet of the term of row ``first + i`` of a single sample, at ``params[i]``.

        ``params`` are unconstrained here, and a term includes its row's count.
        """
        cdef Memory scratch = Memory(source.scratch_size)
        cdef Py_ssize_t done = 0, count = params.shape[0]
        cdef int lane, k, p = self.model.n_params
        if source.samples != 1 or first < 0:
            raise ValueError("source must be a single sample")
        cdef Rows rows = some_rows(source.fetch(0, scratch.start), first, first + count)
        if rows.size != count or params.shape[1] != p or (out.shape[0], out.shape[1]) != (count, self.model.jet_size):
            raise ValueError("params and out do not match the model and the rows")
        with nogil:
            while done < count:
                for lane in range(min(count - done, self.width)):
                    for k in range(p):
                        self.point[(p + k) * MAX_LANES + lane] = params[done + lane, k]
                self.link(False)
                for lane in range(self.evaluate_rows(rows, done)):
                    for k in range(self.model.jet_size):
                        out[done + lane, k] = self.jets[k * MAX_LANES + lane]
                done += self.width


cdef class SpreadSums(Sums):
    """One large sample, cut into chunks that each fill every lane. Threads share out the chunks."""

    def __init__(self, Model model not None, threads=1):
        self.model, self.width, self.threads = model, 1, threads
        self.memory = Memory(model.engine_room())
        model.install_engine(&self.engine, self.memory.start)

    def _allocate(self):
        cdef Py_ssize_t c, per_lane = (min(self.rows.size, <Py_ssize_t> CHUNK_ROWS) - 1) // kernels.lanes + 1
        cdef Py_ssize_t room = self.model.pack_room(per_lane, self.rows.entry != NULL)
        cdef Py_ssize_t count = max((self.rows.size - 1) // CHUNK_ROWS + 1, 1)
        self.n_chunks, self.store = 0, None
        require_memory(count * room * sizeof(double), f"a sample of {self.rows.size:,} rows", "merge equal rows")
        self.store = Memory(count * (room + sizeof(Chunk) // sizeof(double) + 1))
        self.n_chunks, self.chunks = count, <Chunk*> (self.store.start + count * room)
        for c in range(count):
            self.model.install_pack(&self.chunks[c].pack, per_lane, self.store.start + c * room)

    def _load_chunks(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t c, share
        cdef Rows rows
        cdef int lane
        with nogil:
            for c in range(start, stop):
                rows = some_rows(self.rows, c * CHUNK_ROWS, (c + 1) * CHUNK_ROWS)
                share = (rows.size + kernels.lanes - 1) // kernels.lanes
                self.chunks[c].tally = Tally(0, 0, 0, False)
                for lane in range(kernels.lanes):
                    self.model.fill(
                        &self.chunks[c].pack, lane, some_rows(rows, lane * share, (lane + 1) * share),
                        &self.chunks[c].tally,
                    )

    cdef int load(self, int lane, Rows rows) except -1 nogil:
        cdef Tally* total = &self.tally[0]
        cdef Py_ssize_t c
        self.rows = rows
        with gil:
            self._allocate()
            if self.n_chunks <= CHUNKS_A_TASK:
                self._load_chunks(0, self.n_chunks)
            else:
                run_chunks(self._load_chunks, self.n_chunks, CHUNKS_A_TASK, self.threads)
        total[0] = Tally(0, 0, 0, False)
        for c in range(self.n_chunks):
            total.units += self.chunks[c].tally.units
            total.exact += self.chunks[c].tally.exact
            total.failures += self.chunks[c].tally.failures
            total.impossible |= self.chunks[c].tally.impossible
        return 0

    cdef void evaluate_chunk(self, Engine* engine, Chunk* chunk) noexcept nogil:
        cdef double[MAX_JET * MAX_LANES] jets
        cdef int k, lane
        kernels.sums(engine, &chunk.pack, self.point, jets)
        for k in range(engine.jet_size):
            chunk.sums[k] = 0
            for lane in range(kernels.lanes):
                chunk.sums[k] += jets[k * MAX_LANES + lane]

    def _evaluate_chunks(self, Py_ssize_t start, Py_ssize_t stop):
        cdef Memory memory = Memory(self.model.engine_room())
        cdef Engine engine
        cdef Py_ssize_t c
        with nogil:
            self.model.install_engine(&engine, memory.start)
            for c in range(start, stop):
                self.evaluate_chunk(&engine, &self.chunks[c])

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t c
        cdef int k, lane
        for k in range(2 * self.model.n_params):
            for lane in range(1, kernels.lanes):
                self.point[k * MAX_LANES + lane] = self.point[k * MAX_LANES]
        if self.n_chunks <= CHUNKS_A_TASK:
            for c in range(self.n_chunks):
                self.evaluate_chunk(&self.engine, &self.chunks[c])
        else:
            with gil:
                run_chunks(self._evaluate_chunks, self.n_chunks, CHUNKS_A_TASK, self.threads)
        # Rows, blocks, lanes and chunks each add up apart, so rounding grows as it does in a pairwise sum.
        for k in range(self.model.jet_size):
            self.jets[k * MAX_LANES] = 0
            for c in range(self.n_chunks):
                self.jets[k * MAX_LANES] += self.chunks[c].sums[k]
        if self.tally[0].impossible:
            self.jets[0] = -INFINITY
        return 0
