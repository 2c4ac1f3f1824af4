"""The programs that kernels run, compiled from a law."""

import math
from collections.abc import Sequence

from cencore._formula import algebra as al
from cencore._formula.calculus import substitute, time_derivative
from cencore._formula.flatten import flatten
from cencore._formula.graph import Code, Graph
from cencore._formula.law import Law, term_count
from cencore._formula.line import from_line
from cencore._formula.links import Link
from cencore._formula.logarithm import log
from cencore._formula.lower import Lowering
from cencore._formula.node import INFINITY, Node, Op, column, constant, scalar_input, walk
from cencore._kernels.vector.program import Program

_PACKED_COLUMNS = 3  # TIME, FAILED and LEAVING of layout.pxd
ROOT_ROUNDS = 1200  # enough to halve a step down to the smallest double


def value_program(links: Sequence[Link], outputs: Sequence[Node], *, n_columns: int = 1, n_scalars: int = 0) -> Program:
    lower = Lowering(Graph(links))
    return flatten(lower.graph, [lower(x) for x in outputs], n_columns=n_columns, n_scalars=n_scalars)


def jet_program(links: Sequence[Link], x: Node, order: int) -> Program:
    """``x`` and its derivatives in the unconstrained parameters."""
    lower = Lowering(Graph(links, order=order))
    return flatten(lower.graph, lower.graph.jet(lower(x), order))


def rule_program(links: Sequence[Link], time: Node, density: Node | None, n_scalars: int) -> Program:
    """A quadrature of the time less the first scalar, times any density. Both are functions of the node.

    The columns are the node, its weight, that times the cosine and the sine of a wave, and the weight again at the two
    end nodes alone. The sums are those of the first three weights, then of the integrand's size by the first and the
    last, then of any density.
    """
    lower = Lowering(Graph(links))
    graph = lower.graph
    weight, cosine, sine, ends = (graph.make(Code.COLUMN, (), index) for index in range(1, 5))
    term, masses = graph.subtract(lower(time), lower(scalar_input(0))), []
    if density is not None:
        # Far out a formula may meet 0 * inf. If anything was there, the mass or the wave shows it.
        test = graph.negate(lower(density))
        term = graph.select(test, graph.multiply(term, lower(density)), graph.zero)
        masses = [(weight, graph.select(test, lower(density), graph.zero))]
    size = graph.select(term, graph.negate(term), term)
    pairs = [(weight, term), (cosine, term), (sine, term), (weight, size), (ends, size), *masses]
    return flatten(graph, [graph.make(Code.SUM, pair) for pair in pairs], n_columns=5, n_scalars=n_scalars)


def likelihood_programs(law: Law, order: int) -> tuple[Program, Program, Program, Program, bool]:
    """The four programs of an ``Engine``, and whether failures too count as LEAVING at a point."""
    lower = Lowering(Graph(law.links, order=order))
    graph = lower.graph
    cumhazard = graph.jet(_confined(law, lower, law.cumhazard, 0.0, math.inf), order)
    # log f = log h - H, so the two kinds of row can share one sum of H, unless the density is the simpler.
    shares_sum = not law.has_moving_support and term_count(law.log_hazard) < term_count(law.log_pdf)
    failure = law.log_hazard if shares_sum else law.log_pdf
    failed_weight, leaving_weight = (graph.make(Code.COLUMN, (), index) for index in (1, 2))
    gains, _ = _total(law, lower, failed_weight, graph.jet(lower(failure), order), -math.inf, -math.inf, closed=True)
    losses, optional = _total(law, lower, leaving_weight, graph.jet(lower(law.summed_cumhazard), order), 0.0, math.inf)
    points = list(map(graph.subtract, gains, losses))
    return (
        flatten(graph, points, n_columns=_PACKED_COLUMNS, optional_weight=None if shares_sum else optional),
        flatten(graph, cumhazard, n_columns=_PACKED_COLUMNS),
        flatten(graph, graph.jet(_confined(law, lower, law.log_cumhazard, -math.inf, math.inf), order)),
        flatten(graph, graph.jet(lower(law.log_hazard), order)),
        shares_sum,
    )


def _total(
    law: Law, lower: Lowering, weight: int, jet: list[int], before: float, after: float, *, closed: bool = False
) -> tuple[list[int], int]:
    """A jet's sums over rows, with set values beyond a moving end, and the weight of the rows inside.

    To mask the weight once is cheaper than to mask each entry, and lets scalar factors leave the sums.
    """
    inside = _within(law, lower, weight, 0.0, 0.0, closed)
    value, *derivatives = lower.total(inside, jet)
    (outside,) = lower.total(weight, [_within(law, lower, lower.graph.zero, before, after, closed)])
    return [lower.graph.add(value, outside), *derivatives], inside


def _confined(law: Law, lower: Lowering, x: Node, before: float, after: float, *, closed: bool = False) -> int:
    """``x``, with set values beyond an end of the support that moves. Packing clips rows to fixed ends."""
    return _within(law, lower, lower(x), before, after, closed)


def _within(law: Law, lower: Lowering, value: int, before: float, after: float, closed: bool) -> int:
    graph = lower.graph
    for end, outward, outside in ((law.lower, -1, before), (law.upper, 1, after)):
        if end.uses:
            beyond = graph.scale(outward, graph.subtract(lower(law.time), lower(end)))
            if closed:
                value = graph.select(graph.negate(beyond), graph.constant(outside), value)
            else:
                value = graph.select(beyond, value, graph.constant(outside))
    return value


def root_program(law: Law, final: Node, *, from_log: bool) -> Program:
    """What roots.pxi needs to find the time at which H, or log H, has a given value. Column 0 is on the real line."""
    y = column(0)
    time, log_stretch = from_line(y, law.lower, law.upper)
    log_level, log_hazard = (substitute(x, law.time, time) for x in (law.log_cumhazard, law.log_hazard))
    run = _exp_sparing_logs(al.combine([(1, log_level), (-1, log_hazard), (-1, log_stretch)]), log_level)
    log_final = final if final is INFINITY else log(al.hidden(final))
    facts = map(constant, (from_log, time is not y, not law.has_kinks))
    outputs = [time, log_level, run, al.exp(log_stretch), time_derivative(log_stretch), log_final, *facts]
    return value_program(law.links, outputs)


def _exp_sparing_logs(x: Node, known: Node) -> Node:
    """``exp(x)``, in which a log is undone and not computed, unless ``known`` needs it anyway."""
    needed = set(walk([known]))
    logs = [(k, y) for k, y in al.terms_of(x)[1] if y.op in (Op.LOG, Op.LOG1P) and y.has_time and y not in needed]
    spared = al.combine((k, y) for k, y in logs if abs(k) == 1)
    return al.multiply(al.hidden(al.exp(spared)), al.exp(al.subtract(x, spared))) if spared.has_time else al.exp(x)
