"""The model that a drawing carries: a model file's text, in the metadata of an SVG file."""

from __future__ import annotations

import re
from html import escape
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.decoding import read_text
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.toml.reader import read_toml_text

_NAMESPACE = "urn:flowgraph:model"
_MODEL = f"{_NAMESPACE} model"


def with_model(drawing: str, model: str) -> str:
    """The text of an SVG file, with the text of a model file added."""
    # XML cannot hold these two at all. In TOML they can only be inside quotes.
    model = re.sub("[\ufffe\uffff]", lambda match: f"\\u{ord(match[0]):X}", model)
    element = f'<model xmlns="{_NAMESPACE}" xml:space="preserve">{escape(model, False)}</model>'
    start, end, rest = drawing.rpartition("</svg>")
    return f"{start}<metadata>{element}</metadata>\n{end}{rest}"


def read_svg(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    read_toml_text(carried_model(read_text(path, options.encoding), reading), reading)


def carried_model(drawing: str, reading: GraphBeingRead) -> str:
    """The model's text. Blank lines go before it, so that its lines are numbered as in the file."""
    parser = expat.ParserCreate(namespace_separator=" ")
    models: list[list[str]] = []
    text = drawing.lstrip()
    blank_lines = drawing.count("\n") - text.count("\n")

    def start(name: str, _: object) -> None:
        if name == _MODEL:
            models.append(["\n" * (blank_lines + parser.CurrentLineNumber - 1)])
            parser.CharacterDataHandler = models[-1].append

    def end(name: str) -> None:
        if name == _MODEL:
            parser.CharacterDataHandler = None

    def refuse_entity(*_: object) -> NoReturn:
        """An entity can stand for another file, or for more text than memory holds."""
        raise reading.error(
            f"line {blank_lines + parser.CurrentLineNumber}",
            "XML entities are not read; open the drawing as the editor exported it",
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        problem = f"this is not a sound SVG file ({expat.ErrorString(error.code)})"
        raise reading.error(f"line {blank_lines + error.lineno}", problem) from None
    if not models:
        raise ModelError(
            f"{reading.name} is only a picture, with no model in it. An SVG file can be opened "
            "only if it came from Export in the editor; open the model's own file instead"
        )
    if len(models) > 1:
        raise ModelError(f"{reading.name} holds {len(models)} models; keep one drawing in a file")
    return "".join(models[0])
