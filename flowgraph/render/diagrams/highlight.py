"""The `style` and `highlight` arguments of `draw`, as a Look."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from flowgraph.engine.mason import Route
from flowgraph.errors import ModelError
from flowgraph.graph.terminals import unknown_state
from flowgraph.render.diagrams.diagram import Diagram, Look
from flowgraph.render.diagrams.labels import (
    Edge,
)

# A path or a loop; the states along a walk; or several paths, loops or (tail, head) pairs.
Highlight: TypeAlias = Route | Hashable | Iterable[Route | Hashable]


def look_of(diagram: Diagram, style: str, highlight: Highlight) -> Look:
    if not isinstance(style, str) or style not in ("color", "colour", "bw"):
        raise ModelError(f"style must be 'color' or 'bw', not {style!r:.60}")
    states = [state.name for state in diagram.states]
    items = _as_list(highlight)
    steps: Sequence[object]
    if all(isinstance(item, Hashable) and item in states for item in items):
        walk, steps = items, list(pairwise(items))
    else:
        walk = []
        steps = [
            x for item in items for x in (item.branches if isinstance(item, Route) else [item])
        ]
    branches = {edge for step in steps for edge in _branches_of(step, diagram, states)}
    return Look(style != "bw", branches, {*walk, *(x for edge in branches for x in edge[:2])})


def _as_list(highlight: Highlight) -> list[Any]:
    if highlight is None:
        return []
    if isinstance(highlight, Route | str) or not isinstance(highlight, Iterable):
        return [highlight]
    return list(highlight)


def _branches_of(step: object, diagram: Diagram, states: list[Hashable]) -> list[Edge]:
    """The drawn branches that a (tail, head) or a (tail, head, key) names. A state names none."""
    if not isinstance(step, tuple) or len(step) not in (2, 3):
        if step in states:
            return []
        raise unknown_state(states, step, "highlighted state")
    found = [x.edge for x in diagram.arrows if x.edge and x.edge[: len(step)] == step]
    if not found:
        raise ModelError(
            f"cannot highlight {step[0]!r} -> {step[1]!r}, as the diagram has no such branch; "
            "for a route that mason found between regeneration points, draw with labels='gains'"
        )
    return found
