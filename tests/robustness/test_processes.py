"""Threads, fork and Ctrl-C. The scenes are in children.py."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import cencore as cc

THREADS = 2
SLOWDOWN = 10 if os.environ.get("CENCORE_CHECKED") == "1" else 1
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def play(scene):
    settings = {"PYTHONPATH": str(Path(cc.__file__).parent.parent), "CENCORE_NUM_THREADS": str(THREADS)}
    command = [sys.executable, "-W", "error::RuntimeWarning", Path(__file__).with_name("children.py"), scene]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("scene", ["threads", pytest.param("forks", marks=posix_only)])
def test_results_have_the_same_bits_as_in_one_thread_of_one_process(scene):
    pairs = play(scene)
    assert len(pairs) >= 3
    for found, expected in pairs:
        assert found == expected


@posix_only
def test_ctrl_c_stops_long_work_and_harms_nothing():
    found = play("interrupts")
    # A second for each thread, in processor time, so that a busy machine does not matter.
    assert {name: seconds for name, seconds in found["overrun"].items() if seconds > THREADS * SLOWDOWN} == {}
    assert found["unharmed"]
