"""Exact facts and published figures."""

import numpy as np
import pytest
from scipy import stats

import cencore as cc
from tests.schemes.catalogue import SCHEMES, TRUTH

UNIT = cc.Exponential(1.0)


class Bounded(cc.Family):
    power: cc.Positive
    support = (0, 1.6)

    def _cumhazard(self, t):
        return -self.power * np.log1p(-t / 1.6)


def exact_times(batch):
    lower, upper, *_ = batch._columns()
    return lower[lower == upper].reshape(len(batch), -1)


def withdrawals(batch):
    _, upper, count, *_ = batch._columns()
    return count[upper == np.inf].reshape(len(batch), -1)


def assert_mean(values, expected, rounding=0.0):
    error = values.std() * np.sqrt(1 / len(values))
    assert abs(values.mean() - expected) <= 4 * error + rounding


def assert_counts_follow(values, law):
    support = np.arange(law.support()[1] + 1)
    observed = np.bincount(values.astype(int), minlength=len(support))
    assert stats.chisquare(observed, len(values) * law.pmf(support)).pvalue > 1e-4


@pytest.mark.parametrize("group_size", [1, 4])
def test_normalised_spacings_are_independent_standard_exponentials(group_size):
    plan = np.array([4, 0, 0, 7, 1, 2])
    times = exact_times(cc.ProgressiveTypeII(20, plan, group_size=group_size).simulate(UNIT, 40_000, rng=1))
    spacings = np.diff(times, prepend=0) * group_size * np.cumsum(plan[::-1] + 1)[::-1]
    assert all(stats.kstest(column, "expon").pvalue > 1e-4 for column in spacings.T)
    np.testing.assert_allclose(np.corrcoef(spacings.T), np.eye(6), atol=0.022)


@pytest.mark.parametrize(("n", "m", "left"), [(10, 6, 2), (10**12, 10**11 + 2, 10**11), (10**15, 3, 0)])
def test_order_statistics_are_beta_at_any_n(n, m, left):
    probabilities = TRUTH.cdf(exact_times(cc.TypeII(n, m, left).simulate(TRUTH, 5000, rng=2)))
    for column, rank in (0, left + 1), (-1, m):
        assert stats.kstest(probabilities[:, column], stats.beta(rank, n - rank + 1).cdf).pvalue > 1e-4


def test_cost_follows_the_failures_and_not_n():
    assert_mean(cc.TypeI(10**15, 5e-15).simulate(UNIT, 20_000, rng=3).n_failures, 5)
    assert_mean(cc.Hybrid(10**15, 10**14, 5e-15).simulate(UNIT, 20_000, rng=3).n_failures, 5)
    assert_mean(cc.Hybrid(10**15, 4, 1.0).simulate(UNIT, 20_000, rng=3).duration, 4e-15)
    failures = cc.ProgressiveInterval(10**9, [0.5, 1]).simulate(UNIT, 20_000, rng=3).n_failures
    assert stats.kstest(failures, stats.binom(10**9, -np.expm1(-1)).cdf).pvalue > 1e-4


def test_one_long_sample_follows_the_distribution():
    for scheme in cc.Complete(1_200_000), cc.TypeI(1_200_000, 50):
        times = scheme.simulate(TRUTH, rng=4).lower
        assert len(times) == 1_200_000 and (np.diff(times) >= 0).all()
        assert abs(TRUTH.cdf(times) - np.arange(1_200_000) / 1_200_000).max() < 2.2 / np.sqrt(1_200_000)


@pytest.mark.parametrize(
    ("rule", "law"),
    [
        (cc.BinomialRemovals(0.4), stats.binom(6, 0.4)),
        (cc.BetaBinomialRemovals(0.5, 2), stats.betabinom(6, 0.5, 2)),
        (cc.UniformRemovals(), stats.randint(0, 7)),
    ],
)
def test_random_removals_are_drawn_from_those_that_may_go(rule, law):
    assert_counts_follow(withdrawals(cc.ProgressiveTypeII(10, rule, m=4).simulate(UNIT, 30_000, rng=5))[:, 0], law)
    assert_counts_follow(withdrawals(cc.ProgressiveInterval(6, [0, 1], rule).simulate(UNIT, 30_000, rng=5))[:, 0], law)


def test_shares_round_down_as_in_decimal_arithmetic():
    for n in 100, 300, 10**9, 10**13 + 1:
        for percent in range(101):
            scheme = cc.ProgressiveInterval(n, [0, 1], cc.ProportionalRemovals(percent / 100))
            assert scheme.simulate(UNIT, rng=0).count[1] == percent * n // 100


@pytest.mark.parametrize(
    ("n", "m", "r", "general", "type1", "type2"),
    [
        (20, 5, 3, (1.826, 0.0051, 0.00623), (1.322, 0.0047, 0.00841), (5.71, 0.025, 0.005833)),
        (40, 10, 3, (3.646, 0.0028, 0.00296), (2.50, 0.0025, 0.00423), (7.32, 0.01111, 0.001667)),
        (100, 10, 9, (9.108, 0.0011, 0.00113), (5.59, 0.0011, 0.00184), (2.93, 0.01111, 0.001667)),
    ],
)
def test_study_of_bayat_and_torabi(n, m, r, general, type1, type2):
    times = np.arange(1, m + 1) / m
    for scheme, measure, (first, bias, mse) in (
        (cc.GeneralProgressive(n, m, times, cc.FailureMatchedRemovals()), "n_failures", general),
        (cc.ProgressiveTypeI(n, times, [r] * m), "n_failures", type1),
        (cc.ProgressiveTypeII(n, [r] * m), "duration", type2),
    ):
        batch = scheme.simulate(cc.Exponential(0.1), 100_000, rng=6)
        lower, _, count, _, offsets = batch._columns()
        error = batch.n_failures / np.add.reduceat(lower * count, offsets[:-1]) - 0.1
        assert_mean(getattr(batch, measure), first, rounding=0.005)
        assert_mean(error, bias, rounding=5e-5)
        assert_mean(error**2, mse, rounding=5e-6)


@pytest.mark.parametrize("n", [2**16 - 1, 2**16, 2**32 + 1])
def test_units_are_conserved_where_counts_change_their_storage(n):
    for scheme in (
        cc.ProgressiveInterval(n, [0, 1e-9, 50]),
        cc.TypeI(n, 2 / n),
        cc.Hybrid(n, 2, 2 / n),
        cc.Hybrid(n, 2, 2 / n, "last"),
        cc.ProgressiveHybrid(n, cc.UniformRemovals(), 2 / n, m=2),
        cc.ProgressiveHybrid(n, [0, n - 2], 2 / n, stop="last"),
        cc.GeneralProgressive(n, 2, [0, 2 / n], lambda history, rng: 1),
    ):
        assert (scheme.simulate(UNIT, 50, rng=1).n == n).all()
    assert (cc.ProgressiveTypeII(3, cc.UniformRemovals(), m=2, group_size=n).simulate(UNIT, 50, rng=1).n == 3 * n).all()


@pytest.mark.parametrize("name", SCHEMES)
def test_a_support_that_ends_during_the_test(name):
    scheme = SCHEMES[name]
    batch = scheme.simulate(Bounded(1.0), 300, rng=1)
    lower, _, count, *_ = batch._columns()
    assert (batch.n == scheme.n * getattr(scheme, "group_size", 1)).all()
    assert lower[count > 0].max() <= 1.6
