"""What a practice page says: the task, the gains, and the answers for a student who gives up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import networkx as nx

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.analysis.gain import mason
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import formula_of
from flowgraph.engine.mason import Mason, Route
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.render.diagrams.compose import is_drawable
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import Block, Equation, Math, Paragraph, say
from flowgraph.render.documents.equations import equations, legend, named_equations
from flowgraph.render.documents.overview import from_and_to, model_picture
from flowgraph.render.formulas.display import left_sides
from flowgraph.render.formulas.page import Page
from flowgraph.teaching.mason_steps import MOST_FIGURES, MasonSteps
from flowgraph.teaching.notation import LONGEST_CELL, MOST_ROWS, Group, Notation, is_moderate

_MOST_GROUPS = 200  # more than the largest exercises have
_CURE = "take out some branches, or use fg.explain for a worked solution alone"


def _workable_terms(problem: Problem) -> Mason:
    """The terms of Mason's formula, if a student could find them all."""
    if not is_drawable(problem.graph) or problem.gains.number_of_edges() > MOST_ROWS:
        raise TooLargeError(
            f"this graph is too large to work by hand, as a practice page takes at most "
            f"{MOST_ROWS} branches; {_CURE}"
        )
    try:
        terms = mason(problem.gains)
    except TooLargeError:
        raise TooLargeError(
            f"this graph has far too many paths or loops to work by hand; {_CURE}"
        ) from None
    for count, most, noun in (
        (len(terms.paths), MOST_FIGURES, "forward paths"),
        (len(terms.loops), MOST_FIGURES, "loops"),
        (sum(map(len, terms.nontouching.values())), _MOST_GROUPS, "groups of non-touching loops"),
    ):
        if count > most:
            raise TooLargeError(
                f"this graph has {count:,} {noun}, too many to work by hand, and a practice "
                f"page takes at most {most}; {_CURE}"
            )
    if not terms.paths:
        raise ModelError(
            f"no path leads {from_and_to(problem)}, so there is nothing to practise; "
            "add a branch, or choose another source or target"
        )
    return terms


class Sheet:
    """One graph's exercise, in the notation of its worked solution."""

    def __init__(self, graph: nx.DiGraph) -> None:
        self.problem = problem = Problem.of(graph, None, None)
        self.terms = _workable_terms(problem)
        self.is_time = problem.passage is not None
        self.page = Page.of(graph, problem.model)
        self.subject = self.page.subject(self.is_time)
        self.lefts = left_sides(self.subject)
        if problem.model.has_only_gains:
            self.notation = Notation(problem.gains, self.page, is_moderate, sparing=True)
        else:
            self.notation = Notation(problem.gains, self.page)
        self.steps = MasonSteps(self.terms, self.notation, self.subject)

    def task(self) -> list[Block]:
        problem, ends = self.problem, from_and_to(self.problem)
        if not self.is_time:
            wanted = say("Use Mason's formula to find the gain ", Math(self.subject), f" {ends}.")
        else:
            wanted = say(
                "Use Mason's formula to find the transform ",
                Math(self.lefts["transform"]),
                " of the time ",
                Math(self.subject),
                f" {ends}, and then its mean.",
            )
        blocks: list[Block] = [wanted, *self._several_ends()]
        if not problem.model.has_only_gains:
            note = say(
                "That is the system as it is given. You work on its graph of gains, which has "
                "the Laplace-Stieltjes transform of each move."
            )
            blocks += [*model_picture(problem), note]
        return blocks

    def _several_ends(self) -> list[Paragraph]:
        """What Mason's formula means with more than one source or target."""
        notes = []
        if len(self.problem.start) > 1:
            shares = self.problem.start.items()
            listed = ", ".join(f"{to_text(share)} at {printable(x)}" for x, share in shares)
            notes.append(say(f"A path's gain includes its source's share: {listed}."))
        if len(self.problem.targets) > 1:
            notes.append(say("A path may end at any of the targets."))
        return notes

    def gains(self) -> list[Block]:
        """What the names in the diagram stand for, side by side to leave room for the work."""
        gains = self.notation.gains
        terms = [
            Math(f"{name.tex} = {to_tex(gains[edge])}")
            for edge, name in self.notation.named.items()
            if not is_larger(gains[edge], LONGEST_CELL)
        ]
        blocks: list[Block] = [Equation(terms)] if terms else []
        if len(terms) < len(self.notation.named):
            blocks.append(say("Some gains are too long to print."))
        return blocks + legend(self.page)

    def route_gain(self, route: Route) -> Math:
        return Math(self.notation.product(route.branches, route.weight))

    def answers(self) -> dict[str, list[Block]]:
        """The answer to each typed step, under the step's name in `steps.js`."""
        left, measure = (self.lefts["transform"], "lst") if self.is_time else (self.subject, "gain")
        answers = {
            "delta": self._determinant(self.steps.groups),
            "gain": named_equations(self.page, left, formula_of(self.problem, measure)),
        }
        for i, path in enumerate(self.terms.paths):
            answers[f"cofactor-{i}"] = self._determinant(self.steps.apart_from(path))
        if self.is_time:
            mean = formula_of(self.problem, "mean")
            answers["mean"] = named_equations(self.page, self.lefts["mean"], mean)
        return answers

    def _determinant(self, groups: Sequence[Group]) -> list[Block]:
        """A determinant in the branches' gains. The page writes it in the student's loops first."""
        if not groups:
            return []
        value = self.steps.in_branches(groups)
        return equations(self.page, "{}", value, self.notation.symbol_names)

    def facts(self) -> dict[str, Any]:
        """What the script needs besides the marking scheme. `types.js` describes it."""

        def numbers(groups: Sequence[Group]) -> list[list[int]]:
            return [[self.terms.loops.index(loop) for loop in group] for group in groups]

        return {
            "branchGains": [self.notation.line(edge).text for edge in self.notation.gains],
            "delta": numbers(self.steps.groups),
            "cofactors": [numbers(self.steps.apart_from(path)) for path in self.terms.paths],
        }
