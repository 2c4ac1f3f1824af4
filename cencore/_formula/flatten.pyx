"""Order a graph's operations into a program's segments, fuse pairs, and allot registers.

It is compiled because it passes many times over every operation, and a family's first use waits for it.
"""

cimport cython
from libc.stdlib cimport calloc, free

from cencore._kernels.vector.layout cimport (
    BODY, COLUMN, DATA, FINISH, MAX_DATA_SUMS, PITCH, ROW, SCALAR, SETUP, WITHDRAWN, Instruction, Operand,
)
from cencore._kernels.vector.opcodes cimport (
    ADD, BETA_FRACTION, FUSED, GAMMA_TAIL, INTEGRAL, MULTIPLY, SELECT, SUBTRACT, SUM,
)
from cencore._kernels.vector.program cimport Program

import numpy as np

from cencore._formula import graph as graphs
from cencore._formula.integrals import with_calls


cdef int ON_DATA = graphs.ON_DATA
cdef int CONSTANT = graphs.Code.CONSTANT, INPUT = graphs.Code.INPUT, FIRST_ALIAS = graphs.Code.ODDS
cdef int PASS = graphs.Code.PASS, RESULT = graphs.Code.RESULT

cdef enum:
    MOST_RESULTS = 10  # of a special function with its derivatives


# What is known of a value, as bits.
cdef enum Mark:
    LISTED = 1  # the outputs need it
    LATE = 2  # it is a sum, or comes after one
    READY = 4  # it is a leaf, or the setup gives it
    NEEDS_SETUP = 8
    HOISTABLE = 16  # it can be stored as a column of data
    DONE = 32  # a block of rows need not compute it, or has already
    READ = 64  # by something other than the data segment
    PLACED = 128
    TEMPORARY = 256  # its register is free again after its last use


cdef struct Value:
    int code, level, n_args, users, marks, last_use
    int args[3]
    Operand place


def flatten(graph, outputs, *, int n_columns=1, int n_scalars=0, optional_weight=None):
    """The program for ``outputs``, given ``n_columns`` of data and ``n_scalars`` inputs besides the parameters.

    Work needed only for sums with ``optional_weight`` goes in a segment that is skipped when that weight is nil.
    """
    if graph.has_integrals:
        outputs = with_calls(graph, outputs)
    cdef _Flattener flattener = _Flattener(graph, outputs, n_columns, 2 * len(graph.links) + n_scalars)
    return flattener.program(-1 if optional_weight is None else optional_weight)


cdef inline bint _is_cheap(int code) noexcept:
    """Whether it is quicker to redo for each block than to store for each row."""
    return code in (ADD, SUBTRACT, MULTIPLY, FUSED, SELECT)


@cython.final
cdef class _Flattener:
    cdef object graph
    cdef list codes, args, data  # the graph's
    cdef list outputs, scalars, integrands
    cdef dict special_places, call_places
    cdef set called
    cdef Value* values  # by index in the graph
    cdef Instruction* instructions
    cdef int size, n_instructions, n_columns, n_inputs, n_rows, first_sum, n_sums, n_data_sums

    def __init__(self, graph, outputs, int n_columns, int n_inputs):
        self.graph, self.codes, self.args, self.data = graph, graph.code, graph.args, graph.data
        self.n_columns, self.n_inputs, self.scalars = n_columns, n_inputs, [0.0] * n_inputs
        self.integrands, self.special_places, self.call_places, self.called = [], {}, {}, set()
        self.outputs = [self.plain(x) for x in outputs]
        self.size = max(self.outputs) + 1
        self.values = <Value*> calloc(self.size, sizeof(Value))
        if self.values == NULL:
            raise MemoryError("cannot allocate working memory to compile a formula")
        self.read_graph()
        for x in range(self.size):
            if self.values[x].users and self.values[x].code == ADD:
                self.fuse(&self.values[x])
            elif self.values[x].users and self.values[x].code == SUM:
                self.fuse_sum(&self.values[x])

    def __dealloc__(self):
        free(self.values)

    cdef int plain(self, int x) except -1:
        while <int> self.codes[x] >= FIRST_ALIAS:
            x = self.args[x][0]
        return x

    cdef void read_graph(self):
        cdef int x
        cdef Value* value
        cdef list levels = self.graph.level
        for x in self.outputs:
            self.values[x].users += 1
        for x in range(self.size - 1, -1, -1):
            value = &self.values[x]
            if value.users:
                value.code, value.level = self.codes[x], levels[x]
                for arg in <tuple> self.args[x]:
                    value.args[value.n_args] = self.plain(arg)
                    self.values[value.args[value.n_args]].users += 1
                    value.n_args += 1

    cdef void fuse(self, Value* total):
        """Join an addition with a product among its terms. Failing that, put a scalar term first."""
        cdef int k, a, b, minus_one = self.graph.minus_one
        cdef int[2] terms = [total.args[0], total.args[1]]
        cdef Value* term
        for k in range(2):
            term = &self.values[terms[k]]
            if term.code != MULTIPLY or (term.level >= ON_DATA) != (total.level >= ON_DATA):
                continue
            a, b = term.args[0], term.args[1]
            if a == minus_one:
                total.code, total.n_args, total.args = SUBTRACT, 2, [terms[1 - k], b, 0]
                return
            if term.users == 1 or self.values[a].level < ON_DATA <= self.values[b].level:
                total.code, total.n_args, total.args = FUSED, 3, [a, b, terms[1 - k]]
        if total.code == ADD and self.values[terms[1]].level < ON_DATA:
            total.args = [terms[1], terms[0], 0]

    cdef void fuse_sum(self, Value* total):
        """Let a sum over rows multiply two factors itself, if nothing else needs their product."""
        cdef const Value* term = &self.values[total.args[1]]
        if term.code == MULTIPLY and term.users == 1 and term.level > ON_DATA and (
            min(self.values[term.args[0]].level, self.values[term.args[1]].level) >= ON_DATA
        ):
            total.n_args, total.args = 3, [total.args[0], term.args[0], term.args[1]]

    cdef list needed(self, list roots, Mark had):
        """What the roots need that lacks the mark, depth first, which keeps few registers live. It is then marked."""
        cdef list order = [], pending = roots[::-1]
        cdef int x, k
        while pending:
            x = pending.pop()
            if x < 0:  # ~x, whose arguments are now listed
                self.values[~x].marks |= had
                order.append(~x)
            elif not self.values[x].marks & had:
                pending.append(~x)
                for k in range(self.values[x].n_args):
                    pending.append(self.values[x].args[k])
        return order

    cdef bint follows(self, const Value* value, Mark mark) noexcept:
        cdef int k
        for k in range(value.n_args):
            if self.values[value.args[k]].marks & mark:
                return True
        return False

    cdef list classify(self, list segments):
        """Place the leaves, fill the setup and the finish, and mark what can be hoisted. Returns the sums."""
        cdef list sums = []
        cdef Value* value
        for x in self.needed(self.outputs, LISTED):
            value = &self.values[<int> x]
            if value.code == SUM:
                sums.append(x)
                value.marks |= LATE
            if value.code >= CONSTANT:
                self.place_leaf(x)
                value.marks |= READY | DONE
            elif self.follows(value, LATE):
                segments[FINISH].append(x)
                value.marks |= LATE
            elif value.level < ON_DATA and value.code != SUM:
                segments[SETUP].append(x)
                value.marks |= READY | DONE | NEEDS_SETUP
            # Data are prepared before any setup has run, so what they need of it cannot be hoisted.
            if self.follows(value, NEEDS_SETUP):
                value.marks |= NEEDS_SETUP
            if value.level == ON_DATA and not _is_cheap(value.code) and not value.marks & NEEDS_SETUP:
                value.marks |= HOISTABLE | DONE
        return sums

    cdef list segments(self, int optional_weight):
        cdef list segments = [[] for _ in range(FINISH + 1)]
        cdef list sums = self.classify(segments), data_sums = [], hoisted
        cdef Value* summed
        cdef int x, k
        for x in sums:
            if self.values[self.values[x].args[0]].level != ON_DATA:  # its weight moves with the parameters
                continue
            summed = &self.values[self.values[x].args[1]]
            if self.values[x].n_args == 3 or len(data_sums) == MAX_DATA_SUMS:
                continue
            if summed.level in (0, ON_DATA) and not summed.marks & NEEDS_SETUP:
                data_sums.append(x)
                self.values[x].marks |= DONE
        roots = [x for x in sums if self.values[x].args[0] != optional_weight] if sums else self.outputs
        segments[BODY] = self.needed(roots, DONE)
        segments[WITHDRAWN] = self.needed(sums, DONE)
        for segment in segments:
            for x in segment:
                for k in range(self.values[x].n_args):
                    self.values[self.values[x].args[k]].marks |= READ
        for x in self.outputs:
            self.values[x].marks |= READ
        hoisted = [x for x in range(self.size) if self.values[x].marks & (HOISTABLE | READ | READY) == HOISTABLE | READ]
        segments[DATA] = self.needed(hoisted + data_sums, READY)
        for x in hoisted:
            self.place(x, Operand(COLUMN, self.n_columns * PITCH))
            self.n_columns += 1
        self.first_sum, self.n_sums, self.n_data_sums = len(self.scalars), len(sums), len(data_sums)
        for x in data_sums + sums:
            if not self.values[x].marks & PLACED:
                self.place(x, self.new_scalars([0.0]))
        return segments

    cdef void place(self, int x, Operand operand) noexcept:
        self.values[x].place = operand
        self.values[x].marks |= PLACED

    cdef void place_leaf(self, int x):
        if self.values[x].code == CONSTANT:
            self.place(x, self.new_scalars([self.data[x]]))
        elif self.values[x].code == INPUT:
            self.place(x, Operand(SCALAR, self.data[x]))
        else:
            self.place(x, Operand(COLUMN, self.data[x] * PITCH))

    cdef Operand new_scalars(self, list contents):
        self.scalars += contents
        return Operand(SCALAR, len(self.scalars) - len(contents))

    cdef Operand new_rows(self, int count) noexcept:
        self.n_rows += count
        return Operand(ROW, (self.n_rows - count) * PITCH)

    cdef list encode(self, list segments, list keep):
        """Write the instructions of segments that share their row registers. Returns where each ends."""
        cdef list spare = [], ends = []
        cdef int x, k
        self.n_rows = 0
        for segment in segments:
            for x in segment:
                for k in range(self.values[x].n_args):
                    self.values[self.values[x].args[k]].last_use = x
        for x in keep:
            self.values[x].last_use = -1
        for segment in segments:
            for x in segment:
                self.encode_step(x, spare)
            ends.append(self.n_instructions)
        return ends

    cdef void encode_step(self, int x, list spare):
        cdef Value* value = &self.values[x]
        cdef Value* arg
        cdef Operand[3] operands = [Operand(SCALAR, 0), Operand(SCALAR, 0), Operand(SCALAR, 0)]
        cdef int k
        for k in range(value.n_args):
            arg = &self.values[value.args[k]]
            operands[k] = arg.place
            if arg.last_use == x and arg.marks & TEMPORARY:
                spare.append(arg.place.offset)
                arg.marks &= ~(PLACED | TEMPORARY)
        if value.code == GAMMA_TAIL or value.code == BETA_FRACTION:
            self.special_function(x, operands)
            return
        if value.code == PASS or value.code == RESULT:
            self.integral(x, operands)
            return
        if not value.marks & PLACED:
            if value.level < ON_DATA:
                self.place(x, self.new_scalars([0.0]))
            else:
                self.place(x, Operand(ROW, spare.pop()) if spare else self.new_rows(1))
                value.marks |= TEMPORARY
        self.emit(value.code, self.data[x] or 0, value.place, operands)

    cdef tuple order_and_place(self, int x):
        """The order of a special function's derivative, and which of its instruction's results it is."""
        first, second = self.data[x]
        if self.values[x].code == GAMMA_TAIL:
            return second, 2 * second + first
        return first + second, (first + second) * (first + second + 1) // 2 + second

    cdef void special_function(self, int x, const Operand* operands):
        """One instruction gives all the derivatives in the shapes, in registers that follow each other."""
        cdef Operand first
        cdef int y, order = 0
        key = self.args[x]
        if key not in self.special_places:
            for y in range(self.size):
                if self.values[y].code == self.values[x].code and self.args[y] == key:
                    order = max(order, self.order_and_place(y)[0])
            self.special_places[key] = first = self.new_block(x, MOST_RESULTS)
            self.emit(self.values[x].code, order, first, operands)
        first = self.special_places[key]
        self.place(x, Operand(first.storage, first.offset + self.order_and_place(x)[1] * PITCH))

    cdef Operand new_block(self, int x, int count):
        """Registers that lie PITCH apart, and vary by row if `x` does."""
        return self.new_rows(count) if self.values[x].level >= ON_DATA else self.new_scalars([0.0] * (count * PITCH))

    cdef void integral(self, int x, Operand* operands):
        """A PASS copies an input to its call's block. The first RESULT makes the call, as integrals.pxi lays it out."""
        cdef Operand block
        cdef Program integrand
        call, index = self.data[x]
        if call not in self.call_places:
            self.call_places[call] = self.new_block(x, call.n_inputs + len(call.outputs))
        block = self.call_places[call]
        if self.values[x].code == PASS:
            self.place(x, Operand(block.storage, block.offset + index * PITCH))
            operands[1] = operands[2] = operands[0]
            self.emit(SELECT, 0, self.values[x].place, operands)
            return
        if call not in self.called:
            self.called.add(call)
            integrand = flatten(call.graph, call.outputs, n_scalars=call.n_inputs)
            spare = [0.0] * (integrand.n_registers - integrand.scalars.shape[0])
            operands[0], operands[2] = Operand(SCALAR, call.n_inputs), Operand(SCALAR, call.has_one_mode)
            operands[1] = self.new_scalars([0.0] * (integrand.code.n_columns * PITCH) + list(integrand.scalars) + spare)
            self.emit(INTEGRAL, len(self.integrands), block, operands)
            self.integrands.append(integrand)
        self.place(x, Operand(block.storage, block.offset + (call.n_inputs + index) * PITCH))

    cdef void emit(self, int code, int option, Operand target, const Operand* args) noexcept:
        self.instructions[self.n_instructions] = Instruction(code, option, target, args[0], args[1], args[2])
        self.n_instructions += 1

    cdef object program(self, int optional_weight):
        cdef list segments = self.segments(optional_weight)
        cdef int x, most_rows
        # A row to spare, so that a program with no instructions has an address too.
        instructions = np.empty((1 + sum(map(len, segments)), sizeof(Instruction) // sizeof(int)), dtype=np.intc)
        cdef int[:, ::1] written = instructions
        self.instructions = <Instruction*> &written[0, 0]
        bounds = [0, *self.encode(segments[:SETUP], [])]
        most_rows = self.n_rows
        bounds += self.encode(segments[SETUP:], self.outputs)
        instructions = instructions[:self.n_instructions]
        outputs = np.array([(self.values[x].place.storage, self.values[x].place.offset) for x in self.outputs], np.intc)
        for operands in (instructions[:, 2:], outputs):  # row registers follow the scalar ones
            operands[:, 1::2] += (operands[:, ::2] == ROW) * np.intc(len(self.scalars))
        n_registers = len(self.scalars) + max(self.n_rows, most_rows) * PITCH
        return Program(
            instructions, bounds, outputs, np.array(self.scalars), self.graph.links, n_registers, self.n_inputs,
            self.n_columns, self.first_sum, self.n_sums, self.n_data_sums, self.integrands,
        )
