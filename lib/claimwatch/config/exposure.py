"""Premium or exposure by origin, from a second input."""

from typing import Literal, Self

from pydantic import model_validator

from claimwatch.config.calendar import Grain
from claimwatch.config.inputs import Source
from claimwatch.config.section import Section


class ExposureColumns(Section):
    origin: str
    exposure: str | None = None
    premium: str | None = None

    @property
    def amount(self) -> str:
        return str(self.exposure or self.premium)

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if bool(self.exposure) == bool(self.premium):
            raise ValueError("give one of exposure and premium.")
        return self


class ExposureInput(Source):
    columns: ExposureColumns
    # Those of the run's segment columns that this input has. By default, all.
    segments: list[str] | None = None
    # The period that each row covers, where that is longer than the run's.
    grain: Grain | None = None
    # A row set aside would lower an origin's exposure, and so its reserve.
    unreadable: Literal["stop"] = "stop"

    @model_validator(mode="after")
    def _names_a_source(self) -> Self:
        if not (self.path or self.table):
            raise ValueError("give path or table.")
        return self
