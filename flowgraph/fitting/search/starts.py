"""The points from which the search for a block's maximum begins.

Each term makes guesses from its data, such as "this scale is about 120". The first start is the
point that meets them best, by least squares on their logarithms. Where the likelihood may have
several maxima, *rival* starts are added around it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import compiled
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.likelihoods.term import Modality
from flowgraph.fitting.search.thresholds import bounded_thresholds
from flowgraph.laws.contract import Guess
from flowgraph.numerics import Array

# All the guessed times are stretched together by e to these powers, and the best is kept. Stays
# on a loop may be far shorter than the total, and a known law may take up most of it.
_STRETCHES = (0, -1, 1, -2, 2, -4, 4, -7, -10)
# A coordinate with no guess is tried as a pure number, a time and a rate, times e to these powers.
_DISTANCES = (0, -2, 2)
# The weight that holds a coordinate where it was, if no guess bears on it.
_ANCHOR = 1e-3
# The logarithm of the ratio by which a guess counts as missed, where its expression is invalid.
_MISSED = 50.0
# A rival is this far from the first start.
_APART = 2.0
# The most rivals along single coordinates, in random directions, and for a slow likelihood.
_MAX_RIVALS, _RANDOM_RIVALS, _SLOW_RIVALS = 12, 4, 2


def nearest(block: Block, guesses: Sequence[Guess], around: Array, stretch: float = 0.0) -> Array:
    """The coordinates near `around` that meet the guesses best.

    All the guessed times are first multiplied by e^stretch, and the rates divided by it.
    """
    guesses = [guess for guess in guesses if guess.expr.free_symbols]
    if not guesses or not len(around):
        return around
    values = compiled([guess.expr for guess in guesses])
    wanted = np.array([np.log(guess.value) + guess.power * stretch for guess in guesses])
    weights = np.array([guess.weight for guess in guesses])

    def misses(coordinates: Array) -> Array:
        missed = np.log(np.array(values(block.values(coordinates)), float)) - wanted
        missed = weights * np.where(np.isfinite(missed), missed, _MISSED)
        return np.append(missed, _ANCHOR * weights.min() * (coordinates - around))

    # MINPACK's steps are in proportion to the start, which must therefore not be near 0.
    found, *_ = scipy.optimize.leastsq(
        lambda x: misses(around + x - 1), np.ones(len(around)), ftol=1e-4, full_output=True
    )
    return around + found - 1


class Starts:
    """The starts of one block.

    `unstretched` meets each term's main guesses. Adding `longer` to a point multiplies its times
    by about e. `first` is the most likely point on that line.
    """

    def __init__(self, block: Block, typical_time: float) -> None:
        self.block = block
        self._guesses = [term.guesses() for term in block.terms]
        main = [guess for alternatives in self._guesses for guess in alternatives[0]]
        point = nearest(block, main, np.zeros(len(block.free)))
        self.longer = np.clip(nearest(block, main, point, 1.0) - point, -_APART, _APART)
        # A threshold starts in the middle of its range, which may be far shorter than a guess.
        for i in bounded_thresholds(block, point):
            point[i] = self.longer[i] = 0.0
        # Each coordinate is nudged by its own amount. Equal rates are a saddle, and a shape of
        # exactly 1 would hide that a time of 0 is invalid.
        point = point + 0.01 * np.sqrt(2 + np.arange(len(point))) % 0.1
        guessed = {name for guess in main for name in names_in(guess.expr)}
        others = [i for i, name in enumerate(block.free) if name not in guessed]
        self.unstretched = self._scanned(point, others, typical_time)
        stretched = (self.unstretched + x * self.longer for x in _STRETCHES)
        self.first = max(stretched, key=block.rough.loglik)

    def _scanned(self, point: Array, coordinates: list[int], typical_time: float) -> Array:
        """The point with the best of a few values for each of these coordinates in turn."""
        scales = np.add.outer(np.log(typical_time) * np.array([0, 1, -1]), _DISTANCES).ravel()
        for _ in range(2):  # the best value of one depends on the others
            for i in coordinates:
                trials = np.tile(point, (len(scales), 1))
                trials[:, i] = scales + point[i] % 0.1  # which keeps it off round values
                point = max([point, *trials], key=self.block.rough.loglik)
        return point

    def other_guesses(self) -> Iterator[list[Guess]]:
        """Each term's alternatives to its main guesses."""
        return (guesses for alternatives in self._guesses for guesses in alternatives[1:])

    def rivals(self) -> list[Array]:
        """Starts around the first, for data that hide which branch took how long."""
        modalities = {term.modality for term in self.block.terms}
        is_slow = any(term.is_slow for term in self.block.terms)
        if Modality.MANY not in modalities or len(self.first) == 1:
            if is_slow or modalities <= {Modality.AS_GUESSED}:
                return []
            return [self.first + side * self.longer for side in (-_APART, _APART)]
        # The seed is fixed, so that a fit always gives the same result.
        generator, axes = np.random.default_rng(0), _APART * np.eye(len(self.first))
        moves = [*generator.permutation([*axes, *-axes])[:_MAX_RIVALS]]
        moves += [*generator.normal(0, _APART / 2, (_RANDOM_RIVALS, len(axes)))]
        if is_slow:
            moves = moves[:_SLOW_RIVALS]
        return [self.first + move for move in moves]
