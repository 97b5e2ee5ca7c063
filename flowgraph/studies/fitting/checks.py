"""Checks of the stays against the model's branches, and stays that a clock ends by plan."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import canonical_name
from flowgraph.errors import ModelError
from flowgraph.graph.model import Model
from flowgraph.graph.states import Gains
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.numerics.panels import Array
from flowgraph.studies.fitting.exits import Way, is_race, ways_out
from flowgraph.studies.fitting.fixed_times import SAME_TIME
from flowgraph.studies.fitting.observations import STILL_THERE, Stays


def by_state(model: Model, stays: Stays) -> Iterator[tuple[Hashable, Stays]]:
    order = np.argsort(stays.tails, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stays.tails[order])) + 1):
        yield model.states[stays.tails[rows[0]]], stays.taken(rows)


def check_moves(model: Model, stays: Stays) -> None:
    """Refuse the first stay that ends in a move which the model does not have."""
    faults = []
    for state, rows in by_state(model, stays):
        if isinstance(model.form(state), Gains):
            raise ModelError(
                f"stays in {state!r} have no likelihood, since its branches have only gains; give "
                "them rates or laws, or fit totals"
            )
        heads = [head for way in ways_out(model, state) for head in way.heads]
        if (wrong := ~np.isin(rows.heads, [*heads, STILL_THERE])).any():
            row = int(wrong.argmax())
            head, others = model.states[rows.heads[row]], dict.fromkeys(heads)
            onward = ", ".join(repr(model.states[x]) for x in others)
            advice = f"Its moves lead to {onward:.200}" if others else "It has no way out"
            advice += "; for a stay still going on, leave 'to' empty" * (head == state)
            message = f"the model has no move from {state!r} to {head!r}. {advice}"
            faults.append((rows.origins[row], rows.error(row, message)))
    if faults:
        raise min(faults, key=lambda fault: fault[0])[1]


def is_planned(way: Way) -> bool:
    """Whether it is a fixed time with no value, such as a maintenance age."""
    return isinstance(way.law, Deterministic) and bool(way.law.free_symbols)


def seen_fixed_times(model: Model, stays: Stays) -> dict[str, float]:
    """The fixed times that the stays show: every move by one came then, and no stay outlasted it.

    The likelihood has a spike there, which no search would find.
    """
    ends: dict[sp.Expr, list[Array]] = defaultdict(list)
    lasted: dict[sp.Expr, float] = defaultdict(float)
    for state, rows in by_state(model, stays):
        ways = ways_out(model, state)
        for i, way in enumerate(ways):
            if not isinstance(way.law, Deterministic) or not is_planned(way):
                continue
            if any(set(way.heads) & set(other.heads) for other in ways if other is not way):
                raise ModelError(
                    f"{way.branches[0].name}: stays cannot show its fixed time, since another "
                    f"branch leads to the same state; give {way.law.value} a value"
                )
            ages = np.zeros(len(rows)) if rows.ages is None else rows.ages[:, i]
            fired = np.isin(rows.heads, way.heads) & (rows.low == rows.high)
            ends[way.law.value].append((rows.low + ages)[fired])
            longest = (rows.low + ages)[fired | is_race(model, state)].max(initial=0)
            lasted[way.law.value] = max(lasted[way.law.value], longest)
    return {
        canonical_name(value.name): float(times.min())
        for value, parts in ends.items()
        if value.is_Symbol
        and (times := np.concatenate(parts)).size
        and lasted[value] <= times.min() * (1 + SAME_TIME)
    }


def without_planned(ways: list[Way], rows: Stays) -> tuple[list[Way], Stays]:
    """A race with its planned stops taken as the end of observation."""
    kept = [i for i, way in enumerate(ways) if not is_planned(way)]
    if len(kept) == len(ways):
        return ways, rows
    stopped = np.isin(rows.heads, [head for way in ways if is_planned(way) for head in way.heads])
    return [ways[i] for i in kept], replace(
        rows,
        heads=np.where(stopped, STILL_THERE, rows.heads),
        high=np.where(stopped, np.inf, rows.high),
        ages=None if rows.ages is None else rows.ages[:, kept],
    )
