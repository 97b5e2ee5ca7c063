"""Exercises for teachers: random graphs with a chosen number of paths and loops."""

from __future__ import annotations

import numbers
import random

from flowgraph.errors import InputTypeError
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.render.documents.document import Block, Document, Math, notebook_html, say
from flowgraph.saving import FilePath
from flowgraph.teaching.explain import Explanation, explain
from flowgraph.teaching.notation import Notation
from flowgraph.teaching.sets.kinds import kind_of


class Exercise:
    """An exercise in Mason's formula, as `exercise` returns it. A notebook shows its question.

    Parameters
    ----------
    graph : FlowGraph
        A graph of gains, with a source and a target.

    Attributes
    ----------
    graph : FlowGraph
        The graph to be solved, which `check_solution` takes too.
    """

    def __init__(self, graph: FlowGraph) -> None:
        self.graph = graph

    def question(self, path: FilePath | None = None) -> Document:
        """Make the question sheet.

        Parameters
        ----------
        path : path-like, optional
            A .html, .tex or .md file to write.

        Returns
        -------
        Document
            The diagram and the tasks.
        """
        sheet = Document(self.graph.name.capitalize(), self._question_blocks())
        if path is not None:
            sheet.save(path)
        return sheet

    def _question_blocks(self) -> list[Block]:
        source, target = self.graph.graph["source"], self.graph.graph["target"]
        picture = Notation(self.graph).picture()
        return [
            say(f"Use Mason's formula to find the gain of this graph from {source} to {target}."),
            *([picture] if picture else []),
            say("(a) List the forward paths and their gains."),
            say("(b) List the loops and their gains, and the groups of loops that do not touch."),
            say(
                "(c) Write down the determinant ",
                Math(r"\Delta"),
                " and each path's cofactor ",
                Math(r"\Delta_k"),
                ".",
            ),
            say("(d) Give the gain ", Math("T"), "."),
        ]

    def solution(self, path: FilePath | None = None, *, method: str = "mason") -> Explanation:
        """Make the worked solution.

        Parameters
        ----------
        path : path-like, optional
            A .html, .tex or .md file to write.
        method : {"mason", "reduction"}, default "mason"
            Mason's formula, or the series, parallel, self-loop and node-removal rules.

        Returns
        -------
        Explanation
            The solution, as `explain` gives it.
        """
        return explain(self.graph, path, method=method)

    def _repr_html_(self) -> str:
        return notebook_html(self.graph.name.capitalize(), self._question_blocks())

    def __repr__(self) -> str:
        return f"<Exercise: {self.graph.name}>"


def exercise(
    paths: int = 2, loops: int = 3, seed: int | None = None, kind: str = "letters"
) -> Exercise:
    """Make a random graph with a chosen number of forward paths and loops.

    Parameters
    ----------
    paths : int, default 2
        The number of forward paths, from 1 to 12.
    loops : int, default 3
        The number of loops, from 0 to 12. With two or more, some pair of them does not touch.
    seed : int, optional
        The same seed always gives the same graph.
    kind : {"letters", "numbers", "control", "reliability"}, default "letters"
        What the branches carry. "numbers" are small and whole, and such that the usual slips give
        a wrong gain. "control" has blocks in s, a gain K and negative feedback. "reliability" is a
        machine that wears out, with rates and perhaps a general repair, and with at most 6 paths
        and 6 loops. It asks for the transform and the mean of the time to failure.

    Returns
    -------
    Exercise
        The graph, with its question sheet and its worked solution.

    Raises
    ------
    ModelError
        If a number is out of range, or no such graph was found.

    See Also
    --------
    check_solution : Check a student's answer.

    Examples
    --------
    >>> problem = fg.exercise(paths=2, loops=3, seed=7)
    >>> _ = problem.question("sheet.html"), problem.solution("answers.html")
    >>> fg.mason(problem.graph)
    <Mason: 2 paths, 3 loops>
    """
    family, seed = kind_of(kind, paths, loops), checked_seed(seed)
    name = "exercise" if seed is None else f"exercise {seed}"
    return Exercise(family.graph(family.one(random.Random(seed)), name))


def checked_seed(seed: int | None) -> int | None:
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise InputTypeError(f"seed must be a whole number, not {seed!r:.60}")
    return None if seed is None else int(seed)
