"""What an interval can be asked for, as a function of the parameters: a *quantity*.

Each has a *scale* on which it has no bounds, such as the logit for a probability. Intervals are
found on that scale, so their limits stay within the quantity's range.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from flowgraph.algebra.values import Point
from flowgraph.analysis.measures import MEASURES, Range, Solved
from flowgraph.errors import FlowGraphError, ModelError, collected_warnings
from flowgraph.fitting.boundaries import ParameterPoint, graph_at
from flowgraph.fitting.likelihoods.curves import CDF, KINDS, SF, Curves, ReducedPassage
from flowgraph.fitting.likelihoods.moves import Risk, is_race
from flowgraph.fitting.search.ridges import LAST_EXPONENT
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.numerics import Array
from flowgraph.numerics.accuracy import is_only_drawn, within
from flowgraph.solvers.base import Question
from flowgraph.studies.objective import Objective, real_number

# Above this, 1 minus a probability is worked out on its own.
_NEAR_ONE = 0.999
# The relative error allowed in a quick curve, and its difference from the passage's own.
_TOLERANCE = 1e-5
# For a probability below this, an inversion may misjudge its own error.
_LEAST_INVERTED = 1e-12
# Values this close differ only by rounding.
_UNCHANGED = 1e-9


class Scale(Enum):
    LINEAR = "for a number of either sign"
    LOG = "for a positive number"
    LOGIT = "for a probability"

    def of(self, values: Array) -> Array:
        if self is Scale.LINEAR:
            return values
        return np.log(values) if self is Scale.LOG else scipy.special.logit(values)

    def holds(self, values: Array) -> bool:
        """Whether none of the values is outside its range, but for rounding above 1."""
        is_negative, is_large = (values < 0).any(), (values > 1 + _UNCHANGED).any()
        return self is Scale.LINEAR or not (is_negative or (is_large and self is Scale.LOGIT))

    def inverse(self, scaled: Array) -> Array:
        if self is Scale.LINEAR:
            return scaled
        return np.exp(scaled) if self is Scale.LOG else scipy.special.expit(scaled)


_SCALES = {Range.REAL: Scale.LINEAR, Range.POSITIVE: Scale.LOG, Range.PROBABILITY: Scale.LOGIT}


class OffScale(Exception):
    """A user's function has left the range that it seemed to have, and now has a wider scale."""


class Quantity:
    """`value` gives its values as they are, and calling it gives them on its `scale`."""

    names: Collection[str]  # the parameters that it may depend on
    scale: Scale
    # Whether it can go to another process, which a user's own function may not.
    can_be_pickled = True
    # Whether only its values tell its range, as for a user's own function.
    is_scale_guessed = False
    _point: ParameterPoint  # the estimate

    def value(self, point: ParameterPoint) -> Array:
        raise NotImplementedError

    def changes_with(self, name: str, value: float) -> bool:
        """Whether it differs from the estimate when one parameter takes another value."""
        try:
            with collected_warnings():
                here, there = (
                    self(self._point.changed({name: x})) for x in (self._point[name], value)
                )
        except (FlowGraphError, OffScale):
            return True
        return not np.allclose(here, there, _UNCHANGED, _UNCHANGED)

    def __call__(self, point: ParameterPoint) -> Array:
        return self.scale.of(self.value(point))

    def unscaled(self, scaled: Array) -> Array:
        return self.scale.inverse(scaled)

    def unit(self, centre: Array) -> Array | float:
        """The size of a large change on the scale, near the values `centre`."""
        return abs(centre) if self.scale is Scale.LINEAR else 1.0


@dataclass
class Parameter(Quantity):
    """One of the fitted parameters itself."""

    name: str
    scale: Scale

    def __post_init__(self) -> None:
        self.names = [self.name]

    def value(self, point: ParameterPoint) -> Array:
        return np.array([point.limits.get(self.name, point[self.name])])


@dataclass
class Threshold(Parameter):
    """A parameter that is taken as a share of the `highest` value that the data allow."""

    highest: float

    def __call__(self, point: ParameterPoint) -> Array:
        share = self.value(point) / self.highest
        # A resample that lacks the shortest time may go past it.
        return self.scale.of(np.where(share > 1, np.nextafter(1, 0), share))

    def unscaled(self, scaled: Array) -> Array:
        return self.highest * self.scale.inverse(scaled)


class Measured(Quantity):
    """A measure of a graph, at any number of times. Only the parameters `names` are put in.

    At the estimate, the graph is solved in full. Around it, a curve such as R(t) comes from the
    likelihood's quick curves, at those times where they agree with that solution.
    """

    def __init__(self, objective: Objective, names: Collection[str], point: ParameterPoint) -> None:
        self.objective, self._put_in, self._point = objective, names, point
        self.names, self.scale = names, Scale.LINEAR
        measure = objective.named
        self.can_be_pickled = measure is not None
        if measure:
            if measure.passage_only:  # so a repair of the target, say, needs no data
                self.names = self._passage.names.intersection(names)
            self.scale = _SCALES[measure.range_in(lambda: self._graph(point))]
        else:
            self.is_scale_guessed, (value,) = True, self._estimate[0]
            if value > 0:
                self.scale = Scale.LOGIT if value < 1 - _UNCHANGED else Scale.LOG

    def _graph(self, point: ParameterPoint) -> FlowGraph:
        return graph_at(self.objective.graph, point, self._put_in)

    def value(self, point: ParameterPoint) -> Array:
        return self._estimate[0] if point is self._point else self._solved(point)[0]

    def __call__(self, point: ParameterPoint) -> Array:
        if self.is_scale_guessed:
            return self._on_guessed_scale(self.value(point))
        if point == self._point and point.limits == self._point.limits:
            return self._estimate[1]
        if self._quick is None or point.limits:
            return self._solved(point)[1]
        found = self._quick(point)
        rest = np.isnan(found) | ~self._agrees
        if rest.any():
            found[rest] = self._solved(point, rest)[1]
        return found

    def _on_guessed_scale(self, values: Array) -> Array:
        if not self.scale.holds(values):
            self.scale = Scale.LOG if Scale.LOG.holds(values) else Scale.LINEAR
            raise OffScale
        return self.scale.of(np.minimum(values, 1) if self.scale is Scale.LOGIT else values)

    def _solved(
        self, point: ParameterPoint, chosen: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The values at the `chosen` times, as they are and on the scale."""
        measure, times = self.objective.measure, self.objective.t
        if callable(measure):
            values = np.array([real_number(measure(self._graph(point)))])
            return values, values
        times = None if times is None else np.asarray(times)[chosen]
        solved = Solved(self._graph(point), method="numeric", t=times)
        named = MEASURES[measure]
        values = np.array(named.value(solved), float, ndmin=1)
        if named.range is Range.PROBABILITY and not named.complement:
            values = within(values, 0, 1, _UNCHANGED, f"the {named.meaning}")
        scaled, near_one = self.scale.of(values), values > _NEAR_ONE
        if named.complement and near_one.any() and not is_only_drawn():
            # logit(p) = -logit(1 - p), and the complement has all its digits.
            solved.t = None if times is None else times[near_one]
            scaled[near_one] = -self.scale.of(np.array(named.complement(solved), float))
        return values, scaled

    @cached_property
    def _estimate(self) -> tuple[Array, Array]:
        return self._solved(self._point)

    @cached_property
    def _passage(self) -> ReducedPassage:
        return ReducedPassage(Question.of_passage(self.objective.graph, None, None))

    @cached_property
    def _quick(self) -> Callable[[Point], Array] | None:
        """The values on the scale by quick curves, if those serve; nan where inaccurate."""
        measure = self.objective.named
        if not (measure and (measure.from_log_curves or measure.quantile)):
            return None
        passage = self._passage
        if passage.model.discrete or not (passage.can_arrive and passage.is_quick):
            return None
        risks, combine = _only_race(passage), measure.from_log_curves
        if measure.quantile:
            return partial(_race_quantile, risks, measure.quantile) if risks else None
        times = np.asarray(self.objective.t)
        if not (combine and ((times >= 0) & (times < np.inf)).all()):
            return None
        if risks and not passage.is_chain:
            return lambda point: combine(*_race_curves(risks, times, point))
        curves = passage.curves(
            np.repeat(range(len(KINDS)), len(times)), np.tile(times, len(KINDS))
        )
        least = 0.0 if passage.is_chain else _LEAST_INVERTED
        return lambda point: combine(*_checked_curves(curves, least, point))

    @cached_property
    def _agrees(self) -> Array:
        assert self._quick
        return np.isclose(self._quick(self._point), self._estimate[1], 0, 10 * _TOLERANCE)

    def __getstate__(self) -> dict[str, Any]:
        # Compiled functions cannot be pickled.
        return {
            name: value for name, value in vars(self).items() if name not in ("_quick", "_passage")
        }


def _only_race(passage: ReducedPassage) -> list[Risk]:
    """The risks of the source, if they race and each ends the passage; else none."""
    (first, *others), model = passage.states, passage.model
    if others or not (len(passage.risks[0]) == 1 or is_race(model, model.states[first])):
        return []
    arrives = all(head in passage.targets for risk in passage.risks[0] for head in risk.heads)
    return passage.risks[0] if arrives else []


def _race_curves(risks: list[Risk], times: Array, point: Point) -> Array:
    """ln R, ln F and ln f of the first of some risks, which need no inversion."""
    laws = [(risk.copies, risk.at(point)[0]) for risk in risks]
    sf = sum(copies * law.logsf(times) for copies, law in laws)
    hazards = [np.log(copies) + law.logpdf(times) - law.logsf(times) for copies, law in laws]
    found = np.array([sf, np.log(-np.expm1(sf)), sf + np.logaddexp.reduce(hazards)])
    return np.where(np.isfinite(found), found, np.nan)


def _race_quantile(risks: list[Risk], share: float, point: Point) -> Array:
    """The logarithm of the time by which that share has ended, under the first of some risks."""
    laws = [(risk.copies, risk.at(point)[0]) for risk in risks]

    def excess(log_time: float) -> float:
        log_sf = sum(copies * law.logsf(np.exp([log_time]))[0] for copies, law in laws)
        return float(np.nan_to_num(-np.expm1(log_sf), nan=1.0)) - share

    if excess(-LAST_EXPONENT) > 0 or excess(LAST_EXPONENT) < 0:
        return np.array([-np.inf if excess(0) > 0 else np.inf])
    return np.array([scipy.optimize.brentq(excess, -LAST_EXPONENT, LAST_EXPONENT, disp=False)])


def _checked_curves(curves: Curves, least: float, point: Point) -> Array:
    """ln R, ln F and ln f by the quick curves; nan where they are inaccurate, or below `least`."""
    values, errors = (x.reshape(len(KINDS), -1) for x in curves(point, _TOLERANCE))
    is_known = (errors <= _TOLERANCE * values) & (values[[SF, CDF]].min(axis=0) >= least)
    return np.log(np.where(is_known, values, np.nan))


class NoDataError(ModelError):
    """A result depends on a parameter that the data say nothing about."""


def needs_data(what: str, name: str) -> NoDataError:
    return NoDataError(
        f"{what} depends on {name}, which the data say nothing about; give it a value among the "
        "model's parameters"
    )
