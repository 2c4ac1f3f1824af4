"""Measure how often each 95% interval covers the truth, and print the table of docs/intervals.md.

Run from the checkout: python -m bench.interval_coverage [--replicates N] [--refits N]
"""

import argparse

import numpy as np

import cencore as cc

METHODS = ("wald", "log", "profile", "boot-p", "boot-t")
WEIBULL = cc.Weibull(shape=1.5, scale=2)
INSPECTIONS = [0.5, 1, 1.5, 2, 3]
DESIGNS = {
    "Weibull, Type-II, 60 of 100": (WEIBULL, cc.TypeII(100, 60)),
    "Weibull, Type-II, 10 of 20": (WEIBULL, cc.TypeII(20, 10)),
    "Weibull, interval, 100 units": (WEIBULL, cc.ProgressiveInterval(100, INSPECTIONS, [3] * 5)),
    "Weibull, interval, 20 units": (WEIBULL, cc.ProgressiveInterval(20, INSPECTIONS, [1] * 5)),
}


def coverage(truth, scheme, replicates: int, refits: int) -> list[dict]:
    """A row for each parameter, and one for the reliability at the true lower quartile, over the converged fits."""
    fits = cc.fit(type(truth), scheme.simulate(truth, size=replicates, rng=1))
    fits, quartile = fits[fits.converged], truth.ppf(0.25)
    reliability = fits.derive(lambda d: d.sf(quartile), cc.UnitInterval)
    names, true = [*fits.params, "reliability"], [*(getattr(truth, name) for name in fits.params), 0.75]
    rows = [{"target": name, "used": len(fits)} for name in names]
    # One set of refits serves both bootstrap methods and every target.
    for method, ends in fits._all_ends(METHODS, 0.95, [None, reliability], refits, rng=2).items():
        low, high = (np.column_stack(end) for end in zip(*ends, strict=True))
        shares = ((low <= true) & (true <= high)).mean(axis=0)
        for row, share in zip(rows, shares, strict=True):
            row[method] = 100 * share
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000, help="samples of each design")
    parser.add_argument("--refits", type=int, default=1000, help="bootstrap refits of each sample")
    options = parser.parse_args()
    rows = [
        {"design": label} | row
        for label, (truth, scheme) in DESIGNS.items()
        for row in coverage(truth, scheme, options.replicates, options.refits)
    ]
    print(cc.Table({name: [row[name] for row in rows] for name in rows[0]}).to_markdown(decimals=1))


if __name__ == "__main__":
    main()
