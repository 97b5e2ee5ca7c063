"""Reduction by hand: one step of `engine/reduction.py`, made on a sketch.

The gain from the source to the target never changes. The rules take it that no signal is put in or
read off at the node on which they work. Where one is, an input or an output node is added first, as
in the textbooks.

A reply has the new `sketch`, the ids of the branches `made`, and a note: its `title`, its `working`
and its `remarks`. A new branch has no `bend`, as the page chooses that.
"""

from __future__ import annotations

import copy
import itertools
import re
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from typing import Any

import networkx as nx
import sympy as sp
from sympy.core.cache import clear_cache

from flowgraph.algebra.field import is_zero, tidy
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import with_decimals
from flowgraph.editor.answers.worker import Worker
from flowgraph.editor.sketch import Sketch, read_sketch, whole_graph
from flowgraph.editor.working import title_of, working_of
from flowgraph.engine.reduction import (
    Edge,
    Rule,
    next_rule,
    node_rule,
    parallel_rule,
    self_loop_rule,
    series_rule,
    stay_rule,
)
from flowgraph.errors import FlowGraphError, ModelError, OverlapError, TooLargeError
from flowgraph.graph.branches import read_gain
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.kernel.embed import embed
from flowgraph.words import first_few

Reply = dict[str, Any]
# A node or a branch of a sketch.
_Item = dict[str, Any]

PATIENCE = 30.0  # seconds
_MOST_NEW_BRANCHES = 100
_LONGEST_GAIN = 3000  # characters
_END_GAP = 140  # points from an input or output node to its neighbour
_ENDLESS = re.compile(r"\d{14}")
_POINT_ZERO = re.compile(r"(?<![\w.])(\d+)\.0\b")


def reduce_step(sketch: Sketch, rule: str, ids: list[str]) -> Iterator[Reply]:
    """The reply of `stepped`, from another process, which is stopped if it takes too long."""
    with closing(Worker()) as worker:
        timer = threading.Timer(PATIENCE, worker.close)
        timer.daemon = True
        timer.start()
        try:
            replies = list(worker.run(step_job, sketch=sketch, rule=rule, ids=ids))
        finally:
            timer.cancel()
    if not replies:
        raise TooLargeError("The algebra of this step took too long, so nothing was changed.")
    yield from replies


def step_job(sketch: Sketch, rule: str, ids: list[str]) -> Iterator[Reply]:
    yield stepped(sketch, rule, ids)


def stepped(sketch: Sketch, rule: str, ids: list[str]) -> Reply:
    """Make a step. `ids` name what it works on.

    The `rule` is "node" or "self-loop", of one node; "series" or "parallel", of several branches;
    "next", for the step that `explain` would take; or "gains", to replace rates and laws.
    """
    # To SymPy a law's transform g equals any function g, so its cache could mix them up.
    clear_cache()
    if sketch.get("equipment"):
        raise ModelError("The diagram of a system of units cannot be changed.")
    for role in ("source", "target"):
        if not any(node.get(role) for node in sketch["nodes"]):
            raise ModelError(f"Mark a {role} first: a reduction keeps the gain between the two.")
    graph = whole_graph(sketch)
    if rule == "gains":
        return _with_gains(sketch, graph)
    if not all("gain" in branch for branch in sketch["branches"]):
        raise ModelError("The rules work on gains. Choose Replace by gains first.")
    work = _Reduction(sketch, graph.graph.get("parameters", {}))
    return work.next_step() if rule == "next" else work.step(rule, ids)


class _Draft:
    """A copy of a sketch, and what there is to say about the changes to it."""

    def __init__(self, sketch: Sketch) -> None:
        self.sketch: dict[str, Any] = copy.deepcopy(dict(sketch))
        self.nodes: dict[Any, _Item] = {node["id"]: node for node in self.sketch["nodes"]}
        self.branches: dict[Any, _Item] = {x["id"]: x for x in self.sketch["branches"]}
        self.made: list[str] = []
        self.remarks: list[str] = []
        taken = {*self.nodes, *self.branches}
        self.free_ids = (x for i in itertools.count() if (x := f"r{i}") not in taken)

    def add_branch(self, tail: Any, head: Any, gain: str, like: _Item | None = None) -> str:
        """Add a branch, which takes the place and the shape of the one that it is `like`."""
        shape = {key: like[key] for key in ("id", "bend", "label_at") if like and key in like}
        branch = {"id": next(self.free_ids), "from": tail, "to": head, "label_at": 0.5} | shape
        self.branches[branch["id"]] = branch | {"gain": gain}
        self.made.append(branch["id"])
        return str(branch["id"])

    def having(self, role: str) -> list[str]:
        return [key for key, node in self.nodes.items() if node.get(role)]

    def names(self, ids: Collection[Any]) -> str:
        return first_few((self.nodes[key]["name"] for key in ids), 6)

    def reply(self, title: str, working: list[dict[str, str]]) -> Reply:
        items = {"nodes": list(self.nodes.values()), "branches": list(self.branches.values())}
        return {
            "sketch": self.sketch | items,
            "made": [key for key in self.made if key in self.branches],
            "title": title,
            "working": working,
            "remarks": self.remarks,
        }


class _Reduction(_Draft):
    """One step on a sketch of gains. In `graph`, the nodes and the branches' keys are ids."""

    def __init__(self, sketch: Sketch, values: dict[str, Any]) -> None:
        super().__init__(sketch)
        self.values = values
        self.graph = nx.MultiDiGraph()
        self.graph.add_nodes_from(self.nodes)
        for key in self.branches:
            self._enter(key)

    def _enter(self, key: str) -> None:
        branch = self.branches[key]
        gain, _, inexact = read_gain(branch["gain"])
        self.graph.add_edge(branch["from"], branch["to"], key, gain=gain, inexact=inexact)

    def step(self, rule: str, ids: list[str]) -> Reply:
        if rule in ("node", "self-loop") and len(ids) == 1 and ids[0] in self.nodes:
            return self._apply(self._at_node(rule, ids[0]))
        edges = [edge for edge in self.graph.edges(keys=True) if edge[2] in ids]
        if rule == "parallel" and len(edges) > 1 and len({edge[:2] for edge in edges}) == 1:
            return self._apply(parallel_rule(edges))
        if rule == "series" and (chain := self._chain(edges)):
            return self._apply(series_rule(chain))
        raise ModelError("That rule does not apply to what is selected.")

    def next_step(self) -> Reply:
        sources, targets = self.having("source"), self.having("target")
        if rule := self._cheapest({*sources, *targets}):
            is_loop = rule.name == "self-loop"
            return self._apply(self._at_node(rule.name, str(rule.nodes[0])) if is_loop else rule)
        if looped := [x for x in sources if self.graph.has_edge(x, x) and self._is_state(x)]:
            return self.step("self-loop", looped[:1])
        if len(sources) > 1 or self.graph.in_degree(sources[0]) or sources[0] in targets:
            self._add_end("source")
            return self.reply("Add an input node", [])
        if len(targets) > 1 or set(self.graph[targets[0]]) - {targets[0]}:
            self._add_end("target")
            return self.reply("Add an output node", [])
        if self.graph.out_degree(targets[0]):
            return self.step("self-loop", targets)
        raise ModelError("The graph is fully reduced.")

    def _cheapest(self, ends: set[str]) -> Rule | None:
        try:
            return next_rule(self.graph, ends)
        except ModelError:
            stuck = self.names([key for key in self.nodes if key not in ends])
            raise _unit_loop(stuck) from None

    def _chain(self, edges: list[Edge]) -> list[Edge]:
        """The branches in order, if they are in series; otherwise none."""
        after = {edge[0]: edge for edge in edges}
        ends = {*self.having("source"), *self.having("target")}
        joints = {
            head
            for _, head, _ in edges
            if head in after and head not in ends and self.graph.degree(head) == 2
        }
        chain = [edge for edge in edges if edge[0] not in joints][:1]
        while chain and chain[-1][1] in joints:
            chain.append(after[chain[-1][1]])
        return chain if len(chain) == len(edges) > 1 else []

    def _at_node(self, rule: str, key: str) -> Rule:
        node = self.nodes[key]
        if rule == "self-loop" and not self.graph.has_edge(key, key):
            raise ModelError(f"Node {node['name']} has no self-loop.")
        make = node_rule if rule == "node" else self_loop_rule
        if rule == "self-loop" and self._is_state(key):
            make = stay_rule
        elif node.get("source"):
            self._add_end("source")
        if node.get("target") and rule == "node":
            self._add_end("target")
        try:
            return make(self.graph, key)
        except ModelError:
            raise _unit_loop(node["name"]) from None

    def _is_state(self, key: str) -> bool:
        """Whether a node is no target, and is left as a state is: by transforms that add up to 1.

        If it stays so, the graph has a mean time at every step.
        """
        total = sp.Add(*(gain for *_, gain in self.graph.out_edges(key, data="gain")))
        if self.nodes[key].get("target") or not total.has(s):
            return False
        at_zero = total.subs(s, 0)
        return not at_zero.has(sp.nan, sp.zoo) and is_zero(at_zero - 1)

    def _add_end(self, role: str) -> None:
        """Hand the role of source or target to one new node."""
        old, is_source = self.having(role), role == "source"
        name = "in" if is_source else "out"
        while any(node["name"] == name for node in self.nodes.values()):
            name += "′"
        key = next(self.free_ids)
        place = self._place_beside(old, -_END_GAP if is_source else _END_GAP)
        self.nodes[key] = {"id": key, "name": name, **place, role: True}
        for other in old:
            del self.nodes[other][role]
            if is_source:
                start = self.nodes[other].pop("start", "1")
                self._enter(self.add_branch(key, other, start if len(old) > 1 else "1"))
            else:
                self._enter(self.add_branch(other, key, "1"))
        verb = "feeds" if is_source else "reads"
        self.remarks.append(
            f"The rules need one {role} that no branch {'enters' if is_source else 'leaves'}, "
            f"so the new node {name} {verb} {self.names(old)}."
        )

    def _place_beside(self, ids: list[str], step: float) -> dict[str, float]:
        """The first free place to the left or the right of some nodes."""
        points = {key: (x.get("x", 0), x.get("y", 0)) for key, x in self.nodes.items()}
        x = (max if step > 0 else min)(points[key][0] for key in ids) + step
        y = sum(points[key][1] for key in ids) / len(ids)
        while any(abs(x - a) + abs(y - b) < _END_GAP / 2 for a, b in points.values()):
            x += step
        return {"x": x, "y": y}

    def _apply(self, rule: Rule) -> Reply:
        if len(rule.new) > _MOST_NEW_BRANCHES:
            raise TooLargeError(
                f"This step would make {len(rule.new)} branches. First join the parallel ones, "
                "or remove a node that has fewer."
            )
        self._check_loop_at_values(rule)
        names = {key: node["name"] for key, node in self.nodes.items()}
        gone = {edge[2]: self.branches.pop(edge[2]) for edge in rule.used}
        removed = [self.nodes.pop(key) for key in rule.removed_nodes]
        results = []
        for new in rule.new:
            inexact = any(self.graph.edges[x]["inexact"] for x in (*new.parts, *new.loops))
            gain = _readable(new.value(self.graph, "gain"))
            like = gone[new.parts[0][2]] if rule.name in ("self-loop", "stay") else None
            self.add_branch(new.tail, new.head, _text_of(gain, inexact), like)
            results.append(gain)
        if not rule.new:
            self.remarks.append("No signal passes this way, so no new branch is needed.")
        self.remarks += _amounts_remark([*gone.values(), *removed], "of what was removed are gone")
        return self.reply(title_of(rule, names), working_of(rule, self.graph, names, results))

    def _check_loop_at_values(self, rule: Rule) -> None:
        """A loop that is 1 only at the parameters' values would leave a division by zero too."""
        if not (self.values and rule.new and rule.new[0].loops):
            return
        loop = sp.Add(*(self.graph.edges[edge]["gain"] for edge in rule.new[0].loops))
        rest = sp.S.One
        with suppress(FlowGraphError):  # a wrong value is marked elsewhere
            alone = FlowGraph([(0, 1, {"gain": 1 - loop})]).subs(self.values)
            rest = read_gain(alone.edges[0, 1, 0]["gain"])[0]
        if is_zero(rest):
            raise _unit_loop(self.names(rule.nodes), " with the parameters' values")


def _unit_loop(names: str, when: str = "") -> ModelError:
    return ModelError(
        f"The self-loop at {names} has a gain of exactly 1{when}, so the rule would divide by "
        "zero. Remove a neighbouring node first, or change the gain."
    )


def _amounts_remark(items: list[_Item], fate: str) -> list[str]:
    has_some = any("reward" in item or "cost" in item for item in items)
    return [f"The rewards and costs {fate}."] * has_some


def _with_gains(sketch: Sketch, graph: FlowGraph) -> Reply:
    """The embedded graph of the passage from the source to the target."""
    draft, states = _Draft(sketch), read_sketch(sketch).states
    if both := set(draft.having("source")) & set(draft.having("target")):
        raise ModelError(f"Node {draft.names(both)} is both a source and a target. Part the two.")
    try:
        embedded = embed(graph, graph.graph["target"])
    except OverlapError:
        raise ModelError(
            "Clocks of this model overlap: one starts while another runs on. Its times then "
            "depend on one another, so no graph of gains stands for it."
        ) from None
    ids = {state: key for key, state in states.items()}
    inexact = Model.of(graph).inexact
    old, draft.branches = list(draft.branches.values()), {}
    unused = list(old)
    for tail, head, gain in embedded.edges(data="gain"):
        like = next((x for x in unused if (x["from"], x["to"]) == (ids[tail], ids[head])), None)
        unused = [x for x in unused if x is not like]
        draft.add_branch(ids[tail], ids[head], _text_of(gain, inexact), like)

    draft.remarks.append(
        "Each gain is the transform of its move's time, weighted by its probability. The gain "
        "from source to target is the transform of the time to get there."
    )
    if any(draft.nodes[branch["from"]].get("target") for branch in old):
        draft.remarks.append("The branches out of the target are cut, so there is no long run.")
    if inner := [key for key in draft.nodes if states[key] not in embedded]:
        draft.remarks.append(
            f"A clock runs on through {draft.names(inner)}, so what happens there is now part of "
            "the other gains."
        )
    draft.remarks += _amounts_remark([*old, *draft.nodes.values()], "no longer apply")
    draft.nodes = {
        key: {name: value for name, value in node.items() if name not in ("reward", "cost")}
        for key, node in draft.nodes.items()
        if key not in inner
    }
    return draft.reply("Gains in place of rates and laws", [])


def _readable(gain: sp.Expr) -> sp.Expr:
    """As the rule gives it, unless it has fractions within fractions, or cancels to less."""
    cancelled = tidy(gain)
    bottoms = [x.base for x in gain.atoms(sp.Pow) if x.exp.is_negative]
    is_nested = any(x.exp.is_negative for bottom in bottoms for x in bottom.atoms(sp.Pow))
    return cancelled if is_nested else min(gain, cancelled, key=sp.count_ops)


def _text_of(gain: sp.Expr, inexact: bool) -> str:
    """Text that reads back as the gain. It has decimals if the user's had."""
    from flowgraph.laws.text import gain_text  # late, as it brings in SciPy

    text = gain_text(gain)
    if len(text) > _LONGEST_GAIN:
        raise TooLargeError("A new gain would be too long to read, so nothing was changed.")
    decimal = _POINT_ZERO.sub(r"\1", gain_text(with_decimals(gain))) if inexact else ""
    if _ENDLESS.search(decimal) and len(decimal) > len(text):  # 1/7 is better left so
        decimal = ""
    for candidate in (decimal, text):
        with suppress(FlowGraphError):
            if candidate and is_zero(read_gain(candidate)[0] - gain):
                return candidate
    raise ModelError(f"The new gain {text:.80} cannot be typed, so nothing was changed.")


REQUESTS: dict[str, Callable[..., Any]] = {"reduce": reduce_step}
