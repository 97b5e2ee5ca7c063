"""A document's values as the text of fields, and back.

Some values would not come back from their text: a state named "0" or (1, 2), a formula as a label,
a passage as a law. Each of those is put in `kept` too, and stands for as long as its text does.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

import tomli_w

from flowgraph.editor.sketch.shape import damaged
from flowgraph.formats.value_text import INTEGER, number_or_text

Table = dict[str, Any]

# Keys of "extra" that are the editor's own.
TYPED_NAME = "typed_name"  # of a node whose name is empty, or is that of another
SPARE_VALUES = "spare_values"  # for names that the model no longer has
ORIGIN = "editor_origin"  # marks the graph that an `Original` stands behind; never saved


def name_text(value: Any) -> str:
    """The name of a state or a clock. Unlike that of a Python set, it is the same in every run."""
    if isinstance(value, list):
        return f"({_members(value)}{',' if len(value) == 1 else ''})"
    if isinstance(value, dict) and isinstance(value.get("set"), list):
        return f"{{{_members(value['set'])}}}"
    return str(value)


def _members(values: list[Any]) -> str:
    return ", ".join(repr(x) if isinstance(x, str) else name_text(x) for x in values)


def name_value(text: str) -> int | str:
    """A typed name. 0 is a number, but 007 stays as it was typed."""
    return int(text) if INTEGER.fullmatch(text) and str(int(text)) == text else text


def text_of(key: str, value: Any) -> str:
    """What the field for a key shows."""
    if key == "restart" and isinstance(value, list):
        return ", ".join(map(name_text, value))
    if key in ("name", "clock", "restart"):
        return name_text(value)
    if key == "label" and isinstance(value, dict) and "formula" in value:
        return str(value["formula"])
    if key == "law" and isinstance(value, dict):
        # Not a law's text, so that a change to it is marked, and is not taken for a General law.
        return f"<passage to {name_text(value.get('target', ''))}>"
    return re.sub("e([+-])0", r"e\1", repr(value)) if isinstance(value, float) else str(value)


def value_of(key: str, text: str) -> Any:
    """What a document holds for some typed text; None if that is blank."""
    if not (text := text.strip()):
        return None
    if key == "restart":
        return [name_value(name.strip()) for name in text.split(",") if name.strip()] or None
    if key in ("name", "clock"):
        return name_value(text)
    if key in ("label", "title", "unit"):
        return text
    number = number_or_text(text)
    is_rounded = isinstance(number, float) and Decimal(repr(number)) != Decimal(text)
    return text if is_rounded else number


def shown(key: str, value: Any, held: Table, under: str = "") -> str:
    """The text for a value. If that would not give it back, the value goes into `held`."""
    text = text_of(key, value)
    if repr(value_of(key, text)) != repr(value):
        held[under or key] = value
    return text


def meant(key: str, text: str, held: Mapping[str, Any], under: str = "") -> Any:
    """The reverse of `shown`: the value that is held, unless its text has been changed."""
    under = under or key
    if under in held and text_of(key, held[under]) == text:
        return held[under]
    return value_of(key, text)


def split(table: Mapping[str, Any], texts: Collection[str]) -> tuple[dict[str, str], Table]:
    """The fields for some keys of a table, and all that those fields do not say."""
    held = {key: value for key, value in table.items() if key not in texts}
    fields = {key: shown(key, table[key], held) for key in texts if key in table}
    return {key: text for key, text in fields.items() if text}, held


def joined(item: Mapping[str, Any], texts: Collection[str], held: Mapping[str, Any]) -> Table:
    """The reverse of `split`."""
    values = {key: meant(key, item.get(key, ""), held) for key in texts}
    rest = {key: value for key, value in held.items() if key not in texts}
    return {key: value for key, value in values.items() if value is not None} | rest


def as_kept(**parts: Any) -> dict[str, str]:
    """The field `kept`, as TOML text; or no field, if all its parts are empty."""
    filled = {name: part for name, part in parts.items() if part}
    return {"kept": tomli_w.dumps(filled)} if filled else {}


# The parts of `kept`:
# - held: the keys of the item's table that its fields do not give.
# - sets: of a node, the names of the label sets that it is in.
# - stays: of a node, the id of the node that each of its stays is in; see `OWN` and `NO_NODE`.
# - values: of the model, the values of parameters that their text would not give.
# - origin: of the model, its `ORIGIN`.
# - loose: of the model, that it came with positions in a unit of its own.
_PARTS = {"held": dict, "sets": list, "stays": list, "values": dict, "origin": str, "loose": bool}
OWN, NO_NODE = "<own>", "<none>"
START = "<start>"  # the key under which a node holds its starting probability


def kept_part(item: Mapping[str, Any], part: str) -> Any:
    """One part of the `kept` of a node, a branch or a sketch. It must not be changed in place."""
    return _parsed(item.get("kept", "")).get(part, _PARTS[part]())


@lru_cache(maxsize=1024)
def _parsed(kept: str) -> Table:
    try:
        parts = tomllib.loads(kept)
    except (ValueError, RecursionError):
        raise damaged("what it keeps for its file cannot be read") from None
    lists = (x for x in parts.values() if isinstance(x, list))
    if not (
        all(type(part) is _PARTS.get(name) for name, part in parts.items())
        and all(isinstance(x, str) for items in lists for x in items)
    ):
        raise damaged("what it keeps for its file is not the editor's")
    return parts
