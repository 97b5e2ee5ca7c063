"""Dates, times of day, zones and lengths, as other programs and countries write them."""

import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from systems import approx

import flowgraph as fg
from flowgraph.fitting.data import read_observations
from flowgraph.fitting.data.dates import date_of, elapsed_seconds

BERLIN = ZoneInfo("Europe/Berlin")


def read(unit="h", **arguments):
    G = fg.FlowGraph(source="running", target="failed", unit=unit)
    G.add_edge("running", "failed", rate="lambda")
    G.add_edge("failed", "running", rate="mu")
    return read_observations(G, **arguments)


def repair(columns, **arguments):
    """The hours from a log's first row to its second."""
    arguments.setdefault("end", "2030-01-01")
    log = {**columns, "state": ["failed", "running"]}
    return read(stays=pd.DataFrame(log) if arguments.pop("frame", 0) else log, **arguments)


def hours(columns, **arguments):
    return repair(columns, **arguments).observations.stays.low[0]


DAYS = {"Date": ["2024-01-15", "2024-01-16"]}
ONE_DAY = {"Date": ["2024-10-27"] * 2}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (DAYS | {"Local time": ["08:00", "20:30"]}, 36.5),
        (DAYS | {"Uhrzeit": ["8.00 Uhr", "20:30 Uhr"]}, 36.5),
        (DAYS | {"Heure": ["8h", "20h30"]}, 36.5),
        (DAYS | {"Time": ["080000", "203000"]}, 36.5),
        (DAYS | {"Time": pd.to_timedelta(["08:00:00", "20:30:00"])}, 36.5),
        (DAYS | {"Time": ["08:00", "24:00"]}, 40),
        (DAYS | {"Time": ["8:00", "8:30"], "AM/PM": ["AM", "p.m."]}, 36.5),
        (DAYS | {"Time": ["12:15", "12:15"], "AM/PM": ["AM", "PM"]}, 36),
        ({"Date": ["2024-01-15 11:00", "2024-01-15 1:00"], "AM/PM": ["AM", "PM"]}, 2),
        (ONE_DAY | {"Time": ["02:45", "02:15"], "UTC offset": ["+02:00", "+01:00"]}, 0.5),
        (ONE_DAY | {"Time": ["02:45", "02:15"], "UTC offset": [2, 1]}, 0.5),
        (ONE_DAY | {"Time": ["02:45", "02:15"], "UTC offset (min)": [120, 60]}, 0.5),
        (ONE_DAY | {"Time": ["02:45", "02:15"], "Time zone": ["CEST", "CET"]}, 0.5),
        (ONE_DAY | {"Time": ["01:00", "04:00"], "Time zone": ["Europe/Berlin"] * 2}, 4),
        (ONE_DAY | {"Time": ["08:00", "08:00"], "UTC offset": ["5.5", "-3:30"]}, 9),
        (ONE_DAY | {"Time (UTC)": ["00:00", "04:00"], "UTC offset": [2, 1]}, 4),
        ({"Date": ["2024-10-27 00:00Z", "2024-10-27 04:00Z"], "UTC offset": [2, 1]}, 4),
    ],
)
def test_the_columns_beside_a_date_count(columns, expected):
    assert hours(columns) == approx(expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (DAYS | {"Time": ["08:00", ""]}, "row 2 .* the time of day is missing"),
        ({"date": ["2024-01-15"] * 2, "Time": ["08:00", "25:30"]}, "not a time of day"),
        (DAYS | {"Time": ["8:00", "9:00"], "AM/PM": ["AM", ""]}, "AM or PM is missing"),
        (DAYS | {"Time": ["8:00", "19:00"], "AM/PM": ["AM", "AM"]}, "does not go with"),
        (DAYS | {"Time": ["8:00", "9:00"], "UTC offset": [1, 300]}, "300 is not a time zone"),
        (DAYS | {"Time": ["8:00", "9:00"], "UTC offset": [1, 5.3]}, "5.3 is not a time zone"),
        (DAYS | {"Time": ["8:00", "9:00"], "UTC offset": [1, None]}, "has no time zone"),
        ({"Date": ["2024-01-15 23:00"] * 2, "Time": ["8:00", "9:00"]}, "another time of day"),
    ],
)
def test_parts_that_are_missing_or_at_odds_are_refused(columns, message):
    with pytest.raises(fg.ModelError, match=message):
        hours(columns)


def test_stays_have_a_time_of_day_at_each_end():
    row = {"from": "failed", "to": "running", "Start date": "2024-01-15", "Start time": "22:00"}
    row |= {"End date": "2024-01-16", "End time": "04:30"}
    assert read(stays=[row]).observations.stays.low.tolist() == [6.5]


@pytest.mark.parametrize("kind", [list, lambda cells: pd.Series(cells, dtype=object), pd.Series])
def test_the_two_half_past_twos_are_an_hour_apart(kind):
    times = [datetime.datetime(2024, 10, 27, 2, 30, tzinfo=BERLIN, fold=x) for x in (0, 1)]
    stays = repair({"date": kind(times)}, end=times[1]).observations.stays
    assert stays.low.tolist() == [1, 0]


def test_a_repeated_time_with_no_fold_gets_a_warning():
    found = repair(ONE_DAY | {"Time": ["02:30", "04:00"], "Time zone": ["Europe/Berlin"] * 2})
    assert found.observations.stays.low[0] == 2.5
    assert "skipped or repeated 2024-10-27 02:30" in found.doubts[0]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "dateutil/Europe/Berlin"])
@pytest.mark.parametrize("end", ["2024-04-01", "2024-03-31 22:00Z"])
def test_a_zoned_day_beside_a_time_of_day_is_that_day(zone, end):
    days = pd.to_datetime(["2024-03-30", "2024-03-31"]).tz_localize(zone)
    found = repair({"date": days, "time": ["08:00", "08:00"]}, end=end, frame=True)
    assert found.observations.stays.low.tolist() == [23, 16]  # the clocks went forward


@pytest.mark.parametrize(("order", "days"), [("ymd", 1), ("dmy", 366), ("mdy", 366)])
def test_the_order_applies_to_a_named_month_with_a_short_year(order, days):
    found = repair({"date": ["24-Jan-20", "24-Jan-21"]}, dates=order)
    assert found.observations.stays.low[0] == 24 * days
    assert not found.doubts


def test_with_no_order_the_day_is_first_and_that_is_said():
    said = "took '24-Jan-20' for 24 January 2020"
    assert said in repair({"date": ["24-Jan-20", "24-Jan-21"]}).doubts[0]
    likely = repair({"date": ["24-Jan-20", "27-Jan-20"]})
    assert not likely.doubts
    assert any(said in remark for remark in likely.remarks)
    assert hours({"date": ["99-Dec-31", "00-Jan-01"]}) == 24


def test_a_short_year_far_ahead_gets_a_warning():
    found = repair({"date": ["15-JAN-65", "16-JAN-65"]}, end="2066-01-01")
    assert "for 15 January 2065" in found.doubts[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3. Mär 2024", "2024-03-03"),
        ("Mo, 4. März 2024 um 8:30 Uhr", "2024-03-04 08:30"),
        ("03-MRZ-2024", "2024-03-03"),
        ("15 janv. 2024", "2024-01-15"),
        ("1er août 2024 à 8h30", "2024-08-01 08:30"),
        ("mar. 16 juil. 2024", "2024-07-16"),
        ("Mar 16 2024", "2024-03-16"),
        ("15 de enero de 2024 8:00 p. m.", "2024-01-15 20:00"),
        ("2 giugno 2024", "2024-06-02"),
        ("5 out 2024", "2024-10-05"),
        ("7 mei 2024", "2024-05-07"),
        ("9 października 2024", "2024-10-09"),
        ("15-JAN-24 08.00.00 AM", "2024-01-15 08:00"),
        ("15-JAN-24 08.05.09.500000000 PM", "2024-01-15 20:05:09.5"),
        ("2024-01-15-08.00.00", "2024-01-15 08:00"),
        ("2024-01-15-08.01.02.250000", "2024-01-15 08:01:02.25"),
        ("15JAN2024:08:30:00", "2024-01-15 08:30"),
        ("Jan 15 2024  8:00PM", "2024-01-15 20:00"),
    ],
)
def test_dates_of_other_languages_and_databases(text, expected):
    assert next(iter(date_of(text).readings.values())) == pd.Timestamp(expected).timestamp()


@pytest.mark.parametrize(
    "text",
    ["15 jui 2024", "15 ma 2024", "30 févr. 2024", "2024-01-15 25.00.00", "2024-01-15 8:00 x"],
)
def test_what_is_no_date(text):
    assert date_of(text) is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2400:00", 2400),
        ("1d 12h", 36),
        ("1 day, 12 hours and 30 minutes", 36.5),
        ("1h30m", 1.5),
        ("1h30", 1.5),
        ("2d 03:30", 51.5),
        ("P1DT12H", 36),
        ("PT90M", 1.5),
        ("1.12:00:00", 36),
        ("+01 12:00:00.000000", 36),
    ],
)
def test_lengths(text, expected):
    assert read(totals=[text]).observations.totals.low.tolist() == [expected]


@pytest.mark.parametrize("text", ["1y 6m", "P1M", "12h 1d", "1d 12", "2 400:00", "1:75", "1,5h 3s"])
def test_what_is_no_length(text):
    assert elapsed_seconds(text) is None


def test_two_fields_are_hours_and_minutes_unless_the_heading_says_otherwise():
    for heading, minutes in [("time (mm:ss)", 12.5), ("time (min)", 12.5), ("time (h:mm)", 750)]:
        found = read("min", totals={heading: ["12:30"]})
        assert found.observations.totals.low == approx([minutes])
        assert not found.doubts
    assert "for hours and minutes" in read("min", totals=["12:30"]).doubts[0]
