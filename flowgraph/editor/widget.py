"""The editor as a widget. Only this module needs anywidget."""

from __future__ import annotations

import functools
import secrets
import threading
from contextlib import suppress
from typing import Any

import anywidget
import networkx as nx
import traitlets
from matplotlib.mathtext import MathTextParser

from flowgraph.editor import bundle
from flowgraph.editor.session import INSTANT, Session
from flowgraph.editor.sketch import Original
from flowgraph.graph.flowgraph import FlowGraph


class Editor(anywidget.AnyWidget):
    """What `flowgraph.edit` returns. Its `graph` is the drawing as it now stands."""

    _esm = bundle.script("hosts/notebook.js")
    _css = bundle.styles()
    _name = traitlets.Unicode().tag(sync=True)  # by which its views know each other

    def __init__(self, graph: nx.DiGraph) -> None:
        self._original = Original(graph)
        self._wanted: set[str] = set()  # the ids of the requests under way
        self._session = Session(graph=self._original.plain)
        super().__init__(_name=secrets.token_hex(8))
        _typeset_in_turn()
        self.on_msg(self._take)
        self._session.warm_up()

    @property
    def graph(self) -> FlowGraph:
        """A new FlowGraph of the drawing. A fault in a node, a branch or a value is raised."""
        return self._original.graph_of(self._session.files.sketch)

    def _take(self, widget: Editor, message: dict[str, Any], buffers: object) -> None:
        if "unwanted" in message:
            self._wanted.difference_update(message["unwanted"])
            return
        self._wanted.add(message["id"])
        if message["method"] in INSTANT:  # so the next cell sees the edit
            self._answer(message)
        else:  # so the kernel is free for the user's cells
            self.send({"id": message["id"]})
            threading.Thread(target=self._answer, args=[message], daemon=True).start()

    def _answer(self, request: dict[str, Any]) -> None:
        def send(line: str) -> None:
            if request["id"] not in self._wanted:
                raise BrokenPipeError  # its view has gone, as a tab may go from the server
            self.send({"id": request["id"], "line": line})

        with suppress(BrokenPipeError):
            self._session.answer(request["method"], request["params"], send)
        self._wanted.discard(request["id"])

    def close(self) -> None:
        """Take the editor off the page, and end its workers. Its `graph` can still be read."""
        if hasattr(self, "_session"):  # a widget that was refused is closed too
            self._wanted.clear()
            self._session.close()
            super().close()

    def __repr__(self) -> str:
        return "<flowgraph's editor, which shows in a running notebook>"


@functools.cache
def _typeset_in_turn() -> None:
    """Matplotlib has one parser of formulas, which a cell may use while the editor does."""
    parse, lock = MathTextParser.parse, threading.RLock()

    @functools.wraps(parse)
    def parse_in_turn(*arguments: Any, **keywords: Any) -> Any:
        with lock:
            return parse(*arguments, **keywords)

    MathTextParser.parse = parse_in_turn  # type: ignore[method-assign]
