"""Bayesian estimation: priors, Metropolis-Hastings, Lindley's approximation and losses."""

from cencore.estimators.bayes.lindley import Lindley
from cencore.estimators.bayes.losses import Entropy, Linex
from cencore.estimators.bayes.mcmc import MCMC

__all__ = ["MCMC", "Entropy", "Lindley", "Linex"]
