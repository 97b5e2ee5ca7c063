"""The moves of a model, in the form that a likelihood needs: as functions of the parameters.

A state is left by one of its *competing risks*. Each is a law, with the branches that it can end
in. In a *race* all the risks run at once, and the first to end makes the move. In a *choice* one
is picked by probability, and only it runs. A model with exponential laws alone can also be had as
the matrix of a `MarkovChain`.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import names_in, s
from flowgraph.algebra.values import Point, compiled
from flowgraph.analysis.passage import Passage, solvers_of
from flowgraph.errors import ModelError
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.graph.branches import Branch
from flowgraph.graph.model import Model
from flowgraph.graph.states import Choice, Gains, Race, markov_moves
from flowgraph.kernel.gain_totals import gain_moment
from flowgraph.laws.base import Law
from flowgraph.laws.contract import Guess, Limits, LogCurves, guesses, log_curves, traits
from flowgraph.laws.expressions.symbolic import LawRef
from flowgraph.laws.families.gamma import Exponential
from flowgraph.numerics import Array

# For a Markov chain. Its matrices are dense, and are multiplied some forty times at each point.
MAX_STATES = 300


@dataclass(frozen=True)
class Risk:
    """One of the competing risks of a state."""

    law: Law
    branches: tuple[Branch, ...]
    heads: tuple[int, ...]  # the number of the state that each branch leads to
    # Each branch's probability: in a choice, of being picked; in a race, once this risk has won.
    weights: tuple[sp.Expr, ...]
    copies: int = 1  # how many such clocks run at once
    clock: Hashable = None  # None for a rate, or in a choice

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(traits(self.law).unknowns).union(*map(names_in, self.weights))

    @cached_property
    def _compiled(self) -> tuple:
        return log_curves(self.law), compiled(self.weights)

    def at(self, point: Point) -> tuple[LogCurves, list[float]]:
        """The law and the weights, with these values for the parameters."""
        curves, weights = self._compiled
        return curves(point), weights(point)

    def guesses(self, mean: float, weights: Iterable[float]) -> list[Guess]:
        """What would give the law about this mean, and the branches these weights."""
        pairs = zip(self.weights, weights, strict=True)
        return guesses(self.law, mean) + [Guess(weight, value, 0) for weight, value in pairs]


class RiskByRow:
    """A risk at a point, in which a covariate may be an array with a value for each row."""

    def __init__(self, risk: Risk, point: Point) -> None:
        self._risk, self._point = risk, point
        self._columns: dict[str, Any] = {x: point[x] for x in risk.names if np.ndim(point[x])}
        self._law, self._weights = risk.at(point)
        self._law_varies = not self._columns.keys().isdisjoint(traits(risk.law).unknowns)

    def law(self, rows: Array | None = None) -> LogCurves:
        """The law in some rows, or in all. Its curves take one time for each of those."""
        if rows is None or not self._law_varies:
            return self._law
        own = {name: values[rows] for name, values in self._columns.items()}
        return log_curves(self._risk.law)({**self._point, **own})

    def log_weights(self, rows: Array, heads: Array | None = None) -> Array:
        """For some rows, ln of the weight of the branches to their `heads`, or of the only one."""
        weights = [np.asarray(x)[rows] if np.ndim(x) else x for x in self._weights]
        if heads is None or len(weights) == 1:
            return np.log(weights[0])
        pairs = zip(weights, self._risk.heads, strict=True)
        return np.log(sum(weight * (heads[rows] == head) for weight, head in pairs))


def risks_of(model: Model, state: Hashable) -> list[Risk]:
    """The competing risks of a state, with its clocks before its rates. Gains give none."""
    form = model.form(state)

    def risk(
        law: Law,
        outcomes: Iterable[tuple[Branch, sp.Expr]],
        copies: int = 1,
        clock: Hashable = None,
    ) -> Risk:
        branches, weights = zip(*outcomes, strict=True)
        heads = tuple(model.index[branch.head] for branch in branches)
        return Risk(law, branches, heads, weights, copies, clock)

    if isinstance(form, Gains):
        return []
    if isinstance(form, Choice):
        return [risk(law, [(branch, prob)]) for branch, prob, law in form.options]
    clocks = [risk(x.law, x.outcomes, x.copies, name) for name, x in form.clocks.items()]
    return clocks + [risk(Exponential(rate), [(branch, sp.S.One)]) for branch, rate in form.rates]


def limits_of(risks: Iterable[Risk]) -> Limits:
    """What the laws and the weights of some risks ask of their symbols."""
    limits = Limits()
    for risk in risks:
        limits.positive += risk.weights
        limits.add_law(risk.law, 1.0)
    return limits


def is_race(model: Model, state: Hashable) -> bool:
    return isinstance(model.form(state), Race)


def even_guesses(model: Model, state: Hashable, mean: float) -> list[Guess]:
    """What would make a stay last about `mean`, with every move as likely as another."""
    risks, race = risks_of(model, state), is_race(model, state)
    found = [x for law in _laws_in_gains(model, state) for x in guesses(law, mean)]
    for risk in risks:
        share = 1 / len(risk.heads if race else risks)
        own = mean * len(risks) * risk.copies if race else mean
        found += risk.guesses(own, [share] * len(risk.heads))
    return found


def _laws_in_gains(model: Model, state: Hashable) -> list[Law]:
    gains = (branch.gain for branch in model.out[state] if branch.gain is not None)
    return sorted({x.law for gain in gains for x in gain.atoms(LawRef)}, key=repr)


def add_limits(
    limits: Limits,
    model: Model,
    start: Iterable[sp.Expr],
    times: Array,
    covariates: Collection[str] = (),
) -> None:
    """Add what the branches and the starting probabilities ask of their parameters.

    `times` has a typical stay for each state.
    """
    limits.shares.append(tuple(start))
    for state, time in zip(model.states, times.tolist(), strict=True):
        _add_branch_limits(limits, model, state, covariates)
        laws = _laws_in_gains(model, state) + [x.law for x in model.out[state] if x.law]
        for law in laws:
            if isinstance(law, Passage):
                inner = solvers_of(law).question
                add_limits(
                    limits,
                    inner.model,
                    inner.start.values(),
                    np.full(len(inner.model.states), time),
                    covariates,
                )
            else:
                limits.add_law(law, time)


def _add_branch_limits(
    limits: Limits, model: Model, state: Hashable, covariates: Collection[str]
) -> None:
    """A state's rates are positive, and the probabilities of a choice or of one clock sum to 1."""
    form = model.form(state)
    if isinstance(form, Choice):
        limits.shares.append(tuple(prob for _, prob, _ in form.options))
    elif isinstance(form, Gains):
        limits.positive += [x for b in form.branches for x in _constants(b.gain, covariates)]
        masses = (gain_moment(branch, 0, {}) for branch in form.branches)
        limits.positive += [mass for mass in masses if mass.is_rational_function()]
    clocks: dict[Hashable, list[sp.Expr]] = {}
    for branch in model.out[state]:
        if branch.rate is not None:
            limits.positive.append(branch.rate)
        if branch.clock is not None and branch.prob is not None:
            clocks.setdefault(branch.clock, []).append(branch.prob)
    limits.shares += map(tuple, clocks.values())


def _constants(gain: sp.Expr, covariates: Collection[str]) -> Iterator[sp.Expr]:
    """What is taken to be positive in a gain: its symbols, or whole formulas with covariates."""
    if names_in(gain).isdisjoint(covariates):
        yield from gain.free_symbols - {s}
    elif gain.has(s):
        constant, rest = gain.as_independent(s) if gain.is_Add or gain.is_Mul else (sp.S.One, gain)
        parts = [constant, *(rest.args if rest == gain else [rest])]
        yield from (x for part in parts for x in _constants(part, covariates))
    elif not names_in(gain) <= set(covariates):
        yield -gain if gain.is_Mul and gain.could_extract_minus_sign() else gain


def stays_by_state(model: Model, stays: Stays | None) -> Iterator[tuple[Hashable, Stays]]:
    """Each state in which there are stays, with those stays."""
    if not stays:
        return
    order = np.argsort(stays.tails, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stays.tails[order])) + 1):
        yield model.states[stays.tails[rows[0]]], stays.taken(rows)


def told_apart(risks: list[Risk], rows: Stays) -> tuple[list[Risk], Stays]:
    """The same, with a made-up head for each parallel branch that the stays name by its key."""
    if rows.keys is None:
        return risks, rows
    told = set(rows.heads[rows.keys != ""].tolist())
    spare = count(max(head for risk in risks for head in risk.heads) + 1) if risks else count()
    heads, found = rows.heads.copy(), []
    for risk in risks:
        own = tuple(next(spare) if head in told else head for head in risk.heads)
        for branch, old, new in zip(risk.branches, risk.heads, own, strict=True):
            heads[(rows.heads == old) & (rows.keys == repr(branch.key))] = new
        found.append(replace(risk, heads=own))
    return found, replace(rows, heads=heads, keys=None)


def check_moves(model: Model, stays: Stays) -> None:
    """Refuse the first stay that ends in a move which the model does not have."""
    faults = []
    for state, rows in stays_by_state(model, stays):
        if isinstance(model.form(state), Gains):
            raise ModelError(
                f"stays in {state!r} have no likelihood, since its gains are not each a "
                "probability times a known law; give them rates or laws, or fit totals"
            )
        heads = [head for risk in risks_of(model, state) for head in risk.heads]
        wrong = ~np.isin(rows.heads, [*heads, STILL_THERE])
        if wrong.any():
            row = int(wrong.argmax())
            head, others = model.states[rows.heads[row]], dict.fromkeys(heads)
            onward = ", ".join(repr(model.states[x]) for x in others)
            advice = f"Its moves lead to {onward:.200}" if others else "It has no way out"
            if head == state:
                advice += "; for a stay still going on, leave 'to' empty"
            message = f"the model has no move from {state!r} to {head!r}. {advice}"
            faults.append((rows.origins[row], rows.error(row, message)))
    if faults:
        raise min(faults, key=lambda fault: fault[0])[1]


class MarkovChain:
    """The moves out of some `states`, given by their numbers. A move into `stop` ends the chain.

    The matrices have a row and a column for each of those states, and a last one for the end.
    `places` maps a state's number to its row. The `weights` are rates, or in discrete time
    probabilities.
    """

    def __init__(self, model: Model, states: list[int], stop: Collection[int]) -> None:
        self.size, self.discrete = len(states) + 1, model.discrete
        self.places = np.full(len(model.states), len(states))
        self.places[states] = np.arange(len(states))
        forms = (model.form(model.states[state]) for state in states)
        moves = [move for form in forms for move in markov_moves(form, model.discrete) or ()]
        self.weights = [weight for _, weight in moves]
        self.names = frozenset().union(*map(names_in, self.weights))
        self.tails = np.array([model.index[branch.tail] for branch, _ in moves], int)
        self.heads = np.array([model.index[branch.head] for branch, _ in moves], int)
        self._stops, self._weights = np.isin(self.heads, list(stop)), compiled(self.weights)
        self._cells = self.places[self.tails] * self.size + self.places[self.heads]

    def at(self, point: Point) -> tuple[Array, Array]:
        """The matrix of all the moves, and that of the moves into `stop` alone.

        In the first, a move into `stop` leads to the end. In the second, it leads to its own head.
        """
        weights = np.array(self._weights(point), float)
        going = self._matrix(np.where(self._stops, 0.0, weights))
        stopping = self._matrix(np.where(self._stops, weights, 0.0))
        going[:, -1] += stopping.sum(axis=1)
        return going, stopping

    def _matrix(self, weights: Array) -> Array:
        return np.bincount(self._cells, weights, self.size**2).reshape(self.size, -1)


def state_with_memory(model: Model, states: Collection[int]) -> int | None:
    """One of the states that keeps the model from being a Markov chain."""
    forms = ((state, model.form(model.states[state])) for state in states)
    return next((x for x, form in forms if markov_moves(form, model.discrete) is None), None)
