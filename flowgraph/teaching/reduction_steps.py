"""The reduction of a graph to one branch, one pictured step at a time.

`engine/reduction.py` applies the series, parallel, self-loop and node-removal rules. Each branch
carries its true `gain` and the form in which it is `shown`, where a long gain is called τ₁, τ₂, ...
"""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx
import sympy as sp

from flowgraph.algebra.tex import to_tex
from flowgraph.algebra.values import exact
from flowgraph.engine.reduction import Step, reduce
from flowgraph.errors import TooLargeError
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.render.diagrams.labels import formula_line, printable
from flowgraph.render.diagrams.look import Look
from flowgraph.render.documents.document import Block, Card, Cards, Heading, Math, Picture, say
from flowgraph.teaching.notation import Notation, is_short, walk_text

MOST_STEPS = 24  # that get a picture
# Removing a node can square the number of branches, so larger graphs give unreadable steps.
_MOST_NODES, _MOST_BRANCHES = 20, 50
_RULES = {
    "parallel": "the parallel branches {0} → {1} add up.",
    "self-loop": "the self-loop at {0} divides what enters {0} by one minus its gain.",
    "series": "the branches through {0} are in series, so they multiply.",
    "node": "node {0} goes, and each branch into it is joined to each branch out of it.",
}


def reduction_steps(notation: Notation) -> tuple[list[Block], sp.Expr]:
    """The section of the solution, and the gain that it finds."""
    if len(notation.graph) > _MOST_NODES or len(notation.gains) > _MOST_BRANCHES:
        raise TooLargeError(
            f"a reduction of more than {_MOST_NODES} nodes or {_MOST_BRANCHES} branches "
            "is too long to follow; use method='mason', or fg.transfer"
        )
    graph, notes = _prepared(notation)
    blocks: list[Block] = [Heading("Reduction"), *map(say, notes)]
    if not graph.number_of_edges():
        blocks.append(say("No path leads from the source to the target, so the gain is 0."))
        return blocks, sp.S.Zero
    names = dict(notation.symbol_names)
    given, readable = len(names), notation.page.shown
    diagram = notation.diagram

    def name(value: sp.Expr) -> sp.Expr:
        if is_short(value):
            return value
        symbol = sp.Dummy(f"r{len(names):06}")
        names[symbol] = rf"\tau_{{{len(names) - given + 1}}}"
        return symbol

    def picture(
        stage: nx.MultiDiGraph, used: list[tuple[Hashable, Hashable, Hashable]]
    ) -> Picture | None:
        nonlocal diagram
        lines = {
            tuple(edge): formula_line(readable(value), names)
            for *edge, value in stage.edges(keys=True, data="shown")
        }
        diagram = Notation.drawn(stage, lines, like=diagram)
        return Picture(diagram, Look(branches=used)) if diagram else None

    def card(number: int, step: Step) -> Card:
        made = []
        for tail, head, shown, value in step.made:
            named = "" if shown == value else f"{to_tex(readable(shown), names)} = "
            made.append(
                say(
                    f"{walk_text((tail, head))}: ",
                    Math(rf"\displaystyle {named}{to_tex(readable(value), names)}"),
                )
            )
        title = f"Step {number}: " + _RULES[step.rule].format(*map(printable, step.nodes))
        return Card(picture(step.before, step.used), [title], made)

    source, target = graph.graph["source"], graph.graph["target"]
    steps = list(reduce(graph, source, target, name))
    blocks.append(
        say("Each figure marks the branches that its step replaces, and gives the new gains.")
    )
    blocks.append(Cards([card(i, step) for i, step in enumerate(steps[:MOST_STEPS], 1)]))
    if len(steps) > MOST_STEPS:
        blocks.append(say(f"After {len(steps) - MOST_STEPS} more steps of the same kinds:"))
    ((*_, gain),) = graph.edges(data="gain")
    blocks.append(Heading("The gain"))
    if last := picture(graph, []):
        blocks.append(last)
    return blocks, gain


def _prepared(notation: Notation) -> tuple[nx.MultiDiGraph, list[str]]:
    """The part that matters, with a source that nothing enters and a target that nothing leaves."""
    given, notes = notation.graph, []
    model, start = Model.of(given).with_start(resolve_source(given, None))
    targets = resolve_target(given, None)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(given)
    for branch in model.branches:
        edge = branch.tail, branch.head, branch.key
        graph.add_edge(*edge, gain=model.in_user_variable(branch.gain), shown=notation.value(edge))

    def new_node(name: str) -> str:
        return new_node(name + "′") if name in graph else name

    source, target = next(iter(start)), targets[0]
    if len(start) > 1 or graph.in_degree(source) or source in targets:
        source = new_node("in")
        graph.add_edges_from(
            (source, x, {"gain": exact(p), "shown": exact(p)}) for x, p in start.items()
        )
        notes.append(
            f"The rules need a source that no branch enters, so the node {source} is added."
        )
    if len(targets) > 1 or graph.out_degree(target):
        target = new_node("out")
        graph.add_edges_from((x, target, {"gain": sp.S.One, "shown": sp.S.One}) for x in targets)
        notes.append(
            f"The rules need one target that no branch leaves, so the node {target} is added."
        )
    between = nx.descendants(graph, source) & nx.ancestors(graph, target)
    if idle := [node for node in graph if node not in {source, target, *between}]:
        graph.remove_nodes_from(idle)
        notes.append(
            f"No walk from source to target visits {', '.join(map(printable, idle))}, so "
            "that part is dropped."
        )
    graph.graph.update(source=source, target=target)
    return graph, notes
