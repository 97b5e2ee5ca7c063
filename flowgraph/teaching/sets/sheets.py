"""An exercise's question, and its answers in short, as the blocks of a document."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import networkx as nx
import sympy as sp

from flowgraph.algebra.tex import name_tex, to_tex
from flowgraph.analysis.gain import mason
from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import Mason, Route
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import Block, Equation, Math, Picture, Table, Words, say
from flowgraph.render.documents.equations import equations, legend
from flowgraph.render.documents.overview import from_and_to, model_picture
from flowgraph.render.formulas.display import left_sides
from flowgraph.render.formulas.page import Page
from flowgraph.teaching.notation import Notation, route_text
from flowgraph.teaching.sets.arithmetic import Group, Terms, Walk
from flowgraph.teaching.sets.pictures import diagrams

DELTA, COFACTOR = Math(r"\Delta"), Math(r"\Delta_k")


def title_of(graph: nx.DiGraph) -> str:
    name = printable(graph.name or "exercise")
    return name[:1].upper() + name[1:]


class Sheet:
    """What is asked about one graph, and the answers."""

    def __init__(self, problem: Problem, diagram: Diagram | None) -> None:
        if not problem.model.has_only_gains and problem.fault:
            raise problem.fault
        self.problem, self.diagram, self.title = problem, diagram, title_of(problem.graph)
        self.is_time = problem.passage is not None
        self.subject = Page.of(problem.graph, problem.model).subject(self.is_time)
        lefts = left_sides(self.subject)
        self.gain_name = lefts["transform" if self.is_time else "gain"]
        self.mean_name = lefts["mean"]

    @classmethod
    def all_of(cls, graphs: Sequence[nx.DiGraph]) -> list[Sheet]:
        problems = [Problem.of(graph, None, None) for graph in graphs]
        return list(map(cls, problems, diagrams(problems)))

    def picture(self) -> list[Block]:
        return [Picture(self.diagram)] if self.diagram else model_picture(self.problem)

    def statement(self) -> list[Block]:
        """The problem and its diagram, without the list of tasks."""
        story, ends = self.problem.graph.graph.get("description"), from_and_to(self.problem)
        blocks: list[Block] = [say(printable(story))] if isinstance(story, str) else []
        if not self.is_time:
            aim = say(f"Use Mason's formula to find the gain of this graph {ends}.")
            return [*blocks, aim, *self.picture()]
        words: list[str | Math] = [
            "Use Mason's formula to find the Laplace-Stieltjes transform and the mean of the time ",
            Math(self.subject),
            f" that it takes to go {ends}.",
        ]
        for transform, law in self.problem.model.laws.items():
            words += [" Write ", Math(f"{name_tex(transform)}(s)"), " for the transform of "]
            words += [Math(f"{name_tex(law)}(t)"), "."]
        return [*blocks, say(*words), *self.picture()]

    def question(self) -> list[Block]:
        tasks: list[Words] = [
            ["List the forward paths and their gains."],
            ["List the loops and their gains, and the groups of loops that do not touch."],
            ["Write down the determinant ", DELTA, " and each path's cofactor ", COFACTOR, "."],
            [f"Give the {'transform' if self.is_time else 'gain'} ", Math(self.gain_name), "."],
        ]
        if not self.problem.model.has_only_gains:
            gains = "Draw the signal flow graph, and find the gain "
            tasks[-1] = [*tasks[-1], " It may be left in terms of the ", Math("q_{ij}"), "."]
            tasks.insert(0, [gains, Math("q_{ij}(s)"), " of each branch."])
        if self.is_time:
            tasks.append(["Give the mean time ", Math(self.mean_name), "."])
        lettered = zip("abcdef", tasks, strict=False)
        return [*self.statement(), *(say(f"({letter}) ", *task) for letter, task in lettered)]

    @cached_property
    def result(self) -> Mason:
        return mason(self.problem.gains)

    @cached_property
    def factors(self) -> list[sp.Expr]:
        """The gain of each path and then of each loop, which `terms` takes as its branches."""
        return [sp.S(route.gain) for route in (*self.result.paths, *self.result.loops)]

    @cached_property
    def terms(self) -> Terms:
        routes = enumerate((*self.result.paths, *self.result.loops))
        walks = [Walk(frozenset(route.nodes), [i]) for i, route in routes]
        return Terms(walks[: len(self.result.paths)], walks[len(self.result.paths) :])

    def answers(self) -> list[Block]:
        """Each step's result, with none of the explanation of a worked solution."""
        problem, result = self.problem, self.result
        page = Page.of(problem.graph, problem.model)
        blocks: list[Block]
        if problem.model.has_only_gains:  # they stand for themselves, as in the question
            notation, blocks = Notation(problem.gains, page, lambda _: True), []
        else:
            notation = Notation(problem.gains, page, lambda _: False)
            blocks = [_gains(notation)]
        for noun, routes in (("Path", result.paths), ("Loop", result.loops)):
            rows = [_row(notation, noun, i, route) for i, route in enumerate(routes, 1)]
            blocks += [Table([noun, "Gain"], rows)] if rows else [say(f"No {noun.lower()}s.")]
        apart = sorted((x for x in self.terms.groups if len(x) > 1), key=lambda x: (len(x), x))
        words = [word for group in apart for word in (", ", Math(_product(group)))][1:]
        blocks.append(say("Loops that do not touch: ", *(words or ["none"]), "."))
        blocks += self._determinants()
        blocks += self._gain(notation)
        if problem.passage is not None:
            if (mean := problem.passage.mean()) != sp.oo:
                blocks.append(
                    say("The mean is minus the transform's slope at ", Math("s = 0"), ".")
                )
            blocks += equations(page, self.mean_name, mean)
        return blocks + legend(page)

    def _gain(self, notation: Notation) -> list[Block]:
        """Mason's formula, and its result. That keeps the names of gains, if they have any."""
        top = " + ".join(rf"P_{{{k}}} \Delta_{{{k}}}" for k in range(1, len(self.terms.paths) + 1))
        gain = self.result.gain if not notation.named else self._in_names(notation)
        return [
            Equation([Math(rf"{self.gain_name} = \frac{{{top}}}{{\Delta}}")]),
            *equations(notation.page, self.gain_name, gain, notation.symbol_names),
        ]

    def _in_names(self, notation: Notation) -> sp.Expr:
        routes = *self.result.paths, *self.result.loops
        working = self.terms.at(
            [sp.Mul(x.weight, *map(notation.value, x.branches)) for x in routes]
        )
        return working.top / working.delta

    def _determinants(self) -> list[Block]:
        """Δ and the cofactors in the loops' names, with their values if those are numbers."""
        names = [r"\Delta", *(rf"\Delta_{{{k + 1}}}" for k in range(len(self.terms.paths)))]
        values: Sequence[object] = [None] * len(names)
        if all(factor.is_Rational for factor in self.factors):
            working = self.terms.at(self.factors)
            values = [working.delta, *working.cofactors]
        blocks: list[Block] = []
        all_groups = self.terms.groups, *self.terms.apart
        for name, groups, value in zip(names, all_groups, values, strict=True):
            ordered = sorted(groups[1:], key=lambda x: (len(x), x))
            terms = [f"{'-' if len(x) % 2 else '+'} {_product(x)}" for x in ordered]
            terms += [f"= {to_tex(sp.S(value))}"] if terms and value is not None else []
            blocks.append(Equation(list(map(Math, [f"{name} = 1", *terms]))))
        return blocks


def _product(group: Group) -> str:
    return " ".join(f"L_{{{i + 1}}}" for i in group)


def _row(notation: Notation, noun: str, number: int, route: Route) -> list[Words]:
    if notation.named or all(notation.value(edge).is_Symbol for edge in route.branches):
        gain = notation.product(route.branches, route.weight)  # in the order of the walk
    else:
        gain = to_tex(notation.page.shown(sp.S(route.gain)))
    return [[route_text(route, noun == "Loop")], [Math(f"{noun[0]}_{{{number}}} = {gain}")]]


def _gains(notation: Notation) -> Equation:
    """The gains that were worked out from rates and laws, side by side."""
    gains = [f"{name.tex} = {to_tex(notation.gains[x])}" for x, name in notation.named.items()]
    return Equation([*(Math(rf"{gain},\quad") for gain in gains[:-1]), *map(Math, gains[-1:])])
