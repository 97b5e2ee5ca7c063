"""What reports and worked solutions both say of a model: its picture, its source and its target."""

from __future__ import annotations

from flowgraph.analysis.problem import Problem
from flowgraph.render.diagrams.compose import compose, is_drawable
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.diagrams.layout import fixed_positions, lay_out
from flowgraph.render.documents.document import Block, Picture, say
from flowgraph.words import first_few

_MOST_STATES_NAMED = 6  # in a sentence


def model_picture(problem: Problem, main: bool = False) -> list[Block]:
    """The graph as the user described it. If it is `main`, clicks light up its branches."""
    graph = problem.graph
    if not is_drawable(graph):
        return [
            say(
                f"The graph has {len(graph):,} states and {graph.number_of_edges():,} "
                "branches, too many to draw."
            )
        ]
    diagram = compose(graph, source=problem.start, target=problem.targets)
    return [Picture(lay_out(diagram, fixed_positions(graph)), main=main)]


def from_and_to(problem: Problem) -> str:
    """The source and the target in words, as in "from 0 to 2 or 3"."""
    source, target = (
        first_few(map(printable, x), _MOST_STATES_NAMED, " or …", separator=" or ")
        for x in (problem.start, problem.targets)
    )
    return f"from {source} to {target}"
