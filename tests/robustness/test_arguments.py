"""Every argument of every public function is spoiled in turn. The outcome is a result or a clear error."""

import numpy as np
import pytest

import cencore as cc
from tests.robustness.calls import GROUPS, planning, plots
from tests.robustness.careless import ROUNDS, Trial, generator, spoiled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_spoiled_arguments(group, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # some text is taken as a path
    with Trial() as trial:
        for function, good in group():
            function(**good)
            for name, value in good.items():
                rng = generator(function.__qualname__, name)
                for _ in range((3 if group in (planning, plots) else 8) * ROUNDS):
                    trial.call(with_defaults(function, good), **{name: spoiled(rng, value)})


def with_defaults(function, good):
    def call(**changed):
        return function(**good | changed)

    call.__qualname__ = function.__qualname__
    return call


def test_every_public_function_that_takes_arguments_is_tried():
    tried = {function.__qualname__.partition(".")[0] for group in GROUPS for function, _ in group()}
    public = {name: getattr(cc, name) for name in cc.__all__}
    families = {name for name, value in public.items() if isinstance(value, type) and issubclass(value, cc.Family)}
    plain = {"FailureMatchedRemovals", "UniformRemovals", "Positive", "Real", "UnitInterval", "FitWarning"}
    assert set(public) - tried - families - plain <= {"build_info", "datasets", "plot"}


@pytest.mark.parametrize(("function", "arguments"), [(np.broadcast_shapes, (2, 3)), (np.log, (-1.0,))])
def test_the_judge_notices_a_stray_error_or_warning(function, arguments):
    with pytest.raises(AssertionError, match="FAULT"), Trial() as trial:
        trial.call(function, *arguments)
