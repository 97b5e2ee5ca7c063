"""A measure over a grid of parameters.

Where the measure has a formula, that is derived once and evaluated over the whole grid. At any
point that is left, the model is solved in numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from flowgraph import showing
from flowgraph.algebra.values import Value, sequence
from flowgraph.analysis.jobs import run_jobs
from flowgraph.errors import InputTypeError, TooLargeError
from flowgraph.graph.terminals import Source, Target
from flowgraph.laws.base import LawLike, Points
from flowgraph.numerics import Array
from flowgraph.progress import progress_bar
from flowgraph.studies.by_formula import over_grid
from flowgraph.studies.objective import MeasureLike, Objective

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 10_000_000
_ROWS_SHOWN = 40


def sweep(
    G: nx.DiGraph,
    grid: Mapping[Any, Any],
    measure: MeasureLike = "mean",
    *,
    t: Points | None = None,
    source: Source = None,
    target: Target = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sweep:
    """A measure at every combination of some parameters' values.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        Parameters outside the grid take their values from ``G.graph["parameters"]``.
    grid : mapping
        Name → list of numbers or laws, or → mapping from labels to them.
    measure : str or function
        Of the first passage: "mean", "var", "std", "probability", "conditional_mean",
        "conditional_var", "expected_reward", "expected_cost", and with `t`, "sf", "cdf", "pdf",
        "hazard". Over [0, t]: "mean_availability", "accumulated_reward", "accumulated_cost". Of the
        long run: "availability" (or at `t`), "unavailability", "failure_frequency", "mean_up",
        "mean_down", "reward_rate", "cost_rate". "B10" is the time by which 10% of the passages
        have arrived, and so for any other per cent, such as "B0.1".
        Or a function from the graph, with the values put in, to a number.
    t, source, target
        For the measure.
    executor, progress
        As for `simulate`.

    Returns
    -------
    Sweep
        The values, with their labels.

    Raises
    ------
    TooLargeError
        Past 10 million points.

    See Also
    --------
    optimize : The best value of one parameter.
    sensitivity : The derivatives.

    Examples
    --------
    >>> G = fg.models.k_out_of_n(2, 3, 0.01, fg.General("G"))
    >>> fg.sweep(G, {"G": {"fixed": fg.Deterministic(5), "random": fg.Exponential(0.2)}})
    G       mean
    fixed   400.278
    random  416.667
    """
    if not isinstance(grid, Mapping) or not grid:
        raise InputTypeError(f"the grid maps parameter names to lists of values, not {grid!r:.60}")
    function = Objective.of(G, measure, t, source, target)
    names = function.known(grid)
    function = function.varying(names)
    labels, axes = _axes(names, grid.values())
    shape = tuple(map(len, axes))
    values = over_grid(function, names, axes)
    todo = np.flatnonzero(np.isnan(values))
    if todo.size:
        points = [
            {name: axis[i] for name, axis, i in zip(names, axes, indices, strict=True)}
            for indices in zip(*np.unravel_index(todo, shape), strict=True)
        ]
        values[todo] = _solved_at(function, points, executor, progress)
    return Sweep(labels, function.name, values.reshape(shape), function.unit)


def _axes(names: list[str], grid: Iterable[Any]) -> tuple[dict[str, list[Any]], list[list[Any]]]:
    """Each parameter's labels by its name, and its values. A list's values are their own labels."""
    labels, axes = {}, []
    for name, given in zip(names, grid, strict=True):
        values = given.values() if isinstance(given, Mapping) else given
        if isinstance(values, np.ndarray) and values.size <= MAX_POINTS:
            values = values.tolist()
        axes.append(sequence(values, f"the values of {name}"))
        if math.prod(map(len, axes)) > MAX_POINTS:
            raise TooLargeError(f"the grid has more than {MAX_POINTS:,} points; use fg.optimize")
        labels[name] = list(given) if isinstance(given, Mapping) else axes[-1]
    return labels, axes


def _solved_at(
    function: Objective,
    points: list[dict[str, Value | LawLike]],
    executor: Executor | None,
    progress: bool | None,
) -> Array:
    # Jobs of several points spare an executor's overhead, yet leave it enough to share out.
    size = 1 if executor is None else max(1, min(32, len(points) // 16))
    jobs = [(function, points[i : i + size]) for i in range(0, len(points), size)]
    with progress_bar(len(points), "point", progress) as bar:
        found = run_jobs(_evaluate, jobs, [len(job[1]) for job in jobs], executor, bar)
    return np.concatenate(found)


def _evaluate(function: Objective, points: list[dict[str, Value | LawLike]]) -> list[float]:
    return [function.at(point) for point in points]


class Sweep:
    """A labelled table, as `sweep` returns it. Iterating gives its rows, as `pandas` takes them.

    Attributes
    ----------
    axes : dict
        Parameter name → its values or their labels.
    measure : str
        Its name.
    values : numpy.ndarray
        One dimension for each parameter, in the grid's order.
    unit : str
        That of the values, such as "h" or "per h". It is empty if there is none.
    """

    def __init__(
        self, axes: dict[str, list[Any]], measure: str, values: Array, unit: str = ""
    ) -> None:
        self.axes, self.measure, self.values, self.unit = axes, measure, values, unit

    def __len__(self) -> int:
        return self.values.size

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for labels, value in zip(product(*self.axes.values()), self.values.flat, strict=True):
            yield {**dict(zip(self.axes, labels, strict=True)), self.measure: float(value)}

    def _cells(self) -> list[list[str]]:
        rows = [[*self.axes, f"{self.measure} ({self.unit})" if self.unit else self.measure]]
        for row in islice(self, _ROWS_SHOWN):
            rows.append([f"{x:.6g}" if isinstance(x, float) else str(x) for x in row.values()])
        if len(self) > _ROWS_SHOWN:
            rows.append([f"({len(self) - _ROWS_SHOWN:,} more)"] + [""] * len(self.axes))
        return rows

    def __repr__(self) -> str:
        return showing.text_table(self._cells())

    def _repr_html_(self) -> str:
        return showing.html_table(self._cells())

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Plot the measure against the first numeric parameter.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default a new figure's.
        **style
            For `matplotlib.axes.Axes.plot`.

        Returns
        -------
        matplotlib axes
        """
        return showing.plot_sweep(self, ax, **style)
