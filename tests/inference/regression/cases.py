"""Simulated regressions, and their log-likelihood written apart from the library, with SciPy's distributions."""

import numpy as np
from scipy import stats

import cencore as cc

# The standard law of the error, and whether it is an error in log time.
LAWS = {
    cc.Weibull: (stats.gumbel_l, True),
    cc.Exponential: (stats.gumbel_l, True),
    cc.LogNormal: (stats.norm, True),
    cc.LogLogistic: (stats.logistic, True),
    cc.LogLaplace: (stats.laplace, True),
    cc.Normal: (stats.norm, False),
    cc.Logistic: (stats.logistic, False),
    cc.Laplace: (stats.laplace, False),
}
KINKED = [cc.Laplace, cc.LogLaplace]
SMOOTH = [family for family in LAWS if family not in KINKED]
CENSORING = ["exact", "right", "interval", "current status", "mixed", "late entry"]


def name_of(family):
    return getattr(family, "__name__", None)


def observe(family, location, scale, censoring, rng):
    """A sample with one row for each location."""
    law, logged = LAWS[family]
    n = len(location)
    life = location + (1 if family is cc.Exponential else scale) * law.rvs(size=n, random_state=rng)
    visit = location.mean() + rng.normal(0.3, 1, n)
    kind = rng.integers(4, size=n) if censoring in ("mixed", "late entry") else np.full(n, CENSORING.index(censoring))
    survived, cell = (kind % 2 == 1) & (life > visit), np.floor(2 * life) / 2
    lower = np.select([survived, kind == 2, kind == 3], [visit, cell, -np.inf], life)
    upper = np.select([survived, kind == 2, kind == 3], [np.inf, cell + 0.5, visit], life)
    entry, count = np.full(n, -np.inf), np.ones(n)
    if censoring == "late entry":
        watched = location + rng.normal(-1.5, 0.7, n)
        entry = np.where(watched < lower, watched, -np.inf)
        count = rng.choice([0, 0.5, 1, 3], n, p=[0.05, 0.25, 0.5, 0.2])
    lower, upper, entry = (np.exp(x) if logged else x for x in (lower, upper, entry))
    return cc.Sample(lower, upper, count, entry if censoring == "late entry" else None)


def simulate(family, censoring, n=120, seed=0, with_scale=True):
    """A sample, and the covariates of its location and its scale."""
    rng = np.random.default_rng(seed)
    x = {"heat": rng.normal(size=n), "load": rng.uniform(1, 3, n)}
    z = {"load": x["load"]} if with_scale and family is not cc.Exponential else {}
    scale = np.exp(-0.8 + 0.2 * x["load"] * bool(z))
    return observe(family, 1 + 0.5 * x["heat"] - 0.3 * x["load"], scale, censoring, rng), x, z


def take(sample, rows):
    return cc.Sample(sample.lower[rows], sample.upper[rows], sample.count[rows], sample.entry[rows])


def row_terms(family, sample, x, z, coefficients):
    """Each row's log-likelihood for one unit."""
    law, logged = LAWS[family]
    ones = np.ones(len(sample.count))
    location = coefficients[: len(x) + 1] @ np.array([ones, *x.values()])
    scale = np.exp(coefficients[len(x) + 1 :] @ np.array([ones, *z.values()]))
    with np.errstate(all="ignore"):
        times = (np.maximum(sample.lower, sample.entry), sample.upper, sample.entry)
        low, high, entry = (((np.log(np.maximum(t, 0)) if logged else t) - location) / scale for t in times)
        density = law.logpdf(low) - np.log(scale * (sample.lower if logged else 1))
        mass = np.where(low > 0, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
        return np.where(sample.lower == sample.upper, density, np.log(mass)) - law.logsf(entry)


def loglik(family, sample, x, z, coefficients):
    used = sample.count > 0
    return sample.count[used] @ row_terms(family, sample, x, z, np.asarray(coefficients))[used]


def values(by_name):
    return np.array(list(by_name.values()))
