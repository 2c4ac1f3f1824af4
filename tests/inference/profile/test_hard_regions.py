"""Open ends, second modes, edges and spikes, against grids of likelihoods written here."""

import numpy as np
import pytest
from scipy import optimize, stats

import cencore as cc
from tests.inference.cases import MYELOMA

CUT = stats.chi2.ppf(0.95, 1) / 2
inf = np.inf


class Cauchy(cc.Family):
    loc: cc.Real
    support = (-inf, inf)

    def _cdf(self, t):
        return 0.5 + np.arctan(t - self.loc) / np.pi


class Transmuted(cc.Family):
    rate: cc.Positive
    lam: cc.Real

    def _cdf(self, t):
        base = 1 - np.exp(-self.rate * t)
        return (1 + self.lam) * base - self.lam * base**2


class ChangePoint(cc.Family):
    before: cc.Positive
    after: cc.Positive
    change: cc.Positive

    def _cumhazard(self, t):
        return self.before * np.minimum(t, self.change) + self.after * np.maximum(t - self.change, 0)


def test_a_second_mode_inside_the_cut_is_included():
    times = np.array([-10, -9.5, -9.9, 10, 10.3, 9.6])
    fit, grid = cc.fit(Cauchy, times), np.linspace(-15, 15, 30_001)
    inside = grid[stats.cauchy.logpdf(times[:, None] - grid).sum(axis=0) > fit.loglik - CUT]
    assert not (abs(inside) < 5).any()
    assert fit.confint(method="profile")["loc"] == pytest.approx(inside[[0, -1]], abs=1e-3)
    assert fit.derive(lambda d: d.ppf(0.75)).confint(method="profile") == pytest.approx(inside[[0, -1]] + 1, abs=1e-3)


def test_a_threshold_weibull_is_open_toward_the_gumbel_and_stays_off_its_spike():
    times = np.array([310, 420, 490, 640, 700])
    fit = cc.fit(cc.Threshold(cc.Weibull), times)
    assert stats.gumbel_l.logpdf(times, *stats.gumbel_l.fit(times)).sum() > fit.loglik - CUT
    ends = fit.confint(method="profile")
    assert (ends["shape"][1], ends["scale"][1], ends["threshold"][0]) == (inf, inf, -inf)
    # An exponential from the first failure fits better than the estimate, so its parameters belong.
    assert stats.expon.logpdf(times, 310, 202).sum() > fit.loglik
    assert ends["shape"][0] == 0 and ends["scale"][0] < 202 and ends["threshold"][1] == pytest.approx(310)
    low, high = fit.derive(lambda d: d.median()).confint(method="profile")
    assert 310 < low < 420 and 640 < high < 800


def test_an_exponentiated_weibull_is_open_just_where_its_frechet_limit_fits():
    fits = cc.fit(cc.ExponentiatedWeibull, cc.Complete(30).simulate(cc.ExponentiatedWeibull(20, 1, 1), size=8, rng=1))
    fits = fits[fits.converged]
    limits = [stats.invweibull.logpdf(x.lower, *stats.invweibull.fit(x.lower, floc=0)).sum() for x in fits.data]
    # The limit is reached so slowly that a crossing just above it lies beyond the doubles.
    fits_well, ends = limits > fits.loglik - CUT - 0.03, fits.confint(method="profile")
    assert 0 < fits_well.sum() < len(fits)
    assert (ends["power"][1] == inf).tolist() == (ends["shape"][0] == 0).tolist() == fits_well.tolist()
    # The other limit is a power of the time, up to the last failure.
    logs = np.log([x.lower / x.lower.max() for x in fits.data])
    limits = 30 * np.log(-1 / logs.mean(axis=1)) - 30 - np.log([x.lower for x in fits.data]).sum(axis=1)
    is_open = (ends["power"][0] == 0) & (ends["shape"][1] == inf)
    assert is_open.any() and (limits > fits.loglik - CUT)[is_open].all()
    assert ((ends["shape"][1] < 100) | is_open).all()


def test_a_profile_stays_where_the_formula_is_a_distribution():
    times = Transmuted(1, 0.3).rvs(30, rng=2)
    fit = cc.fit(Transmuted, times)
    rate, lam = np.meshgrid(np.geomspace(0.2, 4, 1500), np.linspace(-1, 1, 201))
    tails = np.exp(-rate[..., None] * times)
    inside = np.log(rate[..., None] * tails * (1 + lam[..., None] * (2 * tails - 1))).sum(axis=-1) > fit.loglik - CUT
    assert lam[inside].max() == 1
    means = (1 - lam / 2) / rate
    found = [*fit.confint(method="profile").values(), fit.derive(lambda d: d.mean()).confint(method="profile")]
    for ends, values in zip(found, (rate, lam, means), strict=True):
        assert ends == pytest.approx([values[inside].min(), values[inside].max()], rel=2e-3, abs=1e-2 * (values is lam))


def test_a_quantity_over_a_region_that_is_open():
    sample = cc.TypeI(60, 2).simulate(cc.Cure(cc.Exponential)(1, 0.2), rng=1)
    fit = cc.fit(cc.Cure(cc.Exponential), sample)
    assert fit.confint(method="profile")["cured"][0] == 0
    times, alive = sample.lower[sample.upper < inf], sample.count[sample.upper == inf].sum()
    rate, cured = np.meshgrid(np.geomspace(0.2, 3, 2000), np.linspace(0, 0.6, 601))
    loglik = len(times) * np.log((1 - cured) * rate) - rate * times.sum()
    inside = loglik + alive * np.log(cured + (1 - cured) * np.exp(-2 * rate)) > fit.loglik - CUT
    at = np.array([0.5, 2, 6])
    survival = cured[inside] + (1 - cured[inside]) * np.exp(-rate[inside] * at[:, None])
    ends = fit.derive(lambda d: d.sf(at), cc.UnitInterval).confint(method="profile")
    np.testing.assert_allclose(ends, [survival.min(axis=1), survival.max(axis=1)], rtol=1e-2)


def test_a_mixtures_components_keep_their_labels():
    family = cc.Mixture(cc.Exponential, cc.Exponential)
    fit = cc.fit(family, family(10, 0.2, 0.4).rvs(150, rng=1))
    for method in ("profile", "boot-p"):
        ends = fit.confint(method=method, rng=1)
        assert ends["rate2"][1] < 1 < ends["rate1"][0] and ends["weight"][1] < 0.55


def test_a_change_point_warns_and_reaches_its_outermost_tooth():
    times = np.sort(ChangePoint(1, 0.4, 1).rvs(60, rng=3))
    fit = cc.fit(ChangePoint, times)
    with pytest.warns(cc.FitWarning, match="chi-square cut.*'boot-lr'") as caught:
        low, high = fit.confint(method="profile")["change"]
    assert caught[0].filename == __file__ and "boot-lr" in str(fit)
    grid = np.sort([*np.linspace(times[1], times[-3], 20_000), *np.outer(times[2:-3], [1 - 1e-9, 1 + 1e-9]).flat])
    early, exposed = np.searchsorted(times, grid), np.minimum(times, grid[:, None]).sum(axis=1)
    loglik = early * np.log(early / exposed) + (60 - early) * np.log((60 - early) / (times.sum() - exposed)) - 60
    inside = np.flatnonzero(loglik > fit.loglik - CUT)
    assert (np.diff(inside) > 1).any()
    assert (low, high) == pytest.approx(grid[inside[[0, -1]]], abs=1e-3)


def test_a_test_with_no_failures_bounds_the_life_from_below():
    sample = cc.Sample([800, 1200, 1500], inf, [4, 3, 5])
    with pytest.warns(cc.FitWarning):
        fit, free = (cc.fit(cc.Weibull, sample, fixed=fixed) for fixed in ({"shape": 2}, {}))
    scale = np.sqrt(sample.count @ sample.lower**2 / CUT)
    assert fit.confint(method="profile")["scale"] == pytest.approx((scale, inf), rel=1e-5)
    assert fit.derive(lambda d: d.median()).confint(method="profile") == pytest.approx((scale * np.log(2) ** 0.5, inf))
    assert free.confint(method="profile") == {"shape": (0, inf), "scale": pytest.approx((1500, inf), rel=1e-5)}


def test_a_boundary_fit_is_cut_from_its_supremum():
    with pytest.warns(cc.FitWarning):
        fit = cc.fit(cc.Lomax, MYELOMA)
    low, high = fit.confint(method="profile")["shape"]
    likelihood = cc.Likelihood(cc.Lomax, MYELOMA)
    best = optimize.minimize_scalar(lambda x: -likelihood.value([low, x]), bounds=(10, 1e4))
    assert high == inf and cc.fit(cc.Exponential, MYELOMA).loglik + best.fun == pytest.approx(CUT, abs=1e-4)


def test_rounding_near_a_limit_opens_no_end():
    """Some of these regions reach the Pareto limit, where a B10 life is as finite as anywhere."""
    fits = cc.fit(cc.BurrXII, cc.TypeII(40, 30).simulate(cc.BurrXII(3, 1, 2), size=20, rng=1))
    life = fits[fits.converged].derive(lambda d: d.ppf(0.1))
    low, high = life.confint(method="profile")
    assert ((life.value / 4 < low) & (high < 4 * life.value)).all()
