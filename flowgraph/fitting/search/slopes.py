"""Coordinates for the parameters that multiply covariates.

In ln(life) = b0 + Ea · 11605/kelvin, Ea is a *slope* and b0 its *intercept*. As the data lie far
from 11605/kelvin = 0, a small change of Ea needs a large one of b0, and the likelihood is a narrow
ridge. So, as in any regression, the search centres and scales: the intercept's coordinate stands
for ln(life) in the middle of the data, and the slope's for its change across them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import canonical_name, names_in
from flowgraph.algebra.values import Point, compiled
from flowgraph.errors import ModelError
from flowgraph.fitting.likelihoods.covariates import at_values
from flowgraph.fitting.observations import Rows
from flowgraph.fitting.search.ranges import Ranges
from flowgraph.laws.contract import Limits
from flowgraph.numerics import Array


def ranges_for(
    names: Collection[str], limits: Limits, rows: Sequence[Rows], covariates: Collection[str]
) -> Ranges:
    """The ranges of some parameters, whose limits may have covariates from these rows."""
    exprs = [*limits.positive, *limits.signed, *(x for group in limits.shares for x in group)]
    if all(names_in(x).isdisjoint(covariates) for x in exprs):
        return Ranges(names, limits)
    return _CentredRanges(names, limits, _Design(rows, covariates))


class _Design:
    """The values that the covariates take in some rows."""

    def __init__(self, rows: Sequence[Rows], covariates: Collection[str]) -> None:
        self._rows, self._covariates = rows, covariates

    def names_in(self, expr: sp.Expr) -> list[str]:
        return sorted(names_in(expr).intersection(self._covariates))

    def columns(self, expr: sp.Expr) -> dict[str, Array]:
        """The values of an expression's covariates. With no rows, each is taken as 1."""
        return {
            name: np.concatenate([x.covariates[name] for x in self._rows] or [np.ones(1)])
            for name in self.names_in(expr)
        }

    def at_extremes(self, expr: sp.Expr) -> list[sp.Expr]:
        """The expression in the rows where each of its covariates is lowest and highest.

        Of many covariates, the others are then at the centre, or the bounds would be too many.
        """
        columns = self.columns(expr)
        if len(columns) > 2:
            ends = ({name: end} for name, x in columns.items() for end in (x.min(), x.max()))
            return [self.at_centre(at_values(expr, end)) for end in ends]
        rows = {int(end) for x in columns.values() for end in (x.argmin(), x.argmax())}
        found = (at_values(expr, {name: x[row] for name, x in columns.items()}) for row in rows)
        return list(found) if columns else [expr]

    def at_centre(self, expr: sp.Expr) -> sp.Expr:
        """The expression at the mean covariates of the moves, which is where it is best known."""
        weights = np.concatenate([x.counts * x.moved for x in self._rows] or [[1.0]])
        columns = self.columns(expr).items()
        means = {x: np.average(y, weights=weights if weights.any() else None) for x, y in columns}
        return at_values(expr, means)

    def sizes(self, expr: sp.Expr) -> tuple[float, float]:
        """How much an expression varies over the rows, and its size, with its parameters at 1."""
        (values,) = compiled([expr])(dict.fromkeys(names_in(expr), 1.0) | self.columns(expr))  # type: ignore[arg-type]
        distinct = np.unique(values)
        return float(distinct.std()), float(abs(distinct).max())


class _Centring(NamedTuple):
    """An intercept is `offset` below its value at the centre, or its logarithm is."""

    offset: sp.Expr
    is_factor: bool


class _CentredRanges(Ranges):
    """Plain ranges, in which each intercept stands for its predictor's value at the centre."""

    def __init__(self, names: Collection[str], limits: Limits, design: _Design) -> None:
        self._design = design
        self._centrings: dict[str, _Centring] = {}
        shares = [x for x in limits.shares if not any(map(design.names_in, x))]
        varying = [group for group in limits.shares if group not in shares]
        for group in varying:
            _check_sum(group)
        positive = [*limits.positive, *(x for group in varying for x in group)]
        others = [*limits.signed, *(x for group in shares for x in group)]
        centred, self._added = self._with_centred_sums(positive, others)
        at_extremes = (
            [x for expr in exprs for x in design.at_extremes(expr)]
            for exprs in (centred, limits.signed)
        )
        self._plain = plain = Ranges(names, Limits(*at_extremes, shares), self._added)  # type: ignore[call-arg]
        self.free, self.names, self.signed = plain.free, plain.names, plain.signed
        logs = [x for expr in positive if design.names_in(expr) for x in _predictors(expr)]
        for predictor in filter(design.names_in, dict.fromkeys([*limits.signed, *logs])):
            self._centre(predictor, self._scale(predictor))
        self._offsets = compiled([x.offset for x in self._centrings.values()])

    def _with_centred_sums(
        self, positive: list[sp.Expr], others: list[sp.Expr]
    ) -> tuple[list[sp.Expr], set[str]]:
        """Centre the sums such as a rate a + b·x, in which neither a nor b need be positive.

        It returns the `positive` expressions with a as the value at the centre, and the slopes.
        """
        design, added, moves = self._design, set(), {}
        plain = {name for x in positive if not design.names_in(x) for name in names_in(x)}
        plain.update(*map(names_in, others))
        factors = (x.as_base_exp()[0] for expr in positive for x in sp.Mul.make_args(expr))
        for total in (x for x in factors if x.is_Add and design.names_in(x)):
            own = {
                x: y for x, y in _symbols(total).items() if x not in {*plain, *design.names_in(y)}
            }
            rates = {name: total.diff(symbol) for name, symbol in own.items()}
            slopes = [x for x, y in rates.items() if set() < names_in(y) <= {*design.names_in(y)}]
            intercept = next((name for name, rate in rates.items() if rate.is_number), None)
            if intercept is None and all(map(design.names_in, total.args)):
                continue  # with no constant term, each part is a rate or a time of its own
            added.update(slopes)
            if intercept and intercept not in self._centrings:
                offset = (
                    sp.Add(*(own[x] * design.at_centre(rates[x]) for x in slopes))
                    / rates[intercept]
                )
                self._centrings[intercept] = _Centring(offset, False)
                moves[own[intercept]] = own[intercept] - offset
        return [x.xreplace(moves) for x in positive], added

    def _scale(self, predictor: sp.Expr) -> list[sp.Symbol]:
        """Give its slopes their widths, and return those whose covariates vary."""
        slopes = []
        for name, symbol in _symbols(predictor).items():
            factor = predictor.diff(symbol)
            if name in self.signed and self._design.names_in(factor) and not factor.has(symbol):
                spread, size = self._design.sizes(factor)
                self.signed[name] = 1 / (spread or size or 1.0)
                slopes += [symbol] if spread else []
        return slopes

    def _centre(self, predictor: sp.Expr, slopes: list[sp.Symbol]) -> None:
        """Find a parameter that only adds to the predictor, and let it make up for the slopes.

        One that a slope multiplies, as n does ln V0 in (V/V0)^n, only begins at the centre.
        """
        design, point = self._design, self._plain.values(np.zeros(len(self.free)))
        effect = sp.Add(*(x * design.at_centre(predictor.diff(x)) for x in slopes))
        used = set(self._centrings).union(*(names_in(x.offset) for x in self._centrings.values()))
        symbols = {x: y for x, y in _symbols(predictor).items() if x in {*self.free} - used}
        for name in sorted(symbols, key=lambda x: predictor.diff(symbols[x]).has(*slopes)):
            symbol, (low, high) = symbols[name], self._plain.bounds(name, point)
            factor = sp.expand(predictor.diff(symbol) * (symbol if low == 0 else 1))
            if (
                not slopes
                or symbol in slopes
                or factor == 0
                or design.names_in(factor)
                or factor.has(symbol)
            ):
                continue
            offset = (effect / factor).subs(symbol, int(low == 0))
            if (
                low in (0, -np.inf)
                and high == np.inf
                and names_in(offset).isdisjoint(self._centrings)
            ):
                self._centrings[name] = _Centring(offset, low == 0)
                return

    def _moved(self, point: Point, sign: int) -> dict[str, float]:
        """The point with each intercept moved by its offset: up to the centre, or back down."""
        found = dict(point)
        for (name, centring), x in zip(self._centrings.items(), self._offsets(point), strict=True):
            found[name] = (
                point[name] * np.exp(sign * x) if centring.is_factor else point[name] + sign * x
            )
        return found

    def bounds(self, name: str, point: Point) -> tuple[float, float]:
        is_shifted = name in self._centrings and not self._centrings[name].is_factor
        if is_shifted or name in self._added:  # only their sum has bounds
            return -np.inf, np.inf
        return self._plain.bounds(name, self._moved(point, 1))

    def values(self, coordinates: Array) -> dict[str, float]:
        point = self._plain.values(coordinates)
        found = self._moved(point, -1)
        if np.isinf(coordinates).any():
            # Beside an infinite slope, an intercept has no limit that could go into the graph.
            for name, offset in zip(self._centrings, self._offsets(point), strict=True):
                if not np.isfinite(offset):
                    del found[name]
        return found

    def coordinates(self, given: Point, default: Array, strict: bool = False) -> Array:
        centred = self._moved({**self.values(default), **given}, 1)
        return self._plain.coordinates({name: centred[name] for name in given}, default, strict)

    def allows(self, point: Point) -> bool:
        return self._plain.allows(self._moved(point, 1))


def _symbols(expr: sp.Expr) -> Mapping[str, sp.Symbol]:
    return dict(sorted((canonical_name(x.name), x) for x in expr.atoms(sp.Symbol)))


def _predictors(positive: sp.Expr) -> Iterator[sp.Expr]:
    """The sums through which covariates may act on it: its logarithm, and exponents within that."""
    logarithm = sp.expand_log(sp.log(positive), force=True)
    inner = sorted(logarithm.atoms(sp.exp), key=str)
    yield from (x.args[0] for x in inner)
    if not inner:
        yield logarithm


def _check_sum(probabilities: Sequence[sp.Expr]) -> None:
    excess = sp.Add(*probabilities) - 1
    if excess != 0 and sp.simplify(sp.nsimplify(excess)) != 0:
        raise ModelError(
            f"the probabilities {', '.join(map(to_text, probabilities))} must sum to 1 in every "
            "row; write the last as 1 minus the others"
        )
