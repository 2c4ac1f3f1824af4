"""Profile-likelihood intervals, for all the samples of a batch at once."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cencore._formula.node import Link
from cencore._kernels.resample import PickedRows
from cencore._types import Floats
from cencore.data.storage import Indices
from cencore.estimators.crossing import find_crossings
from cencore.estimators.newton import Newton
from cencore.estimators.quantity import links_of
from cencore.estimators.request import Request
from cencore.estimators.result import Ends, Fit
from cencore.estimators.wald import link_slope, moved, normal_quantile

if TYPE_CHECKING:
    from cencore.inference.derived import Derived

_SAMPLES_AT_ONCE = 8192
_NEWTON = Newton()
_LOG_RANGE = 690.0
_LOGIT_RANGE = 35.0


@dataclass(frozen=True)
class Peaks:
    """Maxima of the likelihoods of some of a fit's samples, over the parameters that are not ``held``."""

    fit: Fit
    sample: Indices
    held: tuple[int, ...]
    params: Floats
    cov: Floats
    loglik: Floats

    @classmethod
    def of(cls, fit: Fit, sample: Indices) -> "Peaks":
        """The likelihood's own maxima, whatever method made the fit."""
        held = tuple(j for j, name in enumerate(fit.family._names) if name in fit._fixed)
        own = cls(fit, sample, held, fit._estimates[sample], fit._cov[sample], fit._loglik[sample])
        return own if isinstance(fit._method, Newton) else own._climbed()

    @property
    def free(self) -> list[int]:
        return [j for j in range(self.params.shape[1]) if j not in self.held]

    def __getitem__(self, rows: Any) -> "Peaks":
        return Peaks(self.fit, self.sample[rows], self.held, self.params[rows], self.cov[rows], self.loglik[rows])

    def holding(self, j: int, values: Floats) -> "Peaks":
        """The maxima with one more parameter held, sought from these."""
        params = self.params.copy()
        params[:, j] = values
        return replace(self, held=(*self.held, j), params=params)._climbed()

    def _climbed(self) -> "Peaks":
        fit, p = self.fit, self.params.shape[1]
        fixed, start = ({fit.family._names[j]: self.params[:, j] for j in which} for which in (self.held, self.free))
        source = PickedRows(fit.data._source, self.sample)
        results, _ = _NEWTON._maximize(Request(fit.family, fit.data, fixed, start, None, fit._threads), source)
        if start and fit.family._compiled().problem.n_starts > 1:
            # Such a family may have a higher maximum than the nearest.
            other, _ = _NEWTON._maximize(Request(fit.family, fit.data, fixed, {}, None, fit._threads), source)
            np.copyto(results, other, where=other[:, -1:] > results[:, -1:] + 1e-9)
        return replace(self, params=results[:, :p], cov=results[:, p:-1].reshape(-1, p, p), loglik=results[:, -1])

    def unit(self, j: int) -> Floats:
        """About one standard error of a parameter's unconstrained form, and something usable where it has none."""
        value, link = self.params[:, j], links_of(self.fit.family)[j]
        with np.errstate(all="ignore"):
            se = np.sqrt(self.cov[:, j, j]) / link_slope(value, link)
            if link is not Link.IDENTITY:
                return np.where(se > 0, np.minimum(se, 0.5), 0.1)
            if (se > 0).all():
                return se
            spread = np.ptp(self.fit.family._unchecked(self.params.T[:, :, None]).ppf([0.45, 0.55]), axis=1)
            return np.where(se > 0, se, np.where(spread > 0, spread, 1.0))

    def reach(self, j: int, cut: Floats) -> tuple[Floats, Any]:
        """The steps down and up on the unconstrained scale that take a profile to ``cut``, and whether it gets there."""
        link, count = links_of(self.fit.family)[j], len(self.sample)
        both, side = self[np.tile(np.arange(count), 2)], np.repeat([-1.0, 1.0], count)
        centre, unit, depth = both.params[:, j].copy(), both.unit(j), np.maximum(both.loglik - np.tile(cut, 2), 0)

        def fall(rows: Any, distance: Floats) -> Floats:
            found = both[rows].holding(j, moved(centre[rows], side[rows] * distance, link))
            fallen = both.loglik[rows] - found.loglik
            near = fallen < depth[rows] + 1  # and so a good start for the next trial
            both.params[rows[near]] = found.params[near]
            return fallen

        with np.errstate(all="ignore"):
            far: Any = 1e3 * unit if link is Link.IDENTITY else 8.0
            if link is Link.IDENTITY:
                limit = 1e12 * unit
            elif link is Link.LOGARITHM:
                limit = np.maximum(_LOG_RANGE - side * np.log(centre), 0)
            else:
                limit = np.maximum(_LOGIT_RANGE - side * np.log(centre / (1 - centre)), 0)
        distance, crossed = find_crossings(fall, depth, np.sqrt(2 * depth) * unit, far, limit)
        return (side * distance).reshape(2, count), crossed.reshape(2, count)


def profile_ends(fit: Fit, target: "Derived | None", level: float) -> Ends:
    """Intervals for the parameters or a derived quantity; NaN where the fit has not converged."""
    from cencore.inference._region import quantity_range, samples_at_once

    ends = np.full((2, *(fit._estimates if target is None else target._values).shape), np.nan)
    usable = np.flatnonzero(fit._usable).astype(np.int64)
    size = _SAMPLES_AT_ONCE if target is None else samples_at_once(fit, target)
    for start in range(0, len(usable), size):
        peaks = Peaks.of(fit, usable[start : start + size])
        peaks = peaks[np.isfinite(peaks.loglik)]
        cut = peaks.loglik - normal_quantile(level) ** 2 / 2
        if len(cut):
            found = _parameter_range(peaks, cut) if target is None else quantity_range(peaks, cut, target)
            ends[:, peaks.sample] = found
    return ends[0], ends[1]


def _parameter_range(peaks: Peaks, cut: Floats) -> Floats:
    ends, links = np.stack([peaks.params] * 2), links_of(peaks.fit.family)
    for j in peaks.free:
        steps, crossed = peaks.reach(j, cut)
        ends[:, :, j] = moved(peaks.params[:, j], np.where(crossed, steps, [[-np.inf], [np.inf]]), links[j])
    return ends
