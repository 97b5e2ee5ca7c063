"""The laws and the trial values that the editor's forms offer."""

import pytest

import flowgraph as fg
from flowgraph.editor.choices import families, parameter_hints
from flowgraph.editor.picture import picture
from flowgraph.editor.sketch import sketch_of_graph, whole_graph


def test_each_offered_law_starts_with_values_that_suit_it():
    offered = families()["offered"]
    assert {"Weibull", "Deterministic", "LogNormal"} <= {law["name"] for law in offered}
    for law in offered:
        text = f"{law['name']}({', '.join(x['start'] for x in law['arguments'])})"
        assert 1 < fg.first_passage(fg.FlowGraph([(0, 1, {"law": text})]), 0, 1).mean() < 10


@pytest.mark.parametrize(
    ("branches", "ranges"),
    [
        ([{"rate": "n*lambda*c"}, {"rate": "(1 - c)*mu"}], {"n": "whole", "c": "chance"}),
        ([{"prob": "p", "law": "G"}, {"prob": "q"}, {"prob": "1 - p - q"}], {"q": "chance"}),
        ([{"prob": "p"}, {"prob": "q"}, {"prob": "0.3"}], {"p": "chance"}),
        ([{"gain": "q1(s)"}, {"gain": "q2(s)"}], {}),
        ([{"gain": "h(s + lambda)"}, {"gain": "lambda*(1 - h(s + lambda))/(s + lambda)"}], {}),
        ([{"law": "Uniform(a, b)"}, {"law": "Erlang(k, mu)"}], {"a": "any", "k": "whole"}),
    ],
)
def test_trial_values_make_a_model_that_can_be_solved(branches, ranges):
    rows = [(0, 1, {"law": "Deterministic(1)"} | x if "prob" in x else x) for x in branches]
    sketch = sketch_of_graph(fg.FlowGraph(rows, source=0, target=1))
    hints = parameter_hints(sketch, picture(sketch)["parameters"])
    assert {name: hints[name]["range"] for name in ranges} == ranges
    graph = whole_graph(sketch | {"parameters": {name: x["trial"] for name, x in hints.items()}})
    assert 0 < float(fg.first_passage(graph.subs(graph.graph["parameters"])).mean()) < 100
