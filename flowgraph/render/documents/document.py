"""A worked solution or a report, apart from any format."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from flowgraph.render.diagrams.diagram import Diagram, Look
from flowgraph.render.diagrams.labels import Edge
from flowgraph.saving import as_path, save, suffix_of


@dataclass
class Math:
    """LaTeX of our own making. Choosing it on a page lights up its `branches`."""

    tex: str
    branches: Collection[Edge] = ()


Inline = str | Math
Words = Sequence[Inline]


@dataclass
class Heading:
    text: str


@dataclass
class Paragraph:
    words: Words


@dataclass
class Equation:
    """Terms side by side. A long equation breaks between them."""

    terms: Sequence[Math]


@dataclass
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Words]]


@dataclass
class Picture:
    """The `main` picture is the one in which a page lights up branches."""

    diagram: Diagram
    look: Look = field(default_factory=Look)
    main: bool = False


@dataclass
class Card:
    picture: Picture | None
    title: Words
    equations: Sequence[Equation | Paragraph]


@dataclass
class Cards:
    """Small figures, each with its caption."""

    cards: Sequence[Card]


@dataclass
class Plot:
    """`draw` puts a plot on the matplotlib axes that it is given."""

    draw: Callable[[Any], Any]
    description: str


Block = Heading | Paragraph | Equation | Table | Picture | Cards | Plot


def say(*words: Inline) -> Paragraph:
    return Paragraph(words)


class Document:
    """It shows itself in a notebook, and `save` writes it to a file."""

    _suffixes: tuple[str, ...] = (".html", ".tex", ".md")

    def __init__(self, title: str, blocks: Sequence[Block]) -> None:
        self._title, self._blocks = title, blocks

    def save(self, path: Any) -> None:
        """Write the document in the format that the path's suffix names.

        A .html or .tex file holds its figures. A .md file has them in a folder beside it.
        """
        from flowgraph.render.documents import html, latex, markdown, pdf

        suffix, path = suffix_of(path, self._suffixes, "write this to"), as_path(path)
        if suffix == ".md":
            markdown.write(self._title, self._blocks, path)
        else:
            writers: dict[str, Any] = {".html": html.page, ".tex": latex.source, ".pdf": pdf.pages}
            save({path: writers[suffix](self._title, self._blocks)})

    def _repr_html_(self) -> str:
        from flowgraph.render.documents import html

        return html.fragment(self._title, self._blocks)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title}>"
