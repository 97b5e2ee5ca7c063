"""Exercises for teachers: random graphs with a chosen number of paths and loops."""

from __future__ import annotations

import numbers
import random

import networkx as nx

from flowgraph.errors import InputTypeError
from flowgraph.graph.flowgraph import own_parameters, substituted
from flowgraph.graph.model import require_graph
from flowgraph.render.documents.document import TEXT_SUFFIXES, Block, Document, notebook_html
from flowgraph.saving import FilePath, as_path, save, suffix_of
from flowgraph.teaching.explain import Explanation, explain
from flowgraph.teaching.sets.kinds import kind_of
from flowgraph.teaching.sets.sheets import Sheet, title_of

_SUFFIXES = (*TEXT_SUFFIXES, ".xml")


class Exercise:
    """An exercise in Mason's formula, from `exercise` or on a graph of your own.

    A notebook shows its question.

    Parameters
    ----------
    graph : networkx.DiGraph or networkx.MultiDiGraph
        A graph with a source and a target. One of gains asks for the gain. One of rates and laws
        asks for the transform and the mean of the time to the target. Its attributes ``name``
        and ``description``, if it has them, head the question.

    Attributes
    ----------
    graph : FlowGraph
        The graph to be solved, which `check_solution` takes too.
    """

    def __init__(self, graph: nx.DiGraph) -> None:
        require_graph(graph)
        self.graph = graph

    def question(self, path: FilePath | None = None) -> Document:
        """Make the question sheet.

        Parameters
        ----------
        path : path-like, optional
            A .html, .tex or .md file to write; or a .xml file for Moodle, which asks for numbers.
            That takes the graph's ``parameters``, and states values for its other symbols.

        Returns
        -------
        Document
            The diagram and the tasks.
        """
        if path is not None and suffix_of(path, _SUFFIXES, "write a question to") == ".xml":
            from flowgraph.teaching.sets import moodle  # late, as it is slow to load

            # A quiz asks for numbers, so the graph's own values are put in.
            sheets = Sheet.all_of([substituted(self.graph, own_parameters(self.graph))])
            save({as_path(path): moodle.quiz(title_of(self.graph), sheets)})
            path = None
        sheet = Document(title_of(self.graph), self._question_blocks())
        if path is not None:
            sheet.save(path)
        return sheet

    def _question_blocks(self) -> list[Block]:
        return Sheet.all_of([self.graph])[0].question()

    def practice(self, path: FilePath) -> None:
        """Write a page on which a student works the exercise, and which marks each step.

        Parameters
        ----------
        path : path-like
            A .html file. It works offline, with no Python and no server.
        """
        from flowgraph.teaching.practice import practice_page

        suffix_of(path, (".html",), "write a practice page to")
        save({as_path(path): practice_page(self.graph)})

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
        return notebook_html(title_of(self.graph), self._question_blocks())

    def __repr__(self) -> str:
        return f"<Exercise: {self.graph.name or 'your own graph'}>"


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
    problem_set : A different one for each student in a class.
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
    return Exercise(family.alone(random.Random(seed), name))


def checked_seed(seed: int | None) -> int | None:
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise InputTypeError(f"seed must be a whole number, not {seed!r:.60}")
    return None if seed is None else int(seed)
