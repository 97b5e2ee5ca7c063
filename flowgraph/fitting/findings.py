"""What a user should know of a fit before trusting it.

`doubts` become warnings, and notes under the fit's table. `remarks` become notes only. Most are
read off the shape of the likelihood at its maximum: a flat direction, a boundary, or a rival.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.fitting.likelihoods.fixed_times import is_planned
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.likelihoods.moves import Risk, is_race, risks_of, stays_by_state, told_apart
from flowgraph.fitting.likelihoods.term import Modality
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.fitting.search.maxima import Maxima
from flowgraph.fitting.search.newton import Maximum
from flowgraph.fitting.search.ridges import row_logliks
from flowgraph.fitting.search.thresholds import poles_beyond
from flowgraph.fitting.study import Study
from flowgraph.fitting.trend import trend_warnings
from flowgraph.graph.flowgraph import parameters_of
from flowgraph.laws.contract import traits
from flowgraph.numerics import Array
from flowgraph.words import counted, listed

# A coordinate takes part in a flat direction if it has this share of the largest part.
_PART = 1e-2
# A logarithm with this standard error is not known to within a factor of a hundred either way.
_VAGUE = 2.35
# The step of the differences that give the rows' scores, in standard errors.
_STEP = 0.01
# On a fold, the squares of the rows' scores sum to less than this.
_FOLDED = 1e-5
# A maximum this near the best in log-likelihood is plausible too.
# It is half the 95% quantile of chi-squared with one degree of freedom.
_PLAUSIBLE = 1.92
# AICs this close give no reason to prefer one family.
_CLOSE_AIC = 2.0
# A mean is summed over the logarithm of time, this far below and above the longest stay.
_BELOW, _ABOVE, _STEPS_OF_MEAN = 40, 600, 2_000


def doubts(study: Study) -> Iterator[str]:
    """What deserves a warning."""
    estimate = study.estimate
    yield from _branches_never_seen(study)
    yield from trend_warnings(study)
    for name in sorted(estimate.unseen & study.fixed.keys()):
        yield (
            f"The stays do not keep to {name} = {study.fixed[name]}, so those that it ended count "
            "as censored. The measures take it as kept."
        )
    planned = {name for risk in _planned_stops(study) for name in traits(risk.law).unknowns}
    if unseen := [name for name in _unseen(study) if name not in planned]:
        symbols = "symbols" if len(unseen) > 1 else "symbol"
        yield f"The data say nothing about {listed(unseen)}, so the graph keeps the {symbols}."
    for block, maxima in estimate.parts():
        yield from _without_errors(estimate, block, maxima.best)
        yield from _not_identified(block, maxima)
        if maxima.has_spike and not any(poles_beyond(block, maxima.best.point)):
            yield (
                f"The likelihood of {listed(block.free)} is higher still where a law narrows to a "
                "spike, with no maximum. The estimate is the highest maximum that was found."
            )
        if not maxima.best.converged:
            yield (
                f"The search for {listed(block.free)} did not converge to a smooth maximum, so "
                "the errors may be wrong. Compare other starts, and the bootstrap."
            )


def _without_errors(estimate: Estimate, block: Block, best: Maximum) -> Iterator[str]:
    """The parameters that were held fixed, or that lie on a boundary."""
    for name in sorted(block.held):
        yield (
            f"The data cannot tell {name}, as its law never ended. It is held at "
            f"{estimate.point[name]:.3g}, and intervals rest on that."
        )
    for name, side in zip(block.free, best.boundary, strict=True):
        if side:
            value = estimate.on_boundaries[name]
            place = f"{value:.6g}" if np.isfinite(value) else "infinity"
            yield f"{name} sits on a boundary, at {place}, so it has no standard error."


def _unseen(study: Study) -> list[str]:
    """The symbols and General laws that no row depends on, such as those in rewards and costs."""
    graph, model = study.symbolic(study.graph), study.estimate.likelihood.model
    estimated = study.estimate.point.keys() - study.estimate.unseen
    estimated |= study.estimate.likelihood.observations.covariates.keys()
    return sorted(set(map(study.general_of, set(parameters_of(graph, model)) - estimated)))


def _planned_stops(study: Study) -> Iterator[Risk]:
    """The planned times that ended some stays, but not all at one time."""
    model, stays = study.estimate.likelihood.model, study.estimate.likelihood.observations.stays
    for state, rows in stays_by_state(model, stays):
        for risk in filter(is_planned, risks_of(model, state)):
            if is_race(model, state) and np.isin(rows.heads, risk.heads).any():
                yield risk


def _branches_never_seen(study: Study) -> Iterator[str]:
    """The branches with parameters by which no stay ended.

    Visits and totals do not show single moves, so with those there is no telling.
    """
    model, seen = study.estimate.likelihood.model, study.estimate.likelihood.observations
    if seen.visits or seen.totals:
        return
    for state, rows in stays_by_state(model, seen.stays):
        risks, rows = told_apart(risks_of(model, state), rows)
        count, heads = round(rows.counts.sum()), set(np.unique(rows.heads).tolist())
        stays = "the one stay" if count == 1 else counted(count, "stay")
        for risk in risks:
            if not risk.names or is_planned(risk):
                continue
            for branch, head in zip(risk.branches, risk.heads, strict=True):
                if head not in heads:
                    yield f"The {branch.name} was never seen, in {stays} in state {state!r}."


def _not_identified(block: Block, maxima: Maxima) -> Iterator[str]:
    """The parameters on a flat ridge, at tied maxima, on a fold, or with a vast error."""
    best, free = maxima.best, np.array(block.free)
    parts = np.linalg.norm(best.flat, axis=1)
    undetermined = parts > _PART * parts.max(initial=0)
    undetermined |= _differ_at_twins(block, best)
    if names := free[undetermined].tolist():
        problem = f"tell {listed(names)} apart" if len(names) > 1 else f"tell {names[0]}"
        yield (
            f"The data cannot {problem}: other values fit as well, so the model is not "
            "identified. A measure that is the same for all of those still has an interval."
        )
    if len(maxima.tied) > 1:
        other = maxima.tied[1]
        values = block.values(other.point)
        names = free[abs(other.point - best.point) > _PART].tolist()
        yield (
            f"The data cannot tell two sets of values apart, so the model is not identified: "
            f"{listed(f'{x} = {values[x]:.6g}' for x in names or block.free)} fit as well. "
            "A measure's interval covers both."
        )
    elif names := free[_folded(block, best)].tolist():
        yield (
            f"The data cannot tell {listed(names)} apart, so the model is not identified: each "
            "fit has two sets of values that tie, and the estimate sits where they meet, as at "
            "two equal rates. Trust the measures of the total time, and not the single values."
        )
    vague = (np.linalg.norm(best.axes, axis=1) > _VAGUE) & ~undetermined
    if names := [x for x in free[vague].tolist() if x not in block.ranges.signed]:
        yield f"The data barely determine {listed(names)}; prefer profile intervals."


def _differ_at_twins(block: Block, maximum: Maximum) -> Array:
    """A mask of the parameters that have other values further along a ridge, which may bend."""

    def values(point: Array) -> Array:
        found = block.values(point)
        return np.array([found[name] for name in block.free])

    here, differ = values(maximum.point), np.zeros(len(block.free), bool)
    for twin in maximum.twins:
        errors = sum(abs(values(maximum.point + _STEP * x) - here) for x in maximum.axes.T) / _STEP
        differ |= abs(values(twin) - here) > _PART / 10 * (abs(here) + errors)
    return differ


def _folded(block: Block, maximum: Maximum) -> Array:
    """A mask of the coordinates that take part in a fold, where two tied maxima have merged.

    Two stages fit as well in either order, and the two maxima meet where their rates are equal.
    The likelihood is curved there, so no direction is flat. What shows the fold is the rows'
    *scores*, the slopes of their log-likelihoods. Over one standard error their squares normally
    sum to about 1, but across the fold every score is 0.
    """
    terms, nowhere = block.terms, np.zeros(len(maximum.point), bool)
    may_tie = any(term.modality is Modality.MANY for term in terms)
    if not may_tie or not 1 < maximum.axes.shape[1] < sum(len(term.rows) for term in terms):
        return nowhere

    steps = _STEP / np.fmax(abs(maximum.axes).max(axis=0), 1)
    point, moves = maximum.point, (maximum.axes * steps).T
    changes = [row_logliks(block, point + x) - row_logliks(block, point - x) for x in moves]
    scores = np.array(changes) / (2 * steps[:, None])
    sizes, directions = np.linalg.eigh(np.nan_to_num(scores @ scores.T))
    parts = abs(maximum.axes @ directions[:, 0])
    return parts > _PART * parts.max() if sizes[0] < _FOLDED else nowhere


def remarks(study: Study) -> Iterator[str]:
    """What is worth knowing, but no fault."""
    estimate = study.estimate
    for name, time in study.seen_times.items():
        yield f"{name} is the time of every move by its clock, {time:.6g}, so it has no error."
    for risk in _planned_stops(study):
        if not study.fixed.keys() & risk.names:
            yield (
                f"The {risk.branches[0].name} was not taken at one fixed time, so its stays count "
                f"as censored, and {listed(traits(risk.law).unknowns)} is not estimated."
            )
    yield from _extrapolations(study)
    for block, maxima in estimate.parts():
        for name, time in poles_beyond(block, maxima.best.point):
            yield (
                f"The likelihood rises without end as {name} nears the shortest time, {time:.6g}, "
                "where the density can be infinite. The estimate is the local maximum before that."
            )
        lower = maxima.ranked[len(maxima.tied) :]
        gap = maxima.best.loglik - lower[0].loglik if lower else np.inf
        if gap < _PLAUSIBLE:
            yield (
                f"Another maximum for {listed(block.free)} has a log-likelihood only "
                f"{gap:.2g} lower. Profile intervals allow for it."
            )
    for general, aics in study.comparison.items():
        close = [x for x in aics if aics[x] < min(aics.values()) + _CLOSE_AIC]
        names = set(traits(study.laws[general]).unknowns)
        if len(close) > 1 and not names & (estimate.unseen | estimate.point.limits.keys()):
            yield (
                f"For {general}, {listed(close)} fit about equally well, though their tails "
                "differ. Intervals take the family as known."
            )


def _extrapolations(study: Study) -> Iterator[str]:
    """The means that lie mostly beyond the data, and so rest on the family of the law alone."""
    estimate = study.estimate
    model, seen = estimate.likelihood.model, estimate.likelihood.observations
    for state, rows in stays_by_state(model, seen.stays):
        risks, race = risks_of(model, state), is_race(model, state)
        is_plain = rows.ages is None and not any(map(is_planned, risks))
        # With covariates there is no one mean.
        is_plain &= all(risk.names.isdisjoint(rows.covariates) for risk in risks)
        if is_plain and (rows.high < np.inf).any() and (longest := rows.middles.max()):
            mean, beyond = _mean_stay(risks, race, estimate.point, longest)
            if beyond > 1 / 2:
                size = f"about {float(f'{mean:.2g}'):g}" if mean < np.inf else "vast or infinite"
                yield (
                    f"The mean stay in state {state!r}, {size}, is an extrapolation: "
                    f"{beyond:.0%} of it lies beyond the longest stay seen, {longest:.4g}."
                )
    if seen.totals and np.average(seen.totals.high == np.inf, weights=seen.totals.counts) > 2 / 3:
        yield "Most totals are censored, so their mean is an extrapolation."


def _mean_stay(risks: list[Risk], race: bool, point: Point, longest: float) -> tuple[float, float]:
    """To two digits: the fitted mean ∫ R(t) dt, and the share of it beyond the longest stay."""
    log_ratios = np.sinh(np.linspace(-np.arcsinh(_BELOW), np.arcsinh(_ABOVE), _STEPS_OF_MEAN))
    times, at = longest * np.exp(log_ratios), [risk.at(point) for risk in risks]
    if race:
        logs = (risk.copies * law.logsf(times) for risk, (law, _) in zip(risks, at, strict=True))
        staying = np.exp(sum(logs))
    else:
        staying = sum(prob * np.exp(law.logsf(times)) for law, (prob,) in at)
    areas = np.nan_to_num(staying * times) * np.gradient(log_ratios)
    mean = areas.sum() if areas[-1] < _PART * areas.max() else np.inf
    return float(mean), float(areas[log_ratios > 0].sum() / areas.sum())
