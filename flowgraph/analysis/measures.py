"""The table of measures: the single numbers that users ask of a model by name.

To add one, give it an entry in `MEASURES`, with its meaning, a function from a `Solved` to its
value, the solver's task and its range:

    "two_failures": Measure(
        "probability that two such systems both fail",
        lambda solved: solved.passage.cdf(solved.t) ** 2,
        Task.CURVES,
        Range.PROBABILITY,
        minimised=True,
    ),

`sweep`, `sensitivity`, `optimize` and a fit's `interval` and `best` then take its name. The other
fields of `Measure` are optional.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import networkx as nx

from flowgraph.algebra.regions import Cases
from flowgraph.algebra.values import Result, exact, is_negative, to_number
from flowgraph.analysis.in_time import (
    accumulated_cost,
    accumulated_reward,
    availability,
    mean_availability,
)
from flowgraph.analysis.long_run import LongRun, WholeProcess, long_run, unrefined
from flowgraph.analysis.passage import Passage, first_passage, own_amounts, solvers_of
from flowgraph.errors import ModelError, suggestion
from flowgraph.graph.amounts import attached
from flowgraph.graph.terminals import Source, Target, resolve_target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import Points
from flowgraph.numerics import Array
from flowgraph.solvers.base import Task
from flowgraph.solvers.exact_passage import ExactPassage
from flowgraph.solvers.formulas.derivation import Derivation
from flowgraph.solvers.formulas.moments import conditional_derivation, variance_derivation
from flowgraph.solvers.formulas.passage import (
    earned_derivation,
    mean_derivation,
    probability_derivation,
)


@dataclass
class Solved:
    """A graph whose passage and long run are each solved once, when a measure first needs them."""

    graph: nx.DiGraph
    source: Source = None
    target: Target = None
    method: str = "auto"
    t: Points | None = None

    @cached_property
    def passage(self) -> Passage:
        return first_passage(self.graph, self.source, self.target, method=self.method)

    @cached_property
    def long_run(self) -> LongRun:
        return long_run(self.graph, self.source, self.target, method=self.method)


class Range(Enum):
    """The values that a measure can take. Its confidence intervals stay among them."""

    PROBABILITY = "from 0 to 1"
    POSITIVE = "0 or more"
    REAL = "of either sign"


class Split(NamedTuple):
    """A value as a round number plus a small rest that has all its digits.

    An availability of 1 - 1e-15 has one useful digit as a float, so its differences are noise.
    Those of Split(1, -1e-15) are not, so derivatives and optima are found from the rest alone.
    """

    base: float
    rest: float

    def above(self, base: float) -> float:
        """The value less a base, with no rounding if the base is its own."""
        return (self.base - base) + self.rest


@dataclass(frozen=True)
class Measure:
    """All that the package knows of one measure."""

    meaning: str
    value: Callable[[Solved], Result]
    task: Task  # with Task.CURVES it needs a time t, which may be an array
    range: Range
    _: KW_ONLY

    # What it is.
    power: int = 0  # of time, in its unit: 1 for a mean time, -1 for a frequency
    minimised: bool = False  # whether less is better, for `optimize`
    may_take_t: bool = False  # whether it takes a time without needing one
    quantile: float | None = None  # the share failed by then, if it is a life; it takes no t
    amount: str | None = None  # "reward" or "cost", if it adds that up and so has its sign

    # Where else it is offered.
    reported: Callable[[Solved], bool] | None = None  # when `solve` and `report` list it
    derivation: Callable[[Solved], Cases[Derivation]] | None = None  # for `formula`

    # For more digits in derivatives, optima and intervals.
    complement: Callable[[Solved], Result] | None = None  # 1 - a probability, not by subtraction
    splitter: Callable[[Solved, float], Split] | None = None  # if it lies near some other number

    # For speed.
    root_of: str | None = None  # the measure that is its square, whose formula then serves
    passage_only: bool = False  # whether only the branches on the way to the target bear on it
    # From ln R(t), ln F(t) and ln f(t), to its logit if it is a probability, else its logarithm.
    from_log_curves: Callable[[Array, Array, Array], Array] | None = None

    def range_in(self, graph: Callable[[], nx.DiGraph]) -> Range:
        """Its range in one graph, which is built only if its amounts must be looked at."""
        if self.amount is None:
            return self.range
        states, branches = attached(graph(), self.amount)
        if any(is_negative(exact(x)) for x in (*states.values(), *branches.values())):
            return Range.REAL
        return Range.POSITIVE

    def split(self, solved: Solved, value: float) -> Split:
        """Its `value` in a form whose differences keep their digits."""
        if self.splitter:
            return self.splitter(solved, value)
        if self.complement and value > 0.5:
            return Split(1.0, -float(self.complement(solved)))
        return Split(0.0, value)


def _of_passage(
    method: str,
    meaning: str,
    range: Range,
    derive: Callable[[ExactPassage], Derivation],
    **options: Any,
) -> Measure:
    """A measure that a method of `Passage` gives."""
    return Measure(
        meaning,
        lambda x: getattr(x.passage, method)(),
        Task.MOMENTS,
        range,
        derivation=lambda x: solvers_of(x.passage).in_symbols().passages.map(derive),
        passage_only=True,
        **options,
    )


def _given_arrival(method: str, meaning: str, order: int, **options: Any) -> Measure:
    """A moment of the passages that do arrive."""
    derive = partial(conditional_derivation, order=order)
    measure = _of_passage(
        method, f"{meaning}, given arrival", Range.POSITIVE, derive, power=order, **options
    )
    return replace(measure, value=lambda x: getattr(x.passage.conditional(), method)())


def _until_arrival(amount: str, **options: Any) -> Measure:
    """The expected "reward" or "cost" of a passage."""

    def derivation(x: Solved) -> Cases[Derivation]:
        given, solvers = own_amounts(x.passage, amount), solvers_of(x.passage)
        solver = (solvers.of_every_move if given.branches else solvers).in_symbols()
        amounts = solver.own_amounts(given)
        return solver.passages.map(lambda passage: earned_derivation(passage, amounts))

    return Measure(
        f"expected {amount} until arrival",
        lambda x: getattr(x.passage, f"expected_{amount}")(),
        Task.MOMENTS,
        Range.REAL,
        amount=amount,
        reported=_has(amount),
        derivation=derivation,
        **options,
    )


def _passage_curve(method: str, meaning: str, range: Range, **options: Any) -> Measure:
    """A measure that a method of `Passage` gives at a time."""
    return Measure(
        meaning,
        lambda x: getattr(x.passage, method)(x.t),
        Task.CURVES,
        range,
        passage_only=True,
        **options,
    )


def _accumulated(amount: str, total: Callable[..., Result], **options: Any) -> Measure:
    """The expected "reward" or "cost" over [0, t]."""
    return Measure(
        f"accumulated {amount}",
        lambda x: total(x.graph, x.t, x.source),
        Task.CURVES,
        Range.REAL,
        amount=amount,
        reported=_has(amount),
        **options,
    )


def _of_long_run(method: str, meaning: str, range: Range, **options: Any) -> Measure:
    """A measure that a method of `LongRun` gives."""

    def derivation(x: Solved) -> Cases[Derivation]:
        return WholeProcess(x.graph, x.source, x.target, x.method).derivation(method)

    options.setdefault("value", lambda x: getattr(x.long_run, method)())
    return Measure(meaning, task=Task.LONG_RUN, range=range, derivation=derivation, **options)


def _rate_of(amount: str, **options: Any) -> Measure:
    """The "reward" or "cost" per unit of time, in the long run."""
    return _of_long_run(
        f"{amount}_rate",
        f"{amount} per unit of time",
        Range.REAL,
        power=-1,
        amount=amount,
        reported=_has(amount),
        splitter=partial(_around_the_likeliest_state, amount),
        **options,
    )


def _around_the_likeliest_state(amount: str, solved: Solved, value: float) -> Split:
    """A reward or cost rate, as that of the likeliest state plus the mean excess over it.

    With a reward of 1 while the system is up, that is 1 minus the unavailability.
    """
    states, branches = attached(solved.graph, amount)
    states = {state: TimeUnit.of(solved.graph).value(x) for state, x in states.items()}
    shares = unrefined(solved.long_run).shares
    base = exact(states.get(max(shares, key=shares.__getitem__), 0))
    if base == 0:
        return Split(0.0, value)
    excess = {state: exact(states.get(state, 0)) - base for state in shares}
    return Split(to_number(base), float(solved.long_run.reward_rate(excess, branches)))


def _availability(solved: Solved) -> Result:
    if solved.t is None:
        return solved.long_run.availability()
    return availability(solved.graph, solved.t, solved.source, solved.target)


def _unavailability(solved: Solved) -> Result:
    if solved.t is None:
        return solved.long_run.unavailability()
    return availability(solved.graph, solved.t, solved.source, _up_states(solved))


def _up_states(solved: Solved) -> list[Hashable]:
    """With these as its target, an availability is the unavailability."""
    down = set(resolve_target(solved.graph, solved.target))
    return [state for state in solved.graph if state not in down]


def _always(solved: Solved) -> bool:
    return True


def _may_miss(solved: Solved) -> bool:
    solver = solvers_of(solved.passage).in_floats()
    return solver.possible and not solver.sure


def _fails_again(solved: Solved) -> bool:
    return bool(solved.long_run.failure_frequency())


def _has(amount: str) -> Callable[[Solved], bool]:
    return lambda solved: any(attached(solved.graph, amount))


def _life(name: object) -> Measure | None:
    """The measure for a name such as "B10" or "B0.1": the time by which that per cent fail."""
    match = isinstance(name, str) and re.fullmatch(r"B([0-9]*\.?[0-9]+)", name)
    if not match:
        return None
    share = float(match[1]) / 100
    if not 0 < share < 1:
        raise ModelError(f"the per cent in {name:.60} must be above 0 and below 100, as in B10")
    return Measure(
        f"{name} life",
        lambda x: x.passage.ppf(share),
        Task.CURVES,
        Range.POSITIVE,
        power=1,
        quantile=share,
        passage_only=True,
    )


class _Table(dict[str, Measure]):
    """It also looks up the lives, such as "B10", which are too many to list."""

    def __missing__(self, name: str) -> Measure:
        if measure := _life(name):
            return measure
        raise KeyError(name)


MEASURES = _Table()
MEASURES |= {
    "probability": _of_passage(
        "probability",
        "probability of arrival",
        Range.PROBABILITY,
        probability_derivation,
        reported=_always,
        complement=lambda x: solvers_of(x.passage).in_floats().missing,
    ),
    "mean": _of_passage(
        "mean", "mean time", Range.POSITIVE, mean_derivation, reported=_always, power=1
    ),
    "var": _of_passage(
        "var", "variance", Range.POSITIVE, variance_derivation, reported=_always, power=2
    ),
    "std": Measure(
        "standard deviation",
        lambda x: x.passage.std(),
        Task.MOMENTS,
        Range.POSITIVE,
        power=1,
        root_of="var",
        passage_only=True,
    ),
    "conditional_mean": _given_arrival("mean", "mean time", 1, reported=_may_miss),
    "conditional_var": _given_arrival("var", "variance", 2),
    "expected_reward": _until_arrival("reward"),
    "expected_cost": _until_arrival("cost", minimised=True),
    "sf": _passage_curve(
        "sf",
        "reliability",
        Range.PROBABILITY,
        complement=lambda x: x.passage.cdf(x.t),
        from_log_curves=lambda sf, cdf, pdf: sf - cdf,
    ),
    "cdf": _passage_curve(
        "cdf",
        "probability of failure",
        Range.PROBABILITY,
        minimised=True,
        complement=lambda x: x.passage.sf(x.t),
        from_log_curves=lambda sf, cdf, pdf: cdf - sf,
    ),
    "pdf": _passage_curve(
        "pdf", "density", Range.POSITIVE, power=-1, from_log_curves=lambda sf, cdf, pdf: pdf
    ),
    "hazard": _passage_curve(
        "hazard",
        "hazard",
        Range.POSITIVE,
        power=-1,
        minimised=True,
        from_log_curves=lambda sf, cdf, pdf: pdf - sf,
    ),
    "mean_availability": Measure(
        "mean availability",
        lambda x: mean_availability(x.graph, x.t, x.source, x.target),
        Task.CURVES,
        Range.PROBABILITY,
        complement=lambda x: mean_availability(x.graph, x.t, x.source, _up_states(x)),
    ),
    "accumulated_reward": _accumulated("reward", accumulated_reward),
    "accumulated_cost": _accumulated("cost", accumulated_cost, minimised=True),
    "availability": _of_long_run(
        "availability",
        "long-run availability",
        Range.PROBABILITY,
        value=_availability,
        may_take_t=True,
        reported=_always,
        complement=_unavailability,
    ),
    "unavailability": _of_long_run(
        "unavailability",
        "long-run unavailability",
        Range.PROBABILITY,
        minimised=True,
        reported=_always,
        complement=_availability,
    ),
    "failure_frequency": _of_long_run(
        "failure_frequency",
        "failures per unit of time",
        Range.POSITIVE,
        power=-1,
        minimised=True,
        reported=_fails_again,
    ),
    "mean_up": _of_long_run(
        "mean_up", "mean up period", Range.POSITIVE, power=1, reported=_fails_again
    ),
    "mean_down": _of_long_run(
        "mean_down",
        "mean down period",
        Range.POSITIVE,
        power=1,
        minimised=True,
        reported=_fails_again,
    ),
    "reward_rate": _rate_of("reward"),
    "cost_rate": _rate_of("cost", minimised=True),
}


def named_measure(name: object, t: Points | None) -> Measure:
    """The measure of that name, which must suit whether a time is given."""
    if not isinstance(name, str) or not (name in MEASURES or _life(name)):
        raise ModelError(
            f"there is no measure {name!r:.60}.{suggestion(name, [*MEASURES, 'B10'])} Give a "
            f"function of the graph, a life such as B10, or one of {', '.join(MEASURES)}"
        )
    measure = MEASURES[name]
    needs_t = measure.task is Task.CURVES and measure.quantile is None
    if not measure.may_take_t and (t is None) == needs_t:
        raise ModelError(f"the measure {name} {'needs' if t is None else 'takes no'} t")
    return measure
