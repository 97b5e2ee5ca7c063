"""A wrong Δ, expanded and compared term by term, so that each message names the loops at fault."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.values import exact
from flowgraph.engine.mason import Mason, Route
from flowgraph.teaching.marking.reading import Tree
from flowgraph.teaching.marking.verdict import walk
from flowgraph.teaching.notation import Group, loop_groups, route_text
from flowgraph.words import listed

# A stray term is traced to a pair of loops by trying every pair among this many.
_MOST_LOOPS_PAIRED = 50
_MOST_TERMS = 2_000
_SMALL_POWERS = ("2", "3", "4")


class _Term(NamedTuple):
    """A term that Δ should have."""

    coefficient: sp.Expr
    loops: list[str]  # what to call the loops of which it is the product
    text: str  # as the student would write it, with its sign


def faulty_terms(
    tree: Tree, symbols: Mapping[str, sp.Symbol], result: Mason, named: dict[str, Route] | None
) -> list[str]:
    """A message for each fault, or none if the answer is no polynomial in the loops or the gains.

    `symbols` has the symbol of each spelling, and `named` the loops if the student listed them.
    """
    kinds = {x.kind for x in walk(tree)} & {"own", "lesson"}
    if len(kinds) > 1 or _term_count(tree, symbols) > _MOST_TERMS:
        return []
    if len(groups := loop_groups(result)) > _MOST_TERMS:
        return []
    if named is None:
        named = {f"L{i}": loop for i, loop in enumerate(result.loops, 1)}
        name_of = {id(loop): _loop_text(loop) for loop in result.loops}
        if "lesson" in kinds:
            name_of = {id(loop): name for name, loop in named.items()}
    else:
        name_of = {id(loop): name for name, loop in named.items()}
    if (expected := _expected_terms(groups, name_of, in_names="lesson" in kinds)) is None:
        return []
    written = sp.expand(_polynomial(tree, symbols)).as_coefficients_dict()
    messages = [] if written.pop(sp.S.One, 0) == 1 else ["Δ starts with 1."]
    for monomial, term in expected.items():
        if (coefficient := written.pop(monomial, 0)) != term.coefficient:
            messages.append(_wrong_coefficient(term, coefficient))
    messages += [_stray_term(monomial, named) for monomial, number in written.items() if number]
    return messages or ["Δ also needs the terms of the loops that you missed."]


def _term_count(tree: Tree, symbols: Mapping[str, sp.Symbol]) -> float:
    """The most terms that a formula can expand to; infinite unless it has only whole numbers."""
    counts = [min(_term_count(part, symbols), _MOST_TERMS + 1) for part in tree.parts]
    if tree.kind in ("sum", "minus"):
        return sum(counts)
    if tree.kind == "product":
        return math.prod(map(float, counts))
    if tree.kind == "power" and tree.parts[1].text in _SMALL_POWERS and not tree.parts[0].parts:
        return counts[0]
    is_whole = tree.text.isdigit() and len(tree.text) < 20
    return 1 if not tree.parts and (is_whole or tree.text in symbols) else math.inf


def _polynomial(tree: Tree, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
    if not tree.parts:
        return sp.Integer(tree.text) if tree.kind == "number" else symbols[tree.text]
    parts = [_polynomial(part, symbols) for part in tree.parts]
    if tree.kind == "minus":
        return -parts[0]
    return {"sum": sp.Add, "product": sp.Mul, "power": sp.Pow}[tree.kind](*parts)


def _loop_text(loop: Route) -> str:
    return f"the loop {route_text(loop, closed=True)}"


def _expected_terms(
    groups: list[Group], name_of: dict[int, str], in_names: bool
) -> dict[sp.Expr, _Term] | None:
    """The terms of Δ after its 1, by monomial: in the loops' names, or else in the gains.

    `name_of` is keyed by the ``id`` of a loop. The result is None if some product of gains is a
    number or a sum, as it then cannot be picked out of an answer.
    """
    expected: dict[sp.Expr, _Term] = {}
    for group in groups:
        if in_names and not all(id(loop) in name_of for loop in group):
            continue
        names = [name_of.get(id(loop), "a loop that you missed") for loop in group]
        names.sort(key=lambda name: (len(name), name))  # L2 before L10
        factors = map(sp.Symbol, names) if in_names else (exact(loop.gain) for loop in group)
        number, rest = ((-1) ** len(group) * sp.Mul(*factors)).as_coeff_Mul()
        if rest == 1 or not rest.is_polynomial() or (monomial := sp.expand(rest)).is_Add:
            return None
        text = "·".join(names) if in_names else to_text(abs(number) * rest).replace("*", "·")
        earlier = expected[monomial].coefficient if monomial in expected else 0
        expected[monomial] = _Term(number + earlier, names, ("+" if number > 0 else "−") + text)
    return expected


def _wrong_coefficient(term: _Term, written: sp.Expr) -> str:
    """The message for a term of Δ that is missing, repeated, or of the wrong sign."""
    if written == -term.coefficient:
        return f"The sign is wrong for {listed(term.loops)}: Δ needs {term.text}."
    if len(term.loops) > 1:
        reason = f"{listed(term.loops)} don't touch"
    else:
        reason = f"Every loop counts, {term.loops[0]} too"
    how_often = "" if written == 0 else " just once"
    return f"{reason[0].upper()}{reason[1:]}, so Δ needs {term.text}{how_often}."


def _stray_term(monomial: sp.Expr, named: dict[str, Route]) -> str:
    """The message for a term that Δ does not have, naming two loops that touch if it can."""
    shown = to_text(monomial).replace("*", "·")
    names = [factor.name for factor in sp.Mul.make_args(monomial) if factor.is_Symbol]
    pairs = [(a, b) for a, b in combinations(names, 2) if a in named and b in named]
    if not pairs:
        pairs = [
            (a, b)
            for a, b in combinations(list(named)[:_MOST_LOOPS_PAIRED], 2)
            if sp.expand(exact(named[a].gain * named[b].gain)).as_coeff_Mul()[1] == monomial
        ]
    for a, b in pairs:
        if shared := [node for node in named[a].nodes if node in named[b].nodes]:
            if not {a, b} <= set(names):
                a, b = (_loop_text(named[x]) for x in (a, b))
            return f"{a[0].upper()}{a[1:]} and {b} touch at {shared[0]}, so Δ has no term {shown}."
    return f"Δ has no term {shown}."
