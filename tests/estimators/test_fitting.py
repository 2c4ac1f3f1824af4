"""The arguments of ``fit``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cencore as cc
from tests.estimators.cases import FLUID, MYELOMA, estimates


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


def test_scipy_data_and_scipy_agree():
    data = stats.CensoredData([1.0, 2.5, 4, 7], left=[2], right=[5, 9], interval=[[3, 6]])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert_allclose(estimates(cc.fit(cc.Weibull, data)), [shape, scale], rtol=1e-4)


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
