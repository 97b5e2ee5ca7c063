"""The benchmark's fits, in the form of `jobs`.

If FLOWGRAPH_DATA names a folder with flexsurv's bosms3.csv and msm's cav.csv, those are fitted.
Otherwise the data are simulated, at the same size.
"""

import importlib
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

import histories

import flowgraph as fg

FOLDER = os.environ.get("FLOWGRAPH_DATA")
IMPORTS = ("flowgraph.fitting.fit", "scipy.optimize", "scipy.sparse.csgraph", "scipy.special")
TIMES, COMPARED = np.linspace(0.15, 15, 100), slice(10, None, 10)


def loaded():
    """The peer's imports are not timed either."""
    for module in IMPORTS:
        importlib.import_module(module)
    return importlib.import_module("pandas")


def stay_table():
    pandas = loaded()
    if not FOLDER:
        return pandas.DataFrame(histories.wear_stays(204, np.random.default_rng(1)))
    stacked = pandas.read_csv(Path(FOLDER, "bosms3.csv"))
    stacked["to"] = stacked["to"].where(stacked["status"] == 1)
    stays = stacked.groupby(["id", "from"], as_index=False)[["to", "years"]].max()
    return stays.rename(columns={"years": "time"})


def visit_table():
    pandas = loaded()
    if not FOLDER:
        return pandas.DataFrame(histories.rate_visits(560, np.random.default_rng(1), exact=[4]))
    table = pandas.read_csv(Path(FOLDER, "cav.csv"))
    return table.rename(columns={"PTNUM": "id", "years": "time"})[["id", "time", "state"]]


def answering(*numbers):
    return lambda: list(map(float, numbers))


def stays():
    G, table = histories.wear_model(), stay_table()
    return lambda: answering(fg.fit(G, table).loglik)


def band():
    result = fg.fit(histories.wear_model(), stay_table())

    def work():
        # The width on the logit scale, turned into the peer's plain one.
        sf, low, high = (x[COMPARED] for x in result.interval("sf", TIMES))
        return answering(*sf, *(np.log(high / (1 - high) * (1 - low) / low) * sf * (1 - sf)))

    return work


def visits():
    G, table = histories.rate_model(), visit_table()
    return lambda: answering(fg.fit(G, visits=table, exact=4).loglik)


def many_stays(count, form):
    # A unit has one and a half stays on average.
    columns = histories.wear_stays(count * 2 // 3 + count // 20, np.random.default_rng(1))
    G, table = histories.wear_model(), loaded().DataFrame(columns)[:count]
    folder = tempfile.TemporaryDirectory()
    if form == "CSV file":
        table.to_csv(Path(folder.name, "stays.csv"), index=False)
    return lambda: answering(
        fg.fit(G, Path(folder.name, "stays.csv") if form == "CSV file" else table).loglik
    )


def _surpyval_weibulls():
    from surpyval.multistate import ParametricMultiState

    table = stay_table().sort_values(["id", "from"])
    stop = table.groupby("id")["time"].cumsum()
    start = stop.groupby(table["id"]).shift(fill_value=0.0)
    heads = [None if np.isnan(head) else int(head) for head in table["to"]]
    options = {"transitions": [(1, 2), (1, 3), (2, 3)], "clock": "reset"}
    return lambda: ParametricMultiState.fit(
        stop, heads, table["from"], start, table["id"], **options
    )


def surpyval_stays():
    fit = _surpyval_weibulls()
    return lambda: answering(-fit().neg_ll())


def surpyval_band():
    model = _surpyval_weibulls()()

    def work():
        low, high = model.cb(TIMES, 3, bound_type="plain")[COMPARED].T
        return answering(*(1 - (low + high) / 2), *(high - low))

    return work


def surpyval_visits():
    from surpyval.multistate import PanelMultiState

    table, moves = visit_table(), [(int(name[1]), int(name[2])) for name in histories.RATES]
    columns = table["time"], table["state"], table["id"]
    return lambda: answering(
        -PanelMultiState.fit(*columns, transitions=moves, exact_entry=[4]).neg_ll()
    )
