"""The table of the laws that text can name.

It is gathered from `families/`. To add a law, write a module there that lists it in `__all__`,
and export it with one line in `flowgraph/__init__.pyi`.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module

from flowgraph.laws import families
from flowgraph.laws.base import Law

NORMAL_NAMES = ("normal", "gaussian")
FIXED_NAMES = ("fixed", "constant", "const")
# Not Arena's EXPO, nor SciPy's lognorm and truncnorm, whose parameters are not ours.
_OTHER_NAMES = {
    "exp": "exponential",
    "weib": "weibull",
    "unif": "uniform",
    **dict.fromkeys(("det", *FIXED_NAMES), "deterministic"),
    **dict.fromkeys(("triang", "triangle"), "triangular"),
    **dict.fromkeys(("truncnormal", *NORMAL_NAMES), "truncatednormal"),
}


@cache
def laws_by_name() -> Mapping[str, type[Law]]:
    """The built-in laws, by their names in lower case."""
    found = pkgutil.iter_modules(families.__path__, f"{families.__name__}.")
    modules = [import_module(module.name) for module in found]
    return {name.lower(): getattr(module, name) for module in modules for name in module.__all__}


def family_named(name: str) -> type[Law] | None:
    """The family that a name spells, in full or for short and in any case; None if none."""
    word = name.lower().replace("_", "")
    return laws_by_name().get(_OTHER_NAMES.get(word, word))


def is_family_name(name: str) -> bool:
    """Whether a General law's name, such as Exp or Normal, suggests forgotten parameters."""
    return family_named(name) is not None
