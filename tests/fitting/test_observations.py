"""Stays, visits and totals, from Python's objects. All the data are made up."""

import datetime
import pickle
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from systems import approx

import flowgraph as fg
from flowgraph.fitting.data import read_observations


def graph(*states, unit="h"):
    a, b, c = states or ("up", "worn", "down")
    G = fg.FlowGraph(source=a, **({"unit": unit} if unit else {}))
    for tail, head in ((a, b), (a, c), (b, c)):
        G.add_edge(tail, head, rate=1)
    return G


def table(header, *rows):
    return [dict(zip(header.split(","), row, strict=True)) for row in rows]


def listed(rows, names="tails heads low high"):
    return list(zip(*(getattr(rows, name).tolist() for name in names.split()), strict=True))


def stays(data, G=None, **options):
    return read_observations(G or graph(), stays=data, **options).observations.stays


def totals(data, G=None, **options):
    found = read_observations(G or graph(), totals=data, **options).observations.totals
    return listed(found, "low high")


PLAIN = table("from,to,time", ("up", "worn", 5), ("worn", "down", 2.5), ("up", None, 7))
EXPECTED = [(0, 1, 5, 5), (1, 2, 2.5, 2.5), (0, -1, 7, inf)]


@pytest.mark.parametrize(
    "form",
    [
        list,
        iter,
        pd.DataFrame,
        lambda rows: pd.DataFrame(rows).convert_dtypes(),
        lambda rows: pd.DataFrame(rows).astype("category"),
        lambda rows: pd.DataFrame(rows).astype(str),
        lambda rows: pd.DataFrame(rows).set_index("from"),
        lambda rows: pd.DataFrame(rows).to_dict("list"),
        lambda rows: pd.DataFrame(rows).to_dict("records"),
        lambda rows: pd.DataFrame(rows).to_records(index=False),
        lambda rows: pd.DataFrame([*rows, {}]),
        lambda rows: [{k: x for k, x in row.items() if x} for row in rows],
    ],
)
def test_every_form_of_table_reads_alike(form):
    assert listed(stays(form(PLAIN))) == EXPECTED


def test_places_name_rows_and_can_be_pickled():
    frame = pd.DataFrame(PLAIN, index=["a", "b", "c"])
    assert list(pickle.loads(pickle.dumps(stays(frame))).places)[1] == "stays, row 'b'"
    assert stays(PLAIN).places[2] == "stays, row 3 (index 2)"


@pytest.mark.parametrize(
    ("states", "cell"),
    [
        ((1, 2, 3), "2"),
        ((1, 2, 3), 2.0),
        ((1, 2, 3), "2.0"),
        (("1", "2", "3"), 2),
        ((2, "2", 3), "2"),
        (("a", "Pump failed", "c"), " pump_FAILED"),
        (("a", "None", "c"), "None"),
        (((0, 0), (0, 1), (1, 1)), "(0,1)"),
        (((0, 0), (0, 1), (1, 1)), [0, 1]),
        (("a", ("x", 1), "c"), "(x, 1)"),
    ],
)
def test_states_are_matched_loosely(states, cell):
    data = [{"from": states[0], "to": cell, "time": 1}]
    assert stays(data, graph(*states)).heads.tolist() == [1]


def test_a_spelling_that_fits_two_states_is_refused():
    with pytest.raises(fg.ModelError, match="'UP' could be 'up' or 'Up'"):
        stays([{"from": "UP", "time": 1}], graph("up", "Up", "down"))


def test_bounds_replace_the_time_row_by_row():
    data = table(
        "from,to,time,low,high,count",
        ("up", "worn", 5, None, None, 2),
        ("up", "worn", None, 1, 2, 1),
        ("up", "worn", None, None, 3, 1),
        ("up", "worn", None, 4, None, 1),
        ("up", None, None, 6, 6, 1),
        ("up", "down", 9, None, None, 0),
    )
    assert listed(stays(data), "heads low high counts") == [
        (1, 5, 5, 2),
        (1, 1, 2, 1),
        (1, 0, 3, 1),
        (1, 4, inf, 1),
        (-1, 6, inf, 1),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"to": "donw"}, "'donw' is not a state of the graph. Did you mean 'down'"),
        ({"from": None}, "the state is missing"),
        ({"time": -1}, "the time -1 is negative"),
        ({"time": "soon"}, "'soon' is not a number"),
        ({"time": "5%"}, "'5%' is not a number"),
        ({"time": True}, "True is not a number"),
        ({"time": "2024-01-01"}, "is a date, not a number"),
        ({"time": inf}, "the time is infinite"),
        ({"time": 10**400}, "the time is infinite"),
        ({"time": nan}, "the time is missing"),
        ({"time": "1,500"}, "could be 1500 or 1.500"),
        ({"low": 1, "high": 2}, "both a time and a low"),
        ({"time": None, "low": 3, "high": 2}, "low is 3, above high, 2"),
        ({"time": None, "to": None, "low": 1, "high": 2}, "high says that it had ended"),
        ({"count": 1.5}, "a count is a whole number, 0 or more, not 1.5"),
        ({"count": -1}, "a count is a whole number"),
        ({"count": np.timedelta64(1, "D")}, "a count is a whole number"),
    ],
)
def test_a_bad_stay_names_its_row(change, message):
    with pytest.raises(fg.ModelError, match=r"stays, row 2 \(index 1\).*" + message):
        stays([{"from": "up", "time": 4}, PLAIN[1] | change])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "there are no data"),
        ({"stays": []}, "there are no rows"),
        ({"stays": 5}, "stays must be a path"),
        ({"stays": [("up", "down", 1)]}, "its row 1 is .* not a dict"),
        ({"stays": PLAIN[0]}, "put a single row in a list"),
        ({"stays": {"from": ["up"], "time": [1, 2]}}, "differ in length"),
        ({"stays": PLAIN, "end": 5}, "end= is only for a log"),
        ({"stays": PLAIN, "dates": "uk"}, "dates must be"),
        ({"stays": PLAIN, "sheet": "a"}, "only for data in an .xlsx"),
        ({"stays": PLAIN, "columns": {"tme": "time"}}, "no such heading. Did you mean 'time'"),
        ({"stays": PLAIN, "columns": {"time": "hgih"}}, "none of the names.*'high'"),
        ({"stays": [PLAIN[0] | {"cuont": 2}]}, "'cuont': 'count'"),
        ({"stays": [PLAIN[0] | {"n": 2}]}, "could be a count"),
        ({"stays": [PLAIN[0] | {"count": 0}]}, "every count is 0"),
        ({"totals": PLAIN}, "pass the table as stays="),
        ({"totals": {"hours": [1.5], "days": [2.5]}}, "both 'hours' and 'days'"),
        ({"totals": {"time": [2], "event": [1], "tl": [1]}}, "only from some age on"),
        ({"totals": {"low": [2], "upto": [2.5]}}, "no 'high'"),
        ({"totals": {"low (days)": [2], "high": [90]}}, "'high' has none"),
        ({"totals": {"time (working days)": [2]}}, "is not understood"),
        ({"totals": [1, nan]}, "row 2 .* the time is missing"),
    ],
)
def test_bad_arguments_and_headers(options, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        read_observations(graph(), **options)


@pytest.mark.parametrize(
    "data",
    [
        {"time (days)": [2]},
        {"Days": [2]},
        {"days_to_failure": [2]},
        {"Time [min]": [2880]},
        {"time (days)": ["48 h"]},
        {"time": [2], "unit": ["days"]},
        {"min": [48], "max": [48]},
        ["2 days"],
        ["2 days 00:00:00"],
        ["４８"],
        [datetime.timedelta(days=2)],
        np.array([2], "timedelta64[D]"),
        pd.Series([48]),
    ],
)
def test_times_come_in_the_models_unit(data):
    assert totals(data) == [(48, 48)]


def test_without_a_unit_numbers_stand_but_may_not_be_mixed():
    G = graph(unit=None)
    assert totals({"years": [2]}, G) == [(2, 2)]
    with pytest.raises(fg.ModelError, match="the model has no unit"):
        totals({"years": [2]}, G, stays=[{"from": "up", "time": "3 days"}])
    with pytest.raises(fg.ModelError, match="needs the model's unit"):
        totals([datetime.timedelta(days=2)], G)


def test_one_mapping_serves_all_the_tables():
    read = read_observations(
        graph(),
        totals={"life": [1, 2], "status": [1, 0]},
        visits={"pump": [1, 1], "time": [0, 1], "status": ["up", "worn"], "site": ["N", "N"]},
        columns={"status": "event", "pump": "id"},
    )
    assert read.observations.totals.high.tolist() == [1, inf]
    assert read.observations.visits.heads.tolist() == [1]
    assert read.doubts[0].startswith("visits: ignored the column 'site'.")


SPANS = table(
    "id,from,to,start,stop",
    ("b", "worn", None, 4, 9),
    ("a", "up", None, 0, 9),
    ("b", "up", "worn", 1, 4),
)


def test_start_and_stop_give_the_order_of_each_units_stays():
    found = listed(stays(SPANS), "units begins low origins")
    assert found == [(0, 1, 3, 2), (0, 4, 5, 0), (1, 0, 9, 1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": 3}, r"row 1 .* unit 'b' starts before the one in row 3"),
        ({"stop": 3}, "stops at 3, before it starts at 4"),
        ({"stop": None}, "the stop is missing"),
        ({"time": 8}, "the time is 8, but from start to stop is 5"),
        ({"id": None}, "the unit is missing"),
    ],
)
def test_spans_must_fit_together(change, message):
    with pytest.raises(fg.ModelError, match=message):
        stays([SPANS[0] | change, *SPANS[1:]])


def test_a_time_may_miss_its_span_by_rounding():
    row = {"from": "up", "start": 1.24, "stop": 3.57}
    assert stays([row | {"time": 2.34}]).low.tolist() == [2.34]
    with pytest.raises(fg.ModelError, match="from start to stop"):
        stays([row | {"time": 2.36}])


def test_a_stay_split_in_two_rows_is_doubted():
    data = table("id,from,to,start,stop", (1, "up", None, 0, 4), (1, "up", "down", 4, 6))
    assert "if they are one stay" in read_observations(graph(), stays=data).doubts[0]


STACKED = pd.DataFrame(
    table(
        "id,from,to,Tstart,Tstop,time,status,trans",
        (1, "up", "worn", 0, 5, 5, 1, 1),
        (1, "up", "down", 0, 5, 5, 0, 2),
        (1, "worn", "down", 5, 7.5, 2.5, 1, 3),
        (2, "up", "worn", 0, 7, 7, 0, 1),
        (2, "up", "down", 0, 7, 7, 0, 2),
    )
)


@pytest.mark.parametrize("columns", [None, {"status": "event"}])
@pytest.mark.parametrize("without", ["", "trans", "time", "Tstart Tstop trans", "id trans"])
def test_stacked_rows_become_stays(without, columns):
    data = STACKED.drop(columns=without.split()).sort_values("to")
    assert sorted(listed(stays(data, columns=columns))) == sorted(EXPECTED)


@pytest.mark.parametrize(("unit", "factor"), [("day", 1), ("h", 24), (None, 1)])
def test_start_and_stop_share_the_unit_of_the_time(unit, factor):
    found = stays(STACKED.rename(columns={"time": "days"}), graph(unit=unit))
    assert found.begins == approx(factor * np.array([0, 5, 0]))
    assert found.low == approx(factor * np.array([5, 2.5, 7]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (STACKED.assign(status=[1, 1, 1, 0, 0]), "row 1: a stay ends in one move, but row 0"),
        (STACKED.drop(index=0), "row 1: .* this stay has 1"),
        (STACKED.assign(status=[2, 1, 2, 1, 1]), "2 is not a flag"),
        (STACKED.rename(columns={"status": "made"}), "'made' could say which times are censored"),
        (STACKED.drop(columns="status"), "looks stacked"),
    ],
)
def test_a_faulty_stack_is_never_taken_for_plain_stays(data, message):
    with pytest.raises(fg.ModelError, match=message):
        stays(data)


def test_a_status_beside_plain_stays_must_be_explained():
    data = pd.DataFrame(PLAIN).fillna("down").assign(status=[1, 1, 0])
    with pytest.raises(fg.ModelError, match="columns={'status': 'event'}"):
        stays(data)
    assert listed(stays(data, columns={"status": "event"})) == EXPECTED


def test_semimarkovs_move_to_the_same_state_is_censored():
    data = table("state.h,state.j,time", (1, 2, 5), (2, 3, 2.5), (1, 1, 7))
    assert listed(stays(data, graph(1, 2, 3))) == EXPECTED


VISITS = table(
    "id,time,state", (7, 4, "down"), (8, 0, "up"), ("7", 0, "up"), (7.0, 1, "up"), (7, 1, "up")
)


def test_visits_become_pairs():
    read = read_observations(graph(), visits=VISITS)
    pairs = listed(read.observations.visits, "tails heads gaps units origins")
    assert pairs == [(0, 0, 1, 0, 3), (0, 2, 3, 0, 0)]
    assert read.remarks == [
        "visits: dropped row 5 (index 4), which repeats a visit",
        "visits: 1 unit seen only once adds nothing",
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([*VISITS, {"id": 7, "time": 4, "state": "up"}], "row 6 .* row 1 .* at the same time"),
        ([*VISITS, {"id": 7, "time": 5}], "row 6 .* the state is missing"),
        ([VISITS[0] | {"count": 2}, *VISITS[1:]], "a unit's whole history"),
        (VISITS[:2], "no unit was seen at two times"),
    ],
)
def test_bad_visits(data, message):
    with pytest.raises(fg.ModelError, match=message):
        read_observations(graph(), visits=data)


def test_units_spelt_nearly_alike_are_doubted():
    data = {"id": ["P1", "P1", "p 1"], "time": [0, 1, 2], "state": ["up"] * 3}
    assert "'P1' and 'p 1' for two units" in read_observations(graph(), visits=data).doubts[0]


@pytest.mark.parametrize(
    "flags",
    [
        {"event": [1, 0]},
        {"event": [True, False]},
        {"event": ["Yes", "no"]},
        {"event": ["F", "S"]},
        {"event": ["T", "F"]},
        {"censored": [0.0, 1.0]},
        {"censored": ["failed", "censored"]},
    ],
)
def test_flags_of_totals(flags):
    assert totals({"time": [3, 4], **flags}) == [(3, 3), (4, inf)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"event": [1, 2]}, "row 2 .* 2 is not a flag"),
        ({"event": ["F", "F"]}, "failed or false"),
        ({"event": [1, None]}, "the flag is missing"),
        ({"event": [1, 0], "censored": [1, 1]}, "contradict"),
        ({"status": [1, 2]}, "columns={'status': 'event'}"),
        ({"censor": [1, 0]}, "columns={'censor': 'censored'}"),
        ({"xyz": [1, 0]}, "columns={'xyz': None}"),
        ({"removed": ["x", None]}, "could say which times are censored"),
        ({"parts": [5, 12]}, "columns={'parts': 'count'}"),
    ],
)
def test_a_flag_is_never_guessed(flags, message):
    with pytest.raises(fg.ModelError, match=message):
        totals({"time": [3, 4], **flags})


def test_bare_times_are_arrivals():
    read = read_observations(graph(), totals={"time": [3], "c": [0]}, columns={"c": None})
    assert read.observations.totals.high.tolist() == [3]
    assert "took every time for an arrival" in read.remarks[-1]
