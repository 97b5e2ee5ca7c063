"""From a file, an upload or a graph to a sketch that is ready to be shown."""

from __future__ import annotations

import base64
import os
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict

import networkx as nx

from flowgraph.editor.arranging import drawn_as
from flowgraph.editor.sketch import Sketch, sketch_of, sketch_of_graph
from flowgraph.errors import FlowGraphError, ModelError, located
from flowgraph.formats.catalogue import ReadOptions, readable
from flowgraph.formats.decoding import read_bytes, read_text
from flowgraph.formats.files import read_soundly
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.svg import carried_model
from flowgraph.formats.toml.reader import model_document
from flowgraph.saving import suffix_of

_STEM = "flowgraph-upload"


class Upload(TypedDict):
    name: str
    content: str  # in base 64


@dataclass
class Opened:
    """A sketch, with the TOML file to revise when it is saved, and the warnings of its reading."""

    sketch: Sketch = field(default_factory=lambda: Sketch(nodes=[], branches=[], parameters={}))
    content: bytes = b""
    notes: list[str] = field(default_factory=list)


def open_graph(graph: nx.DiGraph) -> Opened:
    return Opened(drawn_as(sketch_of_graph(graph), graph.graph.get("layout") == "exact"))


def open_document(document: dict[str, Any]) -> Opened:
    return Opened(drawn_as(sketch_of(document), document.get("layout") == "exact"))


def open_file(path: Path) -> Opened:
    """Our own files may be half made. Any other must be sound, or a branch would go missing."""
    suffix, reading = suffix_of(path, readable(), "open"), GraphBeingRead(str(path))
    if suffix not in (".toml", ".svg"):
        reading = read_soundly(path, ReadOptions())
        with located(reading.name):
            return Opened(open_graph(reading.graph).sketch, notes=reading.notes)
    content, text = read_bytes(path), read_text(path)
    if suffix == ".svg":
        content, text = b"", carried_model(text, reading)
    elif not text.strip():
        return Opened()
    document = model_document(text, reading)
    with located(reading.name):
        return Opened(open_document(document).sketch, content)


def open_uploads(uploads: list[Upload]) -> tuple[str, Opened]:
    """The name and the model of one file from the browser. The others may be its .lab and such."""
    main = _main_file(uploads)
    stem = Path(main).stem
    with tempfile.TemporaryDirectory() as folder:
        # The readers want files, so they get copies under a name of our own.
        ours = os.path.join(folder, _STEM)
        endings = {_ending(upload["name"], stem): upload for upload in reversed(uploads)}
        endings[Path(main).suffix] = next(x for x in uploads if x["name"] == main)
        for ending, upload in endings.items():
            if ending:
                Path(ours + ending).write_bytes(base64.b64decode(upload["content"]))

        def as_known(message: object) -> str:
            return str(message).replace(ours, _STEM).replace(_STEM, stem)

        try:
            opened = open_file(Path(ours + Path(main).suffix))
        except FlowGraphError as error:
            raise type(error)(as_known(error)) from None
        opened.notes = list(map(as_known, opened.notes))
    return main, opened


def _main_file(uploads: list[Upload]) -> str:
    names = [upload["name"] for upload in uploads]
    models = [name for name in names if Path(name).suffix.lower() in readable()]
    if len(models) > 1:
        raise ModelError(f"Open one model at a time: {models[0]} or {models[1]}.")
    if not models:
        raise ModelError(
            f"{', '.join(names):.200} cannot be opened. Choose a file of one of these kinds: "
            f"{', '.join(readable())}. A .lab file goes together with its .tra."
        )
    return models[0]


def _ending(name: str, stem: str) -> str:
    """What tells a file from its fellows: ".lab", or "2.srew". It has only letters and digits."""
    rest = name.removeprefix(stem) if name.startswith(stem) else Path(name).suffix
    match = re.search(r"[0-9]{0,3}(\.[A-Za-z]{1,8}){1,2}\Z", rest)
    return match[0] if match else ""
