"""A model file, brought up to date with a sketch by changing only what differs."""

from __future__ import annotations

import codecs
import copy
import json
import re
import tomllib
from pathlib import Path
from typing import Any, cast

from flowgraph.editor.arranging import drawn_as
from flowgraph.editor.files.spelling import file_text
from flowgraph.editor.files.toml_text import Address, TomlText
from flowgraph.editor.sketch import Sketch, document_of, sketch_of
from flowgraph.editor.sketch.shape import BRANCH_GEOMETRY
from flowgraph.errors import ModelError
from flowgraph.formats.decoding import encoding_of

_LISTS = ("states", "branches")
_LINE_BREAK = re.compile(r"\r\r\n|\r\n?|\n")


def new_file(sketch: Sketch) -> str:
    document = _document(sketch)
    return _checked(file_text(document), document)


def revised_file(content: bytes, sketch: Sketch) -> bytes:
    """The file that the sketch was opened from, in its own encoding and with its own line ends."""
    encoding = _exact_encoding(content)
    whole = content.decode(encoding)
    text = whole.lstrip("\ufeff").rstrip("\x1a\0")
    before, _, after = whole.partition(text)
    breaks = set(_LINE_BREAK.findall(text))
    if breaks == {"\n", "\r\n"}:  # TOML takes both, so each line can keep its own
        text = revised(text, sketch)
    else:
        text = revised(_LINE_BREAK.sub("\n", text), sketch).replace("\n", max(breaks, default="\n"))
    whole = before + text + after
    # An old code page may lack a new letter, or be taken for another page once it has it.
    result = whole.encode(encoding, "replace")
    return result if _decodes_to(result, whole) else whole.encode()


def _exact_encoding(content: bytes) -> str:
    """One that keeps the order of the bytes, and leaves their mark in the text."""
    encoding = encoding_of(content, Path())
    if encoding not in ("utf-16", "utf-32"):
        return encoding
    return f"{encoding}-le" if content.startswith(codecs.BOM_UTF16_LE) else f"{encoding}-be"


def _decodes_to(content: bytes, text: str) -> bool:
    try:
        return content.decode(_exact_encoding(content)) == text
    except (ModelError, UnicodeError):
        return False


def revised(text: str, sketch: Sketch) -> str:
    """The sketch's ids are those that `sketch_of` gave to this text's nodes and branches."""
    written = tomllib.loads(text)
    opened = sketch_of(written)
    if written.get("layout") == "exact":
        sketch = _without_implied_geometry(sketch, opened)
    # Both are spelt by the same hand, so they differ only where the user made a change.
    old, new = _document(opened), _document(sketch)
    toml = TomlText(text)
    settings = {key: x for key, x in old.items() if key not in _LISTS and key != "layout"}
    if "layout" in written:
        settings["layout"] = written["layout"]
    if "start" in old and "start" not in written:  # source = { a = 0.5, b = 0.5 }
        is_same = old["start"] == new.get("start")
        settings |= {} if is_same else {"source": written.get("source"), "start": None}
    _revise_table(toml, (), written, settings, {k: x for k, x in new.items() if k not in _LISTS})
    if not sketch.get("equipment"):
        for key, was, now in (
            ("states", opened["nodes"], sketch["nodes"]),
            ("branches", opened["branches"], sketch["branches"]),
        ):
            _revise_list(toml, key, written.get(key), _by_id(was, old, key), _by_id(now, new, key))
    return _checked(str(toml), new)


def _document(sketch: Sketch) -> dict[str, Any]:
    """A whole number in the geometry is an int, since the page cannot tell 80.0 from 80."""

    def plain(number: float) -> float:
        return int(number) if number == int(number) and abs(number) < 2**53 else number

    document = document_of(sketch)
    for state in (state for state in document.get("states", []) if "pos" in state):
        state["pos"] = list(map(plain, state["pos"]))
    for branch in document.get("branches", []):
        branch |= {key: plain(branch[key]) for key in BRANCH_GEOMETRY if key in branch}
    return document


def _without_implied_geometry(sketch: Sketch, opened: Sketch) -> Sketch:
    """Geometry that the file leaves out stays out, for as long as `draw` would choose the same."""
    shown = _geometry(sketch)
    ids = {branch["id"] for branch in opened["branches"]}
    implied = {at for at in shown if at[0] in ids} - _geometry(opened).keys()
    while implied:
        lean = copy.deepcopy(sketch)
        for branch in lean["branches"]:
            for key in (key for key in BRANCH_GEOMETRY if (branch["id"], key) in implied):
                cast(dict[str, Any], branch).pop(key)
        chosen = _geometry(drawn_as(lean, exact=True))
        if not (moved := {at for at in implied if chosen[at] != shown[at]}):
            return lean
        implied -= moved
    return sketch


def _geometry(sketch: Sketch) -> dict[tuple[str, str], object]:
    return {
        (branch["id"], key): value
        for branch in sketch["branches"]
        for key, value in branch.items()
        if key in BRANCH_GEOMETRY
    }


def _by_id(items: list[Any], document: dict[str, Any], key: str) -> dict[str, Any]:
    return {item["id"]: table for item, table in zip(items, document.get(key, []), strict=False)}


def _revise_list(
    toml: TomlText, key: str, written: Any, old: dict[str, Any], new: dict[str, Any]
) -> None:
    if not written:
        if new:
            toml.put((key,), list(new.values()))
        return
    # States that only the branches name come after those that are listed.
    listed = dict(zip(old, written, strict=False))
    for name in (name for name in new if name not in listed):
        toml.append((key,), new[name])
    for i, (name, table) in enumerate(listed.items()):
        if name in new:
            _revise_table(toml, (key, i), table, old[name], new[name])
        else:
            toml.delete((key, i))


def _revise_table(
    toml: TomlText, at: Address, written: dict[str, Any], old: dict[str, Any], new: dict[str, Any]
) -> None:
    for key in (key for key in old if key in written and key not in new):
        toml.delete((*at, key))
    for key, value in new.items():
        if not _same(old.get(key), value):
            _revise(toml, (*at, key), written.get(key), old.get(key), value)


def _revise(toml: TomlText, at: Address, written: Any, old: Any, new: Any) -> None:
    if all(isinstance(x, dict) for x in (written, old, new)):
        _revise_table(toml, at, written, old, new)
    elif isinstance(written, list) and written and at[0] in ("target", "labels"):
        _revise_set(toml, at, written, new if isinstance(new, list) else [new])
    elif isinstance(new, list) and written == old and _length(old) == len(new):
        for i in (i for i, item in enumerate(new) if not _same(old[i], item)):
            _revise(toml, (*at, i), old[i], old[i], new[i])
    else:
        toml.put(at, new)


def _length(value: Any) -> int | None:
    return len(value) if isinstance(value, list) else None


def _revise_set(toml: TomlText, at: Address, written: list[Any], new: list[Any]) -> None:
    """The states of a target or a label. A new one takes the place of one that is gone."""
    gone = [i for i, state in enumerate(written) if state not in new]
    for state in (state for state in new if state not in written):
        if gone:
            toml.put((*at, gone.pop(0)), state)
        else:
            toml.append(at, state)
    for i in gone:
        toml.delete((*at, i))


def _same(old: Any, new: Any) -> bool:
    """The rate 1 is exact, and the rate 1.0 is not, though Python holds them equal."""
    return _as_text(old) == _as_text(new)


def _as_text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)


def _meaning(document: dict[str, Any]) -> dict[str, Any]:
    """A document in the editor's own spelling. The order of these lists changes no result."""
    document = _document(sketch_of(document))
    for key in document.keys() & {*_LISTS, "target"}:
        items = document[key] if isinstance(document[key], list) else [document[key]]
        document[key] = sorted(map(_as_text, items))
    return {key: _as_text(value) for key, value in document.items()}


def _checked(text: str, wanted: dict[str, Any]) -> str:
    try:
        is_right = _meaning(tomllib.loads(text)) == _meaning(wanted)
    except tomllib.TOMLDecodeError:
        is_right = False
    if not is_right:
        raise ModelError(
            "The model was not saved, since the file would not have read back as you drew it. "
            "Export, Model writes it afresh, without the comments."
        )
    return text
