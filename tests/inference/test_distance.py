import numpy as np
import pytest
from scipy import stats

import cencore as cc
from cencore.inference._distance import ks_distance


def test_ks_distance_known_values():
    def exponential_poisson(t, _):
        return 1 - np.expm1(0.83657 * np.exp(-0.03512 * t)) / np.expm1(0.83657)

    myeloma, weibull = cc.datasets.myeloma(), stats.weibull_min(1.22969244, scale=23.082896)
    assert ks_distance(myeloma, lambda t, _: weibull.cdf(t)) == pytest.approx(0.01549, abs=5e-6)
    assert ks_distance(myeloma, exponential_poisson) == pytest.approx(0.09610, abs=5e-6)


@pytest.mark.parametrize("shift", [-0.5, 0.5])
def test_ks_distance_agrees_with_scipy_on_complete_data(shift):
    times = np.random.default_rng(9).normal(shift, size=50)
    expected = stats.kstest(times, stats.norm.cdf).statistic
    assert ks_distance(cc.Sample(times), lambda t, _: stats.norm.cdf(t)) == pytest.approx(expected)


def test_ks_distance_reaches_the_end_of_observation_and_conditions_on_entry():
    assert ks_distance(cc.Sample([0.1, 0.9], [0.1, np.inf], [1, 9]), lambda t, _: t) == pytest.approx(0.8)
    late = cc.Sample([0.625, 0.875], entry=0.5)  # the quartiles of a uniform that has reached 0.5
    assert ks_distance(late, lambda t, _: t) == pytest.approx(0.25)
    assert np.isnan(ks_distance(late, lambda t, _: t * np.nan))
