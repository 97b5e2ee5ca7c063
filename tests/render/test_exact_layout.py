"""A drawing that is saved in the model is kept, in every picture and in every file."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pygraphviz
import pytest
from systems import approx, assert_tidy, graph, parallel_pair

import flowgraph as fg
from flowgraph.render.diagrams.compose import compose
from flowgraph.render.diagrams.layout import arranged, fixed_positions
from flowgraph.render.documents.document import Cards, Picture

PLACES = {"a": (0, 0), "b": (130, 70), "c": (300, -20)}


def drawing(*values, **attributes):
    values = values or [{"gain": x} for x in "pqrt"]
    shapes = [
        ("a", "b", 0.25, 0.3),
        ("b", "a", 0.4, 0.5),
        ("b", "c", -0.15, 0.7),
        ("b", "b", 60, 0.5),
    ]
    G = fg.FlowGraph(**{"layout": "exact", "source": "a", "target": "c", **attributes})
    G.add_nodes_from((state, {"pos": pos}) for state, pos in PLACES.items())
    for (tail, head, bend, label_at), value in zip(shapes, values, strict=False):
        G.add_edge(tail, head, bend=bend, label_at=label_at, **value)
    return G


def pair():
    return drawing({"rate": "2*lambda"}, {"law": "G"}, {"rate": "lambda"})


def laid_out(G, labels="auto"):
    return arranged(compose(G, labels), fixed_positions(G))


def bulge(points, tail, head):
    """How far some points get from a chord, as a share of it and positive to the left."""
    chord = complex(*head) - complex(*tail)
    return max(((np.array(points) @ [1, 1j] - complex(*tail)) / chord).imag, key=abs)


def assert_keeps(diagram, G):
    """The states and the branches that a diagram shares with G are as G has them."""
    centres = {state.name: np.array(state.centre) for state in diagram.states}
    shared = [state for state in G if state in centres]
    for state in shared[1:]:
        wanted = np.subtract(PLACES[state], PLACES[shared[0]])
        assert centres[state] - centres[shared[0]] == approx(wanted, abs=0.05)
    for arrow in diagram.arrows:
        if arrow.edge and G.has_edge(*arrow.edge) and arrow.edge[0] != arrow.head:
            found = bulge(arrow.points(200), centres[arrow.edge[0]], centres[arrow.head])
            assert found == approx(G.edges[arrow.edge]["bend"], abs=1e-3)


def test_the_svg_has_the_given_places_and_bulges():
    fg.draw(drawing(), "g.svg")
    root = ElementTree.parse("g.svg").getroot()
    boxes = [x.attrib for x in root.iterfind(".//{*}rect[@rx]")][:3]
    a, b, c = (np.array([float(x["x"]), float(x["y"])]) + float(x["rx"]) for x in boxes)
    assert [*(b - a), *(c - a)] == approx([130, 70, 300, -20], abs=0.2)
    u = np.linspace(0, 1, 200)[:, None]
    curves = []
    for path in root.iterfind(".//{*}g[@data-branch]/{*}path"):
        p, q, r, t = np.array(re.findall(r"[-\d.]+", path.get("d")), float).reshape(4, 2)
        curves.append((1 - u) ** 3 * p + 3 * u * (1 - u) * ((1 - u) * q + u * r) + u**3 * t)
    found = [bulge(x, *ends) for x, ends in zip(curves, [(a, b), (b, a), (b, c)], strict=False)]
    assert found == approx([0.25, 0.4, -0.15], abs=2e-3)
    furthest = max((curves[3] - b) @ [1, 1j], key=abs)
    assert np.angle(furthest, deg=True) == approx(60, abs=1)


@pytest.mark.parametrize(("bend", "side"), [(0, 1), (0.001, 1), (-0.001, -1)])
def test_a_label_is_at_its_share_of_the_branch(bend, side):
    G = graph((0, 1, {"gain": "a", "bend": bend, "label_at": 0.25}), layout="exact")
    nx.set_node_attributes(G, {0: (0, 0), 1: (226, 0)}, "pos")
    (arrow,) = laid_out(G).arrows
    assert arrow.label_centre == approx((13 + 50, side * (arrow.label.height / 2 + 3.5)), abs=0.3)


def test_graphviz_keeps_the_places_whichever_program_runs():
    dot = pygraphviz.AGraph(string=fg.to_graphviz(drawing()).source)
    nodes = json.loads(dot.draw(format="json0", prog="dot"))["objects"]
    places = {x["name"]: np.array(x["pos"].split(","), float) for x in nodes}
    assert places["c"] - places["a"] == approx(PLACES["c"], abs=0.05)


@pytest.mark.parametrize(
    "derive",
    [fg.embed, lambda G: G.subs({"lambda": 2}), nx.MultiDiGraph, lambda G: G.subgraph("ab")],
)
@pytest.mark.parametrize("labels", ["auto", "gains"])
def test_a_derived_graph_keeps_the_drawing(derive, labels):
    assert_keeps(laid_out(derive(pair()), labels), pair())


def pictures(document):
    for block in document._blocks:
        if isinstance(block, Picture):
            yield block.diagram
        elif isinstance(block, Cards):
            yield from (card.picture.diagram for card in block.cards)


@pytest.mark.parametrize(
    ("make", "least"),
    [(fg.report, 1), (fg.explain, 5), (lambda G: fg.explain(G, method="reduction"), 6)],
)
def test_documents_keep_the_drawing(make, least):
    diagrams = list(pictures(make(pair())))
    assert len(diagrams) >= least
    for diagram in diagrams:
        assert_keeps(diagram, pair())


def test_a_first_return_starts_from_a_copy_with_curves_of_its_own():
    G = drawing({"rate": 1}, {"rate": 2}, {"rate": 3}, {"rate": 4}, source="b", target="b")
    G.add_edge("c", "a", rate=1, bend=0.3)
    _, embedded, *_ = pictures(fg.explain(G))
    assert "b (start)" in [state.name for state in embedded.states]
    assert_keeps(embedded, G)


def test_what_is_missing_is_chosen_around_what_is_given():
    G = drawing()
    nx.add_path(G, ["before", "a", "c", "after"], gain="x")
    G.add_edge("a", "b", gain="y"), G.add_edge("b", "b", gain="z"), G.add_node("alone")
    assert_keeps(laid_out(G), drawing())
    assert_tidy(fg.draw(G))
    x = {state.name: state.centre[0] for state in laid_out(G).states}
    assert x["before"] < x["a"] < x["c"] < x["after"]


def test_a_bend_needs_no_positions():
    G = parallel_pair()
    G.graph["layout"], G.edges[1, 0, 0]["bend"] = "exact", -0.6
    diagram = laid_out(G)
    (back,) = (x for x in diagram.arrows if x.edge == (1, 0, 0))
    first, second, _ = (state.centre for state in diagram.states)
    assert bulge(back.points(200), second, first) == approx(-0.6, abs=1e-3)


def test_positions_in_another_unit_are_drawn_with_a_warning():
    with pytest.warns(UserWarning, match="positions are in points"):
        ax = fg.draw(drawing(), pos={"a": (0, 0), "b": (0, 0), "c": (1, 0)})
    assert np.isfinite(ax.get_xlim()).all()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("bend", "left", "bend must be a number"),
        ("bend", float("inf"), "bend must be a number"),
        ("bend", True, "bend must be a number"),
        ("bend", 30, "such as 0.2"),
        ("label_at", 50, "from 0 to 1"),
    ],
)
def test_a_bad_value_names_its_branch(name, value, message):
    G = drawing()
    G.edges["b", "c", 0][name] = value
    for use in (fg.draw, lambda G: fg.write(G, "g.toml")):
        with pytest.raises(fg.ModelError, match=f"'b' -> 'c'.*{message}"):
            use(G)
    branch = f'from = "b", to = "c", gain = 1, {name} = {repr(value).lower()}'
    Path("g.toml").write_text(f"format = 1\nbranches = [{{{branch}}}]")
    with pytest.raises(fg.ModelError, match=f"line 2.*'b' -> 'c'.*{message}"):
        fg.read("g.toml")


def test_a_users_own_attributes_are_left_alone():
    own, plain = parallel_pair(), parallel_pair()
    own.graph["layout"] = "spring"
    nx.set_edge_attributes(own, {(0, 1, 0): 0.5, (1, 0, 0): "elbow"}, "bend")
    fg.write(own, "g.toml")
    copy = fg.read("g.toml")
    assert (copy.graph["layout"], copy.edges[1, 0, 0]["bend"]) == ("spring", "elbow")
    assert copy._repr_svg_() == plain._repr_svg_()


def test_a_file_is_told_when_its_bends_do_nothing():
    branches = "branches = [{from = 0, to = 1, gain = 1, bend = 0.2}]"
    Path("g.toml").write_text(f"format = 1\n{branches}")
    with pytest.warns(UserWarning, match='only with layout = "exact"'):
        fg.read("g.toml")
    Path("g.toml").write_text(f'format = 1\nlayout = "Exact"\n{branches}')
    with pytest.raises(fg.ModelError, match='line 2: layout is "exact"'):
        fg.read("g.toml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".toml", ".csv", ".xlsx", ".sfg"])
def test_a_file_gives_the_drawing_back(suffix):
    G = drawing()
    G.add_edge("c", "a", gain="u", bend=0.001, label_at=0.2)
    fg.write(G, "g" + suffix)
    copy = fg.read("g" + suffix)
    assert copy.graph["layout"] == "exact"
    assert dict(copy.nodes(data="pos")) == PLACES
    assert list(copy.edges(data=True)) == list(G.edges(data=True))


def test_a_table_with_no_layout_has_no_bends():
    Path("g.csv").write_text("from,to,rate,bend,layout\na,b,1,sharp,plant room\n")
    with pytest.warns(UserWarning, match="bend"):
        G = fg.read("g.csv")
    assert (G.edges["a", "b", 0], G.graph.get("layout")) == ({"rate": 1}, None)


def test_signalflowgraphers_curves_are_read():
    keys = ("spline1_x", "spline1_y", "spline2_x", "spline2_y", "label_dx", "label_dy")
    curves = [
        ("u", "y", (100, 220, 300, 220, 0, -30)),  # 60 pixels up the screen, in its middle
        ("u", "y", (200, 300, 200, 300, 43.5, 30)),  # straight, with its label underneath
        ("y", "y", (400, 250, 400, 350, 20, 0)),
        ("y", "u", (None, 0, 0, 0, 0, 0)),
    ]
    nodes = [{"id": x, "name": x, "x": at, "y": 300} for x, at in (("u", 100), ("y", 300))]
    branches = [
        {"start": tail, "end": head, "weight": "a", **dict(zip(keys, values, strict=True))}
        for tail, head, values in curves
    ]
    Path("g.sfg").write_text(json.dumps({"nodes": nodes, "branches": branches}))
    found = [(x.get("bend"), x.get("label_at")) for *_, x in fg.read("g.sfg").edges(data=True)]
    assert found == [(0.3, 0.5), (-0.001, 0.75), (0, 0.5), (None, None)]
    fg.write(drawing(), "g.sfg")
    assert all(x["y"] >= 0 for x in json.loads(Path("g.sfg").read_text())["nodes"])
