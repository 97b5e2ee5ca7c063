"""Reducing a signal flow graph to one branch, by the four rules of the classroom.

- "parallel": branches a and b with the same ends become one, a + b.
- "self-loop": a self-loop L goes, and each branch a into its node becomes a/(1 - L).
- "series": a node with one branch a in and one branch b out goes, and leaves a·b.
- "node": any other node goes, and leaves a·b for each pair of a branch in and a branch out.

Each rule keeps the signal at every node that stays, provided that no signal is put in at a node
that goes, or that loses its self-loop. `reduce` joins parallel branches first. Then comes the node
whose removal makes the fewest branches. The editor lets its user choose.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import is_zero, tidy
from flowgraph.errors import ModelError

Edge = tuple[Hashable, Hashable, Hashable]


@dataclass
class Step:
    """One use of a rule: "parallel", "self-loop", "series" or "node".

    `before` is the graph to which it applies, and `used` the branches that it replaces. `made` has
    (tail, head, shown, formula) for each new branch: its label, and its gain in terms of the labels
    of the old ones.
    """

    rule: str
    nodes: tuple[Hashable, ...]
    before: nx.MultiDiGraph
    used: list[Edge]
    made: list[tuple[Hashable, Hashable, sp.Expr, sp.Expr]]


class NewBranch(NamedTuple):
    """A branch that a rule makes: the sum or product of `parts`, over 1 minus the `loops`."""

    tail: Hashable
    head: Hashable
    combine: type[sp.Add | sp.Mul]
    parts: Sequence[Edge]
    loops: Sequence[Edge] = ()

    def value(self, graph: nx.MultiDiGraph, attribute: str) -> sp.Expr:
        parts = [graph.edges[edge][attribute] for edge in self.parts]
        loops = [graph.edges[edge][attribute] for edge in self.loops]
        return self.combine(*parts) / (1 - sp.Add(*loops))


class Rule(NamedTuple):
    """Where a rule applies: at which nodes, which branches it uses up, and which it makes."""

    name: str
    nodes: tuple[Hashable, ...]
    used: list[Edge]
    new: list[NewBranch]

    @property
    def removed_nodes(self) -> tuple[Hashable, ...]:
        return self.nodes if self.name in ("series", "node") else ()


def reduce(
    graph: nx.MultiDiGraph, source: Hashable, target: Hashable, name: Callable[[sp.Expr], sp.Expr]
) -> Iterator[Step]:
    """Change `graph` in place, until only a branch from `source` to `target` is left.

    No branch may enter the source or leave the target. Each branch has the attributes `gain` and
    `shown`, its label in the working. `name` gives a new branch's label from its formula.
    """
    while rule := next_rule(graph, {source, target}):
        before = graph.copy()
        graph.remove_edges_from(rule.used)
        graph.remove_nodes_from(rule.removed_nodes)
        made = []
        for branch in rule.new:
            formula = branch.value(before, "shown")
            gain = tidy(branch.value(before, "gain"))
            shown = name(formula)
            graph.add_edge(branch.tail, branch.head, shown=shown, gain=gain)
            made.append((branch.tail, branch.head, shown, formula))
        yield Step(rule.name, rule.nodes, before, rule.used, made)


def next_rule(graph: nx.MultiDiGraph, ends: Collection[Hashable]) -> Rule | None:
    """The cheapest step. It is None if only the `ends` are left, with no parallel branches."""
    for tail, head in graph.edges():
        if len(graph[tail][head]) > 1:
            return parallel_rule([(tail, head, key) for key in graph[tail][head]])
    inner = [node for node in graph if node not in ends]
    if not inner:
        return None

    def cost(node: Hashable) -> tuple[int, int]:
        into, loops, out = _branches_at(graph, node)
        return len(into) * len(out), len(loops)

    usable = [node for node in inner if not _has_unit_loop(graph, node)]
    node = min(usable, key=cost, default=inner[0])
    return (self_loop_rule if graph.has_edge(node, node) else node_rule)(graph, node)


def parallel_rule(branches: list[Edge]) -> Rule:
    """Join branches that have the same ends."""
    tail, head, _ = branches[0]
    return Rule("parallel", (tail, head), branches, [NewBranch(tail, head, sp.Add, branches)])


def series_rule(chain: list[Edge]) -> Rule:
    """Join branches that follow one another, through nodes that have no others."""
    joined = NewBranch(chain[0][0], chain[-1][1], sp.Mul, chain)
    return Rule("series", tuple(edge[0] for edge in chain[1:]), chain, [joined])


def self_loop_rule(graph: nx.MultiDiGraph, node: Hashable) -> Rule:
    """Remove the self-loops of a node."""
    _refuse_unit_loop(graph, node)
    into, loops, _ = _branches_at(graph, node)
    divided = [NewBranch(edge[0], node, sp.Mul, [edge], loops) for edge in into]
    return Rule("self-loop", (node,), loops + into, divided)


def stay_rule(graph: nx.MultiDiGraph, node: Hashable) -> Rule:
    """Remove the self-loops of a node by dividing what leaves it, so probabilities add up to 1.

    A signal may be put in at the node, but the node's own signal changes.
    """
    _refuse_unit_loop(graph, node)
    _, loops, out = _branches_at(graph, node)
    divided = [NewBranch(node, edge[1], sp.Mul, [edge], loops) for edge in out]
    return Rule("stay", (node,), loops + out, divided)


def node_rule(graph: nx.MultiDiGraph, node: Hashable) -> Rule:
    """Remove a node, with any self-loops that it has."""
    _refuse_unit_loop(graph, node)
    into, loops, out = _branches_at(graph, node)
    if len(into) == len(out) == 1 and not loops:
        return series_rule(into + out)
    joined = [NewBranch(a[0], b[1], sp.Mul, [a, b], loops) for a in into for b in out]
    return Rule("node", (node,), into + loops + out, joined)


def _branches_at(
    graph: nx.MultiDiGraph, node: Hashable
) -> tuple[list[Edge], list[Edge], list[Edge]]:
    """The branches into a node, its self-loops, and the branches out of it."""
    return (
        [edge for edge in graph.in_edges(node, keys=True) if edge[0] != node],
        [(node, node, key) for key in graph[node].get(node, ())],
        [edge for edge in graph.out_edges(node, keys=True) if edge[1] != node],
    )


def _has_unit_loop(graph: nx.MultiDiGraph, node: Hashable) -> bool:
    return is_zero(1 - sp.Add(*(loop["gain"] for loop in graph[node].get(node, {}).values())))


def _refuse_unit_loop(graph: nx.MultiDiGraph, node: Hashable) -> None:
    if _has_unit_loop(graph, node):
        raise ModelError(
            f"the self-loop at {node!r} has a gain of exactly 1, so it cannot be removed; "
            "use Mason's formula"
        )
