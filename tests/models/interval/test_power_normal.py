"""Pan's distribution and regions, against cases whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy.stats import norm

from claimwatch import PowerNormalRegion
from claimwatch.models.interval.joint import Conditional
from claimwatch.models.interval.power_normal import PowerNormal


def equation_1(z, upper, lower):
    power = np.where(z >= 0, upper, lower)
    return np.sign(z) * ((np.abs(z) + 1) ** power - 1) / power


@pytest.mark.parametrize(("upper", "lower"), [(1, 1), (2.5, 0.4), (0.6, 1.7)])
def test_four_moments_give_back_the_distribution(upper, lower):
    z = np.linspace(-10, 10, 20_001)
    values = 50 + 3 * equation_1(z, upper, lower)
    fitted = PowerNormal.matching(values[None], norm.pdf(z) / norm.pdf(z).sum())
    np.testing.assert_allclose(
        [*fitted.upper_power, *fitted.lower_power], [upper, lower], atol=0.03
    )
    central = np.abs(z) < 3
    np.testing.assert_allclose(fitted.z(values[central]), z[central], atol=0.05)
    np.testing.assert_allclose(fitted.z(fitted.value(z)), z, atol=1e-9)
    slope = np.gradient(fitted.value(z), z)
    constant = fitted.log_density(fitted.value(z)) - (norm.logpdf(z) - np.log(slope))
    assert np.ptp(constant[central]) < 1e-2


def test_for_normal_data_the_conditional_is_the_regression():
    x, first, second = np.random.default_rng(0).normal(size=(3, 40_000))
    rate = 1 + 0.1 * x + 0.1 * first
    size = 1_000 - 50 * x + 60 * first + 80 * second
    fitted = Conditional.fitted(np.column_stack([x, rate, size]), np.ones(len(x)))
    points, mass = fitted.given(np.array([1.0]))
    np.testing.assert_allclose(points @ mass, [1.1, 950], rtol=0.01)
    np.testing.assert_allclose(np.cov(points, aweights=mass), [[0.01, 6], [6, 10_000]], rtol=0.1)


@pytest.fixture(scope="module")
def cells(shared):
    rows = pd.read_csv(shared / "data" / "swedish_motor.csv.gz")
    x = rows[["Kilometres", "Zone", "Bonus", "Make"]].astype({"Zone": str, "Make": str})
    known = {"claim_count": rows["Claims"], "exposure": rows["Insured"]}
    return x, rows["Payment"] / rows["Insured"], known


def test_the_first_swedish_region_spans_the_rates_of_the_papers_figure(cells):
    x, y, known = cells
    model = PowerNormalRegion(level=0.95, conformal=False).fit(x, y, **known)
    rates = model.predict_region(x[:1], exposure=[1])[0, :, 0]
    np.testing.assert_allclose([rates.min(), rates.max()], [0.09, 0.43], rtol=0.2)


def test_the_outline_holds_the_outcomes_that_the_region_does(cells):
    x, y, known = cells
    model = PowerNormalRegion(level=0.95, calibration_share=0.05, random_state=0).fit(x, y, **known)
    assert model.radii_[""] > 2.448
    rows = np.flatnonzero(y > 0)[::20]
    x, y, count, exposure = (part.iloc[rows] for part in (x, y, *known.values()))
    inside = model.region_contains(x, y, claim_count=count, exposure=exposure)
    outlines = model.predict_region(x, exposure=exposure)
    outcomes = np.column_stack([count / exposure, y * exposure / count])
    drawn = [Path(o).contains_point(p) for o, p in zip(outlines, outcomes, strict=True)]
    assert drawn == inside.tolist()
    # The largest rate in the file is 1.67. A conformal radius on the powers themselves gave 20.
    assert outlines[:, :, 0].max() < 2.5
