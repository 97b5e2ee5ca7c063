"""Positions from Graphviz, which is told the size of every label but never sees its text."""

from __future__ import annotations

import copy
import json
import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.graph.terminals import position, unknown_state
from flowgraph.render.diagrams.diagram import ARROW, Diagram, Point
from flowgraph.render.diagrams.labels import Label
from flowgraph.render.diagrams.routing import draw_arcs, place_labels, route, untidiness

_MOST_ARCS = 32


def positions(graph: nx.DiGraph, given: Mapping[Hashable, Any] | None) -> dict[Hashable, Point]:
    """The fixed positions: those given, over those in the states' `pos` attributes."""
    found = {state: pos for state, pos in graph.nodes(data="pos") if pos is not None}
    for state, pos in (found | dict(given or {})).items():
        if state not in graph:
            raise unknown_state(graph, state, "positioned state")
        found[state] = position(state, pos)
    return found


def lay_out(diagram: Diagram, fixed: Mapping[Hashable, Point] | None = None) -> Diagram:
    """Place the states, route the branches, and frame the whole."""
    names = {state.name for state in diagram.states}
    fixed = {name: pos for name, pos in (fixed or {}).items() if name in names}
    if fixed:
        route(diagram, fixed if len(fixed) == len(names) else _completed(diagram, fixed))
    elif names:
        diagram = _best_layout(diagram)
    diagram.frame()
    return diagram


def _best_layout(diagram: Diagram) -> Diagram:
    """Graphviz's layout with or without a straight main path, and with its splines or with arcs."""
    found: list[tuple[float, int, Diagram]] = []
    small = len(diagram.arrows) <= _MOST_ARCS
    for straight in (True, False)[: 1 + small]:
        placed = _copy(diagram)
        _by_dot(placed, straight)
        found.append((untidiness(placed) + 3 + 4 * (not straight), len(found), placed))
        if small:
            relabelled, arcs = _copy(placed), _copy(placed)
            place_labels(relabelled)
            found.append((untidiness(relabelled) + 2 + 4 * (not straight), len(found), relabelled))
            if draw_arcs(arcs):
                place_labels(arcs)
                found.append((untidiness(arcs) + 4 * (not straight), len(found), arcs))
    return min(found)[2]


def _copy(diagram: Diagram) -> Diagram:
    return Diagram(
        list(map(copy.copy, diagram.states)), list(map(copy.copy, diagram.arrows)), diagram.legend
    )


def _graphviz(lines: list[str], program: str) -> dict[str, Any]:
    import pygraphviz

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph = pygraphviz.AGraph(string="digraph {\n" + "\n".join(lines) + "\n}")
        return json.loads(graph.draw(format="json0", prog=program))


def _point(text: str) -> Point:
    x, y = map(float, text.split(",")[-2:])
    return x, y


def _room(label: Label) -> str:
    if not label.lines:
        return ""
    size = f'width="{math.ceil(label.width) + 8}" height="{math.ceil(label.height) + 5}"'
    table = f'<table border="0" cellpadding="0" cellspacing="0" fixedsize="true" {size}>'
    return f"label=<{table}<tr><td></td></tr></table>>"


def reading_order(diagram: Diagram) -> tuple[dict[Hashable, int], list[Hashable]]:
    """Each state's place from left to right, and a long forward path to keep straight."""
    graph = nx.DiGraph()
    graph.add_nodes_from(state.name for state in diagram.states)
    targets = [x.name for x in diagram.states if x.target and not x.source]
    graph.add_edges_from(a.edge[:2] for a in diagram.arrows if a.edge and a.edge[0] not in targets)
    sources = [state.name for state in diagram.states if state.source]
    roots = sources + [x for x in graph if not graph.in_degree(x)] + list(graph)
    depth: dict[Hashable, int] = {}
    for root in roots:
        if root not in depth:
            for distance, layer in enumerate(
                nx.bfs_layers(graph, sources if root in sources else root)
            ):
                depth |= {state: distance for state in layer if state not in depth}

    # A depth-first search finds the return branches, so that a short cut is not taken for one.
    index = {state: i for i, state in enumerate(graph)}
    search = nx.DiGraph()
    top = object()
    search.add_edges_from((top, root) for root in roots)
    search.add_edges_from(sorted(graph.edges, key=lambda edge: index[edge[1]]))
    finish = {state: i for i, state in enumerate(nx.dfs_postorder_nodes(search, top))}
    forward = nx.DiGraph()
    forward.add_nodes_from(graph)
    for tail, head in graph.edges:
        both_ways = graph.has_edge(head, tail)
        if (
            (depth[tail], index[tail]) < (depth[head], index[head])
            if both_ways
            else finish[tail] > finish[head]
        ):
            forward.add_edge(tail, head)
    if not nx.is_directed_acyclic_graph(forward):
        forward.remove_edges_from([e for e in forward.edges if finish[e[0]] <= finish[e[1]]])
    ordered = nx.lexicographical_topological_sort(
        forward, key=lambda x: (x in targets, x not in sources, depth[x], index[x])
    )
    return {state: i for i, state in enumerate(ordered)}, nx.dag_longest_path(forward)


def _by_dot(diagram: Diagram, straight: bool) -> None:
    place, spine = reading_order(diagram)
    spine = spine if straight else spine[:1]
    along = set(zip(spine, spine[1:], strict=False))
    lines = ["rankdir=LR nodesep=0.3 ranksep=0.36 mclimit=4", f"edge [arrowsize={ARROW / 10}]"]
    lines.append('node [fixedsize=true label=""]')
    for state in sorted(diagram.states, key=lambda state: place[state.name]):
        width, height = (length / 72 for length in state.size)
        shape = "circle" if state.round else "box style=rounded"
        group = "group=spine" if state.name in spine else ""
        lines.append(f"n{place[state.name]} [shape={shape} width={width} height={height} {group}]")
    last = [f"n{place[x.name]}" for x in diagram.states if x.target and not x.source]
    if last and all(place[x.name] >= len(place) - len(last) for x in diagram.states if x.target):
        inner = any(
            a.edge and a.edge[0] != a.head and {f"n{place[x]}" for x in a.edge[:2]} <= set(last)
            for a in diagram.arrows
        )
        lines += [] if inner else [f"{{rank=sink {' '.join(last)}}}"]
    for i, arrow in enumerate(diagram.arrows):
        if arrow.edge is None:
            group = "group=spine" if arrow.head == spine[0] else ""
            lines.append(f"e{i} [shape=point width=0.01 {group}]")
            lines.append(f"e{i} -> n{place[arrow.head]} [id={i} weight=50 {_room(arrow.label)}]")
            continue
        tail, head = place[arrow.edge[0]], place[arrow.head]
        options = "dir=back" if tail > head else ""
        if arrow.edge[:2] in along:
            along.remove(arrow.edge[:2])
            options = "weight=30"
        lines.append(
            f"n{min(tail, head)} -> n{max(tail, head)} [id={i} {options} {_room(arrow.label)}]"
        )

    result = _graphviz(lines, "dot")
    centres = {node["name"]: _point(node["pos"]) for node in result["objects"] if "pos" in node}
    for state in diagram.states:
        state.centre = centres[f"n{place[state.name]}"]
    for edge in result.get("edges", ()):
        arrow = diagram.arrows[int(edge["id"])]
        tip, *curve = edge["pos"].split()
        arrow.tip, arrow.curve = (
            _point(tip),
            list(map(_point, curve))[:: -1 if tip[0] == "s" else 1],
        )
        arrow.label_centre = _point(edge["lp"]) if "lp" in edge else arrow.tip


def _completed(diagram: Diagram, fixed: Mapping[Hashable, Point]) -> dict[Hashable, Point]:
    """Positions for the states that have none, by springs among those that do."""
    points = np.array(list(fixed.values()))
    gaps = np.hypot(*(points[:, None] - points).T)
    unit = gaps[gaps > 0].min(initial=np.inf) if (gaps > 0).any() else 1.0
    number = {state.name: i for i, state in enumerate(diagram.states)}
    lines = ["notranslate=true start=1 inputscale=1", *(f"n{i}" for i in number.values())]
    lines += [f'n{number[name]} [pos="{x / unit},{y / unit}!"]' for name, (x, y) in fixed.items()]
    lines += [f"n{number[a.edge[0]]} -> n{number[a.head]}" for a in diagram.arrows if a.edge]
    found = {
        node["name"]: np.array(_point(node["pos"])) * unit / 72
        for node in _graphviz(lines, "neato")["objects"]
    }
    first = next(iter(fixed))
    shift = fixed[first] - found[f"n{number[first]}"]
    return {name: fixed.get(name) or tuple(found[f"n{i}"] + shift) for name, i in number.items()}
