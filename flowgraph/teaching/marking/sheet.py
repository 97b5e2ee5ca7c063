"""The marker's sheet for one graph: the names that answers may use, and the values to be found."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import TypeVar

import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import unknown_functions
from flowgraph.algebra.values import exact, to_number
from flowgraph.analysis.formulas.formula import for_reading
from flowgraph.analysis.gain import mason
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import formula_of
from flowgraph.engine.enumeration import node_mask
from flowgraph.engine.mason import Route
from flowgraph.graph.branches import read_branch
from flowgraph.graph.chain import edges
from flowgraph.laws.expressions.symbolic import LawRef, general_name, lst_of, moment_of
from flowgraph.render.diagrams.labels import Edge, branch_names
from flowgraph.render.formulas.page import Page
from flowgraph.teaching.marking.reading import Names
from flowgraph.teaching.marking.slips import Working
from flowgraph.teaching.marking.spelling import in_greek, plain, spellings, squashed
from flowgraph.teaching.marking.values import Samples, Values, precision
from flowgraph.teaching.marking.verdict import Target

_T = TypeVar("_T")


def by_spelling(named: Mapping[str, _T]) -> dict[str, _T]:
    """Each thing under every way to write its name. G_1 is G1, unless the graph has both."""
    found = {x: thing for name, thing in named.items() for x in spellings(name)}
    return {squashed(x): thing for x, thing in found.items()} | found


def branch_spellings(branches: Sequence[Edge], letter: str) -> dict[Edge, list[str]]:
    """The names of branches as the worked solution has them, in its text and in its LaTeX."""
    return {
        edge: [plain(x).strip().replace(",", "_") for x in (line.text, line.tex or line.text)]
        for edge, line in branch_names(branches, letter).items()
    }


class Valuation:
    """Some expressions at their sample points, with laws under the letters that `page` gives.

    With `truly`, a part that is a number, such as g(0.01) for a Weibull law, has its true value.
    """

    def __init__(self, exprs: Sequence[sp.Expr], page: Page, truly: bool = False) -> None:
        self.page, self._exprs = page, exprs
        lettered = [page.shown.with_letters(expr) for expr in exprs]
        self.known = dict(self._constants(exprs)) if truly else {}
        self.samples = Samples(lettered, self.known)
        self.digits = self.samples.digits
        with precision(self.digits):
            for expr in lettered:
                self.samples(expr)

    def _constants(self, exprs: Iterable[sp.Expr]) -> Iterable[tuple[sp.Expr, Decimal]]:
        for part in {x for expr in exprs for x in expr.atoms(lst_of, moment_of, sp.Integral)}:
            is_general = any(general_name(x.law) for x in part.atoms(LawRef))
            if not (part.free_symbols or is_general or unknown_functions(part)):
                sign, lettered = self.page.shown.with_letters(part).as_coeff_Mul()
                yield lettered, Decimal(repr(int(sign) * to_number(part)))

    def __call__(self, expr: sp.Expr) -> Values:
        return self.samples(self.page.shown.with_letters(expr))

    def integrals(self, problem: Problem, measure: str) -> dict[str, Values]:
        """The integrals under the letters, such as θ, that the measure's formula gives them."""
        parts = {x for expr in self._exprs for x in expr.atoms(sp.Integral)}
        where = for_reading(formula_of(problem, measure)).written.where if parts else {}
        return {name.name: self(part) for name, part in where.items() if part in parts}

    def names(self, lessons: Mapping[str, Values], integrals: dict[str, Values]) -> Names:
        """The symbols and functions of the expressions, with some further names."""
        samples = self.samples
        for name, calls in samples.calls.items():
            if len(calls) == 1:
                samples.functions[name].alone = samples(next(iter(calls)))
        own = {x.name: values for x, values in samples.symbols.items()}
        laws = {law: samples.functions[name] for name, law in samples.laws.items()}
        shown = sorted(map(in_greek, [*own, *integrals]), key=lambda x: (x.lower(), x))
        return Names(
            by_spelling(own),
            by_spelling(integrals | dict(lessons)),
            by_spelling(laws | samples.functions),
            shown + [f"{in_greek(name)}(...)" for name in sorted(samples.calls)],
        )


class Sheet:
    """The paths, loops, Δ, cofactors and gain of a problem. Use it within `precision(digits)`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, problem.gains
        self.result = mason(self.graph)
        self.page = Page.of(problem.graph, problem.model)
        branches = (read_branch(*edge) for edge in edges(self.graph))
        self.gains = {(b.tail, b.head, b.key): exact(b.gain) for b in branches}
        weights = {exact(path.weight) for path in self.result.paths} - {sp.S.One}
        self.value = Valuation([*self.gains.values(), *weights], self.page)
        self.digits = self.value.digits
        self.place: dict[Hashable, int] = {node: i for i, node in enumerate(self.graph)}
        with precision(self.digits):
            self._branches = {edge: self.value(gain) for edge, gain in self.gains.items()}
            paths, loops = (
                list(map(self._route, x)) for x in (self.result.paths, self.result.loops)
            )
            self.working = Working(paths, loops, self.value.samples.constant(1))
            named = branch_spellings(list(self.gains), "q")
            self.names = self.value.names(
                {name: self._branches[edge] for edge in named for name in named[edge]},
                self.value.integrals(problem, "gain" if problem.passage is None else "lst"),
            )

    def text_of(self, answer: object) -> str:
        """An answer as text, so that a number or a SymPy formula is read as typed ones are."""
        if isinstance(answer, str):
            return answer
        expr = exact(answer)
        if isinstance(answer, float):
            return repr(float(answer)).removesuffix(".0")
        if not isinstance(answer, sp.Expr):
            return str(answer) if isinstance(answer, Decimal) else to_text(expr)
        # A float keeps the digits that it was typed with, which show how it was rounded.
        digits = {x: sp.Symbol(f"({float(x)!r})") for x in answer.atoms(sp.Float)}
        return to_text(self.page.shown.with_letters(answer).xreplace(digits))

    def _route(self, route: Route) -> tuple[int, Values]:
        gains = map(self._branches.__getitem__, route.branches)
        mask = node_mask(self.place[node] for node in route.nodes)
        return mask, math.prod(gains, start=self.value(exact(route.weight)))

    @cached_property
    def delta(self) -> Target:
        return Target([self.working.delta()], self.working.delta_outcomes)

    def cofactor(self, path: int) -> Target:
        return Target([self.working.cofactor(path)], partial(self.working.cofactor_outcomes, path))

    @cached_property
    def gain(self) -> Target:
        return Target([self.working.gain()], self.working.gain_outcomes)
