"""A fit as tables of text: its parameters, the families compared, and the usual measures."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np

from flowgraph.analysis.measures import MEASURES, Range, Task, named_measure
from flowgraph.errors import FitWarning, FlowGraphError, ModelError, argument
from flowgraph.fitting.conditions import (
    At,
    NoConditionsError,
    as_text,
    covariates_of,
    described,
    stated,
)
from flowgraph.fitting.intervals.methods import Method
from flowgraph.fitting.intervals.quantities import NoDataError
from flowgraph.fitting.observations import Timed
from flowgraph.fitting.result import Fit, Interval, parameter_intervals, study_of
from flowgraph.graph.amounts import attached
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.terminals import Source, Target, has_terminal, resolve_target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.numerics.accuracy import Known, Ledger
from flowgraph.render.text_tables import html_table, text_table
from flowgraph.words import counted, listed

_WIDTH = 100
_BY = {"delta": "", "profile": " (profile)", "bootstrap": " (bootstrap)"}
_LETTERS = {"sf": "R", "cdf": "F", "pdf": "f"}


def _number(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def limits_text(low: float, high: float) -> str:
    """An interval with four digits, or with as many as it takes to show two of its width."""
    size, width = max(abs(low), abs(high)), high - low
    digits = 4
    if size / 1e9 < width < math.inf:
        digits = max(digits, 2 + math.ceil(math.log10(size / width)))
    return f"{low:.{digits}g} to {high:.{digits}g}"


def parameter_cells(fit: Fit, level: float = 0.95) -> list[list[str]]:
    rows = [["parameter", "estimate", "error", f"{100 * level:g}% interval"]]
    for name, (value, low, high) in parameter_intervals(fit, level).items():
        limits = "-" if math.isnan(value) else limits_text(low, high)
        rows.append([name, _number(value, 6), _number(fit.errors[name], 3), limits])
    return rows


def comparison_cells(fit: Fit) -> list[list[str]]:
    """The AIC of each family tried, for the General laws that had a choice. It may be empty."""
    rows = []
    for general, aics in fit.comparison.items():
        if len(aics) < 2:
            continue
        chosen = type(fit.laws[general]).__name__
        for family in sorted(aics, key=aics.__getitem__):
            if (aic := aics[family]) == math.inf:
                rows.append([general, family, "-", "no maximum"])
            else:
                excess = "chosen" if family == chosen else f"{aic - aics[chosen]:+.2f}"
                rows.append([general, family, f"{aic:.2f}", excess])
    return [["law", "family", "AIC", "difference"], *rows] if rows else []


def _timed(rows: Timed, noun: str) -> str:
    """Such as "15 stays (3 censored)"."""
    censored = rows.high == np.inf
    kinds = {"censored": censored, "in intervals": ~censored & (rows.low < rows.high)}
    if rows.entry is not None:
        kinds["entered late"] = rows.entry > 0
    parts = [f"{rows.counts[x].sum():,.0f} {kind}" for kind, x in kinds.items() if x.any()]
    if (rows.low == rows.high).all():
        parts.insert(0, "none censored")
    return f"{counted(round(rows.counts.sum()), noun)} ({', '.join(parts)})"


def summary_line(fit: Fit) -> str:
    study = study_of(fit)
    seen, unit = study.estimate.likelihood.observations, TimeUnit.of(study.graph).name
    data = [_timed(seen.stays, "stay")] if seen.stays else []
    if seen.visits:
        data.append(counted(round(seen.visits.counts.sum()), "pair") + " of visits")
    if seen.totals:
        data.append(_timed(seen.totals, "total"))
    in_unit = f" Times are in {unit}." if unit else ""
    fitted, names = listed(data), covariates_of(study)
    if names:
        fitted += f", with the covariate{'s' * (len(names) > 1)} {described(study, names)}"
    return f"Fitted to {fitted}. Log-likelihood {fit.loglik:z.3f}, AIC {fit.aic:.2f}.{in_unit}"


def fit_text(fit: Fit, level: float = 0.95) -> str:
    tables = filter(None, [parameter_cells(fit, level), comparison_cells(fit)])
    notes = (
        textwrap.fill(x, _WIDTH, initial_indent="- ", subsequent_indent="  ") for x in fit.notes
    )
    summary = textwrap.fill(summary_line(fit), _WIDTH, break_on_hyphens=False)
    return "\n\n".join([*map(text_table, tables), "\n".join([summary, *notes])])


def fit_html(fit: Fit) -> str:
    tables = map(html_table, filter(None, [parameter_cells(fit), comparison_cells(fit)]))
    notes = "".join(f"<li>{escape(note)}</li>" for note in fit.notes)
    page = f"{''.join(tables)}<p>{escape(summary_line(fit))}</p>"
    return f"{page}<ul>{notes}</ul>" if notes else page


def fit_data(fit: Fit, level: float) -> dict[str, Any]:
    """What `fit_text` shows, for JSON."""
    intervals, unit = parameter_intervals(fit, level), TimeUnit.of(study_of(fit).graph).name
    ranges = {name: x[[0, -1]].tolist() for name, x in covariates_of(study_of(fit)).items()}
    return {
        "parameters": fit.parameters,
        "errors": fit.errors,
        "level": level,
        "intervals": {name: [low, high] for name, (_, low, high) in intervals.items()},
        "loglik": fit.loglik,
        "aic": fit.aic,
        "laws": {name: repr(law) for name, law in fit.laws.items()},
        "comparison": fit.comparison,
        "notes": fit.notes,
    } | {key: x for key, x in (("unit", unit), ("covariates", ranges)) if x}


class _Row(NamedTuple):
    """A measure or a parameter, with the time that it is for, if it takes one."""

    name: str
    t: float | None
    found: Interval
    known: Known  # the estimate, with the solver's error


@dataclass
class MeasureTable:
    """The usual measures of a fitted model, and any that are asked for, with their intervals.

    `notes` say what could not be had, and what is in doubt. `at` has the covariates' values.
    """

    fit: Fit
    how: Method
    at: dict[str, float]
    rows: list[_Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        fit: Fit,
        times: Sequence[float],
        level: float = 0.95,
        source: Source = None,
        target: Target = None,
        at: At = None,
        more: Sequence[str] | str = (),
        **options: Any,
    ) -> MeasureTable:
        """The table, with R(t) at the `times`. The `options` are those of `Fit.interval`.

        `more` names other measures or parameters. A curve among them is given at the `times`.
        """
        study = study_of(fit)
        table = cls(fit, Method(level, options.get("method", "delta")), stated(study, at))
        more = [more] if isinstance(more, str) else more
        asked = {name: _times_for(fit, name, times) for name in [*(["sf"] if times else []), *more]}
        usual = _usual_measures(study.graph, source, target)
        options |= {"level": level, "source": source, "target": target, "at": at}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            for name, t in (dict.fromkeys(usual) | asked).items():
                table._add(name, t, name in asked, options)
                if name == "mean" and table.rows and table.rows[-1].found.low == math.inf:
                    table._add("probability", None, False, options)  # of arrival, which says why
        table.notes = list(dict.fromkeys([*table.notes, *(str(x.message) for x in caught)]))
        return table

    def _add(self, name: str, t: Sequence[float] | None, is_asked: bool, options: Any) -> None:
        """Add a measure's rows, or else a note on why there are none."""
        try:
            with (ledger := Ledger()).entry():
                found = self.fit.interval(name, t, **options)
        except NoDataError:
            self.notes.append("Some measures need values for what was not estimated.")
        except FlowGraphError as error:
            if is_asked and isinstance(error, NoConditionsError):
                raise
            self.notes.append(f"No {self._meaning(name)}: {error}.")
        else:
            is_share = (
                not _is_parameter(self.fit, name) and MEASURES[name].range is Range.PROBABILITY
            )
            limits = zip(*(np.ravel(x).tolist() for x in found), strict=True)
            times: Sequence[float | None] = [None] if t is None else t
            each = zip(times, limits, ledger.known(found.estimate, is_share), strict=True)
            self.rows += [_Row(name, time, Interval(*x), known) for time, x, known in each]

    def _meaning(self, name: str) -> str:
        return name if _is_parameter(self.fit, name) else MEASURES[name].meaning

    def _label(self, row: _Row) -> str:
        unit, label = TimeUnit.of(study_of(self.fit).graph), self._meaning(row.name)
        if row.t is not None:
            time = f"{row.t:g} {unit.to_the(1)}".rstrip()
            label = (
                f"{_LETTERS[row.name]}({time})" if row.name in _LETTERS else f"{label} at {time}"
            )
        own = "" if _is_parameter(self.fit, row.name) else unit.to_the(MEASURES[row.name].power)
        return f"{label} ({own})" if own else label

    def cells(self) -> list[list[str]]:
        rows = [[self._label(x), x.known.text(6), limits_text(*x.found[1:])] for x in self.rows]
        first = f"measure at {as_text(self.at)}" if self.at else "measure"
        heading = f"{100 * self.how.level:g}% interval{_BY[self.how.name]}"
        return [[first, "estimate", heading], *rows] if rows else []

    def data(self) -> dict[str, Any]:
        curves: dict[str, list[dict[str, float]]] = {}
        for row in self.rows:
            if row.t is not None:
                curves.setdefault(row.name, []).append({"t": row.t, **row.found._asdict()})
        return {
            "method": self.how.name,
            "measures": {x.name: x.found._asdict() for x in self.rows if x.t is None},
            "reliability": curves.pop("sf", []),
            "measure_notes": self.notes,
        } | {key: x for key, x in (("curves", curves), ("at", self.at)) if x}


def _usual_measures(graph: FlowGraph, source: Source, target: Target) -> list[str]:
    """The mean, and if the target is repaired, the measures of the long run."""
    if not (has_terminal(graph, source, "source") and has_terminal(graph, target, "target")):
        return []
    if not any(graph.out_degree(state) for state in resolve_target(graph, target)):
        return ["mean"]
    rates = [f"{x}_rate" for x in ("reward", "cost") if any(attached(graph, x))]
    return ["mean", "availability", "failure_frequency", *rates]


def _is_parameter(fit: Fit, name: str) -> bool:
    return name in fit.parameters and name not in MEASURES


def _times_for(fit: Fit, name: str, times: Sequence[float]) -> Sequence[float] | None:
    """The `times`, if the measure is a curve. An unknown name is an error."""
    if _is_parameter(fit, name):
        return None
    is_curve = name in MEASURES and MEASURES[name].task is Task.CURVES
    if is_curve and not times:
        raise ModelError(f"the measure {name} needs times; give them with {argument('t')}")
    named_measure(name, 0 if is_curve else None)
    return times if is_curve else None
