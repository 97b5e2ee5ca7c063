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


@cache
def laws_by_name() -> Mapping[str, type[Law]]:
    """The built-in laws, by their names in lower case."""
    found = pkgutil.iter_modules(families.__path__, f"{families.__name__}.")
    modules = [import_module(module.name) for module in found]
    return {name.lower(): getattr(module, name) for module in modules for name in module.__all__}
