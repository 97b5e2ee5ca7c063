"""What `flowgraph solve` says of a model with no target: where it spends its time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import networkx as nx

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.tex import escaped, to_tex
from flowgraph.algebra.values import Result
from flowgraph.analysis.in_time import accumulated_cost, accumulated_reward, state_probabilities
from flowgraph.analysis.long_run import long_run
from flowgraph.graph.amounts import attached
from flowgraph.graph.flowgraph import own_parameters, substituted
from flowgraph.graph.model import Model
from flowgraph.render.documents.summary_text import jsonable
from flowgraph.render.formulas.tex_lines import environment
from flowgraph.render.text_tables import text_table

_MOST_STATES = 200  # in a table; JSON has them all


class ShareSummary(NamedTuple):
    shares: dict[Hashable, Result]
    rates: dict[str, Result]  # of reward and of cost
    times: Sequence[float]
    curves: dict[Hashable, list[float]]
    totals: dict[str, list[float]]  # the reward and the cost accumulated by those times
    unit: str | None

    @classmethod
    def of(cls, graph: nx.DiGraph, times: Sequence[float]) -> ShareSummary:
        if parameters := own_parameters(graph):
            graph = substituted(graph, parameters)
        run = long_run(graph, method="auto" if Model.of(graph).unknowns else "numeric")
        amounts = (name for name in ("reward", "cost") if any(attached(graph, name)))
        rates = {f"{name}_rate": getattr(run, f"{name}_rate")() for name in amounts}
        found = state_probabilities(graph, times) if times else {}
        totals = {
            f"accumulated_{name}": total(graph, times).tolist()
            for name, total in (("reward", accumulated_reward), ("cost", accumulated_cost))
            if times and isinstance(rates.get(f"{name}_rate"), float)
        }
        curves = {state: p.tolist() for state, p in found.items()}
        return cls(run.shares(), rates, times, curves, totals, run.unit)

    def as_text(self, latex: bool) -> str:
        shown = list(self.shares)[:_MOST_STATES]
        if latex:
            lines = [
                rf"\pi_{{\text{{{escaped(str(x))}}}}} &= {to_tex(self.shares[x])}" for x in shown
            ]
            return environment(lines)
        times = [f"t = {time:g} {self.unit or ''}".rstrip() for time in self.times]
        rows = [[str(x), *map(_text, (self.shares[x], *self.curves.get(x, ())))] for x in shown]
        sections = [text_table([["State", "Long-run share", *times], *rows])]
        if left := len(self.shares) - len(shown):
            sections.append(f"... and {left:,} more; --json lists them all")
        for name, rate in self.rates.items():
            what = name.removesuffix("_rate").capitalize()
            sections.append(f"{what} per {self.unit or 'unit of time'}  {_text(rate)}")
        if self.totals:
            rows = [
                [k.replace("_", " ").capitalize(), *map(_text, x)] for k, x in self.totals.items()
            ]
            sections.append(text_table([["", *times], *rows]))
        return "\n\n".join(sections)

    def as_data(self, latex: bool) -> dict[str, Any]:
        data: dict[str, Any] = {"shares": self.shares, **self.rates}
        data |= (
            {"curves": {"t": self.times, "states": self.curves, **self.totals}}
            if self.times
            else {}
        )
        data |= {"unit": self.unit} if self.unit else {}
        return jsonable(data, to_tex if latex else to_text)


def _text(value: Result) -> str:
    return f"{value:.12g}" if isinstance(value, float) else to_text(value)
