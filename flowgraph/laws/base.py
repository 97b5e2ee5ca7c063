"""The methods that every time law has.

A law is the distribution of a time. Three groups of members make one:

- Users call the methods named as in `scipy.stats`, which check their arguments.
- A subclass gives formulas, through `sf_formula`, `lst_formula` and `moment_formula`, and
  numbers, through the members with an underscore. `CustomLaw` derives all of those from
  `sf_formula`, so a new law needs no more; the built-in ones replace them to be quicker.
- Other folders learn what else they need through `contract`.

Some terms recur. A *point mass* is a time with a probability of its own, and a *kink* is a time at
which R(t) is not smooth. *Landmarks* are times that span the law, so that quadrature finds its
mass. A law's *unknowns* are the symbols and General laws in it that still need values.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from flowgraph import pickles, showing
from flowgraph.algebra.field import tidy
from flowgraph.algebra.symbols import canonical_name, law_transform, names_in, s
from flowgraph.algebra.values import (
    Point,
    Result,
    exact,
    is_inexact,
    put_in,
    to_number,
    whole_number,
)
from flowgraph.errors import InputTypeError, ModelError, TooLargeError, warn_accuracy
from flowgraph.laws.contract import Guess, Limits, LogCurves, Phases, Profile
from flowgraph.laws.expressions.symbolic import LawRef, cdf_of, lst_of, moment_of, pdf_of
from flowgraph.laws.poles import Histogram
from flowgraph.numerics import Array
from flowgraph.numerics.densities import Densities, PanelDensities
from flowgraph.numerics.panels import NEGLIGIBLE, Panels, graded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from flowgraph.laws.expressions.substitution import Substitution
    from flowgraph.laws.expressions.time_functions import TimeFunction


class SciPyFrozen(Protocol):
    """A `scipy.stats` law of either style, such as ``scipy.stats.weibull_min(2)``."""

    def support(self) -> tuple[float, float]: ...


# What users may give for a law. Text is read as in "Weibull(2, 8)".
LawLike: TypeAlias = "Law | str | SciPyFrozen"
# Times, or values of s: numbers, an array of them, or a formula.
Points: TypeAlias = "ArrayLike | sp.Expr"
# A float for a number, an array for an array, and a formula for a formula.
Values: TypeAlias = Any

# Below this logarithm a float starts to lose digits, and then becomes 0.
LOG_SMALLEST = -700.0
# Quadrature is led to these quantiles, counted from the start and from the end of a law.
_LOW_QUANTILES = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.5])
_HIGH_QUANTILES = np.array([0.1, 1e-3, 1e-6, 1e-12, 1e-24, 1e-48, 1e-100])
# Landmarks keep this far inside the range of floats, so that products with them do too.
EARLIEST, LATEST = 1e-250, 1e250
# A landmark closer than this share to a kink would make a sliver of a panel.
SLIVER = 1e-9
# R(t) is promised to this accuracy, so quadrature warns if its probabilities miss 1 by more.
_TOTAL_TOLERANCE = 1e-8
# At Re s < 0, e^(-st) magnifies the tail that quadrature leaves out. That tail's weight is
# judged at this quantile, and must stay e^27, or 5e11 times, below the transform.
_CUT_TAIL, _LOG_TAIL_MARGIN = 1e-20, 27
# In that test a transform counts as no more than this, since a larger one may be diverging.
_SUSPECT_TRANSFORM = 1e3
# Limits of memory and work: 800 MB of random times, and the order of a moment.
MAX_SAMPLES, _MAX_ORDER = 10**8, 10_000
# A variance below this share of the squared mean has lost four digits to the subtraction.
_NARROW = 1e-4


class Law(ABC):
    """The distribution of a time, with the method names of `scipy.stats`.

    Numbers and arrays as arguments give floats. A SymPy expression such as `fg.t`, text, or a
    law that still has symbols gives a formula.

    See Also
    --------
    CustomLaw : The class to derive a law of your own from.
    """

    __module__ = pickles.PUBLIC_MODULE
    # Whether any parameter was given as a float, which makes results floats.
    _inexact = False
    # The unit of time, for the passage of a model that has one.
    _unit: str | None = None
    # The rate, for a law that has no memory.
    _rate: sp.Expr | None = None
    # The relative rounding in its numeric functions. Quadrature does not try to resolve less.
    _noise = NEGLIGIBLE
    # Whether `moment_formula` gives a rounded number in the form of an exact one.
    _moments_are_floats = False
    # Whether it is made of parts, such as phases, that its times do not tell apart.
    _has_hidden_parts = False
    # What else text may call the family, in lower case, and its short name in figures. A subclass
    # inherits neither.
    _other_names: ClassVar[tuple[str, ...]] = ()
    _short_name: ClassVar[str] = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._other_names = vars(cls).get("_other_names", ())
        cls._short_name = vars(cls).get("_short_name", cls.__name__)
        if pickles.is_public(cls):
            cls.__module__ = pickles.PUBLIC_MODULE

    def lst(self, s: Points = s) -> Values:
        """The Laplace-Stieltjes transform E e^(-sT).

        Parameters
        ----------
        s : number, array, text or SymPy expression, optional
            Real or complex. By default the symbol `fg.s`.

        Returns
        -------
        float, complex, array or SymPy expression
        """
        if self._wants_formula(s):
            point = _expression(s)
            formula = self.moment_formula(0) if point == 0 else self.lst_formula(point)
            return self._finish(formula, s)
        points = as_numbers(s, complex)
        self._require_numbers()
        values = self._lst(points.ravel()).reshape(points.shape)
        return plain(values if np.iscomplexobj(s) else values.real)

    def moment(self, n: int) -> Result:
        """The raw moment E T^n.

        Parameters
        ----------
        n : int
            The order, from 0 up.

        Returns
        -------
        float or SymPy expression
        """
        if (order := whole_number(n, "the order of a moment", 0)) > _MAX_ORDER:
            raise TooLargeError(f"the order of a moment is limited to {_MAX_ORDER:,}, not {n}")
        return self._moment(order)

    def mean(self) -> Result:
        """The expected value.

        Returns
        -------
        float or SymPy expression
        """
        return self._moment(1)

    def var(self) -> Result:
        """The variance.

        Returns
        -------
        float or SymPy expression
        """
        second = _or_infinite(self.moment_formula(2))
        if second == sp.oo:
            return self._finish(second)
        mean = self.moment_formula(1)
        variance = self._finish(tidy(second - mean**2))
        cancelled = isinstance(variance, float) and variance < _NARROW * to_number(second)
        if cancelled and (second.has(moment_of) or self._moments_are_floats):
            return self._spread(to_number(mean))
        return variance

    def std(self) -> Result:
        """The standard deviation.

        Returns
        -------
        float or SymPy expression
        """
        variance = self.var()
        return sp.sqrt(variance) if isinstance(variance, sp.Expr) else math.sqrt(variance)

    def cdf(self, t: Points) -> Values:
        """The probability P(T ≤ t). Where it is small, it has more digits than 1 - sf.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(t, lambda x: 1 - self.sf_formula(x), self._cdf, 0.0)

    def sf(self, t: Points) -> Values:
        """The reliability R(t) = P(T > t), also called the survival function.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(t, self.sf_formula, self._sf, 1.0)

    def pdf(self, t: Points) -> Values:
        """The density. Point masses, such as a fixed time, are left out.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(t, self._pdf_formula, self._pdf, 0.0)

    def logsf(self, t: Points) -> Values:
        """ln R(t), which stays finite where R(t) itself is too small for a float.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(t, lambda x: _logarithm(self.sf_formula(x)), self._logsf, 0.0)

    def logpdf(self, t: Points) -> Values:
        """The logarithm of the density; -inf where the density is 0.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(t, lambda x: _logarithm(self._pdf_formula(x)), self._logpdf, -np.inf)

    def hazard(self, t: Points) -> Values:
        """The failure rate pdf/sf; nan where sf is 0.

        Parameters
        ----------
        t : number, array, text or SymPy expression
            Numbers give floats, and `fg.t` gives a formula.

        Returns
        -------
        float, array or SymPy expression
        """
        return self._in_time(
            t, lambda x: self._pdf_formula(x) / self.sf_formula(x), self._hazard, 0.0
        )

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile: the first t with cdf(t) ≥ q.

        Parameters
        ----------
        q : number or array
            Probabilities.

        Returns
        -------
        float or array
        """
        levels = as_numbers(q, float)
        if ((levels < 0) | (levels > 1)).any():
            raise ModelError(f"a quantile needs a probability from 0 to 1, not {q!r:.60}")
        self._require_numbers()
        with np.errstate(divide="ignore"):
            return plain(self._ppf(levels.ravel()).reshape(levels.shape))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Values:
        """Random times.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the array. By default there is one time.
        random_state : int or numpy.random.Generator, optional
            A seed, which makes the times repeatable.

        Returns
        -------
        float or array
        """
        self._require_numbers()
        shape = _shape_of(size)
        if (count := math.prod(shape)) > MAX_SAMPLES:
            raise TooLargeError(
                f"{count:,} random times are past the limit of {MAX_SAMPLES:,}; draw them in parts"
            )
        try:
            generator = np.random.default_rng(random_state)
        except (TypeError, ValueError):
            raise InputTypeError(
                f"random_state must be a whole number from 0 up, not {random_state!r:.60}"
            ) from None
        return plain(self._sample(count, generator).reshape(shape))

    def subs(self, mapping: Mapping[Any, Any]) -> Law:
        """The same law with values for symbols, and laws for General laws.

        Parameters
        ----------
        mapping : mapping
            From names or symbols to their values. Names that the law lacks are ignored.

        Returns
        -------
        Law
        """
        from flowgraph.laws.expressions.substitution import Substitution

        return self._substituted(Substitution(mapping))

    def plot(
        self, kind: str = "sf", t: ArrayLike | None = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Plot a function of time.

        Parameters
        ----------
        kind : {"sf", "cdf", "pdf", "hazard"}
            Which function.
        t : number or array, optional
            The times, or the last of them. By default they cover nearly all of the law.
        ax : matplotlib axes, optional
            By default a new figure's.
        **style
            For `matplotlib.axes.Axes.plot`.

        Returns
        -------
        matplotlib axes
        """
        return showing.plot_law(self, kind, t, ax, **style)

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols that still need values."""
        return frozenset()

    @property
    def _generals(self) -> frozenset[str]:
        """The names of the General laws that still need concrete ones."""
        return frozenset()

    @property
    def _transform_laws(self) -> Mapping[str, str]:
        """The transforms of the General laws, and those laws' names."""
        return {law_transform(name).name: name for name in self._generals}

    @cached_property
    def _unknowns(self) -> list[str]:
        """The names of the symbols and General laws that still need values."""
        return sorted({canonical_name(x.name) for x in self.free_symbols} | self._generals)

    def __getstate__(self) -> dict[str, Any]:
        # Cached tables are large, and quick to make again.
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _must_be_positive(self) -> Sequence[sp.Expr] | None:
        """Formulas that, if above zero, make the parameters valid; None if only `subs` can tell."""
        return None if self._unknowns else ()

    def _is_proper(self) -> bool:
        """Whether the time is sure to be finite."""
        return True

    def _require_numbers(self) -> None:
        if self._unknowns:
            raise needs_values(self._unknowns)

    def _wants_formula(self, argument: Points) -> bool:
        """Whether a method answers with a formula: for a formula, or a number with unknowns."""
        symbolic = isinstance(argument, sp.Expr | str) and not isinstance(argument, sp.Float)
        return symbolic or (bool(self._unknowns) and np.ndim(argument) == 0)

    def _finish(self, formula: sp.Expr, argument: Points = 0) -> Result:
        """A formula with no symbols as a float, if the law or the argument had floats."""
        inexact = self._inexact or is_inexact(argument)
        return to_number(formula) if inexact and formula.is_number else formula

    def _in_time(
        self,
        t: Points,
        formula: Callable[[sp.Expr], sp.Expr],
        numeric: Callable[[Array], Array],
        before_zero: float,
    ) -> Values:
        """A function of time at `t`, by its `formula` or in numbers; `before_zero` where t < 0."""
        if self._wants_formula(t):
            time = _expression(t)
            if "t" in self._unknowns and "t" in names_in(time):
                raise ModelError("t is both the time and a parameter; rename the parameter")
            early = sp.nsimplify(before_zero)
            return self._finish(early if time.is_negative else formula(time), t)
        times = as_numbers(t, float)
        self._require_numbers()
        values = np.full(times.shape, before_zero)
        with np.errstate(all="ignore"):
            values[times >= 0] = numeric(times[times >= 0])
        return plain(values)

    # Formulas. Where a subclass has none, the law itself stands in the expression.

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        """The exact transform. A subclass gives it if there is a closed form.

        Parameters
        ----------
        point : SymPy expression
            The value of s. It is not 0.

        Returns
        -------
        SymPy expression
        """
        return lst_of(LawRef(self), point, 0)

    def moment_formula(self, order: int) -> sp.Expr:
        """The exact moment E T^order. A subclass gives it if there is a closed form.

        Parameters
        ----------
        order : int
            From 0 up.

        Returns
        -------
        SymPy expression
        """
        return moment_of(LawRef(self), order) if order else sp.S.One

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        """The exact R(t). A subclass of `CustomLaw` needs to give only this.

        Parameters
        ----------
        time : SymPy expression
            Zero or more.

        Returns
        -------
        SymPy expression
        """
        return 1 - cdf_of(LawRef(self), time)

    def _pdf_formula(self, time: sp.Expr) -> sp.Expr:
        """The exact density -R'(t), without the point masses."""
        x = sp.Dummy(positive=True)
        density = -self.sf_formula(x).diff(x)
        if density.has(sp.Derivative):
            return pdf_of(LawRef(self), time)
        return put_in(density.replace(sp.DiracDelta, lambda *_: sp.S.Zero), {x: time})

    def _closed_density(self) -> TimeFunction | None:
        """The density as a sum of terms t^k e^(-at), steps and impulses; None if it is not one."""
        return None

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        """Where the law has point masses."""
        return frozenset()

    @property
    def _earliest(self) -> sp.Expr:
        """A time before which the law never ends."""
        return sp.S.Zero

    @property
    def _after_threshold(self) -> tuple[sp.Expr, Law]:
        return sp.S.Zero, self

    @property
    def _longest(self) -> sp.Expr:
        """The end of the law's support."""
        return sp.oo

    @property
    def _as_phases(self) -> Phases | None:
        """The law as a Markov chain, if it is one."""
        return None if self._rate is None else Phases.in_series(1, self._rate)

    @abstractmethod
    def _substituted(self, values: Substitution) -> Law:
        """`subs`, with the mapping already read."""

    # Text

    def _as_text(self) -> str:
        """The law as a model file writes it."""
        return repr(self)

    def _check_spelling(self, name: str, argument_count: int) -> None:  # noqa: B027
        """Raise a ParseError if the `name` by which text called this law is misleading."""

    # Fitting. The defaults fit any law; a family replaces them to be quicker or surer.
    # `contract` says what each one gives.

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ()

    def _add_limits(self, limits: Limits, time: float) -> None:
        limits.positive += self._must_be_positive() or ()

    def _guesses(self, mean: float) -> list[Guess]:
        return []

    def _is_smooth(self) -> bool:
        return False

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return False

    def _log_curves(self) -> LogCurves:
        return LogCurves(self._logsf, self._logpdf, self._point_masses, self._kinks)

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        return lambda point: self.subs({name: point[name] for name in self._unknowns})._log_curves()

    # Numbers, for a law with no unknowns, at times from zero up.

    def _moment(self, order: int) -> Result:
        return self._finish(_or_infinite(self.moment_formula(order)))

    def _spread(self, centre: float) -> float:
        """E (T - centre)², with no subtraction of moments, for a law with no heavy tail."""
        found = sum(mass * (time - centre) ** 2 for time, mass in self._point_masses.items())
        if isinstance(self._densities, PanelDensities):
            found += self._densities.panels.moments(2, origin=centre)[2, 0]
        return float(found)

    def _lst(self, points: Array) -> Array:
        """The transform at complex points, by quadrature."""
        with np.errstate(all="ignore"):
            values = self._densities.transform(points)[:, 0]
        if isinstance(self._densities, PanelDensities) and self._longest == sp.oo:
            log_tail = -points.real * self._isf(np.array([_CUT_TAIL]))[0] - _LOG_TAIL_MARGIN
            with np.errstate(divide="ignore"):
                log_size = np.log(np.minimum(abs(values), _SUSPECT_TRANSFORM))
            if ((points.real < 0) & ~(log_tail < log_size)).any():
                warn_accuracy(f"the transform of {self} is inaccurate or infinite at this Re s < 0")
        return values

    @abstractmethod
    def _cdf(self, times: Array) -> Array: ...

    @abstractmethod
    def _sf(self, times: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, times: Array) -> Array: ...

    def _logsf(self, times: Array) -> Array:
        failed = self._cdf(times)
        return np.where(failed < 0.5, np.log1p(-failed), np.log(self._sf(times)))

    def _logpdf(self, times: Array) -> Array:
        return np.log(self._pdf(times))

    def _hazard(self, times: Array) -> Array:
        return self._pdf(times) / self._sf(times)

    def _ppf(self, levels: Array) -> Array:
        return self._first_time(lambda t, level: self._cdf(t) - level, levels)

    def _isf(self, levels: Array) -> Array:
        """The first time at which R(t) is down to each level."""
        return self._first_time(lambda t, level: level - self._sf(t), levels)

    def _first_time(self, excess: Callable[[Array, Array], Array], levels: Array) -> Array:
        """For each level, the first t at which the rising ``excess(t, level)`` reaches 0."""
        from flowgraph.numerics.roots import first_crossing

        scale = self._typical_time()
        return first_crossing(excess, levels, scale if 0 < scale < np.inf else 1.0)

    def _typical_time(self) -> float:
        """The scale at which searches start: the mean, or something like the median."""
        return float(self._densities.moments(1)[1, 0])

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return self._ppf(generator.random(count))

    @property
    def _point_masses(self) -> Mapping[float, float]:
        """The times that have a probability of their own, and that probability."""
        return {}

    @property
    def _kinks(self) -> frozenset[float]:
        """The times where the distribution function is not smooth."""
        return frozenset(self._point_masses)

    @property
    def _histograms(self) -> Sequence[Histogram]:
        """What stands for the density in quadrature, next to the times where it is infinite."""
        return ()

    def _sf_to_integrate(self, times: Array) -> Array:
        """R(t) as quadrature takes it, which differs only next to a pole; see `poles`."""
        return self._with_histograms(self._sf(times), times, Histogram.sf)

    def _pdf_to_integrate(self, times: Array) -> Array:
        return self._with_histograms(self._pdf(times), times, Histogram.pdf)

    def _with_histograms(
        self, values: Array, times: Array, function: Callable[[Histogram, Array], Array]
    ) -> Array:
        for histogram in self._histograms:
            covered = histogram.covers(times)
            values[covered] = function(histogram, times[covered])
        return values

    @cached_property
    def _landmarks(self) -> list[float]:
        """Rising times that lead quadrature to the law's mass. Nothing lies past the last."""
        with np.errstate(all="ignore"):
            quantiles = np.concatenate([self._ppf(_LOW_QUANTILES), self._isf(_HIGH_QUANTILES)])
        usable = quantiles[(quantiles > EARLIEST) & (quantiles < LATEST)].tolist()
        apart = [x for x in usable if all(abs(x - y) > SLIVER * x for y in self._kinks)]
        if not apart and not self._kinks:
            raise ModelError(f"{self} is at the limits of floating point; use another unit")
        cells = (edge for x in self._histograms for edge in x.edges.tolist() if edge)
        return sorted({*apart, *self._kinks, *cells})

    @property
    def _profile(self) -> Profile:
        """What quadrature needs to integrate over the law."""
        return Profile(
            self._sf_to_integrate,
            self._pdf_to_integrate,
            self._point_masses,
            self._kinks,
            self._landmarks,
            self._noise,
        )

    @cached_property
    def _densities(self) -> Densities:
        """The moments and transforms of two functions: the density, and R(t)."""
        errors = self._profile.errors
        panels = Panels(
            lambda times: np.column_stack(
                [self._pdf_to_integrate(times), self._sf_to_integrate(times)]
            ),
            graded(self._landmarks, self._landmarks[-1]),
            self._noise,
            inherited=(lambda times: np.column_stack(errors(times)[::-1])) if errors else None,
        )
        point_masses = {time: np.array([mass, 0.0]) for time, mass in self._point_masses.items()}
        densities = PanelDensities(panels, self._kinks, point_masses)
        check_total(densities.moments(0)[0, 0], str(self))
        return densities


def check_total(total: float, what: str) -> None:
    """Quadrature is checked by the one integral that is known: probabilities sum to 1."""
    if not (error := abs(total - 1)) <= _TOTAL_TOLERANCE:
        warn_accuracy(f"quadrature of {what} is off by {error:.0e}; results may be too", error)


def needs_values(unknowns: Sequence[str]) -> ModelError:
    """The error for asking numbers of something that still has symbols."""
    return ModelError(
        f"numbers need a value for {', '.join(unknowns)}; "
        f'give {"it" if len(unknowns) == 1 else "them"} with subs({{"{unknowns[0]}": ...}})'
    )


def _shape_of(size: int | tuple[int, ...] | None) -> list[int]:
    if size is None:
        return []
    sizes = size if isinstance(size, tuple | list) else [size]
    return [whole_number(x, "size", 0) for x in sizes]


def _or_infinite(moment: sp.Expr) -> sp.Expr:
    """A moment that is left to quadrature, as oo if it diverges."""
    diverges = moment.has(moment_of) and moment.is_number and to_number(moment) == math.inf
    return sp.oo if diverges else moment


def _logarithm(expr: sp.Expr) -> sp.Expr:
    return -sp.oo if expr == 0 else sp.expand_log(sp.log(expr), force=expr.is_Function)


def _expression(value: Points) -> sp.Expr:
    return exact(value.item() if isinstance(value, np.ndarray) else value)


def as_numbers(value: object, kind: type) -> Array:
    """A user's number or array as an array of floats, or of complex numbers."""
    try:
        if value is None or (kind is float and np.iscomplexobj(np.asarray(value))):
            raise TypeError
        numbers: Array = np.asarray(value, kind)
    except (TypeError, ValueError, OverflowError):
        raise InputTypeError(f"expected a number or an array of them, not {value!r:.60}") from None
    if np.isnan(numbers).any():
        raise ModelError("expected a number, not nan")
    return numbers


def plain(values: Array) -> Values:
    """A Python number for a single value, and otherwise the array."""
    return values.item() if values.ndim == 0 else values
