"""Designs and stand-ins that the tests of studies share."""

import numpy as np

import cencore as cc


def tables(result):
    return result.estimates, result.intervals, result.designs


class Spy:
    """A method that fits by Newton's, remembers its batches, and may raise once it has seen enough."""

    def __init__(self, family=cc.Weibull, limit=np.inf, error=KeyboardInterrupt):
        self.family, self.limit, self.error, self.batches = family, limit, error, []

    @property
    def seen(self):
        return sum(map(len, self.batches))

    def __call__(self, batch):
        if self.seen >= self.limit:
            raise self.error
        self.batches.append(batch)
        return cc.fit(self.family, batch)

    def whole(self):
        return cc.SampleBatch.from_samples(sample for batch in self.batches for sample in batch)


def users_study(**changes):
    """A family, a scheme's rule, a method and a target that no other process could import."""

    class Rayleigh(cc.Family):
        scale: cc.Positive

        def _cumhazard(self, t):
            return (t / self.scale) ** 2

    steered = cc.GeneralProgressive(30, 3, [0.5, 1, 2], lambda history, rng: rng.binomial(history.alive, 0.2))
    design = {
        "truths": [Rayleigh(1.5)],
        "schemes": {"type II": cc.TypeII(20, 8), "steered": steered},
        "methods": {"MLE": "newton", "crude": lambda batch: {"scale": batch.duration}},
        "intervals": ["wald"],
        "targets": {"S(1)": lambda d: d.sf(1.0)},
    }
    return cc.Study(**design | changes)
