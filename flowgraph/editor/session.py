"""One editor's side in Python: it takes the page's requests to the functions that answer them."""

from __future__ import annotations

import importlib
import json
import threading
import traceback
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import networkx as nx

from flowgraph.errors import FlowGraphError

# Matplotlib's typesetting is not safe in two threads, be they those of two editors.
_ONE_AT_A_TIME = threading.RLock()


def _landed(name: str) -> Any:
    try:
        return importlib.import_module(f"flowgraph.editor.{name}")
    except ModuleNotFoundError as error:
        if not f"flowgraph.editor.{name}".startswith(error.name or "?"):
            raise
        return None


class Session:
    """The requests of one editor, with its file and its worker."""

    def __init__(self, path: str | Path | None = None, graph: nx.DiGraph | None = None) -> None:
        self.requests: dict[str, Callable[..., Any]] = {}
        for name in ("picture", "as_python", "arranging", "reduction"):
            self.requests |= getattr(_landed(name), "REQUESTS", {})
        files, solver = _landed("files.requests"), _landed("answers.solver")
        self.files = files and files.Files(path, graph)
        self.solver = solver and solver.Solver()
        for part in filter(None, (self.files, self.solver)):
            self.requests |= part.requests

    def answer(self, method: str, params: dict[str, Any]) -> Generator[str, None, None]:
        """Lines of JSON: a "reply" for each reply, and then either "done" or "error"."""
        try:
            with closing(self._replies(method, params)) as replies:
                for reply in replies:
                    yield json.dumps({"reply": reply}, allow_nan=False)
        except FlowGraphError as error:
            yield json.dumps({"error": str(error)})
        except Exception as error:
            traceback.print_exc()
            yield json.dumps({"error": _apology(error)})
        else:
            yield json.dumps({"done": True})

    def _replies(self, method: str, params: dict[str, Any]) -> Generator[Any, None, None]:
        if method not in self.requests:
            raise FlowGraphError(f"The editor has no request named {method!r:.60}.")
        with _ONE_AT_A_TIME:
            result = self.requests[method](**params)
        if isinstance(result, Generator):
            yield from result
        else:
            yield result

    def close(self) -> None:
        """End the workers."""
        for part in (self.solver, self.files):
            if hasattr(part, "close"):
                part.close()


def _apology(error: Exception) -> str:
    return (
        f"Sorry, flowgraph met a fault of its own ({type(error).__name__}). "
        "Your drawing is safe. Python has printed the details."
    )
