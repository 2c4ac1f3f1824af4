"""Maximum likelihood: known values, hard cases, and what must not change a fit."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import cencore as cc
from cencore.families import BUILT_IN
from tests.estimators.truths import TRUTHS, mixed_sample, name_of, values_of
from tests.user_families import USER_FAMILIES

inf = np.inf
WW20 = cc.Sample.progressive(
    [.2606, .3273, .3397, .3957, .4023, .4263, .4615, .4718, .4795, .4804,
     .4805, .4831, .491, .5002, .5033, .504, .5053, .5247, .5758, .5764],
    [1] * 20,
)  # fmt: skip
MYELOMA, LOCOMOTIVE, FLUID = cc.datasets.myeloma(), cc.datasets.locomotive(), cc.datasets.insulating_fluid()
LOG_LOCOMOTIVE = cc.Sample.grouped(np.log(np.arange(35, 136, 10)), [1, 1, 5, 1, 3, 8, 2, 1, 4, 7, 4, 59])
CASES = [
    case
    for name in ("hard", "weak")
    for case in json.loads((Path(__file__).parents[1] / f"cases/{name}.json").read_text())
]
seeded = settings(derandomize=True, max_examples=25, deadline=None, database=None)


def quiet_fit(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.FitWarning)
        return cc.fit(*args, **kwargs)


def estimates(fit):
    return np.array(list(fit.params.values())).T


def errors(fit):
    return np.array(list(fit.se.values())).T


@pytest.mark.parametrize(
    ("sample", "family", "params", "loglik", "se"),
    [
        (MYELOMA, cc.Weibull, [1.22969244, 23.082896], -230.3400759, [0.109422, 1.94038]),
        (MYELOMA, cc.Exponential, [0.0450137673], -232.7812228, None),
        (MYELOMA, cc.GeneralizedExponential, [1.43249804, 0.0571271291], -230.4703974, None),
        (MYELOMA, cc.Gamma, [1.40260577, 0.064490795], -230.4258386, None),
        (MYELOMA, cc.LogNormal, [2.74494251, 0.931509618], -232.9668845, None),
        (LOCOMOTIVE, cc.LogLaplace, [5.03090546, 0.482669388], -151.4756953, [0.0656569, 0.0806921]),
        (LOG_LOCOMOTIVE, cc.Logistic, [5.07992092, 0.380540473], -150.9425098, [0.0891219, 0.0573049]),
        (FLUID, cc.Weibull, [0.974323357, 9.22542429], -25.65031969, [0.293102, 3.73535]),
        (WW20, cc.WeibullWeibull, [1.40424583, 6.5403833, 3.94708894], 10.43729217, [2.10554, 25.7256, 6.38263]),
    ],
)
def test_known_values(sample, family, params, loglik, se):
    fit = cc.fit(family, sample)
    assert fit.status == "converged"
    assert_allclose(estimates(fit), params, rtol=2e-8)
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    if se:
        assert_allclose(errors(fit), se, rtol=5e-6)


def test_known_covariance():
    assert cc.fit(cc.LogLaplace, LOCOMOTIVE).cov[0, 1] == pytest.approx(0.0016948, abs=1e-7)


def test_exponential_by_hand():
    # Three failures in 1 + 2 + 4 + 2 * 6.5 = 20 of time on test.
    fit = cc.fit(cc.Exponential, cc.Sample([1, 2, 4, 6.5], [1, 2, 4, inf], [1, 1, 1, 2]))
    assert fit.params["rate"] == pytest.approx(0.15, rel=1e-12)
    assert fit.se["rate"] == pytest.approx(0.15 / np.sqrt(3), rel=1e-6)
    assert fit.aic == pytest.approx(2 - 2 * (3 * np.log(0.15) - 3))
    assert fit.bic == pytest.approx(np.log(5) - 2 * (3 * np.log(0.15) - 3))


def test_myeloma_fits_the_exponential_limit():
    with pytest.warns(cc.FitWarning, match="lam runs to .*exponential limit"):
        fit = cc.fit(cc.ExponentialPoisson, MYELOMA)
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(-232.7812228, abs=1e-4)
    assert np.isnan(errors(fit)).all()


def test_the_best_of_two_maxima_is_found_unless_a_start_is_given():
    truth = cc.ExponentialPoisson(2, 1)
    batch = cc.ProgressiveInterval(30, truth.ppf([0.1, 0.3, 0.5, 0.7, 0.9])).simulate(truth, size=300, rng=1)
    fits = cc.fit(cc.ExponentialPoisson, batch)
    profile = [cc.fit(cc.ExponentialPoisson, batch, fixed={"lam": lam}).loglik for lam in np.geomspace(1e-3, 1e3, 41)]
    assert (fits.loglik > np.max(profile, axis=0) - 1e-5).all()
    from_afar = cc.fit(cc.ExponentialPoisson, batch, start={"lam": 10})
    assert (from_afar.converged & (from_afar.loglik < fits.loglik - 0.01)).any()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_hard_and_weak_cases(case):
    columns = {key: [float(x) for x in value] for key, value in case.items() if isinstance(value, list)}
    family, expect = getattr(cc, case["family"]), case["expect"]
    if case["id"] == "weibull_exact_zero":
        with pytest.raises(ValueError, match="row 0 is a failure at exactly 0"):
            cc.fit(family, cc.Sample(**columns))
        return
    fit = quiet_fit(family, cc.Sample(**columns))
    if "no_mle" in expect:
        assert fit.status == "boundary"
    elif "loglik_at_least" in expect:
        assert fit.loglik >= expect["loglik_at_least"] - 1e-4
        assert fit.status != "failed"
        assert fit.converged == expect.get("converged", fit.converged)
        assert all(fit.params[name] >= least for name, least in expect.get("params_at_least", {}).items())
    else:
        assert fit.converged
        assert fit.loglik == pytest.approx(expect["loglik"], rel=1e-10, abs=1e-8)
        for name, se in expect["se"].items():
            assert fit.params[name] == pytest.approx(expect["params"][name], abs=1e-6 * se)
            assert fit.se[name] == pytest.approx(se, rel=1e-4)


def test_the_battery_covers_every_family():
    assert {type(truth) for truth in TRUTHS} == set(BUILT_IN)


@pytest.mark.parametrize("truth", TRUTHS, ids=name_of)
class TestEveryFamily:
    def test_no_search_finds_a_higher_point(self, truth):
        sample = mixed_sample(truth, 400, seed=1)
        fit, likelihood = cc.fit(type(truth), sample), cc.Likelihood(type(truth), sample)
        options = {"xatol": 1e-7, "fatol": 1e-10}
        rival = optimize.minimize(
            lambda x: -likelihood.value(x), values_of(truth), method="Nelder-Mead", options=options
        )
        assert fit.converged
        assert fit.loglik >= -rival.fun - 1e-8
        assert fit.loglik == pytest.approx(likelihood.value(estimates(fit)), abs=1e-9)

    def test_a_large_sample_recovers_the_truth(self, truth):
        fit = cc.fit(type(truth), mixed_sample(truth, 20_000, seed=2))
        assert (abs(estimates(fit) - values_of(truth)) < 4.5 * errors(fit)).all()

    def test_a_batch_is_its_samples_one_by_one_on_any_threads(self, truth):
        samples = [mixed_sample(truth, rows, seed) for seed, rows in enumerate([3, 700, 40, 1, *range(5, 60, 4)])]
        batch = cc.SampleBatch.from_samples(samples + samples[2:] * 7)
        fits, threaded = cc.fit(type(truth), batch, threads=1), cc.fit(type(truth), batch, threads=3)
        singles = [quiet_fit(type(truth), sample) for sample in samples]
        singles += singles[2:] * 7
        for field in (estimates, lambda fit: fit.cov, lambda fit: fit.loglik, lambda fit: fit.status):
            assert_array_equal(field(fits), field(threaded))
            assert_array_equal(field(fits), [field(fit) for fit in singles])

    def test_order_and_splitting_of_rows_change_nothing(self, truth):
        sample = mixed_sample(truth, 300, seed=3)
        rows = np.random.default_rng(0).permutation(np.tile(np.arange(300), 2))
        count = sample.count[rows] / 2
        other = cc.Sample(sample.lower[rows], sample.upper[rows], count, sample.entry[rows])
        fit, again = cc.fit(type(truth), sample), cc.fit(type(truth), other)
        assert_allclose(estimates(again), estimates(fit), rtol=1e-8)
        assert_allclose(errors(again), errors(fit), rtol=1e-5)
        assert again.loglik == pytest.approx(fit.loglik, abs=1e-9)

    @pytest.mark.parametrize("kind", ["none failed", "all failed early"])
    def test_data_with_no_maximum_never_converge(self, truth, kind):
        times = truth.ppf([0.2, 0.5, 0.7])
        sample = cc.Sample(times, inf, [3, 1, 4]) if kind == "none failed" else cc.Sample(-inf, times, [3, 1, 4])
        with pytest.warns(cc.FitWarning, match="no failures" if kind == "none failed" else "when first inspected"):
            fit = cc.fit(type(truth), sample)
        assert fit.status in ("boundary", "flat")
        assert fit.loglik > -1e-4

    def test_one_inspection_cannot_tell_two_parameters_apart(self, truth):
        time = truth.ppf(0.4)
        fit = quiet_fit(type(truth), cc.Sample([-inf, time], [time, inf], [7, 13]))
        assert fit.status == ("converged" if len(truth._names) == 1 else "flat")
        assert fit.distribution.cdf(time) == pytest.approx(0.35, abs=1e-3)


SCALE_FREE = [truth for truth in TRUTHS if name_of(truth) not in ("Kumaraswamy", "Chen")]


@pytest.mark.parametrize("truth", SCALE_FREE, ids=name_of)
@seeded
@given(power=st.floats(-12, 12), seed=st.integers(0, 5))
def test_a_change_of_time_unit_changes_nothing_else(truth, power, seed):
    sample, unit = mixed_sample(truth, 150, seed), 10.0**power
    fit = quiet_fit(type(truth), sample)
    other = quiet_fit(
        type(truth), cc.Sample(sample.lower * unit, sample.upper * unit, sample.count, sample.entry * unit)
    )
    exact = sample.count[sample.lower == sample.upper].sum()
    assert other.status == fit.status
    assert other.loglik + exact * np.log(unit) == pytest.approx(fit.loglik, abs=1e-8 if fit.converged else 1e-4)
    if fit.converged:
        assert_allclose(other.distribution.ppf([0.1, 0.9]) / unit, fit.distribution.ppf([0.1, 0.9]), rtol=1e-7)


@pytest.mark.parametrize("censoring", ["type2", "interval"])
@pytest.mark.parametrize(
    "truth", [family(*values) for family, truths in USER_FAMILIES for values in truths], ids=lambda truth: repr(truth)
)
def test_a_users_family_recovers_its_parameters_without_a_start(truth, censoring):
    scheme = cc.ProgressiveTypeII(3000, [1] * 600 + [0] * 1799 + [0])
    if censoring == "interval":
        scheme = cc.ProgressiveInterval(100_000, truth.ppf(np.linspace(0.02, 0.98, 25)))
    batch = scheme.simulate(truth, size=4, rng=1)
    fits = cc.fit(type(truth), batch)
    assert fits.converged.all()
    assert (fits.loglik >= cc.Likelihood(type(truth), batch).value(values_of(truth))).all()
    shares = np.array([0.05, 0.3, 0.6, 0.9])
    assert_allclose(fits.distribution.cdf(truth.ppf(shares)[:, None]).T, [shares] * 4, atol=0.04)
    if len(truth._names) < 6:  # three competing risks may come in any order
        reach = np.where(np.isnan(errors(fits)), 0.01 * values_of(truth), 4.5 * errors(fits))
        assert (abs(estimates(fits) - values_of(truth)) < reach).all()


class Product(cc.Family):
    a: cc.Positive
    b: cc.Positive

    def _cumhazard(self, t):
        return self.a * self.b * t


class Sum(Product):
    def _cumhazard(self, t):
        return (self.a + self.b) * t


@pytest.mark.parametrize("family", [Product, Sum])
def test_parameters_that_only_act_together_are_flat(family):
    with pytest.warns(cc.FitWarning, match="cannot tell the parameters apart"):
        fit = cc.fit(family, MYELOMA)
    assert fit.status == "flat"
    assert fit.loglik == pytest.approx(-232.7812228, abs=1e-4)


@pytest.mark.parametrize("family", [cc.Weibull, cc.Gamma, cc.LogNormal, cc.LogLogistic, cc.Normal, cc.Laplace])
@pytest.mark.parametrize("rows", [([7.0], [7.0]), ([7.0, 7, 7], [7.0, 7, 7]), ([2, 5, 7.0], [inf, inf, 7.0])])
def test_a_spike_is_a_boundary(family, rows):
    with pytest.warns(cc.FitWarning, match="every failure is at time 7"):
        assert cc.fit(family, cc.Sample(*rows)).status == "boundary"


def test_nearly_equal_failures_have_a_maximum_with_a_huge_gamma_shape():
    times = np.array([1840.2, 1840.5, 1840.6, 1839.1])
    fit = cc.fit(cc.Gamma, times)
    assert fit.converged
    # The gamma is then normal, so its shape is the squared mean over the variance, to a part in the shape's root.
    assert fit.params["shape"] == pytest.approx(times.mean() ** 2 / times.var(), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_errors_survive_where_variances_leave_the_range_of_doubles(unit):
    fit = cc.fit(cc.Weibull, cc.Sample(FLUID.lower * unit, FLUID.upper * unit, FLUID.count))
    assert_allclose(errors(fit) / [1, unit], [0.293102, 3.73535], rtol=5e-6)


@pytest.mark.parametrize("weight", [1e-9, 1e12])
def test_the_size_of_the_counts_moves_only_the_errors(weight):
    fit = cc.fit(cc.Weibull, cc.Sample(MYELOMA.lower, MYELOMA.upper, MYELOMA.count * weight))
    assert_allclose(estimates(fit), [1.22969244, 23.082896], rtol=2e-8)
    assert_allclose(errors(fit) * np.sqrt(weight), [0.109422, 1.94038], rtol=1e-5)


@pytest.mark.parametrize("start", [{"shape": 200}, {"scale": 1e-30}, {"shape": 1e-6, "scale": 1e40}, cc.Weibull(9, 2)])
def test_a_poor_start_still_reaches_the_maximum(start):
    assert_allclose(estimates(cc.fit(cc.Weibull, MYELOMA, start=start)), [1.22969244, 23.082896], rtol=2e-8)


def test_fixed_parameters():
    fit, exponential = cc.fit(cc.Weibull, MYELOMA, fixed={"shape": 1}), cc.fit(cc.Exponential, MYELOMA)
    assert fit.params == {"shape": 1.0, "scale": pytest.approx(1 / exponential.params["rate"], rel=1e-10)}
    assert fit.se["shape"] == fit.cov[0, 1] == 0
    assert fit.aic == pytest.approx(exponential.aic)
    assert fit.confint()["shape"] == (1, 1)
    held = cc.fit(cc.Weibull, MYELOMA, fixed={"shape": 1.1, "scale": 20})
    assert held.converged
    assert held.loglik == pytest.approx(cc.Likelihood(cc.Weibull, MYELOMA).value([1.1, 20]))


def test_fixed_values_for_each_sample():
    shapes = np.linspace(0.5, 3, 11)
    fits = cc.fit(cc.Weibull, cc.SampleBatch.from_samples([FLUID] * 11), fixed={"shape": shapes})
    on_test = (FLUID.count * FLUID.lower ** shapes[:, None]).sum(axis=1)
    assert_allclose(fits.params["scale"], (on_test / 8) ** (1 / shapes), rtol=1e-10)
    assert fits[4].params["shape"] == shapes[4]


def test_a_large_sample_has_the_same_bits_on_any_threads():
    sample = mixed_sample(cc.Weibull(1.5, 2), 150_000, seed=4)
    one, three = (cc.fit(cc.Weibull, sample, threads=threads) for threads in (1, 3))
    assert (one.params, one.se, one.loglik) == (three.params, three.se, three.loglik)
    score = cc.Likelihood(cc.Weibull, sample).gradient(estimates(one))
    assert (abs(one.cov @ score) < 1e-8 * errors(one)).all()


def test_rare_failures_in_a_large_sample():
    times = np.random.default_rng(0).uniform(1, 100, 200_000)
    failed = np.isin(np.arange(len(times)), [5, 70_001, 130_002])
    fit = cc.fit(cc.Exponential, cc.Sample.right_censored(times, failed))
    assert fit.params["rate"] == pytest.approx(3 / times.sum(), rel=1e-10)


def test_scipy_data_and_scipy_agree():
    data = stats.CensoredData([1.0, 2.5, 4, 7], left=[2], right=[5, 9], interval=[[3, 6]])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert_allclose(estimates(cc.fit(cc.Weibull, data)), [shape, scale], rtol=1e-4)


def test_an_impossible_sample_spoils_no_neighbour():
    fits = cc.fit(cc.Weibull, cc.SampleBatch.from_samples([FLUID, cc.Sample.exact([-1, 2]), FLUID]))
    assert fits.status.tolist() == ["converged", "failed", "converged"]
    assert fits[2].params == cc.fit(cc.Weibull, FLUID).params
    assert "outside (0, inf)" in fits[1].message


def test_too_few_iterations_is_failed():
    with pytest.warns(cc.FitWarning, match="no start reached a maximum"):
        assert cc.fit(cc.WeibullWeibull, WW20, cc.Newton(max_iterations=1)).status == "failed"


def test_intervals_by_hand():
    fit = cc.fit(cc.LogNormal, MYELOMA)
    (mu, sigma), (mu_se, sigma_se), z = estimates(fit), errors(fit), stats.norm.ppf(0.95)
    assert_allclose(fit.confint(0.9)["mu"], [mu - z * mu_se, mu + z * mu_se])
    assert_allclose(fit.confint(0.9)["sigma"], sigma * np.exp([-z * sigma_se / sigma, z * sigma_se / sigma]))
    assert_allclose(fit.confint(0.9, "wald")["sigma"], [sigma - z * sigma_se, sigma + z * sigma_se])


def test_results_pickle_and_print():
    batch = cc.SampleBatch.from_samples([FLUID, cc.Sample(4, inf)])
    for fit in (
        cc.fit(cc.Weibull, FLUID, fixed={"shape": 1}),
        cc.fit(cc.Weibull, batch),
        cc.fit(cc.Weibull, batch[:0]),
    ):
        assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert "1 converged, 1 boundary" in str(cc.fit(cc.Weibull, batch))
    assert "there are no failures" in str(cc.fit(cc.Weibull, batch)[1])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"family": cc.Weibull(1, 1)}, TypeError, "must be a class"),
        ({"family": "weibull"}, TypeError, "subclass of cc.Family"),
        ({"data": [1.0, -2.0]}, ValueError, "row 1 .* outside"),
        ({"method": "bfgs"}, ValueError, "method must be one of"),
        ({"start": {"rate": 1}}, ValueError, "start names 'rate'"),
        ({"start": {"shape": -1}}, ValueError, "must be positive"),
        ({"fixed": {"shape": np.nan}}, ValueError, "must be positive"),
        ({"fixed": {"shape": [1, 2]}}, TypeError, "must be a number"),
        ({"fixed": [1, 2]}, TypeError, "dict by parameter name"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        cc.fit(**{"family": cc.Weibull, "data": FLUID} | arguments)
