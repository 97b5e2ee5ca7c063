"""A diagram as plain geometry: shapes for states, curves for branches, and places for text.

Every file format draws from this. Lengths are in points, and y runs upwards.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from flowgraph.render.diagrams.labels import Edge, Label, Line

Point = tuple[float, float]

ARROWHEAD = 8.0  # its length
RING_GAP = 2.6  # between the two borders of a target
MARGIN = 6.0
_SMALLEST_STATE = 26
_WIDEST_ROUND_LABEL = 24  # about three characters
_LEGEND_COLUMN_GAP, _LEGEND_ROW_GAP = 24, 7


class Box(NamedTuple):
    """An upright rectangle."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, centre: Point, width: float, height: float) -> Box:
        x, y = centre
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    def grown(self, margin: float) -> Box:
        return Box(self.left - margin, self.bottom - margin, self.right + margin, self.top + margin)

    def overlaps(self, other: Box) -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.bottom < other.top and other.bottom < self.top

    def holds(self, points: np.ndarray) -> np.ndarray:
        """For each row (x, y) of `points`, whether it lies inside."""
        x, y = points.T
        return (x > self.left) & (x < self.right) & (y > self.bottom) & (y < self.top)


@dataclass
class StateShape:
    """A circle around a short name, and otherwise a rounded box."""

    name: Hashable
    label: Label
    source: bool = False
    target: bool = False
    centre: Point = (0, 0)

    @property
    def round(self) -> bool:
        return len(self.label.lines) <= 1 and self.label.width < _WIDEST_ROUND_LABEL

    @cached_property
    def size(self) -> Point:
        """The width and the height, with a target's second border."""
        ring = 2 * RING_GAP if self.target else 0.0
        if self.round:
            diameter = max(_SMALLEST_STATE, self.label.width + 13) + ring
            return diameter, diameter
        return self.label.width + 15 + ring, max(_SMALLEST_STATE, self.label.height + 11) + ring

    @property
    def box(self) -> Box:
        return Box.around(self.centre, *self.size)

    def outlines(self) -> list[tuple[Box, float]]:
        """The border, and a target's second one, each with the radius of its corners."""
        width, height = self.size
        radius = width / 2 if self.round else 9.0
        insets = [0, RING_GAP] if self.target else [0]
        return [
            (Box.around(self.centre, width - 2 * d, height - 2 * d), radius - d) for d in insets
        ]

    def holds(self, points: np.ndarray) -> np.ndarray:
        """For each row (x, y) of `points`, whether it lies within the rounded outline."""
        radius = self.outlines()[0][1]
        beyond = np.maximum(abs(points - self.centre) - np.array(self.size) / 2 + radius, 0)
        return np.hypot(*beyond.T) <= radius


def _weights(parameters: np.ndarray) -> np.ndarray:
    u = parameters[:, None]
    return np.hstack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3])


def bezier_points(control: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The points of a cubic Bézier curve at some parameters from 0 to 1, as rows (x, y)."""
    return _weights(parameters) @ control


@cache
def bezier_weights(count: int) -> np.ndarray:
    """The matrix from a cubic Bézier curve's four control points to `count` points on it."""
    return _weights(np.linspace(0, 1, count))


@dataclass
class Arrow:
    """A branch, or with no `edge` the arrow that marks a source.

    `curve` holds the control points of cubic Bézier curves, end to end. It stops where the
    arrowhead begins, which ends at `tip`. Only an exact layout has `bend` and `label_at`.
    """

    edge: Edge | None
    head: Hashable
    label: Label
    curve: list[Point] = field(default_factory=list)
    tip: Point = (0, 0)
    label_centre: Point = (0, 0)
    bend: float | None = None
    label_at: float | None = None

    @property
    def label_box(self) -> Box:
        return Box.around(self.label_centre, self.label.width, self.label.height)

    def points(self, count: int = 24) -> np.ndarray:
        """Points along the curve, `count` to each of its pieces, as rows (x, y)."""
        control, weights = np.array(self.curve), bezier_weights(count)
        return np.vstack([weights @ control[i : i + 4] for i in range(0, len(control) - 1, 3)])

    def arrowhead(self, bold: bool) -> list[Point]:
        """The corners of the arrowhead: its tip, a barb, the notch and the other barb."""
        tip = np.array(self.tip)
        along = tip - self.curve[-1]
        along *= (ARROWHEAD + 0.8) / max(1, np.hypot(*along))
        across = np.array([-along[1], along[0]]) * (0.42 if bold else 0.3)
        corners = (tip, tip - along + across, tip - 0.84 * along, tip - along - across)
        return [(float(x), float(y)) for x, y in corners]


class PlacedLine(NamedTuple):
    """A line of text, where its baseline begins, and what it labels: None for the legend."""

    line: Line
    x: float
    y: float
    owner: StateShape | Arrow | None


@dataclass
class Diagram:
    """All that is drawn. `compose` makes it, and `lay_out` gives it its positions and its size.

    `legend` spells out the gains that were too long for their branches. `exact` says that the
    positions are in points, and are to be kept with the arrows' bends.
    """

    states: list[StateShape]
    arrows: list[Arrow]
    legend: list[Line]
    exact: bool = field(default=False, kw_only=True)
    width: float = 0
    height: float = 0
    _legend_at: list[Point] = field(default_factory=list)

    def frame(self) -> None:
        """Put the legend under the graph, and move everything inside the margins."""
        boxes = [state.box for state in self.states]
        boxes += [arrow.label_box for arrow in self.arrows if arrow.label.lines]
        corners = [np.reshape(boxes, (-1, 2)), *(arrow.points() for arrow in self.arrows)]
        points = np.vstack(corners) if self.states else np.zeros((1, 2))
        low, (width, height) = points.min(axis=0), np.ptp(points, axis=0)
        inner, bottom = self._place_legend(width)
        self.width, self.height = float(inner + 2 * MARGIN), float(bottom + height + MARGIN)
        self._move(MARGIN + (inner - width) / 2 - low[0], bottom - low[1])

    def _place_legend(self, width: float) -> tuple[float, float]:
        """Set the legend in as many columns as fit under a graph of this width.

        Returns the width that both need between the margins, and the height at which the graph
        can begin.
        """
        column = max((line.extent.width for line in self.legend), default=0) + _LEGEND_COLUMN_GAP
        count = max(1, min(len(self.legend), int((width + _LEGEND_COLUMN_GAP) // column)))
        rows = [self.legend[i : i + count] for i in range(0, len(self.legend), count)]
        inner = max(width, count * column - _LEGEND_COLUMN_GAP)
        left = MARGIN + (inner - count * column + _LEGEND_COLUMN_GAP) / 2
        y, self._legend_at = MARGIN, []
        for row in reversed(rows):
            y += max(line.extent.depth for line in row)
            self._legend_at[:0] = [(left + i * column, y) for i in range(len(row))]
            y += max(line.extent.ascent for line in row) + _LEGEND_ROW_GAP
        if rows:
            y += _LEGEND_ROW_GAP
        return inner, y

    def _move(self, dx: float, dy: float) -> None:
        def moved(point: Point) -> Point:
            return round(float(point[0] + dx), 2), round(float(point[1] + dy), 2)

        for state in self.states:
            state.centre = moved(state.centre)
        for arrow in self.arrows:
            arrow.curve = list(map(moved, arrow.curve))
            arrow.tip, arrow.label_centre = moved(arrow.tip), moved(arrow.label_centre)

    def placed_lines(self) -> Iterator[PlacedLine]:
        """Every line of text in the diagram, with its position."""
        placed: list[tuple[StateShape | Arrow, Point]] = [(x, x.centre) for x in self.states]
        placed += [(arrow, arrow.label_centre) for arrow in self.arrows]
        for owner, (x, y) in placed:
            for line, baseline in owner.label.baselines(y):
                yield PlacedLine(line, x - line.extent.width / 2, baseline, owner)
        for line, (x, y) in zip(self.legend, self._legend_at, strict=True):
            yield PlacedLine(line, x, y, None)
