"""A diagram in DOT, the language of Graphviz, for users who want to go on editing it there.

DOT cannot typeset formulas, so labels are written in text, with Greek letters and subscripts.
"""

from __future__ import annotations

import html
import re
from collections.abc import Hashable, Mapping, Sequence

import graphviz
import networkx as nx

from flowgraph.algebra.symbols import GREEK
from flowgraph.graph.terminals import Source, Target
from flowgraph.render.diagrams.compose import compose, is_drawable
from flowgraph.render.diagrams.diagram import Arrow, Diagram, Point, StateShape
from flowgraph.render.diagrams.labels import Line
from flowgraph.render.diagrams.layout import Position, fixed_positions, lay_out
from flowgraph.render.diagrams.look import Highlight, Look, look_of
from flowgraph.render.diagrams.ordering import reading_order

_SECOND_BORDER = 0.11  # inches that Graphviz adds to a target: 4 points on each side
_SUBSCRIPT = re.compile(r"(?<=[^\W_])_(\w+)")
_LETTERS = {name: letter for letter, name in GREEK.items()}


def to_graphviz(
    G: nx.DiGraph,
    *,
    labels: str | None = "auto",
    captions: bool = True,
    highlight: Highlight = None,
    pos: Mapping[Hashable, Position] | None = None,
    style: str = "color",
    source: Source = None,
    target: Target = None,
) -> graphviz.Digraph:
    """Make the diagram as a Graphviz graph, with labels in text and subscripts.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The graph, of any size.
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
    graphviz.Digraph
        The diagram. It has the positions that `draw` would use, for ``neato -n2``, unless the
        graph is too large for `draw`.

    Raises
    ------
    ModelError
        If an option is unknown, or names a state or a branch that the graph lacks.

    See Also
    --------
    draw : Draw the diagram, with typeset labels.

    Examples
    --------
    >>> "0 -> 1" in fg.to_graphviz(fg.models.cold_standby("F", "G")).source
    True
    """
    diagram = compose(G, labels, captions, source, target)
    if is_drawable(G):
        diagram = lay_out(diagram, fixed_positions(G, pos))
    return digraph(diagram, look_of(diagram, style, highlight))


def _spelt(line: Line) -> str:
    """A line with Greek letters if it is a formula, and with no backslash that DOT would act on."""
    text = line.text.replace("\\", "\\\\")
    if not line.tex:
        return text
    return re.sub("[A-Za-z]+", lambda word: _LETTERS.get(word[0], word[0]), text).replace("*", "·")


def _dot_label(lines: Sequence[Line]) -> str:
    """A label. Only one with a subscript needs Graphviz's HTML."""
    if not any(line.tex and _SUBSCRIPT.search(line.text) for line in lines):
        return graphviz.nohtml(r"\n".join(map(_spelt, lines)).replace("&", "&amp;"))
    return "<" + "<BR/>".join(map(_html, lines)) + ">"


def _html(line: Line) -> str:
    text = html.escape(_spelt(line))
    if not line.tex:
        return text
    return _SUBSCRIPT.sub(lambda index: f"<SUB>{index[1].replace('_', ',')}</SUB>", text)


def _at(point: Point) -> str:
    return f"{point[0]:g},{point[1]:g}"


def digraph(diagram: Diagram, look: Look) -> graphviz.Digraph:
    """The diagram as a Graphviz graph, with positions if it has been laid out."""
    fonts = {"fontname": "Times", "fontsize": "11"}
    dot = graphviz.Digraph(graph_attr={"rankdir": "LR", **fonts}, node_attr=fonts, edge_attr=fonts)
    placed = bool(diagram.width)
    if placed and diagram.exact:
        dot.graph_attr["layout"] = "nop2"  # whichever program reads it acts as neato -n2
    ids = _identifiers(diagram)
    place, _ = reading_order(diagram)
    for state in sorted(diagram.states, key=lambda state: place[state.name]):
        _add_state(dot, ids[state.name], state, look, placed)
    for i, arrow in enumerate(diagram.arrows):
        tail = ids[arrow.edge[0]] if arrow.edge else f"_start{i}"
        if arrow.edge is None:  # the arrow into a source starts at a node that is not seen
            start = _at(arrow.curve[0]) if placed else None
            dot.node(tail, "", shape="none", width="0", height="0", pos=start)
        _add_arrow(dot, tail, ids[arrow.head], arrow, look, placed)
    if diagram.legend:
        dot.attr(label=_dot_label(diagram.legend))
    return dot


def _identifiers(diagram: Diagram) -> dict[Hashable, str]:
    """The states' own names if all are distinct plain words, and otherwise n0, n1, ..."""
    texts = [str(state.name) for state in diagram.states]
    simple = len(set(texts)) == len(texts) and all(
        re.fullmatch(r"[^\W_]\w*", text) for text in texts
    )
    return {state.name: texts[i] if simple else f"n{i}" for i, state in enumerate(diagram.states)}


def _add_state(
    dot: graphviz.Digraph, name: str, state: StateShape, look: Look, placed: bool
) -> None:
    pen, fill = look.state(state)
    # Spelt out on one line, a formula may need more room than it does when typeset.
    has_formula = any(line.tex for line in state.label.lines)
    border = _SECOND_BORDER if state.target else 0
    dot.node(
        name,
        _dot_label(state.label.lines),
        shape="circle" if state.round else "box",
        style="filled" if state.round else "filled,rounded",
        peripheries="2" if state.target else None,
        color=pen.colour,
        fillcolor=fill,
        penwidth=str(pen.width),
        width=f"{state.size[0] / 72 - border:.3f}",
        height=f"{state.size[1] / 72 - border:.3f}",
        fixedsize="false" if has_formula else "true",
        margin="0.02" if has_formula else None,
        pos=_at(state.centre) if placed else None,
    )


def _add_arrow(
    dot: graphviz.Digraph, tail: str, head: str, arrow: Arrow, look: Look, placed: bool
) -> None:
    pen = look.arrow(arrow)
    lines = arrow.label.lines
    dot.edge(
        tail,
        head,
        _dot_label(lines) if lines else None,
        color=pen.colour,
        fontcolor=pen.text,
        penwidth=str(pen.width),
        arrowsize="0.8",
        pos=f"e,{' '.join(map(_at, [arrow.tip, *arrow.curve]))}" if placed else None,
        lp=_at(arrow.label_centre) if placed and lines else None,
    )
