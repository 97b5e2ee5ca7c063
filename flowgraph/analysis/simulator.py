"""Event simulation of many runs at once. It draws times from the laws, and uses no transform."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from flowgraph.errors import ModelError
from flowgraph.graph.branches import Branch
from flowgraph.graph.model import Model, Start
from flowgraph.graph.states import Choice, Gains, Race, Unnamed
from flowgraph.kernel.numeric import reachable
from flowgraph.laws.base import Law, needs_values
from flowgraph.laws.contract import fixed_times
from flowgraph.numerics.panels import Array

NONE = -1
# Deadlines within this factor differ by the rounding of a sum alone.
_TIED = 1 + 1e-15


class Runs(NamedTuple):
    """Arrival times, which runs a bound ended first, and each run's state at the watched times."""

    times: Array
    unfinished: Array
    states: Array


class Simulator:
    """A model as arrays, so that all the runs make their next move together.

    Each run keeps the time at which each running clock will fire, its *deadline*, in a *slot*:
    one for every copy of every named clock, and some that the unnamed ones share. A *lottery* is
    a set of branches with probabilities: those of a state's rates, of one clock, or of a choice.
    Its branches are its *outcomes*, which are numbered through all the lotteries.
    """

    def __init__(self, model: Model, start: Start, targets: Sequence[Hashable]) -> None:
        if model.unknowns:
            raise needs_values(model.unknowns)
        size = len(model.states)
        self.names = model.states
        self.laws: list[Law] = []
        self.slots: dict[tuple[Hashable, int], int] = {}
        self.rate: Array = np.zeros(size)
        self.rate_lottery, self.choice_lottery = np.full(size, NONE), np.full(size, NONE)
        tails = self._read_chain(model) if model.chain else self._read_forms(model)
        self.starts = np.array([model.index[state] for state in start])
        self.start_probs = np.array([float(prob) for prob in start.values()])
        self.target = np.isin(np.arange(size), [model.index[state] for state in targets])
        arriving = np.bincount(tails, self.target[self.heads], size) > 0
        self.hopeful = reachable(size, self.heads, tails, arriving)

    def _read_chain(self, model: Model) -> Array:
        chain, size = model.chain, len(model.states)
        assert chain is not None
        order = np.flatnonzero(chain.weights > 0)
        order = order[np.argsort(chain.tails[order], kind="stable")]
        tails, self.heads = chain.tails[order], chain.heads[order]
        totals = np.bincount(tails, chain.weights[order], size)
        self._set_lotteries(tails, chain.weights[order] / totals[tails], size)
        lottery = np.where(totals > 0, np.arange(size), NONE)
        self.waits = np.full(len(order), NONE)
        if chain.discrete:
            from flowgraph.laws.families.discrete import Deterministic

            self.choice_lottery, self.waits[:] = lottery, self._law(Deterministic(1))
        else:
            self.rate, self.rate_lottery = totals, lottery
        self.clock_law = self.clock_lottery = np.zeros((size, 0), int)
        self.resets = np.zeros((len(order), 0), bool)
        return tails

    def _read_forms(self, model: Model) -> Array:
        outcomes: list[tuple[int, float, Branch, int]] = []
        count = 0

        def lottery(options: Iterable[tuple[Branch, sp.Expr, Law | None]]) -> int:
            nonlocal count
            weighted = [(float(w), branch, law) for branch, w, law in options]
            total = sum(weight for weight, _, _ in weighted)
            outcomes.extend((count, w / total, b, self._law(law)) for w, b, law in weighted)
            count += 1
            return count - 1

        running = []
        for i, state in enumerate(model.states):
            form = model.form(state)
            if isinstance(form, Gains):
                raise ModelError(
                    f"state {state!r}: a gain has no clock to run; describe its branches by rate, "
                    "or by prob and law, or sample first_passage(G).rvs()"
                )
            if isinstance(form, Choice):
                self.choice_lottery[i] = lottery(form.options)
                continue
            assert isinstance(form, Race)
            if form.rates:
                self.rate[i] = sum(float(rate) for _, rate in form.rates)
                self.rate_lottery[i] = lottery((*move, None) for move in form.rates)
            for place, (name, clock) in enumerate(form.clocks.items()):
                number = lottery((*outcome, None) for outcome in clock.outcomes)
                keys = [(name, copy) for copy in range(clock.copies)]
                for key in [(Unnamed, place)] if isinstance(name, Unnamed) else keys:
                    slot = self.slots.setdefault(key, len(self.slots))
                    running.append((i, slot, self._law(clock.law), number))

        self._set_clocks(running)
        return self._set_outcomes(model, outcomes, count)

    def _set_clocks(self, running: list[tuple[int, int, int, int]]) -> None:
        """From (state, slot, law, lottery) for each clock that runs in each state."""
        self.clock_law = np.full((len(self.names), len(self.slots)), NONE)
        self.clock_lottery = self.clock_law.copy()
        for i, slot, law, number in running:
            self.clock_law[i, slot], self.clock_lottery[i, slot] = law, number

    def _set_outcomes(
        self, model: Model, outcomes: list[tuple[int, float, Branch, int]], count: int
    ) -> Array:
        """From (lottery, probability, branch, law to wait for). Returns the branches' tails."""
        numbers, shares, branches, waits = zip(*outcomes, strict=True)
        self._set_lotteries(np.array(numbers), np.array(shares), count)
        self.heads = np.array([model.index[branch.head] for branch in branches])
        self.waits = np.array(waits)
        resets = [[n is Unnamed or n in b.restart for n, _ in self.slots] for b in branches]
        self.resets = np.array(resets, bool)
        return np.array([model.index[branch.tail] for branch in branches])

    def _law(self, law: Law | None) -> int:
        if law is None:
            return NONE
        if law not in self.laws:
            self.laws.append(law)
        return self.laws.index(law)

    def _set_lotteries(self, numbers: Array, shares: Array, count: int) -> None:
        self.first = np.searchsorted(numbers, np.arange(count))
        self.last = np.searchsorted(numbers, np.arange(count), "right") - 1
        self.ladder = np.append(0.0, np.cumsum(shares))

    def _pick(self, lotteries: Array, generator: np.random.Generator) -> Array:
        first = self.first[lotteries]
        draws = self.ladder[first] + generator.random(len(lotteries))
        return np.clip(
            np.searchsorted(self.ladder, draws, "right") - 1, first, self.last[lotteries]
        )

    def _draw(self, laws: Array, generator: np.random.Generator) -> Array:
        times = np.empty(len(laws))
        for number in np.flatnonzero(np.bincount(laws)):
            chosen = laws == number
            times[chosen] = self.laws[number].rvs(int(chosen.sum()), generator)
        return times

    def run(
        self,
        count: int,
        seed: np.random.SeedSequence | np.random.Generator,
        max_time: float,
        max_steps: int,
        watched: Array,
        tick: Callable[[int], object] | None = None,
    ) -> Runs:
        """Follow each run until it has arrived, or never can, and has passed the watched times."""
        generator = np.random.default_rng(seed)
        runs = Runs(
            np.full(count, np.inf), np.zeros(count, bool), np.full((count, len(watched)), NONE)
        )
        ids, now = np.arange(count), np.zeros(count)
        state = generator.choice(self.starts, count, p=self.start_probs / self.start_probs.sum())
        deadlines = np.full((count, len(self.slots)), np.inf)
        waiting = self.hopeful[state]
        horizon = watched.max(initial=-1.0)
        for _ in range(max_steps):
            alive = waiting | (now <= horizon)
            if not alive.all():
                if tick:
                    tick(int((~alive).sum()))
                ids, now, state, deadlines, waiting = (
                    x[alive] for x in (ids, now, state, deadlines, waiting)
                )
            if not len(ids):
                return runs
            then, outcome = self._step(now, state, deadlines, generator)
            if len(watched):
                rows, columns = np.nonzero((now[:, None] <= watched) & (watched < then[:, None]))
                runs.states[ids[rows], columns] = state[rows]
            moved = outcome != NONE
            now, state = then, np.where(moved, self.heads[outcome], state)
            late = waiting & moved & (now > max_time)
            arrived = waiting & moved & ~late & self.target[state]
            runs.unfinished[ids[late]], runs.times[ids[arrived]] = True, now[arrived]
            waiting &= moved & ~late & ~arrived & self.hopeful[state]
        runs.unfinished[ids[waiting | (now <= horizon)]] = True
        return runs

    def _step(
        self, now: Array, state: Array, deadlines: Array, generator: np.random.Generator
    ) -> tuple[Array, Array]:
        """The time and the branch of each run's next move. `deadlines` is brought up to date."""
        rate = self.rate[state]
        wait = generator.standard_exponential(len(now))
        then = now + np.divide(wait, rate, out=np.full(len(now), np.inf), where=rate > 0)
        lottery = np.maximum(self.rate_lottery[state], self.choice_lottery[state])
        if self.slots:
            laws = self.clock_law[state]
            deadlines[laws == NONE] = np.inf
            rows, slots = np.nonzero((laws != NONE) & (deadlines == np.inf))
            deadlines[rows, slots] = now[rows] + self._draw(laws[rows, slots], generator)
            slots = deadlines.argmin(axis=1)
            earliest = deadlines[np.arange(len(now)), slots]
            fired = np.flatnonzero(earliest < then)
            self._check_ties(state[fired], deadlines[fired], slots[fired])
            then[fired], deadlines[fired, slots[fired]] = earliest[fired], np.inf
            lottery[fired] = self.clock_lottery[state[fired], slots[fired]]

        outcome = np.full(len(now), NONE)
        moving = np.flatnonzero(lottery != NONE)
        outcome[moving] = self._pick(lottery[moving], generator)
        chosen = moving[self.waits[outcome[moving]] != NONE]
        then[chosen] = now[chosen] + self._draw(self.waits[outcome[chosen]], generator)
        if self.slots:
            deadlines[self.resets[outcome]] = np.inf
            for name in {name for name, copy in self.slots if copy and name is not Unnamed}:
                # The copies that still run move to the first slots, oldest first.
                columns = [slot for (other, _), slot in self.slots.items() if other == name]
                order = np.argsort(deadlines[:, columns] == np.inf, axis=1, kind="stable")
                deadlines[:, columns] = np.take_along_axis(deadlines[:, columns], order, axis=1)
        return then, outcome

    def _check_ties(self, state: Array, deadlines: Array, slots: Array) -> None:
        if len(self.slots) < 2 or not any(fixed_times(law) for law in self.laws):
            return
        rows = np.arange(len(state))
        lotteries = self.clock_lottery[state]
        tied = deadlines <= deadlines[rows, slots][:, None] * _TIED
        tied &= lotteries != lotteries[rows, slots][:, None]
        for row, slot in zip(*np.nonzero(tied), strict=True):
            keys = list(self.slots)
            one, other = (
                "a law" if keys[k][0] is Unnamed else repr(keys[k][0]) for k in (slots[row], slot)
            )
            raise ModelError(
                f"state {self.names[state[row]]!r}: {one} and {other} tie at t = "
                f"{deadlines[row, slot]:g}; make the times differ"
            )
