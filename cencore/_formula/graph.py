"""Machine operations, shared and simplified, and their derivatives in the unconstrained parameters."""

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any

from cencore._formula.links import Link

# Bits of Graph.level. An integral inside n others has the bit ON_ABSCISSA << n for its variable.
ON_PARAMETERS, ON_DATA, ON_ABSCISSA = 1, 2, 4
MAX_OPERATIONS = 200_000
_SATURATED = 40.0  # exp(-40) is lost beside 1


class Code(IntEnum):
    """Those up to BETA_FRACTION are the opcodes of opcodes.pxd, in its order. The rest never reach a program."""

    ADD = 0
    SUBTRACT = auto()
    MULTIPLY = auto()
    FUSED = auto()
    SELECT = auto()
    SUM = auto()
    RECIPROCAL = auto()
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    LOG1MEXP = auto()
    MILLS = auto()
    POLYGAMMA = auto()
    GAMMA_TAIL = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ARCTAN = auto()
    ARCCOT = auto()
    ERF = auto()
    RESULT = auto()  # one of the results of an INTEGRAL instruction
    BETA_FRACTION = auto()  # data: how many derivatives in a, and in b
    PASS = auto()  # one of its inputs
    # Of exp(first argument), for the abscissa from 0 to infinity, unless the last is NaN. data: (depth, has one mode)
    LOG_INTEGRAL = auto()
    MEAN = auto()  # of the middle argument, with those weights
    CONSTANT = auto()
    ABSCISSA = auto()  # data: the depth
    INPUT = auto()
    COLUMN = auto()
    # The value of the first argument, with a rule of its own for its derivative in the second.
    ODDS = auto()  # 1 / expm1(x)
    EXPIT = auto()
    KNOWN_EXP = auto()  # exp(x), which was to be had for less
    LOG_BY_ODDS = auto()  # log(1 - exp(x))
    SOFTPLUS = auto()
    LOG_NDTR = auto()
    NORMAL_HAZARD = auto()
    NDTRI_EXP = auto()
    LOG_FAILED = auto()  # log(1 - exp(-exp(x))): from a log cumulative hazard to the log of F
    FAILED_SLOPE = auto()
    LOG_SOFTPLUS = auto()
    SOFTPLUS_SLOPE = auto()  # of the last
    EXCESS = auto()  # f(x) - x, where the two may be huge and equal. data: f(x)
    LESS_ONE = auto()  # its slope
    LOG_SUM = auto()  # log(exp(x) + exp(y)), with derivatives in both


# Looking a member up in its enum costs as much as the rest of an operation.
_ADD, _MULTIPLY, _CONSTANT, _SELECT = Code.ADD, Code.MULTIPLY, Code.CONSTANT, Code.SELECT
_INTEGRALS = frozenset({Code.LOG_INTEGRAL, Code.MEAN})
_IN_BLOCKS = frozenset({Code.GAMMA_TAIL, Code.BETA_FRACTION, Code.PASS, Code.RESULT, *_INTEGRALS})
_OWN_LEVEL = frozenset({Code.COLUMN, Code.INPUT, Code.SUM, Code.ABSCISSA, *_IN_BLOCKS})
_FIRST_ARGUMENT_IDLE = frozenset({_SELECT, *[code for code in Code if code >= Code.ODDS]})  # in a derivative


class Graph:
    """Values are indices into ``code``, ``args``, ``data`` and ``level``, and come after their arguments.

    A factor that is the same for all rows floats to the outside of a product, where it can leave a sum over rows.
    Given the ``order`` of the derivatives to come, a function takes the form that shares most with them.
    """

    def __init__(self, links: Sequence[Link], *, order: int = 0) -> None:
        self.links, self.order, self.has_integrals = links, order, False
        self.code: list[Code] = []
        self.args: list[tuple[int, ...]] = []
        self.data: list[Any] = []
        self.level: list[int] = []
        self._uses: list[int] = []  # a bit for each parameter
        self._known: dict[tuple[Any, ...], int] = {}
        self._expits: dict[int, int] = {}
        self._exps: dict[int, int] = {}
        self._derivatives: list[dict[int, int]] = [{} for _ in links]
        self.zero, self.one, self.minus_one = self.constant(0.0), self.constant(1.0), self.constant(-1.0)

    def make(self, code: Code, args: tuple[int, ...], data: Any = None) -> int:
        key = (code, args, data)
        index = self._known.get(key)
        if index is not None:
            return index
        index = self._known[key] = len(self.code)
        if index > MAX_OPERATIONS:
            raise ValueError(f"the formula and its derivatives take over {MAX_OPERATIONS:,} operations; simplify it")
        level = uses = 0
        for arg in args:
            level |= self.level[arg]
            uses |= self._uses[arg]
        if code in _OWN_LEVEL:
            if code in _INTEGRALS:
                level, self.has_integrals = level & ~(ON_ABSCISSA << data[0]), True
            if code in _IN_BLOCKS:
                level |= ON_PARAMETERS  # its several results cannot be stored as one column of data
            elif code is Code.ABSCISSA:
                level = ON_ABSCISSA << data
            else:
                level = ON_DATA if code is Code.COLUMN else ON_PARAMETERS
            if code is Code.INPUT and data < 2 * len(self.links):
                uses = 1 << data % len(self.links)
        self.code.append(code)
        self.args.append(args)
        self.data.append(data)
        self.level.append(level)
        self._uses.append(uses)
        return index

    def constant(self, value: float) -> int:
        return self.make(_CONSTANT, (), math.nan if value != value else value + 0.0)

    def natural(self, j: int) -> int:
        return self.make(Code.INPUT, (), j)

    def free(self, j: int) -> int:
        return self.make(Code.INPUT, (), len(self.links) + j)

    def call(self, code: Code, x: int, data: Any = None) -> int:
        return self.make(code, (x,), data)

    def split(self, x: int) -> tuple[int, int]:
        """A product's outer factor and the rest: a scalar and a row, or a constant and a scalar."""
        if self.code[x] is _MULTIPLY:
            outer, inner = self.args[x]
            if self.level[outer] < ON_DATA if self.level[x] >= ON_DATA else self.code[outer] is _CONSTANT:
                return outer, inner
        return self.one, x

    def multiply(self, a: int, b: int) -> int:
        one, level = self.one, self.level
        if a == one or b == self.zero:
            return b
        if b == one or a == self.zero:
            return a
        if self.code[b] is _CONSTANT or level[b] < ON_DATA <= level[a]:
            a, b = b, a
        if self.code[b] is _CONSTANT:
            return self.constant(self.data[a] * self.data[b])
        outer_b, inner_b = self.split(b)
        if self.code[a] is _CONSTANT or level[a] < ON_DATA <= level[b]:
            outer, inner = self.multiply(a, outer_b), inner_b
        else:
            outer_a, inner_a = self.split(a)
            outer = self.multiply(outer_a, outer_b)
            inner = self.make(_MULTIPLY, (inner_a, inner_b) if inner_a < inner_b else (inner_b, inner_a))
        return inner if outer == one else self.zero if outer == self.zero else self.make(_MULTIPLY, (outer, inner))

    def add(self, a: int, b: int) -> int:
        if a == self.zero:
            return b
        if b == self.zero:
            return a
        if self.code[a] is _CONSTANT and self.code[b] is _CONSTANT:
            return self.constant(self.data[a] + self.data[b])
        (outer_a, inner_a), (outer_b, inner_b) = self.split(a), self.split(b)
        if inner_a == inner_b:
            return self.multiply(self.add(outer_a, outer_b), inner_a)
        if outer_a == outer_b != self.one:
            return self.multiply(outer_a, self.add(inner_a, inner_b))
        return self.make(_ADD, (a, b) if a < b else (b, a))

    def negate(self, x: int) -> int:
        return self.multiply(self.minus_one, x)

    def subtract(self, a: int, b: int) -> int:
        return self.add(a, self.negate(b))

    def scale(self, factor: float, x: int) -> int:
        return self.multiply(self.constant(factor), x)

    def shift(self, offset: float, x: int) -> int:
        return self.add(self.constant(offset), x)

    def square(self, x: int) -> int:
        return self.multiply(x, x)

    def reciprocal(self, x: int) -> int:
        if self.code[x] is _CONSTANT:
            return self.constant(1 / self.data[x] if self.data[x] else math.inf)
        outer, inner = self.split(x)
        if self.code[outer] is _CONSTANT and outer != self.one:
            return self.multiply(self.reciprocal(outer), self.reciprocal(inner))
        return self.call(Code.RECIPROCAL, x)

    def select(self, test: int, if_negative: int, otherwise: int) -> int:
        if if_negative == otherwise:
            return otherwise
        if self.code[test] is _CONSTANT:
            return if_negative if self.data[test] < 0 else otherwise
        return self.make(_SELECT, (test, if_negative, otherwise))

    def odds(self, x: int) -> int:
        return self.make(Code.ODDS, (self.reciprocal(self.call(Code.EXPM1, x)), x))

    def log1mexp(self, x: int) -> int:
        if not (self.order and self._uses[x]):
            return self.call(Code.LOG1MEXP, x)
        return self.make(Code.LOG_BY_ODDS, (self.negate(self.call(Code.LOG1P, self.odds(self.negate(x)))), x))

    def note_exp(self, x: int, value: int) -> None:
        """Let derivatives take ``exp(x)`` from a value that is at hand."""
        if self.code[value] is not Code.EXP:
            self._exps.setdefault(x, self.make(Code.KNOWN_EXP, (value, x)))

    def _exp(self, x: int) -> int:
        return self._exps[x] if x in self._exps else self.call(Code.EXP, x)

    def expit(self, x: int) -> int:
        if x not in self._expits:  # it shares one exponential with its complement, and with softplus
            power, other = self.call(Code.EXP, x), self.negate(x)
            rest = self.reciprocal(self.shift(1, power))
            share = self.select(self.shift(-_SATURATED, x), self.multiply(power, rest), self.one)
            self._expits[x], self._expits[other] = (
                self.make(Code.EXPIT, (share, x)),
                self.make(Code.EXPIT, (rest, other)),
            )
        return self._expits[x]

    def softplus(self, x: int, *, is_negative: bool = False) -> int:
        small = self.call(Code.LOG1P, self.call(Code.EXP, x))
        return self.make(
            Code.SOFTPLUS, (small if is_negative else self.select(self.shift(-_SATURATED, x), small, x), x)
        )

    def log_sum(self, a: int, b: int) -> int:
        """Built on the larger, since a huge negative term would take the other's digits. Both may be -inf."""
        gap = self.subtract(a, b)
        power = self.call(Code.EXP, self.select(gap, gap, self.negate(gap)))
        power = self.select(self.negate(power), power, self.zero)  # 0 for NaN
        rest = self.reciprocal(self.shift(1, power))
        least = self.multiply(power, rest)
        for x, shares in ((gap, (least, rest)), (self.negate(gap), (rest, least))):
            self._expits.setdefault(x, self.make(Code.EXPIT, (self.select(gap, *shares), x)))
        return self.make(Code.LOG_SUM, (self.add(self.select(gap, b, a), self.call(Code.LOG1P, power)), a, b))

    def log_failed(self, level: int, log_level: int) -> int:
        """``log(1 - exp(-level))``. Its derivatives go through the log level, so that they need no guards."""
        self.note_exp(log_level, level)
        plain = self.log1mexp(self.negate(self._exps.get(log_level, level)))
        return self.make(Code.LOG_FAILED, (self.select(self.shift(_SATURATED, log_level), log_level, plain), log_level))

    def log_softplus(self, x: int) -> int:
        plain = self.call(Code.LOG, self.softplus(x))
        return self.make(Code.LOG_SOFTPLUS, (self.select(self.shift(_SATURATED, x), x, plain), x))

    def excess(self, y: int) -> int:
        """A softplus or a `log_failed`, less its argument. As one value, its parts are not summed over rows apart."""
        x = self.args[y][1]
        # Where the two are equal, a fused multiply and add would leave the rounding of x.
        beyond = self.shift(_SATURATED, self.negate(x) if self.code[y] is Code.SOFTPLUS else x)
        return self.make(Code.EXCESS, (self.select(beyond, self.zero, self.subtract(y, x)), x), y)

    def _one_far_left(self, code: Code, slope: int, x: int) -> int:
        return self.make(code, (self.select(self.shift(_SATURATED, x), self.one, slope), x))

    def _normal_tail(self, z: int) -> tuple[int, int, int]:
        """Mills' ratio at ``|z|``, the log density, and the log of the smaller tail."""
        z = min(z, self.negate(z))  # either will do, and so z and -z share the work
        mills = self.call(Code.MILLS, self.select(z, self.negate(z), z))
        log_density = self.shift(-0.5 * math.log(2 * math.pi), self.scale(-0.5, self.square(z)))
        return mills, log_density, self.add(log_density, self.call(Code.LOG, mills))

    def log_ndtr(self, z: int) -> int:
        small = self._normal_tail(z)[2]
        return self.make(Code.LOG_NDTR, (self.select(z, small, self.call(Code.LOG1MEXP, small)), z))

    def normal_hazard(self, z: int) -> int:
        mills, log_density, _ = self._normal_tail(z)
        density = self.call(Code.EXP, log_density)
        left = self.multiply(density, self.reciprocal(self.subtract(self.one, self.multiply(density, mills))))
        return self.make(Code.NORMAL_HAZARD, (self.select(z, left, self.reciprocal(mills)), z))

    def gamma_tail(self, args: tuple[int, ...], upper: bool, derivative: int = 0) -> int:
        """Of the shape, ``x`` and ``log x``. With a small shape, a tail is far from 0 and 1 where ``x`` underflows."""
        return self.make(Code.GAMMA_TAIL, args, (upper, derivative))

    def jet(self, x: int, order: int) -> list[int]:
        """``x`` and its derivatives, in the order of ``jet_size`` in layout.pxd."""
        entries, last = [x], [(x, len(self.links) - 1)]
        for _ in range(order):
            last = [(self.derivative(y, j), j) for y, top in last for j in range(top + 1)]
            entries += [y for y, _ in last]
        return entries

    def derivative(self, root: int, j: int) -> int:
        uses, known, zero = self._uses, self._derivatives[j], self.zero
        if not uses[root] >> j & 1:
            return zero
        pending = [root]
        while pending:
            x = pending[-1]
            if x in known:
                pending.pop()
                continue
            args = self.args[x][1:] if self.code[x] in _FIRST_ARGUMENT_IDLE else self.args[x]
            slopes = []
            for arg in args:
                if not uses[arg] >> j & 1:
                    slopes.append(zero)
                elif arg in known:
                    slopes.append(known[arg])
                else:
                    pending.append(arg)
            if len(slopes) == len(args):
                known[pending.pop()] = self._chain(x, args, slopes)
        return known[root]

    def _chain(self, x: int, args: tuple[int, ...], slopes: list[int]) -> int:
        code = self.code[x]
        if code is _MULTIPLY:
            return self.add(self.multiply(slopes[0], args[1]), self.multiply(args[0], slopes[1]))
        if code is _ADD:
            return self.add(*slopes)
        if code is _SELECT:
            return self.select(self.args[x][0], *slopes)
        if code is Code.INPUT:
            j = self.data[x]
            if j >= len(self.links) or self.links[j].is_real:
                return self.one
            if self.links[j] is Link.LOGARITHM:
                return x
            above_low = self.add(x, self.constant(-self.links[j].low))
            return self.multiply(above_low, self.expit(self.negate(self.free(j))))
        if code is Code.GAMMA_TAIL:
            upper, derivative = self.data[x]
            by_shape = self.multiply(self.gamma_tail(args, upper, derivative + 1), slopes[0])
            return self.add(by_shape, self.multiply(self._gamma_tail_slope(x), slopes[2]))
        if code is Code.BETA_FRACTION:
            i, j = self.data[x]
            by_shapes = (self.make(code, args, orders) for orders in ((i + 1, j), (i, j + 1)))
            by_a, by_b, by_x = map(self.multiply, (*by_shapes, self._fraction_slope(args, i, j)), slopes)
            return self.add(self.add(by_a, by_b), by_x)
        if code is Code.LOG_SUM:
            gap = self.subtract(*args)
            return self.add(*map(self.multiply, (self.expit(gap), self.expit(self.negate(gap))), slopes))
        if code is Code.LOG_INTEGRAL:
            return self._mean(x, slopes[0])
        if code is Code.MEAN:
            moved = self._mean(x, self.add(slopes[1], self.multiply(args[1], slopes[0])))
            return self.subtract(moved, self.multiply(x, self._mean(x, slopes[0])))
        return self.multiply(self._slope(x, args[0]), slopes[0])

    def _mean(self, integral: int, x: int) -> int:
        """The mean of ``x``, weighted by that integral's integrand."""
        if not self.level[x] & ON_ABSCISSA << self.data[integral][0]:
            return x
        return self.make(Code.MEAN, (self.args[integral][0], x, self.args[integral][-1]), self.data[integral])

    def _slope(self, y: int, x: int) -> int:
        """The derivative of ``y = f(x)``, in a form whose own derivatives stay finite in the tails."""
        match self.code[y]:
            case Code.EXP | Code.KNOWN_EXP:
                return y
            case Code.EXPM1:
                return self._exp(x)
            case Code.LOG:
                return self.reciprocal(x)
            case Code.LOG1P:
                return self.reciprocal(self.shift(1, x))
            case Code.RECIPROCAL:
                return self.negate(self.square(y))
            case Code.SQRT:
                return self.scale(0.5, self.reciprocal(y))
            case Code.LOG1MEXP | Code.LOG_BY_ODDS:
                return self.negate(self.odds(self.negate(x)))
            case Code.ODDS:
                return self.negate(self.multiply(y, self.shift(1, y)))
            case Code.SOFTPLUS:
                return self.expit(x)
            case Code.EXPIT:
                return self.multiply(y, self.expit(self.negate(x)))
            case Code.LOG_FAILED:
                level = self._exp(x)
                return self._one_far_left(Code.FAILED_SLOPE, self.multiply(level, self.odds(level)), x)
            case Code.FAILED_SLOPE:
                return self.multiply(y, self.subtract(self.subtract(self.one, y), self._exp(x)))
            case Code.LOG_SOFTPLUS:
                slope = self.multiply(self.expit(x), self.reciprocal(self.softplus(x)))
                return self._one_far_left(Code.SOFTPLUS_SLOPE, slope, x)
            case Code.SOFTPLUS_SLOPE:
                return self.multiply(y, self.subtract(self.expit(self.negate(x)), y))
            case Code.EXCESS:
                return self.make(Code.LESS_ONE, (self.shift(-1, slope := self._slope(self.data[y], x)), slope))
            case Code.LESS_ONE:
                return self.one
            case Code.LOG_NDTR:
                return self.normal_hazard(self.negate(x))
            case Code.NORMAL_HAZARD:
                return self.multiply(y, self.subtract(y, x))
            case Code.NDTRI_EXP:
                return self.reciprocal(self.normal_hazard(self.negate(y)))
            case Code.POLYGAMMA:
                return self.call(Code.POLYGAMMA, x, self.data[y] + 1)
            case Code.SIN:
                return self.call(Code.COS, x)
            case Code.COS:
                return self.negate(self.call(Code.SIN, x))
            case Code.TAN:
                return self.shift(1, self.square(y))
            case Code.ARCTAN | Code.ARCCOT:
                return self.scale(
                    1 if self.code[y] is Code.ARCTAN else -1, self.reciprocal(self.shift(1, self.square(x)))
                )
            case Code.ERF:
                return self.scale(2 / math.sqrt(math.pi), self.call(Code.EXP, self.negate(self.square(x))))
        raise NotImplementedError(f"no derivative of {self.code[y].name}")

    def _gamma_tail_slope(self, y: int) -> int:
        """The derivative in log x of a log tail, or of its first or second derivative in the shape."""
        (shape, x, log_x), (upper, derivative) = self.args[y], self.data[y]
        # g[k]: derivative k in the shape of log(x * density / tail)
        g = [self.subtract(self.multiply(shape, log_x), x), log_x, self.zero][: derivative + 1]
        for k, term in enumerate(g):
            g[k] = self.subtract(
                self.subtract(term, self.call(Code.POLYGAMMA, shape, k)), self.gamma_tail(self.args[y], upper, k)
            )
        slope = self.scale(-1 if upper else 1, self.call(Code.EXP, g[0]))
        if derivative == 0:
            return slope
        return self.multiply(slope, g[1] if derivative == 1 else self.add(self.square(g[1]), g[2]))

    def _fraction_slope(self, args: tuple[int, ...], i: int, j: int) -> int:
        """Derivatives i in a and j in b, at most two in all, of ``dK/dx = (a expm1(-K) + (a + b) x) / (x (1 - x))``."""
        a, b, x = args

        def k(i: int, j: int) -> int:
            return self.make(Code.BETA_FRACTION, args, (i, j))

        def of_expm1(i: int, j: int) -> int:
            if not i + j:
                return self.call(Code.EXPM1, self.negate(k(0, 0)))
            square = self.multiply(*[k(1, 0)] * i, *[k(0, 1)] * j) if i + j == 2 else self.zero
            return self.multiply(self.call(Code.EXP, self.negate(k(0, 0))), self.subtract(square, k(i, j)))

        top = self.add(self.multiply(a, of_expm1(i, j)), self.scale(i, of_expm1(i - 1, j)) if i else self.zero)
        top = self.add(top, self.multiply((self.add(a, b), self.one, self.zero)[i + j], x))
        return self.multiply(top, self.reciprocal(self.multiply(x, self.subtract(self.one, x))))
