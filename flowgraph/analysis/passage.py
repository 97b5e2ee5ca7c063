"""The time from a source to the first entry into a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.inverse import inverse_laplace
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import check_probabilities, exact
from flowgraph.errors import ModelError, warn_accuracy
from flowgraph.graph.model import Model, Start
from flowgraph.graph.states import Race
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.kernel.periods import Role
from flowgraph.laws.base import Law
from flowgraph.laws.contract import longest
from flowgraph.laws.substitution import Substitution
from flowgraph.laws.symbolic import LawRef
from flowgraph.laws.time_functions import TimeFunction, TimeIntegral
from flowgraph.numerics.densities import Densities, singularities
from flowgraph.numerics.inversion import INVERSION_NOISE
from flowgraph.numerics.panels import Array
from flowgraph.solvers.arithmetic import exact_or_numeric
from flowgraph.solvers.exact_passage import ExactPassage
from flowgraph.solvers.numeric_passage import NumericPassage


def first_passage(
    G: nx.DiGraph, source: Any = None, target: Any = None, *, method: str = "auto"
) -> Passage:
    """The time from `source` to the first entry into `target`.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
    source : node or mapping, optional
        A node, or a mapping from nodes to probabilities. Defaults to ``G.graph["source"]``.
        A source inside the target means the first return.
    target : node or collection, optional
        Defaults to ``G.graph["target"]``. The branches out of it are cut.
    method : {"auto", "exact", "numeric"}
        By default symbols, integers and fractions give exact results; floats, quadrature, or
        more than 300 states with no symbols give floats.

    References
    ----------
    S. Osaki, "System Reliability Analysis by Markov Renewal Processes", §2.3 and §2.4.

    Examples
    --------
    >>> G = fg.FlowGraph(source=0, target=2)
    >>> _ = G.add_edge(0, 1, rate="2*lambda"), G.add_edge(1, 2, rate="lambda")
    >>> _ = G.add_edge(1, 0, rate="mu")
    >>> fg.first_passage(G).mean()
    (3*lambda + mu)/(2*lambda**2)
    """
    model = Model.of(G)
    targets = resolve_target(G, target)
    model, start = model.with_start(resolve_source(G, source))
    return Passage(model, start, targets, method)


class Passage(Law):
    """A first-passage time, as `first_passage` returns it. It is a law, so it can be a branch.

    Where the target may be missed, `cdf` tends to `probability()`, the moments are infinite,
    and `conditional()` is the law given arrival.
    """

    def __init__(
        self,
        model: Model,
        start: Start,
        targets: list[Hashable],
        method: str,
        given_arrival: bool = False,
    ) -> None:
        self._model, self._start, self._targets = model, start, targets
        self._method, self._given_arrival = method, given_arrival
        self._inexact = model.wants_floats(method)
        self._noise = 1e-15 if model.chain else INVERSION_NOISE

    @cached_property
    def _exact(self) -> ExactPassage:
        return ExactPassage(self._model, self._start, self._targets)

    @cached_property
    def _numeric(self) -> NumericPassage:
        return NumericPassage(self._model, self._start, self._targets)

    def _either(self, formula: Callable[[], Any], number: Callable[[], Any]) -> Any:
        return exact_or_numeric(self._model, self._method, formula, number)

    def lst(self, s: Any = s) -> Any:
        """The Laplace-Stieltjes transform E e^(-sT), at a symbol, or at real or complex s."""
        return super().lst(self._model.variable if s is _DEFAULT_VARIABLE else s)

    def probability(self) -> Any:
        """The probability that the target is ever reached."""
        if self._given_arrival:
            return 1.0 if self._inexact else sp.S.One
        return self._either(lambda: self._exact.probability, lambda: self._numeric.probability)

    def conditional(self) -> Passage:
        """The law of the time, given that the target is reached."""
        if self.probability() == 0 or self.probability() == 0.0:
            raise ModelError("the target cannot be reached, so there is no law given arrival")
        passage = Passage(self._model, self._start, self._targets, self._method, True)
        vars(passage).update({k: v for k, v in vars(self).items() if k in ("_exact", "_numeric")})
        return passage

    def var(self) -> Any:
        """The variance."""
        return self._either(
            lambda: self._exact.moment(2, self._given_arrival, central=True), self._numeric_variance
        )

    def _numeric_variance(self) -> float:
        second = self._numeric_moment(2)
        variance = second - self._numeric_moment(1) ** 2 if second < math.inf else math.inf
        if 1e-13 * second < variance < 1e-7 * second:
            warn_accuracy("the variance is tiny beside the mean, and has lost digits to rounding")
        return variance if variance > 1e-13 * second or second == math.inf else 0.0

    def expected_visits(self) -> dict[Hashable, Any]:
        """The expected number of entries into each state before arrival, the start included.

        It is infinite for a state that is visited again and again on a way that never arrives.
        """
        from flowgraph.solvers.classes import exact_visits, numeric_visits

        if self._given_arrival:
            raise ModelError("expected_visits counts all paths; call it before conditional()")
        visits = self._either(
            lambda: exact_visits(self._exact.kernel, self._start),
            lambda: numeric_visits(self._numeric.table, self._numeric.start),
        )
        return {x: n for x, n in visits.items() if x not in self._targets or x in self._start}

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        return self._model.symbols

    @property
    def _generals(self) -> frozenset[str]:
        return self._model.generals

    @property
    def _transform_laws(self) -> Mapping[str, str]:
        return self._model.laws

    def subs(self, mapping: Mapping[Any, Any]) -> Passage:
        """The passage with values for symbols, and laws for General laws, matched by name."""
        return self._substituted(Substitution(mapping))

    def _substituted(self, values: Substitution) -> Passage:
        if not values.touches(self._unknowns):
            return self
        model = self._model.substituted(values)
        weights = [values(weight) for weight in self._start.values()]
        weights = check_probabilities(weights, model.inexact, "the starting probabilities")
        model, start = model.with_start(dict(zip(self._start, weights, strict=True)))
        return Passage(model, start, self._targets, self._method, self._given_arrival)

    def _is_proper(self) -> bool:
        if self._given_arrival:
            return True
        return (self._exact if self._unknowns else self._numeric).sure

    def __repr__(self) -> str:
        ends = (", ".join(map(repr, states)) for states in (self._start, self._targets))
        return "<Passage from {:.40} to {:.40}{}>".format(
            *ends, ", given arrival" * self._given_arrival
        )

    def _repr_latex_(self) -> str | None:
        if len(self._model.states) > 12:
            return None
        return rf"$\varphi(s) = {sp.latex(self.lst())}$"

    # Formulas

    @cached_property
    def _transform(self) -> sp.Expr:
        if self._given_arrival and self._exact.probability != 1:
            return tidy(self._exact.transform / self._exact.probability)
        return self._exact.transform

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        if point == s:
            return self._transform
        return Substitution({"s": point})(self._transform)

    def moment_formula(self, order: int) -> sp.Expr:
        if order == 0:
            return sp.S.One if self._given_arrival else self._exact.probability
        return self._exact.moment(order, self._given_arrival)

    def _inverse(self, transform: sp.Expr, time: sp.Expr) -> sp.Expr:
        return inverse_laplace(transform, time, self._inexact)

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        if time.is_number and not self._unknowns:
            return sp.Float(self.sf(float(time)))
        return self._inverse((1 - self._transform) / s, time)

    def _pdf_formula(self, time: sp.Expr) -> sp.Expr:
        if time.is_number and not self._unknowns:
            return sp.Float(self.pdf(float(time)))
        return self._inverse(self._transform, time)

    def _closed_density(self) -> TimeFunction | None:
        if self._generals or self._transform.has(LawRef, TimeIntegral):
            return None
        terms = TimeFunction.with_transform(self._transform)
        return terms if all(term.factors == 1 for term in terms.terms) else None

    # Numbers

    def _moment(self, order: int) -> Any:
        return self._either(
            lambda: self._exact.moment(order, self._given_arrival),
            lambda: self._numeric_moment(order),
        )

    def _numeric_moment(self, order: int) -> float:
        if order and not (self._given_arrival or self._numeric.sure):
            return math.inf
        return self._numeric.moment(order) if order else 1.0

    @property
    def _scale(self) -> float:
        return self._numeric.probability if self._given_arrival else 1.0

    def _lst(self, points: Array) -> Array:
        if self._model.has_only_gains or (points.real < 0).any():
            from flowgraph.laws.formula_densities import FormulaDensities

            if len(self._model.states) <= 30 and not self._transform.has(LawRef, TimeIntegral):
                return FormulaDensities([self._transform]).transform(points)[:, 0]
        if (points.real < 0).any() and not self._model.chain:
            warn_accuracy("a transform that needs quadrature may be inaccurate where Re s < 0")
        return self._numeric.transform(points) / self._scale

    def _finite(self, times: Array, curve: Callable[[Array], Array], limit: float) -> Array:
        values = np.full(len(times), limit)
        if (finite := times < np.inf).any():
            values[finite] = curve(times[finite])
        return values

    def _cdf(self, times: Array) -> Array:
        return (
            self._finite(times, lambda t: self._numeric.cdf(t)[0], self._numeric.probability)
            / self._scale
        )

    def _sf(self, times: Array) -> Array:
        limit = 1 - self._numeric.probability / self._scale
        return self._finite(times, lambda t: self._numeric.sf(t, self._given_arrival)[0], limit)

    def _pdf(self, times: Array) -> Array:
        if self._model.discrete:
            return np.zeros(len(times))
        return self._finite(times, lambda t: self._numeric.pdf(t)[0], 0.0) / self._scale

    def pdf(self, t: Any) -> Any:
        """The density. Atoms, which fixed times can cause, are left out."""
        self._require_continuous()
        return super().pdf(t)

    def _require_continuous(self) -> None:
        if self._model.discrete:
            raise ModelError("a discrete-time chain has no density; use cdf(n) - cdf(n - 1)")

    def _hazard(self, times: Array) -> Array:
        self._require_continuous()
        density, density_error = self._numeric.pdf(times)
        survival, survival_error = self._numeric.sf(times, self._given_arrival)
        hazard = density / self._scale / survival
        error = (density_error / self._scale + hazard * survival_error) / survival
        doubtful = ~(error <= 1e-6 * np.maximum(hazard, 1 / times)) & (survival_error > 0)
        if doubtful.any():
            warn_accuracy(
                f"the hazard at t = {times[doubtful].min():g} has few correct digits, "
                "as R(t) is there too small to divide by"
            )
        return hazard

    def _typical_time(self) -> float:
        return self._numeric.moment(1) if self._numeric.possible else 1.0

    def _ppf(self, levels: Array) -> Array:
        top = self._numeric.probability / self._scale
        found = np.where(levels > 0, np.inf, 0.0)
        if (inside := (levels > 0) & (levels < top)).any():
            found[inside] = super()._ppf(levels[inside])
        if (levels == top).any() and self._numeric.possible:
            found[levels == top] = self._last_arrival()
        return np.round(found) if self._model.discrete else found

    def _last_arrival(self) -> float:
        """The end of the support: infinite after any loop or unbounded wait."""
        graph = nx.DiGraph()
        table, names = self._numeric.table, self._model.states
        moves = (table.steps & self._numeric.periods[table.places]) | table.arrivals
        for row in np.flatnonzero(moves & self._numeric.periods[table.owners]):
            graph.add_edge(table.owners[row], -1 if table.arrivals[row] else table.places[row])
            form = self._model.form(names[table.origins[row]])
            if isinstance(form, Race) and all(
                longest(c.law) == sp.oo for c in form.clocks.values()
            ):
                return math.inf
        if not nx.is_directed_acyclic_graph(graph):
            return math.inf
        if not self._numeric.arrival.only_jumps:
            warn_accuracy("the last possible time is not computed; ask for a quantile just below")
            return math.inf
        return float(super()._ppf(np.array([self._numeric.probability / self._scale - 1e-13]))[0])

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        from flowgraph.analysis.simulation import passage_samples

        has_gains = any(branch.gain is not None for branch in self._model.branches)
        moves = self._numeric.arrival.visits.sum() if self._numeric.possible else 0
        if has_gains or not self._numeric.sure or moves > 1e4:
            return super()._sample(count, generator)
        return passage_samples(self._model, self._start, self._targets, count, generator)

    @cached_property
    def _landmarks(self) -> list[float]:
        end = max(self._typical_time(), 1e-100)
        stays = self._numeric.table.densities.moments(0)[0][self._numeric.table.roles == Role.STAY]
        marks = [float(stays[stays > 0].min(initial=end)) / 16]
        while end < 1e250 and self._sf(np.array([end]))[0] > 1e-12:
            end *= 2
        return [*marks, 2 * end]

    @cached_property
    def _rough(self) -> dict[float, float]:
        if not self._numeric.arrival.delays:
            return {}
        found = singularities(self._numeric.arrival, self._landmarks[-1], self._typical_time())
        return {time: float(mass[0]) / self._scale for time, mass in found.items()}

    @property
    def _point_masses(self) -> Mapping[float, float]:
        return {time: mass for time, mass in self._rough.items() if mass}

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._rough)

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset() if self._unknowns else frozenset(map(exact, self._point_masses))

    @cached_property
    def _densities(self) -> Densities:
        return self._numeric.with_survival if self._numeric.sure else super()._densities


_DEFAULT_VARIABLE = s
