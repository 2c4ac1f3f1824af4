import numpy as np
import pytest

import cencore as cc
from bench import numpy_fits

SURVIVAL = {
    numpy_fits.Weibull: lambda t, shape, scale: np.exp(-((t / scale) ** shape)),
    numpy_fits.ExponentialPoisson: lambda t, lam, beta: np.expm1(lam * np.exp(-beta * t)) / np.expm1(lam),
    numpy_fits.WeibullWeibull: lambda t, a, g, theta: np.exp(-((g * t**theta * np.exp(g * t**theta)) ** a)),
}
ROWS = np.array([[0.3, 0.5, 0.2, -np.inf, 0.6, 0.1], [0.3, 0.5, 0.7, 0.4, np.inf, 0.2], [2, 1, 3, 4, 5, 0]])


@pytest.mark.parametrize("model", SURVIVAL)
def test_value_follows_the_definition_and_gradient_follows_the_value(model):
    objective = model(*ROWS)
    point = np.log([1.3, 0.8, 1.7][: len(objective.start())])

    def sf(t):
        return SURVIVAL[model](t, *np.exp(point))

    densities = [-sf(t + 1e-20j).imag / 1e-20 for t in (0.3, 0.5)]
    value, gradient = objective(point)
    assert -value == pytest.approx(np.log([*densities, sf(0.2) - sf(0.7), 1 - sf(0.4), sf(0.6)]) @ [2, 1, 3, 4, 5])
    steps = 1e-6 * np.eye(len(point))
    assert gradient == pytest.approx([(objective(point + h)[0] - objective(point - h)[0]) / 2e-6 for h in steps])


def test_weibull_reaches_the_known_maximum():
    myeloma = cc.datasets.myeloma()
    estimates, loglik = numpy_fits.Weibull(myeloma.lower, myeloma.upper, myeloma.count).fit()
    assert (*estimates, loglik) == pytest.approx((1.22969244, 23.082896, -230.3400759), rel=1e-5)
