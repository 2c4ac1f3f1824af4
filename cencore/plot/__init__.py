"""Pictures of samples, fits and studies. They need matplotlib, which is imported when the first is drawn.

Each function draws on ``ax``, or on a new figure, and returns the axes. Labels that you give are shown as written.
"""

from cencore.plot._chains import density, trace
from cencore.plot._curves import compare, hazard, survival
from cencore.plot._likelihood import contours, profile
from cencore.plot._paper import pp, probability
from cencore.plot._studies import study
from cencore.plot._timeline import timeline

__all__ = [
    "compare",
    "contours",
    "density",
    "hazard",
    "pp",
    "probability",
    "profile",
    "study",
    "survival",
    "timeline",
    "trace",
]
