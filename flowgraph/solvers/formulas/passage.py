"""The formulas of a first passage: its transform, probability, mean, variance and rewards.

The passage falls into stretches between the states that every path must pass. Their times are
independent, so the transforms multiply, and the means and the variances add.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.formulas.circuit import ONE_WIRE, ZERO_WIRE, Circuit, Wire
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import is_infinite, is_negative, to_number
from flowgraph.engine.elimination import (
    SINK,
    SOURCE,
    Order,
    Rows,
    eliminate,
    least_fill_order,
    passage_order,
)
from flowgraph.graph.amounts import Amounts
from flowgraph.graph.states import Race
from flowgraph.kernel.gain_totals import too_much
from flowgraph.solvers.exact_classes import endless_worths, transient_periods
from flowgraph.solvers.exact_passage import ExactPassage
from flowgraph.solvers.formulas.derivation import Derivation, Style, constant
from flowgraph.solvers.formulas.rows import LOST, MEAN_TIME, Elimination, PeriodRows
from flowgraph.solvers.stationary import endless_total


def transform_derivation(passage: ExactPassage) -> Derivation:
    """E e^(-sT) is the probability of arrival, if the process is also stopped at the rate s."""
    periods = PeriodRows(passage.kernel, passage.states)
    rows, totals = {}, dict(periods.totals)
    for state, number in periods.number.items():
        row = rows[number] = periods.moves(state, None)
        if periods.is_scaled(state):
            totals[number] += s
            stopped = s
        elif isinstance(passage.kernel.model.form(state), Race):
            stopped = s * periods.sum([entry.transform() for entry in passage.kernel.stays(state)])
        else:
            stopped = 1 - sp.Add(*row.values())
        row[LOST] = row.get(LOST, sp.S.Zero) + stopped
    return _arrival(passage, periods, rows, totals)


def probability_derivation(passage: ExactPassage) -> Derivation:
    kernel = passage.kernel
    _refuse_excess(passage)
    periods = PeriodRows(kernel, passage.states)
    if passage.sure and not any(kernel.total(state).assumed for state in passage.states):
        return periods.derivation(constant(sp.S.One), passage.start)
    rows = {number: periods.moves(state, 0) for state, number in periods.number.items()}
    for state, number in periods.number.items():
        total, row = kernel.total(state), rows[number]
        missing = 1 - sp.Add(*row.values()) if total.assumed else total.missing
        if missing != 0:
            row[LOST] = row.get(LOST, sp.S.Zero) + missing
    return _arrival(passage, periods, rows, periods.totals)


def _refuse_excess(passage: ExactPassage) -> None:
    for state in passage.states:
        if (missing := passage.kernel.total(state).missing).is_number and is_negative(missing):
            raise too_much(state, to_number(1 - missing))


def _arrival(
    passage: ExactPassage, periods: PeriodRows, rows: Rows[sp.Expr], totals: Mapping[int, sp.Expr]
) -> Derivation:
    rows[SOURCE] = _entering(passage, periods)

    def build(style: Style) -> Circuit:
        elimination = Elimination(totals, style)
        left = elimination.run(elimination.wires(rows), passage_order(rows, style.backwards))
        return elimination.circuit(left[SOURCE][SINK])

    derivation = periods.derivation(
        build if rows[SOURCE] else constant(sp.S.Zero), passage.start, sums_to_one=False
    )
    # Gains may lose probability, but not make it.
    losses = (passage.kernel.total(state).missing for state in passage.states)
    return replace(derivation, positive=[*derivation.positive, *(x for x in losses if x != 0)])


def _entering(passage: ExactPassage, periods: PeriodRows) -> dict[int, sp.Expr]:
    return {periods.number[x]: p for x, p in passage.start.items() if x in periods.number}


def mean_derivation(passage: ExactPassage) -> Derivation:
    periods = PeriodRows(passage.kernel, passage.states)
    rows = {
        number: {**periods.moves(state, 0), MEAN_TIME: periods.time(state)}
        for state, number in periods.number.items()
    }
    build = _carried(passage, periods, rows, passage_order)
    return _moment(passage, periods, build, (x for row in rows.values() for x in row.values()))


def _carried(
    passage: ExactPassage,
    periods: PeriodRows,
    rows: Rows[sp.Expr],
    order: Callable[[Rows[sp.Expr], bool], Order],
) -> Callable[[Style], Circuit]:
    """The `build` of the total of the column MEAN_TIME. The start is added to the rows."""
    rows[SOURCE] = _entering(passage, periods)

    def build(style: Style) -> Circuit:
        elimination = Elimination(periods.totals, style, [MEAN_TIME])
        left = elimination.run(elimination.wires(rows), order(rows, style.backwards))
        return elimination.circuit(left[SOURCE].get(MEAN_TIME, ZERO_WIRE))

    return build


def earned_derivation(passage: ExactPassage, amounts: Amounts) -> Derivation:
    """The mean's, with what a period earns in place of its time. Dead ends earn too."""
    kernel = passage.kernel
    _refuse_excess(passage)
    periods = PeriodRows(kernel, transient_periods(kernel))
    losses = [x for state in periods.number if (x := kernel.total(state).missing) != 0]
    if endless := endless_worths(kernel, amounts):
        total = endless_total(endless)
        found = periods.derivation(constant(total), passage.start, sums_to_one=False)
        sizes = [x * sp.sign(total) for x in endless if not x.is_number]
        return replace(found, positive=[*found.positive, *losses, *sizes])
    rows = {}
    for state, number in periods.number.items():
        row = rows[number] = periods.moves(state, 0)
        if losses and not periods.is_scaled(state):
            row[LOST] = periods.sum([sp.S.One, *(-x for j, x in row.items() if j != LOST)])
        worths = ((entry.worth(amounts), entry) for entry in periods.entries(state))
        row[MEAN_TIME] = periods.sum([x * entry.moment(0) for x, entry in worths if x != 0])
    build = _carried(passage, periods, rows, passage_order if passage.sure else _with_no_stretches)
    found = periods.derivation(build, passage.start, sums_to_one=not losses)
    return replace(found, positive=[*found.positive, *losses])


def _with_no_stretches(rows: Rows[sp.Expr], backwards: bool) -> Order:
    periods = {number: row for number, row in rows.items() if number != SOURCE}
    return Order(least_fill_order(periods, dict.fromkeys(periods, 0), backwards))


def _moment(
    passage: ExactPassage,
    periods: PeriodRows,
    build: Callable[[Style], Circuit],
    leaves: Iterable[sp.Expr],
) -> Derivation:
    """A moment is infinite if the target may be missed, or if a branch's own moment is."""
    _refuse_excess(passage)
    losses = [x for state in passage.states if (x := passage.kernel.total(state).missing) != 0]
    if passage.may_miss or any(map(is_infinite, leaves)):
        infinite = periods.derivation(constant(sp.oo), passage.start, sums_to_one=False)
        return replace(infinite, positive=[*infinite.positive, *losses])
    derivation = periods.derivation(build, passage.start)
    return replace(derivation, else_infinite=losses)


class _Moments(NamedTuple):
    """∫ t^k dQ(t) of a move, for k = 0, 1 and 2."""

    mass: Wire
    first: Wire
    second: Wire


def variance_derivation(passage: ExactPassage) -> Derivation:
    periods = PeriodRows(passage.kernel, passage.states)
    rows: Rows[list[sp.Expr]] = {}
    for state, number in periods.number.items():
        orders = [periods.moves(state, order) for order in range(3)]
        rows[number] = {column: [level[column] for level in orders] for column in orders[0]}
        if periods.is_scaled(state):
            # Its gains are rate/(total + s), so the -s acts as a loop with a first moment of 1.
            rows[number].setdefault(number, [sp.S.Zero] * 3)[1] = sp.S.One
    rows[SOURCE] = {j: [p, sp.S.Zero, sp.S.Zero] for j, p in _entering(passage, periods).items()}

    def build(style: Style) -> Circuit:
        return _Variance(Elimination(periods.totals, style)).of(rows, style)

    leaves = (x for row in rows.values() for moments in row.values() for x in moments)
    return _moment(passage, periods, build, leaves)


class _Variance:
    """Elimination on the first moments of the moves, which gathers each stretch's variance."""

    def __init__(self, elimination: Elimination) -> None:
        self._elimination, self._builder = elimination, elimination.builder
        self._two = self._builder.leaf(sp.Integer(2))

    def of(self, given: Rows[list[sp.Expr]], style: Style) -> Circuit:
        builder, order = self._builder, passage_order(given, style.backwards)
        rows = {
            i: {j: _Moments(*map(builder.leaf, moments)) for j, moments in row.items()}
            for i, row in given.items()
        }
        stretches = []

        def divided(node: int, row: dict[int, _Moments]) -> dict[int, _Moments]:
            masses = {j: x.mass for j, x in row.items() if x.mass != ZERO_WIRE or j != node}
            pivot = self._elimination.pivot(node, masses)
            loop = row.pop(node, _Moments(ZERO_WIRE, ZERO_WIRE, ZERO_WIRE))
            if node in order.cuts:
                stretches.append(self._of_stretch(next(iter(row.values())), loop, pivot))
            shares = self._elimination.divided(node, masses)
            return {j: self._after_loops(x, shares[j], loop, pivot) for j, x in row.items()}

        # A choice of starts makes a stretch of its own, up to the first cut.
        before = order.nodes[: order.opening]
        rows = eliminate(rows, before, divided, self._either, self._in_series)
        (opening,) = rows.pop(SOURCE).values()
        stretches.append(self._spread(opening, ONE_WIRE))
        eliminate(rows, order.nodes[len(before) :], divided, self._either, self._in_series)
        return self._elimination.circuit(builder.total(*stretches))

    def _either(self, a: _Moments, b: _Moments) -> _Moments:
        return _Moments(*map(self._builder.add, a, b))

    def _in_series(self, a: _Moments, b: _Moments) -> _Moments:
        total, product = self._builder.total, self._builder.product
        return _Moments(
            product(a.mass, b.mass),
            total(product(a.mass, b.first), product(a.first, b.mass)),
            total(
                product(a.mass, b.second),
                product(self._two, a.first, b.first),
                product(a.second, b.mass),
            ),
        )

    def _after_loops(self, move: _Moments, share: Wire, loop: _Moments, pivot: Wire) -> _Moments:
        """Any number of loops and then the move, which has the probability `share` in the end."""
        total, product, divide = self._builder.total, self._builder.product, self._builder.divide
        first = divide(total(move.first, product(loop.first, share)), pivot)
        crossed = product(self._two, loop.first, first)
        second = divide(total(move.second, crossed, product(loop.second, share)), pivot)
        return _Moments(share, first, second)

    def _spread(self, move: _Moments, mass: Wire) -> Wire:
        """The variance of the time of a move, given that it is made."""
        builder = self._builder
        mean = builder.divide(move.first, mass)
        return builder.subtract(builder.divide(move.second, mass), builder.multiply(mean, mean))

    def _of_stretch(self, onward: _Moments, loop: _Moments, pivot: Wire) -> Wire:
        """The variance of a geometric number of loops, plus that of the one way on."""
        builder = self._builder
        mean = builder.divide(loop.first, pivot)
        looping = builder.add(builder.divide(loop.second, pivot), builder.multiply(mean, mean))
        return builder.add(looping, self._spread(onward, pivot))
