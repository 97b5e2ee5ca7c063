"""Simulation as users call it, and its estimates."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx
import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.algebra.values import whole_number
from flowgraph.analysis.jobs import progress_bar, run_jobs
from flowgraph.analysis.simulator import NONE, Runs, Simulator
from flowgraph.errors import InputTypeError, ModelError, warn_accuracy
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import Source, Target, has_terminal, resolve_source, resolve_target
from flowgraph.laws.base import Values, as_numbers, plain
from flowgraph.numerics.panels import Array
from flowgraph.solvers.base import Question

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Runs go in batches of a fixed size, each with its own stream, so no executor changes a result.
BATCH = 8_192

Seed: TypeAlias = "int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None"


def simulate(
    G: nx.DiGraph,
    source: Source = None,
    target: Target = None,
    runs: int = 10_000,
    seed: Seed = None,
    *,
    at: ArrayLike | None = None,
    max_time: float = math.inf,
    max_steps: int = 100_000,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Run the clocks of a graph with concrete laws. General clocks may overlap.

    Parameters
    ----------
    G, source, target
        As for `first_passage`.
    runs : int
        How many times to run the process.
    seed : int or numpy.random.Generator, optional
        It makes the result repeatable.
    at : number or array, optional
        Times at which to record the state. The runs then go on past their arrival.
    max_time, max_steps
        Bounds on each run. A run that can no longer arrive ends at once, whatever the bounds.
    executor : concurrent.futures.Executor, optional
        Shares out the work. For a given seed the results are the same with or without one.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook after two seconds.

    Returns
    -------
    Simulation
        The runs, with estimates and their confidence intervals.

    Raises
    ------
    ModelError
        If the graph still has symbols, or has gains, which are no clocks.

    See Also
    --------
    first_passage : Exact results, however rare failure is.

    Examples
    --------
    >>> G = fg.models.cold_standby(fg.Weibull(2.5, 10), fg.LogNormal(1.0, 0.5))
    >>> low, high = fg.simulate(G, runs=20_000, seed=1).confidence_interval(0.999)
    >>> low < fg.first_passage(G).mean() < high
    True
    """
    model = Model.of(G)
    runs, max_steps = whole_number(runs, "runs", 1), whole_number(max_steps, "max_steps", 1)
    if not isinstance(max_time, numbers.Real) or not max_time > 0:
        raise ModelError(f"max_time must be a positive number, not {max_time!r:.60}")
    watched = np.zeros(0) if at is None else as_numbers(at, float)
    if not ((watched >= 0) & (watched < np.inf)).all():
        raise ModelError("the times in `at` must be finite, and zero or more")
    wants_target = at is None or has_terminal(G, target, "target")
    targets = resolve_target(G, target) if wants_target else []
    model, start = model.with_start(resolve_source(G, source))
    simulator = Simulator(model, start, targets)

    sizes = [min(BATCH, runs - first) for first in range(0, runs, BATCH)]
    with progress_bar(runs, "run", progress) as bar:
        tick = bar.update if executor is None else None
        jobs = [
            (size, stream, max_time, max_steps, watched.ravel(), tick)
            for size, stream in zip(sizes, _streams(seed, len(sizes)), strict=True)
        ]
        batches = run_jobs(simulator.run, jobs, sizes, executor, bar)
    joined = Runs(*map(np.concatenate, zip(*batches, strict=True)))
    if (joined.unfinished.any() and max_time == math.inf) or (joined.states == NONE).any():
        warn_accuracy(
            f"{joined.unfinished.sum():,} of {runs:,} runs were stopped after {max_steps:,} moves; "
            "raise max_steps, or use first_passage, which does not mind how rare failure is"
        )
    return Simulation(joined, model.states, targets, None if at is None else watched, max_time)


def _streams(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63, size=4).tolist()
    if isinstance(seed, np.random.SeedSequence):
        seed = seed.generate_state(8).tolist()
    try:
        return np.random.SeedSequence(seed).spawn(count)
    except (TypeError, ValueError):
        raise InputTypeError(f"seed must be a whole number from 0 up, not {seed!r:.60}") from None


def passage_samples(question: Question, count: int, generator: np.random.Generator) -> Array:
    """Arrival times for a passage that is sure to end."""
    simulator = Simulator(question.model, question.start, question.targets)
    return simulator.run(count, generator, np.inf, 10**9, np.zeros(0)).times


class Simulation:
    """The runs of a simulation, as `simulate` returns them.

    Attributes
    ----------
    samples : numpy.ndarray
        The time of each run's first arrival; infinite if it did not arrive.
    unfinished : int
        How many runs a bound ended while they could still have arrived.
    """

    def __init__(
        self,
        runs: Runs,
        states: Sequence[Hashable],
        targets: list[Hashable],
        watched: Array | None,
        max_time: float,
    ) -> None:
        self.samples, self.unfinished = runs.times, int(runs.unfinished.sum())
        self._states, self._names, self._targets = runs.states, states, targets
        self._watched, self._max_time = watched, max_time

    def _all_arrived(self) -> bool:
        if self.unfinished:
            warn_accuracy(f"{self.unfinished:,} runs were cut short, and count as never arriving")
        return bool(np.isfinite(self.samples).all())

    def solver(self) -> str:
        """The name of the method, as for a `Passage`.

        Returns
        -------
        {"simulation"}
        """
        return "simulation"

    def mean(self) -> float:
        """The mean time to arrival; infinite if some run did not arrive.

        Returns
        -------
        float
        """
        return float(self.samples.mean()) if self._all_arrived() else math.inf

    def var(self) -> float:
        """The sample variance.

        Returns
        -------
        float
        """
        if not self._all_arrived() or len(self.samples) < 2:
            return math.inf
        return float(self.samples.var(ddof=1))

    def std(self) -> float:
        """The sample standard deviation.

        Returns
        -------
        float
        """
        return math.sqrt(self.var())

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Student's interval for the mean.

        Parameters
        ----------
        level : float
            The confidence, between 0 and 1.

        Returns
        -------
        low, high : float
        """
        tail, count = _tail(level), len(self.samples)
        if (spread := self.std()) == math.inf:
            return 0.0, math.inf
        margin = float(scipy.special.stdtrit(count - 1, 1 - tail)) * spread / math.sqrt(count)
        return self.mean() - margin, self.mean() + margin

    def probability(self) -> float:
        """The share of the runs that arrived.

        Returns
        -------
        float
        """
        self._all_arrived()
        return float(np.isfinite(self.samples).mean())

    def _survivors(self, t: ArrayLike) -> Array:
        times = as_numbers(t, float)
        if self.unfinished and (times > self._max_time).any():
            warn_accuracy(f"the runs were followed only up to t = {self._max_time:g}")
        arrived = np.sort(self.samples[np.isfinite(self.samples)])
        return np.asarray(len(self.samples) - np.searchsorted(arrived, times, "right"))

    def sf(self, t: ArrayLike) -> Values:
        """The share of the runs that had not arrived by t.

        Parameters
        ----------
        t : number or array
            Times.

        Returns
        -------
        float or array
        """
        return plain(np.asarray(self._survivors(t) / len(self.samples)))

    def cdf(self, t: ArrayLike) -> Values:
        """The share of the runs that had arrived by t.

        Parameters
        ----------
        t : number or array
            Times.

        Returns
        -------
        float or array
        """
        return 1 - self.sf(t)

    def sf_interval(self, t: ArrayLike, level: float = 0.95) -> tuple[Values, Values]:
        """Clopper and Pearson's interval for R(t).

        Parameters
        ----------
        t : number or array
            Times.
        level : float
            The confidence, between 0 and 1.

        Returns
        -------
        low, high : float or array
        """
        tail, up = _tail(level), self._survivors(t)
        down = len(self.samples) - up
        low = np.where(up > 0, scipy.special.betaincinv(np.maximum(up, 1), down + 1, tail), 0.0)
        high = np.where(
            down > 0, scipy.special.betaincinv(up + 1, np.maximum(down, 1), 1 - tail), 1.0
        )
        return plain(low), plain(high)

    def state_probabilities(self) -> dict[Hashable, Values]:
        """The share of the runs in each state, at the times `at`.

        Returns
        -------
        dict
        """
        if self._watched is None:
            raise ModelError("no states were recorded; pass the times to simulate as at=...")
        counts = np.array([np.bincount(x + 1, None, len(self._names) + 1) for x in self._states.T])
        shares = counts[:, 1:].T / len(self.samples)
        shape = self._watched.shape
        return {x: plain(row.reshape(shape)) for x, row in zip(self._names, shares, strict=True)}

    def availability(self) -> Values:
        """The share of the runs outside the target, at the times `at`.

        Returns
        -------
        float or array
        """
        if not self._targets:
            raise ModelError('no target is given; pass target=..., or set G.graph["target"]')
        shares = self.state_probabilities()
        return 1 - sum(shares[state] for state in self._targets)

    def plot(
        self, kind: str = "sf", t: ArrayLike | None = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Plot an estimate over time.

        Parameters
        ----------
        kind : {"sf", "cdf", "pdf", "states"}
            The first two come with a 95% band, "pdf" is a histogram, and "states" needs `at`.
        t, ax, **style
            As for `Law.plot`.

        Returns
        -------
        matplotlib axes
        """
        from flowgraph.render.plots import plot_simulation

        return plot_simulation(self, kind, self._watched if kind == "states" else t, ax, **style)

    def __repr__(self) -> str:
        arrived = np.isfinite(self.samples)
        if not arrived.all():
            return f"<Simulation: {arrived.sum():,} of {len(arrived):,} runs arrived>"
        low, high = self.confidence_interval()
        return (
            f"<Simulation of {len(arrived):,} runs: mean {self.mean():.6g} ± "
            f"{(high - low) / 2:.2g}>"
        )


def _tail(level: float) -> float:
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ModelError(
            f"a confidence level lies between 0 and 1, such as 0.95, not {level!r:.60}"
        )
    return (1 - level) / 2
