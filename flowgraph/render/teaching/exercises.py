"""Exercises for teachers: random graphs with a chosen number of paths and loops."""

from __future__ import annotations

import random
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.values import whole_number
from flowgraph.errors import InputTypeError, ModelError
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.render.documents.document import Block, Document, Math, say
from flowgraph.render.teaching.explain import Explanation, explain
from flowgraph.render.teaching.notation import Notation

_MOST = 12
_LETTERS = "abcdefghjkmnpruvwxyz"
_ATTEMPTS = 3_000


class Exercise:
    """An exercise, as `exercise` returns it. A notebook shows its question.

    Attributes
    ----------
    graph : FlowGraph
    """

    def __init__(self, graph: FlowGraph) -> None:
        self.graph = graph

    def question(self, path: Any = None) -> Document:
        """The question sheet. `path` is a .html, .tex or .md file."""
        source, target = self.graph.graph["source"], self.graph.graph["target"]
        picture = Notation(self.graph).picture()
        blocks: list[Block] = [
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
        sheet = Document(self.graph.name.capitalize(), blocks)
        if path is not None:
            sheet.save(path)
        return sheet

    def solution(self, path: Any = None, *, method: str = "mason") -> Explanation:
        """The worked solution, as `explain` gives it."""
        return explain(self.graph, path, method=method)

    def _repr_html_(self) -> str:
        return self.question()._repr_html_()

    def __repr__(self) -> str:
        return f"<Exercise: {self.graph.name}>"


def exercise(paths: int = 2, loops: int = 3, seed: int | None = None) -> Exercise:
    """A random graph with exactly this many forward paths and loops, each at most 12.

    With two loops or more, some pair of them does not touch. A seed always gives the same graph.

    Examples
    --------
    >>> problem = fg.exercise(paths=2, loops=3, seed=7)
    >>> _ = problem.question("sheet.html"), problem.solution("answers.html")
    >>> fg.mason(problem.graph)
    <Mason: 2 paths, 3 loops>
    """
    paths, loops = whole_number(paths, "paths", 1), whole_number(loops, "loops", 0)
    if max(paths, loops) > _MOST:
        raise ModelError(f"an exercise has at most {_MOST} paths and {_MOST} loops")
    if seed is not None and not isinstance(seed, int):
        raise InputTypeError(f"seed must be a whole number, not {seed!r:.60}")
    generator = random.Random(seed)
    for attempt in range(_ATTEMPTS):
        size = 5 + (paths + loops) // 5 + attempt // 1_000
        if (skeleton := _grown(size, paths, loops, generator)) is not None:
            name = "exercise" if seed is None else f"exercise {seed}"
            graph = FlowGraph(name=name, source=1, target=size)
            graph.add_nodes_from(skeleton)
            ordered = sorted(skeleton.edges, key=lambda e: (e[1] != e[0] + 1, e[1] <= e[0], e))
            letters = (
                _LETTERS
                if len(ordered) <= len(_LETTERS)
                else [f"a{i + 1}" for i in range(len(ordered))]
            )
            graph.add_edges_from(
                (*edge, {"gain": sp.Symbol(x)}) for edge, x in zip(ordered, letters, strict=False)
            )
            return Exercise(graph)
    raise ModelError(
        f"no tidy graph was found with {paths} paths and {loops} loops; try another seed"
    )


def _grown(size: int, paths: int, loops: int, generator: random.Random) -> nx.DiGraph | None:
    """Add random branches to a chain, skipping those that give too many paths or loops."""
    graph = nx.path_graph(range(1, size + 1), nx.DiGraph)
    extra = [(i, j) for i in range(1, size) for j in range(2, size + 1) if j != i + 1]
    # Only random() is sure to give the same stream in every Python. Self-loops come late.
    extra.sort(key=lambda edge: generator.random() + 0.3 * (edge[0] == edge[1]))
    for edge in [None, *extra]:
        graph.add_edges_from([edge] if edge else [])
        cycles = list(map(set, nx.simple_cycles(graph)))
        counts = sum(1 for _ in nx.all_simple_paths(graph, 1, size)), len(cycles)
        if counts == (paths, loops):
            return (
                graph if loops < 2 or any(a.isdisjoint(b) for a in cycles for b in cycles) else None
            )
        if edge and (counts[0] > paths or counts[1] > loops):
            graph.remove_edge(*edge)
    return None
