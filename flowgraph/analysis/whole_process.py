"""A graph as the long run sees it: its down states, its rewards, and its measures' formulas."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx

from flowgraph.algebra.regions import Cases
from flowgraph.errors import ModelError
from flowgraph.graph.amounts import Amounts, Attached, BranchNames, GivenAmounts
from flowgraph.graph.model import Model, Start
from flowgraph.graph.terminals import (
    Source,
    Target,
    has_terminal,
    resolve_source,
    resolve_target,
)
from flowgraph.solvers.base import Question, Task
from flowgraph.solvers.choice import Solvers
from flowgraph.solvers.formulas.derivation import Derivation
from flowgraph.solvers.formulas.long_run import Quotient

# The measures that need only the down states.
_QUOTIENTS = {
    "availability": Quotient("up"),
    "unavailability": Quotient("down"),
    "failure_frequency": Quotient("count"),
    "mean_up": Quotient("up", per_count=True),
    "mean_down": Quotient("down", per_count=True),
}


class WholeProcess:
    """It is read and checked at once, and solved only on demand."""

    def __init__(self, graph: nx.DiGraph, source: Source, target: Target, method: str) -> None:
        model = Model.of(graph)
        start: Start = {}
        if not model.states:
            raise ModelError("the graph has no states")
        if has_terminal(graph, source, "source"):
            model, start = model.with_start(resolve_source(graph, source))
        given = has_terminal(graph, target, "target")
        self._down = set(resolve_target(graph, target)) if given else None
        self.model, self.solvers = model, Solvers(Question(model, start, method=method))
        self.branches, self._attached = BranchNames(model), Attached.of(graph, model)

    @property
    def down(self) -> set[Hashable]:
        if self._down is None:
            raise ModelError('no target is given; pass target=..., or set G.graph["target"]')
        return self._down

    def amounts(
        self, name: str, states: GivenAmounts = None, branches: GivenAmounts = None
    ) -> tuple[Amounts, bool]:
        """The "reward" or "cost" given, or else the graph's own; and whether it has floats."""
        return self._attached.amounts(self.model, name, states, branches)

    def derivation(self, measure: str, amounts: Amounts | None = None) -> Cases[Derivation]:
        """The formula of a measure, by the name of its method in `LongRun`."""
        if measure in _QUOTIENTS:
            quotient, down = _QUOTIENTS[measure], self.down
        else:
            quotient, down = Quotient("count"), set()
            amounts = amounts or self.amounts(measure.removesuffix("_rate"))[0]
        return self.solvers.answer(
            Task.LONG_RUN, lambda solver: solver.long_run_formula(quotient, down, amounts)
        ).value
