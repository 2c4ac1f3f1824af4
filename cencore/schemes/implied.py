"""The scheme that observed data imply."""

import numpy as np

from cencore.data import Sample
from cencore.schemes.arguments import MAX_UNITS
from cencore.schemes.base import Scheme
from cencore.schemes.classical import Complete
from cencore.schemes.failure_stages import ProgressiveTypeII
from cencore.schemes.timed_stages import ProgressiveInterval


def implied_scheme(constructor: str, sample: Sample) -> Scheme | None:
    """The plan behind a sample from the named constructor, or ``None`` when its counts are not whole units."""
    count = sample.count
    if sample.n > MAX_UNITS or (count != np.floor(count)).any():
        return None
    n = int(sample.n)
    if constructor == "exact":
        return Complete(n)
    if constructor == "progressive":
        return ProgressiveTypeII(n, count[1::2])
    if constructor == "progressive_interval":
        return ProgressiveInterval(n, sample.upper[::2], count[1::2])
    return ProgressiveInterval(n, sample.upper[:-1])
