"""The over-dispersed Poisson bootstrap of England and Verrall (2002)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from claimwatch.models.arrays import Bools, Floats
from claimwatch.models.projection import Projection
from claimwatch.models.triangle.data import Triangles
from claimwatch.models.triangle.factors import (
    Development,
    Selection,
    develop,
    fit_development,
    ratio,
    to_ultimate,
)
from claimwatch.models.triangle.horizons import Outlook, pending_steps
from claimwatch.models.triangle.simulation import Fit, Noise, Process, simulate

# A resampled volume near zero would give an unbounded factor, so it is held at this share.
SMALLEST_VOLUME = 0.1

# From latest amounts and factors (the tail last) to payments. Both may lead with paths.
Payout = Callable[[Floats, Floats], Floats]


def bootstrap(
    triangles: Triangles, outlook: Outlook, selection: Selection, paths: int, process: Process
) -> Projection:
    development = fit_development(triangles.paid, selection, triangles.periods_per_year)
    resampler = Resampler.of(triangles, development, outlook.random)
    return resampler.project(outlook, chain_ladder_payout(triangles), paths, process)


def chain_ladder_payout(triangles: Triangles) -> Payout:
    pending = pending_steps(triangles)

    def payout(latest: Floats, factors: Floats) -> Floats:
        cumulative = develop(latest, pending, factors)
        return np.diff(cumulative, axis=-1, prepend=cumulative[..., :1])

    return payout


@dataclass
class Resampler:
    """Makes triangles that might have been, and refits the factors to each."""

    triangles: Triangles
    development: Development
    random: np.random.Generator
    # In each known cell, what was expected since the known cell before it.
    expected: Floats
    residuals: Floats
    noise: Noise | None
    volumes_held: int = 0

    @classmethod
    def of(
        cls, triangles: Triangles, development: Development, random: np.random.Generator
    ) -> "Resampler":
        known = ~np.isnan(triangles.paid)
        expected = _since_last_known(_fitted_cumulative(triangles, development), known)
        observed = _since_last_known(triangles.paid, known)
        pool = known & (expected != 0) & ~_left_out(known, development.used)
        parameters = pool.any(axis=0).sum() + pool.any(axis=1).sum() - 1
        noise = Noise.of_residuals(observed[pool], expected[pool], max(parameters, 0))
        residuals = (observed - expected)[pool] / np.sqrt(np.abs(expected[pool]))
        if noise:
            residuals *= np.sqrt(pool.sum() / (pool.sum() - parameters))
            residuals -= residuals.mean()
        return cls(triangles, development, random, expected, residuals, noise)

    def project(
        self,
        outlook: Outlook,
        payout: Payout,
        paths: int,
        process: Process,
    ) -> Projection:
        fit = Fit(
            payout(self.triangles.latest_paid, self.development.with_tail),
            lambda count: payout(*self._draw(count)),
            replace(self.noise, process=process) if self.noise else None,
            self.development.parameters,
            self.development.warnings,
        )
        projection = simulate(self.triangles, outlook, fit, paths)
        if not self.volumes_held:
            return projection
        notice = (
            f"{self.volumes_held:,} resampled factors started from under {SMALLEST_VOLUME:.0%} of "
            "the real volume, and were held to it. The triangle is too noisy for a firm range."
        )
        return replace(projection, warnings=(*projection.warnings, notice))

    def _draw(self, paths: int) -> tuple[Floats, Floats]:
        development, cells = self.development, self.expected != 0
        means = self.expected[cells]
        picks = self.random.choice(self.residuals, (paths, len(means)))
        increments = np.zeros((paths, *cells.shape))
        increments[:, cells] = means + picks * np.sqrt(np.abs(means))
        cumulative = increments.cumsum(axis=2)
        volume = np.einsum("pol,ol->pl", cumulative[..., :-1], development.used)
        growth = np.einsum("pol,ol->pl", increments[..., 1:], development.used)
        thin = ratio(volume, development.volume, 1.0) < SMALLEST_VOLUME
        self.volumes_held += int(thin.sum())
        volume = np.where(thin, SMALLEST_VOLUME * development.volume, volume)
        refitted = 1 + ratio(growth, np.where(development.volume != 0, volume, 0.0))
        # A selected factor moves the centre, and keeps the fitted factor's uncertainty.
        factors = refitted + development.selected - development.fitted
        return cumulative[..., -1], np.pad(
            factors, ((0, 0), (0, 1)), constant_values=development.tail
        )


def _fitted_cumulative(triangles: Triangles, development: Development) -> Floats:
    """Work back from the latest amounts. A ratio that was left out stands as it was."""
    paid = np.nan_to_num(triangles.paid)
    left_out = _left_out(~np.isnan(triangles.paid), development.used)[:, 1:]
    own = ratio(paid[:, 1:], paid[:, :-1])
    steps = np.where(left_out & (own != 0), own, development.fitted)
    to_latest = to_ultimate(np.where(triangles.future[:, 1:], 1.0, steps))
    return ratio(triangles.latest_paid[:, None], to_latest)


def _left_out(known: Bools, used: Bools) -> Bools:
    """The cells that end a ratio which is not in the average, and lag 0 if it starts one."""
    ratios = known[:, :-1] & known[:, 1:] & ~used
    return np.column_stack([ratios[:, :1].any(axis=1), ratios])


def _since_last_known(cumulative: Floats, known: Bools) -> Floats:
    last_known = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), 0), axis=1)
    carried = np.take_along_axis(np.where(known, cumulative, 0.0), last_known, axis=1)
    return np.diff(carried, axis=1, prepend=0.0)
