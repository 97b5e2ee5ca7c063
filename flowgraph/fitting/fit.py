"""`fit` as users call it: it reads their data, and hands them to a study."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.algebra.values import Value, quantity, to_number
from flowgraph.errors import FitWarning, ModelError, located, warn_user
from flowgraph.fitting import findings
from flowgraph.fitting.data import read_observations
from flowgraph.fitting.families import Families
from flowgraph.fitting.observations import Observations
from flowgraph.fitting.result import Fit
from flowgraph.fitting.study import possible_covariates, study
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.terminals import Source, Target, resolve_source, resolve_target
from flowgraph.graph.time_unit import TimeUnit


def fit(
    G: nx.DiGraph,
    stays: Any = None,
    *,
    visits: Any = None,
    totals: Any = None,
    outages: Any = None,
    exact: Target = None,
    start: Mapping[Any, Value] | None = None,
    free: Iterable[Any] | str = (),
    families: Families = None,
    source: Source = None,
    target: Target = None,
    columns: Mapping[str, str | None] | None = None,
    begin: Any = None,
    end: Any = None,
    units: Any = None,
    resolution: Value | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Estimate a model's parameters from data, by maximum likelihood.

    Each kind of data is a path, a DataFrame or a list of dicts. The kinds may be combined, if
    they come from different units or times. ``low`` and ``high`` may replace ``time`` for a time
    known only to an interval, and ``count`` repeats a row. ``entry`` is the time already spent
    when the watch began. A symbol that is also a column takes its value row by row.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        Every symbol with no value in ``G.graph["parameters"]`` is fitted, unless it is a column.
        One symbol may serve several branches.
    stays : path, DataFrame or list of dicts, optional
        Stays in a state, with the columns ``from``, ``to`` and ``time``. An empty ``to`` is a stay
        still going on. Or a log of events, with ``id``, ``time`` or ``date``, and ``state``.
    visits : path, DataFrame or list of dicts, optional
        The state of a Markov model, seen at some times only: ``id``, ``time`` and ``state``.
    totals : path, DataFrame or list of dicts, optional
        Times from source to target: ``time``, and ``event``, which is 1 for an arrival and 0 if
        that was still to come.
    outages : path, DataFrame or list of dicts, optional
        In place of `stays`, a row for each outage: ``id``, ``start``, and ``end`` or ``duration``;
        and ``state``, if the model has several for it. Between outages a unit is in the source.
    exact : state or collection, optional
        The states, such as a failure, whose every entry is among the visits at its exact time.
    start : mapping, optional
        Values to try as a start, besides those found from the data. Those parameters are fitted
        even if the graph has values for them.
    free : list of names, optional
        Parameters or General laws to fit although the graph has values for them.
    families : list of names, or mapping, optional
        The families to compare for every General law, or for each by name. The lowest AIC wins.
        By default "Exponential", "Weibull", "Gamma" and "LogNormal"; there are also "Gompertz"
        and "TruncatedNormal".
    source, target
        For the totals, and the default for the result's measures. By default the graph's own.
    columns : mapping, optional
        From the data's headings to the names above, to a symbol of the model, or to None for a
        column to ignore.
    begin, end : time, date or mapping by unit, optional
        For a log or outages: when the units were new in the source, and when observation ended.
    units : int or list of names, optional
        For a log or outages: all the units that were watched, those with no event included.
    resolution : number, optional
        A stay or a total of 0 is taken as one shorter than this.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order in a date such as 03/04/2024.
    sheet, encoding : str, optional
        As for `read`.

    Returns
    -------
    Fit
        The estimates with their errors, the fitted graph, and intervals for its measures.

    Raises
    ------
    ModelError
        If a row makes no sense in the model, or the data have no likelihood in it, or that has no
        maximum.

    Warns
    -----
    FitWarning
        If the data cannot tell parameters apart, one sits on a boundary, a branch was never
        seen, or a column was not used.

    References
    ----------
    A. V. Huzurbazar, "Flowgraph Models for Multistate Time-to-Event Data".

    Examples
    --------
    >>> G = fg.FlowGraph(source="up", target="down")
    >>> _ = G.add_edge("up", "down", rate="lambda")
    >>> log = [{"from": "up", "to": "down", "time": time} for time in (120, 340, 95, 445)]
    >>> result = fg.fit(G, log + [{"from": "up", "to": None, "time": 600}])
    >>> [round(x) for x in result.interval("mean")]
    [400, 150, 1066]
    """
    graph = substituted(G, {})
    graph.graph.update({k: x for k, x in (("source", source), ("target", target)) if x is not None})
    if source is not None:
        resolve_source(graph, None)
    if target is not None:
        resolve_target(graph, None)
    if all(data is None for data in (stays, visits, totals, outages)):
        raise ModelError("there are no data to fit; give stays, visits, totals or outages")
    observations, remarks, doubts = read_observations(
        graph,
        stays=stays,
        visits=visits,
        totals=totals,
        outages=outages,
        columns=columns,
        begin=begin,
        end=end,
        units=units,
        dates=dates,
        sheet=sheet,
        encoding=encoding,
        symbols=possible_covariates(graph),
    )
    observations = replace(observations, exact=_exact_states(graph, exact, observations))
    if resolution is not None:
        shortest = quantity(TimeUnit.of(graph).value(resolution, 1), "the resolution", zero=False)
        if not shortest.is_number:
            raise ModelError(f"the resolution must be a number, not {resolution!r:.60}")
        observations = observations.with_resolution(to_number(shortest))
    with np.errstate(all="ignore"):
        found = study(graph, observations, start, free, families)
        doubts = [*doubts, *findings.doubts(found)]
        result = Fit(found, [*doubts, *findings.remarks(found), *remarks])
    for doubt in doubts:
        warn_user(doubt, FitWarning)
    return result


def _exact_states(graph: nx.DiGraph, exact: Target, seen: Observations) -> tuple[int, ...]:
    if exact is None or (isinstance(exact, list | set | tuple) and not exact):
        return ()
    if seen.visits is None:
        raise ModelError("exact names the states whose entry is timed among visits; give visits")
    with located("exact"):
        chosen = set(resolve_target(graph, exact))
    return tuple(i for i, state in enumerate(graph) if state in chosen)
