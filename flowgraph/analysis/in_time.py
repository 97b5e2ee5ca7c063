"""The state of the whole process at a given time."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx
import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.inverse import inverse_laplace
from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import quantity
from flowgraph.analysis.long_run import long_run
from flowgraph.errors import ModelError
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import Source, Target, resolve_source, resolve_target
from flowgraph.laws.base import Points, Values, as_numbers, plain
from flowgraph.numerics.bounds import within
from flowgraph.solvers.base import Question, Task
from flowgraph.solvers.choice import Solvers
from flowgraph.solvers.exact import ExactSolver

# The loosest accuracy that is stated for a curve: that of a model with fixed times.
_CURVE_ACCURACY = 1e-6


def _whole_process(graph: nx.DiGraph, source: Source, method: str = "auto") -> Solvers:
    model, start = Model.of(graph).with_start(resolve_source(graph, source))
    model.wants_floats(method)  # which refuses a wrong one, though curves are always floats
    return Solvers(Question(model, start, method=method))


def state_transforms(G: nx.DiGraph, source: Source = None) -> dict[Hashable, sp.Expr]:
    """The Laplace transform of the probability of each state of G, as a formula in `fg.s`.

    Parameters
    ----------
    G, source
        As for `state_probabilities`.

    Returns
    -------
    dict
        From each state to its formula.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(1, 1, "lambda", fg.General("G"))
    >>> fg.state_transforms(G)[0]
    1/(lambda*(1 - g(s)) + s)
    """
    solver = _whole_process(G, source).in_symbols()
    transforms = solver.state_transforms()
    return {state: solver.model.in_user_variable(x) for state, x in transforms.items()}


def _probabilities(solvers: Solvers, t: Points, groups: list[list[Hashable]]) -> list[Values]:
    """For each group of states, the probability of being in it."""
    model = solvers.question.model
    t = model.unit.times(t)
    symbolic = isinstance(t, sp.Expr | str) and not quantity(t, "the time").is_number
    if symbolic or (model.unknowns and np.ndim(t) == 0):
        return _closed_forms(solvers.in_symbols(), quantity(t, "the time"), groups)
    times = as_numbers(float(quantity(t, "the time")) if isinstance(t, str) else t, float)
    if not ((times >= 0) & (times < np.inf)).all():
        raise ModelError(
            "times must be finite, and zero or more; for the long run use steady_state"
        )
    rows = [model.index[state] for group in groups for state in group]
    columns = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    sums = scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (len(model.states), len(groups))
    )
    flat = times.ravel()
    values = solvers.answer(Task.CURVES, lambda solver: solver.state_curves(sums, flat), flat).value
    values = within(values, 0, 1, _CURVE_ACCURACY, "the probability of a state")
    return [plain(column.reshape(times.shape)) for column in values.T]


def _closed_forms(
    solver: ExactSolver, time: sp.Expr, groups: list[list[Hashable]]
) -> list[sp.Expr]:
    if "t" in solver.model.unknowns and "t" in names_in(time):
        raise ModelError("t is both the time and a parameter; rename the parameter")
    transforms = solver.state_transforms()
    floats = solver.model.wants_floats(solver.question.method)
    sums = (sp.Add(*(transforms[state] for state in group)) for group in groups)
    return [inverse_laplace(total, time, floats) for total in sums]


def state_probabilities(G: nx.DiGraph, t: Points, source: Source = None) -> dict[Hashable, Values]:
    """The probability of each state of G at time t. No branch is cut.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        The states and their branches.
    t : number, array or `fg.t`
        `fg.t` gives closed forms, where the transforms are rational.
    source : node or mapping, optional
        Defaults to ``G.graph["source"]``.

    Returns
    -------
    dict
        From each state to a float, an array or a formula.

    See Also
    --------
    steady_state : Their limits.
    plot_states : Their curves.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(1, 1, 1, fg.Exponential(3))
    >>> fg.state_probabilities(G, fg.t)[1]
    1/4 - exp(-4*t)/4
    """
    found = _probabilities(_whole_process(G, source), t, [[state] for state in G])
    return dict(zip(G, found, strict=True))


def availability(
    G: nx.DiGraph,
    t: Points | None = None,
    source: Source = None,
    target: Target = None,
    *,
    method: str = "auto",
) -> Values:
    """The probability of being outside the target: in the long run, or at time t.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        The states and their branches.
    t : number, array or `fg.t`, optional
        Without it, the long run.
    source, target, method
        As for `long_run`.

    Returns
    -------
    float, array or SymPy expression

    See Also
    --------
    LongRun.unavailability : It keeps its digits where 1 - availability would not.

    Examples
    --------
    >>> fg.availability(fg.models.k_out_of_n(1, 1, "lambda", fg.General("G")))
    1/(lambda*m_G + 1)
    """
    if t is None:
        return long_run(G, source, target, method=method).availability()
    solvers, down = _whole_process(G, source, method), set(resolve_target(G, target))
    return _probabilities(solvers, t, [[x for x in G if x not in down]])[0]
