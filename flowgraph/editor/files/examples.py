"""The examples on offer: some plain signal flow graphs, and the models of `flowgraph example`."""

from __future__ import annotations

from typing import Any

from flowgraph.editor.files.opening import Opened, open_document, open_graph
from flowgraph.errors import ModelError
from flowgraph.models.examples import EXAMPLES

_SPACING = 80  # points

# For each name: a line about it, its nodes from left to right, and (from, to, gain, bend).
_IN_A_ROW: dict[str, tuple[str, str, list[tuple[str, str, int | str, float]]]] = {
    "simple_feedback": (
        "one path and one loop",
        "r e y",
        [("r", "e", 1, 0), ("e", "y", "G", 0), ("y", "e", "-H", 0.4)],
    ),
    "textbook_graph": (
        "two paths, and loops that do not touch",
        "x1 x2 x3 x4 x5 x6",
        [
            ("x1", "x2", "a", 0),
            ("x2", "x3", "b", 0),
            ("x3", "x4", "c", 0),
            ("x4", "x5", "d", 0),
            ("x5", "x6", "e", 0),
            ("x1", "x4", "f", 0.25),
            ("x3", "x2", "g", 0.4),
            ("x5", "x4", "h", 0.4),
        ],
    ),
    "nested_loops": (
        "a speed loop inside a position loop",
        "r e u w y",
        [
            ("r", "e", 1, 0),
            ("e", "u", "K", 0),
            ("u", "w", "1/(J*s)", 0),
            ("w", "y", "1/s", 0),
            ("w", "u", "-B", 0.35),
            ("y", "e", -1, 0.3),
        ],
    ),
}
_OF_GAINS = (*_IN_A_ROW, "feedback_loop")


def listed_examples() -> list[dict[str, str]]:
    return [
        {
            "name": name,
            "title": name.replace("_out_of_", "-out-of-").replace("_", " ").capitalize(),
            "about": about,
            "group": "Signal flow graphs" if name in _OF_GAINS else "Reliability models",
        }
        for name, (about, *_) in (_IN_A_ROW | EXAMPLES).items()
    ]


def open_example(name: str) -> Opened:
    if name in EXAMPLES:
        return open_graph(EXAMPLES[name][1]())
    if name not in _IN_A_ROW:
        raise ModelError(f"There is no example named {name!r:.60}.")
    _, row, branches = _IN_A_ROW[name]
    nodes = row.split()
    document: dict[str, Any] = {"format": 1, "name": name.replace("_", " "), "layout": "exact"}
    document |= {"source": nodes[0], "target": nodes[-1]}
    document["states"] = [{"name": x, "pos": [_SPACING * i, 0]} for i, x in enumerate(nodes)]
    document["branches"] = [
        dict(zip(("from", "to", "gain", "bend"), x, strict=True)) for x in branches
    ]
    return open_document(document)
