"""What a slot of the panel holds. page/results/blocks.js has the same types, and shows them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import sympy as sp

from flowgraph.algebra.tex import is_larger
from flowgraph.algebra.values import Result
from flowgraph.analysis.formulas.formula import Formula, for_reading, operation_count
from flowgraph.editor.answers.asked import Asked
from flowgraph.errors import FlowGraphError, OverlapError
from flowgraph.render.documents.html import mathml
from flowgraph.render.formulas.display import MOST_OPERATIONS
from flowgraph.render.formulas.page import Page, alone
from flowgraph.render.formulas.tex_lines import Row, environment

Block = dict[str, Any]
# The replies of a job: a slot's name, and its blocks.
Filled = Iterator[tuple[str, list[Block]]]

_NARROWER = 6.5  # ems, by which the panel's line falls short of a page's
_LONGEST = 1_500  # parts of an expression
_MOST_ROWS = 12  # of one formula; all of it is still copied
# The advice in our errors is for Python: it names a call or gives an argument.
_CLAUSES = re.compile(r"(?=; |\. |, or (?=use|give))")
_PYTHON = re.compile(r"\bfg\.|\bG\.graph|\bwith subs\b|first_passage|\w=(\.\.\.|['\" ])")


def note(text: str, tone: str = "plain") -> Block:
    """A sentence. Its tone is "plain", "wanted" for what the user can supply, or "warning"."""
    return {"kind": "note", "text": text, "tone": tone}


def sentence(message: str) -> str:
    """One of our messages with a capital and a full stop, and without its advice for Python."""
    first, *others = _CLAUSES.split(message.replace(" -> ", " → "))
    text = first + "".join(x for x in others if not _PYTHON.search(x))
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def refusal(error: FlowGraphError) -> Block:
    return note(sentence(str(error)), "plain" if isinstance(error, OverlapError) else "warning")


def piece(tex: str, ids: Sequence[str] = (), text: str = "") -> Block:
    """A stretch of a formula that does not break. With `ids` it is a term that lights them."""
    tex = re.sub(r"\\mathrm(?=\{\w\})", r"\\text", tex)  # the converter slants a lone letter
    # Beside words, a sign is spaced rightly only if its other side is not an empty row.
    markup = mathml(tex, True).replace("<mrow></mrow>", "<mi></mi>")
    return {"mathml": markup, "ids": list(ids), "text": text}


def equation(
    lines: list[list[Block]], text: str, latex: str, code: str | None = None, **more: Any
) -> Block:
    """A formula. `code` is its name in a request for its code, if it has any."""
    return {"kind": "formula", "lines": lines, "text": text, "latex": latex, "code": code, **more}


def sides(left: str, *rights: str) -> list[Block]:
    """Things that are equal. The braces keep a minus sign from being spaced as a subtraction."""
    texs = [left, *(f"{{{x}}}" for x in rights)]
    return [*(piece(f"{x} = {{}}") for x in texs[:-1]), piece(texs[-1])]


def _lead(row: Row) -> str:
    return rf"\mathrm{{{row.lead}}}\quad " if row.lead else ""


def _line(row: Row) -> list[Block]:
    first, *others = row.pieces
    start = sides(_lead(row) + row.left, first) if row.left else [piece(_lead(row) + first)]
    return [*start, *map(piece, others)]


def value_block(
    page: Page,
    left: tuple[str, str],
    value: Result,
    names: Mapping[sp.Expr, tuple[str, str]] | None = None,
    **more: Any,
) -> Block:
    """left = value. The left side, and the `names` of some symbols, are as text and as LaTeX."""
    if is_larger(value, _LONGEST):
        return note(f"{left[0]} is too long to show here.")
    tex = {x: name[1] for x, name in (names or {}).items()}
    plain = {x: sp.Symbol(name[0]) for x, name in (names or {}).items()}
    rows = list(page.rows(left[1], alone(value), page.breaker(_NARROWER, tex, in_tex=False)))
    text = f"{left[0]} = {page.plain_text(sp.sympify(value, strict=True).xreplace(plain))}"
    latex = r", \quad ".join(f"{_lead(x)}{x.left} = {' '.join(x.pieces)}" for x in rows)
    return equation(list(map(_line, rows)), text, latex, **more)


def legend(page: Page) -> list[Block]:
    return [note(f"{line}.") for line in page.legend()]


def formula_blocks(asked: Asked, left: tuple[str, str], formula: Formula, code: str) -> list[Block]:
    """A measure's formula with its named parts, and what its letters stand for."""
    if (count := operation_count(formula)) > MOST_OPERATIONS:
        command = f"flowgraph formula FILE {formula.measure}"
        return [note(f"The formula takes {count:,} operations. “{command}” writes it out.")]
    # A page renumbers the parts that it has seen, so each way of writing needs its own.
    shown = for_reading(formula)
    page, for_text, for_tex = (asked.page(shown.written.lines) for _ in range(3))
    text = "\n".join([*for_text.text(left[0], shown), *for_text.text_legend()])
    latex = environment([*for_tex.aligned([(left[1], shown)]), *for_tex.tex_legend()])
    rows = page.rows(left[1], shown, page.breaker(_NARROWER, in_tex=False))
    blocks = [equation(list(map(_line, islice(rows, _MOST_ROWS))), text, latex, code)]
    if next(rows, None):
        blocks.append(note("The formula goes on. Copy it to have all of it."))
    return blocks + legend(page)
