"""A table with one branch to a row.

Beside the branches it may have short lists, which are unrelated to the branch in their row: the
source, the target, the parameters and the states' attributes.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from flowgraph.algebra.values import exact
from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.formats.matrices import ASK_FOR_KIND, attribute_of
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.tables import scales
from flowgraph.formats.tables.amounts import AmountReader
from flowgraph.formats.tables.cells import (
    BLANKS,
    DASHES,
    ObjectCell,
    Row,
    loose_spelling,
    state_name,
    unmarked,
)
from flowgraph.formats.tables.headings import (
    COMMON_SYNONYMS,
    END_FALLBACKS,
    END_SYNONYMS,
    Vocabulary,
    mentions,
    split_heading,
    words_of,
)
from flowgraph.formats.tables.model_schema import ModelSchema, option_cure
from flowgraph.formats.tables.reader import Column, Table, note_ignored, note_renamed
from flowgraph.formats.tables.totals import is_average, may_be_total
from flowgraph.formats.value_text import DECIMAL
from flowgraph.graph.branches import ATTRIBUTES
from flowgraph.graph.geometry import BRANCH_GEOMETRY, EXACT, branch_geometry
from flowgraph.graph.terminals import as_attribute, position
from flowgraph.laws.text import looks_like_law

BRANCH_COLUMNS = ("from", "to", *ATTRIBUTES, "label", "reward", "cost")
GRAPH_COLUMNS = ("source", "source prob", "target", "parameter", "value")
STATE_COLUMNS = ("state", "state label", "x", "y", "state reward", "state cost")
# Every branch needs one of these.
VALUE_COLUMNS = ("gain", "rate", "prob", "law", "mean time")

BRANCHES = Vocabulary(
    dict.fromkeys((*BRANCH_COLUMNS, *GRAPH_COLUMNS, *STATE_COLUMNS), "")
    | END_SYNONYMS
    | {
        "gain": "gains, branch gain, transmittance, transfer function",
        "rate": "rates, transition rate, failure rate, repair rate, hazard rate, intensity, "
        "transition intensity, lambda, mu, lambda ij, q ij, rate lambda, failure rate lambda, "
        "repair rate mu",
        "prob": "probability, probabilities, transition probability, transition prob, p, p ij",
        "law": "distribution, time distribution, holding time distribution",
        "mean time": "mtbf, mttf, mttr, mean time between failures, mean time to failure, "
        "mean time to repair, mean time to transition",
        "cost": "transition cost, branch cost",
        "weight": "edge weight",
        "unit": "units, rate unit, rate units",
    }
    | COMMON_SYNONYMS,
    foreign="id no number key index name date ref reference type mode code cause status stage "
    "block room data table year rank rating ratio part start end time count",
    fallbacks=END_FALLBACKS,
)
# Headings of values that a row of data could hold as well.
_SYMBOLS = ("lambda", "mu", "p")
# A heading such as "Pump failure rate" is known by its last word.
_LAST_WORDS = {"rate": "rate", "probability": "prob", "distribution": "law", "gain": "gain"}

# The columns whose cells in one row are not empty, by name.
Record = dict[str, Column]

_STATES = ("from", "to", "state", "source", "target")
_TEXTS = ("clock", "label", "state label", "parameter")
_OF_BRANCH = (*BRANCH_COLUMNS, "mean time", *BRANCH_GEOMETRY)
# The columns of amounts, with the power of time in each one's unit. A parameter may have any.
_POWERS: dict[str, int | None] = {
    **dict.fromkeys(("gain", "prob", "copies", "reward", "cost", "source prob", "x", "y"), 0),
    **dict.fromkeys(("rate", "state reward", "state cost"), -1),
    **dict.fromkeys(("mean time", "law"), 1),
    **dict.fromkeys(BRANCH_GEOMETRY, 0),
    "value": None,
}
# A rate and the mean time beside it agree if they do so to three digits, as tables print them.
_AGREEMENT = 5e-3


class BranchSchema(ModelSchema):
    """The keys of a branch are its two ends."""

    amounts = _POWERS
    laws = ("law",)

    def header_score(self, cells: list[str], below: list[Row]) -> float:
        """A known heading scores 2 and a misspelt one 1. From and To count twice."""
        names = _column_names(cells, {})
        given = mentions(cells, self.given) if sum(map(bool, cells)) > 1 else 0
        if not given and "from" not in names and "to" not in names:
            return 0
        unknown = [cell for cell, name in zip(cells, names, strict=True) if cell and not name]
        slips = [meant for meant in map(BRANCHES.misspelt, unknown) if meant]
        plain_ends = {"from", "to"} & {BRANCHES.match(cell)[0] for cell in cells}
        if not given and not _heads_branches(cells, names, slips, len(plain_ends), below):
            return 0
        return 2 * (len(set(names) - {None}) + len(plain_ends) + given) + len(slips)

    def read_header(self, table: Table) -> bool:
        reading, header, place = self.reading, table.header, table.sheet.place
        with reading.noting_errors(place(header)):
            chosen = BRANCHES.chosen(header.cells, self.given)
        if reading.problems:
            return False
        if drawing := _drawing_columns(table):
            reading.graph.graph["layout"] = EXACT
        names = _column_names(header.cells, drawing | chosen)
        for i, cell in enumerate(header.cells):
            if cell:
                with reading.noting_errors(place(header, i)):
                    name = self._checked_name(table, names, i, is_chosen=i in chosen)
                    table.add_column(i, name, BRANCHES.match(cell)[1])
        note_ignored(reading, table.unknown, table.dismissed)
        renamed = [
            (x.heading, x.name) for x in table.columns if words_of(x.heading) != words_of(x.name)
        ]
        note_renamed(reading, renamed)
        if reading.problems:
            return False
        self._check_needed(table)
        table.keys = table.indices("from") + table.indices("to")
        return True

    def _checked_name(
        self, table: Table, names: list[str | None], i: int, is_chosen: bool
    ) -> str | None:
        """The name of column i, given its contents and the other columns; None to ignore it."""
        heading, name = table.header.cells[i], names[i]
        if name is None and (meant := BRANCHES.misspelt(heading)):
            raise ModelError(
                f"unknown column {heading!r:.60}. Did you mean {meant!r}? To ignore it, pass "
                + option_cure(heading, None)
            )
        if name == "weight":
            name = _weight_as(heading, names, self.options.kind)
        if name is None or (not is_chosen and _means_something_else(name, i, names, table.rows)):
            is_type = words_of(heading) == "type"
            if is_type and "undirected" in map(str.lower, _filled_cells(i, table.rows)):
                raise ModelError("a branch has a direction; give an undirected edge two rows")
            return None
        for other in (other for other in table.columns if other.name == name):
            # Failure rate and Repair rate may share the rows between them.
            if name not in ("rate", "mean time") or words_of(other.heading) == words_of(heading):
                raise ModelError(
                    f"the column {name!r} comes twice; to ignore one, pass "
                    + option_cure(heading, None)
                )
        return name

    def _check_needed(self, table: Table) -> None:
        missing = [name for name in ("from", "to") if not table.indices(name)]
        if table.unknown and not table.indices(*VALUE_COLUMNS):
            missing.append("rate")
        if missing:
            wanted = "'rate', 'prob', 'law' or 'gain'" if missing[0] == "rate" else repr(missing[0])
            heading = table.unknown[0] if len(table.unknown) == 1 else "its heading"
            raise self.reading.error(
                table.sheet.place(table.header),
                f"there is no column {wanted}; add it, or pass {option_cure(heading, missing[0])}",
            )

    def read_units(self, table: Table) -> bool:
        return super().read_units(table) and not self.reading.problems

    def read_comments(self, table: Table) -> None:
        """Take back the rows that start with a state such as "# 1 failed".

        A # before a state that is named elsewhere has put its row out of use.
        """
        sheet, (left, right) = table.sheet, sorted(table.keys)
        below = [row for row in sheet.comments if row.number > table.header.number]
        if not below:
            return
        in_use = {row.cell(i) for row in table.rows for i in table.keys}
        names = in_use | {row.cell(i) for row in below for i in table.keys}
        like_branches = [
            row
            for row in below
            if row.cell(right) in in_use - {""}
            and row.label == row.cell(left)
            and row.label[1:].strip() not in names
        ]
        data = [row for row in like_branches if re.fullmatch(r"# [0-9]+ \w.*", row.label)]
        if doubtful := [row for row in like_branches if row not in data]:
            self.reading.notes.append(
                f"took {sheet.places(doubtful)} for a comment; if # begins a state's name, put an "
                "apostrophe before it"
            )
        sheet.comments = [row for row in sheet.comments if row not in data]
        table.rows = sorted(table.rows + data, key=lambda row: row.number)

    def is_total(self, table: Table, row: Row, at_end: bool) -> bool:
        """A total lacks an end, unless a spreadsheet has added up the states' numbers too."""
        if not table.is_full(row):
            return not self.is_name(table, row.label)
        return at_end and _sums_numbered_states(table, row)

    def repeatable(self, table: Table) -> list[int]:
        return table.indices("unit", *(name for name in _OF_BRANCH if name != "label"))

    def read_rows(self, table: Table) -> None:
        _BranchReader(table, self.amount_reader(table), self.reading).read()


def _column_names(cells: list[str], chosen: Mapping[int, str | None]) -> list[str | None]:
    """Our name for each cell of a header, or None. `chosen` has those that the user gave."""
    names = BRANCHES.names(cells, chosen)
    if "parameter" not in names and not {"weight", *VALUE_COLUMNS} & set(names):
        names = ["weight" if name == "value" else name for name in names]
    if not set(VALUE_COLUMNS) & set(names):
        for i, cell in enumerate(cells):
            names[i] = names[i] or _LAST_WORDS.get(split_heading(cell)[0].rpartition(" ")[2])
    return names


def _drawing_columns(table: Table) -> dict[int, str | None]:
    """The columns of an exact layout. They are ours only if one headed layout says "exact"."""
    names = [words_of(cell).replace(" ", "_") for cell in table.header.cells]
    if "layout" not in names or set(_filled_cells(names.index("layout"), table.rows)) != {EXACT}:
        return {}
    return {i: name for i, name in enumerate(names) if name in ("layout", *BRANCH_GEOMETRY)}


def _heads_branches(
    cells: list[str], names: list[str | None], slips: list[str], plain_ends: int, below: list[Row]
) -> bool:
    """Whether a row that names an end is a header, and neither data nor the top of a matrix.

    `slips` are the names that its unknown cells are close to. `plain_ends` counts the ends that
    are headed from or to, and not by a word such as Start, which may be a state.
    """
    pairs = list(zip(cells, names, strict=True))
    ends = {name for name in names if name in ("from", "to")}
    end_cells = {cell for cell, name in pairs if name in ends}
    are_states = any(not end_cells.isdisjoint(row.cells) for row in below)
    # A row of data may hold λ too, as "start,end,λ" does.
    symbols = () if len(ends) == 2 and not are_states else _SYMBOLS
    headed = [name for cell, name in pairs if split_heading(cell)[0] not in symbols]
    has_values = not {"weight", *VALUE_COLUMNS}.isdisjoint([*headed, *slips])
    if has_values and (plain_ends or len(ends) == 2):
        return True
    # From and To by themselves may be the captions of a matrix.
    is_narrow = any(row.width > len(cells) for row in below[:2])
    are_captions = sum(map(bool, cells)) == 2 and (is_narrow or len(cells) > 2)
    return plain_ends == 2 and not are_captions


def _weight_as(heading: str, names: list[str | None], kind: str | None) -> str | None:
    """What a column of weights holds; None if other columns give the branches' values."""
    if kind is not None:
        return None if attribute_of(kind) in names else attribute_of(kind)
    if set(names) & set(VALUE_COLUMNS):
        return None
    raise ModelError(f"{heading!r} does not say what it holds; {ASK_FOR_KIND}, or kind='gain'")


def _filled_cells(column: int, rows: list[Row]) -> list[str]:
    return [row.cell(column) for row in rows if row.cell(column) not in BLANKS]


def _means_something_else(name: str, i: int, names: list[str | None], body: list[Row]) -> bool:
    """Whether a column Unit names equipment, or a column Source cites a handbook."""
    if name not in ("unit", "source") or not (cells := _filled_cells(i, body)):
        return False
    if name == "unit":
        return not any(scales.is_unit(x) or re.search(r"/|\bper\b", x) for x in cells)
    places = [j for j, other in enumerate(names) if other in ("from", "to", "state")]
    states = {loose_spelling(cell) for j in places for cell in _filled_cells(j, body)}
    if "source prob" in names or any(
        x.startswith("'") or loose_spelling(x) in states for x in cells
    ):
        return False
    if len(cells) > 1:
        return True
    # One cell at the top is where the start goes, so it may be a slip for a state.
    [cell] = cells
    like_a_state = (
        DECIMAL.fullmatch(cell)
        or not re.search("[A-Z]{2}|[0-9]{3}| ", cell)
        or suggestion(loose_spelling(cell), states)
    )
    return not (like_a_state and body[0].cell(i))


def _sums_numbered_states(table: Table, row: Row) -> bool:
    """Whether a row has its label under one end, and the other end's sum or mean under that."""
    left, right = sorted(table.keys)
    above = [x for x in table.rows if x.number < row.number and table.is_full(x)]
    if row.start != left or any(row.label in (x.cell(left), x.cell(right)) for x in above):
        return False
    cells = [x.cell(right) for x in above if not may_be_total(x.label)]
    if len(cells) < 2 or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        return False
    total, given = sum(map(int, cells)), row.cell(right).replace(",", ".")
    if not is_average(row.label):
        return given == str(total)
    # A mean that is a whole number could be a state, so it must be exact.
    slack = 0 if given.isdigit() else 0.05
    return bool(DECIMAL.fullmatch(given)) and abs(float(given) - total / len(cells)) <= slack


class _BranchReader:
    """Adds the rows of a table to the graph: first the states, then the branches, then the rest."""

    def __init__(self, table: Table, amounts: AmountReader, reading: GraphBeingRead) -> None:
        self.table, self.amounts, self.reading, self.graph = table, amounts, reading, reading.graph
        self.sheet, self.body, self.ends = table.sheet, table.rows, table.keys

    def read(self) -> None:
        records = self.records()
        for read in (self.read_state, self.read_branch, self.read_graph_columns):
            for row, record in records:
                read(row, record)
        self.check_spellings(records)
        self.unwrap_terminals()
        if mark := self.amounts.decimal_mark():
            self.reading.understood.append(mark)
        if not self.graph and not self.reading.problems:
            raise self.reading.error(
                self.sheet.place(self.table.header), "there are no branches under the header"
            )

    def records(self) -> list[tuple[Row, Record]]:
        records = []
        for row in self.body:
            with self.reading.noting_errors(self.sheet.place(row)):
                self.table.check_headed(row)
                records.append((row, self.record(row)))
        return records

    def record(self, row: Row) -> Record:
        """The filled columns of a row. A dash is empty, unless it is a label or names a state."""
        record: Record = {}
        for column in self.table.columns:
            cell, name = row.cell(column.index), column.name
            if cell in DASHES:
                is_state = name in _STATES and cell in self.dashed_states
                if not (is_state or ("label" in name and self.is_branch(row))):
                    continue
            if cell and record.setdefault(name, column) is not column:
                raise _two_rates(record[name], column)
        return record

    def is_branch(self, row: Row) -> bool:
        return any(row.cell(i) not in BLANKS for i in self.table.indices(*VALUE_COLUMNS))

    @cached_property
    def dashed_states(self) -> frozenset[str]:
        """The dashes that name states, as + and - may: some branch leaves them."""
        return DASHES.intersection(
            row.cell(self.ends[0]) for row in self.body if self.is_branch(row)
        )

    @cached_property
    def parameters_with_units(self) -> set[str]:
        """The parameters whose values are converted by themselves."""
        return {
            row.cell(i)
            for i in self.table.indices("parameter")
            for column in self.table.columns
            if column.name == "value"
            for row in self.body
            if column.scale
            or scales.has_own_unit(row.cell(column.index))
            or (self.row_units[1] == ("value",) and scales.is_unit(row.cell(self.row_units[0])))
        }

    @cached_property
    def row_units(self) -> tuple[int, tuple[str, ...]]:
        """The column `unit`, and the columns to which it applies."""
        for i in self.table.indices("unit"):
            if any(row.cell(i) for row in self.body):
                follows_value = i - 1 in self.table.indices("value")
                return i, ("value",) if follows_value else ("rate", "mean time", "law")
        return 0, ()

    def amount(self, row: Row, column: Column) -> Any:
        """A cell's number, formula or law, in the model's unit."""
        cell, name, scale = row.cell(column.index), column.name, column.scale
        value = self.amounts.value(cell)
        if name == "copies" and isinstance(value, float) and value.is_integer():
            return int(value)  # pandas makes floats of a column with blanks
        i, applies_to = self.row_units
        if (not scale and name not in applies_to) or scales.has_own_unit(
            value, self.parameters_with_units
        ):
            return value
        if name in applies_to and (unit := row.cell(i)) not in BLANKS:
            own = scales.checked_scale(unmarked(unit), name, _POWERS[name])
            if own is None:
                raise ModelError(f"{unit!r:.40} is not a unit; write one such as 1/h, FIT or days")
            if scale and own != scale:
                raise ModelError(f"the heading says {column.unit} and the row {unit}; keep one")
            scale = own
        elif not scale and name in ("rate", "mean time"):
            raise ModelError(f"this {name} has no unit, though others have; give it one")
        if scale is None:
            return value
        if cell.endswith("%") and scale.unit is None:
            return value
        if name == "law" or (isinstance(value, str) and looks_like_law(value)):
            scales.check_law_unit(scale, self.reading)
        return scales.converted(value, scale, self.reading)

    def state(self, cell: str) -> Hashable:
        if isinstance(cell, ObjectCell) and not isinstance(cell.value, float):
            if not isinstance(cell.value, Hashable):
                raise ModelError(f"{cell:.40} cannot be a state; use text, a number or a tuple")
            return cell.value
        return state_name(cell[:] if isinstance(cell, ObjectCell) else cell, self.whole_floats)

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
        cells = (row.cell(i) for row in self.body for i in self.ends)
        return not any(re.fullmatch(r"[0-9]+\.0*[1-9][0-9]*", cell) for cell in cells)

    def check_spellings(self, records: list[tuple[Row, Record]]) -> None:
        """Refuse Up beside up, unless the column `state` lists both."""
        listed = {
            state_name(str(row.cell(i))) for row, _ in records for i in self.table.indices("state")
        }
        spellings: dict[str, Hashable] = {}
        for state in self.graph:
            other = spellings.setdefault(loose_spelling(state), state)
            if other != state and not {state, other} <= listed:
                edges = self.graph.edges(state, keys=True) or self.graph.in_edges(state, keys=True)
                place = self.reading.places.get(next(iter(edges), None), "")
                with self.reading.noting_errors(place):
                    raise ModelError(
                        f"{other!r} and {state!r} would be two states; spell them alike, or list "
                        "both in a column 'state'"
                    )

    def values(self, row: Row, record: Record, names: tuple[str, ...]) -> dict[str, Any] | None:
        """The cells of some columns; None if one of them cannot be read."""
        found: dict[str, Any] = {}
        before = len(self.reading.problems)
        for name in (name for name in names if name in record):
            column = record[name]
            cell = row.cell(column.index)
            with self.reading.noting_errors(self.sheet.place(row, column.index), found.get("from")):
                if name in _STATES:
                    found[name] = self.state(cell)
                elif name in _TEXTS:
                    found[name] = unmarked(cell)
                elif name == "restart":
                    found[name] = _clocks(cell)
                elif name == "mean time":
                    rate = scales.rate_of(self.amount(row, column))
                    if not _agree(found.setdefault("rate", rate), rate):
                        raise _two_rates(record["rate"], column)
                else:
                    found[name] = self.amount(row, column)
        return found if len(self.reading.problems) == before else None

    def read_branch(self, row: Row, record: Record) -> None:
        if not (data := self.values(row, record, _OF_BRANCH)):
            return
        place = self.sheet.place(row)
        for name, i in zip(("from", "to"), self.ends, strict=True):
            if name not in data and row.cell(i) in DASHES and "from" in data:
                data[name] = row.cell(i)
                self.reading.notes.append(f"took the dash in {place} for a state's name")
            elif name not in data:
                with self.reading.noting_errors(self.sheet.place(row, i), data.get("from")):
                    raise ModelError(
                        f"the cell under {name!r} is empty; each branch needs both its ends"
                    )
                return
        if len(given := record.keys() & set(VALUE_COLUMNS)) == 1 and self.sheet.delimiter is None:
            place = self.sheet.place(row, record[given.pop()].index)
        tail, head = data.pop("from"), data.pop("to")
        if not data.keys().isdisjoint(BRANCH_GEOMETRY):
            with self.reading.noting_errors(self.sheet.place(row)):
                branch_geometry(tail, head, 0, data)
        self.reading.add_branch(place, tail, head, data)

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


def _clocks(cell: str) -> list[Hashable]:
    if isinstance(cell, ObjectCell) and isinstance(cell.value, list | tuple | set):
        return list(cell.value)
    return [clock.strip() for clock in re.split("[,;]", unmarked(cell))]


def _agree(rate: Any, other: Any) -> bool:
    """Whether a rate and the inverse of a mean time are the same, but for rounding."""
    try:
        return rate is other or math.isclose(exact(rate), exact(other), rel_tol=_AGREEMENT)
    except (TypeError, FlowGraphError):  # formulas
        return False


def _two_rates(first: Column, second: Column) -> ModelError:
    return ModelError(
        f"the rate could come from {first.heading!r} or from {second.heading!r}; give each branch "
        f"its own row, or ignore a column with columns={{{second.heading!r}: None}} (--column)"
    )
