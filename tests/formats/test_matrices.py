"""Matrices as they are published, typed and kept in DataFrames."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from systems import approx

import flowgraph as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["up", "one", "down"]
RATES = {("up", "one"): 0.02, ("one", "up"): 0.5, ("one", "down"): 0.01}
TOP = ",up,one,down\n"
BODY = "up,0,0.02,0\none,0.5,0,0.01\ndown,0,0,0\n"
TURNED = "up,0,0.5,0\none,0.02,0,0\ndown,0,0.01,0\n"
STEPS = "up,0.98,0.02,0\none,0.5,0.49,0.01\ndown,0,0,1\n"


def read(text, **options):
    Path("m.csv").write_text(text, "utf-8")
    return fg.read("m.csv", **options)


def weights(G, name="rate"):
    return {(tail, head): x for tail, head, x in G.edges(data=name)}


def mean(G):
    first, *_, last = G
    return float(fg.first_passage(G, first, last).mean())


@pytest.mark.parametrize(
    "text",
    [
        *(corner + TOP + BODY for corner in ("From\\To", "From", "-", "To → / From ↓")),
        *(corner + TOP + TURNED for corner in ("To\\From", "to / from", "From → To ↓")),
        *(TOP + BODY.replace(",0,", f",{x},").replace(",0\n", f",{x}\n") for x in "-–—−"),
        BODY,
        "Rates per hour\n" + BODY,
        "up,one,down\n" + BODY,
        TOP + BODY.replace("down,0,0,0", "down,,,"),
        ",To,,\nFrom" + TOP + BODY,
        "From,To,,\n" + TOP + BODY,
        "To" + TOP + "From,,,\n" + BODY,
        ",From,,\nTo" + TOP + TURNED,
        ",,To,,\n," + TOP + "From,up,0,0.02,0\n,one,0.5,0,0.01\n,down,0,0,0\n",
        ",,,From,\n," + TOP + ",up,0,0.5,0\nTo,one,0.02,0,0\n,down,0,0.01,0\n",
        TOP + "up,−0.02,0.02,0\none,0.5,–0.51,0.01\ndown,0,0,0\n",
    ],
)
def test_layouts(text):
    assert weights(read(text)) == RATES


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (TOP + BODY.replace("down,0,0,0\n", ""), "no row for 'down'"),
        ("up,one,down\n-0.02,0.02,0\n0.5,-0.51,0.01\n", "no row for 'down'"),
        ("0.98,0.02,0\n0.5,0.49,0.01\n,,\n", "no row for 2"),
        (TOP + "up,98,2,0\none,50,49,1\ndown,0,0,100\n", "per cents"),
        (",up,one,down,Total\n" + STEPS.replace("\n", ",1\n"), "'Total' holds totals"),
        ("up,one,down,Sum\n0.98,0.02,0,1\n0.5,0.49,0.01,1\n0,0,1,1\n", "'Sum' holds totals"),
        ("0.98,0.02,0,1\n0.5,0.49,0.01,1\n0,0,1,1\n", "last column holds totals"),
        (
            ",up,one,down,Total\n" + STEPS.replace("\n", ",1\n") + "Total,1.48,0.51,1.01,3\n",
            "holds totals",
        ),
        (TOP + ",1/h,1/h,1/h\n" + BODY, "taken for units"),
        (",up,one,down,Remarks\n" + BODY.replace("\n", ",checked\n"), "'Remarks' was ignored"),
        (TOP + BODY + "Source: a handbook\n", "under the matrix"),
        (TOP + "up,-0.0200,0.0200,0\none,0.5000,-0.5101,0.0100\ndown,0,0,0\n", "'one'.*rounding"),
    ],
)
def test_what_is_passed_over_or_changed_is_said(text, note):
    with pytest.warns(UserWarning, match=note):
        G = read(text)
    assert (len(G), mean(G)) == (3, approx(2650))


def test_a_state_may_be_named_total():
    assert list(read((TOP + STEPS).replace("down", "total"))) == ["up", "one", "total"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0.3333,0.6666\n0.3333,0,0.6666\n0.6666,0.3333,0", "kind='ctmc'.*kind='dtmc'"),
        ("0,40,60\n30,0,70\n50,50,0", "rates or per cents"),
        ("0,0.3,0.4\n0.9,0,0.6\n0.1,0.7,0", "columns sum to 1.*kind="),
        ("0.9,0.5\n0.1,0.5", "columns sum to 1.*transpose"),
        ("-1,3\n1,-3", "columns sum to 0.*transpose"),
        ("0,1,2,3\n1,0,0.02,0\n2,0.5,0,0.01\n3,0,0,0", "names of 3 states, or entries"),
        ("To" + TOP + TURNED, "row to column or from column to row"),
        (TOP + BODY.replace("one", "won"), "top has 'one'.*side has 'won'"),
        ("up,one,0.02\none,down,0.01", "table of branches"),
        ("0.5,0.4\n0.5,0.5", "sum to 0.9,"),
        ("0.5000,0.4990\n0.5000,0.5000", "sum to 0.999,"),
        ("0.5,0.49\n0.1234,0.8766", "sum to 0.99,"),
        ("-0.5103,0.5\n0.25,-0.25", "sums to -0.0103,"),
    ],
)
def test_two_readings_or_a_wrong_sum(text, message):
    with pytest.raises(fg.ModelError, match=message):
        read(text)


def as_file(rows):
    return read("\n".join(",".join(map(str, row)) for row in rows))


@pytest.mark.parametrize(
    "reader", [as_file, fg.read, lambda x: fg.read(sparse.csr_array(np.array(x, np.float32)))]
)
def test_rounded_rows_are_rescaled_with_one_note(reader):
    rows = [[0.6666, 0.1666, 0.1666], [0.3333, 0.3333, 0.3333], [0.25, 0.25, 0.5]]
    with pytest.warns(UserWarning, match="out of 0, 1 miss 1 by up to 0.02%") as caught:
        G = reader(rows)
    assert len(caught) == 1
    assert weights(G, "prob")[0, 0] == approx(0.6666 / 0.9998, rel=1e-6)
    assert weights(G, "prob")[1, 2] == approx(1 / 3, rel=1e-6)


def test_six_digits_need_no_warning():
    assert weights(fg.read([[0.333333] * 3] * 3), "prob")[0, 1] == approx(1 / 3)


def test_kind_settles_per_cents():
    text = "0,40,60\n30,0,70\n50,50,0"
    assert weights(read(text, kind="ctmc"))[0, 1] == 40
    with pytest.warns(UserWarning, match="per cents"):
        assert weights(read(text, kind="dtmc"), "prob")[0, 1] == 0.4


def test_data_frames():
    pd = pytest.importorskip("pandas")
    values = [[0, 0.02, 0], [0.5, 0, 0.01], [0, 0, 0]]
    frame = pd.DataFrame(values, NAMES, NAMES)
    for same in (
        frame[["down", "up", "one"]],
        frame.replace(0, np.nan),
        frame.reset_index(),
        frame.T.rename_axis(index="to", columns="from"),
        pd.DataFrame(values, columns=NAMES),
        pd.DataFrame(values, index=NAMES),
    ):
        assert weights(fg.read(same)) == RATES
    assert list(fg.read(frame, states="abc")) == ["a", "b", "c"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert weights(fg.read(frame.iloc[[1, 0]])) == RATES
    assert "no row for 'down'" in str(caught[0].message)
    with pytest.raises(fg.ModelError, match="top has 'won'.*side has 'one'"):
        fg.read(frame.rename(columns={"one": "won"}))
