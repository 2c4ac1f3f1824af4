"""Maxima of many likelihoods with some parameters held."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cencore._kernels.rows.resample import PickedRows
from cencore._support.lazy import cached_property
from cencore._support.types import Floats
from cencore.data.storage import Indices
from cencore.estimators.newton import NEWTON, Newton, split_results
from cencore.estimators.request import Request
from cencore.families.links import links_of, shifted
from cencore.models import is_model
from cencore.models.jets import jets_by_sample, unpack
from cencore.results.delta import free_roots
from cencore.results.fit import Fit
from cencore.results.report import moved_by
from cencore.results.status import BOUNDARY, CONVERGED, FAILED, UNBOUNDED

MOST_SURVEYED = 12  # free parameters; of more, only those are searched whose ends cannot be solved for
_NEAR_LIMIT = 560  # of a log; doubles end near 709
_STEP = 3e-5  # standard errors. An error in a gradient reaches an interval's end only as its square


@dataclass(frozen=True)
class Peaks:
    """Maxima of the likelihoods of some of a fit's samples, over the parameters that are not ``held``."""

    fit: Fit
    sample: Indices
    held: tuple[int, ...]
    params: Floats
    cov: Floats
    loglik: Floats
    outcome: Any
    are_the_fits: bool = False

    @classmethod
    def of(cls, fit: Fit, sample: Indices) -> "Peaks":
        """The likelihood's own maxima, whatever method made the fit."""
        held = tuple(j for j, name in enumerate(fit.family._names) if name in fit._fixed)
        found = (fit._estimates[sample], fit._cov[sample], fit._loglik[sample], fit._codes[sample, 0])
        own = cls(fit, sample, held, *found, are_the_fits=True)
        return own if type(fit._method) is Newton else own.climbed(np.inf)

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, rows: Any) -> "Peaks":
        found = (self.params[rows], self.cov[rows], self.loglik[rows], self.outcome[rows])
        return Peaks(self.fit, self.sample[rows], self.held, *found, self.are_the_fits)

    @cached_property
    def free(self) -> list[int]:
        return sorted(set(range(self.params.shape[1])) - set(self.held))

    @cached_property
    def links(self) -> list[Any]:
        return links_of(self.fit.family)

    @cached_property
    def roots(self) -> Floats:
        """``(peaks, parameters, free)``: each takes a point in standard errors to a step on the free scale."""
        if self.are_the_fits and self.fit._root is not None:
            roots = self.fit._root[self.sample]
            return roots[:, :, (roots != 0).any(axis=(0, 1))]
        roots = free_roots(self.params, self.cov, self.links)[:, :, self.free]
        # Of a model's many coefficients, most keep their curvature while a few run off, as in a group with no failures.
        is_lost = (self.outcome == BOUNDARY) & (len(self.free) > MOST_SURVEYED)
        # Far along a ridge, a variance leaves the range of doubles where the curvature on the free scale does not.
        is_lost |= (self.outcome == CONVERGED) & (self._log_sizes(self.params) > _NEAR_LIMIT / 2).any(axis=1)
        rows = np.flatnonzero(is_lost)
        for row, information in zip(rows, self[rows].information() if len(rows) else (), strict=True):
            with suppress(np.linalg.LinAlgError):
                roots[row, self.free] = np.linalg.inv(np.linalg.cholesky(information)).T
                roots[row, list(self.held)] = 0
        return roots

    @cached_property
    def have_roots(self) -> Any:
        """Whether each free parameter has a standard error, as one on the edge of the support has not."""
        roots = self.roots
        return np.isfinite(roots).all(axis=(1, 2)) & (roots != 0).any(axis=1).all(axis=1) & (roots.shape[2] > 0)

    @cached_property
    def least_steps(self) -> Floats:
        """For differences: longer where a parameter is so large beside its error that rounding would swallow them."""
        real = [j for j in self.free if self.links[j].is_real]
        grain = np.finfo(float).eps * np.abs(self.params[:, real]) / np.abs(self.roots[:, real]).max(axis=2, initial=0)
        return np.sqrt(grain.max(axis=1, initial=_STEP**2))

    @property
    def are_regular(self) -> Any:
        """Whether each is a maximum or a finite limit, and so neither a spike nor a search that lost its way."""
        return (self.outcome < FAILED) & np.isfinite(self.loglik)

    @property
    def may_have_rivals(self) -> bool:
        """Whether the likelihood may have several maxima, a spike, or values that give no distribution."""
        return not self.fit.family._compiled().problem.has_one_maximum

    @property
    def has_edges(self) -> bool:
        """Whether some parameters with a finite likelihood may be ruled out as estimates."""
        compiled = self.fit.family._compiled()
        return self._has_labels or any(
            x is not None for x in (compiled.problem.validity, compiled.definition.plausible)
        )

    @property
    def _has_labels(self) -> bool:
        """Whether exchanging two components gives the same likelihood, at a point that the profile must leave alone."""
        return self.fit.family._has_labels and not self.fit._fixed

    def _are_exchanged(self, params: Floats) -> Any:
        return (self.fit.family._relabelled(params)[0] != params).any(axis=1)

    def moved_by(self, family_bits: int) -> list[int]:
        """The free parameters that move those of the family's that have a bit."""
        return [j for j in moved_by(self.fit.family, family_bits) if j not in self.held]

    def at(self, params: Floats) -> "Peaks":
        """The same samples, to be climbed from other points."""
        return replace(self, params=params, are_the_fits=False)

    def holding(self, j: int, values: Floats, enough: Any = np.inf) -> "Peaks":
        """The maxima with one more parameter held, as in `climbed`."""
        params = self.params.copy()
        params[:, j] = values
        return replace(self, held=(*self.held, j), params=params).climbed(enough)

    def climbed(self, enough: Any) -> "Peaks":
        """The maxima nearest to these points, or the highest of all where those are no more than ``enough``."""
        found = self.nearest()
        in_doubt = (found.loglik <= enough) & (self.may_have_rivals | (found.outcome != CONVERGED))
        rows = np.flatnonzero(in_doubt | ~found.are_regular)
        if self.free and len(rows):
            own, other = found[rows], self[rows]._maxima(started=False)
            is_higher = other.loglik > np.fmax(own.loglik, -np.inf) + 1e-9
            better = np.where(other.are_regular == own.are_regular, is_higher, other.are_regular)
            found.put(rows[better], other[better])
        return found

    def nearest(self) -> "Peaks":
        return self._maxima(started=True)

    def released(self, j: int) -> "Peaks":
        """The nearest maxima with parameter ``j`` free again."""
        return replace(self, held=tuple(k for k in self.held if k != j)).nearest()

    def lead_to_spikes(self, released: "Peaks") -> Any:
        """Whether each owes its height to a spike, to judge by where it goes when `released`."""
        return (released.outcome == UNBOUNDED) & ~released.are_at_limit_of_doubles(self.params)

    def are_at_limit_of_doubles(self, origins: Floats) -> Any:
        """Whether a positive parameter has run from its origin to about the least or the greatest double."""
        return (self._log_sizes(self.params) > np.maximum(_NEAR_LIMIT, self._log_sizes(origins) + 20)).any(axis=1)

    def _log_sizes(self, params: Floats) -> Floats:
        """Of the free parameters that are positive."""
        return np.abs(
            np.log(params[:, [j for j in self.free if np.isinf(self.links[j].high) and not self.links[j].is_real]])
        )

    def foreseen(self, j: int, values: Floats, before: Floats, near: Floats) -> "Peaks":
        """Starts at new values of parameter ``j``, from two points of its profile.

        A ridge may run straight in the parameters or in their free forms, so both lines are tried, beside ``near``.
        """
        if len(self.free) == 1:
            return self.at(near)
        link, step, every = self.links[j], self._free_forms(near) - self._free_forms(before), np.arange(len(near))
        share = (link.to_free(values) - link.to_free(near[:, j])) / step[:, j]
        straight = near + (near - before) * ((values - near[:, j]) / (near[:, j] - before[:, j]))[:, None]
        starts = np.stack([near, shifted(near, step * share[:, None], self.links), straight])
        starts[:, :, j] = values
        starts[~np.isfinite(self._free_forms(starts)).all(axis=2)] = np.nan
        heights = self.jets(np.tile(every, 3), starts.reshape(3 * len(near), -1), 0).reshape(3, -1)
        best = np.fmax(heights, -np.inf).argmax(axis=0)
        return self.at(np.where(best[:, None] > 0, starts[best, every], near))

    def _free_forms(self, params: Floats) -> Floats:
        return np.stack([link.to_free(params[..., j]) for j, link in enumerate(self.links)], axis=-1)

    def put(self, rows: Any, others: "Peaks") -> None:
        self.params[rows], self.cov[rows] = others.params, others.cov
        self.loglik[rows], self.outcome[rows] = others.loglik, others.outcome

    def allow(self, params: Floats) -> Any:
        """Whether each sample could have an estimate at its row of ``params``."""
        return replace(self, held=tuple(range(params.shape[1])), params=params).nearest().are_regular

    def _maxima(self, *, started: bool) -> "Peaks":
        fit, p = self.fit, self.params.shape[1]
        if not len(self):
            return self
        fixed, start = ({fit.family._names[j]: self.params[:, j] for j in which} for which in (self.held, self.free))
        request = Request(fit.family, fit.data, fixed, start if started else {}, None, fit._threads)
        results, codes = NEWTON._maximize(request, PickedRows(fit.data._source, self.sample), only_start=started)
        if self._has_labels:
            mirrored = self._are_exchanged(results[:, :p]) != self._are_exchanged(fit._estimates[self.sample])
            results[mirrored, -1], codes[mirrored, 0] = -np.inf, FAILED
        return Peaks(fit, self.sample, self.held, *split_results(results, p), codes[:, 0])

    def jets(self, rows: Indices, params: Floats, order: int) -> Floats:
        fit = self.fit
        return jets_by_sample(fit.family, fit.data._source, params, order, fit._threads, self.sample[rows])

    def information(self) -> Floats:
        """Minus the Hessian in the free forms of the parameters that are not held."""
        hessians = unpack(self.jets(np.arange(len(self)), self.params, 2), self.params.shape[1], 2)
        return -hessians[:, self.free][:, :, self.free]

    def unit(self, j: int) -> Floats:
        """About one standard error of a parameter's free form, and something usable where it has none."""
        family, value = self.fit.family, self.params[:, j]
        with np.errstate(all="ignore"):
            se = np.sqrt(self.cov[:, j, j]) / self.links[j].slope(value)
            if not self.links[j].is_real:
                return np.where(se > 0, np.minimum(se, 0.5), 0.1)
            if (se > 0).all():
                return se
            if not is_model(family):
                spread = np.ptp(family._unchecked(self.params.T[:, :, None]).ppf([0.45, 0.55]), axis=1)
            else:
                spread = np.abs(value) / 10
            return np.where(se > 0, se, np.where((spread > 0) & (spread < np.inf), spread, 1.0))

    def ordinary_points(self) -> Floats:
        """Parameters of a size that suits the data. A search that found no maximum may have stopped at any."""
        fit = self.fit
        fixed = {fit.family._names[j]: self.params[:, j] for j in self.held}
        request = Request(fit.family, fit.data, fixed, {}, None, fit._threads)
        results, _ = Newton(max_iterations=1)._maximize(request, PickedRows(fit.data._source, self.sample))
        first = results[:, : self.params.shape[1]]
        return np.where(np.isfinite(first), first, self.params)
