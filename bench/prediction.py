"""Prediction from a posterior, against the first release, and the cost of a forecast.

For the coverage table of docs/prediction.md, run from the checkout: python -m bench.prediction [--replicates N]
"""

import argparse
from collections.abc import Iterator

import numpy as np
from scipy import stats

import cencore as cc
from bench.harness import Bench, Line, seconds, speedup

SETUP = """
import warnings
import numpy as np
import cencore as cc
warnings.simplefilter("ignore")

class AlphaPower(cc.Family):
    alpha: cc.Positive
    rate: cc.Positive
    def _cdf(self, t):
        return (self.alpha ** (1 - np.exp(-self.rate * t)) - 1) / (self.alpha - 1)

class Lindley(cc.Family):
    rate: cc.Positive
    def _sf(self, t):
        return (1 + self.rate * t / (1 + self.rate)) * np.exp(-self.rate * t)

family = {family}
batch = cc.TypeII(25, 20).simulate(family(*[1.5] * len(family._names)), size={replicates}, rng=1)
method = cc.MCMC(dict.fromkeys(family._names, cc.Gamma(2, 1)))
fits = cc.fit(family, batch, method, rng=1, threads=1)
"""
QUESTIONS = {"predict": "fits.predict()", "mean life": "fits.derive(lambda d: d.mean())"}
# Replicates and target. A closed quantile and mean; only the one; only the other; neither; and a user's formula that
# loses its tail, which cost the release most.
FAMILIES = {
    "cc.Weibull": (20, None),
    "cc.Gompertz": (20, None),
    "cc.Gamma": (10, None),
    "Lindley": (10, None),
    "AlphaPower": (2, 10),
}
TRUTH = cc.Weibull(2, 10)
METHODS = {"maximum likelihood": "newton", "MCMC": cc.MCMC({"shape": "log-flat", "scale": "log-flat"}, 500, 300)}


def run(bench: Bench) -> Iterator[Line]:
    for family, (replicates, target) in FAMILIES.items():
        for question, code in QUESTIONS.items():
            work = f"posterior {question}, {family.removeprefix('cc.')}, {replicates} replicates of 10,000 draws"
            ours, theirs = bench.beside_release(SETUP.format(family=family, replicates=replicates), code, rounds=1)
            if np.isnan(theirs):
                yield Line(work, f"cencore {seconds(ours)}; no --release was given")
            else:
                yield speedup(work, ours, theirs, "the release", at_least=target)
    ages = np.linspace(0.1, 3, bench.size(10_000, quick=1000))
    lives = TRUTH.rvs(len(ages), rng=1)
    fit = cc.fit(cc.Weibull, cc.Sample.right_censored(np.minimum(lives, ages), lives < ages), threads=1)
    time = bench.times(lambda: fit.forecast(2, rng=1), rounds=1)[0]
    yield Line(f"a forecast for {len(ages):,} units of distinct ages", f"cencore {seconds(time)}")


def coverage(failures: int, replicates: int, units: int = 1000, horizon: float = 1.0) -> dict[str, object]:
    """The chance that the count to come lies in its 95% interval, over Type-I tests that expect so many failures."""
    age = TRUTH.ppf(failures / units)
    batch = cc.TypeI(units, age).simulate(TRUTH, replicates, rng=1)
    alive = np.array([sample.count[sample.upper == np.inf].sum() for sample in batch])
    count = stats.binom(alive, 1 - TRUTH.sf(age + horizon) / TRUTH.sf(age))

    def covered(low, high) -> float:
        return 100 * np.nanmean(count.cdf(high) - count.cdf(low - 1))

    fitted = cc.fit(cc.Weibull, batch).distribution
    row = {
        "failures": failures,
        "plug-in": covered(*stats.binom.interval(0.95, alive, 1 - fitted.sf(age + horizon) / fitted.sf(age))),
    }
    for name, method in METHODS.items():
        table = cc.fit(cc.Weibull, batch, method, rng=2).forecast(horizon, rng=3)
        row[name] = covered(table["low"], table["high"])
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    rows = [coverage(failures, parser.parse_args().replicates) for failures in (10, 30, 100)]
    print(cc.Table({name: [row[name] for row in rows] for name in rows[0]}))
