"""Checks on what TOML held, which may be of any type."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from flowgraph.errors import ModelError, suggestion


def of_type(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        wanted = {"list": "an array", "dict": "a table", "str": "text"}[kind.__name__]
        raise ModelError(f"{what} must be {wanted}, not {value!r:.40}")
    return value


def check_keys(table: Mapping[str, Any], known: Collection[str], *needed: str) -> None:
    for key in of_type(table, dict, "this").keys() - known:
        close = suggestion(key.strip().lower(), known) or f" The keys here are {', '.join(known)}."
        raise ModelError(f"unknown key {key!r:.60}.{close}")
    for key in needed:
        if key not in table:
            raise ModelError(f"the key {key!r} is missing")
