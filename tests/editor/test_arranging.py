"""The geometry that a sketch gets when it is opened or tidied."""

import json

import networkx as nx
import pytest
from systems import ROOT, approx, assert_tidy, parallel_pair

import flowgraph as fg
from flowgraph.editor.arranging import drawn_as, tidy
from flowgraph.editor.sketch import sketch_of_graph, whole_graph


def places(sketch):
    return [complex(node["x"], node["y"]) for node in sketch["nodes"]]


def half_made():
    names = ["a", "a", "", "far end"]
    ends = [(0, 1, {"gain": "(("}), (1, 2, {}), (1, 2, {"rate": "2"}), (2, 2, {}), (2, 0, {})]
    return {
        "nodes": [{"id": f"n{i}", "name": x, "x": 503, "y": 707} for i, x in enumerate(names)],
        "branches": [
            {"id": f"b{i}", "from": f"n{a}", "to": f"n{b}", "bend": 2, "label_at": 1, **values}
            for i, (a, b, values) in enumerate(ends)
        ],
        "parameters": {},
    }


@pytest.mark.parametrize("figure", ["2_2", "2_4", "4_1", "4_2"])
def test_an_opened_model_is_tidy(figure):
    sketch = sketch_of_graph(fg.read(ROOT / "gallery" / f"osaki_fig_{figure}.toml"))
    assert_tidy(fg.draw(whole_graph(drawn_as(sketch, exact=False))))


def test_a_half_made_sketch_is_tidied_onto_the_grid_where_it_was():
    sketch = half_made()
    tidied = json.loads(json.dumps(tidy(sketch)))
    assert sketch == half_made()
    found = places(tidied)
    assert all(x.real % 10 == x.imag % 10 == 0 for x in found)
    assert min(abs(a - b) for i, a in enumerate(found) for b in found[:i]) >= 40
    assert abs(sum(found) / 4 - complex(503, 707)) < 60
    assert abs(tidied["branches"][1]["bend"] - tidied["branches"][2]["bend"]) > 0.1
    assert tidied["branches"][0]["gain"] == "(("
    assert tidy(tidied) == tidied


def test_an_empty_sketch_stays_empty():
    empty = {"nodes": [], "branches": [], "parameters": {}}
    assert tidy(empty) == drawn_as(empty, exact=True) == empty


def test_an_exact_sketch_keeps_all_that_is_given():
    sketch = half_made()
    assert drawn_as(sketch, exact=True) == sketch
    del sketch["nodes"][3]["x"], sketch["nodes"][3]["y"], sketch["branches"][3]["bend"]
    filled = drawn_as(sketch, exact=True)
    assert filled["nodes"][:3] == sketch["nodes"][:3]
    assert abs(places(filled)[3] - places(filled)[0]) > 50
    assert filled["branches"][3]["bend"] == 90


def test_other_positions_are_kept_up_to_scale():
    G = parallel_pair()
    nx.set_node_attributes(G, {0: (0, 0), 1: (0.2, 0.1), 2: (0.1, -0.3)}, "pos")
    a, b, c = places(drawn_as(sketch_of_graph(G), exact=False))
    assert abs(b - a) > 60
    assert [b - a, c - a] == approx([(b - a).imag * x for x in (2 + 1j, 1 - 3j)])


def test_positions_that_draw_refuses_do_not_stop_a_file_from_opening():
    G = parallel_pair()
    nx.set_node_attributes(G, (1, 1), "pos")
    assert len(set(places(drawn_as(sketch_of_graph(G), exact=False)))) == 3
