"""The long run: shares of time, the frequency of failure, up and down periods, and rewards."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.symbols import symbols_by_name, with_symbols
from flowgraph.algebra.values import Result, Value, is_inexact, quantity, to_number
from flowgraph.errors import ModelError, OverlapError
from flowgraph.graph.branches import branch_name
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

# Rewards or costs, by state or by branch.
Amounts: TypeAlias = "Mapping[Any, Value] | None"


def long_run(
    G: nx.DiGraph, source: Source = None, target: Target = None, *, method: str = "auto"
) -> LongRun:
    """The long-run behaviour of the whole process. No branch is cut.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        The states and their branches.
    source : node or mapping, optional
        Needed only if there are several closed classes. Defaults to ``G.graph["source"]``.
    target : node or collection, optional
        The down states. Defaults to ``G.graph["target"]``.
    method : {"auto", "exact", "numeric"}
        As for `first_passage`.

    Returns
    -------
    LongRun
        With the availability, the shares of time, the frequency of failure, and rewards.

    Raises
    ------
    OverlapError
        If general clocks overlap, and the long run depends on more than their means.

    See Also
    --------
    state_probabilities : The same process at a given time.

    Examples
    --------
    >>> G = fg.FlowGraph(target="down")
    >>> _ = G.add_edge("up", "down", law=fg.General("F"), cost=50)
    >>> _ = G.add_edge("down", "up", law=fg.General("G"))
    >>> result = fg.long_run(G)
    >>> result.availability(), result.cost_rate()
    (m_F/(m_F + m_G), 50/(m_F + m_G))
    """
    return LongRun(G, source, target, method)


def steady_state(
    G: nx.DiGraph, source: Source = None, *, method: str = "auto"
) -> dict[Hashable, Result]:
    """The long-run share of time in each state of G. See `long_run` for more measures.

    Parameters
    ----------
    G, source, method
        As for `long_run`.

    Returns
    -------
    dict
        From each state to a float or a formula.

    Examples
    --------
    >>> fg.steady_state(fg.models.k_out_of_n(1, 1, "lambda", fg.Deterministic(2)))
    {0: 1/(2*lambda + 1), 1: 2*lambda/(2*lambda + 1)}
    """
    return long_run(G, source, method=method).shares()


def attached(graph: nx.DiGraph, name: str) -> tuple[dict[Any, Value], dict[Any, Value]]:
    """The "reward" or the "cost" of the states that have one, and of the branches."""
    return (
        {state: data[name] for state, data in graph.nodes(data=True) if name in data},
        {tuple(edge): data[name] for *edge, data in edges(graph) if name in data},
    )


class LongRun:
    """Long-run measures, as `long_run` returns them. All are averages over time."""

    def __init__(self, graph: nx.DiGraph, source: Source, target: Target, method: str) -> None:
        model = Model.of(graph)
        start: Start = {}
        if not model.states:
            raise ModelError("the graph has no states")
        if has_terminal(graph, source, "source"):
            model, start = model.with_start(resolve_source(graph, source))
        given = has_terminal(graph, target, "target")
        self._down = set(resolve_target(graph, target)) if given else None
        self._symbols = model.symbols
        solvers = Solvers(Question(model, start, method=method))
        self._result, self._solver = solvers.answer(Task.LONG_RUN, lambda x: x.long_run())
        self._floats = isinstance(next(iter(self._result.shares.values())), float)
        self._edges = {(tail, head, key) for tail, head, key, _ in edges(graph)}
        self._attached = {name: attached(graph, name) for name in ("reward", "cost")}

    def solver(self) -> str:
        """The name of the method that gave these measures.

        Returns
        -------
        {"exact", "markov", "regenerative", "insensitive"}
        """
        return self._solver

    def _sum(self, values: Iterable[Result]) -> Result:
        return math.fsum(values) if self._floats else tidy(sp.Add(*values))

    def _is_down(self, state: Hashable) -> bool:
        if self._down is None:
            raise ModelError('no target is given; pass target=..., or set G.graph["target"]')
        return state in self._down

    def shares(self) -> dict[Hashable, Result]:
        """The share of time in each state.

        Returns
        -------
        dict
        """
        return dict(self._result.shares)

    def embedded(self) -> dict[Hashable, Result]:
        """The stationary distribution of the chain of regeneration points.

        Returns
        -------
        dict
        """
        if self._result.embedded is None:
            raise OverlapError(
                "general clocks overlap, so there is no embedded chain; use fg.simulate"
            )
        return dict(self._result.embedded)

    def availability(self) -> Result:
        """The share of time outside the target.

        Returns
        -------
        float or SymPy expression
        """
        return self._sum(p for state, p in self._result.shares.items() if not self._is_down(state))

    def unavailability(self) -> Result:
        """The share of time in the target. It keeps its digits where 1 - availability would not.

        Returns
        -------
        float or SymPy expression
        """
        return self._sum(p for state, p in self._result.shares.items() if self._is_down(state))

    def frequency(self, tail: Hashable, head: Hashable) -> Result:
        """The number of moves from one state to another per unit of time.

        Parameters
        ----------
        tail, head : state
            The state that is left, and the one that is entered.

        Returns
        -------
        float or SymPy expression
        """
        return self._sum(self._flows((tail, head)))

    def _flows(self, edge: Hashable) -> list[Result]:
        if isinstance(edge, tuple) and len(edge) == 2:
            found = [other for other in self._edges if other[:2] == edge]
        else:
            found = [edge] if edge in self._edges else []
        if not found:
            raise ModelError(f"{edge!r} is not a branch; write (tail, head) or (tail, head, key)")
        return [self._result.flows.get(other, 0) for other in found]

    def failure_frequency(self) -> Result:
        """The number of entries into the target per unit of time.

        Returns
        -------
        float or SymPy expression
        """
        self._is_down(None)
        return self._sum(
            flow
            for (tail, head, _), flow in self._result.flows.items()
            if self._is_down(head) and not self._is_down(tail)
        )

    def mean_up(self) -> Result:
        """The mean length of a stretch outside the target: the busy period.

        Returns
        -------
        float or SymPy expression
        """
        return self._per_failure(self.availability())

    def mean_down(self) -> Result:
        """The mean length of a stretch inside the target: the idle period.

        Returns
        -------
        float or SymPy expression
        """
        return self._per_failure(self.unavailability())

    def _per_failure(self, share: Result) -> Result:
        frequency = self.failure_frequency()
        if frequency == 0:
            raise ModelError(
                "in the long run the target is never entered anew, so there are no up and down "
                "periods; add a repair, or use first_passage for the time to the first failure"
            )
        return share / frequency if self._floats else tidy(share / frequency)

    def reward_rate(self, states: Amounts = None, branches: Amounts = None) -> Result:
        """The reward per unit of time. With no argument, the `reward` attributes give it.

        Parameters
        ----------
        states : mapping, optional
            From states to rewards per unit of time.
        branches : mapping, optional
            From (tail, head) or (tail, head, key) to rewards per move.

        Returns
        -------
        float or SymPy expression
        """
        return self._rate("reward", states, branches)

    def cost_rate(self, states: Amounts = None, branches: Amounts = None) -> Result:
        """The cost per unit of time. With no argument, the `cost` attributes give it.

        Parameters
        ----------
        states, branches : mapping, optional
            As for `reward_rate`.

        Returns
        -------
        float or SymPy expression
        """
        return self._rate("cost", states, branches)

    def _rate(self, name: str, states: Amounts, branches: Amounts) -> Result:
        if states is None and branches is None:
            states, branches = self._attached[name]
            if not states and not branches:
                raise ModelError(f"no state or branch has a {name}; set it, or pass states=...")
        amounts = []
        for state, value in (states or {}).items():
            if state not in self._result.shares:
                raise unknown_state(self._result.shares, state, "key")
            amounts.append((self._result.shares[state], value, f"state {state!r}"))
        for edge, value in (branches or {}).items():
            amounts.append((self._sum(self._flows(edge)), value, branch_name(*edge)))
        chosen = symbols_by_name(self._symbols)
        total = sp.Add(
            *(
                amount
                * with_symbols(quantity(value, f"the {name} of {place}", signed=True), chosen)
                for amount, value, place in amounts
            )
        )
        floats = self._floats or any(is_inexact(value) for _, value, _ in amounts)
        if total.is_number and floats:
            return to_number(total)
        return total if self._floats else tidy(total)

    def __repr__(self) -> str:
        return f"<LongRun of {len(self._result.shares)} states>"
