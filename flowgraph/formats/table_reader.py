"""Reading a sheet: a table with one branch to a row, or a square matrix."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.formats.cells import Row, Sheet, unmarked
from flowgraph.formats.matrices import add_rows
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.value_text import DECIMAL, number_or_text
from flowgraph.graph.branches import ATTRIBUTES
from flowgraph.graph.terminals import as_attribute, position
from flowgraph.laws.text import looks_like_law, parse_law

BRANCH_COLUMNS = ("from", "to", *ATTRIBUTES, "label", "reward", "cost")
# Short lists beside the branches, which have nothing to do with the branch in the same row.
STATE_COLUMNS = ("state", "state label", "x", "y", "state reward", "state cost")
SIDE_COLUMNS = ("source", "source prob", "target", "parameter", "value", *STATE_COLUMNS)
NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
COLUMNS = (*BRANCH_COLUMNS, *SIDE_COLUMNS, *NOTE_COLUMNS)
_ALIASES = {"probability": "prob", "distribution": "law", "from state": "from", "to state": "to"}
_PLACEHOLDERS = ("n/a", "null", "none", "tbd", "true", "false")
_TITLE_ROWS = 50
_COMMA_NUMBER = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?\s*%?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}{re.escape(mark)}[0-9]{{3}}") for mark in ",."
}
_INNER_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_TUPLE = re.compile(r"\((-?[0-9]{1,18}(?:, ?-?[0-9]{1,18})+)\)")


def _heading(cell: str) -> str:
    name = " ".join(cell[:60].lower().replace("_", " ").split())
    return _ALIASES.get(name, name)


@cache
def _likeness(name: str) -> int:
    return 2 if name in COLUMNS else len(difflib.get_close_matches(name, BRANCH_COLUMNS, 1, 0.74))


def _header(sheet: Sheet) -> int | None:
    """The row that looks most like a header of branches, if any does."""

    def score(i: int) -> int:
        names = {_heading(cell) for cell in sheet.rows[i].cells[:100]}
        has_ends = names & {"from", "to"} or {"source", "target"} <= names
        return sum(map(_likeness, names)) if has_ends else 0

    best = max(range(min(len(sheet.rows), _TITLE_ROWS)), key=score, default=None)
    return best if best is not None and score(best) >= 3 else None


def is_table(sheet: Sheet) -> bool:
    return _header(sheet) is not None


def fit(sheet: Sheet) -> int:
    """How well a delimiter splits a file. A decimal comma leaves the true one inside cells."""
    if is_table(sheet):
        return 3
    cells = [cell for row in sheet.rows[-1:] for cell in row.cells]
    return (
        0 if len(cells) < 2 else 1 if any(mark in cell for cell in cells for mark in ";\t") else 2
    )


def state_name(cell: str, whole_floats: bool = False) -> Hashable:
    """A whole number or a tuple of them if the cell spells one, and otherwise text."""
    text = unmarked(cell)
    if cell.startswith("'"):
        return text
    text = unicodedata.normalize("NFC", text)
    if whole_floats and re.fullmatch(r"-?[0-9]{1,18}\.0+", text):
        text = text.partition(".")[0]
    if re.fullmatch("0|-?[1-9][0-9]{0,17}", text):
        return int(text)
    return tuple(map(int, match[1].split(","))) if (match := _TUPLE.fullmatch(text)) else text


def folded(state: Hashable) -> str:
    """A name without the differences that are probably slips. Single letters keep their case."""
    text = " ".join(unicodedata.normalize("NFKC", str(state)).split()).rstrip(".")
    return text.casefold() if len(text) > 1 else text


def read_sheet(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    if not sheet.rows:
        raise reading.error("", "the file is empty")
    if (header := _header(sheet)) is None:
        _Reader(sheet, sheet.rows, reading).matrix(kind)
    else:
        _Reader(sheet, sheet.rows[header + 1 :], reading).table(sheet.rows[header])


class _Reader:
    def __init__(self, sheet: Sheet, body: list[Row], reading: GraphBeingRead) -> None:
        self.sheet, self.body, self.reading, self.graph = sheet, body, reading, reading.graph
        self.columns: dict[str, int] = {}

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the file shows beyond doubt."""
        found = {","} if self.sheet.delimiter == ";" else set()
        points = False
        for cell in (cell for row in self.body for cell in row.cells):
            if "," in cell and _COMMA_NUMBER.fullmatch(cell) and not _GROUPED[","].fullmatch(cell):
                return {","}
            points = points or (
                "." in cell and bool(DECIMAL.fullmatch(cell)) and not _GROUPED["."].fullmatch(cell)
            )
        return {"."} if points else found

    def amount(self, cell: str) -> Any:
        """A number, or the text of a formula or a law, with a point for its decimal mark."""
        text = unmarked(cell).strip()
        if text.lower() in _PLACEHOLDERS or text == "NA":
            raise ModelError(f"{text!r} is not a value; fill it in, or leave the cell empty")
        commas = self.marks == {","}
        for mark, pattern in _GROUPED.items():
            # A workbook's own numbers come with a point, whatever its text cells have.
            foreign = not commas if mark == "," else commas and self.sheet.delimiter is not None
            if foreign and pattern.fullmatch(text):
                plain = text.replace(mark, "")
                raise ModelError(
                    f"{text} could be {plain} or {text.replace(',', '.')}; write {plain}, or "
                    "add a 0"
                )
        if "," in text or ";" in text:
            text = self._with_points(text, commas)
        if (
            text.endswith("%")
            and DECIMAL.fullmatch(percent := text[:-1].strip())
            and len(text) < 50
        ):
            return float(Fraction(percent) / 100)
        return number_or_text(text)

    def _with_points(self, text: str, commas: bool) -> str:
        pointed = _INNER_COMMA.sub(".", text).replace(";", ",")
        if ";" in text or "(" not in text:
            return pointed
        if not looks_like_law(text):
            return (
                text
                if re.search(r"\b(min|max|lst|moment|integral)\(", text) or not commas
                else pointed
            )
        readable = [x for x in dict.fromkeys([text, pointed] if commas else [text]) if _is_law(x)]
        if len(readable) > 1:
            raise ModelError(
                f"{text} could be read with or without decimal commas; put ';' between its "
                "arguments"
            )
        return readable[0] if readable else text

    def state(self, cell: str) -> Hashable:
        return state_name(cell, self.whole_floats)

    @cached_property
    def whole_floats(self) -> bool:
        """Whether the state 1.0 is 1, as it is unless there is also a state such as 1.5."""
        places = [i for name, i in self.columns.items() if name in ("from", "to")]
        cells = (row.cells[i] for row in self.body for i in places if i < len(row.cells))
        return not any(re.fullmatch(r"[0-9]+\.0*[1-9][0-9]*", cell) for cell in cells)

    def table(self, header: Row) -> None:
        names = list(map(_heading, header.cells))
        if not {"from", "to"} & set(names):
            names = [{"source": "from", "target": "to"}.get(name, name) for name in names]
        for i, name in enumerate(names):
            with self.reading.noting_errors(self.sheet.place(header, i)):
                if name and name not in COLUMNS:
                    close = (
                        suggestion(name, COLUMNS)
                        or f" The columns are {', '.join(BRANCH_COLUMNS)} and notes."
                    )
                    raise ModelError(f"unknown column {header.cells[i]!r:.60}.{close}")
                if name and self.columns.setdefault(name, i) != i:
                    raise ModelError(f"the column {name!r} comes twice")
        if self.reading.problems:
            return
        for name in {"from", "to"} - self.columns.keys():
            raise self.reading.error(self.sheet.place(header), f"there is no column {name!r}")
        # pandas numbers its rows in a first column with no heading.
        skipped = (
            {0} if not names[0] and all(row.cells[0].isdigit() for row in self.body) else set()
        )
        records = []
        for row in (row for row in self.body if row.cells != header.cells):
            with self.reading.noting_errors(self.sheet.place(row)):
                for i in (i for i, cell in enumerate(row.cells) if cell and i not in skipped):
                    if i >= len(names) or not names[i]:
                        hint = "; put quotes around a cell that has a comma" * (
                            self.sheet.delimiter == ","
                        )
                        raise ModelError(
                            f"{row.cells[i]!r:.40} is in a column with no heading{hint}"
                        )
                records.append(
                    (
                        row,
                        {
                            name: cell
                            for name, cell in zip(names, row.cells, strict=False)
                            if name and cell
                        },
                    )
                )
        for read in (self.listed_state, self.branch, self.side_lists):
            for row, record in records:
                read(row, record)
        self.check_spellings(records)
        if isinstance(source := self.graph.graph.get("source"), dict) and list(source.values()) == [
            None
        ]:
            self.graph.graph["source"] = next(iter(source))
        if "target" in self.graph.graph:
            self.graph.graph["target"] = as_attribute(self.graph.graph["target"])
        if not self.graph and not self.reading.problems:
            raise self.reading.error(
                self.sheet.place(header), "there are no branches under the header"
            )

    def check_spellings(self, records: list[tuple[Row, dict[str, str]]]) -> None:
        """Up and up would silently be two states. The column `state` can say that they are."""
        listed = {state_name(str(record["state"])) for _, record in records if "state" in record}
        spellings: dict[str, Hashable] = {}
        for state in self.graph:
            other = spellings.setdefault(folded(state), state)
            if other != state and not {state, other} <= listed:
                edge = next(
                    iter(
                        self.graph.edges(state, keys=True) or self.graph.in_edges(state, keys=True)
                    ),
                    None,
                )
                with self.reading.noting_errors(self.reading.places.get(edge, "")):
                    raise ModelError(
                        f"{other!r} and {state!r} would be two states; spell them alike, or list "
                        "both "
                        "in a column 'state'"
                    )

    def values(
        self, row: Row, record: dict[str, str], names: tuple[str, ...]
    ) -> dict[str, Any] | None:
        """The cells of some columns; None if one of them cannot be read."""
        found: dict[str, Any] = {}
        before = len(self.reading.problems)
        for name in (name for name in names if name in record):
            with self.reading.noting_errors(
                self.sheet.place(row, self.columns[name]), state_name(str(record.get("from", "")))
            ):
                if name in ("from", "to", "state", "source", "target"):
                    found[name] = self.state(record[name])
                elif name in ("clock", "label", "state label", "parameter"):
                    found[name] = unmarked(record[name])
                elif name == "restart":
                    found[name] = [
                        clock.strip() for clock in re.split("[,;]", unmarked(record[name]))
                    ]
                else:
                    found[name] = self.amount(record[name])
        return found if len(self.reading.problems) == before else None

    def branch(self, row: Row, record: dict[str, str]) -> None:
        if not (data := self.values(row, record, BRANCH_COLUMNS)):
            return
        place = self.sheet.place(row)
        if missing := [name for name in ("from", "to") if name not in data]:
            with self.reading.noting_errors(
                self.sheet.place(row, self.columns[missing[0]]), data.get("from")
            ):
                raise ModelError(
                    f"the cell under {missing[0]!r} is empty; each branch needs both its ends"
                )
            return
        if (
            len(given := data.keys() & {"gain", "rate", "prob", "law"}) == 1
            and self.sheet.delimiter is None
        ):
            place = self.sheet.place(row, self.columns[given.pop()])
        self.reading.add_branch(place, data.pop("from"), data.pop("to"), data)

    def listed_state(self, row: Row, record: dict[str, str]) -> None:
        if data := self.values(row, record, STATE_COLUMNS):
            with self.reading.noting_errors(self.sheet.place(row)):
                if (state := data.pop("state", None)) is None:
                    raise ModelError(
                        f"{', '.join(data)} belongs to no state; fill in the column 'state'"
                    )
                if data.keys() & {"x", "y"}:
                    data["pos"] = position(state, (data.pop("x", None), data.pop("y", None)))
                data = {name.removeprefix("state "): value for name, value in data.items()}
                check_amounts(data)
                self.graph.add_node(state, **data)

    def side_lists(self, row: Row, record: dict[str, str]) -> None:
        data, place = self.values(row, record, SIDE_COLUMNS[:5]) or {}, self.sheet.place(row)
        for needs, given in (
            ("source", "source prob"),
            ("parameter", "value"),
            ("value", "parameter"),
        ):
            if given in data and needs not in data:
                self.reading.problems.append(
                    self.reading.error(place, f"the {given} has no {needs} beside it")
                )
                return
        if "source" in data:
            start = self.graph.graph.setdefault("source", {})
            start[data["source"]] = data.get("source prob")
            if len(start) > 1 and None in (data.get("source prob"), next(iter(start.values()))):
                raise self.reading.error(
                    place, "several sources need their probabilities, in a column 'source prob'"
                )
        if "target" in data:
            self.graph.graph.setdefault("target", []).append(data["target"])
        self.reading.places |= dict.fromkeys(data.keys() & {"source", "target"}, place)
        if "parameter" in data:
            self.reading.set_parameter(place, data["parameter"], data["value"])

    def matrix(self, kind: str | None) -> None:
        rows = self.body
        while (
            len(rows) > 1
            and sum(map(bool, rows[0].cells)) == 1
            and len(rows) > max(map(_width, rows))
        ):
            rows = rows[1:]  # a title
        left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
        width, names = max(map(_width, rows)) - left, None
        cells = [(row.cells[left:] + [""] * width)[:width] for row in rows]
        corner, top, side = cells[0][0], cells[0], [line[0] for line in cells[1:]]
        across, down = ([folded(cell) for cell in line] for line in (top[1:], side))
        order: Sequence[int] = range(width)
        distinct = width > 2 and all(across) and len(set(across)) == width - 1 == len(down)
        if (
            distinct
            and set(across) == set(down)
            and not DECIMAL.fullmatch(corner)
            and corner[:1] != "-"
        ):
            names, rows, cells, left = side, rows[1:], [line[1:] for line in cells[1:]], left + 1
            column = {name: j for j, name in enumerate(across)}
            order = [column[name] for name in down]
        elif len(rows) == width + 1 and all(top):
            names, rows, cells = top, rows[1:], cells[1:]
        elif len(rows) != width or width < 2:
            raise self.reading.error(
                self.sheet.place(rows[0]),
                "this is neither a table of branches, whose header has from, to, and gain, "
                "rate, prob or "
                f"law, nor a square matrix (it has {len(rows)} rows and {width} columns)",
            )
        elif not corner and distinct and all(down) and len(set(across) ^ set(down)) <= 2:
            raise self.reading.error(
                self.sheet.place(rows[0]),
                "the states along the top and down the side differ; if these are entries, "
                "put 0 in the corner",
            )

        def place(i: int, j: int | None) -> str:
            return self.sheet.place(rows[i], None if j is None else left + order[j])

        entries: list[dict[int, Any]] = [{} for _ in rows]
        for i, line in enumerate(cells):
            for j, cell in enumerate(line[k] for k in order):
                if cell not in ("", "0", "-"):
                    with self.reading.noting_errors(place(i, j)):
                        entries[i][j] = self.amount(cell)
        if not self.reading.problems:
            add_rows(
                self.reading,
                entries,
                list(map(state_name, names)) if names else range(len(rows)),
                kind,
                place,
            )


def _width(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells) if cell) + 1


def _is_law(text: str) -> bool:
    try:
        parse_law(text)
    except FlowGraphError:
        return False
    return True
