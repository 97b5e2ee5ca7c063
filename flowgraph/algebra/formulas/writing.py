"""A circuit in writing: which of its results get names, and the search for a shorter form.

Until `naming` gives them their letters, the parts are SymPy dummies.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from flowgraph.algebra.formulas.circuit import LEAF, OPERATORS, Circuit
from flowgraph.algebra.formulas.sharing import shared
from flowgraph.algebra.formulas.signs import with_positive_sums
from flowgraph.algebra.formulas.simplifying import Simplifier
from flowgraph.algebra.formulas.written import NAME_COST, UNNAMED, Written, cost, size

# A longer piece gets a name even if it is used once, so that no line grows without bound.
_LONGEST_PIECE = 400
# The search takes time that grows with the square of the cost, so a dearer formula keeps the form
# that elimination gave it.
MAX_SEARCHED = 1_500
_ROUNDS = 3
# Only the cheapest drafts are searched, and a cancelled form at most this many times as dear.
_DRAFTS_SEARCHED, _CANCELLED_EXCESS = 2, 3


def in_writing(circuit: Circuit, leaves: Sequence[sp.Expr] | None = None) -> Written:
    """Name each result that is used often enough to pay for its name. `leaves` replace its own."""
    leaves = circuit.leaves if leaves is None else leaves
    uses = Counter(x for kind, *wires in circuit.operations if kind != LEAF for x in wires)
    values: list[sp.Expr] = []
    where = {}
    for wire, (kind, first, second) in enumerate(circuit.operations):
        operation = OPERATORS[kind]
        value = operation(values[first], values[second]) if operation else leaves[first]
        length, count = size(value), uses[wire]
        pays = (count - 1) * length > count + NAME_COST or (count and length > _LONGEST_PIECE)
        if pays or (wire in circuit.names and count > 1 and length > 2):
            where[name := sp.Dummy(circuit.names.get(wire, UNNAMED))] = value
            value = name
        values.append(value)
    return Written(values[-1], where).in_order()


def shortest_of(drafts: Sequence[Written]) -> Written:
    """The cheapest form found of some equal ones, by cancelling, factoring and naming parts."""
    starts = sorted(drafts, key=_cost)[:_DRAFTS_SEARCHED]
    if starts[0].cost > MAX_SEARCHED:
        return starts[0]
    cancelled = (Written(form, {}) for form in Simplifier().cancelled_forms(starts[0]))
    fair = (form for form in cancelled if form.cost <= _CANCELLED_EXCESS * starts[0].cost)
    starts += sorted(fair, key=_cost)[:_DRAFTS_SEARCHED]
    return with_positive_sums(min(map(_improved, starts), key=_cost))


def _cost(written: Written) -> float:
    return written.cost


def _improved(written: Written) -> Written:
    simplifier = Simplifier()
    for _ in range(_ROUNDS):
        simpler = _without_idle_names(written.mapped(simplifier).in_order(), simplifier)
        shorter = _without_idle_names(shared(simpler), simplifier)
        if shorter.cost >= written.cost:
            break
        written = shorter
    return written


def _without_idle_names(written: Written, simplifier: Simplifier) -> Written:
    """Write out each part whose name saves nothing, unless it has a meaning of its own."""
    lines: dict[sp.Symbol | None, sp.Expr] = {None: written.expr}
    lines.update(written.where.items())
    for name in written.where:
        users = {key: line for key, line in lines.items() if line.has(name)}
        if name.name != UNNAMED and len(users) > 1:
            continue
        changed = {key: line.xreplace({name: lines[name]}) for key, line in users.items()}
        if not simplifier.is_spent:
            changed = {key: simplifier(line) for key, line in changed.items()}
        before = sum(map(cost, users.values())) + cost(lines[name]) + NAME_COST
        if sum(map(cost, changed.values())) <= before:
            lines |= changed
            del lines[name]
    return Written(lines.pop(None), lines).in_order()
