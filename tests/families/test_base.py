"""A distribution as a value, its arguments, and its functions at the ends of the support."""

import inspect
import math
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import cencore as cc
from tests import user_families as user


@pytest.mark.parametrize(
    ("args", "kwargs", "error", "message"),
    [
        ((1,), {}, TypeError, r"Weibull\(shape, scale\) is missing a value for scale"),
        ((1, 2, 3), {}, TypeError, "3 values"),
        ((1, 2), {"shape": 1}, TypeError, "shape twice"),
        ((1,), {"rate": 1}, TypeError, "no parameter named 'rate'"),
        ((0, 1), {}, ValueError, "shape of Weibull must be positive and finite, not 0"),
        ((1, math.inf), {}, ValueError, "scale"),
        ((1, [1, np.nan]), {}, ValueError, r"not nan \(at index 1\)"),
        (([1, 2], [1, 2, 3]), {}, ValueError, r"shape \(2,\) and scale with shape \(3,\) do not broadcast"),
        *[((x, 1), {}, TypeError, "real number") for x in ("1", None, 1j, True, [1, [2]], np.ma.masked_all(2))],
    ],
)
def test_bad_parameters_are_refused(args, kwargs, error, message):
    with pytest.raises(error, match=message):
        cc.Weibull(*args, **kwargs)


@pytest.mark.parametrize(
    ("annotations", "values", "message"),
    [
        ({"mean": cc.Real}, {}, "named 'mean'"),
        ({"_rate": cc.Real}, {}, "named '_rate'"),
        ({"rate": float}, {}, "annotated as float; declare a parameter as cc.Positive"),
        ({}, {"rate": cc.Positive}, "write a colon"),
        ({"rate": cc.Positive}, {"rate": 1.0}, "fixed="),
        ({f"p{k}": cc.Real for k in range(99)}, {}, "at most"),
    ],
)
def test_bad_declarations_are_refused(annotations, values, message):
    with pytest.raises(TypeError, match=message):
        type("Mine", (cc.Family,), {"__annotations__": annotations, **values})


def test_postponed_annotations_constants_and_inheritance():
    class Heir(cc.Laplace):
        power: "cc.Positive"
        factor: ClassVar[float] = 2.0

        def _cdf(self, t):
            return special.expit(self.factor * (t - self.loc) / self.scale) ** self.power

    assert str(inspect.signature(Heir)) == "(loc, scale, power)"
    d = Heir(0, 2, 1)
    assert [d.cdf(1), d.pdf(1)] == pytest.approx([stats.logistic.cdf(1), stats.logistic.pdf(1)])


def test_a_distribution_is_an_immutable_value():
    shapes = np.array([1.0, 2.0])
    d = cc.Weibull(shapes, 1 / 3)
    shapes[0] = 5
    assert repr(d) == "Weibull(shape=[1.0, 2.0], scale=0.3333333333333333)"
    assert len({d, cc.Weibull(scale=1 / 3, shape=[1, 2]), cc.LogLogistic([1, 2], 1 / 3), cc.Weibull(1, 1 / 3)}) == 3
    with pytest.raises(AttributeError, match="cannot change"):
        d.scale = 2
    with pytest.raises(AttributeError, match="cannot change"):
        del d.scale
    with pytest.raises(ValueError, match="read-only"):
        d.shape[0] = 2


@pytest.mark.parametrize(
    "shapes",
    [
        ((), (), ()),
        ((3,), (), (4, 1)),
        ((3, 1), (4,), (2, 1, 1)),
        ((1,), (), (0, 2)),
        ((0,), (), ()),
        ((), (), (70000,)),
    ]
    + [((40000,), (), ()), ((2, 1), (), (40000,)), ((300, 1), (200,), ())],
)
def test_parameters_and_arguments_broadcast(shapes):
    shape, scale, t = (np.random.default_rng(k).uniform(0.5, 2, size) for k, size in enumerate(shapes))
    found, expected = cc.Weibull(shape, scale).cumhazard(t), (t / scale) ** shape
    assert found.shape == expected.shape and isinstance(found, float) == (shapes == ((), (), ()))
    assert_allclose(found, expected, rtol=1e-14)


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="t must be a real number"):
        cc.Weibull(1, 1).sf("3")
    with pytest.raises(ValueError, match="t with shape"):
        cc.Weibull([1, 2], 1).sf([1, 2, 3])
    with pytest.raises(MemoryError, match="bytes"):
        cc.Weibull(np.ones(10**6), 1).sf(np.ones((10**6, 1)))


@pytest.mark.parametrize(
    ("d", "t", "density"),
    [
        (cc.Weibull([0.5, 1, 2], 4), 0, [np.inf, 0.25, 0]),
        (cc.Gamma([0.999, 1, 1.001], 4), 0, [np.inf, 4, 0]),
        (cc.GeneralizedRayleigh([0.4, 0.5, 1], 3), 0, [np.inf, 3, 0]),
        (cc.LogLaplace(0, [2, 1, 0.5]), 0, [np.inf, 0.5, 0]),
        (cc.LogNormal(0, [0.1, 3]), 0, [0, 0]),
        (cc.Kumaraswamy(3, [0.5, 1, 2]), 1, [np.inf, 3, 0]),
        (cc.Uniform(4), [0, 4], [0.25, 0.25]),
        (user.Pareto(3, 2), 2, 1.5),
        (user.InverseGaussian(1, 2), 0, 0),
        (user.Frechet(2, 1), 0, 0),
    ],
    ids=repr,
)
def test_the_density_at_an_end_is_its_limit(d, t, density):
    assert_allclose(d.pdf(t), density, rtol=1e-12)


def test_the_hazard_is_right_however_large_the_cumulative_hazard():
    z = np.geomspace(1e2, 1e100, 50)
    assert_allclose(
        cc.Normal(0, 1).hazard(z), 1 / (special.erfcx(z / math.sqrt(2)) * math.sqrt(math.pi / 2)), rtol=1e-8
    )
    assert_allclose(cc.Gamma(2, 3).hazard(z), 9 * z / (1 + 3 * z), rtol=1e-8)
    assert_allclose(cc.Logistic(0, 3).hazard(z), 1 / 3, rtol=1e-8)
    limits = [d.hazard(np.inf) for d in (cc.Gamma(2, 3), cc.Weibull(2, 1), cc.Weibull(0.5, 1), cc.Normal(0, 1))]
    assert_allclose(limits, [3, np.inf, 0, np.inf], rtol=1e-8)
    assert_allclose(cc.Uniform(2).hazard([-1, 1, 2, 3]), [0, 1, np.inf, np.nan])


@pytest.mark.parametrize("shape", [1e-3, 0.3, 40, 1e4, 1e9])
@pytest.mark.parametrize("rate", [1e-150, 1, 1e150])
def test_the_root_finder_at_extreme_shapes_and_scales(shape, rate):
    shares = np.array([1e-200, 1e-9, 0.3])
    assert_allclose(
        cc.Gamma(shape, rate).isf(shares), special.gammainccinv(shape, shares) / rate, rtol=1e-9, atol=1e-300
    )


@pytest.mark.parametrize(("loc", "scale"), [(0, 1e-100), (0, 1e100), (1e9, 1), (-1e200, 1e195)])
def test_the_root_finder_on_the_real_line(loc, scale):
    shares = np.array([1e-90, 1e-9, 0.3])
    assert_allclose(user.Cauchy(loc, scale).ppf(shares), loc - scale / np.tan(np.pi * shares), rtol=1e-12)
    assert_allclose(user.Cauchy(loc, scale).isf(shares), loc + scale / np.tan(np.pi * shares), rtol=1e-12)


def test_the_closed_inverse_of_weibull_weibull_reaches_rounding():
    shares = np.r_[np.geomspace(1e-300, 0.5, 200), np.linspace(0.5, 0.999, 200)]
    for alpha in (0.05, 1, 7):
        exact = special.lambertw((-np.log(shares)) ** (1 / alpha)).real
        assert_allclose(cc.WeibullWeibull(alpha, 1, 1).isf(shares), exact, rtol=1e-13)


def test_scipy_takes_a_distribution_for_a_frozen_one():
    d = cc.Weibull(1.5, 2)
    draws = d.rvs(500, rng=1)
    assert stats.probplot(draws, dist=d)[1][0] == pytest.approx(1, abs=0.1)
    assert stats.kstest(draws, d.cdf).statistic == pytest.approx(stats.kstest(draws, "weibull_min", (1.5, 0, 2))[0])
