"""The log-likelihood of a model, compiled once into functions of coordinates.

It is a sum of *terms*, each for some rows of the data. The terms that share parameters form a
*block*. Blocks share none, so each is maximised on its own: with a failure law and a repair rate,
that is one search for the law and another for the rate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import Point
from flowgraph.errors import FlowGraphError, collected_warnings
from flowgraph.fitting.likelihoods.covariates import with_covariates
from flowgraph.fitting.likelihoods.curves import ReducedPassage
from flowgraph.fitting.likelihoods.fixed_times import without_planned
from flowgraph.fitting.likelihoods.moves import add_limits, is_race, risks_of, stays_by_state
from flowgraph.fitting.likelihoods.stays import stay_terms
from flowgraph.fitting.likelihoods.term import Term
from flowgraph.fitting.likelihoods.totals import SolvedRows, total_terms
from flowgraph.fitting.likelihoods.visits import visit_term
from flowgraph.fitting.observations import Observations
from flowgraph.fitting.search.newton import climb
from flowgraph.fitting.search.ranges import Ranges
from flowgraph.fitting.search.slopes import ranges_for
from flowgraph.graph.model import Model
from flowgraph.laws.contract import Limits
from flowgraph.numerics import Array
from flowgraph.solvers.base import Question

# A term's last values are kept, since a step in one coordinate leaves most terms as they were.
_VALUES_KEPT = 512


class Block:
    """Terms that share parameters, as a function of the coordinates of the `free` ones.

    The `held` parameters have no coordinate here. They stay at 1, as the data cannot tell them.
    """

    def __init__(self, terms: Sequence[Term], ranges: Ranges) -> None:
        self.terms, self.ranges = terms, ranges
        needed = {name for term in terms for name in term.names - term.held}
        self.held = {name for term in terms for name in term.held} - needed
        self._moving = np.array([name not in self.held for name in ranges.free], bool)
        self.free = [name for name in ranges.free if name not in self.held]
        self._sums = [
            (sorted(term.names), lru_cache(_VALUES_KEPT)(partial(_log_likelihood, term)))
            for term in terms
        ]

    def _all(self, coordinates: Array) -> Array:
        """The coordinates for `ranges`, with a 0 for each held parameter."""
        found = np.zeros(len(self._moving))
        found[self._moving] = coordinates
        return found

    def values(self, coordinates: Array) -> dict[str, float]:
        """The parameters at some coordinates."""
        return self.ranges.values(self._all(coordinates))

    def coordinates(self, given: Point, default: Array, strict: bool = False) -> Array:
        """The inverse of `values`, as in `Ranges.coordinates`."""
        moving = {name: value for name, value in given.items() if name not in self.held}
        return self.ranges.coordinates(moving, self._all(default), strict)[self._moving]

    def loglik(self, coordinates: Array) -> float:
        """The log-likelihood, or -inf where it is undefined."""
        point = self.values(coordinates)
        if not self.ranges.allows(point):
            return -np.inf
        return sum(total(*((x, point[x]) for x in names)) for names, total in self._sums)

    def is_spike(self, coordinates: Array) -> bool:
        is_narrow = any(term.is_spike(self.values(coordinates)) for term in self.rough.terms)
        return is_narrow or self.pole_reached(coordinates) is not None

    def pole_reached(self, coordinates: Array) -> float | None:
        """The time of a row, if a threshold has run into it. See `search.thresholds`."""
        point = self.values(coordinates)
        with suppress(FlowGraphError, ArithmeticError):  # the search has strayed
            return next(filter(None, (term.pole_reached(point) for term in self.terms)), None)
        return None

    def climbed(self, start: Array, low: Array, high: Array) -> Array:
        """A point near a local maximum within a box."""
        start = np.clip(start, low, high)
        return climb(self.rough.loglik, start, low, high, self.size, self.is_spike)

    @cached_property
    def rough(self) -> Block:
        """The block of the rough terms, which is quicker to climb."""
        terms = [term.rough() for term in self.terms]
        if all(new is old for new, old in zip(terms, self.terms, strict=True)):
            return self
        return Block(terms, self.ranges)

    @cached_property
    def size(self) -> float:
        """About the number of observations."""
        return max(float(term.rows.counts.sum()) for term in self.terms)


def _log_likelihood(term: Term, *values: tuple[str, float]) -> float:
    """The values come as pairs of a name and a number, so that they can be a cache's key."""
    try:
        with collected_warnings():
            total = float(term.rows.counts @ term.logliks(dict(values)))
    except (FlowGraphError, OverflowError, ZeroDivisionError):  # the search has strayed
        return -np.inf
    return total if np.isfinite(total) else -np.inf


@dataclass(frozen=True)
class Likelihood:
    """A model with its data. `passage` is the one that the totals time, if there are any."""

    model: Model
    observations: Observations
    passage: Question | None
    solved_rows: SolvedRows = SolvedRows()

    def __getstate__(self) -> dict[str, Any]:
        # Compiled functions cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "blocks"}

    def _terms(self) -> Iterator[Term]:
        model, seen = self.model, self.observations
        for state, rows in stays_by_state(model, seen.stays):
            risks, race = risks_of(model, state), is_race(model, state)
            if race:
                risks, rows = without_planned(risks, rows)
            yield from stay_terms(state, risks, race, rows)
        if seen.visits:
            yield visit_term(model, seen.visits, seen.exact)
        if seen.totals and self.passage:
            yield from total_terms(ReducedPassage(self.passage), seen.totals, self.solved_rows)

    @cached_property
    def blocks(self) -> list[Block]:
        """The terms, grouped by the parameters that they or the parameters' limits share.

        The first block holds the terms with no parameter. A block with no terms holds parameters
        that no row depends on.
        """
        terms, limits = list(map(with_covariates, self._terms())), Limits()
        covariates = self.observations.covariates.keys()
        start = self.passage.start.values() if self.passage else ()
        typical_stays = self.observations.typical_stays(len(self.model.states))
        add_limits(limits, self.model, start, typical_stays, covariates)
        limits.positive += [condition for term in terms for condition in term.conditions]
        together = nx.utils.UnionFind(set(self.model.unknowns) - covariates)
        for term in terms:
            together.union(*term.names)
        for expr in limits.positive + limits.signed:
            together.union(*names_in(expr) - covariates)
        for group in limits.shares:
            together.union(*set().union(*map(names_in, group)) - covariates)
        blocks = [Block([term for term in terms if not term.names], Ranges((), Limits()))]
        for names in sorted(together.to_sets(), key=min):
            own = Limits(
                [x for x in limits.positive if names_in(x) & names],
                [x for x in limits.signed if names_in(x) & names],
                [group for group in limits.shares if any(names_in(x) & names for x in group)],
            )
            sharing = [term for term in terms if term.names & names]
            rows = [term.rows for term in sharing]
            blocks.append(Block(sharing, ranges_for(names, own, rows, covariates)))
        return blocks
