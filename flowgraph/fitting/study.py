"""One fit, from a graph and its observations to an estimate.

The graph is first made ready for the likelihood. Its given values are put in, each General law
gets a family with symbols for its parameters, and gains are rewritten as probabilities with laws.
Each choice of families is then fitted, and the one with the lowest AIC is kept.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import as_mapping, exact, to_number
from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, argument, located
from flowgraph.fitting.families import Families, candidates, choose, with_symbols_for
from flowgraph.fitting.likelihoods.ages import check_steady_covariates, with_ages
from flowgraph.fitting.likelihoods.curves import ReducedPassage
from flowgraph.fitting.likelihoods.fixed_times import kept_times, planned_symbols
from flowgraph.fitting.likelihoods.likelihood import Block, Likelihood
from flowgraph.fitting.likelihoods.moves import check_moves
from flowgraph.fitting.observations import Observations
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.fitting.search.maxima import Maxima, search
from flowgraph.graph.chain import edges
from flowgraph.graph.flowgraph import (
    FlowGraph,
    known_parameters,
    own_parameters,
    parameters_of,
    substituted,
)
from flowgraph.graph.model import Model
from flowgraph.graph.states import Gains
from flowgraph.graph.terminals import has_terminal, resolve_source
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law
from flowgraph.laws.contract import traits
from flowgraph.laws.expressions.substitution import parameter_name, unknowns_in
from flowgraph.laws.expressions.symbolic import lst_of
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.laws.families.gamma import Gamma
from flowgraph.solvers.base import Question


@dataclass
class Study:
    """What was fitted, and what came of it."""

    graph: FlowGraph  # as given, with the fit's source and target
    fixed: dict[str, Any]  # the graph's own values, not fitted; a covariate's is its default
    laws: dict[str, Law]  # for each General law, its family with symbols
    comparison: dict[str, dict[str, float]]  # for each General law, the AIC of each family
    seen_times: dict[str, float]  # fixed times, read off the stays
    estimate: Estimate

    def symbolic(self, graph: nx.DiGraph, varying: Iterable[str] = ()) -> FlowGraph:
        """A graph with values for all but the fitted parameters and those `varying`.

        It may be another graph than the fitted one. Its own values then override those of the
        fitted graph, but not the estimates.
        """
        estimated = self.estimate.point.keys() - self.estimate.unseen
        laws = {x: law for x, law in self.laws.items() if estimated & set(traits(law).unknowns)}
        own = {parameter_name(key): value for key, value in own_parameters(graph).items()}
        kept = estimated | laws.keys() | set(varying)
        values = {**self.fixed, **own, **self.seen_times}
        graph = substituted(graph, {x: value for x, value in values.items() if x not in kept})
        return _with_laws_for_gains(substituted(graph, self.laws))

    def general_of(self, name: str) -> str:
        """The General law that a parameter belongs to, or else the parameter's own name."""
        return next((x for x, law in self.laws.items() if name in traits(law).unknowns), name)


def study(
    graph: FlowGraph,
    observations: Observations,
    start: Mapping[Any, Any] | None,
    free: Iterable[Any] | str,
    families: Families,
) -> Study:
    """Fit the graph to the observations. The other arguments are as for `fit`."""
    own = {parameter_name(key): value for key, value in own_parameters(graph).items()}
    start = as_mapping(start or {}, "start", "names to numbers")
    given = {parameter_name(key): value for key, value in start.items()}
    freed = _freed(graph, free)
    fixed = {name: value for name, value in own.items() if name not in {*freed, *given}}
    covariates = observations.covariates.keys()
    for name in sorted(covariates & {*freed, *given}):
        raise ModelError(
            f"{name} takes its values from a column of the data, so it cannot be fitted. Leave it "
            f"out of {argument('free' if name in freed else 'start')}, or ignore that column"
        )
    constants = {name: value for name, value in fixed.items() if name not in covariates}
    graph = _with_formulas(graph, constants, {*own, *covariates})
    planned = _planned(graph, constants) if observations.stays and not observations.totals else {}
    open_graph = substituted(graph, {x: y for x, y in constants.items() if x not in planned})
    model = Model.of(open_graph)
    if not set(parameters_of(open_graph, model)) - planned.keys() - covariates:
        raise ModelError(_nothing_to_fit(constants, covariates))
    observations = _with_all_covariates(observations, model, fixed)
    choices = candidates(model.generals, families)
    numbers = {x: own[x] for x in freed if x in own and x not in model.generals} | given
    fitter = _Fitter(
        open_graph, model, observations, _numbers(model, numbers, "the start"), planned
    )
    chosen, comparison = choose(choices, lambda trial: fitter.fit(trial).estimate.aic)
    laws, seen_times, estimate = fitter.fit(chosen)
    known_parameters(given, [*estimate.point, *seen_times])  # to refuse a start for any other
    if estimate.unseen == estimate.point.keys() and not seen_times:
        names = ", ".join(x for x in parameters_of(open_graph, model) if x not in covariates)
        raise ModelError(f"the data say nothing about {names}: no row depends on them")
    return Study(graph, fixed, laws, comparison, seen_times, estimate)


def possible_covariates(graph: FlowGraph) -> list[str]:
    """The symbols that stand for numbers, whether or not the graph has values for them."""
    model = Model.of(graph)
    inner = (_names_in(name, value) for name, value in own_parameters(graph).items())
    names = set(parameters_of(graph, model)).union(*inner)
    return sorted(names - set(model.generals) - model.unit.among(names))


def _names_in(name: Any, value: Any) -> Collection[str]:
    """The symbols in one of the graph's own values, which may be a formula or a law."""
    with located(f"the value of {name}"):
        if is_law_like(value):
            return traits(as_law(value)).unknowns
        is_formula = isinstance(value, str | sp.Expr) and not isinstance(value, sp.Lambda)
        return unknowns_in(exact(value)) if is_formula else ()


def _with_formulas(graph: FlowGraph, fixed: Mapping[str, Any], names: set[str]) -> FlowGraph:
    """The graph with those `fixed` values put in that are formulas in some of these names."""
    formulas = {x: value for x, value in fixed.items() if names.intersection(_names_in(x, value))}
    for _ in formulas:  # one may lead to another
        graph = substituted(graph, formulas)
    return graph


def _with_all_covariates(seen: Observations, model: Model, own: Mapping[str, Any]) -> Observations:
    """The data, in which a table that lacks another's covariate has the graph's value for it."""
    tables: dict[str, Any] = {}
    for kind in ("stays", "visits", "totals"):
        if not seen.covariates or not (rows := getattr(seen, kind)):
            continue
        missing = sorted(seen.covariates.keys() - rows.covariates.keys())
        for name in (x for x in missing if x not in own):
            raise ModelError(
                f"the {kind} have no column {name!r}, as the other data do; add it, or give the "
                "value that they all had in the model's parameters"
            )
        values = _numbers(model, {name: own[name] for name in missing}, "the value")
        filled = {name: np.full(len(rows), value) for name, value in values.items()}
        tables[kind] = replace(rows, covariates={**rows.covariates, **filled})
    return replace(seen, **tables)


def _freed(graph: FlowGraph, free: Iterable[Any] | str) -> list[str]:
    """The names in `free`, which must be parameters of the graph."""
    if not isinstance(free, Iterable):
        raise InputTypeError(f"free lists the names of parameters, not {free!r:.60}")
    names = [free] if isinstance(free, str) else list(free)
    return known_parameters(names, parameters_of(graph, Model.of(graph))) if names else []


def _planned(graph: FlowGraph, fixed: Mapping[str, Any]) -> dict[str, float]:
    """The given values that are planned times, such as a maintenance age.

    They are not put into the graph at once, since a log may not have kept to them.
    """
    if not fixed:
        return {}
    model = Model.of(graph)
    times = {x: exact(model.unit.value(fixed[x])) for x in planned_symbols(model) & fixed.keys()}
    return {name: float(to_number(time)) for name, time in times.items() if time.is_number}


def _nothing_to_fit(fixed: Mapping[str, Any], covariates: Collection[str]) -> str:
    if covariates and not fixed:
        return (
            f"every symbol is a column of the data ({', '.join(covariates)}), so none is left to "
            f"fit; rename one, or ignore its column with {argument('columns')}"
        )
    if not fixed:
        return "the model has no symbol to fit; write a rate as lambda, or a law as Weibull(k, c)"
    return (
        f"every symbol has a value in the model's parameters ({', '.join(fixed)}); name those to "
        f"fit in {argument('free')}"
    )


def _numbers(model: Model, given: Mapping[str, Any], what: str) -> dict[str, float]:
    """The user's values, as numbers in the model's unit."""
    found = {}
    for name, value in given.items():
        with located(f"{what} of {name}"):
            number = exact(model.unit.value(value))
            if not (number.is_number and number.is_real):
                raise ModelError(f"expected a number, not {value!r:.60}")
            found[name] = float(to_number(number))
    return found


class _Fitted(NamedTuple):
    """The part of a `Study` that depends on the choice of families."""

    laws: dict[str, Law]
    seen_times: dict[str, float]
    estimate: Estimate


class _Fitter:
    """Fits of one graph to the same data, with various families for its General laws.

    A change of one law's family leaves the other blocks as they were, so their maxima are kept.
    """

    def __init__(
        self,
        graph: FlowGraph,
        model: Model,
        seen: Observations,
        start: Mapping[str, float],
        planned: Mapping[str, float],
    ) -> None:
        self.graph, self.model, self.seen, self.start = graph, model, seen, start
        self.planned = planned
        self._maxima: dict[tuple, Maxima] = {}

    def fit(self, families: Mapping[str, str]) -> _Fitted:
        laws = {x: with_symbols_for(x, name, self.model.unknowns) for x, name in families.items()}
        graph = _with_laws_for_gains(substituted(self.graph, laws) if laws else self.graph)
        model = self.model if graph is self.graph else Model.of(graph)
        seen, seen_times = self.seen, {}
        if seen.stays:
            check_moves(model, seen.stays)
            sources = resolve_source(graph, None) if has_terminal(graph, None, "source") else {}
            stays = with_ages(model, seen.stays, [model.index[state] for state in sources])
            check_steady_covariates(model, stays)
            seen = replace(seen, stays=stays)
            if kept := kept_times(model, stays, self.planned):
                seen_times = {x: time for x, time in kept.items() if x not in self.planned}
                graph = substituted(graph, kept)
                model = Model.of(graph)
        passage = Question.of_passage(graph, None, None) if seen.totals else None
        if passage and not ReducedPassage(passage).can_arrive:
            raise ModelError("totals have no likelihood, since no path leads to the target")

        def searched(block: Block) -> Maxima:
            names = set(block.ranges.names)
            own = (law for law in laws.values() if names & set(traits(law).unknowns))
            key = *block.ranges.names, *own
            if key not in self._maxima or not names:
                self._maxima[key] = search(block, self.start, seen.typical_time)
            return self._maxima[key]

        return _Fitted(laws, seen_times, Estimate.of(Likelihood(model, seen, passage), searched))


def _with_laws_for_gains(graph: FlowGraph) -> FlowGraph:
    """The graph with each gain such as p·g(s) rewritten as `prob=p` with the law of g.

    In that form it has a likelihood for stays, and quick curves for totals. A state keeps its gains
    unless all are of that kind, and their probabilities sum to 1.
    """
    if all(data.get("gain") is None for *_, data in edges(graph)):
        return graph
    model, graph = Model.of(graph), substituted(graph, {})
    for form in map(model.form, model.states):
        if not isinstance(form, Gains):
            continue
        choices = list(filter(None, (_prob_and_law(branch.gain) for branch in form.branches)))
        if len(choices) == len(form.branches) and tidy(sp.Add(*(p for p, _ in choices))) == 1:
            for branch, (prob, law) in zip(form.branches, choices, strict=True):
                attributes = graph.edges[branch.tail, branch.head, branch.key]
                del attributes["gain"]
                attributes.update(prob=prob, law=law)
    return graph


def _prob_and_law(gain: sp.Expr) -> tuple[sp.Expr, Law] | None:
    """The probability and the law in a gain p·g(s), p·e^(-sd) or p·(λ/(s + λ))^k; else None."""
    weight, rest = gain.as_independent(s, as_Add=False)
    try:
        if isinstance(rest, lst_of) and rest.args[1:] == (s, 0):
            return weight, rest.law
        if isinstance(rest, sp.exp) and not (delay := -rest.args[0] / s).has(s):
            return weight, Deterministic(delay)
        base, power = rest.as_base_exp()
        for line, shape in ((base, -power), (1 / base, power)):
            slope = line.diff(s)
            if slope != 0 and not slope.has(s) and not shape.has(s):
                prob = tidy(sp.powsimp(gain.subs(s, 0), force=True))
                return prob, Gamma(shape, tidy(line.subs(s, 0) / slope))
    except FlowGraphError:  # it is no transform of a time, which the passage will say
        pass
    return None
