"""A report as PDF pages, set by matplotlib so that it needs no LaTeX."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flowgraph.render.diagrams.figure import METADATA, SETTINGS, paint
from flowgraph.render.diagrams.labels import Line, font, printable
from flowgraph.render.documents.document import (
    Block,
    Equation,
    Heading,
    Inline,
    Paragraph,
    Picture,
    Plot,
    Table,
)

# Lengths are in points, on an A4 page.
_WIDTH, _HEIGHT, _MARGIN = 595.0, 842.0, 56.0
_ROOM = _WIDTH - 2 * _MARGIN
_SIZE = 10.5
_LONGEST_TEXT = 70  # characters in a word or a cell, which cannot break over lines
_MOST_SHRINKING = 2.4  # which leaves type of about 4 points
_INDENT, _COLUMN_GAP = 20, 22
_TALLEST_BLOCK = 600  # that is kept on one page, which leaves room for the title and a heading
_ROW_GAP = 5
_HEADING_SIZE, _ABOVE_HEADING, _BELOW_FLOW = 13.5, 10, 4
# What must fit on the page, or a new one begins: a plot with its axis labels, and the first rows
# of a table.
_PLOT_ROOM, _ROWS_KEPT_TOGETHER = 215, 12


def pages(title: str, blocks: Sequence[Block]) -> bytes:
    """A whole PDF file."""
    writer = _Writer()
    writer.flow([Line(word + " ", size=18) for word in printable(title).split()])
    for block in blocks:
        writer.block(block)
    writer.make_room(0)  # sets a heading that nothing follows
    buffer = io.BytesIO()
    with matplotlib.rc_context(SETTINGS), PdfPages(buffer, metadata=METADATA["pdf"]) as file:
        for figure in writer.figures:
            file.savefig(figure)
    return buffer.getvalue()


def _line(inline: Inline, room: float = _ROOM) -> Line:
    """Text or mathematics, shrunk if it is too wide."""
    if isinstance(inline, str):
        return Line(textwrap.shorten(printable(inline), _LONGEST_TEXT, placeholder="…"), size=_SIZE)
    spaced = re.sub(r"^([-+]) ", r"\1\\;", inline.tex)
    line = Line("(cannot be typeset here; see the HTML report)", spaced, _SIZE)
    if line.extent.width > _MOST_SHRINKING * room:
        return Line("(too long for the page; see the HTML report)", size=_SIZE)
    return replace(line, size=_SIZE * min(1, room / max(line.extent.width, 1)))


def _rise(lines: Iterable[Line]) -> float:
    return max(line.extent.ascent for line in lines)


def _height(lines: Sequence[Line]) -> float:
    """What a row takes, with the gap under it."""
    return _rise(lines) + max(line.extent.depth for line in lines) + _ROW_GAP


class _Writer:
    """Fills pages from the top. `y` is the height at which the next row starts.

    A heading waits in `headings` until what follows it asks for room, so both go on one page.
    """

    def __init__(self) -> None:
        self.figures: list[Figure] = []
        self.headings: list[Line] = []
        self.y = 0.0

    def make_room(self, height: float) -> None:
        """Begin a new page unless this height fits, and then set the headings that wait."""
        headings, self.headings = self.headings, []
        height += sum(_ABOVE_HEADING + _height([line]) + _BELOW_FLOW for line in headings)
        if self.y - height < _MARGIN:
            self.figures.append(Figure((_WIDTH / 72, _HEIGHT / 72)))
            self.y = _HEIGHT - _MARGIN
        for line in headings:
            self.y -= _ABOVE_HEADING
            self.flow([line])

    def row(self, placed: Sequence[tuple[float, Line]]) -> None:
        """Set one row of pieces, each at its distance from the left margin."""
        lines = [line for _, line in placed]
        self.make_room(_height(lines))
        for x, line in placed:
            self.figures[-1].text(
                (_MARGIN + x) / _WIDTH,
                (self.y - _rise(lines)) / _HEIGHT,
                line.mathtext or line.text,
                fontproperties=font(line.size),
                parse_math=bool(line.mathtext),
                va="baseline",
            )
        self.y -= _height(lines)

    def flow(self, lines: Sequence[Line], indent: float = 0) -> None:
        """Set pieces side by side, and start a new row when one is full."""
        placed: list[tuple[float, Line]] = []
        x = indent
        for line in lines:
            if placed and x + line.extent.width > _ROOM:
                self.row(placed)
                placed, x = [], indent
            placed.append((x, line))
            x += replace(line, text=line.text.rstrip()).extent.width + 0.28 * line.size
        if placed:
            self.row(placed)
        self.y -= _BELOW_FLOW

    def axes(self, width: float, height: float, left: float = 0) -> Axes:
        """Centred axes of this size. `left` is the room that their labels take on the left."""
        self.make_room(height)
        self.y -= height
        corner = (_WIDTH - width + left) / 2 / _WIDTH, self.y / _HEIGHT
        return self.figures[-1].add_axes((*corner, width / _WIDTH, height / _HEIGHT))

    def block(self, block: Block) -> None:
        if isinstance(block, Heading):
            self.headings.append(Line(block.text, size=_HEADING_SIZE))
        elif isinstance(block, Paragraph):
            parts = (re.findall(r"\S+", x) if isinstance(x, str) else [x] for x in block.words)
            self.flow([_line(word) for part in parts for word in part])
        elif isinstance(block, Equation):
            self.flow([_line(term, _ROOM - _INDENT) for term in block.terms], _INDENT)
        elif isinstance(block, Table):
            self.table(block)
        elif isinstance(block, Picture):
            diagram = block.diagram
            scale = min(1, _ROOM / diagram.width, _TALLEST_BLOCK / diagram.height)
            paint(diagram, block.look, self.axes(scale * diagram.width, scale * diagram.height))
            self.y -= 8
        else:
            assert isinstance(block, Plot)
            self.make_room(_PLOT_ROOM)
            axes = self.axes(330, 165, left=40)
            block.draw(axes)
            if title := axes.get_title():  # it takes its room from the plot
                x, y, width, height = axes.get_position().bounds
                axes.set_position((x, y, width, height * (1 - 0.1 * len(title.splitlines()))))
            self.y -= 46

    def table(self, table: Table) -> None:
        rows = [[_line(cell) for cell in table.header]]
        rows += [
            [_line(cell[0] if cell else "", 0.6 * _ROOM) for cell in row] for row in table.rows
        ]
        starts = [0.0]
        for column in zip(*rows, strict=True):
            starts.append(starts[-1] + max(line.extent.width for line in column) + _COLUMN_GAP)
        scale = min(1, _ROOM / (starts[-1] - _COLUMN_GAP))
        self.make_room(min(sum(map(_height, rows[:_ROWS_KEPT_TOGETHER])), _TALLEST_BLOCK))
        for i, row in enumerate(rows):
            self.row(
                [
                    (x * scale, replace(line, size=line.size * scale))
                    for x, line in zip(starts, row, strict=False)
                ]
            )
            if i == 0:
                across = _MARGIN / _WIDTH, (_MARGIN + scale * (starts[-1] - _COLUMN_GAP)) / _WIDTH
                self.figures[-1].add_artist(
                    Line2D(across, [(self.y + 3) / _HEIGHT] * 2, color="black", linewidth=0.5)
                )
                self.y -= 2
        self.y -= 6
