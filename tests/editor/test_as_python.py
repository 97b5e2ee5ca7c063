"""The model as a program."""

import ast
import datetime

import pytest
import sympy as sp
from sketches import MODELS, file_text, pair, sketch, through_page
from systems import graph

import flowgraph as fg
from flowgraph.editor.as_python import as_python
from flowgraph.editor.sketch import sketch_of, sketch_of_graph, whole_graph


def run(program):
    names = {}
    exec(program, names)
    return names["G"]


def test_it_is_what_a_person_would_write():
    drawn = pair(G="Weibull(2, 8)", **{"lambda": "0.01"})
    assert as_python(drawn).splitlines()[:13] == [
        "import flowgraph as fg",
        "",
        "G = fg.FlowGraph(source=0, target=2)",
        'G.add_edge(0, 1, rate="2*lambda")',
        'G.add_edge(1, 2, rate="lambda")',
        'G.add_edge(1, 0, law="G")',
        'G.graph["parameters"] = {"G": "Weibull(2, 8)", "lambda": 0.01}',
        "",
        "# The drawing. The results do not depend on it.",
        'G.graph["layout"] = "exact"',
        'G.nodes[0]["pos"] = (0, 0)',
        'G.nodes[1]["pos"] = (80, 0)',
        'G.nodes[2]["pos"] = (160, 0)',
    ]
    assert file_text(run(as_python(drawn))) == file_text(whole_graph(drawn))


@pytest.mark.filterwarnings("ignore:the editor cannot hold the attribute 'system'")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.one_in(2)
def test_it_builds_the_same_graph(name):
    G = MODELS[name]()
    drawn = through_page(sketch_of_graph(G))
    program = as_python(drawn)
    assert file_text(run(program)) == file_text(G)
    assert ("fg.system(" in program) == (name in ("station", "pump_station.py"))


def test_a_formula_stays_a_formula():
    label = (1 - sp.Symbol("x")) / 2.5
    G = graph((0, 1, {"gain": 1, "label": label}))
    drawn = sketch_of_graph(G)
    assert run(as_python(drawn))[0][1][0]["label"] == whole_graph(drawn)[0][1][0]["label"]


def test_the_users_text_is_only_in_literals():
    odd = ['"); evil() #', "'''\nevil()", "\\", "\u2028evil()\0", 'it\'s "so"']
    extra = dict.fromkeys(odd, float("inf")) | {"key": datetime.date(2024, 1, 2)}
    document = {
        "name": odd[0],
        "states": [{"name": x, "label": x, "extra": extra} for x in odd],
        "branches": [
            {"from": x, "to": odd[0], "key": x, "law": "G", "clock": x, "extra": extra} for x in odd
        ],
        "labels": {odd[1]: odd},
        "parameters": {odd[0]: 1},
        "extra": extra,
    }
    drawn = sketch_of(document)
    tree = ast.parse(program := as_python(drawn))
    assert {x.id for x in ast.walk(tree) if isinstance(x, ast.Name)} == {
        "G",
        "fg",
        "float",
        "datetime",
    }
    G, expected = run(program), whole_graph(drawn)
    assert (G.graph, G.nodes, G.adj) == (expected.graph, expected.nodes, expected.adj)


def test_a_half_made_model_says_what_it_lacks():
    with pytest.raises(fg.ModelError, match="Branch a → b: it has no text yet"):
        as_python(sketch(("a", "b", {})))
