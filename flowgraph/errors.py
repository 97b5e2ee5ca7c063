"""The errors and the warnings. Each public class is here and at `flowgraph.<name>`.

Every error derives from `FlowGraphError` and from the built-in error that fits, so either catches
it. The functions below the classes are internal.
"""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class FlowGraphError(Exception):
    """The base of every error that flowgraph raises. Catch it to catch them all."""


class ModelError(FlowGraphError, ValueError):
    """A graph, law or argument has a value that makes no sense."""


class InputTypeError(FlowGraphError, TypeError):
    """An argument is of the wrong kind."""


class ParseError(ModelError):
    """Text cannot be read as a formula or a law."""


class UnknownStateError(ModelError, KeyError):
    """A source or target is not a state of the graph."""

    # KeyError would put the message in quotes.
    __str__ = Exception.__str__


class SingularError(ModelError, ZeroDivisionError):
    """The graph's determinant Δ is zero, so Mason's formula gives no gain."""


class OverlapError(ModelError):
    """General clocks overlap, so the process is not Markov renewal.

    A general clock is one whose law is not exponential. If one starts while another is part-way
    through, there may be no moment at which all start afresh, and so no transform. It is raised
    where a transform is asked for, and where too many clocks run at once to solve in numbers. In
    that case it is a `TooLargeError` too. The message says what will work.
    """


class NoClosedFormError(ModelError):
    """A formula was asked for where only numbers can be had."""


class FileError(FlowGraphError, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file, or the folder to write it in, does not exist."""


class TooLargeError(FlowGraphError, ValueError):
    """A job is past a size limit. The message says which call would do it instead."""


class AccuracyWarning(UserWarning):
    """A number may miss its stated accuracy.

    The number is still returned. To get an error in its place, call
    ``warnings.simplefilter("error", fg.AccuracyWarning)``.
    """


class FitWarning(UserWarning):
    """The data leave a fit in doubt, as when they cannot tell two parameters apart.

    The same text is among the fit's `notes`.
    """


_COLLECTOR: ContextVar[list[str] | None] = ContextVar("collector", default=None)
_LISTENER: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's accuracy warnings in a list, in place of issuing them."""
    messages: list[str] = []
    token = _COLLECTOR.set(messages)
    try:
        yield messages
    finally:
        _COLLECTOR.reset(token)


def collector() -> list[str] | None:
    """The list of the innermost `collected_warnings`, if the caller is within one."""
    return _COLLECTOR.get()


@contextmanager
def warned_errors(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass the `error` of each accuracy warning of this thread, collected or not, to a listener."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class _Collected(str):
    """The text of a warning, with its error in case it is issued after all."""

    error = 0.0


def warn_accuracy(message: str, error: float = 0.0) -> None:
    """Issue an AccuracyWarning, unless this thread's are being collected.

    A warning about a whole model gives the relative `error` that any of its results may have, so
    that they are printed with fewer digits. For single values see `numerics.accuracy.note_errors`.
    """
    if isinstance(message, _Collected):
        error = message.error
    if listener := _LISTENER.get():
        listener(error)
    if (messages := _COLLECTOR.get()) is None:
        warn_user(str(message), AccuracyWarning)
        return
    messages.append(collected := _Collected(message))
    collected.error = error


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's own line."""
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any of our errors raised inside."""
    try:
        yield
    except FlowGraphError as error:
        raise type(error)(f"{place}: {error}") from None


# From an argument's name, and its value or None, to the way in which the user gives it.
Spelling = Callable[[str, object], str]


def as_keyword(name: str, value: object) -> str:
    """The spelling of a call in Python: `end=`, or with a value `dates='dmy'`."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key!r}: {item!r}" for key, item in value.items())
        return f"{name}={{{pairs}}}"
    return f"{name}=" if value is None else f"{name}={value!r}"


_SPELLINGS: ContextVar[tuple[Spelling, Spelling]] = ContextVar(
    "spellings", default=(as_keyword, as_keyword)
)


def argument(name: str, value: object = None, *, in_note: bool = False) -> str:
    """An argument of `fit` as a message names it: `end=` in Python, and `--end` in the command."""
    for_errors, for_notes = _SPELLINGS.get()
    return for_notes(name, value) if in_note else for_errors(name, value)


@contextmanager
def arguments_spelt(in_errors: Spelling, in_notes: Spelling) -> Iterator[None]:
    """Set how `argument` spells the arguments that this thread's messages name."""
    token = _SPELLINGS.set((in_errors, in_notes))
    try:
        yield
    finally:
        _SPELLINGS.reset(token)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice spelt most like `word`, or nothing."""
    spelt = {str(choice): choice for choice in choices}
    close = difflib.get_close_matches(str(word), spelt, n=1)
    return f" Did you mean {spelt[close[0]]!r}?" if close else ""
