"""The mean of a smooth law, by trapezoid rules that are compiled whole. Each checks itself, and may leave rows unsure.

With a closed quantile function, the rule integrates that. A quantile with no closed form is a search, and one in a lost
tail is a search among integrals, so then the rule integrates the density. With the support mapped onto the real line as
``y``, that one is the trapezoid in ``s`` for

    y = y(median) + width * (right(s) - expm1(-s)) / 2

where ``right(s)`` is ``s``, or for a long right tail ``expm1(s)``. The width is set by the density at the median.
"""

import functools
import math

import numpy as np

from cencore._kernels.vector.rules import sums_over_nodes
from cencore._support.types import Floats
from cencore.families._machinery import tails
from cencore.families._machinery.compiled import Compiled
from cencore.families._machinery.order_statistic import OrderStatistic

_QUANTILE_STEPS = (1 / 8, 1 / 24)
_QUANTILE_TOLERANCE, _QUANTILE_ENDS = 1e-9, 1e-14  # of the mean: in the wave's integral, and in the rule's end nodes
# The step, the range of s, and how fast the nodes spread to the right. Most laws have a short right tail in y.
_DENSITY_RULES = ((1 / 11, -4.9, 6.0, 0.0), (1 / 40, -5.5, 5.0, 1.0))
_WIDTH = 0.9  # over the density of y at the median, which for a normal is 2.3 standard deviations
_DENSITY_TOLERANCE = 3e-5  # of the wave's integral. The rule's own error is near its square
_MOST_LOST = 1e-11  # of the law's mass, and of the mean in the rule's end nodes


def mean_by_rules(compiled: Compiled, params: Floats, median: Floats) -> Floats:
    """For rows of parameters and a column of their medians: how far the mean lies above, or NaN if that is unsure."""
    law, out = compiled.law, np.full(len(params), np.nan)
    if law.has_kinks or compiled.leaves_mass:
        return out
    if law.inverse is None or tails.is_lost(compiled, 1):
        center = compiled.on_line(params, median)
        scalars = np.hstack([median, center, _WIDTH / compiled.density_on_line(params, center, 1)[0]])
        rules = [functools.partial(_by_density, nodes=_density_nodes(*rule)) for rule in _DENSITY_RULES]
    elif math.isinf(law.time.low) and tails.is_lost(compiled, -1):
        return out
    else:
        scalars = median
        rules = [functools.partial(_by_quantiles, nodes=_quantile_nodes(step)) for step in _QUANTILE_STEPS]
    for rule in rules:
        if len(rows := np.flatnonzero(np.isnan(out))):
            out[rows] = rule(compiled, params[rows], scalars[rows])
    return out


def _nodes(places: Floats, weights: Floats) -> Floats:
    """The columns that `programs.rule_program` describes."""
    ends = np.zeros(len(places))
    ends[[0, -1]] = weights[0, [0, -1]]
    return np.column_stack([places, *weights, ends])


@functools.cache
def _quantile_nodes(step: float) -> Floats:
    law = OrderStatistic(1.0, 1.0, step)
    return _nodes(law.levels, law.weights)


@functools.cache
def _density_nodes(step: float, first: float, last: float, spread: float) -> Floats:
    s = np.arange(round(first / step), round(last / step)) * step
    wave = 0.9 * math.pi / step * s
    right, slope = (np.expm1(spread * s) / spread, np.exp(spread * s)) if spread else (s, 1.0)
    weights = step * (slope + np.exp(-s)) / 2 * np.array([np.ones(len(s)), np.cos(wave), np.sin(wave)])
    return _nodes((right - np.expm1(-s)) / 2, weights)


def _by_quantiles(compiled: Compiled, params: Floats, median: Floats, nodes: Floats) -> Floats:
    total, cosine, sine, size, ends = sums_over_nodes(compiled.quantile_rule, params, median, nodes).T
    is_sure = (np.hypot(cosine, sine) <= _QUANTILE_TOLERANCE * size) & (ends <= _QUANTILE_ENDS * size)
    return np.where(is_sure & (size < math.inf), without_dust(total, size), np.nan)


def _by_density(compiled: Compiled, params: Floats, scalars: Floats, nodes: Floats) -> Floats:
    total, cosine, sine, size, ends, mass = sums_over_nodes(compiled.density_rule, params, scalars, nodes).T
    is_sure = (np.abs(mass * scalars[:, 2] - 1) < _MOST_LOST) & (np.hypot(cosine, sine) < _DENSITY_TOLERANCE * size)
    return np.where(is_sure & (ends < _MOST_LOST * size), without_dust(total, size) / mass, np.nan)


def without_dust(total: Floats, size: Floats) -> Floats:
    """Halves that cancel to rounding cancel exactly, so that a symmetric law's mean is its median."""
    return np.where(np.abs(total) < 1e-14 * size, 0.0, total)
