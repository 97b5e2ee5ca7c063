"""The columns of a table of branches, and finding its header among the rows."""

from __future__ import annotations

import difflib
from functools import cache

from flowgraph.formats.sheets.cells import Sheet
from flowgraph.graph.branches import ATTRIBUTES

BRANCH_COLUMNS = ("from", "to", *ATTRIBUTES, "label", "reward", "cost")
# Short lists beside the branches, which have nothing to do with the branch in the same row.
GRAPH_COLUMNS = ("source", "source prob", "target", "parameter", "value")
STATE_COLUMNS = ("state", "state label", "x", "y", "state reward", "state cost")
NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
COLUMNS = (*BRANCH_COLUMNS, *GRAPH_COLUMNS, *STATE_COLUMNS, *NOTE_COLUMNS)
_ALIASES = {"probability": "prob", "distribution": "law", "from state": "from", "to state": "to"}

# Bounds on the search for the header, well beyond any real title block, table or heading.
_TITLE_ROWS, _MOST_COLUMNS, _LONGEST_HEADING = 50, 100, 60
# One wrong letter in four, as in "form" for "from", has a likeness of 0.75 in difflib.
_MISSPELT = 0.74
# A known heading scores 2 and a misspelt one 1. A header has one of each at least.
_HEADER_SCORE = 3


def column_name(cell: str) -> str:
    name = " ".join(cell[:_LONGEST_HEADING].lower().replace("_", " ").split())
    return _ALIASES.get(name, name)


@cache
def _heading_score(name: str) -> int:
    return (
        2 if name in COLUMNS else len(difflib.get_close_matches(name, BRANCH_COLUMNS, 1, _MISSPELT))
    )


def header_row(sheet: Sheet) -> int | None:
    """The row that looks most like a header of branches, if any does."""

    def score(i: int) -> int:
        names = {column_name(cell) for cell in sheet.rows[i].cells[:_MOST_COLUMNS]}
        has_ends = names & {"from", "to"} or {"source", "target"} <= names
        return sum(map(_heading_score, names)) if has_ends else 0

    best = max(range(min(len(sheet.rows), _TITLE_ROWS)), key=score, default=None)
    return best if best is not None and score(best) >= _HEADER_SCORE else None


def is_table(sheet: Sheet) -> bool:
    return header_row(sheet) is not None
