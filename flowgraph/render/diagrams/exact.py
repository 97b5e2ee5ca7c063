"""An exact layout: all that the model says is kept, and only what it leaves out is chosen.

The choices are made as in `routing.py`, but among the curves and the labels' places that `bend`
and `label_at` can describe. They are left on the arrows, so that the editor can save them.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterator, Mapping

import networkx as nx
import numpy as np

from flowgraph.graph.geometry import EXACT, SLIGHT_BEND
from flowgraph.render.diagrams.curves import (
    LOOP_DIRECTIONS,
    START_DIRECTIONS,
    Course,
    branch_control,
    draw_start,
    start_course,
)
from flowgraph.render.diagrams.diagram import Arrow, Box, Diagram, Point, StateShape
from flowgraph.render.diagrams.routing import Router, arc_cost, label_cost, routing_order

GRID = 10  # that the editor's states snap to
_BULGES = (0.15, 0.21, 0.28, 0.38, 0.5, 0.65, 0.85, 1.1)
# A long branch may bend less, so long as it bulges by this many points.
_SLIGHT_BULGES, _LEAST_BULGE = (0.03, 0.05, 0.075, 0.11), 45
_LABEL_PLACES = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)
# For a state with no position: the gap to its neighbours, and the room that it leaves around any.
_USUAL_GAP, _ROOM = 60, 30


def draw_exactly(diagram: Diagram) -> int:
    """Draw the arrows between states that have their centres.

    Returns the number of branches for which no bend was found that misses the other states.
    """
    states = {state.name: state for state in diagram.states}
    branches = [arrow for arrow in diagram.arrows if arrow.edge]
    unbent = {arrow.edge for arrow in branches if arrow.bend is None}
    blocked = _choose_bends(diagram, states)
    courses = [_course(arrow, states) for arrow in branches]
    _place_labels(diagram, list(zip(branches, courses, strict=True)), unbent)
    for arrow in diagram.arrows:
        if arrow.edge is None:
            draw_start(diagram, arrow, courses)
    return blocked


def with_geometry(graph: nx.MultiDiGraph, diagram: Diagram) -> nx.MultiDiGraph:
    """A copy of a graph, in which all that is also in an exact diagram is drawn as it is there."""
    graph = graph.copy()
    graph.graph["layout"] = EXACT
    nx.set_node_attributes(graph, {state.name: state.centre for state in diagram.states}, "pos")
    shapes = {x.edge: {"bend": x.bend, "label_at": x.label_at} for x in diagram.arrows if x.edge}
    nx.set_edge_attributes(graph, shapes)
    return graph


def _course(arrow: Arrow, states: Mapping[Hashable, StateShape]) -> Course:
    """The course of an arrow that has its bend. A source's is taken to come from the left."""
    head = states[arrow.head]
    if arrow.edge is None:
        return start_course(arrow, head, START_DIRECTIONS[0])
    tail = states[arrow.edge[0]]
    return Course.of(branch_control(tail, head, arrow.bend or 0), tail, head)


def _side(arrow: Arrow) -> float:
    """The side of a branch's label, which is the outside. A self-loop runs clockwise."""
    return 1 if arrow.edge and arrow.edge[0] == arrow.head else arrow.bend or 0


def _choose_bends(diagram: Diagram, states: Mapping[Hashable, StateShape]) -> int:
    """Trace every arrow. Those with no bend take the cheapest, around those that have one."""
    router, blocked = Router(diagram), 0
    for arrow in sorted(routing_order(diagram), key=lambda arrow: arrow.bend is None):
        if arrow.edge and arrow.bend is None:
            tail, head = states[arrow.edge[0]], states[arrow.head]
            costs = dict(_bends(tail, head))
            candidates = ((cost, branch_control(tail, head, x)) for x, cost in costs.items())
            choice = router.cheapest(candidates, tail, head)
            arrow.bend = list(costs)[choice.number]
            blocked += not choice.is_clear
        _course(arrow, states).trace(arrow)
        router.add(arrow, arrow.points(50))
    return blocked


def _bends(tail: StateShape, head: StateShape) -> Iterator[tuple[float, float]]:
    """The bends that a branch could take, each with the cost of its shape."""
    if tail is head:
        yield from ((degrees, rank / 2) for rank, degrees in enumerate(LOOP_DIRECTIONS))
        return
    chord = np.subtract(head.centre, tail.centre)
    slight = [x for x in _SLIGHT_BULGES if x * np.hypot(*chord) >= _LEAST_BULGE]
    for bend in (0.0, *(side * x for x in (*slight, *_BULGES) for side in (1, -1))):
        yield bend, arc_cost(4 / 3 * bend, chord)


def _place_labels(
    diagram: Diagram, branches: list[tuple[Arrow, Course]], unbent: Container[object]
) -> None:
    """Put the labels where they are told to be, and then the others where they cover least.

    `unbent` has the branches whose bends are our own choice.
    """
    taken = [state.box.grown(2) for state in diagram.states]
    curves = {id(arrow): arrow.points(60) for arrow in diagram.arrows}
    for arrow, course in sorted(branches, key=lambda pair: pair[0].label_at is None):
        if arrow.label_at is None:
            others = np.vstack(
                [np.zeros((0, 2)), *(x for i, x in curves.items() if i != id(arrow))]
            )
            _choose_label_place(arrow, course, taken, others, arrow.edge in unbent)
        arrow.label_centre = course.label_centre(arrow.label, arrow.label_at or 0, _side(arrow))
        if arrow.label.lines:
            taken.append(arrow.label_box.grown(1.5))


def _choose_label_place(
    arrow: Arrow, course: Course, taken: list[Box], others: np.ndarray, may_bend: bool
) -> None:
    bends = [arrow.bend]
    if may_bend and _side(arrow) == 0:  # its label may go underneath
        bends.append(-SLIGHT_BEND if course.control[3, 0] >= course.control[0, 0] else SLIGHT_BEND)
    least, best = np.inf, (_LABEL_PLACES[0], arrow.bend)
    for at, arrow.bend in ((at, bend) for at in _LABEL_PLACES for bend in bends):
        if least == 0 or not arrow.label.lines:
            break
        arrow.label_centre = course.label_centre(arrow.label, at, _side(arrow))
        if (cost := label_cost(arrow.label_box.grown(1.5), taken, course.points, others)) < least:
            least, best = cost, (at, arrow.bend)
    arrow.label_at, arrow.bend = best


def place_among(diagram: Diagram, fixed: Mapping[Hashable, Point]) -> None:
    """Put the `fixed` states in their places, and the others in free ones by their neighbours."""
    graph = nx.DiGraph([arrow.edge[:2] for arrow in diagram.arrows if arrow.edge])
    graph.add_nodes_from(state.name for state in diagram.states)
    placed = {state.name: state for state in diagram.states if state.name in fixed}
    for name, state in placed.items():
        state.centre = fixed[name]
    free = [state for state in diagram.states if state.name not in fixed]
    while free:
        state = max(free, key=lambda x: len(placed.keys() & nx.all_neighbors(graph, x.name)))
        free.remove(state)
        state.centre = _free_place(state, graph, placed)
        placed[state.name] = state


def _free_place(
    state: StateShape, graph: nx.DiGraph, placed: Mapping[Hashable, StateShape]
) -> Point:
    """Near its neighbours: after those that lead to it, before the others, and clear of all."""
    centres = np.array([x.centre for x in placed.values()])
    sizes = np.array([x.size for x in placed.values()])
    step = GRID * np.ceil((sizes[:, 0].mean() / 2 + state.size[0] / 2 + _USUAL_GAP) / GRID)
    wishes = [np.add(placed[x].centre, (step, 0)) for x in graph.pred[state.name] if x in placed]
    wishes += [np.add(placed[x].centre, (-step, 0)) for x in graph.succ[state.name] if x in placed]
    wish = np.mean(wishes, axis=0) if wishes else centres.min(axis=0) - (0, step)

    # The last of these lies under all the others, so one is always free.
    offsets = np.mgrid[-12:13, 12:-13:-1].reshape(2, -1).T * 2 * GRID
    places = np.vstack([wish + offsets, (wish[0], (centres - sizes)[:, 1].min() - step)])
    costs = np.hypot(*(places - wish).T)
    costs[(abs(places[:, None] - centres) < (sizes + state.size) / 2 + _ROOM).all(2).any(1)] = (
        np.inf
    )
    for tail, head in graph.subgraph(placed).edges:  # a state should not sit on a branch
        line = np.linspace(placed[tail].centre, placed[head].centre, 12)
        costs[(abs(places[:, None] - line) < state.size).all(2).any(1)] += step
    x, y = places[costs.argmin()].round(2)
    return float(x), float(y)
