"""The *conditions* that a result of a fit is for: a stated value for each covariate."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import networkx as nx

from flowgraph.algebra.values import Point, as_mapping, exact, to_number
from flowgraph.errors import ModelError, argument, located, suggestion
from flowgraph.fitting.study import Study
from flowgraph.graph.flowgraph import own_parameters
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.expressions.substitution import parameter_name
from flowgraph.numerics import Array
from flowgraph.words import listed

At = Mapping[Any, Any] | None


class NoConditionsError(ModelError):
    """A result depends on a covariate that has no stated value."""


def covariates_of(study: Study) -> dict[str, Array]:
    """Each covariate's values in the data, in rising order."""
    return study.estimate.likelihood.observations.covariates


def stated(study: Study, at: At, graph: nx.DiGraph | None = None) -> dict[str, float]:
    """The covariates' values: those of `at`, or else of `graph`, or else of the fitted graph."""
    covariates = covariates_of(study)
    given: dict[str, Any] = {}
    for model in (study.graph, *([] if graph is None else [graph])):
        given |= {parameter_name(key): value for key, value in own_parameters(model).items()}
    for key, value in as_mapping({} if at is None else at, "at", "covariates to numbers").items():
        if (name := parameter_name(key)) not in covariates:
            known = f"its covariates are {listed(covariates)}" if covariates else "it has none"
            raise ModelError(
                f"at= gives values to columns of the data, and {name} is no covariate of this fit: "
                f"{known}.{suggestion(name, covariates)}"
            )
        given[name] = value
    unit = TimeUnit.of(study.graph)
    return {name: _number(name, given[name], unit) for name in covariates if name in given}


def _number(name: str, value: Any, unit: TimeUnit) -> float:
    with located(f"the value of {name}"):
        number = exact(unit.value(value))
        if not (number.is_number and number.is_real):
            raise ModelError(f"expected one finite number, not {value!r:.60}")
        return float(to_number(number))


def required(study: Study, values: Point, names: Collection[str], what: str) -> dict[str, float]:
    """The `values` of the covariates among `names`, on which `what` depends. Each needs one."""
    needed = {name: seen for name, seen in covariates_of(study).items() if name in names}
    if missing := [name for name in needed if name not in values]:
        example = {name: _short(needed[name][0]) for name in missing}
        raise NoConditionsError(
            f"{what} depends on {described(study, missing)}; say at which "
            f"value{'s' * (len(missing) > 1)}, as in {argument('at', example)}"
        )
    return {name: values[name] for name in needed}


def _short(value: float) -> float:
    return int(value) if value % 1 == 0 else float(f"{value:g}")


def described(study: Study, names: Iterable[str]) -> str:
    """Such as "celsius (10 to 80 in the data)"."""
    covariates = covariates_of(study)
    return listed([f"{name} ({_range(covariates[name])} in the data)" for name in names])


def _range(seen: Array) -> str:
    return f"{seen[0]:g} to {seen[-1]:g}" if len(seen) > 1 else f"only {seen[0]:g}"


def as_text(values: Point) -> str:
    """Such as "celsius = 10, volts = 5"."""
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def beyond_the_data(study: Study, values: Point) -> dict[str, str]:
    """For each value outside the data's range, a sentence that says so."""
    covariates = covariates_of(study)
    return {
        name: f"{name} = {value:g} lies outside the data ({_range(covariates[name])}), so results "
        f"there rest on the model's formula in {name}, which the intervals take as true."
        for name, value in values.items()
        if not covariates[name][0] <= value <= covariates[name][-1]
    }
