import runpy
from pathlib import Path

import pytest
from systems import ROOT, approx, assert_tidy, graph

import flowgraph as fg

LAWS = "A B F F1 F2 G G1 G2 G3 H K U1 U2 V1 V2"
NUMBERS = "T a lambda lambda1 lambda2 lambda3 mu"
# All different, so that a formula with two names mixed up has another value.
VALUES = {name: fg.Erlang(2, 1 + i / 8) for i, name in enumerate(LAWS.split())}
VALUES |= {name: 0.3 + i / 16 for i, name in enumerate(NUMBERS.split())}


MEASURES = {
    "mean time to failure": lambda G, **options: fg.first_passage(G, **options).mean(),
    "availability": fg.availability,
}


def assert_is_the_formula_of(G, line):
    """The line holds a formula that, given values, equals the numeric solver's result."""
    name, printed = line.split(": ")
    formula = MEASURES[name](G)
    assert formula.free_symbols
    assert printed == str(formula)
    value = fg.transfer(graph((0, 1, {"gain": formula})).subs(VALUES), 0, 1)
    assert float(value) == approx(MEASURES[name](G.subs(VALUES), method="numeric"), rel=1e-8)


@pytest.mark.parametrize("name", fg.models.__all__)
@pytest.mark.one_in(2)
def test_a_script_gives_its_diagram_formula_and_plot(name, capsys, monkeypatch):
    draw = fg.draw

    def checked(G, path, **options):
        assert_tidy(draw(G, **options))
        draw(G, path, **options)

    monkeypatch.setattr(fg, "draw", checked)
    G = runpy.run_path(str(ROOT / f"gallery/{name}.py"))["G"]
    assert_is_the_formula_of(G, capsys.readouterr().out.splitlines()[0])
    index = (ROOT / "docs/gallery.md").read_text("utf-8")
    for picture in (f"{name}.svg", f"{name}_plot.svg"):
        assert "<svg" in Path(picture).read_text("utf-8")
        assert f"(pictures/{picture})" in index
