"""Censoring schemes and removal rules."""

from cencore.schemes.base import Scheme
from cencore.schemes.classical import Complete, Hybrid, TypeI, TypeII
from cencore.schemes.failure_stages import AdaptiveProgressiveTypeII, ProgressiveHybrid, ProgressiveTypeII
from cencore.schemes.general import GeneralProgressive
from cencore.schemes.removals import (
    BetaBinomialRemovals,
    BinomialRemovals,
    FailureMatchedRemovals,
    ProportionalRemovals,
    UniformRemovals,
)
from cencore.schemes.timed_stages import ProgressiveInterval, ProgressiveTypeI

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
    "Scheme",
    "TypeI",
    "TypeII",
    "UniformRemovals",
]
