"""Gains, rates, probabilities and laws to and from the numbers and text that a file holds."""

from __future__ import annotations

import math
import numbers
import re

import sympy as sp

from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import Value, exact, is_inexact, with_decimals
from flowgraph.errors import ModelError
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law, LawLike
from flowgraph.laws.catalogue import laws_by_name
from flowgraph.laws.contract import traits
from flowgraph.laws.custom import CustomLaw
from flowgraph.laws.text import canonical_text, gain_text, law_text, parse_law

# Up to 18 digits fit the 64-bit integers of TOML. Longer ones stay text, which is read exactly.
_INTEGER_LIMIT = 10**18
INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")


def number_or_text(text: str) -> int | float | str:
    """A plain number as a number; anything else is left for the parser."""
    if INTEGER.fullmatch(text):
        return int(text)
    if DECIMAL.fullmatch(text) and not text.lstrip("+-").isdigit():
        number = float(text)
        underflows = number == 0 and text.lower().partition("e")[0].strip("+-0.")
        if math.isfinite(number) and not underflows:
            return number
    return text


def _law_as_written(law: Law) -> str:
    text = law_text(law)
    if isinstance(law, CustomLaw) and type(law) not in laws_by_name().values():
        raise ModelError(
            f"the law {text:.80} cannot be saved, as a file holds no code; write a General law "
            "such as G in its place, and give the law with subs after reading"
        )
    if "<" in text:
        raise ModelError(
            f"the law {text:.80} has no text; a passage can be saved only as a branch's "
            "own law in a .toml file, and a SciPy law only if scipy.stats has it by name"
        )
    parse_law(text)
    return text


def as_written(value: Value | LawLike, attribute: str = "") -> int | float | str:
    """A gain, rate, probability or law as a number, or as text that reads back the same."""
    if isinstance(value, str):
        return canonical_text(value) if attribute == "law" or is_law_like(value) else value
    if attribute == "gain" and isinstance(value, Law):
        gain = value.lst_formula(s)
        return as_written(with_decimals(gain) if traits(value).inexact else gain)
    if is_law_like(value):
        return _law_as_written(as_law(value))
    if isinstance(value, float | sp.Float):
        return float(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < _INTEGER_LIMIT:
        return int(value)
    expr = exact(value)
    return gain_text(with_decimals(expr) if is_inexact(value) else expr)
