import numpy as np
from numpy.typing import NDArray

from cencore._kernels.likelihood.objective import Objective
from cencore._kernels.likelihood.sums import FamilyLikelihood, SpreadSums
from cencore._kernels.rows.source import RowSource
from cencore._kernels.vector.program import Program
from cencore._support.types import Floats

HEADING_FLAGS: tuple[int, int, int]

class Problem:
    likelihood: FamilyLikelihood
    n_starts: int
    searched: bool
    abrupt_ends: bool
    kinks: int
    moving_ends: int
    jumps: int
    validity: Program | None
    def __init__(
        self,
        likelihood: FamilyLikelihood,
        starts: Program,
        *,
        anchors: Program,
        searched: bool,
        rates: list[int],
        plausible: Program | None,
        kinks: int,
        jumps: int,
        placing: Program | None,
        moving_ends: int,
        abrupt_ends: bool,
        is_composed: bool,
        validity: Program | None,
        sharpness: Program | None,
    ) -> None: ...
    @property
    def has_one_maximum(self) -> bool: ...

class Fitter:
    evaluations: int
    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        source: RowSource,
        given: Floats | None,
        free: bytes,
        started: bytes,
        results: Floats,
        codes: NDArray[np.intc],
        max_iterations: int,
        tolerance: float,
        threads: int | None,
        loaded: SpreadSums | None = None,
        only_start: bool = False,
    ) -> None: ...
    def run(self, first: int, stop: int) -> None: ...
