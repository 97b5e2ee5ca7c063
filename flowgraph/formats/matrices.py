"""Square matrices of rates, probabilities or gains. Entry (i, j) is the branch from i to j."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from scipy import sparse

from flowgraph.algebra.field import tidy
from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import Value, exact, is_negative
from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.formats.reading import GraphBeingRead

KINDS = {"ctmc": "rate", "rate": "rate", "dtmc": "prob", "prob": "prob", "gain": "gain"}
ASK_FOR_KIND = (
    "pass kind='ctmc' for rates or kind='dtmc' for probabilities (--kind on the command line)"
)
# Exported probabilities are often rounded to six digits.
ROUNDING = 1e-5

# A sum this near to 1 misses it only by floating point, which the model's own check allows.
_FLOAT_NOISE = 1e-10

Matrix: TypeAlias = "np.ndarray | sparse.sparray | sp.MatrixBase | Sequence[Sequence[Value]]"
# For each row, its entries by column. They are as the user gave them, and not yet checked.
Rows = list[dict[int, Any]]


def attribute_of(kind: str) -> str:
    """The branch attribute that a kind of matrix holds."""
    if not isinstance(kind, str) or kind.lower() not in KINDS:
        raise ModelError(
            f"kind must be one of {', '.join(KINDS)}, not {kind!r:.40}.{suggestion(kind, KINDS)}"
        )
    return KINDS[kind.lower()]


def read_matrix(
    matrix: Matrix, reading: GraphBeingRead, kind: str | None, states: Sequence[Hashable] | None
) -> None:
    """A NumPy, SciPy sparse or SymPy matrix, or a list of rows."""
    cells: Iterable[tuple[Any, ...]]
    if sparse.issparse(matrix):
        entries = sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        shape, cells = (
            entries.shape,
            zip(*(x.tolist() for x in (*entries.coords, entries.data)), strict=True),
        )
    else:
        array = np.array(matrix.tolist() if hasattr(matrix, "tolist") else matrix, object)
        shape, cells = array.shape, ((*place, x) for place, x in np.ndenumerate(array))
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise reading.error("", f"it must be square, but its shape is {shape}")
    names = list(range(shape[0]) if states is None else states)
    if len(set(names)) != shape[0] or len(names) != shape[0]:
        raise reading.error(
            "", f"it has {shape[0]} rows, so states must list {shape[0]} different names"
        )
    rows: Rows = [{} for _ in names]
    for i, j, value in cells:
        rows[i][j] = value
    add_rows(
        reading, rows, names, kind, lambda i, j: f"row {i}" + ("" if j is None else f", column {j}")
    )


def _is_zero(value: Value) -> bool:
    return value == 0 or (isinstance(value, str | sp.Expr) and exact(value) == 0)


def _total(values: Iterable[Any]) -> float | sp.Expr:
    values = list(values)
    if all(type(x) in (int, float) for x in values):
        return float(np.sum(values))
    total = tidy(sp.Add(*map(exact, values)))
    return float(total) if total.is_number and total.is_real else total


def _near(total: float | sp.Expr, value: int, scale: float = 1) -> bool:
    return isinstance(total, float) and abs(total - value) <= ROUNDING * scale


def add_rows(
    reading: GraphBeingRead,
    rows: Rows,
    names: Sequence[Hashable],
    kind: str | None,
    place: Callable[[int, int | None], str],
) -> None:
    """Add a matrix's branches. A generator's diagonal is checked against its row, and dropped.

    ``place(i, j)`` says where an entry is, for messages.
    """
    reading.graph.add_nodes_from(names)
    for i, row in enumerate(rows):
        for j in list(row):
            try:
                if type(row[j]) not in (int, float) or not np.isfinite(float(row[j])):
                    exact(row[j])
                if _is_zero(row[j]):
                    del row[j]
            except FlowGraphError as error:
                raise type(error)(f"{reading.where(place(i, j))}: {error}") from None
    attribute = attribute_of(kind) if kind else _guessed_attribute(rows, reading)
    for i, row in enumerate(rows):
        if attribute == "rate" and i in row:
            total, scale = _total(row.values()), _total([row[i]])
            if not _near(total, 0, abs(scale) if isinstance(scale, float) else 0):
                with reading.noting_errors(place(i, i), names[i]):
                    raise ModelError(
                        f"the row of state {names[i]!r} sums to {total}, not 0; the diagonal must "
                        "be minus the other rates, or empty"
                    )
            del row[i]
        for j, value in rescaled(row).items() if attribute == "prob" else row.items():
            reading.add_branch(place(i, j), names[i], names[j], {attribute: value})


def rescaled(row: dict[int, Any]) -> dict[int, Any]:
    """Decimal probabilities that miss 1 only by their rounding, made to sum to it."""
    if not any(type(x) is float for x in row.values()):
        return row
    total = _total(row.values())
    if not _near(total, 1) or abs(total - 1) <= _FLOAT_NOISE:
        return row
    return {key: float(exact(value)) / total for key, value in row.items()}


def _is_negative(value: Any) -> bool:
    return value < 0 if type(value) in (int, float) else is_negative(exact(value))


def _has_s(rows: Rows) -> bool:
    formulas = [exact(x) for row in rows for x in row.values() if type(x) not in (int, float)]
    return any("s" in names_in(x) for x in formulas)


def _guessed_attribute(rows: Rows, reading: GraphBeingRead) -> str:
    """Whether the entries are gains, rates or probabilities, where they leave no doubt."""
    if _has_s(rows):
        return "gain"
    diagonal = [row[i] for i, row in enumerate(rows) if i in row]
    if any(map(_is_negative, diagonal)):
        return "rate"
    totals = [_total(row.values()) for row in rows if row]
    if diagonal and any(_near(total, 1) for total in totals):
        return "prob"
    if not diagonal and all(isinstance(x, float) for x in totals) and surely_rates(rows):
        return "rate"
    raise reading.error(
        "", f"the entries do not show what they are; {ASK_FOR_KIND}, or kind='gain'"
    )


def surely_rates(rows: Sequence[dict[int, Any]]) -> bool:
    """Whether the numbers cannot be probabilities: one is above 1, or most rows do not sum to 1.

    A row or two that miss 1 are more likely a slip, which must not turn the model into another.
    """
    if any(
        (x if type(x) in (int, float) else exact(x)) > 1 + ROUNDING
        for row in rows
        for x in row.values()
    ):
        return True
    stochastic = [_near(_total(row.values()), 1) for row in rows if row]
    return 2 * sum(stochastic) < len(stochastic)
