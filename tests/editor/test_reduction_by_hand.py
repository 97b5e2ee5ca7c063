"""Each step of a reduction by hand keeps the gain, as a linear solve finds it."""

import random
from collections import Counter

import numpy as np
import pytest
import sympy as sp
from systems import approx

import flowgraph as fg
from flowgraph.editor import reduction
from flowgraph.editor.reduction import reduce_step, stepped
from flowgraph.editor.sketch import read_sketch, sketch_of_graph, whole_graph

POINT = {"a": 0.37, "b": -0.61, "K": 1.3, "s": 0.83 + 0.2j, "T": 0.4, "p": 0.3}
GAINS = ["a", "b", "-1", "1", "2", "0.25", "0.1*a", "K/(s + 1)", "1/s", "exp(-s*T)", "a - b", "1/3"]


def sketch_with(branches, source="x", target="y", **more):
    """A sketch from text such as "x y a; y y b". Each letter of `source` and `target` is a node."""
    rows = [row.split(maxsplit=2) for row in branches.split(";")]
    names = dict.fromkeys([*source, *(name for row in rows for name in row[:2]), *target])
    nodes = [{"id": name, "name": name, "x": 90 * i, "y": 0} for i, name in enumerate(names)]
    for node in nodes:
        node |= {"source": True} if node["id"] in source else {}
        node |= {"target": True} if node["id"] in target else {}
    if len(source) > 1:
        nodes[0]["start"], nodes[1]["start"] = "p", "1 - p"
    shape = {"bend": 0.2, "label_at": 0.5}
    arrows = [
        {"id": f"b{i}", "from": tail, "to": head, "gain": gain, **shape}
        for i, (tail, head, gain) in enumerate(rows)
    ]
    return {"nodes": nodes, "branches": arrows, "parameters": {}, **more}


def number(text):
    """By SymPy's parser, not ours."""
    return complex(sp.sympify(text, {name: sp.sympify(x) for name, x in POINT.items()}))


def solved_gain(sketch):
    """The sum of the targets' signals; None if the equations are singular."""
    nodes = sketch["nodes"]
    place = {node["id"]: i for i, node in enumerate(nodes)}
    matrix = np.eye(len(nodes), dtype=complex)
    for branch in sketch["branches"]:
        matrix[place[branch["to"]], place[branch["from"]]] -= number(branch["gain"])
    if np.linalg.cond(matrix) > 1e6:
        return None
    inputs = [number(node.get("start", "1")) * node.get("source", 0) for node in nodes]
    return np.linalg.solve(matrix, inputs) @ [node.get("target", 0) for node in nodes]


def gains_of(sketch):
    names = {node["id"]: node["name"] for node in sketch["nodes"]}
    return sorted(f"{names[x['from']]} {names[x['to']]} {x['gain']}" for x in sketch["branches"])


def fully_reduced(sketch):
    while len(sketch["nodes"]) > 2 or len(sketch["branches"]) > 1:
        sketch = stepped(sketch, "next", [])["sketch"]
    return sketch


def possible_steps(sketch):
    steps = [("next", []), *(("node", [node["id"]]) for node in sketch["nodes"])]
    for a in sketch["branches"]:
        steps += [("self-loop", [a["to"]])] * (a["from"] == a["to"])
        for b in (b for b in sketch["branches"] if b is not a):
            ids = [a["id"], b["id"]]
            steps += [("series", ids)] * (a["to"] == b["from"])
            steps += [("parallel", ids)] * ((a["from"], a["to"]) == (b["from"], b["to"]))
    return steps


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 400), marks=pytest.mark.slow)])
def test_random_steps_on_random_graphs_keep_the_gain(seeds):
    made = Counter()
    for rng in map(random.Random, seeds):
        names = "uvwxy"[: rng.randint(2, 5)]
        ends = [*zip(names, names[1:], strict=False)]
        ends += [rng.choices(names, k=2) for _ in range(rng.randint(1, 4))]
        source, target = (rng.sample(names, rng.choice([1, 1, 2])) for _ in range(2))
        text = ";".join(f"{tail} {head} {rng.choice(GAINS)}" for tail, head in ends)
        sketch = sketch_with(text, source, target)
        if (gain := solved_gain(sketch)) is None:
            continue
        for _ in range(8):
            rule, ids = rng.choice(possible_steps(sketch))
            try:
                sketch = stepped(sketch, rule, ids)["sketch"]
            except fg.ModelError as error:
                assert any(x in str(error) for x in ("not apply", "exactly 1", "fully reduced"))
                continue
            made[rule] += 1
            assert abs(solved_gain(sketch) - gain) < 1e-9 * (1 + abs(gain)), (text, rule, ids)
    assert len(made) == 5


@pytest.mark.parametrize(
    ("branches", "rule", "ids", "expected"),
    [
        ("x u a; u v b; v y c", "series", ["b2", "b0", "b1"], ["x y a*b*c"]),
        ("x y a; x y -b; x y c", "parallel", ["b0", "b1"], ["x y a - b", "x y c"]),
        ("x y G; y y -G*H", "self-loop", ["y"], ["x y G/(1 + G*H)"]),
        ("x u a; u u b; u y c", "node", ["u"], ["x y a*c/(1 - b)"]),
        ("x x b; x y a", "self-loop", ["x"], ["in x 1/(1 - b)", "x y a"]),
        ("x u 0.1; u y 0.2*a + 1", "node", ["u"], ["x y 0.02*a + 0.1"]),
        ("x y 0.1; y y 0.3", "self-loop", ["y"], ["x y 1/7"]),
        ("x y K/s; y y -K/s", "self-loop", ["y"], ["x y K/(s + K)"]),
        ("x y a; x u b; u u c", "node", ["u"], ["x y a"]),
    ],
)
def test_a_new_gain_reads_as_a_person_would_write_it(branches, rule, ids, expected):
    assert gains_of(stepped(sketch_with(branches), rule, ids)["sketch"]) == expected


def test_the_next_step_ends_in_one_branch():
    sketch = sketch_with("x u a; u y b; y x K; y y 0.25; u v s; v u T", "xu", "yv")
    reduced = fully_reduced(sketch)
    assert [node["name"] for node in reduced["nodes"]] == ["in", "out"]
    assert number(reduced["branches"][0]["gain"]) == approx(solved_gain(sketch))


@pytest.mark.parametrize(
    ("loops", "values"), [("u u 1", {}), ("u u p; u u 1 - p", {}), ("u u 2*c", {"c": "0.5"})]
)
def test_a_loop_of_gain_one_is_refused(loops, values):
    sketch = sketch_with(f"x u a; u y b; y u K; {loops}", parameters=values)
    for rule in ("node", "self-loop"):
        with pytest.raises(fg.ModelError, match="self-loop at u has a gain of exactly 1"):
            stepped(sketch, rule, ["u"])


def test_branches_through_a_target_are_not_in_series():
    with pytest.raises(fg.ModelError, match="does not apply"):
        stepped(sketch_with("x u a; u y b", target="uy"), "series", ["b0", "b1"])


def drawn(graph, **values):
    sketch = sketch_of_graph(graph) | {"parameters": values}
    for i, node in enumerate(sketch["nodes"]):
        node |= {"x": 90 * i, "y": i}
    return sketch


def mean_of(sketch):
    graph = whole_graph(sketch)
    return float(fg.first_passage(graph.subs(graph.graph.get("parameters", {}))).mean())


def test_gains_in_place_of_laws_stay_tied_to_them():
    graph = fg.FlowGraph(source=0, target=2)
    graph.add_edge(0, 1, rate="2*lambda", cost=3)
    graph.add_edge(1, 2, rate="lambda")
    graph.add_edges_from([(1, 0, {"law": "G"}), (2, 1, {"law": "G"})])
    sketch = drawn(graph, **{"lambda": "0.01", "G": "Deterministic(5)"})
    with pytest.raises(fg.ModelError, match="Replace by gains"):
        stepped(sketch, "next", [])
    reply = stepped(sketch, "gains", [])
    assert "1 0 lst(G, s + lambda)" in gains_of(reply["sketch"])
    assert reply["sketch"]["nodes"] == sketch["nodes"]
    assert "no long run" in reply["remarks"][1] and "costs" in reply["remarks"][2]
    for _ in range(2):
        reply = stepped(reply["sketch"], "next", [])
        assert read_sketch(reply["sketch"]).parameters == {"lambda": False, "G": True}
        assert mean_of(reply["sketch"]) == approx(100 + 50 / (1 - np.exp(-0.05)))
    assert len(reply["sketch"]["branches"]) == 1


@pytest.mark.parametrize("target", ["y", "xy"])
def test_the_self_loop_of_a_state_keeps_the_gain(target):
    sketch = sketch_with("x x p/(s + 1); x y (1 - p)*exp(-s*T); y x b", target=target)
    after = stepped(sketch, "self-loop", ["x"])["sketch"]
    assert len(after["nodes"]) == 1 + len(target)
    assert solved_gain(after) == approx(solved_gain(sketch))


@pytest.mark.parametrize(
    "graph",
    [
        fg.models.k_out_of_n(2, 4, 0.01, fg.Erlang(2, 0.5)),
        fg.models.k_out_of_n(2, 2, 0.01, fg.Weibull(2, 8)),
        fg.models.cold_standby(fg.Weibull(2, 20), fg.Weibull(3, 8)),
        fg.FlowGraph([(0, 0, {"prob": 0.7}), (0, 1, {"prob": 0.3})], source=0, target=1),
        fg.FlowGraph(
            [(0, 1, {"rate": "2/yr"}), (1, 2, {"law": "Deterministic(3 days)"})],
            source=0,
            target=2,
            unit="h",
        ),
    ],
)
def test_gains_in_place_of_rates_keep_the_mean(graph):
    reduced = fully_reduced(stepped(drawn(graph), "gains", [])["sketch"])
    assert mean_of(reduced) == approx(float(fg.first_passage(graph).mean()), rel=1e-7)


def test_overlapping_clocks_have_no_gains():
    pumps = fg.Unit(fg.Weibull(2, 1000), fg.LogNormal(2, 0.5), count=2)
    system = fg.system({"pumps": pumps}, "pumps", crews=1)
    ends = {role: system.graph[role] for role in ("source", "target")}
    with pytest.raises(fg.ModelError, match="overlap"):
        stepped(drawn(fg.FlowGraph(list(system.edges(data=True)), **ends)), "gains", [])


def test_a_step_that_takes_too_long_is_given_up(monkeypatch):
    monkeypatch.setattr(reduction, "PATIENCE", 0)
    with pytest.raises(fg.TooLargeError, match="took too long"):
        list(reduce_step(sketch_with("x u a; u y b"), "next", []))
