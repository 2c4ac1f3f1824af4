"""Maximum likelihood by Newton's method."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cencore._kernels.likelihood.objective import Objective
from cencore._kernels.likelihood.sums import FamilyLikelihood, SpreadSums
from cencore._kernels.optimize.fitting import Fitter
from cencore._kernels.rows.source import RowSource
from cencore._support.checks import number_between, whole_number
from cencore._support.memory import require_memory
from cencore._support.threads import run_chunks, thread_count
from cencore._support.types import Floats
from cencore.data import Sample
from cencore.estimators.model_search import maximize_model
from cencore.estimators.pilot import PILOT_FROM_ROWS, pilot_start
from cencore.estimators.request import Method, Request, Values
from cencore.families.links import link_slopes
from cencore.models import BoundModel, family_of
from cencore.models.jets import jets_by_sample, unpack
from cencore.results.estimates import CONVERGED
from cencore.results.fit import Fit

_ROWS_A_CHUNK = 40_000


@dataclass(frozen=True)
class Newton(Method):
    """Maximum likelihood by Newton's method in a trust region, with exact derivatives. The default of ``fit``.

    Parameters
    ----------
    max_iterations : int
        The most steps from any one start.
    tolerance : float
        Stop once a step is this small on the unconstrained scale. That step is still taken, so the estimate's error
        is near its square, and the standard errors' relative error near the tolerance itself.

    Examples
    --------
    >>> import cencore as cc
    >>> cc.fit(cc.Weibull, cc.datasets.myeloma(), cc.Newton(tolerance=1e-9)).status
    'converged'
    """

    max_iterations: int = 300
    tolerance: float = 5e-7

    _title = "maximum likelihood"
    _maximizes_likelihood = True
    _only_start = False

    def __post_init__(self) -> None:
        whole_number(self.max_iterations, "max_iterations", 1, 100_000)
        number_between(self.tolerance, "tolerance", 0, 0.01)

    def _fit(self, request: Request) -> Fit:
        if isinstance(request.family, BoundModel):
            return self._fit_model(request)
        start: Values = {}
        sums = None
        if isinstance(request.data, Sample) and request.data._source.max_rows > PILOT_FROM_ROWS and not request.start:
            start, sums = pilot_start(request, request.data, partial(self._coarse_maximum, request))
        results, codes = self._maximize(request._replace(start=start) if start else request, request.data._source, sums)
        if start:
            codes[0, 1] += 1  # the pilot's own step
        return Fit(request, self, *split_results(results, len(request.family._names)), codes)

    def _fit_model(self, request: Request) -> Fit:
        results, codes, root = maximize_model(self, request, request.data._source, None)
        fit = Fit(request, self, *split_results(results, len(request.family._names)), codes)
        fit._root = root
        return fit

    def _extreme_errors(self, fit: Fit, samples: NDArray[np.intp]) -> Floats:
        if fit._root is not None:
            return np.hypot.reduce(fit._root[samples], axis=2) * link_slopes(fit.family, fit._estimates[samples])[0]
        family, estimates = fit.family, fit._estimates[samples]
        free = np.flatnonzero(fit._free)
        jets = jets_by_sample(family, fit.data._source, estimates, 2, fit._threads, samples)
        information = -unpack(jets, estimates.shape[1], 2)[:, free[:, None], free]
        errors = np.full(estimates.shape, np.nan)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            errors[:, free] = np.sqrt(np.linalg.inv(information).diagonal(axis1=1, axis2=2))
            errors *= link_slopes(family, estimates)[0]
        return errors

    def _coarse_maximum(self, request: Request, source: RowSource, sums: SpreadSums) -> Floats | None:
        results, codes = Newton(self.max_iterations, 1e-3)._maximize(request, source, sums)
        return results[0, : len(request.family._names)] if codes[0, 0] == CONVERGED else None

    def _maximize(
        self,
        request: Request,
        source: RowSource,
        loaded: SpreadSums | None = None,
        objective: Objective | None = None,
        *,
        only_start: bool = False,
    ) -> tuple[Floats, NDArray[np.intc]]:
        """The kernel's results and codes for ``source``, which need not be the request's own rows.

        ``objective`` takes the place of the likelihood. With ``only_start``, no other start follows the request's.
        """
        if only_start:
            return _FromStart(self.max_iterations, self.tolerance)._maximize(request, source, loaded, objective)
        if isinstance(request.family, BoundModel):
            return maximize_model(self, request, source, objective)[:2]
        if not request.fixed and not request.start:
            p = len(request.family._names)
            return self._run(request, objective, source, None, b"\1" * p, bytes(p), loaded)
        given, started = request.given(), request.flags(request.start)
        return self._run(request, objective, source, given, request.free, started, loaded)

    def _run(
        self,
        request: Request,
        objective: Objective | None,
        source: RowSource,
        given: Floats | None,
        free: bytes,
        started: bytes,
        loaded: SpreadSums | None = None,
    ) -> tuple[Floats, NDArray[np.intc]]:
        """One call of the kernel for each sample. Of ``request`` it takes only the family and the threads."""
        compiled = request.family._compiled()
        problem = compiled.problem
        objective = objective or problem.likelihood
        size, p = source.samples, objective.n_params
        if size > 1:
            require_memory(size * 8 * (p * p + p + 3), f"fitting {size:,} samples", "fit the batch in slices")
        results, codes = np.empty((size, p * p + p + 1)), np.empty((size, 3), dtype=np.intc)
        options = (self.max_iterations, self.tolerance)
        settings = (problem, objective, source, given, free, started, results, codes, *options)
        if size == 1:
            Fitter(*settings, request.threads, loaded, self._only_start).run(0, 1)
        else:
            chunk = _ROWS_A_CHUNK // max(source.max_rows, 16)
            if not problem.has_one_maximum:  # such fits are slow enough to share, but lanes idle at a chunk's end
                chunk = min(chunk, math.ceil(size / thread_count(request.threads)))
            chunk = max(chunk, 1 if source.max_rows > objective.lane_rows else 32)
            _on_threads(partial(Fitter, *settings, 1, None, self._only_start), size, chunk, request.threads)
        # Only a plain likelihood is sure to be the same however the components are numbered.
        if compiled.definition.exchanges and isinstance(objective, FamilyLikelihood):
            _put_in_order(family_of(request.family), free, results, codes)
        return results, codes


class _FromStart(Newton):
    _only_start = True


NEWTON = Newton()  # with the default options


def _on_threads(new_fitter: Callable[[], Fitter], size: int, chunk: int, threads: int | None) -> None:
    own = threading.local()

    def work(first: int, stop: int) -> None:
        if not hasattr(own, "fitter"):
            own.fitter = new_fitter()
        own.fitter.run(first, stop)

    run_chunks(work, size, chunk, threads)


def _put_in_order(family: Any, free: bytes, results: Floats, codes: NDArray[np.intc]) -> None:
    """Number a mixture's like components by their medians."""
    p = len(free)
    params, cov, _ = split_results(results, p)
    # A matrix that moves as a covariance does carries each parameter's heading to its new place.
    pairs = codes[:, 2:] >> 2 * np.arange(p) & 3
    moved = family._relabelled(params, pairs[:, :, None] * np.eye(p) + 4 * (1 - np.eye(p)), free)[1]
    pairs, reversed_ = moved.diagonal(axis1=1, axis2=2).astype(np.intc), (moved < 0).sum(axis=2) > p / 2
    pairs = np.where(reversed_, (pairs >> 1 | pairs << 1) & 3, pairs)
    codes[:, 2] = codes[:, 2] >> 2 * p << 2 * p | (pairs << 2 * np.arange(p)).sum(axis=1)
    params, cov = family._relabelled(params, cov, free)
    results[:, :p], results[:, p:-1] = params, cov.reshape(len(cov), p * p)


def split_results(results: Floats, p: int) -> tuple[Floats, Floats, Floats]:
    """Views of the estimates, covariances and log-likelihoods in the kernel's results for ``p`` parameters."""
    return results[:, :p], results[:, p:-1].reshape(-1, p, p), results[:, -1]
