"""All that the other folders may know of a law, beyond its public methods.

Every law answers these functions, so a solver or a fit that keeps to them works with a law that is
written later. Each function only asks the law, whose class holds what is special to it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

# A plain signal flow graph has no laws, and should not wait for SciPy to load.
if TYPE_CHECKING:
    from flowgraph.algebra.values import Point
    from flowgraph.laws.base import Law
    from flowgraph.numerics import Array
    from flowgraph.numerics.densities import Densities


class Traits(NamedTuple):
    """What kind of law it is, and what it still depends on."""

    rate: sp.Expr | None  # the constant hazard, if the law has no memory
    inexact: bool  # whether a parameter was a float, which makes results floats
    unknowns: Sequence[str]  # every name that needs a value before the law gives numbers
    generals: frozenset[str]  # those of them that need a law
    transform_laws: Mapping[str, str]  # the General law of each transform in its formulas: g → G
    unit: str | None  # of time, which only a passage has


def traits(law: Law) -> Traits:
    return Traits(
        law._rate, law._inexact, law._unknowns, law._generals, law._transform_laws, law._unit
    )


def always_ends(law: Law) -> bool:
    """False for a passage that may miss its target."""
    return law._is_proper()


def must_be_positive(law: Law) -> Sequence[sp.Expr] | None:
    """Formulas that, if above zero, make its parameters valid; None if only `subs` can tell."""
    return law._must_be_positive()


def fixed_times(law: Law) -> frozenset[sp.Expr]:
    """The times that have a probability of their own, as formulas."""
    return law._fixed_times


def earliest(law: Law) -> sp.Expr:
    """A time before which the law never ends."""
    return law._earliest


def after_threshold(law: Law) -> tuple[sp.Expr, Law]:
    """The law as a fixed time and a law that follows it. Most are 0 and themselves."""
    return law._after_threshold


def longest(law: Law) -> sp.Expr:
    """A time that the law never exceeds. It may be infinite."""
    return law._longest


class Phases(NamedTuple):
    """A law as the time until a Markov chain ends. Each member has an entry for each phase."""

    initial: Sequence[sp.Expr]  # the probability of starting in it
    onward: Sequence[Mapping[int, sp.Expr]]  # the rates from it to other phases
    exits: Sequence[sp.Expr]  # the rate at which the time ends from it

    @classmethod
    def in_series(cls, count: int, rate: sp.Expr) -> Phases:
        """Stages that follow one another, all at one rate."""
        zeros = [sp.S.Zero] * (count - 1)
        return cls([sp.S.One, *zeros], [*({i: rate} for i in range(1, count)), {}], [*zeros, rate])

    @classmethod
    def mixed(cls, parts: Iterable[tuple[sp.Expr, Phases]]) -> Phases:
        """One of several laws, each with its probability."""
        initial: list[sp.Expr] = []
        onward: list[Mapping[int, sp.Expr]] = []
        exits: list[sp.Expr] = []
        for weight, part in parts:
            onward += [{len(exits) + j: rate for j, rate in row.items()} for row in part.onward]
            initial += [weight * prob for prob in part.initial]
            exits += part.exits
        return cls(initial, onward, exits)


def phases(law: Law) -> Phases | None:
    """None unless the law is known to be a sum or a mixture of exponentials."""
    return law._as_phases


# What quadrature asks. These need a law with no unknowns left.


class Profile(NamedTuple):
    """What quadrature needs to integrate over a law."""

    sf: Callable[[Array], Array]  # R(t), at times from 0 up, with no checks
    pdf: Callable[[Array], Array]  # the density, likewise, without the point masses
    point_masses: Mapping[float, float]  # time → probability
    kinks: frozenset[float]  # the times where R(t) is not smooth
    landmarks: Sequence[float]  # rising times that span the law; nothing lies past the last
    noise: float  # the share of an integral below which sf and pdf are only rounding
    # The errors of sf and of pdf, for a law that is itself computed
    errors: Callable[[Array], tuple[Array, Array]] | None = None


def profile(law: Law) -> Profile:
    return law._profile


def densities(law: Law) -> Densities:
    """The moments and transforms of two functions of time: the law's density, and R(t)."""
    return law._densities


def typical_time(law: Law) -> float:
    """The law's scale: its mean, or something like its median."""
    return law._typical_time()


# What a fit asks of a law whose parameters are symbols.


class LogCurves(NamedTuple):
    """A law with numbers for its parameters. Its functions check nothing."""

    logsf: Callable[[Array], Array]
    logpdf: Callable[[Array], Array]
    point_masses: Mapping[float, float] = MappingProxyType({})
    kinks: frozenset[float] = frozenset()


@lru_cache(maxsize=256)
def log_curves(law: Law) -> Callable[[Point], LogCurves]:
    """The law as a function from the values of its parameters, by name, to ln R(t) and ln f(t)."""
    if law._unknowns:
        return law._compiled_log_curves()
    fixed = law._log_curves()
    return lambda point: fixed


def takes_arrays(law: Law, names: Collection[str]) -> bool:
    """Whether `log_curves` takes arrays for these symbols, with a value for each time."""
    return set(names).isdisjoint(law._unknowns) or law._takes_arrays(names)


def is_smooth(law: Law) -> bool:
    """Whether it is sure to have no point mass and no kink, whatever its parameters."""
    return law._is_smooth()


def has_hidden_parts(law: Law) -> bool:
    """Whether data hide which of its parts gave a time, so that a fit may have several maxima."""
    return law._has_hidden_parts


@dataclass
class Limits:
    """What parameters must satisfy."""

    positive: list[sp.Expr] = field(default_factory=list)
    signed: list[sp.Expr] = field(default_factory=list)  # these may have any sign
    shares: list[tuple[sp.Expr, ...]] = field(default_factory=list)  # each group sums to 1

    def add_law(self, law: Law, time: float) -> None:
        """Add what a law asks of its parameters. `time` is about as long as the law."""
        if law._unknowns:
            law._add_limits(self, time)


class Guess(NamedTuple):
    """The search should start where the positive expression `expr` is near `value`."""

    expr: sp.Expr
    value: float
    power: int  # of time in its unit: 1 for a time, -1 for a rate and 0 for a shape
    weight: float = 1.0


def guesses(law: Law, mean: float) -> list[Guess]:
    """What would make the law about as wide as an exponential one with this mean.

    The search scans a wide range of values for any parameter that has no guess.
    """
    if not law._unknowns:
        return []
    if law._rate is not None:
        return [Guess(law._rate, 1 / mean, -1)]
    return law._guesses(mean)


def fitted_parameters(family: type[Law]) -> tuple[str, ...]:
    """The parameters to fit when a family stands for a General law; none if it cannot."""
    return family._fitted_parameters()
