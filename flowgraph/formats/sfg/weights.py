"""Gains as SignalFlowGrapher's weights, which it gives to SymPy's `parse_expr`.

There a name is a symbol only if neither Python nor SymPy has a use for it. Single letters and
lower-case Greek names are the exception, and are always symbols.
"""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Iterable, Mapping
from types import BuiltinFunctionType

import sympy as sp

from flowgraph.algebra.symbols import GREEK
from flowgraph.errors import ModelError

_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)(?=(\(?))")
_LETTER_OF = {name: letter for letter, name in GREEK.items()}
_SHARED_FUNCTIONS = {"exp", "log", "sqrt", "abs", "min", "max", "erf", "erfc", "factorial"} | {
    name + ending for name in ("sin", "cos", "tan") for ending in ("", "h")
}
_OUR_FUNCTIONS = {"lst", "moment", "integral", "inverse", "cdf", "sf", "pdf"}
_SYMPY_NAMES = frozenset(sp.__all__)


def _is_taken(name: str) -> bool:
    if keyword.iskeyword(name):
        return True
    if len(name) == 1 or (name in _LETTER_OF and name.islower()):
        return False
    return name in _SYMPY_NAMES or isinstance(getattr(builtins, name, None), BuiltinFunctionType)


def _own_names(text: str) -> set[str]:
    found = _NAME.findall(text)
    return {name for name, call in found if not (call and name in _SHARED_FUNCTIONS)}


def new_names(gains: Iterable[str]) -> dict[str, str]:
    """For each name that SignalFlowGrapher would misread, its Greek letter, or else name_."""
    names = set().union(*map(_own_names, gains))
    changes = {}
    for name in sorted(filter(_is_taken, names)):
        new = _LETTER_OF.get(name, name + "_")
        while new in names:
            new += "_"
        changes[name] = new
    return changes


def unknown_there(gains: Iterable[str]) -> list[str]:
    """Our functions of laws that the gains use."""
    calls = {name for text in gains for name, call in _NAME.findall(text) if call}
    return sorted(calls & _OUR_FUNCTIONS)


def as_weight(gain: str, names: Mapping[str, str]) -> str:
    if "'" in gain:
        raise ModelError(
            f"SignalFlowGrapher cannot read the derivative in {gain:.60}; put a symbol in its "
            "place, or save the model as .toml"
        )
    text = _renamed(gain, names).replace("^", "**")
    return _with_calls_changed(text, ("step(", ")"), ("Heaviside(", ", 1)"))


def as_gain(weight: str, names: Mapping[str, str]) -> str:
    return _with_calls_changed(_renamed(weight, names), ("Heaviside(", ", 1)"), ("step(", ")"))


def _renamed(text: str, names: Mapping[str, str]) -> str:
    def new(match: re.Match[str]) -> str:
        name, call = match.groups()
        return name if call and name in _SHARED_FUNCTIONS else names.get(name, name)

    return _NAME.sub(new, text) if names else text


def _with_calls_changed(text: str, old: tuple[str, str], new: tuple[str, str]) -> str:
    """Change the calls that open and close as `old` does."""
    parts = re.split(rf"(\b{re.escape(old[0])}|{re.escape(old[1])}|[()])", text)
    opened = []
    for i in range(1, len(parts), 2):
        if parts[i].endswith("("):
            opened.append(i)
        elif opened and (parts[start := opened.pop()], parts[i]) == old:
            parts[start], parts[i] = new
    return "".join(parts)
