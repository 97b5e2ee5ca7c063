"""The measures in symbols. They do not depend on the parameters' values."""

from __future__ import annotations

import sympy as sp

from flowgraph.algebra.symbols import s
from flowgraph.algebra.tex import escaped
from flowgraph.analysis.formulas.formula import Formula, formula
from flowgraph.analysis.long_run import long_run
from flowgraph.analysis.passage import solvers_of
from flowgraph.analysis.summary import formula_of, is_repaired, refuse_many_phases
from flowgraph.editor.answers.asked import Asked
from flowgraph.editor.answers.blocks import Filled, formula_blocks, legend, note, value_block
from flowgraph.errors import OverlapError
from flowgraph.laws.contract import traits
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.overview import from_and_to
from flowgraph.render.formulas.display import left_sides

MOST_SHARES = 12
_NAMES = {"lst": "transform", "var": "variance"}  # as `flowgraph solve` has them
_OF_TIME = ("lst", "probability", "mean", "var")


def left_of(asked: Asked, measure: str) -> tuple[str, str]:
    """What stands before a measure's equals sign, as text and as LaTeX."""
    name = _NAMES.get(measure, measure.replace("_", " "))
    lefts = left_sides(asked.page().subject(measure != "gain"))
    if asked.problem.model.in_user_variable(sp.exp(-s)) != sp.exp(-s):
        lefts["transform"] = r"\varphi(z)"
    return name, lefts.get(name, rf"\text{{{name}}}")


def measure_formula(asked: Asked, measure: str) -> Formula:
    return formula_of(asked.problem, measure) if asked.has_ends else formula(asked.graph, measure)


def _is_worth_writing(asked: Asked, measure: str) -> bool:
    """As for `flowgraph solve`, a formula that would only repeat a float is left out."""
    if measure not in _OF_TIME:
        return True
    passage = asked.problem.passage
    assert passage is not None
    refuse_many_phases(passage)
    if measure == "lst":
        return True
    if not traits(passage).unknowns and isinstance(passage.mean(), float):
        return False
    return measure != "probability" or not solvers_of(passage).in_symbols().sure


def in_symbols(asked: Asked, measure: str, slot: str) -> Filled:
    try:
        if not _is_worth_writing(asked, measure):
            return
        found = measure_formula(asked, measure)
    except OverlapError:
        if measure in ("lst", "mean"):
            yield slot, [note("The clocks overlap, so there is no formula, only numbers.")]
        return
    blocks = formula_blocks(asked, left_of(asked, measure), found, measure)
    if measure in ("gain", "lst"):
        blocks.append(note(_meaning(asked)))
    yield slot, blocks


def _meaning(asked: Asked) -> str:
    problem = asked.problem
    if not asked.is_passage:
        return f"The gain {from_and_to(problem)}."
    is_cut = is_repaired(problem) and not problem.copied_starts
    cut = " The branches out of the target play no part in it." if is_cut else ""
    return f"The transform of the time {from_and_to(problem)}.{cut}"


def shares_in_symbols(asked: Asked) -> Filled:
    try:
        shares = long_run(asked.graph).shares()
    except OverlapError:
        return
    page, blocks = asked.page(map(sp.S, shares.values())), []
    for state, share in shares.items():
        name = printable(state)
        left = f"share of {name}", rf"\pi_{{\text{{{escaped(name)}}}}}"
        blocks.append(value_block(page, left, share, ids=asked.node_ids([state])))
    yield "shares.formula", blocks + legend(page)
