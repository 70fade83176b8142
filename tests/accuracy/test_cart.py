"""`cart` against the known future of a large generated book."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from claimwatch.synthetic.ledger import ledger_table
from claimwatch.synthetic.scenario import Scenario
from tests.methods.cart.generated import reserve

PAID = ["paid_damage", "paid_injury"]


@pytest.fixture(scope="module")
def large(spark):
    scenario = Scenario(claims=100_000)
    table = ledger_table(scenario)
    ledger = table.to_pandas(date_as_object=False)
    ledger["ahead"] = ledger["date"].dt.year - scenario.last_year
    return ledger, reserve(spark, scenario, spark.createDataFrame(table), paths=50, max_rows=20_000)


def test_the_reserve_is_within_five_percent_of_the_truth(large):
    ledger, forecast = large
    truth = ledger.loc[ledger["ahead"] > 0, PAID].to_numpy().sum()
    assert forecast.projections[0].reserve.sum() == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("horizon", [1, 2])
def test_event_chances_are_within_three_points_in_each_decile(large, horizon):
    ledger, forecast = large
    state = ledger[ledger["ahead"] <= horizon].groupby("claim_id")[["status", "lawyer"]].last()
    moved = ledger[PAID].mul(ledger["ahead"] == horizon, axis=0).groupby(ledger["claim_id"]).sum()
    moved = moved.round(2) != 0
    outcomes = {
        "closed": state["status"] == "closed",
        "lawyer": state["lawyer"],
        "paid": moved.any(axis=1),
        "damage": moved["paid_damage"],
        "injury": moved["paid_injury"],
    }
    watch = forecast.claims.watch.query("horizon == @horizon")
    assert set(watch["event"]) == set(outcomes)
    for event, own in watch.groupby("event"):
        gap = own["probability"] - outcomes[event].loc[own["claim_id"]].to_numpy(float)
        deciles = pd.qcut(own["probability"].rank(method="first"), 10, labels=False)
        assert gap.groupby(deciles).mean().abs().max() < 0.03, event
    counts = forecast.tables["expected_counts"].query("horizon == @horizon")
    by_event = watch.groupby("event")["probability"].sum()
    assert_allclose(counts.groupby("event")["expected"].sum(), by_event)


def test_claims_add_up_to_their_origins_and_to_next_years_payments(large):
    projection, claims = large[1].projections[0], large[1].claims
    known = projection.payments - projection.ibnyr_payments
    by_origin = claims.reserves.groupby("origin")[["reserve", "tail"]].sum()
    assert_allclose(by_origin["tail"], projection.tail - projection.ibnyr_tail)
    assert_allclose(by_origin["reserve"] - by_origin["tail"], known.sum(axis=1), atol=1e-4)
    assert_allclose(claims.payments["amount"].sum(), np.fliplr(known).diagonal(-1).sum())
    assert_allclose(projection.spread["whole"].total.mean, projection.reserve.sum())


def test_fitted_totals_balance_to_the_payments_in_the_ledger(large):
    ledger, forecast = large
    entry = ledger.groupby("claim_id")["ahead"].transform("min")
    followed = ledger[(ledger["ahead"] <= 0) & (ledger["ahead"] > entry)]
    from_lag = followed["date"].dt.year - followed["accident_date"].dt.year - 1
    observed = followed.groupby(from_lag)["paid_injury"].sum()
    table = forecast.tables["balance"].query("amount == 'injury payment'")
    assert_allclose(table.groupby("lag")["fitted"].sum()[:4], observed[:4], rtol=0.02)
