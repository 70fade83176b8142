"""Which lags share a model because each alone has too few claims."""

from collections.abc import Mapping


def pool_lags(rows_by_lag: Mapping[int, float], enough: float) -> list[list[int]]:
    """Runs of lags, gathered from the last one backwards until each run has enough rows."""
    pools: list[list[int]] = []
    gathered = enough
    for lag in sorted(rows_by_lag, reverse=True):
        if gathered >= enough:
            pools.insert(0, [])
            gathered = 0
        pools[0].insert(0, lag)
        gathered += rows_by_lag[lag]
    if len(pools) > 1 and gathered < enough / 2:
        pools[:2] = [pools[0] + pools[1]]
    return pools
