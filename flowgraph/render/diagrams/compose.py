"""The first stage of drawing: which states and branches a diagram shows, with which labels.

A branch is labelled as the user gave it, or by its gain or its probability in the embedded graph. A
label that would crowd the picture is replaced by a name such as q₀₁, and spelt out in a legend
underneath.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial

import networkx as nx
import sympy as sp

from flowgraph.algebra.symbols import unknown_functions
from flowgraph.algebra.values import Value, exact, is_inexact
from flowgraph.errors import ModelError, TooLargeError, suggestion
from flowgraph.graph.branches import Branch, read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.geometry import branch_geometry, has_exact_layout
from flowgraph.graph.model import Model, require_graph
from flowgraph.graph.terminals import Source, Target, resolve_source, resolve_target
from flowgraph.kernel.embed import embed
from flowgraph.kernel.gain_totals import gain_moment, transform_laws
from flowgraph.laws.expressions.symbolic import LawRef
from flowgraph.render.diagrams.diagram import Arrow, Diagram, StateShape
from flowgraph.render.diagrams.labels import (
    SMALL,
    Edge,
    Label,
    Line,
    as_mathematics,
    branch_names,
    formula_line,
    given_label,
    in_given_notation,
    wrapped,
)
from flowgraph.render.formulas.abbreviations import Abbreviations

# Past these, the labels are too small to read on a page.
MAX_DRAWN_STATES, MAX_DRAWN_BRANCHES = 60, 200
LABELS = ("auto", "gains", "names", "laws", "probabilities", "none")
# In points. A larger label would push the states apart, so it moves to the legend.
_WIDEST, _TALLEST = 96, 46
_WIDEST_LEGEND = 900
_LEGEND_WIDTH = 80  # characters in a line that says what a letter stands for
# A caption's size in clauses, and in characters to a line, which keeps a state's box compact.
_CAPTION_CLAUSES, _CAPTION_WIDTH = 4, 19
# A probability is shown as a fraction if its denominator is below this, and else to 4 digits.
_PLAIN_DENOMINATOR = 100
_SHORT_DECIMAL = 10  # digits; a float with more is taken to be rounded


def is_drawable(graph: nx.DiGraph) -> bool:
    """Whether a graph is small enough to be read as a picture."""
    return len(graph) <= MAX_DRAWN_STATES and graph.number_of_edges() <= MAX_DRAWN_BRANCHES


def require_readable(graph: nx.DiGraph) -> None:
    require_graph(graph)
    if not is_drawable(graph):
        raise TooLargeError(
            f"a diagram of {len(graph):,} states cannot be read (the limits are "
            f"{MAX_DRAWN_STATES} states and {MAX_DRAWN_BRANCHES} branches); draw a part, such "
            "as fg.draw(G.subgraph(states)) or fg.draw(networkx.ego_graph(G, state, radius=2))"
        )


def _start(graph: nx.DiGraph, source: Source) -> dict[Hashable, Value]:
    """The probability of each starting state. A subgraph may lack the source that it inherits."""
    if source is not None:
        return resolve_source(graph, source)
    own = graph.graph.get("source")
    if isinstance(own, Mapping):
        return {state: weight for state, weight in own.items() if state in graph}
    return {own: 1} if own in graph else {}


def _targets(graph: nx.DiGraph, target: Target) -> list[Hashable]:
    """The target states. A subgraph may lack some of those that it inherits."""
    if target is not None:
        return resolve_target(graph, target)
    own = graph.graph.get("target")
    with suppress(ModelError):
        return resolve_target(graph, own)
    several = own not in graph and isinstance(own, Iterable) and not isinstance(own, str)
    return [state for state in (own if several else [own]) if state in graph]


def _is_long(label: Label) -> bool:
    """Whether a label is too large for a branch, or could not be typeset at all."""
    return label.width > _WIDEST or label.height > _TALLEST or not label.lines[0].tex


def compose(
    graph: nx.DiGraph,
    labels: str | Mapping[Edge, Label] | None = "auto",
    captions: bool = True,
    source: Source = None,
    target: Target = None,
) -> Diagram:
    """The diagram, not yet laid out.

    The arguments are those of `draw`, but `labels` may also give a ready `Label` for each branch.
    """
    require_graph(graph)
    if labels is not None and not isinstance(labels, Mapping) and str(labels) not in LABELS:
        raise ModelError(
            f"labels must be one of {', '.join(LABELS)}, not "
            f"{labels!r}.{suggestion(labels, LABELS)}"
        )
    start, targets = _start(graph, source), _targets(graph, target)
    given = graph
    if labels in ("gains", "probabilities") and not _has_only_gains(graph):
        graph = embed(graph, target, source=source)
    legend: list[Line] = []
    written: Mapping[Edge, Label] = {}
    if isinstance(labels, Mapping):
        written = labels
    elif labels not in (None, "none"):
        letters = _abbreviations(given)
        written = _branch_labels(graph, labels, letters, legend)
        legend += [line for text in letters.legend() for line in wrapped(text, width=_LEGEND_WIDTH)]

    states = [
        StateShape(
            state,
            _state_label(state, caption if captions else None),
            state in start,
            state in targets,
        )
        for state, caption in graph.nodes(data="label")
    ]
    is_exact, arrows = has_exact_layout(graph), []
    for tail, head, key, data in edges(graph):
        arrow = Arrow((tail, head, key), head, written.get((tail, head, key), Label()))
        if is_exact:
            geometry = branch_geometry(tail, head, key, data)
            arrow.bend, arrow.label_at = geometry.get("bend"), geometry.get("label_at")
        arrows.append(arrow)
    arrows += [_start_arrow(state, probability) for state, probability in start.items()]
    return Diagram(states, arrows, legend, exact=is_exact)


def _has_only_gains(graph: nx.DiGraph) -> bool:
    return all("gain" in data for *_, data in edges(graph))


def _start_arrow(state: Hashable, probability: Value) -> Arrow:
    """The arrow that marks a source, with the probability of starting there unless that is 1."""
    if exact(probability) == 1:
        return Arrow(None, state, Label())
    shown = in_given_notation(exact(probability), is_inexact(probability))
    return Arrow(None, state, Label((formula_line(shown),)))


def _state_label(state: Hashable, caption: object) -> Label:
    """A state's name, with its caption underneath unless the caption repeats the name."""
    if caption is None:
        return Label(wrapped(state))
    if as_mathematics(caption):
        same = str(caption) == str(state)
        return Label(wrapped(caption) if same else (*wrapped(state), *wrapped(caption)))
    if str(caption).rsplit(" ", 1)[0] == str(state):
        return Label(wrapped(caption))  # "2 failed" already says "2"
    clauses = str(caption).replace(", ", ",\n").splitlines()[:_CAPTION_CLAUSES]
    small = (line for clause in clauses for line in wrapped(clause, SMALL, _CAPTION_WIDTH))
    return Label((*wrapped(state), *small))


def _abbreviations(graph: nx.DiGraph) -> Abbreviations:
    """How numbers and laws are shown. A law inside a gain gets a letter that the graph lacks."""
    model = Model.unchecked(graph)
    gains = [branch.gain for branch in model.branches if branch.gain is not None]
    functions = {function.name for gain in gains for function in unknown_functions(gain)}
    # `embed` turns 0.01 into 1/100. Show decimals again, so long as no number is then rounded.
    embedded = any(_is_embedded(graph, state) for state in graph)
    decimal = embedded and not model.unknowns and all(map(_has_short_decimals, gains))
    return Abbreviations([*model.unknowns, *model.laws, *functions], model.inexact or decimal)


def _is_embedded(graph: nx.DiGraph, state: Hashable) -> bool:
    """Whether `embed` worked out the gains that leave a state."""
    return "stays" in graph.nodes[state]


def _has_short_decimals(gain: sp.Expr) -> bool:
    numbers = map(float, Abbreviations((), inexact=True)(gain).atoms(sp.Float))
    return all(float(f"{x:.{_SHORT_DECIMAL}g}") == x for x in numbers)


def _shown(value: sp.Expr, branch: Branch, letters: Abbreviations, derived: bool) -> sp.Expr:
    """What the user wrote keeps its form. What was derived gets decimals and letters for laws."""
    if derived or value.has(LawRef):
        return letters(value)
    return in_given_notation(value, branch.inexact)


def _branch_labels(
    graph: nx.DiGraph, kind: str | None, letters: Abbreviations, legend: list[Line]
) -> dict[Edge, Label]:
    """The label of each branch. One that is too long becomes a name, defined in `legend`."""
    attributes = {(tail, head, key): data for tail, head, key, data in edges(graph)}
    names = branch_names(list(attributes), "p" if kind == "probabilities" else "q")
    probabilities = _probabilities(graph) if kind == "probabilities" else {}
    labels = {}
    for edge, data in attributes.items():
        branch = read_branch(*edge, data)
        if kind in ("auto", "names") and data.get("label") is not None:
            labels[edge] = Label(wrapped(data["label"]))
        elif kind == "names":
            labels[edge] = Label((_as_function(names[edge], branch),))
        elif kind == "probabilities":
            label = Label((formula_line(_shown_probability(probabilities[edge], letters)),))
            labels[edge] = _shortened(label, names[edge], branch, legend)
        else:
            name = names[edge] if branch.gain is None else _as_function(names[edge], branch)
            derived = _is_embedded(graph, branch.tail)
            label = given_label(
                branch, partial(_shown, branch=branch, letters=letters, derived=derived)
            )
            labels[edge] = _shortened(label, name, branch, legend)
    return labels


def _probabilities(graph: nx.DiGraph) -> dict[Edge, sp.Expr]:
    """The probability of each branch of an embedded graph, which is its gain at s = 0."""
    model = Model.of(graph)
    laws = transform_laws(model)
    return {(b.tail, b.head, b.key): gain_moment(b, 0, laws) for b in model.branches}


def _shown_probability(value: sp.Expr, letters: Abbreviations) -> sp.Expr:
    if not value.is_number:
        return letters(value)
    plain = value.is_Rational and value.q < _PLAIN_DENOMINATOR
    return value if plain else value.evalf(4)


def _as_function(name: Line, branch: Branch) -> Line:
    """The name with "(s)" after it, unless the branch's gain is a constant."""
    if branch.gain is not None and "s" not in {x.name for x in branch.gain.free_symbols}:
        return name
    return Line(name.text + "(s)", name.tex + "(s)")


def _shortened(label: Label, name: Line, branch: Branch, legend: list[Line]) -> Label:
    """The label, or if it is long its name, which is then defined in `legend`.

    A rate or a law may be twice as wide as a gain.
    """
    has_gain = branch.gain is not None
    if not (_is_long(label) and (has_gain or label.width > 2 * _WIDEST)):
        return label
    legend.append(_legend_line(name, label.lines[0], "=" if has_gain else ":"))
    return Label((name, *label.lines[1:]))


def _legend_line(name: Line, value: Line, sign: str) -> Line:
    line = Line(f"{name.text} {sign} {value.text}", value.tex and f"{name.tex} {sign} {value.tex}")
    return line if line.extent.width <= _WIDEST_LEGEND else Line(f"{name.text} is too long to show")
