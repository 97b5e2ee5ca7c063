"""Arcs between states that have their positions, and places for the labels beside them.

Each arc and each label is chosen greedily, as the cheapest of a few candidates. Lengths are in
points. The costs are matters of taste, and only their proportions count.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import scipy

from flowgraph.errors import ModelError
from flowgraph.render.diagrams.diagram import ARROWHEAD, Arrow, Box, Diagram, Point, StateShape

# How far an arc may bow out to either side, as a share of its length.
_BENDS = (0.0, *(side * x for x in (0.2, 0.28, 0.38, 0.5, 0.65, 0.85) for side in (1, -1)))
# Where a self-loop may point, best first.
_DIRECTIONS = np.radians([90, 270, 45, 135, 315, 225, 0, 180])
_SAMPLES = np.linspace(0, 1, 121)

# Given positions that are this close, as a share of the whole, would need a vast picture.
_SAME_POSITION = 1e-3
# The nearest two states start with room for an arrow, or for the widest label and its padding.
_SHORTEST_ARROW, _LABEL_PADDING = 44, 16
# While something collides, the picture is enlarged: up to 2.5 times in all.
_ATTEMPTS, _ENLARGEMENT = 6, 1.2

_CLEARANCE = 6  # that an arc keeps from other states, and a label from other arcs
_ALONGSIDE, _TOUCHING = 9, 4  # arcs within these distances are hard to tell apart, or merge

_CROSSING_COST = 4
_THROUGH_STATE_COST = 1000.0  # worse than anything else together
_ALONGSIDE_COST, _TOUCHING_COST = 40, 8  # if it is so for the arc's whole length
_GOOD_ENOUGH = 1.2  # a clear arc that is disliked no more than this ends the search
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
        if draw_arcs(diagram) & place_labels(diagram):
            return
        scale *= _ENLARGEMENT


def _grown(box: Box, margin: float) -> Box:
    return Box(box.left - margin, box.bottom - margin, box.right + margin, box.top + margin)


def _inside(state: StateShape, points: np.ndarray) -> np.ndarray:
    radius = state.outlines()[0][1]
    beyond = np.maximum(abs(points - state.centre) - np.array(state.size) / 2 + radius, 0)
    return np.hypot(*beyond.T) <= radius


def _blossom(control: np.ndarray, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The blossom of a cubic Bézier curve: de Casteljau's steps, each with its own parameter.

    (u, u, u) gives the point at u. The piece from a to b has the control points (a, a, a),
    (a, a, b), (a, b, b) and (b, b, b). See Ramshaw, "Blossoms Are Polar Forms".
    """
    for x in (u, v, w):
        control = control[:-1] * (1 - x) + control[1:] * x
    return control[0]


def _trim(arrow: Arrow, control: np.ndarray, tail: StateShape | None, head: StateShape) -> None:
    """Cut a curve between two centres back to the states' borders, less the arrowhead."""
    fine = np.linspace(0, 1, 601)[:, None]
    points = _blossom(control[:, None], fine, fine, fine)
    first = 0 if tail is None else int((~_inside(tail, points)).argmax())
    last = len(points) - int((~_inside(head, points))[::-1].argmax()) - 1
    far = np.flatnonzero(np.hypot(*(points[:last] - points[last]).T) >= ARROWHEAD)
    a, b = fine[first], fine[far[-1] if far.size else last]
    pieces = [(a, a, a), (a, a, b), (a, b, b), (b, b, b)]
    arrow.curve = [tuple(_blossom(control, *piece)) for piece in pieces]
    arrow.tip = tuple(points[last])


def _candidates(tail: StateShape | None, head: StateShape) -> Iterator[tuple[float, np.ndarray]]:
    """Curves from centre to centre, each with how much it is disliked."""
    end = np.array(head.centre)
    if tail is None:
        for i, angle in enumerate(np.radians([180, 135, 225, 90, 270, 0])):
            start = end + (max(head.size) / 2 + 30) * np.array([np.cos(angle), np.sin(angle)])
            yield i, np.linspace(start, end, 4)
    elif tail is head:
        for size in range(3):
            for i, angle in enumerate(_DIRECTIONS):
                reach = 0.8 * abs(
                    np.array(head.size) @ abs(np.array([np.cos(angle), np.sin(angle)]))
                )
                turns = angle + np.array([0.55, -0.55])
                far = end + (reach + 48 + 36 * size) * np.column_stack(
                    [np.cos(turns), np.sin(turns)]
                )
                yield i / 2 + 6 * size, np.array([end, *far, end])
    else:
        start = np.array(tail.centre)
        left = (end - start)[::-1] * [-1, 1]
        for bend in _BENDS:
            straight_back = bend == 0 and (end - start)[0] < 0 and abs(left[0]) < 1
            control = np.linspace(start, end, 4)
            control[1:3] += bend * left + np.outer([-1, 1], abs(bend) * 0.3 * (end - start))
            yield 6 * abs(bend) + (bend < 0) + 3 * straight_back, control


def _crossings(first: np.ndarray, second: np.ndarray) -> int:
    """How often two polylines cross."""

    def straddles(line: np.ndarray, other: np.ndarray) -> np.ndarray:
        along, offset = np.diff(line, axis=0)[:, None], other - line[:-1, None]
        side = along[..., 0] * offset[..., 1] > along[..., 1] * offset[..., 0]
        return side[:, 1:] != side[:, :-1]

    if (
        len(first) < 2
        or (first.min(0) > second.max(0)).any()
        or (second.min(0) > first.max(0)).any()
    ):
        return 0
    return int((straddles(first, second) & straddles(second, first).T).sum())


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each point to the nearest of the others."""
    if not len(others):
        return np.full(len(points), np.inf)
    return scipy.spatial.distance.cdist(points, others).min(axis=1)


def _label_cost(box: Box, taken: list[Box], own: np.ndarray, others: np.ndarray) -> float:
    """A label must not lie on anything, and should be plainly nearest to its own branch."""
    near = (
        _ON_OWN_ARC_COST
        if box.holds(own).any()
        else _NEAR_ARC_COST * bool(_grown(box, _CLEARANCE).holds(others).any())
    )
    return (
        _ON_BOX_COST * sum(map(box.overlaps, taken))
        + _ON_ARC_COST * bool(box.holds(others).any())
        + near
    )


def untidiness(diagram: Diagram) -> float:
    """A score for choosing among layouts: collisions, crossings, crowding and length."""
    curves = [arrow.points(40) for arrow in diagram.arrows]
    taken = [state.box for state in diagram.states]
    score = 0.0
    for i, (arrow, curve) in enumerate(zip(diagram.arrows, curves, strict=True)):
        others = np.vstack([np.zeros((0, 2)), *curves[:i], *curves[i + 1 :]])
        score += _CROSSING_COST * sum(_crossings(curve, other) for other in curves[:i])
        score += np.hypot(*np.diff(curve, axis=0).T).sum() / _UNIT_LENGTH
        score += _TOUCHING_COST * (_distances(curve, others) < _TOUCHING).mean()
        if arrow.label.lines:
            score += _label_cost(arrow.label_box, taken, curve, others) / 2
            taken.append(arrow.label_box)
    height = np.ptp(np.vstack([np.zeros((1, 2)) + taken[0][:2], *curves])[:, 1])
    return float(score + height / _UNIT_HEIGHT)


def draw_arcs(diagram: Diagram) -> bool:
    """Join the states by arcs, and say whether all of them miss the other states."""
    states = {state.name: state for state in diagram.states}
    drawn = np.zeros((0, 2))
    curves: list[np.ndarray] = []
    clear = True

    def priority(arrow: Arrow) -> tuple[int, bool, float]:
        """Short forward branches choose first, then backward ones, start arrows and self-loops."""
        if arrow.edge is None or arrow.edge[0] == arrow.head:
            return 1 + (arrow.edge is not None), False, 0
        offset = np.subtract(states[arrow.head].centre, states[arrow.edge[0]].centre)
        return 0, offset[0] < 0, float(np.hypot(*offset))

    for arrow in sorted(diagram.arrows, key=priority):
        tail, head = states[arrow.edge[0]] if arrow.edge else None, states[arrow.head]
        others = [
            _grown(x.box, _CLEARANCE) for x in diagram.states if x is not tail and x is not head
        ]
        scored: list[tuple[float, int, np.ndarray, np.ndarray]] = []
        for dislike, control in _candidates(tail, head):
            u = _SAMPLES[:, None]
            points = _blossom(control[:, None], u, u, u)
            hits = sum(bool(box.holds(points).any()) for box in others)
            free = points[~(_inside(head, points) | _inside(tail or head, points))]
            cost = _THROUGH_STATE_COST
            if not hits:
                cost = (
                    _ALONGSIDE_COST
                    * (_distances(free, drawn) < _ALONGSIDE).sum()
                    / max(len(free), 1)
                )
                cost += _CROSSING_COST * sum([_crossings(free[::4], curve) for curve in curves])
            scored.append((cost + dislike, len(scored), control, free))
            if cost == 0 and dislike <= _GOOD_ENOUGH:
                break
        score, _, control, free = min(scored)
        _trim(arrow, control, tail, head)
        drawn, clear = np.vstack([drawn, free[::2]]), clear and score < _THROUGH_STATE_COST
        curves.append(arrow.points(20))
    return clear


def place_labels(diagram: Diagram) -> bool:
    """Put each label beside its branch, outside the bend, and say whether all lie clear."""
    taken = [_grown(state.box, 2) for state in diagram.states]
    curves = [arrow.points(60) for arrow in diagram.arrows]
    clear = True
    for i, arrow in enumerate(diagram.arrows):
        if not arrow.label.lines:
            continue
        others = np.vstack([np.zeros((0, 2)), *curves[:i], *curves[i + 1 :]])
        whole = np.vstack([curves[i], arrow.tip])
        run = np.append(0, np.hypot(*np.diff(whole, axis=0).T).cumsum())
        points = np.column_stack([np.interp(np.linspace(0, run[-1], 101), run, x) for x in whole.T])
        size = np.array([arrow.label.width, arrow.label.height])
        bulge = points[50] - (points[0] + points[-1]) / 2
        options: list[tuple[float, int, Point, Box]] = []
        # In hundredths of the way along the arc, from the middle outwards.
        for step in (50, 40, 60, 30, 70, 20, 80):
            normal = (points[step + 1] - points[step - 1])[::-1] * [-1, 1]
            normal /= np.hypot(*normal) or 1
            outward = normal @ bulge if np.hypot(*bulge) > 1 else normal[1] + 1e-6
            for side in (normal, -normal)[:: 1 if outward > 0 else -1]:
                centre = points[step] + side * (abs(side) @ size / 2 + 3.5)
                box = Box.around(centre, *(size + 3))
                cost = _label_cost(box, taken, points, others)
                options.append((cost, len(options), tuple(centre), box))
        cost, _, arrow.label_centre, box = min(options)
        taken.append(box)
        clear = clear and cost < _ON_ARC_COST
    return clear
