"""Round trips, the TOML format, and safe writing."""

import math
import os
import random
from pathlib import Path

import networkx as nx
import openpyxl
import pytest
import sympy as sp
from scipy import stats
from systems import GENERAL_SYSTEMS, REFERENCE, ROOT, approx, graph, parallel_pair, reference_graph

import flowgraph as fg
from flowgraph.algebra.field import is_zero
from flowgraph.graph.model import Model

SAVED = ROOT / "tests/data/format_1.toml"


def content(G):
    model = Model.of(G)
    branches = {
        (
            b.tail,
            b.head,
            b.gain,
            b.rate,
            b.prob,
            b.law,
            b.clock,
            b.copies,
            frozenset(b.restart),
            b.inexact,
        )
        for b in model.branches
    }
    return dict(G.nodes(data=True)), branches, G.number_of_edges(), G.graph.get("target")


def again(G, suffix=".toml"):
    fg.write(G, "model" + suffix)
    return fg.read("model" + suffix)


@pytest.mark.parametrize("suffix", [".toml", ".csv", ".tsv", ".xlsx"])
def test_every_ready_system_survives(suffix):
    systems = [make() for make in GENERAL_SYSTEMS.values()] + list(map(reference_graph, REFERENCE))
    for G in systems:
        H = again(G, suffix)
        assert content(H) == content(G)
        assert list(H) == list(G)
        assert fg.first_passage(H)._question.start == fg.first_passage(G)._question.start


@pytest.mark.parametrize("name", GENERAL_SYSTEMS)
def test_derived_gains_survive(name):
    G = GENERAL_SYSTEMS[name]()
    embedded = fg.embed(G, G.graph["target"])
    H = again(embedded)
    for before, after in zip(Model.of(embedded).branches, Model.of(H).branches, strict=True):
        assert is_zero(before.gain - after.gain)
        assert before.laws == after.laws


def test_the_saved_format_1_file_opens_whole():
    for G in (fg.read(SAVED), again(fg.read(SAVED))):
        assert (G.name, G.graph["plant"], G.graph["labels"]) == (
            "every feature",
            "north",
            {"broken": {2, 3}},
        )
        assert G.nodes["up"] == {
            "label": "all well",
            "pos": (0, 1.5),
            "reward": 10,
            "colour": "green",
        }
        assert G.nodes["down"]["stays"] == {"down": 1 / fg.s}
        assert set(G.graph["target"]) == {"down", frozenset({7, 8})}
        assert G[1, "x"][1, "x"]["again"]["prob"] == 0.25
        assert G[1, "x"]["up"][0]["cost"] == 5

        # From (1, "x"), a repair ends before either rate with probability e^(-1.25).
        finishes = math.exp(-0.625 * 2)
        stay, leaves = (1 - finishes) / 0.625, 0.8 * (1 - finishes)
        busy = (stay + 0.75 * finishes * 2) / leaves
        last = 1.5 * math.sqrt(math.pi) + math.exp(-4 / 9) * (3.875 + 0.25) / 2
        assert fg.first_passage(G.subs()).mean() == approx(0.5 * 2 + busy + last, rel=1e-10)


def test_any_names_and_values_in_toml():
    names = ["1", 1, (1, ("a", 2.5)), frozenset("ab"), 'quo"te\n', -3, "é", ()]
    G = nx.MultiDiGraph(source={names[0]: sp.Rational(1, 3), names[2]: "2/3"}, target=names[2])
    nx.add_path(G, names, law=stats.gamma(2, scale=1 / 3), weight=3)
    H = again(G)
    assert content(H) == content(G)
    assert H[1][names[2]][0]["weight"] == 3
    assert fg.first_passage(H).probability() == approx(1 / 3)
    nested = graph((0, 1, {"law": fg.first_passage(parallel_pair())}), source=0, target=1)
    assert fg.first_passage(again(nested)).mean() == fg.first_passage(nested).mean()


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_in_a_spreadsheet_stays_text(suffix):
    names = [
        "=1+1",
        "+a",
        "-b",
        "@c",
        "'d",
        " e ",
        "1",
        1,
        "2.0",
        "a,b;c",
        "# f",
        "(1, 2)",
        (1, 2),
        "Up",
        "up",
        "x\ny",
        "e\u0301",
    ]
    G = fg.FlowGraph(source="=1+1", target=["1", 1])
    nx.add_path(G, names, gain="-a", label="=SUM(A1)")
    H = again(G, suffix)
    assert list(H.edges(data=True)) == list(G.edges(data=True))
    assert H.graph == G.graph
    if suffix == ".xlsx":
        assert all(
            cell.data_type != "f"
            for row in openpyxl.load_workbook("model.xlsx").active
            for cell in row
        )
    else:
        cells = (
            Path("model" + suffix)
            .read_text("utf-8-sig")
            .replace("\t", ",")
            .replace("\r\n", ",")
            .split(",")
        )
        assert not any(cell.lstrip('"').startswith(("=", "+", "-", "@")) for cell in cells)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source = 0", "line 1: a model file begins with format = 1"),
        ("format = 2\nfuture = true", "line 1: format 2 was saved by a newer flowgraph; upgrade"),
        ("format = 1\nsorce = 0", "line 2: unknown key 'sorce'. Did you mean 'source'"),
        (
            "format = 1\n[[branches]]\nfrom = 0\nto = 1\nrat = 1",
            "line 5: unknown key 'rat'. Did you mean 'rate'",
        ),
        ("format = 1\n[[branches]]\nfrom = 0\nto = 1\nrate = 2*a", "line 5.*put text in quotes"),
        (
            "format = 1\nbranches = [\n{from=0, to=1, rate=1},\n{from=1, to=2, rate=-1}]",
            "line 4: branch 1 -> 2",
        ),
        ("format = 1\nbranches = [\n{from=0, to=1, prob=0.5}]", "line 3: state 0: .*sum to 0.5"),
        ("format = 1\nbranches = [\n{from=0, rate=1}]", "line 3: the key 'to' is missing"),
        ("format = 1\nbranches = [{from=0, to=1, rate=1}, {from='1', to=2, rate=1}]", "two states"),
        ("format = 1\n\ntarget = 5\nbranches = [{from=0, to=1, rate=1}]", "line 3: the target 5"),
        (
            "format = 1\nbranches = [{from=0, to=1, rate='lambda'}]\n[parameters]\nlamda = 1",
            "line 4.*Did you mean 'lambda'",
        ),
        ("format = 1\na = " + "[" * 100_000, "nested too deep"),
        ("format = 1\n" + "a." * 100_000 + "a = 1", "more than 1,000 parts"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_gives_its_line(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(fg.FlowGraphError, match=f"bad.toml.*{message}"):
        fg.read("bad.toml")


def test_missing_files_and_wrong_suffixes():
    with pytest.raises(FileNotFoundError, match="cannot read absent.toml"):
        fg.read("absent.toml")
    with pytest.raises(OSError, match="cannot write"):
        fg.write(parallel_pair(), "no/such/folder.toml")
    with pytest.raises(ValueError, match="Did you mean '.xlsx'"):
        fg.read("model.xls")


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    fg.write(parallel_pair(), "model.toml")
    before = Path("model.toml").read_bytes()
    with pytest.raises(fg.FlowGraphError, match="cannot be saved as a name"):
        fg.write(graph((object(), 1, {"rate": 1})), "model.toml")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(fg.FlowGraphError, match="No space left"):
        fg.write(parallel_pair("F"), "model.toml")
    assert (os.listdir(), Path("model.toml").read_bytes()) == (["model.toml"], before)


def test_what_a_format_leaves_out_is_said():
    with pytest.warns(UserWarning, match="a table cannot hold 'colour'"):
        fg.write(graph((0, 1, {"rate": 1, "colour": "red"})), "model.csv")
    for suffix, message in ((".sfg", "only gains"), (".tra", "only a Markov chain")):
        with pytest.raises(ValueError, match=message):
            fg.write(parallel_pair(), "model" + suffix)


def mutated(content, generator):
    pieces = [
        b"[",
        b"]",
        b"{",
        b'"',
        b",",
        b";",
        b"\n",
        b"=",
        b"-",
        b"0",
        b"9" * 30,
        b"1e999",
        b"(",
        b"\xff",
        b" ",
        b"true",
        b":",
        b"'",
    ]
    content = bytearray(content)
    for _ in range(generator.randint(1, 3)):
        at, other = (generator.randrange(len(content) + 1) for _ in "ab")
        content[at : at + generator.choice([0, 1, 1, 4, 20])] = generator.choice(
            [*pieces, b"", content[other : other + 9]]
        )
    return bytes(content)


def fuzz(suffix, seed, count):
    """Read damaged files, and return how many still opened."""
    G = {
        ".toml": lambda: fg.read(SAVED),
        ".sfg": lambda: graph(("a", "b", {"gain": "k/s"}), ("b", "a", {"gain": -1})),
        ".tra": lambda: graph((0, 1, {"prob": 0.5}), (0, 0, {"prob": 0.5}), source=0, target=1),
    }.get(suffix, lambda: fg.models.many_tasks([0.5, 0.5], *[["Weibull(2, a)", "G"]] * 3, "G"))()
    path, generator, opened = Path("fuzz" + suffix), random.Random(seed), 0
    fg.write(G, path)
    assert fg.read(path).number_of_edges() == G.number_of_edges()
    originals = [path.read_bytes()] + [b",a,b\na,-1,1\nb,0.5,-0.5\n"] * (suffix == ".csv")
    for _ in range(count):
        path.write_bytes(mutated(generator.choice(originals), generator))
        try:
            fg.read(path)
            opened += 1
        except fg.FlowGraphError:
            pass
    return opened


@pytest.mark.parametrize("suffix", [".toml", ".csv", ".xlsx", ".sfg", ".tra"])
def test_damaged_files_give_only_our_errors(suffix):
    assert 0 < fuzz(suffix, seed=1, count=200) < 200
