"""The logarithm of an expression, in a form that survives the overflow, underflow or cancellation of its argument.

This is what gives a naively written formula accurate tails.
"""

import math
import threading
from functools import reduce

from cencore._formula import algebra as al
from cencore._formula.node import ONE, Node, Op, constant, make

_MAX_EXPANDED_TERMS = 24
_MAX_WHOLE_POWER = 8
_MAX_NESTED_REWRITES = 40


class _Rewriting(threading.local):
    def __init__(self) -> None:
        self.open: set[Node] = set()


_rewriting = _Rewriting()


def log(x: Node) -> Node:
    """``log(x)``, taking ``x`` not to be negative. A factor is split off only where its sign is proven."""
    if x.log is None:
        # Rewrites call one another, and nothing proves that they end, so one that runs on is cut short.
        if x in _rewriting.open or len(_rewriting.open) >= _MAX_NESTED_REWRITES:
            return _plain_log(x)
        _rewriting.open.add(x)
        try:
            x.log = _log(x)
        finally:
            _rewriting.open.discard(x)
    return x.log


def log1p(x: Node) -> Node:
    total = al.add(ONE, x)
    if total.op is Op.SUM and total.data[0] == 1 and not any(map(_is_exponential, total.args)):
        return _plain_log(total)
    return log(total)


def power(base: Node, exponent: Node) -> Node:
    if exponent.op is Op.CONSTANT:
        if exponent.data.is_integer() and (abs(exponent.data) <= _MAX_WHOLE_POWER or base.sign <= 0):
            return al.product([(base, int(exponent.data))])
        if abs(exponent.data) == 0.5:
            return al.product([(al.sqrt(base), int(2 * exponent.data))])
    return al.exp(al.multiply(exponent, log(base)))


def _log(x: Node) -> Node:
    if x.op is Op.CONSTANT:
        return constant(math.log(x.data) if x.data > 0 else -math.inf if x.data == 0 else math.nan)
    coefficient, factors = al.factors_of(x)
    if len(factors) == 1 and factors[0][1] == 1 and abs(coefficient) == 1:
        return _log_of_factor(factors[0][0], int(coefficient))
    terms = [(float(k), log(al.scale(node.sign, node))) for node, k in factors if node.sign]
    sign = math.copysign(1, coefficient) * math.prod(node.sign for node, k in factors if node.sign and k % 2)
    unsigned = [(node, k) for node, k in factors if not node.sign]
    if len(unsigned) == 1 and unsigned[0][1] % 2:
        terms.append((unsigned[0][1], log(al.scale(sign, unsigned[0][0]))))
    elif len(unsigned) == 1 and sign > 0:
        node, k = unsigned[0]
        terms.append((k, _plain_log(al.where(node, al.negate(node), node))))
    elif len(moving := [(node, k) for node, k in unsigned if node.has_time]) == 1 and moving[0][1] % 2:
        # The sign of the other factors is the same at all times, and decides that of this one.
        (node, k), scalar = moving[0], al.product([factor for factor in unsigned if factor not in moving], sign)
        size = _plain_log(al.where(scalar, al.negate(scalar), scalar))
        terms += [(1, size), (k, al.where(scalar, log(al.negate(node)), log(node)))]
    elif unsigned:
        terms.append((1, _plain_log(al.product(unsigned, sign))))
    elif sign < 0:
        return _plain_log(x)
    return al.combine(terms, math.log(abs(coefficient)))


def _log_of_factor(x: Node, sign: int) -> Node:
    """``log(sign * x)`` for an ``x`` that is no product."""
    if x.op is Op.EXP and sign > 0:
        return x.args[0]
    if x.op is Op.SQRT and sign > 0:
        return al.scale(0.5, log(x.args[0]))
    if x.op is Op.EXPM1:
        inner = x.args[0]
        return al.log1mexp(inner) if sign < 0 else al.add(inner, al.log1mexp(al.negate(inner)))
    if x.op is Op.TANH:
        decay = al.scale(-2 * sign, x.args[0])
        return al.subtract(al.log1mexp(decay), al.softplus(decay))
    if x.op is Op.WHERE:
        test, first, second = x.args
        return al.where(test, log(al.scale(sign, first)), log(al.scale(sign, second)), kink=x.data)
    if x.op is Op.LOG and sign < 0 and x.has_time and x.args[0].op is Op.SUM:
        # The log of a sum near 1 has few digits, unless it comes from what the sum lacks of 1.
        lacking = al.subtract(ONE, x.args[0])
        lacking = _without_cancellation(lacking) or lacking
        if not al.terms_of(lacking)[0]:
            near_one = log(al.negate(al.log1mexp(log(lacking))))
            return al.where(al.combine([(1, x.args[0])], -0.5), _plain_log(al.negate(x)), near_one)
    return _log_of_sum(x) if x.op is Op.SUM else _plain_log(al.scale(sign, x))


def _plain_log(x: Node) -> Node:
    offset, terms = al.terms_of(x)
    if offset > 0:
        rest = al.combine((weight / offset, node) for weight, node in terms)
        return al.combine([(1, al.rising(Op.LOG1P, math.log1p, rest, -1.0))], math.log(offset))
    low, high = (math.log(end) if end > 0 else -math.inf for end in (x.low, x.high))
    return make(Op.LOG, (x,), None, low, high)


def _is_exponential(x: Node) -> bool:
    """Whether a term can leave the range of doubles at ordinary arguments."""
    return any(
        node.has_time and (node.op is Op.EXP or (node.op is Op.EXPM1 and node.high > 0))
        for node, _ in al.factors_of(x)[1]
    )


def _is_bounded(x: Node) -> bool:
    return all(node.high < math.inf for node, _ in al.factors_of(x)[1] if node.op in (Op.EXP, Op.EXPM1))


def _all_terms(x: Node) -> list[Node]:
    offset, terms = al.terms_of(x)
    return [al.scale(weight, node) for weight, node in terms] + ([constant(offset)] if offset else [])


def has_one_sign(x: Node) -> bool:
    """Whether no terms of ``x`` can cancel."""
    return {term.sign for term in _all_terms(x)} in ({1}, {-1})


def _log_of_sum(x: Node) -> Node:
    terms = _all_terms(x)
    common = _common_factor(terms)
    if common is not ONE:
        return al.add(log(common), log(al.add(*[al.divide(term, common) for term in terms])))
    if not has_one_sign(x):
        better = _without_cancellation(x)
        if better is not None:
            return log(better)
    exponentials = [term for term in terms if _is_exponential(term)]
    signs = {term.sign for term in terms}
    tame = len(exponentials) < len(terms) and all(map(_is_bounded, exponentials))
    if not exponentials or (tame and signs != {1, -1}) or signs == {-1}:
        return _plain_log(x)
    if 0 in signs:
        return _log_by_largest_exponent(terms)
    gains = reduce(al.logaddexp, [log(term) for term in terms if term.sign > 0])
    if -1 not in signs:
        return gains
    losses = reduce(al.logaddexp, [log(al.negate(term)) for term in terms if term.sign < 0])
    return al.add(gains, al.log1mexp(al.subtract(losses, gains)))


def _common_factor(terms: list[Node]) -> Node:
    first, *others = [dict(al.factors_of(term)[1]) for term in terms]
    shared = [
        (al.scale(node.sign, node), min(exponent, *[other[node] for other in others]))
        for node, exponent in first.items()
        if node.sign and all(node in other for other in others)
    ]
    return al.product(shared)


def _log_by_largest_exponent(terms: list[Node]) -> Node:
    exponents = [al.add(*[node.args[0] for node, _ in al.factors_of(term)[1] if node.op is Op.EXP]) for term in terms]
    largest = reduce(lambda a, b: al.where(al.subtract(a, b), b, a), exponents)
    shrink = al.exp(al.negate(largest))
    return al.add(largest, _plain_log(al.add(*[al.multiply(term, shrink) for term in terms])))


def _without_cancellation(x: Node) -> Node | None:
    """``x`` multiplied out over a common denominator, if terms that cancelled in rounding then cancel exactly."""
    below: dict[Node, int] = {}
    for term in _all_terms(x):
        for node, exponent in al.factors_of(term)[1]:
            if exponent < 0:
                below[node] = max(below.get(node, 0), -exponent)
    denominator = al.product(below.items())
    pieces = []
    for term in _all_terms(x):
        expanded = _expand(al.multiply(term, denominator))
        if expanded is None:
            return None
        pieces += expanded
    numerator = al.add(*pieces)
    remaining = len(_all_terms(numerator))
    better = al.divide(numerator, denominator)
    if better is not x and (has_one_sign(numerator) or remaining <= len(pieces) - 2):
        return better
    return None


def _expand(x: Node) -> list[Node] | None:
    """The terms of ``x`` with every bracket multiplied out, or None if they are too many."""
    coefficient, factors = al.factors_of(x)
    pieces = [constant(coefficient)]
    for node, exponent in factors:
        if node.op is Op.SQRT and exponent > 1:
            return _expand(al.product([(x, 1), (node, exponent % 2 - exponent), (node.args[0], exponent // 2)]))
        if exponent > _MAX_WHOLE_POWER or exponent < 0 or node.op not in (Op.SUM, Op.EXPM1):
            pieces = [al.product([(piece, 1), (node, exponent)]) for piece in pieces]
            continue
        parts = [al.exp(node.args[0]), constant(-1)] if node.op is Op.EXPM1 else _all_terms(node)
        expansions = [[part] if part is node else _expand(part) for part in parts]
        flat = [piece for expansion in expansions for piece in expansion or []]
        if None in expansions or len(pieces) * len(flat) ** exponent > _MAX_EXPANDED_TERMS:
            return None
        for _ in range(exponent):
            pieces = [al.multiply(piece, other) for piece in pieces for other in flat]
    return pieces
