"""A worked solution or a report as a list of blocks, which each file format then sets."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import Edge, printable
from flowgraph.render.diagrams.look import Look
from flowgraph.saving import FilePath, as_path, save, suffix_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass
class Math:
    """A formula in LaTeX, never in a user's own text. A click on it lights up `branches`."""

    tex: str
    branches: Collection[Edge] = ()


Inline = str | Math  # a piece of a line of text
Words = Sequence[Inline]


@dataclass
class Heading:
    """With `new_page` it begins a page, in LaTeX and where a web page is printed."""

    text: str
    new_page: bool = False


@dataclass
class Paragraph:
    """Running text, with formulas within it."""

    words: Words


@dataclass
class Equation:
    """Terms side by side. A long equation breaks between them."""

    terms: Sequence[Math]


@dataclass
class Table:
    """A header, and rows whose cells are each a run of words."""

    header: Sequence[str]
    rows: Sequence[Sequence[Words]]


@dataclass
class Picture:
    """A diagram. In a `main` one, a web page lights up the branches of the terms that follow."""

    diagram: Diagram
    look: Look = field(default_factory=Look)
    main: bool = False


@dataclass
class Card:
    """A small picture, with a title and equations under it."""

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

    draw: Callable[[Axes], object]
    description: str


Block = Heading | Paragraph | Equation | Table | Picture | Cards | Plot


def say(*words: Inline) -> Paragraph:
    """A paragraph of text and formulas."""
    return Paragraph(words)


def plain_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
    """A table of numbers and of a user's own text."""
    return Table(
        header,
        [[[f"{x:.8g}" if isinstance(x, float) else printable(x)] for x in row] for row in rows],
    )


def notebook_html(title: str, blocks: Sequence[Block]) -> str:
    """What a notebook shows for a document."""
    from flowgraph.render.documents import html

    return html.fragment(title, blocks)


TEXT_SUFFIXES = (".html", ".tex", ".md")


class Document:
    """A document that shows itself in a notebook, and can be saved to a file.

    It is made by `Exercise.question`, and is the base of `Explanation` and `Report`.

    Parameters
    ----------
    title : str
        The heading at the top.
    blocks : list
        The headings, paragraphs, equations, tables and pictures, in order.
    """

    _suffixes: tuple[str, ...] = TEXT_SUFFIXES

    def __init__(self, title: str, blocks: Sequence[Block]) -> None:
        self._title, self._blocks = title, blocks

    def save(self, path: FilePath) -> None:
        """Write the document in the format that the path's suffix names.

        Parameters
        ----------
        path : path-like
            For a report, a .html or .pdf file; for any other document, a .html, .tex or .md file.
            A .md file has its figures in a folder beside it, and the others hold their own.

        Raises
        ------
        ModelError
            If the document cannot be written with this suffix.
        FileError
            If the file cannot be written.
        """
        from flowgraph.render.documents import html, latex, markdown

        suffix, path = suffix_of(path, self._suffixes, "write this to"), as_path(path)
        if suffix == ".md":
            markdown.write(self._title, self._blocks, path)
        elif suffix == ".pdf":
            from flowgraph.render.documents import pdf  # its backend is slow to load

            save({path: pdf.pages(self._title, self._blocks)})
        else:
            writer = html.page if suffix == ".html" else latex.source
            save({path: writer(self._title, self._blocks)})

    def _repr_html_(self) -> str:
        return notebook_html(self._title, self._blocks)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title}>"


def blocks_of(document: Document) -> Sequence[Block]:
    """A document's contents, to be set inside another page."""
    return document._blocks
