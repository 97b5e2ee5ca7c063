"""The page's requests about files. The only file that they touch is the one given at the start.

With each sketch the page holds its *origin*, which page/files/desk.js describes, and sends it back
to be saved. So a sketch that Undo has brought back still goes to its own file.
"""

from __future__ import annotations

import base64
import hashlib
import os
import secrets
from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx

from flowgraph.editor.answers.worker import Worker
from flowgraph.editor.files.examples import listed_examples, open_example
from flowgraph.editor.files.exports import EXPORTS, exported, listed_exports
from flowgraph.editor.files.opening import Opened, open_file, open_graph, open_uploads
from flowgraph.editor.files.revising import new_file, revised_file
from flowgraph.editor.sketch import Sketch
from flowgraph.errors import FileError, ModelError
from flowgraph.formats.catalogue import readable
from flowgraph.formats.decoding import read_bytes
from flowgraph.saving import FilePath, as_path, save

Reply = dict[str, Any]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _reply(name: str, opened: Opened, stamp: str | None = None, is_own: bool = False) -> Reply:
    content = base64.b64encode(opened.content).decode()
    origin = {"name": name, "content": content, "stamp": stamp, "isOwn": is_own}
    return {"sketch": opened.sketch, "origin": origin, "notes": opened.notes}


class Files:
    """The file of one editor, and the latest sketch of its page.

    A `graph` stands in for the file, which then only lends its name and is never touched.
    """

    def __init__(self, path: FilePath | None = None, graph: nx.DiGraph | None = None) -> None:
        self._name = "" if path is None else as_path(path).name
        self._path = None if path is None or graph is not None else as_path(path).absolute()
        # A file's drafts are kept even if it was read with options. A notebook's graph has none.
        place = b"" if path is None else os.fsencode(os.path.realpath(path))
        is_notebook = path is None and graph is not None
        self._storage_key = None if is_notebook else f"flowgraph-1-{_digest(place):.24}"
        if path is not None and graph is not None:
            self._storage_key = f"{self._storage_key}-with-options"
        self._is_toml = self._name.lower().endswith(".toml")
        self._given = None if graph is None else open_graph(graph)
        self._session = secrets.token_hex(8)
        self._draft: Reply | None = None
        self._workers: dict[str, Worker] = {}
        self._first = self.reopen()
        self.requests: dict[str, Callable[..., Any]] = {
            "start": self.start,
            "keep": self.keep,
            "reopen": self.reopen,
            "upload": lambda files: _reply(*open_uploads(files)),
            "example": lambda name: _reply(name, open_example(name)),
            "save": self.save,
            "export": self.export,
        }

    @property
    def sketch(self) -> Sketch:
        return (self._draft or self._first)["sketch"]

    def _stamp(self) -> str | None:
        """What tells whether the file has changed. Its time would not: that is too coarse."""
        return _digest(read_bytes(self._path)) if self._path and self._path.exists() else None

    def start(self) -> Reply:
        """All that a page needs when it loads. It chooses among the file and the drafts."""
        return {
            "first": self._first,
            "draft": self._draft,
            "session": self._session,
            "file": {"name": self._name, "stamp": self._stamp()} if self._name else None,
            "storageKey": self._storage_key,
            "suffixes": list(readable()),
            "examples": listed_examples(),
            "exports": listed_exports(),
        }

    def keep(self, draft: Reply) -> None:
        """Requests have a thread each, so one may overtake another."""
        last = self._draft
        if last is None or last["tab"] != draft["tab"] or last["time"] < draft["time"]:
            self._draft = draft

    def reopen(self) -> Reply:
        """The file as it is now on the disk."""
        if self._path is None:
            return _reply(self._name, self._given or Opened(), is_own=bool(self._name))
        stamp = self._stamp()
        opened = Opened() if stamp is None and self._is_toml else open_file(self._path)
        return _reply(self._name, opened, stamp, is_own=True)

    def save(self, sketch: Sketch, origin: Reply, overwrite: bool = False) -> Reply:
        """The reply has the file's new "stamp", or a "conflict", or the content to "download"."""
        if opened := base64.b64decode(origin["content"]):
            content = revised_file(opened, sketch)
        else:
            content = new_file(sketch).encode(errors="replace")
        if not (self._path and self._is_toml and origin["isOwn"]):
            return {"download": base64.b64encode(content).decode()}
        on_disk, stamp = self._stamp(), _digest(content)
        if on_disk not in (None, origin["stamp"], stamp) and not overwrite:
            return {"conflict": True}
        if on_disk != stamp:
            if on_disk and not os.access(self._path, os.W_OK):
                raise FileError(f"{self._name} is read-only. Export, Model downloads a copy.")
            save({self._path: content})
        return {"stamp": stamp}

    def export(self, sketch: Sketch, kind: str) -> Reply | Iterator[Reply]:
        if kind not in EXPORTS:
            raise ModelError(f"There is no export named {kind!r:.60}.")
        if not EXPORTS[kind].is_slow:
            return next(exported(sketch, kind))
        if kind not in self._workers:
            self._workers[kind] = Worker()
        return self._workers[kind].run(exported, sketch=sketch, kind=kind)

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()
