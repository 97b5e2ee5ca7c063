"""All that the page needs for marking, worked out beforehand. `types.js` describes it."""

from __future__ import annotations

from typing import Any

import networkx as nx

from flowgraph.analysis.gain import mason
from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import Route
from flowgraph.graph.chain import edges
from flowgraph.render.diagrams.labels import printable
from flowgraph.teaching.notation import loop_groups


def scheme_of(graph: nx.DiGraph) -> dict[str, Any]:
    """The marking scheme of a graph, ready for JSON."""
    problem = Problem.of(graph, None, None)
    gains = problem.gains
    result = mason(gains)
    node = {x: i for i, x in enumerate(gains)}
    branch = {tuple(edge[:3]): i for i, edge in enumerate(edges(gains))}
    loop = {id(x): i for i, x in enumerate(result.loops)}

    def route(x: Route) -> dict[str, list[int]]:
        return {"nodes": [node[n] for n in x.nodes], "branches": [branch[b] for b in x.branches]}

    ends = Problem.of(gains, None, None)
    return {
        "nodes": list(map(printable, gains)),
        "branches": [{"tail": node[a], "head": node[b], "key": str(k)} for a, b, k in branch],
        "sources": [node[x] for x in ends.start],
        "targets": [node[x] for x in ends.targets],
        "paths": list(map(route, result.paths)),
        "loops": list(map(route, result.loops)),
        "groups": [[loop[id(x)] for x in group] for group in loop_groups(result) if group[1:]],
        "hasMean": problem.passage is not None,
        "symbols": sorted({x.name for *_, g in gains.edges(data="gain") for x in g.free_symbols}),
    }
