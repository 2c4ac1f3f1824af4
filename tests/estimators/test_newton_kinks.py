"""Fits at kinks, on plateaus and on the edge of a moving support."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cencore as cc
from tests.user_families import Pareto, PowerFunction

inf = np.inf


@pytest.mark.parametrize("n", [2, 3, 4, 11, 40, 1001])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e6, 1), (0, 1e-9)])
def test_complete_laplace_is_the_median_and_mean_deviation(n, offset, unit):
    batch = cc.Complete(n).simulate(cc.Laplace(offset, unit), size=30, rng=n)
    times = np.array([sample.lower[sample.count > 0] for sample in batch])
    fits, median = cc.fit(cc.Laplace, batch), np.median(times, axis=1)
    assert fits.converged.all()
    assert_allclose(fits.params["loc"], median, rtol=1e-15, atol=0 if n % 2 else 1e-9 * unit)
    assert_allclose(fits.params["scale"], abs(times - median[:, None]).mean(axis=1), rtol=1e-7)
    assert (fits.se["loc"] > 0).all()


def test_laplace_errors_are_the_outer_product_of_scores():
    times = np.array([0.3, 1.1, 1.9, 2.0, 3.4, 6.0])
    fit = cc.fit(cc.Laplace, times)
    loc, scale = fit.params.values()
    scores = np.array([np.sign(times - loc), abs(times - loc) / scale - 1]) / scale
    assert_allclose(fit.cov, np.linalg.inv(scores @ scores.T), rtol=1e-7)


def test_an_empty_middle_cell_gives_its_midpoint():
    fit = cc.fit(cc.Laplace, cc.Sample.grouped([0, 1, 4, 6], [2, 3, 0, 4, 1]))
    assert fit.converged
    assert fit.params["loc"] == pytest.approx(2.5, abs=1e-6)


@pytest.mark.parametrize("family", [cc.Laplace, cc.Logistic, cc.Normal])
@pytest.mark.parametrize("edges", [(0, 0.5, 1, 1.5), (-2, -1, 0.5, 3)])
def test_grouped_data_have_a_maximum_just_when_theory_says(family, edges):
    counts = np.array([cells for cells in itertools.product(range(4), repeat=5) if any(cells)])
    fits = cc.fit(family, cc.SampleBatch.from_samples([cc.Sample.grouped(edges, cells) for cells in counts]))
    n = counts.sum(axis=1)
    exists = (counts[:, 0] + counts[:, -1] < n) & ((counts[:, 1:] + counts[:, :-1]).max(axis=1) < n)
    assert counts[fits.converged != exists].tolist() == []
    assert counts[fits.status == "failed"].tolist() == []
    shares = counts[~exists] / n[~exists, None]
    supremum = (counts[~exists] * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)
    assert counts[~exists][fits.loglik[~exists] < supremum - 1e-4].tolist() == []


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([3, 0, 0, 0, 2], "first and last cells"),
        ([0, 3, 2, 0, 0], "two neighbouring cells"),
        ([0, 0, 4, 0, 0], "one cell"),
    ],
)
def test_the_warning_names_the_condition_that_failed(counts, words):
    with pytest.warns(cc.FitWarning, match=words):
        cc.fit(cc.Laplace, cc.Sample.grouped([0, 1, 2, 3], counts))


def test_uniform_rests_on_the_largest_failure():
    batch = cc.Complete(9).simulate(cc.Uniform(37.3), size=50, rng=1)
    fits = cc.fit(cc.Uniform, batch)
    assert fits.converged.all()
    assert (fits.params["theta"] == batch.duration).all()
    assert_allclose(fits.loglik, -9 * np.log(batch.duration))
    assert np.isnan(fits.se["theta"]).all()


def test_uniform_with_survivors_has_a_smooth_maximum():
    # 51 of 98 failed by 11, so theta = 11 / p for a binomial share p.
    fit, share = cc.fit(cc.Uniform, cc.Sample.grouped([7, 11], [30, 21, 47])), 51 / 98
    assert fit.params["theta"] == pytest.approx(11 / share, rel=1e-8)
    assert fit.se["theta"] == pytest.approx(11 / share**2 * np.sqrt(share * (1 - share) / 98), rel=1e-6)


def test_uniform_on_the_kink_at_an_inspection():
    assert cc.fit(cc.Uniform, cc.Sample.grouped([5, 8], [2, 9, 0])).params["theta"] == 8


def test_moving_ends_of_users_families_by_hand():
    times = np.array([1.3, 1.5, 2.1, 2.2, 4.0])
    assert cc.fit(Pareto, times).params == {"shape": pytest.approx(1 / np.log(times / 1.3).mean()), "least": 1.3}
    assert cc.fit(PowerFunction, times).params == {"shape": pytest.approx(1 / np.log(4 / times).mean()), "end": 4.0}


class Between(cc.Family):
    low: cc.Real
    high: cc.Real

    @property
    def support(self):
        return self.low, self.high

    def _cdf(self, t):
        return (t - self.low) / (self.high - self.low)


class ThresholdWeibull(cc.Family):
    shape: cc.Positive
    scale: cc.Positive
    threshold: cc.Real

    @property
    def support(self):
        return self.threshold, inf

    def _cumhazard(self, t):
        return ((t - self.threshold) / self.scale) ** self.shape


def test_two_moving_ends():
    assert cc.fit(Between, [-3.5, 0.2, 1.0, 7.25]).params == {"low": -3.5, "high": 7.25}


def test_a_threshold_has_a_regular_maximum_unless_the_density_is_infinite_there():
    regular = cc.fit(ThresholdWeibull, ThresholdWeibull(3, 2, 10).rvs(2000, rng=1))
    assert regular.converged
    assert abs(regular.params["threshold"] - 10) < 4 * regular.se["threshold"] < 0.5
    with pytest.warns(cc.FitWarning):
        assert cc.fit(ThresholdWeibull, ThresholdWeibull(0.5, 2, 10).rvs(200, rng=1)).status == "boundary"


def test_log_laplace_has_the_errors_of_laplace_on_the_logs():
    batch = cc.Complete(9).simulate(cc.LogLaplace(1, 0.5), size=200, rng=1)
    logs = cc.SampleBatch.from_samples([cc.Sample(np.log(sample.lower[sample.count > 0])) for sample in batch])
    assert_allclose(cc.fit(cc.LogLaplace, batch).cov, cc.fit(cc.Laplace, logs).cov, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1.0, 1e9])
@pytest.mark.parametrize("family", [cc.Laplace, cc.Logistic, cc.Normal])
def test_the_last_two_cells_have_no_maximum_in_any_time_unit(family, unit):
    cases = [([10.66, 11.49], [0, 3, 4]), ([10.85, 11.12], [0, 9, 5]), ([0.3, 0.6], [0, 4, 6])]
    batch = cc.SampleBatch.from_samples(cc.Sample.grouped(np.multiply(edges, unit), counts) for edges, counts in cases)
    assert not cc.fit(family, batch).converged.any()
