"""One date, time of day, time zone or elapsed time, as people and programs write it.

A date is counted in seconds from the start of 1970, by the clock on the wall, and its zone is kept
beside it. One such as 03/04/2024 has a reading for each order of day and month, and
`times.Moments` chooses among them by the table's other dates.
"""

from __future__ import annotations

import datetime
import re
import unicodedata
import zoneinfo
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from flowgraph.algebra.units import hours_in, unit_named

ORDERS = ("dmy", "mdy", "ymd")
HOUR, DAY = 3_600, 86_400
EPOCH = datetime.datetime(1970, 1, 1)
# In English, German, French, Spanish, Italian, Portuguese, Dutch, the Scandinavian languages and
# Polish, without accents. Any three or more first letters serve, if they fit only one month.
_MONTHS = (
    "january janner jaenner janvier enero gennaio janeiro januari styczen stycznia",
    "february fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre setiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika",
    "november novembre noviembre novembro listopad listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
)
_WEEKDAY = re.compile(
    r"(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mie|jue|vie|"
    r"sab|dom|gio)[a-z]*\.?,? |(?:mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)\.?,? "
)
_FILLERS = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er|o)\b|\b(?:of|del?)\b")
# Hours east of UTC. Only differences of times count, so it does no harm that China has a CST too.
_ZONES = {
    name: hours
    for names, hours in {
        "pst": -8,
        "pdt mst": -7,
        "mdt cst": -6,
        "cdt est": -5,
        "edt": -4,
        "z utc gmt wet": 0,
        "bst west cet mez": 1,
        "cest mesz eet": 2,
        "eest": 3,
        "aest": 10,
        "aedt": 11,
    }.items()
    for name in names.split()
}
MOST_OFFSET = 14 * HOUR
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([0-9]{1,2})(?::?([0-5][0-9])(?::00)?)?")
_HALF = r"(?P<half>[ap])\.? ?m\b\.?"
_CLOCK = re.compile(
    r"(?P<h>[0-9]{1,2})(?:(?:[:.]| ?h ?)(?P<m>[0-5][0-9])|h|(?= ?(?:[ap]\.? ?m|uhr)))"
    r"(?:[:.](?P<s>[0-5][0-9](?:[.,][0-9]+)?))?"
    rf" ?(?:{_HALF}|uhr|h\b)? ?(?P<zone>[a-z+-].*)?"
)
# DB2 has a dash before the time of day, and SAS a colon.
_BEFORE_CLOCK = re.compile(r"(?:,? (?:at |um |a |- )?|(?<=[0-9])[t:_-])(?=[0-9])")
_COMPACT_CLOCK = re.compile(r"^((?:19|20)[0-9]{6})[t ]([0-9]{2})([0-9]{2})([0-9]{2})")
_NUMERIC = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")
# What SAP and MySQL write for no date.
_NO_DATE = re.compile(r"(?:00[./]00[./]0000|0000-?00-?00)(?: 00:00:00)?")
_LONGEST = 80  # characters
# As in POSIX, the year 68 is 2068 and 69 is 1969.
_FIRST_OLD_YEAR = 69


class Date(NamedTuple):
    """The seconds under each order of day and month that makes a date. "" is for any order.

    A date such as 24-Jan-20 `has_usual_order`: its day is first, unless something says otherwise.
    """

    readings: dict[str, float]
    zone: datetime.tzinfo | None = None
    has_usual_order: bool = False


class Clock(NamedTuple):
    """A time of day, in seconds from midnight."""

    seconds: float
    zone: datetime.tzinfo | None = None


def _plain(cell: object) -> str:
    """A cell's text in lower case, with single spaces and no accents. A long one gives none."""
    if len(text := str(cell)) > _LONGEST:
        return ""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("−", "-"))
        text = "".join(x for x in letters if not unicodedata.combining(x))
    return " ".join(text.removeprefix("'").lower().split())


def _seconds(year: str, month: str | int, day: str) -> float | None:
    """The start of a day; None if there is no such day."""
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0
    if len(year) == 2:
        century = 1900 if int(year) >= _FIRST_OLD_YEAR else 2000
    try:
        return (datetime.datetime(century + int(year), int(month), int(day)) - EPOCH).days * DAY
    except ValueError:
        return None


@lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) > 2 else None


def _with_named_month(text: str) -> dict[str, float | None]:
    text = _FILLERS.sub(" ", text)
    words, numbers = re.findall("[a-z]+", text), re.findall("[0-9]+", text)
    if len(words) != 1 or len(numbers) != 2 or not (month := _month(words[0])):
        return {}
    first, last = numbers
    day_first, year_first = _seconds(last, month, first), _seconds(first, month, last)
    if len(first) == 4:
        return {"": year_first}
    if len(last) == 4 or not re.match("[0-9]+[^0-9a-z]*[a-z]", text):
        return {"": day_first}
    # Those who write 1/24/20 write 24-Jan-20 too.
    return {"dmy": day_first, "mdy": day_first, "ymd": year_first}


@lru_cache(maxsize=2**14)
def _day(text: str) -> Date | None:
    """A day in lower case, such as 20240331, 31/3/24 or 31 mar 2024."""
    found: dict[str, float | None] = {}
    is_named = False
    if match := _COMPACT.fullmatch(text):
        found[""] = _seconds(*match.groups())
    elif match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            found[""] = _seconds(a, b, c)
        else:
            found = {"dmy": _seconds(c, b, a), "mdy": _seconds(c, a, b), "ymd": _seconds(a, b, c)}
    elif re.fullmatch(r"[a-z0-9\s,./-]+", text):
        found, is_named = _with_named_month(text), True
    if readings := {order: seconds for order, seconds in found.items() if seconds is not None}:
        return Date(readings, None, is_named and "dmy" in readings)
    # Only now, since "mar" is March before it is a French or Spanish Tuesday.
    return _day(text[weekday.end() :]) if (weekday := _WEEKDAY.match(text)) else None


def fixed_zone(seconds: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(seconds=seconds))


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def zone_named(cell: object) -> datetime.tzinfo | None:
    """A zone such as +01:00, UTC-5, CEST or Europe/Berlin."""
    text = _plain(cell)
    if text in _ZONES:
        return fixed_zone(HOUR * _ZONES[text])
    if match := _OFFSET.fullmatch(text):
        seconds = HOUR * int(match[2]) + 60 * int(match[3] or 0)
        east = -seconds if match[1] == "-" else seconds
        return fixed_zone(east) if seconds <= MOST_OFFSET else None
    return zoneinfo.ZoneInfo(_places()[text]) if "/" in text and text in _places() else None


def offsets_at(zone: datetime.tzinfo, seconds: float) -> tuple[float, float]:
    """A zone's offset from UTC at a time on its clocks. The two differ as the clocks change."""
    if name := getattr(zone, "zone", None):  # pytz's zones each keep to one offset
        zone = zoneinfo.ZoneInfo(name)
    time = EPOCH + datetime.timedelta(seconds=seconds)
    first, second = (time.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    assert first is not None and second is not None
    return first.total_seconds(), second.total_seconds()


def local_seconds(time: np.datetime64, zone: datetime.tzinfo | None) -> float:
    """What the clocks of a zone showed at a time in UTC."""
    if np.isnat(time):
        return np.nan
    utc = EPOCH.replace(tzinfo=datetime.UTC) + datetime.timedelta(
        0, float(seconds_of(np.asarray(time)))
    )
    return (utc.astimezone(zone).replace(tzinfo=None) - EPOCH).total_seconds()


def half_of_day(cell: object) -> int | None:
    """0 for AM and 1 for PM."""
    return {"am": 0, "a": 0, "pm": 1, "p": 1}.get(re.sub("[. ]", "", _plain(cell)))


@lru_cache(maxsize=2**14)
def _clock(text: str) -> Clock | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, zone = int(match["h"]), zone_named(match["zone"]) if match["zone"] else None
    if (match["zone"] and not zone) or (match["half"] and not 1 <= hour <= 12):
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = HOUR * hour + 60 * int(match["m"] or 0) + float((match["s"] or "0").replace(",", "."))
    return Clock(seconds, zone) if seconds <= DAY else None


def clock_time(cell: object) -> Clock | None:
    """A time of day on its own, such as 08:30, 8.30 PM or SAP's 083000."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        seconds = elapsed_seconds(cell)
        return Clock(seconds) if seconds is not None and 0 <= seconds <= DAY else None
    text = _plain(cell)
    if isinstance(cell, str) and re.fullmatch("[0-9]{4}(?:[0-9]{2})?", text):
        text = ":".join(re.findall("..", text))
    if re.fullmatch(r"[0-9]+\.[0-9]+(?: ?h)?", text):  # 8.30 may be 8.3 hours
        return None
    if clock := _clock(text):
        return clock
    # Spreadsheets and pandas put a bare time on a day around the start of 1900.
    if text.startswith(("1899-12-3", "1900-01-01")) and (date := date_of(cell)):
        return Clock(date.readings[""] % DAY, date.zone)
    return None


def is_no_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(_NO_DATE.fullmatch(cell.strip()))


def date_of(cell: object) -> Date | None:
    """The date in a cell, with any time of day; None if the cell is no date."""
    if isinstance(cell, np.datetime64):
        return Date({"": float(seconds_of(np.asarray(cell)))})
    if isinstance(cell, datetime.datetime):
        return Date({"": (cell.replace(tzinfo=None) - EPOCH).total_seconds()}, cell.tzinfo)
    if isinstance(cell, datetime.date):
        return Date({"": (cell - EPOCH.date()).days * DAY})
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = _COMPACT_CLOCK.sub(r"\1 \2:\3:\4", _plain(cell))
    for gap in _BEFORE_CLOCK.finditer(text, 6):
        if (day := _day(text[: gap.start()])) and (clock := _clock(text[gap.end() :])):
            readings = {order: x + clock.seconds for order, x in day.readings.items()}
            return Date(readings, clock.zone, day.has_usual_order)
    return _day(text)


def seconds_of(times: np.ndarray) -> np.ndarray:
    """An array of NumPy's dates or lengths of time, in seconds."""
    unit = "datetime64[us]" if times.dtype.kind == "M" else "timedelta64[us]"
    return np.where(np.isnat(times), np.nan, times.astype(unit).astype(np.int64) / 1e6)


# As pandas, Python, spreadsheets, Oracle and .NET print a length of time.
_ELAPSED = re.compile(
    r"(?:\+?([0-9]{1,9})(?: ?d(?:ays?)?,? | |\.(?=..:..:)))?"
    r"((?<![ .])[0-9]{1,9}|[01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))?"
)
_TWO_FIELDS = re.compile(r"\s*[0-9]+:[0-5][0-9]\s*")
_AMOUNT = r"[0-9]{1,9}(?:\.[0-9]+)?"
_PART = re.compile(rf"({_AMOUNT}) ?([a-z]+)\.?,? ?(?:and )?")
_ISO_LENGTH = re.compile(
    rf"p(?=.*[0-9])(?:({_AMOUNT})w)?(?:({_AMOUNT})d)?"
    rf"(?:t(?:({_AMOUNT})h)?(?:({_AMOUNT})m)?(?:({_AMOUNT})s)?)?"
)


def has_two_fields(cell: object) -> bool:
    """Whether a length is one such as 12:30, of hours and minutes or of minutes and seconds."""
    return isinstance(cell, str) and bool(_TWO_FIELDS.fullmatch(cell))


def _sum_of_parts(text: str) -> float | None:
    """The seconds in a length with several units, from the largest down, such as 1d 12h."""
    text = re.sub(r"(?<=[0-9]h)([0-5][0-9])$", r"\1min", text.replace(" h ", "h"))
    parts = _PART.findall(text)
    if len(parts) < 2 or _PART.sub("", text):
        return None
    units = [unit_named({"w": "week"}.get(name, name)) for _, name in parts]
    if {"h", "s"} & set(units) or units[0] == "day":  # otherwise m may be months
        units = ["min" if name == "m" else x for (_, name), x in zip(parts, units, strict=True)]
    sizes = [float(HOUR * hours_in(unit)) for unit in units if unit]
    if len(sizes) < len(parts) or sizes != sorted(set(sizes), reverse=True):
        return None
    return sum(float(number) * size for (number, _), size in zip(parts, sizes, strict=True))


def elapsed_seconds(cell: object) -> float | None:
    """The seconds in a timedelta, or in text such as 36:00 or 1d 12h; None for any other cell."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, np.timedelta64):
        return float(seconds_of(np.asarray(cell)))
    if not isinstance(cell, str | datetime.time):
        return None
    text = _plain(cell)
    if match := _ELAPSED.fullmatch(text) or _ISO_LENGTH.fullmatch(text):
        fields = [float((x or "0").replace(",", ".")) for x in reversed(match.groups())]
        return sum(x * size for x, size in zip(fields, (1, 60, HOUR, DAY, 7 * DAY), strict=False))
    return _sum_of_parts(text)
