"""Inference from censored life tests: any family, any scheme, any estimator."""
