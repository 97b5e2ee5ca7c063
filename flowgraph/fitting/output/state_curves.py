"""For each state, where its units went according to the fit, and according to the data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.fitting.likelihoods.fixed_times import SAME_TIME, without_planned
from flowgraph.fitting.likelihoods.moves import MarkovChain, Risk, is_race, risks_of, stays_by_state
from flowgraph.fitting.likelihoods.visits import chain_of
from flowgraph.fitting.observations import STILL_THERE, Stays, Visits
from flowgraph.fitting.output.comparisons import (
    MOST_RESIDUALS,
    Comparison,
    Pair,
    by_value,
    few_groups,
    residuals,
    sample,
    values_text,
)
from flowgraph.fitting.output.empirical import Steps, cumulative_incidence
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.graph.model import Model
from flowgraph.numerics import Array
from flowgraph.numerics.markov import Transitions
from flowgraph.render.plots import state_text, with_unit

_POINTS = 300
# Time is best shown by its logarithm if half the moves come within this share of the longest stay.
_EARLY = 0.03
# Pairs of visits are grouped by the time between them, to give shares that can be plotted.
_MOST_GROUPS, _LEAST_IN_GROUP = 8, 15
# Below this logarithm, a clock is sure to have fired.
_OVER = -700.0

# By the label of the state reached. For stays, a curve is the share that has gone there. For
# visits, it is the share found there.
_ByHead = dict[str, Pair]


def stay_fits(estimate: Estimate) -> Iterator[Comparison]:
    """The curves of each state with stays. Only those that begin with new clocks are comparable."""
    model, stays = estimate.likelihood.model, estimate.likelihood.observations.stays
    if stays and stays.ages is not None:
        stays = stays.taken(stays.ages.max(axis=1) == 0)
    for state, rows in stays_by_state(model, stays):
        risks, race = risks_of(model, state), is_race(model, state)
        if race:
            risks, rows = without_planned(risks, rows)
        if not (risks and rows.middles.any()):
            continue
        names, name = frozenset().union(*(risk.names for risk in risks)), state_text(state)
        if (groups := few_groups(rows, names)) is None:
            distribution = partial(stay_distribution, risks, race, estimate.point)
            yield residuals(rows, names, distribution, MOST_RESIDUALS, f"stays in {name}")
            continue
        curves = {
            values_text(x): _shares_gone(model, risks, race, {**estimate.point, **x}, own)
            for x, own in groups
            if own.middles.any()
        }
        ended = rows.middles[rows.high < np.inf]
        is_early = bool(ended.size and 0 < np.median(ended) < _EARLY * rows.middles.max())
        x = with_unit(f"stay in {name}", model.unit.name)
        blank = Comparison(f"The fit of the moves from {state}", x, "share gone", {})
        yield from _arranged(blank._replace(wants_log_time=is_early), curves)


def _arranged(blank: Comparison, groups: dict[str, _ByHead]) -> Iterator[Comparison]:
    """One set of axes for a single group of rows, and otherwise one for each head."""
    if len(groups) == 1:
        ((title, pairs),) = groups.items()
        yield blank._replace(pairs=pairs, title=title and f"at {title}")
        return
    for head in dict.fromkeys(head for pairs in groups.values() for head in pairs):
        pairs = {label: own[head] for label, own in groups.items()}
        yield blank._replace(pairs=pairs, y=f"{blank.y} {head}")


def _shares_gone(model: Model, risks: list[Risk], race: bool, point: Point, rows: Stays) -> _ByHead:
    """Where the data's curves begin late, they go on from the fitted shares at that time."""
    lengths, seen = rows.middles[rows.middles > 0], cumulative_incidence(rows)
    since = float(seen[STILL_THERE].times[0])
    first = min(lengths.min(), since or np.inf)
    times, fitted = _fitted_incidence(risks, race, point, first, lengths.max())
    gone = {head: np.interp(since, times, curve) if since else 0 for head, curve in fitted.items()}
    return {
        f"to {state_text(model.states[head])}": Pair(
            Steps(times, curve),
            seen.get(head, seen[STILL_THERE]).scaled(gone[head], 1 - sum(gone.values())),
            since,
        )
        for head, curve in fitted.items()
    }


def stay_distribution(
    risks: list[Risk], race: bool, point: Point, values: Point, times: Array
) -> Array:
    """The probability that a stay is over by each time."""
    laws, weights = zip(*(risk.at({**point, **values}) for risk in risks), strict=True)
    logs = np.array([x.copies * law.logsf(times) for x, law in zip(risks, laws, strict=True)])
    return -np.expm1(logs.sum(axis=0)) if race else np.ravel(weights) @ -np.expm1(logs)


def _fitted_incidence(
    risks: list[Risk], race: bool, point: Point, first: float, last: float
) -> tuple[Array, dict[int, Array]]:
    """Times up to `last`, and for each head the probability of having gone there by each.

    In a race, those who leave in each short step are shared out by the risks' hazards. `first` is
    the shortest stay, which says how fine the early steps must be.
    """
    laws, weights = zip(*(risk.at(point) for risk in risks), strict=True)
    kinks = [x * (1 + side * SAME_TIME) for law in laws for x in law.kinks for side in (-1, 1)]
    shown = np.unique([*np.linspace(0, last, _POINTS), *np.geomspace(first, last, _POINTS), *kinks])
    shown = shown[shown <= last * (1 + 2 * SAME_TIME)]
    times = np.append(first * np.geomspace(1e-9, 1, _POINTS, endpoint=False), shown[1:])
    times = np.unique(np.append(0, times))
    logs = np.array(
        [x.copies * np.fmax(law.logsf(times), _OVER) for x, law in zip(risks, laws, strict=True)]
    )
    gone = -np.expm1(logs)
    if race:
        hazards = -np.diff(logs, prepend=0)
        leaving = -np.diff(np.exp(logs.sum(axis=0)), prepend=1)
        gone = np.cumsum(np.nan_to_num(leaving * hazards / hazards.sum(axis=0)), axis=1)
    found: dict[int, Array] = {}
    for risk, own, curve in zip(
        risks, weights, gone[:, np.searchsorted(times, shown)], strict=True
    ):
        for head, weight in zip(risk.heads, own, strict=True):
            found[head] = found.get(head, 0.0) + weight * curve
    return shown, found


def visit_fits(estimate: Estimate) -> Iterator[Comparison]:
    """The curves of each state that a visit found, over the time until the next visit.

    An entry that is timed exactly is no visit, so both sides count only the units that made none.
    """
    model, seen = estimate.likelihood.model, estimate.likelihood.observations
    if not seen.visits:
        return
    chain = chain_of(model, seen.visits, seen.exact)
    is_entry = np.isin(seen.visits.heads, seen.exact) & (seen.visits.heads != seen.visits.tails)
    visits = seen.visits.taken(~is_entry)
    for tail in np.unique(visits.tails).tolist():
        state, rows = model.states[tail], visits.taken(visits.tails == tail)
        if not model.out[state]:
            continue
        heads = {f"in {state_text(model.states[x])}": x for x in np.unique(rows.heads).tolist()}
        x = with_unit(f"time since a visit in {state_text(state)}", model.unit.name)
        blank = Comparison(
            f"The fit of the moves from {state}", x, "share seen", {}, has_points=True
        )
        if (groups := few_groups(rows, chain.names)) is None:
            yield blank._replace(
                x="fitted share, at each row's own covariates",
                pairs=_calibration(chain, estimate.point, rows, heads),
                title=f"after a visit in {state_text(state)}",
                is_residual=True,
            )
            continue
        curves = {
            values_text(x): _shares_seen(chain, {**estimate.point, **x}, own, heads)
            for x, own in groups
        }
        yield from _arranged(blank, curves)


def _shares_seen(chain: MarkovChain, point: Point, rows: Visits, heads: dict[str, int]) -> _ByHead:
    groups = _groups_by(rows.gaps, rows)
    mean_gaps = _means(rows.gaps, groups, rows)
    times = np.linspace(0, 1.2 * mean_gaps.max(), _POINTS)
    if chain.discrete:
        times = np.unique(np.floor(times))
    shares = _state_shares(chain, point, rows.tails[0], times)
    return {
        label: Pair(
            Steps(times, shares[:, chain.places[head]]),
            Steps(mean_gaps, _means(rows.heads == head, groups, rows)),
        )
        for label, head in heads.items()
    }


def _calibration(chain: MarkovChain, point: Point, rows: Visits, heads: dict[str, int]) -> _ByHead:
    """The share found in each head, among rows for which the fit gives about the same share."""
    rows, found = sample(rows, rows.heads, rows.gaps, MOST_RESIDUALS), {}
    shares = np.zeros((len(rows), chain.size - 1))
    for values, chosen in by_value(rows, chain.names):
        shares[chosen] = _state_shares(chain, {**point, **values}, rows.tails[0], rows.gaps[chosen])
    for label, head in heads.items():
        fitted = shares[:, chain.places[head]]
        groups, ends = _groups_by(fitted, rows), np.array([0, fitted.max()])
        seen = Steps(_means(fitted, groups, rows), _means(rows.heads == head, groups, rows))
        found[label] = Pair(Steps(ends, ends), seen)
    return found


def _groups_by(keys: Array, rows: Visits) -> Array:
    """The number of each row's group. The groups are of about equal size, in order of key."""
    order = np.argsort(keys)
    shares = np.cumsum(rows.counts[order]) / rows.counts.sum()
    count = int(np.clip(rows.counts.sum() // _LEAST_IN_GROUP, 1, _MOST_GROUPS))
    edges = np.unique(keys[order][np.searchsorted(shares, np.arange(1, count) / count)])
    return np.unique(np.searchsorted(edges, keys), return_inverse=True)[1]


def _means(values: Array, groups: Array, rows: Visits) -> Array:
    return np.bincount(groups, rows.counts * values) / np.bincount(groups, rows.counts)


def _state_shares(chain: MarkovChain, point: Point, start: int, times: Array) -> Array:
    """From the state `start`: a row for each time, and a column for each state but the end."""
    ends, grid = (x.ravel() for x in np.meshgrid(np.arange(chain.size - 1), times))
    starts, identity = np.full(len(ends), chain.places[start]), np.eye(chain.size)
    transitions = Transitions(chain.size, starts, grid, ends, chain.discrete)
    found = transitions(chain.at(point)[0], identity, identity).reshape(len(times), -1)
    return found / found.sum(axis=1, keepdims=True)
