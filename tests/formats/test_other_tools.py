"""SignalFlowGrapher's, PRISM's, MRMC's and Storm's files, on small models of our own."""

import json
from pathlib import Path

import pytest
import sympy as sp
from systems import approx, graph

import flowgraph as fg

# A coin is tossed until it shows heads twice in a row.
MOVES = "0 0 0.5\n0 1 0.5\n1 0 0.5\n1 2 0.5\n2 2 1\n"
PRISM_LABELS = '# Labels\n0="init" 1="deadlock" 2="done"\n0: 0\n2: 2\n'
STORM_LABELS = "#DECLARATION\ninit deadlock done\n#END\n0 init\n2 done\n"


def read(transitions, labels=PRISM_LABELS, name="coin.tra", **options):
    Path(name).write_text(transitions)
    Path("coin.lab").write_text(labels)
    return fg.read(name, **options)


@pytest.mark.parametrize(
    ("transitions", "labels", "kind"),
    [
        ("# Transitions (DTMC)\n3 5\n" + MOVES, PRISM_LABELS, None),
        ("3 5\n" + MOVES.replace("\n", " toss\n"), PRISM_LABELS, "dtmc"),
        ("# Transitions (DTMC)\n3 5\n" + MOVES.replace("0.5", "1/2"), PRISM_LABELS, None),
        ("3 5\n0 0.5:0 0.5:1\n1 0.5:0:toss 0.5:2\n2 1:2\n", PRISM_LABELS, "DTMC"),
        (
            "STATES 3\nTRANSITIONS 5\n1 1 0.5\n1 2 0.5\n2 1 0.5\n2 3 0.5\n3 3 1\n",
            STORM_LABELS.replace("\n2 ", "\n3 ").replace("\n0 ", "\n1 "),
            "dtmc",
        ),
        ("dTmC\n\n\t" + MOVES.replace(" ", " \t ") + "2 0 0\n", STORM_LABELS, None),
    ],
)
def test_dialects(transitions, labels, kind):
    G = read(transitions, labels, "coin.exact.tra", kind=kind)
    assert G.graph == {"labels": {"init": {0}, "deadlock": set(), "done": {2}}, "source": 0}
    T = fg.first_passage(G, target="done")
    assert (float(T.mean()), T.cdf(2)) == (approx(6), 0.25)
    assert isinstance(T.mean(), float) != ("1/2" in transitions)
    assert float(fg.first_passage(G, target="!init").mean()) == approx(2)


def test_rates_settle_the_kind():
    G = read("3 2\n0 1 10\n1 2 0.5\n")
    assert fg.first_passage(G, target="done").mean() == approx(2.1)


@pytest.mark.parametrize(
    ("transitions", "message"),
    [
        ("3 5\n" + MOVES, "does not say.*kind="),
        ("# Transitions (MDP)\n2 2 2\n0 0 1 1\n1 0 1 1\n", "MDP"),
        ("2 2 2\n0 0 1 1\n1 0 1 1\n", "MDP"),
        ("mdp\n0 0 1 1\n", "MDP"),
        ("# Transitions (DTMC)\n3 6\n" + MOVES, "promises 6 transitions, but it has 5"),
        ("# Transitions (CTMC)\n3 1\n0 3 1\n", "line 3: there is no state 3"),
        ("ctmc\n0 2 fast\n", "line 2: 'fast' is not a rate"),
        ("dtmc\n0 1 0.5\n0 2 0.4\n", "line 2: state 0: .*sum to 0.9"),
        ("ctmc\n0 99999999999 1\n", "too many"),
        ("ctmc\n0 1 1\n", "coin.lab, line 4: coin.tra has no state 2"),
    ],
)
def test_bad_chains(transitions, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        read(transitions)


def test_rounded_probabilities():
    G = read("dtmc\n0 0 0.333333\n0 1 0.333333\n0 2 0.333333\n")
    assert fg.first_passage(G, target="done").probability() == approx(0.5)


def test_writing_a_chain():
    G = fg.models.consecutive_k_out_of_n(2, 5, 0.5, 1.5)
    with pytest.warns(UserWarning, match="names"):
        fg.write(G, "line.tra")
    assert fg.first_passage(fg.read("line.tra")).mean() == fg.first_passage(G).mean()


def sfg(weight="-k**2"):
    nodes = [
        {"id": i, "name": name, "x": 100 * n, "y": 30}
        for n, (i, name) in enumerate(zip("abcd", ["u", "", "", "y"], strict=True))
    ]
    ends = [("a", "b", "1"), ("b", "c", "E/s"), ("c", "b", weight), ("c", "d", "S")]
    branches = [{"id": a + b, "start": a, "end": b, "weight": w} for a, b, w in ends]
    Path("graph.sfg").write_text(json.dumps({"nodes": nodes, "branches": branches}))
    return "graph.sfg"


def test_signalflowgrapher():
    G = fg.read(sfg())
    E, S, k = sp.symbols("E S k")
    assert fg.transfer(G, "u", "y") == E * S / (fg.s + E * k**2)
    assert G.nodes["y"]["pos"] == (300, -30)
    fg.write(G, "copy.sfg")
    H = fg.read("copy.sfg")
    assert (fg.transfer(H, "u", "y"), dict(H.nodes)) == (fg.transfer(G, "u", "y"), dict(G.nodes))
    with pytest.raises(ValueError, match="graph.sfg, branch 3: .*no weight"):
        fg.read(sfg(""))
    fg.write(graph((0, 0, {"gain": 0.5}), (0, 1, {"gain": 1})), "loop.sfg")
    assert fg.transfer(fg.read("loop.sfg"), "0", "1") == 2.0
