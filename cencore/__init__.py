"""Inference from censored life tests: any family, any scheme, any estimator."""

from cencore.data import Sample, SampleBatch, datasets

__all__ = [
    "Sample",
    "SampleBatch",
    "datasets",
]
