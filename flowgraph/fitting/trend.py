"""A test of renewal: whether each unit's stays in a state grow shorter, or longer, as it ages.

A fit takes every stay in a state as a fresh draw from one law. Then a unit's finished stays are
as likely in one order as in any other, whatever the law, however the units differ, and wherever
the watch ended. So the statistic is the sum of (place in the order) × (rank of the length), over
its standard deviation among those orders.

On one unit's lengths, in place of their ranks, that is Lewis and Robinson's statistic. Laplace's
takes the law to be exponential, and finds trends in any that is more dispersed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from flowgraph.fitting.data.names import in_order
from flowgraph.fitting.observations import STILL_THERE, Stays, Totals
from flowgraph.fitting.study import Study
from flowgraph.graph.terminals import has_terminal, resolve_source
from flowgraph.numerics import Array

# The chance of a warning where renewal holds, shared among the states.
_FALSE_ALARMS = 0.005
# These show any trend that matters, and more would only take time.
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Trend:
    """`score` is standard normal under renewal, and negative if the stays grow shorter.

    `early` and `late` are the mean stays in the first and second halves of the units' histories.
    """

    score: float
    early: float
    late: float


def trend_of(lengths: Array, series: Array) -> Trend | None:
    """The trend within each series, pooled; None if there is nothing to compare.

    The series are numbered from 0 up. The rows of each stand together, in order of time.
    """
    sizes = np.bincount(series)

    def centred(values: Array) -> Array:
        return values - (np.bincount(series, values) / sizes)[series]

    _, codes, ties = np.unique(lengths, return_inverse=True, return_counts=True)
    places, ranks = centred(np.arange(len(series))), centred((np.cumsum(ties) - ties / 2)[codes])
    squares = np.bincount(series, places**2) * np.bincount(series, ranks**2)
    if not (variance := (squares / np.fmax(sizes - 1, 1)).sum()):
        return None
    score = (places * ranks).sum() / np.sqrt(variance)
    return Trend(score, lengths[places < 0].mean(), lengths[places > 0].mean())


def _comparable(stays: Stays, units: Array) -> Array:
    """The rows of the stays that were timed exactly, from a start with new clocks."""
    usable = (stays.low == stays.high) & (stays.heads != STILL_THERE)
    if stays.entry is not None:
        usable &= stays.entry == 0
    if stays.ages is not None:
        usable &= ~stays.ages.any(axis=1)
    # A history that stops at a move may have been run on until that move, which favours a long
    # last stay. So in such a history the last stay in each state is left out.
    is_cut = np.isin(units, units[stays.high == np.inf])
    pairs = units * (stays.tails.max() + 1) + stays.tails
    lasts = len(pairs) - 1 - np.unique(pairs[::-1], return_index=True)[1]
    usable[lasts] &= is_cut[lasts]
    return np.flatnonzero(usable)


def _trend_in(stays: Stays, units: Array, rows: Array) -> Trend | None:
    """The trend in one state's `rows`.

    The model lets a stay depend on its move and its covariates, so a series keeps to one of each.
    """
    keys = [x[rows] for x in (units, stays.heads, *stays.covariates.values())]
    order = in_order(*keys)
    is_new = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    lengths = stays.low[rows[order]]
    steps = np.diff(lengths)[~is_new]
    if stays.begins is None and ((steps >= 0).all() or (steps <= 0).all()):
        return None  # the table is sorted by length, and not by time
    return trend_of(lengths, np.append(0, np.cumsum(is_new)))


def trends(stays: Stays | None) -> dict[int, Trend]:
    """The trends that chance does not explain, by the number of the state."""
    if not stays or stays.units is None:
        return {}
    first = in_order(stays.units)[:_MOST_ROWS]
    units = stays.units[first]
    stays = stays.taken(first)
    rows = _comparable(stays, units)
    tails = stays.tails[rows]
    found = {x: _trend_in(stays, units, rows[tails == x]) for x in np.unique(tails).tolist()}
    tested = {state: trend for state, trend in found.items() if trend}
    limit = -ndtri(_FALSE_ALARMS / 2 / max(len(tested), 1))
    return {state: trend for state, trend in tested.items() if abs(trend.score) > limit}


def _as_stays(totals: Totals) -> Stays:
    """Each total as one stay, in a state that stands for the whole passage."""
    heads = np.where(totals.moved, 1, STILL_THERE)
    given = {member.name: getattr(totals, member.name) for member in fields(totals)}
    return Stays(**given, tails=np.zeros_like(heads), heads=heads)


def trend_warnings(study: Study) -> Iterator[str]:
    """A warning for each trend. Totals, and stays in the source, are lives that end in failures."""
    graph, likelihood = study.graph, study.estimate.likelihood
    stays, totals = likelihood.observations.stays, likelihood.observations.totals
    sources = resolve_source(graph, None) if has_terminal(graph, None, "source") else {}
    is_timed = stays is not None and stays.begins is not None
    for number, trend in trends(stays).items():
        state = likelihood.model.states[number]
        others = None if state in sources else f"stays in {state!r}"
        yield _warning(trend, f"stay in {state!r}", others, is_timed)
    if totals and totals.units is not None:
        for trend in trends(_as_stays(totals)).values():
            yield _warning(trend, "total", None, is_timed=False)


def _warning(trend: Trend, length: str, others: str | None, is_timed: bool) -> str:
    """`length` names one of the times. `others` names them all, if they are not lives."""
    finding = f"failures come ever {'faster' if trend.score < 0 else 'slower'}"
    if others:
        finding = f"{others} grow ever {'shorter' if trend.score < 0 else 'longer'}"
    opening = "Each unit's" if is_timed else "If the rows are in order of time, each unit's"
    return (
        f"{opening} {finding}: the mean {length} goes from {trend.early:.4g} in the "
        f"first half of a history to {trend.late:.4g} in the second (a trend of "
        f"{abs(trend.score):.1f} standard errors). The fit takes every repair to be as good "
        "as new, and flowgraph does not model imperfect repair, so the estimates average over "
        "the past and are no forecast. Fit the recent stays alone, or give what has changed "
        "as a covariate."
    )
