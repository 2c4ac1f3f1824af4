"""The search for a maximum in families as papers print them, with no starts, against the release."""

import json
from collections.abc import Iterator

import numpy as np

from bench.harness import ROOT, Bench, Line, seconds, speedup

# Times as fast as the release, by number of parameters.
TARGETS = {2: 1.5, 3: 4, 4: 4}
BEYOND_THE_RELEASE = {"WeightedLindleyGammaFn", "Beta", "StudentT", "TransmutedWeibull"}
SETUP = """
import sys
import cencore as cc
sys.path.append({folder!r})
from printed_families import PRINTED, family_of
entry = next(entry for entry in PRINTED if entry["name"] == {name!r})
family = family_of(entry)
batch = cc.ProgressiveTypeII(60, [1] * 30).simulate(family(*entry["truth"]), size=200, rng=1)
cc.fit(family, batch[:1])
"""


def run(bench: Bench) -> Iterator[Line]:
    entries = json.loads((ROOT / "tests" / "cases" / "families.json").read_text())
    sizes = {entry["name"]: min(len(entry["truth"]), 4) for entry in entries if entry["name"] not in BEYOND_THE_RELEASE}
    for size in TARGETS:
        names = [name for name in sizes if sizes[name] == size][:: 4 if bench.quick else 1]
        setups = [SETUP.format(folder=str(ROOT / "tests" / "cases"), name=name) for name in names]
        pairs = [bench.beside_release(setup, "cc.fit(family, batch, threads=1)") for setup in setups]
        ours, theirs = np.median(pairs, axis=0) / 200
        work = f"a user's family of {size}{' or more' * (size == 4)} parameters, median of {len(names)}"
        if np.isnan(theirs):
            yield Line(work, f"cencore {seconds(ours)}; no --release was given")
        else:
            yield speedup(work, ours, theirs, "the release", at_least=TARGETS[size])
