"""A signal flow graph reduced to what the engine needs: numbered nodes and exact gains."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx

from flowgraph.errors import SingularError
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.kernel.embed import gain_branches


@dataclass
class Network:
    """`arcs` holds (tail, head, key, gain); tails, heads and terminals index `nodes`."""

    nodes: list[Hashable]
    arcs: list[tuple[int, int, Hashable, Any]]
    sources: dict[int, Any]
    targets: list[int]
    floats: bool

    @classmethod
    def of(cls, graph: nx.DiGraph, source: Any, target: Any, method: str = "auto") -> Network:
        model = Model.of(graph)
        start, targets = resolve_source(graph, source), resolve_target(graph, target)
        model, start = model.with_start(start)
        nodes, branches = gain_branches(model, list(start), targets)
        index = {node: i for i, node in enumerate(nodes)}
        return cls(
            nodes,
            [(index[tail], index[head], key, gain) for tail, head, key, gain in branches],
            {index[node]: weight for node, weight in start.items()},
            [index[node] for node in targets if node in index],
            model.wants_floats(method),
        )

    def skeleton(self) -> nx.DiGraph:
        """Which nodes are joined, whatever the number of branches."""
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.nodes)))
        graph.add_edges_from((tail, head) for tail, head, _, _ in self.arcs)
        return graph

    def between(self, skeleton: nx.DiGraph) -> set[int]:
        """The nodes on some walk from a source to a target."""

        def reached(graph: nx.DiGraph, starts: list[int]) -> set[int]:
            return {node for layer in nx.bfs_layers(graph, starts) for node in layer}

        forward = reached(skeleton, list(self.sources))
        return forward & reached(skeleton.reverse(copy=False), self.targets)

    def singular(self, nodes: list[int]) -> SingularError:
        """The error for loops through `nodes` that make Δ zero."""
        names = ", ".join(repr(self.nodes[i]) for i in sorted(nodes)[:8])
        return SingularError(
            f"Δ = 0, so the gain is undefined: the loops through {names}"
            f"{', ...' if len(nodes) > 8 else ''} feed back with a gain of exactly 1. "
            "Change a gain on them; or, if they leave the target, use first_passage, which cuts "
            "them"
        )
