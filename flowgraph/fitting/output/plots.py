"""Plots of a fitted model, over what its data show with no model.

One panel has R(t) with its confidence band, over the Kaplan-Meier curve. Each of the others has
the moves from one state, or with covariates, the passage in each group of the data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial
from itertools import chain, cycle, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from flowgraph.algebra.values import Point
from flowgraph.errors import ModelError
from flowgraph.fitting.conditions import At, beyond_the_data, covariates_of, required, stated
from flowgraph.fitting.intervals.quantities import NoDataError
from flowgraph.fitting.likelihoods.curves import CDF, ReducedPassage
from flowgraph.fitting.likelihoods.moves import is_race
from flowgraph.fitting.observations import Totals
from flowgraph.fitting.output.comparisons import (
    MOST_RESIDUALS,
    Comparison,
    Pair,
    few_groups,
    residuals,
    values_text,
)
from flowgraph.fitting.output.empirical import Steps, has_intervals, passage_times, survival
from flowgraph.fitting.output.state_curves import stay_distribution, stay_fits, visit_fits
from flowgraph.fitting.result import Fit, Interval, plotted_interval, study_of
from flowgraph.graph.terminals import Source, Target, has_terminal, resolve_source, resolve_target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import as_numbers
from flowgraph.numerics import Array
from flowgraph.numerics.accuracy import only_drawn
from flowgraph.render.plots import COLOURS, DASHES, check_kind, styled_axes, with_unit
from flowgraph.solvers.base import Question

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_POINTS, _MOST_STATES, _COLUMNS = 100, 11, 3
_PANEL_SIZE = 4.6, 3.4
# With no passage in the data, the band goes on for this many means.
_MEANS_SHOWN = 3
# Where each residual takes a solution of the model, at most this many ended rows are used.
_MOST_SOLVED = 100
# A relative error that a plot would not show.
_SEEN = 1e-3


class Panel(NamedTuple):
    """One set of axes. A report takes the `description` as its text for screen readers."""

    description: str
    draw: Callable[[Axes], object]


def plot_fit(
    fit: Fit,
    kind: str,
    t: ArrayLike | None,
    level: float,
    at: At = None,
    new_figure: Callable[..., Figure] | None = None,
) -> Figure:
    """As `Fit.plot`. `new_figure` makes the figure; by default pyplot does."""
    check_kind(kind, ("all", "sf", "branches"))
    shown = panels(fit, kind, t, level, at)
    if not shown:
        raise ModelError(
            "there is nothing to plot: R(t) needs a source and a target, and branches need stays "
            "that begin with new clocks, or visits"
        )
    if new_figure is None:
        from matplotlib import pyplot

        new_figure = pyplot.figure
    columns = 2 if len(shown) == 4 else min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    size = _PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows
    figure = new_figure(figsize=size, layout="constrained")
    for number, panel in enumerate(shown, 1):
        panel.draw(figure.add_subplot(rows, columns, number))
    return figure


def panels(
    fit: Fit,
    kind: str,
    t: ArrayLike | None,
    level: float,
    at: At,
    source: Source = None,
    target: Target = None,
) -> list[Panel]:
    study, found = study_of(fit), []
    graph, values = study.graph, stated(study, at)
    has_ends = has_terminal(graph, source, "source") and has_terminal(graph, target, "target")
    states: list[Comparison] = []
    if kind != "sf":
        with np.errstate(all="ignore"):
            fits = chain(stay_fits(study.estimate), visit_fits(study.estimate))
            states = list(islice(fits, _MOST_STATES))
    if kind == "sf" or (kind == "all" and has_ends):
        passage = _Passage(fit, source, target)
        try:
            found.append(passage.reliability(t, level, values))
            states[:0] = passage.by_covariates()
        except NoDataError:  # the notes say so, and the other panels can still be drawn
            if kind == "sf":
                raise
    return found + [Panel(x.description, partial(_draw_comparison, x)) for x in states]


class _Passage:
    """The fitted passage from a source to a target, and the times of it that the data hold."""

    def __init__(self, fit: Fit, source: Source, target: Target) -> None:
        self.fit, self.source, self.target, self.study = fit, source, target, study_of(fit)
        graph, likelihood = self.study.graph, self.study.estimate.likelihood
        start, targets = resolve_source(graph, source), resolve_target(graph, target)
        self.unit, covariates = TimeUnit.of(graph), covariates_of(self.study)
        symbolic = self.study.symbolic(graph, covariates)
        self.reduced = ReducedPassage(Question.of_passage(symbolic, source, target))
        self.covariates = [name for name in covariates if name in self.reduced.names]
        timed = likelihood.passage  # the totals serve only if they time this very passage
        with_totals = bool(
            timed and timed.start.keys() == start.keys() and list(timed.targets) == targets
        )
        model, seen = likelihood.model, likelihood.observations
        self.seen = passage_times(model, seen, list(start), targets, with_totals, self.covariates)

    def reliability(self, t: ArrayLike | None, level: float, values: Point) -> Panel:
        """R(t) and its band at the covariates' `values`, over the data that have just those."""
        values = required(self.study, values, self.covariates, "the plot of R(t)")
        rows = self.seen
        for name, value in values.items():
            rows = rows and rows.taken(rows.covariates[name] == value)
        lines = {}
        # A group in which nothing happened is shown among the other groups.
        if rows and (rows.moved.any() or not values):
            lines["Turnbull" if has_intervals(rows) else "Kaplan-Meier"] = self._pair(rows, values)
        if t is None:
            t = max((x.seen.times[-1] for x in lines.values()), default=0) or self._reach(values)
        times = self._times(t)
        title = f"at {values_text(values)}" if values else ""
        if beyond_the_data(self.study, values):
            title += ", outside the data's range"
        band = self._band(times, level, values)
        draw = partial(_draw_band, times, band, level, lines, title, self.unit.name)
        return Panel("Fitted reliability, with its confidence band", draw)

    def by_covariates(self) -> list[Comparison]:
        """R(t) for each group of rows, or else their residuals. With no covariate there is none."""
        if not (self.seen and self.covariates):
            return []
        if (groups := few_groups(self.seen, self.covariates)) is None:
            most = MOST_RESIDUALS if self._is_one_stay else _MOST_SOLVED
            what = "times to the target"
            return [residuals(self.seen, self.covariates, self._cdf, most, what)]
        pairs = {values_text(x): self._pair(rows, x, _BAND_POINTS) for x, rows in groups}
        x, y = with_unit("time t", self.unit.name), "reliability R(t)"
        return [Comparison("Fitted reliability, for each group of the data", x, y, pairs)]

    def _pair(self, rows: Totals, values: Point, points: int = 0) -> Pair:
        """Where the data's curve begins late, it goes on from the fitted R(t) at that time."""
        steps = survival(rows)
        since, times = float(steps.times[0]), steps.times[-1] * np.linspace(0, 1, points) ** 1.5
        if not (since or points):
            return Pair(Steps(times, times), steps)
        first, *fitted = 1 - self._cdf(values, np.append(since, times))
        seen = steps.scaled(first, first) if since else steps
        return Pair(Steps(times, np.array(fitted)), seen, since)

    @cached_property
    def _is_one_stay(self) -> bool:
        """Whether every move from the one source arrives."""
        passage = self.reduced
        heads = {head for risks in passage.risks for risk in risks for head in risk.heads}
        is_timed = bool(heads) and not passage.model.discrete
        return is_timed and len(passage.states) == 1 and heads <= passage.targets

    def _cdf(self, values: Point, times: Array) -> Array:
        point = {**self.study.estimate.point, **values}
        with np.errstate(all="ignore"), only_drawn():
            if self._is_one_stay:
                model, (state,) = self.reduced.model, self.reduced.states
                race = is_race(model, model.states[state])
                return stay_distribution(self.reduced.risks[0], race, point, values, times)
            if self.reduced.is_quick and self.reduced.can_arrive:
                found, errors = self.reduced.curves(np.full(len(times), CDF), times)(point, _SEEN)
                if (errors <= _SEEN * abs(found) + _SEEN**2).all():
                    return np.clip(found, 0, 1)
            return np.asarray(self.reduced.solved(point).cdf(times))

    def _reach(self, values: Point) -> float:
        """The last time to show, where there are no data to cover."""
        mean = self._interval("conditional_mean", None, 0.95, values).estimate
        typical = self.study.estimate.likelihood.observations.typical_time
        return _MEANS_SHOWN * float(mean if 0 < mean < math.inf else typical)

    def _times(self, t: ArrayLike) -> Array:
        times = as_numbers(self.unit.times(t), float)
        if not times.ndim:  # closer together at the start, where R(t) may fall steeply
            times = times * np.linspace(0, 1, _BAND_POINTS) ** 1.5
        if times.min() < 0 or not 0 < times.max() < math.inf:
            raise ModelError(f"the times of a plot must be finite, and reach past 0, not {t!r:.60}")
        return np.sort(times, axis=None)

    def _interval(self, measure: str, t: Array | None, level: float, values: Point) -> Interval:
        return plotted_interval(self.fit, measure, t, level, self.source, self.target, values)

    def _band(self, times: Array, level: float, values: Point) -> Interval:
        """R(t) with its confidence band, at times in increasing order."""
        with nullcontext() if self.reduced.is_quick else only_drawn():
            sf, low, high = self._interval("sf", times, level, values)
        # R(t) never rises, so a low limit holds at all earlier times, and a high one at all later
        # ones. That mends the tails, where the delta method is too wide.
        return Interval(sf, np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high))


def _draw_band(
    times: Array,
    band: Interval,
    level: float,
    lines: dict[str, Pair],
    title: str,
    unit: str | None,
    ax: Axes,
) -> None:
    styled_axes(ax)
    ax.plot(times, band.estimate, color=COLOURS[0], label="fitted")
    shade = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0}
    ax.fill_between(times, band.low, band.high, label=f"{100 * level:g}% band", **shade)  # type: ignore[arg-type]
    for name, pair in lines.items():
        ax.plot(*pair.seen, color="black", linewidth=1, label=name)
    ax.set(xlabel=with_unit("time t", unit), ylabel="reliability R(t)", xlim=(0, times.max() or 1))
    _finish(ax, title, [], [("black", x) for x in lines.values()])


def _draw_comparison(shown: Comparison, ax: Axes) -> None:
    styled_axes(ax)
    marks: dict[str, Any] = {"linewidth": 1.2 if shown.is_residual else 0.8}
    if shown.has_points:
        marks |= {"linestyle": "", "marker": "o", "markersize": 4}
    coloured = list(zip(cycle(COLOURS), shown.pairs.values()))
    for label, (colour, pair), dashes in zip(shown.pairs, coloured, cycle(DASHES)):
        if not shown.is_residual:
            ax.plot(*pair.fitted, label=label, color=colour, linestyle=dashes)
        ax.plot(*pair.seen, label=label * shown.is_residual, color=colour, alpha=0.7, **marks)
    times = np.concatenate([pair.fitted.times for pair in shown.pairs.values()])
    ax.set(xlabel=shown.x, ylabel=shown.y)
    if shown.is_residual:
        ends = [0, times.max()]
        ax.plot(ends, ends, color="black", linewidth=0.8, linestyle="--", label="a perfect fit")
    if shown.wants_log_time:
        ax.set(xscale="log", xlim=(times[times > 0].min(), times.max()))
    data = [] if shown.is_residual else [Line2D([], [], color="grey", label="data", **marks)]
    _finish(ax, shown.title, data, coloured)


def _finish(ax: Axes, title: str, more: list[Line2D], pairs: list[tuple[str, Pair]]) -> None:
    """Add the title and the legend, and ring the start of each of the data's late curves."""
    ring: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "white"}
    late = [(colour, pair) for colour, pair in pairs if pair.since]
    for colour, pair in late:
        ax.plot(pair.since, pair.seen.values[0], color=colour, **ring)
    if starts := {pair.since for _, pair in late}:
        when = f"{min(starts):.4g}" if len(starts) == 1 else "there"
        label = f"given survival to {when};\nstarts on the fitted curve"
        more = [*more, Line2D([], [], color="grey", label=label, **ring)]
    ax.set_title(title, fontsize="medium")
    handles = [*ax.get_legend_handles_labels()[0], *more]
    ax.legend(handles=handles, frameon=False, fontsize="small" if len(handles) > 4 else None)
