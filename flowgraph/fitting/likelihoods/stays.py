"""The likelihood of stays: how long a unit was in a state, and where it went next.

Let the risk j have the density f_j and the reliability R_j, and in a choice the probability p_j.
One stay then has this likelihood, with each product over the risks k other than j:

    The stay                       In a choice                In a race
    ended by j at t                p_j f_j(t)                 f_j(t) Π R_k(t)
    was still going on at t        Σ p_j R_j(t)               R_j(t) Π R_k(t)
    ended by j between a and b     p_j (R_j(a) - R_j(b))      ∫ f_j(t) Π R_k(t) dt, from a to b

Where several risks lead to the same state, their likelihoods add. A clock that had already run for
a time u when the stay began has f(u + t) / R(u) and R(u + t) / R(u).

A stay that was watched only from a late entry e is in the data because it lasted until then. So
its likelihood is divided by that of a stay still going on at e.

For exact and censored stays, a race's likelihood is a product with a factor for each risk. So
risks that lead to different states make separate terms, in which the others' moves are censored.

See Andersen, Borgan, Gill and Keiding, "Statistical Models Based on Counting Processes".
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import Point
from flowgraph.errors import argument
from flowgraph.fitting.likelihoods.fixed_times import log_firing, log_lasting
from flowgraph.fitting.likelihoods.interval_censoring import first_to_fire
from flowgraph.fitting.likelihoods.moves import Risk, RiskByRow, limits_of, told_apart
from flowgraph.fitting.likelihoods.term import Modality, Term, at_a_pole, log_difference, time_text
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.laws.contract import (
    Guess,
    Limits,
    LogCurves,
    earliest,
    fixed_times,
    guesses,
    has_hidden_parts,
    is_smooth,
    longest,
    takes_arrays,
    traits,
)
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.numerics import Array


def stay_terms(state: Hashable, risks: list[Risk], race: bool, rows: Stays) -> Iterator[Term]:
    """The terms of the stays in one state."""
    risks, rows = told_apart(risks, rows)
    if not race:
        yield _Choice(state, risks, rows)
        return
    between = (rows.heads != STILL_THERE) & (rows.low < rows.high)
    if between.any():
        yield _RaceBetween(state, risks, rows.taken(between).merged())
        rows = rows.taken(~between)
    if not len(rows):
        return
    # Risks with a head in common cannot be told apart, so they share a term.
    links = nx.Graph((("risk", i), head) for i, risk in enumerate(risks) for head in risk.heads)
    for group in nx.connected_components(links):
        chosen = [i for i in range(len(risks)) if ("risk", i) in group]
        own = np.isin(rows.heads, [head for i in chosen for head in risks[i].heads])
        ages = None if rows.ages is None else rows.ages[:, chosen]
        seen = replace(rows, heads=np.where(own, rows.heads, STILL_THERE), ages=ages)
        yield _Race(state, [risks[i] for i in chosen], seen)


class _Stays(Term[Stays]):
    """What the terms of a race and of a choice have in common."""

    def __init__(self, state: Hashable, risks: Sequence[Risk], rows: Stays) -> None:
        self.state, self.risks, self.rows = state, risks, rows
        self.names = frozenset().union(*(risk.names for risk in risks))
        self.thresholds = frozenset().union(*(names_in(earliest(risk.law)) for risk in risks))
        self._ended = rows.heads != STILL_THERE
        heads = [head for risk in risks for head in set(risk.heads)]
        self._shares_heads = len(heads) > len(set(heads))
        if self._shares_heads or any(has_hidden_parts(risk.law) for risk in risks):
            self.modality = Modality.MANY

    def rough(self) -> Term[Stays]:
        # A threshold rests on the very shortest stays, which thinning would move.
        rows = self.rows if self.thresholds else self.rows.thinned()
        return self if rows is self.rows else self.on(rows)

    @property
    def limits(self) -> Limits:
        return limits_of(self.risks)

    def on(self, rows: Stays) -> Term[Stays]:
        return type(self)(self.state, self.risks, rows)

    def takes_arrays(self, names: Collection[str]) -> bool:
        return all(takes_arrays(risk.law, names) for risk in self.risks)

    def _at(self, point: Point) -> list[RiskByRow]:
        return [RiskByRow(risk, point) for risk in self.risks]

    @cached_property
    def _ended_by(self) -> list[Array]:
        """For each risk, the rows that it may have ended."""
        return [np.flatnonzero(np.isin(self.rows.heads, risk.heads)) for risk in self.risks]

    def _age(self, i: int, rows: Array | slice = slice(None)) -> Array | float:
        """How long the clock of risk i had run when these stays began."""
        return 0.0 if self.rows.ages is None else self.rows.ages[rows, i]

    def _moves_to(self, head: int) -> float:
        """The number of moves seen to a head, shared evenly among the branches that lead there."""
        branches = sum(risk.heads.count(head) for risk in self.risks)
        return float(self.rows.counts[self.rows.heads == head].sum()) / branches

    @cached_property
    def held(self) -> frozenset[str]:  # type: ignore[override]
        """The shapes of laws that never ended, unless they are all that such a law has."""
        found: set[str] = set()
        needed: set[str] = set()
        for risk, ended in zip(self.risks, self._ended_by, strict=True):
            # A shape is a parameter with no unit of time.
            shapes = {x for g in guesses(risk.law, 1.0) if not g.power for x in names_in(g.expr)}
            if not ended.size and set(traits(risk.law).unknowns) - shapes:
                found |= shapes
                needed |= risk.names - shapes
            else:
                needed |= risk.names
        return frozenset(found - needed)

    def _bounds_of_law(self, i: int, lasted: Array) -> Iterator[sp.Expr]:
        """What must be positive if the law of risk i has ends, as Uniform(a, b) does.

        It must reach past the rows `lasted`, and begin before the shortest stay that it ended.
        """
        law, ended = self.risks[i].law, self._ended_by[i]
        if self._shares_heads or fixed_times(law):
            return
        if lasted.size and longest(law) != sp.oo:
            yield longest(law) - float((self.rows.low[lasted] + self._age(i, lasted)).max())
        if earliest(law) != 0 and ended.size:
            shortest = (self.rows.high[ended] + self._age(i, ended)).min()
            yield sp.Float(shortest) - earliest(law) if shortest < np.inf else sp.S.One

    @cached_property
    def _with_kinks(self) -> list[int]:
        """The risks whose laws have parameters, and may have a threshold."""
        laws = enumerate(risk.law for risk in self.risks)
        return [i for i, law in laws if traits(law).unknowns and not is_smooth(law)]

    def pole_reached(self, point: Point) -> float | None:
        for i in self._with_kinks:
            times, rows = self.rows.low + self._age(i), self._ended_by[i]
            is_pole = at_a_pole(self.risks[i].at(point)[0].logpdf, times)
            if (rows := rows[(is_pole & (self.rows.low == self.rows.high))[rows]]).size:
                return float(times[rows].min())
        return None

    def why_impossible(self, row: int) -> str:
        low, high = self.rows.low[row], self.rows.high[row]
        stay = (
            f"a stay of {time_text(low, high if self._ended[row] else low)} in state {self.state!r}"
        )
        laws = " and ".join(dict.fromkeys(repr(risk.law) for risk in self.risks))
        if high == 0:
            return (
                f"{stay} has no likelihood under {laws}. If 0 stands for a time too short to "
                f"record, pass that time as {argument('resolution')}, or give the row a low of 0 "
                "and a high"
            )
        advice = "correct the row or the law"
        if any(isinstance(risk.law, Deterministic) for risk in self.risks):
            advice += ". If planned stops came at various times, write the time as a symbol"
        if not any(branch.law or branch.rate for risk in self.risks for branch in risk.branches):
            advice = "in discrete time a stay is one step, so give longer ones as visits"
        return f"{stay} cannot happen under {laws}; {advice}"


class _Endings:
    """For each row, the logarithm of its likelihood summed over the risks that may have ended it.

    Point masses are summed apart from the rest. Where there is one, it is infinitely more likely
    than any density, so only the point masses count.
    """

    def __init__(self, size: int) -> None:
        self._sums = np.full((2, size), -np.inf)  # of the rest, and of the point masses

    def add(self, rows: Array, logs: Array) -> None:
        """Add likelihoods that are no point masses."""
        self._sums[0, rows] = np.logaddexp(self._sums[0, rows], logs)

    def add_firing(self, rows: Array, law: LogCurves, times: Array, log_factor: Array) -> None:
        """Add the law's density or point mass at these times, times a factor."""
        logs, is_mass = log_firing(law, times)
        place = is_mass.astype(int), rows
        self._sums[place] = np.logaddexp(self._sums[place], logs + log_factor)

    def total(self) -> Array:
        rest: Array = self._sums[0]
        masses: Array = self._sums[1]
        return np.where(masses > -np.inf, masses, rest)


class _Race(_Stays):
    """Exact and censored stays, under some of the risks of a race.

    The likelihood is Π R_k(t) over all those risks. If the stay ended, that is multiplied by the
    sum of the hazards f_j(t) / R_j(t) of the risks that lead where it went.
    """

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """The rows that ended and the censored ones, and then the times of each."""
        ended, others = np.flatnonzero(self._ended), np.flatnonzero(~self._ended)
        return ended, others, self.rows.low[ended], self.rows.low[others]

    def logliks(self, point: Point) -> Array:
        at, heads, found = self._at(point), self.rows.heads, np.zeros(len(self.rows))
        if len(at) == 1 and self.risks[0].copies == 1 and self.rows.ages is None:
            # The usual case is quicker: f(t) for a stay that ended, and R(t) for any other.
            ended, others, ends, lengths = self._parts
            found[ended] = log_firing(at[0].law(ended), ends)[0] + at[0].log_weights(ended, heads)
            found[others] = log_lasting(at[0].law(others), lengths)
            return found - self._log_until_watched(at)
        endings = _Endings(len(found))
        for i, (risk, rows) in enumerate(zip(self.risks, self._ended_by, strict=True)):
            times = self.rows.low + self._age(i)
            lasting = log_lasting(at[i].law(), times)
            found += risk.copies * lasting
            factor = at[i].log_weights(rows, heads) + np.log(risk.copies) - lasting[rows]
            endings.add_firing(rows, at[i].law(rows), times[rows], factor)
        return np.where(self._ended, found + endings.total(), found) - self._log_until_watched(at)

    def _log_until_watched(self, at: Sequence[RiskByRow]) -> Array | float:
        """ln P(every clock lasts to the age that it had when the watch began)."""
        entry = self.rows.entry
        if entry is None and self.rows.ages is None:
            return 0.0
        since = np.zeros(len(self.rows)) if entry is None else entry
        each = (log_lasting(x.law(), since + self._age(i)) for i, x in enumerate(at))
        return sum(risk.copies * logs for risk, logs in zip(self.risks, each, strict=True))

    def guesses(self) -> list[list[Guess]]:
        """Each mean is the total time at risk over the number of moves, as for a constant rate."""
        exposure = float(self.rows.counts @ self.rows.watched) or 1.0
        found = []
        for risk in self.risks:
            seen = np.array([self._moves_to(head) or 0.5 for head in risk.heads])
            found += risk.guesses(exposure * risk.copies / seen.sum(), seen / seen.sum())
        return [found]

    @cached_property
    def conditions(self) -> list[sp.Expr]:  # type: ignore[override]
        every = np.arange(len(self.rows))
        return [x for i in range(len(self.risks)) for x in self._bounds_of_law(i, every)]


class _RaceBetween(_Race):
    """Stays known to have ended within an interval, under all the risks of a race."""

    def logliks(self, point: Point) -> Array:
        at, every = self._at(point), np.arange(len(self.rows))
        copies, low, high = [risk.copies for risk in self.risks], self.rows.low, self.rows.high
        ages = np.zeros((len(low), len(at))) if self.rows.ages is None else self.rows.ages

        def log_none_fired(times: Array) -> Array:
            each = (copies[i] * _log_beyond(x, every, times, ages[:, i]) for i, x in enumerate(at))
            return sum(each, np.zeros(len(times)))

        def laws_among(rows: Array, chosen: Array) -> list[LogCurves]:
            return [x.law(rows[chosen]) for x in at]

        # The probability of leaving within the interval, by any risk.
        left = log_difference(log_none_fired(low), log_none_fired(high))
        found = np.full(len(low), -np.inf)
        for i, rows in enumerate(self._ended_by):
            if len(at) == 1:
                logs = left[rows]
            elif all(risk.clock is None for risk in self.risks):  # rates keep their proportions
                rates = np.exp([x.law(rows).logpdf(np.zeros(len(rows))) for x in at])
                logs = left[rows] + np.log(rates[i] / rates.sum(axis=0))
            else:
                laws = partial(laws_among, rows)
                logs = first_to_fire(i, laws, copies, ages[rows], low[rows], high[rows], left[rows])
            found[rows] = np.logaddexp(found[rows], logs + at[i].log_weights(rows, self.rows.heads))
        return found - log_none_fired(0 * low if self.rows.entry is None else self.rows.entry)

    def guesses(self) -> list[list[Guess]]:
        # These rows may be a few odd ones among many exact stays.
        return [[guess._replace(weight=0.01) for guess in super().guesses()[0]]]


def _log_beyond(risk: RiskByRow, rows: Array, times: Array, ages: Array | float = 0.0) -> Array:
    """ln R at an end of each row's interval. One that starts at 0 includes 0."""
    found = np.where(times == 0, 0.0, -np.inf)
    inside = (times < np.inf) & (times + ages > 0)
    found[inside] = risk.law(rows[inside]).logsf((times + ages)[inside])
    return found


class _Choice(_Stays):
    """All the stays in a state that is left by a choice."""

    @cached_property
    def _parts(self) -> tuple[Array, list[Array], list[Array]]:
        """The censored rows; and for each risk, its exact rows and those within an interval."""
        is_exact = self.rows.low == self.rows.high
        exact = [rows[is_exact[rows]] for rows in self._ended_by]
        between = [rows[~is_exact[rows]] for rows in self._ended_by]
        return np.flatnonzero(~self._ended), exact, between

    def logliks(self, point: Point) -> Array:
        censored, exact, between = self._parts
        low, high = self.rows.low, self.rows.high
        at, endings = self._at(point), _Endings(len(low))

        def log_going_on(rows: Array, times: Array) -> Array:
            each = [x.log_weights(rows) + log_lasting(x.law(rows), times[rows]) for x in at]
            return np.logaddexp.reduce(each)

        endings.add(censored, log_going_on(censored, low))
        for risk, timed, rows in zip(at, exact, between, strict=True):
            endings.add_firing(timed, risk.law(timed), low[timed], risk.log_weights(timed))
            if rows.size:
                within = log_difference(*(_log_beyond(risk, rows, x[rows]) for x in (low, high)))
                endings.add(rows, risk.log_weights(rows) + within)
        if self.rows.entry is None:
            return endings.total()
        return endings.total() - log_going_on(np.arange(len(low)), self.rows.entry)

    def guesses(self) -> list[list[Guess]]:
        """The main guess shares the censored stays among the branches, as the others went.

        Each alternative gives them all to one branch, since a slow branch may be hiding them.
        """
        counts, lengths = self.rows.counts, self.rows.counts * self.rows.watched
        moves = np.array([self._moves_to(risk.heads[0]) or 0.5 for risk in self.risks])
        typical = lengths.sum() / counts.sum() or 1.0
        means = [lengths[x].sum() / counts[x].sum() if x.size else 0 for x in self._ended_by]
        censored, censored_time = counts[~self._ended].sum(), lengths[~self._ended].sum()
        sharings = [moves / moves.sum()]
        if censored and len(moves) > 1:
            sharings += list(np.eye(len(moves)))
        found = []
        for shares in sharings:
            probs = (moves + shares * censored) / (moves.sum() + censored)
            longer = np.where(means, means, typical) + shares * censored_time / moves
            each = zip(self.risks, longer, probs, strict=True)
            found.append([x for risk, mean, prob in each for x in risk.guesses(mean, [prob])])
        return found

    @cached_property
    def conditions(self) -> list[sp.Expr]:  # type: ignore[override]
        lasted = self._ended_by if len(self.risks) > 1 else [np.arange(len(self.rows))]
        return [x for i, rows in enumerate(lasted) for x in self._bounds_of_law(i, rows)]
