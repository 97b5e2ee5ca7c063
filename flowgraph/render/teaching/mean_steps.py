"""The mean time by Osaki's second graph (§2.4)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import shortest
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.analysis.passage import Passage, first_passage
from flowgraph.engine.transfer import transfer
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.terminals import resolve_target
from flowgraph.render.diagrams.labels import Line, branch_names, printable
from flowgraph.render.documents.document import Block, Heading, Math, Picture, Table, say
from flowgraph.render.documents.equations import equations
from flowgraph.render.teaching.notation import MOST_ROWS, Notation, walk_text


def mean_steps(gains: nx.MultiDiGraph, passage: Passage) -> list[Block]:
    """`gains` is the embedded graph of `passage`, with its target cut."""
    blocks: list[Block] = [Heading("The mean time")]
    if passage.mean() in (sp.oo, float("inf")):
        blocks.append(
            say(
                "The target may be missed, or a branch has no finite mean, so the mean time "
                "is infinite."
            )
        )
        return blocks + equations(r"\mathrm{P}(\mathrm{arrival})", passage.probability())
    if gains.number_of_edges() <= MOST_ROWS:
        blocks += _second_graph(gains, passage)
    return blocks + equations(r"\mathrm{E}[T]", passage.mean())


def _second_graph(gains: nx.MultiDiGraph, passage: Passage) -> list[Block]:
    # A first return starts from a copy of its state, which only the embedded graph has.
    own = set(gains) <= set(passage._model.states)
    kernel = (passage if own else first_passage(gains))._exact.kernel
    targets = resolve_target(gains, None)
    sink = targets[0]
    values: dict[Any, sp.Expr] = {}
    for state in (state for state in gains if state in kernel.periods):
        for entry in kernel.ends(state):
            if entry.place not in targets:
                edge = state, entry.place, 0
                values[edge] = values.get(edge, 0) + entry.moment(0)
        values[state, sink, 0] = sp.Add(*(entry.moment(0) for entry in kernel.stays(state)))

    names = branch_names(list(values), "p")
    holding = [edge for edge in values if edge[1] == sink]
    for number, edge in enumerate(holding, 1):
        index = str(edge[0]) if str(edge[0]).isascii() and str(edge[0]).isalnum() else ""
        index = (
            index
            if all(str(x[0]).isascii() and str(x[0]).isalnum() for x in holding)
            else str(number)
        )
        names[edge] = Line(f"ξ{index}", rf"\xi_{{\mathrm{{{index}}}}}")
    symbols = {
        edge: sp.Dummy(f"{'x' if edge in holding else 'p'}{i:06}") for i, edge in enumerate(values)
    }
    graph = FlowGraph(source=gains.graph["source"], target=sink)
    graph.add_nodes_from(node for node in gains.nodes(data=True) if node[0] not in targets[1:])
    graph.add_edges_from((*edge, {"gain": symbol}) for edge, symbol in symbols.items())

    def cell(edge: tuple[Hashable, Hashable, int]) -> str | Math:
        value = shortest(sp.S(values[edge]))
        value = value.evalf(6) if passage._inexact and value.is_number else value
        return (
            "too long to print"
            if is_larger(value, 400)
            else Math(f"{names[edge].tex} = {to_tex(value)}")
        )

    blocks: list[Block] = [
        say(
            "Differentiating the equations of the graph at ",
            Math("s = 0"),
            " gives a second graph (Osaki, §2.4). Its branches keep their probabilities ",
            Math("p_{ij} = q_{ij}(0)"),
            ", but each node now leads to the target with its mean holding time ",
            Math(r"\xi_i = -\sum_j {q}'_{ij}(0)"),
            ". The gain of that graph is the mean time.",
        )
    ]
    if assumed := [state for state in kernel.periods if kernel.shortfall(state)[2]]:
        listed = ", ".join(map(printable, assumed))
        blocks.append(say(f"This takes the probabilities out of each of {listed} to sum to 1."))
    if diagram := Notation.drawn(graph, names):
        blocks.append(Picture(diagram))
    blocks.append(
        Table(["Branch", "Gain"], [[[walk_text(edge[:2])], [cell(edge)]] for edge in values])
    )
    top, bottom = sp.fraction(transfer(graph))
    if not is_larger(top, 600):
        top = sp.collect(sp.expand(top), [symbols[edge] for edge in holding], sp.factor_terms)
    return blocks + equations(
        r"\mathrm{E}[T]", top / bottom, {symbols[x]: names[x].tex for x in values}
    )
