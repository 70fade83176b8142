import pytest

from claimwatch.synthetic.ledger import ledger_table
from claimwatch.synthetic.scenario import Scenario
from tests.neural.portfolios import policy_table

SCENARIO = Scenario(policies=50_000, years=3)


@pytest.fixture(scope="module")
def joined():
    claims = ledger_table(SCENARIO).to_pandas(date_as_object=False).groupby("claim_id").first()
    policies = policy_table(SCENARIO)
    return policies, claims.merge(policies, on="policy_id", suffixes=("_claimed", ""))


def test_each_accident_is_within_its_policys_cover_and_on_its_vehicle(joined):
    policies, claims = joined
    assert policies["policy_id"].nunique() == len(policies) == SCENARIO.policies
    assert claims["accident_date"].between(claims["start_date"], claims["end_date"]).all()
    assert (claims["vehicle_claimed"] == claims["vehicle"]).all()


def test_vans_have_the_frequency_that_they_were_given(joined):
    policies, claims = joined
    frequency = claims["vehicle"].value_counts() / policies.groupby("vehicle")["exposure"].sum()
    assert frequency["van"] / frequency["car"] == pytest.approx(1.3, rel=0.1)
