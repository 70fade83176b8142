from functools import cache

import pandas as pd
import pytest

from claimwatch.synthetic.ledger import ledger_table
from claimwatch.synthetic.scenario import Scenario

VALUATION = pd.Timestamp(2024, 12, 31)


@cache
def ledger(**options):
    rows = ledger_table(Scenario(claims=40_000, **options)).to_pandas(date_as_object=False)
    return rows.assign(
        paid=rows["paid_damage"] + rows["paid_injury"],
        case=rows["case_damage"] + rows["case_injury"],
        year=rows["accident_date"].dt.year,
    )


@cache
def claims(**options):
    rows = ledger(**options)
    each = rows.groupby("claim_id")
    settled = rows[rows["status"] == "closed"].groupby("claim_id")["date"].min()
    return each.last().assign(
        **{name: each[name].sum() for name in ("paid", "paid_damage", "paid_injury")},
        first_row=each["date"].min(),
        days_open=(settled - each["report_date"].first()).dt.days,
    )


def before(column):
    return ledger().groupby("claim_id")[column].shift()


def test_the_seed_fixes_the_book():
    one, same, other = (ledger_table(Scenario(claims=300, seed=seed)) for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


@pytest.mark.parametrize("count", [1, 2, 20_001])
def test_a_book_has_exactly_the_claims_asked_for(count):
    assert len(ledger_table(Scenario(claims=count))["claim_id"].unique()) == count


def test_nine_accident_years_with_a_future_that_runs_off():
    assert sorted(claims()["year"].unique()) == list(range(2016, 2025))
    assert ledger()["date"].max().year > 2028
    assert (claims()["status"] == "closed").all()


def test_the_ledger_is_consistent():
    rows = ledger()
    assert not rows.duplicated(["claim_id", "date"]).any()
    assert (rows["accident_date"] <= rows["report_date"]).all()
    assert (claims()["first_row"] == claims()["report_date"]).all()
    assert ((rows["case"] > 0) == (rows["status"] == "open")).all()
    assert (rows[["case_damage", "case_injury"]] >= 0).all(axis=None)


def test_injuries_are_rarer_dearer_and_slower_than_damage():
    injury, damage = (claims().query(f"paid_{kind} > 0") for kind in ("injury", "damage"))
    assert 0.05 < len(injury) / len(damage) < 0.3
    assert injury["paid_injury"].mean() > 3 * damage["paid_damage"].mean()
    assert injury["days_open"].median() > 3 * damage["days_open"].median()


def test_case_reserves_are_revised_both_ways_without_a_payment():
    revision = (ledger()["case"] - before("case"))[(ledger()["paid"] == 0) & (before("case") > 0)]
    assert min((revision > 0).mean(), (revision < 0).mean()) > 0.2


def test_lawyers_appear_after_the_report_stay_and_cost_more():
    assert (ledger()["lawyer"] & before("lawyer").eq(False)).sum() > 1_000
    assert not (~ledger()["lawyer"] & before("lawyer").eq(True)).any()
    cost = claims().query("paid_injury > 0").groupby("lawyer")["paid_injury"].mean()
    assert cost[True] > 1.5 * cost[False]


def test_every_covariate_matters():
    book = claims().assign(young=claims()["driver_age"] < 25, injured=claims()["paid_injury"] > 0)
    for covariate, outcome in [
        ("cause", "paid"),
        ("vehicle", "paid"),
        ("region", "lawyer"),
        ("young", "injured"),
    ]:
        means = book.groupby(covariate)[outcome].mean()
        assert means.max() > 1.2 * means.min(), covariate


def test_most_claims_are_reported_promptly_and_some_after_the_valuation():
    delay = (claims()["report_date"] - claims()["accident_date"]).dt.days
    assert delay.median() < 14
    assert (delay > 365).sum() > 100
    assert (claims()["report_date"] > VALUATION).sum() > 100


def test_costs_have_a_heavy_tail():
    cost = claims()["paid"].sort_values()
    # The dearest 1% of exponential amounts make up 5.6% of their sum.
    assert cost.iloc[-400:].sum() > 0.2 * cost.sum()


def test_claims_reopen_and_recover():
    reopened = (ledger()["status"] == "open") & (before("status") == "closed")
    assert 0.01 < reopened.sum() / 40_000 < 0.1
    assert 0.01 < (ledger()["paid"] < 0).sum() / 40_000 < 0.15


def last_year_over_first(measure, **options):
    by_year = claims(**options).groupby("year").apply(measure, include_groups=False)
    return by_year[2024] / by_year[2016]


@pytest.mark.parametrize(
    ("measure", "options", "expected"),
    [
        (lambda c: c["paid_damage"].median(), {"inflation": 0.1}, 1.1**8),
        # A share of 8% whose odds grow 20% a year, at the middle of the last and first years.
        (lambda c: (c["vehicle"] == "motorcycle").mean(), {"mix_shift": 0.2}, 0.2906 / 0.0870),
        (lambda c: c["days_open"].median(), {"speed_change": 1.0}, 0.5),
    ],
    ids=["inflation", "mix_shift", "speed_change"],
)
def test_the_book_is_stable_until_an_option_adds_a_trend(measure, options, expected):
    assert last_year_over_first(measure) == pytest.approx(1, rel=0.15)
    assert last_year_over_first(measure, **options) == pytest.approx(expected, rel=0.15)
