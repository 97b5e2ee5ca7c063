"""A column's claim to one of our names, and how the cells of a table amend its headings' claims.

`Unit` may name equipment or units of time, `entry` may be an age or a date, and `Start time` may be
a whole moment or only the time of day beside `Start date`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from flowgraph.fitting.data.censoring import is_outcome
from flowgraph.fitting.data.contents import (
    all_are,
    has_unit_heading,
    holds_clock_times,
    holds_dates,
    holds_numbers,
    holds_units,
    holds_usage_units,
    holds_whole_days,
    row_unit,
    sample,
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


_UNKNOWN = Claim(None, FALLBACK)
_UNIT_WORDS = re.compile(
    r"units?|uom|uo|u|m|un|\w*einheit|unité|unidad|of|measure|time|dur\w*|[0-9]"
)
# Unlike "repair" or "response", these cannot make a length of a "time".
_PLAIN = "local|locale|utc|gmt|of|day|event|actual|de|uhr|orts"
_ENDS = {"start": "start|begin|beginn|anfangs?|d[ée]but|inicio", "stop": "ende?|stop|finish|fin"}
_PREPOSITIONS = {"from": "start", "von": "start", "to": "stop", "bis": "stop"}
_PLAIN_WORD = re.compile("|".join([_PLAIN, *_ENDS.values(), *_PREPOSITIONS]))
_TIME_WORD = re.compile(
    rf"({_PLAIN_WORD.pattern})?(time|zeit|tijd)|t|clock|heure|hora|ora|hour|hh|mm|ss"
)


def by_contents(
    columns: Sequence[Column], claims: list[Claim], ours: Collection[str]
) -> list[Claim]:
    """The claims, amended. `ours` are the names that the table's layout has."""
    claims, has_spans = list(claims), "stop" in ours
    if has_spans:
        _settle_entry(columns, claims)
    if "high" in ours:
        _doubt_age_at_entry(columns, claims)
    for i in range(len(columns)):
        claims[i] = _unit_or_equipment(i, columns, claims)
    if "event" in ours and not any(claim.name in ("event", "censored") for claim in claims):
        claims = list(map(_kinds_of_censoring, columns, claims))
    names = ("start", "stop") if has_spans else ("date", "time")
    dates = [i for i, x in enumerate(claims) if x.name in names]
    dates = [i for i in dates if claims[i].name == "date" or holds_dates(columns[i])]
    for i, column in enumerate(columns):
        if dates and i not in dates and not claims[i].is_covariate and holds_clock_times(column):
            _pair_clock(i, dates, columns, claims)
    if has_spans:
        _pair_by_place(columns, claims)
    return claims


def _kinds_of_censoring(column: Column, claim: Claim) -> Claim:
    """Under Censoring, a 1 could mean anything, but Left, Right and Interval are plain."""
    is_open = claim.name is None and claim.rank != CHOSEN
    if is_open and re.search(r"\bcens", words_of(column.heading)) and all_are(column, is_outcome):
        return Claim("event", FALLBACK)
    return claim


def _settle_entry(columns: Sequence[Column], claims: list[Claim]) -> None:
    """`entry` is a stay's start if it holds dates, and there is no other start."""
    lacks_start = all(claim.name != "start" for claim in claims)
    for i, claim in enumerate(claims):
        is_open = claim.name == "entry" and claim.rank != CHOSEN
        if is_open and lacks_start and holds_dates(columns[i]):
            claims[i] = Claim("start", SYNONYM, claim.unit)


def _doubt_age_at_entry(columns: Sequence[Column], claims: list[Claim]) -> None:
    """Beside an age at entry, a time that is not called an age may count from the entry."""
    ages = [i for i, column in enumerate(columns) if "age" in words_of(column.heading).split()]
    if not any(claims[i].name in ("time", "stop", "low", "high") for i in ages):
        for i in ages:
            if claims[i].name == "entry" and claims[i].rank != CHOSEN:
                claims[i] = _UNKNOWN


def _unit_or_equipment(i: int, columns: Sequence[Column], claims: list[Claim]) -> Claim:
    """A column headed Unit may name the equipment, or each row's unit of time."""
    column, claim = columns[i], claims[i]
    if claim.rank == CHOSEN or claim.name not in (None, "id") or not has_unit_heading(column):
        return claim
    if holds_usage_units(column):
        return _UNKNOWN
    if not holds_units(column):
        return claim
    follows_time = i > 0 and claims[i - 1].name in ("time", "high", "stop")
    is_sure = follows_time or not claim.name or sum(x.name == "id" for x in claims) > 1
    # H, D and S may be pumps, and so may SEC beside PRI.
    are_units = all_are(column, row_unit)
    if are_units and (
        is_sure or any(str(x).strip() not in ("H", "D", "S", "Y") for x in sample(column))
    ):
        return Claim("time unit", SYNONYM) if _is_of_time(i, columns, claims) else _UNKNOWN
    are_letters = not are_units and all(len(str(x).strip()) == 1 for x in sample(column))
    is_equipment = not is_sure and (are_letters or any(x.name == "state" for x in claims))
    return claim if is_equipment else _UNKNOWN


def _is_of_time(i: int, columns: Sequence[Column], claims: list[Claim]) -> bool:
    """Whether the units in column i are those of our times, and not of other numbers."""
    own = set(words_of(columns[i].heading).split())
    others = set(own)
    for j, (column, claim) in enumerate(zip(columns, claims, strict=True)):
        words = set(words_of(column.heading).split())
        is_foreign = j != i and (claim.name is None or claim.is_covariate)
        if claim.name in ("time", "high"):
            others -= words
        elif is_foreign and (j == i - 1 or words < own) and holds_numbers(column):
            return False
    return all(map(_UNIT_WORDS.fullmatch, others))


def _end_in(column: Column) -> str | None:
    """Which end of a span a heading speaks of."""
    words = words_of(column.heading)
    ends = {end for end, x in _ENDS.items() if re.search(rf"\b({x})(time|zeit|tijd)?\b", words)}
    ends = ends or {_PREPOSITIONS[x] for x in words.split() if x in _PREPOSITIONS}
    return ends.pop() if len(ends) == 1 else None


def is_headed_as_clock(column: Column, dates: Column) -> bool:
    """Whether a heading says only that it has the time of day, which some `dates` lack."""
    words = words_of(column.heading).split()
    others = {x for x in words if not _TIME_WORD.fullmatch(x)}
    if len(others) == len(words) or not holds_whole_days(dates):
        return False
    others -= set(words_of(dates.heading).split())
    return column.heading.endswith("(T)") or all(
        map(_PLAIN_WORD.fullmatch, others)
    )  # as SAP marks it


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
    if not is_headed_as_clock(columns[i], columns[j]):
        return False
    if end := _end_in(columns[i]):
        return end == date.name
    return date.name in ("date", "time") or i == j + 1


def _pair_by_place(columns: Sequence[Column], claims: list[Claim]) -> None:
    """Give each AM/PM, and each of two offsets, to the start or the stop that comes before it."""
    offsets = sum(claim.name == UTC_OFFSET for claim in claims)
    end = None
    for i, claim in enumerate(claims):
        if claim.name in ("start", "stop", f"start {TIME_OF_DAY}", f"stop {TIME_OF_DAY}"):
            end = claim.name.split()[0]
        elif end and (claim.name == AM_PM or (claim.name == UTC_OFFSET and offsets > 1)):
            claims[i] = claim._replace(name=f"{end} {claim.name}")
