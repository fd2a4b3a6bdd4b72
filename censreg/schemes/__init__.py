"""Censoring plans. Each checks a record, simulates a test and censors a sample; none knows any family."""

from censreg.schemes.base import Scheme
from censreg.schemes.conventional import Complete, HybridI, HybridII, TypeI, TypeII, UnifiedHybrid
from censreg.schemes.progressive import (
    AdaptiveProgressiveII,
    BinomialRemovals,
    FirstFailure,
    GeneralizedProgressiveHybrid,
    ProgressiveHybridI,
    ProgressiveHybridII,
    ProgressiveTypeII,
    UniformRemovals,
)
from censreg.schemes.time_driven import ProgressiveInterval, ProgressiveTypeI

__all__ = [
    "AdaptiveProgressiveII",
    "BinomialRemovals",
    "Complete",
    "FirstFailure",
    "GeneralizedProgressiveHybrid",
    "HybridI",
    "HybridII",
    "ProgressiveHybridI",
    "ProgressiveHybridII",
    "ProgressiveInterval",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "Scheme",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "UniformRemovals",
]
