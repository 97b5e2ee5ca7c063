"""Tables of branches as people type them, in CSV files, workbooks and DataFrames."""

import warnings
from pathlib import Path

import networkx as nx
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from systems import approx

import flowgraph as fg
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.files import read_soundly

BODY = "up,one,0.02\none,down,0.01\none,up,0.5\n"
ROWS = [["from", "to", "rate"], ["up", "one", 0.02], ["one", "down", 0.01], ["one", "up", 0.5]]
MEAN = 2650


def reading_of(given, **options):
    if isinstance(given, str) and "\n" in given:
        Path("table.csv").write_text(given, "utf-8")
        given = "table.csv"
    return read_soundly(given, ReadOptions(**options))


def mean(G):
    return float(fg.first_passage(G, "up", "down").mean())


def table(header, *ends):
    """The base table, with more cells at the ends of its rows."""
    rows = zip(BODY.split(), ends or [""] * 3, strict=True)
    return "\n".join([header, *(row + end for row, end in rows)]) + "\n"


def book(rows, change=lambda sheet: None):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    change(workbook.active)
    workbook.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    "content",
    [
        *(
            table(f"{ends},Rate")
            for ends in (
                "Source,Destination",
                "FromState,ToState",
                "Current State,Next State",
                "State,NEXT_STATE",
                "Start,End",
                "From:,To:",
                "i,j",
                "From (state),To (state)",
            )
        ),
        *(
            table(f"from,to,{rate}")
            for rate in (
                "Rate (per hour)",
                "Rate [1/h]",
                "rate_per_h",
                "Rate/hr",
                "Failure rate per hour",
                "Transition rate/h",
                "Failure rate",
                "Transition Rate",
                "λ",
                "λ (h⁻¹)",
                "Failure rate (λ)",
                "Pump failure rate",
            )
        ),
        "from,to,MTBF\nup,one,50\none,down,100.0\none,up,2\n",
        "from,to,MTTF (h),MTTR (min)\nup,one,50,\none,down,100,-\none,up,,120\n",
        "from,to,Failure rate,Repair rate\nup,one,0.02,\none,down,0.01,\none,up,,0.5\n",
        table("from,to,rate,MTBF", ",50", ",100", ",2"),
        "from,to,rate\n,,1/h\n" + BODY,
        table("# from,to,rate"),
        "from,to,Rate (%)\nup,one,2\none,down,1%\none,up,50\n",
        "from,to,rate (1/h),MTTR (min)\nup,one,0.02\none,down,0.01\none,up,,120\n",
        "from,to,rate\n-,-,-\n" + BODY.replace("0.5", "1/2"),
        "from,to,rate,unit\nup,one,0.02,1/h\none,down,1e7,FIT\none,up,12,per day\n",
        "from,to,Rate (1e-3/h)\nup,one,20\none,down,10\none,up,500\n",
        table("from,to,rate,law,clock,target", ",-,–,down", ",—,-,-", ",,,–"),
        "from,to,rate\nup,one,0.02\n# up,down,7\n# a remark\none,down,0.01\none,up,0.5\n",
        *(
            table("from,to,rate").replace("one,up", f"{ditto},up")
            for ditto in ('""""', "〃", "''", "ditto")
        ),
        table("from,to,rate").replace("one", "# 1 failed"),
    ],
)
def test_ordinary_tables_read_with_no_warning(content):
    reading = reading_of(content)
    assert (mean(reading.graph), len(reading.graph), reading.notes) == (approx(MEAN), 3, [])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (table("from,to,rate,ID,#,key,Date", *[",1,2,0,May"] * 3), "'ID', '#', 'key' and 'Date'"),
        (table("from,to,rate,Source", ",MIL-HDBK-217F", ",OREDA", ",guess"), "column 'Source'"),
        (table("from,to,rate,Source", ",MIL-HDBK-217F", "", ""), "column 'Source'"),
        (table("from,to,rate,Unit", ",A", ",Pump B", ",D"), "column 'Unit'"),
        (table("from,to,rate") + "Total,,0.53\n", "totals in line 5"),
        (table("from,to,rate") + ",Sum:,0.53\n", "totals in line 5"),
        (table("from,to,rate") + "Source: plant records\n", "under the table in line 5"),
        (table("from,to,rate") + "# spare,up,3\n", "line 5 for a comment"),
        ("spare,up,3\n" + table("from,to,rate"), "line 1, above the header"),
    ],
)
def test_what_is_ignored_is_noted(content, note):
    Path("table.csv").write_text(content)
    with pytest.warns(UserWarning, match=note):
        G = fg.read("table.csv")
    assert (mean(G), len(G)) == (approx(MEAN), 3)


def test_harmless_facts_are_listed():
    reading = reading_of("Pumps\nFrom;To;λ;Notes\nup;down;0,5;new\n# checked\n")
    assert reading.understood == [
        "ignored the column 'Notes'",
        "read 'λ' as rate",
        "ignored line 1, above the header",
        "the decimal mark is a comma",
        "ignored the comments in line 4",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('from,to,rate\nup,down,"1/8,760"\n', "8,760 could be 8760 or 8.760"),
        ('from,to,law\nup,down,"Deterministic(8,760)"\n', "could be 8760 or 8.760"),
        ("from;to;law\nup;down;Deterministic(8.760)\n", "could be 8760 or 8.760"),
        ('from,to,rate,cost\n"2,0","1,1",2,"1,500"\n', "could be 1500 or 1.500"),
        ('from,to,rate\nup,down,"1,00,000"\n', "'1,00,000' is not a number"),
        ('from,to,rate\nup,one,1\n",down,2\n",two,3\n', "line 3: .*ditto mark"),
        ("from,to,rate\n〃,one,1\n", "nothing above it"),
        ("from,to,rate\nup,#REF!,1\n", "the error #REF!"),
        ("from,to,MTBF,MTTR\nup,down,100,2\n", "'MTBF' or from 'MTTR'"),
        ("from,to,MTBF\nup,down,0\n", "more than 0"),
        (table("from,to,Rate (h)"), "a rate cannot be in h"),
        (table("from,to,MTBF (FIT)"), "a mean time cannot be in FIT"),
        (table("from,to,Rate (per 1000 km)"), "not understood"),
        (table("from,to,rate,unit", ",1/h", "", ",1/yr"), "line 3.*no unit"),
        (table("from,to,Failure rte"), "Did you mean 'rate'"),
        (table("from,to,Speed"), "no column 'rate'.*'Speed': 'rate'"),
        (table("Source,Target,Weight"), "kind='ctmc'"),
        (table("from,to,rate,source", ",upp", "", ""), "Did you mean 'up'"),
        (table("Before,After,Speed"), "looks like a table of branches.*columns="),
        ("start,end,lambda\nend,start,mu\nend,lost,nu\nlost,end,mu\n", "looks like a table"),
    ],
)
def test_two_readings_or_none(content, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        reading_of(content)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1 250.5", "1\u00a0250", "1'250.5"], [1250.5, 1250, 1250.5]),
        (["1,250.5", "8,760", "1/8,760", "$1,000,000"], [1250.5, 8760, "1/8760", 10**6]),
        (["1.250,5", "8.760", "1 250,5", "1,125"], [1250.5, 8760, 1250.5, 1.125]),
        (["0,5", "1/8,760"], [0.5, "1/8.760"]),
    ],
)
def test_thousands(cells, values):
    G = reading_of("from,to,rate\n" + "".join(f'0,1,"{cell}"\n' for cell in cells)).graph
    assert [rate for *_, rate in G.edges(data="rate")] == values


def test_a_state_that_only_starts_may_begin_with_a_hash():
    G = reading_of(table("from,to,rate") + "# 2 spares,up,3\n").graph
    assert G["# 2 spares"]["up"][0] == {"rate": 3}


def test_a_total_of_numbered_states_is_no_branch():
    assert list(reading_of("from,to,rate\n0,1,2\n1,2,3\nTotal,3,5\n").graph) == [0, 1, 2]


def test_a_matrix_may_have_states_named_like_headings():
    G = reading_of(",Start,End\nStart,-lambda,lambda\nEnd,mu,-mu\n").graph
    assert list(G.edges(data="rate")) == [("Start", "End", "lambda"), ("End", "Start", "mu")]


def test_columns_can_be_named():
    content = table("Before,After,Speed (1/h),rte", ",a", ",b", ",c")
    for columns in (
        {"before": "from", "AFTER": "To", "speed": "rate", "rte": None},
        {"from": "Before", "to": "After", "rate": "Speed (1/h)", "rte": None},
    ):
        reading = reading_of(content.replace(",", ";"), columns=columns)
        assert (mean(reading.graph), reading.notes) == (approx(MEAN), [])
    for columns, message in (
        ({"Befor": "from"}, "no such heading. Did you mean 'Before'"),
        ({"Before": "form"}, "none of our names. Did you mean 'from'"),
        (["Before"], "maps headings"),
    ):
        with pytest.raises(fg.FlowGraphError, match=message):
            reading_of(content, columns=columns)


def test_a_heading_is_converted_to_the_unit_once():
    content = "from,to,Rate (1/yr)\nup,one,175.2\none,down,876/10\none,up,12/day\n"
    G = reading_of(content.replace("12/day", "4380"), unit="h").graph
    assert mean(G) == approx(MEAN)
    assert reading_of(content, unit="h").graph["one"]["up"][0]["rate"] in ("12/day", "1/2", 0.5)
    with pytest.raises(fg.ModelError, match="not in the model's unit"):
        reading_of('from,to,Law (days)\nup,down,"Weibull(2, 8)"\n', unit="h")


@pytest.mark.parametrize("name", ["saved.csv", "saved.xlsx"])
def test_the_unit_is_saved(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fg.write(reading_of(table("from,to,Rate (per year)")).graph, name)
        G = fg.read(name)
    assert (G.graph["unit"], mean(G)) == ("yr", approx(MEAN))


@pytest.mark.parametrize("heading", ["Weight", "Value"])
def test_weights_are_what_kind_says(heading):
    assert mean(reading_of(table(f"Source,Target,{heading}"), kind="ctmc").graph) == approx(MEAN)


def test_a_merged_cell_counts_in_each_row():
    rows = [["from", "to", "law", "clock"], [1, 0, "G", "repair"], [2, 1, "G"]]
    G = fg.read(book(rows, lambda sheet: sheet.merge_cells("D2:D3")))
    assert [clock for *_, clock in G.edges(data="clock")] == ["repair", "repair"]


def test_formulas_with_no_result():
    with pytest.raises(fg.ModelError, match="cell D2: .*no saved result"):
        fg.read(book([[*ROWS[0], "cost"], [*ROWS[1], '=IF(A2="","",5)']]))
    with xlsxwriter.Workbook("placeholder.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        sheet.write_row(1, 0, ["up", "down", "=1/50"])
    with pytest.raises(fg.ModelError, match="cell C2: .*no saved result"):
        fg.read("placeholder.xlsx")


def test_hidden_sheets_and_rows():
    def add_hidden_table(sheet):
        old = sheet.parent.create_sheet("old")
        old.sheet_state = "hidden"
        for row in ROWS:
            old.append(row)

    assert list(fg.read(book([[-1, 1], [2, -2]], add_hidden_table))) == [0, 1]
    with pytest.warns(UserWarning, match="hidden row 3"):
        G = fg.read(book(ROWS, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert mean(G) == approx(MEAN)


def test_data_frames_of_branches():
    frame = pd.DataFrame(ROWS[1:], columns=["Source", "Target", "Rate"])
    for given in (frame, frame.set_index(["Source", "Target"]), frame.convert_dtypes()):
        assert mean(fg.read(given)) == approx(MEAN)
    frame.loc[1, "Rate"] = -1
    with pytest.raises(fg.ModelError, match="DataFrame, row 1, column 'Rate'"):
        fg.read(frame)


def test_blanks_from_pandas():
    G = fg.FlowGraph([(0, ("a", 1), {"rate": 0.25}), (("a", 1), 0, {"law": fg.Erlang(2, 1.0)})])
    G[0]["a", 1][0]["cost"] = 3
    frame = nx.to_pandas_edgelist(G)
    for H in (
        fg.read(frame),
        nx.from_pandas_edgelist(frame, edge_attr=True, create_using=nx.DiGraph),
    ):
        assert fg.steady_state(H)[0] == approx(4 / 6)
        assert fg.long_run(H).cost_rate() == approx(3 / 6)


def test_only_text_in_a_workbook_can_group_thousands():
    G = fg.read(book([ROWS[0], [0, 1, "1.250,5"], [1, 2, "8.760"], [2, 3, 1.125]]))
    assert [rate for *_, rate in G.edges(data="rate")] == [1250.5, 8760, 1.125]


def test_a_point_in_a_law_beside_semicolons():
    Path("m.csv").write_text("from;to;law\nup;down;Weibull(1.125, 2)\n")
    assert fg.read("m.csv")["up"]["down"][0]["law"] == "Weibull(1.125, 2)"
    Path("m.csv").write_text("from;to;law\nup;down;Weibull(2, 8.760)\n")
    with pytest.raises(fg.ModelError, match="8760 or 8.760"):
        fg.read("m.csv")


@pytest.mark.parametrize("suffix", [".toml", ".csv"])
def test_blanks_from_pandas_are_not_saved(suffix):
    G = fg.FlowGraph([(0, 1, {"rate": 2, "law": float("nan"), "cost": float("nan")})])
    fg.write(G, "m" + suffix)
    assert fg.read("m" + suffix)[0][1][0] == {"rate": 2}
