"""The likelihood of totals: whole times from the source to the target, with the moves unseen.

Let the first passage have the density f and the reliability R. A total then has the likelihood

    f(t)           if it arrived at t,
    R(t)           if it had not arrived by t,
    R(a) - R(b)    if it arrived between a and b.

With a late entry e, that is divided by R(e).

The search takes these from the quick curves of `curves`, which do not control their errors. So at
the maximum they are checked against `first_passage`, and any row that they fail is from then on
*solved* in that way.

See Huzurbazar, "Flowgraph Models for Multistate Time-to-Event Data".
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import Point, compiled
from flowgraph.analysis.passage import Passage
from flowgraph.errors import argument, collected_warnings
from flowgraph.fitting.likelihoods.curves import CDF, KINDS, PDF, SF, Curves, ReducedPassage
from flowgraph.fitting.likelihoods.fixed_times import is_planned, point_masses_at
from flowgraph.fitting.likelihoods.moves import even_guesses, is_race, limits_of
from flowgraph.fitting.likelihoods.stays import stay_terms
from flowgraph.fitting.likelihoods.term import HIDDEN_WEIGHT, Modality, Term, at_a_pole, time_text
from flowgraph.fitting.observations import STILL_THERE, Stays, Totals
from flowgraph.laws.contract import Guess, Limits, LogCurves, fixed_times, profile
from flowgraph.numerics import Array

# The relative error allowed in a quick curve: during the climb, and at the maximum.
_ROUGH_TOLERANCE, _TOLERANCE = 1e-2, 1e-6
# With an error above this, as a probability, a law is too narrow for the quick curves.
_TOO_NARROW = 1e-3
# The check solves so many rows, whose log-likelihoods may differ from the quick ones by this much.
_ROWS_CHECKED, _AGREEMENT = 100, 1e-5
# A quick R(e) below this is mostly rounding, and too rough to divide by.
_LEAST_DIVISOR = 1e-7
# Only a total within this share of the least possible time can be at a pole.
_ALL_BUT_REACHED = 1e-6


def total_terms(passage: ReducedPassage, rows: Totals, solved_rows: SolvedRows) -> Iterator[Term]:
    """The terms of the totals.

    Where the first move always arrives, a total is a stay, which needs no inversion.
    """
    (first, *others), model = passage.states, passage.model
    risks = passage.risks[0]
    arrives = risks and all(head in passage.targets for risk in risks for head in risk.heads)
    if others or not arrives or model.discrete or any(map(is_planned, risks)):
        yield TotalsTerm(passage, rows.merged(), solved_rows)
    else:
        members = {field.name: getattr(rows, field.name) for field in fields(rows)}
        heads = np.where(rows.high < np.inf, first, STILL_THERE)
        stays = Stays(tails=np.full(len(rows), first), heads=heads, **members)
        risks = [replace(risk, heads=(first,) * len(risk.heads)) for risk in risks]
        source = model.states[first]
        yield from stay_terms(source, risks, is_race(model, source), stays)


class SolvedRows(NamedTuple):
    """The rows for which the passage is solved anew at each point: all, or those at some times."""

    every: bool = False
    times: frozenset[float] = frozenset()


class TotalsTerm(Term[Totals]):
    """The totals, by the quick curves for all but the `solved_rows`.

    Far from the maximum, a quick value may be smaller than its own error. The error then stands in
    for it, so that the search still has a slope to follow.
    """

    modality = Modality.MANY

    def __init__(
        self,
        passage: ReducedPassage,
        rows: Totals,
        solved_rows: SolvedRows,
        tolerance: float = _TOLERANCE,
    ) -> None:
        self.passage, self.rows, self.names = passage, rows, passage.names
        self.solved_rows, self._tolerance = solved_rows, tolerance
        self.thresholds = frozenset(names_in(passage.least_time))
        self.is_slow = solved_rows.every or not passage.is_quick
        self._needed = _NeededValues(rows)
        self._is_solved = np.isin(rows.low, list(solved_rows.times))
        if not passage.is_chain:  # an inversion says nothing of the density at 0
            self._is_solved |= rows.high == 0

    @cached_property
    def _curves(self) -> Curves:
        return self.passage.curves(self._needed.kinds, self._needed.times)

    def _quickly(self, point: Point) -> tuple[Array, Array, float]:
        """The rows' likelihoods, their errors, and the largest error as a probability."""
        values, errors = self._curves(point, self._tolerance)
        worst = np.max(errors * np.where(self._needed.kinds == PDF, self._needed.times, 1))
        return *self._needed.likelihoods(values, errors), float(worst)

    def logliks(self, point: Point) -> Array:
        if self.is_slow:
            return self._solved(point, self.rows)
        values, errors, worst = self._quickly(point)
        if not worst < _TOO_NARROW:
            return np.full(len(values), -np.inf)
        logs = np.log(np.maximum(values, errors))
        if self._is_solved.any():
            logs[self._is_solved] = self._solved(point, self.rows.taken(self._is_solved))
        return logs

    def _solved(self, point: Point, rows: Totals) -> Array:
        """The log-likelihoods of some rows, by the passage's own methods."""
        law, needed = self.passage.solved(point), _NeededValues(rows)
        values = np.zeros(len(needed.times))
        for kind in np.unique(needed.kinds):
            times = needed.times[needed.kinds == kind]
            function = self._density if kind == PDF else getattr(Passage, KINDS[kind])
            values[needed.kinds == kind] = function(law, times)
        return np.log(needed.likelihoods(values, 0 * values)[0])

    def _density(self, law: Passage, times: Array) -> Array:
        """f(t), or P(T = t) where that is positive."""
        model = self.passage.model
        if model.discrete:
            return (law.cdf(times) - law.cdf(times - 1)) * (times % 1 == 0)
        last = (b for b in model.branches if model.index[b.head] in self.passage.targets)
        found = law.pdf(times)
        may_jump = any(b.gain is not None or (b.law and fixed_times(b.law)) for b in last)
        if may_jump and (jumps := profile(law).point_masses):
            masses = point_masses_at(LogCurves(law.logsf, law.logpdf, jumps), times)
            return np.where(masses > 0, masses, found)
        return found

    def is_spike(self, point: Point) -> bool:
        return not (self.is_slow or self._quickly(point)[2] < _TOO_NARROW / 100)

    def pole_reached(self, point: Point) -> float | None:
        exact = self.rows.low[self.rows.low == self.rows.high]
        if not (self.thresholds and exact.size):
            return None
        first, (least,) = exact.min(keepdims=True), compiled([self.passage.least_time])(point)
        if not 0 < first[0] - least < _ALL_BUT_REACHED * least:
            return None
        with collected_warnings():
            return float(first[0]) if at_a_pole(self.passage.solved(point).logpdf, first) else None

    def rows_to_solve(self, point: Point) -> SolvedRows:
        """The rows whose quick values are wrong at this point, with those solved already.

        It checks the rows with large error estimates, and a sample of the rest. If one of the rest
        is wrong, the estimates cannot be trusted, so every row must be solved.
        """
        if self.passage.is_chain or self.is_slow:
            self.logliks(point)  # for its warnings
            return self.solved_rows
        values, errors, _ = self._quickly(point)
        doubtful = ~(errors <= _TOLERANCE * values)
        chosen = doubtful.copy()
        chosen[np.linspace(0, len(values) - 1, _ROWS_CHECKED).astype(int)] = True
        solved, wrong = self._solved(point, self.rows.taken(chosen)), chosen.copy()
        wrong[chosen] = ~(abs(np.log(values[chosen]) - solved) < _AGREEMENT)
        every = (wrong & ~doubtful).any()
        return SolvedRows(bool(every), self.solved_rows.times.union(self.rows.low[wrong].tolist()))

    def guesses(self) -> list[list[Guess]]:
        """The mean total is shared evenly among the fewest moves that can arrive."""
        rows, model = self.rows, self.passage.model
        arrived = rows.high < np.inf
        waited = rows.counts @ rows.watched
        mean = (waited or 1.0) / (rows.counts[arrived].sum() or 0.5) / self.passage.moves_needed
        found = (x for i in self.passage.states for x in even_guesses(model, model.states[i], mean))
        return [[guess._replace(weight=HIDDEN_WEIGHT) for guess in found]]

    @cached_property
    def conditions(self) -> list[sp.Expr]:  # type: ignore[override]
        """No total is shorter than the delays that every path has."""
        first = self.rows.high.min()
        return [float(first) - self.passage.least_time] if first < np.inf else []

    def rough(self) -> Term[Totals]:
        rows = self.rows.thinned()
        if rows is self.rows and (self.is_slow or self.passage.is_chain):
            return self
        return TotalsTerm(self.passage, rows, SolvedRows(self.is_slow), _ROUGH_TOLERANCE)

    @property
    def limits(self) -> Limits:
        return limits_of(risk for risks in self.passage.risks for risk in risks)

    def on(self, rows: Totals) -> Term[Totals]:
        return TotalsTerm(self.passage, rows, self.solved_rows, self._tolerance)

    def why_impossible(self, row: int) -> str:
        low, high = self.rows.low[row], self.rows.high[row]
        advice = "correct the row, or the model"
        if high == 0:
            advice = (
                "if 0 stands for a time too short to record, pass that time as "
                f"{argument('resolution')}"
            )
        return f"a total of {time_text(low, high)} has no likelihood in this model; {advice}"


class _NeededValues:
    """The values of curves that some rows need, and how the rows' likelihoods follow from them."""

    def __init__(self, rows: Totals) -> None:
        self._exact = rows.low == rows.high
        self._between = ~self._exact & (rows.high < np.inf)
        self._from_start = rows.low[self._between] == 0
        ends = np.append(rows.low[self._between], rows.high[self._between])
        entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
        self._late = np.flatnonzero(entry)
        times = np.concatenate([entry[self._late], rows.low, ends, ends])
        kinds = [np.full(len(self._late), SF), np.where(self._exact, PDF, SF)]
        kinds += [np.repeat([SF, CDF], len(ends))]
        # As a complex number, a kind with its time is one value for `unique`.
        pairs, self._places = np.unique(np.concatenate(kinds) + 1j * times, return_inverse=True)
        self.kinds, self.times = pairs.real.astype(int), pairs.imag

    def likelihoods(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """The rows' likelihoods and their errors, from those of the `kinds` at the `times`."""
        count, (entries, places) = len(self._exact), np.split(self._places, [len(self._late)])
        found, error = values[places[:count]], errors[places[:count]]
        sf_low, sf_high, cdf_low, cdf_high = values[places[count:]].reshape(4, -1)
        sf_error, cdf_error = errors[places[count:]].reshape(2, 2, -1).sum(axis=1)
        # Of two differences that are equal in theory, that of the smaller numbers has more digits.
        early = (cdf_high < sf_low) | self._from_start
        rise = cdf_high - np.where(self._from_start, 0, cdf_low)
        found[self._between] = np.where(early, rise, sf_low - sf_high)
        error[self._between] = np.where(early, cdf_error, sf_error)
        # Rounding over rounding would look like a good fit, so such a row is left undivided.
        lasted, doubt, late = values[entries], errors[entries], self._late
        lasted = np.where((doubt > 0) & (lasted < np.fmax(_LEAST_DIVISOR, 10 * doubt)), 1, lasted)
        found[late] /= lasted
        error[late] = (error[late] + abs(found[late]) * doubt) / lasted
        return found, error
