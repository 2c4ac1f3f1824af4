"""Likelihoods near the limits of a family, where the formula as written cancels or underflows."""

import mpmath as mp
import numpy as np
import pytest

import cencore as cc
from tests.cases.printed_families import PRINTED, family_of

ENTRIES = {entry["name"]: entry for entry in PRINTED}
TIMES = [0.9, 1.3, 2.0, 4.5]


def exact_loglik(log_density, times):
    with mp.workdps(60):
        return float(sum(log_density(mp.mpf(t)) for t in times))


def test_a_likelihood_keeps_its_digits_near_an_abrupt_limit():
    c, k, scale = 1e13, 1e-13, 0.8
    exact = exact_loglik(
        lambda t: mp.log(c * k / t) + c * mp.log(t / scale) - (mp.mpf(k) + 1) * mp.log1p((t / scale) ** c), TIMES
    )
    assert cc.Likelihood(cc.BurrXII, TIMES).value([c, k, scale]) == pytest.approx(exact, abs=1e-9)
    value = cc.Likelihood(cc.ExponentiatedWeibull, TIMES).value([1e-13, 1e13, 5.0])
    assert value == pytest.approx(4 * np.log(1 / 5.0), abs=1e-9)  # the uniform law


def test_an_incomplete_gamma_function_survives_the_underflow_of_its_argument():
    likelihood = cc.Likelihood(family_of(ENTRIES["Stacy"]), cc.Sample([0.1], [np.inf]))
    a, d, p = 1.0, 0.5, 2000.0
    with mp.workdps(60):

        def log_sf(d):
            return mp.log1p(-mp.gammainc(d / p, 0, mp.mpf(0.1) ** p, regularized=True))

        exact, slope = float(log_sf(mp.mpf(d))), float(mp.diff(log_sf, d))
    assert likelihood.value([a, d, p]) == pytest.approx(exact, rel=1e-12)
    assert likelihood.gradient([a, d, p])[1] == pytest.approx(slope, rel=1e-10)


def test_the_log_of_a_sum_near_one_keeps_its_digits():
    p, b = 1 - 2.0**-46, 1.3
    likelihood = cc.Likelihood(family_of(ENTRIES["ExponentialLogarithmic"]), cc.Sample(TIMES, [np.inf] * 4))
    exact = exact_loglik(lambda t: mp.log(mp.log(1 - (1 - mp.mpf(p)) * mp.exp(-b * t)) / mp.log(p)), TIMES)
    assert likelihood.value([p, b]) == pytest.approx(exact, rel=1e-12)
