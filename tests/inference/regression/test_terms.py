import numpy as np
import pytest

import cencore as cc
from cencore.inference.regression.covariates import read
from cencore.inference.regression.forms import FORMS
from cencore.inference.regression.model import build_surface
from cencore.inference.regression.surface import Frame
from tests.inference.regression.cases import LAWS, name_of, simulate


@pytest.mark.parametrize("family", LAWS, ids=name_of)
def test_blocks_of_scores_agree_with_the_familys_model_row_by_row(family):
    sample, x, z = simulate(family, "right", n=437)
    sample = cc.Sample(sample.lower, sample.upper, np.linspace(0.5, 2, 437))
    form = FORMS[family]
    surface = build_surface(form, sample, [read(x, "location", 437), read(z, "scale", 437)], form.held, 1)
    point = np.linspace(-0.7, 0.4, surface.split + len(surface.log_scale.lines))
    in_blocks = [Frame(surface, point)(point, width) for width in (0.0, 0.1)]
    assert surface.rows.plain_failures + surface.rows.plain_survivors == 437
    surface.rows.plain_failures = surface.rows.plain_survivors = 0
    for jet, width in zip(in_blocks, (0.0, 0.1), strict=True):
        for ours, theirs in zip(jet, Frame(surface, point)(point, width), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())
