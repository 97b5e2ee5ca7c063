"""The *quick curves*: R(t), F(t) and f(t) of a first passage, as functions of the parameters.

A fit needs them at the same times for thousands of points, so all that depends only on the times
and on the graph is worked out once. A Markov chain steps through time. A model with smooth laws or
plain gains, in which every move regenerates, has its transform inverted by `fixed_inversion`. Any
other model has no quick curves, and is solved anew at each point, as `first_passage` would.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import names_in, s
from flowgraph.algebra.values import Point, compiled
from flowgraph.analysis.passage import Passage
from flowgraph.fitting.likelihoods.ages import outlasting_clocks
from flowgraph.fitting.likelihoods.fixed_inversion import FixedInversion
from flowgraph.fitting.likelihoods.moves import (
    MAX_STATES,
    MarkovChain,
    Risk,
    is_race,
    risks_of,
    state_with_memory,
)
from flowgraph.graph.model import Model
from flowgraph.laws.contract import earliest, is_smooth
from flowgraph.numerics import Array
from flowgraph.numerics.gth import Factors, Plan
from flowgraph.numerics.markov import Transitions
from flowgraph.solvers.base import Question

# A curve's kind is its index here.
KINDS = ("sf", "cdf", "pdf")
SF, CDF, PDF = range(len(KINDS))
# An inversion is refined in these steps, until it is accurate enough.
_FINENESSES = (1, 2, 4)
# An error above this, as a probability, is always worth more work.
_COARSEST = 5e-6
# A state's transforms must sum to 1. They may miss by this much from rounding alone.
_ROUNDING_OF_SUM = 1e-14


class Values(NamedTuple):
    values: Array
    errors: Array


# From a point, and the relative error that is allowed, to the values with their errors.
Curves = Callable[[Point, float], Values]


class ReducedPassage:
    """A first passage with symbols, less the branches that lie on no path to the target.

    `names` are the parameters that it depends on. `states` are the numbers of the states that it
    may pass through, and `start` gives the probability of starting in each.
    """

    def __init__(self, question: Question) -> None:
        model, targets = question.model, set(question.targets)
        ends = targets - set(question.start)  # a target that is also a source is left once
        links = nx.DiGraph((b.tail, b.head) for b in model.branches if b.tail not in ends)
        links.add_nodes_from(model.states)
        reached = {x for layer in nx.bfs_layers(links, list(question.start)) for x in layer}
        leading = {x for layer in nx.bfs_layers(links.reverse(), list(targets)) for x in layer}
        on_the_way = (reached & leading) - ends
        kept = tuple(b for b in model.branches if b.tail in on_the_way)
        self.model = Model(model.states, kept, True, unit=model.unit)
        self.model, start = self.model.with_start(question.start)
        self._symbolic = Passage(replace(question, model=self.model, start=start, method="auto"))
        self.names = frozenset(self.model.unknowns).union(*map(names_in, start.values()))
        self.states = [model.index[x] for x in model.states if x in reached - ends]
        self.targets = {model.index[state] for state in targets}
        layers = enumerate(nx.bfs_layers(links, list(start)))
        distance = next((i for i, layer in layers if not targets.isdisjoint(layer)), 0)
        self.moves_needed = max(1, distance)
        self._sources = list(start)
        self.can_arrive = any(branch.head in targets for branch in kept)
        self.start = compiled([start.get(model.states[x], sp.S.Zero) for x in self.states])

    def solved(self, point: Point) -> Passage:
        """The passage with numbers for its parameters."""
        return self._symbolic.subs({name: float(point[name]) for name in self.names})

    @cached_property
    def is_chain(self) -> bool:
        return len(self.states) <= MAX_STATES and state_with_memory(self.model, self.states) is None

    @cached_property
    def risks(self) -> list[list[Risk]]:
        return [risks_of(self.model, self.model.states[state]) for state in self.states]

    @cached_property
    def least_time(self) -> sp.Expr:
        """A time before which the passage cannot arrive.

        It is the sum of the earliest ends of the laws that every path must wait for: those of the
        states with a single risk that no path avoids.
        """
        delays = {
            state: earliest(risks[0].law)
            for state, risks in zip(self.states, self.risks, strict=True)
            if len(risks) == 1 and earliest(risks[0].law) != 0 and not self._clocks_run_on
        }
        index, total = self.model.index, sp.S.Zero
        moves = [(index[b.tail], index[b.head]) for b in self.model.branches]
        for state, delay in delays.items():
            others = nx.DiGraph([("start", index[x]) for x in self._sources])
            others.add_edges_from(move for move in moves if move[0] != state)
            if self.targets.isdisjoint(nx.descendants(others, "start")):
                total += delay
        return total

    @cached_property
    def _clocks_run_on(self) -> bool:
        moves = outlasting_clocks(self.model).items()
        return any(any(kept) for (_, head), kept in moves if head not in self.targets)

    @cached_property
    def is_quick(self) -> bool:
        """Whether `curves` applies."""
        if self.is_chain or len(self.states) > MAX_STATES:
            return self.is_chain
        if not all(_is_plain(b.gain) for b in self.model.branches if b.gain is not None):
            return False
        return not self._clocks_run_on and all(
            is_smooth(risk.law) for risks in self.risks for risk in risks
        )

    def curves(self, kinds: Array, times: Array) -> Curves:
        """The function that gives curve kinds[i] at times[i], for each i."""
        return (_ByStepping if self.is_chain else _ByInversion)(self, kinds, times)


def _is_plain(gain: sp.Expr) -> bool:
    """Whether it is made of sums, products and powers, and so has no delay and no quadrature."""
    if isinstance(gain, sp.exp | sp.log) and s not in gain.free_symbols:  # a mere coefficient
        return _is_plain(gain.args[0])
    is_simple = gain.is_Add or gain.is_Mul or gain.is_Pow or gain.is_Symbol or gain.is_Number
    return bool(is_simple) and all(map(_is_plain, gain.args))


class _ByStepping:
    """The curves of a Markov chain, from its transition probabilities over each time."""

    def __init__(self, passage: ReducedPassage, kinds: Array, times: Array) -> None:
        self.passage, self.chain = (
            passage,
            MarkovChain(passage.model, passage.states, passage.targets),
        )
        steps, self._possible = times, times >= 0
        if self.chain.discrete:
            # The "pdf" is then the probability that the last step arrives.
            steps = np.where(kinds == PDF, times - 1, times)
            self._possible = (steps >= 0) & ((steps % 1 == 0) | (kinds != PDF))
            steps = np.floor(np.maximum(steps, 0))
        starts = np.zeros(len(times), int)
        self._transitions = Transitions(self.chain.size, starts, steps, kinds, self.chain.discrete)

    def __call__(self, point: Point, tolerance: float) -> Values:
        moves, arrived = self.chain.at(point)[0], np.eye(self.chain.size)[-1]
        # A column for each of the KINDS: not having arrived, having arrived, and arriving.
        final = np.column_stack([1 - arrived, arrived, moves[:, -1]])
        values = self._transitions(moves, np.array([[*self.passage.start(point), 0.0]]), final)
        return Values(values * self._possible, np.zeros(len(values)))


class _ByInversion:
    """The curves of a semi-Markov model, from their transforms.

    Let q_ij(s) be the transform of the move from i to j, and r_i(s) that of the probability of
    still being in i. The entries to the states solve e = start + e·q. Then f has the transform
    Σ e_i q_ij over the targets j, F has that over s, and R has Σ e_i r_i.

    The *kernel* has a column for each q_ij, and then one for each r_i.
    """

    def __init__(self, passage: ReducedPassage, kinds: Array, times: Array) -> None:
        self.passage, self.kinds, self.later = passage, kinds, times > 0
        # A density counts as the probability t·f(t).
        self._coarsest = _COARSEST / np.where(kinds == PDF, times, 1)[self.later]
        self._inversion = cache(lambda fineness: FixedInversion(times[self.later], fineness))
        place = {state: i for i, state in enumerate(passage.states) if state not in passage.targets}
        model = passage.model
        # The moves by laws come first, and then those by gains. A head of -1 is a target.
        moves = [
            (tail, place.get(head, -1))
            for tail, risks in enumerate(passage.risks)
            for risk in risks
            for head in risk.heads
        ]
        gains = [
            (tail, place.get(model.index[branch.head], -1), branch.gain)
            for tail, state in enumerate(passage.states)
            for branch in model.out[model.states[state]]
            if branch.gain is not None
        ]
        moves += [(tail, head) for tail, head, _ in gains]
        self._gains, self._with_gains = compiled([x[2] for x in gains]), [x[0] for x in gains]
        self._tails, heads = np.array(moves).T
        self._inner = heads >= 0
        self._by_tail = np.eye(len(passage.states))[self._tails]
        self._plan = Plan(len(passage.states), self._tails[self._inner], heads[self._inner])

    def __call__(self, point: Point, tolerance: float) -> Values:
        values = np.where(self.kinds == SF, 1.0, 0.0)  # as at time 0
        errors = np.where(self.kinds == PDF, 1.0, 0.0)  # at 0 it is not known
        if not self.later.any():
            return Values(values, errors)
        for fineness in _FINENESSES:
            found, coarse, rounding = self._inverted(point, self._inversion(fineness))
            values[self.later], errors[self.later] = found, coarse + rounding
            allowed = np.fmin(tolerance * abs(found), self._coarsest) + 10 * rounding
            if not (coarse > allowed).any():
                break
        return Values(values, errors)

    def _inverted(self, point: Point, inversion: FixedInversion) -> Array:
        """Three rows, as from `FixedInversion.inverse`, at the times after 0."""
        s, count = inversion.s, len(self._tails) - len(self._with_gains)
        kernel = inversion.transforms(*self._kernel(point, inversion))
        moves, stays = kernel[:, :count], kernel[:, count:]
        if self._with_gains:
            gains = self._gains({**point, "s": s})
            moves = np.column_stack([moves, *(gain + 0 * s for gain in gains)])
            left = (1 - moves @ self._by_tail) / s[:, None]
            stays[:, self._with_gains] = left[:, self._with_gains]
        exits, waiting = (moves * ~self._inner) @ self._by_tail, s[:, None] * stays
        # Σ q_ij(s) + s·r_i(s) is 1, so what it misses by measures the error of the transforms.
        imbalance = abs(1 - moves @ self._by_tail - waiting).max()
        factors = Factors(self._plan, moves[:, self._inner], exits + waiting)
        entries = factors.solve_left(np.array(self.passage.start(point), float))
        density = (entries * exits).sum(axis=1)
        transforms = [(entries * stays).sum(axis=1), density / s, density]
        kinds, found = self.kinds[self.later], np.zeros((3, self.later.sum()))
        noise = np.maximum(imbalance - _ROUNDING_OF_SUM, 0)
        for kind in np.unique(kinds):
            found += np.where(kinds == kind, inversion.inverse(transforms[kind], noise), 0)
        return found

    def _kernel(self, point: Point, inversion: FixedInversion) -> tuple[Array, Array]:
        """The kernel's functions of time at the nodes, and their integrals before the first."""
        times, model = np.append(inversion.first, inversion.nodes), self.passage.model
        moves, stays, early = [], [], []
        for state, risks in zip(self.passage.states, self.passage.risks, strict=True):
            race = is_race(model, model.states[state])
            densities, masses, stay = _kernel_of_state(risks, race, point, times)
            moves += densities
            early += masses
            stays.append(stay)
        return np.column_stack(moves + stays)[1:], np.append(early, [inversion.first] * len(stays))


def _kernel_of_state(
    risks: list[Risk], race: bool, point: Point, times: Array
) -> tuple[list[Array], list[float], Array]:
    """Each move's density, its probability before the first time, and that of no move yet."""
    at = [risk.at(point) for risk in risks]
    log_sfs = [risk.copies * law.logsf(times) for risk, (law, _) in zip(risks, at, strict=True)]
    early = -np.expm1([log_sf[0] for log_sf in log_sfs])
    if race:
        log_none = sum(log_sfs, np.zeros(len(times)))
        early *= -np.expm1(log_none[0]) / (early.sum() or 1.0)  # only one of them can be first
        stay = np.exp(log_none)
    else:
        parts = (prob * np.exp(log_sf) for (_, (prob,)), log_sf in zip(at, log_sfs, strict=True))
        stay = sum(parts, np.zeros(len(times)))
    densities, masses = [], []
    for risk, (law, weights), log_sf, mass in zip(risks, at, log_sfs, early, strict=True):
        log_others = log_none - log_sf / risk.copies if race else 0.0
        density = np.nan_to_num(risk.copies * np.exp(law.logpdf(times) + log_others))
        densities += [weight * density for weight in weights]
        masses += [weight * mass for weight in weights]
    return densities, masses, stay
