"""Plots of laws, passages, simulations, sweeps and state probabilities.

Each `plot_` function draws on the axes that it is given, or on new ones, and returns them. Curves
added to the same axes take the next colour and dash, and the first curve's range of time.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from itertools import count, product
from numbers import Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from flowgraph.algebra.symbols import GREEK, canonical_name
from flowgraph.algebra.tex import name_tex
from flowgraph.analysis.approximations import Approximation
from flowgraph.analysis.in_time import state_probabilities
from flowgraph.analysis.passage import Passage, solvers_of
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.graph.model import Model, require_graph
from flowgraph.graph.terminals import Source, Target, resolve_target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import Law, as_numbers
from flowgraph.laws.contract import fixed_times, traits
from flowgraph.numerics import Array
from flowgraph.numerics.accuracy import tiny_values_unread
from flowgraph.render.diagrams.figure import require_axes
from flowgraph.render.diagrams.labels import Line, as_mathematics, printable
from flowgraph.render.sampling import Curves, sampled

if TYPE_CHECKING:
    from flowgraph.analysis.simulation import Simulation
    from flowgraph.studies.sweep import Sweep

# Okabe and Ito's palette, with dashes as well so that curves differ in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
_AXIS_NAMES = {
    "sf": "reliability R(t)",
    "cdf": "probability of failure F(t)",
    "pdf": "density f(t)",
    "hazard": "hazard h(t)",
}
_BINS = 40
_MOST_CURVES = 16  # a longer legend hides the plot
# By default the time axis shows all but the last hundredth of a law, with a margin.
_SHOWN, _END_MARGIN = 0.99, 1.1
# A passage's quantiles are costly, so its axis ends 3.5 standard deviations past the mean, where
# an exponential law has 1% left; and at least a fifth past it, for a time that is nearly fixed.
_DEVIATIONS, _PAST_MEAN = 3.5, 1.2
# With no finite variance, the last hundredth starts so late that it would squash the rest.
_SHOWN_OF_HEAVY_TAIL = 0.95


# A Greek letter, or any letter with indices. A parameter such as repair_rate is words.
_SYMBOL = re.compile(rf"(?:{'|'.join(GREEK.values())}|[A-Za-z](?=[0-9_]))[0-9]*(?:_[A-Za-z0-9]+)*")


def plain(text: object) -> str:
    """Text that matplotlib will not take for mathematics, or hide for its leading '_'."""
    shown = printable(text).replace("$", r"\$")
    return "\u200b" + shown if shown.startswith("_") else shown  # a space of no width


def label_text(label: object) -> str:
    """A name, a label or a value. It is mathematics just where a diagram would make it so."""
    if isinstance(label, float):
        return f"{label:.10g}"
    formula = as_mathematics(label)
    return (formula and formula.mathtext) or plain(label)


def state_text(state: Hashable) -> str:
    """A state's name, with "state" before it if it is only a number."""
    text = label_text(state)
    return f"state {text}" if re.fullmatch("-?[0-9]+", str(state)) else text


def parameter_text(name: str) -> str:
    """A parameter as the formulas show it: λ₁ for lambda_1."""
    is_symbol = _SYMBOL.fullmatch(canonical_name(name))
    return (is_symbol and Line(name, name_tex(name)).mathtext) or plain(name)


def styled_axes(ax: Axes | None) -> Axes:
    """The given axes or new ones, with no frame at the top or the right."""
    require_axes(ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.6, 3.6), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _curve(ax: Axes, x: ArrayLike, y: ArrayLike, label: str, style: Mapping[str, Any]) -> Line2D:
    """Add a curve in the next colour and dash, unless the user's `style` says otherwise."""
    from matplotlib.cbook import normalize_kwargs

    drawn = len(ax.lines)
    own: dict[str, Any] = {
        "color": COLOURS[drawn % len(COLOURS)],
        "linestyle": DASHES[drawn % len(DASHES)],
        "label": label,
    }
    own |= normalize_kwargs(dict(style), Line2D)
    if isinstance(own["label"], sp.Basic):
        own["label"] = label_text(own["label"])
    (line,) = ax.plot(x, y, **own)
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(frameon=False)
    return line


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _name_axes(ax: Axes, name: str, kind: str, unit: str | None) -> None:
    per_time = TimeUnit(unit).to_the(-1) if kind in ("pdf", "hazard") else None
    ax.set(xlabel=with_unit("time t", unit), ylabel=with_unit(name, per_time))


def check_kind(kind: str, kinds: Collection[str]) -> None:
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(f"the kind of plot must be one of {', '.join(kinds)}, not {kind!r:.60}")


def _end(t: ArrayLike | None, ax: Axes | None, default_end: Callable[[], float]) -> float:
    """The last time: the one given, or that of the axes' first curve, or else the default."""
    if t is None and ax is not None and ax.lines:
        return float(np.max(ax.lines[0].get_xdata())) or 1
    return float(default_end() if t is None else np.asarray(t)) or 1


def _points(
    curves: Curves,
    t: ArrayLike | None,
    ax: Axes | None,
    default_end: Callable[[], float],
    jumps: Iterable[float] = (),
    guide: Curves | None = None,
) -> tuple[Array, Array]:
    """Times and a row for each curve: at just the times given, or else wherever they are needed."""
    require_axes(ax)
    if t is not None and (times := as_numbers(t, float)).ndim:
        with tiny_values_unread():
            return times, np.array(curves(times), ndmin=times.ndim + 1)
    return sampled(curves, _end(t, ax, default_end), jumps, guide)


def known_jumps(law: Law) -> Iterable[float]:
    """The rising times at which a law jumps, as far as they are known with no solving."""
    if isinstance(law, Passage):
        return count(1.0) if solvers_of(law).question.model.discrete else ()
    return sorted(float(time) for time in fixed_times(law) if time.is_number)


def natural_end(law: Law) -> float:
    """A time by which nearly all of a law is over."""
    if not isinstance(law, Passage):
        return _END_MARGIN * law.ppf(_SHOWN)
    solver = solvers_of(law).in_floats()
    if not solver.possible:
        return 1.0
    mean, second = solver.rough_moment(1), solver.rough_moment(2)
    if second == np.inf:
        return float(law.conditional().ppf(_SHOWN_OF_HEAVY_TAIL))
    return max(mean + _DEVIATIONS * np.sqrt(max(second - mean**2, 0)), _PAST_MEAN * mean)


def plot_law(law: Law, kind: str, t: ArrayLike | None, ax: Axes | None, **style: Any) -> Axes:
    """Plot the "sf", "cdf", "pdf" or "hazard" of a law or a passage."""
    check_kind(kind, _AXIS_NAMES)
    guide = law.sf if kind in ("pdf", "hazard") else None
    times, (values,) = _points(
        getattr(law, kind), t, ax, lambda: natural_end(law), known_jumps(law), guide
    )
    label = "exact" if isinstance(law, Passage) else f"{law!r:.40}"
    if isinstance(law, Approximation):
        label = f"{law.method.title()} (ε = {float(law.epsilon):.2g})"
    ax = styled_axes(ax)
    _curve(ax, times, values, plain(label), style)
    _name_axes(ax, _AXIS_NAMES[kind], kind, traits(law).unit)
    return ax


def plot_simulation(
    result: Simulation, kind: str, t: ArrayLike | None, ax: Axes | None, **style: Any
) -> Axes:
    """Plot a simulated curve with its confidence band, a histogram, or the states' shares."""
    check_kind(kind, ("sf", "cdf", "pdf", "states"))
    if kind == "states":
        return _plot_shares(
            np.asarray(t), result.state_probabilities(), result.unit, ax, {"marker": ".", **style}
        )
    arrived = result.samples[np.isfinite(result.samples)]
    times, (values,) = _points(
        result.sf if kind == "sf" else result.cdf,
        t,
        ax,
        lambda: np.quantile(arrived, _SHOWN) if arrived.size else 1,
    )
    ax = styled_axes(ax)
    if kind == "pdf":
        counts, edges = np.histogram(arrived, _BINS, (times.min(), times.max()))
        heights = counts / len(result.samples) / np.diff(edges)
        _curve(ax, edges, [heights[0], *heights], "simulated", {"drawstyle": "steps-pre", **style})
    else:
        line = _curve(ax, times, values, "simulated", style)
        band = np.array(result.sf_interval(times))
        ax.fill_between(
            times,
            *(band if kind == "sf" else 1 - band),
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
        )
    _name_axes(ax, _AXIS_NAMES[kind], kind, result.unit)
    return ax


def plot_states(
    G: nx.DiGraph,
    t: ArrayLike,
    source: Source = None,
    *,
    states: Target = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the probability of each state over time.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The model, with numbers for all its parameters.
    t : float or array_like
        The times; or the last of them, and then they are closest where the curves bend.
    source : state or mapping, optional
        The starting state, or a probability for each of several. By default the graph's own.
    states : list, optional
        The states to show, at most 16. By default all.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default those of a new pyplot figure.
    **style
        Options for ``matplotlib.axes.Axes.plot``, such as ``linewidth``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with one line for each state.

    Raises
    ------
    TooLargeError
        If there would be more than 16 curves.

    See Also
    --------
    state_probabilities : The numbers that are plotted.

    Examples
    --------
    >>> ax = fg.plot_states(fg.models.k_out_of_n(2, 3, 0.1, fg.Weibull(2, 3)), 20)
    >>> len(ax.lines)
    3
    """
    require_graph(G)
    chosen = list(G) if states is None else resolve_target(G, states)
    if len(chosen) > _MOST_CURVES:
        raise TooLargeError(
            f"{len(chosen):,} curves cannot be told apart; choose some with states=[...]"
        )

    def curves(times: Array) -> Array:
        shares = state_probabilities(G, times, source)
        return np.array([shares[state] for state in chosen])

    t = TimeUnit.of(G).times(t)
    times, rows = _points(curves, t, None, lambda: 1, count(1.0) if Model.of(G).discrete else ())
    return _plot_shares(times, dict(zip(chosen, rows, strict=True)), TimeUnit.of(G).name, ax, style)


def _plot_shares(
    times: ArrayLike,
    shares: Mapping[Hashable, ArrayLike],
    unit: str | None,
    ax: Axes | None,
    style: Mapping[str, Any],
) -> Axes:
    ax = styled_axes(ax)
    for state, values in shares.items():
        _curve(ax, times, values, state_text(state), style)
    _name_axes(ax, "probability", "", unit)
    return ax


def plot_sweep(sweep: Sweep, ax: Axes | None, **style: Any) -> Axes:
    """Plot a sweep across its first numeric parameter, with a curve for each mix of the rest."""
    names, axes = list(sweep.axes), list(sweep.axes.values())
    numeric = [i for i, axis in enumerate(axes) if all(isinstance(x, Real) for x in axis)]
    across = numeric[0] if numeric else 0
    name, x = names.pop(across), axes.pop(across)
    curves = np.moveaxis(sweep.values, across, -1).reshape(-1, len(x))
    if len(curves) > _MOST_CURVES:
        raise TooLargeError(
            f"{len(curves):,} curves cannot be told apart; plot .values with "
            "matplotlib's pcolormesh"
        )
    ax = styled_axes(ax)
    if not numeric:
        ax.set_xticks(range(len(x)), map(label_text, x))
        x, style = list(range(len(x))), {"marker": "o", "linestyle": "", **style}
    for labels, values in zip(product(*axes), curves, strict=True):
        parts = map(_setting_text, names, labels)
        _curve(ax, x, values, ", ".join(parts) or plain(sweep.measure), style)
    ax.set(
        xlabel=parameter_text(name),
        ylabel=with_unit(plain(sweep.measure.replace("_", " ")), sweep.unit),
    )
    return ax


def _setting_text(name: str, value: object) -> str:
    """A parameter's value in a legend, as in "λ = 0.1". Text stands by itself."""
    if isinstance(value, str):
        return label_text(value)
    return f"{parameter_text(name)} = {label_text(value)}"
