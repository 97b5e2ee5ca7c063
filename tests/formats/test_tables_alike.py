"""Every kind of table takes the same habits, from a file, from pandas or from polars."""

import datetime
import warnings
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pytest

import flowgraph as fg
from flowgraph.fitting.data import read_observations

# Each kind's rows, and what follows the label in a row that sums them up.
TABLES = {
    "matrix": ("state,up,down|up,0,2|down,3,0", "3,2"),
    "branches": ("src,dst,rate|up,down,2|down,up,3", "-,5"),
    "stays": ("src,dst,time|up,down,2|down,up,3", "-,5"),
    "totals": ("id,time,event|p,2,1|q,3,0", "5,1"),
}


def machine():
    G = fg.FlowGraph(source="up", target="down", unit="h")
    G.add_edge("up", "down", rate="a")
    G.add_edge("down", "up", rate="b")
    return G


def numbers_in(kind, given):
    if kind in ("stays", "totals"):
        return getattr(
            read_observations(machine(), **{kind: given}).observations, kind
        ).low.tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        G = fg.read(given, kind="rate" if kind == "matrix" else None)
    assert list(G.edges()) == [("up", "down"), ("down", "up")]
    return [float(rate) for _, _, rate in G.edges(data="rate")]


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("label", ["", "Subtotal", "Average", "Row total"])
def test_totals_are_passed_over_in_every_form(kind, label, tmp_path):
    text, sums = TABLES[kind]
    text = (text + (f"|{label},{sums}" if label else "")).replace("|", "\n")
    (commas := tmp_path / "table.csv").write_text(text)
    (spaces := tmp_path / "table.txt").write_text(text.replace(",", " "))
    frame = pd.read_csv(commas, index_col=0 if kind == "matrix" else None)
    for given in (commas, spaces, frame, pl.read_csv(commas), pl.scan_csv(commas)):
        assert numbers_in(kind, given) == [2, 3]


def test_a_polars_matrix_is_named_by_its_columns_or_by_states():
    assert numbers_in("matrix", pl.DataFrame({"up": [None, 3], "down": [2, None]})) == [2, 3]
    bare = pl.DataFrame([[0, 2], [3, 0]], orient="row")
    assert list(fg.read(bare, kind="rate").edges()) == [(0, 1), (1, 0)]
    assert list(fg.read(bare, kind="rate", states=["x", "y"])) == ["x", "y"]


def test_the_types_of_polars():
    berlin = ZoneInfo("Europe/Berlin")
    # The clocks went forward in that night.
    start, stop = (datetime.datetime(2024, 3, day, 12, tzinfo=berlin) for day in (30, 31))
    frame = pl.DataFrame(
        {
            "from": pl.Series(["up", "down"], dtype=pl.Categorical),
            "to": ["down", None],
            "start": [start, None],
            "stop": [stop, None],
            "time": [None, datetime.timedelta(minutes=90)],
            "event": [True, None],
            "count": pl.Series([2, 1], dtype=pl.UInt8),
        }
    )
    stays = read_observations(machine(), stays=frame).observations.stays
    assert stays.low.tolist() == [23, 1.5]
    assert (stays.heads.tolist(), stays.counts.tolist()) == ([1, -1], [2, 1])
    assert numbers_in("totals", pl.Series([4, 6])) == [4, 6]
    assert numbers_in("totals", {"time": pl.Series(["4 h", "1 day"])}) == [4, 24]
    log = {
        "date": [datetime.date(2024, 1, 1)] * 2,
        "Local time": [datetime.time(8), datetime.time(9, 30)],
        "state": ["up", "down"],
    }
    found = read_observations(machine(), stays=pl.DataFrame(log), end="2024-01-02")
    assert found.observations.stays.low.tolist() == [1.5, 14.5]


def test_an_error_names_the_row_of_a_polars_frame():
    with pytest.raises(fg.ModelError, match="row 1, column 'time': the time -1 is negative"):
        numbers_in("totals", pl.DataFrame({"time": [2, -1]}))


def test_a_workbook_may_have_duration_cells(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in (["time"], [datetime.timedelta(hours=36)], [datetime.timedelta(minutes=30)]):
        book.active.append(row)
    book.save(tmp_path / "lives.xlsx")
    assert numbers_in("totals", tmp_path / "lives.xlsx") == [36, 0.5]
