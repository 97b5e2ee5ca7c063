"""The diagrams of many exercises. Those of one shape share a layout, which is slow to find."""

from __future__ import annotations

import io
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from PIL import Image

from flowgraph.analysis.problem import Problem
from flowgraph.render.diagrams.compose import compose, require_readable
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import EM, Label
from flowgraph.render.diagrams.layout import fixed_positions, lay_out
from flowgraph.render.diagrams.look import Look

_PIXELS_PER_POINT = 2.5
_GREYS = 16


@dataclass(frozen=True)
class _Room(Label):
    """Stands in a layout for any label up to this size."""

    width: float = 0
    height: float = 0


def diagrams(problems: Sequence[Problem]) -> list[Diagram]:
    """Each graph as it was given, with its gains, rates and laws on the branches."""
    alike: dict[Hashable, dict[int, Diagram]] = {}
    for i, problem in enumerate(problems):
        require_readable(problem.graph)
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
    return [done[i] for i in range(len(problems))]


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
    width, height = (round(x * _PIXELS_PER_POINT) for x in (diagram.width, diagram.height))
    canvas, look = RendererAgg(width, height, 72 * _PIXELS_PER_POINT), Look()
    pen = canvas.new_gc()
    pen.set_snap(False)

    def paint(path: Path, fill: str | None, colour: str = "none", thickness: float = 0) -> None:
        pen.set_foreground(colour)
        pen.set_linewidth(thickness)
        face = to_rgba(fill) if fill else None
        canvas.draw_path(pen, path, Affine2D().scale(_PIXELS_PER_POINT), face)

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
                outline = BoxStyle("round", pad=0, rounding_size=radius)(*box[:2], *size, 1)
            paint(outline, fill, ink.colour, ink.width)
    for line, x, y, _ in diagram.placed_lines():
        if (letters := line.lettering.outline) is not None:
            place = Affine2D().scale(line.size / EM).translate(x, y)
            paint(letters.transformed(place), "black", "black")

    drawn = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    page = Image.new("L", drawn.size, 255)
    page.paste(drawn.convert("L"), mask=drawn.getchannel("A"))
    page = page.point(lambda grey: grey * _GREYS // 256)
    page.putpalette([255 * i // (_GREYS - 1) for i in range(_GREYS) for _ in "RGB"])
    page.save(file := io.BytesIO(), "png", bits=4)
    return file.getvalue()
