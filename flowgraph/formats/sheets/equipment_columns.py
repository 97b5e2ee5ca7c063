"""The columns of a sheet of equipment, and finding its header among the rows."""

from __future__ import annotations

from collections.abc import Mapping

from flowgraph.errors import ModelError
from flowgraph.formats.sheets.cells import Sheet
from flowgraph.formats.sheets.columns import MOST_COLUMNS, TITLE_ROWS, is_table
from flowgraph.formats.sheets.headings import Vocabulary, split_heading
from flowgraph.formats.sheets.matrix_layout import has_names_on_both_sides

UNITS = Vocabulary(
    {
        "name": "unit name, component name, equipment name",
        "life": "lifetime, life law, life distribution, failure law, failure distribution, "
        "time to failure",
        "failure rate": "lambda, failure rate lambda",
        "mtbf": "mttf, mean life, mean time between failures, mean time to failure",
        "repair": "repair law, repair time, repair distribution, time to repair",
        "repair rate": "mu, repair rate mu",
        "mttr": "mean repair time, mean time to repair",
        "standby life": "",
        "standby rate": "standby failure rate",
        "standby mtbf": "standby mttf",
        "count": "quantity, qty, installed, number of units, n",
        "active": "duty, running, working",
        "needed": "required, k",
        "test every": "test interval, proof test interval, inspection interval",
        "up": "structure, system up, up when",
        "crews": "crew, repair crews",
        "queue": "",
        "shock rate": "common cause rate, ccf rate",
        "shock units": "",
        "time unit": "time units, unit of time",
        "parameter": "",
        "value": "",
        "notes": "note, comment, comments, remark, remarks, description, unnamed 0",
    },
    foreign="id no number key index date ref reference type mode code status cost source line",
)
# The columns of amounts, with the power of time in each one's unit. A parameter may have any.
AMOUNTS: dict[str, int | None] = {
    **dict.fromkeys(("life", "repair", "standby life", "test every"), 1),
    **dict.fromkeys(("mtbf", "mttr", "standby mtbf"), 1),
    **dict.fromkeys(("failure rate", "repair rate", "standby rate", "shock rate"), -1),
    **dict.fromkeys(("count", "active", "needed", "crews"), 0),
    "value": None,
}
# Headings that mean the name only if no column is headed so; the likeliest first.
_NAMES = ("component", "equipment", "unit", "units", "group", "item", "tag", "asset", "part")


def unit_column_names(cells: list[str], chosen: Mapping[int, str | None]) -> list[str | None]:
    """Our name for each cell of a header, or None. `chosen` has those that the user gave."""
    names = [chosen.get(i, UNITS.match(cell)[0]) for i, cell in enumerate(cells)]
    free = {split_heading(cell)[0]: i for i, cell in enumerate(cells) if i not in chosen}
    if "name" not in names and (found := [free[x] for x in _NAMES if x in free]):
        names[found[0]] = "name"
    return names


def equipment_header(sheet: Sheet, columns: Mapping[str, str | None] | None = None) -> int | None:
    """The row that heads a name and a life, unless the sheet has branches or a matrix."""
    for i, row in enumerate(sheet.rows[:TITLE_ROWS]):
        cells = row.cells[:MOST_COLUMNS]
        try:
            names = unit_column_names(cells, UNITS.chosen(cells, columns or {}))
        except ModelError:
            continue
        if "name" in names and {"life", "failure rate", "mtbf"} & set(names):
            return None if is_table(sheet) or has_names_on_both_sides(sheet) else i
    return None


def has_header(sheet: Sheet, columns: Mapping[str, str | None] | None) -> bool:
    """Whether the sheet is a table, of branches or of equipment."""
    return is_table(sheet, columns) or equipment_header(sheet, columns) is not None
