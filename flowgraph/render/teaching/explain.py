"""The whole worked solution."""

from __future__ import annotations

from typing import Any

import networkx as nx

from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import mason
from flowgraph.engine.transfer import transfer
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.render.diagrams.compose import fits
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import Block, Document, Heading, Math, Picture, Table, say
from flowgraph.render.documents.equations import equations
from flowgraph.render.documents.overview import from_and_to, model_picture
from flowgraph.render.teaching.mason_steps import MasonSteps
from flowgraph.render.teaching.mean_steps import mean_steps
from flowgraph.render.teaching.notation import Notation
from flowgraph.render.teaching.reduction_steps import reduction_steps
from flowgraph.saving import suffix_of

_MOST_STATES = 200


class Explanation(Document):
    """A worked solution, as `explain` returns it. It shows itself in a notebook.

    Attributes
    ----------
    gain : SymPy expression or float
        The result in which it ends.
    """

    def __init__(self, title: str, blocks: list[Block], gain: Any) -> None:
        super().__init__(title, blocks)
        self.gain = gain


def explain(
    G: nx.DiGraph,
    path: Any = None,
    source: Any = None,
    target: Any = None,
    *,
    method: str = "mason",
) -> Explanation:
    """Work out the gain step by step, and for a stochastic graph the mean time too.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        A graph of rates and laws is embedded, with the branches out of its target cut. In a
        graph of gains they count, unless the gains are a semi-Markov kernel.
    path : path, optional
        A .html, .tex or .md file. On the page, choosing a term lights up its branches.
    source, target : optional
        By default the graph's own.
    method : {"mason", "reduction"}
        Mason's formula, or the series, parallel, self-loop and node-removal rules.

    Examples
    --------
    >>> G = fg.models.cold_standby(fg.Exponential("lambda"), fg.General("G"))
    >>> fg.explain(G, "worked.html").gain == fg.first_passage(G).lst()
    True
    """
    if method not in ("mason", "reduction"):
        raise ModelError(f"method must be 'mason' or 'reduction', not {method!r:.60}")
    if path is not None:
        suffix_of(path, Explanation._suffixes, "write a worked solution to")
    problem = Problem.of(G, source, target)
    if len(G) > _MOST_STATES:
        raise TooLargeError(
            f"a worked solution of more than {_MOST_STATES} states cannot be followed; "
            "use fg.report, fg.transfer or fg.first_passage"
        )
    notation = Notation(problem.gains)
    name = "T" if problem.passage is None else r"\varphi(s)"
    blocks = _setting(problem, notation)
    if method == "reduction":
        steps, gain = reduction_steps(notation, name)
    else:
        steps, gain = _by_mason(problem, notation, name)
    blocks += steps
    if problem.passage is not None:
        blocks += mean_steps(problem.gains, problem.passage)
    title = f"{printable(G.name)}: worked solution" if G.name else "Worked solution"
    explanation = Explanation(title[0].upper() + title[1:], blocks, gain)
    if path is not None:
        explanation.save(path)
    return explanation


def _by_mason(problem: Problem, notation: Notation, name: str) -> tuple[list[Block], Any]:
    try:
        result = mason(problem.gains)
    except TooLargeError:
        gain = transfer(problem.gains)
        note = say(
            "There are too many paths or loops to list, so the gain is found by elimination."
        )
        return [Heading("The gain"), note, *equations(name, gain)], gain
    return MasonSteps(result, notation, name).blocks(), result.gain


def _setting(problem: Problem, notation: Notation) -> list[Block]:
    blocks: list[Block] = []
    if not problem.model.has_only_gains:
        blocks += [
            Heading("The system"),
            *model_picture(problem),
            say(
                "Watch the system only at the moments when all its clocks start afresh. It "
                "then moves "
                "as a Markov renewal process, and each move has a Laplace-Stieltjes transform ",
                Math("q_{ij}(s)"),
                ". These are the gains of a signal flow graph.",
            ),
        ]
    blocks.append(Heading("The graph"))
    if problem.passage is None:
        blocks.append(say("We want the gain ", Math("T"), f" {from_and_to(problem)}."))
    else:
        blocks.append(
            say(
                f"The gain {from_and_to(problem)} is the transform ",
                Math(r"\varphi(s)"),
                " of the first-passage time ",
                Math("T"),
                ".",
            )
        )
    if notation.diagram:
        blocks.append(Picture(notation.diagram, main=True))
    labelled = [(x, label) for x, label in problem.gains.nodes(data="label") if label is not None]
    if labelled and problem.model.has_only_gains and fits(problem.gains):
        blocks.append(
            Table(["Node", "Meaning"], [[[printable(x)], [printable(y)]] for x, y in labelled])
        )
    return blocks + notation.table()
