"""Process risk: the spread of a sum of independent claims, known and unreported."""

from dataclasses import replace

import numpy as np

from claimwatch.models.arrays import Floats
from claimwatch.models.projection import Horizon, Projection, Risk, RiskSource
from claimwatch.models.spread import Spread
from claimwatch.models.triangle.data import Triangles
from claimwatch.models.triangle.horizons import Outlook, horizon_cells


def with_process_risk(
    projection: Projection, triangles: Triangles, known: Floats, dispersion: float, outlook: Outlook
) -> Projection:
    """`known` is the known claims' draws: origins by horizons (next, scored, whole) by paths.

    They are centred on the expected amounts, which have far less simulation error. Unreported
    claims are a Poisson number, so their cost has a variance in proportion to its mean.
    """
    assert projection.ibnyr_payments is not None
    assert projection.ibnyr_tail is not None
    whole = np.column_stack([projection.payments, projection.tail])
    unreported = np.column_stack([projection.ibnyr_payments, projection.ibnyr_tail])
    cells, paths = horizon_cells(triangles, outlook.scored_periods), known.shape[2]
    draws: dict[Horizon, Floats] = {}
    # The whole run-off comes first, so that asking for a scored horizon does not change it.
    order: tuple[tuple[Horizon, int], ...] = (("whole", 2), ("next", 0), ("scored", 1))
    for horizon, place in order:
        if horizon in cells:
            shape = (unreported * cells[horizon]).sum(axis=1).clip(0) / (dispersion or 1)
            drawn = known[:, place].T + outlook.random.gamma(shape, dispersion, (paths, len(shape)))
            draws[horizon] = drawn - drawn.mean(axis=0) + (whole * cells[horizon]).sum(axis=1)
    process = Risk(
        draws["whole"].std(axis=0, ddof=1), float(draws["whole"].sum(axis=1).std(ddof=1))
    )
    risk: dict[RiskSource, Risk] = {
        "process": process,
        "monte_carlo": Risk(process.by_origin / paths**0.5, process.total / paths**0.5),
    }
    spread = {horizon: Spread.of_draws(drawn) for horizon, drawn in draws.items()}
    return replace(projection, spread=spread, risk=risk)
