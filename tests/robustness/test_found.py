"""Faults that the property tests found, each with its right answer."""

import numpy as np
import pytest

import cencore as cc

STATUSES = ["converged", "boundary", "flat", "failed"]


def test_a_study_counts_unbounded_likelihoods_as_boundaries():
    result = cc.Study([cc.Normal(0, 1)], {"one unit": cc.Complete(1)}).run(5, rng=1, progress=False)
    assert [result.estimates[status][0] for status in STATUSES] == [0, 5, 0, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bootstrap_counts_unbounded_likelihoods_as_boundaries():
    refits = cc.fit(cc.Normal, [1.0, 2.0, 4.0]).bootstrap(5, scheme=cc.Complete(1), rng=1)
    assert [refits.counts[status] for status in STATUSES] == [0, 5, 0, 0]


def test_a_maximum_beyond_the_doubles_has_not_converged():
    sample = cc.Sample.progressive_interval([1e160, np.finfo(float).max], [2, 1], [3, 20])
    with pytest.warns(cc.FitWarning):
        assert not cc.fit(cc.Uniform, sample).converged
