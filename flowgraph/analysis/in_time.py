"""The state of the whole process at a given time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.inverse import inverse_laplace
from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import quantity
from flowgraph.analysis.long_run import long_run
from flowgraph.errors import ModelError
from flowgraph.graph.model import Model, Start
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Role
from flowgraph.kernel.symbolic import SymbolicKernel
from flowgraph.laws.base import as_numbers, plain
from flowgraph.solvers.curves import chain_curves, inverted


def _started(graph: nx.DiGraph, source: Any) -> tuple[Model, Start]:
    return Model.of(graph).with_start(resolve_source(graph, source))


def _transforms(model: Model, start: Start) -> dict[Hashable, sp.Expr]:
    sums = dict.fromkeys(model.states, sp.S.Zero)
    for entry, beginnings in SymbolicKernel(model, start).entries_transform(start):
        if entry.role == Role.STAY:
            sums[entry.place] += beginnings * entry.transform()
    return {state: tidy(total) for state, total in sums.items()}


def state_transforms(G: nx.DiGraph, source: Any = None) -> dict[Hashable, sp.Expr]:
    """The Laplace transform of the probability of each state of G, as a formula in `fg.s`.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(1, 1, "lambda", fg.General("G"))
    >>> fg.state_transforms(G)[0]
    1/(-lambda*g(s) + lambda + s)
    """
    model, start = _started(G, source)
    return {state: model.in_user_variable(x) for state, x in _transforms(model, start).items()}


def _probabilities(model: Model, start: Start, t: Any, groups: list[list[Hashable]]) -> list[Any]:
    """For each group of states, the probability of being in it."""
    symbolic = isinstance(t, sp.Expr | str) and not quantity(t, "the time").is_number
    if symbolic or (model.unknowns and np.ndim(t) == 0):
        time = quantity(t, "the time")
        if "t" in model.unknowns and "t" in names_in(time):
            raise ModelError("t is both the time and a parameter; rename the parameter")
        transforms, floats = _transforms(model, start), model.wants_floats("auto")
        sums = (sp.Add(*(transforms[state] for state in group)) for group in groups)
        return [inverse_laplace(total, time, floats) for total in sums]

    times = as_numbers(float(quantity(t, "the time")) if isinstance(t, str) else t, float)
    if not ((times >= 0) & (times < np.inf)).all():
        raise ModelError(
            "times must be finite, and zero or more; for the long run use steady_state"
        )
    table = NumericKernel.of(model, start)
    rows = [model.index[state] for group in groups for state in group]
    columns = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    outputs = scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (table.size, len(groups))
    )
    vector, values = table.vector(start), None
    if chain := model.chain:
        weights = scipy.sparse.csr_array(
            (chain.weights, (chain.tails, chain.heads)), (table.size,) * 2
        )
        values = chain_curves(weights, chain.discrete, vector, outputs, times.ravel())
    if values is None:
        stays = table.by_place(table.roles == Role.STAY) @ outputs
        system = table.renewal(vector, table.after(vector), stays)
        values = inverted(system, times.ravel(), False, "a state's probability", 1e-20)[0]
    return [plain(column.reshape(times.shape)) for column in np.clip(values, 0, 1).T]


def state_probabilities(G: nx.DiGraph, t: Any, source: Any = None) -> dict[Hashable, Any]:
    """The probability of each state of G at time t. No branch is cut.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
    t : number, array or `fg.t`
        `fg.t` gives closed forms, where the transforms are rational.
    source : node or mapping, optional
        Defaults to ``G.graph["source"]``.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(1, 1, 1, fg.Exponential(3))
    >>> fg.state_probabilities(G, fg.t)[1]
    1/4 - exp(-4*t)/4
    """
    model, start = _started(G, source)
    found = _probabilities(model, start, t, [[state] for state in model.states])
    return dict(zip(model.states, found, strict=True))


def availability(
    G: nx.DiGraph, t: Any = None, source: Any = None, target: Any = None, *, method: str = "auto"
) -> Any:
    """The probability of being outside the target: in the long run, or at time t.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
    t : number, array or `fg.t`, optional
    source, target, method
        As for `long_run`.

    Examples
    --------
    >>> fg.availability(fg.models.k_out_of_n(1, 1, "lambda", fg.General("G")))
    1/(lambda*m_G + 1)
    """
    if t is None:
        return long_run(G, source, target, method=method).availability()
    model, start = _started(G, source)
    down = set(resolve_target(G, target))
    return _probabilities(model, start, t, [[x for x in model.states if x not in down]])[0]
