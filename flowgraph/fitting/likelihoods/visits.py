"""The likelihood of visits: the state of a Markov model, seen at some times only (panel data).

Two successive visits, a time t apart, that find the states i and j have the probability P_ij(t),
where P(t) = e^(Qt) and Q is the matrix of rates.

An entry to j that is timed exactly, such as a failure, has the density Σ P_ik(t) q_kj, over the
states k that the unit may have come from. Since every such entry is recorded, P then counts only
the paths that make none.

See Kalbfleisch and Lawless, "The Analysis of Panel Data Under a Markov Assumption".
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import networkx as nx
import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.fitting.likelihoods.moves import MAX_STATES, MarkovChain, state_with_memory
from flowgraph.fitting.likelihoods.term import HIDDEN_WEIGHT, Modality, Term
from flowgraph.fitting.observations import Visits
from flowgraph.graph.model import Model
from flowgraph.laws.contract import Guess, Limits
from flowgraph.numerics import Array
from flowgraph.numerics.markov import Transitions


def visit_term(model: Model, rows: Visits, exact: Collection[int]) -> Term[Visits]:
    """`exact` has the numbers of the states whose every entry is timed."""
    return _Visits(model, chain_of(model, rows, exact), rows.merged(), exact)


def chain_of(model: Model, rows: Visits, exact: Collection[int]) -> MarkovChain:
    """The part of the model that the units may have passed through."""
    links = nx.DiGraph((model.index[b.tail], model.index[b.head]) for b in model.branches)
    links.add_nodes_from(range(len(model.states)))
    layers = nx.bfs_layers(links, np.unique(np.append(rows.tails, rows.heads)).tolist())
    states = sorted(state for layer in layers for state in layer)
    if (state := state_with_memory(model, states)) is not None:
        raise ModelError(
            f"visits have no likelihood here: the stay in {model.states[state]!r} is not "
            "exponential, so its clocks run on unobserved between visits. Give its branches "
            "rates, or fit stays or totals"
        )
    if len(states) > MAX_STATES:
        raise TooLargeError(f"visits can be fitted to {MAX_STATES} states at most; use stays")
    if model.discrete and (broken := rows.gaps % 1 != 0).any():
        raise rows.error(int(broken.argmax()), "a discrete-time chain is seen at whole steps only")
    return MarkovChain(model, states, exact)


class _Visits(Term[Visits]):
    modality = Modality.FEW

    def __init__(
        self, model: Model, chain: MarkovChain, rows: Visits, exact: Collection[int]
    ) -> None:
        self.model, self.chain, self.rows, self.exact = model, chain, rows, exact
        self.names = chain.names

    @cached_property
    def _transitions(self) -> Transitions:
        rows, chain = self.rows, self.chain
        entered = np.isin(rows.heads, list(self.exact)) & (rows.heads != rows.tails)
        # In discrete time, the entry is itself the last step.
        gaps = np.where(entered, rows.gaps - 1, rows.gaps) if chain.discrete else rows.gaps
        # The final columns are one for being in each state, and then one for entering each.
        ends = chain.places[rows.heads] + np.where(entered, chain.size, 0)
        return Transitions(chain.size, chain.places[rows.tails], gaps, ends, chain.discrete)

    def logliks(self, point: Point) -> Array:
        moves, entries = self.chain.at(point)
        identity = np.eye(self.chain.size)
        # A loop on a state is no entry to it.
        moves[:, -1] -= entries.diagonal()
        np.fill_diagonal(entries, 0)
        return np.log(self._transitions(moves, identity, np.hstack([identity, entries])))

    def guesses(self) -> list[list[Guess]]:
        """Each rate is a count of changes over the time at risk, as if each took one move."""
        rows, chain = self.rows, self.chain
        exposures = np.bincount(rows.tails, rows.counts * rows.gaps, len(chain.places))
        exposures[exposures == 0] = exposures.sum() / rows.counts.sum()
        found = []
        for weight, tail, head in zip(chain.weights, chain.tails, chain.heads, strict=True):
            seen = rows.counts[(rows.tails == tail) & (rows.heads == head)].sum() or 0.5
            if tail != head:
                found.append(Guess(weight, seen / exposures[tail], -1, HIDDEN_WEIGHT))
        return [found]

    def rough(self) -> Term[Visits]:
        rows = self.rows.thinned()
        return self if rows is self.rows else self.on(rows)

    @property
    def limits(self) -> Limits:
        return Limits(list(self.chain.weights))

    def on(self, rows: Visits) -> Term[Visits]:
        return _Visits(self.model, self.chain, rows, self.exact)

    def why_impossible(self, row: int) -> str:
        tail, head = (self.model.states[x[row]] for x in (self.rows.tails, self.rows.heads))
        unrecorded = " with no unrecorded entry to a state in exact" if self.exact else ""
        return (
            f"the model cannot get from {tail!r} to {head!r} in the {self.rows.gaps[row]:g} since "
            f"the visit before{unrecorded}; correct the row, or add a branch"
        )
