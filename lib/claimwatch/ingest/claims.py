"""A ledger or stacked loss runs, as checked rows."""

from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from claimwatch.config.run import Config
from claimwatch.errors import ConfigError
from claimwatch.ingest.plain import day, load, number, text
from claimwatch.ingest.rows import ClaimRows, Covariate, Layout


def read_claims(spark: SparkSession, config: Config, data: Any = None) -> ClaimRows:
    if (claims := config.claims) is None:
        raise ConfigError("The config has no claims section.")
    raw, names, calendar = load(spark, claims, data), claims.columns, config.calendar
    paid = names.paid if isinstance(names.paid, dict) else {"paid": names.paid}
    case = names.case_reserve or {}
    case = case if isinstance(case, dict) else {"case_reserve": case}
    covariates = []
    for name in dict.fromkeys([*claims.covariates, *claims.categorical, *claims.text]):
        words = raw.where(text(name).isNotNull() & text(name).try_cast("double").isNull())
        if name in claims.text:
            covariates.append(Covariate(name, "text"))
        elif name in claims.categorical or not words.isEmpty():
            covariates.append(Covariate(name, "category"))
        else:
            covariates.append(Covariate(name, "number"))
    out = {
        "claim_id": text(names.claim_id),
        "date": day(names.date, calendar),
        "order": number(names.sequence) if names.sequence else F.monotonically_increasing_id(),
        "accident_date": day(names.accident_date, calendar),
        "report_date": day(names.report_date, calendar)
        if names.report_date
        else F.lit(None).cast("date"),
    }
    out |= {f"paid_{i}": number(name) for i, name in enumerate(paid.values())}
    out |= {f"case_{i}": number(name) for i, name in enumerate(case.values())}
    if names.incurred:
        out["incurred"] = number(names.incurred)
    if names.status:
        out["open"] = F.lower(text(names.status)).isin([v.lower() for v in claims.open_when])
    out |= {f"flag_{i}": text(name).cast("boolean") for i, name in enumerate(claims.flags)}
    for i, covariate in enumerate(covariates):
        out[f"covariate_{i}"] = (number if covariate.kind == "number" else text)(covariate.name)
    out |= {f"segment_{i}": text(name) for i, name in enumerate(config.segments)}
    return ClaimRows(
        frame=raw.select([value.alias(key) for key, value in out.items()]).persist(),
        source=claims.path or claims.table or "the DataFrame",
        segments=tuple(config.segments),
        cumulative=claims.paid_is == "cumulative",
        layout=Layout(
            payment_types=tuple(paid),
            reserve_types=("case_reserve",) if names.incurred else tuple(case),
            has_status=bool(names.status),
            flags=tuple(claims.flags),
            covariates=tuple(covariates),
        ),
    )
