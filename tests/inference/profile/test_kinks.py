import numpy as np
import pytest
from scipy import optimize, stats

import cencore as cc
from cencore.inference.profile import kinks


def lowest_tenth(times, cut):
    """Of the Laplace's quantiles at 0.1 above the cut: the least over the location, at the widest scale for each."""

    def at(loc):
        spread = np.abs(times - loc).sum()

        def height(scale):
            return -len(times) * np.log(2 * scale) - spread / scale - cut

        top = spread / len(times)
        return loc + np.log(0.2) * optimize.brentq(height, top, 50 * top, xtol=1e-14) if height(top) > 0 else np.inf

    knots = np.sort(times)
    grid = np.concatenate([np.linspace(a, b, 60) for a, b in zip(knots, knots[1:], strict=False)])
    return min(map(at, grid))


def test_two_planes_find_most_ends_that_lie_on_a_kink(monkeypatch):
    counts, search = [], kinks._on_one_kink

    def counted(*args):
        best, settled = search(*args)
        counts.append(settled)
        return best, settled

    monkeypatch.setattr(kinks, "_on_one_kink", counted)
    batch = cc.Complete(21).simulate(cc.Laplace(1, 2), size=30, rng=1)
    fits = cc.fit(cc.Laplace, batch)
    low = fits.derive(lambda d: d.ppf(0.1)).confint(method="profile")[0]
    cuts = fits.loglik - stats.chi2.ppf(0.95, 1) / 2
    assert low == pytest.approx([lowest_tenth(x.lower, cut) for x, cut in zip(batch, cuts, strict=True)], abs=1e-5)
    settled = np.concatenate(counts)
    assert len(settled) > 10
    assert settled.mean() > 0.8
