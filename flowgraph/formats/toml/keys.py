"""The version and the keys of a model file, which docs/formats.md describes, and their checks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from flowgraph.errors import ModelError, suggestion
from flowgraph.graph.branches import ATTRIBUTES
from flowgraph.graph.geometry import BRANCH_GEOMETRY

FORMAT = 1
TOP_KEYS = (
    "format",
    "name",
    "unit",
    "layout",
    "source",
    "start",
    "target",
    "parameters",
    "labels",
    "states",
    "branches",
    "extra",
)
# A file that has one of the first two describes the equipment, and its graph is built from that.
SYSTEM_KEYS = ("units", "up", "crews", "queue", "shocks")
SYSTEM_TOP_KEYS = ("format", "name", "unit", *SYSTEM_KEYS, "parameters", "labels", "extra")
UNIT_KEYS = ("life", "repair", "count", "active", "standby_life", "test_every")
SHOCK_KEYS = ("rate", "units")
STATE_ATTRIBUTES = ("label", "pos", "reward", "cost", "stays")
STATE_KEYS = ("name", *STATE_ATTRIBUTES, "extra")
BRANCH_ATTRIBUTES = (*ATTRIBUTES, "label", "reward", "cost")
BRANCH_KEYS = ("from", "to", "key", *BRANCH_ATTRIBUTES, *BRANCH_GEOMETRY, "extra")
# These change results, so they may not come in among the user's own attributes, under "extra".
RESERVED = {*ATTRIBUTES, "source", "target", "parameters", "labels", "reward", "cost"}


def of_type(value: Any, kind: type, what: str) -> Any:
    """A value from the file, which must be a list, a dict or a str. `what` names it."""
    if not isinstance(value, kind):
        wanted = {"list": "an array", "dict": "a table", "str": "text"}[kind.__name__]
        raise ModelError(f"{what} must be {wanted}, not {value!r:.40}")
    return value


def check_keys(table: Mapping[str, Any], known: Collection[str], *needed: str) -> None:
    """Refuse a table that has a key which is not `known`, or lacks one that is `needed`."""
    for key in of_type(table, dict, "this").keys() - known:
        close = suggestion(key.strip().lower(), known) or f" The keys here are {', '.join(known)}."
        raise ModelError(f"unknown key {key!r:.60}.{close}")
    for key in needed:
        if key not in table:
            raise ModelError(f"the key {key!r} is missing")
