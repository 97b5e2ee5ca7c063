"""A new file format takes one module and one line of the table."""

import subprocess
import sys

import pytest
import sympy as sp

import flowgraph as fg
from flowgraph import formats
from flowgraph.cli import main
from flowgraph.formats import catalogue

TOY = """
from flowgraph.formats.decoding import read_text

def read_dat(path, reading, options):
    for number, line in enumerate(read_text(path, options.encoding).splitlines(), 1):
        tail, head, rate = line.split()
        reading.add_branch(f"line {number}", tail, head, {"rate": rate})

def write_dat(graph, path):
    return {path: "".join(f"{a} {b} {x}\\n" for a, b, x in graph.edges(data="rate"))}
"""


@pytest.fixture
def toy_format(tmp_path, monkeypatch):
    (tmp_path / "dat.py").write_text(TOY)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    line = catalogue.Format(".dat", "a list of rates", "dat", "read_dat", "write_dat")
    monkeypatch.setattr(catalogue, "FORMATS", [*catalogue.FORMATS, line])
    yield
    sys.modules.pop("flowgraph.formats.dat", None)


def unit():
    return fg.FlowGraph([("up", "down", {"rate": 1}), ("down", "up", {"rate": 3})])


def test_a_new_format_is_written_and_read(toy_format, tmp_path):
    path = tmp_path / "unit.dat"
    fg.write(unit(), path)
    assert path.read_text() == "up down 1\ndown up 3\n"
    assert fg.steady_state(fg.read(path)) == {"up": sp.Rational(3, 4), "down": sp.Rational(1, 4)}


def test_a_new_format_gets_located_errors(toy_format, tmp_path, capsys):
    path = tmp_path / "bad.dat"
    path.write_text("up down 1\ndown up -3\n")
    assert main(["check", str(path)]) == 1
    assert "bad.dat, line 2" in capsys.readouterr().err


def test_help_and_errors_name_a_new_format(toy_format, capsys):
    for arguments, text in ((["--help"], ".dat: a list of rates"), (["convert", "-h"], ".dat")):
        with pytest.raises(SystemExit):
            main(arguments)
        assert text in capsys.readouterr().out
    with pytest.raises(fg.FlowGraphError, match="Did you mean '.dat'"):
        fg.read("unit.data")
    with pytest.raises(fg.FlowGraphError, match="Did you mean '.dat'"):
        fg.write(unit(), "unit.data")


def test_a_format_with_no_writer_is_refused(tmp_path):
    with pytest.raises(fg.FlowGraphError, match="cannot write a .txt file"):
        fg.write(unit(), tmp_path / "unit.txt")


@pytest.mark.parametrize("suffix", catalogue.writable())
def test_a_warning_points_at_the_caller(suffix, tmp_path):
    weight = {"gain": 2} if suffix == ".sfg" else {"rate": 2}
    G = fg.FlowGraph([("a", "b", weight)], owner=object())
    with pytest.warns(UserWarning, match="left out") as caught:
        fg.write(G, tmp_path / f"model{suffix}")
    assert caught[0].filename == __file__


def test_the_help_does_not_load_sympy():
    code = (
        "import sys; from flowgraph.cli import main; main([]); "
        "print('sympy' in sys.modules, 'networkx' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert ".tra: PRISM" in done.stderr
    assert done.stdout.split() == ["False", "False"]
