"""The report of a `backtest` run."""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
from markupsafe import Markup

from claimwatch.publish.report.backtest_claims import claims_section, events_section
from claimwatch.publish.report.charts import against, lines
from claimwatch.publish.report.exhibit import Column, Exhibit, table
from claimwatch.publish.report.figures import calendar_of, period_label
from claimwatch.publish.report.markup import (
    folded,
    lead,
    listed,
    note,
    paragraph,
    side_by_side,
    tile,
    tiles,
)
from claimwatch.publish.report.numbers import change, percent, shown
from claimwatch.publish.report.page import Page
from claimwatch.publish.report.plot import GREY, HALF, THIRD, Axis, colour_of
from claimwatch.publish.report.record import add_record, findings_pointer, new_page
from claimwatch.publish.run import Run
from claimwatch.publish.text import counted, segment_label

# From this many segments on, they and not the origins are the points of a chart.
_MANY_SEGMENTS = 10
_MOST_POINTS, _MOST_PANELS = 1_000, 12
# A lead is called clear if the best method's error is under this share of the next one's.
_CLEAR_LEAD = 0.5


class Scores:
    """The table `backtest`, with `segment` as one label and `error` as a share of the actual."""

    def __init__(self, run: Run) -> None:
        self.run, self.config = run, run.manifest["config"]
        self.methods: list[str] = list(self.config["methods"])
        self.rows = self.labelled("backtest")
        self.rows["error"] = change(self.rows["predicted"], self.rows["actual"])
        self.summary = self.labelled("backtest_summary")
        self.segments = self.of("segment")["segment"].nunique()
        self.unit = "segment" if self.segments >= _MANY_SEGMENTS else "origin"
        self.level: float = self.config["level"]

    def labelled(self, name: str) -> pd.DataFrame:
        rows = self.run.table(name)
        keys = rows.iloc[:, 2 : 2 + len(self.config["segments"])]
        labels = [segment_label(v for v in key if v is not None) for key in keys.to_numpy()]
        return rows.drop(columns=keys.columns).assign(segment=labels)

    def of(self, scope: str, horizon: str = "all", method: str | None = None) -> pd.DataFrame:
        rows = self.rows[(self.rows["scope"] == scope) & (self.rows["horizon"] == horizon)]
        return rows if method is None else rows[rows["method"] == method]

    def errors(self, horizon: str = "all") -> pd.DataFrame:
        """Of the total: valuations by methods."""
        totals = self.of("total", horizon)
        wide = totals.pivot(index="valuation", columns="method", values="error")
        return wide.reindex(columns=self.methods).astype(float)

    def across_segments(self, column: str) -> "pd.Series[float]":
        """The mean over the valuations, by method."""
        rows = self.summary[(self.summary["scope"] == "total") & (self.summary["horizon"] == "all")]
        return rows.groupby("method")[column].mean().reindex(self.methods).astype(float)

    def inside(self, scope: str, method: str) -> tuple[int, int]:
        """How many outcomes fell in the method's central range, and how many had a range."""
        places = self.of(scope, method=method)["percentile"].dropna()
        return int(((places - 0.5).abs() <= self.level / 2 + 1e-12).sum()), len(places)


def backtest_page(run: Run) -> Page:
    scores, days = Scores(run), run.manifest["valuations"]
    span = days[0] if len(days) == 1 else f"{min(days)} to {max(days)}"
    subtitle = (
        f"{counted(len(scores.methods), 'method')} at {counted(len(days), 'valuation')} ({span}), "
        f"scored on what was paid up to {run.manifest['scored_until']}. No tail is scored."
    )
    page = new_page(run, "backtest", subtitle)
    page.add("Verdict", _verdict(scores))
    page.add("Predicted against actual", _against_actual(scores))
    page.add("Calibration", _calibration(scores))
    page.add("Single claims", claims_section(run, scores.of("total")))
    page.add("Watched events", events_section(run))
    add_record(page, run)
    return page


def _verdict(scores: Scores) -> Iterator[Markup]:
    errors = scores.errors().dropna()
    if errors.empty:
        yield lead("Nothing was paid after the valuations, so the methods cannot be ranked.")
        return
    misses = errors.abs().mean().sort_values(kind="stable")
    best, count = str(misses.index[0]), len(errors)
    by_segment = scores.across_segments("mape").dropna().sort_values(kind="stable")
    figures = [
        tile("Closest on the total" if len(misses) > 1 else "Method", best, id="best"),
        tile("Its mean absolute error", shown(misses[best], "share"), "Of later payments", "error"),
        tile("Its mean error", shown(errors[best].mean(), "change"), "Below zero is too little"),
    ]
    points = []
    if scores.segments > 1 and len(by_segment):
        nearest = str(by_segment.index[0])
        remark = f"Over {counted(scores.segments, 'segment')}"
        figures += [tile("Closest by segment", nearest, remark)] * (len(misses) > 1)
        each = ", ".join(f"{method} {error:.1%}" for method, error in by_segment.items())
        points.append(
            "Errors in the total can cancel. Segment by segment, the mean absolute error of "
            f"cumulative paid was: {each}."
        )
    yield tiles(*figures)
    over = f"on average over {count} valuations" if count > 1 else "at the one valuation"
    words = f"{best} missed what was paid later by {misses[best]:.1%} {over}."
    if len(misses) > 1:
        wins = int((errors.abs().idxmin(axis=1) == best).sum())
        words += f" Next was {misses.index[1]}, at {misses.iloc[1]:.1%}. "
        words += _sureness(wins, count, misses.iloc[0] < _CLEAR_LEAD * misses.iloc[1])
    yield lead(words)
    yield listed(filter(None, [*points, _of_ranges(scores, best), findings_pointer(scores.run)]))
    yield table(_ranking(scores, list(misses.index)))


def _sureness(wins: int, count: int, far_ahead: bool) -> str:
    if count == 1:
        return "One total is too little to rank them."
    verdict = "a modest lead" if wins == count else "too little to tell it from the rest"
    if wins == count >= 3 and far_ahead:
        verdict = "a clear lead, though the valuations overlap"
    return f"The first was closest at {wins} of the {count}: {verdict}."


def _of_ranges(scores: Scores, method: str) -> str:
    scope = "segment" if scores.unit == "segment" else "total"
    held, count = scores.inside(scope, method)
    if not count:
        return f"{method} gave no range that could be scored."
    expected, level = count * scores.level, scores.level
    short = held < expected - 2 * math.sqrt(expected * (1 - level))
    outcomes = counted(count, "segment outcome" if scope == "segment" else "total")
    words = f"The {percent(level)} range of {method} held {held:,} of {outcomes}"
    if short:
        return f"{words}, which is fewer than it should."
    return f"{words}." if count >= 20 else f"{words}. So few say little about a range."


def _ranking(scores: Scores, order: list[str]) -> Exhibit:
    errors, level = scores.errors().dropna()[order], percent(scores.level)
    columns = [
        Column("Method", order, "text"),
        Column("Mean absolute error", errors.abs().mean().to_numpy(), "share"),
        Column("Mean error", errors.mean().to_numpy(), "change"),
        Column("Worst error", [max(errors[m], key=abs) for m in order], "change"),
        Column("Next period only", scores.errors("next").abs().mean()[order].to_numpy(), "share"),
    ]
    if scores.segments > 1:
        mape = scores.across_segments("mape")[order].to_numpy()
        columns.append(Column("Error by segment (MAPE)", mape, "share"))
    for scope in ("total", scores.unit):
        counts = [scores.inside(scope, method) for method in order]
        shares = [held / count if count else np.nan for held, count in counts]
        columns.append(Column(f"{scope.capitalize()}s inside the {level} range", shares, "share"))
    remark = "An error is the forecast less what was paid, as a share of what was paid."
    return Exhibit.of("Every method", columns, remark, "ranking")


def _against_actual(scores: Scores) -> Iterator[Markup]:
    if scores.rows.empty:
        return
    titles = {"all": "Error of the total, all later periods", "next": "Next period only"}
    charts = []
    for horizon, title in titles.items():
        if len(errors := scores.errors(horizon)) > 1:
            days = Axis.named([str(day) for day in errors.index], "Valuation")
            series = {method: errors[method].to_numpy() for method in scores.methods}
            charts.append(lines(title, days, series, "change", ("", 0)).figure())
    yield side_by_side(*charts)
    yield from _scatters(scores)
    totals = scores.of("total")
    yield table(_amounts("Totals over all later periods", totals, [], "totals"))
    if scores.segments > 1:
        yield from _by_segment(scores)


def _scatters(scores: Scores) -> Iterator[Markup]:
    rows, calendar = scores.of(scores.unit), calendar_of(scores.config)
    rows = rows[(rows["predicted"] != 0) | (rows["actual"] != 0)]
    positive = rows[(rows["predicted"] > 0) & (rows["actual"] > 0)]
    amounts = positive[["predicted", "actual"]].to_numpy(float)
    in_logs = len(amounts) > 1 and np.quantile(amounts, 0.9) > 100 * np.quantile(amounts, 0.1)
    drawn, make = (positive, Axis.of_logs) if in_logs else (rows, Axis.of)
    if drawn.empty:
        return
    x, y = (make(drawn[["predicted", "actual"]], title=name) for name in ("Predicted", "Actual"))
    panels, small = [], len(scores.methods) > 2
    for position, method in enumerate(scores.methods[:_MOST_PANELS]):
        own = drawn[drawn["method"] == method].nlargest(_MOST_POINTS, "actual")
        plot = against(f"{method}, by {scores.unit}", x, y, THIRD if small else HALF)
        origins = [period_label(d, calendar) if isinstance(d, date) else "" for d in own["origin"]]
        named = zip(own["segment"], origins, own["valuation"], strict=True)
        tips = [f"{segment} {origin} at {day}".strip() for segment, origin, day in named]
        plot.dots(own["predicted"], own["actual"], colour_of(position), tips=tips, radius=3.2)
        panels.append(plot.figure())
    yield side_by_side(*panels, small=small)
    remark = f"A point is one {scores.unit} at one valuation. Above the line, more was paid."
    if in_logs:
        left_out = counted(len(rows) - len(positive), "point")
        remark += f" The scales are logarithmic, which leaves out {left_out} at or below zero."
    if drawn["method"].value_counts().max() > _MOST_POINTS:
        remark += f" Each panel has only its {_MOST_POINTS:,} largest."
    yield note(remark)


def _amounts(title: str, rows: pd.DataFrame, keys: list[Column], id: str) -> Exhibit:
    columns = [
        *keys,
        Column("Valuation", [str(day) for day in rows["valuation"]], "text"),
        Column("Method", rows["method"].tolist(), "text"),
        *(
            Column(name.capitalize(), rows[name].to_numpy(float))
            for name in ("predicted", "actual")
        ),
        Column("Error", rows["error"].to_numpy(), "change"),
        Column("Percentile of the actual", rows["percentile"].to_numpy(float), "share"),
    ]
    return Exhibit.of(title, columns, id=id)


def _by_segment(scores: Scores) -> Iterator[Markup]:
    rows = scores.summary[scores.summary["horizon"] == "all"]
    rows = rows.sort_values(["valuation", "segment"], kind="stable")
    shares = {"mape": "MAPE", "rmspe": "RMSPE"}
    ratios = {"ks_distance": "KS distance", "ks_critical": "KS at 5%"}
    columns = [
        Column("Valuation", [str(day) for day in rows["valuation"]], "text"),
        Column("Group", [label or "All" for label in rows["segment"]], "text"),
        Column("Method", rows["method"].tolist(), "text"),
        Column("Segments", rows["segments"].to_numpy(float), "count"),
        *(Column(heading, rows[name].to_numpy(float), "share") for name, heading in shares.items()),
        *(Column(heading, rows[name].to_numpy(float), "ratio") for name, heading in ratios.items()),
    ]
    remark = (
        "MAPE and RMSPE are the mean absolute and root mean squared errors of cumulative paid. A "
        "KS distance above its 5% value says that the percentiles are not uniform."
    )
    yield table(Exhibit.of("Across segments", columns, remark, "groups"))
    each = scores.of("segment")
    each = each.iloc[np.argsort(-(each["predicted"] - each["actual"]).abs(), kind="stable")]
    names = Column(", ".join(scores.config["segments"]), each["segment"].tolist(), "text")
    yield folded(
        "Each segment, the largest miss first", table(_amounts("", each, [names], "misses"))
    )


def _calibration(scores: Scores) -> Iterator[Markup]:
    titles = {"all": "All later periods", "next": "Next period only"}
    x, y = (Axis.of([1], kind="share", title=name) for name in ("Percentile", "Share at or below"))
    panels = []
    for horizon, title in titles.items():
        if scores.of(scores.unit, horizon)["percentile"].isna().all():
            continue
        plot, steps = against(title, x, y), np.linspace(0, 1, 201)
        for position, method in enumerate(scores.methods):
            places = np.sort(scores.of(scores.unit, horizon, method)["percentile"].dropna())
            if len(places):
                shares = np.searchsorted(places, steps, side="right") / len(places)
                plot.line(steps, shares, colour_of(position), method)
        plot.line([0, 1], [0, 1], GREY, "A calibrated method", dashed=True)
        panels.append(plot.figure())
    if not panels:
        yield paragraph("No method gave a range that could be scored.")
        return
    yield paragraph(
        f"Where each {scores.unit}'s outcome fell in the forecast distribution. A curve above the "
        "diagonal means that forecasts were too high, and one below it too low. One that starts "
        "above it and ends below it means that the ranges were too narrow."
    )
    yield side_by_side(*panels)
    if scores.unit == "origin":
        yield note("Origins share calendar periods, so their outcomes are not independent.")
