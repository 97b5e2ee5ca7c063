"""A diagram in DOT."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import graphviz
import networkx as nx

from flowgraph.algebra.symbols import GREEK
from flowgraph.render.diagrams.compose import compose, fits, look_of
from flowgraph.render.diagrams.diagram import Diagram, Look, Point
from flowgraph.render.diagrams.layout import lay_out, positions, reading_order

_LETTERS = {name: letter for letter, name in GREEK.items()}


def to_graphviz(
    G: nx.DiGraph,
    *,
    labels: str | None = "auto",
    captions: bool = True,
    highlight: Any = None,
    pos: Mapping[Hashable, Any] | None = None,
    style: str = "color",
    source: Any = None,
    target: Any = None,
) -> graphviz.Digraph:
    """The diagram as a `graphviz.Digraph`, with plain-text labels.

    The arguments are those of `draw`. The positions of `draw` are included, for ``neato -n2``,
    unless the graph is too large for `draw`.

    Examples
    --------
    >>> "0 -> 1" in fg.to_graphviz(fg.models.cold_standby("F", "G")).source
    True
    """
    diagram = compose(G, labels, captions, source, target)
    if fits(G):
        diagram = lay_out(diagram, positions(G, pos))
    return digraph(diagram, look_of(diagram, style, highlight))


def _text(text: str, is_formula: bool = False) -> str:
    if is_formula:
        text = re.sub("[A-Za-z]+", lambda word: _LETTERS.get(word[0], word[0]), text).replace(
            "*", "·"
        )
    return graphviz.nohtml(text.replace("\\", "\\\\").replace("&", "&amp;").replace("\n", r"\n"))


def _at(point: Point) -> str:
    return f"{point[0]:g},{point[1]:g}"


def digraph(diagram: Diagram, look: Look) -> graphviz.Digraph:
    fonts = {"fontname": "Times", "fontsize": "11"}
    dot = graphviz.Digraph(graph_attr={"rankdir": "LR", **fonts}, node_attr=fonts, edge_attr=fonts)
    placed = bool(diagram.width)
    texts = [str(state.name) for state in diagram.states]
    simple = len(set(texts)) == len(texts) and all(
        re.fullmatch(r"[^\W_]\w*", text) for text in texts
    )
    ids = {state.name: texts[i] if simple else f"n{i}" for i, state in enumerate(diagram.states)}
    place, _ = reading_order(diagram)
    for state in sorted(diagram.states, key=lambda state: place[state.name]):
        pen, fill = look.state(state)
        dot.node(
            ids[state.name],
            _text(state.label.text),
            shape="circle" if state.round else "box",
            style="filled" if state.round else "filled,rounded",
            peripheries="2" if state.target else None,
            color=pen.colour,
            fillcolor=fill,
            penwidth=str(pen.width),
            width=f"{state.size[0] / 72 - 0.11 * state.target:.3f}",
            height=f"{state.size[1] / 72 - 0.11 * state.target:.3f}",
            fixedsize="true",
            pos=_at(state.centre) if placed else None,
        )
    for i, arrow in enumerate(diagram.arrows):
        pen, tail = look.arrow(arrow), ids[arrow.edge[0]] if arrow.edge else f"_start{i}"
        if arrow.edge is None:
            dot.node(
                tail,
                "",
                shape="none",
                width="0",
                height="0",
                pos=_at(arrow.curve[0]) if placed else None,
            )
        lines = arrow.label.lines
        dot.edge(
            tail,
            ids[arrow.head],
            _text(arrow.label.text, bool(lines[0].tex)) if lines else None,
            color=pen.colour,
            fontcolor=pen.text,
            penwidth=str(pen.width),
            arrowsize="0.8",
            pos=f"e,{' '.join(map(_at, [arrow.tip, *arrow.curve]))}" if placed else None,
            lp=_at(arrow.label_centre) if placed and lines else None,
        )
    if diagram.legend:
        dot.attr(label=_text("\n".join(line.text for line in diagram.legend), is_formula=True))
    return dot
