"""A derived quantity's ends where the likelihood has kinks, so that Lagrange's equations have no solution.

Most such ends lie on one kink. There the log-likelihood is the lesser of two smooth pieces, and Lagrange's step is
taken with a blend of their tangent planes. For the rest the quantity is maximised, less a steep penalty below the cut,
by Shor's r-algorithm. That goes along a gradient until the slope turns, and then shrinks space in the direction in
which the gradient jumped, which is across the kink.
"""

from typing import Any, NamedTuple

import numpy as np

from cencore._kernels.profile.lagrange import products
from cencore._support.types import Floats
from cencore.families.links import shifted
from cencore.inference.profile.lagrange import times
from cencore.inference.profile.peaks import Peaks
from cencore.inference.profile.targets import Elements, Problems

_PLANE_STEPS = 40
_LAST_SMOOTH_STEP = 1e-4  # standard errors. Off a kink, it reaches the end only as its square
_LONGEST = 0.1  # likewise. A step that is lengthened beyond may cross more kinks than two planes can describe
_FRESH = 1e-3  # likewise. A plane from farther off is not exact enough to end on
_SHRINK = 1 / 3
_PENALTY = 4  # times what would balance the quantity's pull, were the likelihood normal
_LAST_STEP, _FARTHEST = 1e-6, 100  # standard errors
_STEPS_A_PARAMETER = 150
_VALUES_AT_ONCE = 1 << 22


def over_kinks(peaks: Peaks, target: Elements, problems: Problems) -> tuple[Floats, Any]:
    """Each problem's farthest value above the cut, times its side, and whether the search settled there."""
    best, settled = np.full(len(problems.row), -np.inf), np.zeros(len(problems.row), dtype=bool)
    chosen, size = np.flatnonzero(peaks.have_roots[problems.row]), max(_VALUES_AT_ONCE // len(peaks.free) ** 2, 1)
    for part in (chosen[at : at + size] for at in range(0, len(chosen), size)):
        best[part], settled[part] = _on_one_kink(peaks, target, problems.take(part))
        if len(rest := part[~settled[part]]):
            best[rest], settled[rest] = _by_shrinking(peaks, target, problems.take(rest))
    return best, settled


class _Planes(NamedTuple):
    """Tangents to the log-likelihood less the cut."""

    x: Floats
    height: Floats
    score: Floats

    def take(self, chosen: Any) -> "_Planes":
        return _Planes(*(column[chosen] for column in self))

    def unless(self, chosen: Any, others: "_Planes") -> "_Planes":
        return _Planes(*(np.where(chosen, new.T, old.T).T for new, old in zip(others, self, strict=True)))

    def at(self, x: Floats) -> Floats:
        return self.height + _dot(self.score, x - self.x)


def _on_one_kink(peaks: Peaks, target: Elements, problems: Problems) -> tuple[Floats, Any]:
    count, k = len(problems.row), peaks.roots.shape[2]
    best, settled, active = np.full(count, -np.inf), np.zeros(count, dtype=bool), np.arange(count)
    x, free_step = np.zeros((count, k)), np.full((count, k), np.nan)
    last = other = _Planes(x, problems.depth, x)
    for _ in range(_PLANE_STEPS):
        values, slopes, height, score = _evaluate(peaks, target, problems.take(active), x)
        here = _Planes(x, height, score)
        normal = _unit(slopes)
        (step, share), (newer, newer_share) = (_blended_step(here, old, normal) for old in (other, last))
        # Of the two planes in hand, the one that holds the step back more is from across the kink.
        is_across = _dot(newer - step, normal) <= 0
        step, share = np.where(is_across[:, None], newer, step), np.where(is_across, newer_share, share)
        other = other.unless(is_across, last)
        is_still = np.abs(step).max(axis=1) < np.where(share == 0, _LAST_SMOOTH_STEP, _LAST_STEP)
        apart = np.abs(other.x - x).max(axis=1)
        arrived = is_still & ((share == 0) | (apart < _FRESH))
        best[active[arrived]], settled[active[arrived]] = (values + _dot(slopes, step))[arrived], True
        # Between kinks the likelihood may bend so little that steps hardly shrink. The secant then lengthens them.
        gain = _dot(x - last.x, x - last.x) / _dot(x - last.x, free_step - step)
        gain = np.minimum(gain, _LONGEST / np.abs(step).max(axis=1))
        move = step * np.where((share == 0) & (gain > 1), gain, 1)[:, None]
        # An old plane misplaces the kink by the square of its distance. A step that far toward it gets a fresh one.
        move = np.where(is_still[:, None], (other.x - x) * np.minimum(2 * apart, 0.5)[:, None], move)
        other = other.unless(is_still, here)
        going = ~arrived & (np.abs(x + move).max(axis=1) < _FARTHEST)
        active, x, last, other = active[going], (x + move)[going], here.take(going), other.take(going)
        free_step = np.where(share[:, None] == 0, step, np.nan)[going]
        if not len(active):
            break
    return best, settled


def _blended_step(here: _Planes, other: _Planes, normal: Floats) -> tuple[Floats, Floats]:
    """The farthest along ``normal`` at which both planes, less half the step's square, reach the cut.

    For one plane that step is ``score + m normal``, with ``m^2 = 2 height + |score|^2``. For two it is that of the
    blend which allows least. The share of the other plane in it is returned too.
    """
    jump, excess = other.score - here.score, other.at(here.x) - here.height
    square, pull, along = _dot(jump, jump), _dot(here.score, jump) + excess, _dot(normal, jump)
    least = 2 * here.height + _dot(here.score, here.score) - pull**2 / square
    multiplier = np.sqrt(np.maximum(least, 0) / (1 - along**2 / square))
    share = np.nan_to_num(np.clip(-(along * multiplier + pull) / square, 0, 1))
    score = here.score + share[:, None] * jump
    multiplier = np.sqrt(np.maximum(2 * (here.height + share * excess) + _dot(score, score), 0))
    return score + multiplier[:, None] * normal, share


def _by_shrinking(peaks: Peaks, target: Elements, problems: Problems) -> tuple[Floats, Any]:
    count, k = len(problems.row), peaks.roots.shape[2]
    best, settled, active = np.full(count, -np.inf), np.zeros(count, dtype=bool), np.arange(count)
    x, last, way = np.zeros((3, count, k))
    space, stride, run = np.tile(np.eye(k), (count, 1, 1)), np.sqrt(problems.depth), np.zeros(count, dtype=int)
    for step in range(_STEPS_A_PARAMETER * k):
        values, uphill = _penalised(peaks, target, problems.take(active), x[active])
        best[active] = np.fmax(best[active], values)
        has_turned = _dot(uphill, way[active]) <= 0
        turned, slope = active[has_turned], uphill[has_turned]
        if step:
            jump = _unit(products(space.transpose(0, 2, 1), turned, slope - last[turned]))
            space[turned] += (_SHRINK - 1) * products(space, turned, jump)[:, :, None] * jump[:, None, :]
        way[turned] = products(space, turned, _unit(products(space.transpose(0, 2, 1), turned, slope)))
        # A stride shortens where one was too many, and lengthens on a long run.
        stride[active] *= np.where(has_turned, np.where(run[active] == 1, 0.9, 1), np.where(run[active] >= 2, 1.4, 1))
        last[turned], run[turned] = slope, 0
        move = stride[active, None] * way[active]
        x[active], run[active] = x[active] + move, run[active] + 1
        settled[active] = has_turned & (np.abs(move).max(axis=1) < _LAST_STEP)
        active = active[~settled[active] & (np.abs(x[active]).max(axis=1) < _FARTHEST)]
        if not len(active):
            break
    return best, settled


def _evaluate(peaks: Peaks, target: Elements, problems: Problems, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The signed quantity and the log-likelihood less the cut, each with its gradient."""
    row, element, side, depth = problems
    params = shifted(peaks.params[row], times(peaks.roots, row, x), peaks.links)
    jets = peaks.jets(row, params, 1)
    values, slopes = target.values_and_slopes(peaks, row, element, params)
    score = times(peaks.roots.transpose(0, 2, 1), row, jets[:, 1:])
    return side * values, side[:, None] * slopes, jets[:, 0] - (peaks.loglik[row] - depth), score


def _penalised(peaks: Peaks, target: Elements, problems: Problems, x: Floats) -> tuple[Floats, Floats]:
    """The signed quantity, NaN below the cut, and the direction in which it rises with its penalty."""
    values, slopes, height, score = _evaluate(peaks, target, problems, x)
    uphill = _unit(slopes) + np.where(height >= 0, 0, _PENALTY / np.sqrt(2 * problems.depth))[:, None] * score
    is_known = np.isfinite(uphill).all(axis=1, keepdims=True)
    return np.where(height >= 0, values, np.nan), np.where(is_known, uphill, -_PENALTY * _unit(x))


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def _unit(vectors: Floats) -> Floats:
    lengths = np.hypot.reduce(vectors, axis=1, keepdims=True, initial=0.0)
    return vectors / np.where(lengths == 0, 1, lengths)
