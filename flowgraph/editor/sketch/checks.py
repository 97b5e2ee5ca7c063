"""The problems that no one node or branch shows by itself."""

from __future__ import annotations

import networkx as nx

from flowgraph.editor.sketch.problems import Problems
from flowgraph.editor.sketch.shape import Sketch


def check_together(sketch, graph, states, edges, parameters, problems) -> None:
    pass


def note_what_is_missing(sketch: Sketch, problems: Problems) -> None:
    """No source, no target, or no way between them. A branch with a fault is still a way."""
    if sketch.get("equipment") or not sketch["nodes"]:
        return
    sources = [node["id"] for node in sketch["nodes"] if node.get("source")]
    targets = [node["id"] for node in sketch["nodes"] if node.get("target")]
    for role, found in (("source", sources), ("target", targets)):
        if not found:
            problems.note(f"there is no {role} yet; select a node, and mark it as the {role}")
    ways = nx.DiGraph([(branch["from"], branch["to"]) for branch in sketch["branches"]])
    ways.add_nodes_from(sources)
    reached = {own for layer in nx.bfs_layers(ways, sources) for own in layer}
    if sources and targets and reached.isdisjoint(targets):
        problems.note("no branches lead from the source to the target yet", targets)
