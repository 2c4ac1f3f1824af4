"""Samples, batches of samples, and the shipped data sets."""

from cencore.data import datasets
from cencore.data.batch import SampleBatch, as_data
from cencore.data.sample import Sample

__all__ = ["Sample", "SampleBatch", "as_data", "datasets"]
