from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from claimwatch.config.calendar import MONTHS_IN, Calendar
from claimwatch.config.load import load_config
from claimwatch.errors import ConfigError
from claimwatch.methods.registry import chosen_methods


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.dates(date(1950, 1, 1), date(2100, 1, 1)),
    st.sampled_from(list(MONTHS_IN)),
    st.integers(1, 12),
    st.integers(1, 31),
)
def test_periods_cover_every_day_once(day, grain, month, end_day):
    calendar = Calendar(grain, month, end_day)
    period = calendar.period(day)
    assert calendar.start(period) <= day <= calendar.end(period)
    assert calendar.period(calendar.end(period) + timedelta(days=1)) == period + 1
    assert calendar.is_period_end(calendar.end_of_year(day.year))


@pytest.mark.parametrize(
    ("written", "year_end", "meant"),
    [
        (2008, 12, "2008-12-31"),
        (2008, 4, "2008-04-30"),
        ("2020Q1", 12, "2020-03-31"),
        ("2020-02", 12, "2020-02-29"),
    ],
)
def test_a_bare_period_means_its_last_day(written, year_end, meant):
    assert str(load_config({"valuation": written, "year_end": year_end}).valuation_date) == meant


def test_an_override_reaches_into_a_list_of_methods():
    config = load_config({"methods": ["chain_ladder", "cart"]}, ["methods.cart.paths=50"])
    assert [method.label for method in chosen_methods(config)] == ["chain_ladder", "cart"]
    assert chosen_methods(config)[1].options.paths == 50


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"valuaton": "2020"}, 'Did you mean "valuation"'),
        ({"valuation": "2020-13-01"}, "valuation: .* is not a date"),
        ({"year_end": 13}, "not a month"),
        ({"methods": ["carts"]}, 'Did you mean "cart"'),
        ({"methods": {"cart": {"path": 5}}}, 'methods.cart: .*Did you mean "paths"'),
        ({"methods": {"cart": {"paths": 0}}}, "methods.cart.paths"),
    ],
)
def test_a_wrong_setting_is_named(given, message):
    with pytest.raises(ConfigError, match=message):
        chosen_methods(load_config(given))
