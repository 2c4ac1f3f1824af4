"""Stochastic EM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cencore._kernels.sem import Chain
from cencore._kernels.streams import stream_key, subkey
from cencore._memory import require_memory
from cencore._types import Floats
from cencore.estimators.em import EM, EMFit
from cencore.estimators.imputation import FINE_RULE, ImputedFit, fail, require_still_support, run_steppers
from cencore.estimators.request import Method, Request, true_or_false, whole_number

_PILOT = EM(tolerance=1e-3)
_NOISE = 0.04  # the Monte Carlo error that automatic draws aim for, in standard errors
_MOST_DRAWS = 1_000_000  # for one row in one step
_MOST_AUTOMATIC_DRAWS = 50_000
_M_STEP_TOLERANCE = 1e-3  # its last step is still taken, and what then remains is far below the noise


class SEMFit(ImputedFit):
    """A fit by stochastic EM. It adds ``chain``, ``complete_information`` and ``missing_information``.

    Examples
    --------
    >>> import cencore as cc
    >>> print(f"{cc.fit(cc.Weibull, cc.datasets.myeloma(), 'sem', rng=1).params['shape']:.1f}")
    1.2
    """

    _by_sample = (*ImputedFit._by_sample, "_chains", "_stuck")
    _chains: Floats | None
    _stuck: Any

    @property
    def chain(self) -> dict[str, Floats]:
        """Each parameter after each iteration, burn-in included. It is NaN where the likelihood has no maximum.

        Examples
        --------
        >>> import cencore as cc
        >>> fit = cc.fit(cc.Weibull, cc.datasets.myeloma(), cc.SEM(iterations=50, keep_chain=True), rng=1)
        >>> fit.chain["shape"].shape
        (50,)
        """
        if self._chains is None:
            raise AttributeError("the chain was not kept; fit with cc.SEM(keep_chain=True)")
        return {name: self._present(self._chains[:, :, j]) for j, name in enumerate(self.family._names)}

    def _cause(self) -> str:
        if not self._has_maximum[0]:
            return super()._cause()
        if self._stuck[0]:
            return "most of the completed samples had no maximum; try more draws, or method='em'"
        return "the chain's average is far from the maximum; try a longer burn_in, more draws, or another start="


@dataclass(frozen=True)
class SEM(Method):
    """Stochastic EM: draw the censored lifetimes, fit the completed sample, repeat, and average after burn-in.

    Without ``start=`` the chain begins where `EM` ends. Statuses other than ``"failed"`` are those of EM, and the
    standard errors are those at the maximum. ``"converged"`` means that most completed samples had a maximum (at one
    that has none the chain stays put), and that the average is no further from the likelihood's than noise explains.

    Parameters
    ----------
    iterations : int
        The length of the chain, burn-in included.
    burn_in : int, optional
        The first iterations, which the average leaves out. By default a quarter.
    draws : int, optional
        How many times each step completes the sample. One is the classical method, which is biased in small samples;
        more is Monte Carlo EM. By default, enough for each sample to land within 0.2 standard errors of its maximum.
        A row that would take over a million draws a step (50,000 by default) is integrated by quadrature instead.
    keep_chain : bool
        Whether the result has ``chain``.

    Examples
    --------
    >>> import cencore as cc
    >>> fit = cc.fit(cc.Weibull, cc.datasets.insulating_fluid(), cc.SEM(iterations=100, burn_in=20, draws=1000), rng=1)
    >>> print(f"{fit.params['shape']:.1f} {fit.status}")
    1.0 converged
    """

    iterations: int = 200
    burn_in: int | None = None
    draws: int | None = None
    keep_chain: bool = False

    _title = "stochastic EM"

    def __post_init__(self) -> None:
        whole_number(self.iterations, "iterations", 1, 100_000_000)
        if self.burn_in is not None and whole_number(self.burn_in, "burn_in", 0, 100_000_000) >= self.iterations:
            raise ValueError(
                f"burn_in is {self.burn_in:,}, which leaves none of the {self.iterations:,} iterations to average; "
                "raise iterations, which includes it"
            )
        if self.draws is not None:
            whole_number(self.draws, "draws", 1, 1_000_000_000)
        true_or_false(self.keep_chain, "keep_chain")

    def _fit(self, request: Request) -> SEMFit:
        require_still_support(request, "sem")
        key, size, p = subkey(stream_key(request.rng), "sem"), request.size, len(request.family._names)
        length, burn_in = (
            self.iterations * self.keep_chain,
            self.iterations // 4 if self.burn_in is None else self.burn_in,
        )
        require_memory(8 * size * length * p, f"keep_chain with iterations={length:,}", "fit fewer samples at a time")
        pilot, kept = _PILOT._fit(request), self.iterations - burn_in
        samples = np.flatnonzero(pilot._has_maximum & (len(request.fixed) < p))
        draws = _enough_draws(pilot, kept) if self.draws is None else np.full(size, float(self.draws))
        starts = pilot._estimates
        if pilot._starts is not None:
            starts = np.where(np.isnan(pilot._starts), starts, pilot._starts)
        results, refused = np.empty((size, p + 1)), np.zeros(size, dtype=np.intc)
        chains = np.full((size, length, p), np.nan)
        most = _MOST_AUTOMATIC_DRAWS if self.draws is None else _MOST_DRAWS
        settings = (key, request.first, draws, most, self.iterations, burn_in, results, refused, chains)
        run_steppers(
            Chain, request, starts, samples, FINE_RULE, lambda chain, some: chain.run(some, *settings),
            chunk=1 + size // 256, tolerance=_M_STEP_TOLERANCE,
        )  # fmt: skip
        # One point of the chain lies about p / (4 draws) below the maximum, and an average closer still.
        allowed = 0.5 + 4 * p / draws[samples] + 1e-12 * np.abs(pilot._loglik[samples])
        astray = ~(pilot._loglik[samples] - results[samples, p] <= allowed) | ~pilot._usable[samples]
        fit = SEMFit(request, self, pilot._estimates, pilot._cov, pilot._loglik, pilot._codes)
        fit._has_maximum, fit._stuck, fit._chains = pilot._has_maximum, refused > kept / 2, chains if length else None
        fit._estimates[samples], fit._loglik[samples] = results[samples, :p], results[samples, p]
        fit._codes[samples, 1] = self.iterations
        fail(fit, samples[astray | fit._stuck[samples]])
        return fit


def _enough_draws(pilot: EMFit, kept: int) -> Floats:
    """Draws that keep both the bias and the noise of an average of ``kept`` steps well under 0.2 standard errors."""
    with np.errstate(all="ignore"):
        # With one draw, the average's variance is the odds of missing to observed information, over its length. A chain
        # too slow for that to hold strays no further than its stationary law lets it.
        odds = np.einsum("sij,sji->s", pilot._information()[1], pilot._cov)
        variance = np.fmin(odds / kept, 0.4)
        # One draw's bias is of the order of a standard error over the root of the failures.
        against_bias = 60 / np.sqrt(1 + np.asarray(pilot.data.n_failures))
    return np.ceil(np.maximum(variance / _NOISE**2, against_bias))
