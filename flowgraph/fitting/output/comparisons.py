"""Fitted curves paired with the data's, so that each pair shows the same thing.

Rows with different covariates follow different curves. A few values each get their own pair. With
many, each row's time becomes a *residual*: the fitted probability, at the row's own covariates, of
having ended by then. If the model is right the residuals are uniform, whatever the covariates.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.fitting.observations import Rows, Timed
from flowgraph.fitting.output.empirical import Steps, survival
from flowgraph.numerics import Array
from flowgraph.render.plots import parameter_text

_MOST_GROUPS = 6
# Residuals take a moment for each row, so they use at most this many of a kind.
MOST_RESIDUALS = 1_000
# Residuals are shown for each third of a covariate's range, if that leaves each this many ends.
_PARTS, _LEAST_IN_PART = 3, 10

R = TypeVar("R", bound=Rows)
T = TypeVar("T", bound=Timed)
# From the covariates' values, and some times, to the probability of having ended by each.
Distribution = Callable[[Point, Array], Array]


class Pair(NamedTuple):
    """A fitted curve and the data's. If those begin late, it is `since` then."""

    fitted: Steps
    seen: Steps
    since: float = 0.0


class Comparison(NamedTuple):
    """What one set of axes shows. The `pairs` are by their labels in the legend."""

    description: str
    x: str
    y: str
    pairs: dict[str, Pair]
    title: str = ""
    has_points: bool = False  # whether the data are points, and not a line
    wants_log_time: bool = False
    is_residual: bool = False  # whether every fitted curve is the diagonal


def values_text(values: Point) -> str:
    return ", ".join(f"{parameter_text(name)} = {value:g}" for name, value in values.items())


def by_value(rows: Rows, names: Collection[str]) -> Iterator[tuple[dict[str, float], Array]]:
    """Each set of values that the covariates among `names` take, with the rows that have it."""
    own = {name: values for name, values in rows.covariates.items() if name in names}
    if not own:
        yield {}, np.arange(len(rows))
        return
    table = np.column_stack(list(own.values()))
    order = np.lexsort(table.T[::-1])
    for chosen in np.split(order, np.flatnonzero(np.diff(table[order], axis=0).any(axis=1)) + 1):
        yield dict(zip(own, table[chosen[0]].tolist(), strict=True)), chosen


def few_groups(rows: R, names: Collection[str]) -> list[tuple[dict[str, float], R]] | None:
    """The groups of `by_value`, or None if they are too many to draw."""
    groups = list(islice(by_value(rows, names), _MOST_GROUPS + 1))
    return (
        [(x, rows.taken(chosen)) for x, chosen in groups] if len(groups) <= _MOST_GROUPS else None
    )


def sample(rows: R, kinds: Array, times: Array, most: int) -> R:
    """At most so many rows of each kind, spread over the `times`, with the counts of them all."""
    weights = np.zeros(len(rows))
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        count = min(most, len(own))
        places = ((np.arange(count) + 0.5) * len(own) / count).astype(int)
        chosen = own[np.argsort(times[own], kind="stable")[places]]
        weights[chosen] = len(own) / len(chosen)
    return replace(rows, counts=rows.counts * weights).taken(weights > 0)


def residuals(
    rows: Timed, names: Collection[str], distribution: Distribution, most: int, what: str
) -> Comparison:
    """The distribution of the residuals, for low, middle and high values of a covariate.

    At most `most` ended rows are used, and as many others. `what` is such as "stays in up".
    """
    rows, size = sample(rows, rows.high < np.inf, rows.low, most), len(rows)
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    times = np.array([entry, rows.low, rows.high])
    shares = np.where(times < np.inf, 0.0, np.inf)
    is_needed = (times > 0) & (times < np.inf)
    for values, chosen in by_value(rows, names):
        own, needed = shares[:, chosen], is_needed[:, chosen]
        if needed.any():
            own[needed] = distribution(values, times[:, chosen][needed])
        shares[:, chosen] = np.maximum.accumulate(own)
    pairs = {}
    for label, part in _parts(replace(rows, entry=shares[0], low=shares[1], high=shares[2]), names):
        steps = survival(part)
        begin, ends = steps.times[0], np.array([0, steps.times[-1]])
        pairs[label] = Pair(Steps(ends, ends), steps.scaled(begin, begin - 1))
    x = "fitted share ended, at each row's own covariates"
    title = f"residuals of {what}" + f",\nfrom a sample of {len(rows):,} rows" * (len(rows) < size)
    return Comparison(
        f"The residuals of {what}", x, "share ended in the data", pairs, title, is_residual=True
    )


def _parts(rows: T, names: Collection[str]) -> Iterator[tuple[str, T]]:
    """The rows in order of the covariate with most values, cut where the ends are shared evenly."""
    own = (name for name in rows.covariates if name in names)
    name = max(own, key=lambda x: len(np.unique(rows.covariates[x])))
    values = rows.covariates[name]
    ended = values[rows.high < np.inf]
    count = int(np.clip(len(ended) // _LEAST_IN_PART, 1, _PARTS))
    edges = np.quantile(ended, np.arange(1, count) / count) if count > 1 else np.array([])
    parts = np.searchsorted(edges, values)
    for part in np.unique(parts):
        least, most = values[parts == part].min(), values[parts == part].max()
        reach = f"{least:.4g} to {most:.4g}" if least < most else f"{least:g}"
        yield f"{parameter_text(name)} {reach}", rows.taken(parts == part)
