"""Nothing is lost between a sketch, a document and a graph."""

import tomllib

import networkx as nx
import pytest
import sympy as sp
import tomli_w
from sketches import (
    EVERY_FEATURE,
    FILES,
    MODELS,
    file_text,
    pair,
    sketch,
    station,
    through_file,
    through_page,
)
from systems import approx, graph, parallel_pair

import flowgraph as fg
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import with_own_values
from flowgraph.editor.sketch import (
    document_of,
    read_sketch,
    sketch_of,
    sketch_of_graph,
    whole_graph,
)


def saved(drawn, path):
    (path / "model.toml").write_text(tomli_w.dumps(document_of(drawn)), "utf-8")
    return fg.read(path / "model.toml")


def every_feature():
    return through_page(sketch_of(tomllib.loads(EVERY_FEATURE.read_text("utf-8"))))


def node(drawn, name):
    return next(x for x in drawn["nodes"] if x["name"] == name)


def without_ids(drawn):
    order = {x["id"]: i for i, x in enumerate(drawn["nodes"])}
    ends = [
        x | {"id": 0, "from": order[x["from"]], "to": order[x["to"]]} for x in drawn["branches"]
    ]
    nodes = [x | {"id": 0} for x in drawn["nodes"]]
    return {key: x for key, x in drawn.items() if key != "kept"} | {
        "nodes": nodes,
        "branches": ends,
    }


@pytest.mark.filterwarnings("ignore:the editor cannot hold the attribute 'system'")
@pytest.mark.parametrize("name", MODELS)
def test_a_graph_comes_back(name, tmp_path):
    G = MODELS[name]()
    drawn = through_page(sketch_of_graph(G))
    drawing = read_sketch(drawn)
    assert drawing.problems == []
    assert file_text(drawing.graph) == file_text(G)
    assert file_text(saved(drawn, tmp_path)) == file_text(G)
    assert list(drawing.states.values()) == list(G)[: len(drawn["nodes"])]
    assert list(drawing.edges.values()) == list(G.edges)[: len(drawn["branches"])]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_document_comes_back(path):
    document = tomllib.loads(path.read_text("utf-8"))
    again = document_of(through_page(sketch_of(document)))
    listed = document.pop("states", [])
    assert again.pop("states")[: len(listed)] == listed
    again.pop("layout", None)
    assert again == document


@pytest.mark.parametrize(
    "terminals",
    [
        {"source": "first", "target": "!up", "labels": {"first": [1], "up": [2, 1], "none": []}},
        {"source": {"2": 0.25, "1": "3/4"}, "target": [3, 2]},
        {"start": [{"state": 1, "prob": 1}], "target": [3]},
    ],
)
def test_terminals_keep_the_words_of_their_file(terminals):
    branches = [{"from": 1, "to": 2, "rate": "2"}, {"from": 2, "to": 3, "rate": 1e-5}]
    document = {"format": 1, "branches": branches} | terminals
    again = document_of(through_page(sketch_of(document)))
    del again["states"]
    assert again == document


def test_a_target_given_by_a_label_gives_way_to_the_drawn_one():
    branches = [{"from": 1, "to": 2, "rate": 1}, {"from": 2, "to": 3, "rate": 1}]
    drawn = sketch_of({"branches": branches, "target": "down", "labels": {"down": [3]}})
    node(drawn, "2")["target"] = True
    assert document_of(drawn)["target"] == [2, 3]
    assert document_of(drawn)["labels"] == {"down": [3]}


@pytest.mark.parametrize(
    ("typed", "state"), [("0", 0), (" -3 ", -3), ("007", "007"), ("1.5", "1.5"), ("up", "up")]
)
def test_a_typed_name(typed, state):
    assert list(whole_graph(sketch(nodes={"a": {"name": typed}}))) == [state]


@pytest.mark.parametrize(
    ("typed", "value"),
    [("2", 2), ("2.0", 2.0), ("1e-5", 1e-5), ("1/3", "1/3"), ("0.1" + "0" * 20 + "1",) * 2],
)
def test_a_typed_number_is_as_exact_as_it_was_typed(typed, value):
    rate = whole_graph(sketch(("a", "b", {"rate": typed})))["a"]["b"][0]["rate"]
    assert (rate, type(rate)) == (value, type(value))


def test_odd_names_stand_until_they_are_changed():
    states = ["0", 1, "1", 2.5, True + 2, (1, "x"), frozenset("ba"), "", " a"]
    G = graph(*((a, b, {"gain": "g"}) for a, b in nx.utils.pairwise(states)), target=(1, "x"))
    drawn = through_page(sketch_of_graph(G))
    assert [x["name"] for x in drawn["nodes"]][4:7] == ["3", "(1, 'x')", "{'a', 'b'}"]
    assert repr(list(whole_graph(drawn))[:6]) == repr(states[:6])
    assert list(whole_graph(drawn)) == states
    drawn["nodes"][0]["name"] = "7"
    assert next(iter(whole_graph(drawn))) == 7


def test_label_sets_and_stays_follow_their_nodes(tmp_path):
    drawn = every_feature()
    node(drawn, "2")["name"], node(drawn, "down")["name"] = "two", "failed"
    gone = node(drawn, "3")["id"]
    drawn["nodes"].remove(node(drawn, "3"))
    drawn["branches"] = [x for x in drawn["branches"] if gone not in (x["from"], x["to"])]
    G = saved(drawn, tmp_path)
    assert G.graph["labels"] == {"broken": {"two"}}
    assert G.nodes["failed"]["stays"] == {"failed": 1 / fg.s}
    assert G.graph["target"] == ["failed", frozenset({7, 8})]


def test_copies_are_valid(tmp_path):
    drawn = every_feature()
    for i, original in enumerate(list(drawn["nodes"])):
        drawn["nodes"].append(original | {"id": f"c{i}", "name": f"copy{i}", "source": False})
    keyed = sketch_of_graph(graph((0, 1, "upper", {"gain": "a"})))
    keyed["branches"].append(keyed["branches"][0] | {"id": "again"})
    G = saved(drawn, tmp_path)
    assert G.nodes["copy0"]["colour"] == "green"
    assert G.nodes["copy2"]["stays"] == {"copy2": 1 / fg.s}
    assert list(saved(keyed, tmp_path).edges) == [(0, 1, "upper"), (0, 1, 1)]
    assert read_sketch(keyed).edges == {"b0": (0, 1, "upper"), "again": (0, 1, 1)}


def test_a_formula_label_and_a_passage_give_way_to_typed_text():
    G = graph((0, 1, {"law": fg.first_passage(parallel_pair()), "label": sp.Symbol("x") ** 2}))
    drawn = through_page(sketch_of_graph(G))
    assert whole_graph(drawn)[0][1][0]["label"] == sp.Symbol("x") ** 2
    assert read_sketch(drawn).parameters == {"G": True, "lambda": False}
    drawn["branches"][0] |= {"law": "H", "label": "all well"}
    assert whole_graph(drawn)[0][1][0] == {"law": "H", "label": "all well"}


def test_a_half_made_sketch_goes_to_a_file_and_back():
    drawn = sketch(
        ("a", "b", {}),
        ("b", "c", {"rate": "2*(", "cost": "'", "copies": "many", "restart": "x, y"}),
        ("c", "d", {"gain": "g", "law": "Weibull(", "label": 'say "no"\\'}),
        ("d", "e", {"prob": "7"}),
        nodes={
            "a": {"source": True, "start": "1 -"},
            "b": {"name": "a", "source": True},
            "c": {"name": "a (2)", "reward": "?"},
            "d": {"name": "", "target": True},
            "e": {"name": ""},
            "alone": {},
        },
        parameters={"g": "1 +", "old": "(("},
        name="2024",
        unit="fortnights",
    )
    assert without_ids(sketch_of(through_file(document_of(drawn)))) == without_ids(drawn)


def test_an_empty_sketch_has_a_file(tmp_path):
    assert len(saved(sketch(), tmp_path)) == 0
    assert sketch_of(document_of(sketch())) == sketch()


def test_the_geometry_reaches_the_graph_and_the_file(tmp_path):
    drawn = pair()
    drawn["branches"][0] |= {"bend": -40, "label_at": 0.25}
    for G in (whole_graph(drawn), saved(drawn, tmp_path)):
        assert (G.graph["layout"], G.nodes[1]["pos"]) == ("exact", (80, 0))
        assert G[0][1][0] == {"rate": "2*lambda", "bend": -5, "label_at": 0.25}


def test_values_that_are_left_over_do_not_keep_the_file_from_opening(tmp_path):
    drawn = pair(lambda1="0.5", old="((", nu="3")
    assert read_sketch(drawn).problems == []
    assert saved(drawn, tmp_path).graph["parameters"] == {"nu": 3}
    assert sketch_of(through_file(document_of(drawn)))["parameters"] == drawn["parameters"]


def test_values_within_values_give_the_numbers_of_the_saved_file(tmp_path):
    drawn = pair(G="Weibull(k, c)", k="2", c="2*a", a="4", **{"lambda": "1/(25*a)"})
    concrete = with_own_values(Problem.of(saved(drawn, tmp_path), None, None))
    expected = fg.first_passage(parallel_pair(fg.Weibull(2, 8), 0.01)).mean()
    assert float(concrete.passage.mean()) == approx(expected)


def test_a_new_graph_shows_the_ends_that_it_was_given():
    drawn = sketch_of_graph(fg.FlowGraph(source=0, target=[1, "end"]))
    assert [x["name"] for x in drawn["nodes"]] == ["0", "1", "end"]


def test_a_state_that_only_the_source_names_is_shown():
    drawn = sketch_of({"source": "upp", "branches": [{"from": "up", "to": "down", "rate": 1}]})
    assert [x["name"] for x in drawn["nodes"] if x.get("source")] == ["upp"]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"branches": [{"from": 1}]}, "number 1 of the file's branches: the key 'to' is missing"),
        ({"branches": [{"from": 1, "to": 2, "key": {}}]}, "number 1 of the file's branches"),
        ({"branches": 3}, "branches must be an array"),
        ({"states": [{"name": {}}]}, "a state is named by"),
        ({"parameters": []}, "parameters must be a table"),
        ({"units": {"a": {"life": "F"}}, "up": "b"}, "the equipment"),
    ],
)
def test_a_document_with_no_shape_is_refused(document, message):
    with pytest.raises(fg.ModelError, match=message):
        sketch_of(document)


def test_equipment_is_built_from_its_units():
    drawn = through_page(sketch_of_graph(station()))
    assert drawn["equipment"]
    assert drawn == sketch_of(document_of(drawn))
    assert not document_of(drawn).keys() & {"states", "branches", "layout"}
    drawn["parameters"]["k"] = "3"
    G = whole_graph(drawn)
    assert G.graph["system"].describes(G)
    assert G.graph["parameters"] == {"k": 3, "mu": 0.25}


def test_only_equipment_may_be_too_large_to_draw():
    G = station(count=12)
    drawn = sketch_of_graph(G)
    assert (drawn["nodes"], len(whole_graph(drawn))) == ([], len(G))
    assert list(read_sketch(drawn, build=False).parameters) == ["beta", "G", "k", "mu", "T"]
    G.add_edge(0, 1, rate=1)
    with pytest.raises(fg.TooLargeError, match=f"too large to draw: it has {len(G)} states"):
        sketch_of_graph(G)


def test_what_a_sketch_cannot_hold_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="cannot hold the attribute 'hook'"):
        sketch_of_graph(graph((0, 1, {"rate": 1, "hook": print})))
