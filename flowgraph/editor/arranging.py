"""Giving a sketch its geometry: when it is opened, and when the user asks to tidy it.

The layout is that of `draw`. It needs only the sizes of the labels, so a half-made sketch will do.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flowgraph.editor.picture import Lettering, picture
from flowgraph.editor.sketch import Sketch, check_shape
from flowgraph.editor.sketch.opening import require_drawable
from flowgraph.errors import ModelError
from flowgraph.render.diagrams.diagram import Arrow, Diagram, Point, StateShape
from flowgraph.render.diagrams.exact import GRID, draw_exactly, place_among
from flowgraph.render.diagrams.labels import Label, Line
from flowgraph.render.diagrams.layout import arranged


def drawn_as(sketch: Sketch, exact: bool) -> Sketch:
    """A sketch just opened, with all its geometry.

    If it is `exact`, all that is given is kept. Otherwise positions are kept up to scale.
    """
    if not sketch["nodes"]:
        return sketch
    diagram, given = _diagram(sketch, keep_bends=exact), _positions(sketch)
    if given and not exact:
        given = _in_points(sketch, given)
    if not given:
        return _with_geometry(sketch, arranged(diagram))
    place_among(diagram, given)
    draw_exactly(diagram)
    return _with_geometry(sketch, diagram)


def tidy(sketch: Sketch) -> Sketch:
    """The sketch laid out afresh, on the grid, and about where it was."""
    check_shape(sketch)
    require_drawable(len(sketch["nodes"]), len(sketch["branches"]))
    diagram = arranged(_diagram(sketch, keep_bends=False))
    if before := list(_positions(sketch).values()):
        shift = _middle(before) - _middle([state.centre for state in diagram.states])
        for state in diagram.states:
            state.centre = tuple(state.centre + GRID * np.round(shift / GRID))
    return _with_geometry(sketch, diagram)


def _middle(points: list[Point]) -> np.ndarray:
    return (np.min(points, axis=0) + np.max(points, axis=0)) / 2


def _positions(sketch: Sketch) -> dict[Hashable, Point]:
    return {x["id"]: (x["x"], x["y"]) for x in sketch["nodes"] if "x" in x and "y" in x}


def _in_points(sketch: Sketch, given: dict[Hashable, Point]) -> dict[Hashable, Point]:
    """Where `draw` puts the nodes, given positions in any unit; nothing if it refuses those.

    The scale is rounded up, so that positions on a lattice fall on the grid.
    """
    diagram = _diagram(sketch, keep_bends=False)
    diagram.exact = False
    with suppress(ModelError):
        points = np.array([state.centre for state in arranged(diagram, given).states])
        points -= points[0]
        steps = abs(points[:, None] - points).max(axis=2)
        if steps.any():
            step = steps[steps > 0].min()
            points *= GRID * np.ceil(step / GRID) / step
        return {x.name: tuple(p) for x, p in zip(diagram.states, points.round(2), strict=True)}
    return {}


@dataclass(frozen=True)
class _Measured(Label):
    """A label of which only the size is known, and the number of lines."""

    size: Point = (0, 0)

    @property
    def width(self) -> float:
        return self.size[0]

    @property
    def height(self) -> float:
        return self.size[1]


def _label(lettering: Lettering | None) -> Label:
    if lettering is None:
        return Label()
    lines = (Line(""),) * len(lettering["lines"])
    return _Measured(lines, (lettering["width"], lettering["height"]))


def _diagram(sketch: Sketch, keep_bends: bool) -> Diagram:
    """All that the canvas shows. States are named by their ids, and branches keyed by theirs."""
    shown = picture(sketch)
    labels = shown["labels"]
    states = [
        StateShape(x["id"], _label(labels[x["id"]]), bool(x.get("source")), bool(x.get("target")))
        for x in sketch["nodes"]
    ]
    ids, arrows = {state.name for state in states}, []
    for x in (x for x in sketch["branches"] if {x["from"], x["to"]} <= ids):
        arrow = Arrow((x["from"], x["to"], x["id"]), x["to"], _label(labels.get(x["id"])))
        if keep_bends:
            arrow.bend, arrow.label_at = x.get("bend"), x.get("label_at")
        arrows.append(arrow)
    for source in (x["id"] for x in sketch["nodes"] if x.get("source")):
        arrows.append(Arrow(None, source, _label(shown["starts"].get(source))))
    return Diagram(states, arrows, [], exact=True)


def _with_geometry(sketch: Sketch, diagram: Diagram) -> Sketch:
    sketch = copy.deepcopy(sketch)
    for node, state in zip(sketch["nodes"], diagram.states, strict=True):
        node["x"], node["y"] = map(_plain, state.centre)
    branches = {branch["id"]: branch for branch in sketch["branches"]}
    for arrow in diagram.arrows:
        if arrow.edge:
            branch = branches[str(arrow.edge[2])]
            branch["bend"], branch["label_at"] = _plain(arrow.bend), _plain(arrow.label_at)
    return sketch


def _plain(number: float | None) -> float:
    """A number for JSON, and whole if it can be, as it would come back from the page."""
    value = float(number or 0)
    return int(value) if value.is_integer() else value


REQUESTS = {"tidy": tidy}
