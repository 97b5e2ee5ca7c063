import runpy
from pathlib import Path

import pytest
from systems import ROOT, assert_tidy

import flowgraph as fg


@pytest.mark.parametrize("name", fg.models.__all__)
def test_a_script_gives_its_diagram_formula_and_plot(name, capsys, monkeypatch):
    draw = fg.draw

    def checked(G, path, **options):
        assert_tidy(draw(G, **options))
        draw(G, path, **options)

    monkeypatch.setattr(fg, "draw", checked)
    runpy.run_path(str(ROOT / f"gallery/{name}.py"))
    assert "/" in capsys.readouterr().out
    index = (ROOT / "docs/gallery.md").read_text("utf-8")
    for picture in (f"{name}.svg", f"{name}_plot.svg"):
        assert "<svg" in Path(picture).read_text("utf-8")
        assert f"(pictures/{picture})" in index
