"""Calling Storm: its import, its errors and log, and its parsers.

Storm's objects are typed as Any, since stormpy is optional. A matrix or a labelling points into
its model, and is valid only while a reference to that model is held.
"""

from __future__ import annotations

import json
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowgraph.errors import FileError, FlowGraphError, ModelError, ParseError

_WORD = re.compile(r"\w+")


def stormpy() -> Any:
    try:
        import stormpy as module
    except ImportError:
        module = None
    if not hasattr(module, "developer"):  # absent, or older than version 2
        raise FileError(
            "reading the PRISM language or JANI needs stormpy 2 or later; run pip install "
            '"mason-flowgraph[prism]" (on Linux or macOS), or export the chain as a .tra file'
        )
    return module


@contextmanager
def calling_storm(advice: str = "") -> Iterator[None]:
    """Silence Storm's log, which goes to stdout, and turn its errors into ours."""
    storm = stormpy()
    level = storm.developer.get_log_level()
    storm.developer.set_log_level(storm.developer.LogLevel.OFF)
    try:
        yield
    except FlowGraphError:
        raise
    except (RuntimeError, ValueError, IndexError, storm.exceptions.StormError) as error:
        message = re.sub(r"^\w+Exception: ", "", str(error)).rstrip().removesuffix(".")
        if syntax := re.match(r"(?s)Parsing error at (\d+):(\d+):\s*(.*)", message):
            raise ParseError(f"line {syntax[1]}, column {syntax[2]}: {syntax[3]}") from None
        message = re.sub(r" in file '?\S*model\.prism'?|\S*model\.prism, ", "", message)
        raise ModelError(f"Storm says: {message}{advice}") from None
    finally:
        storm.developer.set_log_level(level)


@dataclass(frozen=True)
class Parsed:
    """A parsed model, the names of its labels, and how often each word occurs in it."""

    program: Any
    labels: list[str]
    words: Counter[str]


def parse_prism(text: str) -> Parsed:
    # Storm reads only files, and only plain UTF-8 ones.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.prism")
        copy.write_text(f"{text}\n", "utf-8")
        program = stormpy().parse_prism_program(copy, prism_compatibility=True, simplify=False)
    words = Counter(_WORD.findall(re.sub("//.*", "", text)))
    return Parsed(program, [label.name for label in program.labels], words)


def parse_jani(text: str) -> Parsed:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ParseError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise ParseError("its brackets are nested too deeply") from None
    if not isinstance(document, dict) or "jani-version" not in document:
        raise ModelError('it is not a JANI model, as it has no "jani-version"')
    # The properties are not needed, and Storm may not know them all.
    text = json.dumps(document | {"properties": []}, ensure_ascii=False)
    program, _ = stormpy().parse_jani_model_from_string(text)
    labels = [
        variable.name
        for variable in program.global_variables
        if variable.is_transient and variable.expression_variable.has_boolean_type()
    ]
    return Parsed(program, labels, Counter(_WORD.findall(text)))


def weight_expressions(program: Any) -> Iterator[Any]:
    """The expressions of all rates and probabilities."""
    for module in getattr(program, "modules", ()):
        for command in module.commands:
            yield from (update.probability_expression for update in command.updates)
    for automaton in getattr(program, "automata", ()):
        for edge in automaton.edges:
            yield from [] if edge.rate is None else [edge.rate]
            yield from (destination.probability for destination in edge.destinations)
