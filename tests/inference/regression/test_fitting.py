import pickle

import numpy as np
import pytest
from scipy import stats

import cencore as cc
from tests.inference.regression.cases import (
    CENSORING,
    KINKED,
    LAWS,
    SMOOTH,
    loglik,
    name_of,
    observe,
    simulate,
    take,
    values,
)


def differences(function, point, steps):
    """The gradient and the Hessian along the columns of ``steps``."""
    gradient = [(function(point + a) - function(point - a)) / 2 for a in steps.T]
    hessian = [
        [sum(i * j * function(point + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4 for b in steps.T]
        for a in steps.T
    ]
    return np.array(gradient), np.array(hessian)


@pytest.mark.parametrize("censoring", CENSORING)
@pytest.mark.parametrize("family", SMOOTH, ids=name_of)
def test_the_fit_is_the_maximum_of_scipys_likelihood_with_its_curvature(family, censoring):
    sample, x, z = simulate(family, censoring)
    fit = cc.regress(family, sample, x, z)
    point, free = values(fit.params), values(fit.se) > 0
    assert fit.loglik == pytest.approx(loglik(family, sample, x, z, point), abs=1e-9)
    root = np.zeros((len(point), free.sum()))
    root[free] = np.linalg.cholesky(fit.cov[free][:, free])
    gradient, hessian = differences(lambda at: loglik(family, sample, x, z, at), point, 1e-3 * root)
    np.testing.assert_allclose(gradient * 1e3, 0, atol=1e-5)
    np.testing.assert_allclose(hessian * 1e6, -np.eye(free.sum()), atol=1e-4)


@pytest.mark.parametrize("censoring", CENSORING)
@pytest.mark.parametrize("family", LAWS, ids=name_of)
def test_a_scale_covariate_on_two_groups_reproduces_the_separate_fits(family, censoring):
    group = np.repeat([0, 1], [40, 31])
    sample = observe(family, 1 + 0.7 * group, np.where(group, 0.4, 0.7), censoring, np.random.default_rng(3))
    columns = {"lot": np.array(["a", "b"])[group]}
    fit = cc.regress(family, sample, columns, None if family is cc.Exponential else columns)
    parts = {lot: cc.fit(family, take(sample, columns["lot"] == lot)) for lot in "ab"}
    assert fit.loglik == pytest.approx(sum(part.loglik for part in parts.values()), abs=1e-7)
    for lot, part in parts.items():
        both = fit.derive(lambda d: np.array([getattr(d, name) for name in family._names]), at={"lot": lot})
        np.testing.assert_allclose(both.value, values(part.params), rtol=1e-6)
        # On a kink, the side that a time's score is taken from is a matter of rounding.
        np.testing.assert_allclose(both.se, values(part.se), rtol=0.03 if family in KINKED else 1e-5)


def test_complete_normal_data_give_least_squares():
    sample, x, _ = simulate(cc.Normal, "exact")
    design = np.column_stack([np.ones(120), *x.values()])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, sample.lower, rcond=None)
    fit = cc.regress(cc.Normal, sample, x)
    np.testing.assert_allclose(values(fit.params), [*coefficients, np.log(squares / 120) / 2], rtol=1e-9)
    np.testing.assert_allclose(fit.cov[:3, :3], squares / 120 * np.linalg.inv(design.T @ design), rtol=1e-7)
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(4 * np.log(120) - 2 * fit.loglik)


@pytest.mark.parametrize("family", [cc.Weibull, cc.Normal, cc.Laplace, cc.LogLaplace], ids=name_of)
@pytest.mark.parametrize(("time_unit", "unit"), [(1e-150, 1e100), (1e12, 1e-9), (1e200, 1e200)])
def test_units_of_any_size_change_nothing_else(family, time_unit, unit):
    sample, x, z = simulate(family, "late entry")
    scaled = cc.Sample(sample.lower * time_unit, sample.upper * time_unit, sample.count, sample.entry * time_unit)
    plain = cc.regress(family, sample, x, z)
    fit = cc.regress(family, scaled, *({name: column * unit for name, column in part.items()} for part in (x, z)))
    exact = sample.count[sample.lower == sample.upper].sum()
    assert fit.loglik == pytest.approx(plain.loglik - exact * np.log(time_unit), abs=1e-7)
    factor = (1 if LAWS[family][1] else time_unit) / unit
    for field in ("params", "se"):
        ours, theirs = getattr(fit, field), getattr(plain, field)
        assert ours["location.heat"] / factor == pytest.approx(theirs["location.heat"], rel=1e-6)
        assert ours["log_scale.load"] * unit == pytest.approx(theirs["log_scale.load"], rel=1e-5)


def test_times_and_covariates_far_from_zero_lose_only_their_own_rounding():
    sample, x, _ = simulate(cc.Normal, "right")
    far = cc.Sample(sample.lower + 1e11, sample.upper + 1e11)
    stamps = {name: column + 1.7e9 for name, column in x.items()}
    near = cc.regress(
        cc.Normal, cc.Sample(far.lower - 1e11, far.upper - 1e11), {k: v - 1.7e9 for k, v in stamps.items()}
    )
    fit = cc.regress(cc.Normal, far, stamps)
    assert fit.loglik == pytest.approx(near.loglik, abs=1e-8)
    np.testing.assert_allclose(values(fit.params)[1:], values(near.params)[1:], rtol=1e-8)


@pytest.mark.parametrize("family", [cc.Normal, cc.Logistic, cc.Laplace], ids=name_of)
def test_groups_whose_scales_differ_a_millionfold(family):
    group = np.repeat([0, 1], 15)
    sample = observe(family, 5.0 * group, np.where(group, 1e-3, 1e3), "exact", np.random.default_rng(1))
    fit = cc.regress(family, sample, group, group)
    assert fit.converged
    assert fit.loglik == pytest.approx(sum(cc.fit(family, take(sample, group == k)).loglik for k in (0, 1)), abs=1e-6)


@pytest.mark.parametrize("weight", [3, 1e-9, 1e9])
@pytest.mark.parametrize("family", [cc.Weibull, cc.LogLaplace], ids=name_of)
def test_counts_are_weights(family, weight):
    sample, x, z = simulate(family, "mixed")
    plain = cc.regress(family, sample, x, z)
    fit = cc.regress(family, cc.Sample(sample.lower, sample.upper, weight * sample.count), x, z)
    np.testing.assert_allclose(values(fit.params), values(plain.params), atol=1e-6)
    np.testing.assert_allclose(values(fit.se) * np.sqrt(weight), values(plain.se), rtol=1e-5)


def test_a_large_sample_is_at_its_maximum_whatever_the_threads():
    sample, x, z = simulate(cc.Weibull, "mixed", n=40_000)
    fit, threaded = (cc.regress(cc.Weibull, sample, x, z, threads=threads) for threads in (1, 3))
    assert (fit.params, fit.se, fit.loglik) == (threaded.params, threaded.se, threaded.loglik)
    point, steps = values(fit.params), 0.1 * np.linalg.cholesky(fit.cov)
    around = np.array([[loglik(cc.Weibull, sample, x, z, point + side * a) for a in steps.T] for side in (1, -1)])
    np.testing.assert_allclose(around, fit.loglik - 0.005, rtol=0, atol=1e-5)


def test_fixed_coefficients_are_listed_and_not_counted():
    sample, x, _ = simulate(cc.Normal, "exact")
    fit = cc.regress(cc.Normal, sample, x, fixed={"location.intercept": 1, "location.heat": 0.5})
    left = sample.lower - 1 - 0.5 * x["heat"]
    assert fit.params["location.load"] == pytest.approx(left @ x["load"] / (x["load"] @ x["load"]))
    assert (fit.params["location.heat"], fit.se["location.heat"]) == (0.5, 0)
    assert fit.confint(method="profile")["location.intercept"] == (1, 1)
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)


@pytest.mark.parametrize("family", [cc.Logistic, cc.LogLaplace], ids=name_of)
def test_every_coefficient_may_be_fixed(family):
    sample, x, z = simulate(family, "mixed")
    held = dict(zip(cc.regress(family, sample, x, z).params, [1, 0.4, -0.2, -0.5, 0.1], strict=True))
    fit = cc.regress(family, sample, x, z, fixed=held)
    assert fit.params == held
    assert fit.loglik == pytest.approx(loglik(family, sample, x, z, values(held)))


def test_the_result_pickles_and_gives_each_rows_distribution():
    sample, x, z = simulate(cc.Weibull, "exact")
    fit = cc.regress(cc.Weibull, sample, x, z)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    assert copy.confint(method="profile") == fit.confint(method="profile")
    assert copy.distribution.logpdf(sample.lower).sum() == pytest.approx(fit.loglik)
    for refused in (fit.bootstrap, fit.predict, fit.goodness_of_fit):
        with pytest.raises(TypeError, match="one distribution for all rows"):
            refused()


@pytest.mark.parametrize(
    ("family", "sample", "options", "error", "message"),
    [
        (cc.Gamma, [1, 2, 4], {}, ValueError, "location and a scale"),
        (cc.Weibull(1, 1), [1, 2, 4], {}, TypeError, "must be a class"),
        (cc.Exponential, [1, 2, 4], {"scale": [1, 2, 3]}, ValueError, "use cc.Weibull"),
        (cc.Weibull, [1, -2, 4], {}, ValueError, "row 1"),
        (cc.Weibull, cc.Sample([0, 0], [np.inf] * 2), {}, ValueError, "no information"),
        (cc.Weibull, cc.SampleBatch.from_samples([cc.datasets.myeloma()]), {}, TypeError, "not a batch"),
        (cc.Weibull, stats.CensoredData([1, 2], right=[3]), {"location": [1, 2, 3]}, TypeError, "regroups"),
        (cc.Weibull, [1, 2, 4], {"fixed": {"shape": 1}}, ValueError, "log_scale.intercept"),
        (cc.Weibull, [1, 2, 4], {"fixed": {"location.intercept": np.nan}}, ValueError, "fixed"),
        (cc.Weibull, [1, 2, 4], {"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_arguments_are_named(family, sample, options, error, message):
    with pytest.raises(error, match=message):
        cc.regress(family, sample, **options)
