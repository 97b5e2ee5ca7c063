"""Checking a student's own paths, loops and Δ, and saying what was missed."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import is_zero, tidy
from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import symbols_by_name, with_symbols
from flowgraph.algebra.values import exact
from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import Mason, Route, mason
from flowgraph.errors import InputTypeError, ModelError, located
from flowgraph.render.teaching.notation import walk_text

_MOST_MESSAGES = 12


@dataclass(frozen=True)
class Feedback:
    """The result of `check_solution`. It is true if nothing was wrong.

    Attributes
    ----------
    messages : list of str
        One for each thing that was wrong or missing.
    """

    messages: list[str]

    def __bool__(self) -> bool:
        return not self.messages

    def __repr__(self) -> str:
        more = len(self.messages) - _MOST_MESSAGES
        shown = self.messages[:_MOST_MESSAGES] + [f"... and {more:,} more."] * (more > 0)
        return "\n".join(shown) or "All correct."


def check_solution(
    G: nx.DiGraph,
    *,
    paths: Any = None,
    loops: Any = None,
    delta: Any = None,
    gain: Any = None,
    source: Any = None,
    target: Any = None,
) -> Feedback:
    """Check the parts of a solution that are given, on the graph that `explain` works on.

    Parameters
    ----------
    G, source, target
        As for `explain`.
    paths, loops : list, optional
        Each is a list of nodes, or text such as "1 2 3" or "1 -> 2 -> 3". A loop may start
        anywhere. They are called P1, P2, ... and L1, L2, ... in your order.
    delta : text or SymPy expression, optional
        In your L1, L2, ..., or in the gains.
    gain : text or SymPy expression, optional

    Examples
    --------
    >>> G = fg.FlowGraph(source=1, target=3)
    >>> _ = G.add_edges_from([(1, 1), (1, 2), (2, 1), (2, 3), (3, 3)], gain="a")
    >>> fg.check_solution(G, loops=["1", "1 2", "3"], delta="1 - L1 - L2 - L3 + L2*L3")
    L1 and L3 don't touch, so Δ needs +L1·L3.
    """
    if all(part is None for part in (paths, loops, delta, gain)):
        raise ModelError("there is nothing to check; give paths, loops, delta or gain")
    graph = Problem.of(G, source, target).gains
    result, messages = mason(graph), []
    if paths is not None:
        messages += _match(graph, paths, result.paths, "path")[1]
    named = {f"L{i}": loop for i, loop in enumerate(result.loops, 1)}
    if loops is not None:
        named, found = _match(graph, loops, result.loops, "loop")
        messages += found
    if delta is not None:
        with located("delta"):
            messages += _check_delta(_answer(delta, result), result, named, loops is not None)
    if gain is not None:
        with located("gain"):
            if not is_zero(_answer(gain, result) - exact(result.gain)):
                messages.append(
                    "The gain is not right. It is the sum of each path's gain times its "
                    "cofactor, over Δ."
                )
    return Feedback(messages)


def _answer(value: Any, result: Mason) -> sp.Expr:
    known = (exact(route.gain).free_symbols for route in result.paths + result.loops)
    return with_symbols(exact(value), symbols_by_name(set().union(*known)))


def _nodes(graph: nx.DiGraph, walk: Any) -> list[Hashable]:
    if isinstance(walk, Route):
        return list(walk.nodes)
    by_text = {str(node): node for node in graph}
    if isinstance(walk, str) and walk not in by_text:
        parts = [part.strip() for part in re.split("->|→|,", walk)]
        walk = parts if all(x in by_text for x in parts) else re.findall(r"[^\s,>→-]+", walk)
    elif isinstance(walk, str) or not isinstance(walk, Iterable):
        walk = [walk]
    return [node if node in graph else by_text.get(str(node), node) for node in walk]


def _match(
    graph: nx.DiGraph, given: Any, routes: list[Route], noun: str
) -> tuple[dict[str, Route], list[str]]:
    """The student's names for the routes that are right, and what is wrong with the rest."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputTypeError(f"{noun}s must be a list, with one item for each {noun}")
    closed = noun == "loop"
    walks = (
        given
        if isinstance(given, Mapping)
        else {f"{noun[0].upper()}{i}": x for i, x in enumerate(given, 1)}
    )
    left, named, messages = list(routes), {}, []
    for name, walk in walks.items():
        nodes = _nodes(graph, walk)
        if closed and len(nodes) > 1 and nodes[0] == nodes[-1]:
            nodes.pop()
        turns = [tuple(nodes[i:] + nodes[:i]) for i in range(len(nodes) if closed else 1)]
        if match := next((route for route in left if route.nodes in turns), None):
            named[str(name)] = match
            left = [route for route in left if route is not match]
        elif twin := next((other for other, route in named.items() if route.nodes in turns), None):
            messages.append(f"{name} is the same {noun} as {twin}.")
        else:
            messages.append(f"{name} is not a {noun}: {_why_not(graph, nodes, closed)}.")
    for route in left:
        again = " again, by a parallel branch" * any(x.nodes == route.nodes for x in named.values())
        messages.append(
            f"You missed the {noun} {walk_text(route.nodes + route.nodes[: int(closed)])}{again}."
        )
    return named, messages


def _why_not(graph: nx.DiGraph, nodes: list[Hashable], closed: bool) -> str:
    for node in nodes:
        if node not in graph:
            return f"there is no node {node}"
        if nodes.count(node) > 1:
            return f"it visits {node} twice"
    for step in pairwise(nodes + nodes[: int(closed)]):
        if not graph.has_edge(*step):
            return f"there is no branch {walk_text(step)}"
    return "it does not lead from the source to the target" if nodes else "it is empty"


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def _check_delta(
    answer: sp.Expr, result: Mason, named: dict[str, Route], own_names: bool
) -> list[str]:
    in_gains = set().union(*(exact(loop.gain).free_symbols for loop in result.loops))
    labels = {
        x
        for x in answer.free_symbols - in_gains
        if x.name in named or re.fullmatch(r"L\d+", x.name)
    }
    if labels and not own_names:
        raise ModelError("it is written in L1, L2, ..., so give your loops too, in that order")
    values = {x: exact(named[x.name].gain) for x in labels if x.name in named}
    difference = exact(result.delta) - answer.xreplace(values)
    if is_zero(difference):
        return []

    # Compare term by term: in the student's names if Δ uses them, and otherwise in the gains.
    name_of = {id(loop): name for name, loop in named.items()}
    if not own_names:
        name_of = {id(x): f"the loop {walk_text(x.nodes + x.nodes[:1])}" for x in result.loops}
    terms = sp.expand(answer).as_coefficients_dict()
    messages = [] if terms.pop(sp.S.One, 0) == 1 else ["Δ starts with 1."]
    expected: dict[sp.Expr, tuple[Any, list[str], str]] = {}
    for group in [(x,) for x in result.loops] + [
        g for gs in result.nontouching.values() for g in gs
    ]:
        if labels and not all(id(loop) in name_of for loop in group):
            continue
        names = sorted(
            (name_of.get(id(loop), "a loop that you missed") for loop in group),
            key=lambda x: (len(x), x),
        )
        product = (
            sp.Mul(*map(sp.Symbol, names)) if labels else sp.Mul(*(exact(x.gain) for x in group))
        )
        number, rest = ((-1) ** len(group) * product).as_coeff_Mul()
        if rest == 1 or sp.expand(rest).is_Add:
            return [f"Δ is not right: it lacks {to_text(tidy(difference))}."]
        shown = "·".join(names) if labels else to_text(abs(number) * rest).replace("*", "·")
        total = number + expected.get(sp.expand(rest), (0,))[0]
        expected[sp.expand(rest)] = total, names, ("+" if number > 0 else "−") + shown
    for monomial, (number, names, term) in expected.items():
        written = terms.pop(monomial, 0)
        reason = (
            f"{_listed(names)} don't touch"
            if len(names) > 1
            else f"Every loop counts, {names[0]} too"
        )
        if written == -number != 0:
            messages.append(f"The sign is wrong for {_listed(names)}: Δ needs {term}.")
        elif written != number:
            messages.append(
                f"{reason[0].upper()}{reason[1:]}, so Δ needs "
                f"{term}{'' if written == 0 else ' just once'}."
            )
    messages += [_unwanted(monomial, named) for monomial, number in terms.items() if number]
    return messages or ["Δ also needs the terms of the loops that you missed."]


def _unwanted(monomial: sp.Expr, named: dict[str, Route]) -> str:
    shown = to_text(monomial).replace("*", "·")
    names = [factor.name for factor in sp.Mul.make_args(monomial) if factor.is_Symbol]
    pairs = [(a, b) for a, b in combinations(names, 2) if a in named and b in named]
    if not pairs:
        pairs = [
            (a, b)
            for a, b in combinations(list(named)[:50], 2)
            if sp.expand(exact(named[a].gain * named[b].gain)).as_coeff_Mul()[1] == monomial
        ]
    for a, b in pairs:
        if shared := [node for node in named[a].nodes if node in named[b].nodes]:
            if not {a, b} <= set(names):
                a, b = (
                    f"the loop {walk_text(named[x].nodes + named[x].nodes[:1])}" for x in (a, b)
                )
            return f"{a[0].upper()}{a[1:]} and {b} touch at {shared[0]}, so Δ has no term {shown}."
    return f"Δ has no term {shown}."
