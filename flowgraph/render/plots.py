"""Curves. Each function draws on the axes it is given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from matplotlib.lines import Line2D

from flowgraph.analysis.approximations import Approximation
from flowgraph.analysis.in_time import state_probabilities
from flowgraph.analysis.passage import Passage
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.laws.base import Law, as_numbers
from flowgraph.numerics.panels import Array
from flowgraph.render.diagrams.labels import printable

if TYPE_CHECKING:
    from flowgraph.analysis.simulation import Simulation
    from flowgraph.studies.sweep import Sweep

# Okabe and Ito's palette, with dashes as well so that curves differ in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_AXIS_NAMES = {
    "sf": "reliability R(t)",
    "cdf": "probability of failure F(t)",
    "pdf": "density f(t)",
    "hazard": "hazard h(t)",
}
_POINTS = 200
_MOST_CURVES = 16


def _plain(text: Any) -> str:
    """Text that matplotlib will not take for mathematics, or hide for its leading '_'."""
    return printable(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def _axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.6, 3.6), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _curve(ax: Any, x: Any, y: Any, label: Any, style: Mapping[str, Any]) -> Line2D:
    from matplotlib.cbook import normalize_kwargs

    count = len(ax.lines)
    own = {"color": _COLOURS[count % 7], "linestyle": _DASHES[count % 4], "label": _plain(label)}
    (line,) = ax.plot(x, y, **own | normalize_kwargs(dict(style), Line2D))
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(frameon=False)
    return line


def _require(kind: str, kinds: Any) -> None:
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(f"the kind of plot must be one of {', '.join(kinds)}, not {kind!r:.60}")


def _times(t: Any, ax: Any, end: Any) -> Array:
    """The times given; or those up to the time given, the axes' own end, or a fitting one."""
    if t is not None and np.ndim(t):
        return as_numbers(t, float)
    if t is None and ax is not None and ax.lines:
        return np.linspace(0, np.max(ax.lines[0].get_xdata()), _POINTS + 1)
    return np.linspace(0, float(end() if t is None else t) or 1, _POINTS + 1)


def natural_end(law: Law) -> float:
    """A time by which nearly all of a law is over."""
    law._require_numbers()
    if not isinstance(law, Passage):
        return 1.1 * law.ppf(0.99)
    if not law._numeric.possible:
        return 1.0
    mean, second = law._numeric.moment(1), law._numeric.moment(2)
    if second == np.inf:
        return float(law.conditional().ppf(0.95))
    return max(mean + 3.5 * np.sqrt(max(second - mean**2, 0)), 1.2 * mean)


def plot_law(law: Law, kind: str, t: Any, ax: Any, **style: Any) -> Any:
    _require(kind, _AXIS_NAMES)
    times = _times(t, ax, lambda: natural_end(law))
    values = getattr(law, kind)(times)
    label = "exact" if isinstance(law, Passage) else f"{law!r:.40}"
    if isinstance(law, Approximation):
        label = f"{law.method.title()} (ε = {float(law.epsilon):.2g})"
    ax = _axes(ax)
    _curve(ax, times, values, label, style)
    ax.set(xlabel="time t", ylabel=_AXIS_NAMES[kind])
    return ax


def plot_simulation(result: Simulation, kind: str, t: Any, ax: Any, **style: Any) -> Any:
    _require(kind, ("sf", "cdf", "pdf", "states"))
    if kind == "states":
        return _plot_shares(
            result._watched, result.state_probabilities(), ax, {"marker": ".", **style}
        )
    arrived = result.samples[np.isfinite(result.samples)]
    times = _times(t, ax, lambda: np.quantile(arrived, 0.99) if arrived.size else 1)
    ax = _axes(ax)
    if kind == "pdf":
        counts, edges = np.histogram(arrived, 40, (times.min(), times.max()))
        heights = counts / len(result.samples) / np.diff(edges)
        _curve(ax, edges, [heights[0], *heights], "simulated", {"drawstyle": "steps-pre", **style})
    else:
        line = _curve(ax, times, getattr(result, kind)(times), "simulated", style)
        band = np.array(result.sf_interval(times))
        ax.fill_between(
            times,
            *(band if kind == "sf" else 1 - band),
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
        )
    ax.set(xlabel="time t", ylabel=_AXIS_NAMES[kind])
    return ax


def plot_states(
    G: nx.DiGraph, t: Any, source: Any = None, *, states: Any = None, ax: Any = None, **style: Any
) -> Any:
    """Plot the probability of each state over time, and return the matplotlib axes.

    Parameters
    ----------
    G, source
        As for `state_probabilities`.
    t : number or array
        The times, or the last of them.
    states : list, optional
        The states to show; at most 16.
    ax : matplotlib axes, optional
    **style
        For `matplotlib.axes.Axes.plot`.

    Examples
    --------
    >>> ax = fg.plot_states(fg.models.k_out_of_n(2, 3, 0.1, fg.Weibull(2, 3)), 20)
    >>> len(ax.lines)
    3
    """
    from flowgraph.graph.terminals import resolve_target

    chosen = list(G) if states is None else resolve_target(G, states)
    if len(chosen) > _MOST_CURVES:
        raise TooLargeError(
            f"{len(chosen):,} curves cannot be told apart; choose some with states=[...]"
        )
    times = _times(t, None, lambda: 1)
    shares = state_probabilities(G, times, source)
    return _plot_shares(times, {state: shares[state] for state in chosen}, ax, style)


def _plot_shares(
    times: Any, shares: Mapping[Hashable, Any], ax: Any, style: Mapping[str, Any]
) -> Any:
    ax = _axes(ax)
    for state, values in shares.items():
        _curve(ax, times, values, f"state {state}", style)
    ax.set(xlabel="time t", ylabel="probability")
    return ax


def plot_sweep(table: Sweep, ax: Any, **style: Any) -> Any:
    names, axes = list(table.axes), list(table.axes.values())
    numeric = [i for i, axis in enumerate(axes) if all(isinstance(x, Real) for x in axis)]
    across = numeric[0] if numeric else 0
    name, x = names.pop(across), axes.pop(across)
    curves = np.moveaxis(table.values, across, -1).reshape(-1, len(x))
    if len(curves) > _MOST_CURVES:
        raise TooLargeError(
            f"{len(curves):,} curves cannot be told apart; plot .values with "
            "matplotlib's pcolormesh"
        )
    ax = _axes(ax)
    if not numeric:
        ax.set_xticks(range(len(x)), map(_plain, x))
        x, style = list(range(len(x))), {"marker": "o", "linestyle": "", **style}
    for labels, values in zip(product(*axes), curves, strict=True):
        parts = (
            x if isinstance(x, str) else f"{n} = {x}" for n, x in zip(names, labels, strict=True)
        )
        _curve(ax, x, values, ", ".join(parts) or table.measure, style)
    ax.set(xlabel=_plain(name), ylabel=_plain(table.measure.replace("_", " ")))
    return ax
