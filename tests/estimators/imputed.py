"""The samples on which EM and stochastic EM are compared with Newton's method."""

import json
from pathlib import Path

import numpy as np

import cencore as cc
from tests import user_families as user
from tests.estimators.truths import TRUTHS

# Every family whose support stays put, the users' too.
STILL = [
    truth
    for truth in [*TRUTHS, *(family(*sets[1]) for family, sets in user.USER_FAMILIES)]
    if type(truth) not in (cc.Uniform, user.PowerFunction, user.Pareto)
]


def stored_cases(name):
    """Each stored case's id, family and sample."""
    for case in json.loads((Path(__file__).parents[1] / "cases" / name).read_text()):
        columns = {key: list(map(float, case[key])) for key in ("lower", "upper", "count", "entry") if key in case}
        yield case["id"], getattr(cc, case["family"]), cc.Sample(**columns)


def stacked(by_name):
    return np.array(list(by_name.values())).T


def errors_apart(fit, newton):
    """The largest distance of any converged estimate from Newton's, in standard errors."""
    se = stacked(newton.se)
    return np.max(np.abs(stacked(fit.params) - stacked(newton.params))[se > 0] / se[se > 0], initial=0)
