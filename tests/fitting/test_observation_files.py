"""Observations in files, as people and programs save them. All the data are made up."""

import datetime

import pytest
from openpyxl import Workbook

import flowgraph as fg
from flowgraph.fitting.data import read_observations

G = fg.FlowGraph(unit="h")
G.add_edges_from([("up", "café"), ("total loss", "up")], rate=1)
PLAIN = "from,to,time\nup,café,1250.5\ntotal loss,,48\n"


@pytest.fixture
def read(tmp_path):
    def read(content, kind="stays", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(G, **{kind: path}, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        "From State;To State;Duration\nup;café;1.250,5\nTotal loss;-;48\n",
        'from,to,time\nup,café,"1,250.5"\ntotal loss,NA,2 days\n',
        "Pump stays, 2024\n\n" + PLAIN + "Total,,1298.5\nSource: the plant's log\n",
        "# made by hand\n# " + PLAIN,
        "```\n" + PLAIN + "```\n",
        "from,to,time\n,,min\nup,café,75030\nfrom,to,time\ntotal loss,,2880\n",
        '"","from","to","time"\n"1","up","café",1250.5\n"2","total loss",NA,48\n',
        '"from" "to" "time"\n"1" "up" "café" 1250.5\n"2" "total loss" NA 48\n',
        "id,from,to,time\nP1,up,café,1250.5\nditto,total loss,,48\n",
    ],
)
def test_files_read_alike(read, content):
    stays = read(content).observations.stays
    assert stays.tails.tolist() == [0, 2]
    assert stays.heads.tolist() == [1, -1]
    assert stays.low.tolist() == [1250.5, 48]


def test_what_was_passed_over_is_said(read):
    result = read("Pumps\ntime,event,site\n3,1,N\n# 4,1,N\n5,0,S\nTotal,1,\n", "totals")
    assert [x.partition("data.csv: ")[2][:30] for x in result.remarks + result.doubts] == [
        "ignored line 1, above the head",
        "took line 4 for a comment; if ",
        "ignored the totals in line 6",
        "ignored the column 'site'. If ",
    ]
    assert result.observations.totals.places[1].endswith("data.csv, line 5")


def test_a_single_column_may_have_decimal_commas(read):
    assert read("time\n1,5\n2,25\n", "totals").observations.totals.low.tolist() == [1.5, 2.25]
    with pytest.raises(fg.ModelError, match="could be 1500 or 1.500"):
        read("time\n1,500\n2,250\n", "totals")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("from,to,time\n", "line 1: there are no rows"),
        ("up,café,3\nup,café,4\n", "line 1: a table of stays needs a column 'from'"),
        (PLAIN.replace("time", "tiem"), "columns={'tiem': 'time'}"),
        (PLAIN.replace("time", "time,time"), "comes twice"),
        (PLAIN + "\nup,café,x\n", "line 5, column 3: 'x' is not a number"),
        (PLAIN + "up,café,#REF!\n", "line 4, column 3: the cell holds the error"),
        (PLAIN + "up,café,3,5\n", "line 4: '5' is in a column with no heading"),
        ("from;to;time\nup;café;1.250\nup;;2,5\n", "line 2, column 3: 1.250 could be 1250"),
    ],
)
def test_errors_name_the_line(read, content, message):
    with pytest.raises(fg.ModelError, match=message):
        read(content)


def test_a_workbook_has_dates_durations_and_a_sheet_for_each_kind(workbook):
    path = workbook(
        log=[["Date", "State"], [datetime.date(2024, 3, 1), "up"], ["2024-03-02", "café"]],
        lives=[["Time", "Event"], [datetime.timedelta(hours=30), True], [1.5, False]],
    )
    found = read_observations(G, stays=path, totals=path).observations
    assert found.stays.low.tolist() == [24]
    assert found.totals.low.tolist() == [30, 1.5]
    with pytest.raises(fg.ModelError, match="cell B2: 'up' is not a number"):
        read_observations(G, totals=path, sheet="log", columns={"State": "time", "Date": None})


def test_dates_that_a_spreadsheet_half_converted_are_refused(workbook):
    rows = [["date", "state"], [datetime.date(2024, 3, 4), "up"], ["25/04/2024", "café"]]
    with pytest.raises(fg.ModelError, match="row 3: .* swapped day and month"):
        read_observations(G, stays=workbook(log=rows))
