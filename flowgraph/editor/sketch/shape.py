"""The fields of a sketch, as in `page/types.js`, and a check that some JSON has them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

from flowgraph.errors import InputTypeError
from flowgraph.graph.geometry import BRANCH_GEOMETRY

# The fields that hold what was typed. Each has the name of its key in a model file.
MODEL_TEXTS = ("name", "unit")
NODE_TEXTS = ("label", "reward", "cost")
BRANCH_TEXTS = ("gain", "rate", "prob", "law", "clock", "copies", "restart", *NODE_TEXTS)
_FARTHEST = 1e300


class SketchNode(TypedDict):
    id: str
    name: str
    x: NotRequired[float]
    y: NotRequired[float]
    source: NotRequired[bool]
    start: NotRequired[str]
    target: NotRequired[bool]
    label: NotRequired[str]
    reward: NotRequired[str]
    cost: NotRequired[str]
    kept: NotRequired[str]


# "from" is a keyword, so this cannot be a class.
SketchBranch = TypedDict(
    "SketchBranch",
    {
        "id": str,
        "from": str,
        "to": str,
        "bend": NotRequired[float],
        "label_at": NotRequired[float],
        "gain": NotRequired[str],
        "rate": NotRequired[str],
        "prob": NotRequired[str],
        "law": NotRequired[str],
        "clock": NotRequired[str],
        "copies": NotRequired[str],
        "restart": NotRequired[str],
        "label": NotRequired[str],
        "reward": NotRequired[str],
        "cost": NotRequired[str],
        "kept": NotRequired[str],
    },
)


class Sketch(TypedDict):
    nodes: list[SketchNode]
    branches: list[SketchBranch]
    parameters: dict[str, str]
    name: NotRequired[str]
    unit: NotRequired[str]
    kept: NotRequired[str]
    equipment: NotRequired[bool]


class Problem(TypedDict):
    message: str
    at: list[str]
    parameter: NotRequired[str]
    kind: Literal["error", "unfinished"]


def is_coordinate(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _FARTHEST


def damaged(what: str) -> InputTypeError:
    """The error for a sketch that the page cannot have made."""
    return InputTypeError(f"the drawing is damaged: {what}")


def check_shape(sketch: Any) -> None:
    """Refuse what is not a sketch at all. A half-made one passes."""
    _check_fields(sketch, "it", {"nodes": list, "branches": list, "parameters": dict}, needed=True)
    _check_fields(sketch, "it", dict.fromkeys((*MODEL_TEXTS, "kept"), str) | {"equipment": bool})
    if not all(isinstance(x, str) for pair in sketch["parameters"].items() for x in pair):
        raise damaged("the values of its parameters must be text")
    for node in sketch["nodes"]:
        _check_fields(node, "a node", {"id": str, "name": str}, needed=True)
        _check_fields(node, "a node", dict.fromkeys((*NODE_TEXTS, "start", "kept"), str))
        _check_fields(node, "a node", {"x": float, "y": float, "source": bool, "target": bool})
    nodes = {node["id"] for node in sketch["nodes"]}
    for branch in sketch["branches"]:
        _check_fields(branch, "a branch", {"id": str, "from": str, "to": str}, needed=True)
        _check_fields(branch, "a branch", dict.fromkeys((*BRANCH_TEXTS, "kept"), str))
        _check_fields(branch, "a branch", dict.fromkeys(BRANCH_GEOMETRY, float))
        if not {branch["from"], branch["to"]} <= nodes:
            raise damaged("a branch ends at a node that is not there")
    items = [*sketch["nodes"], *sketch["branches"]]
    if len({item["id"] for item in items}) < len(items):
        raise damaged("two of its nodes or branches have the same id")


_KINDS = {list: "a list", dict: "a table", str: "text", bool: "true or false", float: "a number"}


def _check_fields(item: Any, owner: str, kinds: Mapping[str, type], needed: bool = False) -> None:
    if not isinstance(item, dict):
        raise damaged(f"{owner} must be a table of fields, not {item!r:.40}")
    for field, kind in kinds.items():
        if field not in item and not needed:
            continue
        value = item.get(field)
        if not (is_coordinate(value) if kind is float else isinstance(value, kind)):
            raise damaged(f"{owner} needs {_KINDS[kind]} for {field!r}, not {value!r:.40}")
