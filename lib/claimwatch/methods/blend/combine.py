"""Members' estimates as one, under given weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from claimwatch.methods.estimate import Estimate
from claimwatch.models.arrays import Floats
from claimwatch.models.claim.ranges import Scatter
from claimwatch.models.projection import Projection
from claimwatch.models.triangle.factors import ratio
from claimwatch.tables.book import Book

_CELL = ["segment", "origin"]


def combined(members: Sequence[Estimate], weights: Floats, book: Book) -> Estimate:
    """`weights` is segments by members.

    Payments up to the last lag are the weighted mean of all members'. The tail is that of the
    members that have one. Claims start from the claim-level members' mean, and take up what the
    triangle members add or remove in proportion to their size, cell by cell.
    """
    by_claim = [index for index, member in enumerate(members) if member.run_offs is not None]
    parts = [[member.projections[index] for member in members] for index in range(len(weights))]
    payments = [_mean([p.payments for p in own], w) for own, w in zip(parts, weights, strict=True)]
    if by_claim:
        shares = weights[:, by_claim] / weights[:, by_claim].sum(axis=1, keepdims=True)
        start = [
            _mean_projection([own[index] for index in by_claim], share)
            for own, share in zip(parts, shares, strict=True)
        ]
        frames = [frame for member in members if (frame := member.run_offs) is not None]
        run_offs, projections = _allocated(_mean_run_offs(frames, shares), start, payments, book)
    else:
        run_offs = None
        projections = [
            Projection(cells, _common_tail(own, w))
            for cells, own, w in zip(payments, parts, weights, strict=True)
        ]
    lead = members[by_claim[0] if by_claim else 0]
    scatters = tuple(map(_rescaled, lead.scatters, lead.projections, projections))
    return Estimate(tuple(projections), scatters, run_offs)


def _mean(arrays: Sequence[Floats | None], weights: Floats) -> Floats:
    return np.asarray(np.average(np.array(arrays), axis=0, weights=weights))


def _mean_projection(parts: Sequence[Projection], weights: Floats) -> Projection:
    names = ("payments", "tail", "ibnyr_payments", "ibnyr_tail")
    means = [_mean([getattr(part, name) for part in parts], weights) for name in names]
    return Projection(means[0], means[1], means[2], means[3])


def _common_tail(parts: Sequence[Projection], weights: Floats) -> Floats:
    has_tail = np.array([part.tail.any() for part in parts])
    return _mean([part.tail for part in parts], weights * has_tail if has_tail.any() else weights)


def _rescaled(scatter: Scatter, own: Projection, blended: Projection) -> Scatter:
    """The leading member's scatter, in proportion to the blend's reserve."""
    scale = float(ratio(np.abs(blended.reserve).sum(), np.abs(own.reserve).sum(), 1.0))
    return Scatter(
        scatter.variance * scale**2,
        scatter.unreported_dispersion * scale,
        None if scatter.paths is None else scatter.paths * scale,
        None if scatter.refits is None else scatter.refits * scale,
    )


def _mean_run_offs(frames: Sequence[DataFrame], shares: Floats) -> DataFrame:
    """Bounds are kept from the first member, for claims that cannot be calibrated."""

    def share(member: int) -> Column:
        return F.lit(shares[:, member].tolist())[F.col("segment")]

    def weighted(member: int, frame: DataFrame) -> DataFrame:
        expected = F.transform("expected", lambda amount: amount * share(member))
        return frame.withColumns({"expected": expected, "tail": F.col("tail") * share(member)})

    mean = weighted(0, frames[0])
    for member, frame in enumerate(frames[1:], start=1):
        other = weighted(member, frame).select(
            "claim_id", "segment", F.col("expected").alias("more"), F.col("tail").alias("more_tail")
        )
        sums = {
            "expected": F.zip_with("expected", "more", lambda a, b: a + b),
            "tail": F.col("tail") + F.col("more_tail"),
        }
        joined = mean.join(other, ["claim_id", "segment"], "inner")
        mean = joined.withColumns(sums).select(mean.columns)
    return mean


def _allocated(
    run_offs: DataFrame, start: Sequence[Projection], payments: Sequence[Floats], book: Book
) -> tuple[DataFrame, list[Projection]]:
    sizes = (
        run_offs.select(*_CELL, F.posexplode("expected").alias("ahead", "amount"))
        .groupBy(*_CELL, "ahead")
        .agg(F.sum(F.abs("amount")).alias("size"), F.count("*").alias("claims"))
        .toPandas()
    )
    by_segment, projections, rows = dict(list(sizes.groupby("segment"))), [], []
    for index, segment in enumerate(book.segments):
        own, before = by_segment.get(index, sizes[:0]), start[index]
        assert before.ibnyr_payments is not None
        size, claims = np.zeros((2, *before.payments.shape))
        cells = own["origin"] - segment.first_origin, book.period - own["origin"] + 1 + own["ahead"]
        size[cells], claims[cells] = own["size"], own["claims"]
        change, late = payments[index] - before.payments, np.abs(before.ibnyr_payments)
        # With nothing expected in a cell its claims share alike, and with none it is unreported.
        empty = size + late == 0
        rate, each = ratio(change, size + late), ratio(change * empty, claims)
        unreported = before.ibnyr_payments + rate * late + change * (empty & (claims == 0))
        projections.append(replace(before, payments=payments[index], ibnyr_payments=unreported))
        for row, origin in enumerate(segment.origins):
            later = slice(book.period - origin + 1, None)
            rows.append((index, origin, rate[row, later].tolist(), each[row, later].tolist()))
    table = run_offs.sparkSession.createDataFrame(
        pd.DataFrame(rows), "segment int, origin int, rate array<double>, each array<double>"
    )
    expected = F.transform(
        "expected",
        lambda amount, at: amount + F.abs(amount) * F.col("rate")[at] + F.col("each")[at],
    )
    adjusted = run_offs.join(F.broadcast(table), _CELL, "inner").withColumn("expected", expected)
    return adjusted.select(run_offs.columns), projections
