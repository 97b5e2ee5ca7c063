"""What was seen, as arrays with an element for each row.

States are numbered as in the model, and times are in its unit. A time is known to lie from `low`
to `high`. It is *exact* if the two are equal, and *censored* if `high` is infinite.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from flowgraph.errors import ModelError
from flowgraph.numerics.panels import Array

# The head of a stay that is still going on.
STILL_THERE = -1


@dataclass(frozen=True, kw_only=True)
class Rows:
    counts: Array  # how often the row was seen: floats above 0
    units: Array | None  # the number of the unit that it belongs to, from 0 up, if that is known
    origins: Array  # its index in `places`
    places: Sequence[str]  # such as "log.csv, line 7"; a long one makes its texts on demand

    def __len__(self) -> int:
        return len(self.counts)

    def taken(self, chosen: Array) -> Self:
        """The rows that a mask or an array of indices picks."""
        members = ((field.name, getattr(self, field.name)) for field in fields(self))
        return replace(self, **{k: x[chosen] for k, x in members if isinstance(x, np.ndarray)})

    def error(self, row: int, message: str) -> ModelError:
        return ModelError(f"{self.places[int(self.origins[row])]}: {message}")


@dataclass(frozen=True, kw_only=True)
class Stays(Rows):
    """Stays in the states `tails`, each ended by a move to its head.

    A stay that is STILL_THERE is censored. A censored stay may also have a head, if it is known
    where it went but not when. `begins` are the times of entry, if the data have them. Then
    `units` is known too, and each unit's rows stand together, in order of time.
    """

    tails: Array
    heads: Array
    low: Array
    high: Array
    begins: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Visits(Rows):
    """Pairs of one unit's successive visits, at which it was in the tail and then in the head.

    Each unit's rows stand together, in order of time. A row's place is that of the later visit.
    """

    tails: Array
    heads: Array
    gaps: Array  # the time between the two, above 0


@dataclass(frozen=True, kw_only=True)
class Totals(Rows):
    """Times from the source to the target."""

    low: Array
    high: Array


@dataclass(frozen=True)
class Observations:
    """Independent sets of rows. The visits include each entry to the states in `exact`."""

    stays: Stays | None = None
    visits: Visits | None = None
    totals: Totals | None = None
    exact: tuple[int, ...] = ()
