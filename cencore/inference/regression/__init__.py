"""Covariates on the location and the scale of a lifetime, or of its logarithm."""
