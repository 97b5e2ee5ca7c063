"""A diagram as SVG: a file of its own, or part of a page that can light up its branches.

Text is drawn as outlines, so the picture looks the same whatever fonts the reader has.
"""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable
from html import escape

import numpy as np
from matplotlib.path import Path

from flowgraph.render.diagrams.diagram import Arrow, Diagram, Point, StateShape
from flowgraph.render.diagrams.labels import EM, Edge, Line, printable
from flowgraph.render.diagrams.look import Look

# For each kind of segment: its command, and how many vertices it takes.
_COMMANDS = {
    Path.MOVETO: ("M", 1),
    Path.LINETO: ("L", 1),
    Path.CURVE3: ("Q", 2),
    Path.CURVE4: ("C", 3),
}
_FINENESS = 2  # an outline is magnified by this, and then rounded to whole numbers


def _path_data(outline: Path | None) -> str:
    """A matplotlib path as the `d` attribute of an SVG path."""
    if outline is None:
        return ""
    vertices = [f"{x:.0f} {y:.0f}" for x, y in (_FINENESS * np.asarray(outline.vertices)).tolist()]
    codes, data, i = np.asarray(outline.codes).tolist(), "", 0
    while i < len(codes):
        command, count = _COMMANDS.get(codes[i], ("Z", 0))
        data += command + " ".join(vertices[i : i + count])
        i += count or 1
    return data


def outline_of(line: Line) -> tuple[str, float]:
    """A line of text as the `d` attribute of an SVG path, and the scale that gives it its size."""
    return _path_data(line.lettering.outline), line.size / (_FINENESS * EM)


def _points(points: Iterable[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


class Canvas:
    """Draws the diagrams of one page. Each line of text is defined once, and shared by them all."""

    def __init__(self) -> None:
        self._lettering: dict[Line, tuple[str, str]] = {}
        self._numbers: dict[Edge, int] = {}

    def numbers(self, edges: Iterable[Edge]) -> str:
        """The numbers by which the page's script knows some branches."""
        return " ".join(
            map(str, sorted(self._numbers.setdefault(x, len(self._numbers)) for x in edges))
        )

    def _outline(self, line: Line) -> str:
        if line not in self._lettering:
            data = _path_data(line.lettering.outline)
            # Named by content, so that two pages in one notebook cannot disagree.
            self._lettering[line] = "fg" + hashlib.sha256(data.encode()).hexdigest()[:10], data
        return self._lettering[line][0]

    def definitions(self) -> str:
        """The outlines of all the text drawn so far, which the page must include once."""
        paths = "".join(
            f'<path id="{name}" d="{data}"/>'
            for name, data in dict(self._lettering.values()).items()
        )
        return f"<defs>{paths}</defs>"

    def draw(self, diagram: Diagram, look: Look, scale: float) -> str:
        """An <svg> element, with `scale` pixels to a point."""
        size = f'width="{diagram.width * scale:.0f}"'
        return _element(diagram, size, self.shapes(diagram, look))

    def shapes(self, diagram: Diagram, look: Look) -> str:
        """The arrows, the states and the legend, flipped so that y runs upwards."""
        written: dict[int, str] = {}  # the text of each state or arrow, by its id
        for line, x, y, owner in diagram.placed_lines():
            place = f"translate({x:.1f} {y:.1f}) scale({line.size / (_FINENESS * EM):g})"
            use = (
                f'<use href="#{self._outline(line)}" transform="{place}" '
                f'fill="{look.label_colour(owner)}"/>'
            )
            written[id(owner)] = written.get(id(owner), "") + use
        arrows = look.bold_last(diagram.arrows)
        parts = [self._arrow(arrow, look, written.get(id(arrow), "")) for arrow in arrows]
        parts += [_state(state, look, written.get(id(state), "")) for state in diagram.states]
        return (
            f'<g transform="translate(0 {diagram.height:.1f}) scale(1 -1)">'
            f"{''.join(parts)}{written.get(id(None), '')}</g>"
        )

    def _arrow(self, arrow: Arrow, look: Look, label: str) -> str:
        pen = look.arrow(arrow)
        number = f' data-branch="{self.numbers([arrow.edge])}"' if arrow.edge else ""
        return (
            f"<g{number}><path "
            f'd="M{_points(arrow.curve[:1])}C{_points(arrow.curve[1:])}" fill="none" '
            f'stroke="{pen.colour}" stroke-width="{pen.width}" stroke-linecap="square"/>'
            f'<polygon points="{_points(arrow.arrowhead(pen.is_bold))}" '
            f'fill="{pen.colour}"/>{label}</g>'
        )


def _element(diagram: Diagram, attributes: str, content: str) -> str:
    names = ", ".join(state.label.text.replace("\n", " ") for state in diagram.states)
    return (
        f'<svg viewBox="0 0 {diagram.width:.1f} {diagram.height:.1f}" {attributes} role="img" '
        f'aria-label="A graph of the states {escape(names)}">{content}</svg>'
    )


def standalone(diagram: Diagram, look: Look) -> str:
    """A whole file, at the diagram's natural size. Its description holds the labels as text."""
    canvas, lines = Canvas(), [placed.line for placed in diagram.placed_lines()]
    for complaint in dict.fromkeys(x for line in lines for x in line.lettering.complaints):
        warnings.warn(complaint, stacklevel=2)
    # Programs other than browsers may know only the links of SVG 1.1.
    shapes = canvas.shapes(diagram, look).replace("<use href", "<use xlink:href")
    attributes = (
        f'width="{diagram.width:.1f}pt" height="{diagram.height:.1f}pt" '
        'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    )
    content = (
        f"<desc>{escape('; '.join(printable(line.text) for line in lines))}</desc>",
        canvas.definitions(),
        '<rect width="100%" height="100%" fill="#FFFFFF"/>',
        shapes,
    )
    picture = _element(diagram, attributes, "\n".join(content))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{picture}\n'


def _state(state: StateShape, look: Look, label: str) -> str:
    pen, fill = look.state(state)
    shapes = (
        f'<rect x="{box.left:.1f}" y="{box.bottom:.1f}" width="{box.right - box.left:.1f}" '
        f'height="{box.top - box.bottom:.1f}" rx="{radius:.1f}" fill="{fill}" '
        f'stroke="{pen.colour}" stroke-width="{pen.width}"/>'
        for box, radius in state.outlines()
    )
    return "".join(shapes) + label
