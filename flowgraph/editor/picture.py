"""What Python makes of a sketch at once: its labels, its problems and its parameters.

The page asks on every edit, so nothing is solved here, and what is slow is remembered by its text.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypedDict

import networkx as nx

from flowgraph.editor.sketch import Drawing, Problem, Sketch, check_shape, read_sketch
from flowgraph.editor.sketch.effort import within_limit
from flowgraph.editor.sketch.opening import require_drawable
from flowgraph.render.diagrams.compose import MAX_DRAWN_BRANCHES, MAX_DRAWN_STATES, compose
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import Label, Line, wrapped
from flowgraph.render.diagrams.svg import outline_of

# A drawing may outgrow the limits of a diagram by this factor, and still be shown.
_LEEWAY = 5
_PLAIN_WIDTH = 24  # characters in a line of text that could not be read
_MOST_PLAIN = 200  # characters; no label has room for more


class Outline(TypedDict):
    d: str
    x: float
    y: float
    scale: float


class Lettering(TypedDict):
    width: float
    height: float
    text: str
    lines: list[Outline]


class Parameter(TypedDict):
    name: str
    law: bool


class Picture(TypedDict):
    labels: dict[str, Lettering]
    starts: dict[str, Lettering]
    legend: list[Lettering]
    problems: list[Problem]
    parameters: list[Parameter]


def picture(sketch: Sketch) -> Picture:
    """The labels as `draw` would print them, and what is wrong or missing."""
    check_shape(sketch)
    nodes, branches = len(sketch["nodes"]), len(sketch["branches"])
    if nodes > _LEEWAY * MAX_DRAWN_STATES or branches > _LEEWAY * MAX_DRAWN_BRANCHES:
        require_drawable(nodes, branches)
    drawing = read_sketch(sketch, build=False)
    diagram = diagram_of(sketch, drawing)
    labels, starts = _labels(sketch, drawing, diagram), _starts(sketch, drawing, diagram)
    return {
        "labels": {own: _lettering(x) for own, x in labels.items()},
        "starts": {own: _lettering(x) for own, x in starts.items() if x.lines},
        "legend": [_lettering(Label((line,))) for line in diagram.legend],
        "problems": drawing.problems,
        "parameters": [{"name": name, "law": law} for name, law in drawing.parameters.items()],
    }


def diagram_of(sketch: Sketch, drawing: Drawing) -> Diagram:
    """The diagram of what is sound. A branch that would take too long to typeset has plain text."""
    graph = nx.MultiDiGraph(drawing.graph)
    for branch in sketch["branches"]:
        if (edge := drawing.edges.get(branch["id"])) and not _can_typeset(_texts(branch)):
            graph.edges[edge].setdefault("label", _as_typed(branch))
    return compose(graph)


def _texts(branch: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """What a branch's label is made of. A passage, which has no text, is left out."""
    texts = ((key, branch.get(key, "").strip()) for key in ("gain", "prob", "rate", "law"))
    return tuple((key, text) for key, text in texts if text)


@lru_cache(maxsize=4096)
def _can_typeset(texts: tuple[tuple[str, str], ...]) -> bool:
    return all(_can_typeset_one(key, text) for key, text in texts)


def _can_typeset_one(key: str, text: str) -> bool:
    if text.startswith("<"):
        return True
    try:
        within_limit(lambda: compose(nx.MultiDiGraph([(0, 1, {key: text})])))
    except Exception:  # the printers and matplotlib fail in many ways on odd formulas
        return False
    return True


def _as_typed(branch: Mapping[str, Any]) -> str:
    return " · ".join(text[:_MOST_PLAIN] for _, text in _texts(branch))


def _plain(text: str) -> Label:
    return Label(wrapped(text[:_MOST_PLAIN], width=_PLAIN_WIDTH))


def _labels(sketch: Sketch, drawing: Drawing, diagram: Diagram) -> dict[str, Label]:
    of_states = {state.name: state.label for state in diagram.states}
    of_edges = {arrow.edge: arrow.label for arrow in diagram.arrows}
    labels = {}
    for node in sketch["nodes"]:
        state = drawing.states.get(node["id"])
        is_own = state is not None and node["id"] not in drawing.unnamed
        labels[node["id"]] = of_states[state] if is_own else Label(wrapped(node["name"]))
    for branch in sketch["branches"]:
        edge = drawing.edges.get(branch["id"])
        if (label := of_edges[edge] if edge else _plain(_as_typed(branch))).lines:
            labels[branch["id"]] = label
    return labels


def _starts(sketch: Sketch, drawing: Drawing, diagram: Diagram) -> dict[str, Label]:
    sources = [node for node in sketch["nodes"] if node.get("source")]
    drawn = {arrow.head: arrow.label for arrow in diagram.arrows if arrow.edge is None}
    return {
        node["id"]: drawn.get(drawing.states.get(node["id"])) or _plain(node.get("start", ""))
        for node in (sources if len(sources) > 1 else ())
    }


def _lettering(label: Label) -> Lettering:
    return {
        "width": round(float(label.width), 2),
        "height": round(float(label.height), 2),
        "text": label.text,
        "lines": [_outline(line, baseline) for line, baseline in label.baselines(0)],
    }


_path_and_scale = lru_cache(maxsize=2048)(outline_of)


def _outline(line: Line, baseline: float) -> Outline:
    path, scale = _path_and_scale(line)
    x, y = (round(float(x), 2) for x in (-line.extent.width / 2, baseline))
    return {"d": path, "x": x, "y": y, "scale": scale}


REQUESTS = {"picture": picture}
