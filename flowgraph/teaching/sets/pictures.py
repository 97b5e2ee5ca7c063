"""The diagrams of many exercises. Those of one shape share a layout, which is slow to find."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from flowgraph.analysis.problem import Problem
from flowgraph.render.diagrams.compose import compose, is_drawable
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import EM, Label
from flowgraph.render.diagrams.layout import fixed_positions, lay_out
from flowgraph.render.diagrams.look import Look

_PIXELS_PER_POINT = 2.5


@dataclass(frozen=True)
class _Room(Label):
    """Stands in a layout for any label up to this size."""

    width: float = 0
    height: float = 0


def diagrams(problems: Sequence[Problem]) -> list[Diagram | None]:
    """Each graph with its gains, rates and laws as given, or None if it is too large to draw."""
    alike: dict[Hashable, dict[int, Diagram]] = {}
    for i, problem in enumerate(problems):
        if not is_drawable(problem.graph):
            continue
        diagram = compose(problem.graph, "laws", source=problem.start, target=problem.targets)
        shape = (
            *((state.name, state.label) for state in diagram.states),
            *(arrow.edge for arrow in diagram.arrows),
            *diagram.legend,
        )
        alike.setdefault(shape, {})[i] = diagram
    done: dict[int, Diagram] = {}
    for group in alike.values():
        positions = fixed_positions(problems[min(group)].graph)
        shared = lay_out(_with_room(list(group.values())), positions)
        done |= {i: _relabelled(shared, diagram) for i, diagram in group.items()}
    return [done.get(i) for i in range(len(problems))]


def _with_room(group: Sequence[Diagram]) -> Diagram:
    """A diagram that has room on each branch for its label in any of the group."""
    arrows = []
    for same in zip(*(diagram.arrows for diagram in group), strict=True):
        width, height = max(x.label.width for x in same), max(x.label.height for x in same)
        arrows.append(replace(same[0], label=_Room(same[0].label.lines, width, height)))
    return replace(group[0], arrows=arrows)


def _relabelled(layout: Diagram, own: Diagram) -> Diagram:
    labels = {(arrow.edge, arrow.head): arrow.label for arrow in own.arrows}
    return replace(layout, arrows=[replace(x, label=labels[x.edge, x.head]) for x in layout.arrows])


def small_png(diagram: Diagram) -> bytes:
    """The diagram in a few greys, since a quiz holds hundreds and an upload's size is limited.

    It is painted from the outlines that the labels already have, far faster than a figure is.
    """
    width, height = (2 * round(x * _PIXELS_PER_POINT / 2) for x in (diagram.width, diagram.height))
    canvas, look = RendererAgg(width, height, 72 * _PIXELS_PER_POINT), Look()
    pen = canvas.new_gc()
    pen.set_snap(False)

    def paint(path: Path, fill: str | None, colour: str, thickness: float = 0) -> None:
        pen.set_foreground(colour)
        pen.set_linewidth(thickness)
        face = to_rgba(fill) if fill else None
        canvas.draw_path(pen, path, Affine2D().scale(_PIXELS_PER_POINT), face)

    paint(Path.unit_rectangle().transformed(Affine2D().scale(width, height)), "white", "white")
    for arrow in diagram.arrows:
        ink, head = look.arrow(arrow), arrow.arrowhead(False)
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(arrow.curve) - 1)
        paint(Path(arrow.curve, codes), None, ink.colour, ink.width)
        paint(Path([*head, head[0]], closed=True), ink.colour, ink.colour)
    for state in diagram.states:
        ink, fill = look.state(state)
        for box, radius in state.outlines():
            size = box.right - box.left, box.top - box.bottom
            if state.round:
                outline = Path.circle(state.centre, radius)
            else:
                outline = BoxStyle.Round(pad=0, rounding_size=radius)(*box[:2], *size, 1)
            paint(outline, fill, ink.colour, ink.width)
    for line, x, y, _ in diagram.placed_lines():
        if (letters := line.lettering.outline) is not None:
            place = Affine2D().scale(line.size / EM).translate(x, y)
            paint(letters.transformed(place), "black", "black")

    return _grey_png(np.asarray(canvas.buffer_rgba())[..., 1])


def _grey_png(greys: np.ndarray) -> bytes:
    """A PNG with four bits to a pixel, which matplotlib cannot write. The width must be even."""

    def chunk(content: bytes) -> bytes:  # its first four bytes name it
        return (
            struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))
        )

    height, width = greys.shape
    pairs = (greys[:, ::2] & 0xF0) | (greys[:, 1::2] >> 4)
    rows = np.pad(pairs, ((0, 0), (1, 0)))  # each begins with 0, for "no filter"
    header = struct.pack(">IIB4x", width, height, 4)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks))
