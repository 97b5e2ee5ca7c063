"""Warnings about what a format cannot hold, where doing without it changes no result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from flowgraph.errors import warn_user


def warn_left_out(what: Iterable[str], holder: str) -> None:
    """Warn, at the user's own line, that `holder`, such as "a table", cannot hold `what`."""
    if names := sorted(set(what)):
        warn_user(f"{holder} cannot hold {', '.join(names)}, so that is left out")


def warn_renamed(names: Mapping[str, str], reason: str) -> None:
    """Warn of the names that were written in another way."""
    if changes := [f"{old!r} as {new!r}" for old, new in names.items() if old != new]:
        warn_user(f"{reason}, so the file has {', '.join(changes)}")


def attributes_beyond(data: Mapping[Any, Any], held: Iterable[str]) -> list[str]:
    """The quoted names of the attributes that have a value but are not among those `held`."""
    return [repr(name) for name in data.keys() - set(held) if not _is_empty(data[name])]


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, str | dict) and not value)
