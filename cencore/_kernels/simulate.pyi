from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cencore._types import Counts, Floats, Key

_Ints: TypeAlias = NDArray[np.int64]
_Rule: TypeAlias = tuple[int, Floats | None]

NOBODY: int
COUNTS: int
SHARES: int
BINOMIAL: int
BETA_BINOMIAL: int
UNIFORM: int
MATCHED: int
HOLD: int
STOP: int
EXTEND: int

def at_times(
    key: Key, first: int, n: int, rule: _Rule, chances: Floats, failures: Counts, withdrawn: Counts
) -> None: ...
def at_failures(
    key: Key,
    first: int,
    n: int,
    group: int,
    unseen: int,
    rule: _Rule,
    mode: int,
    limits: Floats,
    hazards: Floats,
    withdrawn: Counts | None,
    failures: Counts | None,
    early: _Ints,
) -> None: ...
def order_stages(times: Floats, early: _Ints, limit: float, mode: int) -> bool: ...
def row_totals(counts: Counts) -> _Ints: ...
def within_stages(key: Key, first: int, cdf: Floats, failed: Counts, seen: Counts, out: Floats) -> None: ...
def order_listed(listed: Floats, ends: Floats, seen: Counts) -> bool: ...
def stage_chances(hazards: Floats, reached: Floats, out: Floats) -> None: ...
def follows(times: Floats, previous: Floats) -> bool: ...
def cap_removals(wanted: Floats, alive: _Ints, kept: int, out: _Ints) -> int: ...
def stage_failures(key: Key, first: int, alive: _Ints, chances: Floats, out: _Ints) -> None: ...
def stage_removals(key: Key, first: int, stage: int, rule: _Rule, alive: _Ints, failed: _Ints, out: _Ints) -> None: ...
