"""Terms whose rows give values to some of the model's symbols, the *covariates*.

Such a term is any other, evaluated with each row's own values. The stays under the usual laws take
them all at once, as arrays. Other rows are put in groups that share their values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import canonical_name, names_in
from flowgraph.algebra.values import Point, compiled
from flowgraph.fitting.likelihoods.term import Term
from flowgraph.fitting.observations import Rows
from flowgraph.laws.contract import Guess, Limits
from flowgraph.numerics import Array

# The guesses come from the rows with a low, a middling and a high value of each covariate.
_BANDS = 3
# A term with more groups than this is slow.
_MANY_GROUPS = 200


def with_covariates(term: Term) -> Term:
    """The term, with the covariates among its names taken from its rows."""
    if term.names.isdisjoint(term.rows.covariates):
        return term
    for expr in (*term.limits.positive, *term.limits.signed):
        _check_defined(expr, term.rows)
    return _WithCovariates(term)


def at_values(expr: sp.Expr, values: Point) -> sp.Expr:
    """The expression with numbers for some of its symbols."""
    names = {symbol: canonical_name(symbol.name) for symbol in expr.free_symbols}
    return expr.xreplace({x: sp.Float(values[name]) for x, name in names.items() if name in values})


def _values_text(columns: Mapping[str, Array], row: int) -> str:
    """A row's covariates, as in "celsius = 40, volts = 5"."""
    return ", ".join(f"{name} = {values[row]:.10g}" for name, values in columns.items())


def _check_defined(expr: sp.Expr, rows: Rows) -> None:
    """Refuse a row whose covariates leave an expression with no value, as -2 does log(x)."""
    if not names_in(expr) & rows.covariates.keys():
        return
    if names_in(expr) <= rows.covariates.keys():
        (values,) = compiled([expr])(rows.covariates)  # type: ignore[arg-type]
        _refuse(expr, rows, ~np.isfinite(values), "has no value")
        return
    for part in expr.args:
        _check_defined(part, rows)
    if expr.is_Pow and not expr.exp.is_number and set() < names_in(expr.base) <= {*rows.covariates}:
        (base,) = compiled([expr.base])(rows.covariates)  # type: ignore[arg-type]
        _refuse(expr, rows, ~np.greater(base, 0), f"needs {to_text(expr.base)} above 0")


def _refuse(expr: sp.Expr, rows: Rows, wrong: Array, fault: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        values = _values_text(
            {x: rows.covariates[x] for x in sorted(names_in(expr) & {*rows.covariates})}, row
        )
        raise rows.error(
            row, f"this row has {values}, where {to_text(expr)} {fault}; correct it, or the model"
        )


class _Group(NamedTuple):
    """Some of a term's `rows`, the term for them alone, and their covariates' `values`."""

    rows: Array | slice
    term: Term
    values: Point


class _WithCovariates(Term):
    def __init__(self, term: Term) -> None:
        self._term, self.rows = term, term.rows
        self._columns = {x: y for x, y in term.rows.covariates.items() if x in term.names}
        self.names, self.held = term.names - {*self._columns}, term.held - {*self._columns}
        self.modality, self.thresholds = term.modality, term.thresholds - {*self._columns}
        self.is_slow = term.is_slow or len(self._groups) > _MANY_GROUPS

    @cached_property
    def _groups(self) -> list[_Group]:
        if self._term.takes_arrays(self._columns.keys()):
            return [_Group(slice(None), self._term, self._columns)]
        table = np.column_stack(list(self._columns.values()))
        numbers = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(numbers, kind="stable")
        return [
            _Group(
                rows,
                self._term.on(self.rows.taken(rows)),
                {name: float(values[rows[0]]) for name, values in self._columns.items()},
            )
            for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        ]

    def parts(self, point: Point) -> Iterator[tuple[Term, Point]]:
        return ((group.term, {**point, **group.values}) for group in self._groups)

    def logliks(self, point: Point) -> Array:
        found = np.empty(len(self.rows))
        for rows, term, values in self._groups:
            found[rows] = term.logliks({**point, **values})
        # A negative rate would make a censored row more than certain.
        for limit in self._limits({**point, **self._columns}):
            found[~np.greater_equal(limit, 0)] = -np.inf
        return found

    @cached_property
    def _limits(self) -> Callable[[Point], list[float]]:
        """The values, in each row, of what the model needs to be positive."""
        return compiled(
            [x for x in self._term.limits.positive if names_in(x) & self._columns.keys()]
        )

    def _bands(self) -> Iterator[_Group]:
        """For each covariate, the rows in each part of its range, with their mean values."""
        for column in self._columns.values():
            for values in filter(len, np.array_split(np.unique(column), _BANDS)):
                rows = np.flatnonzero((values[0] <= column) & (column <= values[-1]))
                counts = self.rows.counts[rows]
                means = {x: np.average(y[rows], weights=counts) for x, y in self._columns.items()}
                yield _Group(rows, self._term.on(self.rows.taken(rows)), means)

    def guesses(self) -> list[list[Guess]]:
        """Each band guesses for its own values, so the search starts from a rough regression.

        That may give some row a negative rate, so the last alternative is to have no effect at all.
        """
        bands = list(self._bands())
        own = [band.term.guesses() for band in bands]
        sets = [[x[i if i < len(x) else 0] for x in own] for i in range(max(map(len, own)))]
        sets.append([self._term.guesses()[0]] * len(bands))
        return [
            [
                guess._replace(expr=at_values(guess.expr, band.values))
                for band, guesses in zip(bands, by_band, strict=True)
                for guess in guesses
            ]
            for by_band in sets
        ]

    @cached_property
    def conditions(self) -> list[sp.Expr]:  # type: ignore[override]
        if not any(names_in(x) & self._columns.keys() for x in self._term.conditions):
            return list(self._term.conditions)
        return [at_values(x, values) for _, term, values in self._groups for x in term.conditions]

    @property
    def limits(self) -> Limits:
        return self._term.limits

    def on(self, rows: Rows) -> Term:
        return _WithCovariates(self._term.on(rows))

    def rough(self) -> Term:
        rough = self._term.rough()
        return self if rough is self._term else _WithCovariates(rough)

    def is_spike(self, point: Point) -> bool:
        return any(term.is_spike(own) for term, own in self.parts(point))

    def pole_reached(self, point: Point) -> float | None:
        return next(filter(None, (x.pole_reached(own) for x, own in self.parts(point))), None)

    def why_impossible(self, row: int) -> str:
        return f"with {_values_text(self._columns, row)}, {self._term.why_impossible(row)}"
