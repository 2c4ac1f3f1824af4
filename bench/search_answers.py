"""Check that a change to the search has made no answer worse.

Usage: search_answers.py save|compare FILE [--families JSON] [--only TEXT]

Fits 200 simulated samples of each family in a file of printed formulas. Run ``save`` with one build on the path, and
``compare`` with another. The comparison fails if a log-likelihood is lower by more than 1e-6, or a maximum is lost.

Two kinds of saved answer have no value to fall short of, and are counted apart. One lies on a spike, up which a search
may stop anywhere. The other is overstated: rounding gave it more than the likelihood at its parameters.
"""

import argparse
import json
import pickle
import sys
import time
from pathlib import Path

import numpy as np

import cencore as cc

sys.path.append(str(Path(__file__).parents[1] / "tests" / "cases"))
from printed_families import PRINTED, family_of

SAMPLES, LOWER = 200, 1e-6


def batch_of(truth):
    """Small samples have the most rival maxima: progressive, complete and inspected ones."""
    schemes = [
        cc.ProgressiveTypeII(60, [1] * 30),
        cc.ProgressiveTypeII(60, [1] * 30),
        cc.Complete(25),
        cc.ProgressiveInterval(100, truth.ppf(np.linspace(0.06, 0.94, 12))),
    ]
    size = SAMPLES // len(schemes)
    return cc.SampleBatch.from_samples(
        [sample for seed, scheme in enumerate(schemes) for sample in scheme.simulate(truth, size=size, rng=seed)]
    )


def answers(family, rows):
    batch = cc.SampleBatch.from_samples([cc.Sample(*columns) for columns in rows])
    cc.fit(family, batch[:1])
    start = time.process_time()
    fits = cc.fit(family, batch, threads=1)
    seconds = time.process_time() - start
    return np.array(fits.loglik), np.array(fits.status), np.column_stack(list(fits.params.values())), seconds


def save(entries, path):
    """The samples are kept too, so that both builds fit the same ones."""
    found = {}
    for entry in entries:
        try:
            family = family_of(entry)
            rows = [(s.lower, s.upper, s.count) for s in batch_of(family(*entry["truth"]))]
        except (TypeError, AttributeError) as error:
            print(f"{entry['name']} is left out: {error}"[:100])
            continue
        found[entry["name"]] = rows, answers(family, rows)
    path.write_bytes(pickle.dumps(found))


def is_on_spike(family, sample, params, may_overflow):
    """Whether a search that goes on from these parameters finds no finite top, or is at the end of the doubles."""
    from cencore.estimators.newton import NEWTON
    from cencore.estimators.request import Request
    from cencore.results.status import FAILED, UNBOUNDED

    request = Request(family, sample, {}, dict(zip(family._names, params, strict=True)), None, 1)
    outcome = NEWTON._maximize(request, sample._source, only_start=True)[1][0, 0]
    return outcome == UNBOUNDED or (outcome == FAILED and may_overflow)


def changes(family, rows, old, new, is_unbounded):
    """How many answers are worse, on a spike, overstated, higher, and newly converged; and the worst loss."""
    (old_loglik, old_status, old_params, _), (loglik, status, _, _) = old, new
    gain = np.nan_to_num(loglik - old_loglik, nan=-np.inf)
    was, now = old_status == "converged", status == "converged"
    worse = (old_status != "failed") & ((gain < -LOWER) | (was & ~now & (gain < LOWER)))
    on_spike, overstated = np.zeros((2, len(rows)), dtype=bool)
    for i in np.flatnonzero(worse):
        sample = cc.Sample(*rows[i])
        on_spike[i] = is_on_spike(family, sample, old_params[i], is_unbounded and not was[i])
        true = cc.Likelihood(family, sample).value(old_params[i])
        overstated[i] = not on_spike[i] and true < min(old_loglik[i] - LOWER, loglik[i] + LOWER)
    worse &= ~on_spike & ~overstated
    return np.sum([worse, on_spike, overstated, gain > 1e-4, now & ~was], axis=1), abs(gain[worse].min(initial=0))


def compare(entries, path):
    saved, totals = pickle.loads(path.read_bytes()), np.zeros(5, int)
    print(f"{'family':24}     worse     spike  rounding    higher    gained  worst loss  times as fast")
    for entry in (entry for entry in entries if entry["name"] in saved):
        family, (rows, old) = family_of(entry), saved[entry["name"]]
        new = answers(family, rows)
        counts, loss = changes(family, rows, old, new, entry["unbounded"])
        totals += counts
        print(f"{entry['name']:24}{''.join(f'{x:10}' for x in counts)}{loss:12.2g}{old[-1] / new[-1]:15.1f}")
    print(f"{'all':24}{''.join(f'{x:10}' for x in totals)}")
    return int(totals[0] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path, help="written by this script; it is a pickle, so open no other")
    parser.add_argument("--families", type=Path)
    parser.add_argument("--only", default="", help="the families whose name has this text")
    args = parser.parse_args()
    every = json.loads(args.families.read_text()) if args.families else PRINTED
    chosen = [entry for entry in every if args.only in entry["name"]]
    sys.exit((save if args.action == "save" else compare)(chosen, args.file))
