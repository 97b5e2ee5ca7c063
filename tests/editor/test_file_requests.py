"""Opening, saving and exporting, as the page asks for them."""

import base64
import os
import tomllib
from contextlib import closing
from copy import deepcopy
from pathlib import Path

import pytest
import sympy as sp

import flowgraph as fg
from flowgraph.editor.files.examples import listed_examples
from flowgraph.editor.files.exports import exported
from flowgraph.editor.files.requests import Files
from flowgraph.editor.sketch import read_sketch, whole_graph

PAIR = """\
# Two units.
format = 1
source = 0
target = 2
branches = [
    { from = 0, to = 1, rate = "2*lambda" },  # either
    # The repair.
    { from = 1, to = 0, rate = "mu" },
    { from = 1, to = 2, rate = "lambda" },
]
"""
TABLE = "from,to,rate\nup,down,2\n"


def started(name="pair.toml", text=PAIR):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    files = Files(name)
    first = deepcopy(files.start()["first"])
    return files, first["sketch"], first["origin"]


def upload(files):
    encoded = {name: base64.b64encode(text.encode()).decode() for name, text in files.items()}
    return Files().requests["upload"]([{"name": k, "content": x} for k, x in encoded.items()])


def mean(graph):
    return fg.first_passage(graph.subs({"lambda": 1, "mu": 5})).mean()


def test_the_first_save_only_adds_the_geometry():
    files, sketch, origin = started()
    files.save(sketch, origin)
    saved = Path("pair.toml").read_text()
    assert '{ from = 0, to = 1, rate = "2*lambda", bend = ' in saved
    assert " },  # either\n    # The repair.\n" in saved and saved.startswith("# Two units.\n")
    assert mean(fg.read("pair.toml")) == 4  # (3λ + μ) / 2λ²
    files, again, origin = started(text=None)
    files.save(again, origin)
    assert again == sketch and Path("pair.toml").read_text() == saved


def test_a_branch_that_comes_back_has_its_comment_again():
    files, sketch, origin = started()
    origin |= files.save(sketch | {"branches": sketch["branches"][:1]}, origin)
    assert "The repair" not in Path("pair.toml").read_text()
    files.save(sketch, origin)
    assert "# The repair.\n    { from = 1, to = 0" in Path("pair.toml").read_text()


@pytest.mark.parametrize("text", [None, ""])
def test_a_new_file_takes_a_half_made_model(text):
    files, sketch, origin = started("new.toml", text)
    sketch["nodes"] = [{"id": f"n{i}", "name": x, "x": 80 * i, "y": 0} for i, x in enumerate("ab")]
    ends = {"from": "n0", "to": "n1", "label_at": 0.5}
    sketch["branches"] = [
        {"id": "b0", **ends, "bend": 0.0},
        {"id": "b1", **ends, "bend": 0.3, "gain": "2*("},
    ]
    files.save(sketch, origin)
    assert Files("new.toml").sketch == sketch
    assert os.listdir() == ["new.toml"]


def test_a_file_that_changed_on_disk_is_overwritten_only_on_request():
    files, sketch, origin = started()
    Path("pair.toml").write_text(theirs := PAIR.replace("mu", "nu"))
    assert files.save(sketch, origin) == {"conflict": True}
    assert Path("pair.toml").read_text() == theirs
    assert files.reopen()["sketch"]["branches"][1]["rate"] == "nu"
    files.save(sketch, origin, overwrite=True)
    assert '"mu"' in Path("pair.toml").read_text()


def test_a_table_is_never_overwritten():
    files, sketch, origin = started("plant.csv", TABLE)
    saved = tomllib.loads(base64.b64decode(files.save(sketch, origin, True)["download"]).decode())
    assert saved["branches"][0]["rate"] == 2
    assert os.listdir() == ["plant.csv"] and Path("plant.csv").read_text() == TABLE


def test_another_model_of_the_same_name_is_downloaded_with_its_comments():
    files, *_ = started()
    other = upload({"pair.toml": PAIR.replace("Two", "Other")})
    reply = files.save(other["sketch"], other["origin"])
    assert base64.b64decode(reply["download"]).startswith(b"# Other units.\n")
    assert Path("pair.toml").read_text() == PAIR


@pytest.mark.parametrize("name", ["../up.csv", "{here}/up.csv", "a\\..\\b.CSV", "a\0b.csv"])
def test_the_name_of_an_upload_is_no_path(name):
    name = name.format(here=Path.cwd())
    reply = upload({name: TABLE, f"{Path.cwd()}/other.lab": "", "..": ""})
    assert [node["name"] for node in reply["sketch"]["nodes"]] == ["up", "down"]
    assert os.listdir() == [] and not Path("../up.csv").exists()


def test_a_chain_is_uploaded_with_its_labels():
    chain = fg.FlowGraph(source=0, target=2)
    chain.add_edges_from([(0, 1, {"rate": 2.0}), (1, 0, {"rate": 5.0}), (1, 2, {"rate": 1.0})])
    fg.write(chain, "my chain.tra")
    reply = upload({name: Path(name).read_text() for name in ("my chain.lab", "my chain.tra")})
    assert [node["name"] for node in reply["sketch"]["nodes"] if node.get("target")] == ["2"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"my model.toml": "format = 1\nrate = 2*x"}, "^my model.toml, line 2"),
        ({"pyproject.toml": "[project]"}, "^pyproject.toml, line 1: a model file begins"),
        ({"a.csv": "from,to,rate\na,b,2*(\n"}, "^a.csv, line 2"),
        ({"a.toml": PAIR, "b.csv": TABLE}, "one model at a time"),
        ({"a.lab": ""}, "together with its .tra"),
    ],
)
def test_a_fault_names_the_users_file(files, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        upload(files)


def test_the_warnings_of_reading_are_passed_on():
    Path("a.csv").write_text(text := "from,to,rate,colour\nup,down,2,7\n")
    with pytest.warns(UserWarning) as caught:
        fg.read("a.csv")
    assert [f"a.csv: {x}" for x in upload({"a.csv": text})["notes"]] == [
        str(x.message) for x in caught
    ]


def test_the_latest_draft_wins_whichever_arrives_last():
    files, sketch, _ = started()
    for time in (1, 3, 2):
        files.keep({"sketch": sketch | {"name": str(time)}, "tab": "a", "time": time})
    assert files.sketch["name"] == "3"


def test_each_file_has_its_own_storage_and_a_graph_has_none():
    keys = [Files(name).start()["storageKey"] for name in ("a.toml", "./a.toml", "b.toml", None)]
    assert keys[0] == keys[1] and len(set(keys)) == 3
    assert Files(graph=fg.models.cold_standby("F", "G")).start()["storageKey"] is None


@pytest.mark.one_in(3)
@pytest.mark.parametrize("name", [x["name"] for x in listed_examples()])
def test_an_example_is_sound(name):
    assert read_sketch(Files().requests["example"](name)["sketch"]).problems == []


def test_the_textbook_graph_has_two_paths_and_loops_apart():
    graph = whole_graph(Files().requests["example"]("textbook_graph")["sketch"])
    values = dict(zip("abcdefgh", (2, 3, 5, 7, 11, 13, 17, 19), strict=True))
    a, b, c, d, e, f, g, h = values.values()
    gain = sp.Rational(a * b * c * d * e + f * d * e * (1 - b * g), (1 - b * g) * (1 - d * h))
    assert fg.transfer(graph.subs(values)) == gain


def test_an_exported_drawing_opens_again():
    files, sketch, _ = started()
    sketch["name"] = "</model> & ]]> \ufffe\x01"
    Path("pair.svg").write_bytes(base64.b64decode(files.export(sketch, "svg")["content"]))
    assert Files("pair.svg").sketch == sketch
    assert mean(fg.read("pair.svg")) == 4
    fg.draw(whole_graph(sketch), "plain.svg")
    with pytest.raises(fg.ModelError, match="only a picture"):
        fg.read("plain.svg")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE svg [<!ENTITY a "aaaa">]><svg>&a;</svg>', "entities are not read"),
        ('<!DOCTYPE svg [<!ENTITY a SYSTEM "pair.toml">]><svg>&a;</svg>', "entities are not read"),
        ('<!DOCTYPE svg SYSTEM "svg.dtd"><svg>&a;</svg>', "entities are not read"),
        ("<svg>\n<g>", "line 2: this is not a sound SVG file"),
        ("<svg>{model}{model}</svg>", "holds 2 models"),
        ("<svg>\n\n{model}</svg>", "line 4: unknown key 'colour'"),
    ],
)
def test_an_unsound_drawing_is_refused(text, message):
    model = '<model xmlns="urn:flowgraph:model">format = 1\ncolour = 2</model>'
    Path("a.svg").write_text(text.format(model=model))
    with pytest.raises(fg.ModelError, match=message):
        fg.read("a.svg")


@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("tikz", b"\\begin{tikzpicture}"),
        ("toml", b'rate = "mu"'),
        pytest.param("solution", b"Mason", marks=pytest.mark.slow),
        ("practice", b"Content-Security-Policy"),
        pytest.param("pdf", b"%PDF", marks=pytest.mark.slow),
        pytest.param("png", b"\x89PNG", marks=pytest.mark.slow),
        pytest.param("report", b"<html", marks=pytest.mark.slow),
    ],
)
def test_exports(kind, mark):
    files, sketch, _ = started()
    with closing(files):
        reply = files.export(sketch, kind)
        [reply] = [reply] if isinstance(reply, dict) else reply
    assert mark in base64.b64decode(reply["content"])


@pytest.mark.parametrize("kind", ["solution", "practice", "report"])
def test_a_document_asks_for_a_target_in_the_editors_words(kind):
    _, sketch, _ = started(text=PAIR.replace("target = 2", ""))
    with pytest.raises(fg.ModelError, match="no target yet; select a node"):
        next(exported(sketch, kind))
