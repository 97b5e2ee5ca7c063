"""Reading and writing models, in the format that a file's suffix names."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypeGuard

import networkx as nx
import sympy as sp

from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, located
from flowgraph.formats.catalogue import ReadOptions, readable, takes, writable
from flowgraph.formats.equations import read_equations, signal_name
from flowgraph.formats.matrices import Matrix, attribute_of, read_matrix
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.tables.headings import check_columns
from flowgraph.formats.tables.models import is_frame, read_frame
from flowgraph.graph.branches import is_blank
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import Source, Target
from flowgraph.laws.expressions.substitution import Substitution
from flowgraph.saving import FilePath, as_path, save, suffix_of

Readable: TypeAlias = "FilePath | Matrix | Sequence[str | sp.Equality]"


def read(
    path: Readable,
    *,
    kind: str | None = None,
    source: Source = None,
    target: Target = None,
    states: Sequence[Hashable] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    unit: str | None = None,
    constants: Mapping[str, Any] | None = None,
    reward: str | None = None,
) -> FlowGraph:
    """Read a model from a file, a matrix or a list of linear equations.

    Parameters
    ----------
    path : path-like, matrix or list of equations
        A file, whose suffix names its format: a .toml model; a .csv, .tsv or .xlsx table of
        branches or units, or square matrix; SignalFlowGrapher's .sfg; PRISM's or Storm's .tra, with
        its .lab, .srew and .trew; or, with the extra `prism`, a .sm, .pm, .prism or .jani model.
        Or a .svg drawing that the editor exported, which carries its model.
        Or a NumPy, SciPy sparse or SymPy matrix, whose entry (i, j) is the branch
        from i to j. Or a DataFrame of pandas or polars, with a table of branches or a
        labelled matrix.
        Or equations such as ``"y = a*x + b*z"``, as text or as ``sympy.Eq``.
    kind : {"ctmc", "dtmc", "gain"}, optional
        Whether a matrix, a .tra file or a column of weights holds rates, probabilities or
        gains. It is needed only where neither the file nor its numbers tell.
    source : state or mapping, optional
        The starting state, or a probability for each of several, in place of the file's own.
    target : state or list of states, optional
        The target, in place of the file's own. In a PRISM-language or JANI model it may be a
        condition on the variables, such as "x=3 & y>0".
    states : list, optional
        Names for the rows of a matrix that is not in a file. By default 0, 1, 2, ...
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default it is told from the bytes.
    sheet : str, optional
        The name of the sheet to read, for a workbook with several tables.
    columns : mapping, optional
        From a table's headings to our names, such as ``{"Before": "from"}``, or to None for a
        column to ignore.
    unit : str, optional
        The unit of time, such as "h". Text such as "2/yr" and "3 days" is converted to it.
    constants : mapping, optional
        Values for the constants that a PRISM-language or JANI model leaves open. One that gets
        none stays a symbol, if it enters only rates, probabilities and rewards.
    reward : str, optional
        The reward structure of such a model, or of a .tra file, that gives the `reward`
        attributes. A sole one is taken by default.

    Returns
    -------
    FlowGraph
        The model. Its symbols stay in the branches, and the file's values for them are in
        ``G.graph["parameters"]``; ``G.subs()`` puts them in.

    Raises
    ------
    ModelError
        If the input is not a sound model. The message gives the line or the cell.
    FileError
        If the file cannot be opened.
    TooLargeError
        If the file is past a size limit.

    See Also
    --------
    write : Save a model.

    Examples
    --------
    >>> fg.transfer(fg.read(["e = r - H*y", "y = G*e"]), "r", "y")
    G/(G*H + 1)
    >>> fg.steady_state(fg.read([[-1, 1], [3, -3]], states=["up", "down"]))
    {'up': 3/4, 'down': 1/4}
    """
    conditions = tuple(x for x in (source, target) if isinstance(x, str))
    options = ReadOptions(kind, encoding, sheet, columns, unit, constants, reward, conditions)
    reading = read_soundly(path, options, source, target, states)
    for note in reading.notes:
        warnings.warn(f"{reading.name}: {note}", stacklevel=2)
    return reading.graph


def read_soundly(
    given: Readable,
    options: ReadOptions,
    source: Source = None,
    target: Target = None,
    states: Sequence[Hashable] | None = None,
) -> GraphBeingRead:
    """Read, and raise the first problem."""
    reading = read_with_problems(given, options, source, target, states)
    if reading.problems:
        first, *others = reading.problems
        if others:
            raise type(first)(f"{first} (and {len(others)} more; `flowgraph check` lists them)")
        raise first
    return reading


def read_with_problems(
    given: Readable,
    options: ReadOptions,
    source: Source = None,
    target: Target = None,
    states: Sequence[Hashable] | None = None,
) -> GraphBeingRead:
    """Read as far as possible, and gather the problems instead of raising the first."""
    if options.kind is not None:
        attribute_of(options.kind)
    check_columns(options.columns)
    _check_options_apply(given, options)
    reading = GraphBeingRead(_name_for_messages(given, states))
    if options.unit is not None:
        reading.set_unit(options.unit)
    try:
        if isinstance(given, str | os.PathLike):
            formats = readable()
            formats[suffix_of(given, formats, "read")].read(as_path(given), reading, options)
        elif is_frame(given):
            read_frame(given, reading, options, states)
        elif _are_equations(given):
            read_equations(given, reading, source)
            source, target = _as_signal(source), _as_signal(target)
        else:
            read_matrix(given, reading, options.kind, states)
        for role, terminal in (("source", source), ("target", target)):
            if terminal is not None:
                reading.graph.graph[role] = terminal
        reading.check_whole()
    except FlowGraphError as error:
        if error not in reading.problems:  # at MAX_PROBLEMS the first is raised again
            reading.problems.append(error)
    return reading


def _check_options_apply(given: Readable, options: ReadOptions) -> None:
    if options.constants is not None and not takes(given, "constants"):
        raise ModelError(
            "only a PRISM-language or JANI model has constants; give values to the parameters of "
            "any other with subs, after reading"
        )
    if options.reward is not None and not takes(given, "reward"):
        raise ModelError(
            "only a PRISM-language, JANI or .tra model has reward structures to choose from; "
            "leave the reward out"
        )


def _are_equations(given: object) -> TypeGuard[Sequence[str | sp.Equality]]:
    return isinstance(given, list | tuple) and all(isinstance(x, str | sp.Equality) for x in given)


def _name_for_messages(given: Readable, states: Sequence[Hashable] | None) -> str:
    """What to call the input, which must be of a kind that can be read with these `states`."""
    if isinstance(given, str | os.PathLike):
        name = os.fspath(given)
    elif _are_equations(given):
        name = "the equations"
    elif is_frame(given):
        return "the DataFrame"
    elif isinstance(given, list | tuple) or hasattr(given, "shape"):
        return "the matrix"
    else:
        raise InputTypeError(
            f"expected a path, a matrix or a list of equations, not {type(given).__name__}"
        )
    if states is not None:
        raise ModelError("states names the rows of a matrix; a file or an equation names its own")
    return name


def _as_signal(terminal: Source | Target) -> Any:
    """A source or a target under the name that `read_equations` gives its signal."""
    return (
        signal_name(terminal) if isinstance(terminal, str | sp.Symbol | sp.Function) else terminal
    )


def write(G: nx.DiGraph, path: FilePath, *, dialect: str | None = None) -> None:
    """Save a model in the format that the path's suffix names.

    TOML holds everything. The other formats raise an error for what would change a result, and
    warn of what else they leave out. A failure leaves the old file whole.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The model.
    path : path-like
        A .toml, .csv, .tsv, .xlsx, .sfg or .tra file. A .tra file gets a .lab beside it.
    dialect : {"prism", "storm"}, optional
        The tool that a .tra file is for. By default it is PRISM.

    Raises
    ------
    ModelError
        If the suffix is unknown, the model is not sound, or the format cannot hold it.
    FileError
        If the file cannot be written.

    See Also
    --------
    read : Open a saved model.

    Examples
    --------
    >>> fg.write(fg.models.cold_standby(fg.Weibull(2.5, 10), "G"), "standby.toml")
    >>> fg.read("standby.toml")[0][1][0]
    {'law': 'Weibull(2.5, 10)', 'clock': 'life'}
    """
    formats = writable()
    suffix, path = suffix_of(path, formats, "write"), as_path(path)
    with located(f"cannot write {path}"):
        # What is saved must open again.
        Model.of(G)
        G = without_blanks(G)
        Substitution(G.graph.get("parameters", {}))
        for *_, data in (*G.nodes(data=True), *G.edges(data=True)):
            check_amounts(data)
        contents = formats[suffix].contents(G, path, dialect)
    save(contents)


def without_blanks(graph: nx.DiGraph) -> nx.DiGraph:
    """pandas fills the attributes that a branch lacks with NaN."""

    def attributes(of: nx.DiGraph) -> list[dict[Any, Any]]:
        return [data for *_, data in (*of.nodes(data=True), *of.edges(data=True))]

    if not any(is_blank(value) for data in attributes(graph) for value in data.values()):
        return graph
    copy = (nx.MultiDiGraph if graph.is_multigraph() else nx.DiGraph)(graph)
    for data in attributes(copy):
        for name in [name for name, value in data.items() if is_blank(value)]:
            del data[name]
    return copy
