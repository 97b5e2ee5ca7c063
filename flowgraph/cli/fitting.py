"""`flowgraph fit`, and the fit that `flowgraph report` includes."""

from __future__ import annotations

import io
import json
import shlex
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import flowgraph as fg
from flowgraph.cli.options import (
    assigned,
    given_columns,
    guess_source,
    guess_target,
    has_data,
    named_states,
    times_asked,
)
from flowgraph.errors import (
    FitWarning,
    ModelError,
    Spelling,
    arguments_spelt,
    as_keyword,
    located,
)
from flowgraph.formats.value_text import number_or_text
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.render.documents.summary_text import jsonable
from flowgraph.render.text_tables import text_table
from flowgraph.saving import as_path, save, suffix_of

if TYPE_CHECKING:
    from flowgraph.fitting.result import Fit

_ABOUT_DATA = ("exact", "free", "start", "family", "begin", "end", "units", "resolution", "dates")
# The arguments of `fit` whose options go by another name.
_FLAGS = {"columns": "--column", "sheet": "--data-sheet", "at": "--set", "t": "--at"}


def asks_for_a_fit(options: Namespace) -> bool:
    """Whether any of the options about data is given."""
    about_intervals = options.measure or options.method != "delta"
    return has_data(options) or about_intervals or any(getattr(options, x) for x in _ABOUT_DATA)


def _split_at_commas(texts: list[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


def _families(texts: list[str], graph: FlowGraph) -> dict[str, list[str]] | list[str] | None:
    """The `families` of `fit`. "Weibull,Gamma" is for every General law, and "G=Gamma" for one."""
    common = _split_at_commas([text for text in texts if "=" not in text])
    own: dict[str, list[str]] = {}
    for name, _, families in (text.partition("=") for text in texts if "=" in text):
        own.setdefault(name.strip(), []).extend(_split_at_commas([families]))
    if own and common:
        return dict.fromkeys(Model.of(graph.subs()).generals, common) | own
    return own or common or None


def fitted(options: Namespace, graph: FlowGraph, in_notes: Spelling = as_keyword) -> Fit:
    """The fit. Its errors name the command's options, and its notes spell them by `in_notes`."""
    if not has_data(options):
        raise ModelError("there are no data to fit; give --stays, --visits, --totals or --outages")
    with located("--exact"):
        exact = named_states(graph, options.exact)
    begin, end, resolution = (
        x and number_or_text(x) for x in (options.begin, options.end, options.resolution)
    )
    with arguments_spelt(_as_option, in_notes):
        return fg.fit(
            graph,
            options.stays,
            visits=options.visits,
            totals=options.totals,
            outages=options.outages,
            exact=exact,
            start=assigned(options.start, "--start"),
            free=_split_at_commas(options.free),
            families=_families(options.family, graph),
            columns=given_columns(options),
            begin=begin,
            end=end,
            units=options.units,
            resolution=resolution,
            dates=options.dates,
            sheet=options.data_sheet,
            encoding=options.encoding,
        )


def _as_option(name: str, value: object) -> str:
    """An argument of `fit` as the command's option: `--end`, `--dates dmy`, `--column a=b`."""
    flag = _FLAGS.get(name, f"--{name}")
    if isinstance(value, dict):
        pairs = (f"{heading}={'' if x is None else x}" for heading, x in value.items())
        return " ".join(f"{flag} {shlex.quote(pair)}" for pair in pairs)
    return flag if value is None else f"{flag} {value}"


def print_fit(options: Namespace, graph: FlowGraph) -> None:
    """Run `flowgraph fit`: print the estimates and measures, and write the files asked for."""
    from flowgraph.fitting.output.tables import MeasureTable, fit_data, fit_text
    from flowgraph.fitting.result import with_estimates

    if options.plot:
        suffix_of(options.plot, (".png", ".svg", ".pdf"), "plot to")
    _refuse_to_overwrite_data(options)
    _guess_terminals(graph, required=bool(options.totals or options.at or options.measure))
    times = times_asked(options, graph)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the table has them as notes
        fit = fitted(options, graph, in_notes=_as_option)
    how: dict[str, Any] = {"method": options.method, "runs": options.runs, "seed": options.seed}
    with arguments_spelt(_as_option, _as_option):
        more = _split_at_commas(options.measure)
        measures = MeasureTable.of(fit, times, options.level, more=more, **how)
    if options.json:
        print(json.dumps(jsonable(fit_data(fit, options.level) | measures.data()), indent=2))
    else:
        parts = [fit_text(fit, options.level), text_table(measures.cells()), *measures.notes]
        print("\n\n".join(filter(None, parts)))
    if options.output:
        fg.write(with_estimates(fit), options.output)
    if options.plot:
        with arguments_spelt(_as_option, _as_option):
            _save_plot(fit, as_path(options.plot), options.level)


def report_fit(options: Namespace, graph: FlowGraph) -> None:
    """Run `flowgraph report` with data."""
    fit, more = fitted(options, graph), _split_at_commas(options.measure)
    with located(options.file), arguments_spelt(_as_option, _as_option):
        times = times_asked(options, graph)
        fg.report(fit, options.output, t=times, measures=more, method=options.method)


def _refuse_to_overwrite_data(options: Namespace) -> None:
    for written in filter(None, (options.output, options.plot)):
        data = filter(None, (options.stays, options.visits, options.totals, options.outages))
        if any(Path(written).resolve() == Path(path).resolve() for path in data):
            raise ModelError(f"{written} holds the data; name another file to write")


def _guess_terminals(graph: FlowGraph, required: bool) -> None:
    """Guess a missing source or target. To estimate the parameters alone needs neither."""
    for role, guess in (("source", guess_source), ("target", guess_target)):
        if role in graph.graph:
            continue
        try:
            guess(graph)
        except ModelError:
            if required:
                raise


def _save_plot(fit: Fit, path: Path, level: float) -> None:
    from matplotlib.figure import Figure

    from flowgraph.fitting.output.plots import plot_fit

    picture = io.BytesIO()
    plot_fit(fit, "all", None, level, None, Figure).savefig(
        picture, format=path.suffix[1:].lower(), dpi=150
    )
    save({path: picture.getvalue()})
