"""The measures that `sweep`, `sensitivity` and `optimize` work on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.values import to_number
from flowgraph.analysis.in_time import availability
from flowgraph.analysis.long_run import long_run
from flowgraph.analysis.passage import first_passage
from flowgraph.errors import ModelError, located, suggestion
from flowgraph.graph.flowgraph import known_parameters, parameters_of, substituted
from flowgraph.graph.model import Model
from flowgraph.laws.base import needs_values
from flowgraph.laws.substitution import parameter_name, unknowns_in

OF_PASSAGE = ("mean", "var", "std", "probability")
IN_TIME = ("sf", "cdf", "pdf", "hazard")
OF_LONG_RUN = (
    *("availability", "unavailability", "failure_frequency", "mean_up", "mean_down"),
    *("reward_rate", "cost_rate"),
)
MEASURES = OF_PASSAGE + IN_TIME + OF_LONG_RUN


@dataclass
class Objective:
    """A named measure of a graph, or the user's own function of it."""

    graph: nx.DiGraph
    measure: str | Callable[[Any], Any]
    t: Any = None

    @classmethod
    def of(cls, graph: nx.DiGraph, measure: Any, t: Any, source: Any, target: Any) -> Objective:
        if not callable(measure):
            if measure not in MEASURES:
                raise ModelError(
                    f"there is no measure {measure!r:.60}.{suggestion(measure, MEASURES)} Give a "
                    f"function of the graph, or one of {', '.join(MEASURES)}"
                )
            if measure != "availability" and (t is None) == (measure in IN_TIME):
                raise ModelError(f"the measure {measure} {'needs' if t is None else 'takes no'} t")
        graph = substituted(graph, {})
        graph.graph.update(
            {k: v for k, v in (("source", source), ("target", target)) if v is not None}
        )
        return cls(graph, measure, t)

    @property
    def name(self) -> str:
        name = (
            self.measure if isinstance(self.measure, str) else getattr(self.measure, "__name__", "")
        )
        return (name if name.isidentifier() else "value") + (
            "" if self.t is None else f"({self.t})"
        )

    @cached_property
    def model(self) -> Model:
        return Model.of(self.graph)

    @cached_property
    def parameters(self) -> list[str]:
        """The names that the graph depends on."""
        return parameters_of(self.graph, self.model)

    def known(self, keys: Iterable[Any]) -> list[str]:
        return known_parameters(keys, self.parameters)

    def varying(self, names: list[str]) -> Objective:
        """The measure with the graph's own `parameters` put in for all but `names`."""
        given = self.graph.graph.get("parameters", {})
        fixed = {key: value for key, value in given.items() if parameter_name(key) not in names}
        return Objective(substituted(self.graph, fixed), self.measure, self.t) if fixed else self

    def value(self, graph: nx.DiGraph, method: str = "auto") -> Any:
        if callable(self.measure):
            return self.measure(graph)
        if self.measure == "availability":
            return availability(graph, self.t, method=method)
        if self.measure in OF_LONG_RUN:
            return getattr(long_run(graph, method=method), self.measure)()
        function = getattr(first_passage(graph, method=method), self.measure)
        return function(self.t) if self.measure in IN_TIME else function()

    def at(self, point: Mapping[str, Any]) -> float:
        """The value with numbers or laws for every parameter."""
        with located("at " + ", ".join(f"{name} = {value}" for name, value in point.items())):
            value = self.value(substituted(self.graph, point), "numeric")
            if isinstance(value, sp.Expr):
                if not value.is_number:
                    raise needs_values(sorted(unknowns_in(value)))
                value = to_number(value)
            try:
                return float(value)
            except (TypeError, ValueError):
                raise ModelError(
                    f"the measure must be one real number, not {value!r:.60}"
                ) from None
