"""The choice between exact results and floats."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from flowgraph.errors import NoClosedFormError, TooLargeError
from flowgraph.graph.model import Model
from flowgraph.laws.symbolic import LawRef
from flowgraph.laws.time_functions import TimeIntegral


def exact_or_numeric(
    model: Model, method: str, exact: Callable[[], Any], numeric: Callable[[], Any]
) -> Any:
    """Floats if asked for, or if a model with no symbols has no exact result in closed form."""
    if model.wants_floats(method):
        return numeric()
    if method == "exact" or model.unknowns:
        return exact()
    if _needs_quadrature(model):
        return numeric()
    try:
        result = exact()
    except (NoClosedFormError, TooLargeError):
        return numeric()
    return numeric() if _is_open(result) else result


def _is_open(result: Any) -> bool:
    if isinstance(result, dict | tuple):
        return any(map(_is_open, result.values() if isinstance(result, dict) else result))
    return isinstance(result, sp.Expr) and bool(result.has(TimeIntegral, LawRef))


def _needs_quadrature(model: Model) -> bool:
    """A quick test that spares the algebra: a law with no closed transform has a rival."""
    if model.chain:
        return False
    for state in model.states:
        clocks = getattr(model.form(state), "clocks", {})
        rivals = len(clocks) + len(getattr(model.form(state), "rates", ())) > 1
        if rivals and any(c.law.lst().has(LawRef) for c in clocks.values()):
            return True
    return False
