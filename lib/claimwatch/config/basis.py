"""The basis on which a reserve is carried: its discount and its risk adjustment."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from claimwatch.config.section import Section

# Outside these, a rate is a percentage that has lost its sign.
LOWEST_RATE, HIGHEST_RATE = -0.1, 1.0


class DiscountSettings(Section):
    rate: float | None = None
    # A CSV file of yearly spot rates, with the columns years and rate.
    path: str | None = None
    # How long after the oldest observed lag the tail is paid. By default, half a period.
    tail_years: float | None = Field(None, ge=0, le=100)

    @field_validator("rate")
    @classmethod
    def _a_fraction(cls, given: float | None) -> float | None:
        if given is not None and not LOWEST_RATE < given < HIGHEST_RATE:
            raise ValueError(f"{given:g} is not a yearly rate. Write 0.05 for 5%.")
        return given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.rate is None) == (self.path is None):
            raise ValueError("give either rate, or path (a file with the columns years and rate).")
        return self


class RiskAdjustmentSettings(Section):
    confidence: float

    @field_validator("confidence")
    @classmethod
    def _above_the_median(cls, given: float) -> float:
        if not 0.5 < given < 1:
            raise ValueError(f"{given:g} is not between 0.5 and 1. Write 0.75 for 75%.")
        return given
