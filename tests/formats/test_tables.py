"""Tables and matrices as people save them."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import sympy as sp
from scipy import sparse
from systems import approx

import flowgraph as fg

CLEAN = 'from,to,rate,law\nup,usé,0.25,\nusé,down,1.5,\nusé,up,,"Weibull(2.5, 2)"\n'
MEAN = fg.first_passage(
    fg.FlowGraph(
        [(0, 1, {"rate": 0.25}), (1, 2, {"rate": 1.5}), (1, 0, {"law": fg.Weibull(2.5, 2)})]
    ),
    0,
    2,
).mean()
GERMAN = 'From;To;Rate;Law\nup;usé;0,25;\nusé;down;1,5;\nusé;up;;"Weibull(2,5; 2)"\n'


def read(content, suffix=".csv", **options):
    Path("table" + suffix).write_bytes(content if isinstance(content, bytes) else content.encode())
    return fg.read("table" + suffix, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n,,,\r\n"),
        "Pump station, from 2020\n\n" + CLEAN,
        CLEAN.replace("from,to,rate,law", " FROM , To,Rate\u00a0,LAW,,"),
        CLEAN.replace("usé,down", "use\u0301,down"),
        CLEAN.replace("0.25", "25%").replace("1.5", "3 × 5e−1"),
        CLEAN.replace("from,to", "source,target"),
        "sep=,\n" + CLEAN.replace(",", ", "),
        GERMAN,
        GERMAN.replace('"Weibull(2,5; 2)"', "Weibull(2,5, 2)").encode("cp1252"),
        GERMAN.replace(";", "\t").replace("\t 2", "; 2").encode("utf-16"),
        ",from,to,rate,law,notes\n0,up,usé,0.25,,a guess\n1,usé,down,1.5,,\n"
        '2,usé,up,,"Weibull(2.5, 2)",\n',
        CLEAN.replace("law\n", "law,Remarks\n").replace("0.25,", "0.25,,a guess"),
    ],
    ids=range(17),
)
def test_files_as_people_save_them(content):
    G = read(content)
    assert list(G) == ["up", "usé", "down"]
    assert fg.first_passage(G, "up", "down").mean() == approx(MEAN, rel=1e-12)


@pytest.mark.parametrize(("text", "encoding"), [("2λ·μ", "cp1253"), ("2×lambda·µ", "cp1252")])
def test_greek_letters_in_windows_code_pages(text, encoding):
    G = read(f"from,to,gain\n0,1,{text}\n".encode(encoding))
    assert fg.transfer(G, 0, 1) == 2 * sp.Symbol("lambda") * sp.Symbol("mu")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,rte\n0,1,2", "line 1, column 3: unknown column 'rte'. Did you mean 'rate'"),
        ("form,to,rate\n0,1,2", "Did you mean 'from'"),
        ("from,to,rate,rate\n0,1,2,3", "comes twice"),
        ("from,to,rate\n\n0,1,2\n1,2,-1", "line 4: branch 1 -> 2"),
        ("from,to,rate\n0,1,0,5", "line 2: '5' is in a column with no heading"),
        ('from,to,rate\n0,1,"1,234"', "line 2, column 3: 1,234 could be 1234 or 1.234"),
        ("from;to;rate\n0;1;1.234\n1;2;0,5", "1.234 could be 1234"),
        ("from;to;law\n0;1;Gompertz(1,5)", "with or without decimal commas"),
        ("from,to,rate\n0,1,n/a", "'n/a' is not a value"),
        ("from,to,rate\n0,1,-0.5", "line 2.*zero or more"),
        ("from,to,prob\n0,1,1.5", "line 2.*at most 1"),
        ("from,to,rate\n0,1,NaN", "not a finite"),
        ("from,to,rate\n0,,1", "line 2, column 2: the cell under 'to' is empty"),
        ("from,to,rate\nup,down,1\nDown,up,1", "line 3: 'down' and 'Down' would be two states"),
        ('from,to,rate\n0,1,"2\n1,2,3', "line 2: a quote is never closed"),
        ("from,to,prob\n0,1,0.5\n0,2,0.4", "line 2: state 0: .*sum to 0.9"),
        ("from,to,rate\nнорма,отказ,1".encode("cp1251"), "line 2: .*code page cannot be told"),
        ("from,to,rate\n", "no branches"),
        ("", "empty"),
        ("1,2,3\n4,5,6", "neither a table of branches.*nor a square matrix"),
        ("-1,1\n2,-3", "line 2, column 2: the row of state 1 sums to -1"),
        ("0,1\n1,0", "kind='ctmc'"),
    ],
    ids=range(22),
)
def test_what_is_wrong_or_ambiguous_is_named(content, message):
    with pytest.raises(fg.FlowGraphError, match=f"table.csv.*{message}"):
        read(content)


def test_an_encoding_can_be_given():
    assert list(read("from,to,rate\nнорма,отказ,1".encode("cp1251"), encoding="cp1251")) == [
        "норма",
        "отказ",
    ]


@pytest.mark.parametrize(
    "content",
    [
        "-0.5,0.5\n1.5,-1.5",
        "Rates\n\n-0,5;0,5\n1,5;-1,5",
        "a,b\n0,0.5\n1.5,0",
        ",a,b\na,,0.5\nb,1.5,",
        "from/to\tb\ta\na\t0.5\t-0.5\nb\t-1.5\t1.5",
        ",0,1\n0,0,0.5\n1,1.5,0",
        "0.5,0.5\n1,0",
    ],
)
def test_matrices_in_files(content):
    expected = [2 / 3, 1 / 3] if content.startswith("0.5") else [0.75, 0.25]
    assert list(fg.steady_state(read(content)).values()) == approx(expected)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def test_workbooks():
    table = [
        ["Plant"],
        [],
        [None, "From", "To", "Rate"],
        [None, 0, 1.0, 0.125],
        [None, "1", 2, "0,5"],
    ]
    assert fg.first_passage(fg.read(workbook([["Read me"]], table)), 0, 2).mean() == approx(10)
    with pytest.raises(ValueError, match="several sheets.*sheet="):
        fg.read(workbook(table, table))
    assert len(fg.read("book.xlsx", sheet="Sheet2")) == 3
    for cell, message in (
        (datetime.date(2024, 1, 2), "date"),
        ("=1/2", "no saved result"),
        (-1, "zero or more"),
    ):
        with pytest.raises(ValueError, match=f"book.xlsx, cell C2: .*{message}"):
            fg.read(workbook([["from", "to", "rate"], [0, 1, cell]]))
    with pytest.raises(ValueError, match="not a readable .xlsx"):
        read(CLEAN, ".xlsx")


def test_matrices_from_python():
    generator = np.array([[-1.0, 1, 0], [2, -3, 1], [0, 0, 0]])
    for matrix in (generator, sparse.csr_array(generator), generator.tolist()):
        assert fg.first_passage(fg.read(matrix, source=0, target=2)).mean() == approx(4)
    a, b = sp.symbols("a b")
    G = fg.read(sp.Matrix([[-a, a], [b, -b]]), states=["up", "down"])
    assert fg.availability(G, target="down") == b / (a + b)
    assert fg.transfer(fg.read(sp.Matrix([[0, a], [b, 0]]), kind="gain"), 0, 1) == a / (1 - a * b)
    assert fg.first_passage(fg.read(np.array([[0, 1], [1, 0]]), kind="dtmc"), 0, 1).var() == 0
    with pytest.raises(ValueError, match="square"):
        fg.read(np.ones((2, 3)))
    with pytest.raises(ValueError, match="row 0, column 1: nan"):
        fg.read(np.array([[-1, np.nan], [1, -1]]))


def test_equations():
    a, b, c, x, y, u = sp.symbols("a b c x y u")
    expected = sp.solve([x - a * u - b * (y - x), y - c * x], [x, y])[y] / u
    for equations in (
        ["x = a u + b*(y - x)", "y = c*x"],
        [sp.Eq(x, a * u + b * (y - x)), sp.Eq(y, c * x)],
    ):
        assert sp.cancel(fg.transfer(fg.read(equations, source="u", target="y")) - expected) == 0
    for equations, message in (
        (["x = a*u"], "equation 1: the term a\\*u has no signal.*source="),
        (["x = u", "y = x*x"], "equation 2: it is not linear"),
        (["x = u", "x = 2*u"], "already defined"),
        (["x + y = u"], "write one signal"),
    ):
        with pytest.raises(ValueError, match=message):
            fg.read(equations)
