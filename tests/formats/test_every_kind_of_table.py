"""What must work alike in tables of branches, of equipment and of data, and in matrices."""

import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from systems import approx

import flowgraph as fg
from flowgraph.cli import main
from flowgraph.fitting.data import read_observations
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.files import read_soundly
from flowgraph.formats.tables.headings import END_FALLBACKS, END_SYNONYMS

# Each table, and what follows the label in a row of its totals.
TABLES = {
    "branches": ("from,to,rate\nup,one,0.02\none,down,0.01\none,up,0.5\n", ",,0.53"),
    "equipment": ("name,mtbf,needed\npump,10.5,1\nvalve,40,1\n", ",50.5,2"),
    "matrix": (",up,one,down\nup,0,0.02,0\none,0.5,0,0.01\ndown,0,0,0\n", ",0.5,0.02,0.01"),
    "side names": ("up,0,0.02,0\none,0.5,0,0.01\ndown,0,0,0\n", ",0.5,0.02,0.01"),
    "stays": ("from,to,time\nup,one,40.5\none,up,2\nup,one,60\n", ",,102.5"),
    "log": ("id,time,state\nP1,0,up\nP1,40.5,one\nP1,50,end\n", ",90.5,"),
    "visits": ("id,time,state\nP1,0,up\nP1,40.5,one\nP1,50,up\n", ",90.5,"),
    "totals": ("id,time,event\nP1,40.5,1\nP2,60,0\n", ",100.5,1"),
}
ARGUMENTS = {"stays": "stays", "log": "stays", "visits": "visits", "totals": "totals"}
LABELS = ["Total", "Subtotal", "Sub-total", "Grand total", "Row total", "Column sums", "SUM:"]
LABELS += ["Average", "Avg.", "Mean", "Median", "Σ", "∑"]
every_kind = pytest.mark.parametrize("kind", TABLES)


def read(kind, text, states=("up", "one", "down"), path=None):
    """What a table holds, in a form that can be compared, and the warnings."""
    if path is None:
        Path(path := "table.txt").write_text(text, "utf-8")
    if kind not in ARGUMENTS:
        reading = read_soundly(path, ReadOptions())
        return list(reading.graph.edges(data=True)), reading.notes
    up, one, down = states
    G = fg.FlowGraph(source=up, target=down)
    G.add_edges_from([(up, one), (one, up), (one, down)], rate=1)
    found = read_observations(G, **{ARGUMENTS[kind]: path})
    rows = getattr(found.observations, ARGUMENTS[kind])
    names = [x for x in ("tails", "heads", "low", "high", "gaps") if hasattr(rows, x)]
    return [getattr(rows, name).tolist() for name in names], found.doubts


def lined_up(text):
    rows = (line.split(",") for line in text.splitlines())
    return "".join("".join(f"{cell:>11}" for cell in row) + " \n" for row in rows)


@every_kind
@pytest.mark.parametrize("label", LABELS)
def test_a_last_row_of_totals_is_ignored_with_a_warning(kind, label):
    text, totals = TABLES[kind]
    contents, [note] = read(kind, f"{text}{label}{totals}\n")
    assert read(kind, text) == (contents, [])
    assert "totals" in note


@every_kind
def test_several_rows_of_totals_in_a_workbook(kind):
    text, totals = TABLES[kind]
    book = openpyxl.Workbook()
    for line in f"{text}Subtotal{totals}\nAverage{totals}".splitlines():
        book.active.append(line.split(","))
    book.save("table.xlsx")
    contents, notes = read(kind, "", path="table.xlsx")
    assert contents == read(kind, text)[0]
    assert notes and all("totals" in note for note in notes)


@pytest.mark.parametrize("kind", ["branches", "matrix", "side names", "stays", "log", "visits"])
@pytest.mark.parametrize("name", ["Total", "Subtotal", "Average", "Row total", "All"])
@pytest.mark.parametrize("old", ["up", "one", "down"])
def test_a_state_that_is_named_like_a_total_is_kept(kind, name, old):
    text = TABLES[kind][0]
    states = [name if state == old else state for state in ("up", "one", "down")]
    expected = repr(read(kind, text)).replace(repr(old), repr(name))
    assert repr(read(kind, text.replace(old, name), states)) == expected


@pytest.mark.parametrize("name", ["Total", "Average", "Row total"])
def test_a_unit_that_is_named_like_a_total(name):
    def units(text):
        Path("units.csv").write_text(text)
        return list(fg.read("units.csv").graph["system"].units)

    assert units(f"name,mtbf,up\npump,10,pump or {name}\n{name},40,\n") == ["pump", name]
    with pytest.warns(UserWarning, match=f"took '{name}' in line 2 for a unit"):
        assert units(f"name,mtbf,needed\n{name},40,1\npump,10,1\n") == [name, "pump"]
    assert units(f"name,mtbf,needed\npump,10,1\n'{name},40,1\n") == ["pump", name]
    with pytest.warns(UserWarning, match="ignored the totals in line 3"):
        assert units(f"name,mtbf,needed\npump,10,1\n{name},40,1\n") == ["pump"]


def test_a_subtotal_among_the_units():
    text = TABLES["equipment"][0] + "{},50.5,1\nfan,7,1\n"
    contents, notes = read("equipment", text.format("Subtotal"))
    assert contents == read("equipment", text.replace("{},50.5,1\n", ""))[0]
    assert notes == ["ignored the totals in line 4"]


@pytest.mark.parametrize("name", ["Pumps_total", "Pumps Total", "Subtotal pumps"])
def test_a_unit_that_could_be_a_subtotal_gets_a_warning(name):
    _, [note] = read("equipment", f"name,mtbf,up\npump,10,pump or fan\n{name},10,\nfan,7,\n")
    assert f"took '{name}' in line 3 for a unit" in note


@pytest.mark.parametrize("kind", ARGUMENTS)
@pytest.mark.parametrize("form", ["frame", "records", "list"])
def test_totals_in_a_frame_or_in_dicts(kind, form):
    text, totals = TABLES[kind]
    header, first, rest = text.split("\n", 2)
    frame = pd.read_csv(io.StringIO(f"{header}\n{first}\nSubtotal{totals}\n{rest}Total{totals}"))
    contents, [note] = read(kind, "", path=frame if form == "frame" else frame.to_dict(form))
    assert contents == read(kind, text)[0]
    assert "ignored the totals in row" in note


def test_totals_in_the_index_of_a_frame():
    frame = pd.DataFrame({"time": [40.5, 60], "event": [1, 0]})
    plain = read("totals", "", path=frame.copy())[0]
    frame.loc["Total"] = frame.sum()
    assert read("totals", "", path=frame) == (plain, ["totals: ignored the totals in row 'Total'"])
    assert read("totals", "", path=frame["time"])[0][0] == [40.5, 60]


def test_a_state_named_like_a_total_stays_in_a_frame():
    stays = {"from": ["Total", "one"], "to": ["one", "Total"], "time": [3, 4]}
    contents, notes = read("stays", "", ("Total", "one", "down"), stays)
    assert ([3, 4] in contents, notes) == (True, [])


def test_several_sheets_of_data_name_the_right_option(capsys):
    Path("m.csv").write_text("from,to,rate\nup,down,q\n")
    with pd.ExcelWriter("d.xlsx") as book:
        for name in "ab":
            pd.DataFrame({"time": [3, 4]}).to_excel(book, sheet_name=name, index=False)
    assert main(["fit", "m.csv", "--totals", "d.xlsx"]) == 1
    assert capsys.readouterr().err.endswith("choose one with --data-sheet\n")
    assert main(["fit", "m.csv", "--totals", "d.xlsx", "--data-sheet", "b"]) == 0


def test_a_group_named_all_is_data():
    text = "group,low,high\nALL,3,\nAML,4,5\nALL,6,\n"
    assert read("totals", text)[0][0] == [3, 4, 6]


def test_totals_and_averages_of_numbered_states():
    text = "from,to,rate\n0,1,2\n1,2,3\n"
    contents, notes = read("branches", text + "Row total,3,5\nAverage,1.5,2.5\n")
    assert (contents, notes) == (read("branches", text)[0], ["ignored the totals in lines 4 and 5"])
    assert len(read("branches", text + "Average,0,2.5\n")[0]) == 3


@pytest.mark.parametrize("name", ["total loss", "Average"])
@pytest.mark.parametrize("text", [",up,one,{}\nup,{}\none,{}\n", "up,one,{}\n{}\n{}\n"])
def test_an_absorbing_state_with_no_row_is_no_total(name, text):
    contents, [note] = read("matrix", text.format(name, "-0.02,0.02,0", "0.5,-0.51,0.01"))
    assert (contents[-1], "no row for" in note) == (("one", name, {"rate": 0.01}), True)


def test_averages_on_both_sides_of_a_matrix():
    contents, notes = read("matrix", ",a,b,Average\na,0,4,2\nb,2,0,1\nAverage,1,2,1.5\n")
    assert (contents, len(notes)) == ([("a", "b", {"rate": 4}), ("b", "a", {"rate": 2})], 2)
    thirds = "".join(f"{state},1/3,1/3,1/3\n" for state in ("Good", "Poor", "Average"))
    contents, notes = read("matrix", ",Good,Poor,Average\n" + thirds)
    assert (len(contents), notes) == (9, [])


@pytest.mark.parametrize("kind", ["branches", "stays"])
@pytest.mark.parametrize("end", ["from", "to"])
def test_the_ends_have_one_vocabulary(kind, end):
    text = TABLES[kind][0]
    headings = f"{END_SYNONYMS[end]}, {END_FALLBACKS[end]}".split(", ")
    # In stays, Start and End are the times.
    for heading in set(headings) - ({"start", "end"} if kind == "stays" else set()):
        renamed = text.replace(f"{end},", f"{heading.title()},", 1)
        assert read(kind, renamed) == read(kind, text), heading


@pytest.mark.parametrize("kind", ["branches", "stays"])
def test_src_and_dst_in_either_order(kind):
    text = TABLES[kind][0]
    rows = [line.split(",") for line in text.replace("from,to", "src,dst").splitlines()]
    for order in ((0, 1, 2), (2, 1, 0)):
        swapped = "".join(",".join(row[i] for i in order) + "\n" for row in rows)
        assert read(kind, swapped) == read(kind, text)


def test_src_and_dst_in_the_corner_of_a_matrix():
    text = TABLES["matrix"][0]
    columns = zip(*(line.split(",") for line in text.splitlines()), strict=True)
    turned = "".join(",".join(column) + "\n" for column in columns)
    assert read("matrix", "src\\dst" + text) == read("matrix", text)
    assert read("matrix", "dst\\src" + turned) == read("matrix", text)


def test_a_log_stays_a_log_beside_a_heading_that_could_be_an_end():
    text = TABLES["log"][0]
    found, notes = read("log", text.replace("\n", ",v\n"))
    assert found == read("log", text)[0]
    assert len(notes) == 1 and "ignored the column 'v'" in notes[0]


@every_kind
@pytest.mark.parametrize(
    "spaced",
    [
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", " ").replace(".", ","),
        lambda text: "# rates from one row to the next\n" + text.replace(",", " "),
        lined_up,
    ],
    ids=["single", "decimal commas", "comment", "lined up"],
)
def test_spaces_separate_cells(kind, spaced):
    text = TABLES[kind][0]
    assert read(kind, spaced(text)) == read(kind, text)


@every_kind
@pytest.mark.parametrize("spaced", [lambda text: text.replace(",", " "), lined_up])
@pytest.mark.parametrize("label", ["Subtotal", "Row total"])
def test_spaces_and_totals_together(kind, spaced, label):
    text, totals = TABLES[kind]
    contents, [note] = read(kind, spaced(f"{text}{label}{totals}\n"))
    assert (contents, "totals" in note) == (read(kind, text)[0], True)


@pytest.mark.parametrize("kind", [kind for kind in TABLES if kind != "side names"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_footnote_is_ignored_with_a_warning(kind, delimiter):
    text = TABLES[kind][0]
    contents, [note] = read(kind, text.replace(",", delimiter) + "Source: plant records\n")
    assert (contents, "the text under" in note) == (read(kind, text)[0], True)


@pytest.mark.parametrize("kind", ["branches", "equipment", "stays", "totals"])
def test_r_numbers_the_rows_and_quotes_the_headings(kind):
    header, *rows = TABLES[kind][0].replace(",", " ").splitlines()
    lines = [" ".join(f'"{x}"' for x in header.split())]
    lines += [f'"{number}" {row}' for number, row in enumerate(rows, 1)]
    assert read(kind, "\n".join(lines)) == read(kind, TABLES[kind][0])


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("branches", "from,to,rate,law\nup,one,1,\none,up,,G\n"),
        ("stays", "from,to,time\nup,one,1\none,,2\n"),
        ("matrix", ",up,one,down\nup,0,2,0\none,5,,1\ndown,0,0,0\n"),
    ],
)
def test_an_empty_cell_among_lined_up_columns_is_refused(kind, text):
    with pytest.raises(fg.ModelError, match="line [23]: .*lined up.*put a dash"):
        read(kind, lined_up(text))
    dashed = text.replace(",,", ",-,").replace(",\n", ",-\n")
    assert read(kind, lined_up(dashed)) == read(kind, text)


@pytest.mark.parametrize("kind", ["branches", "stays"])
def test_a_heading_with_a_space_is_not_taken_for_two_columns(kind):
    header, body = TABLES[kind][0].replace(",", " ").split("\n", 1)
    with pytest.raises(fg.ModelError):
        read(kind, f"{header} (per day)\n{body}")


def test_spaces_in_titles_and_formulas_do_not_separate_cells():
    Path("m.csv").write_text("gain from row to column\n0,1 + 1 + 1 + 1\n1/4 - 1/8 + 0 + 0,0\n")
    assert float(fg.transfer(fg.read("m.csv", kind="gain"), 0, 1)) == approx(8)
