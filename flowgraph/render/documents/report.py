"""One document with a model's diagram, formulas, measures and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from flowgraph.analysis.causes import causes, has_causes
from flowgraph.analysis.in_time import state_probabilities
from flowgraph.analysis.passage import Passage
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import Summary, is_repaired, summarise
from flowgraph.errors import ModelError, OverlapError
from flowgraph.graph.model import require_graph
from flowgraph.graph.terminals import Source, Target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.base import as_numbers
from flowgraph.laws.contract import fixed_times
from flowgraph.numerics.accuracy import Known, only_drawn
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import (
    Block,
    Document,
    Heading,
    Math,
    Plot,
    plain_table,
    say,
)
from flowgraph.render.documents.equations import legend, named_equations
from flowgraph.render.documents.overview import from_and_to, model_picture
from flowgraph.render.formulas.display import left_sides
from flowgraph.render.formulas.page import Page
from flowgraph.render.plots import natural_end, plot_states
from flowgraph.saving import FilePath, suffix_of
from flowgraph.words import counted

_DIGITS = 8  # at most, of a number
_MOST_STATES_SHOWN = 12  # in the table of shares, and as curves on one plot
_MOST_PATHS_SHOWN, _NEGLIGIBLE_SHARE = 8, 1e-6
# The settling time is looked for among this many halvings of the time to failure: seven decades.
_HALVINGS = 24
_TESTS_SHOWN = 5
_SETTLED = 0.01  # of the largest gap from the long run; a plot shows no less


class Report(Document):
    """A model's diagram, formulas, measures and curves, as `report` returns them.

    It shows itself in a notebook, and ``save`` writes it to a .html or .pdf file.

    Parameters
    ----------
    title : str
        The heading at the top.
    blocks : list
        The headings, paragraphs, equations, tables and pictures, in order.
    """

    _suffixes = (".html", ".pdf")


@runtime_checkable
class FittedModel(Protocol):
    """What a report needs of a `Fit`. Fitting builds on this folder, so it is not imported here."""

    def _report_graph_(self, at: Mapping[Any, Any] | None) -> nx.DiGraph: ...

    def _report_conditions_(self, at: Mapping[Any, Any] | None) -> str: ...

    def _report_blocks_(
        self, times: Sequence[float], source: Source, target: Target, **options: Any
    ) -> list[Block]: ...


def report(
    G: nx.DiGraph | FittedModel,
    path: FilePath | None = None,
    source: Source = None,
    target: Target = None,
    *,
    t: ArrayLike | None = None,
    at: Mapping[Any, Any] | None = None,
    measures: Sequence[str] | str = (),
    method: str = "delta",
) -> Report:
    """Put the diagram, the formulas, the measures and the curves of a model in one document.

    For a `system` it adds each unit's share of the failures, and the likeliest paths to failure.
    For a `Fit` it adds the estimates, the measures' intervals, and the curves over the data.

    Parameters
    ----------
    G : networkx.DiGraph, networkx.MultiDiGraph or Fit
        The model. The formulas keep its symbols, and the numbers take their values from
        ``G.graph["parameters"]``.
    path : path-like, optional
        A .html or .pdf file to write. Neither needs LaTeX.
    source : state or mapping, optional
        The starting state, or a probability for each of several. By default the graph's own.
    target : state or list of states, optional
        The state or states to be reached. By default the graph's own.
    t : float or array_like, optional
        Times for a table of the reliability R(t).
    at, method
        For a `Fit`, as in `Fit.interval`: the covariates' values, and how to find the intervals.
    measures : list of str, optional
        For a `Fit`: more measures or parameters to give intervals for, such as "B10".

    Returns
    -------
    Report
        The document, which shows itself in a notebook.

    Raises
    ------
    ModelError
        If the model is not sound, it has no source or target, or the suffix is unknown.

    See Also
    --------
    explain : How the formulas are found, step by step.

    Examples
    --------
    >>> fg.report(fg.models.k_out_of_n(2, 3, 0.01, fg.Weibull(2, 8)), "report.pdf", t=[100, 1000])
    <Report: 2-out-of-3>
    """
    if path is not None:
        suffix_of(path, Report._suffixes, "write a report to")
    fit = None
    if isinstance(G, FittedModel):
        fit, G = G, G._report_graph_(at)
    elif at is not None or measures or method != "delta":
        raise ModelError("at, measures and method are for the report of a fit, not of a graph")
    require_graph(G)
    times = [] if t is None else as_numbers(TimeUnit.of(G).times(t), float).ravel().tolist()
    summary = summarise(G, source, target, times)
    blocks: list[Block] = [Heading("The model"), *model_picture(summary.problem)]
    if unit := summary.unit_of("t"):
        blocks.append(say(f"Times are in {unit}, and rates per {unit}, unless they say otherwise."))
    if fit:
        blocks += fit._report_blocks_(times, source, target, at=at, more=measures, method=method)
    elif summary.parameters:
        blocks.append(plain_table(["Parameter", "Value"], list(summary.parameters.items())))
    blocks += _formulas(summary)
    if summary.passage:
        where = fit._report_conditions_(at) if fit else ""
        blocks += [Heading(f"Measures{where}"), *_measures(summary), *_causes(summary)]
        blocks += [Heading(f"Curves{where}"), *_curves(summary, summary.passage)]
    elif summary.problem.passage:
        blocks.append(say("Measures and curves need a value for every parameter."))
    title = printable(G.name or "Report")
    document = Report(title, blocks + [say(note) for note in summary.notes])
    if path is not None:
        document.save(path)
    return document


def _formulas(summary: Summary) -> list[Block]:
    if not summary.formulas:
        return []
    problem = summary.problem
    page = Page.of(problem.graph, problem.model)
    subject = page.subject(problem.passage is not None)
    meaning = "gain" if problem.passage is None else "first-passage time"
    text = f" is the {meaning} {from_and_to(problem)}."
    if listing := summary.listing:
        text += (
            f" Its graph has {counted(len(listing.paths), 'forward path')} and "
            f"{counted(len(listing.loops), 'loop')}."
        )
    blocks: list[Block] = [Heading("Formulas"), say(Math(subject), text)]
    for name, formula in summary.formulas.items():
        if name == "gain_at_parameters":
            blocks.append(say("With the parameters' values:"))
        blocks += named_equations(page, left_sides(subject)[name], formula)
    return blocks + legend(page)


def _measures(summary: Summary) -> list[Block]:
    blocks: list[Block] = [plain_table(["Measure", "Value"], summary.number_rows(_DIGITS))]
    if 0 < len(summary.shares) <= _MOST_STATES_SHOWN:
        # The states of a `system` are bare numbers, so their labels are shown too.
        graph = summary.problem.graph
        labels = dict(graph.nodes(data="label")) if has_causes(graph) else {}
        rows = [
            (f"{x}: {labels[x]}" if labels.get(x) else x, share.text(_DIGITS))
            for x, share in summary.shares.items()
        ]
        blocks.append(plain_table(["State", "Long-run share"], rows))
    if summary.curves:
        blocks.append(plain_table(summary.curve_headings, summary.curve_rows(_DIGITS)))
    return blocks


def _causes(summary: Summary) -> list[Block]:
    """The section "Why it fails", for a system whose branches name the units that fail."""
    problem, found = summary.concrete, []
    assert problem is not None
    if has_causes(problem.graph):
        summary.attempt("causes of failure", lambda: found.append(causes(problem)))
    if not found or not found[0].last:
        return []
    shares, errors = found[0], found[0].errors
    assert errors is not None
    last, involved = _known(shares.last, errors.last), _known(shares.involved, errors.involved)
    by_unit = [
        (x, _percent(last.get(x, Known(0.0))), _percent(involved[x]) if x in involved else "")
        for x in {**last, **involved}
    ]
    paths = _known(shares.paths, errors.paths)
    by_path = [(", then ".join(path), x) for path, x in paths.items()][:_MOST_PATHS_SHOWN]
    rest = Known(1 - sum(x for _, x in by_path), sum(x.error for _, x in by_path))
    if rest > max(_NEGLIGIBLE_SHARE, rest.error):
        by_path.append(("Other paths, and those with a repair on the way", rest))
    return [
        Heading("Why it fails"),
        say("These are shares of the system's first failures."),
        plain_table(["Units or shock", "Last to fail", "Among the failed"], by_unit),
        say("A path lists the failures since all units were last sound."),
        plain_table(["Likeliest paths", "Share"], [(text, _percent(x)) for text, x in by_path]),
    ]


def _known(values: Mapping[Any, float], errors: Mapping[Any, float]) -> dict[Any, Known]:
    return {key: Known(value, errors[key]) for key, value in values.items()}


def _percent(share: Known) -> str:
    return f"{Known(100 * share, 100 * share.error).text(3)}%"


def _curves(summary: Summary, passage: Passage) -> list[Block]:
    """Plots of the reliability, the density, and for a small model the state probabilities."""
    problem = summary.concrete
    assert problem is not None
    last, tests = natural_end(passage), _span_of_tests(problem)
    blocks: list[Block] = [
        Plot(partial(passage.plot, "sf", last), "Reliability over time"),
    ]
    if not problem.model.discrete:
        blocks.append(
            Plot(
                partial(passage.plot, "pdf", min(tests or last, last)),
                "The density of the time to failure",
            )
        )
    if len(problem.graph) <= _MOST_STATES_SHOWN:
        try:
            # The shares settle within a few periods, long before a rare failure.
            end = tests or (_settling_time(summary, last) if is_repaired(problem) else last)
        except OverlapError:
            return blocks
        blocks.append(
            Plot(
                partial(_draw_states, problem.graph, end, problem.start),
                "State probabilities over time",
            )
        )
    return blocks


def _draw_states(graph: nx.DiGraph, end: float, start: Source, ax: Axes) -> None:
    plot_states(graph, end, start, ax=ax)


def _span_of_tests(problem: Problem) -> float:
    """The time that a few proof tests span, or 0 if there are none.

    The saw teeth that they put in a curve would blur on a longer axis.
    """
    intervals = (
        float(time)
        for branch in problem.model.branches
        if branch.tail == branch.head and branch.tail in problem.start and branch.law
        for time in fixed_times(branch.law)
    )
    return _TESTS_SHOWN * max(intervals, default=0.0)


@only_drawn()
def _settling_time(summary: Summary, longest: float) -> float:
    """A time, at most `longest`, by which the state probabilities are at their long-run shares."""
    assert summary.concrete is not None
    times = longest * 2.0 ** np.arange(-_HALVINGS, 1)
    found = state_probabilities(summary.concrete.graph, times, summary.concrete.start)
    gaps = np.max(
        [abs(values - summary.shares.get(state, 0)) for state, values in found.items()], axis=0
    )
    return float(min(longest, 2 * times[gaps > _SETTLED * gaps.max()].max(initial=times[0])))
