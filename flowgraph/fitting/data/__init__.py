"""The data that `fit` takes: stays, logs of events, lists of outages, visits and totals.

`reader.read_observations` takes each through the same steps.

1. `sources` makes a `table.Table` from a file or a Python object.
2. `columns` finds its layout and names its columns, by their headings and then, in `claims`, by
   their `contents`. `unknown_columns` refuses the others, or warns of them.
3. `stays`, `logs`, `outages`, `visits` or `totals` turns it into the arrays of
   `fitting.observations`. They read their cells with `times`, `dates`, `wall_clock`, `names` and
   `censoring`.
"""

from flowgraph.fitting.data.reader import ReadData, read_observations

__all__ = ["ReadData", "read_observations"]
