"""A term of the log-likelihood: some rows of data, and the parameters that they depend on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from enum import Enum
from typing import Generic, TypeVar

import numpy as np
import sympy as sp

from flowgraph.algebra.values import Point
from flowgraph.fitting.observations import Rows
from flowgraph.laws.contract import Guess, Limits
from flowgraph.numerics import Array

_Rows = TypeVar("_Rows", bound=Rows)

# The weight of a guess from visits or totals. They hide the single moves, so stays guess better.
HIDDEN_WEIGHT = 0.1
# Within this share of a time, a density's logarithm falls by more than this only at a pole.
_BESIDE, _LEAST_FALL = 1e-8, 1e-6


class Modality(Enum):
    """How many local maxima a term may have, which says how many starts are worth trying."""

    AS_GUESSED = "one near each of its guesses"
    FEW = "seldom more than one"
    MANY = "often several"


class Term(ABC, Generic[_Rows]):
    """It adds Σ count · ln L(row) to the log-likelihood, and tells the search how to begin."""

    rows: _Rows
    names: frozenset[str]  # the parameters that it depends on
    modality = Modality.AS_GUESSED
    # The shape parameters of laws that ended none of the rows. The search holds them fixed.
    held: frozenset[str] = frozenset()
    # The parameters of the times before which its laws cannot end.
    thresholds: frozenset[str] = frozenset()
    # What must be positive for the rows to be possible at all.
    conditions: Sequence[sp.Expr] = ()
    # Whether an evaluation takes a good part of a second.
    is_slow = False

    @abstractmethod
    def logliks(self, point: Point) -> Array:
        """The log-likelihood of each row, seen once."""

    @abstractmethod
    def guesses(self) -> list[list[Guess]]:
        """Sets of guesses to start from: the main one, and then any alternatives."""

    @abstractmethod
    def rough(self) -> Term[_Rows]:
        """A quicker term that is close enough to search with, such as one on fewer rows."""

    @abstractmethod
    def on(self, rows: _Rows) -> Term[_Rows]:
        """The same term for other rows."""

    @property
    @abstractmethod
    def limits(self) -> Limits:
        """What its rates, laws and probabilities ask of their symbols, whatever the rows."""

    def takes_arrays(self, names: Collection[str]) -> bool:
        """Whether a point may give these symbols an array, with a value for each row."""
        return False

    def parts(self, point: Point) -> Iterator[tuple[Term, Point]]:
        """The terms that it is made of, each with the point at which it is evaluated."""
        yield self, point

    def is_spike(self, point: Point) -> bool:
        """Whether a law has become too narrow here for the term to be evaluated reliably."""
        return False

    def pole_reached(self, point: Point) -> float | None:
        """The time of a row, if a threshold has all but reached it with an infinite density."""
        return None

    @abstractmethod
    def why_impossible(self, row: int) -> str:
        """What to tell the user of a row whose likelihood is 0 or infinite."""


def log_difference(larger: Array, smaller: Array) -> Array:
    """ln(e^larger - e^smaller)."""
    return np.where(larger > -np.inf, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def at_a_pole(logpdf: Callable[[Array], Array], times: Array) -> Array:
    """A mask of the times at which a density has just leapt up, and falls as a power."""
    with np.errstate(all="ignore"):
        here = logpdf(times)
        before, near, far = (here - logpdf(times * (1 + x * _BESIDE)) for x in (-1, 1, 100))
    # If it fell evenly, the first fall would be a hundredth of the second.
    return (before > 0) & (near > _LEAST_FALL) & (near > far / 20) & (far < np.inf)


def time_text(low: float, high: float) -> str:
    """An exact, censored or interval-censored time: "5", "over 5" or "5 to 7"."""
    if low == high:
        return f"{low:g}"
    return f"over {low:g}" if high == np.inf else f"{low:g} to {high:g}"
