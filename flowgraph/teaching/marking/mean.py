"""The mean time as a thing to be marked, with the names p and ξ of Osaki's second graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from decimal import Decimal

import sympy as sp

from flowgraph.algebra.values import exact, is_infinite
from flowgraph.analysis.passage import first_passage, solvers_of
from flowgraph.errors import ModelError
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.render.diagrams.labels import Edge, printable
from flowgraph.teaching.marking.sheet import Sheet, Valuation, branch_spellings
from flowgraph.teaching.marking.slips import Outcome, Slip, outcomes
from flowgraph.teaching.marking.values import Values, precision
from flowgraph.teaching.marking.verdict import Target

_MOST_BRANCHES = 40  # beyond these the worked solution has no second graph
_FLOAT_ERROR = Decimal("1e-9")
_SLIPS = [
    Slip("sign", "The sign is wrong: the mean is minus the transform's slope at s = 0.", "sign"),
    Slip("inverted", "That is one over the mean, which is a rate and not a time.", "inverted"),
    Slip("delta-missed", "The division by Δ at s = 0 is left out.", "undivided"),
    Slip("visits", "Each holding time is counted once, not once for each visit.", "once"),
]


class Mean:
    """The mean time of a sheet's passage. If it `is_infinite`, it has no `target` or `names`."""

    def __init__(self, sheet: Sheet) -> None:
        if sheet.problem.passage is None:
            raise ModelError("this graph's gains describe no time, so it has no mean; leave it out")
        self._sheet = sheet
        mean = sheet.problem.passage.mean()
        self.is_infinite = is_infinite(sp.S(mean))
        if self.is_infinite:
            return
        self.expr = exact(mean)
        self._start = {x: exact(p) for x, p in resolve_source(sheet.graph, None).items()}
        self._moves, self._stays = self._second_graph()
        parts = [*self._start.values(), *self._moves.values(), *self._stays.values()]
        self.value = Valuation([self.expr, *parts], sheet.page, truly=True)
        self.digits = self.value.digits
        with precision(self.digits):
            rights = [self.value(self.expr), *([self._worked(())] if self._stays else [])]
            is_rounded = isinstance(mean, float) or self.value.known
            self.target = Target(rights, self._outcomes, _FLOAT_ERROR if is_rounded else Decimal(0))
            integrals = self.value.integrals(sheet.problem, "mean")
            # The worked solution calls it θ₂ if the transform has used θ.
            again = {f"{name}2": x for name, x in integrals.items() if name.isalpha()}
            self.names = self.value.names(again | self._lessons(), integrals)

    def _second_graph(self) -> tuple[dict[Edge, sp.Expr], dict[Hashable, sp.Expr]]:
        """The probability of each move, and the mean holding time of each state."""
        gains, passage = self._sheet.graph, self._sheet.problem.passage
        assert passage is not None
        if gains.number_of_edges() > _MOST_BRANCHES:
            return {}, {}
        # A first return starts from a copy of its state, which only the embedded graph has.
        own = set(gains) <= set(solvers_of(passage).question.model.states)
        kernel = solvers_of(passage if own else first_passage(gains)).in_symbols().kernel
        moves: dict[Edge, sp.Expr] = {}
        stays = {}
        for state in (state for state in gains if state in kernel.periods):
            for entry in kernel.ends(state):
                edge = state, entry.place, 0
                moves[edge] = moves.get(edge, sp.S.Zero) + exact(entry.moment(0))
            stays[state] = exact(sp.Add(*(entry.moment(0) for entry in kernel.stays(state))))
        return moves, stays

    def _lessons(self) -> dict[str, Values]:
        targets = resolve_target(self._sheet.graph, None)
        drawn: list[Edge] = []  # the second graph's branches, in the worked solution's order
        for state in self._stays:
            drawn += [x for x in self._moves if x[0] == state and x[1] not in targets]
            drawn.append((state, targets[0], 0))
        named = branch_spellings(drawn, "p")
        found = {x: self.value(p) for edge, p in self._moves.items() for x in named.get(edge, ())}
        indices = list(map(str, self._stays))
        if not all(index.isascii() and index.isalnum() for index in indices):
            indices = [str(i + 1) for i in range(len(indices))]
        times = zip(indices, self._stays.values(), strict=True)
        return found | {f"xi_{index}": self.value(time) for index, time in times}

    def _outcomes(self, paired: bool) -> Iterator[Outcome]:
        text = "The time spent in state {} is left out."
        missed = [
            Slip("state-missed", text.format(printable(state)), "state", factor=i)
            for i, state in enumerate(self._stays)
        ]
        slips = _SLIPS + missed if self._stays else _SLIPS[:2]
        return outcomes(self.target.rights[-1], slips, self._worked, paired)

    def _worked(self, slips: Sequence[Slip]) -> Values:
        changes = {slip.change for slip in slips}
        missed = {slip.factor for slip in slips if slip.change == "state"}
        times = [self.value(x) * int(i not in missed) for i, x in enumerate(self._stays.values())]
        mean, delta = self._solved(times) if times else (self.value(self.expr), 1)
        if "once" in changes:
            mean = sum(times[1:], times[0])
        if "undivided" in changes:
            mean = mean * delta
        return (1 / mean if "inverted" in changes else mean) * (-1 if "sign" in changes else 1)

    def _solved(self, times: list[Values]) -> tuple[Values, Values]:
        """The gain and Δ of the second graph, by taking out one state after another."""
        end, start = object(), object()
        rows = {state: {end: time} for state, time in zip(self._stays, times, strict=True)}
        for (tail, head, _), chance in self._moves.items():
            if head in rows:
                rows[tail][head] = self.value(chance)
        delta = self.value(sp.S.One)
        rows[start] = {end: 0 * delta} | {x: self.value(p) for x, p in self._start.items()}
        for state in self._stays:
            row = rows.pop(state)
            leaving = 1 - row.pop(state, 0)
            delta = delta * leaving
            for other in (x for x in rows.values() if state in x):
                share = other.pop(state) / leaving
                other.update({x: other.get(x, 0) + share * gain for x, gain in row.items()})
        return rows[start][end], delta
