"""Fixed times in the likelihood, such as a maintenance age.

A time at which a law has a *point mass* has a probability and no density, so a stay that ends then
counts by that probability.

A fixed time that is a symbol is a *planned* time. Its likelihood is a spike that no search would
find, so it is read off the stays, if they all keep to one value. If they do not, the stays that it
ended count as censored. That is sound, because a planned stop says nothing about the other risks.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flowgraph.algebra.symbols import names_in
from flowgraph.errors import ModelError
from flowgraph.fitting.likelihoods.moves import Risk, is_race, risks_of, stays_by_state
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.graph.model import Model
from flowgraph.laws.contract import LogCurves, traits
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.numerics import Array

# A recorded time within this share of a fixed time is that time.
SAME_TIME = 1e-6


def point_masses_at(law: LogCurves, times: Array) -> Array:
    """P(T = t) at each time, for a law that has point masses."""
    instants = np.array(sorted(law.point_masses))
    masses = np.array([law.point_masses[time] for time in instants])
    nearest = np.minimum(np.searchsorted(instants, times * (1 - SAME_TIME)), len(instants) - 1)
    return np.where(abs(instants[nearest] - times) <= SAME_TIME * times, masses[nearest], 0.0)


def log_firing(law: LogCurves, times: Array) -> tuple[Array, Array]:
    """ln f(t), or ln P(T = t) where there is a point mass; and a mask of those times."""
    logs = law.logpdf(times)
    if not law.point_masses:
        return logs, np.zeros(len(times), bool)
    masses = point_masses_at(law, times)
    return np.where(masses > 0, np.log(masses), logs), masses > 0


def log_lasting(law: LogCurves, times: Array) -> Array:
    """ln P(T ≥ t). It is not ln R(t), as observation may end just as a fixed time is reached."""
    if not law.point_masses:
        return law.logsf(times)
    at_mass = point_masses_at(law, times) > 0
    return np.where(times > 0, law.logsf(np.where(at_mass, times * (1 - 2 * SAME_TIME), times)), 0)


def is_planned(risk: Risk) -> bool:
    """Whether it is a fixed time with no value."""
    return isinstance(risk.law, Deterministic) and bool(risk.law.free_symbols)


def _symbol(risk: Risk) -> str | None:
    """The name of its fixed time, if that is a lone symbol."""
    if isinstance(risk.law, Deterministic) and risk.law.value.is_Symbol:
        return traits(risk.law).unknowns[0]
    return None


def _shares_a_head(risk: Risk, risks: list[Risk]) -> bool:
    return any(set(risk.heads) & set(other.heads) for other in risks if other is not risk)


def planned_symbols(model: Model) -> set[str]:
    """The symbols used only as a fixed time in a race, on moves that the data can tell apart."""
    if not any(isinstance(branch.law, Deterministic) for branch in model.branches):
        return set()
    # Count all the uses of each symbol, and then take away those as a planned time.
    uses: Counter[str | None] = Counter()
    for branch in model.branches:
        uses.update(name for expr in branch.expressions for name in names_in(expr))
        uses.update(traits(branch.law).unknowns if branch.law else ())
    for state in model.states:
        risks = risks_of(model, state) if is_race(model, state) else []
        for risk in risks:
            if len(risks) > 1 and not _shares_a_head(risk, risks):
                uses[_symbol(risk)] -= len(risk.branches)
    return {name for name, count in uses.items() if name and not count}


def kept_times(model: Model, stays: Stays, given: Mapping[str, float]) -> dict[str, float]:
    """The planned times that the stays keep to, by their symbols.

    A time is kept if every move by its clock came then, and no stay outlasted it. Its value is the
    one `given`, or else that of the earliest such move.
    """
    ends: dict[str, list[Array]] = defaultdict(list)
    oldest: dict[str, float] = defaultdict(float)
    for state, rows in stays_by_state(model, stays):
        risks = risks_of(model, state)
        for i, risk in enumerate(risks):
            if is_planned(risk) and _shares_a_head(risk, risks):
                raise ModelError(
                    f"{risk.branches[0].name}: stays cannot show its fixed time, since another "
                    f"branch leads to the same state; give {traits(risk.law).unknowns[0]} a value"
                )
            if name := _symbol(risk):
                times = rows.low + (0 if rows.ages is None else rows.ages[:, i])
                fired = np.isin(rows.heads, risk.heads) & (rows.low == rows.high)
                ends[name].append(times[fired])
                # In a race the clock runs in every stay, and in a choice only if it was picked.
                running = times if is_race(model, state) else times[fired]
                oldest[name] = running.max(initial=oldest[name])
    found = {}
    for name in (ends.keys() | given.keys()) - stays.covariates.keys():
        first = float(np.concatenate([[np.inf], *ends[name]]).min())
        time = given.get(name, first)
        if oldest[name] / (1 + SAME_TIME) <= time <= first * (1 + SAME_TIME) and time < np.inf:
            found[name] = time
    return found


def without_planned(risks: list[Risk], rows: Stays) -> tuple[list[Risk], Stays]:
    """A race less its planned times, and its stays with those that they ended as censored."""
    kept = [i for i, risk in enumerate(risks) if not is_planned(risk)]
    if len(kept) == len(risks):
        return risks, rows
    stopped = np.isin(
        rows.heads, [head for risk in risks if is_planned(risk) for head in risk.heads]
    )
    return [risks[i] for i in kept], replace(
        rows,
        heads=np.where(stopped, STILL_THERE, rows.heads),
        high=np.where(stopped, np.inf, rows.high),
        ages=None if rows.ages is None else rows.ages[:, kept],
    )
