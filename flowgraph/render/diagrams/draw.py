"""Diagrams as users ask for them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx

from flowgraph.errors import FlowGraphError
from flowgraph.render.diagrams import tikz
from flowgraph.render.diagrams.compose import compose, fits, look_of, require_readable
from flowgraph.render.diagrams.diagram import Diagram, Look
from flowgraph.render.diagrams.dot import digraph
from flowgraph.render.diagrams.figure import diagram_bytes, own_axes, paint
from flowgraph.render.diagrams.layout import lay_out, positions
from flowgraph.saving import as_path, save, suffix_of

SUFFIXES = (".svg", ".png", ".pdf", ".tex", ".tikz", ".dot", ".gv")


def draw(
    G: nx.DiGraph,
    path: Any = None,
    *,
    ax: Any = None,
    labels: str | None = "auto",
    captions: bool = True,
    highlight: Any = None,
    pos: Mapping[Hashable, Any] | None = None,
    style: str = "color",
    source: Any = None,
    target: Any = None,
) -> Any:
    """Draw a graph, from left to right. It needs neither Graphviz nor LaTeX installed.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        Of at most 60 states and 200 branches.
    path : path, optional
        A .svg, .png, .pdf or .dot file; .tex for a TikZ document, or .tikz for the picture alone.
    ax : matplotlib axes, optional
        With neither `path` nor `ax`, the diagram gets a new pyplot figure.
    labels : {"auto", "gains", "names", "laws", "probabilities", None}
        "laws" shows each branch as it was given, and "auto" too unless it has a `label`. "gains"
        and "probabilities" show the embedded graph. "names" writes q₀₁(s).
    captions : bool
        Whether each state's `label` is shown under its name.
    highlight : optional
        A path or loop from `mason`, a list of the states along a walk, or a list of paths, loops
        or (tail, head) pairs.
    pos : mapping, optional
        State → (x, y) in any unit, for some or all states, over their `pos` attributes.
    style : {"color", "bw"}
    source, target : optional
        The states to mark, by default the graph's own.

    Returns
    -------
    matplotlib axes, or None if the diagram went only to a file.

    Examples
    --------
    >>> fg.draw(fg.models.k_out_of_n(3, 5, "lambda", "G"), "diagram.svg", labels="gains")
    """
    require_readable(G)
    suffix = None if path is None else suffix_of(path, SUFFIXES, "draw to")
    diagram = compose(G, labels, captions, source, target)
    look = look_of(diagram, style, highlight)
    diagram = lay_out(diagram, positions(G, pos))
    if suffix:
        save({as_path(path): _content(diagram, look, suffix)})
    elif ax is None:
        from matplotlib import pyplot

        ax = own_axes(diagram, pyplot.figure())
    return None if ax is None else paint(diagram, look, ax)


def _content(diagram: Diagram, look: Look, suffix: str) -> bytes | str:
    if suffix in (".dot", ".gv"):
        return digraph(diagram, look).source
    if suffix in (".tex", ".tikz"):
        return (tikz.standalone if suffix == ".tex" else tikz.picture)(diagram, look)
    return diagram_bytes(diagram, look, suffix[1:])


def notebook_svg(graph: nx.DiGraph) -> str | None:
    """The diagram for a notebook cell, or None to let it show the graph as text."""
    if not len(graph) or not fits(graph):
        return None
    try:
        diagram = lay_out(compose(graph), positions(graph, None))
    except FlowGraphError:  # a graph that is still being built
        return None
    return diagram_bytes(diagram, Look(), "svg").decode()
