"""Joining the page's modules."""

import re

import pytest
from systems import ROOT

from flowgraph.editor import bundle
from flowgraph.render.documents import scripts


def joined(folder, modules):
    for name, text in modules.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return scripts.script("main.js", folder)


def test_each_module_has_its_own_scope_and_runs_once(page, tmp_path):
    modules = {
        "main.js": """import { next } from "./part/count.js";
import {
  Box,
  later,
} from "./part/box.js";
const own = "main";
export const seen = async () => [own, new Box().own, await later(), next()];
""",
        "part/box.js": """import { next } from "../part/count.js";
const own = "box";
export class Box { own = own; }
export async function later() { return next(); } // no newline follows""",
        "part/count.js": "let own = 0;\nexport function next() { return ++own; }\nexport {};",
    }
    run = """async (code) => {
        const module = await import(`data:text/javascript,${encodeURIComponent(code)}`);
        return module.default.seen();
    }"""
    assert page.evaluate(run, joined(tmp_path, modules)) == ["main", "box", 1, 2]


@pytest.mark.parametrize(
    ("main", "message"),
    [
        ('import a from "./other.js";', "main.js: cannot join `import a from"),
        ('import * as a from "./other.js";', "cannot join `import * as a"),
        ('import { a } from "lodash";', "cannot join `import { a }"),
        ('import { a as b } from "./other.js";', "cannot join the import of `a as b`"),
        ("export default 1;", "cannot join `export default 1;`"),
        ("export let a = 1;", "cannot join `export let a"),
        ("export const { a } = b;", "cannot join `export const { a }"),
        ('import { b } from "./other.js";', "main.js imports b, which other.js does not export"),
        ('import { a } from "./none.js";', "main.js imports none.js, which does not exist"),
        ('import { a } from "./back.js";', "cycle: main.js -> back.js -> main.js"),
    ],
)
def test_what_cannot_be_joined_is_named(tmp_path, main, message):
    others = {"other.js": "export const a = 1;", "back.js": 'import { a } from "./main.js";'}
    with pytest.raises(scripts.BundleError, match=re.escape(message)):
        joined(tmp_path, {"main.js": main, **others})


def test_the_theme_comes_first(tmp_path):
    (tmp_path / "canvas").mkdir()
    for name in ("canvas/a.css", "theme.css", "z.css"):
        (tmp_path / name).write_text(name)
    assert bundle.styles(tmp_path).split() == ["theme.css", "canvas/a.css", "z.css"]


def test_no_page_turns_text_into_code_or_markup():
    danger = r"\beval\b|\bFunction\(|(?:inner|outer|Adjacent)HTML|document\.write|srcdoc"
    paths = (ROOT / "flowgraph").rglob("*.js")
    found = {path: re.findall(danger, path.read_text("utf-8")) for path in paths}
    assert {"editor.js", "dom.js"} <= {path.name for path in found}
    assert {name: uses for name, uses in found.items() if uses} == {}
