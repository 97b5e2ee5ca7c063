"""One editor's side in Python: it takes the page's requests to the functions that answer them."""

from __future__ import annotations

import json
import logging
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from flowgraph.editor.answers.worker import Worker
from flowgraph.errors import FlowGraphError
from flowgraph.saving import FilePath

if TYPE_CHECKING:
    import networkx as nx

    from flowgraph.editor.files.requests import Files

# These only note what the page says, so they wait for no other request.
INSTANT = frozenset({"keep"})

# Matplotlib's typesetting is not safe in two threads, be they those of two editors.
_ONE_AT_A_TIME = threading.RLock()
_IS_ANSWERING = ContextVar("is_answering", default=False)
_SAMPLE = {
    "nodes": [{"id": "n", "name": "x_1", "x": 0, "y": 0}],
    "branches": [{"id": "b", "from": "n", "to": "n", "bend": 90, "label_at": 0.5, "rate": "2*mu"}],
    "parameters": {},
}


class Session:
    """The requests of one editor, with its file and its workers.

    A file or a graph is opened at once, and may be refused. With neither, SymPy and the rest are
    loaded only when they are needed, so that the command can give its address first.
    """

    files: Files

    def __init__(self, path: FilePath | None = None, graph: nx.DiGraph | None = None) -> None:
        self._opened = path, graph
        self._requests: dict[str, Any] = {}
        self._parts = ExitStack()
        _hush_warnings()
        if path is not None or graph is not None:
            self._load()

    @property
    def requests(self) -> dict[str, Callable[..., Any]]:
        if not self._requests:
            self._load()
        return self._requests

    def _load(self) -> None:
        with _ONE_AT_A_TIME:
            if self._requests:
                return
            from flowgraph.editor import arranging, as_python, choices, picture, reduction
            from flowgraph.editor.answers.solver import Solver
            from flowgraph.editor.files.requests import Files

            self.files = self._parts.enter_context(closing(Files(*self._opened)))
            solver = self._parts.enter_context(closing(Solver()))
            self._requests = {
                **picture.REQUESTS,
                **as_python.REQUESTS,
                **arranging.REQUESTS,
                **reduction.REQUESTS,
                **choices.REQUESTS,
                **self.files.requests,
                **solver.requests,
            }

    def answer(self, method: str, params: dict[str, Any], send: Callable[[str], object]) -> None:
        """Send lines of JSON: a "reply" for each reply, and then either "done" or "error".

        If `send` raises an error, the request is given up and the error goes to the caller.
        """
        before = _IS_ANSWERING.set(True)
        try:
            for line in self._lines(method, params):
                send(line)
        finally:
            _IS_ANSWERING.reset(before)

    def _lines(self, method: str, params: dict[str, Any]) -> Iterator[str]:
        try:
            for reply in self._replies(method, params):
                yield json.dumps({"reply": reply}, allow_nan=False)
        except FlowGraphError as error:
            yield json.dumps({"error": str(error)})
        except Exception as error:
            traceback.print_exc()
            yield json.dumps({"error": _apology(error)})
        else:
            yield json.dumps({"done": True})

    def _replies(self, method: str, params: dict[str, Any]) -> Iterator[Any]:
        if method not in self.requests:
            raise FlowGraphError(f"The editor has no request named {method!r:.60}.")
        with ExitStack() if method in INSTANT else _ONE_AT_A_TIME:
            result = self.requests[method](**params)
        yield from result if isinstance(result, Iterator) else [result]

    def warm_up(self) -> None:
        """Start a worker and load the fonts in the background, so that the first edit is quick."""
        worker = self._parts.enter_context(closing(Worker()))

        def start_worker() -> None:
            with suppress(FlowGraphError):  # the first real job will report it
                list(worker.run(no_replies))

        def typeset() -> None:
            self.answer("picture", {"sketch": _SAMPLE}, lambda line: None)

        for task in (start_worker, typeset):
            threading.Thread(target=task, daemon=True).start()

    def close(self) -> None:
        """End the workers."""
        self._parts.close()


def no_replies() -> Iterator[None]:
    """A job that only makes a worker start."""
    yield from ()


def _apology(error: Exception) -> str:
    return (
        f"Sorry, flowgraph met a fault of its own ({type(error).__name__}). "
        "Your drawing is safe. Python has printed the details."
    )


class _WhileAnswering(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _IS_ANSWERING.get()


class _WarningOfARequest(Warning, metaclass=_WhileAnswering):
    """To a filter, any warning is of this kind if a request gave it."""


def _is_outside_requests(record: logging.LogRecord) -> bool:
    return not _IS_ANSWERING.get()


def _hush_warnings() -> None:
    """A half-made model warns at each edit, and what matters of that is shown on the page.

    `catch_warnings` is not safe in threads, and would hide the warnings of a notebook's own cells.
    """
    warnings.simplefilter("ignore", _WarningOfARequest)
    for name in ("matplotlib.mathtext", "matplotlib.font_manager"):
        logging.getLogger(name).addFilter(_is_outside_requests)
