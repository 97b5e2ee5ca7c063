"""A worked solution: the graph, its gain step by step, and for a stochastic graph the mean time.

A graph of rates and laws is first embedded, which makes it a graph of gains. Each of those
gains is derived from the clocks.
"""

from __future__ import annotations

from functools import cached_property, partial

import networkx as nx

from flowgraph.algebra.values import Result
from flowgraph.analysis.formulas.formula import Formula
from flowgraph.analysis.gain import mason, transfer
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import formula_of
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.graph.terminals import Source, Target
from flowgraph.render.diagrams.compose import is_drawable
from flowgraph.render.diagrams.labels import as_mathematics, printable
from flowgraph.render.documents.document import (
    TEXT_SUFFIXES,
    Block,
    Document,
    Heading,
    Math,
    Picture,
    Table,
    say,
)
from flowgraph.render.documents.equations import legend, named_equations
from flowgraph.render.documents.overview import from_and_to, model_picture
from flowgraph.render.formulas.display import left_sides
from flowgraph.render.formulas.page import Page
from flowgraph.saving import FilePath, suffix_of
from flowgraph.teaching.gain_steps import GainSteps
from flowgraph.teaching.mason_steps import MasonSteps
from flowgraph.teaching.mean_steps import mean_steps
from flowgraph.teaching.notation import Notation, is_moderate
from flowgraph.teaching.reduction_steps import reduction_steps

_MOST_STATES = 200  # a table of the branches alone would then take pages


class Explanation(Document):
    """A worked solution, as `explain` returns it.

    It shows itself in a notebook, and ``save`` writes it to a .html, .tex or .md file.

    Parameters
    ----------
    title : str
        The heading at the top.
    blocks : list
        The headings, paragraphs, equations, tables and pictures, in order.
    gain : sympy.Expr or float
        The result.

    Attributes
    ----------
    gain : sympy.Expr or float
        The gain from source to target, in which the solution ends. For a stochastic graph it is
        the Laplace-Stieltjes transform of the first-passage time.
    """

    def __init__(self, title: str, blocks: list[Block], gain: Result | partial[Result]) -> None:
        super().__init__(title, blocks)
        self._gain = gain

    @cached_property
    def gain(self) -> Result:
        # As one expression, it can take far longer than the whole solution.
        return self._gain() if isinstance(self._gain, partial) else self._gain


def explain(
    G: nx.DiGraph,
    path: FilePath | None = None,
    source: Source = None,
    target: Target = None,
    *,
    method: str = "mason",
) -> Explanation:
    """Work out the gain step by step, and for a stochastic graph the mean time too.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The graph. One of rates and laws is first embedded, with the branches out of its target
        cut. In a graph of gains those branches count, unless the gains are a semi-Markov kernel.
    path : path-like, optional
        A .html, .tex or .md file to write. On the page, a click on a term lights up its branches.
    source : state or mapping, optional
        The starting state, or a probability for each of several. By default the graph's own.
    target : state or list of states, optional
        The state or states to be reached. By default the graph's own.
    method : {"mason", "reduction"}, default "mason"
        Mason's formula, or the series, parallel, self-loop and node-removal rules.

    Returns
    -------
    Explanation
        The worked solution, which shows itself in a notebook.

    Raises
    ------
    TooLargeError
        If the graph has more than 200 states; for a reduction, more than 20 nodes or 50 branches.
    ModelError
        If the model is not sound, or the method or the suffix is unknown.

    See Also
    --------
    mason : The paths, loops and determinant as objects.
    report : The results without the working.
    check_solution : Check a solution of your own.

    Examples
    --------
    >>> G = fg.models.cold_standby(fg.Exponential("lambda"), fg.General("G"))
    >>> fg.explain(G, "worked.html").gain == fg.first_passage(G).lst()
    True
    """
    if not isinstance(method, str) or method not in ("mason", "reduction"):
        raise ModelError(f"method must be 'mason' or 'reduction', not {method!r:.60}")
    if path is not None:
        suffix_of(path, TEXT_SUFFIXES, "write a worked solution to")
    problem = Problem.of(G, source, target)
    if len(G) > _MOST_STATES:
        raise TooLargeError(
            f"a worked solution of more than {_MOST_STATES} states cannot be followed; "
            "use fg.report, fg.transfer or fg.first_passage"
        )
    page = Page.of(G, problem.model)
    subject = page.subject(problem.passage is not None)
    lefts = left_sides(subject)
    name, measure = (subject, "gain") if problem.passage is None else (lefts["transform"], "lst")
    if problem.model.has_only_gains and method == "mason":
        notation = Notation(problem.gains, page, is_moderate, sparing=True)
    else:
        notation = Notation(problem.gains, page)
    answer = formula_of(problem, measure)
    blocks = _introduction(problem, notation, subject)
    if method == "reduction":
        steps, gain = reduction_steps(notation)
    else:
        steps, gain = _by_mason(problem, notation, name, answer)
    blocks += steps + named_equations(page, name, answer)
    if problem.passage is not None:
        blocks += mean_steps(problem, notation, lefts)
    title = f"{printable(G.name)}: worked solution" if G.name else "Worked solution"
    explanation = Explanation(title, blocks + legend(page), gain)
    if path is not None:
        explanation.save(path)
    return explanation


def _by_mason(
    problem: Problem, notation: Notation, name: str, answer: Formula
) -> tuple[list[Block], partial[Result]]:
    """The sections of Mason's formula, and a function that gives the gain when it is wanted."""
    try:
        result = mason(problem.gains)
    except TooLargeError:
        note = say(
            "There are too many paths or loops to list, so the gain is found by elimination."
        )
        return [Heading("The gain"), note], partial(transfer, problem.gains)
    return MasonSteps(result, notation, name).blocks(answer), partial(_mason_gain, problem.gains)


def _mason_gain(gains: nx.DiGraph) -> Result:
    return mason(gains).gain


def _introduction(problem: Problem, notation: Notation, subject: str) -> list[Block]:
    """The system as it was given, and the graph of gains that is to be solved."""
    blocks: list[Block] = []
    if not problem.model.has_only_gains:
        blocks += [
            Heading("The system"),
            *model_picture(problem, main=True),
            say(
                "Watch the system only at the moments when all its clocks start afresh. It "
                "then moves as a Markov renewal process, and each move has a Laplace-Stieltjes "
                "transform ",
                Math("q_{ij}(s)"),
                ". These are the gains of a signal flow graph.",
            ),
            *GainSteps(problem, notation).blocks(),
        ]
    blocks.append(Heading("The graph"))
    if problem.passage is None:
        blocks.append(say("We want the gain ", Math(subject), f" {from_and_to(problem)}."))
    else:
        blocks.append(
            say(
                f"The gain {from_and_to(problem)} is the transform ",
                Math(r"\varphi(s)"),
                " of the first-passage time ",
                Math(subject),
                ".",
            )
        )
    if notation.diagram:
        blocks.append(Picture(notation.diagram, main=True))
    labelled = [(x, label) for x, label in problem.gains.nodes(data="label") if label is not None]
    if labelled and problem.model.has_only_gains and is_drawable(problem.gains):
        blocks.append(Table(["Node", "Meaning"], [[[_name(x)], [_name(y)]] for x, y in labelled]))
    return blocks + notation.table()


def _name(value: object) -> str | Math:
    """A node or a label as the diagram shows it."""
    line = as_mathematics(value)
    return Math(line.tex) if line and line.tex else printable(value)
