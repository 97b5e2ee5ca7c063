"""The first terms of a quantity in powers of a small ε, and how to compute with them."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from flowgraph.algebra.ratio import Ratio
from flowgraph.algebra.series import divide_series


@dataclass(frozen=True)
class Laurent:
    """ε^order (c₀ + c₁ε + ...), where c₀ is not zero, and nothing is known past the last c.

    With no coefficient it is of that order or smaller, and with an infinite order it is exactly 0.
    """

    order: float
    coefficients: Sequence[Ratio] = ()

    @classmethod
    def of(cls, order: float, coefficients: Sequence[Ratio]) -> Laurent:
        """From coefficients that may begin with zeros."""
        zeros = next((k for k, c in enumerate(coefficients) if c), len(coefficients))
        return cls(order + zeros, coefficients[zeros:])

    @property
    def _end(self) -> float:
        return self.order + len(self.coefficients)

    def __add__(self, other: Laurent) -> Laurent:
        low, high = (self, other) if self.order <= other.order else (other, self)
        if high.order >= low._end:
            return low
        gap, count = int(high.order - low.order), int(min(low._end, high._end) - low.order)
        sums = [
            c if k < gap else c + high.coefficients[k - gap]
            for k, c in enumerate(low.coefficients[:count])
        ]
        return Laurent.of(low.order, sums)

    def __sub__(self, other: Laurent) -> Laurent:
        return self + Laurent(other.order, [-c for c in other.coefficients])

    def __mul__(self, other: Laurent) -> Laurent:
        a, b = self.coefficients, other.coefficients
        products = [
            reduce(operator.add, (a[j] * b[k - j] for j in range(k + 1)))
            for k in range(min(len(a), len(b)))
        ]
        return Laurent(self.order + other.order, products)

    def __truediv__(self, other: Laurent) -> Laurent:
        if not other.coefficients:
            raise ZeroDivisionError("the divisor's first term is not known")
        count = min(len(self.coefficients), len(other.coefficients))
        quotient = divide_series(self.coefficients, other.coefficients, count)
        return Laurent(self.order - other.order, quotient)
