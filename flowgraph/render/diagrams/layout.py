"""The third stage of drawing: where the states, the branches and the labels go.

Graphviz's dot places the states, in the order that `ordering.py` finds. It is told the size of
every label but never sees its text. For a small diagram several layouts are tried, with dot's
curves or with the arcs of `routing.py`, and the tidiest is kept. States that the user has placed
stay where they are, up to scale; in an exact layout, which `exact.py` draws, not even that changes.

The *spine* is the longest forward path, which is best drawn as one straight line. `place` maps each
state to its number from left to right.
"""

from __future__ import annotations

import copy
import json
import math
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.algebra.values import as_mapping
from flowgraph.errors import warn_user
from flowgraph.graph.terminals import position, unknown_state
from flowgraph.render.diagrams.diagram import ARROWHEAD, Diagram, Point
from flowgraph.render.diagrams.exact import GRID, draw_exactly, place_among
from flowgraph.render.diagrams.labels import Label
from flowgraph.render.diagrams.ordering import reading_order
from flowgraph.render.diagrams.routing import draw_arcs, place_at, place_labels, untidiness

Position = Sequence[float] | str  # (x, y), or Graphviz's "x,y"

# Our own routing compares every pair of branches, so larger diagrams get only Graphviz's.
_MOST_ARCS = 32
# Added to a layout's `untidiness`, in which a crossing costs 4. Other things being equal, the
# main path is straight, and the arcs and the labels' places are our own.
_BENT_SPINE_COST, _DOT_CURVES_COST, _DOT_LABELS_COST = 4, 2, 1
_BLOCKED_COST = 100  # for an arc that goes through a state
# How hard dot tries to keep a branch short and straight, against 1 for an ordinary one.
_START_WEIGHT, _SPINE_WEIGHT = 50, 30
_LEAST_SPAN = 20  # points; exact positions that span less were surely meant in another unit


def fixed_positions(
    graph: nx.DiGraph, given: Mapping[Hashable, Position] | None = None
) -> dict[Hashable, Point]:
    """The positions that the user has chosen. Those `given` override the `pos` attributes."""
    found = {state: pos for state, pos in graph.nodes(data="pos") if pos is not None}
    given = {} if given is None else as_mapping(given, "pos", "states to positions")
    for state, pos in {**found, **given}.items():
        if state not in graph:
            raise unknown_state(graph, state, "positioned state")
        found[state] = position(state, pos)
    return found


def lay_out(diagram: Diagram, fixed: Mapping[Hashable, Point] | None = None) -> Diagram:
    """Place the states, route the branches, and frame the whole."""
    diagram = arranged(diagram, fixed)
    diagram.frame()
    return diagram


def arranged(diagram: Diagram, fixed: Mapping[Hashable, Point] | None = None) -> Diagram:
    """The diagram with its positions, before it is moved inside its margins."""
    names = {state.name for state in diagram.states}
    fixed = {name: pos for name, pos in (fixed or {}).items() if name in names}
    if diagram.exact and fixed:
        _check_unit(fixed)
        place_among(diagram, fixed)
        draw_exactly(diagram)
    elif diagram.exact and names:
        diagram = _best_exact_layout(diagram)
    elif fixed:
        if len(fixed) < len(names):
            fixed = _with_free_states_placed(diagram, fixed)
        place_at(diagram, fixed)
    elif names:
        diagram = _best_layout(diagram)
    return diagram


def _check_unit(fixed: Mapping[Hashable, Point]) -> None:
    if len(fixed) > 1 and np.ptp(list(fixed.values()), axis=0).max() < _LEAST_SPAN:
        warn_user(
            "with layout='exact', positions are in points, so these states lie on top of each "
            "other; put them about 100 apart, or leave the layout out to have them scaled"
        )


def _best_exact_layout(diagram: Diagram) -> Diagram:
    """The states as dot places them, but on the editor's grid, and joined by plain arcs."""
    least = math.inf
    for straight in (True, False) if len(diagram.arrows) <= _MOST_ARCS else (True,):
        placed = _copy(diagram)
        _by_dot(placed, straight)
        _snap_to_grid(placed)
        penalty = (0 if straight else _BENT_SPINE_COST) + _BLOCKED_COST * draw_exactly(placed)
        cost = penalty + untidiness(placed, limit=least - penalty)
        if cost < least:
            least, best = cost, placed
    return best


def _snap_to_grid(diagram: Diagram) -> None:
    """The gaps between columns are rounded up, so that labels still fit and equal gaps stay so."""
    columns = sorted({round(state.centre[0]) for state in diagram.states})
    steps = np.append(0, np.ceil(np.diff(columns) / GRID).cumsum())
    for state in diagram.states:
        x, y = state.centre
        state.centre = float(GRID * steps[columns.index(round(x))]), float(GRID * round(y / GRID))


def _best_layout(diagram: Diagram) -> Diagram:
    least = math.inf
    for penalty, layout in _layouts(diagram):
        cost = penalty + untidiness(layout, limit=least - penalty)
        if cost < least:
            least, best = cost, layout
    return best


def _layouts(diagram: Diagram) -> Iterator[tuple[float, Diagram]]:
    """The layouts to choose from, each with the penalty for being of its kind.

    The likeliest is first, so that the others are soon ruled out.
    """
    is_small = len(diagram.arrows) <= _MOST_ARCS
    earlier_states = None
    for straight in (True, False) if is_small else (True,):
        penalty = 0 if straight else _BENT_SPINE_COST
        placed = _copy(diagram)
        _by_dot(placed, straight)
        if is_small:
            relabelled, with_arcs = _copy(placed), _copy(placed)
            if placed.states != earlier_states and draw_arcs(with_arcs):
                place_labels(with_arcs)
                yield penalty, with_arcs
            place_labels(relabelled)
            yield penalty + _DOT_CURVES_COST, relabelled
        yield penalty + _DOT_CURVES_COST + _DOT_LABELS_COST, placed
        earlier_states = placed.states


def _copy(diagram: Diagram) -> Diagram:
    states, arrows = list(map(copy.copy, diagram.states)), list(map(copy.copy, diagram.arrows))
    return Diagram(states, arrows, diagram.legend, exact=diagram.exact)


def _graphviz(lines: list[str], program: str) -> dict[str, Any]:
    """Run dot or neato on some lines of DOT, and return its JSON."""
    import pygraphviz

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph = pygraphviz.AGraph(string="digraph {\n" + "\n".join(lines) + "\n}")
        return json.loads(graph.draw(format="json0", prog=program))


def _point(text: str) -> Point:
    x, y = map(float, text.split(",")[-2:])
    return x, y


def _blank_label(label: Label) -> str:
    """An empty label of the same size, for which Graphviz leaves room."""
    if not label.lines:
        return ""
    size = f'width="{math.ceil(label.width) + 8}" height="{math.ceil(label.height) + 5}"'
    table = f'<table border="0" cellpadding="0" cellspacing="0" fixedsize="true" {size}>'
    return f"label=<{table}<tr><td></td></tr></table>>"


def _by_dot(diagram: Diagram, straight: bool) -> None:
    """Let dot place everything, with the spine in one line if `straight`.

    See Gansner and others, "A Technique for Drawing Directed Graphs".
    """
    place, spine = reading_order(diagram)
    spine = spine if straight else spine[:1]
    lines = [
        "rankdir=LR nodesep=0.3 ranksep=0.36 mclimit=4",
        f"edge [arrowsize={ARROWHEAD / 10}]",
        'node [fixedsize=true label=""]',
        *_state_lines(diagram, place, spine),
        *_targets_last(diagram, place),
        *_arrow_lines(diagram, place, spine),
    ]
    _take_positions(diagram, place, _graphviz(lines, "dot"))


def _state_lines(
    diagram: Diagram, place: dict[Hashable, int], spine: list[Hashable]
) -> Iterator[str]:
    for state in sorted(diagram.states, key=lambda state: place[state.name]):
        width, height = (length / 72 for length in state.size)
        shape = "circle" if state.round else "box style=rounded"
        group = "group=spine" if state.name in spine else ""
        yield f"n{place[state.name]} [shape={shape} width={width} height={height} {group}]"


def _targets_last(diagram: Diagram, place: dict[Hashable, int]) -> list[str]:
    """A line that puts the targets in the last column, if they come last and none joins another."""
    last = [place[x.name] for x in diagram.states if x.target and not x.source]
    if not last or any(place[x.name] < len(place) - len(last) for x in diagram.states if x.target):
        return []
    ends = [(place[a.edge[0]], place[a.head]) for a in diagram.arrows if a.edge]
    if any(tail != head and {tail, head} <= set(last) for tail, head in ends):
        return []
    return ["{rank=sink " + " ".join(f"n{i}" for i in last) + "}"]


def _arrow_lines(
    diagram: Diagram, place: dict[Hashable, int], spine: list[Hashable]
) -> Iterator[str]:
    """Every branch is given from left to right, so that dot keeps our order of the states."""
    along = set(zip(spine, spine[1:], strict=False))
    for i, arrow in enumerate(diagram.arrows):
        label = _blank_label(arrow.label)
        if arrow.edge is None:
            group = "group=spine" if arrow.head == spine[0] else ""
            yield f"e{i} [shape=point width=0.01 {group}]"
            yield f"e{i} -> n{place[arrow.head]} [id={i} weight={_START_WEIGHT} {label}]"
            continue
        tail, head = place[arrow.edge[0]], place[arrow.head]
        options = "dir=back" if tail > head else ""
        if arrow.edge[:2] in along:
            along.remove(arrow.edge[:2])
            options = f"weight={_SPINE_WEIGHT}"
        yield f"n{min(tail, head)} -> n{max(tail, head)} [id={i} {options} {label}]"


def _take_positions(diagram: Diagram, place: dict[Hashable, int], result: dict[str, Any]) -> None:
    """Copy the centres, the curves and the labels' places from Graphviz's JSON."""
    centres = {node["name"]: _point(node["pos"]) for node in result["objects"] if "pos" in node}
    for state in diagram.states:
        state.centre = centres[f"n{place[state.name]}"]
    for edge in result.get("edges", ()):
        arrow = diagram.arrows[int(edge["id"])]
        tip, *curve = edge["pos"].split()
        if tip.startswith("s"):  # the arrowhead is at the start, as the branch was given reversed
            curve.reverse()
        arrow.tip, arrow.curve = _point(tip), list(map(_point, curve))
        arrow.label_centre = _point(edge["lp"]) if "lp" in edge else arrow.tip


def _with_free_states_placed(
    diagram: Diagram, fixed: Mapping[Hashable, Point]
) -> dict[Hashable, Point]:
    """Positions for all states. Those that are not fixed settle by neato's model of springs."""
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
