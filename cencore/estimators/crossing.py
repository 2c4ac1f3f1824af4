"""Where many profile log-likelihoods cross their cut, all at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cencore._types import Floats

_TOLERANCE = 1e-6  # in the root of the deviance; the last secant step improves on it
_GROWTH = 2.5
_MAX_ROUNDS = 200


def find_crossings(
    fall: Callable[[Any, Floats], Floats], depth: Any, guess: Floats, far: Any, limit: Any
) -> tuple[Floats, Any]:
    """For each problem, the distance at which its log-likelihood has first fallen by ``depth``, and whether it does.

    ``fall(problems, distances)`` gives how far those problems' profiles lie below their values at distance 0: ``inf``
    or NaN where the parameters are impossible. ``guess`` is the first distance to try. A profile that has levelled off
    beyond ``far``, or is still above the cut at ``limit``, never crosses, and its distance is the last one tried. No
    problem's steps depend on another's.
    """
    count = len(guess)
    cut, far, limit = (np.broadcast_to(x, count) for x in (np.sqrt(2 * depth), far, limit))
    found, crossed = np.zeros(count), np.ones(count, dtype=bool)
    rows = np.flatnonzero(cut > 0)
    # The root of the deviance is nearly linear in the distance, so secants on it converge in a few steps.
    at, last, last_gap = np.minimum(guess, limit)[rows], np.zeros(len(rows)), -cut[rows]
    inner, outer = np.zeros(len(rows)), np.full(len(rows), np.inf)
    stride = older_stride = outer
    for _ in range(_MAX_ROUNDS):
        if not len(rows):
            break
        fallen = fall(rows, at)
        with np.errstate(all="ignore"):
            gap = np.where(np.isnan(fallen), np.inf, np.sqrt(2 * np.maximum(fallen, 0)) - cut[rows])
            inner, outer = np.where(gap <= 0, at, inner), np.where(gap <= 0, outer, at)
            secant = at - gap * (at - last) / (gap - last_gap)
            bracketed, between = outer < np.inf, (secant > inner) & (secant < outer)
            halved = np.where(inner > 0, (inner + outer) / 2, outer / np.where(np.isinf(gap), 64, 4))
            trusted = between & (np.abs(secant - at) < older_stride / 2)
            onward = np.minimum(np.where(between, np.minimum(secant, _GROWTH * at), _GROWTH * at), limit[rows])
            following = np.where(bracketed, np.where(trusted, secant, halved), onward)
            hit = np.abs(gap) < _TOLERANCE * np.minimum(cut[rows], 1)
            jump = outer - inner < np.maximum(1e-12 * inner, 1e-17 * guess[rows])
            level = (last >= far[rows]) & (at >= 2 * last) & (np.abs(gap - last_gap) < -1e-3 * gap)
            endless = ~bracketed & ~hit & (level | (at >= limit[rows]))
            older_stride, stride = stride, np.where(bracketed, np.abs(following - at), np.inf)
        found[rows] = np.where(hit, np.where(between, secant, at), inner)
        crossed[rows[endless]] = False
        going = ~(hit | jump | endless)
        rows, last, last_gap, at, inner, outer, stride, older_stride = (
            x[going] for x in (rows, at, gap, following, inner, outer, stride, older_stride)
        )
    found[rows] = np.nan
    return found, crossed
