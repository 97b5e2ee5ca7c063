"""A graph as the long run sees it: its down states, its rewards, and its measures' formulas."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias, cast

import networkx as nx
import sympy as sp

from flowgraph.algebra.regions import Cases
from flowgraph.algebra.symbols import symbols_by_name, with_symbols
from flowgraph.algebra.values import Value, as_mapping, is_inexact, quantity
from flowgraph.errors import ModelError, located
from flowgraph.graph.branches import branch_name, is_blank
from flowgraph.graph.chain import edges
from flowgraph.graph.model import Model, Start
from flowgraph.graph.terminals import (
    Source,
    Target,
    has_terminal,
    resolve_source,
    resolve_target,
    unknown_state,
)
from flowgraph.solvers.base import Question, Task
from flowgraph.solvers.choice import Solvers
from flowgraph.solvers.formulas.derivation import Derivation
from flowgraph.solvers.formulas.long_run import Amounts, Quotient, long_run_derivation

# Rewards or costs, by state or by branch.
GivenAmounts: TypeAlias = "Mapping[Any, Value] | None"
_Branch = tuple[Hashable, Hashable, Hashable]

# The measures that need only the down states.
_QUOTIENTS = {
    "availability": Quotient("up"),
    "unavailability": Quotient("down"),
    "failure_frequency": Quotient("count"),
    "mean_up": Quotient("up", per_count=True),
    "mean_down": Quotient("down", per_count=True),
}


def attached(graph: nx.DiGraph, name: str) -> tuple[dict[Any, Value], dict[Any, Value]]:
    """The "reward" or the "cost" of the states that have one, and of the branches."""
    return (
        {state: x for state, x in graph.nodes(data=name) if not is_blank(x)},
        {tuple(edge): data[name] for *edge, data in edges(graph) if not is_blank(data.get(name))},
    )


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
        self._branches = {(tail, head, key) for tail, head, key, _ in edges(graph)}
        self._attached = {name: attached(graph, name) for name in ("reward", "cost")}

    @property
    def down(self) -> set[Hashable]:
        if self._down is None:
            raise ModelError('no target is given; pass target=..., or set G.graph["target"]')
        return self._down

    def branches(self, named: Hashable) -> list[_Branch]:
        """The branches that (tail, head) or (tail, head, key) names."""
        if isinstance(named, tuple) and len(named) == 2:
            found = [branch for branch in self._branches if branch[:2] == named]
        else:
            found = [cast(_Branch, named)] if named in self._branches else []
        if not found:
            raise ModelError(f"{named!r} is not a branch; write (tail, head) or (tail, head, key)")
        return found

    def amounts(
        self, name: str, states: GivenAmounts = None, branches: GivenAmounts = None
    ) -> tuple[Amounts, bool]:
        """The "reward" or "cost" given, or else the graph's own; and whether it has floats."""
        if states is None and branches is None:
            states, branches = self._attached[name]
            if not states and not branches:
                raise ModelError(f"no state or branch has a {name}; set it, or pass states=...")
        states = {} if states is None else as_mapping(states, "states", "states to amounts")
        branches = {} if branches is None else as_mapping(branches, "branches", "pairs to amounts")
        symbols = symbols_by_name(self.model.symbols)

        def checked(value: Value, place: str, power: int) -> sp.Expr:
            amount = quantity(value, f"the {name} of {place}", signed=True)
            with located(f"the {name} of {place}"):
                return with_symbols(self.model.unit.expression(amount, power), symbols)

        for state in states:
            if state not in self.model.index:
                raise unknown_state(self.model.states, state, "key")
        by_branch: dict[_Branch, sp.Expr] = defaultdict(int)
        for named, value in branches.items():
            for branch in self.branches(named):
                by_branch[branch] += checked(value, branch_name(*named), 0)
        by_state = {
            state: checked(value, f"state {state!r}", -1) for state, value in states.items()
        }
        inexact = any(map(is_inexact, [*states.values(), *branches.values()]))
        return Amounts(by_state, dict(by_branch)), inexact

    def derivation(self, measure: str, amounts: Amounts | None = None) -> Cases[Derivation]:
        """The formula of a measure, by the name of its method in `LongRun`."""
        if measure in _QUOTIENTS:
            quotient, down = _QUOTIENTS[measure], self.down
        else:
            quotient, down = Quotient("count"), set()
            amounts = amounts or self.amounts(measure.removesuffix("_rate"))[0]
        kernels = self.solvers.answer(Task.LONG_RUN, lambda solver: solver.symbolic_kernels()).value
        start = self.solvers.question.start
        return kernels.map(lambda x: _built(long_run_derivation(x, start, quotient, down, amounts)))


def _built(derivation: Derivation) -> Derivation:
    """A case with no answer must show that now, while it can still be left out."""
    assert derivation.circuit
    return derivation
