"""Reading a table with one branch to a row, and the short lists beside the branches."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

from flowgraph.errors import ModelError, suggestion
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.sheets.amounts import AmountReader
from flowgraph.formats.sheets.cells import Row, Sheet, unmarked
from flowgraph.formats.sheets.columns import (
    BRANCH_COLUMNS,
    COLUMNS,
    GRAPH_COLUMNS,
    STATE_COLUMNS,
    column_name,
)
from flowgraph.formats.sheets.state_names import loose_spelling, state_name
from flowgraph.graph.terminals import as_attribute, position

# The cells of one row that are not empty, by the names of their columns.
Record = dict[str, str]


def read_table(sheet: Sheet, header: int, reading: GraphBeingRead) -> None:
    """Read the table whose header is ``sheet.rows[header]``."""
    _TableReader(sheet, sheet.rows[header], sheet.rows[header + 1 :], reading).read()


class _TableReader:
    def __init__(self, sheet: Sheet, header: Row, body: list[Row], reading: GraphBeingRead) -> None:
        self.sheet, self.header, self.body = sheet, header, body
        self.reading, self.graph = reading, reading.graph
        self.amounts = AmountReader(sheet, body)
        self.columns: dict[str, int] = {}

    def read(self) -> None:
        names = self.read_header()
        if self.reading.problems:
            return
        for name in {"from", "to"} - self.columns.keys():
            raise self.reading.error(self.sheet.place(self.header), f"there is no column {name!r}")
        records = self.records(names)
        for read in (self.read_state, self.read_branch, self.read_graph_columns):
            for row, record in records:
                read(row, record)
        self.check_spellings(records)
        self.unwrap_terminals()
        if not self.graph and not self.reading.problems:
            raise self.reading.error(
                self.sheet.place(self.header), "there are no branches under the header"
            )

    def read_header(self) -> list[str]:
        """Fill in `columns`, and return each column's name, which is empty if it has none."""
        names = list(map(column_name, self.header.cells))
        if not {"from", "to"} & set(names):  # networkx calls a branch's ends source and target
            names = [{"source": "from", "target": "to"}.get(name, name) for name in names]
        for i, name in enumerate(names):
            with self.reading.noting_errors(self.sheet.place(self.header, i)):
                if name and name not in COLUMNS:
                    close = (
                        suggestion(name, COLUMNS)
                        or f" The columns are {', '.join(BRANCH_COLUMNS)} and notes."
                    )
                    raise ModelError(f"unknown column {self.header.cells[i]!r:.60}.{close}")
                if name and self.columns.setdefault(name, i) != i:
                    raise ModelError(f"the column {name!r} comes twice")
        return names

    def records(self, names: list[str]) -> list[tuple[Row, Record]]:
        """Each row with its record. A repeat of the header is passed over."""
        # pandas numbers its rows in a first column with no heading.
        numbered = not names[0] and all(row.cells[0].isdigit() for row in self.body)
        records = []
        for row in self.body:
            if row.cells != self.header.cells:
                with self.reading.noting_errors(self.sheet.place(row)):
                    records.append((row, self.record(row, names, first_column=int(numbered))))
        return records

    def record(self, row: Row, names: list[str], first_column: int) -> Record:
        record = {}
        for i, cell in enumerate(row.cells[first_column:], first_column):
            if not cell:
                continue
            if i >= len(names) or not names[i]:
                hint = "; put quotes around a cell that has a comma" * (self.sheet.delimiter == ",")
                raise ModelError(f"{cell!r:.40} is in a column with no heading{hint}")
            record[names[i]] = cell
        return record

    def unwrap_terminals(self) -> None:
        """The source and the target were gathered as lists; one state is held by itself."""
        attributes = self.graph.graph
        if list(attributes.get("source", {}).values()) == [None]:
            (attributes["source"],) = attributes["source"]
        if "target" in attributes:
            attributes["target"] = as_attribute(attributes["target"])

    @cached_property
    def whole_floats(self) -> bool:
        """Whether the state 1.0 is 1, as it is unless there is also a state such as 1.5."""
        places = [i for name, i in self.columns.items() if name in ("from", "to")]
        cells = (row.cells[i] for row in self.body for i in places if i < len(row.cells))
        return not any(re.fullmatch(r"[0-9]+\.0*[1-9][0-9]*", cell) for cell in cells)

    def check_spellings(self, records: list[tuple[Row, Record]]) -> None:
        """Up and up would silently be two states. The column `state` can say that they are."""
        listed = {state_name(str(record["state"])) for _, record in records if "state" in record}
        spellings: dict[str, Hashable] = {}
        for state in self.graph:
            other = spellings.setdefault(loose_spelling(state), state)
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
                        "both in a column 'state'"
                    )

    def values(self, row: Row, record: Record, names: tuple[str, ...]) -> dict[str, Any] | None:
        """The cells of some columns; None if one of them cannot be read."""
        found: dict[str, Any] = {}
        before = len(self.reading.problems)
        for name in (name for name in names if name in record):
            with self.reading.noting_errors(
                self.sheet.place(row, self.columns[name]), state_name(str(record.get("from", "")))
            ):
                if name in ("from", "to", "state", "source", "target"):
                    found[name] = state_name(record[name], self.whole_floats)
                elif name in ("clock", "label", "state label", "parameter"):
                    found[name] = unmarked(record[name])
                elif name == "restart":
                    found[name] = [
                        clock.strip() for clock in re.split("[,;]", unmarked(record[name]))
                    ]
                else:
                    found[name] = self.amounts.read(record[name])
        return found if len(self.reading.problems) == before else None

    def read_branch(self, row: Row, record: Record) -> None:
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

    def read_state(self, row: Row, record: Record) -> None:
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

    def read_graph_columns(self, row: Row, record: Record) -> None:
        data, place = self.values(row, record, GRAPH_COLUMNS) or {}, self.sheet.place(row)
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
