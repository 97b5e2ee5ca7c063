"""Make the manual's pictures from the code, and the gallery page that shows them."""

import ast
import contextlib
import doctest
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot

import flowgraph as fg

DOCS = Path(__file__).resolve().parent
GALLERY = DOCS.parent / "gallery"
NOTE = "<!-- Made by docs/make_pictures.py. -->"


def gallery_page() -> str:
    parts = [
        "# Gallery",
        NOTE,
        "Each script prints its formula or answer, and saves these pictures in the current folder.",
    ]
    for script in sorted(GALLERY.glob("*.py")):
        name, purpose = script.stem, ast.get_docstring(ast.parse(script.read_text("utf-8")))
        parts += [f"## {name}", f"{purpose} Script: [{script.name}](../gallery/{script.name})."]
        parts.append(f"![diagram](pictures/{name}.svg)\n\n![plot](pictures/{name}_plot.svg)")
    for path in sorted(GALLERY.glob("*.toml")):
        parts += [
            f"## {fg.read(path).name}",
            f"Model file: [{path.name}](../gallery/{path.name}).",
            f"![diagram](pictures/{path.stem}.svg)",
        ]
    return "\n\n".join(parts) + "\n"


def draw_gallery() -> None:
    for script in GALLERY.glob("*.py"):
        runpy.run_path(str(script))
        pyplot.close("all")
    for path in GALLERY.glob("*.toml"):
        fg.draw(fg.read(path), f"{path.stem}.svg")


def draw_page(name: str) -> None:
    """Run a page's own examples, so that it shows just what its reader gets."""
    blocks = re.findall(r"```pycon\n(.*?)```", (DOCS / name).read_text("utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_examples("\n".join(blocks))
    exec("".join(example.source for example in examples), {"fg": fg})


def draw_readme() -> None:
    pair = fg.models.k_out_of_n(2, 2, "lambda", "G")
    fg.draw(pair, "parallel_pair.svg", labels="gains", target=2, captions=False)


if __name__ == "__main__":
    (DOCS / "gallery.md").write_text(gallery_page(), "utf-8")
    matplotlib.use("Agg")
    # With a fixed salt and no date, a picture's file changes only when the picture does.
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "flowgraph"})
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        draw_gallery()
        draw_page("guide.md")
        shutil.copy(DOCS / "compressors.csv", ".")
        draw_page("from_a_log.md")
        draw_readme()
        for path in Path().glob("*.svg"):
            undated = re.sub(r" *<dc:date>.*\n", "", path.read_text("utf-8"))
            (DOCS / "pictures" / path.name).write_text(undated, "utf-8")
