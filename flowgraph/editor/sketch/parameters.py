"""The names in a sketch that can be given a value, and the values that it has for them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from flowgraph.algebra.units import unit_named
from flowgraph.editor.sketch.fields import Table
from flowgraph.editor.sketch.tables import Tables
from flowgraph.editor.sketch.values import AMOUNTS, Reading, Stages, misfit, read_value
from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.arguments import is_law_like
from flowgraph.laws.expressions.substitution import Substitution, parameter_name
from flowgraph.laws.families.general import General
from flowgraph.models.equipment.units import LAWS

# The id of its node or its branch if it has one, its key, and its value.
_Amount = tuple[str | None, str, Any]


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
        self._numbers: set[str] = set()
        self._faults: dict[str, FlowGraphError | None] = {}
        self._keys: dict[str, str] = {}  # for a name such as m_G, that of the law which gives it
        is_equipment = tables.sketch.get("equipment")
        self._amounts = list(_in_equipment(tables.model) if is_equipment else _in_drawing(tables))
        self._add([read_value(key, value) for _, key, value in self._amounts])
        for name in self.names:  # which grows meanwhile
            if name in self.values:
                self._add([read_value("value", self.values[name])])

    def _add(self, readings: list[Reading]) -> None:
        names = set[str]().union(*(x.names for x in readings))
        laws = set[str]().union(*(x.laws for x in readings))
        self._numbers.update(*(x.numbers for x in readings))
        names -= self._unit.among(names)
        # The law G gives the values of its transform g and its mean m_G too.
        for key in sorted({*laws, *filter(self._is_given_a_law, self._spelling)}):
            if served := self._served_by(key, names - laws - self._spelling.keys()):
                names = names - served | {key}
                laws.add(key)
                self._keys |= dict.fromkeys(served, key)
        self.laws |= {self._spelling.get(name, name) for name in laws}
        spelt = (self._spelling.get(x, x) for x in sorted(names, key=lambda x: (x.lower(), x)))
        self.names += [name for name in spelt if name not in self.names]

    def _served_by(self, law: str, names: set[str]) -> set[str]:
        """Those of some names that would get their values from a law given for this one.

        A number is left out, as the k of Weibull(k, c) is no transform of the law K.
        """
        values = Substitution({law: General("G")})
        return {
            name
            for name in names
            if values.touches([name])
            and not (name in self._numbers and name.lower() == law.lower())
        }

    def _is_given_a_law(self, name: str) -> bool:
        return is_law_like(self.values[self._spelling[name]])

    def fault(self, name: str) -> FlowGraphError | None:
        """What is wrong with the value of a name, by itself."""
        if name not in self._faults:
            self._faults[name] = self._fault(name)
        return self._faults[name]

    def _fault(self, name: str) -> FlowGraphError | None:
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
        if parameter_name(name) in self._numbers and name not in self.laws and is_law_like(value):
            return ModelError(f"{name} is used as a number, so its value cannot be a law")
        if name in self.given_among(read_value("value", value).names):
            return ModelError(f"it is given in terms of {name} itself; use another name there")
        return None

    def _key_of(self, name: str) -> str | None:
        """Where among the values that of a name is, if it has one."""
        return self._spelling.get(self._keys.get(name, name))

    def given_among(self, names: Iterable[str]) -> Table:
        """The values that some names have, and then those of the names inside the values."""
        found: Table = {}
        pending = sorted(names)
        for name in pending:
            key = self._key_of(name)
            if key is not None and key not in found:
                found[key] = self.values[key]
                pending += sorted(read_value("value", found[key]).names)
        return found

    def stages(self, names: Iterable[str]) -> Stages:
        """The same values in the order in which they go in. None may depend on itself."""
        keys, stages = set(map(self._key_of, names)), []
        while stage := tuple(pair for pair in self.values.items() if pair[0] in keys):
            stages.append(stage)
            inside = (x for _, value in stage for x in read_value("value", value).names)
            keys = set(map(self._key_of, inside))
        return tuple(stages)

    def misfits(self) -> Iterator[tuple[FlowGraphError, Table, str | None]]:
        """Where sound values make a sound text wrong: the error, the value to blame, the id."""
        for own, key, text in self._amounts:
            names = read_value(key, text).names
            given = self.given_among(names)
            if not given or isinstance(text, dict) or any(map(self.fault, given)):
                continue
            if error := misfit(key, text, stages := self.stages(names), self._unit):
                blamed = (x for x in reversed(given) if self._fits_without(x, key, text, stages))
                name = next(blamed, None)  # the innermost value without which all is well
                yield error, given if name is None else {name: given[name]}, own

    def _fits_without(self, name: str, key: str, text: Any, stages: Stages) -> bool:
        others = tuple(tuple(pair for pair in stage if pair[0] != name) for stage in stages)
        return not misfit(key, text, others, self._unit)

    def in_the_way(self) -> list[str]:
        """The names with a value but no use, that a file's reader would take for mistakes."""
        open_names = {name for name in self.names if name not in self.values}
        return [
            name
            for name in self.values
            if name not in self.names and (self.fault(name) or suggestion(name, open_names))
        ]


def _start(tables: Tables) -> list[Any]:
    """The starting probabilities, in either of the ways in which a file gives them."""
    source = tables.model.get("source")
    if isinstance(source, dict) and "set" not in source:
        return list(source.values())
    return [item["prob"] for item in _tables_among(tables.model.get("start")) if "prob" in item]


def _in_drawing(tables: Tables) -> Iterator[_Amount]:
    for own, table in (tables.states | tables.branches).items():
        yield from ((own, key, table[key]) for key in AMOUNTS if key in table)
    yield from ((None, "prob", prob) for prob in _start(tables))


def _in_equipment(model: Table) -> Iterator[_Amount]:
    units = model.get("units")
    for unit in _tables_among(list(units.values()) if isinstance(units, dict) else None):
        yield from ((None, "law", unit[key]) for key in LAWS if key in unit)
        yield from ((None, key, unit[key]) for key in unit.keys() & {"test_every"})
    yield from (
        (None, "rate", x["rate"]) for x in _tables_among(model.get("shocks")) if "rate" in x
    )


def _tables_among(items: object) -> list[Table]:
    return [x for x in items if isinstance(x, dict)] if isinstance(items, list) else []
