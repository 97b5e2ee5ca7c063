"""Nonparametric estimates: what the data show with no model, to set beside a fit.

They are Kaplan and Meier's R(t), Turnbull's for interval-censored times, and Aalen and Johansen's
cumulative incidence of each competing risk. With late entry a curve may begin after time 0, and is
then conditional on lasting until there.

See Kalbfleisch and Prentice, "The Statistical Analysis of Failure Time Data", and for intervals
Turnbull, "The Empirical Distribution Function with Arbitrarily Grouped, Censored and Truncated
Data".
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from flowgraph.fitting.observations import (
    STILL_THERE,
    Observations,
    Rows,
    Stays,
    Timed,
    Totals,
    Visits,
)
from flowgraph.graph.model import Model
from flowgraph.numerics import Array

# Turnbull's iteration stops once the curve moves by less than this.
_SETTLED, _MAX_ITERATIONS = 1e-7, 5_000
# A line with more corners than this looks no different.
_MOST_CORNERS = 4_000

# A number at risk that is only rounding, a share that is too small to see, and a mass above 0.
_NOBODY, _SOMEBODY, _TINY = 1e-9, 1e-3, 1e-200
# With fewer at risk than this, one early failure would decide the whole curve.
_HANDFUL = 10

_Passage = tuple[float, float, int]  # low, high, and the row that it begins with


class Steps(NamedTuple):
    """The corners of a line. One that begins after time 0 is of those who lasted until then."""

    times: Array
    values: Array

    def scaled(self, first: float, factor: float) -> Steps:
        """The line moved to begin at `first`, with its changes multiplied by `factor`."""
        return Steps(self.times, first + factor * (self.values - self.values[0]))


class _LifeTable(NamedTuple):
    """How many were at risk on each stretch of time, and how many of them left there.

    An exact time is a stretch of no length.
    """

    starts: Array
    ends: Array
    at_risk: Array
    leaving: Array

    @property
    def hazards(self) -> Array:
        """The share of those at risk that left."""
        return np.where(self.at_risk > _NOBODY, self.leaving / np.fmax(self.at_risk, _NOBODY), 0)


class _Span(NamedTuple):
    """The part of a life table that makes a curve, and the times that it runs between."""

    stretches: slice
    begin: float
    end: float


def cumulative_incidence(stays: Stays) -> dict[int, Steps]:
    """For each head, the share of stays that has ended there by each time.

    At a time, it rises by the share still staying times the share of those at risk that leave for
    that head. An interval counts at its middle. STILL_THERE has a line at 0, for a head never seen.
    """
    has_ended = (stays.heads != STILL_THERE) & (stays.high < np.inf)
    rows = replace(stays, low=stays.middles, high=np.where(has_ended, stays.middles, np.inf))
    table, found = _life_table(rows), {}
    span = _span(table, rows)
    still = np.cumprod(np.append(1, 1 - table.hazards[span.stretches]))[:-1]
    for head in [STILL_THERE, *np.unique(stays.heads[has_ended]).tolist()]:
        own = has_ended & (stays.heads == head)
        places = np.searchsorted(table.ends, rows.low[own])
        leaving = np.bincount(places, rows.counts[own], len(table.ends))
        hazards = table._replace(leaving=leaving).hazards
        found[head] = _steps(table, span, still * hazards[span.stretches], 0.0)
    return found


def has_intervals(rows: Timed) -> bool:
    return bool(((rows.low < rows.high) & (rows.high < np.inf)).any())


def survival(rows: Timed) -> Steps:
    """Kaplan and Meier's R(t), or Turnbull's where some times are known only to an interval.

    R(t) = Π (1 - number leaving / number at risk), over the stretches up to t.
    """
    table = _life_table(rows.thinned() if has_intervals(rows) else rows)
    span = _span(table, rows)
    left = np.cumprod(1 - table.hazards[span.stretches])
    return _steps(table, span, np.diff(left, prepend=1.0), 1.0)


def _steps(table: _LifeTable, span: _Span, changes: Array, first: float) -> Steps:
    """A line that begins at `first`, and makes a change over each stretch of the span."""
    starts, ends = table.starts[span.stretches], table.ends[span.stretches]
    levels = first + np.append(0, np.cumsum(changes))
    kept = np.flatnonzero(changes)
    kept = kept[:: 1 + 2 * len(kept) // _MOST_CORNERS]
    times = np.column_stack([np.fmax(starts[kept], span.begin), ends[kept]]).ravel()
    values = np.column_stack([levels[kept], levels[kept + 1]]).ravel()
    return Steps(np.array([span.begin, *times, span.end]), np.array([first, *values, levels[-1]]))


def _life_table(rows: Timed) -> _LifeTable:
    """The table of greatest likelihood. A row is at risk only after its entry.

    Where times are known only to intervals, it is found by the EM algorithm. Each step shares every
    such row's count among the stretches within its interval, in proportion to their present masses.
    The hazards that follow from that give the next masses.
    """
    has_ended, entry = rows.high < np.inf, _entries(rows)
    opens = np.where(rows.low == rows.high, rows.low, np.nextafter(rows.low, np.inf))
    # Mass can lie only from a row's start to a row's end or entry, with none of them between.
    ends = np.unique(np.append(rows.high[has_ended], entry[entry > 0]))
    starts = np.sort(np.append(0, opens))
    starts, firsts = np.unique(starts[np.searchsorted(starts, ends, "right") - 1], True)
    ends = ends[firsts]
    size = len(ends) + 1

    def from_each_on(places: Array, counts: Array) -> Array:
        return np.cumsum(np.bincount(places, counts, size)[::-1])[::-1]

    first, after = np.searchsorted(starts, opens), np.searchsorted(ends, rows.high, "right")
    unwatched = np.where(entry > 0, np.searchsorted(ends, entry, "right"), 0)
    # Those who will be censored, less those who have yet to enter.
    others = from_each_on(first, rows.counts * ~has_ended) - from_each_on(unwatched, rows.counts)
    first, after, counts = first[has_ended], after[has_ended], rows.counts[has_ended]

    def table_of(leaving: Array) -> _LifeTable:
        at_risk = np.cumsum(leaving[::-1])[::-1] + others[1:]
        return _LifeTable(starts, ends, np.fmax(at_risk, leaving), leaving)

    table = table_of(np.bincount(first, counts, size)[:-1].astype(float))
    is_wide, hazards = after > first + 1, np.full(len(ends), 1 / size)
    known = np.bincount(first, counts * ~is_wide, size)[:-1]
    for _ in range(_MAX_ITERATIONS if is_wide.any() else 0):
        shared = _shared_out(hazards, first[is_wide], after[is_wide], counts[is_wide])
        table = table_of(known + shared)
        hazards, before = table.hazards, hazards
        if abs(np.cumsum(hazards - before)).max() < _SETTLED:
            break
    return table


def _shared_out(hazards: Array, first: Array, after: Array, counts: Array) -> Array:
    """What each stretch gets of the counts of rows that end from `first` to before `after`."""
    # With late entry, some are left even after all who were at risk have gone.
    spanned = np.bincount(first, None, len(hazards) + 1) - np.bincount(
        after, None, len(hazards) + 1
    )
    hazards = np.where(np.cumsum(spanned)[:-1] > 0, np.clip(hazards, _TINY, 1 - _NOBODY), 0)
    masses = hazards * np.cumprod(np.append(1, 1 - hazards))[:-1]
    above = np.append(np.cumsum(masses[::-1])[::-1], 0)
    weights = counts / np.fmax(above[first] - above[after], _TINY)
    changes = np.bincount(first, weights, len(above)) - np.bincount(after, weights, len(above))
    return masses * np.fmax(np.cumsum(changes)[:-1], 0)


def _entries(rows: Timed) -> Array:
    """When each row came to be at risk, which is before its end."""
    if rows.entry is None:
        return np.zeros(len(rows))
    return np.fmin(rows.entry, np.nextafter(rows.high, 0))


def _span(table: _LifeTable, rows: Timed) -> _Span:
    """The times around the largest risk set, over which the data give one unbroken curve.

    With late entry there may be times with nobody at risk, which say nothing of the hazard. Early
    on there may be only a handful, so that one failure would pull down all the rest of the curve.
    """
    entry, lasts = _entries(rows), np.where(rows.high < np.inf, rows.high, rows.low)
    if not entry.any():
        return _Span(slice(None), 0.0, float(lasts.max()))
    moments, changes = np.append(lasts, entry), np.append(-rows.counts, rows.counts)
    order = np.argsort(moments, kind="stable")
    watched = np.cumsum(changes[order])
    peak = int(np.searchsorted(table.ends, moments[order][watched.argmax()], "right"))
    is_emptied = table.at_risk - table.leaving < _SOMEBODY * rows.counts.min()
    # Turnbull's estimate puts too much mass where few are at risk, so it needs a share of them all.
    enough = watched.max() / 3 if has_intervals(rows) else min(_HANDFUL, watched.max() / 2)
    is_thin = (table.at_risk < enough) & (table.hazards > _SOMEBODY)
    before, later = np.flatnonzero((is_emptied | is_thin)[:peak]), np.flatnonzero(is_emptied[peak:])
    first = int(before[-1]) + 1 if before.size else 0
    after = peak + int(later[0]) + 1 if later.size else len(table.ends)
    skipped = table.ends[first - 1] if first else 0.0
    counted = (lasts > skipped) & (entry < (table.ends[after - 1] if later.size else np.inf))
    end = lasts[counted].max(initial=skipped)
    begin = max(skipped, entry[counted].min(initial=end))
    return _Span(slice(first, after), float(begin), float(end))


def passage_times(
    model: Model,
    seen: Observations,
    sources: Collection[Hashable],
    targets: Collection[Hashable],
    with_totals: bool,
    covariates: Collection[str],
) -> Totals | None:
    """The times from source to target that the data hold, whole or as units' histories.

    `covariates` are those that the passage depends on. One is censored where they change.
    """
    parts = [seen.totals] if seen.totals and with_totals else []
    goals = {model.index[state] for state in targets}
    if len(sources) == 1:
        (source,) = (model.index[state] for state in sources)
        if stays := seen.stays:
            is_direct = all(b.head in targets for b in model.out[model.states[source]])
            parts.append(
                _as_totals(stays, _from_stays(stays, source, goals, is_direct, covariates))
            )
        # Visits would miss an entry to a target that can be left again.
        is_seen = all(x in seen.exact or not model.out[model.states[x]] for x in goals)
        if (visits := seen.visits) and is_seen:
            found = _from_visits(visits, source, goals, seen.exact, covariates)
            parts.append(_as_totals(visits, found))
    parts = [part for part in parts if part and part.covariates.keys() >= set(covariates)]
    if not parts:
        return None
    columns = [(x.low, x.high, x.counts, _entries(x), x.origins) for x in parts]
    low, high, counts, entry, origins = map(np.concatenate, zip(*columns, strict=True))
    values = {name: np.concatenate([x.covariates[name] for x in parts]) for name in covariates}
    known = {"counts": counts, "units": None, "origins": origins, "places": ()}
    return Totals(low=low, high=high, entry=entry, covariates=values, **known)  # type: ignore[arg-type]


def _as_totals(rows: Stays | Visits, passages: Iterator[_Passage]) -> Totals:
    """Each passage with the count, entry and covariates of its first row."""
    low, high, numbers = np.reshape(list(passages), (-1, 3)).T
    firsts = rows.taken(numbers.astype(int))
    entry = firsts.entry if isinstance(firsts, Stays) else None
    common = {field.name: getattr(firsts, field.name) for field in fields(Rows)}
    return Totals(low=low, high=high, entry=entry, **common)


def _is_as_before(rows: Rows, covariates: Collection[str]) -> Array:
    """For each row but the first, whether the covariates are those of the row before."""
    same = [x[1:] == x[:-1] for name, x in rows.covariates.items() if name in covariates]
    return np.all([np.ones(len(rows) - 1, bool), *same], axis=0)


def _from_stays(
    stays: Stays, source: int, goals: set[int], is_direct: bool, covariates: Collection[str]
) -> Iterator[_Passage]:
    """The passages in units' histories, each the sum of a run of stays.

    One begins at a stay in the source with new clocks, unless one is under way. It is censored if
    the history breaks off before a target. If `is_direct`, every move from the source arrives, so
    single stays will do.
    """
    if stays.units is None and not is_direct:
        return
    units = np.arange(len(stays)) if stays.units is None else stays.units
    order = np.argsort(units, kind="stable")
    stays, units = stays.taken(order), units[order]
    is_new = np.ones(len(stays), bool) if stays.ages is None else ~stays.ages.any(axis=1)
    goes_on = (units[1:] == units[:-1]) & (stays.heads[:-1] == stays.tails[1:])
    goes_on &= (stays.counts[:-1] == stays.counts[1:]) & (_entries(stays)[1:] == 0)
    goes_on &= _is_as_before(stays, covariates)
    begins = is_new & (stays.tails == source)
    columns = begins, np.append(goes_on, False), stays.heads, stays.low, stays.high, order
    running, low, high, first = False, 0.0, 0.0, 0
    for begin, follows, head, shortest, longest, row in zip(
        *(x.tolist() for x in columns), strict=True
    ):
        if not running:
            running, low, high, first = begin, 0.0, 0.0, row
        low, high = low + shortest, high + longest
        if running and (head in goals or not follows):
            yield low, high if head in goals else np.inf, first
            running = False


def _from_visits(
    visits: Visits,
    source: int,
    goals: set[int],
    exact: Collection[int],
    covariates: Collection[str],
) -> Iterator[_Passage]:
    """The passage of each unit first seen in the source, up to its first visit in a target."""
    assert visits.units is not None
    changes = np.cumsum(np.append(0, ~_is_as_before(visits, covariates)))
    for history in np.split(np.arange(len(visits)), np.flatnonzero(np.diff(visits.units)) + 1):
        rows = history[changes[history] == changes[history[0]]]
        if visits.tails[rows[0]] != source:
            continue
        times, heads = np.append(0, np.cumsum(visits.gaps[rows])), visits.heads[rows].tolist()
        k = next((k for k, head in enumerate(heads) if head in goals), None)
        if k is None:
            yield times[-1], np.inf, rows[0]
        elif heads[k] in exact:
            yield times[k + 1], times[k + 1], rows[0]
        else:
            yield times[k], times[k + 1], rows[0]
