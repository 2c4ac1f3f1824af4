"""Study B (Naderi 2018): the Laplace family against the logistic, on grouped data."""

import argparse

import numpy as np

import cencore as cc

SIZES = range(20, 101, 5)
EDGES = [(0, 0.5, 1, 1.5, 2), (-0.5, 0.25, 1, 1.75, 2.5), (-0.25, 0, 1, 2, 2.5), (-2, -1, 0.5, 1, 3)]
TRUTHS = {"Laplace": cc.Laplace(0, 1), "logistic": cc.Logistic(0, 1)}
TARGETS = {"loc/scale": lambda d: d.loc / d.scale, "1/scale": lambda d: 1 / d.scale}


def simulation(replicates):
    results = {}
    for edges in EDGES:
        schemes = {n: cc.ProgressiveInterval(n, edges) for n in SIZES}
        results[edges] = cc.Study(TRUTHS, schemes, targets=TARGETS).run(replicates, rng=1)
        for truth in TRUTHS:
            rows = results[edges].estimates.where(truth=truth, target=list(TARGETS))
            print(f"\n{truth}, grouped at {edges}; the scheme is the number of units")
            print(rows.pivot(["scheme", "used"], "target", ["mae", "mse", "skewness", "kurtosis"]))
    return results


def worked_example():
    """A log-lifetime is Laplace or logistic when the lifetime is log-Laplace or log-logistic."""
    locomotive = cc.datasets.locomotive()
    ranking = cc.compare([cc.LogLaplace, cc.LogLogistic], locomotive)
    print("\nThe locomotive controls", ranking, sep="\n")
    for family in (cc.LogLaplace, cc.LogLogistic):
        fit = cc.fit(family, locomotive)
        print(f"\n{fit}\n\nHazard at 80 thousand miles\n{fit.derive(lambda d: d.hazard(80), cc.Positive)}")
        print(f"Mean life\n{fit.derive(lambda d: d.mean(), cc.Positive)}")
    return ranking


def extensions():
    """Double censoring and covariates, on simulated data."""
    sample = cc.TypeII(n=100, m=80, left=10).simulate(cc.Laplace(0, 1), rng=1)
    print(f"\nThe first 10 and last 20 of 100 unseen, with loc = 0 and scale = 1\n{cc.fit(cc.Laplace, sample)}")
    x = np.linspace(-1, 1, 500)
    cells = np.floor(cc.Logistic(1 + 2 * x, np.exp(0.5 * x)).rvs(rng=1))
    regression = cc.regress(cc.Logistic, cc.Sample(cells, cells + 1), location={"x": x}, scale={"x": x})
    print(f"\nGrouped in whole numbers, with loc = 1 + 2 x and log scale = 0.5 x\n{regression}")
    return regression


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000, help="for each cell (default: 1,000, as published)")
    results = simulation(parser.parse_args().replicates)
    example = worked_example()
    regression = extensions()
