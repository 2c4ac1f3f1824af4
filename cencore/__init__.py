"""Inference from censored life tests: any family, any scheme, any estimator."""

from cencore.data import Sample, SampleBatch, datasets
from cencore.table import Table

__all__ = [
    "Sample",
    "SampleBatch",
    "Table",
    "datasets",
]
