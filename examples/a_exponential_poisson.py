"""Study A (Mohammadi et al.): the exponential-Poisson family under progressive interval censoring."""

import argparse
import warnings

import cencore as cc

TIMES = [0.1, 0.3, 0.5, 0.7, 0.9]
SIZES = [20, 30, 50, 100, 150, 200]
SHARES = {"early": [0.25, 0.25, 0, 0, 1], "late": [0, 0, 0.25, 0.25, 1], "none": [0, 0, 0, 0, 1]}
TRUTHS = {"(0.5, 2.5)": cc.ExponentialPoisson(0.5, 2.5), "(2, 1)": cc.ExponentialPoisson(2, 1)}
PUBLISHED = {"lam": 0.83657, "beta": 0.03512}  # its estimate for the myeloma data


def simulation(replicates):
    schemes = {
        f"{plan}, n={n}": cc.ProgressiveInterval(n, TIMES, cc.ProportionalRemovals(shares))
        for plan, shares in SHARES.items()
        for n in SIZES
    }
    methods = {"Newton": "newton", "EM": "em", "SEM": "sem"}
    result = cc.Study(TRUTHS, schemes, methods, intervals=["wald"]).run(replicates, rng=1)
    for truth in TRUTHS:
        for target in ("lam", "beta"):
            rows = result.estimates.where(truth=truth, target=target)
            print(f"\n(lam, beta) = {truth}: estimates of {target}")
            print(rows.pivot(["scheme", "crlb"], "method", ["used", "bias", "mse"]))
        print(f"\n(lam, beta) = {truth}: Wald intervals from Newton's method")
        rows = result.intervals.where(truth=truth, method="Newton")
        print(rows.pivot(["scheme", "used"], "target", ["length", "coverage"]))
    return result


def worked_example():
    myeloma, family = cc.datasets.myeloma(), cc.ExponentialPoisson
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.FitWarning)  # the table shows each status
        fits = {
            "Newton": cc.fit(family, myeloma),
            "EM": cc.fit(family, myeloma, "em"),
            "SEM": cc.fit(family, myeloma, cc.SEM(draws=10_000), rng=1),
        }
    fits |= {"published": cc.fit(family, myeloma, fixed=PUBLISHED), "Weibull": cc.fit(cc.Weibull, myeloma)}
    table = cc.Table(
        {
            "fit": list(fits),
            "estimates": [", ".join(f"{x:.5g}" for x in fit.params.values()) for fit in fits.values()],
            "status": ["given" if name == "published" else fit.status for name, fit in fits.items()],
            "loglik": [fit.loglik for fit in fits.values()],
            "KS": [distance(fit.distribution, myeloma) for fit in fits.values()],
        },
        notes=f"Newton: {fits['Newton'].message}.",
    )
    print("\nThe myeloma data", table, sep="\n")
    return table


def distance(distribution, sample):
    """Kolmogorov and Smirnov's, at the inspections."""
    times = sample.scheme.times
    return abs(cc.nonparametric(sample).sf(times) - distribution.sf(times)).max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="for each cell (default: 100, as published)")
    result = simulation(parser.parse_args().replicates)
    example = worked_example()
