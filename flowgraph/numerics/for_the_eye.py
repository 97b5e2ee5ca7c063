"""A curve that is only to be drawn needs three digits, which can spare a solver much work."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Of the largest value on the axes: about the width of a line.
VISIBLE_ERROR = 2e-3
_ONLY_DRAWN = ContextVar("only_drawn", default=False)


@contextmanager
def only_drawn() -> Iterator[None]:
    token = _ONLY_DRAWN.set(True)
    try:
        yield
    finally:
        _ONLY_DRAWN.reset(token)


def is_only_drawn() -> bool:
    return _ONLY_DRAWN.get()
