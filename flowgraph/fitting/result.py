"""The result of a fit: its estimates, their covariance, and intervals for any measure.

`output` and the command reach what is not public through the functions that follow `Fit`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.values import exact
from flowgraph.analysis.jobs import Seed
from flowgraph.analysis.measures import MEASURES
from flowgraph.errors import FitWarning, ModelError, warn_user
from flowgraph.fitting.boundaries import ParameterPoint, allowed_values, without_vanished
from flowgraph.fitting.conditions import (
    At,
    as_text,
    beyond_the_data,
    covariates_of,
    required,
    stated,
)
from flowgraph.fitting.intervals.best import BestDesign
from flowgraph.fitting.intervals.delta import best_maxima, linearised
from flowgraph.fitting.intervals.methods import Intervals, Method
from flowgraph.fitting.intervals.quantities import (
    Measured,
    Parameter,
    Quantity,
    Scale,
    Threshold,
    needs_data,
)
from flowgraph.fitting.likelihoods.curves import ReducedPassage
from flowgraph.fitting.study import Study
from flowgraph.graph.flowgraph import (
    FlowGraph,
    own_parameters,
    parameters_of,
    substituted,
    with_values,
)
from flowgraph.graph.model import Model, require_graph
from flowgraph.graph.terminals import Source, Target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law, Values, as_numbers, plain
from flowgraph.laws.contract import traits
from flowgraph.laws.expressions.substitution import Substitution, parameter_name, unknowns_in
from flowgraph.numerics import Array
from flowgraph.solvers.base import Question
from flowgraph.studies.objective import MeasureLike, Objective

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Interval(NamedTuple):
    """An estimate with its confidence limits. For an array of times, each is an array.

    Attributes
    ----------
    estimate, low, high : float or numpy.ndarray
    """

    estimate: Values
    low: Values
    high: Values

    def __str__(self) -> str:
        if np.ndim(self.estimate):
            return repr(self)
        return f"{self.estimate:.6g} [{self.low:.6g}, {self.high:.6g}]"


class _IntervalAt(Interval):
    """An interval that prints the covariates' values with it."""

    conditions = ""

    def __repr__(self) -> str:
        return f"{Interval(*self)!r} at {self.conditions}"

    def __str__(self) -> str:
        return f"{Interval(*self)} at {self.conditions}"


def _with_conditions(interval: Interval, values: Mapping[str, float]) -> Interval:
    if not values:
        return interval
    found = _IntervalAt(*interval)
    found.conditions = as_text(values)
    return found


class Fit:
    """A model fitted to data, as `fit` returns it. It prints as a table.

    Attributes
    ----------
    parameters : dict
        Name → estimate. It is nan for a parameter that no row of the data depends on.
    errors : dict
        Name → standard error, from the observed information. It is infinite for a parameter that
        the data cannot tell from others, and nan for one on a boundary or with no data.
    covariance : numpy.ndarray
        Of the estimates, in the order of `parameters`.
    loglik, aic : float
        The log-likelihood, with every term of the densities; and Akaike's information criterion,
        which is lower for a better model of the same data.
    graph : FlowGraph
        The graph with the estimates and its own values put in. A covariate stays a symbol.
    laws : dict
        The fitted law for each General law.
    comparison : dict
        For each General law, the AIC with each family.
    notes : list of str
        What to know before trusting the fit. The table lists them too.
    """

    def __init__(self, study: Study, notes: Iterable[str]) -> None:
        self._study, self._intervals = study, Intervals(study.estimate)
        self.notes, estimate = list(notes), study.estimate
        self.loglik, self.aic = estimate.loglik, estimate.aic + 2 * len(study.seen_times)
        with np.errstate(all="ignore"):
            values = estimate.on_boundaries | study.seen_times
            values |= dict.fromkeys(estimate.unseen, math.nan)
            self.parameters = {name: values[name] for name in _in_reading_order(study)}
            self.covariance = _covariance(study, list(self.parameters))
        errors = np.sqrt(self.covariance.diagonal()).tolist()
        self.errors = dict(zip(self.parameters, errors, strict=True))
        self.comparison = {
            general: {family: aic + self.aic - estimate.aic for family, aic in aics.items()}
            for general, aics in study.comparison.items()
            if self.parameters.keys() & set(traits(study.laws[general]).unknowns)
        }

    @cached_property
    def _given_graph(self) -> FlowGraph:
        """The graph as given, less the branches that never fire."""
        study = self._study
        return without_vanished(study.graph, study.estimate.point, {**study.fixed, **study.laws})

    @cached_property
    def _values(self) -> dict[str, float]:
        """The estimates in a form that the graph accepts."""
        estimate, graph = self._study.estimate, self._study.symbolic(self._given_graph)
        return allowed_values(graph, estimate.point, estimate.point.keys() - estimate.unseen)

    @cached_property
    def laws(self) -> dict[str, Law]:
        estimate, laws = self._study.estimate, self._study.laws
        # No family takes a parameter of 0, so such a one stays just short of its boundary.
        near = {**estimate.point, **{x: y for x, y in self._values.items() if y}}
        return {name: laws[name].subs(near) for name in self.comparison}

    @cached_property
    def graph(self) -> FlowGraph:
        covariates = covariates_of(self._study)
        fixed = {x: value for x, value in self._study.fixed.items() if x not in covariates}
        graph = substituted(self._given_graph, fixed)
        return substituted(graph, {**self._values, **self._study.seen_times, **self.laws})

    def interval(
        self,
        measure: MeasureLike,
        t: ArrayLike | None = None,
        level: float = 0.95,
        *,
        at: At = None,
        method: str = "delta",
        graph: nx.DiGraph | None = None,
        source: Source = None,
        target: Target = None,
        runs: int = 1000,
        seed: Seed = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Interval:
        """A measure of the fitted model, with its confidence interval.

        Parameters
        ----------
        measure : str or function
            As for `sweep`, or the name of a parameter.
        t : number or array, optional
            For a measure that needs a time. The limits hold at each time, not for the whole curve.
        level : float
            The share of such intervals that should hold the true value.
        at : mapping, optional
            A value for each covariate, such as ``{"celsius": 10}``. By default the graph's own.
        method : {"delta", "profile", "bootstrap"}
            The delta method works on the logit of a probability, and on the logarithm of what is
            positive, be it a measure or a function. The profile likelihood is slower, and better
            when events are few. The bootstrap fits again to resampled data, and takes percentiles.
        graph : networkx.DiGraph or MultiDiGraph, optional
            Another model with the same symbols, such as a system built of the fitted units.
        source, target
            For the measure. By default the fit's, or those of `graph`.
        runs, seed, executor, progress
            For the bootstrap, as for `simulate`. A seed gives the same result on any executor.

        Returns
        -------
        Interval
            The estimate, low and high.

        Raises
        ------
        ModelError
            If the measure depends on a parameter that the data say nothing about, or on a
            covariate with no value.

        Warns
        -----
        FitWarning
            If the interval is in doubt, or a covariate's value lies outside the data's range.
        """
        how = Method(level, method, runs, seed, executor, progress)
        is_parameter = isinstance(measure, sp.Symbol | str) and measure not in MEASURES
        if is_parameter and (name := parameter_name(measure)) in self.parameters:
            if t is not None:
                raise ModelError(f"the parameter {name} takes no t")
            stated(self._study, at)  # to refuse a slip in it
            return self._of_parameter(name, how, name)
        objective = Objective.of(self._symbolic(graph), measure, t, source, target)
        objective, values = self._under(objective, stated(self._study, at, graph))
        self._warn_if_beyond(values)
        return _with_conditions(self._of_measure(objective, how), values)

    def best(
        self,
        parameter: str | sp.Symbol,
        bounds: tuple[float, float] = (0, math.inf),
        measure: MeasureLike = "mean",
        level: float = 0.95,
        *,
        maximize: bool | None = None,
        t: float | None = None,
        at: At = None,
        method: str = "delta",
        graph: nx.DiGraph | None = None,
        source: Source = None,
        target: Target = None,
        runs: int = 1000,
        seed: Seed = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Interval:
        """The best value of a design parameter, such as a maintenance age, with its interval.

        Parameters
        ----------
        parameter, bounds, measure, maximize, t
            As for `optimize`. The parameter is positive, and any value that it has is set aside.
        level, at, method, graph, source, target, runs, seed, executor, progress
            As for `interval`.

        Returns
        -------
        Interval
            The estimate, low and high. An infinite age means never to act.
        """
        how = Method(level, method, runs, seed, executor, progress)
        design = parameter_name(parameter)
        objective = Objective.of(self._symbolic(graph, [design]), measure, t, source, target)
        point = self._study.estimate.point
        if design in point.keys() - self._study.estimate.unseen:
            raise ModelError(f"{design} is a fitted parameter; for its limits use interval")
        objective, values = self._under(objective, stated(self._study, at, graph), design)
        self._warn_if_beyond(values)
        names = [name for name in self._fitted_names(objective) if name != design]
        with np.errstate(all="ignore"):
            quantity = BestDesign(objective, names, point, design, bounds, maximize)
            if bounds[0] < 0:
                raise ModelError(f"the bounds of {design} must be 0 or more, not {bounds[0]:g}")
            self._require_data(quantity, f"the best {design}")
            if quantity.optimum.bound and method != "bootstrap":
                warn_user(
                    f"The best {design} is its {quantity.optimum.bound} bound, where only "
                    "method='bootstrap' can narrow the interval.",
                    FitWarning,
                )
                whole = Interval(quantity.optimum.best, float(bounds[0]), float(bounds[1]))
                return _with_conditions(whole, values)
            found = self._intervals(quantity, how, f"the best {design}")
        return _with_conditions(Interval(*np.clip(found[:, 0], *bounds).tolist()), values)

    def _under(
        self, objective: Objective, values: Mapping[str, float], design: str | None = None
    ) -> tuple[Objective, dict[str, float]]:
        """The objective with the covariates' `values` put in, and those that it depends on.

        For the user's own function, one with no value stays a symbol, as it does in `graph`.
        """
        covariates = {x: seen[0] for x, seen in covariates_of(self._study).items() if x != design}
        if not covariates:
            return objective, {}
        names, measure = covariates.keys() & set(objective.parameters), objective.named
        if measure is None:
            names, covariates = names & values.keys(), {}
        elif measure.passage_only:
            names &= ReducedPassage(Question.of_passage(objective.graph, None, None)).names
        used = required(self._study, values, names, _in_words(objective.measure))
        graph = substituted(objective.graph, covariates | used)
        return Objective(graph, objective.measure, objective.t), used

    def _warn_if_beyond(self, values: Mapping[str, float]) -> None:
        for doubt in beyond_the_data(self._study, values).values():
            warn_user(doubt, FitWarning)

    def _require_data(self, quantity: Quantity, what: str) -> None:
        """Refuse what changes with a parameter that no row depends on."""
        estimate = self._study.estimate
        for name in sorted(estimate.unseen.intersection(quantity.names)):
            if quantity.changes_with(name, estimate.elsewhere[name]):
                raise needs_data(what, self._study.general_of(name))

    def _symbolic(self, graph: nx.DiGraph | None, varying: Sequence[str] = ()) -> FlowGraph:
        """The fitted graph, or another in the same unit, with symbols for the estimates.

        The covariates stay symbols too.
        """
        graph = self._study.graph if graph is None else graph
        require_graph(graph)
        units = [TimeUnit.of(x).name for x in (self._study.graph, graph)]
        if all(units) and units[0] != units[1]:
            raise ModelError(
                f"the estimates are in {units[0]}, but the graph is in {units[1]}; give both the "
                "same unit"
            )
        return self._study.symbolic(graph, [*varying, *covariates_of(self._study)])

    def _fitted_names(self, objective: Objective) -> list[str]:
        """The fit's parameters in an objective's graph, which are to get values.

        For the user's own function, those with no data stay symbols, as they do in `graph`.
        """
        estimate = self._study.estimate
        names = [name for name in objective.parameters if name in estimate.point]
        if not set(names) - estimate.unseen and estimate.point.keys() - estimate.unseen:
            raise ModelError(
                f"the graph has none of the fitted parameters, {', '.join(self.parameters)}; "
                "write it with their names, and not their values"
            )
        return [x for x in names if not (callable(objective.measure) and x in estimate.unseen)]

    def _of_measure(self, objective: Objective, how: Method) -> Interval:
        measure, t = objective.measure, objective.t
        shape: tuple[int, ...] = ()
        if t is not None and not callable(measure):
            times = as_numbers(TimeUnit.of(objective.graph).times(t), float)
            objective.t, shape = times.ravel(), times.shape
        what = _in_words(measure)
        with np.errstate(all="ignore"):
            quantity = Measured(
                objective, self._fitted_names(objective), self._study.estimate.point
            )
            self._require_data(quantity, what)
            found = self._intervals(quantity, how, what)
        return Interval(*(plain(row.reshape(shape)) for row in found))

    def _of_parameter(self, name: str, how: Method, what: str | None) -> Interval:
        """`what` is its name in warnings, or None for no warnings."""
        value = self.parameters[name]
        if name in self._study.seen_times or math.isnan(value):
            return Interval(value, value, value)
        with np.errstate(all="ignore"):
            _, low, high = self._intervals(_as_quantity(self._study, name), how, what)[
                :, 0
            ].tolist()
        if any(name in block.held for block in self._study.estimate.blocks):
            low, high = 0.0, math.inf
        return Interval(value, min(low, value), max(high, value))

    def plot(
        self, kind: str = "all", t: ArrayLike | None = None, level: float = 0.95, *, at: At = None
    ) -> Figure:
        """Plot the fitted model over what the data show with no model.

        With covariates, each group of rows has its own curves. If there are many values, the plot
        is of residuals.

        Parameters
        ----------
        kind : {"all", "sf", "branches"}
            "sf" is R(t) from source to target, with its band, over the Kaplan-Meier curve.
            "branches" has a panel for each state, with the share that has left by each branch.
        t : number or array, optional
            The times for R(t), or the last of them. By default they cover the data.
        level : float
            That of the band.
        at : mapping, optional
            The covariates' values for R(t) and its band, as for `interval`.

        Returns
        -------
        matplotlib figure
        """
        from flowgraph.fitting.output.plots import plot_fit

        return plot_fit(self, kind, t, level, at)

    def __repr__(self) -> str:
        from flowgraph.fitting.output.tables import fit_text

        return fit_text(self)

    def _repr_html_(self) -> str:
        from flowgraph.fitting.output.tables import fit_html

        return fit_html(self)

    def _report_graph_(self, at: At = None) -> FlowGraph:
        graph, study = with_estimates(self), self._study
        names = parameters_of(graph, Model.of(graph)) if covariates_of(study) else []
        graph.graph["parameters"] |= required(study, stated(study, at), names, "the report")
        return graph

    def _report_conditions_(self, at: At = None) -> str:
        values = stated(self._study, at)
        return f" at {as_text(values)}" if values else ""

    def _report_blocks_(
        self, times: Sequence[float], source: Source, target: Target, **options: Any
    ) -> list[Any]:
        from flowgraph.fitting.output.report import fit_blocks

        return fit_blocks(self, times, source, target, **options)


def _in_words(measure: MeasureLike) -> str:
    return f"the {measure}" if isinstance(measure, str) else "the function's value"


def study_of(fit: Fit) -> Study:
    """What was fitted to what, for plots and reports."""
    return fit._study


def parameter_intervals(fit: Fit, level: float = 0.95) -> Mapping[str, Interval]:
    """The parameters' delta intervals, for a table. Its notes stand in for the warnings."""
    return {name: fit._of_parameter(name, Method(level), None) for name in fit.parameters}


def plotted_interval(
    fit: Fit,
    measure: str,
    t: Array | None,
    level: float,
    source: Source,
    target: Target,
    at: Mapping[str, float],
) -> Interval:
    """An interval for a plot. The tails are part of that, so their width is no warning."""
    how = Method(level, warns_if_wide=False)
    objective = Objective.of(fit._symbolic(None), measure, t, source, target)
    return fit._of_measure(fit._under(objective, at)[0], how)


def with_estimates(fit: Fit) -> FlowGraph:
    """The graph with its symbols, and the estimates as its own values: the form to save."""
    study, graph = fit._study, fit._given_graph
    graph = substituted(graph, _formulas_in_covariates(study))
    own = {name for law in study.laws.values() for name in traits(law).unknowns}
    values: dict[str, Any] = {x: value for x, value in fit._values.items() if x not in own}
    values |= study.seen_times | fit.laws
    # A graph's values are put in all at once, so none may be a formula in another.
    estimates = Substitution(values)
    given = {
        parameter_name(key): _with_values(estimates, x) for key, x in own_parameters(graph).items()
    }
    used = parameters_of(graph, Model.of(graph))
    graph.graph["parameters"] = given | {x: y for x, y in sorted(values.items()) if x in used}
    return graph


def _formulas_in_covariates(study: Study) -> dict[str, Any]:
    """The graph's own values that depend on a covariate. They would hide it from its own value."""
    covariates = covariates_of(study)
    return {
        name: value
        for name, value in study.fixed.items()
        if covariates and not isinstance(value, Real) and _names_in(value) & covariates.keys()
    }


def _names_in(value: Any) -> set[str]:
    return set(traits(as_law(value)).unknowns if is_law_like(value) else unknowns_in(exact(value)))


def _with_values(values: Substitution, given: Any) -> Any:
    """One of a graph's own values, be it a formula or a law, with the estimates put in."""
    if not is_law_like(given):
        return with_values(values, given)
    law = as_law(given)
    return values.into(law) if values.touches(traits(law).unknowns) else given


def _in_reading_order(study: Study) -> list[str]:
    """The names as they come in the branches, bar those of a General law with no data."""
    symbols = [*study.seen_times, *covariates_of(study)]
    estimate, model = study.estimate, Model.of(study.symbolic(study.graph, symbols))
    text = " ".join(
        f"{branch.prob} {branch.rate} {branch.law} {branch.gain}" for branch in model.branches
    )
    names = {*estimate.point, *study.seen_times} - study.fixed.keys()
    for law in study.laws.values():
        names -= estimate.unseen.intersection(traits(law).unknowns)
    words = map(canonical_name, re.findall(r"\w+", text))
    return [name for name in dict.fromkeys([*words, *sorted(names)]) if name in names]


def _as_quantity(study: Study, name: str) -> Parameter:
    """A parameter, on the scale that suits its range."""
    point = study.estimate.point
    block = next(block for block in study.estimate.blocks if name in block.ranges.names)
    ranges = block.ranges
    low, high = ranges.bounds(name, point) if name in ranges.free else (0, 1)
    if low < 0 or point[name] <= 0:
        return Parameter(name, Scale.LINEAR)
    if point[name] < high < np.inf and any(name in term.thresholds for term in block.terms):
        return Threshold(name, Scale.LOGIT, high)
    return Parameter(name, Scale.LOGIT if high <= 1 and point[name] < 1 else Scale.LOG)


class _Several(Quantity):
    """Several parameters as one quantity, with a value for each."""

    scale = Scale.LINEAR

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def value(self, point: ParameterPoint) -> Array:
        return np.array([point.get(name, 0.0) for name in self.names])


def _covariance(study: Study, names: Sequence[str]) -> Array:
    """The inverse of the observed information, taken from the coordinates to the parameters.

    A parameter with no data, or on a boundary, has nan throughout. One that the data cannot tell
    from others has an infinite variance.
    """
    estimate, every = study.estimate, _Several(names)
    linear = linearised(estimate, every, best_maxima(estimate, every))
    changes = np.array([np.zeros(len(names)), *linear.changes.values()])
    covariance = changes.T @ changes
    without_error = set(estimate.unseen)
    for block, maxima in estimate.parts():
        without_error.update(block.held, compress(block.free, maxima.best.boundary))
    has_none = np.isin(names, list(without_error)) | (linear.diverges != 0)
    undefined = has_none | linear.undetermined
    covariance[undefined] = covariance[:, undefined] = np.nan
    infinite = np.flatnonzero(linear.undetermined & ~has_none)
    covariance[infinite, infinite] = np.inf
    return covariance
