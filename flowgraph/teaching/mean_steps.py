"""The mean time as the gain of a second graph.

The method is from Osaki, "System Reliability Analysis by Markov Renewal Processes", §2.4. The
second graph keeps the branches' probabilities, drops the branches into the target, and joins each
state to the target by its mean holding time.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import shortest
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.analysis.formulas.formula import operation_count
from flowgraph.analysis.gain import transfer
from flowgraph.analysis.passage import Passage, first_passage, solvers_of
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import formula_of
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.terminals import resolve_target
from flowgraph.laws.contract import traits
from flowgraph.render.diagrams.labels import Edge, Line, branch_names, printable
from flowgraph.render.documents.document import Block, Heading, Math, Picture, Table, say
from flowgraph.render.documents.equations import equations, named_equations
from flowgraph.render.formulas.display import MOST_OPERATIONS
from flowgraph.render.formulas.page import Page
from flowgraph.teaching.notation import LONGEST_CELL, MOST_ROWS, Notation, walk_text

_LONGEST_EXPANDED = 600  # parts of a formula; expanding can multiply the size many times


def mean_steps(problem: Problem, notation: Notation, lefts: Mapping[str, str]) -> list[Block]:
    """The section "The mean time". `lefts` has the left side of each measure's equation."""
    gains, passage, page = problem.gains, problem.passage, notation.page
    assert passage is not None
    blocks: list[Block] = [Heading("The mean time")]
    mean = formula_of(problem, "mean")
    if operation_count(mean) <= MOST_OPERATIONS and mean.expr == sp.oo:
        blocks.append(
            say(
                "The target may be missed, or a branch has no finite mean, so the mean time "
                "is infinite."
            )
        )
        arrival = formula_of(problem, "probability")
        return blocks + named_equations(page, lefts["probability"], arrival)
    if gains.number_of_edges() <= MOST_ROWS:
        blocks += _second_graph(notation, passage, lefts["mean"])
        blocks.append(say("With the gains put in, and simplified:"))
    if not traits(passage).unknowns and isinstance(value := passage.mean(), float):
        return blocks + equations(page, lefts["mean"], value)
    return blocks + named_equations(page, lefts["mean"], mean)


def _second_graph(notation: Notation, passage: Passage, left: str) -> list[Block]:
    """The second graph's picture, a table of its gains, and the mean in their names."""
    gains, page = notation.graph, notation.page
    targets = resolve_target(gains, None)
    values, assumed = _second_gains(gains, passage, targets)
    holding = [edge for edge in values if edge[1] == targets[0]]
    names = branch_names(list(values), "p") | _holding_time_names(holding)
    symbols = {
        edge: sp.Dummy(f"{'x' if edge in holding else 'p'}{i:06}") for i, edge in enumerate(values)
    }
    graph = FlowGraph(source=gains.graph["source"], target=targets[0])
    graph.add_nodes_from(node for node in gains.nodes(data=True) if node[0] not in targets[1:])
    graph.add_edges_from((*edge, {"gain": symbol}) for edge, symbol in symbols.items())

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
    if assumed:
        listed = ", ".join(map(printable, assumed))
        blocks.append(say(f"This takes the probabilities out of each of {listed} to sum to 1."))
    if diagram := Notation.drawn(graph, names, like=notation.diagram):
        blocks.append(Picture(diagram))
    blocks.append(_table(values, names, page))
    mean = _collected(transfer(graph), [symbols[edge] for edge in holding])
    return blocks + equations(page, left, mean, {symbols[x]: names[x].tex for x in values})


def _second_gains(
    gains: nx.MultiDiGraph, passage: Passage, targets: list[Hashable]
) -> tuple[dict[Edge, sp.Expr], list[Hashable]]:
    """The second graph's gains, and the states whose probabilities are only assumed to sum to 1."""
    # A first return starts from a copy of its state, which only the embedded graph has.
    own = set(gains) <= set(solvers_of(passage).question.model.states)
    kernel = solvers_of(passage if own else first_passage(gains)).in_symbols().kernel
    values: dict[Edge, sp.Expr] = {}
    for state in (state for state in gains if state in kernel.periods):
        for entry in kernel.ends(state):
            if entry.place not in targets:
                edge = state, entry.place, 0
                values[edge] = values.get(edge, 0) + entry.moment(0)
        values[state, targets[0], 0] = sp.Add(*(entry.moment(0) for entry in kernel.stays(state)))
    return values, [state for state in kernel.periods if kernel.total(state).assumed]


def _holding_time_names(holding: list[Edge]) -> dict[Edge, Line]:
    """ξ with the state's name if all the names are plain, and otherwise with 1, 2, ..."""
    indices = [str(edge[0]) for edge in holding]
    if not all(index.isascii() and index.isalnum() for index in indices):
        indices = [str(i + 1) for i in range(len(holding))]
    return {
        edge: Line(f"ξ{index}", rf"\xi_{{\mathrm{{{index}}}}}")
        for edge, index in zip(holding, indices, strict=True)
    }


def _table(values: dict[Edge, sp.Expr], names: dict[Edge, Line], page: Page) -> Table:
    def cell(edge: Edge) -> str | Math:
        value = shortest(sp.S(values[edge]))
        value = page.shown(value.evalf() if page.shown.inexact and value.is_number else value)
        if is_larger(value, LONGEST_CELL):
            return "too long to print"
        return Math(f"{names[edge].tex} = {to_tex(value)}")

    return Table(["Branch", "Gain"], [[[walk_text(edge[:2])], [cell(edge)]] for edge in values])


def _collected(mean: sp.Expr, holding_times: list[sp.Symbol]) -> sp.Expr:
    """The mean with one term for each holding time in its numerator, if that is quick to do."""
    top, bottom = sp.fraction(mean)
    if is_larger(top, _LONGEST_EXPANDED):
        return mean
    # The mean is linear in the holding times. SymPy's own `collect` takes many times as long.
    weights: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(sp.expand_mul(top)):
        weight, time = term.as_independent(*holding_times, as_Add=False)
        weights.setdefault(time, []).append(weight)
    terms = (time * sp.factor_terms(sp.Add(*parts)) for time, parts in weights.items())
    return sp.Add(*terms) / bottom
