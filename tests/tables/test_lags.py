from claimwatch.tables.lags import lag_table, prediction_rows
from tests.small_books import small_book
from tests.tables.test_history import assert_rows


def test_the_calibration_and_prediction_sets_of_de_felice_table_3(spark):
    claims = [(1, 0), (1, 1), (1, 2), (1, 3), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (4, 0)]
    rows = [
        (str(number), f"{2000 + year}-03-01", f"{2000 + year + delay}-06-15", 1)
        for number, (year, delay) in enumerate(claims, start=1)
    ]
    table = lag_table(small_book(spark, "paid_0", rows, valuation="2004")).toPandas()
    sets = table.groupby(["lag", "has_response"])["claim_id"].agg(lambda ids: set(map(int, ids)))
    assert sets.to_dict() == {
        (0, True): {1, 5, 8},
        (0, False): {10},
        (1, True): {1, 2, 5, 6},
        (1, False): {8, 9},
        (2, True): {1, 2, 3},
        (2, False): {5, 6, 7},
        (3, False): {1, 2, 3, 4},
    }


def test_features_history_and_responses_through_a_reopening(spark):
    rows = [
        ("a", "2019-11-20", "2020-01-10", 10, 50),
        ("a", "2019-11-20", "2021-03-10", 60, 0),
        ("a", "2019-11-20", "2023-03-10", 5, 20),
    ]
    book = small_book(spark, "paid_0 case_0", rows, valuation="2023")
    columns = "lag paid quiet open payment_0 back1_case_0 next_open next_payment_0 next_case_0"
    last = (4, 75.0, 0, True, 5.0, 0.0, None, None, None)
    expected = [
        (1, 10.0, 0, True, 10.0, 0.0, False, 60.0, 0.0),
        (2, 70.0, 0, False, 60.0, 50.0, False, 0.0, 0.0),
        (3, 70.0, 1, False, 0.0, 0.0, True, 5.0, 20.0),
        last,
    ]
    assert_rows(lag_table(book, depth=2), columns, expected)
    static = " entry_lag reporting_delay accident_month"
    assert_rows(prediction_rows(book, depth=2), columns + static, [(*last, 1, 51, 11)])


def test_loss_runs_that_begin_late_give_no_rows_for_unseen_periods(spark):
    rows = [("old", "2018-05-01", f"{y}-12-31", p, True) for y, p in [(2021, 100), (2022, 130)]]
    book = small_book(spark, "paid_0 open", rows, cumulative=True)
    expected = [(3, None, 100.0, None, 30.0), (4, None, 130.0, 30.0, None)]
    assert_rows(lag_table(book), "lag entry_lag paid payment_0 next_payment_0", expected)


def test_with_no_status_the_first_loss_run_does_not_make_old_claims_live(spark):
    rows = [("old", "2018-05-01", f"{year}-12-31", 100) for year in (2021, 2022, 2023)]
    book = small_book(spark, "paid_0", rows, cumulative=True)
    assert_rows(lag_table(book), "lag quiet", [(4, 1), (5, 2)])


def test_a_ledger_that_begins_late_does_not_know_paid_to_date(spark):
    rows = [("old", "2018-05-01", "2021-03-05", 7), ("new", "2021-05-01", "2021-06-07", 9)]
    book = small_book(spark, "paid_0", rows, history_from="2021", valuation="2021")
    assert_rows(lag_table(book), "claim_id paid payment_0", [("old", None, 7.0), ("new", 9.0, 9.0)])
