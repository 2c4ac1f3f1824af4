# The interpreter: one dispatch for each instruction of a program, then a loop over a block of rows.

cdef extern from "simd.h" nogil:
    void v_log_rows(vec* out, const vec* x, Py_ssize_t rows)
    void v_log1mexp_rows(vec* out, vec* odds, vec* room, const vec* x, Py_ssize_t rows)


cdef void run_function(int opcode, int option, vec* out, const vec* a, int rows) noexcept nogil:
    """The one-argument instructions. Their argument varies by row whenever their result does."""
    cdef int i
    cdef vec[BLOCK] odds, room
    if opcode == EXP:
        for i in range(rows):
            out[i] = v_exp(a[i])
    elif opcode == RECIPROCAL:
        for i in range(rows):
            out[i] = v_splat(1) / a[i]
    elif opcode == LOG:
        v_log_rows(out, a, rows)
    elif opcode == EXPM1:
        for i in range(rows):
            out[i] = v_expm1(a[i])
    elif opcode == LOG1P:
        for i in range(rows):
            out[i] = v_log1p(a[i])
    elif opcode == LOG1MEXP:
        v_log1mexp_rows(out, odds, room, a, rows)
    elif opcode == SQRT:
        for i in range(rows):
            out[i] = v_sqrt(a[i])
    elif opcode == MILLS:
        for i in range(rows):
            out[i] = v_mills(a[i])
    elif opcode == POLYGAMMA:
        for i in range(rows):
            log_gamma(a + i, option, out + i)
    elif opcode == ARCTAN:
        for i in range(rows):
            out[i] = arctangent(a[i])
    elif opcode == ARCCOT:
        for i in range(rows):
            out[i] = arccotangent(a[i])
    elif opcode == ERF:
        for i in range(rows):
            out[i] = error_function(a[i])
    else:
        for i in range(rows):
            out[i] = circular(opcode, a[i])


cdef void run_scalars(Machine* machine, int segment) noexcept nogil:
    cdef vec* registers = <vec*> machine.registers
    cdef const Instruction* step = machine.code.instructions + machine.code.bounds[segment]
    cdef const Instruction* end = machine.code.instructions + machine.code.bounds[segment + 1]
    cdef vec* out
    cdef vec* a
    cdef vec* b
    while step < end:
        out, a, b = registers + step.target.offset, registers + step.a.offset, registers + step.b.offset
        if step.opcode == MULTIPLY:
            out[0] = a[0] * b[0]
        elif step.opcode == FUSED:
            out[0] = v_fma(a[0], b[0], registers[step.c.offset])
        elif step.opcode == ADD:
            out[0] = a[0] + b[0]
        elif step.opcode == SUBTRACT:
            out[0] = a[0] - b[0]
        elif step.opcode == SELECT:
            out[0] = v_select(v_below(a[0], 0), b[0], registers[step.c.offset])
        elif step.opcode == GAMMA_TAIL:
            gamma_tail(out, [a, b, registers + step.c.offset], step, 1)
        elif step.opcode == INTEGRAL:
            integrate(machine, step, 1)
        elif step.opcode == BETA_FRACTION:
            beta_fraction(out, [a, b, registers + step.c.offset], step, 1)
        else:
            run_function(step.opcode, step.option, out, a, 1)
        step += 1


cdef inline vec* locate(Operand operand, vec* registers, vec* columns) noexcept nogil:
    return (columns if operand.storage == COLUMN else registers) + operand.offset


cdef inline vec arithmetic(int opcode, vec a, vec b, vec c) noexcept nogil:
    if opcode == MULTIPLY:
        return a * b
    if opcode == ADD:
        return a + b
    return a - b if opcode == SUBTRACT else v_fma(a, b, c)


cdef inline void run_arithmetic(
    int opcode, vec* out, const vec* a, const vec* b, const vec* c, int by_row, int rows
) noexcept nogil:
    """`by_row` has a bit for each operand that varies. It and the opcode are constants, so that no test is left."""
    cdef vec x = a[0], y = b[0], z = c[0]
    cdef Py_ssize_t i = rows & 1
    if i:
        out[0] = arithmetic(opcode, x, y, z)
    while i < rows:  # two rows a turn, since counting the turns costs as much as the arithmetic
        out[i] = arithmetic(opcode, a[i] if by_row & 1 else x, b[i] if by_row & 2 else y, c[i] if by_row & 4 else z)
        out[i + 1] = arithmetic(
            opcode, a[i + 1] if by_row & 1 else x, b[i + 1] if by_row & 2 else y, c[i + 1] if by_row & 4 else z
        )
        i += 2


cdef inline vec add_term(vec total, vec weight, vec x) noexcept nogil:
    """A row without weight adds exactly nothing, even where x is not finite."""
    return v_fma_where(v_nonzero(weight), weight, x, total)


cdef inline void add_weighted(
    vec* total, const vec* weight, const vec* x, const vec* y, int factors, int rows
) noexcept nogil:
    """Add up a scalar `x`, a row `x`, or the product of two rows: 0, 1 or 2 `factors`."""
    cdef vec even = v_splat(0), odd = v_splat(0)
    cdef Py_ssize_t i = rows & 1
    if i:
        odd = add_term(odd, weight[0], x[0] * y[0] if factors == 2 else x[0])
    while i < rows:
        even = add_term(even, weight[i], x[i] * y[i] if factors == 2 else x[i * factors])
        odd = add_term(odd, weight[i + 1], x[i + 1] * y[i + 1] if factors == 2 else x[(i + 1) * factors])
        i += 2
    total[0] = total[0] + (even + odd)


cdef inline void run_rows_of(
    Count* count, Machine* machine, int first, int last, vec* columns, int size
) noexcept nogil:
    """Run the segments from `first` to `last` over one block."""
    cdef (vec*)[3] places = [<vec*> machine.registers, <vec*> machine.registers, columns]  # by storage
    cdef const Instruction* step = machine.code.instructions + machine.code.bounds[first]
    cdef const Instruction* end = machine.code.instructions + machine.code.bounds[last + 1]
    cdef vec* out
    cdef vec* a
    cdef vec* b
    cdef vec* c
    cdef int i, rows = size_of(count, size)
    cdef Py_ssize_t a_step, b_step, c_step
    while step < end:
        out = places[step.target.storage] + step.target.offset
        a, b = places[step.a.storage] + step.a.offset, places[step.b.storage] + step.b.offset
        # Where the order of operands is free, the compiler puts a scalar first.
        if step.opcode == MULTIPLY:
            if step.a.storage:
                run_arithmetic(MULTIPLY, out, a, b, b, 0b11, rows)
            else:
                run_arithmetic(MULTIPLY, out, a, b, b, 0b10, rows)
        elif step.opcode == SUM:
            if step.c.storage:
                add_weighted(out, a, b, places[step.c.storage] + step.c.offset, 2, rows)
            elif step.b.storage:
                add_weighted(out, a, b, b, 1, rows)
            else:
                add_weighted(out, a, b, b, 0, rows)
        elif step.opcode == ADD:
            if step.a.storage:
                run_arithmetic(ADD, out, a, b, b, 0b11, rows)
            else:
                run_arithmetic(ADD, out, a, b, b, 0b10, rows)
        elif step.opcode == FUSED:
            c = places[step.c.storage] + step.c.offset
            if step.a.storage and step.c.storage:
                run_arithmetic(FUSED, out, a, b, c, 0b111, rows)
            elif step.a.storage:
                run_arithmetic(FUSED, out, a, b, c, 0b011, rows)
            elif step.c.storage:
                run_arithmetic(FUSED, out, a, b, c, 0b110, rows)
            else:
                run_arithmetic(FUSED, out, a, b, c, 0b010, rows)
        elif step.opcode == SUBTRACT:
            if step.a.storage and step.b.storage:
                run_arithmetic(SUBTRACT, out, a, b, b, 0b11, rows)
            elif step.a.storage:
                run_arithmetic(SUBTRACT, out, a, b, b, 0b01, rows)
            else:
                run_arithmetic(SUBTRACT, out, a, b, b, 0b10, rows)
        elif step.opcode == SELECT:
            c = places[step.c.storage] + step.c.offset
            a_step, b_step, c_step = step.a.storage != SCALAR, step.b.storage != SCALAR, step.c.storage != SCALAR
            for i in range(rows):
                out[i] = v_select(v_below(a[i * a_step], 0), b[i * b_step], c[i * c_step])
        elif step.opcode == GAMMA_TAIL:
            gamma_tail(out, [a, b, places[step.c.storage] + step.c.offset], step, rows)
        elif step.opcode == INTEGRAL:
            integrate(machine, step, rows)
        elif step.opcode == BETA_FRACTION:
            beta_fraction(out, [a, b, places[step.c.storage] + step.c.offset], step, rows)
        else:
            run_function(step.opcode, step.option, out, a, rows)
        step += 1


cdef void run_rows(Machine* machine, int first, int last, vec* columns, int rows) noexcept nogil:
    run_rows_of(<Many*> NULL, machine, first, last, columns, rows)


cdef void run_two_rows(Machine* machine, vec* columns) noexcept nogil:
    run_rows_of(<Two*> NULL, machine, BODY, BODY, columns, 2)


cdef inline vec v_natural(vec free, Link link) noexcept nogil:
    if link.kind == IDENTITY:
        return free
    if link.kind == LOGARITHM:
        return v_exp(free)
    return v_splat(link.high - link.low) / (v_exp(-free) + 1.0) + link.low


cdef void link(const Link* links, int n_params, double* point, bint from_natural) noexcept nogil:
    """Complete `point`, the parameters and then their unconstrained forms, from one of its halves."""
    cdef vec* natural
    cdef vec* free
    cdef int j
    for j in range(n_params):
        natural, free = <vec*> (point + j * MAX_LANES), <vec*> (point + (n_params + j) * MAX_LANES)
        if from_natural:
            if links[j].kind == IDENTITY:
                free[0] = natural[0]
            elif links[j].kind == LOGARITHM:
                free[0] = v_log(natural[0])
            else:
                free[0] = v_log((natural[0] - links[j].low) / (v_splat(links[j].high) - natural[0]))
        else:
            natural[0] = v_natural(free[0], links[j])


cdef void setup(Machine* machine, const double* inputs, int n_inputs) noexcept nogil:
    """Load the scalar inputs and compute all that depends on them alone."""
    cdef int j
    for j in range(n_inputs):
        (<vec*> machine.registers)[j] = (<const vec*> (inputs + j * MAX_LANES))[0]
    run_scalars(machine, SETUP)


cdef void run_block(Machine* machine, double* columns, int rows) noexcept nogil:
    """Run a program without sums over rows whose input columns are new."""
    run_rows(machine, DATA, DATA, <vec*> columns, rows)
    run_rows(machine, BODY, BODY, <vec*> columns, rows)


cdef void sum_blocks(Machine* machine, double* blocks, Py_ssize_t rows, bint is_new) noexcept nogil:
    """Run a program whose outputs are sums, none of the data alone, over blocks that lie end to end."""
    cdef vec* columns = <vec*> blocks
    cdef int k
    for k in range(machine.code.n_sums):
        (<vec*> machine.registers)[machine.code.first_sum + k] = v_splat(0)
    while rows > 0:
        if is_new:
            run_rows(machine, DATA, DATA, columns, min(rows, <Py_ssize_t> BLOCK))
        run_rows(machine, BODY, BODY, columns, min(rows, <Py_ssize_t> BLOCK))
        columns, rows = columns + machine.code.n_columns * PITCH, rows - BLOCK
