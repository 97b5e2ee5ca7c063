"""The note on a step of a reduction: the rule in words, and each new gain worked out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import networkx as nx
import sympy as sp

from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.algebra.values import with_decimals
from flowgraph.engine.reduction import Edge, NewBranch, Rule
from flowgraph.render.documents.html import mathml

_TITLES = {
    "parallel": "Parallel branches add up",
    "series": "Branches in series multiply",
    "self-loop": "The self-loop at {0} divides what enters {0} by one minus its gain",
    "stay": "The self-loop at {0} divides what leaves {0} by one minus its gain",
    "node": "Node {0} goes: each branch into it is joined to each branch out",
}
_MOST_LINES = 6
_MOST_PARTS = 150  # of a formula


def title_of(rule: Rule, names: Mapping[Hashable, str]) -> str:
    title = _TITLES[rule.name].format(names[rule.nodes[0]])
    has_loop = rule.name == "node" and any(new.loops for new in rule.new)
    return f"{title}, over one minus its self-loop" if has_loop else title


def working_of(
    rule: Rule, graph: nx.MultiDiGraph, names: Mapping[Hashable, str], results: list[sp.Expr]
) -> list[dict[str, str]]:
    """For the first few new branches, their `ends` as text and their gain as `mathml`."""
    lines = [
        {
            "ends": f"{names[new.tail]} → {names[new.head]}",
            "mathml": mathml(_equation(new, graph, result), True),
        }
        for new, result in zip(rule.new[:_MOST_LINES], results, strict=False)
    ]
    if len(results) > _MOST_LINES:
        lines.append({"ends": f"and {len(results) - _MOST_LINES} more", "mathml": ""})
    return lines


def _equation(new: NewBranch, graph: nx.MultiDiGraph, result: sp.Expr) -> str:
    """The rule with the old gains put in, and then the result, if that looks any different."""
    inexact = any(graph.edges[edge]["inexact"] for edge in (*new.parts, *new.loops))

    def tex(gain: sp.Expr) -> str:
        if is_larger(gain, _MOST_PARTS):
            return r"\ldots"
        return to_tex(with_decimals(gain) if inexact else gain, digits=12)

    def operand(edge: Edge) -> str:
        gain = graph.edges[edge]["gain"]
        text = tex(gain)
        return rf"\left({text}\right)" if gain.is_Add or text.startswith("-") else text

    sign = " + " if new.combine is sp.Add else r" \cdot "
    parts = new.parts
    rule = sign.join(map(operand, parts)) if parts[1:] else tex(graph.edges[parts[0]]["gain"])
    if new.loops:
        rule = rf"\frac{{{rule}}}{{1 - {' - '.join(map(operand, new.loops))}}}"
    return rule if rule == tex(result) else f"{rule} = {tex(result)}"
