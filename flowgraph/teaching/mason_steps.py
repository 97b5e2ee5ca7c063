"""Mason's formula, term by term, as the sections of a worked solution.

The gain is Σ P_k Δ_k / Δ. The sections list the forward paths P_k and the loops, then the groups of
loops that do not touch, the determinant Δ, and each path's cofactor Δ_k. Last, the gains are put
into each of those, and into the formula.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from flowgraph.algebra.symbols import as_transform
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.analysis.formulas.formula import Formula, for_reading, operation_count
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
from flowgraph.render.formulas.display import MOST_OPERATIONS
from flowgraph.render.formulas.tex_lines import LINE
from flowgraph.render.formulas.tex_width import tex_width
from flowgraph.teaching.notation import Group, Notation, loop_groups, route_text
from flowgraph.words import counted

# A reader follows this many pictures of one kind, or terms of one sum; the rest are counted.
MOST_FIGURES = 16
MOST_TERMS = 30
_MOST_IN_CARD = 7
_LONGEST_PART = 300  # in parts of a formula: a few lines
ORDERS = {2: "Pairs", 3: "Triples"}


def _and_the_rest(shown: int, total: int, noun: str) -> list[Block]:
    return [say(f"There are {total - shown:,} more {noun}s.")] if total > shown else []


class MasonSteps:
    """The sections of the solution, from the paths to Mason's formula in the branches' names."""

    def __init__(self, result: Mason, notation: Notation, gain_name: str) -> None:
        self.result, self.notation, self.gain_name = result, notation, gain_name
        self.number = {id(loop): i for i, loop in enumerate(result.loops, 1)}
        self.groups = loop_groups(result)

    def blocks(self, answer: Formula | None = None) -> list[Block]:
        """All the sections. They lead up to `answer`, which they do not print."""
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
            *self.gain(answer),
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
            cofactor = self._determinant(rf"\Delta_{{{i}}}", groups)
            if 0 < len(groups) <= _MOST_IN_CARD and self._are_plain:
                value = to_tex(self.notation.page.shown(self.in_branches(groups)))
                cofactor = Equation([*cofactor.terms, Math(f"= {value}")])
            cards.append(Card(picture, title, [cofactor]))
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

    def gain(self, answer: Formula | None = None) -> list[Block]:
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
        if len(paths) + len(self.groups) > MOST_TERMS:
            return blocks + self._put_in()
        fraction = sp.Add(*map(self._times_cofactor, paths)) / self.in_branches(self.groups)
        if self.notation.named:
            blocks += equations(self.notation.page, name, fraction, self.notation.symbol_names)
        elif self._are_plain and self._is_written_as(answer, fraction):
            return blocks
        return [*blocks, *self._put_in(), *self._fraction(), say("Simplified, that is:")]

    @property
    def _are_plain(self) -> bool:
        """Whether the gains are letters or numbers, whose products have been shown in full."""
        gains = self.notation.gains.values()
        return not self.notation.named and all(map(_is_plain, gains))

    def _is_written_as(self, answer: Formula | None, fraction: sp.Expr) -> bool:
        """Whether the answer that follows would only repeat Mason's fraction."""
        if answer is None or fraction.is_number or operation_count(answer) > MOST_OPERATIONS:
            return False
        return bool(for_reading(answer).written.expr == fraction)

    def _filled(self, route: Route) -> sp.Expr:
        """A path's or a loop's gain, with no names in it."""
        return sp.Mul(route.weight, *(self.notation.gains[edge] for edge in route.branches))

    def _filled_determinant(self, groups: Sequence[Group]) -> sp.Expr:
        return 1 + sp.Add(*(sp.Mul((-1) ** len(x), *map(self._filled, x)) for x in groups))

    def _put_in(self) -> list[Block]:
        """Each path, loop and determinant with the gains put in, as far as they stay readable."""
        if self._are_plain:
            return []
        paths, loops = self.result.paths[:MOST_FIGURES], self.result.loops[:MOST_FIGURES]
        values = [(f"P_{{{i}}}", self._filled(x), x.branches) for i, x in enumerate(paths, 1)]
        values += [(f"L_{{{i}}}", self._filled(x), x.branches) for i, x in enumerate(loops, 1)]
        determinants = {r"\Delta": self.groups}
        determinants |= {rf"\Delta_{{{i}}}": self.apart_from(x) for i, x in enumerate(paths, 1)}
        ones = [left for left, groups in determinants.items() if not groups]
        values += [
            (left, self._filled_determinant(groups), ())
            for left, groups in determinants.items()
            if 0 < len(groups) <= MOST_TERMS
        ]
        blocks: list[Block] = [say("Put the gains into each of its parts:")]
        shown = [x for x in values if not is_larger(x[1], _LONGEST_PART)]
        for left, value, branches in shown:
            first, *named = equations(self.notation.page, left, value)
            assert isinstance(first, Equation)
            first.terms[0].branches = branches
            blocks += [first, *named]
        if ones:
            blocks.append(Equation([*(Math(f"{left} =") for left in ones), Math("1")]))
        total = 2 * len(self.result.paths) + len(self.result.loops) + 1
        if more := total - len(shown) - len(ones):
            blocks.append(say(f"That leaves out {counted(more, 'part')}, for length."))
        return blocks

    def _fraction(self) -> list[Block]:
        """Σ P_k Δ_k / Δ with the gains put in, and nothing multiplied out."""
        page, paths = self.notation.page, self.result.paths
        pairs = [(self._filled(x), self._filled_determinant(self.apart_from(x))) for x in paths]
        delta = self._filled_determinant(self.groups)
        if is_larger(sp.Tuple(delta, *pairs), _LONGEST_PART):
            return []
        terms = [_product_tex(page.shown(path), page.shown(cofactor)) for path, cofactor in pairs]
        terms[1:] = [f"- {x[1:]}" if x.startswith("-") else f"+ {x}" for x in terms[1:]]
        top, bottom = " ".join(terms), to_tex(page.shown(delta))
        if max(tex_width(top), tex_width(bottom)) <= LINE - 4:
            whole = rf"\frac{{\displaystyle {top}}}{{\displaystyle {bottom}}}"
            pieces = [f"{self.gain_name} = {top if delta == 1 else whole}"]
        else:
            pieces = [rf"{self.gain_name} = \frac{{1}}{{\Delta}} \, (", *terms, ")"]
        return [say("So the formula reads:"), Equation(list(map(Math, pieces)))]


def _is_plain(gain: sp.Expr) -> bool:
    return all(x.is_Atom or as_transform(x) for x in sp.Mul.make_args(gain))


def _product_tex(path: sp.Expr, cofactor: sp.Expr) -> str:
    """P_k Δ_k, with the two factors kept apart."""
    first = rf"\left({to_tex(path)}\right)" if path.is_Add else to_tex(path)
    if cofactor == 1:
        return first
    if cofactor.is_Number and cofactor >= 0:
        return rf"{first} \cdot {to_tex(cofactor)}"
    return rf"{first} \left({to_tex(cofactor)}\right)"
