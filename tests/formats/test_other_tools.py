"""SignalFlowGrapher's, PRISM's, MRMC's and Storm's files, on small models of our own."""

import json
from pathlib import Path

import pytest
import sympy as sp
from systems import approx, graph

import flowgraph as fg
from flowgraph.cli import main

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
        ("2 3 4\n0 0.5:0 0.5:1 east\n0 1:1 south\n1 1:1\n", "MDP"),
        ("2 3\n0 0.5:0 0.5:1\n0 1:1\n1 1:1\n", "MDP"),
        ("0 0.5:0 0.5:1 east\n", "MDP"),
        ("3 4\n0 1 0.3333\n0 2 0.6666\n1 0 0.3333\n1 2 0.6666\n", "does not say.*kind="),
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


def written_weight(gain):
    G = graph(("a", "b", {"gain": gain}))
    fg.write(G, "g.sfg")
    assert fg.transfer(fg.read("g.sfg"), "a", "b") == fg.transfer(G, "a", "b")
    return json.loads(Path("g.sfg").read_text())["branches"][0]["weight"]


@pytest.mark.filterwarnings("ignore:SignalFlowGrapher has")
@pytest.mark.parametrize(
    ("gain", "weight", "value"),
    [
        ("lambda/(s + lambda)", "λ/(s + λ)", 1 / 2),
        ("Lambda^2", "Λ**2", 4),
        ("Ci*rf", "Ci_*rf_", 4),
        ("Ci/Ci_", "Ci__/Ci_", 1),
        ("in/id", "in_/id_", 1),
        ("step(a - 2)", "Heaviside(a - 2, 1)", 1),
        ("E*N*gamma*abs(I)", "E*N*gamma*abs(I)", 16),
        ("max(a, b)", "max(a, b)", 2),
    ],
)
@pytest.mark.parametrize("in_the_tool", [False, True])
def test_weights_mean_the_same_in_signalflowgrapher(gain, weight, value, in_the_tool):
    written = written_weight(gain)
    assert written == weight
    if in_the_tool:
        theirs = pytest.importorskip("signalflowgrapher.common.utils").parse_factor(written)
        assert float(theirs.subs(dict.fromkeys(theirs.free_symbols, 2))) == value


def test_what_signalflowgrapher_cannot_take_is_said():
    with pytest.warns(UserWarning, match="'Ci' as 'Ci_'"):
        written_weight("Ci")
    with pytest.raises(fg.ModelError, match="cannot read the derivative"):
        written_weight("g'(s)")


def pair():
    """Its mean time is 2650. It has parallel branches, fractions and an absorbing state."""
    rates = [(0, 1, "1/100"), (0, 1, "1/100"), (1, 0, "1/2"), (1, 2, "1/100")]
    return graph(*((a, b, {"rate": x}) for a, b, x in rates), source=0, target=2)


def test_storms_form():
    fg.write(pair(), "m.toml")
    assert main(["convert", "m.toml", "-o", "m.tra", "--dialect", "storm"]) == 0
    assert Path("m.tra").read_text() == "ctmc\n0 1 0.02\n1 0 0.5\n1 2 0.01\n2 2 1.0\n"
    assert Path("m.lab").read_text() == (
        "#DECLARATION\ninit deadlock target\n#END\n0 init\n2 deadlock target\n"
    )
    assert fg.first_passage(fg.read("m.tra")).mean() == approx(2650)
    for name, message in (("m.tra", "prism or storm"), ("m.csv", "no dialects")):
        with pytest.raises(fg.ModelError, match=message):
            fg.write(pair(), name, dialect="mrmc")


def test_storm_solves_what_we_write():
    stormpy = pytest.importorskip("stormpy")
    steps = graph((0, 0, {"prob": "2/3"}), (0, 1, {"prob": "1/3"}), source=0, target=1)
    for G, question, answer in (
        (pair(), 'T=? [F "target"]', 2650),
        (steps, 'P=? [F<=2 "target"]', 5 / 9),
    ):
        fg.write(G, "m.tra", dialect="storm")
        model = stormpy.build_model_from_explicit("m.tra", "m.lab")
        result = stormpy.model_checking(model, stormpy.parse_properties(question)[0])
        assert result.get_value(model.initial_states[0]) == approx(answer, rel=1e-5)


def test_labels_and_actions():
    G = pair()
    G.graph["labels"] = {"all-up": {0}, "all_up": {1}, "2 usé": {2}}
    G.edges[1, 0, 0]["action"] = "repair"
    with pytest.warns(UserWarning, match="'all-up' as 'all_up_', '2 usé' as '_2_use'"):
        fg.write(G, "m.tra")
    H = fg.read("m.tra")
    assert (H.graph["labels"]["all_up_"], H.edges[1, 0, 0]["action"]) == ({0}, "repair")
    del G.graph["labels"]
    with pytest.warns(UserWarning, match="cannot hold actions"):
        fg.write(G, "m.tra", dialect="storm")
