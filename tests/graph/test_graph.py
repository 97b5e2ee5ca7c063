import pickle

import networkx as nx
import pytest
import sympy as sp
from systems import approx, graph, parallel_pair

import flowgraph as fg


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"weight": 2}, "no gain.*weight.*give it gain"),
        ({"gain": "a +* b"}, "cannot read 'a \\+\\* b' at column 4"),
        ({"rate": -1}, "zero or more, not -1"),
        ({"rate": "-lambda"}, "zero or more"),
        ({"rate": float("nan")}, "not a finite"),
        ({"rate": "1/s"}, "transform variable"),
        ({"rate": [1]}, "expected a number"),
        ({"prob": 1.5}, "at most 1"),
        ({"gain": 1, "rate": 1}, "do not go together"),
        ({"rate": 1, "law": "G"}, "do not go together"),
        ({"rate": 1, "prob": 1}, "do not go together"),
        ({"law": 3}, "not a law"),
        ({"law": "Weibul(2, 3)"}, "Did you mean 'Weibull'"),
        ({"law": "G", "clok": "c"}, "Did you mean 'clock'"),
        ({"prob": 1, "clock": "c"}, "needs a law"),
    ],
)
def test_a_bad_branch_is_named(data, message):
    G = fg.FlowGraph()
    with pytest.raises(fg.FlowGraphError, match=f"branch 'a' -> 'b': .*{message}") as caught:
        G.add_edge("a", "b", **data)
    assert isinstance(caught.value, ValueError | TypeError)
    with pytest.raises(fg.FlowGraphError, match=f"branch 'a' -> 'b': .*{message}"):
        G.add_edges_from([(1, 2, {"rate": 1}), ("a", "b", data)])
    assert len(G) == 0
    with pytest.raises(fg.FlowGraphError, match=f"branch 'a' -> 'b': .*{message}"):
        fg.first_passage(nx.DiGraph([("a", "b", data)]), "a", "b")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"prob": 0.5}, {"prob": 0.4}, "sum to 0.9, not 1"),
        ({"prob": "p", "law": "G"}, {"prob": "1/2", "law": "G"}, "1 minus the others"),
        ({"gain": 1}, {"rate": 1}, "mixes forms.*'x' -> 1.*'x' -> 2"),
        ({"prob": 1, "law": "G"}, {"law": "G"}, "mixes forms"),
        ({"law": "G", "clock": "c"}, {"law": "G", "clock": "c"}, "clock 'c' sum to 2"),
        (
            {"law": "G", "clock": "c", "prob": 0.5},
            {"law": "F", "clock": "c", "prob": 0.5},
            "differ",
        ),
        ({"law": "Deterministic(2)"}, {"law": "Deterministic(2)"}, "tie.*t = 2"),
    ],
)
def test_a_bad_state_is_named(first, second, message):
    with pytest.raises(ValueError, match=f"state 'x': .*{message}"):
        fg.first_passage(graph(("x", 1, first), ("x", 2, second)), "x", 1).mean()


def test_faults_between_states():
    def fails(message, *branches):
        with pytest.raises(fg.FlowGraphError, match=message):
            fg.first_passage(graph(*branches), 0, 2)

    fails("prob alone", (0, 1, {"prob": 1}), (1, 2, {"rate": 1}))
    fails("a function here", (0, 1, {"gain": "a(1 - s)"}), (1, 2, {"gain": "a"}))
    fails("share one transform", (0, 1, {"law": "G"}), (1, 2, {"law": "g"}))
    fails("no clock of that name", (0, 1, {"rate": 1, "restart": "c"}), (1, 2, {"rate": 1}))
    named = {"clock": "c"}
    fails(
        "law differs",
        (0, 1, {"rate": 1}),
        (0, 2, {"law": "F", **named}),
        (1, 2, {"law": "G", **named}),
    )


def test_unknown_and_missing_terminals():
    G = graph(("working", "failed", {"rate": 1}))
    with pytest.raises(KeyError, match="target 'faild' is not a state.*Did you mean 'failed'"):
        fg.first_passage(G, "working", "faild")
    with pytest.raises(ValueError, match="source 7 is not a state"):
        fg.transfer(G, {7: 1}, "failed")
    with pytest.raises(ValueError, match="no source is given"):
        fg.mason(G)
    with pytest.raises(ValueError, match="starting probabilities sum to 0.5"):
        fg.first_passage(G, {"working": 0.5}, "failed")
    with pytest.raises(TypeError, match="DiGraph"):
        fg.first_passage(nx.Graph([(0, 1)]), 0, 1)


def test_subs_makes_a_new_graph():
    G = parallel_pair()
    G.graph["parameters"] = {"lambda": 0.5, "G": "Erlang(2, 3)"}
    H = G.subs()
    assert H[0][1][0]["rate"] == 1.0
    assert H[1][0][0]["law"] == fg.Erlang(2, 3)
    assert G[0][1][0]["rate"] == "2*lambda"
    assert fg.first_passage(H).mean() == approx(2 + 1 / (1 - (3 / 3.5) ** 2))
    with pytest.raises(ValueError, match="branch 0 -> 1.*zero or more"):
        G.subs({"λ": -1})
    with pytest.raises(TypeError, match="G is a General law"):
        G.subs({"G": 3})


def test_networkx_operations_and_pickling_keep_the_model():
    G = fg.embed(fg.models.cold_standby("F", "G"))
    for other in (G.copy(), G.reverse().reverse(), pickle.loads(pickle.dumps(G))):
        assert fg.first_passage(other).mean() == fg.first_passage(G).mean()
        assert sp.Symbol("m_F", positive=True) in fg.first_passage(other).mean().free_symbols
