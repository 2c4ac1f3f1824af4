"""Turn expressions into machine operations, with a guard wherever a tail would underflow."""

from collections.abc import Mapping

from cencore._formula import algebra as al
from cencore._formula.calculus import integrand_at, time_derivative
from cencore._formula.graph import ON_DATA, Code, Graph
from cencore._formula.law import NEGLIGIBLE_LOG, term_count
from cencore._formula.line import from_line, to_line
from cencore._formula.links import Link
from cencore._formula.logarithm import log
from cencore._formula.node import Node, Op, column
from cencore._formula.special import by_fraction

_NEGLIGIBLE = 1e-17  # the same as NEGLIGIBLE_LOG
_HALLEY_STEPS = 3
_LARGEST, _LARGEST_LOG = 1e305, 1e150


def _asymptote(y: Node) -> Node | None:
    """What a function of the time equals in one tail, where that may be huge."""
    if y.has_time and y.op is Op.SOFTPLUS and y.args[0].high > 0:
        return y.args[0]
    if y.has_time and y.op is Op.LOG1MEXP and (size := al.negate(y.args[0])).op is Op.EXP:
        return size.args[0]
    return None


class Lowering:
    """Lowers expressions into one graph, each once."""

    def __init__(self, graph: Graph, abscissas: Mapping[Node, int] | None = None) -> None:
        self.graph, self._abscissas = graph, dict(abscissas or {})  # those of the integrals that this lies inside
        self._done: dict[Node, int] = dict(self._abscissas)

    def __call__(self, node: Node) -> int:
        if node not in self._done:
            self._done[node] = self._lower(node)
        return self._done[node]

    def _lower(self, node: Node) -> int:
        graph = self.graph
        match node.op:
            case Op.CONSTANT:
                return graph.constant(node.data)
            case Op.COLUMN:
                return graph.make(Code.COLUMN, (), node.data[0])
            case Op.PARAMETER:
                return graph.natural(node.data[0])
            case Op.INPUT:
                return graph.make(Code.INPUT, (), 2 * len(graph.links) + node.data[0])
            case Op.HELD:
                return self(node.args[0])
            case Op.SUM:
                return self._sum(node)
            case Op.PRODUCT:
                return self._product(node)
            case Op.WHERE:
                return graph.select(*map(self, node.args))
            case Op.LOG:
                return self._log(node.args[0])
            case Op.LOG1P:
                return self._log1p(node.args[0])
            case Op.LOG1MEXP:
                return self._log1mexp(node.args[0])
            case Op.EXPM1:
                return self._expm1(node.args[0])
            case Op.SOFTPLUS:
                return graph.softplus(self(node.args[0]), is_negative=node.args[0].high <= 0)
            case Op.TANH:
                return self._tanh(self(node.args[0]))
            case Op.LOG_NDTR:
                return graph.log_ndtr(self(node.args[0]))
            case Op.NDTRI_EXP:
                return self._ndtri_exp(node.args[0])
            case Op.ARCSIN:
                return self._arcsin(node.args[0])
            case Op.LOG_INTEGRAL:
                return self._log_integral(node) if (quicker := by_fraction(node)) is None else self(quicker)
            case Op.BETA_FRACTION:
                return graph.make(Code.BETA_FRACTION, tuple(map(self, node.args)), (0, 0))
            case Op.LOG_GAMMA_TAIL:
                return graph.gamma_tail(tuple(map(self, (*node.args, log(node.args[1])))), node.data)
        return graph.call(Code[node.op.name], self(node.args[0]), node.data)

    def _sum(self, node: Node) -> int:
        graph = self.graph
        offset, terms = al.terms_of(node)
        for weight, y in terms:
            if (x := _asymptote(y)) is not None and graph.code[self(y)] in (Code.SOFTPLUS, Code.LOG_FAILED):
                rest = al.combine([(1, node), (-weight, y), (weight, x)])
                if term_count(rest) == term_count(node) - 1 - term_count(x):
                    return graph.add(self(rest), graph.scale(weight, graph.excess(self(y))))
        values = {x: self(x) for _, x in terms}
        for larger, excess in al.log_sums(terms):
            values[larger], values[excess] = graph.log_sum(*map(self, larger.args[:0:-1])), graph.zero
        # A sum and its negative share their work, and what is the same for all rows is added up first.
        sign = -1 if terms[0][0] < 0 and len(terms) + bool(offset) > 1 else 1
        total = graph.constant(sign * offset)
        for term in sorted((graph.scale(sign * weight, values[x]) for weight, x in terms), key=graph.level.__getitem__):
            total = graph.add(total, term)
        return graph.scale(sign, total)

    def _product(self, node: Node) -> int:
        graph = self.graph
        factors = dict(al.factors_of(node)[1])
        total = graph.one
        for x in [x for x in factors if x.op is Op.EXP and x.has_time]:
            # In c * t**k, either factor may overflow where the product does not.
            exponent = self(x.args[0])
            for positive in [y for y in factors if y.op is Op.PARAMETER and y.data[1] is Link.LOGARITHM]:
                if x.high > 1:
                    exponent = graph.add(exponent, graph.scale(factors.pop(positive), graph.free(positive.data[0])))
            del factors[x]
            total = graph.call(Code.EXP, exponent)
        for x, exponent in factors.items():
            base = self(x) if exponent > 0 else graph.reciprocal(self(x))
            total = graph.multiply(total, self._power(base, abs(exponent)))
        return total

    def _power(self, base: int, exponent: int) -> int:
        result = base
        for bit in f"{exponent:b}"[1:]:
            result = self.graph.multiply(self.graph.square(result), base if bit == "1" else self.graph.one)
        return result

    def _log(self, x: Node) -> int:
        graph = self.graph
        if x.op is Op.PARAMETER and x.data[1] is Link.LOGARITHM:
            return graph.free(x.data[0])
        if x.op is Op.SOFTPLUS:
            return graph.log_softplus(self(x.args[0]))
        plain = graph.call(Code.LOG, self(x))
        small = al.complement(al.negate(x))
        if small is None and x.op is Op.LOG1P and x.args[0].sign > 0:
            small = log(x.args[0])
        if small is None:
            return plain
        return graph.select(graph.shift(-NEGLIGIBLE_LOG, self(small)), self(small), plain)

    def _log1p(self, x: Node) -> int:
        graph = self.graph
        plain = graph.call(Code.LOG1P, self(x))
        if x.sign <= 0 or not any(factor.has_time and k > 1 for factor, k in al.factors_of(x)[1]):
            return plain
        # A whole power overflows long before its log does.
        return graph.select(graph.shift(-1 / _NEGLIGIBLE, self(x)), plain, self(log(x)))

    def _log1mexp(self, x: Node) -> int:
        graph = self.graph
        plain = graph.log1mexp(self(x))
        size = al.negate(x)
        # The log of a sum would gain nothing, and might be rewritten in terms of this very node.
        if not x.has_time or len(al.terms_of(x)[1]) + bool(al.terms_of(x)[0]) > 1:
            return plain
        if size.sign > 0:
            return graph.log_failed(self(size), self(log(size)))
        return graph.select(graph.shift(-_NEGLIGIBLE, self(size)), self(log(size)), plain)

    def _expm1(self, x: Node) -> int:
        value = self.graph.call(Code.EXPM1, self(x))
        if x.low >= 0:
            self.graph.note_exp(self(x), self.graph.shift(1, value))
        return value

    def _tanh(self, x: int) -> int:
        graph = self.graph
        rest = graph.call(Code.EXPM1, graph.scale(-2, graph.select(x, graph.negate(x), x)))
        ratio = graph.multiply(rest, graph.reciprocal(graph.shift(2, rest)))
        return graph.select(x, ratio, graph.negate(ratio))

    def _ndtri_exp(self, log_p: Node) -> int:
        """Halley's method on the smaller tail, ``-log Q(z) = depth``, from ``Q(z) ~ exp(-z^2/2) / (2 + 2.5 z)``."""
        graph = self.graph
        side = graph.shift(0.6931471805599453, self(log_p))
        depth = graph.negate(graph.select(side, self(log_p), self(al.log1mexp(log_p))))
        z = graph.call(Code.SQRT, graph.shift(-1.38, graph.scale(2, depth)))
        z = graph.multiply(z, graph.subtract(graph.one, graph.reciprocal(graph.shift(1.5, graph.square(z)))))
        for _ in range(_HALLEY_STEPS):
            mills = graph.call(Code.MILLS, z)
            here = graph.subtract(
                graph.shift(0.9189385332046728, graph.scale(0.5, graph.square(z))), graph.call(Code.LOG, mills)
            )
            step = graph.multiply(graph.subtract(depth, here), mills)
            bend = graph.select(graph.shift(-1e4, z), graph.subtract(graph.reciprocal(mills), z), graph.zero)
            z = graph.add(
                z, graph.multiply(step, graph.reciprocal(graph.shift(1, graph.scale(0.5, graph.multiply(step, bend)))))
            )
        z = graph.select(graph.shift(-4e-16, z), graph.zero, z)  # so that the median is exact
        return graph.make(Code.NDTRI_EXP, (graph.select(side, graph.negate(z), z), self(log_p)))

    def _arcsin(self, x: Node) -> int:
        """As twice the arctangent of the half angle, which is finite at both ends."""
        graph = self.graph
        cosine = self(al.cos_arcsin(x))
        return graph.scale(
            2, graph.call(Code.ARCTAN, graph.multiply(self(x), graph.reciprocal(graph.shift(1, cosine))))
        )

    def _log_integral(self, node: Node) -> int:
        """On the real line, outward from the limit. Ends that move then stand still, so derivatives pass inside."""
        graph, (integrand, upper), depth = self.graph, node.data, len(self._abscissas)
        y = column(-1 - depth)
        ends = integrand_at(node, y)[1:]
        time, log_stretch = from_line(y, *ends)
        log_value, start = al.add(integrand_at(node, time)[0], log_stretch), self(to_line(node.args[0], *ends))
        for side in (1, -1):  # an infinite limit would give inf - inf
            edge = graph.constant(side * (_LARGEST if time is y else _LARGEST_LOG))
            start = graph.select(graph.scale(side, graph.subtract(edge, start)), edge, start)

        def at(value: int, x: Node) -> int:
            return Lowering(graph, self._abscissas | {y: value})(x)

        outward, away = graph.constant(1 if upper else -1), graph.select(start, graph.minus_one, graph.one)
        if integrand.is_density:  # both of its tails come from one integral, on the side where it falls
            slope = at(start, time_derivative(log_value))
            outward = graph.select(slope, graph.one, graph.select(graph.negate(slope), graph.minus_one, away))
        s = graph.make(Code.ABSCISSA, (), depth)
        distance, log_pace = s, graph.zero
        if time is y:  # with no logarithm in the map, a tail may be a power
            size = graph.shift(1, graph.multiply(away, start))
            distance, log_pace = (
                graph.multiply(size, graph.call(Code.EXPM1, s)),
                graph.add(graph.call(Code.LOG, size), s),
            )
        inner = graph.add(at(graph.add(start, graph.multiply(outward, distance)), log_value), log_pace)
        tail = graph.make(Code.LOG_INTEGRAL, (inner, start), (depth, integrand.has_one_mode))
        if not integrand.is_density:
            return tail
        rest = graph.call(Code.LOG1MEXP, tail)
        return graph.select(outward, rest, tail) if upper else graph.select(outward, tail, rest)

    def total(self, weight: int, roots: list[int]) -> list[int]:
        """The weighted sum of each root over rows, from as few sums as will do."""
        graph = self.graph
        # A sum that something else needs whole is summed whole.
        add = Code.ADD
        whole = {
            arg
            for x, args in enumerate(graph.args)
            if graph.code[x] is not add and graph.split(x)[0] == graph.one
            for arg in args
        }
        whole |= {graph.split(x)[1] for x in whole}
        sums: dict[int, int] = {}

        def add_up(x: int) -> int:
            if x not in sums:
                outer, inner = graph.split(x) if graph.level[x] >= ON_DATA else (x, graph.one)
                if outer != graph.one:
                    sums[x] = graph.multiply(outer, add_up(inner))
                elif graph.code[x] is add and (x not in whole or self._is_centered(x)):
                    sums[x] = graph.add(*map(add_up, graph.args[x]))
                else:
                    sums[x] = graph.make(Code.SUM, (weight, x))
            return sums[x]

        return [add_up(root) for root in roots]

    def _is_centered(self, x: int) -> bool:
        """Whether a sum is data less a scalar, whose parts are summed once a sample rather than once an evaluation."""
        low, high = sorted(self.graph.level[arg] for arg in self.graph.args[x])
        return low < ON_DATA == high
