import numpy as np
import pytest
from scipy import optimize, stats

import cencore as cc
from tests.inference.regression.cases import LAWS, loglik, name_of, observe, simulate, take, values

CUT = stats.chi2.ppf(0.95, 1)


def test_a_profile_without_covariates_has_its_known_ends():
    low, high = cc.regress(cc.Weibull, cc.datasets.myeloma()).confint(method="profile")["log_scale.intercept"]
    np.testing.assert_allclose(np.exp([-high, -low]), [1.024734, 1.453623], rtol=1e-6)


def test_a_normal_profile_has_its_closed_form():
    sample, x, _ = simulate(cc.Normal, "exact", n=9)
    fit = cc.regress(cc.Normal, sample, x)
    # The deviance is n log(1 + z^2 / n), at z standard errors.
    reach = np.sqrt(9 * np.expm1(CUT / 9)) * values(fit.se)
    wanted = values(fit.params)[:, None] + np.outer(reach, [-1, 1])
    np.testing.assert_allclose(values(fit.confint(method="profile"))[:3], wanted[:3], rtol=1e-6)


@pytest.mark.parametrize("family", [cc.Weibull, cc.Exponential, cc.Logistic, cc.LogLaplace], ids=name_of)
def test_the_deviance_at_a_profiles_end_is_the_cut(family):
    sample, x, _ = simulate(family, "late entry", n=40)
    fit = cc.regress(family, sample, x)
    for name, ends in fit.confint(method="profile").items():
        for end in ends if fit.se[name] else ():
            test = fit.lr_test(cc.regress(family, sample, x, fixed={name: end}))
            assert test == pytest.approx((CUT, 1, 0.05), abs=1e-4)


def test_a_profile_that_never_crosses_has_an_infinite_end():
    sample = cc.Sample([-np.inf, 1, -np.inf, 2], [1, np.inf, 2, np.inf], [2, 3, 3, 2])
    ends = cc.regress(cc.Normal, sample).confint(method="profile")
    assert ends["log_scale.intercept"][1] == np.inf
    assert np.isfinite(ends["log_scale.intercept"][0])


@pytest.mark.parametrize("family", [cc.Weibull, cc.LogNormal, cc.Logistic], ids=name_of)
def test_intervals_at_use_stress(family):
    sample, x, z = simulate(family, "right", n=40)
    fit, use, (law, logged) = cc.regress(family, sample, x, z), {"heat": 3.0, "load": 1.5}, LAWS[family]
    point, domain = values(fit.params), cc.Positive if logged else cc.Real
    axis = np.log if logged else np.asarray

    def deviance(time, share):
        """With the intercept chosen so that ``share`` have failed by ``time``."""

        def held(rest):
            intercept = axis(time) - rest[:2] @ [3, 1.5] - law.ppf(share) * np.exp(rest[2:] @ [1, 1.5])
            return -loglik(family, sample, x, z, [intercept, *rest])

        with np.errstate(invalid="ignore"):  # its line search tries impossible points
            return 2 * (fit.loglik + optimize.minimize(held, point[1:]).fun)

    life = fit.derive(lambda d: d.ppf(0.1), domain, at=use)
    spread = law.ppf(0.1) * np.exp(point[3:] @ [1, 1.5])
    slope = np.array([1, 3, 1.5, spread, 1.5 * spread])
    wald = point[:3] @ [1, 3, 1.5] + spread + np.sqrt(CUT * slope @ fit.cov @ slope) * np.array([-1, 1])
    np.testing.assert_allclose(axis(life.confint()), wald, rtol=1e-6)
    assert [deviance(end, 0.1) for end in life.confint(method="profile")] == pytest.approx([CUT] * 2, abs=1e-4)
    reliability = fit.derive(lambda d: d.sf(life.value), cc.UnitInterval, at=use)
    assert reliability.value == pytest.approx(0.9)
    ends = reliability.confint(method="profile")
    assert [deviance(life.value, 1 - end) for end in ends] == pytest.approx([CUT] * 2, abs=1e-4)


def test_rows_of_covariates_come_first_and_match_separate_fits():
    family, group = cc.Weibull, np.repeat([0, 1], 15)
    sample = observe(family, 1.0 + group, 0.5, "exact", np.random.default_rng(2))
    both = cc.regress(family, sample, group, group).derive(lambda d: d.ppf([0.1, 0.5]), cc.Positive, at=[0, 1])
    ends = np.array(both.confint(0.9, "profile"))
    for k in (0, 1):
        alone = cc.fit(family, take(sample, group == k)).derive(lambda d: d.ppf([0.1, 0.5]), cc.Positive)
        np.testing.assert_allclose(ends[:, k], alone.confint(0.9, "profile"), rtol=1e-4)
    assert "[1, 1]" in repr(both)


def test_a_quantiles_profile_passes_over_kinks():
    sample = observe(cc.LogLaplace, np.ones(15), 0.5, "exact", np.random.default_rng(2))
    ours, plain = (
        fit(cc.LogLaplace, sample).derive(lambda d: d.ppf(0.1), cc.Positive).confint(0.9, "profile")
        for fit in (cc.regress, cc.fit)
    )
    np.testing.assert_allclose(ours, plain, rtol=1e-4)


def test_likelihood_ratio_tests():
    sample, x, z = simulate(cc.Weibull, "mixed", n=60)
    fit = cc.regress(cc.Weibull, sample, x, z)
    for nested, df in (
        (cc.regress(cc.Weibull, sample, x), 1),
        (cc.regress(cc.Weibull, sample, x["heat"] - x["load"]), 2),
        (cc.regress(cc.Exponential, sample, x), 2),
        (cc.fit(cc.Weibull, sample), 3),
        (cc.fit(cc.Weibull, sample, fixed={"shape": 2}), 4),
    ):
        statistic = 2 * (fit.loglik - nested.loglik)
        assert fit.lr_test(nested) == pytest.approx((statistic, df, stats.chi2.sf(statistic, df)), rel=1e-7)
    for nested, message in (
        (cc.regress(cc.Weibull, sample, x["heat"] ** 2), "cannot give its location"),
        (cc.regress(cc.Weibull, sample, None, x["heat"]), "cannot give its log_scale"),
        (cc.regress(cc.LogNormal, sample), "no special case of Weibull"),
        (cc.fit(cc.Weibull, take(sample, slice(30))), "another sample"),
        (fit, "call lr_test on the larger model"),
        (cc.Weibull, "nested must be"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            fit.lr_test(nested)
