"""Long-run rates: each measure of a period, times how often that period begins."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from flowgraph.algebra.field import Field, is_zero
from flowgraph.errors import ModelError, OverlapError
from flowgraph.graph.model import Model, Start
from flowgraph.graph.states import Race, clocks_of, outlasting
from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Role
from flowgraph.kernel.symbolic import SymbolicKernel
from flowgraph.laws.contract import fixed_times
from flowgraph.numerics.transient import stationary
from flowgraph.solvers.arithmetic import exact_or_numeric
from flowgraph.solvers.classes import (
    closed_classes,
    exact_stationary,
    numeric_classes,
    numeric_transient_entries,
    transient_entries,
)

Edge = tuple[Hashable, Hashable, Hashable]


class Stationary(NamedTuple):
    """Shares of time by state, moves per unit of time by branch, and the embedded chain's law."""

    shares: dict[Hashable, Any]
    flows: dict[Edge, Any]
    embedded: dict[Hashable, Any] | None


def solve_stationary(model: Model, start: Start | None, method: str) -> Stationary:
    """`start` may be None if there is one closed class."""
    try:
        return exact_or_numeric(
            model, method, lambda: _exact(model, start), lambda: _numeric(model, start)
        )
    except OverlapError:
        if (result := _insensitive(model, start, method)) is None:
            raise
        return result


def _several_classes(members: list[Hashable]) -> ModelError:
    listed = ", ".join(map(repr, members[:6])) + (", ..." if len(members) > 6 else "")
    return ModelError(
        f"the long run depends on the start, as there are {len(members)} closed classes (those "
        f"of {listed}); pass source=..."
    )


def _leaks(state: Hashable) -> ModelError:
    return ModelError(
        f"state {state!r}: its gains do not sum to 1 at s = 0, so there is no long run; "
        "add the missing branch"
    )


def _no_time(state: Hashable, length: Any) -> ModelError:
    return ModelError(
        f"the cycles through state {state!r} take a mean time of {length}, "
        "so the shares of time are undefined"
    )


def _exact(model: Model, start: Start | None) -> Stationary:
    kernel = SymbolicKernel(model, start) if start else SymbolicKernel(model, []).cover()
    for state in kernel.periods:
        if kernel.shortfall(state)[0] != 0:
            raise _leaks(state)
    classes = closed_classes(kernel)
    if len(classes) > 1 and not start:
        raise _several_classes([part[0] for part in classes])
    entered = transient_entries(kernel, start) if start and len(classes) > 1 else None
    result = Stationary(dict.fromkeys(model.states, sp.S.Zero), {}, {})
    for part in classes:
        weight = sp.Add(*(entered[state] for state in part)) if entered else sp.S.One
        _add_exact_class(result, kernel, part, weight)
    return result


def _add_exact_class(
    result: Stationary, kernel: SymbolicKernel, part: list[Hashable], weight: sp.Expr
) -> None:
    assert result.embedded is not None
    if not kernel.ends(part[0]):
        result.shares[part[0]] = result.embedded[part[0]] = weight
        return
    chain: dict[Hashable, dict[Hashable, sp.Expr]] = {state: defaultdict(int) for state in part}
    for state in part:
        for entry in kernel.ends(state):
            chain[state][entry.place] += entry.moment(0)
    visits = exact_stationary(chain)
    masses = [(x, entry, entry.moment(0)) for x in part for entry in kernel.periods[x]]
    if any(mass == sp.oo for _, _, mass in masses):
        raise _no_time(part[0], "infinity")
    field = Field([weight, *visits.values(), *(mass for _, _, mass in masses)])
    times: dict[Hashable, Any] = defaultdict(lambda: field.zero)
    counts: dict[Edge, Any] = defaultdict(lambda: field.zero)
    for state, entry, mass in masses:
        amount = field.ratio(visits[state]) * field.ratio(mass)
        if entry.branch:
            counts[entry.branch.tail, entry.place, entry.branch.key] += amount
        else:
            times[entry.place] += amount
    if not (cycle := sum(times.values(), field.zero)):
        raise _no_time(part[0], 0)
    scale = field.ratio(weight) / cycle
    for state, time in times.items():
        result.shares[state] += field.expression(time * scale)
    result.flows.update({edge: field.expression(n * scale) for edge, n in counts.items()})
    scale = field.ratio(weight) / sum(map(field.ratio, visits.values()), field.zero)
    result.embedded.update({x: field.expression(field.ratio(n) * scale) for x, n in visits.items()})


def _numeric(model: Model, start: Start | None) -> Stationary:
    table, names = NumericKernel.of(model, start), model.states
    vector = table.vector(start or {})
    periods = table.after(vector) if start else np.bincount(table.owners, None, table.size) > 0
    for owner in table.owners[(table.roles == Role.LOST) & table.live & periods[table.owners]]:
        raise _leaks(names[owner])
    classes = numeric_classes(table, periods)
    labels, firsts = np.unique(classes[classes >= 0], return_index=True)
    if len(labels) > 1 and not start:
        raise _several_classes([names[i] for i in np.flatnonzero(classes >= 0)[sorted(firsts)]])
    entered = numeric_transient_entries(table, vector, classes) if len(labels) > 1 else None

    masses, stays = table.densities.moments(0)[0], table.roles == Role.STAY
    shares, rates, embedded = np.zeros(table.size), np.zeros(table.size), np.zeros(table.size)
    for label in labels:
        members = classes == label
        weight = 1.0 if entered is None else entered[members].sum()
        moves, number = table.steps & members[table.owners], np.cumsum(members) - 1
        if not moves.any():
            shares[members] = embedded[members] = weight
            continue
        embedded[members] = weight * stationary(
            int(members.sum()),
            number[table.owners[moves]],
            number[table.places[moves]],
            masses[moves],
        )
        spent = stays & members[table.owners]
        cycle = embedded[table.owners[spent]] @ masses[spent]
        if weight and (cycle == 0 or cycle == np.inf):
            raise _no_time(names[members.argmax()], cycle)
        rates[members] = embedded[members] * (weight / cycle if weight else 0)

    amounts = rates[table.owners] * np.where(rates[table.owners] == 0, 0, masses)
    shares += np.bincount(table.places[stays], amounts[stays], table.size)
    flows: dict[Edge, float] = defaultdict(float)
    for row in np.flatnonzero((table.roles <= Role.PASS) & (amounts > 0)).tolist():
        edge = names[table.origins[row]], names[table.places[row]], table.keys[row]
        flows[edge] += float(amounts[row])
    return Stationary(
        dict(zip(names, shares.tolist(), strict=True)),
        dict(flows),
        {names[i]: float(embedded[i]) for i in np.flatnonzero(classes >= 0)},
    )


def _insensitive(model: Model, start: Start | None, method: str) -> Stationary | None:
    """The long run of overlapping clocks, if it depends on their means alone.

    By Matthes's theorem it does when no move drops a clock or starts two, and the chain with
    exponential clocks has partial balance: in each state, a clock fires as often as it starts.
    """
    races = {state: model.form(state) for state in model.states}
    twins, moves = {}, []
    for state, race in races.items():
        if not isinstance(race, Race):
            return None
        rates = []
        for branch, weight, fired in race.outcomes():
            kept = outlasting(race, branch, fired, races[branch.head])
            born = clocks_of(races[branch.head]) - kept
            if born.total() > 1 or race.running - Counter([fired]) != kept:
                return None
            mean = 1 if fired is None else race.clocks[fired].law.moment_formula(1)
            rates.append((branch, weight / mean))
            moves.append((branch, fired, next(iter(born), None)))
        twins[state] = Race(tuple(rates))
    # Clocks that all run for fixed times can stay in step for ever.
    forms = [race for race in races.values() if isinstance(race, Race)]
    if not any(f.rates or not all(fixed_times(c.law) for c in f.clocks.values()) for f in forms):
        return None

    result = solve_stationary(model.with_forms(twins), start, method)
    fires: dict[tuple[Hashable, Hashable], Any] = defaultdict(int)
    starts: dict[tuple[Hashable, Hashable], Any] = defaultdict(int)
    for branch, fired, born_clock in moves:
        flow = result.flows.get((branch.tail, branch.head, branch.key), 0)
        fires[branch.tail, fired] += flow
        starts[branch.head, born_clock] += flow
    for place in {*fires, *starts}:
        gap = fires[place] - starts[place]
        balanced = (
            abs(gap) <= 1e-10 * fires[place] if isinstance(gap, float) else is_zero(sp.S(gap))
        )
        if place[1] is not None and not balanced:
            return None
    return result._replace(embedded=None)
