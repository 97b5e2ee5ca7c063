"""Times from the source to the target."""

from __future__ import annotations

import numpy as np

from flowgraph.fitting.data.censoring import bounds, censored, events
from flowgraph.fitting.data.entries import with_entry
from flowgraph.fitting.data.names import fleet_of
from flowgraph.fitting.data.times import Numbers
from flowgraph.fitting.observations import Totals


def read_totals(numbers: Numbers) -> Totals:
    table, time = numbers.table, numbers.lengths("time")
    low, high = bounds(numbers, time)
    if (arrived := events(table)) is not None:
        flag = "event" if "event" in table else "censored"
        table.refuse(np.isnan(arrived) & ~np.isnan(time), "the flag is missing", flag)
        table.refuse(
            (arrived == 1) & np.isinf(high),
            "the flag says that the target was reached, but an empty high says that it was still "
            "to come; correct one of them",
        )
        high = censored(numbers, low, high, arrived == 0, "the flag")
    elif not any(name in table for name in ("low", "high", "mode")):
        table.reading.understood.append(
            "took every time for an arrival, as there is no column 'event' or 'censored'"
        )
    fleet = fleet_of(table)
    totals = Totals(
        covariates=numbers.covariates(),
        low=low,
        high=high,
        counts=numbers.counts(),
        units=fleet.units if fleet else None,
        origins=np.arange(len(table)),
        places=table.places,
    )
    return with_entry(table, totals, numbers.lengths("entry"))
