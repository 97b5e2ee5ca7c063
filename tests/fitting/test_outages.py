"""Lists of outages. The data are made up or simulated."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from systems import approx

import flowgraph as fg
from flowgraph.cli import main
from flowgraph.fitting.data import read_observations

SAP = """\
Notification;Equipment;Description;Malfunct. start;Start Malfn (T);Malfunct.end;\
MalfunctEnd (T);Breakdown dur.;Unit
231;4711;Seal leak;15.01.2024;08:00:00;15.01.2024;20:00:00;12,00;H
298;4712;Bearing;03.04.2024;22:00:00;04.04.2024;04:00:00;6,00;H
355;4711;Trip;20.08.2024;06:30:00;20.08.2024;09:30:00;3,00;H
"""
MAXIMO = """\
Work Order,Description,ASSETNUM,Status,Actual Start,Actual Finish
WO1001,"Seal, replace",P-101,CLOSE,1/15/24 8:00 AM,1/15/24 8:00 PM
WO1002,Align motor,P-101,CLOSE,1/15/24 2:00 PM,1/15/24 10:00 PM
WO1003,Bearing,P-102,COMP,4/23/24 10:00 PM,4/24/24 4:00 AM
"""


def model(*more, **life):
    G = fg.FlowGraph(source="up", target="down", unit="h")
    G.add_edge("up", "down", **(life or {"rate": "lambda"}))
    G.add_edge("down", "up", rate="mu")
    for i, (tail, head) in enumerate(more):
        G.add_edge(tail, head, rate=f"r{i}")
    return G


def table(*rows, headings="id start end"):
    return [dict(zip(headings.split(), row, strict=True)) for row in rows]


def read(outages, G=None, **arguments):
    """Each stay as (state, length, next state), and all that was said."""
    G = G or model()
    found = read_observations(G, outages=outages, **arguments)
    rows, names = found.observations.stays, [*G, None]
    stays = [
        (names[a], x, names[b]) for a, x, b in zip(rows.tails, rows.low, rows.heads, strict=True)
    ]
    return stays, "\n".join(found.doubts + found.remarks)


def repairs(outages, **arguments):
    stays, said = read(outages, **arguments)
    return [length for state, length, _ in stays if state == "down"], said


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "outages.csv").write_text(text)
        return path

    return save


@pytest.mark.parametrize(
    "columns",
    [
        None,
        {"Equipment": "id", "Malfunct. start": "start", "Malfunct.end": "end"},
        {"Malfunct. start": "start", "Breakdown dur.": "duration"},
        {"Malfunct. start": "start date", "Start Malfn (T)": "start time"}
        | {"Malfunct.end": "end date", "MalfunctEnd (T)": "end time"},
    ],
)
def test_an_export_from_sap(saved, columns):
    assert repairs(saved(SAP), columns=columns)[0] == [12, 3, 6]


@pytest.mark.parametrize("stop", [";00:00:00", "00.00.0000;00:00:00", ";"])
def test_an_open_notification_is_censored(saved, stop):
    path = saved(SAP + f"360;4712;Fire;30.08.2024;12:00:00;{stop};0,00;H\n")
    stays, said = read(path, end="31.08.2024")
    assert stays[-1] == ("down", 12, None)
    assert "took 1 outage as open at the end: line 5" in said


@pytest.mark.parametrize(
    "columns", [None, {"ASSETNUM": "id", "Actual Start": "start", "Actual Finish": "end"}]
)
def test_an_export_from_maximo(saved, columns):
    lengths, said = repairs(saved(MAXIMO), columns=columns)
    assert lengths == [14, 6]
    assert "merged 1 outage with an earlier one that it overlaps or touches: line 3" in said


@pytest.mark.parametrize("text", [SAP, SAP.replace("(T)", "（T）"), MAXIMO])
def test_the_exports_need_no_warning(saved, text):
    assert not read_observations(model(), outages=saved(text), end="2025-01-01").doubts


def test_orders_that_were_never_done_are_left_out(saved):
    more = "WO4,x,P-103,CAN,2/1/24 8:00 AM,2/2/24 8:00 AM\nWO5,x,P-101,WAPPR,,\n"
    stays, said = read(saved(MAXIMO + more), begin="2024-01-01", end="2024-05-01")
    assert [x for state, x, _ in stays if state == "down"] == [14, 6]
    assert stays[-1] == ("up", 121 * 24, None)  # P-103 never failed
    assert "left out 1 cancelled order: line 5" in said
    assert "took 1 row with no start or end for no outage: line 6" in said


def test_a_history_from_rows_in_any_order():
    rows = table(("a", 50, 55), ("a", 12, 13), ("a", 10, 20), ("a", 50, 55), ("a", 20, 22))
    stays, said = read(rows, begin=0, end=100, units=2)
    assert stays == [
        ("up", 10, "down"),
        ("down", 12, "up"),
        ("up", 28, "down"),
        ("down", 5, "up"),
        ("up", 45, None),
        ("up", 100, None),
    ]
    assert "left out 1 repeated outage" in said
    assert "merged 2 outages" in said


def test_with_no_limits_the_list_sets_them():
    stays, said = read(table(("a", 10, 20), ("b", 30, 35)))
    assert stays == [("down", 10, "up"), ("up", 15, None), ("down", 5, "up")]
    assert "took the watch to end at the last time in the list, 35 h" in said
    assert "left out the time before each unit's first outage" in said


def test_outages_outside_the_watch_give_only_an_age():
    rows = table(("a", 1, 4), ("a", 30, 32), ("b", 8, 12), ("b", 38, 45), ("b", 60, 61))
    stays = read_observations(model(), outages=rows, begin=10, end=40).observations.stays
    assert stays.low.tolist() == [26, 2, 8, 4, 26, 2]
    assert stays.entry.tolist() == [6, 0, 0, 2, 0, 0]
    assert "did not count 2 outages outside the watch" in read(rows, begin=10, end=40)[1]


def test_an_unknown_age_matters_unless_the_law_is_exponential():
    rows, weibull = table(("a", 10, 20)), model(law=fg.Weibull("k", "c"))
    assert "as new" in read(rows, weibull, begin=0, end=30)[1]
    assert "as new" not in read(rows, begin=0, end=30)[1]
    assert "as new" not in read(rows, weibull, begin={"a": 0}, end=30)[1]
    stays, said = read([rows[0] | {"entry": 100}], weibull, begin=0, end=30)
    assert stays[0] == ("up", 110, "down")
    assert "as new" not in said


def test_a_length_gives_the_end_and_is_preferred_to_whole_days():
    rows = table(("2024-01-15", "2024-01-15", "3 h"), headings="start end duration")
    assert repairs(rows)[0] == [3]
    assert repairs(table(("2024-01-15 08:00", "1d 12h"), headings="start duration"))[0] == [36]


def test_a_length_of_zero_is_a_failure_and_is_said():
    stays, said = read(table(("a", 5, 5)), begin=0, end=9)
    assert stays == [("up", 5, "down"), ("down", 0, "up"), ("up", 4, None)]
    assert "1 outage of length 0" in said


@pytest.mark.parametrize("heading", ["state", "Status"])
def test_several_down_states(heading):
    G = model(("up", "service"), ("service", "up"), ("down", "service"))
    rows = [(5, 6, "service"), (10, 12, "down"), (12, 15, "service")]
    assert read(table(*rows, headings=f"start end {heading}"), G)[0] == [
        ("service", 1, "up"),
        ("up", 4, "down"),
        ("down", 2, "service"),
        ("service", 3, "up"),
    ]
    with pytest.raises(fg.ModelError, match="could be in any of the states"):
        read(table(("a", 1, 2)), G)


def test_a_covariate_goes_with_an_outage_and_the_life_before_it():
    G = model(rate="q*load")
    rows = [("a", 10, 20, 1), ("a", 40, 50, 2), ("b", None, None, 3)]
    rows = table(*rows, headings="id start end load")
    fit = fg.fit(G, outages=rows, begin=0, end=100)
    assert fit.parameters["q"] == approx(2 / (10 + 2 * 20 + 2 * 50 + 3 * 100), rel=1e-6)
    with pytest.raises(fg.ModelError, match="nothing gives the load of a unit"):
        fg.fit(G, outages=rows, begin=0, end=100, units=3)


def test_day_numbers_are_read_with_a_unit():
    columns = {"start": "start (day)", "end": "end (day)"}
    assert repairs(table(("a", 45306.25, 45306.75)), columns=columns)[0] == [12]


def test_a_row_of_dashes_under_the_header_is_passed_over(saved):
    assert repairs(saved(SAP.replace("Unit\n", "Unit\n-;-;;;;;;;\n")))[0] == [12, 3, 6]


def test_an_end_that_lacks_the_time_of_day_gets_a_warning():
    row = {"Start date": "2024-01-15", "Start time": "08:00", "End date": "2024-01-16"}
    assert "took the days in 'End date' to mean midnight" in read([row])[1]


def test_a_model_with_no_repair_learns_from_the_lives():
    G = model()
    G.remove_edge("down", "up")
    fit = fg.fit(G, outages=table(("a", 10, 20), ("a", 40, 50)), begin=0, end=100, units=1)
    assert fit.parameters == approx({"lambda": 2 / 80}, rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (table(("a", 5, 3)), {}, "ends at 3 h, before it starts at 5 h"),
        (table(("a", None, 3)), {}, "the start is missing"),
        (table(("a", 1, None), ("a", 50, 51)), {}, "no end, but unit 'a' has a later one in row 2"),
        (table((1, None, "CLOSE"), headings="start end status"), {}, "'CLOSE', but has no end"),
        (table((1, 2, "CAN"), headings="start end status"), {}, "there is no outage"),
        (table((1, 2, "up"), headings="start end state"), {}, "the state between outages"),
        (table((1, 9, 3), headings="start end duration"), {}, "is 3, but from start to stop is 8"),
        (table(("a", 45306.3, 45306.8)), {}, "could be a spreadsheet's dates"),
        (table(("a", 1, 2)), {"units": 3}, "pass begin="),
        (table(("a", 1, 2), ("b", 1, 2)), {"end": {"a": 9}}, "no time for unit 'b'"),
        (table(("a", 1, 2)), {"begin": 5, "end": 3}, "before it begins"),
        (table(("a", 1, 2)), {"stays": [{"from": "up", "time": 1}]}, "cannot go with stays="),
    ],
)
def test_what_is_refused(rows, arguments, message):
    with pytest.raises(fg.ModelError, match=message):
        read(rows, **arguments)


def test_a_fit_agrees_with_a_separate_likelihood():
    rng, rows, ended, running, fixed, down = np.random.default_rng(3), [], [], [], 0, 0.0
    for unit in range(40):
        now = 0.0
        while now < 300 and (start := now + 200 * rng.weibull(1.8)) < 300:
            ended.append(start - now)
            now = start + rng.exponential(20)
            rows.append((unit, start, now if now < 300 else None))
            fixed, down = fixed + (now < 300), down + min(now, 300) - start
        running.append(max(300 - now, 0))

    def cost(x):
        law = stats.weibull_min(x[0], scale=x[1])
        return -law.logpdf(ended).sum() - law.logsf(running).sum()

    k, c = optimize.fmin(cost, [1.5, 150], xtol=1e-7, ftol=1e-10, disp=False)
    G, begin = model(law=fg.Weibull("k", "c")), dict.fromkeys(range(40), 0)
    fit = fg.fit(G, outages=table(*reversed(rows)), begin=begin, end=300)
    assert fit.parameters == approx({"k": k, "c": c, "mu": fixed / down}, rel=1e-5)


def test_the_command(saved, tmp_path, capsys):
    fg.write(model(), path := tmp_path / "pump.toml")
    watch = ["--begin", "2024-01-01", "--end", "2025-01-01", "--units", "3"]
    assert not main(["fit", str(path), "--outages", str(saved(SAP)), *watch, "--json"])
    found = json.loads(capsys.readouterr().out)["parameters"]
    assert found["mu"] == approx(1 / 7, rel=1e-6)
    assert found["lambda"] == approx(3 / (3 * 366 * 24 - 21), rel=1e-6)
