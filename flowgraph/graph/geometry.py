"""The drawing that a graph may carry.

With the graph attribute ``layout="exact"``, a state's `pos` is in points, and a branch may have a
`bend` and a `label_at`. In any other graph those two are the user's own attributes, and mean
nothing to us.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.errors import ModelError, located
from flowgraph.graph.branches import branch_name, is_blank

EXACT = "exact"
BRANCH_GEOMETRY = ("bend", "label_at")
# A bend beyond this was surely meant in degrees.
MOST_BEND = 5
# A label lies outside its branch's bend. So this bend, too slight to see, only chooses its side.
SLIGHT_BEND = 0.001

Point = tuple[float, float]


def has_exact_layout(graph: nx.DiGraph) -> bool:
    layout = graph.graph.get("layout")
    return isinstance(layout, str) and layout == EXACT


def branch_geometry(
    tail: Hashable, head: Hashable, key: Hashable, data: Mapping[Any, Any]
) -> dict[str, float]:
    """Those of `bend` and `label_at` that a branch has, checked."""
    with located(branch_name(tail, head, key)):
        found = {x: _number(x, data[x]) for x in BRANCH_GEOMETRY if not is_blank(data.get(x))}
        if tail != head and abs(found.get("bend", 0)) > MOST_BEND:
            raise ModelError(
                f"bend is the bulge as a share of the distance between the states, such as 0.2, "
                f"and lies between -{MOST_BEND} and {MOST_BEND}; it cannot be {found['bend']:g}"
            )
        if not 0 <= found.get("label_at", 0) <= 1:
            raise ModelError(
                f"label_at runs from 0 to 1 along the branch; it cannot be {found['label_at']:g}"
            )
    return found


def _number(name: str, value: Any) -> float:
    if not isinstance(value, str | bool):
        with suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(value):
                return float(value)
    raise ModelError(f"{name} must be a number, not {value!r:.40}")


def arc_control(tail: Point, head: Point, bend: float) -> np.ndarray:
    """A branch's cubic Bézier curve, which bulges by 3/4 of its control points' offset."""
    start, chord = np.array(tail, float), np.subtract(head, tail)
    spread = 0.4 * abs(bend)
    control = start + np.outer([0, 1 / 3 - spread, 2 / 3 + spread, 1], chord)
    control[1:3] += 4 / 3 * bend * chord[::-1] * [-1, 1]
    return control


def loop_control(centre: Point, angle: float, reach: float) -> np.ndarray:
    """A self-loop's curve, clockwise, towards an angle in radians."""
    sides = angle + np.array([0.55, -0.55])
    far = centre + reach * np.column_stack([np.cos(sides), np.sin(sides)])
    return np.array([centre, *far, centre])
