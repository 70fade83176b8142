"""How `intervals` divides the policies."""

from typing import Self

from pydantic import Field, model_validator

from claimwatch.config.section import Section


class IntervalSettings(Section):
    # Shares of the policies. The rest are for training.
    held_out: float = Field(0.15, gt=0, lt=1)
    calibration: float = Field(0.15, gt=0, lt=1)
    # In each segment. Above it, the models are fitted to a weighted sample.
    training_rows: int = Field(200_000, ge=100)

    @model_validator(mode="after")
    def _some_left_for_training(self) -> Self:
        if self.held_out + self.calibration >= 1:
            raise ValueError("held_out and calibration leave no policies for training.")
        return self
