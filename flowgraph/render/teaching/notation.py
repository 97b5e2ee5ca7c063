"""How a worked solution writes branches, products of them, and long formulas."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.printer import paper_order
from flowgraph.algebra.symbols import as_transform
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.graph.branches import read_branch
from flowgraph.graph.chain import edges
from flowgraph.render.diagrams.compose import compose, fits
from flowgraph.render.diagrams.diagram import Diagram, Look
from flowgraph.render.diagrams.labels import (
    Edge,
    Label,
    Line,
    branch_names,
    formula,
    printable,
    shown,
)
from flowgraph.render.diagrams.layout import lay_out, positions
from flowgraph.render.documents.document import Block, Equation, Math, Picture, Table, Words, say

MOST_ROWS = 40
_LONGEST_FORMULA = 1_500
_LONGEST_FRACTION = 90


def walk_text(nodes: Iterable[Hashable]) -> str:
    return " → ".join(map(printable, nodes))


def count(number: int, noun: str) -> str:
    return f"{number or 'no':{',' if number else ''}} {noun}{'' if number == 1 else 's'}"


def is_short(gain: sp.Expr) -> bool:
    """Whether a gain can stand in a product as it is."""
    factors = sp.Mul.make_args(gain)
    return not is_larger(gain, 8) and all(x.is_Atom or x.is_Pow or as_transform(x) for x in factors)


def _summed(expr: sp.Expr, names: dict[sp.Symbol, str] | None) -> list[Math]:
    terms = [to_tex(term, names) for term in (paper_order(expr).args if expr.is_Add else [expr])]
    signed = [f"- {x[1:].lstrip()}" if x.startswith("-") else f"+ {x}" for x in terms[1:]]
    return [Math(term) for term in (terms[0], *signed)]


def equations(left: str, value: Any, names: dict[sp.Symbol, str] | None = None) -> list[Block]:
    """left = value. A long fraction is given as its two parts, which can break over lines."""
    value = sp.S(value)
    if is_larger(value, _LONGEST_FORMULA):
        return [
            say("The formula for ", Math(left), " is too long to print; the library returns it.")
        ]
    top, bottom = sp.fraction(value) if is_larger(value, _LONGEST_FRACTION) else (value, 1)
    if bottom == 1:
        return [Equation([Math(f"{left} ="), *_breakable(value, names)])]
    return [
        Equation([Math(rf"{left} = \frac{{N}}{{D}}")]),
        Equation([Math("N ="), *_breakable(top, names)]),
        Equation([Math("D ="), *_breakable(bottom, names)]),
    ]


def _breakable(value: sp.Expr, names: dict[sp.Symbol, str] | None) -> list[Math]:
    if not value.is_Mul or not is_larger(value, _LONGEST_FRACTION):
        return _summed(value, names)
    sums = [factor for factor in value.args if factor.is_Add]
    rest = sp.Mul(*(factor for factor in value.args if not factor.is_Add))
    terms = [] if rest == 1 else [Math(to_tex(rest, names))]
    for factor in sums:
        inside = _summed(factor, names)
        inside[0].tex, inside[-1].tex = "(" + inside[0].tex, inside[-1].tex + ")"
        terms += inside
    return terms


class Notation:
    """Short gains stand for themselves. If any is long, each that is not a number gets a name."""

    def __init__(self, graph: nx.DiGraph, letter: str = "q") -> None:
        self.graph = graph
        branches = [read_branch(*edge) for edge in edges(graph)]
        self.gains = {(b.tail, b.head, b.key): shown(b.gain, b.inexact) for b in branches}
        self.named: dict[Edge, Line] = {}
        if not all(map(is_short, self.gains.values())):
            names = branch_names(list(self.gains), letter)
            self.named = {
                edge: names[edge] for edge, gain in self.gains.items() if not gain.is_Number
            }
        self.stand_ins = {edge: sp.Dummy(f"q{i:06}") for i, edge in enumerate(self.named)}
        self.symbol_names = {self.stand_ins[edge]: name.tex for edge, name in self.named.items()}
        self.diagram = self.drawn(graph, {edge: self.line(edge) for edge in self.gains})

    @staticmethod
    def drawn(graph: nx.DiGraph, lines: dict[Edge, Line]) -> Diagram | None:
        if not fits(graph):
            return None
        labels = {edge: Label((line,)) for edge, line in lines.items()}
        return lay_out(compose(graph, labels, captions=False), positions(graph, None))

    def line(self, edge: Edge) -> Line:
        return self.named.get(edge) or formula(self.gains[edge])

    def value(self, edge: Edge) -> sp.Expr:
        """The branch's name if it has one, and otherwise its gain."""
        return self.stand_ins.get(edge, self.gains[edge])

    def product(self, branches: Sequence[Edge], weight: Any = 1) -> str:
        """The gains in the order of the walk, with the signs and numbers in front."""
        number, factors = sp.S.One, []
        for gain in (sp.S(weight), *map(self.value, branches)):
            coefficient, rest = gain.as_coeff_Mul()
            number *= coefficient
            text = to_tex(rest, self.symbol_names)
            factors += [] if rest == 1 else [rf"\left({text}\right)" if rest.is_Add else text]
        if not factors:
            return to_tex(number)
        return {1: "", -1: "-"}.get(number, to_tex(number) + r"\,") + r"\,".join(factors)

    def picture(self, **look: Any) -> Picture | None:
        return Picture(self.diagram, Look(**look)) if self.diagram else None

    def table(self) -> list[Block]:
        rows: list[list[Words]] = []
        for edge, gain in list(self.gains.items())[:MOST_ROWS]:
            name = f"{self.named[edge].tex} = " if edge in self.named else ""
            cell: str | Math = (
                "too long to print" if is_larger(gain, 400) else Math(name + to_tex(gain), [edge])
            )
            rows.append([[walk_text(edge[:2])], [cell]])
        more = len(self.gains) - len(rows)
        return [
            Table(["Branch", "Gain"], rows),
            *([say(f"There are {more:,} more.")] if more else []),
        ]
