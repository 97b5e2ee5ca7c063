"""The names in a sketch that can be given a value, and the values that it has for them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from flowgraph.algebra.units import unit_named
from flowgraph.editor.sketch.fields import Table
from flowgraph.editor.sketch.tables import Tables
from flowgraph.editor.sketch.values import AMOUNTS, Reading, read_value
from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.arguments import is_law_like
from flowgraph.laws.expressions.substitution import Substitution, parameter_name
from flowgraph.laws.families.general import General
from flowgraph.models.equipment.units import LAWS


class Parameters:
    """Each text that can be read gives its names, whatever is wrong around it.

    Attributes
    ----------
    names : list of str
        The model's own in alphabetical order, then those inside the values, as they are met. A
        name that has a value is spelt as it is there, such as λ for lambda.
    laws : set of str
        Those that are General laws.
    """

    def __init__(self, tables: Tables) -> None:
        self.values = tables.values
        self._spelling = {parameter_name(key): key for key in self.values}
        self._unit = TimeUnit(unit_named(tables.model.get("unit")), frozenset(self._spelling))
        self.names: list[str] = []
        self.laws: set[str] = set()
        amounts = _in_equipment(tables.model) if tables.sketch.get("equipment") else _in(tables)
        self._add([read_value(key, value) for key, value in amounts])
        for name in self.names:  # which grows meanwhile
            if name in self.values:
                self._add([read_value("value", self.values[name])])

    def _add(self, readings: list[Reading]) -> None:
        names = set[str]().union(*(x.names for x in readings))
        laws = set[str]().union(*(x.laws for x in readings))
        names -= self._unit.among(names)
        # The law G stands for its transform g and its mean m_G too.
        for key in [*laws, *filter(self._is_given_a_law, self._spelling)]:
            if served := _served_by(key, names - laws - self._spelling.keys()):
                names = names - served | {key}
                laws.add(key)
        self.laws |= {self._spelling.get(name, name) for name in laws}
        spelt = (self._spelling.get(x, x) for x in sorted(names, key=lambda x: (x.lower(), x)))
        self.names += [name for name in spelt if name not in self.names]

    def _is_given_a_law(self, name: str) -> bool:
        return is_law_like(self.values[self._spelling[name]])

    def fault(self, name: str) -> FlowGraphError | None:
        """What is wrong with the value of a name, by itself."""
        value = self.values[name]
        if fault := read_value("value", value).fault:
            return fault
        if self._spelling[parameter_name(name)] != name:
            return ModelError(f"it is also given as {self._spelling[parameter_name(name)]}")
        if name in self.laws and not is_law_like(value):
            return ModelError(
                f"{name} is a General law, so its value must be a law, such as Weibull(2, 8); "
                f"for a fixed time write Deterministic({value!s:.40})"
            )
        if parameter_name(name) in self.inside(name):
            return ModelError(f"it is given in terms of {name} itself; use another name there")
        return None

    def inside(self, name: str) -> set[str]:
        """The names in a name's value, and in the values of those."""
        found: set[str] = set()
        pending = [name]
        for key in pending:
            if key in self.values:
                new = read_value("value", self.values[key]).names - found
                found |= new
                pending += [self._spelling.get(x, x) for x in new]
        return found

    def in_the_way(self) -> list[str]:
        """The names with a value but no use, that a file's reader would take for mistakes."""
        open_names = {name for name in self.names if name not in self.values}
        return [
            name
            for name in self.values
            if name not in self.names and (self.fault(name) or suggestion(name, open_names))
        ]


def _served_by(law: str, names: Iterable[str]) -> set[str]:
    """Those of some other names that would get their values from a law given for this one."""
    if not law.isidentifier():
        return set()
    values = Substitution({law: General("G")})
    return {name for name in names if values.touches([name])}


def _in(tables: Tables) -> Iterator[tuple[str, Any]]:
    for table in (*tables.states.values(), *tables.branches.values()):
        yield from ((key, table[key]) for key in AMOUNTS if key in table)
    source = tables.model.get("source")
    if isinstance(source, dict) and "set" not in source:
        yield from (("prob", prob) for prob in source.values())
    yield from (("prob", x["prob"]) for x in tables.model.get("start", ()) if "prob" in x)


def _in_equipment(model: Table) -> Iterator[tuple[str, Any]]:
    units = model.get("units")
    for unit in _tables_among(list(units.values()) if isinstance(units, dict) else None):
        yield from (("law", unit[key]) for key in LAWS if key in unit)
        yield "rate", unit.get("test_every", 1)
    yield from (("rate", shock.get("rate", 1)) for shock in _tables_among(model.get("shocks")))


def _tables_among(items: object) -> list[Table]:
    return [x for x in items if isinstance(x, dict)] if isinstance(items, list) else []
