# The INTEGRAL instruction. Its integrand is a program of its own, from s to g(s) and any factors P_1(s), P_2(s), ...
#
#     result 0 = log I,  I = the integral of exp(g) over s from 0 to infinity
#     result k = the integral of exp(g) P_k, over I
#
# The derivatives of log I in the parameters are made of the latter. Each lane steps outward from 0 in Gauss-Kronrod
# panels of its own width, and a panel's nodes are the rows of one block of the integrand. Sums are kept in units of
# exp(peak), the greatest value met so far, so a tail never underflows.
#
#     step.target        the first of the row registers that hold the integrand's inputs, and then the results
#     step.a.offset      how many inputs there are. The first is the limit, which is NaN where nothing is wanted
#     step.b.offset      where, among the registers, the integrand's columns and then its own registers lie
#     step.c.offset      whether g is known to have one mode, so that nothing lies beyond a negligible stretch
#     step.option        which of the code's integrands it is

cdef enum:
    PANEL_NODES = 23  # the 21 of the rule, and both ends
    MAX_PANELS = 500
    MAX_PLAIN_PANELS = 40  # for an integrand with one mode, which needs more only if it is lost in rounding
    SOUND_REFUSALS = 4  # each panel of such an integrand that is refused after these widens the tolerance
    MAX_BREAKDOWNS = 16  # panels that meet NaN before the integrand has died away
    EMPTY_PANELS = 4  # negligible ones, each four times as wide as the last, that are searched for another mode

cdef double PANEL_TOLERANCE = 1e-9  # for the 10-point rule, whose error is about the 2/3 power of the 21-point rule's
cdef double FIRST_FALL = 16  # the most that g may change across the first panel
cdef double NEGLIGIBLE = 1e-17
cdef double[11] HALF_NODES = [
    0.99565716302580808, 0.97390652851717172, 0.93015749135570823, 0.86506336668898451, 0.78081772658641690,
    0.67940956829902441, 0.56275713466860468, 0.43339539412924719, 0.29439286270146020, 0.14887433898163121, 0,
]
cdef double[11] HALF_KRONROD = [
    0.011694638867371874, 0.032558162307964727, 0.054755896574351996, 0.075039674810919953, 0.093125454583697606,
    0.10938715880229764, 0.12349197626206585, 0.13470921731147333, 0.14277593857706008, 0.14773910490133849,
    0.14944555400291691,
]
cdef double[11] HALF_GAUSS = [
    0, 0.066671344308688138, 0, 0.14945134915058059, 0, 0.21908636251598204, 0, 0.26926671930999636, 0,
    0.29552422471475287, 0,
]
cdef double[PANEL_NODES] NODES, KRONROD, GAUSS, PROBES  # on (0, 1), in rising order


cdef void fill_rule() noexcept:
    cdef int i, last = PANEL_NODES - 1
    NODES[last] = 1
    for i in range(11):
        NODES[i + 1], NODES[last - 1 - i] = (1 - HALF_NODES[i]) / 2, (1 + HALF_NODES[i]) / 2
        KRONROD[i + 1] = KRONROD[last - 1 - i] = HALF_KRONROD[i] / 2
        GAUSS[i + 1] = GAUSS[last - 1 - i] = HALF_GAUSS[i] / 2
    PROBES[last] = 32
    for i in range(last - 1, 0, -1):
        PROBES[i] = PROBES[i + 1] / (2 if i > 12 else 8)


fill_rule()


cdef void run_panel(Machine* inner, vec* columns, const double* nodes, vec start, vec width, vec* g) noexcept nogil:
    cdef Operand output = inner.code.outputs[0]
    cdef const vec* values = locate(output, <vec*> inner.registers, columns)
    cdef int i
    for i in range(PANEL_NODES):
        columns[i] = v_fma(width, v_splat(nodes[i]), start)
    run_rows(inner, DATA, DATA, columns, PANEL_NODES)
    run_rows(inner, BODY, BODY, columns, PANEL_NODES)
    for i in range(PANEL_NODES):
        g[i] = values[i if output.storage != SCALAR else 0]


cdef inline vec first_width(const vec* g) noexcept nogil:
    """The farthest probe up to which g stays near its first value."""
    cdef vec width = v_splat(PROBES[1])
    cdef mask near = v_below(width, INFINITY)
    cdef int i
    for i in range(1, PANEL_NODES):
        near = v_and(near, v_not(v_above(v_abs(g[i] - g[0]), FIRST_FALL)))
        width = v_select(near, v_splat(PROBES[i]), width)
    return width


cdef inline vec hidden_peak(const vec* g) noexcept nogil:
    """How high g might reach between the nodes, where they show a mode too sharp to resolve; else -inf."""
    cdef vec peak = v_splat(-INFINITY), bend
    cdef mask sharp
    cdef int i
    for i in range(1, PANEL_NODES - 1):
        bend = (g[i] - g[i - 1]) + (g[i] - g[i + 1])
        sharp = v_and(v_less(larger(g[i - 1], g[i + 1]), g[i]), v_and(v_above(bend, 3), v_below(bend, 1e300)))
        peak = v_select(sharp, larger(peak, v_fma(bend, v_splat(2), g[i])), peak)
    return peak


cdef void integrate_lanes(Machine* inner, vec* columns, bint has_one_mode, vec* results) noexcept nogil:
    """Results are PITCH vectors apart."""
    cdef vec[PANEL_NODES] g, weights
    cdef vec zero = v_splat(0), s = zero, total = zero, empties = zero, breakdowns = zero, refusals = zero
    cdef vec tolerance = v_splat(PANEL_TOLERANCE)
    cdef vec first, width, peak, top, shrink, whole, coarse, allowed, error, rest, growth
    cdef mask active, broken, finite, accepted, is_empty, failed
    cdef Operand output
    cdef int i, k, _, last = PANEL_NODES - 1
    run_panel(inner, columns, PROBES, zero, v_splat(1), g)
    first, width, peak = g[0], first_width(g), v_at_least(g[0], -1e308)
    active = v_below(first, INFINITY)
    failed = v_not(active)
    if has_one_mode:
        active = v_and(active, v_above(first, -1e18))  # further down, the log of the tail is g to all its digits
    for k in range(1, inner.code.n_outputs):
        results[k * PITCH] = zero
    for _ in range(MAX_PLAIN_PANELS if has_one_mode else MAX_PANELS):
        if not v_any(active):
            break
        run_panel(inner, columns, NODES, v_select(active, s, v_splat(NAN)), width, g)
        top, broken = peak, v_below(zero, 0)
        for i in range(PANEL_NODES):
            finite = v_below(g[i], INFINITY)
            broken, g[i] = v_or(broken, v_not(finite)), v_select(finite, g[i], v_splat(-INFINITY))
            top = larger(top, g[i])
        shrink, peak = v_select(active, v_exp(peak - top), v_splat(1)), v_select(active, top, peak)
        total, whole, coarse, top = total * shrink, zero, zero, g[0]
        for i in range(PANEL_NODES):
            weights[i], top = v_exp(g[i] - peak) * width, larger(top, g[i])
            whole, coarse = v_fma(weights[i], v_splat(KRONROD[i]), whole), v_fma(weights[i], v_splat(GAUSS[i]), coarse)
        # The rule is blind to what happens between its outermost nodes and the ends.
        error = v_abs(whole - coarse) + v_keep(v_above(g[0] - g[1], 3), weights[0])
        error = error + v_keep(v_above(g[last] - g[last - 1], 3), weights[last])
        error = error + v_exp(hidden_peak(g) - peak) * width
        allowed = (v_abs(peak) * 1e-13 + tolerance) * (total + whole)  # a huge g has few digits to spare
        accepted = v_or(v_not(v_less(allowed, error)), v_below(error, NEGLIGIBLE * NEGLIGIBLE))
        accepted = v_or(accepted, v_or(v_less(width, s * 1e-14), v_below(width, 1e-18)))
        # A formula may break down far out, but only where its integrand has already died away.
        rest = v_exp(g[0] - peak) * (s + width)
        accepted = v_and(v_and(active, accepted), v_not(v_and(broken, v_less(total * NEGLIGIBLE, rest))))
        if has_one_mode:
            refusals = refusals + v_keep(v_not(accepted), v_splat(1))
            tolerance = v_select(
                v_and(v_not(accepted), v_above(refusals, SOUND_REFUSALS)), v_at_most(tolerance * 8.0, 1e-3), tolerance
            )
        breakdowns = breakdowns + v_keep(v_and(v_and(active, broken), v_not(accepted)), v_splat(1))
        failed = v_or(failed, v_above(breakdowns, MAX_BREAKDOWNS))
        rest = (total + whole) * (NEGLIGIBLE * NEGLIGIBLE)  # at such nodes a factor may have overflowed
        for i in range(1, last):
            weights[i] = v_keep(v_and(accepted, v_less(rest, weights[i])), weights[i] * KRONROD[i])
        for k in range(1, inner.code.n_outputs):
            output, results[k * PITCH] = inner.code.outputs[k], results[k * PITCH] * shrink
            i = output.storage != SCALAR
            add_weighted(
                results + k * PITCH, weights + 1, locate(output, <vec*> inner.registers, columns) + i, NULL, i, last - 1
            )
        total, s = total + v_keep(accepted, whole), s + v_keep(accepted, width)
        rest = v_exp(g[last] - peak) * s
        is_empty = v_not(v_or(v_less(total * NEGLIGIBLE, rest), v_less(g[0], g[last])))
        empties = v_select(accepted, v_keep(is_empty, empties + 1.0), empties)
        active = v_and(active, v_not(v_or(failed, v_and(accepted, broken))))
        active = v_and(active, v_below(empties, 1 if has_one_mode else 1 + EMPTY_PANELS))
        growth = v_select(v_less(allowed * 1e-4, error), v_splat(2), v_splat(4))
        width = width * v_select(accepted, growth, v_splat(0.4))
    failed = v_or(failed, active)
    total = v_at_least(total, 1e-300)  # an integrand may fall faster than any panel can follow
    results[0] = v_select(v_above(peak, -1e308), peak + v_log(total), v_splat(-INFINITY))
    results[0] = v_select(failed, v_select(v_below(first, INFINITY), v_splat(NAN), first), results[0])
    for k in range(1, inner.code.n_outputs):
        results[k * PITCH] = results[k * PITCH] / total


cdef void integrate(Machine* machine, const Instruction* step, int rows) noexcept nogil:
    cdef const Code* code = machine.code.integrands[step.option]
    cdef vec* block = <vec*> machine.registers + step.target.offset
    cdef vec* columns = <vec*> machine.registers + step.b.offset
    cdef Machine inner = Machine(code, <double*> (columns + code.n_columns * PITCH))
    cdef int row, k, n_inputs = step.a.offset
    for row in range(rows):
        if not v_any(v_below(block[row], INFINITY)):
            for k in range(code.n_outputs):
                block[(n_inputs + k) * PITCH + row] = v_splat(NAN)
            continue
        for k in range(n_inputs):
            (<vec*> inner.registers)[k] = block[k * PITCH + row]
        run_scalars(&inner, SETUP)
        integrate_lanes(&inner, columns, step.c.offset, block + n_inputs * PITCH + row)
