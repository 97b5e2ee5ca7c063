"""The columns of a table of branches, and finding its header among the rows."""

from __future__ import annotations

from collections.abc import Mapping

from flowgraph.formats.sheets.cells import Sheet
from flowgraph.formats.sheets.headings import Vocabulary, mentions, split_heading
from flowgraph.graph.branches import ATTRIBUTES

BRANCH_COLUMNS = ("from", "to", *ATTRIBUTES, "label", "reward", "cost")
# Short lists beside the branches, which have nothing to do with the branch in the same row.
GRAPH_COLUMNS = ("source", "source prob", "target", "parameter", "value")
STATE_COLUMNS = ("state", "state label", "x", "y", "state reward", "state cost")
# Every branch needs one of these.
VALUE_COLUMNS = ("gain", "rate", "prob", "law", "mean time")

BRANCHES = Vocabulary(
    dict.fromkeys((*BRANCH_COLUMNS, *GRAPH_COLUMNS, *STATE_COLUMNS), "")
    | {
        "from": "from state, state from, from node",
        "to": "to state, state to, to node",
        "gain": "gains, branch gain, transmittance, transfer function",
        "rate": "rates, transition rate, failure rate, repair rate, hazard rate, intensity, "
        "transition intensity, lambda, mu, lambda ij, q ij, rate lambda, failure rate lambda, "
        "repair rate mu",
        "prob": "probability, probabilities, transition probability, transition prob, p, p ij",
        "law": "distribution, time distribution, holding time distribution",
        "mean time": "mtbf, mttf, mttr, mean time between failures, mean time to failure, "
        "mean time to repair, mean time to transition",
        "cost": "transition cost, branch cost",
        "weight": "edge weight",
        "unit": "units, rate unit, rate units",
        "time unit": "time units, unit of time",
        "notes": "note, comment, comments, remark, remarks, description, unnamed 0",
    },
    foreign="id no number key index name date ref reference type mode code cause status stage "
    "block room data table year rank rating ratio part start end time count",
)
# Headings that mean a branch's ends only if no column is headed from or to; the likeliest first.
_ENDS = {
    "from": "sourcestate sourcenode currentstate presentstate startstate startnode origin "
    "originstate src current start initialstate oldstate previousstate statei i tail u "
    "source state",
    "to": "destination destinationstate destinationnode dest dst nextstate endstate endnode next "
    "end newstate statej j head v sink targetstate targetnode finalstate target",
}
_SYMBOLS = ("lambda", "mu", "p")
_LAST_WORDS = {"rate": "rate", "probability": "prob", "distribution": "law", "gain": "gain"}

# Bounds on the search for the header, well beyond any real title block or table.
TITLE_ROWS, MOST_COLUMNS = 50, 100


def column_names(cells: list[str], chosen: Mapping[int, str | None]) -> list[str | None]:
    """Our name for each cell of a header, or None. `chosen` has those that the user gave."""
    names = [chosen.get(i, BRANCHES.match(cell)[0]) for i, cell in enumerate(cells)]
    free = {i: split_heading(cell)[0] for i, cell in enumerate(cells) if i not in chosen}
    places = {words.replace(" ", ""): i for i, words in reversed(free.items())}
    for end, headings in _ENDS.items():
        if end not in names and (found := [places[x] for x in headings.split() if x in places]):
            names[found[0]] = end
    if "parameter" not in names and not {"weight", *VALUE_COLUMNS} & set(names):
        names = ["weight" if name == "value" else name for name in names]
    if not set(VALUE_COLUMNS) & set(names):  # such as "Pump failure rate"
        for i, words in free.items():
            names[i] = names[i] or _LAST_WORDS.get(words.rpartition(" ")[2])
    return names


def _header_score(sheet: Sheet, i: int, columns: Mapping[str, str | None]) -> int:
    """0 for a row that is no header. A known heading scores 2, and a misspelt one 1."""
    cells = sheet.rows[i].cells[:MOST_COLUMNS]
    names = column_names(cells, {})
    given = mentions(cells, columns) if sum(map(bool, cells)) > 1 else 0
    ends = {"from", "to"} & set(names)
    if not ends and not given:
        return 0
    slips = [BRANCHES.misspelt(x) for x, name in zip(cells, names, strict=True) if x and not name]
    values = {"weight", *VALUE_COLUMNS}
    # A row of data may hold λ too, as "start,end,λ" does.
    ends_below = {x for row in sheet.rows[i + 1 : i + TITLE_ROWS] for x in row.cells}.intersection(
        x for x, name in zip(cells, names, strict=True) if name in ends
    )
    symbols = () if len(ends) == 2 and not ends_below else _SYMBOLS
    has_values = bool(values.intersection(slips)) or any(
        name in values and split_heading(x)[0] not in symbols
        for x, name in zip(cells, names, strict=True)
    )
    plain = {"from", "to"} & {BRANCHES.match(cell)[0] for cell in cells}
    # Start and End may be states of a matrix, and From and To its captions.
    if not given and not (has_values and (plain or len(ends) == 2)):
        wider = any(any(row.cells[len(cells) :]) for row in sheet.rows[i + 1 : i + 3])
        captions = sum(map(bool, cells)) == 2 and (wider or len(cells) > 2)
        if len(plain) < 2 or captions:
            return 0
    return 2 * (len(set(names) - {None}) + len(plain) + given) + sum(map(bool, slips))


def header_row(sheet: Sheet, columns: Mapping[str, str | None] | None = None) -> int | None:
    """The row that looks most like a header of branches, if any does."""
    rows = range(min(len(sheet.rows), TITLE_ROWS))
    scores = [_header_score(sheet, i, columns or {}) for i in rows]
    return scores.index(max(scores)) if any(scores) else None


def is_table(sheet: Sheet, columns: Mapping[str, str | None] | None = None) -> bool:
    return header_row(sheet, columns) is not None
