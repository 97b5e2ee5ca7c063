"""The answers of a sketch, against values that are worked out by hand."""

import math
import re

import numpy as np
import pytest
import sympy as sp
from sympy.parsing import sympy_parser
from systems import approx

import flowgraph as fg
from flowgraph.editor.answers import jobs
from flowgraph.editor.sketch import read_sketch, sketch_of_graph


def drawn(text, **attributes):
    """A sketch from branches such as "0 1 rate a; 1 0 law G"."""
    graph = fg.FlowGraph(**attributes)
    for tail, head, kind, value in (x.split(maxsplit=3) for x in text.split(";")):
        graph.add_edge(int(tail), int(head), **{kind: value})
    return sketch_of_graph(graph)


def answers(sketch, streams=("formulas", "numbers", "plot")):
    found = {}
    for stream in streams:
        (plan,) = jobs.plan(sketch, stream)
        for number in range(len(plan["jobs"])):
            found |= {x["slot"]: x["blocks"] for x in jobs.do(sketch, stream, number)}
    return {slot: blocks for slot, blocks in found.items() if blocks}


def texts(blocks):
    return [block["text"] for block in blocks]


def is_equal(block, expected):
    """Whether a formula's text, after its last equals sign, is some other."""
    sides = (block["text"].rpartition(" = ")[2], expected)
    ours, theirs = (sp.sympify(re.sub(r"\s+", "", x).replace("lambda", "l")) for x in sides)
    return sp.simplify(ours - theirs) == 0


def number(found, name):
    return float(found[f"{name}.number"][0]["text"])


def lit(sketch, thing):
    edges = read_sketch(sketch).edges
    return {edges[x][:2] for x in thing["ids"] if x in edges}


LETTERS = "0 1 gain a; 1 2 gain b; 2 3 gain c; 1 1 gain d; 2 2 gain e; 0 2 gain g"
PAIR = "0 1 rate 2*lambda; 1 2 rate lambda; 1 0 rate mu"


def test_masons_terms():
    sketch = drawn(LETTERS, source=0, target=3)
    found = answers(sketch)
    assert texts(found["paths"]) == ["2", "P1 = c*g", "P2 = a*b*c"]
    assert texts(found["loops"]) == ["2", "L1 = d", "L2 = e"]
    assert texts(found["apart"])[-1] == "L1*L2"
    assert found["delta"][0]["text"] == "Δ = 1 - L1 - L2 + L1*L2"
    assert is_equal(found["delta"][1], "(1 - d)*(1 - e)")
    assert texts(found["cofactors"]) == ["Δ1 = 1 - L1", "Δ2 = 1"]
    assert texts(found["rule"]) == ["gain = (P1*Δ1 + P2*Δ2)/Δ"]
    assert is_equal(found["gain.formula"][0], "(a*b/(1 - d) + g)*c/(1 - e)")
    assert lit(sketch, found["paths"][1]) == {(0, 2), (2, 3)}
    assert lit(sketch, found["delta"][0]["lines"][0][-1]) == {(1, 1), (2, 2)}


@pytest.mark.parametrize("gain", ["lambda^2/(s + lambda)^2", "0.5*K/(s + 2)", "lst(G, s + 1)"])
def test_typed_text_never_reaches_the_parser_that_evaluates(gain, monkeypatch):
    evaluated = []
    parse = sympy_parser.parse_expr
    spy = lambda text, *rest, **more: evaluated.append(text) or parse(text, *rest, **more)  # noqa: E731
    monkeypatch.setattr(sympy_parser, "parse_expr", spy)
    long = "(s + 1)*(s + 2)*(s + 3)/((s + 4)*(s + 5)*(s + 6))"  # so the gains get names
    found = answers(drawn(f"0 1 gain {gain}; 1 2 gain {long}", source=0, target=2), ["formulas"])
    assert texts(found["gains"])[0].startswith("q01 = ")
    assert gain not in evaluated


def test_the_terms_have_the_names_and_order_of_the_worked_solution(tmp_path):
    graph = fg.models.k_out_of_n(3, 3, "lambda", "G")
    fg.explain(graph, tmp_path / "worked.md")
    found = answers(sketch_of_graph(graph), ["formulas"])
    routes = found["paths"][1:] + found["loops"][1:]
    assert len(routes) == 3
    assert all(x["latex"] in (tmp_path / "worked.md").read_text("utf-8") for x in routes)


def test_loops_need_no_source_or_target():
    found = answers(drawn(LETTERS))
    assert set(found) == {"loops", "delta", "apart"}
    assert is_equal(found["delta"][1], "(1 - d)*(1 - e)")


@pytest.mark.parametrize(("text", "waits"), [("a +* b", "error"), ("", "unfinished")])
def test_nothing_is_answered_with_a_branch_left_out(text, waits):
    sketch = drawn(LETTERS, source=0, target=3)
    sketch["branches"][-1]["gain"] = text
    for stream in ("formulas", "numbers", "plot"):
        assert list(jobs.plan(sketch, stream)) == [{"jobs": [], "waits": waits}]
    with pytest.raises(fg.FlowGraphError):
        list(jobs.code(sketch, "gain", "python"))


def test_a_faulty_value_stops_only_the_numbers():
    sketch = drawn(PAIR, source=0, target=2) | {"parameters": {"lambda": "1 +* 2", "mu": "1"}}
    found = answers(sketch)
    assert "mean.formula" in found and not {"mean.number", "plot"} & set(found)


def test_a_repaired_pair():
    values = {"lambda": 0.01, "mu": 0.5}
    found = answers(drawn(PAIR + "; 2 1 rate mu", source=0, target=2, parameters=values, unit="h"))
    assert is_equal(found["mean.formula"][0], "(3*l + mu)/(2*l^2)")
    assert number(found, "mean") == approx(2650, rel=1e-11)
    assert number(found, "var") == approx(2650**2 - 1 / 0.01**2, rel=1e-11)
    assert [found[f"{x}.number"][0]["unit"] for x in ("mean", "var")] == ["h", "h²"]
    weights = np.array([1, 0.04, 0.04 * 0.02])
    shares = [float(x["text"]) for x in found["shares.number"][1:]]
    assert shares == approx(weights / weights.sum(), rel=1e-11)
    assert number(found, "unavailability") == approx(weights[2] / weights.sum(), rel=1e-11)
    (plot,) = found["plot"]
    a, b = np.roots([1, 0.53, 2e-4])
    t = np.array(plot["times"])
    assert plot["values"] == approx((a * np.exp(b * t) - b * np.exp(a * t)) / (a - b), abs=2e-3)
    assert plot["values"][-1] < 0.05


def test_a_doubtful_number_has_its_warning_and_fewer_digits(monkeypatch):
    mean = fg.Passage.mean

    def doubtful(passage):
        fg.errors.warn_accuracy("the mean is known only to 1e-3", 1e-3)
        return mean(passage)

    monkeypatch.setattr(fg.Passage, "mean", doubtful)
    found = answers(drawn("0 1 rate 0.3", source=0, target=1), ["numbers"])
    assert texts(found["mean.number"]) == ["3.33", "The mean is known only to 1e-3."]


def test_the_names_that_need_values_are_given():
    sketch = drawn(PAIR + "; 2 0 rate nu", source=0, target=2, parameters={"lambda": 1})
    assert "values to μ and ν under" in answers(sketch)["plot"][0]["text"]
    found = answers(sketch | {"parameters": {"lambda": "1", "mu": "1", "nu": "2"}})
    assert number(found, "mean") == 2


def test_a_derived_gain_lights_the_branches_that_it_sums():
    # The repair begun in 1 runs on in 2, from which it ends in 1 or the system fails.
    sketch = sketch_of_graph(fg.models.k_out_of_n(3, 3, "lambda", "G"))
    found = answers(sketch, ["formulas"])
    assert {x["caption"]: lit(sketch, x) for x in found["gains"]} == {
        "0 → 1": {(0, 1)},
        "1 → 0": {(1, 0)},
        "1 → 1": {(1, 2), (2, 1)},
        "1 → 3": {(1, 2), (2, 3)},
    }


def test_a_first_return():
    sketch = drawn("0 1 rate 1; 1 0 law Weibull(2, 3)", source=0, target=0)
    found = answers(sketch)
    assert number(found, "mean") == approx(1 + 3 * math.gamma(1.5), rel=1e-10)
    assert lit(sketch, found["paths"][1]) == {(0, 1), (1, 0)}


def test_a_discrete_chain():
    found = answers(drawn("0 1 prob p; 0 0 prob 1 - p", source=0, target=1, parameters={"p": 0.25}))
    assert (number(found, "mean"), number(found, "var")) == (4, 12)
    (plot,) = found["plot"]
    assert plot["values"] == approx(0.75 ** np.floor(plot["times"])) and plot["unit"] == "steps"


@pytest.mark.parametrize("other", ["(1 - p)", "q"])
def test_gains_that_are_transforms(other):
    values = {"p": 0.25} | ({"q": 0.75} if other == "q" else {})
    text = f"0 1 gain p/(s + 1); 0 1 gain {other}*2/(s + 2)"
    found = answers(drawn(text, source=0, target=1, parameters=values))
    assert is_equal(found["gain.formula"][0], f"p/(s + 1) + {other}*2/(s + 2)")
    assert number(found, "mean") == approx(0.25 + 0.75 / 2)


def test_costs_with_no_target():
    sketch = drawn("0 1 rate a; 1 0 rate b", parameters={"a": 1, "b": 3})
    sketch["branches"][0]["cost"] = "5"
    found = answers(sketch)
    assert number(found, "cost_rate") == approx(5 * 0.75)
    assert is_equal(found["cost_rate.formula"][0], "5*a*b/(a + b)")
    assert is_equal(found["shares.formula"][0], "b/(a + b)")


def test_a_target_that_may_be_missed():
    found = answers(drawn("0 1 rate 1; 0 2 rate 3", source=0, target=1))
    assert found["mean.number"][0]["text"] == "∞"
    assert number(found, "probability") == number(found, "conditional_mean") == 0.25


def test_equipment_that_is_too_large_to_draw():
    units = {x: fg.Unit(fg.Exponential("a"), fg.Exponential(1)) for x in "ABCDEFG"}
    graph = fg.system(units, " or ".join(units), crews=7)
    graph.graph["parameters"] = {"a": 0.25}
    sketch = sketch_of_graph(graph)
    found = answers(sketch, ["numbers"])
    assert not sketch["nodes"] and number(found, "unavailability") == approx(0.2**7, rel=1e-10)


@pytest.mark.slow
def test_overlapping_clocks_have_numbers_with_fewer_digits():
    unit = fg.Unit(fg.Weibull(2, 20), fg.Weibull(2, 5))
    graph = fg.system({"A": unit, "B": unit}, "A or B", crews=2)
    found = answers(sketch_of_graph(graph))
    assert "no formula" in found["mean.formula"][0]["text"]
    assert len(found["mean.number"][0]["text"]) < 10
    assert number(found, "unavailability") == approx(0.2**2)


def test_very_many_loops_are_counted_and_the_refusal_names_no_python():
    text = ";".join(f"{i} {i + 1} gain a; {i + 1} {i} gain b" for i in range(45))
    sketch = drawn(text, source=0, target=45)
    found = {x["slot"]: x["blocks"] for x in jobs.do(sketch, "formulas", 0)}
    assert found["loops"][0]["text"] == "45" and len(found["loops"]) == 18
    assert found["delta"][0]["text"].endswith("to list (more than 200,000).")


def test_a_singular_graph_keeps_its_loops():
    found = answers(drawn("0 1 gain 1; 1 0 gain 1", source=0, target=1))
    assert texts(found["loops"]) == ["1", "L1 = 1"]
    assert found["gain.formula"][0]["text"].endswith("exactly 1. Change a gain on them.")


@pytest.mark.parametrize(
    ("name", "arguments", "value"),
    [
        ("mean", (0.01, 0.5), 2650),
        ("q1", (1, 2), 0.5),
        ("L1", (1, 3, 2), 0.25),
        ("Delta", (1, 3, 2), 0.75),
    ],
)
def test_the_code_runs(name, arguments, value):
    (source,) = jobs.code(drawn(PAIR, source=0, target=2), name, "Python")
    exec(source, space := {})
    assert space[name](*arguments) == approx(value)
