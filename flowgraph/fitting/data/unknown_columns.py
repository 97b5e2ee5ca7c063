"""The columns that are not ours. Most are ignored, but one that could change the fit is refused.

Ignoring a column of censoring flags or of counts would give a wrong fit with no sign of it. So each
unknown column goes through `_CHECKS`, which look at its heading and its cells. A check returns the
question that the user must answer with ``columns=``, or None.
"""

from __future__ import annotations

import re

from flowgraph.errors import argument
from flowgraph.fitting.data.censoring import is_flag
from flowgraph.fitting.data.columns import LOG, STAYS, TOTALS, VISITS, Layout, mapping_cure
from flowgraph.fitting.data.table import Column, Table
from flowgraph.formats.tables.headings import NOTES, split_heading, words_of
from flowgraph.formats.tables.reader import note_ignored, note_renamed

_FLAG = re.compile(
    r"(.* )?(status|flag|cens|censor\w*|event|suspen\w+|ongoing|complete\w*)( .*)?"
    r"|c|delta|dead|death|died|fail\w*|observed"
)
_COUNT = re.compile(r"n|num|number|count|weights|units|(n|no|num|number)( of)? (units|fail\w*)")
_LATE_ENTRY = re.compile(r"t?start( time)?|entry( time| age)?|(left |right )?trunc\w*|tl|tr")
_KIND_OF_ROW = re.compile(r"cens|censor\w*|obstype|exact")
_WHOLE = re.compile(r"-?[0-9]+([.,]0*)?")


def could_be_flag(column: Column) -> bool:
    cells = column.filled()
    return bool(cells) and all(map(is_flag, cells))


def _is_whole(column: Column) -> bool:
    cells = column.filled()
    return bool(cells) and all(_WHOLE.fullmatch(str(cell).strip()) for cell in cells)


def flag_question(heading: str) -> str:
    return (
        f"the column {heading!r:.40} could say which times are censored, and tools disagree on "
        f"how. Pass {mapping_cure(heading, 'event')} if 1 marks an event, "
        f"{mapping_cure(heading, 'censored')} if 1 marks a time still running, or "
        f"{mapping_cure(heading, None)} to ignore it"
    )


def _words(column: Column) -> str:
    return split_heading(column.heading)[0]


def _to_ignore(column: Column) -> str:
    return f"{mapping_cure(column.heading, None)} to ignore it"


def _has_flag(table: Table) -> bool:
    return any(name in table for name in ("event", "censored", "status"))


def _are_bare_totals(table: Table, layout: Layout) -> bool:
    """Whether nothing says which totals are censored, so that any other column might."""
    return layout is TOTALS and not _has_flag(table) and "high" not in table


def _ends_in_totals(table: Table, layout: Layout, column: Column) -> str | None:
    if layout is not TOTALS or _words(column) not in ("from", "to"):
        return None
    return (
        f"the column {column.heading!r:.40} suggests stays; pass the table as stays=, or "
        + _to_ignore(column)
    )


def _kind_of_row(table: Table, layout: Layout, column: Column) -> str | None:
    """A column such as msm's `obstype`, whose job an argument does here."""
    if layout not in (LOG, VISITS) or not _KIND_OF_ROW.fullmatch(_words(column)):
        return None
    if not column.filled():
        return None
    if layout is LOG:
        instead = f"{argument('end')}, or a last row 'end', says until when a unit was watched"
    else:
        instead = f"{argument('exact')} says which entries are timed exactly"
    return (
        f"the column {column.heading!r:.40} has no meaning here, as {instead}; pass "
        + _to_ignore(column)
    )


def _censoring_flag(table: Table, layout: Layout, column: Column) -> str | None:
    has_only_bounds = "high" in table and "time" not in table
    if layout not in (STAYS, TOTALS) or _has_flag(table) or has_only_bounds:
        return None
    words = _words(column)
    is_headed_as_flag = bool(_FLAG.fullmatch(words)) and 0 < len(column.filled()) <= 3
    # "Failure mode" and "Failures" are headed like flags, but are seldom flags.
    is_likely = is_headed_as_flag and not words.startswith("fail")
    if _are_bare_totals(table, layout):
        is_suspect = is_likely or _has_two_marks(column) or could_be_flag(column)
    else:
        is_suspect = (is_headed_as_flag and could_be_flag(column)) or (
            is_likely and _is_whole(column)
        )
    return flag_question(column.heading) if is_suspect else None


def _count(table: Table, layout: Layout, column: Column) -> str | None:
    words = _words(column)
    if layout is LOG:
        if words != "count":
            return None
        return f"a log has a row for each event, and no counts; pass {_to_ignore(column)}"
    is_suspect = bool(_COUNT.fullmatch(words)) or _are_bare_totals(table, layout)
    if layout is TOTALS:
        # A patient's weight is a covariate, but beside totals it may be a row's.
        is_suspect |= words == "weight" or (words.startswith("fail") and "event" not in table)
    if not is_suspect or "count" in table or not _is_whole(column):
        return None
    return (
        f"the column {column.heading!r:.40} could be a count or a flag. Pass "
        f"{mapping_cure(column.heading, 'count')} if it says how often each row was seen, or "
        + _to_ignore(column)
    )


def _late_entry(table: Table, layout: Layout, column: Column) -> str | None:
    if layout is not TOTALS or not _LATE_ENTRY.fullmatch(_words(column)):
        return None
    return (
        f"the column {column.heading!r:.40} suggests units that were watched only from some age "
        f"on, but a total is timed from the source. If they all were, pass {_to_ignore(column)}"
    )


def _misspelling(table: Table, layout: Layout, column: Column) -> str | None:
    meant = layout.vocabulary.misspelt(column.heading)
    if not meant or meant in table or meant in (NOTES, "time unit", "trans"):
        return None
    return (
        f"unknown column {column.heading!r:.60}. Did you mean {meant!r}? Pass "
        f"{mapping_cure(column.heading, meant)} if so, or {_to_ignore(column)}"
    )


_CHECKS = (_ends_in_totals, _kind_of_row, _censoring_flag, _count, _late_entry, _misspelling)


def _has_two_marks(column: Column) -> bool:
    """Whether a column has two different texts, such as "x" and nothing, and so may be a flag."""
    words = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in column.filled())
    return words and len(column.distinct[0]) == 2


def check_unknown(table: Table, layout: Layout) -> None:
    """Refuse a column that could change the meaning, and say how the others were taken."""
    for column in sorted(table.unknown, key=lambda x: not _FLAG.fullmatch(words_of(x.heading))):
        for check in _CHECKS:
            if question := check(table, layout, column):
                raise table.header_error(question)
    if table.unknown and "low" in table and "high" not in table:
        raise table.header_error(
            f"there is a column 'low' but no 'high'; pass {mapping_cure('its heading', 'high')}, "
            "or add an empty one"
        )
    renamed = [(x.heading, name) for name, x in table.named.items() if _words(x) != name]
    note_renamed(table.reading, renamed)
    used = [*table.named.values(), *table.covariates.values()]
    unused = [column.heading for column in table.columns if column not in used]
    note_ignored(table.reading, warned=[], mentioned=unused)
