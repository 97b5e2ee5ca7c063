"""What a sketch can be exported as. To add a kind, add a line to `EXPORTS`."""

from __future__ import annotations

import base64
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flowgraph as fg
from flowgraph.editor.files.revising import new_file
from flowgraph.editor.sketch import Sketch, whole_graph
from flowgraph.errors import ModelError
from flowgraph.formats.svg import with_model
from flowgraph.teaching.practice import practice_page


def _drawing(sketch: Sketch, path: Path) -> None:
    fg.draw(whole_graph(sketch), path)


def _drawing_with_model(sketch: Sketch, path: Path) -> None:
    _drawing(sketch, path)
    path.write_bytes(with_model(path.read_text("utf-8"), new_file(sketch)).encode())


def _graph_with_ends(sketch: Sketch) -> fg.FlowGraph:
    graph = whole_graph(sketch)
    for role in (role for role in ("source", "target") if role not in graph.graph):
        raise ModelError(f"there is no {role} yet; select a node, and press {role[0].upper()}")
    return graph


def _solution(sketch: Sketch, path: Path) -> None:
    fg.explain(_graph_with_ends(sketch), path)


def _practice(sketch: Sketch, path: Path) -> None:
    path.write_bytes(practice_page(_graph_with_ends(sketch)).encode())


def _report(sketch: Sketch, path: Path) -> None:
    fg.report(_graph_with_ends(sketch), path)


def _model(sketch: Sketch, path: Path) -> None:
    path.write_bytes(new_file(sketch).encode(errors="replace"))


@dataclass(frozen=True)
class Export:
    group: str
    title: str
    about: str
    ending: str  # of the file's name
    write: Callable[[Sketch, Path], None]
    is_slow: bool = False


EXPORTS = {
    "svg": Export("Drawing", "SVG", "opens here again", ".svg", _drawing_with_model),
    "pdf": Export("Drawing", "PDF", "for a paper", ".pdf", _drawing, is_slow=True),
    "png": Export("Drawing", "PNG", "for slides", ".png", _drawing, is_slow=True),
    "tikz": Export("Drawing", "TikZ", "a LaTeX document", ".tex", _drawing),
    "solution": Export(
        "Documents", "Worked solution", "step by step", "-solution.html", _solution, is_slow=True
    ),
    "practice": Export(
        "Documents", "Practice page", "marks a student", "-practice.html", _practice, is_slow=True
    ),
    "report": Export(
        "Documents", "Report", "measures and curves", "-report.html", _report, is_slow=True
    ),
    "toml": Export("Model", "Model", "a TOML file", ".toml", _model),
}


def listed_exports() -> list[dict[str, str]]:
    return [
        {"name": name, "title": x.title, "about": x.about, "group": x.group}
        for name, x in EXPORTS.items()
    ]


def exported(sketch: Sketch, kind: str) -> Iterator[dict[str, Any]]:
    """One reply, with the file in base 64. It is a generator so that a Worker can run it."""
    export = EXPORTS[kind]
    if not sketch["nodes"] and not sketch.get("equipment"):
        raise ModelError("There is nothing to export yet. Double-click to add a node.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        path = Path(folder, f"model{export.ending}")
        export.write(sketch, path)
        content = base64.b64encode(path.read_bytes()).decode()
    notes = dict.fromkeys(str(x.message) for x in caught if issubclass(x.category, UserWarning))
    yield {"ending": export.ending, "content": content, "notes": list(notes)}
