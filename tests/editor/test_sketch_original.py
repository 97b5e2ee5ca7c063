"""A notebook's graph keeps its own objects through the editor."""

from fractions import Fraction

import networkx as nx
import pytest
import sympy as sp
from sketches import MODELS, pair, station, through_page
from systems import graph

import flowgraph as fg
from flowgraph.editor.sketch import Original, document_of, sketch_of_graph

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Place:
    def __str__(self):
        return "place"


HOME, AWAY = Place(), Place()
RATE, LAW = sp.Symbol("mu", positive=True), fg.Weibull(2, 8)


def odd_graph():
    G = graph(
        (HOME, AWAY, {"rate": 2 * RATE, "hook": print, "size": (1, 2)}),
        (AWAY, HOME, {"law": LAW}),
        (AWAY, "end", {"rate": Fraction(1, 3)}),
        source={HOME: Fraction(1, 4), AWAY: Fraction(3, 4)},
        target={"end"},
        labels={"out": {AWAY, "end"}},
        parameters={RATE: Fraction(1, 7)},
        owner=Place,
    )
    G.nodes[AWAY].update(cost=RATE, hook=len)
    return G


def opened(G):
    original = Original(G)
    return original, through_page(sketch_of_graph(original.plain))


def test_an_untouched_graph_is_the_same():
    original, drawn = opened(odd_graph())
    assert [x["name"] for x in drawn["nodes"]] == ["place", "place (2)", "end"]
    assert nx.utils.graphs_equal(original.graph_of(drawn), odd_graph())
    assert original.graph_of(drawn)[AWAY][HOME][0]["law"] is LAW
    assert "extra" not in document_of(drawn)


@pytest.mark.parametrize("name", ["format_1.toml", "embedded", "station", "example many_tasks"])
def test_so_is_a_model_with_every_feature(name):
    G = MODELS[name]()
    original, drawn = opened(G)
    assert nx.utils.graphs_equal(original.graph_of(drawn), G)


def test_only_what_was_changed_is_new():
    original, drawn = opened(odd_graph())
    drawn["nodes"][1] |= {"name": "away", "x": 1, "y": 2}
    drawn["branches"][2]["rate"] = "nu"
    drawn["branches"].append({"id": "new", "from": "n2", "to": "n0", "rate": "5", "bend": 0.5})
    drawn["parameters"]["nu"] = "0.5"
    G = original.graph_of(drawn)
    assert list(G.edges(data=True)) == [
        (HOME, "away", {"rate": 2 * RATE, "hook": print, "size": (1, 2)}),
        ("away", HOME, {"law": LAW}),
        ("away", "end", {"rate": "nu"}),
        ("end", HOME, {"rate": 5, "bend": 0.5}),
    ]
    assert G.nodes["away"] == {"cost": RATE, "hook": len, "pos": (1, 2)}
    assert G.graph == {
        "source": {HOME: Fraction(1, 4), "away": Fraction(3, 4)},
        "target": "end",
        "labels": {"out": {"away", "end"}},
        "parameters": {RATE: Fraction(1, 7), "nu": 0.5},
        "owner": Place,
    }


def test_another_model_gets_none_of_the_objects():
    original, _ = opened(odd_graph())
    other = sketch_of_graph(graph(("place", 1, {"rate": "2*mu"})))
    assert list(original.graph_of(other).edges(data=True)) == [("place", 1, {"rate": "2*mu"})]


def test_equipment_takes_new_values():
    original, drawn = opened(station())
    drawn["parameters"] = {"k": "3"}
    G = original.graph_of(drawn)
    assert G.graph["parameters"] == {"k": 3}
    assert G.graph["system"].describes(G)


def test_a_branch_at_fault_is_not_left_out():
    with pytest.raises(fg.ParseError, match="Branch 1 → 0: cannot read"):
        Original(fg.FlowGraph()).graph_of(pair("Weibull("))


def test_a_law_with_no_text_is_refused():
    class Rayleigh(fg.CustomLaw):
        def sf_formula(self, t):
            return sp.exp(-(t**2))

    with pytest.raises(fg.ModelError, match="cannot edit this graph: branch 0 -> 1.*General law"):
        Original(graph((0, 1, {"law": Rayleigh()})))


def test_an_attribute_that_the_drawing_will_replace_is_warned_of():
    with pytest.warns(UserWarning, match="'bend'"):
        Original(graph((0, 1, {"rate": 1, "bend": "left"})))
