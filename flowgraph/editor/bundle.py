"""The page's files as one script and one style sheet, so that no file is read on request."""

from __future__ import annotations

from pathlib import Path

from flowgraph.render.documents import scripts

PAGE = Path(__file__).with_name("page")


def script(entry: str) -> str:
    """One ES module with `entry` and all that it imports."""
    return scripts.script(entry, PAGE)


def styles(folder: Path = PAGE) -> str:
    """All the style sheets. The theme comes first, so that the others can override it."""
    paths = sorted(folder.rglob("*.css"), key=lambda path: (path.name != "theme.css", path))
    return "\n".join(path.read_text("utf-8") for path in paths)
