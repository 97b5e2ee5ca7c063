"""Sound TOML, cut into parts that join up to the very same text.

The library tomlkit would not do for a model: it leaves a deleted branch's comment above the next.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*\'"""
_LONG_STRING = r'''"""(?:[^\\]|\\.)*?"{3,5}|''' + r"""'''.*?'{3,5}"""
_KEY = rf"(?:[ \t]*(?:{_STRING}|[A-Za-z0-9_-]+)[ \t]*\.?)+"
_SCALAR = re.compile(rf"{_LONG_STRING}|{_STRING}|[^\s,\]}}#]+(?: [0-9][^\s,\]}}#]*)?", re.DOTALL)
_ASSIGNMENT = re.compile(rf"({_KEY})=[ \t]*")
_HEADER = re.compile(rf"\[\[?({_KEY})\]\]?")
_SPACE = re.compile(r"(?:\s|#[^\n]*)*")
_COMMA = re.compile(r"(?:\s|#[^\n]*)*+,|")
_LINE_END = re.compile(r"[ \t]*(?:#[^\n]*)?\r?(?:\n|\Z)|")
_COMMENTS = re.compile(r"(?:[ \t]*#[^\n]*\n)*")
_LAST_COMMENTS = re.compile(r"(?m)^(?:[ \t]*#[^\n]*\n)*[ \t]*\Z")


@dataclass(eq=False)
class Part:
    """A pair, an item of an array, or a section's header, with the text around it."""

    value: str | Group
    key: tuple[str, ...] = ()
    assignment: str = ""  # the key as it was written, up to the value
    loose: str = ""  # blank lines above, and comments that stand apart
    above: str = ""  # its own comments, and its indent
    comma: str = ""
    end: str = ""  # the rest of its line, if nothing else is on it

    @property
    def indent(self) -> str:
        return self.above.rpartition("\n")[2]

    def __str__(self) -> str:
        return f"{self.loose}{self.above}{self.assignment}{self.value}{self.comma}{self.end}"


@dataclass(eq=False)
class Group:
    """An array, an inline table, or a section. The keys at the top of a file are a section too."""

    header: Part
    parts: list[Part] = field(default_factory=list)
    closing: str = ""

    @property
    def is_inline(self) -> bool:
        return self.header.value in ("[", "{")

    def __str__(self) -> str:
        return f"{self.header}{''.join(map(str, self.parts))}{self.closing}"


def sections_of(text: str) -> list[Group]:
    return list(_Cutter(text).sections())


def _key(text: str) -> tuple[str, ...]:
    if re.fullmatch(r"[\w-]+", text.strip()):
        return (text.strip(),)
    table: Any = tomllib.loads(f"{text} = 0")
    key: list[str] = []
    while isinstance(table, dict):
        [(name, table)] = table.items()
        key.append(name)
    return tuple(key)


def _loose_and_own(space: str) -> tuple[str, str]:
    """A part's own comments are those right above it, with no blank line between."""
    own = _LAST_COMMENTS.search(space)
    start = own.start() if own else len(space)
    return space[:start], space[start:]


class _Cutter:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0

    def take(self, pattern: re.Pattern[str]) -> re.Match[str]:
        match = pattern.match(self.text, self.at)
        assert match, "the text was not sound TOML"
        self.at = match.end()
        return match

    def sections(self) -> Iterator[Group]:
        # A comment at the very top is about the file, not about its first key.
        section = Group(Part("", end=self.take(_COMMENTS)[0]))
        while True:
            loose, above = _loose_and_own(self.take(_SPACE)[0])
            if self.at == len(self.text):
                yield section
                yield Group(Part("", loose=loose + above))
                return
            if self.text[self.at] != "[":
                section.parts.append(self.part(loose, above, has_key=True))
                continue
            # Comments that run on from a section's last line belong to that section.
            section.closing = _Cutter(loose).take(_COMMENTS)[0]
            loose = loose.removeprefix(section.closing)
            yield section
            header = self.take(_HEADER)
            end = self.take(_LINE_END)[0]
            section = Group(Part(header[0], _key(header[1]), loose=loose, above=above, end=end))

    def part(self, loose: str, above: str, has_key: bool) -> Part:
        part = Part("", loose=loose, above=above)
        if has_key:
            assignment = self.take(_ASSIGNMENT)
            part.key, part.assignment = _key(assignment[1]), assignment[0]
        part.value = self.inline() if self.text[self.at] in "[{" else self.take(_SCALAR)[0]
        part.comma = self.take(_COMMA)[0]
        part.end = self.take(_LINE_END)[0]
        return part

    def inline(self) -> Group:
        bracket = self.text[self.at]
        self.at += 1
        group = Group(Part(bracket, end=self.take(_LINE_END)[0]))
        while True:
            space = self.take(_SPACE)[0]
            if self.text[self.at] in "]}":
                group.closing = space + self.text[self.at]
                self.at += 1
                return group
            group.parts.append(self.part(*_loose_and_own(space), has_key=bracket == "{"))
