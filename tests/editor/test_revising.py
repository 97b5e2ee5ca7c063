"""A save changes only its own lines of the user's file."""

import random
import tomllib

import pytest

from flowgraph.editor.arranging import drawn_as
from flowgraph.editor.files import revising
from flowgraph.editor.files.revising import new_file, revised, revised_file
from flowgraph.editor.files.toml_parts import sections_of
from flowgraph.editor.sketch import document_of, sketch_of
from flowgraph.errors import ModelError

INLINE = """\
# Two pumps, é.
format = 1
layout = 'exact'
source = 'up'   # all is well
target = [
  'down',  # the plant trips
]

states = [
  {name='up', pos=[0, 0]},
  {name='one', pos=[80, 0]},  # a pump is out
  {name='down', pos=[1.6e2, 0]}
]

branches = [
  # Failures.

  # Either pump.
  {from='up', to='one', rate='2*lambda', bend=0.0, label_at=0.5},  # from the log
  {from='one', to='down', rate=1e-3, bend=0.0, label_at=0.5},
  # By day.
  {from='one', to='up', rate='mu', bend=0.30, label_at=0.5},
  # By night.
  {from='one', to='up', rate='nu', bend=0.6, label_at=0.5},  # slower
]

[parameters]
# Per hour.
lambda = 0.010  # vendor
mu     = 1_000
"""
SECTIONS = '''\
format = 1
name = """a [long] # name"""
layout = "exact"
source = "up"
target = "down"
parameters.lambda = 0.01

[[states]]
name = "up"
pos = [0, 0]

# Either pump.
[[branches]]
  from = "up"
  to = "one"
  rate = "2*lambda"  # from the log
  bend = 0.0
  label_at = 0.5
  # Checked in May.

[[states]]
name = "one"
pos = [80, 0]

# The second pump.
[[ branches ]]
"from" = "one"
to = "down"
rate = "lambda"
bend = 0.0
label_at = 0.5

[branches.extra]
seen = 2024-05-01 07:30:00Z

[[states]]
name = "down"
pos = [160, 0]

# The end.
'''
BARE = """\
format = 1
source = { a = 0.25, b = 0.75 }
target = "c"
branches = [{ from = "a", to = "c", rate = 1 }, { from = "b", to = "c", rate = 2 }]  # two ways
[labels]
good = ["a", "b"]"""
UNITS = """\
format = 1
up = "pump >= 1"  # one will do

[units.pump]
life = "Exponential(lambda)"
repair = "Exponential(mu)"
count = 2

[parameters]
lambda = 0.01  # vendor
mu = 0.5
"""


def opened(text):
    return sketch_of(tomllib.loads(text))


def edited(text, change):
    change(sketch := opened(text))
    return revised(text, sketch)


def branch(name, tail, head):
    return {"id": name, "from": tail, "to": head, "rate": "k", "bend": 0.2, "label_at": 0.5}


@pytest.mark.parametrize("text", [INLINE, SECTIONS, BARE + "\n", UNITS])
def test_the_parts_join_up_to_the_text(text):
    assert "".join(map(str, sections_of(text))) == text


@pytest.mark.parametrize("text", [INLINE, SECTIONS, UNITS])
@pytest.mark.parametrize(
    ("start", "line_end", "encoding"),
    [
        ("", "\n", "utf-8"),
        ("\ufeff", "\r\n", "utf-8"),
        ("", "\r", "cp1252"),
        ("\ufeff", "\r\n", "utf-16-be"),
    ],
)
def test_encoding_and_line_ends_are_kept(text, start, line_end, encoding):
    def encoded(text):
        return (start + text.replace("\n", line_end)).encode(encoding)

    sketch = opened(text)
    assert revised_file(encoded(text), sketch) == encoded(text)
    sketch["name"] = "Pumps"
    assert revised_file(encoded(text), sketch) == encoded(revised(text, sketch)) != encoded(text)


def test_the_page_may_drop_the_point_of_a_whole_number():
    sketch = opened(INLINE)
    sketch["nodes"][2]["x"], sketch["branches"][0]["bend"] = 160, 0
    assert revised(INLINE, sketch) == INLINE


def test_geometry_that_the_file_leaves_to_draw_is_written_only_when_it_is_changed():
    text = INLINE.replace(", label_at=0.5", "")
    sketch = drawn_as(opened(text), exact=True)
    assert revised(text, sketch) == text
    sketch["branches"][3]["label_at"] = 0.123
    assert revised(text, sketch) == text.replace("0.6}", "0.6, label_at=0.123}")


def test_a_letter_that_the_code_page_lacks_makes_the_file_utf8():
    sketch = opened(INLINE) | {"name": "λ"}
    assert revised_file(INLINE.encode("cp1252"), sketch) == revised(INLINE, sketch).encode()


def test_mixed_line_ends_stay_mixed():
    text = INLINE.replace(",\n", ",\r\n")
    sketch = opened(text)
    sketch["branches"][0]["rate"] = "3*lambda"
    assert revised_file(text.encode(), sketch) == text.replace("2*", "3*").encode()


def test_a_value_keeps_its_quotes_and_its_comment():
    def change(sketch):
        sketch["branches"][3]["rate"] = "2*nu"
        sketch["nodes"][1]["x"] = 90
        sketch["parameters"]["lambda"] = "0.02"

    wanted = INLINE.replace("'nu'", "'2*nu'").replace("[80,", "[90,").replace("0.010", "0.02")
    assert edited(INLINE, change) == wanted


@pytest.mark.parametrize(("text", "quote"), [(INLINE, "'"), (SECTIONS, '"')])
def test_a_rename_is_followed_everywhere(text, quote):
    saved = edited(text, lambda sketch: sketch["nodes"][2].update(name="out"))
    assert saved == text.replace(f"{quote}down{quote}", f"{quote}out{quote}")


def test_a_parallel_branch_takes_its_own_comment_with_it():
    lines = "  # By day.\n  {from='one', to='up', rate='mu', bend=0.30, label_at=0.5},\n"
    assert edited(INLINE, lambda sketch: sketch["branches"].pop(2)) == INLINE.replace(lines, "")


def test_a_comment_that_stands_apart_stays():
    saved = edited(INLINE, lambda sketch: sketch["branches"].pop(0))
    assert "# Failures.\n\n  {from='one', to='down'" in saved
    assert "Either" not in saved and "the log" not in saved


@pytest.mark.parametrize(
    ("number", "first", "after"),
    [(0, "# Either", '[[states]]\nname = "one"'), (1, "# The second", '[[states]]\nname = "down"')],
)
def test_a_section_goes_with_its_comments_and_its_tables(number, first, after):
    saved = edited(SECTIONS, lambda sketch: sketch["branches"].pop(number))
    assert saved == SECTIONS[: SECTIONS.index(first)] + SECTIONS[SECTIONS.index(after) :]


def test_new_items_are_in_the_manner_of_the_file():
    def change(sketch):
        sketch["branches"].append(branch("new", "n2", "n0"))

    line = "  {from='down', to='up', rate='k', bend=0.2, label_at=0.5},\n"
    assert edited(INLINE, change) == INLINE.replace("# slower\n", f"# slower\n{line}")
    section = '[[ branches ]]\nfrom = "down"\nto = "up"\nrate = "k"\nbend = 0.2\nlabel_at = 0.5\n'
    assert edited(SECTIONS, change) == SECTIONS.replace("00Z\n", f"00Z\n\n{section}")


def test_a_system_of_units_gets_no_geometry():
    def change(sketch):
        sketch["parameters"]["lambda"] = "0.03"
        for node in sketch["nodes"]:
            node.update(x=1, y=2)

    assert edited(UNITS, change) == UNITS.replace("0.01", "0.03")


def test_a_new_file_has_a_line_for_each_branch():
    sketch = opened(INLINE) | {"name": 'a "b"\x1b\n\\'}
    text = new_file(sketch)
    assert tomllib.loads(text) == document_of(sketch)
    assert '    { from = "one", to = "up", rate = "nu", bend = 0.6, label_at = 0.5 },\n' in text


def test_text_that_would_read_back_wrong_is_refused(monkeypatch):
    monkeypatch.setattr(revising.TomlText, "delete", lambda *_: None)
    with pytest.raises(ModelError, match="not saved"):
        edited(INLINE, lambda sketch: sketch["branches"].pop())


def edit_at_random(sketch, rng, name):
    nodes, branches = sketch["nodes"], sketch["branches"]
    nodes.append({"id": name, "name": name})
    node, other = rng.choice(nodes), rng.choice(nodes)
    one = rng.choice(branches or [{}])
    rng.choice(
        [
            lambda: branches.append(branch(f"b{name}", node["id"], other["id"])),
            lambda: one.update(label="it's", to=node["id"]),
            lambda: one.update(law="G", rate=""),
            lambda: one and branches.remove(one),
            lambda: nodes.remove(node),
            lambda: node.update(name=f"{name}'"),
            lambda: node.update(target=not node.get("target")),
            lambda: node.update(source=not node.get("source"), start="0.5"),
            lambda: sketch["parameters"].update(k="2"),
            lambda: sketch.update(parameters={}, name="", unit="h"),
        ]
    )()
    ids = {node["id"] for node in nodes}
    branches[:] = [x for x in branches if {x["from"], x["to"]} <= ids]
    for node in nodes:
        node.update({"x": 5, "y": 6} | node)


@pytest.mark.parametrize("text", [INLINE, SECTIONS, BARE])
def test_random_edits_read_back(text):
    for seed in range(40):
        rng, sketch = random.Random(seed), opened(text)
        for step in range(rng.randint(1, 12)):
            edit_at_random(sketch, rng, f"x{step}")
        saved = revised(text, sketch)
        for part in ("nodes", "branches", "parameters"):
            assert opened(saved)[part] == opened(new_file(sketch))[part]
        assert revised(saved, opened(saved)) == saved
