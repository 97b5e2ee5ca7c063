"""A clock's age as a few dozen nodes, between which probability flows as in a Markov chain.

The density p(a, t) of a running clock's age a obeys ∂p/∂t + ∂p/∂a = -h(a) p, where h is the hazard
of its law. A new clock enters at a = 0, and h(a) p is the flow that fires.

The ages are cut into intervals, the *elements*. On each, p is taken to be the law's R(a) times a
polynomial. The factor R(a) takes up the hazard, and leaves something smooth for the polynomial. The
unknowns are the probabilities of some *nodes* in the element, one for each of the polynomial's
coefficients. Galerkin's method, with the flow across each boundary taken from the younger side,
turns the equation into rates between the nodes (Cockburn and Shu, "Runge-Kutta Discontinuous
Galerkin Methods for Convection-Dominated Problems").

The result is like a phase-type law, except that some rates are negative. In return no probability
is lost, the law's mean is exact, and the error of a mean or a share falls about thirtyfold with
each further node of an element.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial import legendre

from flowgraph.laws.base import Law
from flowgraph.laws.contract import profile
from flowgraph.numerics import Array

# Elements end at these quantiles, which follow the bulk of a law and then its tail.
_QUANTILES = (0.05, 0.4, 0.85, 1 - 3e-3)
# The ages at the two ends of an element differ by at most about this factor.
_RATIO = 12.0
# So do the times that are left, at its two ends, until a fixed time at which the clock may fire.
_RATIO_BEFORE_A_JUMP = 5.0
# The weight of the tail at age a is (a/median)³ R(a). Where it falls below this, the tail is cut.
_NEGLIGIBLE_TAIL = 1e-14
# Where it falls below this, one element does for all the rest.
_UNIMPORTANT_TAIL = 1e-2
# Near 0 a law's F(a) is like a^β. Below this β it is too rough for one polynomial.
_SMOOTH_ONSET = 1.9
# After a kink β is measured at this share of its age, and counts as 1 if it is this close.
_JUST_AFTER, _WHOLE_POWER = 1e-9, 1e-3
# A law rough at 0 gets more elements there, each at a quantile so many times smaller than the last.
_QUANTILE_RATIO = 30.0
# A law with more kinks than this, such as a sample, is not cut at them.
_MOST_KINKS = 6
# A boundary this close to a kink, as a share of it, would make a sliver.
_SLIVER = 0.1
# Integrals over an element take so many panels, each with this rule of Gauss.
_PANELS, _GAUSS = 8, legendre.leggauss(16)


@dataclass(frozen=True, eq=False)
class Basis:
    """One clock as nodes. The diagonal of `rates` makes each row sum to minus `firing`."""

    rates: scipy.sparse.csr_array  # from node to node
    firing: Array  # the rate at which the clock fires from each node
    start: Array  # the weights with which a new clock enters the nodes
    elements: Array  # the number of each node's element

    @classmethod
    def exponential(cls, rate: float) -> Basis:
        """A law with no memory needs one node."""
        return cls(
            scipy.sparse.csr_array([[-rate]]), np.array([rate]), np.ones(1), np.zeros(1, int)
        )


def boundaries(law: Law, shortest: float, fixed: Collection[float], depth: int) -> Array:
    """The ages at which a law's elements begin and end, from 0 up.

    They follow the law's quantiles and kinks, and the rest of the model: `shortest` is its shortest
    typical time, and `fixed` has the fixed times of its other clocks. `depth` is the number of
    extra elements for a law that is rough at 0.
    """
    shape = profile(law)
    median = law.ppf(0.5)

    def tail_end(weight: float) -> float:
        ages = np.geomspace(median, max(shape.landmarks[-1], median), 400)
        with np.errstate(all="ignore"):
            matters = (ages / median) ** 3 * shape.sf(ages) > weight
        return float(ages[min(np.flatnonzero(matters).max(initial=-1) + 1, len(ages) - 1)])

    end = tail_end(_NEGLIGIBLE_TAIL)
    end = min((x for x in shape.kinks if law.sf(x) == 0), default=end)
    marks = set(law.ppf(_QUANTILES).tolist())
    first = min(marks)
    if law.cdf(first / 2) > law.cdf(first) / 2**_SMOOTH_ONSET:
        marks |= set(law.ppf(_QUANTILES[0] / _QUANTILE_RATIO ** np.arange(1, depth + 1)).tolist())
    marks |= set(_between(min(shortest, min(marks)), min(marks), _RATIO))
    marks |= set(_between(max(marks), max(tail_end(_UNIMPORTANT_TAIL), max(marks)), _RATIO)[:-1])
    kinks = _kinks(law, shortest, fixed)
    spread = np.ptp(list(marks))

    def is_clear_of_kinks(mark: float) -> bool:
        return all(abs(mark - x) > _SLIVER * min(x, spread or x) for x in {*kinks, end})

    inner = {*filter(is_clear_of_kinks, marks), *kinks}
    return np.array([0.0, *sorted(x for x in inner if 0 < x < end), end])


def rough_kinks(law: Law) -> list[float]:
    """The kinks after which F rises as a low, broken power of the time, as after a threshold."""
    shape = profile(law)
    if len(shape.kinks) > _MOST_KINKS:
        return []
    kinks = np.array(sorted(time for time in shape.kinks if time > 0))
    with np.errstate(all="ignore"):
        near, far = (law.pdf(kinks * (1 + x * _JUST_AFTER)) for x in (1, 2))
        powers = 1 + np.log2(far / near)
    return kinks[(powers < _SMOOTH_ONSET) & (abs(powers - 1) > _WHOLE_POWER)].tolist()


def _kinks(law: Law, shortest: float, fixed: Collection[float]) -> set[float]:
    """The ages at which the solution is not smooth, or changes fast. Each must be a boundary."""
    shape = profile(law)
    kinks = set(shape.kinks) if len(shape.kinks) <= _MOST_KINKS else set()
    for jump in kinks & shape.point_masses.keys():
        # What another clock does just before a fixed time depends on how much of it is left.
        left = _between(min(shortest, jump / 2), jump / 2, _RATIO_BEFORE_A_JUMP)
        kinks |= {jump - time for time in left}
        kinks |= {x for other in fixed if other < jump for x in (other, jump - other)}
    # Rounding merges the differences that are meant to be equal.
    return {time if time in shape.kinks else float(f"{time:.14g}") for time in kinks}


def _between(low: float, high: float, ratio: float) -> list[float]:
    """Points from `low` to `high`, each at most about `ratio` times the one before."""
    count = math.ceil(math.log(high / low) / math.log(ratio) - _SLIVER)
    return np.geomspace(low, high, count + 1).tolist() if count > 0 else [high]


def refined(ends: Array, parts: int) -> Array:
    """The boundaries with each element cut into `parts`."""
    pieces = (
        (np.geomspace if low else np.linspace)(low, high, parts + 1)[:-1]
        for low, high in zip(ends[:-1], ends[1:], strict=True)
    )
    return np.append(np.concatenate(list(pieces)), ends[-1])


class _Element:
    """The nodes of one element, and the rates among them.

    Each node has a polynomial that is 1 there and 0 at the other nodes. Its variable x runs from -1
    to 1, and is linear in ln a; in the element that starts at 0 it is linear in a.

    - `first`, `last`: the polynomials' values at the young end and at the old end.
    - `rates`: from node to node within the element.
    - `firing`, `onward`: the rates from each node of firing, and of entering the next element.
    """

    def __init__(self, law: Law, low: float, high: float, nodes: int, is_last: bool) -> None:
        def place(ages: Array) -> Array:
            return 2 * (np.log(ages / low) / math.log(high / low) if low else ages / high) - 1

        # Quadrature points x, with their ages and da/dx. They crowd towards an age of 0, and
        # towards the rough kinks.
        kinks = np.array([time for time in profile(law).kinks if low < time < high])
        toward_zero = 2 * 0.25 ** np.arange(2, 2 if low else 24) - 1
        rough = place(np.array([time for time in rough_kinks(law) if low <= time < high]))
        toward_rough = (rough + np.outer(0.25 ** np.arange(1, 18), 1 - rough)).ravel()
        even = np.linspace(-1, 1, _PANELS + 1)
        edges = np.unique([*even, *place(kinks), *toward_zero, *toward_rough])
        halves = np.diff(edges)[:, None] / 2
        x = (edges[:-1, None] + halves * (_GAUSS[0] + 1)).ravel()
        weights = (halves * _GAUSS[1]).ravel()
        ages = low * (high / low) ** ((x + 1) / 2) if low else high * (x + 1) / 2
        da_dx = ages * math.log(high / low) / 2 if low else high / 2

        # All is taken given that the clock has come this far, so that a far tail stays in range.
        reached = law.sf(low) if low else 1.0
        survival = law.sf(ages) / reached
        is_early = reached > 0.5  # then F(a) has more digits than 1 - R(a)
        fired = (law.cdf(ages) - law.cdf(low)) / reached if is_early else 1 - survival
        self.passing = 0.0 if is_last else law.sf(high) / reached
        all_fired = (law.cdf(high) - law.cdf(low)) / reached if is_early else 1 - self.passing

        # The nodes are those of Gauss's rule for the weight R(a), found as eigenvalues. That makes
        # the polynomials orthogonal, so Galerkin's mass matrix is diagonal.
        roots = np.sqrt(weights * da_dx * survival)
        orthogonal, triangle = np.linalg.qr(roots[:, None] * legendre.legvander(x, nodes - 1))
        _, eigenvectors = np.linalg.eigh(orthogonal.T @ (x[:, None] * orthogonal))
        means = roots @ orthogonal @ eigenvectors
        series = scipy.linalg.solve_triangular(triangle, eigenvectors * means)
        self.masses = means**2
        self.first, self.last = legendre.legval(np.array([-1.0, 1.0]), series).T
        values = legendre.legval(x, series)
        slopes = legendre.legval(x, legendre.legder(series))

        # Integration by parts leaves only R(a) and 1 - R(a), which are finite for every law.
        flow = -(slopes * weights * survival) @ values.T - np.outer(self.first, self.first)
        self.rates = flow / self.masses[:, None]
        firing = self.last * (1.0 if is_last else all_fired) - slopes @ (weights * fired)
        self.firing = firing / self.masses
        self.onward = self.last * self.passing / self.masses


def basis_of(law: Law, ends: Array, nodes: int, is_cut_short: bool = False) -> Basis:
    """A law's basis, with so many `nodes` in each element between the `ends`.

    If the ends are cut short, no clock truly gets past the last. The little that does so in the
    basis goes to one more node, where it keeps the hazard that it had.
    """
    count = len(ends) - 1
    last = None if is_cut_short else count - 1
    elements = [_Element(law, ends[i], ends[i + 1], nodes, i == last) for i in range(count)]
    rates = scipy.linalg.block_diag(*(element.rates for element in elements))
    for i, (element, older) in enumerate(zip(elements, elements[1:], strict=False)):
        rows, columns = slice(i * nodes, (i + 1) * nodes), slice((i + 1) * nodes, (i + 2) * nodes)
        rates[rows, columns] = np.outer(element.onward, older.first)
    firing = np.concatenate([element.firing for element in elements])
    numbers = np.repeat(np.arange(count), nodes)
    if is_cut_short:
        rates = np.pad(rates, (0, 1))
        rates[-1 - nodes : -1, -1] = elements[-1].onward
        firing = np.append(firing, law.hazard(ends[-1]))
        numbers = np.append(numbers, count)
    rates -= np.diag(rates.sum(axis=1) + firing)
    start = np.pad(elements[0].first, (0, len(firing) - nodes))
    return Basis(scipy.sparse.csr_array(rates), firing, start, numbers)
