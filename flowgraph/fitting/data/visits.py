"""The states seen at visits, as pairs of one unit's successive visits."""

from __future__ import annotations

import numpy as np

from flowgraph.fitting.data.names import States, fleet_of, in_order, partner, successive
from flowgraph.fitting.data.times import Moments, Numbers
from flowgraph.fitting.observations import Visits
from flowgraph.words import counted


def read_visits(numbers: Numbers, states: States, date_order: str | None) -> Visits:
    table, remarks = numbers.table, numbers.table.reading.understood
    seen, counts = states.read_filled(table, "state"), numbers.counts()
    moments = Moments(numbers, ["date" if "date" in table else "time"], date_order)
    times = moments.of_rows()
    if (fleet := fleet_of(table)) is None:
        raise table.reading.error(table.place(0, table.named["id"]), "the unit is missing")
    units = fleet.units
    earlier, later = successive(in_order(units, times), units)

    def before(row: int) -> str:
        return table.place(partner(row, later, earlier))

    table.refuse(
        later[counts[earlier] != counts[later]],
        lambda i: (
            f"a count repeats a unit's whole history, but {before(i)} gives "
            f"{fleet.called(units[i])} another"
        ),
        "count",
    )
    tied = times[earlier] == times[later]
    table.refuse(
        later[tied & (seen[earlier] != seen[later])],
        lambda i: (
            f"{fleet.called(units[i])} is in the state {states.names[seen[i]]!r}, but "
            f"{before(i)} has it in another at the same time"
        ),
    )
    if repeats := int(tied.sum()):
        first = table.place(int(later[tied].min()))
        more = f", and {repeats - 1:,} more" if repeats > 1 else ""
        remarks.append(f"dropped {first}, which repeats a visit{more}")
    earlier, later = earlier[~tied], later[~tied]
    if not (counts[later] > 0).any():
        raise table.reading.error("", "no unit was seen at two times, so the visits show nothing")
    if once := int((np.bincount(units[later], minlength=len(fleet.names)) == 0).sum()):
        verb = "adds" if once == 1 else "add"
        remarks.append(f"{counted(once, 'unit')} seen only once {verb} nothing")
    covariates = numbers.covariates()
    for name, values in covariates.items():
        if (changed := later[values[earlier] != values[later]]).size:
            remarks.append(
                f"{name} changes between a unit's visits, as in {table.place(int(changed.min()))}; "
                "took each value to hold from its visit until the next"
            )
    return Visits(
        covariates={name: values[earlier] for name, values in covariates.items()},
        tails=seen[earlier],
        heads=seen[later],
        gaps=(times[later] - times[earlier]) / moments.per_unit,
        counts=counts[later],
        units=units[later],
        origins=later,
        places=table.places,
    )
