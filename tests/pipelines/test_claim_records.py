"""What `reserve` stores is enough for `explain` to find the same claim under the same trees."""

import pytest
from numpy.testing import assert_allclose

import claimwatch

CART = "paths: 2000, folds: 2, min_leaf: 10, rule: best"


@pytest.fixture(scope="module")
def run(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    book = claimwatch.generate(1_000, years=3, out=folder / "book")
    overrides = [
        "segments=[region]",
        "claims.covariates=[cause]",
        "mlflow.enabled=false",
        f"methods={{cart: {{backtests: 0, {CART}}}}}",
        f"methods.blend={{backtests: 0, members: {{cart: {{{CART}}}, chain_ladder: {{}}}}}}",
    ]
    return claimwatch.reserve(book.path / "config.yaml", out=folder / "run", overrides=overrides)


def test_a_blend_shares_the_trees_of_the_method_beside_it(run):
    stored = run.manifest["trees"]
    assert [(t["model"], t["member"]) for t in stored["blend"]] == [("models/cart.json", "cart")]
    assert run.manifest["tables"]["claim_features"]["rows"] == run.manifest["claims_known"]


def test_explain_agrees_with_the_run_in_each_segment(run, tmp_path):
    young = run.table("claims").query("method == 'cart' and origin == origin.max()")
    largest = young.sort_values("reserve").groupby("region").tail(1)
    assert len(largest) == 4
    for claim in largest.itertuples():
        done = claimwatch.explain(run, claim.claim_id, out=tmp_path / claim.region)
        latest, paths = done.table("claim_history").iloc[-1], done.table("outlook").iloc[0]
        assert_allclose(latest["paid_damage"] + latest["paid_injury"], claim.paid)
        assert_allclose([latest["case_reserve"], paths["case_reserve"]], claim.case_reserve)
        assert abs(paths["mean"] - claim.reserve) <= 4 * paths["monte_carlo_error"]
        rules = done.table("rules").query("tree == 'frequency'").set_index("target")
        watched = done.table("watch").query("method == 'cart' and horizon == 1").set_index("event")
        assert_allclose(rules["probability"], watched["probability"][rules.index], atol=1e-12)
        # The run's own list of rules has the same words, with the same chances.
        words = rules["rule"].iloc[0].partition(" and ")[2] or "every claim"
        listed = run.table("rules").query(
            "claims == 'live' and first_lag == 0 and tree == 'frequency'"
        )
        listed = listed[(listed["region"] == claim.region) & (listed["rule"] == words)]
        assert_allclose(listed["value"], rules["probability"][listed["target"]], atol=1e-12)
        assert len(listed) == len(rules)
