import numpy as np
import pytest
from numpy.testing import assert_allclose

from claimwatch.models.claim.conformal import Followed, calibrate
from claimwatch.models.claim.prices import estimated_rate
from claimwatch.models.claim.ranges import Scatter, with_ranges
from claimwatch.models.claim.systemic import PastError, volatility_weights
from claimwatch.models.claim.weights import blend_weights, losses
from claimwatch.models.projection import Projection
from claimwatch.models.triangle.data import Triangles
from claimwatch.models.triangle.horizons import Outlook

nan = np.nan


def missed_by(error, noise=0.0):
    return PastError(np.array([100.0]), np.array([100.0 - error]), noise, 100.0**2)


def ranged(triangles, payments, variance, past):
    projection = Projection(np.array(payments, dtype=float), np.zeros(len(payments)))
    random = [np.random.default_rng(seed) for seed in (1, 2)]
    scatter = Scatter(np.array(variance, dtype=float))
    return with_ranges(projection, triangles, scatter, past, Outlook(random[0]), random[1], 40_000)


def test_process_and_parameter_risk_are_macks_for_one_step():
    # Factor 1.5 and sigma squared 2: each young origin has Mack's error of 17.32, the root of 300.
    paid = np.array([[100, 140], [100, 160], [100, nan], [100, nan]])
    payments = [[0, 0], [0, 0], [0, 50], [0, 50]]
    risk = ranged(Triangles(paid, 3), payments, [0, 0, 200, 200], []).risk
    assert_allclose(risk["process"].by_origin[2:] ** 2, 200, rtol=0.03)
    assert_allclose(risk["parameter"].by_origin[2:] ** 2, 100, rtol=0.03)
    assert_allclose(risk["parameter"].total ** 2, 400, rtol=0.03)


def test_the_sources_add_up_around_the_estimate_and_systemic_risk_follows_past_errors():
    triangles = Triangles(np.array([[100, 200], [100, nan]]), 1)
    found = ranged(triangles, [[0, 0], [0, 100]], [0, 25], [missed_by(10), missed_by(-10)] * 200)
    total = found.spread["whole"].total
    assert total.mean == pytest.approx(100)
    assert found.risk["systemic"].total == pytest.approx(10, rel=0.03)
    assert total.std_error == pytest.approx(np.sqrt(25 + 25 + 100), rel=0.03)


def test_errors_that_noise_explains_are_not_called_systemic():
    def volatility(past):
        return np.dot(*volatility_weights(past))

    assert (
        volatility([missed_by(20, noise=400)] * 3) < 0.05 < 0.12 < volatility([missed_by(20)] * 3)
    )


def settled(reserve, outcome):
    yes = np.ones(len(reserve), dtype=bool)
    return Followed(reserve, yes, outcome, 0 * reserve, ~yes)


@pytest.mark.parametrize(("count", "bounds"), [(19, [1, 19]), (59, [3, 57]), (18, [nan, nan])])
def test_the_conformal_ranks_are_exact(count, bounds):
    reserve = np.ones(count)
    found = calibrate(settled(reserve, np.arange(1.0, count + 1)), 0.9, np.random.default_rng(0))
    scale = found.scale(reserve, reserve > 0)[0]
    assert_allclose([found.lower[1] * scale, found.upper[1] * scale], bounds)


def test_bounds_hold_when_most_claims_have_not_run_off():
    # Each period a claim pays a random share of its reserve, and then closes or is revised.
    random, count = np.random.default_rng(0), 20_000

    def period(reserve):
        stays = (random.random(count) < 0.7) & (reserve > 0)
        revised = reserve * random.gamma(5, 1 / 5, count)
        return revised * np.where(stays, 0.2, 1), revised * 0.8 * stays

    first = random.lognormal(8, 1, count)
    paid, left = period(first)
    found = calibrate(Followed(first, first > 0, paid, left, left > 0), 0.9, random)
    for _ in range(40):
        more, left = period(left)
        paid = paid + more
    group, scale = found.group(first, first > 0), found.scale(first, first > 0)
    covered = (paid >= found.lower[group] * scale) & (paid <= found.upper[group] * scale)
    assert 0.87 < covered.mean() < 0.94


def test_weights_follow_the_evidence_and_are_equal_without_it():
    assert blend_weights(losses([[], []])).tolist() == [0.5, 0.5]
    once, often = (
        blend_weights(losses([[missed_by(1)] * count, [missed_by(-3)] * count]))[0]
        for count in (1, 99)
    )
    # Inverse squared errors give 0.9; one valuation earns half of the step from 0.5.
    assert once == pytest.approx(0.7, abs=0.005)
    assert often == pytest.approx(0.9, abs=0.015)


def test_inflation_is_told_apart_from_growth_in_the_number_of_claims():
    origin, lag = np.indices((6, 6))
    unknown = np.where(origin + lag <= 5, 0, nan)
    claims = 100 * 1.2**origin
    paid = np.cumsum(claims * 0.5**lag * 1.07 ** (origin + lag), axis=1)
    assert estimated_rate(
        [Triangles(paid + unknown, 5, reported=claims + unknown)]
    ) == pytest.approx(0.07)
