"""A document as LaTeX for pdflatex, with its figures in TikZ."""

from __future__ import annotations

from collections.abc import Sequence

from flowgraph.algebra.tex import escaped
from flowgraph.render.diagrams import tikz
from flowgraph.render.documents.document import (
    Block,
    Card,
    Cards,
    Equation,
    Heading,
    Paragraph,
    Picture,
    Table,
    Words,
)

# In points. A wider diagram would shrink below 60% in half a line, so it gets a whole one.
_WIDEST_PAIRED = 380
_PREAMBLE = rf"""\documentclass[11pt,a4paper]{{article}}
\usepackage[margin=22mm]{{geometry}}
{tikz.PACKAGES}\usepackage{{array,graphicx,longtable}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{6pt}}
% \fit[width]{{content}} shrinks what is too wide.
\newsavebox{{\fitbox}}
\newcommand{{\fit}}[2][\linewidth]{{\sbox{{\fitbox}}{{#2}}%
  \ifdim\wd\fitbox>#1\resizebox{{#1}}{{!}}{{\usebox{{\fitbox}}}}\else\usebox{{\fitbox}}\fi}}
"""


def source(title: str, blocks: Sequence[Block]) -> str:
    """A whole LaTeX file."""
    body = "\n\n".join(map(_block, blocks))
    heading = rf"{{\LARGE {escaped(title)}\par}}"
    return f"{_PREAMBLE}\\begin{{document}}\n{heading}\n\n{body}\n\\end{{document}}\n"


def _words(words: Words) -> str:
    return "".join(escaped(x) if isinstance(x, str) else f"${x.tex}$" for x in words)


def _cell(words: Words) -> str:
    return "".join(
        escaped(x) if isinstance(x, str) else rf"\fit[0.68\textwidth]{{$\displaystyle {x.tex}$}}"
        for x in words
    )


def _equation(equation: Equation) -> str:
    terms = (rf"\fit{{$\displaystyle {{}}{term.tex}{{}}$}}" for term in equation.terms)
    return "{\\centering\\lineskip=5pt\n" + "\\allowbreak\n".join(terms) + "\\par}"


def _picture(picture: Picture) -> str:
    return "{\\centering\\fit{" + tikz.picture(picture.diagram, picture.look).rstrip() + "}\\par}"


def _card(card: Card, share: float) -> str:
    """A card as a minipage that takes this share of the line."""
    parts = [_picture(card.picture)] if card.picture else []
    parts += [_words(card.title) + r"\par", *(_block(x) + r"\par" for x in card.equations)]
    body = "\n".join(parts)
    opening = rf"\begin{{minipage}}[t]{{{share}\textwidth}}\vspace{{6pt}}\centering\small"
    return f"{opening}\n{body}\n\\end{{minipage}}"


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return ("\\clearpage\n" if block.new_page else "") + rf"\section*{{{escaped(block.text)}}}"
    if isinstance(block, Paragraph):
        return _words(block.words)
    if isinstance(block, Equation):
        return _equation(block)
    if isinstance(block, Picture):
        return _picture(block)
    if isinstance(block, Table):
        header = " & ".join(map(escaped, block.header))
        rows = "".join(
            " & ".join(map(_cell, row)) + " \\\\ \\noalign{\\vskip 5pt}\n" for row in block.rows
        )
        columns = "l" * len(block.header)
        return (
            f"\\begin{{longtable}}{{{columns}}}\n{header} \\\\ \\hline"
            f"\\noalign{{\\vskip 5pt}}\n{rows}\\end{{longtable}}"
        )
    assert isinstance(block, Cards)
    wide = any(card.picture and card.picture.diagram.width > _WIDEST_PAIRED for card in block.cards)
    cards = [_card(card, 1.0 if wide else 0.48) for card in block.cards]
    count = 1 if wide else 2
    return "\n\n".join("\\hfill\n".join(cards[i : i + count]) for i in range(0, len(cards), count))
