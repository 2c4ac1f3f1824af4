import numpy as np
from numpy.typing import NDArray

from cencore._types import Floats

class RowSource:
    samples: int
    max_rows: int
    scratch_size: int

class FlatRows(RowSource):
    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        count: Floats,
        entry: Floats | None = None,
        offsets: NDArray[np.int64] | None = None,
    ) -> None: ...
