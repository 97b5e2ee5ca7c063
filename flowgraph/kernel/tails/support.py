"""The times at which a density can be above zero.

With fixed times, a passage may be unable to end before some time, after another, or in gaps
between. No numerical value tells such a zero from a small number, but adding up intervals does.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np
import scipy

from flowgraph.kernel.tails.blocks import parts_of
from flowgraph.numerics.densities import (
    SAME_INSTANT,
    Combined,
    Densities,
    PanelDensities,
    PointMasses,
    TooManyDelays,
)
from flowgraph.numerics.renewal import Renewal

# Disjoint intervals in rising order. One of no length is a point mass.
Spans = list[tuple[float, float]]

# The limit of work, in sums of two intervals: a fraction of a second. Each step counts some more.
_MAX_SUMS, _STEP_OVERHEAD = 300_000, 30


def support(densities: Densities, horizon: float) -> Spans | None:
    """That of the first density, with any later time counted as `horizon`; None if unknown."""
    if not any(part.delays or isinstance(part, PointMasses) for part in parts_of(densities)):
        return [(0.0, horizon)]
    try:
        return _supports(densities, horizon)[0]
    except TooManyDelays:
        return None


def _merged(spans: Iterable[tuple[float, float]], horizon: float) -> Spans:
    found: Spans = []
    for low, high in sorted((min(low, horizon), min(high, horizon)) for low, high in spans):
        if found and low <= found[-1][1] * (1 + SAME_INSTANT):
            last = found[-1]
            found[-1] = last if high <= last[1] * (1 + SAME_INSTANT) else (last[0], high)
        else:
            found.append((low, high))
    return found


def _mixed(columns: list[Spans], mixing: scipy.sparse.sparray, horizon: float) -> list[Spans]:
    found: list[Spans] = [[] for _ in range(mixing.shape[1])]
    for row, column in zip(*mixing.nonzero(), strict=True):
        found[column] += columns[row]
    return [_merged(spans, horizon) for spans in found]


def _supports(densities: Densities, horizon: float) -> list[Spans]:
    if isinstance(densities, Renewal):
        return _of_system(densities, horizon)
    if isinstance(densities, Combined):
        columns = [spans for block in densities.blocks for spans in _supports(block, horizon)]
        return columns if densities.mixing is None else _mixed(columns, densities.mixing, horizon)
    if isinstance(densities, PointMasses):
        times = [time for time, mass in densities.point_masses.items() if mass]
        return [_merged(zip(times, times, strict=True), horizon), [(0.0, max(times))]]
    if not densities.delays:
        return [[(0.0, horizon)]] * densities.size
    if isinstance(densities, PanelDensities):
        return [_merged(_on_panels(densities, i), horizon) for i in range(densities.size)]
    raise TooManyDelays  # the delays of a formula may cancel one another


def _on_panels(densities: PanelDensities, column: int) -> Spans:
    """A smooth stretch between two delays is zero either throughout or nowhere."""
    edges, values = densities.panels.edges, densities.panels.values[:, :, column]
    breaks = np.array([0, *sorted(map(float, densities.delays)), np.inf])
    middles = ((edges[:-1] + edges[1:]) / 2)[values.any(axis=1)]
    stretches = [(breaks[i - 1], breaks[i]) for i in np.unique(np.searchsorted(breaks, middles))]
    return stretches + [(x, x) for x, masses in densities.point_masses.items() if masses[column]]


def _of_system(system: Renewal, horizon: float) -> list[Spans]:
    columns, work = _supports(system.kernel, horizon), 0
    entered: list[Spans] = [[(0.0, 0.0)] if weight else [] for weight in system.start]
    moves: list[list[int]] = [[] for _ in entered]
    for k in np.flatnonzero(system.heads >= 0).tolist():
        moves[system.owners[k]].append(k)

    def after(times: Spans, k: int) -> Spans:
        nonlocal work
        if (work := work + len(times) * len(columns[k])) > _MAX_SUMS:
            raise TooManyDelays
        return [(a + c, b + d) for a, b in times for c, d in columns[k]]

    queue = deque(np.flatnonzero(system.start).tolist())
    while queue:
        state = queue.popleft()
        for k in moves[state]:
            head = system.heads[k]
            grown = _merged(entered[head] + after(entered[state], k), horizon)
            if len(grown) != len(entered[head]) or not np.allclose(
                grown, entered[head], rtol=SAME_INSTANT, atol=0
            ):
                entered[head] = grown
                queue.extend([] if head in queue else [head])
            work += _STEP_OVERHEAD
    wanted = abs(system.outputs).sum(axis=1) > 0
    ends = [after(entered[owner], k) if wanted[k] else [] for k, owner in enumerate(system.owners)]
    return _mixed(ends, system.outputs, horizon)
