import numpy as np
import pytest

import cencore as cc
from tests.plot.reading import legend, outline

FIT = cc.fit(cc.Weibull, cc.datasets.myeloma())
TIMES = np.array([1.0, 2, 4, 5, 8])


def test_the_profile_of_a_normal_mean(ax):
    cc.plot.profile(cc.fit(cc.Normal, TIMES), "loc", ax=ax)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, -2.5 * np.log1p((x - 4) ** 2 / TIMES.var()), atol=1e-8)


def test_the_shaded_interval_is_the_known_one(ax):
    cc.plot.profile(FIT, limits=(0.5, 2), ax=ax)
    x, _ = outline(ax)
    assert (x.min(), x.max()) == pytest.approx((1.024734, 1.453623), abs=1e-5)
    assert ax.get_xlim() == (0.5, 2)


def test_a_boundary_shows_as_a_level_stretch_with_no_interval(ax):
    with pytest.warns(cc.FitWarning):
        fit = cc.fit(cc.ExponentialPoisson, cc.datasets.myeloma())
    x, y = cc.plot.profile(fit, "lam", ax=ax).lines[0].get_data()
    assert x[0] < 1 < x[-1] and -0.1 < y.max() < 1e-3 and y.min() < -1
    assert legend(ax) == ["Profile (boundary)", "95% cut"]


def test_the_profile_of_a_regression(ax):
    fit = cc.regress(cc.Exponential, [1.0, 3.0, 6.0, 10.0], {"lot": ["a", "a", "b", "b"]})
    x, y = cc.plot.profile(fit, "location.lot[b]", ax=ax).lines[0].get_data()
    np.testing.assert_allclose(y, -4 * np.log(np.cosh((x - np.log(4)) / 2)), atol=0.01)


def test_a_contour_lies_at_the_chi_square_cut(ax):
    cc.plot.contours(FIT, ("scale", "shape"), levels=0.95, ax=ax)
    scale, shape = outline(ax, -1)
    fall = FIT.loglik - cc.Likelihood(cc.Weibull, FIT.data).value(np.column_stack((shape, scale)))
    np.testing.assert_allclose(2 * fall, 5.991465, rtol=2e-3)
    assert ax.get_xlim()[0] < scale.min() < scale.max() < ax.get_xlim()[1]


def test_a_third_parameter_is_at_its_best_on_a_contour(ax):
    fit = cc.fit(cc.BurrXII, cc.BurrXII(3, 1, 2).rvs(60, rng=2))
    for c, k in outline(cc.plot.contours(fit, levels=0.5, ax=ax), -1).T[::40]:
        held = cc.fit(cc.BurrXII, fit.data, fixed={"c": c, "k": k})
        assert fit.loglik - held.loglik == pytest.approx(np.log(2), abs=0.02)
