"""The conformal rank, in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np

from claimwatch.models.arrays import Floats


def _as_written(level: float) -> Fraction:
    # In binary, 0.55 x 100 is a shade over 55, and its ceiling would be one rank too high.
    return Fraction(repr(float(level)))


def conformal_rank(count: int, level: float) -> int:
    """Which of `count` sorted scores, from 1, a new score stays within at the level."""
    return math.ceil(_as_written(level) * (count + 1))


def scores_needed(level: float) -> int:
    """The fewest scores that give a finite bound."""
    exact = _as_written(level)
    return math.ceil(exact / (1 - exact))


def conformal_threshold(scores: Floats, level: float) -> float:
    """The score at the conformal rank. With too few scores it is infinite, never the largest."""
    rank = conformal_rank(len(scores), level)
    return math.inf if rank > len(scores) else float(np.partition(scores, rank - 1)[rank - 1])


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """For fitting only: no guarantee rests on these."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(levels, below / weights.sum(), values[order]))
