import numpy as np
import pytest
from scipy import special

import cencore as cc
from cencore.families._machinery.mean_rules import mean_by_rules


class Lindley(cc.Family):
    rate: cc.Positive

    def _cdf(self, t):
        return 1 - (1 + self.rate * t / (1 + self.rate)) * np.exp(-self.rate * t)


class InverseGamma(cc.Family):
    shape: cc.Positive

    def _cdf(self, t):
        return special.gammaincc(self.shape, 1 / t)


def by_rules(distribution):
    median = distribution.ppf(0.5)
    return median + mean_by_rules(distribution._compiled(), distribution._matrix(), median[:, None])


def test_known_means_in_any_unit():
    rates, shapes = np.geomspace(1e-3, 1e6, 19), np.geomspace(0.2, 3000, 19)
    np.testing.assert_allclose(by_rules(Lindley(rates)), (rates + 2) / (rates * (rates + 1)), rtol=1e-10)
    np.testing.assert_allclose(by_rules(cc.Gamma(shapes, rates)), shapes / rates, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.5, 1.0, 1.02])
def test_a_tail_that_is_too_long_is_left_to_the_quantiles(shape):
    law = InverseGamma([shape, 3.0])
    np.testing.assert_allclose(by_rules(law), [np.nan, 0.5])
    np.testing.assert_allclose(law.mean(), [1 / (shape - 1) if shape > 1 else np.inf, 0.5], rtol=1e-6)


def test_a_closed_quantile_function_is_integrated_in_any_unit():
    shapes, scales = np.geomspace(0.3, 50, 19), np.geomspace(1e-100, 1e100, 19)
    law = cc.ExponentiatedWeibull(1.0, shapes, scales)
    np.testing.assert_allclose(by_rules(law), scales * special.gamma(1 + 1 / shapes), rtol=1e-12)
    ratios = np.geomspace(1e-3, 50, 19)
    np.testing.assert_allclose(by_rules(cc.Gompertz(1.0, ratios)), np.exp(ratios) * special.exp1(ratios), rtol=1e-12)


def test_a_row_does_not_depend_on_its_neighbours():
    rates = np.geomspace(0.1, 10, 11)
    assert Lindley(rates).mean().tolist() == [Lindley(rate).mean() for rate in rates]
