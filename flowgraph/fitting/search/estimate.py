"""The maximum of a whole likelihood, and the points around it that intervals need."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from flowgraph.algebra.values import Point
from flowgraph.fitting.boundaries import ParameterPoint
from flowgraph.fitting.likelihoods.likelihood import Block, Likelihood
from flowgraph.fitting.likelihoods.totals import SolvedRows, TotalsTerm
from flowgraph.fitting.search.maxima import Maxima, search_again
from flowgraph.fitting.search.newton import Maximum, climb
from flowgraph.numerics import Array

# How closely a coordinate is found at which the likelihood has dropped by a given amount.
_LIMIT_TOLERANCE = 1e-4
# A logit this large still gives a probability short of 1.
_FAR = 20.0


@dataclass
class Estimate:
    """A likelihood with its maxima. `maxima` has an entry for each block.

    A block is known by its number, which is its index in both lists.
    """

    likelihood: Likelihood
    maxima: list[Maxima]
    _off_boundaries: dict[tuple[int, bytes, int, float], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, likelihood: Likelihood, search: Callable[[Block], Maxima]) -> Estimate:
        return cls(likelihood, list(map(search, likelihood.blocks)))._checked()

    def _checked(self) -> Estimate:
        """This estimate, if the quick curves of the totals are accurate at it.

        Otherwise the search is repeated, with the rows that they fail solved in full.
        """
        for i, block in enumerate(self.blocks):
            for term, point in (x for whole in block.terms for x in whole.parts(self.point)):
                if not isinstance(term, TotalsTerm):
                    term.logliks(point)  # for its warnings, which the search hid
                    continue
                if self.maxima[i].needs_solving:
                    solved_rows = SolvedRows(every=True)
                else:
                    solved_rows = term.rows_to_solve(point)
                if solved_rows != term.solved_rows:
                    slower = replace(self.likelihood, solved_rows=solved_rows)
                    maxima = list(self.maxima)
                    maxima[i] = search_again(slower.blocks[i], maxima[i])
                    return Estimate(slower, maxima)._checked()
        return self

    @property
    def blocks(self) -> list[Block]:
        return self.likelihood.blocks

    def parts(self) -> Iterator[tuple[Block, Maxima]]:
        return zip(self.blocks, self.maxima, strict=True)

    @cached_property
    def point(self) -> ParameterPoint:
        """The estimates. A parameter with no data has an arbitrary valid value."""
        return self.moved({})

    @cached_property
    def _best(self) -> list[tuple[Point, Point]]:
        return [maxima.values(block, maxima.best.point) for block, maxima in self.parts()]

    def moved(self, coordinates: Mapping[int, Array]) -> ParameterPoint:
        """The point with other coordinates for some blocks, given by their numbers."""
        parts = list(self._best)
        for i, own in coordinates.items():
            parts[i] = self.maxima[i].values(self.blocks[i], own)
        near, limits = (dict(ChainMap(*kind)) for kind in zip(*parts, strict=True))
        return ParameterPoint(near, limits, self.likelihood.observations.typical_time)

    @cached_property
    def on_boundaries(self) -> dict[str, float]:
        """The estimates, with each one on a boundary at its limit, such as 0 or infinity."""
        return {**self.point, **self.point.limits}

    @cached_property
    def unseen(self) -> set[str]:
        """The parameters that no row depends on."""
        return {name for block in self.blocks if not block.terms for name in block.ranges.names}

    @cached_property
    def elsewhere(self) -> Point:
        """The point with other values for the `unseen`, to test whether a result depends on them.

        They are of about the size of the data's times, so that such a dependence shows.
        """
        shift = np.clip(np.log(self.likelihood.observations.typical_time), -_FAR, _FAR)
        shift += np.copysign(0.7, shift)
        blocks = enumerate(self.parts())
        return self.moved({i: x.best.point + shift for i, (block, x) in blocks if not block.terms})

    @property
    def loglik(self) -> float:
        return float(sum(maxima.best.loglik for maxima in self.maxima))

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k - 2 ln L, for the k free parameters that have data."""
        count = sum(len(block.ranges.free) for block in self.blocks if block.terms)
        return 2 * count - 2 * self.loglik

    def off_boundary(self, number: int, maximum: Maximum, coordinate: int, drop: float) -> Array:
        """The point where one coordinate has left its boundary far enough to lose `drop` in ln L.

        The block's other coordinates follow, to keep the likelihood as high as they can. So this
        is the profile-likelihood limit of that coordinate.
        """
        key = number, maximum.point.tobytes(), coordinate, drop
        if key not in self._off_boundaries:
            self._off_boundaries[key] = _off_boundary(
                self.blocks[number], self.maxima[number], maximum, coordinate, drop
            )
        return self._off_boundaries[key]


def _off_boundary(
    block: Block, box: Maxima, maximum: Maximum, coordinate: int, drop: float
) -> Array:
    others = maximum.boundary == 0

    def at(distance: float, follow: bool = True) -> Array:
        point = maximum.point.copy()
        point[coordinate] -= maximum.boundary[coordinate] * distance

        def loglik(coordinates: Array) -> float:
            point[others] = coordinates
            return block.loglik(point)

        if follow:
            low, high = box.low[others], box.high[others]
            point[others] = climb(loglik, point[others], low, high, block.size)
        return point

    def excess(distance: float, follow: bool = True) -> float:
        """It is 0 at the limit, and kept finite for the root finder."""
        return max(block.loglik(at(distance, follow)) - maximum.loglik + drop, -10 * drop)

    distance, width = 0.0, box.high[coordinate] - box.low[coordinate]
    # Bracket the limit in unit steps, which are cheap as long as the others need not follow.
    for follow in (False, True):
        while distance < width and excess(distance + 1, follow) > 0:
            distance += 1
    if distance >= width:
        return at(width)
    return at(scipy.optimize.brentq(excess, distance, distance + 1, xtol=_LIMIT_TOLERANCE))
