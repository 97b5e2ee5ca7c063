"""A document as one HTML page that needs nothing else: MathML, inline SVG and a short script."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from functools import lru_cache
from html import escape, unescape
from importlib.resources import files
from itertools import pairwise
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element

from flowgraph.render.diagrams.svg import Canvas
from flowgraph.render.documents.document import (
    Block,
    Card,
    Cards,
    Equation,
    Heading,
    Math,
    Paragraph,
    Picture,
    Plot,
    Table,
    Words,
)

# Pixels to a point of a diagram. A card's diagram may shrink to fit, but must stay legible.
_PICTURE_SCALE, _CARD_SCALE, _LEAST_CARD_SCALE = 1.5, 1.1, 0.9
_NARROWEST_CARD = 280  # pixels, which leaves room for a caption
_HINT = (
    '<p class="fg-hint">Click an underlined term, or reach it with Tab and press Enter, '
    "to light up its branches here.</p>"
)


def page(title: str, blocks: Sequence[Block]) -> str:
    """A whole HTML file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n</head>\n'
        f"<body>\n{fragment(title, blocks)}</body>\n</html>\n"
    )


def fragment(title: str, blocks: Sequence[Block]) -> str:
    """The page's body, which a notebook can hold too."""
    writer = Writer()
    body = writer.body(blocks)
    style, script = style_and_script()
    # The class keeps a notebook's MathJax from reading users' text as mathematics.
    return (
        f'<style>\n{style}</style>\n<article class="fg tex2jax_ignore mathjax_ignore">\n'
        f"<h1>{escape(title)}</h1>\n{body}\n"
        f'<svg class="fg-lettering" aria-hidden="true">{writer.canvas.definitions()}</svg>\n'
        "</article>\n"
        f"<script>\n{script}</script>\n"
    )


def style_and_script() -> tuple[str, str]:
    """What an element of the class "fg" needs for its look, and to light up branches."""
    folder = files(__package__)
    return (folder / "page.css").read_text("utf-8"), (folder / "page.js").read_text("utf-8")


def _parts(blocks: Sequence[Block]) -> list[Sequence[Block]]:
    """The blocks, cut at headings so that each part has one main picture at most."""
    starts, heading = [], 0
    for i, block in enumerate(blocks):
        if isinstance(block, Heading):
            heading = i
        elif isinstance(block, Picture) and block.main:
            starts.append(heading)
    return [blocks[i:j] for i, j in pairwise([0, *starts[1:], len(blocks)])]


@lru_cache(maxsize=4096)
def mathml(tex: str, display: bool) -> str:
    """LaTeX as a <math> element."""
    if tex.startswith(("+ ", "- ", "= ", r"\times ")):
        tex = "{}" + tex  # so that the sign is spaced as one between two terms
    root = convert_to_element(tex)
    root.attrib = {"displaystyle": "true"} if display else {}
    # The converter leaves character references in its text, for its own unescaped output.
    for element in root.iter():
        element.text = element.text and unescape(element.text)
        if element.text == "Δ":
            element.set("mathvariant", "normal")
    return ElementTree.tostring(root, "unicode", short_empty_elements=False)


class Writer:
    """Turns blocks into HTML. Their diagrams share one canvas."""

    def __init__(self) -> None:
        self.canvas = Canvas()

    def math(self, math: Math, display: bool) -> str:
        """MathML, inside a button if a click on it lights up branches."""
        markup = mathml(math.tex, display)
        if not math.branches:
            return markup
        numbers = self.canvas.numbers(math.branches)
        return (
            f'<button type="button" aria-pressed="false" data-branches="{numbers}">'
            f"{markup}</button>"
        )

    def words(self, words: Words, display: bool = False) -> str:
        return "".join(escape(x) if isinstance(x, str) else self.math(x, display) for x in words)

    def card(self, card: Card) -> str:
        picture = (
            self.canvas.draw(card.picture.diagram, card.picture.look, _CARD_SCALE)
            if card.picture
            else ""
        )
        caption = self.words(card.title) + "".join(map(self.block, card.equations))
        return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"

    def body(self, blocks: Sequence[Block]) -> str:
        """Blocks in parts. A click on a term lights up the main picture of its own part."""
        parts = ("\n".join(map(self.block, part)) for part in _parts(blocks))
        return "\n".join(f'<div class="fg-part">\n{part}\n</div>' for part in parts)

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            style = ' style="break-before: page"' if block.new_page else ""
            return f"<h2{style}>{escape(block.text)}</h2>"
        if isinstance(block, Paragraph):
            return f"<p>{self.words(block.words)}</p>"
        if isinstance(block, Equation):
            return f'<div class="fg-equation fg-wide">{self.words(block.terms, display=True)}</div>'
        if isinstance(block, Table):
            return self.table(block)
        if isinstance(block, Picture):
            return self.picture(block)
        if isinstance(block, Cards):
            return self.cards(block.cards)
        return _plot(block)

    def table(self, table: Table) -> str:
        rows = ["".join(f"<th>{escape(cell)}</th>" for cell in table.header)]
        for row in table.rows:
            rows.append("".join(f"<td>{self.words(cell, display=True)}</td>" for cell in row))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<div class="fg-wide"><table>{body}</table></div>'

    def picture(self, picture: Picture) -> str:
        drawing = self.canvas.draw(picture.diagram, picture.look, _PICTURE_SCALE)
        if picture.main:
            return f'<figure class="fg-main">{drawing}</figure>{_HINT}'
        return f"<figure>{drawing}</figure>"

    def cards(self, cards: Sequence[Card]) -> str:
        widest = max((card.picture.diagram.width for card in cards if card.picture), default=0)
        style = f"--card: {max(_NARROWEST_CARD, _LEAST_CARD_SCALE * widest):.0f}px"
        return f'<div class="fg-cards" style="{style}">{"".join(map(self.card, cards))}</div>'


def _plot(plot: Plot) -> str:
    from matplotlib.figure import Figure  # slow to load, and a worked solution has no plots

    from flowgraph.render.diagrams.figure import figure_bytes

    figure = Figure((6.4, 3.6), layout="constrained")
    plot.draw(figure.add_subplot())
    data = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return (
        f'<figure><img alt="{escape(plot.description)}" '
        f'src="data:image/svg+xml;base64,{data}"></figure>'
    )
