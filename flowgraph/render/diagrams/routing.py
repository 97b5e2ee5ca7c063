"""Arcs between states that have their positions, and places for the labels beside them.

Each arc and each label is chosen greedily, as the cheapest of a few candidates. Lengths are in
points. The costs are matters of taste, and only their proportions count.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.errors import ModelError
from flowgraph.render.diagrams.curves import (
    LABEL_GAP,
    LOOP_DIRECTIONS,
    START_DIRECTIONS,
    START_LENGTH,
    direction,
    piece,
    state_loop,
)
from flowgraph.render.diagrams.diagram import (
    ARROWHEAD,
    Arrow,
    Box,
    Diagram,
    Point,
    StateShape,
    bezier_weights,
)

# How far an arc may bow out to either side, as a share of its length.
_BENDS = (0.0, *(side * x for x in (0.2, 0.28, 0.38, 0.5, 0.65, 0.85) for side in (1, -1)))
_SAMPLES = 121  # points along an arc

# Given positions that are this close, as a share of the whole, would need a vast picture.
_SAME_POSITION = 1e-3
# The nearest two states start with room for an arrow, or for the widest label and its padding.
_SHORTEST_ARROW, _LABEL_PADDING = 44, 16
# While something collides, the picture is enlarged: up to 2.5 times in all.
_ATTEMPTS, _ENLARGEMENT = 6, 1.2

_CLEARANCE = 6  # that an arc keeps from other states, and a label from other arcs
_ALONGSIDE, _TOUCHING = 9, 4  # arcs within these distances are hard to tell apart, or merge

_CROSSING_COST = 4
# An arc that bows to its right, and one that runs straight back along the page.
_RIGHT_BEND_COST, _STRAIGHT_BACK_COST = 1, 3
_THROUGH_STATE_COST = 1000.0  # worse than anything else together
_ALONGSIDE_COST, _TOUCHING_COST = 40, 8  # if it is so for the arc's whole length
# A label that lies on a state or a label, on another arc, on its own arc, or near another arc.
_ON_BOX_COST, _ON_ARC_COST, _ON_OWN_ARC_COST, _NEAR_ARC_COST = 100, 20, 9, 4
# The length of arc, and the height of the diagram, that cost 1.
_UNIT_LENGTH, _UNIT_HEIGHT = 150, 60


def place_at(diagram: Diagram, positions: Mapping[Hashable, Point]) -> None:
    """Keep the positions' proportions, at the smallest scale at which nothing collides."""
    points = np.array([positions[state.name] for state in diagram.states], float)
    gaps = np.hypot(*(points[:, None] - points).T) + np.diag([np.inf] * len(points))
    if gaps.min() <= _SAME_POSITION * np.ptp(points):
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        raise ModelError(
            f"the states {diagram.states[i].name!r} and {diagram.states[j].name!r} have almost the "
            "same position; move one"
        )
    widest = max(max(state.size) for state in diagram.states)
    room = max((arrow.label.width for arrow in diagram.arrows), default=0)
    scale = (widest + max(_SHORTEST_ARROW, room + _LABEL_PADDING)) / gaps.min()
    for _ in range(_ATTEMPTS):
        for state, point in zip(diagram.states, points * scale, strict=True):
            state.centre = (point[0], point[1])
        arcs_are_clear = draw_arcs(diagram)
        labels_are_clear = place_labels(diagram)
        if arcs_are_clear and labels_are_clear:
            return
        scale *= _ENLARGEMENT


def _bounding_box(points: np.ndarray, margin: float) -> Box:
    x, y = points.T
    return Box(x.min(), y.min(), x.max(), y.max()).grown(margin)


def _trim(arrow: Arrow, control: np.ndarray, tail: StateShape | None, head: StateShape) -> None:
    """Cut a curve between two centres back to the states' borders, less the arrowhead."""
    fine = np.linspace(0, 1, 601)
    points = bezier_weights(len(fine)) @ control
    first = 0 if tail is None else int((~tail.holds(points)).argmax())
    last = len(points) - int((~head.holds(points))[::-1].argmax()) - 1
    far = np.flatnonzero(np.hypot(*(points[:last] - points[last]).T) >= ARROWHEAD)
    a, b = fine[first], fine[far[-1] if far.size else last]
    arrow.curve = list(map(tuple, piece(control, a, b)))
    arrow.tip = tuple(points[last])


def _candidates(tail: StateShape | None, head: StateShape) -> Iterator[tuple[float, np.ndarray]]:
    """The curves that an arrow could take: the cost of each shape, and its four control points."""
    if tail is None:
        return _start_arrows(head)
    if tail is head:
        return _self_loops(head)
    return _arcs(tail, head)


def _start_arrows(source: StateShape) -> Iterator[tuple[float, np.ndarray]]:
    end = np.array(source.centre)
    for rank, angle in enumerate(np.radians(START_DIRECTIONS)):
        start = end + (max(source.size) / 2 + START_LENGTH) * direction(angle)
        yield rank, np.linspace(start, end, 4)


def _self_loops(state: StateShape) -> Iterator[tuple[float, np.ndarray]]:
    """Loops of three sizes, in each direction."""
    for size in range(3):
        for rank, angle in enumerate(np.radians(LOOP_DIRECTIONS)):
            yield rank / 2 + 6 * size, state_loop(state, angle, 36 * size)


def _arcs(tail: StateShape, head: StateShape) -> Iterator[tuple[float, np.ndarray]]:
    """The straight line from centre to centre, and arcs that bow ever further to either side."""
    start, end = np.array(tail.centre), np.array(head.centre)
    chord = end - start
    left = chord[::-1] * [-1, 1]
    line = np.linspace(start, end, 4)
    for bend in _BENDS:
        control = line.copy()
        spread = abs(bend) * 0.3 * chord
        control[1:3] += bend * left - spread, bend * left + spread
        yield arc_cost(bend, chord), control


def arc_cost(offset: float, chord: np.ndarray) -> float:
    """The cost of an arc's shape. Its control points lie `offset` chords to the left."""
    cost = 6 * abs(offset)
    if offset < 0:
        cost += _RIGHT_BEND_COST
    if offset == 0 and chord[0] < 0 and abs(chord[1]) < 1:
        cost += _STRAIGHT_BACK_COST
    return cost


def _segments(points: np.ndarray) -> np.ndarray:
    """A polyline as four rows: the x and y of its segments' starts, and those of their ends."""
    return np.vstack([points[:-1].T, points[1:].T])


def _crossings(points: np.ndarray, segments: np.ndarray) -> int:
    """How many of the segments a polyline crosses."""

    def straddles(line: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Whether the two ends of `other` lie on opposite sides of `line`."""
        (x, y), (dx, dy) = line[:2], line[2:] - line[:2]
        start, end = (dx * (v - y) > dy * (u - x) for u, v in (other[:2], other[2:]))
        return start != end

    if len(points) < 2:
        return 0
    lows, highs = np.minimum(segments[:2], segments[2:]), np.maximum(segments[:2], segments[2:])
    box = _bounding_box(points, 0)
    near = (highs[0] >= box.left) & (lows[0] <= box.right)
    near &= (highs[1] >= box.bottom) & (lows[1] <= box.top)
    own, others = _segments(points), segments[:, near]
    i, j = straddles(own[:, :, None], others).nonzero()
    return int(straddles(others[:, j], own[:, i]).sum())


def _share_near(points: np.ndarray, others: np.ndarray, reach: float) -> float:
    """The share of the points that have one of the others within `reach`."""
    if not len(points):
        return 0.0
    x, y = others[_bounding_box(points, reach).holds(others)].T
    near = (points[:, :1] - x) ** 2 + (points[:, 1:] - y) ** 2 < reach**2
    return float(near.any(axis=1).sum() / len(points))


def label_cost(box: Box, taken: list[Box], own: np.ndarray, others: np.ndarray) -> float:
    """The cost of a label in `box`, which should cover nothing and be nearest to its own arc.

    `taken` holds the states and the earlier labels. `own` and `others` are points along arcs.
    """
    cost = _ON_BOX_COST * sum(map(box.overlaps, taken))
    if box.holds(others).any():
        cost += _ON_ARC_COST
    if box.holds(own).any():
        cost += _ON_OWN_ARC_COST
    elif box.grown(_CLEARANCE).holds(others).any():
        cost += _NEAR_ARC_COST
    return cost


def untidiness(diagram: Diagram, limit: float) -> float:
    """A score for choosing among layouts: length, collisions, crossings and crowding.

    It is infinite as soon as it is known to be over the `limit`.
    """
    curves = [arrow.points(40) for arrow in diagram.arrows]
    taken = [state.box for state in diagram.states]
    score = np.ptp(np.vstack([taken[0][:2], *curves])[:, 1]) / _UNIT_HEIGHT
    score += sum(np.hypot(*np.diff(curve, axis=0).T).sum() for curve in curves) / _UNIT_LENGTH
    earlier = np.zeros((4, 0))
    for i, (arrow, curve) in enumerate(zip(diagram.arrows, curves, strict=True)):
        if score > limit:
            return np.inf
        others = np.vstack([np.zeros((0, 2)), *curves[:i], *curves[i + 1 :]])
        score += _CROSSING_COST * _crossings(curve, earlier)
        score += _TOUCHING_COST * _share_near(curve, others, _TOUCHING)
        earlier = np.hstack([earlier, _segments(curve)])
        if arrow.label.lines:
            score += label_cost(arrow.label_box, taken, curve, others) / 2
            taken.append(arrow.label_box)
    return float(score)


def routing_order(diagram: Diagram) -> list[Arrow]:
    """Short forward branches choose first, then backward ones, start arrows and self-loops."""
    centres = {state.name: state.centre for state in diagram.states}

    def priority(arrow: Arrow) -> tuple[int, bool, float]:
        if arrow.edge is None:
            return 1, False, 0
        if arrow.edge[0] == arrow.head:
            return 2, False, 0
        offset = np.subtract(centres[arrow.head], centres[arrow.edge[0]])
        return 0, offset[0] < 0, float(np.hypot(*offset))

    return sorted(diagram.arrows, key=priority)


def draw_arcs(diagram: Diagram) -> bool:
    """Join the states by arcs, and say whether all of them miss the other states."""
    states = {state.name: state for state in diagram.states}
    router, clear = Router(diagram), True
    for arrow in routing_order(diagram):
        tail = states[arrow.edge[0]] if arrow.edge else None
        head = states[arrow.head]
        choice = router.cheapest(_candidates(tail, head), tail, head)
        _trim(arrow, choice.control, tail, head)
        clear = clear and choice.is_clear
        router.add(arrow, choice.visible[::2])
    return clear


class Choice(NamedTuple):
    """The best candidate: its number, cost and control points, and its points that show."""

    number: int
    cost: float
    control: np.ndarray
    visible: np.ndarray

    @property
    def is_clear(self) -> bool:
        """Whether it misses the other states."""
        return self.cost < _THROUGH_STATE_COST


class Router:
    """Chooses each arc so that it keeps clear of the states, and of the arcs before it."""

    def __init__(self, diagram: Diagram) -> None:
        self._boxes = [(state, state.box.grown(_CLEARANCE)) for state in diagram.states]
        # The earlier arcs, as points and as short straight pieces.
        self._drawn, self._segments = np.zeros((0, 2)), np.zeros((4, 0))

    def add(self, arrow: Arrow, points: np.ndarray) -> None:
        self._drawn = np.vstack([self._drawn, points])
        self._segments = np.hstack([self._segments, _segments(arrow.points(20))])

    def cheapest(
        self,
        candidates: Iterable[tuple[float, np.ndarray]],
        tail: StateShape | None,
        head: StateShape,
    ) -> Choice:
        """Costs are added only while a candidate can still win."""
        obstacles = [box for x, box in self._boxes if x is not tail and x is not head]
        least = np.inf
        for number, (cost, control) in enumerate(candidates):
            if cost >= least:
                continue
            points = bezier_weights(_SAMPLES) @ control
            visible = points[~(head.holds(points) | (tail or head).holds(points))]
            span = _bounding_box(points, 0)
            if any(box.holds(points).any() for box in obstacles if box.overlaps(span)):
                cost += _THROUGH_STATE_COST
            else:
                cost += _CROSSING_COST * _crossings(visible[::4], self._segments)
                if cost < least:
                    cost += _ALONGSIDE_COST * _share_near(visible, self._drawn, _ALONGSIDE)
            if cost < least:
                least, best = cost, Choice(number, cost, control, visible)
        return best


def _evenly_spaced(points: np.ndarray, count: int) -> np.ndarray:
    """So many points at equal distances along a polyline."""
    run = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    return np.column_stack([np.interp(np.linspace(0, run[-1], count), run, x) for x in points.T])


def _label_centres(points: np.ndarray, size: np.ndarray) -> Iterator[Point]:
    """Places beside an arc of 101 points: from the middle outwards, and outside the bend first."""
    bulge = points[50] - (points[0] + points[-1]) / 2
    for step in (50, 40, 60, 30, 70, 20, 80):
        normal = (points[step + 1] - points[step - 1])[::-1] * [-1, 1]
        normal /= np.hypot(*normal) or 1
        outward = normal @ bulge if np.hypot(*bulge) > 1 else normal[1] + 1e-6
        for side in (normal, -normal) if outward > 0 else (-normal, normal):
            yield tuple((points[step] + side * (abs(side) @ size / 2 + LABEL_GAP)).tolist())


def place_labels(diagram: Diagram) -> bool:
    """Put each label beside its branch, outside the bend, and say whether all lie clear."""
    taken = [state.box.grown(2) for state in diagram.states]
    curves = [arrow.points(60) for arrow in diagram.arrows]
    clear = True
    for i, arrow in enumerate(diagram.arrows):
        if not arrow.label.lines:
            continue
        others = np.vstack([np.zeros((0, 2)), *curves[:i], *curves[i + 1 :]])
        points = _evenly_spaced(np.vstack([curves[i], arrow.tip]), 101)
        size = np.array([arrow.label.width, arrow.label.height])
        least = np.inf
        for centre in _label_centres(points, size):
            box = Box.around(centre, *(size + 3).tolist())
            if (cost := label_cost(box, taken, points, others)) < least:
                least, best, arrow.label_centre = cost, box, centre
            if least == 0:
                break
        taken.append(best)
        clear = clear and least < _ON_ARC_COST
    return clear
