"""Loss functions, and the part of a result that every Bayesian method shares."""

import abc
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from cencore._checks import number_between
from cencore._types import FloatOrArray, Floats
from cencore.estimators.result import Fit, FitWarning


def _check_asymmetry(value: Any, name: str, instead: str) -> None:
    if number_between(value, name, -math.inf, math.inf) == 0:
        raise ValueError(f"{name} must not be 0, where the loss vanishes; {instead}")


@dataclass(frozen=True)
class Linex:
    """The LINEX loss ``exp(c e) - c e - 1`` of an error ``e``. Its estimate is ``-log(E[exp(-c x)]) / c``.

    Parameters
    ----------
    c : float, not 0
        Positive where too high an estimate costs more than too low. Its unit is the reciprocal of the parameter's.

    Examples
    --------
    >>> import cencore as cc
    >>> fit = cc.fit(cc.Exponential, cc.datasets.insulating_fluid(), cc.Lindley({"rate": cc.Gamma(2, 10)}))
    >>> fit.estimate(cc.Linex(5))["rate"] < fit.params["rate"]
    True
    """

    c: float

    def __post_init__(self) -> None:
        _check_asymmetry(self.c, "c", "its limit there is the loss 'squared'")


@dataclass(frozen=True)
class Entropy:
    """The general entropy loss ``r**q - q log(r) - 1`` of the ratio ``r`` of an estimate to a positive truth.

    Its estimate is ``E[x**-q] ** (-1 / q)``.

    Parameters
    ----------
    q : float, not 0
        Positive where too high an estimate costs more than too low. With -1 the estimate is the posterior mean.

    Examples
    --------
    >>> import cencore as cc
    >>> fit = cc.fit(cc.Exponential, cc.datasets.insulating_fluid(), cc.Lindley({"rate": cc.Gamma(2, 10)}))
    >>> fit.estimate(cc.Entropy(1))["rate"] < fit.params["rate"]
    True
    """

    q: float

    def __post_init__(self) -> None:
        _check_asymmetry(self.q, "q", "a small q gives nearly the geometric mean")


class BayesFit(Fit, abc.ABC):
    """A result whose ``params`` are posterior means, and whose ``se`` are posterior standard deviations."""

    _column_titles = ("mean", "sd")

    def estimate(self, loss: str | Linex | Entropy = "squared") -> dict[str, FloatOrArray]:
        """The estimates that minimise a loss's posterior mean, by name.

        Parameters
        ----------
        loss : "squared", "absolute", Linex or Entropy
            The first two give the posterior mean and median.

        Warns
        -----
        FitWarning
            For a single fit, when the loss has no sound estimate for some parameter. Where it has none at all, as for
            the entropy loss of a parameter that may be negative, the value is NaN.

        Examples
        --------
        >>> import cencore as cc
        >>> prior = {"shape": cc.Gamma(2, 1), "scale": cc.Gamma(2, 0.1)}
        >>> fit = cc.fit(cc.Weibull, cc.datasets.myeloma(), cc.MCMC(prior), rng=1)
        >>> print(f"{fit.estimate('absolute')['shape']:.1f}")
        1.2
        """
        if not isinstance(loss, Linex | Entropy):
            if not (isinstance(loss, str) and loss in ("squared", "absolute")):
                error = ValueError if isinstance(loss, str) else TypeError
                raise error(f"loss must be 'squared', 'absolute', cc.Linex(c) or cc.Entropy(q), not {loss!r:.80}")
            return self._by_name(self._estimates if loss == "squared" else self._medians())
        values, doubtful, reason = self._under_loss(loss)
        for j, name in enumerate(self.family._names):
            if name in self._fixed:
                values[:, j] = self._estimates[:, j]
            elif self._single and self.converged and (doubtful[0, j] or np.isnan(values[0, j])):
                why = reason if doubtful[0, j] else f"that loss is for positive quantities, and {name} is not one"
                warnings.warn(f"{loss} has no sound estimate of {name}: {why}", FitWarning, stacklevel=2)
        return self._by_name(values)

    @abc.abstractmethod
    def _medians(self) -> Floats:
        """Posterior medians, as ``(samples, p)``."""

    @abc.abstractmethod
    def _under_loss(self, loss: Linex | Entropy) -> tuple[Floats, Any, str]:
        """Estimates as ``(samples, p)``, which of them are in doubt, and why they would be."""
