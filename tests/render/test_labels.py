from pathlib import Path
from xml.etree import ElementTree

import pygraphviz
import pytest
import sympy as sp
from systems import assert_tidy, graph, parallel_pair

import flowgraph as fg

OMEGA, X = sp.symbols("omega_n x1")


def texts(ax):
    return [text.get_text() for text in ax.texts]


def drawn_by_graphviz(G):
    svg = pygraphviz.AGraph(string=fg.to_graphviz(G).source).draw(format="svg", prog="dot")
    spans = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return [(span.text, span.get("baseline-shift")) for span in spans]


@pytest.mark.parametrize(
    "name, tex, index",
    [
        ("V_o", "V_{o}", "o"),
        ("V_out", "V_{out}", "out"),
        ("theta_12", r"\theta_{12}", "12"),
        ("ω_n", r"\omega_{n}", "n"),
        (OMEGA, r"\omega_{n}", "n"),
    ],
)
def test_a_letter_with_an_index_has_a_subscript(name, tex, index):
    G = graph((name, "both_up", {"gain": 2}))
    assert texts(fg.draw(G))[:2] == [f"${tex}$", "both_up"]
    fg.draw(G, "a.tikz")
    assert f"{{${tex}$}}" in Path("a.tikz").read_text()
    assert r"{both\_up}" in Path("a.tikz").read_text()
    assert {(index, "sub"), ("both_up", None)} <= set(drawn_by_graphviz(G))


@pytest.mark.parametrize(
    "name", ["A_up", "A_down", "pump_1", "_x", "x_", "a_b_c", "$V_o$", "beta", sp.Symbol("a $b")]
)
def test_other_names_stay_text(name):
    G = graph((name, 1, {"gain": 2}))
    text = fg.draw(G).texts[0]
    assert (text.get_text(), text.get_parse_math()) == (str(name), False)
    assert (str(name), None) in drawn_by_graphviz(G)


def test_text_beside_a_subscript_stays_text_in_dot():
    G = graph(("V_o", 1, {"gain": 2}))
    G.nodes["V_o"]["label"] = r"<b>\N & x_y</b>"
    assert (r"<b>\N & x_y</b>", None) in drawn_by_graphviz(G)


def test_an_expression_is_a_label_also_after_saving():
    G = graph((0, 1, {"gain": 2, "label": OMEGA**2 / 2}), (1, 2, {"gain": 3, "label": "x1/2"}))
    G.nodes[0]["label"], G.nodes[1]["label"] = sp.Function("V_o")(fg.s), 0.5 * X
    G.nodes[2]["label"] = sp.Symbol("not a name")
    ax = fg.draw(G)
    assert {r"$\dfrac{\omega_{n}^{2}}{2}$", "$V_{o}(s)$", "$0.5 x_{1}$", "x1/2"} <= set(texts(ax))
    assert_tidy(ax)
    fg.write(G, "model.toml")
    again = fg.read("model.toml")
    assert texts(fg.draw(again)) == texts(ax)
    assert [label for *_, label in again.edges(data="label")] == [OMEGA**2 / 2, "x1/2"]


def test_a_bad_formula_in_a_label_is_reported_with_its_line():
    Path("bad.toml").write_text(
        'format = 1\nbranches = [{ from = 0, to = 1, gain = 2, label = { formula = "a +" } }]\n'
    )
    with pytest.raises(fg.FlowGraphError, match="line 2"):
        fg.read("bad.toml")


def test_a_numeric_model_shows_decimals_and_a_lettered_law():
    G = parallel_pair(fg.Weibull(2, 8), 0.01)
    for ax in (fg.draw(G, labels="gains", target=2), fg.draw(fg.embed(G, 2))):
        shown = texts(ax)
        assert {r"$\dfrac{0.02}{s + 0.02}$", "$g(s + 0.01)$"} <= set(shown)
        assert any("(1 - g(s + 0.01))" in text for text in shown)
        assert shown[-1] == "G is Weibull(2, 8), with the transform g(s)"
        assert_tidy(ax)
    source = fg.to_graphviz(G, labels="gains").source
    assert "g(s + 0.01)" in source and "G is Weibull(2, 8)" in source and "lst" not in source


def test_a_laws_letter_is_none_of_the_users():
    G = graph((0, 1, {"gain": "g(s)*H"}), (1, 2, {"gain": fg.Weibull(2, 8)}))
    assert texts(fg.draw(G))[-2:] == ["$k(s)$", "K is Weibull(2, 8), with the transform k(s)"]


def test_a_given_gain_keeps_its_form_and_a_third_stays_a_third():
    G = graph((0, 1, {"gain": "0.5*(1 - g(s + 0.1))/(0.25*s + 1)"}))
    assert any("(1 - g(s + 0.1))}{0.25 s + 1}" in text for text in texts(fg.draw(G)))
    thirds = fg.embed(parallel_pair(fg.Weibull(2, 8), sp.Rational(1, 3)), 2)
    assert not any("0.3" in text for text in texts(fg.draw(thirds)))
