"""A blend's weights, from its members' errors at earlier valuations."""

from collections.abc import Sequence

import numpy as np

from claimwatch.models.arrays import Floats
from claimwatch.models.claim.systemic import PastError, independent_valuations

# Equal weights count for as much as this many independent valuations.
_PRIOR_VALUATIONS = 1.0


def losses(past: Sequence[Sequence[PastError]]) -> Floats:
    """Members by valuations: squared relative error, in total and by origin."""
    found = np.zeros((len(past), len(past[0])))
    for valuation, members in enumerate(zip(*past, strict=True)):
        errors = np.array([member.predicted - member.actual for member in members])
        size = np.median([np.abs(member.predicted).sum() for member in members])
        size = (size + np.abs(members[0].actual).sum()) / 2 or 1.0
        found[:, valuation] = (errors.sum(axis=1) ** 2 + (errors**2).sum(axis=1)) / size**2 / 2
    return found


def blend_weights(loss: Floats) -> Floats:
    """In inverse proportion to mean loss, shrunk to equal weights when valuations are few."""
    members, valuations = loss.shape
    if not valuations:
        return np.full(members, 1 / members)
    precision = 1 / (loss.mean(axis=1) + 1e-12)
    evidence = independent_valuations(valuations)
    trust = evidence / (evidence + _PRIOR_VALUATIONS)
    return np.asarray(trust * precision / precision.sum() + (1 - trust) / members)
