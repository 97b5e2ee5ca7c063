"""A graph as a Diagram: which states and branches it shows, with which labels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import networkx as nx

from flowgraph.algebra.values import exact, is_inexact
from flowgraph.engine.mason import Route
from flowgraph.errors import ModelError, TooLargeError, suggestion
from flowgraph.graph.branches import read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.model import Model, require_graph
from flowgraph.graph.terminals import resolve_source, resolve_target, unknown_state
from flowgraph.kernel.embed import embed
from flowgraph.kernel.gain_totals import gain_moment, transform_laws
from flowgraph.render.diagrams.diagram import Arrow, Diagram, Look, State
from flowgraph.render.diagrams.labels import (
    SMALL,
    Edge,
    Label,
    Line,
    branch_names,
    described,
    formula,
    shown,
    words,
)

MAX_STATES, MAX_BRANCHES = 60, 200
LABELS = ("auto", "gains", "names", "laws", "probabilities", "none")
_WIDEST, _TALLEST, _WIDEST_LEGEND = 96, 46, 900


def fits(graph: nx.DiGraph) -> bool:
    return len(graph) <= MAX_STATES and graph.number_of_edges() <= MAX_BRANCHES


def require_readable(graph: nx.DiGraph) -> None:
    require_graph(graph)
    if not fits(graph):
        raise TooLargeError(
            f"a diagram of {len(graph):,} states cannot be read (the limits are "
            f"{MAX_STATES} states "
            f"and {MAX_BRANCHES} branches); draw a part, such as fg.draw(G.subgraph(states)) or "
            "fg.draw(networkx.ego_graph(G, state, radius=2))"
        )


def _marked(
    graph: nx.DiGraph, source: Any, target: Any
) -> tuple[dict[Hashable, Any], list[Hashable]]:
    """The start and the target. A part of a graph may have lost those that it inherits."""
    if source is None:
        source = graph.graph.get("source")
        given = source if isinstance(source, Mapping) else {source: 1} if source in graph else {}
        start = {state: weight for state, weight in given.items() if state in graph}
    else:
        start = resolve_source(graph, source)
    if target is not None:
        return start, resolve_target(graph, target)
    target = graph.graph.get("target")
    with suppress(ModelError):
        return start, resolve_target(graph, target)
    several = target not in graph and isinstance(target, Iterable) and not isinstance(target, str)
    return start, [state for state in (target if several else [target]) if state in graph]


def is_long(label: Label) -> bool:
    return label.width > _WIDEST or label.height > _TALLEST or not label.lines[0].tex


def compose(
    graph: nx.DiGraph,
    labels: str | Mapping[Edge, Label] | None = "auto",
    captions: bool = True,
    source: Any = None,
    target: Any = None,
) -> Diagram:
    """The diagram, not yet laid out."""
    require_graph(graph)
    if labels is not None and not isinstance(labels, Mapping) and labels not in LABELS:
        raise ModelError(
            f"labels must be one of {', '.join(LABELS)}, not "
            f"{labels!r}.{suggestion(labels, LABELS)}"
        )
    start, targets = _marked(graph, source, target)
    if labels in ("gains", "probabilities") and any(
        "gain" not in data for *_, data in edges(graph)
    ):
        graph = embed(graph, target, source=source)
    legend: list[Line] = []
    written = labels if isinstance(labels, Mapping) else _labels(graph, labels, legend)

    states = []
    for state, data in graph.nodes(data=True):
        caption = data.get("label") if captions else None
        lines = words(state)
        if caption is not None and str(caption).rsplit(" ", 1)[0] == str(state):
            lines = words(caption)  # "2 failed" already says "2"
        elif caption is not None:
            clauses = str(caption).replace(", ", ",\n").splitlines()[:4]
            lines += tuple(line for clause in clauses for line in words(clause, SMALL, 19))
        states.append(State(state, Label(lines), state in start, state in targets))
    arrows = [
        Arrow((tail, head, key), head, written.get((tail, head, key), Label()))
        for tail, head, key, _ in edges(graph)
    ]
    for state, weight in start.items():
        probability = shown(exact(weight), is_inexact(weight))
        arrows.append(
            Arrow(None, state, Label((formula(probability),) if exact(weight) != 1 else ()))
        )
    return Diagram(states, arrows, legend)


def _labels(graph: nx.DiGraph, kind: str | None, legend: list[Line]) -> dict[Edge, Label]:
    if kind in (None, "none"):
        return {}
    attributes = {(tail, head, key): data for tail, head, key, data in edges(graph)}
    names = branch_names(list(attributes))
    if kind == "probabilities":
        model = Model.of(graph)
        laws, names = transform_laws(model), branch_names(list(attributes), "p")
        values = {(b.tail, b.head, b.key): gain_moment(b, 0, laws) for b in model.branches}
    labels = {}
    for edge, data in attributes.items():
        branch, name = read_branch(*edge, data), names[edge]
        if kind in ("auto", "names") and data.get("label") is not None:
            labels[edge] = Label(words(data["label"]))
            continue
        if kind == "probabilities":
            value = values[edge]
            label = Label(
                (
                    formula(
                        value.evalf(4)
                        if value.is_number and not (value.is_Rational and value.q < 100)
                        else value
                    ),
                )
            )
        else:
            label = described(branch)
            if branch.gain is not None or kind == "names":
                varies = branch.gain is None or "s" in {x.name for x in branch.gain.free_symbols}
                name = Line(name.text + "(s)" * varies, name.tex + "(s)" * varies)
        if kind == "names":
            label = Label((name,))
        elif is_long(label) and (branch.gain is not None or label.width > 2 * _WIDEST):
            legend.append(_defined(name, label.lines[0], "=" if branch.gain is not None else ":"))
            label = Label((name, *label.lines[1:]))
        labels[edge] = label
    return labels


def _defined(name: Line, value: Line, sign: str) -> Line:
    line = Line(f"{name.text} {sign} {value.text}", value.tex and f"{name.tex} {sign} {value.tex}")
    return line if line.extent[0] <= _WIDEST_LEGEND else Line(f"{name.text} is too long to show")


def look_of(diagram: Diagram, style: str, highlight: Any) -> Look:
    """`highlight` is a Route, a list of states along a walk, or a list of Routes or branches."""
    if style not in ("color", "colour", "bw"):
        raise ModelError(f"style must be 'color' or 'bw', not {style!r:.60}")
    drawn = [arrow.edge for arrow in diagram.arrows if arrow.edge]
    states = [state.name for state in diagram.states]
    items = [] if highlight is None else highlight
    items = (
        [items]
        if isinstance(items, Route | str) or not isinstance(items, Iterable)
        else list(items)
    )
    marked: list[Hashable] = []
    wanted: list[Any]
    if all(isinstance(item, Hashable) and item in states for item in items):
        marked, wanted = items, list(pairwise(items))
    else:
        wanted = [
            x for item in items for x in (item.branches if isinstance(item, Route) else [item])
        ]
    branches = set()
    for item in wanted:
        if not isinstance(item, tuple) or len(item) not in (2, 3):
            if item in states:
                continue
            raise unknown_state(states, item, "highlighted state")
        if not (found := [edge for edge in drawn if edge[: len(item)] == item]):
            raise ModelError(
                f"cannot highlight {item[0]!r} -> {item[1]!r}, as the diagram has no such branch; "
                "for a route that mason found between regeneration points, draw with labels='gains'"
            )
        branches.update(found)
    return Look(style != "bw", branches, {*marked, *(x for edge in branches for x in edge[:2])})
