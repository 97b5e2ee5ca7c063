"""A measure as a function of a graph's parameters, for `sweep`, `sensitivity` and `optimize`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import networkx as nx
import sympy as sp

from flowgraph.algebra.values import Result, Value, to_number
from flowgraph.analysis.measures import MEASURES, Measure, Solved, Split, named_measure
from flowgraph.errors import ModelError, located
from flowgraph.graph.flowgraph import (
    FlowGraph,
    known_parameters,
    own_parameters,
    parameters_of,
    substituted,
)
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import Source, Target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import LawLike, Points, needs_values
from flowgraph.laws.expressions.substitution import parameter_name, unknowns_in

# The name of a measure, or a function from a graph with its values put in to a number.
MeasureLike: TypeAlias = "str | Callable[[FlowGraph], Result]"


@dataclass
class Objective:
    """A named measure of a graph, or the user's own function of it."""

    graph: FlowGraph
    measure: MeasureLike
    t: Points | None = None

    @classmethod
    def of(
        cls,
        graph: nx.DiGraph,
        measure: MeasureLike,
        t: Points | None,
        source: Source,
        target: Target,
    ) -> Objective:
        """From a user's arguments, checked. The source and target go into a copy of the graph."""
        if not callable(measure):
            named_measure(measure, t)
        copy = substituted(graph, {})
        copy.graph.update(
            {k: v for k, v in (("source", source), ("target", target)) if v is not None}
        )
        return cls(copy, measure, t)

    @property
    def named(self) -> Measure | None:
        """The measure's entry in the table, or None for the user's own function."""
        return None if callable(self.measure) else MEASURES[self.measure]

    @property
    def name(self) -> str:
        """For a heading or a message, such as "mean" or "sf(100)"."""
        name = getattr(self.measure, "__name__", "") if callable(self.measure) else self.measure
        if callable(self.measure) and not name.isidentifier():  # as for a lambda
            name = "value"
        return name if self.t is None else f"{name}({self.t})"

    @property
    def unit(self) -> str:
        power = self.named.power if self.named else 0
        return TimeUnit.of(self.graph).to_the(power)

    def is_maximised(self, maximize: bool | None) -> bool:
        """As the user says, or else as suits the measure."""
        if maximize is not None:
            return maximize
        return not (self.named and self.named.minimised)

    @cached_property
    def model(self) -> Model:
        return Model.of(self.graph)

    @cached_property
    def parameters(self) -> list[str]:
        """The names that the graph depends on."""
        return parameters_of(self.graph, self.model)

    def known(self, keys: Iterable[Any]) -> list[str]:
        """The names for a user's keys, each of which must be a parameter."""
        return known_parameters(keys, self.parameters)

    def varying(self, names: list[str]) -> Objective:
        """The measure with the graph's own `parameters` put in for all but `names`."""
        given = own_parameters(self.graph)
        fixed = {key: value for key, value in given.items() if parameter_name(key) not in names}
        return Objective(substituted(self.graph, fixed), self.measure, self.t) if fixed else self

    def value(self, graph: FlowGraph) -> Result:
        """The measure of a graph, which is a formula if that still has symbols."""
        return self._of(Solved(graph, t=self.t))

    def _of(self, solved: Solved) -> Result:
        if callable(self.measure):
            return self.measure(solved.graph)
        return MEASURES[self.measure].value(solved)

    def at(self, point: Mapping[str, Value | LawLike]) -> float:
        """The value with numbers or laws for every parameter."""
        with self._solving_at(point) as solved:
            return real_number(self._of(solved))

    def split_at(self, point: Mapping[str, Value | LawLike]) -> Split:
        """The value of `at`, in a form whose differences keep their digits."""
        with self._solving_at(point) as solved:
            value = real_number(self._of(solved))
            return self.named.split(solved, value) if self.named else Split(0.0, value)

    @contextmanager
    def _solving_at(self, point: Mapping[str, Value | LawLike]) -> Iterator[Solved]:
        with located("at " + ", ".join(f"{name} = {value}" for name, value in point.items())):
            yield Solved(substituted(self.graph, point), method="numeric", t=self.t)


def real_number(value: Result) -> float:
    """A measure's value as a float, or an error that says why it is none."""
    if isinstance(value, sp.Expr):
        if not value.is_number:
            raise needs_values(sorted(unknowns_in(value)))
        value = to_number(value)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ModelError(f"the measure must be one real number, not {value!r:.60}") from None
