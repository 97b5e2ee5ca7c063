"""Changing values in TOML text, and leaving every other character as it is."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, TypeAlias

from flowgraph.editor.files.spelling import is_list_of_tables, key_text, rows_text, value_text
from flowgraph.editor.files.toml_parts import Group, Part, sections_of

# Keys and indices, such as ("branches", 2, "rate"). Indices are those of the text as it was read.
Address: TypeAlias = tuple[Any, ...]


class TomlText:
    def __init__(self, text: str) -> None:
        self._lacks_last_break = not text.endswith("\n")
        *self._sections, self._ending = sections_of(text + "\n" * self._lacks_last_break)
        self._groups: dict[Address, Group] = {}
        self._parts: dict[Address, tuple[Group, Part]] = {}
        counts: Counter[Address] = Counter()
        for section in self._sections:
            self._index(_address_of(section.header, counts), section)
        quotes = Counter(str(part.value)[0] for _, part in self._parts.values())
        self._quote = "'" if quotes["'"] > quotes['"'] else '"'

    def __str__(self) -> str:
        text = "".join(map(str, [*self._sections, self._ending]))
        return text.removesuffix("\n") if self._lacks_last_break else text

    def _index(self, address: Address, group: Group) -> None:
        self._groups[address] = group
        for i, part in enumerate(group.parts):
            inner = address + (part.key or (i,))
            self._parts[inner] = group, part
            if isinstance(part.value, Group):
                self._index(inner, part.value)

    def _sections_under(self, address: Address) -> list[Group]:
        return [
            group
            for at, group in self._groups.items()
            if at[: len(address)] == address and not group.is_inline
        ]

    def delete(self, address: Address) -> None:
        """Remove a value, with the comments that are its own."""
        for section in self._sections_under(address):
            self._sections[self._sections.index(section)] = _remains_of(section)
        for at in [at for at in self._parts if at[: len(address)] == address]:
            group, part = self._parts.pop(at)
            if at == address or group in self._holders(address):
                _remove(group, part)
        self._groups = {at: x for at, x in self._groups.items() if at[: len(address)] != address}

    def _holders(self, address: Address) -> list[Group | None]:
        return [self._groups.get(address[:length]) for length in range(len(address))]

    def put(self, address: Address, value: Any) -> None:
        """Give a key or an item a new value, or add a key."""
        if address in self._parts:
            _, part = self._parts[address]
            like = str(part.value)
            part.value = self._spelt(address, value, like if like[0] in "'\"" else self._quote)
        elif len(address) > 1 or not self._add_sections(address[0], value):
            self._add_pair(address, value)

    def append(self, address: Address, value: Any) -> None:
        """Add an item to an array, in the manner of the others."""
        if address in self._groups:
            array, text = self._groups[address], value_text(value, self._quote)
            model = array.parts[-1].value if array.parts else ""
            if isinstance(value, dict) and value and isinstance(model, Group) and model.parts:
                text = _spaced_like(model, value, self._quote)
            _add(array, Part(text))
            return
        sections = self._sections_under(address)
        last = [x for x in sections if len(x.header.key) == len(sections[0].header.key)][-1]
        # After those that were appended before it, too.
        place = max(
            i
            for i, x in enumerate(self._sections)
            if x in sections or x.header.key == last.header.key
        )
        self._sections.insert(
            place + 1, self._section(str(last.header.value), last.header.key, value)
        )

    def _spelt(self, address: Address, value: Any, like: str) -> str:
        is_list = len(address) == 1 and is_list_of_tables(value)
        return rows_text(value, like) if is_list else value_text(value, like)

    def _section(self, header: str, key: tuple[str, ...], table: dict[str, Any]) -> Group:
        parts = [
            Part(value_text(x, self._quote), assignment=f"{key_text(name)} = ", end="\n")
            for name, x in table.items()
        ]
        return Group(Part(header, key, loose="\n", end="\n"), parts)

    def _add_sections(self, key: str, value: Any) -> bool:
        """Add a key of the top level as sections, if that is the file's manner."""
        if isinstance(value, dict) and key not in ("source", "target"):
            self._sections.append(self._section(f"[{key_text(key)}]", (key,), value))
            return True
        lists = [x for x in self._sections if str(x.header.value).startswith("[[")]
        if key not in ("states", "branches") or not lists or not is_list_of_tables(value):
            return False
        self._sections += [self._section(f"[[{key}]]", (key,), table) for table in value]
        return True

    def _add_pair(self, address: Address, value: Any) -> None:
        length = max(n for n in range(len(address)) if address[:n] in self._groups)
        group, key = self._groups[address[:length]], address[length:]
        assignment = key_text(*key) + _equals_sign(group)
        part = Part(self._spelt(address, value, self._quote), key, assignment)
        if length:
            _add(group, part)
        else:
            _add_at_top(group, part)


def _address_of(header: Part, counts: Counter[Address]) -> Address:
    """The address of a section. `counts` has the length so far of each [[array]]."""
    address: Address = ()
    for depth, name in enumerate(header.key, 1):
        address += (name,)
        if depth == len(header.key) and str(header.value).startswith("[["):
            counts[address] += 1
        if counts[address]:
            address += (counts[address] - 1,)
    return address


def _equals_sign(group: Group) -> str:
    return "=" if group.parts and group.parts[-1].assignment.endswith("=") else " = "


def _spaced_like(model: Group, table: dict[str, Any], quote: str) -> str:
    equals, margin = _equals_sign(model), " " * model.closing.startswith(" ")
    pairs = ", ".join(key_text(key) + equals + value_text(x, quote) for key, x in table.items())
    return f"{{{margin}{pairs}{margin}}}"


def _remains_of(section: Group) -> Group:
    """What a deleted section leaves: comments that stood apart above it."""
    loose = section.header.loose
    return Group(Part("", loose=re.sub(r"(?m)^\s*\Z", "", loose)))


def _remove(group: Group, part: Part) -> None:
    place = group.parts.index(part)
    del group.parts[place]
    before = group.parts[place - 1] if place else group.header
    if place < len(group.parts):
        after = group.parts[place]
        after.loose = part.loose + (after.loose.lstrip("\r\n") if part.loose else after.loose)
        if not part.end:  # the next one shared its line, and moves up
            after.above = part.above
    else:
        group.closing = (part.loose if "#" in part.loose else "") + group.closing
        if place and not part.comma:
            before.comma = before.comma.removesuffix(",")
    if part.end and group.is_inline and not before.end:
        before.end = "\n"


def _add(group: Group, part: Part) -> None:
    last = group.parts[-1] if group.parts else None
    if not group.is_inline:
        part.above, part.end = last.indent if last else "", "\n"
    elif last is None:
        part.above, part.end = ("    ", "\n") if group.header.end else ("", "")
    else:
        before = group.parts[-2] if len(group.parts) > 1 else group.header
        part.above = last.indent if before.end else " "
        part.comma, last.comma = "," if last.comma else "", last.comma or ","
        part.end = "\n" if last.end else ""
        if before.end and not last.end:  # the bracket closes on the last item's line
            last.end = "\n"
    group.parts.append(part)


def _add_at_top(group: Group, part: Part) -> None:
    """Settings go before the long lists, and a list of states before that of the branches."""
    is_list = "\n" in str(part.value)
    later = ("branches",) if is_list else ("states", "branches")
    places = [i for i, x in enumerate(group.parts) if x.key[0] in later]
    part.end, part.loose = "\n", "\n" * is_list
    place = places[0] if places else len(group.parts)
    if is_list and places and not group.parts[place].loose:
        group.parts[place].loose = "\n"
    group.parts.insert(place, part)
