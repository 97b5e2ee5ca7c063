"""A limit on the work done at once, while the user waits.

The parser limits each number and each power, but text that passes can still take minutes to check,
as a product of high powers does. A thread cannot be stopped from outside, so this counts its calls
of Python functions. Unlike a clock, the count does not depend on how busy the machine is.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

from flowgraph.errors import TooLargeError

MOST_CALLS = 2_000_000  # about a second

_Result = TypeVar("_Result")


class TooMuchWorkError(TooLargeError):
    """The work was given up."""


class _Stop(BaseException):
    """Not an Exception, which SymPy would catch here and there."""


def within_limit(work: Callable[[], _Result], calls: int = MOST_CALLS) -> _Result:
    """The result of some work, unless it takes more than so many calls."""
    left = calls

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal left
        left -= 1
        if left < 0:
            if not _is_importing(frame):
                raise _Stop
            left = calls

    before = sys.gettrace()  # of a debugger, or of an outer limit
    sys.settrace(count)
    try:
        return work()
    except (_Stop, RecursionError):
        raise TooMuchWorkError("it takes too long to work out; write it more simply") from None
    finally:
        sys.settrace(before)


def _is_importing(frame: FrameType) -> bool:
    """Loading SciPy is no fault of the text's, and must not be left half done."""
    modules = (x.f_globals.get("__name__") for x, _ in traceback.walk_stack(frame))
    return "importlib._bootstrap" in modules
