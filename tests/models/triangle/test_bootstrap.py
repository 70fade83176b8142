import numpy as np
import pytest
from pytest import approx

from claimwatch.models.triangle.bootstrap import bootstrap
from claimwatch.models.triangle.factors import Selection
from tests.models.triangle.exhibits import of_sample, outlook, sample, triangles


def project(data, paths=2_000, process="gamma", seed=0, **selection):
    return bootstrap(data, outlook(2, seed), Selection(**selection), paths, process)


@pytest.mark.parametrize("process", ["gamma", "odp"])
def test_it_agrees_with_the_chainladder_package(process):
    import chainladder

    peer = chainladder.BootstrapODPSample(n_sims=4_000, random_state=1)
    reserves = chainladder.Chainladder().fit(peer.fit_transform(sample("genins"))).ibnr_
    expected = np.nansum(reserves.values, axis=(1, 2, 3))
    projection = project(of_sample(sample("genins")), 10_000, process)
    total = projection.spread["whole"].total
    assert projection.parameters["dispersion"] == approx(float(np.ravel(peer.scale_)[0]), rel=1e-3)
    assert total.mean == approx(18_680_855.61)
    assert total.std_error == approx(expected.std(), rel=0.06)
    assert total.quantiles([0.05, 0.95]) == approx(np.quantile(expected, [0.05, 0.95]), rel=0.04)


def test_the_process_error_is_the_root_of_dispersion_times_reserve():
    projection = project(of_sample(sample("genins")), 10_000)
    variance = projection.parameters["dispersion"] * projection.reserve.sum()
    assert projection.risk["process"].total == approx(variance**0.5, rel=0.04)


def test_negative_draws_are_finite_stated_and_counted():
    projection = project(triangles([[1, 100, 101], [50, 60], [2]]))
    assert np.isfinite(projection.spread["whole"].total.draws).all()
    count = projection.parameters["negative_draws"]
    assert count > 0
    assert any(f"{count:,} negative draws" in warning for warning in projection.warnings)


@pytest.mark.parametrize("older", [[[100, 150]], [[100, 140], [100, 160], [100, 150]]])
def test_it_centres_on_a_selected_factor(older):
    projection = project(triangles([*older, [100]]), factors={0: 1.6})
    assert projection.reserve.sum() == approx(60)
    assert projection.spread["whole"].total.mean == approx(60)


def test_an_excluded_ratio_adds_no_noise():
    rows = [[100, 149, 160], [100, 900, 960], [100, 151, 160], [100, 150], [100]]
    kept, left_out = project(triangles(rows)), project(triangles(rows), excluded={(1, 0)})
    assert left_out.spread["whole"].total.std_error < kept.spread["whole"].total.std_error / 10


def test_the_seed_moves_the_range_and_not_the_reserve():
    first, again, other = (project(of_sample(sample("raa")), 200, seed=seed) for seed in (1, 1, 2))
    totals = [projection.spread["whole"].total for projection in (first, again, other)]
    assert totals[0].std_error == totals[1].std_error != totals[2].std_error
    assert (first.reserve == other.reserve).all()
