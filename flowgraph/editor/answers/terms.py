"""Mason's formula term by term, in the names and the order of a worked solution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.algebra.values import Result
from flowgraph.analysis.gain import network_of
from flowgraph.editor.answers.asked import Asked
from flowgraph.editor.answers.blocks import (
    Block,
    Filled,
    equation,
    legend,
    note,
    piece,
    refusal,
    sides,
    value_block,
)
from flowgraph.editor.answers.formulas import left_of
from flowgraph.engine import enumeration
from flowgraph.engine.mason import Mason, Route
from flowgraph.errors import FlowGraphError, TooLargeError
from flowgraph.graph.branches import read_gain
from flowgraph.render.diagrams.labels import branch_names
from flowgraph.teaching.mason_steps import MOST_FIGURES, MOST_TERMS, ORDERS, MasonSteps
from flowgraph.teaching.notation import MOST_ROWS, Group, Notation, is_short, route_text, walk_text
from flowgraph.words import counted

_DELTA = "Δ", r"\Delta"
_LONGEST_UNNAMED, _LONGEST_BESIDE = 20, 60  # parts of a gain
# A term as text and as LaTeX, with the ids that it lights.
Term = tuple[str, str, Sequence[str]]


def _more(total: int, shown: int, noun: str) -> list[Block]:
    if total <= shown:
        return []
    return [note(f"These are the first {shown} of {counted(total, noun)}.")]


def _fits_a_label(gain: sp.Expr) -> bool:
    return not is_larger(gain, _LONGEST_UNNAMED)


def _count(number: int) -> Block:
    return {"kind": "count", "text": f"{number:,}"}


def _in_terms(terms: Sequence[Term], code: str | None = None) -> Block:
    """A formula in which each term can be pointed at."""
    pieces = [piece(tex, ids, text.strip("+-, ")) for text, tex, ids in terms]
    return equation([pieces], " ".join(x[0] for x in terms), " ".join(x[1] for x in terms), code)


class Terms:
    """The slots of one model. The paths and loops come first, and need none of the rest."""

    def __init__(self, asked: Asked) -> None:
        self.asked, self.page = asked, asked.page()
        # Typed gains are on the canvas, where their names are not.
        are_typed = asked.problem.model.has_only_gains
        self.notation = Notation(asked.gains, self.page, _fits_a_label if are_typed else is_short)
        self.names = {
            self.notation.stand_ins[edge]: (line.text, line.tex)
            for edge, line in self.notation.named.items()
        }
        # Loops do not depend on the ends, so any node can stand in for those that are missing.
        end = None if asked.has_ends else next(iter(asked.gains))
        self.network = network_of(asked.gains, end, end)

    @cached_property
    def paths(self) -> list[Route]:
        walks, sources = enumeration.paths(self.network), self.network.sources
        return [Route(self.network, walk, sources[walk[0][0]]) for walk in walks]

    @cached_property
    def loops(self) -> list[Route]:
        return [Route(self.network, x) for x in enumeration.loops(self.network, to_group=False)]

    @cached_property
    def steps(self) -> MasonSteps:
        return MasonSteps(Mason(self.network), self.notation, "")

    def value(self, name: str) -> Result:
        """A term with the gains put in, from its name: "P1", "L2", "q3", "Delta" or "Delta1"."""
        letters = name.rstrip("0123456789")
        if name == "Delta":
            return self.steps.result.delta
        place = int(name.removeprefix(letters)) - 1
        if letters == "Delta":
            return self.steps.result.cofactors[place]
        if letters == "q":
            edge = list(self.notation.gains)[place]
            return read_gain(self.asked.gains.edges[edge]["gain"])[0]
        return (self.paths if letters == "P" else self.loops)[place].gain

    def _route(self, letter: str, number: int, route: Route) -> Block:
        factors = sp.Mul(route.weight, *map(self.notation.value, route.branches))
        plain = factors.xreplace({x: sp.Symbol(name) for x, (name, _) in self.names.items()})
        product = self.notation.product(route.branches, route.weight)
        texs, texts = [f"{letter}_{{{number}}}", product], [f"{letter}{number}"]
        texts.append(self.page.plain_text(plain))
        # Whoever typed the gains wants to see them, and not only their names.
        is_typed = self.asked.problem.model.has_only_gains and plain != factors
        if is_typed and not is_larger(route.gain, _LONGEST_BESIDE):
            texs.append(to_tex(self.page.shown(route.gain)))
            texts.append(self.page.plain_text(route.gain))
        return equation(
            [sides(*texs)],
            " = ".join(texts),
            " = ".join(texs),
            f"{letter}{number}",
            caption=route_text(route, closed=letter == "L"),
            ids=self.asked.ids(route.branches) or self.asked.node_ids(route.nodes),
        )

    def routes(self, letter: str) -> list[Block]:
        """The paths, "P", or the loops, "L"."""
        try:
            routes = self.paths if letter == "P" else self.loops
        except TooLargeError as error:
            return [refusal(error)]
        if not routes:
            none = "No path leads from the source to the target." if letter == "P" else "None."
            return [_count(0), note(none)]
        shown = (self._route(letter, i, x) for i, x in enumerate(routes[:MOST_FIGURES], 1))
        noun = "path" if letter == "P" else "loop"
        return [_count(len(routes)), *shown, *_more(len(routes), MOST_FIGURES, noun)]

    def gains(self) -> list[Block]:
        """The gains that were derived, and those that have a name in the other formulas."""
        are_typed = self.asked.problem.model.has_only_gains
        blocks, names = [], branch_names(list(self.notation.gains))
        for i, edge in enumerate(list(self.notation.gains)[:MOST_ROWS], 1):
            if are_typed and edge not in self.notation.named:
                continue
            left, gain = (names[edge].text, names[edge].tex), self.value(f"q{i}")
            more = {"code": f"q{i}", "caption": walk_text(edge[:2]), "ids": self.asked.ids([edge])}
            blocks.append(value_block(self.page, left, gain, None, **more))
        return blocks and blocks + _more(len(names), MOST_ROWS, "gain") + legend(self.page)

    def _term(self, group: Group, sign: str = "") -> Term:
        numbers = [self.steps.number[id(loop)] for loop in group]
        return (
            sign + "*".join(f"L{i}" for i in numbers),
            sign + " ".join(f"L_{{{i}}}" for i in numbers),
            self.asked.ids(edge for loop in group for edge in loop.branches),
        )

    def apart(self) -> list[Block]:
        found = self.steps.result.nontouching
        if not found:
            return [_count(0), note("Every two loops share a node.")] if self.loops[1:] else []
        blocks = [_count(sum(map(len, found.values())))]
        for order, groups in found.items():
            *others, last = map(self._term, groups[:MOST_TERMS])
            terms = [(f"{text},", rf"{tex},\;", ids) for text, tex, ids in others]
            caption = f"{ORDERS.get(order, f'Groups of {order}')} ({len(groups):,})"
            blocks += [note(caption), _in_terms([*terms, last])]
            blocks += _more(len(groups), MOST_TERMS, "group")
        return blocks

    def _determinant(self, left: Term, groups: Sequence[Group], code: str) -> Block:
        terms = [self._term(x, "- " if len(x) % 2 else "+ ") for x in groups[:MOST_TERMS]]
        if (more := len(groups) - MOST_TERMS) > 0:
            terms.append((f"+ ... ({more} more)", rf"+ \cdots \; ({more}\ \mathrm{{more}})", ()))
        return _in_terms([left, ("= 1", "= 1", ()), *terms], code)

    def delta(self) -> list[Block]:
        groups = self.steps.groups
        blocks = [self._determinant((*_DELTA, ()), groups, "Delta")]
        if 0 < len(groups) <= MOST_TERMS:
            value = self.steps.in_branches(groups)
            blocks.append(value_block(self.page, _DELTA, value, self.names, code="Delta"))
        return blocks

    def cofactors(self) -> list[Block]:
        paths, blocks = self.steps.result.paths, []
        for i, path in enumerate(paths[:MOST_FIGURES], 1):
            left = f"Δ{i}", rf"\Delta_{{{i}}}", self.asked.ids(path.branches)
            blocks.append(self._determinant(left, self.steps.apart_from(path), f"Delta{i}"))
        return blocks + _more(len(paths), MOST_FIGURES, "cofactor")

    def rule(self) -> list[Block]:
        """The gain as Σ P Δ / Δ."""
        if not (paths := self.steps.result.paths):
            return []
        terms: list[Term] = []
        for i, path in enumerate(paths[:MOST_TERMS], 1):
            sign, ids = "+ " if terms else "", self.asked.ids(path.branches)
            terms.append((f"{sign}P{i}*Δ{i}", rf"{sign}P_{{{i}}} \Delta_{{{i}}}", ids))
        if len(paths) > MOST_TERMS:
            terms.append(("+ ...", r"+ \cdots", ()))
        measure = "lst" if self.asked.is_passage else "gain"
        name, tex = left_of(self.asked, measure)
        opening = f"{name} = (", rf"{tex} = \frac{{1}}{{\Delta}} \, (", ()
        block = _in_terms([opening, *terms, (")", ")", ())], measure)
        return [block | {"text": f"{name} = ({' '.join(x[0] for x in terms)})/Δ"}]


def listing(asked: Asked) -> Filled:
    terms = Terms(asked)
    yield "loops", terms.routes("L")
    yield "paths", terms.routes("P") if asked.has_ends else []
    yield "gains", terms.gains()
    yield "delta", terms.delta()
    yield "apart", terms.apart()
    if asked.has_ends:
        yield "cofactors", terms.cofactors()
        yield "rule", terms.rule()


def whole_delta(asked: Asked) -> Filled:
    """Δ with the gains themselves put in, where the listing has not shown it."""
    try:
        terms = Terms(asked)
        groups = terms.steps.groups
    except FlowGraphError:
        return  # the listing says why
    if groups and (terms.names or len(groups) > MOST_TERMS):
        value = terms.value("Delta")
        yield "delta.whole", [value_block(terms.page, _DELTA, value, code="Delta")]
