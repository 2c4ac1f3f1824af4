"""Monte Carlo studies, their metrics and checkpoints."""

from cencore.study.study import Study

__all__ = ["Study"]
