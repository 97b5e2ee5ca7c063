"""Between SignalFlowGrapher's curves and labels, and our `bend` and `label_at`.

There a branch is any cubic Bézier curve, and its label lies at any offset from the curve's middle.
We keep how far the middle bulges, and the place along the curve that is nearest to the label.
A pixel is a point. Here y runs upwards, and only the file's keys have it downwards.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowgraph.graph.geometry import MOST_BEND, SLIGHT_BEND, arc_control, loop_control

SPLINE_KEYS = ("spline1_x", "spline1_y", "spline2_x", "spline2_y")
_OFFSET_KEYS = ("label_dx", "label_dy")
_FLIP = np.array([1, -1])
_MIDDLE = np.array([1, 3, 3, 1]) / 8  # the weights of the control points, half way along
_STATE_RADIUS = 13  # of the smallest state, in which a branch's ends are hidden
_LOOP_REACH = 110
_LABEL_GAP = 22
_LETTER = 9  # the usual width of one


def geometry_of(branch: Mapping[str, Any], tail: Any, head: Any, is_loop: bool) -> dict[str, float]:
    """The `bend` and `label_at` of a branch between two positions, as far as its file tells."""
    inner, offset = _points(branch, SPLINE_KEYS), _points(branch, _OFFSET_KEYS)
    chord = np.subtract(head, tail)
    if inner is None or not (is_loop or chord.any()):
        return {}
    middle = _MIDDLE @ np.vstack([tail, inner, head])
    if is_loop:
        x, y = middle - tail
        bend = round(np.degrees(np.arctan2(y, x)), 1) % 360
        unit = np.hypot(*(_MIDDLE @ loop_control((0, 0), np.radians(bend), 1)))
        control = loop_control(tail, np.radians(bend), np.hypot(x, y) / unit)
    else:
        bend = round(min(MOST_BEND, max(-MOST_BEND, _leftwards(chord, middle - tail))), 3)
        control = arc_control(tail, head, bend)
    if offset is None:
        return {"bend": float(bend) + 0.0}
    label = middle + offset[0]
    if bend == 0 and not is_loop and _leftwards(chord, label - tail) * _upper_side(chord) < 0:
        bend = -_upper_side(chord) * SLIGHT_BEND
    points, shares = _shown(control)
    label_at = shares[np.hypot(*(points - label).T).argmin()].clip(0, 1)
    return {"bend": float(bend) + 0.0, "label_at": round(float(label_at), 2)}  # never -0.0


def keys_of(
    geometry: Mapping[str, float], tail: Any, head: Any, is_loop: bool, weight: str
) -> dict[str, float]:
    """The keys that give a branch its curve and its label's place."""
    bend, label_at = geometry["bend"], geometry.get("label_at", 0.5)
    if is_loop:
        control, side = loop_control(tail, np.radians(bend), _LOOP_REACH), 1
    else:
        control = arc_control(tail, head, bend)
        side = np.sign(bend) or _upper_side(np.subtract(head, tail))
    points, shares = _shown(control)
    i = abs(shares - label_at).argmin()
    dx, dy = np.gradient(points, axis=0)[i]
    outwards = side * np.array([-dy, dx]) / (np.hypot(dx, dy) or 1)
    label = points[i] + outwards * (_LABEL_GAP + abs(outwards[0]) * _LETTER * len(weight) / 2)
    values = np.vstack([control[1:3], label - _MIDDLE @ control]) * _FLIP
    return dict(zip(SPLINE_KEYS + _OFFSET_KEYS, values.round(2).ravel().tolist(), strict=True))


def _points(branch: Mapping[str, Any], keys: tuple[str, ...]) -> np.ndarray | None:
    """The rows (x, y) under some keys. They change no result, so a damaged one is passed over."""
    values: list[Any] = [branch.get(key) for key in keys]
    if not all(type(x) in (int, float) and abs(x) < 1e9 for x in values):
        return None
    return np.reshape(values, (-1, 2)) * _FLIP


def _leftwards(chord: np.ndarray, offset: np.ndarray) -> float:
    """How far an offset goes to the left of a chord, as a share of the chord."""
    return (chord[0] * offset[1] - chord[1] * offset[0]) / (chord @ chord)


def _upper_side(chord: np.ndarray) -> int:
    """Where a straight branch has its label: 1 for its left, and -1 for its right."""
    return 1 if chord[0] >= 0 else -1


def _shown(control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points on a curve, and each one's share of the length that shows between the states."""
    u = np.linspace(0, 1, 1001)[:, None]
    points = np.hstack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3]) @ control
    run = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    return points, (run - _STATE_RADIUS) / max(run[-1] - 2 * _STATE_RADIUS, 1)
