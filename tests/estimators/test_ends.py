import numpy as np
import pytest

import cencore as cc

TIMES = np.array([0.0, 1.0, 2.0, 3.0])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("family", [cc.Weibull, cc.Gamma, cc.GeneralizedExponential])
def test_a_failure_at_zero_counts_where_the_fixed_shape_makes_it_exponential(family, method, unit):
    fit = cc.fit(family, TIMES * unit, method, fixed={"shape": 1})
    assert fit.converged
    assert fit.distribution.mean() / unit == pytest.approx(1.5)
    assert fit.loglik == pytest.approx(-4 * np.log(1.5 * unit) - 4, abs=1e-9)


def test_a_failure_on_the_upper_end():
    # With b = 1 the density is a t^(a - 1), so a = -n / sum(log t).
    fit = cc.fit(cc.Kumaraswamy, [0.25, 0.5, 1.0], fixed={"b": 1})
    assert fit.params["a"] == pytest.approx(3 / np.log(8))


def test_each_sample_of_a_batch_goes_by_its_own_fixed_value():
    batch = cc.SampleBatch.from_samples([cc.Sample(TIMES)] * 3 + [cc.Sample([0, 0])])
    fits = cc.fit(cc.Weibull, batch, fixed={"shape": [0.5, 1, 2, 1]})
    assert fits.converged.tolist() == [False, True, False, False]
    assert fits.params["scale"][1] == pytest.approx(1.5)


@pytest.mark.parametrize("fixed", [{"shape": 2}, {"shape": 0.5}, {"scale": 1}])
def test_a_density_that_is_zero_or_infinite_is_still_refused(fixed):
    with pytest.raises(ValueError, match="row 0 is a failure at exactly 0"):
        cc.fit(cc.Weibull, TIMES, fixed=fixed)


def test_exponential_regression_takes_a_failure_at_zero():
    fit = cc.regress(cc.Exponential, TIMES, {"x": [0, 0, 1, 1]})
    assert fit.params["location.intercept"] == pytest.approx(np.log(0.5))
    assert fit.params["location.x"] == pytest.approx(np.log(5))
    assert fit.loglik == pytest.approx(-2 * np.log(0.5 * 2.5) - 4)


@pytest.mark.filterwarnings("ignore::cencore.FitWarning")
def test_a_spike_on_the_end_is_not_taken_for_a_maximum():
    spiked = cc.SampleBatch.from_samples([cc.Sample([0, 0, 0], [0, 0, 1])])
    assert not cc.fit(cc.Weibull, spiked, fixed={"shape": 1}).converged[0]
    assert not cc.fit(cc.Lomax, [0, 0, 0, 1], fixed={"shape": 0.1}).converged
    with pytest.raises(ValueError, match="no maximum"):
        cc.regress(cc.Exponential, [0, 0, 2, 3], {"x": [0, 0, 1, 1]})
