"""Laws that are given by their parameters: what all the families and `CustomLaw` share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp

from flowgraph import pickles
from flowgraph.algebra.symbols import unknown_functions
from flowgraph.algebra.values import (
    Point,
    Value,
    compiled,
    is_inexact,
    quantity,
    to_number,
    with_decimals,
)
from flowgraph.errors import ModelError
from flowgraph.laws.base import LOG_SMALLEST, Law
from flowgraph.laws.contract import Guess, Limits, LogCurves
from flowgraph.laws.poles import Histogram, histograms_at_poles
from flowgraph.numerics import Array

if TYPE_CHECKING:
    from flowgraph.laws.expressions.substitution import Substitution

# Above this level the distribution function has too few digits left to find a quantile by.
_NEARLY_ALL = 1 - 1e-6
# Two logarithms below this are too coarse for their difference to give a hazard to ten digits.
_COARSE_LOGARITHM = -1e5
# In a fit, the parts of a mixture and the phases of a chain start this many times apart.
_SPREAD = 3.0

__getattr__ = pickles.lost_names(__name__)


def _mapped(function: Any, value: Any) -> Any:
    """`value` with the function applied to each item of its nested tuples."""
    if isinstance(value, tuple):
        return tuple(_mapped(function, item) for item in value)
    return function(value)


def _leaves(value: Any) -> Iterator[Any]:
    """The items of nested tuples, in order."""
    if isinstance(value, tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


class Parametric(Law):
    """A law that its class and its constructor's arguments define.

    Those give it its equality, its text, `subs` and its pickle. A subclass hands its parameters to
    this constructor by name, or reads each with `_parameter` and sets `_arguments` itself.
    """

    # The parameters that may be zero or negative. The others must be positive.
    signed: ClassVar[tuple[str, ...]] = ()
    # What the constructor would take to make this law: exact expressions, laws, and tuples of them.
    _arguments: tuple[Any, ...] = ()
    # Formulas that are above zero if the parameters are valid; None if it takes more than that.
    _positive: Sequence[sp.Expr] | None = None
    # The built-in family that it is or derives from, whose constructor takes `_arguments`.
    _family: ClassVar[type[Parametric] | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        if cls.__module__.startswith("flowgraph.laws.families.") and pickles.is_public(cls):
            cls._family = cls
        super().__init_subclass__(**options)

    def __init__(self, **parameters: Value) -> None:
        for name, value in parameters.items():
            if hasattr(Law, name):
                raise ModelError(f"a parameter cannot be called {name}, as every law has a {name}")
            setattr(self, name, self._parameter(value, name, signed=name in self.signed))
        self._arguments = tuple(getattr(self, name) for name in parameters)
        self._positive = [getattr(self, name) for name in parameters if name not in self.signed]

    def _must_be_positive(self) -> Sequence[sp.Expr] | None:
        return self._positive if self._unknowns else ()

    def _parameter(
        self, value: Value, name: str, signed: bool = False, zero: bool = False
    ) -> sp.Expr:
        """A checked parameter as an exact expression. A float makes the law inexact.

        It must be positive, unless it is `signed`, or may be `zero`.
        """
        expr = quantity(value, f"the {name} of {type(self).__name__}", signed, zero)
        self._inexact = self._inexact or is_inexact(value)
        return expr

    @cached_property
    def _values(self) -> tuple[Any, ...]:
        """The arguments as floats."""
        return _mapped(lambda x: to_number(x) if isinstance(x, sp.Expr) else x, self._arguments)

    @cached_property
    def _shown_arguments(self) -> tuple[Any, ...]:
        """The arguments as the user gave them: with decimals, if there were any."""
        expressions = [leaf for leaf in _leaves(self._arguments) if isinstance(leaf, sp.Expr)]
        whole = all(leaf.is_Integer for leaf in expressions)

        def shown(value: Any) -> Any:
            if not self._inexact or isinstance(value, Law) or (value.is_Integer and not whole):
                return value
            return with_decimals(value)

        return _mapped(shown, self._arguments)

    @cached_property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(leaf.free_symbols for leaf in _leaves(self._arguments)))

    @cached_property
    def _generals(self) -> frozenset[str]:
        names: set[str] = set()
        for leaf in _leaves(self._arguments):
            if isinstance(leaf, Law):
                names |= leaf._generals
            elif not leaf.is_Atom:
                names |= {getattr(f, "law_name", f.name) for f in unknown_functions(leaf)}
        return frozenset(names)

    def _substituted(self, values: Substitution) -> Law:
        if not values.touches(self._unknowns):
            return self
        arguments = _mapped(
            lambda x: x._substituted(values) if isinstance(x, Law) else values(x), self._arguments
        )
        law = type(self)(*arguments)
        law._inexact = self._inexact or values.is_inexact(self._unknowns)
        return law

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return tuple(inspect.signature(cls).parameters)

    def _add_limits(self, limits: Limits, time: float) -> None:
        limits.positive += self._positive or ()
        limits.signed += [getattr(self, name) for name in self.signed]

    @cached_property
    def _histograms(self) -> Sequence[Histogram]:
        with np.errstate(all="ignore"):
            return () if self._point_masses else histograms_at_poles(self)

    def _hazard(self, times: Array) -> Array:
        """f/R, from their logarithms where R(t) underflows."""
        survival = self._sf(times)
        found = self._pdf(times) / survival
        if (lost := np.log(survival) < LOG_SMALLEST).any():
            logsf = self._logsf(times[lost])
            ratio = np.exp(self._logpdf(times[lost]) - logsf)
            found[lost] = np.where(logsf > _COARSE_LOGARITHM, ratio, np.nan)
        return found

    def _ppf(self, levels: Array) -> Array:
        # At a point mass, the rounding of 1 - level could step over the jump.
        high = (levels > _NEARLY_ALL) & (not self._point_masses)
        if not high.any():
            return super()._ppf(levels)
        found = np.empty(len(levels))
        found[~high], found[high] = super()._ppf(levels[~high]), self._isf(1 - levels[high])
        return found

    def __getstate__(self) -> dict[str, Any]:
        return self._worth_saving(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        if self._family is not None:
            # The flag goes first, since the checks allow for rounding only in floats.
            self._inexact = state.get("_inexact", False)
            self._family.__init__(self, *state["_arguments"])
        vars(self).update(self._worth_saving(state))

    def _worth_saving(self, state: dict[str, Any]) -> dict[str, Any]:
        """A built-in law leaves out what its constructor derives. A user's class keeps all."""
        if not pickles.is_public(type(self)):
            return state
        return {
            name: value
            for name, value in state.items()
            if name in ("_arguments", "_inexact") or not name.startswith("_")
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._arguments == self._arguments

    def __hash__(self) -> int:
        # Two classes may share a name, as when a notebook's cell is edited and run again.
        return hash((type(self), self._text))

    @cached_property
    def _text(self) -> str:
        return type(self).__name__ + str(self._arguments)

    def _as_text(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_argument_text, self._shown_arguments))})"

    def __repr__(self) -> str:
        return self._as_text()


class Bounded(Parametric):
    """A law between its parameters `low` and `high`, with a kink at each of its parameters."""

    low: sp.Expr
    high: sp.Expr

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ()  # the likelihood has no smooth maximum in the ends

    def _guesses(self, mean: float) -> list[Guess]:
        return [Guess(self.low, mean / 4, 1), Guess(self.high, 2 * mean, 1)]

    @property
    def _earliest(self) -> sp.Expr:
        return self.low

    @property
    def _longest(self) -> sp.Expr:
        return self.high

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._values)


class Smooth(Parametric):
    """A family with no point mass and no kink, whose curves read its parameters from `_values`.

    That is all that a fit then has to set at each step, so it does without SymPy.
    """

    def _is_smooth(self) -> bool:
        return True

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return True

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        if self._rate is not None:
            rate_at = compiled([self._rate])
            return lambda point: _memoryless_curves(*rate_at(point))
        arguments_at, family = compiled(self._arguments), type(self)

        def curves_at(point: Point) -> LogCurves:
            law = object.__new__(family)  # with none of the constructor's checks
            law._values = tuple(arguments_at(point))
            return LogCurves(law._logsf, law._logpdf)

        return curves_at


def _memoryless_curves(rate: float) -> LogCurves:
    return LogCurves(lambda times: -rate * times, lambda times: np.log(rate) - rate * times)


def _argument_text(value: Any) -> str:
    from flowgraph.laws.text import gain_text  # which imports the families

    if isinstance(value, tuple):
        return f"[{', '.join(map(_argument_text, value))}]"
    if isinstance(value, Law):
        return value._as_text()
    try:
        return gain_text(value)
    except ModelError:
        return str(value)


def spread_around(mean: float, count: int) -> list[float]:
    """Rising means for the parts of a law to start from: 3 around 6 are 2, 6 and 18."""
    return [mean * _SPREAD ** (i - (count - 1) / 2) for i in range(count)]
