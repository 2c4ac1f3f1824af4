"""Inference from censored life tests: any family, any scheme, any estimator."""

from cencore.data import Sample, SampleBatch, datasets
from cencore.inference.nonparametric import nonparametric
from cencore.schemes import (
    AdaptiveProgressiveTypeII,
    BetaBinomialRemovals,
    BinomialRemovals,
    Complete,
    FailureMatchedRemovals,
    GeneralProgressive,
    Hybrid,
    ProgressiveHybrid,
    ProgressiveInterval,
    ProgressiveTypeI,
    ProgressiveTypeII,
    ProportionalRemovals,
    TypeI,
    TypeII,
    UniformRemovals,
)
from cencore.table import Table

__all__ = [
    "AdaptiveProgressiveTypeII",
    "BetaBinomialRemovals",
    "BinomialRemovals",
    "Complete",
    "FailureMatchedRemovals",
    "GeneralProgressive",
    "Hybrid",
    "ProgressiveHybrid",
    "ProgressiveInterval",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "ProportionalRemovals",
    "Sample",
    "SampleBatch",
    "Table",
    "TypeI",
    "TypeII",
    "UniformRemovals",
    "datasets",
    "nonparametric",
]
