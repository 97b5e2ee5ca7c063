"""Exercises as Moodle XML: a category, and a Cloze question with numerical answers for each.

The format is at https://docs.moodle.org/en/Moodle_XML_format. A box for an answer is written
{marks:NUMERICAL:=value:tolerance}. Figures are PNG, since Moodle treats an SVG file as unsafe and
sends it as a download.
"""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Sequence
from fractions import Fraction
from html import escape
from typing import NamedTuple

from flowgraph.errors import ModelError, TooLargeError
from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.document import (
    Block,
    Equation,
    Math,
    Paragraph,
    Picture,
    Table,
    Words,
    say,
)
from flowgraph.teaching.sets.arithmetic import Number
from flowgraph.teaching.sets.pictures import small_png
from flowgraph.teaching.sets.sheets import COFACTOR, DELTA, Sheet
from flowgraph.teaching.sets.values import Stated, stated

# As shares of the answer. The first lets three digits pass, and the second four.
_TOLERANCE, _LEAST_TOLERANCE = 0.005, 0.0006
_MOST_ROUTES = 40
_PICTURE_SCALE = 1.4  # pixels on the screen to a point


class _Box(NamedTuple):
    """One number that is asked for."""

    label: Words
    value: Number
    tolerance: float = 0
    marks: int = 1

    def cloze(self) -> str:
        is_long = abs(self.value) >= 10**4  # so that even a whole number may be rounded
        allowed = (self.tolerance or is_long * _LEAST_TOLERANCE) * abs(self.value)
        if self.tolerance and not self.value:  # a share of 0 would refuse any rounding
            allowed = _LEAST_TOLERANCE
        return f"{{{self.marks}:NUMERICAL:={_digits(self.value, 10)}:{float(allowed):.4g}}}"


def _digits(value: Number, count: int) -> str:
    whole = isinstance(value, int | Fraction) and value.denominator == 1
    return str(value) if whole else f"{float(value):.{count}g}"


def quiz(category: str, sheets: Sequence[Sheet]) -> str:
    """A whole file. The questions go into a category of this name."""
    name = escape(category.replace("/", "//"))  # one stroke would begin a subcategory
    heading = f"<category><text>$course$/top/{name}</text></category>"
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<quiz>\n'
        f'<question type="category">\n{heading}\n</question>\n'
        f"{''.join(map(_question, sheets))}</quiz>\n"
    )


def _question(sheet: Sheet) -> str:
    if sheet.diagram is None:
        raise TooLargeError("a quiz shows the graph, and this one is too large to draw")
    if not sheet.result.paths:
        raise ModelError("no path leads from the source to the target, so there is nothing to ask")
    if len(sheet.factors) > _MOST_ROUTES:
        raise TooLargeError(
            f"a quiz takes at most {_MOST_ROUTES} paths and loops, and this graph has "
            f"{len(sheet.factors):,}; take a part of it"
        )
    values = stated(sheet)
    counts, numbers = _counts(sheet), _numbers(sheet, values)
    given = [word for x in values.given for word in (", ", Math(x))][1:]
    how = "Give each answer as a whole number, or as a decimal with four significant digits."
    text = [
        *map(_html, sheet.statement()),
        *([_html(say(_WHICH_GRAPH))] if not sheet.problem.model.has_only_gains else []),
        *(f"<p>{_words(box.label)}: {box.cloze()}</p>" for box in counts),
        _html(say("Now take ", *given, f". {how}") if given else say(how)),
        *(f"<p>{_words(box.label)}: {box.cloze()}</p>" for box in numbers),
    ]
    feedback = [
        *sheet.answers(),
        *([say("With ", *given, ":"), _steps(values)] if given else []),
        Table(
            ["Asked for", "Answer"], [[x.label, [_digits(x.value, 6)]] for x in counts + numbers]
        ),
    ]
    figure = base64.b64encode(small_png(sheet.diagram)).decode()
    return (
        f'<question type="cloze">\n<name><text>{escape(sheet.title)}</text></name>\n'
        f'<questiontext format="html">\n{_text(text)}\n'
        f'<file name="graph.png" path="/" encoding="base64">{figure}</file>\n</questiontext>\n'
        f'<generalfeedback format="html">\n{_text(list(map(_html, feedback)))}\n'
        "</generalfeedback>\n<penalty>0.3333333</penalty>\n<hidden>0</hidden>\n</question>\n"
    )


_WHICH_GRAPH = (
    "The questions are about its signal flow graph, which has a node for each state in which all "
    "clocks start afresh, and no branch out of the target."
)


def _counts(sheet: Sheet) -> list[_Box]:
    pairs = sum(len(group) == 2 for group in sheet.terms.groups)
    return [
        _Box(["The number of forward paths"], len(sheet.terms.paths)),
        _Box(["The number of loops"], len(sheet.terms.loops)),
        _Box(["The number of pairs of loops that do not touch"], pairs),
    ]


def _numbers(sheet: Sheet, values: Stated) -> list[_Box]:
    """Sums are asked for, since a student may number the paths and loops in any order."""
    working = values.working
    is_whole = all(x == int(x) for x in (*working.paths, *working.loops))
    loose = 0 if is_whole and not sheet.is_time else _TOLERANCE
    # Narrow enough to refuse the nearest slip, if four digits can tell it from the answer.
    narrow = min(_TOLERANCE, max(working.margin() / 2, _LEAST_TOLERANCE))
    noun = "transform" if sheet.is_time else "gain"
    boxes = [
        _Box(["The sum of the loops' gains"], sum(working.loops), loose),
        _Box(["The determinant ", DELTA], working.delta, loose, 2),
        _Box(["The sum of the paths' cofactors ", COFACTOR], sum(working.cofactors), loose),
        _Box([f"The {noun} ", Math(sheet.gain_name)], working.gain, narrow, 3),
    ]
    if values.mean is not None and math.isfinite(values.mean):
        boxes.append(_Box(["The mean time ", Math(sheet.mean_name)], values.mean, _TOLERANCE, 3))
    return boxes


def _steps(values: Stated) -> Paragraph:
    """Each path, loop and cofactor at the stated values."""
    working = values.working
    named = ("P", working.paths), ("L", working.loops), (r"\Delta", working.cofactors)
    words = [
        word
        for letter, numbers in named
        for i, number in enumerate(numbers, 1)
        for word in (", ", Math(f"{letter}_{{{i}}}"), f" = {_digits(number, 6)}")
    ]
    return say(*words[1:], ".")


def _text(lines: Sequence[str]) -> str:
    return "<text><![CDATA[{}]]></text>".format("\n".join(lines))


def _plain(text: str) -> str:
    """Text as HTML in which Moodle finds no box. TeX's other braces can stay as they are."""
    return re.sub(r"\{(?=\d*:|#)", "&#123;", escape(text, quote=False))


def _words(words: Words) -> str:
    # In an element of its own, a user's \ or $ cannot begin a formula.
    return "".join(
        re.sub(r"[\\$]", r"<span>\g<0></span>", _plain(x))
        if isinstance(x, str)
        else rf"\({_plain(x.tex)}\)"
        for x in words
    )


def _in_words(diagram: Diagram) -> str:
    """The branches, for a student who cannot see the picture."""
    arrows = ((arrow.edge, arrow.label.text) for arrow in diagram.arrows if arrow.edge)
    branches = [printable(f"{edge[0]} to {edge[1]}: {label}") for edge, label in arrows]
    return "; ".join([*branches, *(line.text for line in diagram.legend)])


def _html(block: Block) -> str:
    if isinstance(block, Paragraph):
        return f"<p>{_words(block.words)}</p>"
    if isinstance(block, Equation):  # a formula for each term, so that a narrow screen can break it
        terms = (_words([Math(rf"\displaystyle {{}}{term.tex}")]) for term in block.terms)
        return f"<p>{' '.join(terms)}</p>"
    if isinstance(block, Picture):
        described = _plain(_in_words(block.diagram)).replace('"', "&quot;")
        return (
            f'<p><img src="@@PLUGINFILE@@/graph.png" alt="A graph with the branches {described}" '
            f'width="{block.diagram.width * _PICTURE_SCALE:.0f}" class="img-fluid"></p>'
        )
    assert isinstance(block, Table)
    rows = ["".join(f"<th>{_plain(cell)}</th>" for cell in block.header)]
    rows += ["".join(f"<td>{_words(cell)}</td>" for cell in row) for row in block.rows]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table class="table table-sm w-auto">{body}</table>'
