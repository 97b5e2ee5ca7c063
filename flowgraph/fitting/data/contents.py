"""What a column's cells look like, whatever its heading says.

A column may have a million different cells, so most of these judge by a sample.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from flowgraph.algebra.units import unit_named
from flowgraph.fitting.data.dates import DAY, clock_time, date_of
from flowgraph.fitting.data.table import Column, is_empty
from flowgraph.formats.tables.headings import words_of
from flowgraph.numerics import Array

_SAMPLE = 200  # rows
_FEW = 5  # the most that a grade or a stage is likely to be
_REPEATS = 4  # a code comes at least so often, on average
_WHOLE = re.compile(r"-?[0-9]+([.,]0*)?")
_UNIT_HEADING = re.compile(r"(.* )?(units?|uo ?m|u m|un|\w*einheit|unité|unidad)( .*)?")
_USAGE = re.compile(r"km|kilomet(er|re)s?|mi|miles?|cyc|cycles?", re.IGNORECASE)
# SAP's codes for units of time, and their names in some other languages.
_OTHER_NAMES = {
    "s": "sek sekunde sekunden secondes segundos",
    "min": "minuten minutos",
    "h": "std stunde stunden hur heure heures hora horas",
    "day": "tag tage jour jours día días dia dias",
    "week": "wch woche wochen wee semaine semaines semana semanas",
    "month": "mon monat monate mois mes meses",
    "yr": "jhr jahr jahre ann ans año años",
}
_UNIT_CODES = {name: unit for unit, names in _OTHER_NAMES.items() for name in names.split()}
_HALF = re.compile(r"[ap]\.? ?m\.?", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:utc|gmt) ?(?:[+−-][0-9:.]{1,5})?|[+−-][01]?[0-9]:[0-9]{2}|[+−-][01][0-9][034][05]"
    r"|[ecmp][sd]t|[cew]es?t|me[sz]z?|bst|(?:europe|america|asia|africa|australia|pacific)/\w+",
    re.IGNORECASE,
)


def sample(column: Column) -> list[Any]:
    """Some of the cells that are not empty; none only if the column is empty."""
    rows = range(0, len(column), len(column) // _SAMPLE + 1)
    cells = [cell for cell in map(column.__getitem__, rows) if not is_empty(cell)]
    return cells or column.filled()[:_SAMPLE]


def mostly(column: Column, test: Callable[[Any], object]) -> bool:
    """Whether most cells pass a test. One slip must not hide what a column is."""
    cells = sample(column)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def row_unit(cell: object) -> str | None:
    """The unit of time that a cell names, as "h" for "Hours" or for SAP's "STD"."""
    return unit_named(cell) or _UNIT_CODES.get(str(cell).strip().lower().rstrip("."))


def holds_dates(column: Column) -> bool:
    return column.kind == "M" or mostly(column, date_of)


def holds_whole_days(column: Column) -> bool:
    """Whether a column's dates lack a time of day."""
    dates = filter(None, map(date_of, sample(column)))
    return column.zone is not None or all(
        date.zone or not seconds % DAY for date in dates for seconds in date.readings.values()
    )


def holds_clock_times(column: Column) -> bool:
    """Whether the cells could be times of day. They could as well be lengths under 24 hours."""
    return column.kind in "Om" and mostly(column, _is_clock_time)


def _is_clock_time(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"\s*[0-9]{1,2}:[0-9]{2}", cell) or clock_time(cell))
    return isinstance(cell, datetime.time) or bool(clock_time(cell))


def holds_halves(column: Column) -> bool:
    """Whether the cells are AM and PM."""
    return column.kind == "O" and mostly(column, lambda x: _HALF.fullmatch(str(x).strip()))


def holds_offsets(column: Column) -> bool:
    """Whether the cells are offsets from UTC, or time zones."""
    return column.kind == "O" and mostly(column, lambda x: _OFFSET.fullmatch(str(x).strip()))


def all_are(column: Column, test: Callable[[Any], object]) -> bool:
    """Whether a column has cells, and all pass a test. The sample fails most columns quickly."""
    cells = sample(column)
    return bool(cells) and all(map(test, cells)) and all(map(test, column.filled()))


def few_marks(column: Column) -> list[Any]:
    """The distinct cells, if they are as few as a flag's would be; otherwise none."""
    if len(set(map(str, sample(column)))) > _FEW or len(column.filled()) > _FEW:
        return []
    return column.filled()


def rows_with(column: Column, test: Callable[[str], object]) -> Array:
    """Which rows have text that passes a test."""
    if column.kind != "O":
        return np.zeros(len(column), bool)
    cells, codes = column.distinct
    return np.array([isinstance(x, str) and bool(test(x)) for x in cells], bool)[codes]


def holds_units(column: Column) -> bool:
    """Whether the cells look like units of time. Under a heading such as UoM, fewer need do so.

    Where there are only letters, an A shows that they name equipment or grades.
    """
    if column.kind != "O":
        return False
    cells = {str(cell).strip() for cell in sample(column)}
    units = set(filter(row_unit, cells))
    has_word = any(len(x) > 1 or x in "hd" for x in units)
    if has_unit_heading(column):
        return 2 * len(units) >= max(len(cells), 1) and (has_word or "A" not in cells)
    return 2 * len(units) > len(cells) and (has_word or cells in ({"H"}, {"H", "D"}))


def has_unit_heading(column: Column) -> bool:
    return bool(_UNIT_HEADING.fullmatch(words_of(column.heading)))


def holds_usage_units(column: Column) -> bool:
    """Whether the cells are units of distance or of use, such as km."""
    return column.kind == "O" and all_are(column, lambda x: _USAGE.fullmatch(str(x).strip()))


def _number(cell: Any) -> float:
    """A cell's number, or NaN. It may have a decimal comma."""
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return math.nan


def holds_numbers(column: Column) -> bool:
    return column.kind == "m" or mostly(column, lambda cell: not math.isnan(_number(cell)))


def holds_whole_numbers(column: Column) -> bool:
    return all_are(column, lambda cell: _WHOLE.fullmatch(str(cell).strip()))


def holds_names(column: Column) -> bool:
    """Whether each row has a text that could name its unit."""
    is_text = column.kind == "O" and not holds_numbers(column) and not holds_dates(column)
    return is_text and not column.empty().any()


def _first_numbers(column: Column) -> Array:
    return np.array([_number(column[i]) for i in range(min(len(column), _SAMPLE))])


def numbers_rows(column: Column) -> bool:
    """Whether a column goes 1, 2, 3 or the like."""
    return len(column) > 2 and bool((np.diff(_first_numbers(column)) == 1).all())


def could_be_counts(column: Column, loosely: bool) -> bool:
    """Whether whole numbers look like counts: often 1, and now and then far more.

    Taken `loosely`, they need only begin low, as the cracks found at each inspection do.
    """
    values = np.array(list(map(_number, sample(column))))
    if numbers_rows(column):
        return False
    if loosely:
        return bool(values.min() <= _FEW)
    return bool(
        values.min() == 1 and 2 * (values == 1).sum() >= len(values) and values.max() > _FEW
    )


def chance_of_being_below(column: Column, times: Column) -> float:
    """The chance that shuffled rows would keep each cell from 0 up to its time, as these are.

    It is 1 unless they are, and also if most of the cells only repeat their times.
    """
    ages, ends = np.nan_to_num(_first_numbers(column)), _first_numbers(times)
    ages, ends = ages[~np.isnan(ends)], ends[~np.isnan(ends)]
    is_below = ((ages >= 0) & (ages <= ends)).all() and 2 * (ages < ends).sum() > len(ages)
    if not is_below or numbers_rows(column):
        return 1.0
    # The greatest age takes any time that is long enough, then the next does, and so on.
    choices = (ends >= np.sort(ages)[::-1, None]).sum(axis=1)
    taken = np.arange(len(ages))
    return float(np.prod((choices - taken) / (len(ages) - taken)))


def is_free_text(column: Column, is_headed_so: bool) -> bool:
    """Whether the cells are remarks. A few short texts that come again and again are codes."""
    cells = sample(column)
    if column.kind != "O" or holds_numbers(column) or holds_dates(column):
        return False
    is_prose = mostly(column, lambda cell: len(re.findall(r"[^\W\d]{2,}\S*", str(cell))) > 2)
    kinds = len(set(map(str, cells)))
    if is_headed_so:
        return is_prose or kinds == 1 or _REPEATS * kinds > len(cells)
    return is_prose and 2 * kinds > len(cells)
