"""The practice page as one HTML file, which may load nothing and run only its own script."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from functools import cache
from html import escape
from pathlib import Path

import networkx as nx

from flowgraph.render.diagrams.labels import printable
from flowgraph.render.diagrams.look import Look
from flowgraph.render.documents import scripts
from flowgraph.render.documents.document import Block, blocks_of
from flowgraph.render.documents.html import Writer, style_and_script
from flowgraph.teaching.explain import explain
from flowgraph.teaching.marking import scheme_of
from flowgraph.teaching.practice.sheet import Sheet

_FOLDER = Path(__file__).parent
# Comments that have their lines to themselves, and indentation
_FOR_READERS = re.compile(r"^\s*(?:/\*(?s:.*?)\*/|//.*)?\s*", re.MULTILINE)


def practice_page(graph: nx.DiGraph, title: str | None = None) -> str:
    """The whole file. By default its title is the graph's name."""
    sheet, writer = Sheet(graph), Writer()
    name = printable(graph.name).strip()
    title = printable(title) if title else name[:1].upper() + name[1:] or "Mason's gain formula"
    body = _body(sheet, writer, title)
    data = {"scheme": scheme_of(graph), **sheet.facts()}
    # Work is stored under this key. All local files may share one store.
    data["key"] = _digest(json.dumps([title, data]))[:20]
    # With no "<", a name such as </script> cannot end the element.
    embedded = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")
    style, script = _style_and_script()
    policy = (
        f"default-src 'none'; script-src 'sha256-{_digest(script)}'; "
        f"style-src 'sha256-{_digest(style)}'; style-src-attr 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1, '
        'interactive-widget=resizes-content">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>{style}</style>\n</head>\n<body>\n{body}\n"
        f'<script type="application/json" id="data">{embedded}</script>\n'
        f'<script type="module">{script}</script>\n</body>\n</html>\n'
    )


def _body(sheet: Sheet, writer: Writer, title: str) -> str:
    """All that Python sets. The script adds the controls, and copies from the templates."""

    def written(blocks: Sequence[Block]) -> str:
        return "".join(map(writer.block, blocks))

    # The canvas numbers branches as it meets them, and must agree with the marking scheme.
    writer.canvas.numbers(sheet.notation.gains)
    assert sheet.notation.diagram
    diagram = writer.canvas.draw(sheet.notation.diagram, Look(), 1)
    task, gains = written(sheet.task()), written(sheet.gains())
    templates = {f"answer-{step}": written(blocks) for step, blocks in sheet.answers().items()}
    for noun, routes in (("path", sheet.terms.paths), ("loop", sheet.terms.loops)):
        for i, route in enumerate(routes):
            templates[f"{noun}-{i}"] = writer.math(sheet.route_gain(route), display=False)
    solution = writer.body(blocks_of(explain(sheet.problem.graph)))
    return "\n".join(
        [
            f'<header class="fg"><h1>{escape(title)}</h1>{task}</header>',
            '<p id="no-script">This page marks your work with JavaScript. If this note stays, '
            "open the file in a web browser, and not in a preview.</p>",
            f'<main><div id="side"><div id="board"><div id="diagram">{diagram}</div></div>',
            f'<div id="gains" class="gains fg">{gains}</div></div><div id="steps"></div></main>',
            '<article id="solution" class="fg" hidden><h1 tabindex="-1">Worked solution</h1>',
            f'<p id="numbering"></p>{solution}</article>',
            *(f'<template id="{name}">{markup}</template>' for name, markup in templates.items()),
            f'<svg id="lettering" aria-hidden="true">{writer.canvas.definitions()}</svg>',
        ]
    )


@cache
def _style_and_script() -> tuple[str, str]:
    """The worked solution's and the page's own, made short, as a class gets hundreds of copies."""
    style, script = style_and_script()
    style += (_FOLDER / "practice.css").read_text("utf-8")
    script += scripts.script("practice/main.js", _FOLDER.parent)
    return _FOR_READERS.sub("", style), _FOR_READERS.sub("", script)


def _digest(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
