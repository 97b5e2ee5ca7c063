"""How old each clock is when a stay begins, where clocks run on through moves.

A repair that goes on while a second unit fails is such a clock. The likelihood of the next stay
depends on its *age*, the time that it has run already, and that stay alone does not show it. A
unit's whole history does, if it starts with new clocks, has no gap, times every move exactly, and
shows which clock made each move.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from flowgraph.fitting.likelihoods.fixed_times import SAME_TIME
from flowgraph.fitting.likelihoods.moves import is_race, risks_of, stays_by_state
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.graph.model import Model
from flowgraph.graph.moves import moves_from
from flowgraph.graph.states import Race, clocks_of
from flowgraph.laws.contract import traits
from flowgraph.numerics import Array

_OTHER_DATA = "fit totals instead, or an exponential law"
_CHANGED_IN_STAY = (
    "this row carries on a censored stay with other covariates, and would start its laws afresh. "
    "If the hazard depends only on the age and the present values, give every row of the stay its "
    "true start, and an 'entry' with the age at which the row's values begin"
)


def outlasting_clocks(model: Model) -> dict[tuple[int, int], list[Counter[Hashable]]]:
    """For each tail and head in a race, the clocks that outlast each of the moves between them."""
    found: dict[tuple[int, int], list[Counter[Hashable]]] = {}
    for tail, state in enumerate(model.states):
        if isinstance(race := model.form(state), Race) and race.clocks:
            for move in moves_from(model, state):
                found.setdefault((tail, model.index[move.branch.head]), []).append(move.kept)
    return found


def with_ages(model: Model, stays: Stays, sources: Collection[int]) -> Stays:
    """The stays with their `ages`, if any may begin with a clock running.

    A unit whose history starts in a source starts with new clocks. From there, a clock that
    outlasts a move is older by the length of the stay before it.
    """
    clocks = _CarriedClocks(model)
    needs_age = np.isin(stays.tails, list(clocks.into))
    if not needs_age.any():
        return stays

    unobserved = partial(clocks.unobserved, stays)
    if stays.entry is not None and (late := needs_age & (stays.entry > 0)).any():
        raise unobserved(
            int(late.argmax()),
            "Its entry does not tell that clock's age; leave out the unit's stays until all its "
            f"clocks start anew, or {_OTHER_DATA}",
        )
    if stays.begins is None or stays.units is None:
        raise unobserved(
            int(needs_age.argmax()),
            f"Give whole histories, as a log or with id, start and stop; or {_OTHER_DATA}",
        )
    same_unit = np.append(False, stays.units[1:] == stays.units[:-1])
    continues = same_unit & _follows_on(stays, stays.begins)
    ages = np.zeros((len(stays), max(map(len, model.out.values()))))
    for row in np.flatnonzero(needs_age).tolist():
        if not same_unit[row] and stays.tails[row] in sources:
            continue
        if not continues[row]:
            raise unobserved(row, "The stay before it is missing; add that, or leave this one out")
        columns = clocks.columns(int(stays.tails[row - 1]), int(stays.tails[row]))
        if columns is None:
            raise unobserved(
                row, f"The data do not show which clock or copy made each move; {_OTHER_DATA}"
            )
        if columns and stays.low[row - 1] != stays.high[row - 1]:
            raise unobserved(row, f"The stay before it is not timed exactly; {_OTHER_DATA}")
        for before, after in columns:
            ages[row, after] = ages[row - 1, before] + stays.low[row - 1]
    return replace(stays, ages=ages)


def check_steady_covariates(model: Model, stays: Stays) -> None:
    """Refuse a covariate that changes while a law that depends on it is running.

    How the wear so far carries over to the new value is a model of its own, which the graph does
    not state. A rate has no wear, so its covariates may change at any time.
    """
    if stays.units is None or stays.begins is None or not stays.covariates:
        return
    is_next = np.append(False, stays.units[1:] == stays.units[:-1])
    # The row before was cut off just as this one begins, in the same state.
    resumes = is_next & _follows_on(replace(stays, heads=stays.tails), stays.begins)
    resumes &= np.roll(stays.heads, 1) == STILL_THERE
    changes = {name: is_next & (x != np.roll(x, 1)) for name, x in stays.covariates.items()}
    changed = np.any(list(changes.values()), axis=0)
    for state, _ in stays_by_state(model, stays.taken(changed)):
        risks, here = risks_of(model, state), stays.tails == model.index[state]
        is_choice = len(risks) > 1 and not is_race(model, state)
        if (is_choice or any(traits(x.law).rate is None for x in risks)) and (
            cut := here & resumes & changed
        ).any():
            raise stays.error(int(cut.argmax()), _CHANGED_IN_STAY)
        for i, risk in enumerate(risks if stays.ages is not None else []):
            for name in sorted(changes.keys() & set(traits(risk.law).unknowns)):
                if (aged := here & changes[name] & (stays.ages[:, i] > 0)).any():  # type: ignore[index]
                    raise stays.error(
                        int(aged.argmax()),
                        f"{name} changes here while the clock {risk.clock!r} runs on, and its law "
                        "depends on it. Give it one value for as long as that clock runs",
                    )


def _follows_on(stays: Stays, begins: Array) -> Array:
    """Whether each stay begins in the state, and at the time, at which the row before ended."""
    ends = begins[:-1] + stays.low[:-1]
    on_time = abs(ends - begins[1:]) <= SAME_TIME * (abs(ends) + stays.low[:-1])
    return np.append(False, (stays.heads[:-1] == stays.tails[1:]) & on_time)


class _CarriedClocks:
    """The clocks that a model's moves carry from one state into the next."""

    def __init__(self, model: Model) -> None:
        self._model, self._kept = model, outlasting_clocks(model)
        # For each state that can be entered with a clock running, the name of one such clock.
        self.into: dict[int, Hashable] = {}
        for (_, head), moves in self._kept.items():
            for kept in filter(None, moves):
                self.into[head] = next(iter(kept))
        self.columns = cache(self._columns)

    def unobserved(self, stays: Stays, row: int, why: str) -> Exception:
        """The error for a stay that may have begun with a clock of unknown age."""
        state = int(stays.tails[row])
        return stays.error(
            row,
            f"this stay has no likelihood, since the clock {self.into[state]!r} may have run on "
            f"unobserved from before state {self._model.states[state]!r} was entered. {why}",
        )

    def _columns(self, tail: int, head: int) -> list[tuple[int, int]] | None:
        """For each clock that outlasts a move, its column of `ages` before the move and after it.

        It is None if the move may leave different clocks running, or copies of different ages.
        """
        kept, *others = self._kept.get((tail, head), [Counter()])
        before, after = (clocks_of(self._model.form(self._model.states[x])) for x in (tail, head))
        if any(other != kept for other in others):
            return None
        if any(after[name] != copies for name, copies in kept.items()):
            return None
        return [(list(before).index(name), list(after).index(name)) for name in kept]
