"""How values are written in TOML, and a new model file with one line for each state and branch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import tomli_w

INDENT = "    "


def key_text(*parts: str) -> str:
    return ".".join(tomli_w.dumps({part: 0}).removesuffix(" = 0\n") for part in parts)


def value_text(value: Any, like: str = "") -> str:
    """A value on one line. Text gets single quotes if it is to be `like` text that has them."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key_text(key)} = {value_text(x, like)}" for key, x in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(value_text(item, like) for item in value)}]"
    if isinstance(value, str) and like.startswith("'") and value.isprintable() and "'" not in value:
        return f"'{value}'"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")


def is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def rows_text(tables: list[Any], like: str = "") -> str:
    """An array with one table to a line."""
    return "[\n" + "".join(f"{INDENT}{value_text(table, like)},\n" for table in tables) + "]"


def file_text(document: Mapping[str, Any]) -> str:
    """The settings first, then the lists of states and branches, then tables such as parameters."""
    settings, lists, tables = "", "", ""
    for key, value in document.items():
        if isinstance(value, dict) and key not in ("source", "target"):
            tables += f"\n[{key_text(key)}]\n"
            tables += "".join(f"{key_text(name)} = {value_text(x)}\n" for name, x in value.items())
        elif is_list_of_tables(value):
            lists += f"\n{key_text(key)} = {rows_text(value)}\n"
        elif value == []:
            lists += f"\n{key_text(key)} = []\n"
        else:
            settings += f"{key_text(key)} = {value_text(value)}\n"
    return settings + lists + tables
