"""The derivatives of a measure in its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import sympy as sp
from scipy.differentiate import derivative

from flowgraph.algebra.field import tidy
from flowgraph.algebra.formulas.simplifying import shortest_form
from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.values import Result, exact
from flowgraph.errors import FlowGraphError, ModelError, warn_accuracy
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.terminals import Source, Target
from flowgraph.laws.arguments import is_law_like
from flowgraph.laws.base import Points
from flowgraph.laws.substitution import parameter_name
from flowgraph.laws.symbolic import LawRef
from flowgraph.studies.by_formula import slopes
from flowgraph.studies.objective import MeasureLike, Objective

# Differences start at this share of a parameter, or at this size if it is zero, and then shrink.
_FIRST_STEP, _STEP_FROM_ZERO = 0.05, 1e-3
# The relative error of a derivative that is aimed at, and the one that earns a warning.
_AIM, _TOLERANCE = 1e-7, 1e-5
# The same for a derivative near zero, as shares of measure/step, since the measure is rounded.
_AIM_NEAR_ZERO, _TOLERANCE_NEAR_ZERO = 1e-13, 1e-11


def sensitivity(
    G: nx.DiGraph,
    at: Mapping[Any, Any] | None = None,
    measure: MeasureLike = "mean",
    *,
    relative: bool = False,
    t: Points | None = None,
    source: Source = None,
    target: Target = None,
) -> dict[str, Result]:
    """The derivative of a measure in each parameter, by the parameter's name.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        A graph with symbols.
    at : mapping, optional
        Numbers for all the symbols, and laws for the General laws; those left out come from
        ``G.graph["parameters"]``. Without it the derivatives are formulas.
    measure, t, source, target
        As for `sweep`.
    relative : bool
        Give elasticities, d ln(measure) / d ln(parameter), which compare across units.

    Returns
    -------
    dict
        From each parameter's name to a float, or without `at` to a formula.

    Raises
    ------
    ModelError
        If the measure is infinite, or a parameter cannot change on its own.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(2, 2, "lambda", fg.Exponential("mu"))
    >>> fg.sensitivity(G)["mu"]
    1/(2*lambda**2)
    """
    function = Objective.of(G, measure, t, source, target)
    if at is None:
        return _formulas(function, relative)
    given = dict(zip(function.known(at), at.values(), strict=True))
    given = {parameter_name(k): v for k, v in G.graph.get("parameters", {}).items()} | given
    laws = {name: value for name, value in given.items() if is_law_like(value)}
    function = Objective(substituted(function.graph, laws), measure, t)
    point = {name: given[name] for name in function.parameters if name in given}
    if not all(exact(value).is_number for value in point.values()):
        raise ModelError("`at` takes numbers and laws; leave it out for formulas")
    point = {name: float(exact(value)) for name, value in point.items()}
    value = function.at(point)
    if not np.isfinite(value):
        raise ModelError(f"the {function.name} is {value} at this point, so it has no derivative")
    known = slopes(function, point, value)
    found = {
        x: known[x] if x in known else _by_differences(function, point, x, value) for x in point
    }
    return {name: x * point[name] / value if relative else x for name, x in found.items()}


def _formulas(function: Objective, relative: bool) -> dict[str, sp.Expr]:
    formula = sp.S(function.value(function.graph))
    if formula == sp.oo:
        raise ModelError(f"the {function.name} is infinite, so it has no derivative")
    symbols = function.model.symbols | formula.free_symbols
    found = {}
    for symbol in sorted(symbols, key=lambda x: x.name):
        if any(symbol in reference.free_symbols for reference in formula.atoms(LawRef)):
            raise ModelError(
                f"{symbol} is in a law that needs quadrature, so its derivative has no formula; "
                "give numbers with at=..."
            )
        slope = formula.diff(symbol)
        found[canonical_name(symbol.name)] = shortest_form(
            tidy(slope * symbol / formula if relative else slope)
        )
    return found


def _by_differences(function: Objective, point: dict[str, float], name: str, value: float) -> float:
    centre = point[name]
    step = _FIRST_STEP * abs(centre) or _STEP_FROM_ZERO

    def measure(x: float) -> float:
        return function.at({**point, name: float(x)})

    def is_valid(x: float) -> bool:
        try:
            return bool(np.isfinite(measure(x)))
        except FlowGraphError:
            return False

    above, below = is_valid(centre + step), is_valid(centre - step)
    if not (above or below):
        raise ModelError(
            f"{name} cannot change on its own from {centre:g}, so there is no derivative in it; "
            "fix it with subs, or write what depends on it in terms of it"
        )
    result = derivative(
        np.vectorize(measure),
        centre,
        order=4,
        initial_step=step,
        step_direction=above - below,
        maxiter=7,
        tolerances={"rtol": _AIM, "atol": _AIM_NEAR_ZERO * abs(value) / step},
    )
    slope = float(result.df)
    if not result.error <= _TOLERANCE * abs(slope) + _TOLERANCE_NEAR_ZERO * abs(value) / step:
        warn_accuracy(
            f"the derivative in {name} is {slope:.6g}, but may be off by {result.error:.0e}"
        )
    return slope
