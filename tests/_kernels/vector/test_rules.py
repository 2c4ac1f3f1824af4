import numpy as np
import pytest

import cencore as cc
from cencore._kernels.vector.rules import sums_over_nodes

PROGRAM = cc.Weibull._compiled().quantile_rule


@pytest.mark.parametrize("size", [0, 1, 32, 33, 100])
def test_sums_agree_with_numpy(size):
    rng = np.random.default_rng(1)
    params, origins, nodes = rng.uniform(1, 2, (11, 2)), rng.random((11, 1)), rng.random((size, 5))
    terms = params[:, 1:] * nodes[:, 0] ** (1 / params[:, :1]) - origins
    expected = np.hstack([terms @ nodes[:, 1:4], np.abs(terms) @ nodes[:, [1, 4]]])
    np.testing.assert_allclose(sums_over_nodes(PROGRAM, params, origins, nodes), expected, atol=1e-12)


@pytest.mark.parametrize("shapes", [[(3, 1), (3, 1), (4, 5)], [(3, 2), (2, 1), (4, 5)], [(3, 2), (3, 1), (4, 9)]])
def test_arrays_of_the_wrong_shape_are_refused(shapes):
    with pytest.raises(ValueError, match="program"):
        sums_over_nodes(PROGRAM, *map(np.ones, shapes))
