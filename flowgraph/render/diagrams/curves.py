"""The curve of a branch and the place of its label, from its `bend` and its `label_at`.

Nothing here is a matter of taste. The editor's canvas draws by the same rules, in
`editor/page/canvas/geometry.js`, so a change to one is a change to both.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowgraph.graph.geometry import arc_control, loop_control
from flowgraph.render.diagrams.diagram import (
    ARROWHEAD,
    Arrow,
    Diagram,
    Point,
    StateShape,
    bezier_points,
    bezier_weights,
)
from flowgraph.render.diagrams.labels import Label

# Where a self-loop may point, and where a source's arrow may come from, in degrees and best first.
LOOP_DIRECTIONS = (90, 270, 45, 135, 315, 225, 0, 180)
START_DIRECTIONS = (180, 135, 225, 90, 270, 0)
START_LENGTH = 30
LABEL_GAP = 3.5
_START_CLEARANCE = 7.7  # not round, so that no drawing on a grid is on the verge
_SAMPLES = 33
_SCANS = 4  # each narrows a crossing down to one of the steps between its samples


def direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def state_loop(state: StateShape, angle: float, extra: float = 0) -> np.ndarray:
    """A self-loop that clears its state. `extra` makes it reach further."""
    reach = 0.8 * abs(np.array(state.size) @ abs(direction(angle))) + 48 + extra
    return loop_control(state.centre, angle, reach)


def branch_control(tail: StateShape, head: StateShape, bend: float) -> np.ndarray:
    if tail is head:
        return state_loop(tail, np.radians(bend))
    return arc_control(tail.centre, head.centre, bend)


def piece(control: np.ndarray, a: float, b: float) -> np.ndarray:
    """The control points of a cubic Bézier curve's part between two parameters.

    They are its blossom at (a, a, a), (a, a, b), (a, b, b) and (b, b, b): de Casteljau's steps,
    each with its own parameter. See Ramshaw, "Blossoms Are Polar Forms".
    """
    points = control[:, None]
    for x in np.array([(a, a, a, b), (a, a, b, b), (a, b, b, b)])[..., None]:
        points = points[:-1] * (1 - x) + points[1:] * x
    return points[0]


def _leaving(
    control: np.ndarray, start: float, end: float, holds: Callable[[np.ndarray], np.ndarray]
) -> float:
    """The parameter at which a curve first leaves a region, or `end` if it never does."""
    for _ in range(_SCANS):
        steps = start + (end - start) / (_SAMPLES - 1) * np.arange(_SAMPLES)
        outside = np.flatnonzero(~holds(bezier_points(control, steps[1:])))
        if not outside.size:
            break
        start, end = steps[outside[0] : outside[0] + 2]
    return end


class Course(NamedTuple):
    """A curve, which shows between the parameters `first` and `last`, and `points` on that part."""

    control: np.ndarray
    first: float
    last: float
    points: np.ndarray

    @classmethod
    def of(cls, control: np.ndarray, tail: StateShape | None, head: StateShape) -> Course:
        first = 0.0 if tail is None else _leaving(control, 0, 1, tail.holds)
        last = _leaving(control, 1, first, head.holds)
        return cls(control, first, last, bezier_weights(_SAMPLES) @ piece(control, first, last))

    def trace(self, arrow: Arrow) -> None:
        """Give an arrow this curve, less its arrowhead."""
        tip = self.points[-1]
        neck = _leaving(
            self.control, self.last, self.first, lambda x: np.hypot(*(x - tip).T) < ARROWHEAD
        )
        arrow.curve, arrow.tip = list(map(tuple, piece(self.control, self.first, neck))), tuple(tip)

    def label_centre(self, label: Label, label_at: float, side: float) -> Point:
        """On the curve's left if `side` is positive, its right if negative, and else above it."""
        run = np.append(0, np.hypot(*np.diff(self.points, axis=0).T).cumsum())
        at = np.interp(label_at * run[-1], run, np.linspace(self.first, self.last, _SAMPLES))
        dx, dy = np.array([(1 - at) ** 2, 2 * at * (1 - at), at**2]) @ np.diff(self.control, axis=0)
        length = np.hypot(dx, dy)
        left = np.array([-dy, dx]) / length if length >= 1e-9 else np.array([0, 1])
        gap = abs(left) @ [label.width, label.height] / 2 + LABEL_GAP
        sign = np.sign(side) or (1 if left[1] > -1e-6 else -1)
        x, y = bezier_points(self.control, np.array([at]))[0] + sign * gap * left
        return float(x), float(y)


def start_course(arrow: Arrow, source: StateShape, degrees: float) -> Course:
    length = max(source.size) / 2 + max(START_LENGTH, arrow.label.width + 12)
    start = source.centre + length * direction(np.radians(degrees))
    return Course.of(np.linspace(start, source.centre, 4), None, source)


def draw_start(diagram: Diagram, arrow: Arrow, branches: list[Course]) -> None:
    """A source's arrow comes from the left, or else from the side where least is in its way."""
    (source,) = (state for state in diagram.states if state.name == arrow.head)
    boxes = [state.box for state in diagram.states if state is not source]
    boxes += [x.label_box for x in diagram.arrows if x.edge and x.label.width]
    starts = np.vstack([np.zeros((0, 2)), *(x.points[:-1] for x in branches)])
    steps = np.vstack([np.zeros((0, 2)), *(np.diff(x.points, axis=0) for x in branches)])

    def obstruction(course: Course) -> int:
        probes = course.points[::8]
        offsets = probes[:, None] - starts
        shares = ((offsets * steps).sum(2) / np.maximum((steps**2).sum(1), 1e-12)).clip(0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * steps, axis=2)
        taken = (gaps < _START_CLEARANCE).any(axis=1)
        for box in boxes:
            taken |= box.grown(_START_CLEARANCE).holds(probes)
        return int(taken.sum())

    course = min((start_course(arrow, source, x) for x in START_DIRECTIONS), key=obstruction)
    course.trace(arrow)
    arrow.label_centre = course.label_centre(arrow.label, 0.5, 0)
