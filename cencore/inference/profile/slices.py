"""A derived quantity's ends where the region above the cut is not a plain oval.

An end is the quantity's extreme over that region. The region is cut into slices across the parameter that makes the
trouble, by a kink, an open end or a second mode. Each slice is a region with one parameter fewer, and most are plain.
The best slice is found from values alone, so kinks, moving supports and curved ridges need no special care.
"""

from typing import Any

import numpy as np

from cencore._support.types import Floats
from cencore.inference.profile.kinks import over_kinks
from cencore.inference.profile.lagrange import solve_ends
from cencore.inference.profile.peaks import MOST_SURVEYED, Peaks
from cencore.inference.profile.targets import Elements, Problems
from cencore.inference.profile.walks import OPEN, Reach, centres, reach
from cencore.results.status import UNBOUNDED

_GRID = np.linspace(-1, 1, 13)
_GOLDEN = (3 - 5**0.5) / 2
_MOST_SECTIONS = 24
_HAIR = 2e-3  # inside the last slice, to see whether that is the best
_SETTLED = 3e-7  # of the quantity's range over the slices
_FAR = 12.0
_POINT = 1e-5  # of log-likelihood: the depth of a region's last slice is only the error in finding it
_SHORT_WAY = 2.5  # the arcsinh of a way in pairs of standard errors
_MOST_LEVELS = 2  # of slices within slices; below them, one that is not plain counts by its peak


def extremes(peaks: Peaks, target: Elements, problems: Problems, level: int = 0) -> Floats:
    """Each problem's end, times its side, so that more is farther out."""
    if not peaks.free or not len(problems.row):
        return problems.side * target.values(peaks.params[problems.row], problems.element)
    is_point = (problems.depth < _POINT) & peaks.have_roots[problems.row] & (level > 0)
    if is_point.any():
        best = np.empty(len(is_point))
        best[is_point] = _beside_peaks(peaks, target, problems.take(is_point))
        best[~is_point] = extremes(peaks, target, problems.take(~is_point), level)
        return best
    params, found = solve_ends(peaks, target, problems)
    if peaks.has_edges and found.any():
        found[found] = peaks[problems.row[found]].allow(params[found])
    params[~found] = peaks.params[problems.row[~found]]
    best = problems.side * target.values(params, problems.element)
    problem = peaks.fit.family._compiled().problem
    if peaks.moved_by(problem.kinks) and not peaks.may_have_rivals and len(peaks.free) > 1:
        lost = np.flatnonzero(~found & (problems.depth > 0))
        farthest, found[lost] = over_kinks(peaks, target, problems.take(lost))
        best[lost] = np.fmax(best[lost], farthest)
    survey = not level and peaks.may_have_rivals and len(peaks.free) <= MOST_SURVEYED
    doubtful = np.flatnonzero((~found | survey) & (problems.depth > 0))
    if not len(doubtful) or (level >= _MOST_LEVELS and len(peaks.free) > 1):
        return best
    regions = _Regions(peaks, problems.take(doubtful), survey)
    for j, chosen in regions.across(~found[doubtful]):
        sliced = _Slices(regions, j, target, chosen, level).extremes(np.where(found, best, -np.inf)[doubtful[chosen]])
        best[doubtful[chosen]] = np.fmax(best[doubtful[chosen]], sliced)
    return best


def _beside_peaks(peaks: Peaks, target: Elements, problems: Problems) -> Floats:
    """The extremes over regions so small that the quantity is straight there. Rounding would defeat a search."""
    values, slopes = target.values_and_slopes(peaks, problems.row, problems.element, peaks.params[problems.row])
    return problems.side * values + np.nan_to_num(
        np.sqrt(2 * problems.depth) * np.hypot.reduce(slopes, 1, initial=0.0), posinf=0
    )


class _Regions:
    """The distinct regions of some problems, and how far each reaches along some of the parameters."""

    def __init__(self, peaks: Peaks, problems: Problems, survey: bool) -> None:
        _, first, inverse = np.unique(problems.row + 1j * problems.depth, return_index=True, return_inverse=True)
        self.peaks, self.depth = peaks[problems.row[first]], problems.depth[first]
        self.problems = problems._replace(row=inverse.astype(np.int64))
        problem = peaks.fit.family._compiled().problem
        self.kinked = peaks.moved_by(problem.kinks | problem.moving_ends)
        self.tried = peaks.free if len(peaks.free) <= MOST_SURVEYED else self._weakest()
        if self.kinked and not survey:
            self.tried = self.kinked[:1]
        side, row, place = np.indices((2, len(first), len(self.tried))).reshape(3, -1)
        ends = Problems(row, np.array(self.tried)[place], 2.0 * side - 1, self.depth[row])
        self.reach = Reach(*(x.reshape(2, len(first), -1) for x in reach(self.peaks, ends, _FAR, survey=survey)))

    def _weakest(self) -> list[int]:
        units = np.array([self.peaks.unit(j).max() for j in self.peaks.free])
        return sorted(self.peaks.free[k] for k in np.argsort(-units)[:MOST_SURVEYED])

    def across(self, unsolved: Any) -> list[tuple[int, Any]]:
        """Each parameter to slice across, with its problems. A solved problem whose region is plain needs none."""
        widths = np.stack(
            [np.diff(self.peaks.links[j].to_free(self.reach.value[:, :, k]), axis=0)[0] / self.peaks.unit(j)
             for k, j in enumerate(self.tried)], axis=1,
        )  # fmt: skip
        trouble = self.reach.kind.sum(axis=0)
        rank = 8 * np.isin(self.tried, self.kinked) + trouble + np.nan_to_num(widths / (1 + widths))
        choice = np.where(unsolved | trouble.any(axis=1)[self.problems.row], rank.argmax(axis=1)[self.problems.row], -1)
        return [(self.tried[k], np.flatnonzero(choice == k)) for k in np.unique(choice[choice >= 0])]


class _Slices:
    """The search across parameter ``j``, for some of the problems of ``regions``."""

    def __init__(self, regions: _Regions, j: int, target: Elements, chosen: Any, level: int) -> None:
        problems = regions.problems.take(chosen)
        rows, inverse = np.unique(problems.row, return_inverse=True)
        self.problems, self.peaks = problems._replace(row=inverse.astype(np.int64)), regions.peaks[rows]
        self.j, self.target, self.level, self.link = j, target, level, self.peaks.links[j]
        self.cut = self.peaks.loglik - regions.depth[rows]
        self.ends, self.kinds = (x[:, rows, regions.tried.index(j)] for x in regions.reach)
        self.centres = centres(self.peaks, j, self.cut)
        self.origin, self.unit = self.centres.params[:, j], 2 * self.centres.unit(j)
        self.spans = np.arcsinh((self.link.to_free(self.ends) - self.link.to_free(self.origin)) / self.unit)

    def _values(self, rows: Any, places: Floats) -> Floats:
        """The parameter at ``places`` from -1 to 1, which crowd together where the region rounds off."""
        share = (1 + np.sin(np.pi / 2 * places)) / 2
        step = self.unit[rows] * np.sinh(self.spans[0, rows] * (1 - share) + self.spans[1, rows] * share)
        return np.clip(self.link.moved(self.origin[rows], step), *self.ends[:, rows])

    def _cut_at(self, rows: Any, values: Floats, starts: Floats, enough: Any) -> Peaks:
        own = self.peaks[rows]
        slices = own.at(starts).holding(self.j, values, enough)
        higher = np.flatnonzero(slices.are_regular & (slices.loglik > own.loglik + 1e-6))
        on_flank = slices[higher].lead_to_spikes(slices[higher].released(self.j))
        slices.outcome[higher[on_flank]] = UNBOUNDED
        return slices

    def _scores(self, slices: Peaks, index: Any, chosen: Any) -> Floats:
        """The extremes of the ``chosen`` problems, each in its slice of ``index``; minus infinity in an empty one."""
        problems = self.problems.take(chosen)
        depth, scores = slices.loglik[index] - self.cut[problems.row], np.full(len(index), -np.inf)
        inside = slices.are_regular[index] & (depth > -1e-4)
        within = problems._replace(row=index, depth=np.maximum(depth, 0)).take(inside)
        scores[inside] = extremes(slices, self.target, within, self.level + 1)
        return np.where(np.isnan(scores), -np.inf, scores)

    def extremes(self, solved: Floats) -> Floats:
        """``solved`` has any local extremes that are known, which need not be found again."""
        size, every = len(_GRID), np.arange(len(self.problems.row))
        rows = np.repeat(np.arange(len(self.peaks)), size)
        values = self._values(rows, np.tile(_GRID, len(self.peaks)))
        slices = self._cut_at(rows, values, self.centres.params[rows], np.inf if not self.level else self.cut[rows])
        index = self.problems.row[:, None] * size + np.arange(size)
        grid = self._scores(slices, index.ravel(), every.repeat(size)).reshape(-1, size)
        at = grid.argmax(axis=1)
        best = self._refined(grid, at, slices.params[index[every, at]], solved)
        for side in (0, 1):
            # Within a slice near a limit, rounding can end a walk at once, and any quantity is steady over a short way.
            is_open = (self.kinds[side] == OPEN) & ((self.level == 0) | (np.abs(self.spans[side]) > _SHORT_WAY))
            chosen = np.flatnonzero(is_open[self.problems.row])
            if len(chosen):
                limits = self._limits(side, chosen, slices.params[index[chosen, -side]], grid[chosen])
                best[chosen] = np.fmax(best[chosen], limits)
        return np.where(best > -np.inf, best, np.nan)

    def _refined(self, grid: Floats, at: Any, starts: Floats, solved: Floats) -> Floats:
        """Parabolas and golden sections, between the neighbours of each problem's best slice."""
        around = np.clip(at + np.array([[-1], [0], [1]]), 0, len(_GRID) - 1)
        places, scores = _GRID[around], grid[np.arange(len(at)), around]
        enough = _SETTLED * (scores[1] - np.where(np.isfinite(grid), grid, np.inf).min(axis=1))
        active = np.flatnonzero(np.isfinite(scores[1]) & (scores[1] > solved))
        for count in range(_MOST_SECTIONS):
            active = active[scores[1, active] - scores[:, active].min(axis=0) > enough[active]]
            if not len(active):
                break
            (low, middle, high), rows = places[:, active], self.problems.row[active]
            vertex, foreseen = _vertex(places[:, active], scores[:, active])
            golden = middle + _GOLDEN * (np.where(high - middle > middle - low, high, low) - middle)
            is_last, is_vertex = np.abs(middle) == 1, (low < vertex) & (vertex < high) & (count % 3 < 2)
            trial = np.select([is_last, is_vertex], [(1 - _HAIR) * middle, vertex], golden)
            upward, is_level = trial > middle, is_vertex & (foreseen - scores[1, active] < enough[active])
            slices = self._cut_at(rows, self._values(rows, trial), starts[active], -np.inf)
            found = self._scores(slices, np.arange(len(active)), active)
            better = found > scores[1, active]
            starts[active[better]] = slices.params[better]
            for table, new in ((places, trial), (scores, found)):
                table[np.where(upward == better, 0, 2), active] = np.where(better, table[1, active], new)
                table[1, active[better]] = new[better]
            active = active[~((is_last & ~better) | (is_level & (np.abs(found - foreseen) < enough[active] / 10)))]
        return scores[1]

    def _limits(self, side: int, chosen: Any, starts: Floats, grid: Floats) -> Floats:
        """Infinite where the quantity's free form gains as much as ever in the last steps toward an open end."""
        rows, link = self.problems.row[chosen], self.target.link
        whole = self.link.to_free(self.ends[side, rows]) - self.link.to_free(self.origin[rows])
        shares, thrice = (1, 1 / 4, 1 / 16) if self.link.is_real else (1, 3 / 4, 1 / 2), np.tile(rows, 3)
        values = self.link.moved(self.origin[thrice], np.outer(shares, whole).ravel())
        slices = self._cut_at(thrice, values, np.tile(starts, (3, 1)), self.cut[thrice])
        scores = self._scores(slices, np.arange(len(thrice)), np.tile(chosen, 3)).reshape(3, -1)
        sign = self.problems.side[chosen]
        last, second, third = sign * link.to_free(sign * scores)
        least = np.fmin.reduce(np.where(np.isfinite(grid.T), sign * link.to_free(sign * grid.T), np.nan))
        noise = np.maximum(0.02 * (last - least), 1e-6 * np.abs(last))
        steady = (second > third) & (last - second > np.maximum(0.8 * (second - third), noise))
        return np.where(steady, np.inf, scores[0])


def _vertex(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three points."""
    before, after = np.diff(y, axis=0) / np.diff(x, axis=0)
    bend = (after - before) / (x[2] - x[0])
    slope = before + bend * (x[1] - x[0])
    return x[1] - slope / (2 * bend), y[1] - slope * slope / (4 * bend)
