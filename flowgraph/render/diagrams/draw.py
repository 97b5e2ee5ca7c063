"""Drawing a graph, for a report, a slide or a notebook.

A picture is made in four stages, each with a module of its own:

1. Compose (`compose.py`): decide what is shown. Each state becomes a shape and each branch an
   arrow, with its label typeset and measured. The result is a `Diagram` with no positions yet.
2. Choose the look (`look.py`): colour or black and white, and which paths or loops are bold.
3. Lay out (`layout.py`): place the states from left to right, source first and target last.
   Then route the arrows between them, and put each label where it covers nothing. A drawing
   that is saved in the model is kept as it is (`exact.py`).
4. Write (`svg.py`, `tikz.py`, `dot.py`, `figure.py`): turn the shapes into a file, or paint them
   on matplotlib axes.

All positions are settled before the last stage, so every format shows the same picture.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import networkx as nx

from flowgraph.errors import FlowGraphError
from flowgraph.graph.terminals import Source, Target
from flowgraph.render.diagrams import dot, svg, tikz
from flowgraph.render.diagrams.compose import compose, is_drawable, require_readable
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.layout import Position, fixed_positions, lay_out
from flowgraph.render.diagrams.look import Highlight, Look, look_of
from flowgraph.saving import FilePath, as_path, save, suffix_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".svg", ".png", ".pdf", ".tex", ".tikz", ".dot", ".gv")


def draw(
    G: nx.DiGraph,
    path: FilePath | None = None,
    *,
    ax: Axes | None = None,
    labels: str | None = "auto",
    captions: bool = True,
    highlight: Highlight = None,
    pos: Mapping[Hashable, Position] | None = None,
    style: str = "color",
    source: Source = None,
    target: Target = None,
) -> Axes | None:
    """Draw a graph, from left to right. It needs neither Graphviz nor LaTeX installed.

    A name or a ``label`` is typeset if it is a SymPy expression, or a letter with a short index
    such as ``V_o``. Any other is drawn as it is written.

    With the graph attribute ``layout="exact"``, as the editor saves it, the drawing is kept as it
    is given, and only what is missing is chosen. A state's ``pos`` is then in points, with y
    upwards. A branch's ``bend`` is its bulge as a share of the distance between its states,
    positive to the left; for a self-loop it is the direction in degrees, anticlockwise from east.
    ``label_at`` runs from 0 to 1 along the branch. In any other graph, positions are kept up to
    scale, and ``bend`` and ``label_at`` are not read.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The graph, of at most 60 states and 200 branches.
    path : path-like, optional
        A .svg, .png, .pdf or .dot file; .tex for a TikZ document, or .tikz for the picture alone.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. With neither `path` nor `ax`, the diagram gets a new pyplot figure.
    labels : {"auto", "gains", "names", "laws", "probabilities", None}, default "auto"
        What is written on the branches. "laws" shows each branch as it was given, and so does
        "auto" unless the branch has a ``label``. "gains" and "probabilities" show the embedded
        graph. "names" writes q₀₁(s).
    captions : bool, default True
        Whether each state's ``label`` is shown under its name.
    highlight : path, loop or list, optional
        What to draw in bold: a path or a loop from `mason`, a list of the states along a walk,
        or a list of paths, loops or (tail, head) pairs.
    pos : mapping, optional
        A position (x, y) for some or all states, which overrides their ``pos`` attributes. It is
        in any unit, or in points if the graph has ``layout="exact"``.
    style : {"color", "bw"}, default "color"
        In colour, or in black and white.
    source : state or mapping, optional
        The starting states, which get an arrow. By default the graph's own.
    target : state or list of states, optional
        The target states, which get a double border. By default the graph's own.

    Returns
    -------
    matplotlib.axes.Axes or None
        The axes, or None if the diagram went only to a file.

    Raises
    ------
    TooLargeError
        If the graph is too large to be read as a picture.
    ModelError
        If an option or the suffix is unknown, or an option names a state or a branch that the
        graph lacks, or a position or a bend is not valid.

    See Also
    --------
    to_graphviz : The same diagram as a Graphviz graph.
    explain : A worked solution, with a picture of each path and loop.

    Examples
    --------
    >>> fg.draw(fg.models.k_out_of_n(3, 5, "lambda", "G"), "diagram.svg", labels="gains")
    """
    require_readable(G)
    # A wrong suffix is refused now, before the slow work of typesetting.
    suffix = "" if path is None else suffix_of(path, SUFFIXES, "draw to")

    diagram = compose(G, labels, captions, source, target)
    look = look_of(diagram, style, highlight)
    diagram = lay_out(diagram, fixed_positions(G, pos))

    if path is not None:
        save({as_path(path): _file_content(diagram, look, suffix)})
    if path is None or ax is not None:
        return _on_axes(diagram, look, ax)
    return None


def _file_content(diagram: Diagram, look: Look, suffix: str) -> bytes | str:
    """The diagram in the format that a file's suffix names."""
    if suffix == ".svg":
        return svg.standalone(diagram, look)
    if suffix == ".tex":
        return tikz.standalone(diagram, look)
    if suffix == ".tikz":
        return tikz.picture(diagram, look)
    if suffix in (".dot", ".gv"):
        return dot.digraph(diagram, look).source

    # Only PNG and PDF need matplotlib's figures, which are slow to load.
    from flowgraph.render.diagrams import figure

    return figure.diagram_bytes(diagram, look, suffix.removeprefix("."))


def _on_axes(diagram: Diagram, look: Look, ax: Axes | None) -> Axes:
    """Paint the diagram on the user's axes, or on a new figure of its own size."""
    from flowgraph.render.diagrams import figure

    if ax is None:
        ax = figure.new_axes(diagram)
    return figure.paint(diagram, look, ax)


def notebook_svg(graph: nx.DiGraph) -> str | None:
    """The diagram for a notebook cell, or None to let it show the graph as text."""
    if not len(graph) or not is_drawable(graph):
        return None
    try:
        diagram = lay_out(compose(graph), fixed_positions(graph))
    except FlowGraphError:  # a graph that is still being built
        return None
    return svg.standalone(diagram, Look())
