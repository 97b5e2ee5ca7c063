"""The table of file formats, from which `read`, `write` and the command's help all work.

To add a format, write one module with a reader, a writer or both::

    def read_dat(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
        for number, line in enumerate(read_text(path, options.encoding).splitlines(), 1):
            tail, head, rate = line.split()
            reading.add_branch(f"line {number}", tail, head, {"rate": rate})

    def write_dat(graph: nx.DiGraph, path: Path) -> FileContents:
        return {path: "".join(f"{a} {b} {x}\\n" for a, b, x in graph.edges(data="rate"))}

and add one line to `FORMATS`::

    Format(".dat", "a list of rates", "dat", "read_dat", "write_dat"),

The reader only fills in the graph; the whole is checked afterwards. The writer gets a checked
graph and returns the files' contents, which `write` saves. It raises ModelError for what it
cannot hold, or calls `omissions.warn_left_out` if no result would change.

Readers and writers are named by text and imported on use, so that `flowgraph --help` can list
the formats without loading SymPy.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from flowgraph.errors import ModelError

if TYPE_CHECKING:
    import networkx as nx

    from flowgraph.formats.reading import GraphBeingRead


# What a writer returns. It may be several files, such as a .tra and its .lab.
FileContents: TypeAlias = Mapping[Path, bytes | str]


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read` that a reader may need. It ignores those that do not apply."""

    kind: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str | None] | None = None
    unit: str | None = None
    constants: Mapping[str, Any] | None = None
    reward: str | None = None
    # Sources and targets given as text, which may be conditions on a model's variables.
    conditions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Format:
    """One file format.

    Attributes
    ----------
    suffix : str
        In lower case, with its dot.
    description : str
        What the file holds, for the command's help.
    module : str
        The module under `flowgraph.formats` that has the reader and the writer.
    reader, writer : str or None
        The functions' names, or None for a format that goes only one way.
    dialects : tuple of str
        The forms that the writer can be asked for, by its argument `dialect`.
    takes : tuple of str
        Which of the options "constants" and "reward" the reader knows. Any other is an error.
    """

    suffix: str
    description: str
    module: str
    reader: str | None
    writer: str | None = None
    dialects: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()

    def read(self, path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
        assert self.reader is not None
        getattr(import_module(f".{self.module}", __package__), self.reader)(path, reading, options)

    def contents(self, graph: nx.DiGraph, path: Path, dialect: str | None = None) -> FileContents:
        assert self.writer is not None
        writer = getattr(import_module(f".{self.module}", __package__), self.writer)
        if dialect is None:
            return writer(graph, path)
        if not self.dialects:
            raise ModelError(f"a {self.suffix} file has no dialects; leave dialect out")
        if str(dialect).lower() not in self.dialects:
            raise ModelError(f"dialect must be {' or '.join(self.dialects)}, not {dialect!r:.40}")
        return writer(graph, path, dialect.lower())


_SHEET = "a table of branches or of units, or a square matrix"
_PRISM = "a Markov chain in the PRISM language"
FORMATS = [
    Format(".toml", "flowgraph's own model file", "toml", "read_toml", "write_toml"),
    Format(".csv", _SHEET, "tables.models", "read_delimited", "write_csv"),
    Format(".tsv", _SHEET, "tables.models", "read_delimited", "write_tsv"),
    Format(".xlsx", _SHEET, "tables.models", "read_workbook", "write_workbook"),
    Format(".sfg", "SignalFlowGrapher's graph", "sfg", "read_sfg", "write_sfg"),
    Format(
        ".tra",
        "PRISM's, MRMC's or Storm's Markov chain",
        "prism",
        "read_tra",
        "write_tra",
        dialects=("prism", "storm"),
        takes=("reward",),
    ),
    Format(".sm", _PRISM, "languages", "read_prism", takes=("constants", "reward")),
    Format(".pm", _PRISM, "languages", "read_prism", takes=("constants", "reward")),
    Format(".prism", _PRISM, "languages", "read_prism", takes=("constants", "reward")),
    Format(
        ".jani", "a Markov chain in JANI", "languages", "read_jani", takes=("constants", "reward")
    ),
    Format(".svg", "a drawing that the editor exported", "svg", "read_svg"),
    Format(".txt", _SHEET, "tables.models", "read_delimited"),
    Format(".json", "SignalFlowGrapher's graph", "sfg", "read_sfg"),
]


def readable() -> dict[str, Format]:
    """The formats that have a reader, by suffix."""
    return {entry.suffix: entry for entry in FORMATS if entry.reader}


def takes(path: object, option: str) -> bool:
    """Whether `path` names a file whose reader knows the option "constants" or "reward"."""
    entry = readable().get(Path(path).suffix.lower()) if isinstance(path, str | PathLike) else None
    return entry is not None and option in entry.takes


def writable() -> dict[str, Format]:
    """The formats that have a writer, by suffix."""
    return {entry.suffix: entry for entry in FORMATS if entry.writer}
