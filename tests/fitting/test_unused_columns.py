"""No column is dropped in silence: each is used, refused or warned of. All the data are made up."""

import ast
import json
import re
import shlex
import warnings
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from systems import approx

import flowgraph as fg
from flowgraph.cli import main
from flowgraph.fitting.data import read_observations


def machine(failure="lam"):
    G = fg.FlowGraph(source="running", target="failed", unit="h")
    G.add_edge("running", "failed", rate=failure)
    G.add_edge("failed", "running", rate="mu")
    return G


def rows_of(text):
    """Lines with | between them, as dicts."""
    header, *lines = (line.split(",") for line in text.split("|"))
    return [dict(zip(header, line, strict=True)) for line in lines]


@pytest.fixture(params=["file", "frame", "dicts"])
def source(request, tmp_path):
    """Makes a table in each form that a user may have it in."""

    def made(text):
        (path := tmp_path / "data.csv").write_text(text.replace("|", "\n"), "utf-8")
        forms = {"file": lambda: path, "frame": lambda: pd.read_csv(path)}
        return forms.get(request.param, lambda: rows_of(text))()

    return made


def read(kind, data, **options):
    return read_observations(machine(), **{kind: data}, **options)


def spans(found):
    rows = found.observations.stays or found.observations.totals
    return list(zip(rows.low.tolist(), rows.high.tolist(), strict=True))


def cures(message):
    return [ast.literal_eval(x) for x in re.findall(r"columns=(\{.*?\})", str(message))]


def with_columns(text, **columns):
    lines = text.split("|")
    added = [columns, *zip(*columns.values(), strict=True)]
    return "|".join(",".join([x, *map(str, y)]) for x, y in zip(lines, added, strict=True))


KINDS = {
    "stays": ("stays", "from,to,time|running,failed,50|failed,running,3|running,,70", {}),
    "log": ("stays", "id,time,state|1,0,running|1,50,failed|1,53,running", {"end": 99}),
    "visits": ("visits", "id,time,state|1,0,running|1,50,failed|1,53,running", {}),
    "totals": ("totals", "time,event|50,1|3,1|70,0", {}),
    "outages": (
        "outages",
        "id,start,stop|1,50,53|1,70,72|1,80,85",
        {"begin": 0, "end": 99, "units": 1},
    ),
}


@pytest.mark.parametrize("layout", KINDS)
def test_one_warning_names_all_but_free_text(layout, source):
    kind, text, options = KINDS[layout]
    text = with_columns(
        text,
        Load=[120.5] * 3,
        code=["A7", "B2", "C9"],
        Comment=["leak", "", "seal"],
        Story=["The seal gave way", "Nothing was found here", "It was left on"],
        Notes=[300.5, 200.5, 400.5],
        blank=[""] * 3,
    )
    found = read(kind, source(text), **options)
    [warning] = found.doubts
    assert "ignored the columns 'Load', 'code' and 'Notes'." in warning
    assert any("ignored the columns 'Comment', 'Story' and 'blank'" in x for x in found.remarks)
    assert cures(warning)[-1] == {"Load": None, "code": None, "Notes": None}
    assert read(kind, source(text), columns=cures(warning)[-1], **options).doubts == []


def test_codes_under_a_heading_for_remarks_are_no_free_text():
    data = {"time": range(1, 13), "event": [1] * 12, "Description": ["wear", "surge"] * 6}
    assert "ignored the column 'Description'." in read("totals", data).doubts[0]


@pytest.mark.parametrize("heading", ["Load (kN)", "Größe", "What was the load, " * 5 + "then?"])
def test_both_cures_work(heading):
    data = {"time": [900, 1100, 90, 110], "event": [1] * 4, heading: [0.5, 0.5, 5, 5]}
    G = fg.FlowGraph(source="up", target="down")
    G.add_edge("up", "down", rate="q")
    with pytest.warns(fg.FitWarning, match="ignored the column") as caught:
        result = fg.fit(G, totals=data)
    message = str(caught[0].message)
    assert message in result.notes
    *use, dismissal = cures(message)
    symbol = re.search(r"write (\w+) in the model", message)[1]
    H = fg.FlowGraph(source="up", target="down")
    H.add_edge("up", "down", rate=f"q*{symbol}")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fg.fit(G, totals=data, columns=dismissal).parameters == approx({"q": 1 / 550})
        used = fg.fit(H, totals=data, columns=use[0] if use else None)
    assert used.parameters == approx({"q": 4 / 2000}, rel=1e-6)


def test_the_command_spells_its_own_cures(tmp_path, capsys):
    fg.write(machine(), tmp_path / "model.toml")
    text = "from,to,time,Pump no,Ship's name|running,failed,50,P1,Ada|failed,running,3,P2,Bo"
    (tmp_path / "stays.csv").write_text(text.replace("|", "\n"))
    command = [
        "fit",
        str(tmp_path / "model.toml"),
        "--stays",
        str(tmp_path / "stays.csv"),
        "--json",
    ]

    def warning(*more):
        assert not main([*command, *more])
        notes = json.loads(capsys.readouterr().out)["notes"]
        return next((x for x in notes if "To dismiss" in x), None)

    message = warning()
    assert warning(*shlex.split(message.rpartition("pass ")[2])) is None
    use = shlex.split(re.search(r"equipment, pass (.*?);", message)[1])
    assert use == ["--column", "Pump no=id"]
    assert "Pump no" not in warning(*use)


REPAIRS = "from,to,Duration|failed,running,12|failed,running,120"


@pytest.mark.parametrize("heading", ["Unit", "UoM", "Duration unit", "Einheit"])
def test_units_by_row(heading, source):
    found = read("stays", source(with_columns(REPAIRS, **{heading: ["H", "MIN"]})))
    assert spans(found) == [(12, 12), (2, 2)] and not found.doubts


@pytest.mark.parametrize(
    ("cells", "hours", "are_names"),
    [
        (["STD", "TAG"], [12, 2880], False),
        (["H", "D"], [12, 2880], False),
        (["HUR", "WCH"], [12, 20160], False),
        (["A", "D"], [12, 120], True),
        (["P1", "P2"], [12, 120], True),
    ],
)
def test_a_unit_is_of_time_or_is_equipment(cells, hours, are_names):
    stays = read("stays", rows_of(with_columns(REPAIRS, Unit=cells))).observations.stays
    assert stays.low.tolist() == hours
    assert (stays.units is not None) == are_names


def test_the_unit_of_another_column_is_not_that_of_the_times():
    text = "time,Duration,state,Duration unit|0,5,running,MIN|50,3,failed,MIN"
    with pytest.raises(fg.ModelError, match="'Duration unit' could give each row's unit"):
        read("stays", rows_of(text), end=99)


DAYS = "Date,state|2024-01-15,failed|2024-01-15,running"
LIVES = "time,event|12,1|25,1|31,1|40,1|44,0"
AGES = [0, 20, 25, 30, 40]


@pytest.mark.parametrize(
    ("kind", "text", "heading", "cells", "name"),
    [
        ("stays", REPAIRS, "xyz", ["h", "min"], "time unit"),
        ("stays", REPAIRS, "Age unit", ["yr", "yr"], "time unit"),
        ("stays", REPAIRS, "Unit", ["km", "mi"], None),
        ("stays", REPAIRS, "UoM", ["shifts", "starts"], None),
        ("stays", REPAIRS, "At", ["08:00", "09:30"], None),
        ("stays", REPAIRS, "Ausgefallen", [1, 0], "event"),
        ("stays", REPAIRS, "Open", ["x", ""], None),
        ("stays", REPAIRS, "Why", ["wear", "Suspended"], "mode"),
        ("stays", DAYS, "Klokke", ["08:00", "20:00"], "time of day"),
        ("stays", DAYS, "Reparaturzeit", ["08:00", "20:00"], "time of day"),
        ("stays", DAYS, "Uhrzeit", [8.5, 20.5], None),
        ("stays", with_columns(DAYS, Time=["8:00", "8:00"]), "Half", ["AM", "PM"], "am pm"),
        ("totals", "time|5|6|9", "Ausfall", ["ja", "nein", "ja"], None),
        ("totals", "time|5|6|9", "Comment", ["wear", "surge", "Susp."], "mode"),
        ("totals", "low,high|5,5|6,6|7,9", "Type", ["Left", "Right", "Interval"], "event"),
        ("totals", LIVES, "Number in State", [1, 2, 2, 3, 2], "count"),
        ("totals", LIVES, "Pieces", [1, 1, 1, 1, 60], "count"),
        ("totals", LIVES, "Age at start", [1, 2, 1, 2, 2], "entry"),
        ("totals", LIVES, "t0", AGES, "entry"),
        ("totals", LIVES, "truntime", AGES, "entry"),
        ("totals", LIVES, "Eintritt", AGES, "entry"),
    ],
)
def test_a_column_that_could_change_the_fit_is_refused(kind, text, heading, cells, name):
    data = rows_of(with_columns(text, **{heading: cells}))
    options = {"end": "2024-01-16"} if "Date" in text else {}
    with pytest.raises(fg.ModelError, match=f"the column '{heading}'") as caught:
        read(kind, data, **options)
    *uses, dismissal = cures(caught.value)
    assert dismissal == {heading: None}
    assert uses[:1] == ([{heading: name}] if name else [])
    plain = read(kind, data, columns=dismissal, **options)
    assert spans(plain) == spans(read(kind, rows_of(text), **options))
    if name:
        assert repr(read(kind, data, columns=uses[0], **options).observations) != repr(
            plain.observations
        )


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("sex", [0, 1, 1, 0, 1]),
        ("celsius", [10, 10, 8, 8, 5]),
        ("stage", [1, 1, 1, 2, 4]),
        ("No", [1, 2, 3, 4, 5]),
        ("side", ["Left", "Right", "Left", "Left", "Right"]),
        ("grade", list("ADDAS")),
        ("result", ["Failed"] * 4 + ["Suspended"]),
    ],
)
def test_a_look_alike_gets_only_the_warning(heading, cells):
    found = read("totals", rows_of(with_columns(LIVES, **{heading: cells})))
    assert spans(found) == spans(read("totals", rows_of(LIVES)))
    assert f"ignored the column '{heading}'." in found.doubts[0]


@pytest.mark.parametrize(
    "header",
    [
        "Start date,Start time,End date,End time",
        "Start date,Startzeit,End date,Endzeit",
        "Start,Start Malfn (T),End,MalfunctEnd (T)",
    ],
)
def test_times_of_day_find_their_dates(header, source):
    text = f"from,to,{header}|failed,running,2024-01-15,08:00,2024-01-16,09:30"
    assert spans(read("stays", source(text))) == [(25.5, 25.5)]


def test_day_numbers_beside_a_time_of_day_are_named_as_the_fault():
    with pytest.raises(fg.ModelError, match="is a number where a date is expected"):
        read("stays", rows_of("Date,Local time,state|45306,08:00,failed"), end="2024-03-01")


def test_a_length_is_not_taken_for_a_time_of_day():
    text = "from,to,Start,End,Time to repair|failed,running,2024-01-15,2024-01-16,23:00:00"
    with pytest.raises(fg.ModelError, match="'time'} if they are lengths"):
        read("stays", rows_of(text))


@pytest.mark.parametrize(("symbol", "cells"), [("c", [0, 1, 0]), ("n", [3, 1, 2])])
def test_a_symbol_may_be_named_as_a_flag_or_a_count_by_chance(symbol, cells):
    data = {"time": [5, 6, 9], symbol: cells}
    with pytest.raises(fg.ModelError, match=f"If it gives the symbol {symbol}") as caught:
        read("totals", data, symbols=[symbol])
    found = read("totals", data, symbols=[symbol], columns=cures(caught.value)[-1])
    assert found.observations.totals.covariates[symbol].tolist() == cells


@pytest.mark.parametrize("heading", ["event", "censored", "Censoring"])
def test_kinds_of_censoring(heading, source):
    text = (
        f"low,high,{heading}|,5,Left|3,3,Left-censored|6,,Right|4,4,right|9,12,Interval|7,7,Exact"
    )
    assert spans(read("totals", source(text))) == [
        (0, 5),
        (0, 3),
        (6, inf),
        (4, inf),
        (9, 12),
        (7, 7),
    ]
    assert spans(read("totals", source(f"time,{heading}|5,Left|6,Right"))) == [(0, 5), (6, inf)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,event|5,Interval", "give its ends as 'low' and 'high'"),
        ("low,high,event|2,5,Left", "give its bound as 'high'"),
        ("low,high,event|2,5,Right", "high says that it had ended"),
        ("time,event,mode|5,1,Suspended", "the rest of the row says that it had ended"),
        ("time,mode|5,wear|6,", "the mode is missing"),
        ("time,mode|5,1|6,0|7,2", "the mode '0' could mark a time still running"),
        ("time,mode|5,F|6,S", "'mode': 'event'"),
    ],
)
def test_flags_and_modes_that_leave_a_doubt(text, message):
    with pytest.raises(fg.ModelError, match=message):
        read("totals", rows_of(text))


def test_modes_that_name_no_branch_are_pooled(source):
    data = source("time,mode|5,wear|6,surge|9,Suspended")
    found = read("totals", data)
    assert spans(found) == [(5, 5), (6, 6), (9, inf)]
    assert "counted 'wear' and 'surge'" in found.doubts[0]
    assert not read("totals", data, columns=cures(found.doubts[0])[0]).doubts


def two_modes(parallel):
    G = fg.FlowGraph(source="up", target="down" if parallel else ["wear", "surge"])
    for mode in ("wear", "surge"):
        head, key = ("down", mode) if parallel else (mode, None)
        G.add_edge("up", head, key=key, law=fg.Weibull(f"k_{mode}", f"c_{mode}"))
    return G


@pytest.mark.parametrize(
    ("kind", "parallel", "more"),
    [
        ("totals", False, {}),
        ("totals", True, {}),
        ("stays", False, {"from": "up"}),
        ("stays", True, {"from": "up", "to": "down"}),
    ],
)
def test_competing_modes_match_a_separate_likelihood(kind, parallel, more):
    rng = np.random.default_rng(3)
    lives = np.array([100 * rng.weibull(3, 60), 150 * rng.weibull(1.2, 60), np.full(60, 105)])
    times, modes = lives.min(axis=0), np.array(["wear", "Surge", "Suspended"])[lives.argmin(axis=0)]
    data = pd.DataFrame({"time": times, "Failure mode": modes, **more})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fg.fit(two_modes(parallel), **{kind: data})
    expected = {}
    for mode in ("wear", "Surge"):

        def cost(logs, ended=modes == mode):
            law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
            return -law.logpdf(times[ended]).sum() - law.logsf(times[~ended]).sum()

        k, c = np.exp(optimize.minimize(cost, [0.5, 4.5]).x)
        expected |= {f"k_{mode.lower()}": k, f"c_{mode.lower()}": c}
    assert result.parameters == approx(expected, rel=1e-4)


def test_a_mode_never_seen_is_warned_of():
    with pytest.warns(fg.FitWarning) as caught:
        fg.fit(two_modes(True), totals={"time": [5, 7, 12], "mode": ["wear"] * 3})
    assert any("(key 'surge') was never seen" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("kind", "parallel", "text", "message"),
    [
        ("totals", True, "time,mode|5,wear|6,rust", "'rust' is no branch's"),
        ("stays", True, "from,to,time,mode|up,down,5,wear|up,down,6,", "the mode is missing"),
        ("stays", False, "from,to,time,mode|up,surge,5,wear", "name different branches"),
    ],
)
def test_a_mode_must_name_its_branch(kind, parallel, text, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.fit(two_modes(parallel), **{kind: rows_of(text)})


def test_an_age_at_entry_is_used_once_the_times_are_known_to_include_it():
    rows = rows_of(with_columns(LIVES, **{"age at entry": AGES}))
    with pytest.raises(fg.ModelError, match="if it is that age and the times include it"):
        read("totals", rows)
    found = read("totals", rows, columns={"age at entry": "entry"})
    assert found.observations.totals.entry.tolist() == AGES
