"""Reading the .lab file, which names sets of states.

PRISM declares its labels in one line, as in 0="init" 1="down", and then uses their numbers.
Storm and MRMC list the names between #DECLARATION and #END, and then use the names.
"""

from __future__ import annotations

import re
from pathlib import Path

from flowgraph.errors import ModelError
from flowgraph.formats.decoding import read_text
from flowgraph.formats.prism.words import numbered_lines, parse_count, stems_beside
from flowgraph.formats.reading import GraphBeingRead

_DECLARATION_LINES = 5  # #DECLARATION comes first, but for a few comments


def read_labels(reading: GraphBeingRead, path: Path, first_state: int) -> None:
    """Add the labels beside the .tra file at `path`."""
    if (lab_path := _file_beside(path)) is None:
        return
    lines = numbered_lines(read_text(lab_path))
    by_name = any(words[0].upper() == "#DECLARATION" for _, words in lines[:_DECLARATION_LINES])
    labels: dict[str, set[int]] = {}
    names: dict[str, str] = {}
    declaring = True
    for number, words in lines:
        if words[0].startswith(("#", "%")):
            declaring = declaring and words[0].upper() != "#END"
            continue
        try:
            if declaring:
                pairs = _declared(words, by_name)
                names |= dict(pairs)
                labels |= {name: set() for _, name in pairs}
                declaring = by_name
                continue
            state = parse_count(words[0].rstrip(":"), "a state") - (first_state if by_name else 0)
            if state not in reading.graph:
                raise ModelError(f"{path.name} has no state {words[0].rstrip(':')}")
            for word in words[1:]:
                if word not in names:
                    raise ModelError(f"the label {word!r:.40} is not declared")
                labels[names[word]].add(state)
        except ModelError as error:
            raise ModelError(f"{lab_path}, line {number}: {error}") from None
    set_labels(reading, labels)


def set_labels(reading: GraphBeingRead, labels: dict[str, set[int]]) -> None:
    """Give the graph its labels. "init" is the source, and "target" the target."""
    reading.graph.graph["labels"] = labels
    if len(labels.get("init", ())) == 1:
        (reading.graph.graph["source"],) = labels["init"]
    if labels.get("target"):
        reading.graph.graph["target"] = sorted(labels["target"])


def _file_beside(path: Path) -> Path | None:
    candidates = (path.with_name(f"{stem}.lab") for stem in stems_beside(path))
    return next(filter(Path.is_file, candidates), None)


def _declared(words: list[str], by_name: bool) -> list[tuple[str, str]]:
    """For each label that a line declares, the word that will stand for it, and its name."""
    if by_name:
        return [(word, word) for word in words]
    if pairs := re.findall(r'(?<![0-9])([0-9]+)="([^"]*)"', " ".join(words)):
        return pairs
    raise ModelError('the labels must be declared first, as in 0="init" 1="down"')
