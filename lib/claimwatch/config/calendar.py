"""Periods: how dates map to origins, calendar periods and lags."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

Grain = Literal["year", "half", "quarter", "month"]
MONTHS_IN: dict[Grain, int] = {"year": 12, "half": 6, "quarter": 3, "month": 1}
MONTH_END = 31


@dataclass(frozen=True)
class Calendar:
    """Numbers the periods of one grain, so that a lag is one number less another."""

    grain: Grain = "year"
    year_end: int = 12
    end_day: int = MONTH_END

    @property
    def months(self) -> int:
        return MONTHS_IN[self.grain]

    @property
    def periods_per_year(self) -> int:
        return 12 // self.months

    def period(self, day: date) -> int:
        month = day.year * 12 + day.month + (day.day > self.end_day)
        return (month - self.year_end - 1) // self.months

    def end(self, period: int) -> date:
        year, month = divmod((period + 1) * self.months + self.year_end - 1, 12)
        return _day_or_last(year, month + 1, self.end_day)

    def start(self, period: int) -> date:
        return self.end(period - 1) + timedelta(days=1)

    def is_period_end(self, day: date) -> bool:
        return self.end(self.period(day)) == day

    def end_of_year(self, year: int) -> date:
        """The last day of the financial year that ends in `year`."""
        return _day_or_last(year, self.year_end, self.end_day)

    def last_day(self, written: str | int | date) -> date:
        """A date in a setting. A bare year, quarter or month means its last day."""
        if isinstance(written, date):
            return written.date() if isinstance(written, datetime) else written
        text = str(written).strip()
        try:
            if re.fullmatch(r"\d{4}", text):
                return self.end_of_year(int(text))
            if found := re.fullmatch(r"(\d{4})[- ]?[Qq]([1-4])", text):
                return _day_or_last(int(found[1]), 3 * int(found[2]), MONTH_END)
            if found := re.fullmatch(r"(\d{4})-(\d{1,2})", text):
                return _day_or_last(int(found[1]), int(found[2]), MONTH_END)
            return datetime.fromisoformat(text).date()
        except ValueError:
            raise ValueError(
                f'"{text}" is not a date. Write 2024-12-31, 2024-12, 2024Q4 or 2024.'
            ) from None

    def first_day(self, written: str | int | date) -> date:
        """The start of a span in a setting: a bare year, quarter or month means its first day."""
        last, text = self.last_day(written), str(written).strip()
        if re.fullmatch(r"\d{4}", text):
            return self.end_of_year(last.year - 1) + timedelta(days=1)
        if "q" in text.lower():
            return date(last.year, last.month - 2, 1)
        return last.replace(day=1) if re.fullmatch(r"\d{4}-\d{1,2}", text) else last


def _day_or_last(year: int, month: int, day: int) -> date:
    return date(year, month, min(day, monthrange(year, month)[1]))
