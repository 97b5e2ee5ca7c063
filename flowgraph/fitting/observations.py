"""The data of a fit, as arrays with an element for each row: stays, visits and totals.

States are numbered as in the model, and times are in its unit. A move goes from its *tail* to its
*head*. A time is known to lie from `low` to `high`. It is *exact* if the two are equal, *censored*
if `high` is infinite, and otherwise *interval-censored*. A row has a *late entry* if part of its
time had passed before it was watched. A *covariate* is a symbol whose value each row gives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from flowgraph.errors import ModelError
from flowgraph.numerics import Array

# The head of a stay that is still going on.
STILL_THERE = -1
# A search for the maximum uses about this many rows of each kind.
_THINNED_ROWS = 1_000
# It keeps rows at each value of a covariate that has at most this many.
_FEW_VALUES = 8


@dataclass(frozen=True, kw_only=True)
class Rows:
    """What every kind of row has."""

    counts: Array  # how often the row was seen: floats above 0
    units: Array | None  # the number of the unit that it belongs to, from 0 up, if that is known
    origins: Array  # its index in `places`
    places: Sequence[str]  # such as "log.csv, line 7"; a long one makes its texts on demand
    covariates: Mapping[str, Array] = field(default_factory=dict)  # by the symbols' names

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"covariates": {}, **state})  # an old pickle has none

    def __len__(self) -> int:
        return len(self.counts)

    def taken(self, chosen: Array) -> Self:
        """The rows that a mask or an array of indices picks."""
        members = ((member.name, getattr(self, member.name)) for member in fields(self))
        arrays: dict[str, Any] = {k: x[chosen] for k, x in members if isinstance(x, np.ndarray)}
        covariates = {name: values[chosen] for name, values in self.covariates.items()}
        return replace(self, covariates=covariates, **arrays)

    @property
    def moved(self) -> Array:
        """Which rows show a move."""
        raise NotImplementedError

    def _kinds_and_times(self) -> tuple[list[Array], list[Array]]:
        """The columns that make up a row's likelihood: those that tell its kind, and its times."""
        raise NotImplementedError

    def merged(self) -> Self:
        """Equal rows as one, in order of kind and time."""
        kinds, times = self._kinds_and_times()
        columns = [*kinds, *times, *self.covariates.values()]
        order = np.lexsort(columns[::-1])
        return self._gathered(order, _changes(order, columns), first=True)

    def thinned(self) -> Self:
        """Fewer rows with about the same likelihood, for a quicker search.

        Each kind's rows are sorted by time and cut into runs. The middle row of a run stands for
        it, with the run's whole count.
        """
        if len(self) <= 3 * _THINNED_ROWS:
            return self
        kinds, times = self._kinds_and_times()
        kinds += [x for x in self.covariates.values() if len(np.unique(x)) <= _FEW_VALUES]
        order = np.lexsort((kinds + times[:1])[::-1])
        firsts = _changes(order, kinds)
        # The runs are shorter at both ends, where neighbours differ most.
        shares = (1 - np.cos(np.linspace(0, np.pi, _THINNED_ROWS, endpoint=False))) / 2
        sizes = np.diff(firsts, append=len(self))
        runs = firsts[:, None] + (sizes[:, None] * shares).astype(int)
        return self._gathered(order, np.unique(runs), first=False)

    def _gathered(self, order: Array, starts: Array, first: bool) -> Self:
        """One row for each run of `order`: its first, or else its middle."""
        chosen = starts if first else starts + np.diff(starts, append=len(order)) // 2
        counts = np.add.reduceat(self.counts[order], starts)
        return replace(self.taken(order[chosen]), counts=counts, units=None)

    def error(self, row: int, message: str) -> ModelError:
        """An error that says where in the data a row came from."""
        return ModelError(f"{self.places[int(self.origins[row])]}: {message}")


def _changes(order: Array, columns: Sequence[Array]) -> Array:
    """The places in `order` where a run of equal rows begins."""
    differs = [column[order][1:] != column[order][:-1] for column in columns]
    return np.flatnonzero(np.append(True, np.any(differs, axis=0)))


@dataclass(frozen=True, kw_only=True)
class Timed(Rows):
    """Rows that each hold one duration.

    `entry` is the part of it that had passed when the watch began, and is at most `low`. It is None
    if every row was watched from its start.
    """

    low: Array
    high: Array
    entry: Array | None = None

    @property
    def moved(self) -> Array:
        return self.high < np.inf

    @property
    def watched(self) -> Array:
        """For each row, the part of its time that was watched."""
        return self.middles if self.entry is None else self.middles - self.entry

    @property
    def _times(self) -> list[Array]:
        return [self.low, self.high, *(() if self.entry is None else [self.entry])]

    @cached_property
    def middles(self) -> Array:
        """One time for each row: the middle of an interval, or where it was censored."""
        return np.where(self.high < np.inf, (self.low + self.high) / 2, self.low)


@dataclass(frozen=True, kw_only=True)
class Stays(Timed):
    """Stays in the states `tails`, each ended by a move to its head.

    A stay that is STILL_THERE is censored. A censored stay may also have a head, if it is known
    where it went but not when. `begins` are the stays' true starts, if the data have them. Then
    `units` is known too, and each unit's rows stand together, in order of time.
    """

    tails: Array
    heads: Array
    begins: Array | None = None
    ages: Array | None = None  # how long each of the state's clocks had run at its start
    keys: Array | None = None  # the repr of the key of the one among parallel branches, or ""

    def _kinds_and_times(self) -> tuple[list[Array], list[Array]]:
        kinds = [self.heads, self.low == self.high, self.low == 0]
        kinds += [] if self.keys is None else [self.keys]
        return kinds, [*self._times, *(() if self.ages is None else self.ages.T)]


@dataclass(frozen=True, kw_only=True)
class Visits(Rows):
    """Pairs of one unit's successive visits, at which it was in the tail and then in the head.

    Each unit's rows stand together, in order of time. A row's place is that of the later visit.
    """

    tails: Array
    heads: Array
    gaps: Array  # the time between the two, above 0

    @property
    def moved(self) -> Array:
        return self.tails != self.heads

    def _kinds_and_times(self) -> tuple[list[Array], list[Array]]:
        return [self.tails, self.heads], [self.gaps]


@dataclass(frozen=True, kw_only=True)
class Totals(Timed):
    """Times from the source to the target."""

    def _kinds_and_times(self) -> tuple[list[Array], list[Array]]:
        return [self.low == self.high, self.high == np.inf, self.low == 0], self._times


@dataclass(frozen=True)
class Observations:
    """All the data of one fit. The three sets of rows are independent of each other.

    Every entry to a state in `exact` is among the visits, at its true time.
    """

    stays: Stays | None = None
    visits: Visits | None = None
    totals: Totals | None = None
    exact: tuple[int, ...] = ()

    @cached_property
    def covariates(self) -> dict[str, Array]:
        """Each covariate's distinct values over all the rows, in rising order."""
        tables = [x.covariates for x in (self.stays, self.visits, self.totals) if x]
        names = sorted({name for table in tables for name in table})
        return {x: np.unique(np.concatenate([t[x] for t in tables if x in t])) for x in names}

    @cached_property
    def typical_time(self) -> float:
        """The scale of the times in the data."""
        times = [self.visits.gaps] if self.visits else []
        times += [x.middles for x in (self.stays, self.totals) if x]
        return float(np.concatenate(times).mean()) or 1.0

    def typical_stays(self, states: int) -> Array:
        """The mean length of the stays in each state, or else the typical time."""
        if not self.stays:
            return np.full(states, self.typical_time)
        tails = self.stays.tails
        lengths = np.bincount(tails, self.stays.middles, states)
        means = lengths / np.fmax(np.bincount(tails, None, states), 1)
        return np.where(means > 0, means, self.typical_time)

    def with_resolution(self, resolution: float) -> Observations:
        """With each stay or total of 0 taken as one under the resolution."""
        timed = {"stays": self.stays, "totals": self.totals}
        changed: dict[str, Any] = {
            name: replace(rows, high=np.where(rows.high == 0, resolution, rows.high))
            for name, rows in timed.items()
            if rows
        }
        return replace(self, **changed)
