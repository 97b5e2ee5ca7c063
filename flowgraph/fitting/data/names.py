"""The states and the units that cells name, and the order of each unit's rows.

Both are turned into numbers: states in the graph's order, and units from 0 up.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.errors import ModelError
from flowgraph.fitting.data.table import Column, Table, is_empty, shown
from flowgraph.fitting.observations import STILL_THERE
from flowgraph.formats.tables.cells import MISSING, loose_spelling, quoted, state_name, unmarked
from flowgraph.graph.terminals import unknown_state
from flowgraph.numerics import Array

# In place of a state's number: an empty cell, and a word that ends the observation.
NO_STATE, END = STILL_THERE, -2


def spelling_of(name: object) -> str:
    """A name without its case, underscores, leading zeros or a tuple's spaces and quotes."""
    text = loose_spelling(name).casefold().replace("_", " ")
    if text.startswith(("(", "[")):
        return "(" + re.sub(r"""['"\s]""", "", text[1:-1]).rstrip(",") + ")"
    return re.sub(r"^0*([0-9]+)(?:[.,]0{1,2}|\.0+)?$", r"\1", text)


class States:
    """The states, numbered in the graph's order."""

    def __init__(self, graph: nx.DiGraph) -> None:
        self.graph = graph
        self.names: list[Hashable] = list(graph)
        self.numbers = {state: i for i, state in enumerate(self.names)}

    @cached_property
    def _spellings(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, state in enumerate(self.names):
            found.setdefault(spelling_of(state), []).append(i)
        return found

    def is_named(self, text: str) -> bool:
        return spelling_of(text) in self._spellings

    def _number(self, cell: Any, in_file: bool, end_words: Collection[str]) -> int:
        """The number of the state that a cell names, or NO_STATE, or END for one of `end_words`.

        The exact spelling is tried first. In a file, "1" is the number before it is the text.
        """
        if isinstance(cell, str):
            text = cell.strip()
            spelt = [state_name(text, whole_floats=True), unmarked(text)]
            forms = spelt if in_file else [cell, *spelt]
        else:
            forms = [] if is_empty(cell) else [cell]
        for form in forms:
            if form in self.numbers:
                return self.numbers[form]
        if not forms or forms[-1] == "":
            return NO_STATE
        spelling = spelling_of(forms[-1])
        found = self._spellings.get(spelling, [])
        readings = [repr(self.names[i]) for i in found]
        if is_empty(cell):
            readings.append("an empty cell")
        if len(readings) > 1:
            raise ModelError(
                f"{shown(cell)} could be {' or '.join(readings)}; spell the state as the graph does"
            )
        if readings:
            return found[0] if found else NO_STATE
        if spelling in end_words:
            return END
        whole = isinstance(cell, float) and cell.is_integer()
        raise unknown_state(self.graph, int(cell) if whole else forms[0], "name")

    def read(self, table: Table, name: str, end_words: Collection[str] = ()) -> Array:
        """The number of each row's state in the column `name`."""
        in_file = bool(table.header_place)
        return table.parsed(
            table.named[name], lambda x: self._number(x, in_file, end_words), np.intp
        )

    def read_filled(self, table: Table, name: str, end_words: Collection[str] = ()) -> Array:
        """The same, for a column that may have no empty cell."""
        numbers = self.read(table, name, end_words)
        table.refuse(numbers == NO_STATE, "the state is missing", name)
        return numbers

    def has_branches(self, tails: Array, heads: Array) -> Array:
        """Which pairs of states the graph joins by a branch."""
        size = len(self.names)
        branches = [self.numbers[u] * size + self.numbers[v] for u, v in self.graph.edges()]
        return np.isin(tails * size + heads, branches) & (heads >= 0) & (tails >= 0)

    def have_exits(self, states: Array) -> Array:
        return np.array([bool(self.graph.succ[state]) for state in self.names])[states]


_WHOLE = re.compile(r"(-?[0-9]+)\.0")


@dataclass(frozen=True)
class Fleet:
    """The number of each row's unit, and the units' names. A sole unit may be called ""."""

    units: Array
    names: Any

    def called(self, unit: int) -> str:
        name = unit_name(self.names[unit])
        return f"unit {name!r:.40}" if name else "the unit"


def unit_name(cell: object) -> str:
    """The same text for 7, 7.0 and "7", and none for an empty cell."""
    if is_empty(cell):
        return ""
    text = unmarked(cell).strip() if isinstance(cell, str) else str(cell)
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _are_plain(cells: list[Any]) -> bool:
    """Whether each cell is its own `unit_name`. This is much quicker than asking each."""
    if set(map(type, cells)) != {str} or not MISSING.isdisjoint(cells):
        return False
    text = "\n".join(cells) + "\n"
    return ".0\n" not in text and "'" not in text and list(map(str.strip, cells)) == cells


def fleet_of(table: Table) -> Fleet | None:
    """The units in the column `id`; None if it is missing or empty."""
    if (column := table.named.get("id")) is None:
        return None
    if column.kind in "iuf" and not column.empty().any():
        numbers, units = np.unique(column.cells, return_inverse=True)
        return Fleet(units, numbers)
    names, units = column.distinct
    if not _are_plain(names):
        names, units = Column(0, "", table.parsed(column, unit_name, object).tolist()).distinct
        if names == [""]:
            return None
        if "" in names:
            table.refuse(units == names.index(""), "the unit is missing", "id")
    _warn_of_like_names(table, names)
    return Fleet(units, names)


def _warn_of_like_names(table: Table, names: list[str]) -> None:
    """Warn if two units' names differ only in their case or their spaces."""
    text = "\0".join(names)
    loose = text.casefold().replace(" ", "")
    if loose in (text, text.swapcase()):  # all in one case, with no spaces
        return
    keys = loose.split("\0")
    if len(set(keys)) == len(names):
        return
    seen: dict[str, str] = {}
    for key, name in zip(keys, names, strict=False):
        if seen.setdefault(key, name) != name:
            table.reading.notes.append(
                f"took {quoted([seen[key], name])} for two units; if they are one, spell them alike"
            )
            return


def in_order(units: Array, *keys: Array) -> Array:
    """The rows sorted by unit and then by each key. Ties keep their order."""
    # Most tables are in order already, which is quicker to check than to sort.
    later, tied = np.zeros(len(units) - 1, bool), np.ones(len(units) - 1, bool)
    for key in (units, *keys):
        later |= tied & (key[1:] > key[:-1])
        tied &= key[1:] == key[:-1]
    if (later | tied).all():
        return np.arange(len(units))
    return np.lexsort((*keys[::-1], units))


def successive(order: Array, units: Array) -> tuple[Array, Array]:
    """Each pair of a unit's rows that follow one another: the earlier rows, and the later."""
    same = units[order[1:]] == units[order[:-1]]
    return order[:-1][same], order[1:][same]


def partner(row: int, rows: Array, others: Array) -> int:
    """The one of `others` that stands where `row` does in `rows`."""
    return int(others[np.argmax(rows == row)])


def renumbered(units: Array) -> Array:
    """The units from 0 up, with no gaps."""
    return (np.cumsum(np.bincount(units) > 0) - 1)[units]
