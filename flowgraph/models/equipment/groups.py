"""A system's groups as the builder needs them: in the system's unit of time, with no defaults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from flowgraph.algebra.values import exact, with_decimals
from flowgraph.errors import located
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import Law
from flowgraph.laws.contract import phases, traits
from flowgraph.laws.families.discrete import Deterministic
from flowgraph.laws.families.gamma import Exponential
from flowgraph.models.equipment.units import LAWS, Unit


@dataclass(frozen=True)
class Group:
    """`test_every` is None where a test would change nothing, as there is no repair."""

    name: str
    count: int
    active: int
    life: Law
    repair: Law | None
    standby_life: Law | None
    test_every: sp.Expr | None

    @classmethod
    def of(cls, name: str, unit: Unit, time_unit: TimeUnit) -> Group:
        with located(f"the units {name!r}"):
            given = (getattr(unit, x) for x in LAWS)
            life, repair, standby = (
                None if x is None else _simplest(time_unit.law(x)) for x in given
            )
            every = None
            if unit.test_every is not None and repair is not None:
                every = time_unit.expression(exact(unit.test_every), 1)
        assert life is not None
        return cls(name, unit.count, unit.active or unit.count, life, repair, standby, every)

    @property
    def laws(self) -> list[Law]:
        return [law for law in (self.life, self.repair, self.standby_life) if law is not None]

    @property
    def ageing_spares(self) -> int:
        """The number of spares that must be told apart, since their ages matter."""
        ages = self.standby_life is not None and traits(self.standby_life).rate is None
        return self.count - self.active if ages else 0

    @property
    def fixed_repair(self) -> sp.Expr | None:
        return self.repair.moment_formula(1) if isinstance(self.repair, Deterministic) else None


def _simplest(law: Law) -> Law:
    """An exponential law in another form, such as SciPy's, as our own, which needs no clock."""
    if traits(law).rate is not None or (found := phases(law)) is None or len(found.exits) > 1:
        return law
    (rate,) = found.exits
    if not traits(law).inexact:
        return Exponential(rate)
    return Exponential(float(rate) if rate.is_number else with_decimals(rate))


def repairable(groups: Sequence[Group]) -> int:
    """The number of units that can need a crew."""
    return sum(group.count for group in groups if group.repair is not None)
