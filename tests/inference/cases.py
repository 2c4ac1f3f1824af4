"""Fits that the tests of intervals, prediction and goodness of fit share."""

import numpy as np

import cencore as cc
from tests import user_families as users

FLUID, MYELOMA = cc.datasets.insulating_fluid(), cc.datasets.myeloma()
NO_FAILURES = cc.Sample.right_censored([4, 5, 6], failed=[0, 0, 0])
TRUTHS = [
    cc.Exponential(0.7),
    cc.Weibull(1.5, 2),
    cc.Gamma(2, 1.5),
    cc.Normal(-1, 2),
    cc.Logistic(3, 0.5),
    cc.Laplace(1, 2),
    cc.LogNormal(0.5, 0.8),
    cc.LogLaplace(0.5, 0.4),
    cc.LogLogistic(3, 2),
    cc.ExponentialPoisson(2, 1),
    cc.WeibullWeibull(3, 2, 2),
    cc.Uniform(5),
    cc.GeneralizedExponential(2, 1),
    cc.GeneralizedRayleigh(0.8, 0.5),
    cc.ExponentiatedWeibull(2, 1.5, 1),
    cc.BurrXII(3, 0.7, 2),
    cc.Lomax(1.5, 2),
    cc.Gompertz(1, 0.2),
    cc.Kumaraswamy(2, 3),
    cc.Chen(0.3, 0.8),
    users.Frechet(2.5, 1e5),
    users.ExponentialGeometric(0.7, 0.5),
    users.Gumbel(3e-3, 1e-3),
    users.PowerFunction(2, 2),
    users.Pareto(3, 1),
]


def converged_fits(truth, count=2):
    """Fits of progressive Type-I samples, which have exact times, withdrawals and a varying length."""
    scheme = cc.ProgressiveTypeI(150, truth.ppf([0.3, 0.6, 0.93]), [5, 5, 0])
    fits = cc.fit(type(truth), scheme.simulate(truth, size=12, rng=3))
    return fits[np.flatnonzero(fits.converged)[:count]]


def stacked(intervals):
    """``{name: (low, high)}`` as an array of parameters, then ends, then samples."""
    return np.array(list(intervals.values()))


def hard_batch():
    """Converged, boundary, converged: of different schemes."""
    return cc.SampleBatch.from_samples([FLUID, NO_FAILURES, MYELOMA])
