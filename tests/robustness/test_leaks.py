"""A short run of bench/leaks.py, which makes a million calls."""

import ctypes
import os

import pytest

from bench import leaks

REPEATS = 150
CALLS = leaks.calls()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_repeated_calls_keep_no_memory(name):
    objects, heap = leaks.growth(CALLS[name][1], REPEATS)
    assert objects < leaks.SLACK_OBJECTS
    assert heap < leaks.SLACK_BYTES


def test_a_leak_of_objects_would_be_seen():
    kept = []
    assert leaks.growth(lambda: kept.append(object()), REPEATS)[0] > leaks.SLACK_OBJECTS


@pytest.mark.skipif(not leaks.MALLINFO or "asan" in os.environ.get("LD_PRELOAD", ""), reason="needs glibc's malloc")
def test_a_leak_in_c_would_be_seen():
    malloc = ctypes.CDLL(None).malloc
    assert leaks.growth(lambda: malloc(256), REPEATS)[1] > leaks.SLACK_BYTES
