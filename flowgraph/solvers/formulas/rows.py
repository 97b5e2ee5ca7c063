"""A kernel as the rows that `engine.elimination` takes, and the pivots of a stochastic model.

A row may be scaled at will. That of a state with no memory is scaled by its total rate, so that it
holds the rates themselves and a mean time of 1, and has no fraction in it.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property

import sympy as sp

from flowgraph.algebra.field import is_zero, shortest
from flowgraph.algebra.formulas.circuit import ONE_WIRE, ZERO_WIRE, Circuit, CircuitBuilder, Wire
from flowgraph.algebra.formulas.written import size
from flowgraph.engine.elimination import SINK, Order, Rows, eliminate
from flowgraph.graph.branches import Branch
from flowgraph.graph.model import Start
from flowgraph.graph.states import Gains
from flowgraph.kernel.periods import Role
from flowgraph.kernel.symbolic import Entry, SymbolicKernel
from flowgraph.solvers.formulas.derivation import Derivation, Pivots, Style

# The columns beside the sink's: probability that never arrives, and mean time.
LOST, MEAN_TIME = -3, -4


class PeriodRows:
    """The periods of a kernel, numbered in the model's order, with a record of their leaves."""

    def __init__(self, kernel: SymbolicKernel, periods: Iterable[Hashable]) -> None:
        self.kernel, model = kernel, kernel.model
        self.number = {x: model.index[x] for x in sorted(periods, key=model.index.__getitem__)}
        self.state = {number: state for state, number in self.number.items()}
        self._rates = {x: kernel.rates(x) for x in self.number}
        self._indices = _indices(model.states)
        self.roles: dict[sp.Expr, str] = {}
        self.always_named: dict[sp.Expr, str] = {}
        self.totals = {self.number[state]: self._total(state) for state in self.number}

    def _total(self, state: Hashable) -> sp.Expr:
        """What the row of a period sums to."""
        if (rates := self._rates[state]) is None:
            return sp.S.One
        total = sp.Add(*(rate for _, rate in rates))
        if total.is_Add and not all(term.is_Symbol for term in total.args):
            total = min(total, sp.expand(total), key=size)
        if total.is_Add:
            self.roles.setdefault(total, f"Lambda {self._indices[state]}")
        return total

    def is_scaled(self, state: Hashable) -> bool:
        return self._rates[state] is not None

    def entries(self, state: Hashable) -> list[Entry]:
        """The entries of a period, in its row's scale. A scaled row's have no higher moments."""
        if (rates := self._rates[state]) is None:
            return self.kernel.periods[state]

        def entry(role: Role, place: Hashable, branch: Branch | None, weight: sp.Expr) -> Entry:
            return Entry(role, place, branch, lambda: weight, lambda k: sp.S.Zero if k else weight)

        moves = [entry(Role.END, branch.head, branch, rate) for branch, rate in rates]
        return [*moves, entry(Role.STAY, state, None, sp.S.One)]

    def moves(self, state: Hashable, order: int | None) -> dict[int, sp.Expr]:
        """By column, the moments of one order of the moves that end a period, or their gains."""
        terms = defaultdict(list)
        for entry in self.entries(state):
            if entry.role == Role.END:
                arrives = entry.place in self.kernel.stop
                column = SINK if arrives else self.number.get(entry.place, LOST)
                terms[column].append(entry.transform() if order is None else entry.moment(order))
        found = {column: self.sum(parts) for column, parts in terms.items()}
        if order == 0 and not self.is_scaled(state):
            for column in found.keys() & self.state.keys():
                ends = self._indices[state], self._indices[self.state[column]]
                between = "" if len("".join(ends)) == 2 else "_"
                self.roles.setdefault(found[column], f"p {between.join(ends)}")
        return found

    def time(self, state: Hashable, places: Collection[Hashable] | None = None) -> sp.Expr:
        """The mean time that a period lasts, or that it spends in some places."""
        stays = [entry for entry in self.entries(state) if entry.role == Role.STAY]
        chosen = [entry for entry in stays if places is None or entry.place in places]
        time = self.sum([entry.moment(0) for entry in chosen])
        if len(chosen) == len(stays) and not time.is_Atom:
            role = self.roles.setdefault(time, f"xi {self._indices[state]}")
            if (
                isinstance(self.kernel.model.form(state), Gains)
                and self.kernel.total(state).assumed
            ):
                self.always_named[time] = role
        return time

    @staticmethod
    def sum(terms: Sequence[sp.Expr]) -> sp.Expr:
        total = sp.Add(*terms)
        plain = len(terms) < 2 or total.has(sp.oo) or all(term.is_Atom for term in terms)
        return total if plain else shortest(total)

    @cached_property
    def unproven(self) -> list[sp.Expr]:
        """For each row whose sum the algebra cannot confirm, how far it falls short."""
        gaps = (
            self.totals[number] - sp.Add(*self.moves(state, 0).values())
            for state, number in self.number.items()
        )
        return [gap for gap in gaps if not is_zero(gap)]

    def derivation(
        self, build: Callable[[Style], Circuit], start: Start, sums_to_one: bool = True
    ) -> Derivation:
        """A formula from these rows. It takes every move of the kernel to be possible."""
        positive = [*start.values()]
        for state in self.kernel.periods:
            entries = self.entries(state) if state in self.number else self.kernel.periods[state]
            positive += [entry.moment(0) for entry in entries if entry.branch]
        zero = [1 - sp.Add(*start.values()), *(self.unproven if sums_to_one else ())]
        return Derivation(
            build,
            self.roles,
            self.always_named,
            self.kernel.laws,
            [x for x in dict.fromkeys(positive) if not x.is_Rational],
            [x for x in zero if not x.is_number],
        )


def _indices(states: Sequence[Hashable]) -> dict[Hashable, str]:
    """The states' own names, if they are fit for subscripts, and otherwise their numbers."""
    names = [str(state) for state in states]
    fit = len(set(names)) == len(names) and all(re.fullmatch("[A-Za-z0-9]{1,4}", x) for x in names)
    return dict(zip(states, names if fit else map(str, range(len(states))), strict=True))


class Elimination:
    """Removes periods from rows of wires. `carried` columns hold amounts, not probabilities."""

    def __init__(
        self, totals: Mapping[int, sp.Expr], style: Style, carried: Collection[int] = ()
    ) -> None:
        self.builder, self.names = CircuitBuilder(), dict[Wire, str]()
        self._totals, self._style, self._carried = totals, style, set(carried)

    def wires(self, rows: Rows[sp.Expr]) -> Rows[Wire]:
        return {i: {j: self.builder.leaf(x) for j, x in row.items()} for i, row in rows.items()}

    def pivot(self, node: int, row: Mapping[int, Wire]) -> Wire:
        if node in row and self._style.pivots is Pivots.EXITS:
            return self.builder.total(*(row[column] for column in self._exits(node, row)))
        return self.builder.subtract(
            self.builder.leaf(self._totals[node]), row.get(node, ZERO_WIRE)
        )

    def _exits(self, node: int, row: Mapping[int, Wire]) -> list[int]:
        return [column for column in row if column != node and column not in self._carried]

    def divided(self, node: int, row: Mapping[int, Wire]) -> dict[int, Wire]:
        pivot, exits = self.pivot(node, row), self._exits(node, row)
        onward = {j: self.builder.divide(weight, pivot) for j, weight in row.items() if j != node}
        if len(exits) == 1 and self._style.pivots is not Pivots.LITERAL:
            onward[exits[0]] = ONE_WIRE
        return onward

    def run(self, rows: Rows[Wire], order: Order) -> Rows[Wire]:
        def divided(node: int, row: dict[int, Wire]) -> dict[int, Wire]:
            onward = self.divided(node, row)
            if node in order.cuts and len(order.cuts) > 1 and MEAN_TIME in onward:
                self.names[onward[MEAN_TIME]] = "M"
            return onward

        return eliminate(rows, order.nodes, divided, self.builder.add, self.builder.multiply)

    def circuit(self, result: Wire) -> Circuit:
        return self.builder.circuit(result, self.names)
