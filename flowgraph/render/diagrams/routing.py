"""Arcs between states that have their positions, and places for the labels beside them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from flowgraph.errors import ModelError
from flowgraph.render.diagrams.diagram import ARROW, Arrow, Box, Diagram, Point, State

_BENDS = (0.0, *(side * x for x in (0.2, 0.28, 0.38, 0.5, 0.65, 0.85) for side in (1, -1)))
_DIRECTIONS = np.radians([90, 270, 45, 135, 315, 225, 0, 180])
_SAMPLES = np.linspace(0, 1, 121)


def route(diagram: Diagram, positions: Mapping[Hashable, Point]) -> None:
    """Keep the positions' proportions, at the smallest scale at which nothing collides."""
    points = np.array([positions[state.name] for state in diagram.states], float)
    gaps = np.hypot(*(points[:, None] - points).T) + np.diag([np.inf] * len(points))
    if gaps.min() <= 1e-3 * np.ptp(points):
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        raise ModelError(
            f"the states {diagram.states[i].name!r} and {diagram.states[j].name!r} have almost the "
            "same position; move one"
        )
    widest = max(max(state.size) for state in diagram.states)
    room = max((arrow.label.width for arrow in diagram.arrows), default=0)
    scale = (widest + max(44, room + 16)) / gaps.min()
    for _ in range(6):
        for state, point in zip(diagram.states, points * scale, strict=True):
            state.centre = (point[0], point[1])
        if draw_arcs(diagram) & place_labels(diagram):
            return
        scale *= 1.2


def _grown(box: Box, margin: float) -> Box:
    return Box(box.left - margin, box.bottom - margin, box.right + margin, box.top + margin)


def _inside(state: State, points: np.ndarray) -> np.ndarray:
    radius = state.outlines()[0][1]
    beyond = np.maximum(abs(points - state.centre) - np.array(state.size) / 2 + radius, 0)
    return np.hypot(*beyond.T) <= radius


def _at(control: np.ndarray, u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The blossom of a cubic Bézier curve, which gives both its points and its pieces."""
    for x in (u, v, w):
        control = control[:-1] * (1 - x) + control[1:] * x
    return control[0]


def _trim(arrow: Arrow, control: np.ndarray, tail: State | None, head: State) -> None:
    """Cut a curve between two centres back to the states' borders, less the arrowhead."""
    fine = np.linspace(0, 1, 601)[:, None]
    points = _at(control[:, None], fine, fine, fine)
    first = 0 if tail is None else int((~_inside(tail, points)).argmax())
    last = len(points) - int((~_inside(head, points))[::-1].argmax()) - 1
    far = np.flatnonzero(np.hypot(*(points[:last] - points[last]).T) >= ARROW)
    a, b = fine[first], fine[far[-1] if far.size else last]
    pieces = [(a, a, a), (a, a, b), (a, b, b), (b, b, b)]
    arrow.curve = [tuple(_at(control, *piece)) for piece in pieces]
    arrow.tip = tuple(points[last])


def _candidates(tail: State | None, head: State) -> Iterator[tuple[float, np.ndarray]]:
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
    return np.hypot(*(points[:, None] - others).T).min(axis=0, initial=np.inf)


def _label_cost(box: Box, taken: list[Box], own: np.ndarray, others: np.ndarray) -> float:
    """A label must not lie on anything, and should be plainly nearest to its own branch."""
    near = 9 if box.holds(own).any() else 4 * bool(_grown(box, 6).holds(others).any())
    return 100 * sum(map(box.overlaps, taken)) + 20 * bool(box.holds(others).any()) + near


def untidiness(diagram: Diagram) -> float:
    """A score for choosing among layouts: collisions, crossings, crowding and length."""
    curves = [arrow.points(40) for arrow in diagram.arrows]
    taken = [state.box for state in diagram.states]
    score = 0.0
    for i, (arrow, curve) in enumerate(zip(diagram.arrows, curves, strict=True)):
        others = np.vstack([np.zeros((0, 2)), *curves[:i], *curves[i + 1 :]])
        score += 4 * sum(_crossings(curve, other) for other in curves[:i])
        score += np.hypot(*np.diff(curve, axis=0).T).sum() / 150
        score += 8 * (_distances(curve, others) < 4).mean()
        if arrow.label.lines:
            score += _label_cost(arrow.label_box, taken, curve, others) / 2
            taken.append(arrow.label_box)
    height = np.ptp(np.vstack([np.zeros((1, 2)) + taken[0][:2], *curves])[:, 1])
    return float(score + height / 60)


def draw_arcs(diagram: Diagram) -> bool:
    """Join the states by arcs, and say whether all of them miss the other states."""
    states = {state.name: state for state in diagram.states}
    drawn = np.zeros((0, 2))
    curves: list[np.ndarray] = []
    clear = True

    def turn(arrow: Arrow) -> tuple[int, bool, float]:
        if arrow.edge is None or arrow.edge[0] == arrow.head:
            return 1 + (arrow.edge is not None), False, 0
        offset = np.subtract(states[arrow.head].centre, states[arrow.edge[0]].centre)
        return 0, offset[0] < 0, float(np.hypot(*offset))

    for arrow in sorted(diagram.arrows, key=turn):
        tail, head = states[arrow.edge[0]] if arrow.edge else None, states[arrow.head]
        others = [_grown(x.box, 6) for x in diagram.states if x is not tail and x is not head]
        scored: list[tuple[float, int, np.ndarray, np.ndarray]] = []
        for dislike, control in _candidates(tail, head):
            u = _SAMPLES[:, None]
            points = _at(control[:, None], u, u, u)
            hits = sum(bool(box.holds(points).any()) for box in others)
            free = points[~(_inside(head, points) | _inside(tail or head, points))]
            cost = 1000.0
            if not hits:
                cost = 40 * (_distances(free, drawn) < 9).sum() / max(len(free), 1)
                cost += 4 * sum([_crossings(free[::4], curve) for curve in curves])
            scored.append((cost + dislike, len(scored), control, free))
            if cost == 0 and dislike <= 1.2:
                break
        score, _, control, free = min(scored)
        _trim(arrow, control, tail, head)
        drawn, clear = np.vstack([drawn, free[::2]]), clear and score < 1000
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
        clear = clear and cost < 20
    return clear
