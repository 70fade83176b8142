"""Exposure from a second input, as each segment's premium by origin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from claimwatch.config.calendar import MONTHS_IN, Calendar
from claimwatch.errors import InputError
from claimwatch.ingest.exposure import Exposure
from claimwatch.models.arrays import Floats
from claimwatch.tables.book import Book, Segment

Key = tuple[str, ...]


def with_exposure(book: Book, exposure: Exposure | None) -> Book:
    """An origin with no row has an unknown exposure, never zero."""
    if exposure is None:
        return book
    amounts = _by_origin(exposure, book.calendar, book.period)
    positions = [book.segment_names.index(name) for name in exposure.segments]
    keys = [tuple(segment.key[at] for at in positions) for segment in book.segments]
    found = [amounts.get(key, {}) for key in keys]
    exposed = [origin for own in found for origin, amount in own.items() if amount > 0]
    segments = []
    for segment, own in zip(book.segments, found, strict=True):
        if book.claims and exposed:
            segment = _with_claim_free_origins(segment, max(exposed))
        premium = np.array([own.get(origin, np.nan) for origin in segment.origins])
        segments.append(replace(segment, triangles=replace(segment.triangles, premium=premium)))
    if all(np.isnan(np.asarray(s.triangles.premium)).all() for s in segments):
        raise InputError(
            f"{exposure.source}: no row matches an origin and segment of the book at "
            f"{book.valuation}. Check exposure.columns.origin and the segments' values."
        )
    inputs = {**book.other_inputs, "exposure": exposure.fingerprint}
    book = replace(book, segments=tuple(segments), other_inputs=inputs)
    gaps = [*_gaps(book, found), *_unused(exposure, amounts, keys), *_part_periods(exposure, book)]
    return replace(book, warnings=(*book.warnings, *exposure.warnings, *gaps))


def _by_origin(exposure: Exposure, calendar: Calendar, last: int) -> dict[Key, dict[int, float]]:
    """Rows finer than the grain add up, and longer ones are spread evenly."""
    own = replace(calendar, grain=exposure.grain or calendar.grain)
    own = own if own.months > calendar.months else calendar
    parts = own.months // calendar.months
    if exposure.grain is None:
        _require_own_grain(exposure, calendar)
    amounts: dict[Key, dict[int, float]] = {}
    for *key, day, amount in exposure.rows.itertuples(index=False):
        first = own.period(day) * parts
        for origin in range(first, min(first + parts, last + 1)):
            by_origin = amounts.setdefault(tuple(key), {})
            by_origin[origin] = by_origin.get(origin, 0.0) + amount / parts
    return amounts


def _require_own_grain(exposure: Exposure, calendar: Calendar) -> None:
    periods = sorted({calendar.period(day) for day in exposure.rows["origin"].unique()})
    months = int(np.gcd.reduce(np.diff(periods), initial=0)) * calendar.months if periods else 0
    for grain, length in MONTHS_IN.items():
        if length > calendar.months and months and months % length == 0:
            raise InputError(
                f"{exposure.source}: the origins are {months} months apart, and the run's grain "
                f"is {calendar.grain}. Set exposure.grain: {grain} to spread each row evenly, or "
                f"give exposure by {calendar.grain}."
            )


def _with_claim_free_origins(segment: Segment, last_origin: int) -> Segment:
    """A book of claims ends at its newest claim, but later accidents may yet be reported."""
    triangles, added = segment.triangles, last_origin - segment.origins[-1]
    if added <= 0:
        return segment
    ages = triangles.age[-1] - np.arange(1, added + 1)
    empty = np.where(np.arange(triangles.paid.shape[1]) <= ages[:, None], 0.0, np.nan)

    def longer(cells: Floats | None) -> Floats | None:
        return None if cells is None else np.vstack([cells, empty])

    opening = triangles.estimated_opening
    triangles = replace(
        triangles,
        paid=np.vstack([triangles.paid, empty]),
        incurred=longer(triangles.incurred),
        reported=longer(triangles.reported),
        closed=longer(triangles.closed),
        estimated_opening=None if opening is None else np.append(opening, [np.nan] * added),
    )
    return replace(segment, triangles=triangles)


def _gaps(book: Book, found: Sequence[dict[int, float]]) -> Iterator[str]:
    def named(origins: list[int]) -> str:
        starts = [str(book.calendar.start(origin)) for origin in origins]
        return ", ".join(starts[:5]) + (f" and {len(starts) - 5} more" if len(starts) > 5 else "")

    for segment, own in zip(book.segments, found, strict=True):
        if missing := [origin for origin in segment.origins if origin not in own]:
            yield book.about(segment, f"exposure: there is none for origins {named(missing)}.")
        if later := sorted(o for o, amount in own.items() if o > segment.origins[-1] and amount):
            yield book.about(
                segment,
                f"exposure: origins {named(later)} have exposure and no row in the triangles, so "
                "nothing is reserved for them. Add their cells, with zero if nothing is paid.",
            )


def _unused(
    exposure: Exposure, amounts: dict[Key, dict[int, float]], keys: Sequence[Key]
) -> Iterator[str]:
    unused = sorted(key for key in amounts.keys() - set(keys) if any(amounts[key].values()))
    if unused:
        shown = "; ".join(", ".join(key) for key in unused[:5])
        yield (
            f"exposure: {len(unused)} value(s) of {', '.join(exposure.segments)} have exposure and "
            f"no losses in the book, so nothing is reserved for them: {shown}."
        )


def _part_periods(exposure: Exposure, book: Book) -> Iterator[str]:
    months = replace(book.calendar, grain="month")
    shown = pd.Series(sorted({months.period(day) for day in exposure.rows["origin"].unique()}))
    counts = (shown // book.calendar.months).value_counts()
    first = min(segment.first_origin for segment in book.segments)
    for origin in sorted(counts.index[counts < counts.max()]):
        if first <= origin <= book.period:
            yield (
                f"exposure: origin {book.calendar.start(origin)} has rows for fewer months than "
                "the others. Check that its exposure is complete."
            )
