"""Study D (Poursaeed 2019): a consistent estimator of the uniform family's end, from two inspections."""

import argparse

import numpy as np

import cencore as cc

SIZES = [50, 100, 500]
FIRST = 50


def near_the_first_estimate(share):
    """Inspect at FIRST, and again at a share of the end that those failures suggest."""

    def times(history, rng):
        if history.stage == 0:
            return FIRST
        return np.maximum(share * history.n * FIRST / np.maximum(history.failures[:, 0], 1), FIRST)

    return times


def simulation(replicates):
    results = {}
    for n in SIZES:
        schemes = {f"{second}": cc.ProgressiveInterval(n, [FIRST, second]) for second in (80, 95, 100, 120)}
        for share in (0.90, 0.95):
            rule = near_the_first_estimate(share)
            schemes[f"{share:.2f} n t1 / failures"] = cc.GeneralProgressive(n, 2, rule, removals=None, exact=False)
        results[n] = cc.Study(cc.Uniform(100), schemes, "consistent").run(replicates, rng=1)
        print(f"\ntheta = 100 and n = {n}; the scheme is the second inspection")
        print(results[n].estimates[["scheme", "mean", "bias_mcse", "mse", "mse_mcse", "crlb"]])
    return results


def worked_example():
    sample = cc.Sample.progressive_interval(times=[7, 11], failures=[30, 21], removals=[0, 47])
    fit = cc.fit(cc.Uniform, sample, "consistent")
    life = fit.derive(lambda d: d.system_residual_life(11, alive=47, need=1))
    low, high = zip(fit.confint(0.9, "binomial")["theta"], life.confint(0.9, "binomial"), strict=True)
    quantities = ["theta", "life left to the 47 in parallel"]
    table = cc.Table({"quantity": quantities, "estimate": [fit.params["theta"], life.value], "low": low, "high": high})
    print("\n98 units, of which 30 fail by 7 and 21 more by 11, with 90% intervals", table, sep="\n")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--replicates", type=int, default=100_000, help="for each cell (default: 100,000, as published)"
    )
    results = simulation(parser.parse_args().replicates)
    example = worked_example()
