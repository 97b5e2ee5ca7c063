"""Warnings about what a format cannot hold, where leaving it out changes no result."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def warn_left_out(what: Iterable[str], holder: str) -> None:
    """Warn, at the user's own line, that `holder`, such as "a table", cannot hold `what`."""
    if names := sorted(set(what)):
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            level, frame = level + 1, frame.f_back
        message = f"{holder} cannot hold {', '.join(names)}, so that is left out"
        warnings.warn(message, stacklevel=level)


def attributes_beyond(data: Mapping[Any, Any], held: Iterable[str]) -> list[str]:
    """The quoted names of the attributes that have a value but are not among those `held`."""
    return [repr(name) for name in data.keys() - set(held) if not _is_empty(data[name])]


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, str | dict) and not value)
