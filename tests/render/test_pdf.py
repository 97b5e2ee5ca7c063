import pytest

from flowgraph.render.diagrams.diagram import Diagram
from flowgraph.render.documents import pdf
from flowgraph.render.documents.document import Equation, Heading, Math, Picture, Plot, Table, say

TALL = Math(r"\frac{\frac{a}{b}}{\frac{c}{d}}")
FOLLOWERS = {
    "plot": [Plot(lambda ax: None, "")],
    "picture": [Picture(Diagram([], [], [], 300, 900))],
    "table": [Table(["x"], [[[TALL]]] * 30)],
    "equation": [Equation([TALL])],
    "heading": [Heading("Another"), say(), say("words")],
}


@pytest.mark.parametrize("kind", FOLLOWERS)
def test_a_heading_stays_with_what_follows_it(kind):
    pages = set()
    for left in [*range(0, 260, 20), 500, 620, 700]:
        writer = pdf._Writer()
        writer.make_room(0)
        writer.y = pdf._MARGIN + left
        for block in [Heading("Curves"), *FOLLOWERS[kind]]:
            writer.block(block)
        (page,) = (x for x in writer.figures if "Curves" in [text.get_text() for text in x.texts])
        assert page.axes or {text.get_text() for text in page.texts} - {"Curves", "Another", "x"}
        assert all(text.get_position()[1] * pdf._HEIGHT >= pdf._MARGIN for text in page.texts)
        pages.add(writer.figures.index(page))
    assert pages == {0, 1}


def test_a_last_heading_is_not_lost():
    assert pdf.pages("Title", [Heading("Title")]) != pdf.pages("Title", [])
