"""What stands around a matrix's entries: the states' names, captions and totals."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flowgraph.formats.matrices.rounding import LARGEST_MISS, listed
from flowgraph.formats.sheets.state_names import loose_spelling

# Hyphens, dashes and minus signs, which mark an unused cell.
DASHES = re.compile("'?[-\u2010-\u2015\u2212\ufe58\ufe63\uff0d]+")
_TOTAL = re.compile(
    r"(?:(?:row|col|column|grand|check)\W?)?(?:totals?|sums?|all|[σ∑])(?: of \w+)?\W*", re.I
)
_END = r"from|to|current|next|source|destination|target|origin"
_CAPTION = re.compile(
    r"\W*(?:transitions? )?(?:(from|to)(?:[ _]?(?:states?|ratings?))?|(current|next)[ _]state)"
    r"(?: \(?[ij]\)?)?\W*",
    re.I,
)
_TAILS = ("from", "current", "source", "origin")


class Matched(NamedTuple):
    """For each state, the number of its row and of its column, or None if that is left out."""

    states: list[tuple[int | None, int | None]]
    notes: list[str]


def caption(text: str) -> str | None:
    """Whether the text is a caption that says "from", or "to"."""
    if match := _CAPTION.fullmatch(text):
        return "from" if (match[1] or match[2]).lower() in _TAILS else "to"
    return None


def side_in_corner(corner: str) -> str | None:
    r"""What a corner such as "To\From" calls the side: its first word, or one marked as down."""
    parts = re.split(rf"(?<![a-z])({_END})(?:[ _]?state)?(?![a-z])", corner.lower())
    ends = ["from" if word in _TAILS else "to" for word in parts[1::2]]
    if sorted(ends) != ["from", "to"]:
        return None
    marks = parts[0:3:2] if re.search("[↓→]|row|col", parts[0]) else parts[2::2]
    return ends[bool(re.search("↓|row", marks[1]) and not re.search("↓|row", marks[0]))]


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def ends_in_sum(numbers: Sequence[float | None]) -> bool:
    """Whether the last number is the sum of the others, but for rounding."""
    known = [x for x in numbers if x is not None]
    if len(known) < len(numbers):
        return False
    return abs(sum(known[:-1]) - known[-1]) <= LARGEST_MISS * max(map(abs, known))


def match_names(
    side: Sequence[str], top: Sequence[str], number: Callable[[int, int], float | None]
) -> Matched | None:
    """Pair the rows with the columns by name, if one margin has all the names of the other.

    ``number(i, j)`` is an entry's value, which tells a line of totals from a state named "total".
    """
    rows, columns = (
        {loose_spelling(name): i for i, name in enumerate(names)} for names in (side, top)
    )
    if not side or len(rows) < len(side) or len(columns) < len(top) or "" in rows | columns:
        return None
    height, width = len(side) - 1, len(top) - 1
    last_row, last_column = loose_spelling(side[-1]), loose_spelling(top[-1])

    def sums_across(count: int) -> bool:
        return all(ends_in_sum([number(i, j) for j in range(width + 1)]) for i in range(count))

    def sums_down(count: int) -> bool:
        return all(ends_in_sum([number(i, j) for i in range(height + 1)]) for j in range(count))

    total_row, total_column = is_total(side[-1]), is_total(top[-1])
    if total_row and total_column and last_row == last_column:
        total_row = total_column = width > 1 and sums_across(height) and sums_down(width)
    else:
        # A state named "total" may have lost its row, but then the others do not sum to it.
        total_row = total_row and last_row not in columns
        count = len(side) - total_row
        total_column = (
            total_column
            and last_column not in rows
            and (
                sums_across(count)
                or all(number(i, width) in (None, 0, 1, 100) for i in range(count))
            )
        )
    notes = []
    if total_column:
        del columns[last_column]
        notes.append(f"the column {top[-1]!r} holds totals, and was ignored")
    if total_row:
        del rows[last_row]
        notes.append(f"the row {side[-1]!r} holds totals, and was ignored")
    if not (rows and columns and (rows.keys() <= columns.keys() or columns.keys() <= rows.keys())):
        return None
    if missing := [top[j] for name, j in columns.items() if name not in rows]:
        notes.append(f"there is no row for {listed(missing)}, so no branch was read from there")
    if missing := [side[i] for name, i in rows.items() if name not in columns]:
        notes.append(f"there is no column for {listed(missing)}, so no branch was read to there")
    order = rows if len(rows) >= len(columns) else columns
    return Matched([(rows.get(name), columns.get(name)) for name in order], notes)


def difference(side: Sequence[str], top: Sequence[str]) -> str:
    """Why `match_names` found no match."""
    down, across = (list(map(loose_spelling, names)) for names in (side, top))
    for names, keys in ((side, down), (top, across)):
        seen: set[str] = set()
        for name, key in zip(names, keys, strict=True):
            if key in seen or not key:
                return f"the state {name!r:.40} comes twice" if key else "a state has no name"
            seen.add(key)
    only_top = [name for name, key in zip(top, across, strict=True) if key not in down]
    only_side = [name for name, key in zip(side, down, strict=True) if key not in across]
    return (
        f"the states along the top and down the side differ: only the top has "
        f"{listed(only_top)}, and only the side has {listed(only_side)}"
    )
