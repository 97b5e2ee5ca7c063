"""A sweep's short cut: derive the measure's formula once, and evaluate it over the whole grid.

A point is left to the general method if the formula cancels there, or if a rate or probability
is not strictly positive, since the formula takes every branch to be possible.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import canonical_name
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.model import Model
from flowgraph.graph.states import Choice, Gains, Race
from flowgraph.graph.terminals import Source
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.laws.families.gamma import Erlang, Gamma
from flowgraph.laws.formula_densities import with_error
from flowgraph.numerics.panels import Array
from flowgraph.studies.objective import Objective

_MAX_STATES = 40
_MIN_POINTS = 20
# Errors in units of rounding: 1e-11 for a value, and 1e-4 where only its sign matters.
_MAX_LOSS, _SIGN_LOSS = 1e5, 1e12
# A smaller value may have had a part that underflowed.
_NEAR_UNDERFLOW = 1e-200
_CHUNK = 2_048


def over_grid(function: Objective, names: list[str], axes: list[list[Any]]) -> Array:
    """The values in C order, with nan wherever the short cut does not apply."""
    values = np.full(math.prod(map(len, axes)), np.nan)
    model = function.model
    numeric = all(set(map(type, axis)) <= {int, float, np.float64, np.int64} for axis in axes)
    if (
        not numeric
        or callable(function.measure)
        or function.t is not None
        or function.parameters != sorted(names)
        or len(values) < max(_MIN_POINTS, len(model.states) ** 2)
        or len(model.states) > _MAX_STATES
    ):
        return values
    try:
        conditions = list(_must_be_positive(model, function.graph.graph.get("source")))
        formula = sp.S(function.value(function.graph))
        symbols = formula.free_symbols.union(*(x.free_symbols for x in conditions))
        grids = np.meshgrid(*(np.array(axis, float) for axis in axes), indexing="ij")
        columns = {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}
        for first in range(0, len(values), _CHUNK):
            part = slice(first, first + _CHUNK)
            known = {x: (columns[canonical_name(x.name)][part], 1.0) for x in symbols}
            with np.errstate(all="ignore"):
                found, loss = with_error(formula, known)
                good = (loss < _MAX_LOSS) & np.isfinite(found) & (abs(found) > _NEAR_UNDERFLOW)
                for condition in conditions:
                    value, loss = with_error(condition, known)
                    good = good & (np.real(value) > 0) & (loss < _SIGN_LOSS)
            values[part] = np.where(good, np.real(found), np.nan)
    except FlowGraphError:
        values[:] = np.nan
    return values


def _must_be_positive(model: Model, source: Source) -> Iterator[sp.Expr]:
    """What makes a point valid. It raises an error where that is more than signs."""
    if isinstance(source, Mapping) and any(not isinstance(p, int | float) for p in source.values()):
        raise ModelError("the start has symbols")
    for state in model.states:
        form = model.form(state)
        if isinstance(form, Gains):
            raise ModelError("gains are checked point by point")
        lotteries = [[p for _, p, _ in form.options]] if isinstance(form, Choice) else []
        if isinstance(form, Race):
            clocks = {b.clock for b in model.out[state] if b.prob is not None}
            lotteries = [[b.prob for b in model.out[state] if b.clock == name] for name in clocks]
        for probs in lotteries:
            if sp.expand(sp.Add(*probs)) != 1:
                raise ModelError("the probabilities are checked point by point")
    for branch in model.branches:
        yield from (x for x in branch.expressions if x.free_symbols)
        law = branch.law
        if law and law.free_symbols:
            if not isinstance(law, Gamma | Deterministic) or (
                isinstance(law, Erlang) and law.k.free_symbols
            ):
                raise ModelError("this law is checked point by point")
            yield from (law.shape, law.rate) if isinstance(law, Gamma) else (law.value,)
