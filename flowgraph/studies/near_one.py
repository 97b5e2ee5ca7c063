"""A measure as a round number plus a small rest that has all its digits.

An availability of 1 - 1e-15 has one useful digit as a float, so its differences are noise. Those of
the unavailability are not. Derivatives and optima are therefore found from the rest alone.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

from flowgraph.algebra.values import exact, to_number
from flowgraph.analysis.in_time import availability, mean_availability
from flowgraph.analysis.measures import MEASURES, Solved
from flowgraph.analysis.passage import solvers_of
from flowgraph.graph.amounts import attached
from flowgraph.graph.terminals import resolve_target
from flowgraph.graph.time_unit import TimeUnit


class Split(NamedTuple):
    base: float
    rest: float

    @property
    def value(self) -> float:
        return self.base + self.rest

    def above(self, base: float) -> float:
        """The value less a base, with no rounding if the base is its own."""
        return (self.base - base) + self.rest


def split(measure: str, solved: Solved, value: float) -> Split:
    if measure in _AMOUNTS:
        return _around_the_likeliest_state(_AMOUNTS[measure], solved, value)
    if measure in COMPLEMENTS and value > 0.5:
        return Split(1.0, -float(COMPLEMENTS[measure](solved)))
    return Split(0.0, value)


def _unavailability(solved: Solved) -> float:
    if solved.t is None:
        return solved.long_run.unavailability()
    return availability(solved.graph, solved.t, solved.source, _up_states(solved))


def _mean_unavailability(solved: Solved) -> float:
    return mean_availability(solved.graph, solved.t, solved.source, _up_states(solved))


def _up_states(solved: Solved) -> list[Hashable]:
    down = set(resolve_target(solved.graph, solved.target))
    return [state for state in solved.graph if state not in down]


def _probability_of_missing(solved: Solved) -> float:
    return solvers_of(solved.passage).in_floats().missing


def _around_the_likeliest_state(name: str, solved: Solved, value: float) -> Split:
    """A reward of 1 while the system is up is an availability under another name."""
    states, branches = attached(solved.graph, name)
    states = {x: TimeUnit.of(solved.graph).value(amount) for x, amount in states.items()}
    shares = solved.long_run.shares()
    base = exact(states.get(max(shares, key=shares.__getitem__), 0))
    if base == 0:
        return Split(0.0, value)
    excess = {state: exact(states.get(state, 0)) - base for state in shares}
    return Split(to_number(base), float(solved.long_run.reward_rate(excess, branches)))


def _other(measure: str, solved: Solved) -> float:
    return MEASURES[measure].value(solved)


_AMOUNTS = {"reward_rate": "reward", "cost_rate": "cost"}
# For each measure that is a probability, 1 minus it.
COMPLEMENTS: dict[str, Callable[[Solved], float]] = {
    "availability": _unavailability,
    "unavailability": partial(_other, "availability"),
    "mean_availability": _mean_unavailability,
    "sf": partial(_other, "cdf"),
    "cdf": partial(_other, "sf"),
    "probability": _probability_of_missing,
}
