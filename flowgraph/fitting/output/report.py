"""The part of a report that shows the fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from flowgraph.fitting.conditions import At, covariates_of
from flowgraph.fitting.output.plots import panels
from flowgraph.fitting.output.tables import (
    MeasureTable,
    comparison_cells,
    parameter_cells,
    summary_line,
)
from flowgraph.fitting.result import Fit, study_of
from flowgraph.graph.terminals import Source, Target
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import Block, Heading, Plot, plain_table, say


def fit_blocks(
    fit: Fit, times: Sequence[float], source: Source, target: Target, at: At, **options: Any
) -> list[Block]:
    """The tables, notes and plots, with R(t) at the `times`. `options` are for the measures."""
    measures = MeasureTable.of(fit, times, source=source, target=target, at=at, **options)
    blocks: list[Block] = [
        Heading("The fit"),
        say(summary_line(fit)),
        *_table(parameter_cells(fit)),
    ]
    study = study_of(fit)
    if fixed := {x: value for x, value in study.fixed.items() if x not in covariates_of(study)}:
        blocks.append(plain_table(["Given parameter", "Value"], list(fixed.items())))
    blocks += _table(comparison_cells(fit))
    blocks += [say(printable(note)) for note in fit.notes]
    blocks += _table(measures.cells())
    blocks += [say(printable(note)) for note in measures.notes]
    drawn = panels(fit, "all", None, 0.95, at, source, target)
    return blocks + [Plot(draw, description) for description, draw in drawn]


def _table(cells: list[list[str]]) -> list[Block]:
    if not cells:
        return []
    header, *rows = cells
    return [plain_table([word[0].upper() + word[1:] for word in header], rows)]
