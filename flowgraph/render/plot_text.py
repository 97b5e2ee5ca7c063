"""What is written on a plot's axes and in its legend, as matplotlib takes it."""

from __future__ import annotations

import re
from collections.abc import Hashable

from flowgraph.algebra.symbols import GREEK, canonical_name
from flowgraph.algebra.tex import name_tex
from flowgraph.render.diagrams.labels import Line, as_mathematics, printable

# A Greek letter, or any letter with indices. A parameter such as repair_rate is words.
_SYMBOL = re.compile(rf"(?:{'|'.join(GREEK.values())}|[A-Za-z](?=[0-9_]))[0-9]*(?:_[A-Za-z0-9]+)*")


def plain(text: object) -> str:
    """Text that matplotlib will not take for mathematics, or hide for its leading '_'."""
    return printable(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def label_text(label: object) -> str:
    """A name, a label or a value. It is mathematics just where a diagram would make it so."""
    if isinstance(label, float):
        return f"{label:.10g}"
    formula = as_mathematics(label)
    return (formula and formula.mathtext) or plain(label)


def state_text(state: Hashable) -> str:
    """A state's name, with "state" before it if it is only a number."""
    return "state " * bool(re.fullmatch("-?[0-9]+", str(state))) + label_text(state)


def parameter_text(name: str) -> str:
    """A parameter as the formulas show it: λ₁ for lambda_1."""
    is_symbol = _SYMBOL.fullmatch(canonical_name(name))
    return (is_symbol and Line(name, name_tex(name)).mathtext) or plain(name)
