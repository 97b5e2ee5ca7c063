"""The table of the built-in laws, which is gathered from the modules of `families/`.

To add a law, write a module there that lists its class in `__all__`, and export it with one line
in `flowgraph/__init__.pyi`. Text, files, figures, pickles and fits then know it.

The least is a `CustomLaw` with `sf_formula`. For speed, derive from `Smooth` (or `Parametric`, if
the law has ends or jumps) and give `_cdf`, `_sf`, `_pdf` and `_ppf` in NumPy, as `lognormal.py`
does. These are optional:

- `_guesses`: where a fit starts. Without it, the search scans each parameter.
- `signed`, or `_add_limits`: the range of the parameters. Without either, each is positive.
- `_fitted_parameters`: what `fit(..., families=...)` estimates. By default it is all of them.
- `_other_names`, and `with_usual_names` on the constructor: other ways to write the law.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module

from flowgraph.laws import families
from flowgraph.laws.base import Law

# Names of a fixed time that, in a gain, could as well mean a constant.
FIXED_NAMES = ("fixed", "constant", "const")


@cache
def laws_by_name() -> Mapping[str, type[Law]]:
    """The built-in laws, by their names in lower case."""
    found = pkgutil.iter_modules(families.__path__, f"{families.__name__}.")
    modules = [import_module(module.name) for module in found]
    return {name.lower(): getattr(module, name) for module in modules for name in module.__all__}


@cache
def laws_by_any_name() -> Mapping[str, type[Law]]:
    others = {name: law for law in laws_by_name().values() for name in law._other_names}
    return {**others, **laws_by_name()}


def family_named(name: str) -> type[Law] | None:
    """The family that a name spells, in full or for short and in any case; None if none."""
    return laws_by_any_name().get(name.lower().replace("_", ""))


def is_family_name(name: str) -> bool:
    """Whether a General law's name, such as Exp or Normal, suggests forgotten parameters."""
    return family_named(name) is not None
