"""How a worked solution writes branches and products of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property

import networkx as nx
import sympy as sp

from flowgraph.algebra.symbols import as_transform
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.algebra.values import Result
from flowgraph.engine.mason import Mason, Route
from flowgraph.graph.branches import read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.model import Model
from flowgraph.render.diagrams.compose import compose, is_drawable
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.exact import with_geometry
from flowgraph.render.diagrams.labels import (
    Edge,
    Label,
    Line,
    branch_names,
    formula_line,
    printable,
)
from flowgraph.render.diagrams.layout import fixed_positions, lay_out
from flowgraph.render.diagrams.look import Look
from flowgraph.render.documents.document import Block, Math, Picture, Table, Words, say
from flowgraph.render.documents.equations import legend
from flowgraph.render.formulas.page import Page

MOST_ROWS = 40  # about a page of table
# In parts of a formula: a gain of a few symbols, a block of second order, and a table's cell.
_SHORT_GAIN, _MODERATE_GAIN, LONGEST_CELL = 8, 24, 400

# Loops of which no two touch.
Group = tuple[Route, ...]


def walk_text(nodes: Iterable[Hashable]) -> str:
    """Nodes in order, as in "1 → 2 → 3"."""
    return " → ".join(map(printable, nodes))


def route_text(route: Route, closed: bool) -> str:
    """A path's nodes, or if `closed` a loop's, which end where they began."""
    return walk_text(route.nodes + route.nodes[:1] if closed else route.nodes)


def loop_groups(result: Mason) -> list[Group]:
    """The groups of loops that give the terms of Δ: each loop alone, then pairs, and so on."""
    groups: list[Group] = [(loop,) for loop in result.loops]
    return groups + [group for found in result.nontouching.values() for group in found]


def is_short(gain: sp.Expr) -> bool:
    """Whether a gain can stand in a product as it is."""
    factors = sp.Mul.make_args(gain)
    return not is_larger(gain, _SHORT_GAIN) and all(
        x.is_Atom or x.is_Pow or as_transform(x) for x in factors
    )


def is_moderate(gain: sp.Expr) -> bool:
    """Whether a gain that the user has typed is easier to follow than a name for it."""
    return not is_larger(gain, _MODERATE_GAIN)


class Notation:
    """How the branches of one graph of gains are written, in formulas and in its diagram.

    If all the gains are short, they stand for themselves. Otherwise each that is not a number
    gets a name, such as q₀₁. `named` holds the names, `stand_ins` a SymPy symbol for each, and
    `symbol_names` the LaTeX of each symbol. `page` has the letters of the whole solution. With
    `sparing`, only the gains that are not short get a name.
    """

    def __init__(
        self,
        graph: nx.DiGraph,
        page: Page | None = None,
        is_short: Callable[[sp.Expr], bool] = is_short,
        sparing: bool = False,
    ) -> None:
        self.graph = graph
        self.page = page or Page.of(graph, Model.of(graph))
        branches = [read_branch(*edge) for edge in edges(graph)]
        self.gains = {(b.tail, b.head, b.key): self.page.shown(b.gain) for b in branches}
        self.named: dict[Edge, Line] = {}
        if not all(map(is_short, self.gains.values())):
            names = branch_names(list(self.gains))
            self.named = {
                edge: names[edge]
                for edge, gain in self.gains.items()
                if not (gain.is_Number or (sparing and is_short(gain)))
            }
        self.stand_ins = {edge: sp.Dummy(f"q{i:06}") for i, edge in enumerate(self.named)}
        self.symbol_names = {self.stand_ins[edge]: name.tex for edge, name in self.named.items()}

    @cached_property
    def diagram(self) -> Diagram | None:
        return self.drawn(self.graph, {edge: self.line(edge) for edge in self.gains})

    @staticmethod
    def drawn(
        graph: nx.DiGraph, lines: dict[Edge, Line], like: Diagram | None = None
    ) -> Diagram | None:
        """A diagram with `lines` on its branches, or None if it is too large to draw.

        If `like` is an exact layout, all that the two have in common stays where it is there.
        """
        if not is_drawable(graph):
            return None
        if like and like.exact:
            graph = with_geometry(graph, like)
        labels = {edge: Label((line,)) for edge, line in lines.items()}
        return lay_out(compose(graph, labels, captions=False), fixed_positions(graph))

    def line(self, edge: Edge) -> Line:
        """The label of a branch in the diagram."""
        return self.named.get(edge) or formula_line(self.gains[edge])

    def value(self, edge: Edge) -> sp.Expr:
        """The branch's name if it has one, and otherwise its gain."""
        return self.stand_ins.get(edge, self.gains[edge])

    def product(self, branches: Sequence[Edge], weight: Result = 1) -> str:
        """The gains in the order of the walk, with the signs and numbers in front."""
        number, factors = sp.S.One, []
        for gain in (sp.S(weight), *map(self.value, branches)):
            coefficient, rest = gain.as_coeff_Mul()
            number *= coefficient
            if rest != 1:
                text = to_tex(rest, self.symbol_names)
                factors.append(rf"\left({text}\right)" if rest.is_Add else text)
        if not factors:
            return to_tex(number)
        times = r" \cdot " if any(r"\frac" in x for x in factors) else r"\,"
        return {1: "", -1: "-"}.get(number, to_tex(number) + times) + times.join(factors)

    def picture(self, look: Look | None = None) -> Picture | None:
        """The graph's diagram, or None if it is too large to draw."""
        return Picture(self.diagram, look or Look()) if self.diagram else None

    def table(self) -> list[Block]:
        """A table of the branches and their gains, and what the letters of laws stand for."""
        rows: list[list[Words]] = []
        for edge, gain in list(self.gains.items())[:MOST_ROWS]:
            name = f"{self.named[edge].tex} = " if edge in self.named else ""
            cell: str | Math = (
                "too long to print"
                if is_larger(gain, LONGEST_CELL)
                else Math(name + to_tex(gain), [edge])
            )
            rows.append([[walk_text(edge[:2])], [cell]])
        blocks: list[Block] = [Table(["Branch", "Gain"], rows)]
        if more := len(self.gains) - len(rows):
            blocks.append(say(f"There are {more:,} more."))
        return blocks + legend(self.page)
