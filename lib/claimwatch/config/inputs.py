"""Where the data is, and what its columns mean."""

from typing import Any, Literal, Self

from pydantic import model_validator

from claimwatch.config.section import Section


class Source(Section):
    """A file, folder, glob or URI, or a table in Spark's catalog. Neither, with a DataFrame."""

    path: str | None = None
    table: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and self.table:
            raise ValueError("give path or table, not both.")
        return self


class PaidSource(Source):
    paid_is: Literal["incremental", "cumulative"]

    @model_validator(mode="before")
    @classmethod
    def _never_guess_paid_is(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("paid_is") is None:
            raise ValueError(
                "paid_is is required: incremental if each row holds one payment, "
                "cumulative if it holds the total paid to date."
            )
        return given


class ClaimColumns(Section):
    claim_id: str
    accident_date: str
    date: str
    paid: str | dict[str, str]
    report_date: str | None = None
    case_reserve: str | dict[str, str] | None = None
    incurred: str | None = None
    status: str | None = None
    sequence: str | None = None

    @model_validator(mode="after")
    def _one_kind_of_balance(self) -> Self:
        if self.case_reserve and self.incurred:
            raise ValueError("give case_reserve or incurred, not both.")
        return self


class ClaimsInput(PaidSource):
    columns: ClaimColumns
    open_when: list[str] = []
    flags: list[str] = []
    covariates: list[str] = []
    categorical: list[str] = []
    text: list[str] = []
    history_from: str | None = None
    snapshots: bool | None = None

    @model_validator(mode="after")
    def _status_needs_open_when(self) -> Self:
        if bool(self.columns.status) != bool(self.open_when):
            raise ValueError(
                "columns.status and open_when (the values that mean open) go together."
            )
        return self


class TriangleColumns(Section):
    origin: str
    date: str
    paid: str
    incurred: str | None = None
    bulk_reserve: str | None = None
    premium: str | None = None
    reported: str | None = None
    closed: str | None = None


class TrianglesInput(PaidSource):
    columns: TriangleColumns


class PolicyColumns(Section):
    amount: str
    policy_id: str | None = None
    claim_count: str | None = None
    exposure: str | None = None


class PoliciesInput(Source):
    columns: PolicyColumns
    predict: str | None = None
    covariates: list[str] = []
    categorical: list[str] = []
    text: list[str] = []
