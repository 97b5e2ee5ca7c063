"""What users give for a law, as one of ours."""

from __future__ import annotations

from flowgraph.errors import InputTypeError
from flowgraph.laws.base import Law
from flowgraph.laws.families.from_scipy import SciPyLaw
from flowgraph.laws.text import looks_like_law, parse_law


def as_law(value: object) -> Law:
    """One of our laws, from itself, from text such as "Weibull(2, 8)", or from SciPy's."""
    if isinstance(value, Law):
        return value
    if isinstance(value, str):
        return parse_law(value)
    if is_scipy_law(value):
        return SciPyLaw(value)
    raise InputTypeError(
        f"{value!r:.60} is not a law; use one such as fg.Exponential(rate), "
        "fg.Deterministic(value), fg.General(name) or a frozen scipy.stats law"
    )


def is_scipy_law(value: object) -> bool:
    return all(hasattr(value, name) for name in ("dist", "args", "kwds", "support"))


def is_law_like(value: object) -> bool:
    return (
        isinstance(value, Law)
        or is_scipy_law(value)
        or (isinstance(value, str) and looks_like_law(value))
    )
