"""Mason's formula, term by term, as the sections of a worked solution.

The gain is Σ P_k Δ_k / Δ. The sections list the forward paths P_k and the loops, then the groups of
loops that do not touch, the determinant Δ, and each path's cofactor Δ_k.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from flowgraph.engine.mason import Mason, Route
from flowgraph.render.diagrams.look import Look
from flowgraph.render.documents.document import (
    Block,
    Card,
    Cards,
    Equation,
    Heading,
    Math,
    Words,
    say,
)
from flowgraph.render.documents.equations import equations
from flowgraph.teaching.notation import Group, Notation, loop_groups, route_text
from flowgraph.words import counted

# A reader follows this many pictures of one kind, or terms of one sum; the rest are counted.
MOST_FIGURES = 16
MOST_TERMS = 30
ORDERS = {2: "Pairs", 3: "Triples"}


def _and_the_rest(shown: int, total: int, noun: str) -> list[Block]:
    return [say(f"There are {total - shown:,} more {noun}s.")] if total > shown else []


class MasonSteps:
    """The sections of the solution, from the paths to Mason's formula in the branches' names."""

    def __init__(self, result: Mason, notation: Notation, gain_name: str) -> None:
        self.result, self.notation, self.gain_name = result, notation, gain_name
        self.number = {id(loop): i for i, loop in enumerate(result.loops, 1)}
        self.groups = loop_groups(result)

    def blocks(self) -> list[Block]:
        if not self.result.paths:
            return [
                Heading("Forward paths"),
                say("No path leads from the source to the target, so the gain is 0."),
            ]
        return [
            *self.paths(),
            *self.loops(),
            *self.nontouching(),
            *self.delta(),
            *self.cofactors(),
            *self.gain(),
        ]

    def _cards(self, routes: Sequence[Route], letter: str, closed: bool) -> Cards:
        """A picture of each path or loop in bold, with its gain underneath."""
        cards = []
        for i, route in enumerate(routes[:MOST_FIGURES], 1):
            picture = self.notation.picture(
                Look(branches=set(route.branches), states=set(route.nodes))
            )
            product = self.notation.product(route.branches, route.weight)
            equation = Equation([Math(f"{letter}_{{{i}}} = {product}", route.branches)])
            cards.append(Card(picture, [route_text(route, closed)], [equation]))
        return Cards(cards)

    def paths(self) -> list[Block]:
        paths = self.result.paths
        return [
            Heading("Forward paths"),
            say(
                "A forward path leads from the source to the target and visits no node "
                "twice. Its gain is the product of its branches' gains. "
                f"This graph has {counted(len(paths), 'path')}."
            ),
            self._cards(paths, "P", closed=False),
            *_and_the_rest(MOST_FIGURES, len(paths), "path"),
        ]

    def loops(self) -> list[Block]:
        loops = self.result.loops
        return [
            Heading("Loops"),
            say(
                "A loop returns to its first node and visits no other twice. "
                f"This graph has {counted(len(loops), 'loop')}."
            ),
            *([self._cards(loops, "L", closed=True)] if loops else []),
            *_and_the_rest(MOST_FIGURES, len(loops), "loop"),
        ]

    def _term(self, group: Group, before: str = "", after: str = "") -> Math:
        """A product of loops, such as L₁ L₃, which lights them up when it is clicked."""
        product = " ".join(f"L_{{{self.number[id(loop)]}}}" for loop in group)
        return Math(before + product + after, [edge for loop in group for edge in loop.branches])

    def nontouching(self) -> list[Block]:
        blocks: list[Block] = [Heading("Loops that do not touch")]
        if not self.result.nontouching:
            return [*blocks, say("Loops touch if they share a node. Here no two loops are apart.")]
        blocks.append(say("Loops touch if they share a node. In each of these groups, no two do."))
        for order, groups in self.result.nontouching.items():
            shown = groups[:MOST_TERMS]
            blocks.append(say(f"{ORDERS.get(order, f'Groups of {order}')} ({len(groups):,}):"))
            terms = [self._term(group, after=r",\;") for group in shown[:-1]]
            blocks.append(Equation([*terms, self._term(shown[-1])]))
            blocks += _and_the_rest(MOST_TERMS, len(groups), "group")
        return blocks

    def _determinant(self, name: str, groups: Sequence[Group]) -> Equation:
        terms = [self._term(x, "- " if len(x) % 2 else "+ ") for x in groups[:MOST_TERMS]]
        if len(groups) > MOST_TERMS:
            terms.append(Math(rf"+ \cdots \; ({len(groups) - MOST_TERMS}\ \mathrm{{more}})"))
        return Equation([Math(f"{name} = 1"), *terms])

    def in_branches(self, groups: Sequence[Group]) -> sp.Expr:
        """The determinant of these groups, in the branches' gains or names."""
        products = (
            (-1) ** len(group)
            * sp.Mul(*(self.notation.value(e) for x in group for e in x.branches))
            for group in groups
        )
        return 1 + sp.Add(*products)

    def delta(self) -> list[Block]:
        blocks: list[Block] = [
            Heading("The determinant"),
            say(
                "Start from 1, take away each loop, add each pair that does not touch, take "
                "away each triple, and so on."
            ),
            self._determinant(r"\Delta", self.groups),
        ]
        if 0 < len(self.groups) <= MOST_TERMS:
            blocks += equations(
                self.notation.page,
                r"\Delta",
                self.in_branches(self.groups),
                self.notation.symbol_names,
            )
        return blocks

    def apart_from(self, path: Route) -> list[Group]:
        """The groups that do not touch a path, which make up its cofactor."""
        apart = {id(loop) for loop in self.result.loops if set(loop.nodes).isdisjoint(path.nodes)}
        if not apart:
            return []
        return [group for group in self.groups if all(id(loop) in apart for loop in group)]

    def cofactors(self) -> list[Block]:
        cards = []
        for i, path in enumerate(self.result.paths[:MOST_FIGURES], 1):
            groups = self.apart_from(path)
            left = {edge for group in groups if len(group) == 1 for edge in group[0].branches}
            picture = self.notation.picture(Look(branches=left, faded=set(path.nodes)))
            title: Words = [
                "Without the nodes of ",
                Math(f"P_{{{i}}}", path.branches),
                "" if groups else ", no loop is left",
            ]
            cards.append(Card(picture, title, [self._determinant(rf"\Delta_{{{i}}}", groups)]))
        return [
            Heading("The cofactors"),
            say(
                Math(r"\Delta_k"),
                " is the determinant of what is left when the nodes of path ",
                Math("k"),
                " are taken out.",
            ),
            Cards(cards),
            *_and_the_rest(MOST_FIGURES, len(self.result.paths), "cofactor"),
        ]

    def _times_cofactor(self, path: Route) -> sp.Expr:
        """A path's term P_k Δ_k, in the branches' gains or names."""
        gains = map(self.notation.value, path.branches)
        return sp.Mul(path.weight, *gains, self.in_branches(self.apart_from(path)))

    def gain(self) -> list[Block]:
        paths, name = self.result.paths, self.gain_name
        terms = []
        for i, path in enumerate(paths[:MOST_TERMS], 1):
            sign = "+ " if i > 1 else ""
            terms.append(Math(rf"{sign}P_{{{i}}} \Delta_{{{i}}}", path.branches))
        if len(paths) > MOST_TERMS:
            terms.append(Math(r"+ \cdots"))
        blocks: list[Block] = [
            Heading("Mason's gain formula"),
            Equation([Math(rf"{name} = \frac{{1}}{{\Delta}} \, ("), *terms, Math(")")]),
        ]
        if self.notation.named and len(paths) + len(self.groups) <= MOST_TERMS:
            top = sp.Add(*map(self._times_cofactor, paths))
            blocks += equations(
                self.notation.page,
                name,
                top / self.in_branches(self.groups),
                self.notation.symbol_names,
            )
            blocks.append(say("With the gains put in, and simplified:"))
        return blocks
