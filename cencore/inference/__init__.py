"""What is done with a sample or a fit after, or beside, estimating its parameters."""
