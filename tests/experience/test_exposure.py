import calendar
import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tariff import DataError
from tariff.errors import DataWarning
from tariff.experience import census, earned_exposure, eighths, twenty_fourths


def earn(*rows, **options):
    table = pd.DataFrame(list(rows), columns=["start", "end", "other"][: len(rows[0])])
    return earned_exposure(table, start="start", end="end", **options)


def birthday(start, year):
    if (start.month, start.day) == (2, 29) and not calendar.isleap(year):
        return dt.date(year, 3, 1)
    return start.replace(year=year)


@pytest.fixture(scope="module")
def book():
    random = np.random.default_rng(0)
    starts = [dt.date(2019, 1, 1) + dt.timedelta(int(d)) for d in random.integers(0, 900, 40)]
    starts += [dt.date(2020, 2, 29), dt.date(2019, 12, 31), dt.date(2020, 1, 1)]
    ends = [start + dt.timedelta(int(random.integers(0, 1200))) for start in starts]
    cancelled = [start + dt.timedelta(200) if random.random() < 0.3 else None for start in starts]
    return pd.DataFrame({"start": starts, "end": ends, "cancelled": cancelled, "paid": 500.0})


@pytest.mark.parametrize("by", ["calendar", "policy"])
@pytest.mark.parametrize("year_length", ["anniversary", "calendar", 365.25])
@pytest.mark.parametrize("last_day", ["included", "excluded"])
def test_exposure_and_premium_equal_a_count_day_by_day(book, by, year_length, last_day):
    since, until, extra = dt.date(2019, 3, 10), dt.date(2022, 8, 31), last_day == "included"
    book = book[book["end"] > book["start"]]
    exposure, premium = Counter(), Counter()
    for row, start, end, cancelled, paid in book.itertuples():
        for days in range((min(end, cancelled or end) - start).days + extra):
            day = start + dt.timedelta(days)
            begun = day.year - (day < birthday(start, day.year))
            length = {
                "anniversary": (birthday(start, begun + 1) - birthday(start, begun)).days,
                "calendar": 365 + calendar.isleap(day.year),
            }.get(year_length, year_length)
            if since <= day <= until:
                key = row, day.year if by == "calendar" else begun
                exposure[key] += 1 / length
                premium[key] += paid / ((end - start).days + extra)
    earned = earned_exposure(
        book,
        start="start",
        end="end",
        cancelled="cancelled",
        premium="paid",
        by=by,
        since=since,
        until=until,
        last_day=last_day,
        year_length=year_length,
    ).set_index("year", append=True)
    assert earned["exposure"].to_dict() == approx(dict(exposure), rel=1e-10)
    assert earned["earned_premium"].to_dict() == approx(dict(premium), rel=1e-10)


def test_every_annual_policy_is_exactly_one_year():
    rows = [
        ("2023-07-01", "2024-06-30"),
        ("2020-02-29", "2021-02-28"),
        ("2021-01-01", "2021-12-31"),
    ]
    assert earn(*rows)["exposure"].tolist() == [1, 1, 1]


def test_a_change_in_mid_term_stays_in_the_policy_year_of_inception():
    rows = [("2023-07-01", "2024-03-31", "2023-07-01"), ("2024-04-01", "2024-06-30", "2023-07-01")]
    earned = earn(*rows, inception="other", by="policy")
    assert earned.groupby("year")["exposure"].sum().to_dict() == approx({2023: 1})


@pytest.mark.parametrize(
    "spell",
    [
        str,
        pd.Timestamp,
        dt.date.fromisoformat,
        lambda day: int(day.replace("-", "")),
        lambda day: pd.Timestamp(f"{day} 23:30", tz="America/New_York"),
    ],
)
def test_dates_of_any_type_give_the_same_exposure(spell):
    assert earn((spell("2021-01-01"), spell("2021-03-14")))["exposure"].item() == approx(0.2)


@pytest.mark.parametrize("end", [None, "", "9999-12-31"])
def test_a_policy_without_an_end_needs_a_date_to_count_up_to(end):
    assert earn(("2021-01-01", end), until="2022-12-31")["exposure"].item() == 2
    with pytest.raises(DataError, match=r"until=.*row 0"):
        earn(("2021-01-01", end))
    with pytest.raises(DataError, match="a premium but no term"):
        earn(("2021-01-01", end, 100), until="2022-12-31", premium="other")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("2021-05-01", "2021-04-30", None), "'end' before 'start'"),
        (("2021-05-01", "2021-06-30", "2021-04-01"), "'other' before 'start'"),
        ((None, "2021-04-30", None), "no 'start'"),
        (("2021-02-30", "2021-04-30", None), "no date.*2021-02-30"),
        (("03/04/2021", "2021-04-30", None), "no date.*03/04/2021"),
        (("2021-01-01", "2021-04-30", "soon"), "no date.*soon"),
    ],
)
def test_a_bad_date_is_named_by_row_or_dropped_aloud(row, message):
    good = ("2021-01-01", "2021-12-31", None)
    with pytest.raises(DataError, match=rf"{message}.*\(row 1\)"):
        earn(good, row, cancelled="other")
    with pytest.warns(DataWarning, match="Left out 1 invalid row"):
        assert earn(good, row, cancelled="other", invalid="drop")["exposure"].tolist() == [1]


def test_day_numbers_of_a_spreadsheet_are_not_taken_for_dates():
    with pytest.raises(DataError, match="holds numbers such as 44197"):
        earn((44197, 44561))


def test_all_periods_that_overlap_are_named_and_no_others():
    rows = [
        ("2021-06-01", "2021-06-30", "a"),
        ("2021-01-01", "2021-12-31", "b"),
        ("2021-01-01", "2021-12-31", "a"),
        ("2022-01-01", "2022-12-31", "a"),
        ("2021-02-01", "2021-02-28", "a"),
    ]
    with pytest.raises(DataError, match=r"3 rows .* overlaps .*\(rows 0, 2 and 4\)"):
        earn(*rows, key="other")


def test_ends_on_the_anniversary_point_to_the_other_convention():
    rows = [("2021-01-01", "2022-01-01", "a"), ("2022-01-01", "2023-01-01", "a")]
    with pytest.warns(DataWarning, match="a year and a day"):
        earn(*rows)
    with pytest.raises(DataError, match='last_day="excluded"'):
        earn(*rows, key="other", last_day="included")
    assert earn(*rows, key="other", last_day="excluded")["exposure"].tolist() == [1, 1]


def test_a_column_of_the_user_is_never_replaced():
    with pytest.raises(DataError, match="'exposure' already"):
        earned_exposure({"a": "2021-01-01", "exposure": 1}, start="a", end="a")


def test_five_quarterly_counts_give_the_census_exposure():
    counts = [456, 812, 254, 498, 260]
    assert census(counts, interval=0.25) == 480.5
    for freq in ("QS", "QE"):
        dated = pd.Series(counts, pd.date_range("2023-01-01", periods=5, freq=freq))
        assert census(dated[::-1]) == approx(480.5, rel=1e-12)
    with pytest.raises(DataError, match="how far apart"):
        census(counts)
    with pytest.raises(DataError, match=r"negative count \(row 1\)"):
        census([1, -1], interval=1)


def test_eighths_and_twenty_fourths_earn_the_odd_fractions():
    assert eighths([8, 80, 800, 8000])["earned"].tolist() == approx([1357, 7531])
    months = pd.Series([24, 48, 240], pd.period_range("2023-11", periods=3, freq="M"))
    assert twenty_fourths(months)["earned"].to_dict() == approx({2023: 5, 2024: 297, 2025: 10})
    assert eighths({"2023Q4": 8, "2024Q1": 16})["unearned"].tolist() == approx([7, 2, 0])


@pytest.mark.parametrize("written", [{"2023Q1": 1, "2023Q2": 1}, {2022: 1, 2023: 1}, {"a": 1}])
def test_totals_of_other_periods_are_refused(written):
    with pytest.raises(DataError, match="month"):
        twenty_fourths(written)


def test_a_start_that_stands_for_unknown_earns_no_century():
    with pytest.raises(DataError, match=r"over 50 years of cover .*\(row 0\)"):
        earn(("1900-01-01", "2021-12-31"), until="2022-12-31")


def test_a_key_is_the_same_as_a_number_and_as_text():
    with pytest.raises(DataError, match="overlaps"):
        earn(("2021-01-01", "2021-12-31", 7), ("2021-06-01", "2021-12-31", "7"), key="other")


def test_a_census_is_taken_in_order_of_time():
    counts = {"2024-07-01": 254, "2024-01-01": 456, "2024-04-01": 812}
    assert census(counts, interval=0.25) == (456 / 2 + 812 + 254 / 2) / 4
    assert census({2021: 10, 2023: 30, 2022: 40}, interval=1) == 60
    with pytest.raises(DataError, match="not all 1 years apart"):
        census(counts, interval=1)


@pytest.mark.parametrize("name", ["01/11/2021", "Jan 21", "2021Q1", 2021, 202103])
def test_a_label_that_may_not_be_a_month_is_not_guessed(name):
    with pytest.raises(DataError, match="Index it by months"):
        twenty_fourths({name: 24})
