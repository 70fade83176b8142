"""The reserve by origin and by segment, for both the report and the workbook."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from claimwatch.models.arrays import Floats
from claimwatch.publish.report.exhibit import Column, Exhibit
from claimwatch.publish.report.figures import Figures
from claimwatch.publish.report.numbers import added, percent

PARTS = {"rbns": "Known claims", "ibnyr": "Unreported claims", "tail": "Tail"}
BEFORE_TAIL = "Up to the oldest lag"


def by_origin(figures: Figures) -> list[Exhibit]:
    """The whole book's: what the reserve is made of, and how it compares."""
    origins = Column("Origin", figures.origins, "text", foot="Total")
    sums = _Sums(figures, lambda grid: grid, axis=0)
    beside = [origins, sums.reserve(), *sums.comparisons(with_ibnr=True)]
    if len(figures.segments) == 1:
        beside += [
            Column(name, figures.spread("origin", q)[0], foot=float(figures.spread("total", q)))
            for name, q in _spreads(figures)
        ]
    title = f"Reserve by origin: {figures.headline}"
    made_of = Exhibit.of(title, [origins, *sums.parts(), *sums.carried()], id="origins")
    compared = Exhibit.of("How it compares", beside, id="compared")
    return [made_of, compared] if len(compared.columns) > 2 else [made_of]


def of_segment(figures: Figures, at: int) -> Exhibit:
    kept = np.flatnonzero(~np.isnan(figures.grid("reserve")[at]))
    sums = _Sums(figures, lambda grid: grid[at : at + 1, kept], axis=0)
    origins = Column("Origin", [figures.origins[row] for row in kept], "text", foot="Total")
    spreads = [
        Column(name, figures.spread("origin", q)[at, kept], foot=figures.spread("segment", q)[at])
        for name, q in _spreads(figures)
    ]
    return Exhibit.of("", [origins, *sums.parts(), *sums.comparisons(), *spreads])


def by_segment(figures: Figures, linked: Sequence[int] = ()) -> list[Exhibit]:
    """The largest first. Those in `linked` lead to their own part of the page."""
    order, has_link = figures.largest_first, set(linked)
    names = Column(
        ", ".join(figures.segment_names),
        [figures.segments[at] for at in order],
        "text",
        foot="Total",
        links=[f"segment-{at}" if at in has_link else None for at in order],
    )
    spreads = [
        Column(name, figures.spread("segment", q)[order], foot=float(figures.spread("total", q)))
        for name, q in _spreads(figures)
    ]
    sums = _Sums(figures, lambda grid: grid[order], axis=1)
    made_of = [names, *sums.parts(), *sums.carried()]
    beside = [names, sums.reserve(), *sums.comparisons(with_ibnr=True), *spreads]
    title = f"Reserve by segment: {figures.headline}"
    compared = Exhibit.of("How it compares", beside, id="segments-compared")
    return [Exhibit.of(title, made_of, id="segments"), *[compared] * (len(compared.columns) > 2)]


def methods_by_origin(figures: Figures) -> Exhibit:
    columns = [Column(m, added(figures.grid("reserve", m), 0), adds=True) for m in figures.methods]
    origins = Column("Origin", figures.origins, "text", foot="Total")
    return Exhibit("Each method's reserve by origin", [origins, *columns], id="methods-by-origin")


def _spreads(figures: Figures) -> list[tuple[str, float | None]]:
    return [("Standard error", None), *((percent(q), q) for q in figures.range_levels)]


@dataclass(frozen=True)
class _Sums:
    """Columns that add up: each is a grid of segments by origins, cut and then summed."""

    figures: Figures
    cut: Callable[[Floats], Floats]
    axis: int

    def reserve(self) -> Column:
        return replace(self._of("Reserve", self.figures.grid("reserve")), bold=True)

    def parts(self) -> Iterator[Column]:
        figures = self.figures
        yield self._of("Paid to date", figures.grid("paid"))
        if not np.isnan(figures.total("rbns")):
            yield from (self._of(name, figures.grid(part)) for part, name in PARTS.items())
        elif figures.total("tail"):
            yield self._of(BEFORE_TAIL, figures.grid("reserve") - figures.grid("tail"))
            yield self._of(PARTS["tail"], figures.grid("tail"))
        yield self.reserve()
        yield self._whole("Ultimate", figures.whole_paid + np.nan_to_num(figures.grid("reserve")))

    def carried(self) -> Iterator[Column]:
        yield self._of("Discounted reserve", self.figures.grid("discounted", table="discounted"))
        shares = self.figures.grid("allocated", table="risk_adjustment")
        yield self._of("Share of risk adjustment", shares)

    def comparisons(self, *, with_ibnr: bool = False) -> Iterator[Column]:
        figures, held = self.figures, self.figures.case_reserves
        if figures.chain_ladder not in (None, figures.headline):
            yield self._of("Chain ladder", figures.grid("reserve", figures.chain_ladder))
        yield self._whole(figures.case_name, held)
        if with_ibnr:
            yield self._whole("Reserve less these", np.nan_to_num(figures.grid("reserve")) - held)

    def _of(self, heading: str, grid: Floats) -> Column:
        return Column(heading, added(self.cut(grid), self.axis), adds=True)

    def _whole(self, heading: str, grid: Floats) -> Column:
        """Here NaN is an unknown part, and a sum that left it out would look like the whole."""
        sums = self.cut(grid).sum(self.axis)
        return Column(heading, sums, adds=not np.isnan(sums).any())
