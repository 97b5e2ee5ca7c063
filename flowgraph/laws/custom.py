"""A law that gives nothing but a formula for R(t), and the numbers derived from it.

In the body of the law, floats are enough. In its two tails 1 - R(t) cancels, and so may the
formula itself, so there it is evaluated again with more digits.
"""

from __future__ import annotations

import copy
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from flowgraph.algebra.values import Point, compiled, is_long_fraction, put_in
from flowgraph.errors import ModelError
from flowgraph.laws.base import LOG_SMALLEST
from flowgraph.laws.contract import LogCurves
from flowgraph.laws.parametric import Parametric
from flowgraph.numerics import Array

# A probability below this may have lost three digits to a subtraction from 1.
_TAIL = 1e-3
# The precisions to try in turn, in bits. What cancels even at the last is below any float.
_PRECISIONS = (200, 1_200)
# A value is trusted if this many of its bits, more than a float has, lie above the rounding.
_BITS_KEPT = 70
# Many formulas do not cancel, so close times are taken in runs of this many. If floats agree this
# well with the precise values at both ends of a run, they are kept for all of it. (Rounding the
# exponent alone can put t^p off by 5e-14.)
_RUN, _FLOAT_AGREEMENT = 24, 1e-13
# Times from the shortest to the longest that a law can have, at which R(t) is checked. They
# are not round, so that none falls on the very end of a law.
_PROBES = (math.e * np.geomspace(1e-250, 1e250, 201)).tolist()


class CustomLaw(Parametric):
    """The class to derive a law of your own from.

    A subclass hands its parameters to this constructor, and gives R(t) in `sf_formula`. The
    density, transform, moments, quantiles and random times follow from that, and so does its use
    in any graph. Where the transform or the moments have a closed form, `lst_formula` and
    `moment_formula` may give it. R(t) must fall from 1 to 0 with no jump; for jumps, use a
    `Mixture` with `Deterministic`.

    Parameters
    ----------
    **parameters : number, text or SymPy expression
        In the order of the subclass's own arguments. Each becomes an attribute that holds an
        exact SymPy expression.

    Attributes
    ----------
    signed : tuple of str
        The names of the parameters that may be zero or negative. The others must be positive.

    Examples
    --------
    >>> class Lomax(fg.CustomLaw):
    ...     def __init__(self, shape, scale):
    ...         super().__init__(shape=shape, scale=scale)
    ...
    ...     def sf_formula(self, time):
    ...         return (1 + time / self.scale) ** -self.shape
    >>> round(Lomax("a", 6).subs({"a": 4.0}).mean(), 10)
    2.0
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "sf_formula" in vars(cls):
            cls.sf_formula = _safe_from_long_fractions(cls.sf_formula)  # type: ignore[assignment]

    @abstractmethod
    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        """The exact R(t).

        Parameters
        ----------
        time : SymPy expression
            Zero or more.

        Returns
        -------
        SymPy expression
        """

    @cached_property
    def _curves(self) -> _Curves:
        time = sp.Dummy("t", positive=True)
        survival, values = _with_stand_ins(type(self).sf_formula, self, time)
        if not isinstance(survival, sp.Expr) or survival.free_symbols - {*values} != {time}:
            raise ModelError(
                f"the sf_formula of {self} must return a SymPy expression in the time, with no "
                "other symbols; hand every parameter to super().__init__"
            )
        return _Curves(survival, time, values, repr(self))

    def _cdf(self, times: Array) -> Array:
        return self._curves.values("cdf", times)

    def _sf(self, times: Array) -> Array:
        return self._curves.values("sf", times)

    def _pdf(self, times: Array) -> Array:
        return self._curves.values("pdf", times)

    def _logsf(self, times: Array) -> Array:
        return self._curves.with_underflows_redone("sf", times, super()._logsf(times))

    def _logpdf(self, times: Array) -> Array:
        return self._curves.with_underflows_redone("pdf", times, super()._logpdf(times))

    def _ppf(self, levels: Array) -> Array:
        found = np.empty(len(levels))
        found[levels < 1] = super()._ppf(levels[levels < 1])
        if (levels == 1).any():
            # The law ends at the first kink after which R(t) is 0, if there is one.
            over = (x for x in self._kinks if not self._sf(np.nextafter([x], np.inf))[0])
            found[levels == 1] = min(over, default=np.inf)
        return found

    def _typical_time(self) -> float:
        return self._curves.near_median

    @property
    def _kinks(self) -> frozenset[float]:
        return self._curves.kinks

    @cached_property
    def _earliest(self) -> sp.Expr:
        """For a fit: the threshold of a law with symbols, if R(t) is 1 until a piece ends."""
        if not self._unknowns:
            return sp.S.Zero
        survival, symbols, time, kinks = self._in_symbols
        starts = [kink for kink in kinks or () if survival.subs(time, kink) == 1]
        return put_in(sp.Max(*starts or [0]), dict(zip(symbols, self._arguments, strict=True)))

    def _is_smooth(self) -> bool:
        return self._in_symbols.kinks == [] if self._unknowns else not self._kinks

    @cached_property
    def _in_symbols(self) -> _Formula:
        time, positive = sp.Dummy(positive=True), self._positive or ()
        symbols = [sp.Dummy(positive=x in positive or None, real=True) for x in self._arguments]
        survival = _in_pieces(type(self)(*symbols).sf_formula(time))
        return _Formula(survival, symbols, time, _ends_of_pieces(survival, time))

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return self._is_smooth()

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        survival, symbols, time, kinks = self._in_symbols
        if kinks is None:  # the ends of the pieces must be found anew at each point
            return super()._compiled_log_curves()
        logsf_at, logpdf_at = (
            sp.lambdify([symbols, time], _by_piece(function, survival), "scipy")
            for function in (_logarithm, lambda piece: _log_density(piece, time))
        )
        arguments_at, kinks_at = compiled(self._arguments), sp.lambdify([symbols], kinks, "scipy")

        def curves_at(point: Point) -> LogCurves:
            values = list(map(np.asarray, arguments_at(point)))
            return LogCurves(
                lambda times: np.where(times > 0, logsf_at(values, times), 0.0),
                lambda times: logpdf_at(values, times) + np.zeros(times.shape),
                kinks=frozenset(float(x) for x in kinks_at(values) if np.isreal(x) and x > 0),
            )

        return curves_at


class _Formula(NamedTuple):
    """R(t) with a symbol for each parameter."""

    survival: sp.Expr
    symbols: list[sp.Dummy]
    time: sp.Dummy
    kinks: list[sp.Expr] | None  # where its pieces meet; None if that cannot be found


_SfFormula = Callable[[Any, sp.Expr], sp.Expr]


def _with_stand_ins(
    sf_formula: _SfFormula, law: CustomLaw, time: sp.Expr
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """R(t) with a symbol in place of each parameter that is a long fraction, and their values.

    As an exponent, a float such as a fitted shape would have SymPy write out a vast integer.
    """
    twin, values = copy.copy(law), {}
    for name, value in vars(law).items():
        if isinstance(value, sp.Expr) and is_long_fraction(value):
            symbol = sp.Dummy(name, positive=value.is_positive, real=True)
            values[symbol] = value
            setattr(twin, name, symbol)
    with suppress(TypeError):  # from a formula that needs numbers, as with "if self.shape > 1"
        return inspect.unwrap(sf_formula)(twin, time), values
    return inspect.unwrap(sf_formula)(law, time), {}


def _safe_from_long_fractions(sf_formula: _SfFormula) -> _SfFormula:
    @wraps(sf_formula)
    def safe(law: CustomLaw, time: sp.Expr) -> sp.Expr:
        survival, values = _with_stand_ins(sf_formula, law, time)
        return put_in(sp.S(survival), values) if values else survival

    return safe


def _in_pieces(survival: sp.Expr) -> sp.Expr:
    return sp.piecewise_fold(survival.rewrite(sp.Max, sp.Min, sp.Heaviside, sp.Piecewise))


def _ends_of_pieces(survival: sp.Expr, time: sp.Symbol) -> list[sp.Expr] | None:
    """The times at which a formula changes from one piece to another; None if SymPy cannot tell."""
    try:
        return [x for c in survival.atoms(sp.Rel) for x in sp.solve(c.lhs - c.rhs, time)]
    except (NotImplementedError, TypeError):
        return None


def _by_piece(function: Callable[[sp.Expr], sp.Expr], formula: sp.Expr) -> sp.Expr:
    if not isinstance(formula, sp.Piecewise):
        return function(formula)
    return sp.Piecewise(*((function(piece), where) for piece, where in formula.args))


def _logarithm(expr: sp.Expr) -> sp.Expr:
    if isinstance(expr, sp.exp):  # SymPy cannot tell that (t - g)**k is real in its piece
        return expr.args[0]
    return -sp.oo if expr == 0 else sp.expand_log(sp.log(expr))


def _log_density(survival: sp.Expr, time: sp.Symbol) -> sp.Expr:
    logsf = _logarithm(survival)
    return logsf + _logarithm(-logsf.diff(time))


class _Curves:
    """The "sf", "cdf" and "pdf" of a law, from R as a formula in `time` and in some `values`."""

    def __init__(
        self, survival: sp.Expr, time: sp.Symbol, values: Mapping[sp.Symbol, sp.Expr], name: str
    ) -> None:
        survival = _in_pieces(survival)
        self._time, self._values = time, values
        self._formulas = {"sf": survival, "cdf": 1 - survival, "pdf": -survival.diff(time)}
        self._in_floats = {k: self._function(x, "scipy") for k, x in self._formulas.items()}
        self._precise = {k: self._function(x, "mpmath") for k, x in self._formulas.items()}
        if (ends := _ends_of_pieces(survival, time)) is None:
            raise ModelError(
                f"cannot find where the pieces of {name} meet; write them as time < value"
            )
        ends = [put_in(x, values) for x in ends]
        self.kinks = frozenset(float(x) for x in ends if x.is_positive)

        # Past `_end` no float can tell R(t) from 0.
        self._end, probed = math.inf, []
        for probe in _PROBES:
            probed.append(float(self._precisely("sf", probe).real))
            if probed[-1] <= 0:
                self._end = probe
                break
        falls = probed == sorted(probed, reverse=True)
        if not (falls and 1 >= probed[0] > 1 - _TAIL and _TAIL > probed[-1] >= 0):
            raise ModelError(f"the sf_formula of {name} must be R(t), which falls from 1 to 0")
        self.near_median = _PROBES[next(i for i, value in enumerate(probed) if value <= 0.5)]

    def _function(self, formula: sp.Expr, module: str) -> Callable[[Any], Any]:
        """A formula as a function of the time. In mpmath the values take the current precision."""
        function = sp.lambdify([self._time, *self._values], formula, module)
        values = self._values.values()
        if module == "mpmath":
            return lambda time: function(time, *(mpmath.mpf(x.p) / x.q for x in values))
        floats = np.array([float(x) for x in values])
        return lambda time: function(time, *floats)

    def values(self, kind: str, times: Array) -> Array:
        """The "sf", "cdf" or "pdf": in floats, and with more digits where R(t) is near 0 or 1."""
        found, survival = self._floats(kind, times), self._floats("sf", times)
        trusted = (survival > _TAIL) & (survival < 1 - _TAIL) & np.isfinite(found)
        doubtful = np.flatnonzero(~trusted)
        doubtful = doubtful[np.argsort(times[doubtful])]
        for first in range(0, len(doubtful), _RUN):
            run = doubtful[first : first + _RUN]
            if not self._floats_hold(kind, times[run], found[run]):
                found[run] = [self._precisely(kind, time) for time in times[run].tolist()]
        return found

    def _floats_hold(self, kind: str, times: Array, floats: Array) -> bool:
        """Whether floats are right at both ends of some close times, and so between them."""
        low, high = float(times[0]), float(times[-1])
        if len(times) < _RUN or high > 2 * low or any(low <= x <= high for x in self.kinks):
            return False
        return bool(np.isfinite(floats).all()) and all(
            abs(self._precisely(kind, time) - value) < _FLOAT_AGREEMENT * value
            for time, value in ((low, float(floats[0])), (high, float(floats[-1])))
        )

    def with_underflows_redone(self, kind: str, times: Array, logs: Array) -> Array:
        """The logarithms of "sf" or "pdf", with those that underflowed found from the formula."""
        lost = np.flatnonzero((logs < LOG_SMALLEST) & (times > 0) & (times < np.inf))
        if lost.size:
            formula = sp.expand_log(sp.log(self._formulas[kind]), force=True)
            function = self._function(formula, "mpmath")
            with mpmath.workprec(_PRECISIONS[-1]):
                logs[lost] = [mpmath.re(function(mpmath.mpf(time))) for time in times[lost]]
        return logs

    def _floats(self, kind: str, times: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.real(self._in_floats[kind](times)) + np.zeros(len(times))

    def _precisely(self, kind: str, time: float) -> mpmath.mpf:
        """One value, with as many bits as it takes to survive cancellation."""
        if time >= self._end:
            return mpmath.mpf(1 if kind == "cdf" else 0)
        if time == 0 and kind == "pdf":
            return self._density_at_zero
        if time == 0:
            return mpmath.mpf(1 if kind == "sf" else 0)
        for bits in _PRECISIONS:
            with mpmath.workprec(bits):
                value = mpmath.mpmathify(self._precise[kind](mpmath.mpf(time)))
                if abs(value * (time if kind == "pdf" else 1)) > 2.0 ** (_BITS_KEPT - bits):
                    break
        return value

    @cached_property
    def _density_at_zero(self) -> mpmath.mpf:
        """The limit from the right, of the formula's first piece."""
        first_piece = put_in(self._formulas["pdf"], self._values).replace(
            lambda part: isinstance(part, sp.Rel), lambda part: part.subs(self._time, _PROBES[0])
        )
        return mpmath.mpf(float(sp.limit(first_piece, self._time, 0)))
