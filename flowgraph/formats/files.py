"""Reading and writing models, in the format that a file's suffix names."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.symbols import canonical_name
from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, located
from flowgraph.formats import cells, table_reader
from flowgraph.formats.decoding import read_text
from flowgraph.formats.equations import read_equations
from flowgraph.formats.explicit import explicit_texts, read_explicit
from flowgraph.formats.matrices import attribute_of, read_matrix
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.sfg import read_sfg, sfg_text
from flowgraph.formats.table_writer import table_rows
from flowgraph.formats.toml_reader import read_toml
from flowgraph.formats.toml_writer import toml_text
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.laws.substitution import Substitution
from flowgraph.saving import as_path, save, suffix_of

WRITTEN = (".toml", ".csv", ".tsv", ".xlsx", ".sfg", ".tra")
READ = (*WRITTEN, ".txt", ".json")


def read(
    path: Any,
    *,
    kind: str | None = None,
    source: Any = None,
    target: Any = None,
    states: Sequence[Hashable] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FlowGraph:
    """A model from a file, a matrix or a list of linear equations.

    Parameters
    ----------
    path : path, matrix or list of equations
        A .toml model; a .csv, .tsv or .xlsx table of branches or square matrix; SignalFlowGrapher's
        .sfg; or PRISM's or Storm's .tra, with its .lab. Or a NumPy, SciPy sparse or SymPy matrix.
        Or equations such as ``"y = a*x + b*z"``, as text or as `sympy.Eq`.
    kind : {"ctmc", "dtmc", "gain"}, optional
        What a matrix or a .tra file holds, where neither it nor its numbers tell.
    source, target : optional
        They take the place of the file's own.
    states : list, optional
        Names for the rows of a matrix that is not in a file.
    encoding, sheet : str, optional
        For a code page that cannot be told, and for a workbook with several tables.

    Examples
    --------
    >>> fg.transfer(fg.read(["e = r - H*y", "y = G*e"]), "r", "y")
    G/(G*H + 1)
    >>> fg.steady_state(fg.read([[-1, 1], [3, -3]], states=["up", "down"]))
    {'up': 3/4, 'down': 1/4}
    """
    reading = load(path, kind, source, target, states, encoding, sheet)
    if reading.problems:
        first, more = reading.problems[0], len(reading.problems) - 1
        raise (
            type(first)(f"{first} (and {more} more; `flowgraph check` lists them)")
            if more
            else first
        )
    return reading.graph


def load(
    given: Any,
    kind: str | None = None,
    source: Any = None,
    target: Any = None,
    states: Sequence[Hashable] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> GraphBeingRead:
    """Read as far as possible, and gather the problems."""
    if kind is not None:
        attribute_of(kind)
    is_file = isinstance(given, str | os.PathLike)
    listed = isinstance(given, list | tuple)
    are_equations = listed and all(isinstance(item, str | sp.Equality) for item in given)
    if not (is_file or listed or hasattr(given, "shape")):
        raise InputTypeError(
            f"expected a path, a matrix or a list of equations, not {type(given).__name__}"
        )
    if states is not None and (is_file or are_equations):
        raise ModelError("states names the rows of a matrix; a file or an equation names its own")
    reading = GraphBeingRead(
        os.fspath(given) if is_file else "the equations" if are_equations else "the matrix"
    )
    try:
        if is_file:
            _read_file(given, reading, kind, encoding, sheet)
        elif are_equations:
            read_equations(given, reading, source)
            source, target = (
                canonical_name(str(x)) if isinstance(x, str | sp.Symbol) else x
                for x in (source, target)
            )
        else:
            read_matrix(given, reading, kind, states)
        reading.graph.graph.update(
            {k: v for k, v in (("source", source), ("target", target)) if v is not None}
        )
        reading.check_whole()
    except FlowGraphError as error:
        if str(error) not in "".join(map(str, reading.problems)):
            reading.problems.append(error)
    return reading


def _read_file(
    given: Any, reading: GraphBeingRead, kind: str | None, encoding: str | None, sheet: str | None
) -> None:
    suffix, path = suffix_of(given, READ, "read"), as_path(given)
    if suffix == ".xlsx":
        table_reader.read_sheet(
            cells.workbook_sheet(path, sheet, table_reader.is_table), reading, kind
        )
        return
    text = read_text(path, encoding)
    if suffix == ".toml":
        read_toml(text, reading)
    elif suffix in (".sfg", ".json"):
        read_sfg(text, reading)
    elif suffix == ".tra":
        read_explicit(text, reading, path, kind)
    else:
        table_reader.read_sheet(
            cells.text_sheet(text, reading.name, table_reader.fit), reading, kind
        )


def write(G: nx.DiGraph, path: Any) -> None:
    """Save a model as .toml, .csv, .tsv, .xlsx, .sfg, or .tra with its .lab.

    TOML holds everything. The others raise an error for what would change a result, and warn of
    what else they leave out. A failure leaves the old file whole.

    Examples
    --------
    >>> fg.write(fg.models.cold_standby(fg.Weibull(2.5, 10), "G"), "standby.toml")
    >>> fg.read("standby.toml")[0][1][0]
    {'law': 'Weibull(2.5, 10)', 'clock': 'life'}
    """
    suffix, path = suffix_of(path, WRITTEN, "write"), as_path(path)
    with located(f"cannot write {path}"):
        # What is saved must open again.
        Model.of(G)
        Substitution(G.graph.get("parameters", {}))
        for *_, data in (*G.nodes(data=True), *G.edges(data=True)):
            check_amounts(data)
        if suffix == ".tra":
            files: dict[Any, bytes | str] = dict(
                zip((path, path.with_suffix(".lab")), explicit_texts(G), strict=True)
            )
        elif suffix in (".toml", ".sfg"):
            files = {path: toml_text(G) if suffix == ".toml" else sfg_text(G)}
        elif suffix == ".xlsx":
            files = {path: cells.workbook(table_rows(G))}
        else:
            files = {path: cells.delimited(table_rows(G), "," if suffix == ".csv" else "\t")}
    save(files)
