"""Development past the oldest observed lag: a given factor, or a curve through the factors."""

from typing import Literal

import numpy as np

from claimwatch.models.arrays import Floats

Curve = Literal["exponential", "inverse_power"]
Tail = float | Curve

YEARS_EXTRAPOLATED = 100
# A factor nearer to 1 than this is rounding, and would dominate a fit on the log scale.
SMALLEST_DEVELOPMENT = 1e-5
LARGEST_FITTED_TAIL = 10.0


def tail_factor(factors: Floats, tail: Tail, periods_per_year: int) -> tuple[float, list[str]]:
    """The factor, and any warnings."""
    if not isinstance(tail, str):
        return tail, []
    fitted = _extrapolate(factors, tail, YEARS_EXTRAPOLATED * periods_per_year)
    if fitted is None:
        return 1.0, [
            f"No decay curve fits the factors ({tail} needs two or more above 1 that fall fast "
            "enough to converge), so there is no tail. Give one as a number, such as tail: 1.05."
        ]
    if flat := int((factors <= 1 + SMALLEST_DEVELOPMENT).sum()):
        return fitted, [f"The tail curve leaves out {flat} factor(s) that are not above 1."]
    return fitted, []


def tail_variance(factors: Floats, tail: float, variances: Floats) -> float:
    """Mack (1999): read the variance off at the lag where a factor the tail's size would stand."""
    if tail == 1 or not len(variances):
        return 0.0
    steps = np.arange(len(factors), dtype=np.float64)
    decay = _log_line(steps, factors - 1, SMALLEST_DEVELOPMENT)
    trend = _log_line(steps, variances, 0.0)
    if decay is None or trend is None or decay[0] >= 0:
        return float(variances[-1])
    position = np.clip((np.log(abs(tail - 1)) - decay[1]) / decay[0], 0, 2 * len(factors))
    return float(min(np.exp(trend[0] * position + trend[1]), variances.max()))


def _extrapolate(factors: Floats, curve: Curve, periods: int) -> float | None:
    steps = np.arange(1.0, len(factors) + periods + 1)
    axis, slowest = (steps, -1e-9) if curve == "exponential" else (np.log(steps), -1.0)
    line = _log_line(axis[: len(factors)], factors - 1, SMALLEST_DEVELOPMENT)
    if line is None or line[0] >= slowest:
        return None
    log_tail = np.log1p(np.exp(line[0] * axis[len(factors) :] + line[1])).sum()
    return float(np.exp(log_tail)) if log_tail < np.log(LARGEST_FITTED_TAIL) else None


def _log_line(axis: Floats, values: Floats, floor: float) -> tuple[float, float] | None:
    """Slope and intercept of the logs of the values above the floor."""
    kept = values > floor
    if kept.sum() < 2:
        return None
    slope, intercept = np.polyfit(axis[kept], np.log(values[kept]), 1)
    return float(slope), float(intercept)
