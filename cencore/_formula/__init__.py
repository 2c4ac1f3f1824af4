"""The formula compiler: trace a family's formula, simplify it, differentiate it and flatten it into programs.

``trace`` builds expressions (``node``), which ``algebra`` and ``logarithm`` simplify as they are made. ``lower`` turns
them into machine operations (``graph``), where derivatives in the parameters are taken, and ``flatten`` allots
registers. ``law`` derives a distribution's functions from the one that was given, and ``programs`` compiles those.
"""
