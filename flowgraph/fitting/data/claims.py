"""A column's claim to one of our names, and how the cells of a table amend its headings' claims.

`Unit` may name equipment or units of time, `entry` may be an age or a date, and `Start time` may be
a whole moment or only the time of day beside `Start date`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from flowgraph.fitting.data.contents import (
    holds_clock_times,
    holds_dates,
    holds_whole_days,
    row_unit,
)
from flowgraph.fitting.data.table import AM_PM, TIME_OF_DAY, UTC_OFFSET, Column
from flowgraph.formats.tables.headings import words_of

# The ranks of claims, the surest first. A guess serves only if nothing else claims its name, and
# a last resort only if no column is unknown.
CHOSEN, EXACT, SYNONYM, FALLBACK, GUESS, LAST_RESORT = range(6)


class Claim(NamedTuple):
    """What a heading may mean, and the unit that it names. A covariate's `name` is its symbol."""

    name: str | None
    rank: int
    unit: str = ""
    is_covariate: bool = False


_UNIT_HEADING = re.compile(r"(.* )?(units?|uom|u m|un|\w*einheit|unité|unidad)( .*)?")
_TIME_WORD = re.compile(r"t|\w*(time|zeit|tijd)|clock|heure|hora|ora|hour|hh|mm|ss")
# Unlike "repair" or "response", these cannot make a length of a "time".
_PLAIN_WORDS = frozenset({"local", "utc", "gmt", "of", "day", "event", "locale", "de"})
_ENDS = {
    "start": re.compile(r"\b(start|begin|from\b|von\b|d[ée]but|inicio)|beginn\b"),
    "stop": re.compile(r"\b(end|stop|finish|to\b|bis\b|fin\b)|ende\b"),
}


def by_contents(columns: Sequence[Column], claims: list[Claim], has_spans: bool) -> list[Claim]:
    """The claims, amended. A table that `has_spans` has a start and a stop in each row."""
    claims = list(claims)
    if has_spans:
        _settle_entry(columns, claims)
    for i in range(len(columns)):
        claims[i] = _unit_or_equipment(i, columns, claims)
    names = ("start", "stop") if has_spans else ("date", "time")
    dates = [i for i, x in enumerate(claims) if x.name in names and holds_dates(columns[i])]
    for i, column in enumerate(columns):
        if dates and i not in dates and not claims[i].is_covariate and holds_clock_times(column):
            _pair_clock(i, dates, columns, claims)
    if has_spans:
        _pair_by_place(columns, claims)
    return claims


def _settle_entry(columns: Sequence[Column], claims: list[Claim]) -> None:
    """`entry` is a stay's start if it holds dates, and there is no other start."""
    lacks_start = all(claim.name != "start" for claim in claims)
    for i, claim in enumerate(claims):
        is_open = claim.name == "entry" and claim.rank != CHOSEN
        if is_open and lacks_start and holds_dates(columns[i]):
            claims[i] = Claim("start", SYNONYM, claim.unit)


def _unit_or_equipment(i: int, columns: Sequence[Column], claims: list[Claim]) -> Claim:
    """A column headed Unit may name the equipment, or each row's unit of time."""
    column, claim = columns[i], claims[i]
    is_open = claim.rank != CHOSEN and claim.name in (None, "id") and column.kind == "O"
    if not is_open or not _UNIT_HEADING.fullmatch(words_of(column.heading)):
        return claim
    cells = column.filled()
    if not cells or 2 * sum(map(bool, map(row_unit, cells[:100]))) < len(cells[:100]):
        return claim
    units = [cell.strip() for cell in cells if row_unit(cell)]
    # A pump is likelier than a year to be called A. H, D and S may be either.
    is_plain = any(len(x) > 1 or x in "hds" for x in units)
    if not is_plain and (len(units) < len(cells) or not set(units) <= set("HDS")):
        return claim
    follows_time = i > 0 and claims[i - 1].name in ("time", "high")
    has_other_id = any(x.name == "id" for j, x in enumerate(claims) if j != i)
    if len(units) == len(cells) and (is_plain or follows_time or has_other_id or not claim.name):
        return Claim("time unit", SYNONYM)
    # The user is asked, unless the table needs its units' names.
    needs_id = any(x.name == "state" for x in claims) and not follows_time
    return claim if needs_id else Claim(None, FALLBACK)


def _end_in(column: Column) -> str | None:
    """Which end of a span a heading speaks of."""
    ends = [end for end, words in _ENDS.items() if words.search(words_of(column.heading))]
    return ends[0] if len(ends) == 1 else None


def _pair_clock(i: int, dates: list[int], columns: Sequence[Column], claims: list[Claim]) -> None:
    """Make column i the time of day of one of the `dates`, if its heading shows which."""
    claim = claims[i]
    own = [j for j in dates if claims[j].name == claim.name]
    is_repeat = sum(x.heading == columns[i].heading for x in columns) > 1
    if not own and claim.rank != CHOSEN and (claim.name is None or is_repeat):
        own = [j for j in dates if _goes_with(i, j, columns, claims[j])]
    if not own:
        return
    date = min(own, key=lambda j: claims[j].rank)
    if claims[date].name in ("date", "time"):
        claims[date], claims[i] = claims[date]._replace(name="date"), Claim("time", claim.rank)
    else:
        claims[i] = Claim(f"{claims[date].name} {TIME_OF_DAY}", claim.rank)


def _goes_with(i: int, j: int, columns: Sequence[Column], date: Claim) -> bool:
    """Whether column i is headed as the time of day of the dates in column j."""
    words = words_of(columns[i].heading).split()
    others = {x for x in words if not _TIME_WORD.fullmatch(x)}
    if len(others) == len(words) or not holds_whole_days(columns[j]):
        return False
    if any(re.fullmatch(r"(down|up|run|life|ausfall|lauf)(time|zeit)", x) for x in words):
        return False
    if end := _end_in(columns[i]):
        return end == date.name
    is_plain = others <= _PLAIN_WORDS | set(words_of(columns[j].heading).split())
    return is_plain and (date.name in ("date", "time") or i == j + 1)


def _pair_by_place(columns: Sequence[Column], claims: list[Claim]) -> None:
    """Give each AM/PM, and each of two offsets, to the start or the stop that comes before it."""
    offsets = sum(claim.name == UTC_OFFSET for claim in claims)
    end = None
    for i, claim in enumerate(claims):
        if claim.name in ("start", "stop", f"start {TIME_OF_DAY}", f"stop {TIME_OF_DAY}"):
            end = claim.name.split()[0]
        elif end and (claim.name == AM_PM or (claim.name == UTC_OFFSET and offsets > 1)):
            claims[i] = claim._replace(name=f"{end} {claim.name}")
