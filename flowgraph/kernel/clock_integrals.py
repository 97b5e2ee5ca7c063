"""The densities of a period with general clocks, by quadrature of probabilities in time.

Every integrand is a product of probabilities and densities, so nothing cancels: this is what
keeps rare failures accurate where the papers' alternating sums turn to noise.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from flowgraph.errors import ModelError, warn_accuracy
from flowgraph.graph.branches import Branch
from flowgraph.kernel.periods import Move, Period, Role
from flowgraph.laws.base import Law, check_total
from flowgraph.numerics.convolution import Fed
from flowgraph.numerics.densities import Densities, PanelDensities, as_delay, singularities
from flowgraph.numerics.inversion import INVERSION_NOISE, Inversion
from flowgraph.numerics.markov import Propagator
from flowgraph.numerics.panels import NEGLIGIBLE, Array, Panels, graded
from flowgraph.numerics.renewal import TIME_SPENT, Renewal

_DEEP = 1e-50

Levels = Callable[[Array], dict[Hashable, Array]]


class KernelRow(NamedTuple):
    """What one measure of a period is: a move into `place`, or the time spent there."""

    role: Role
    place: Hashable
    branch: Branch | None


class _Flow(NamedTuple):
    """weight · level of `source` · Π survival of `unfired`, times dF of `fired` if there is one."""

    column: int
    source: Hashable
    weight: float
    unfired: Counter[Hashable]
    fired: Hashable | None = None


def _move_flow(column: int, move: Move, unfired: Counter[Hashable]) -> _Flow:
    return _Flow(column, move.branch.tail, float(move.weight), unfired, move.fired)


class _Clocks:
    """The laws of a period, and a mesh that suits them."""

    def __init__(self, laws: dict[Hashable, Law], end: float) -> None:
        self.laws, self.end = laws, end
        self.breaks = {time for law in laws.values() for time in law._kinks if time <= end}
        self.marks = {time for law in laws.values() for time in law._landmarks}
        self.floor = 1e-290
        self.noise = max(law._noise for law in laws.values())

    def tabulate(
        self, flows: Iterable[_Flow], levels: Levels, size: int, feeds: bool = False
    ) -> tuple[Panels, dict[float, Array]]:
        flows = list(flows)

        def evaluate(times: Array, firing: Callable[[Hashable | None], Array | float]) -> Array:
            level = levels(times)
            survival = {name: law._sf(times) for name, law in self.laws.items()}
            values = np.zeros((len(times), size))
            for flow in flows:
                product = flow.weight * level[flow.source] * firing(flow.fired)
                for name in flow.unfired.elements():
                    product = product * survival[name]
                values[:, flow.column] += product
            return values

        def densities(times: Array) -> Array:
            pdfs = {name: self.laws[name]._pdf(times) for name in fired}
            return evaluate(times, lambda name: pdfs.get(name, 1.0))

        fired = {flow.fired for flow in flows} - {None}
        # A later stage may weigh the far tails of what feeds it heavily, so resolve them too.
        negligible = _DEEP if feeds and self.noise == NEGLIGIBLE else self.noise
        panels = Panels(
            densities, graded(self.marks | self.breaks, self.end), negligible, self.floor
        )
        instants = sorted(
            {t for name in fired for t in self.laws[name]._point_masses if t <= self.end}
        )
        if not instants:
            return panels, {}
        masses = {
            n: np.array([self.laws[n]._point_masses.get(t, 0.0) for t in instants]) for n in fired
        }
        with np.errstate(all="ignore"):
            point_masses = evaluate(np.array(instants), lambda name: masses.get(name, 0.0))
        return panels, dict(zip(instants, point_masses, strict=True))


def _finished(period: Period, densities: PanelDensities) -> tuple[list[KernelRow], Densities]:
    labels = [KernelRow(move.role, move.branch.head, move.branch) for move in period.moves]
    labels += [KernelRow(Role.STAY, state, None) for state in period.races]
    ends = [label.role == Role.END for label in labels]
    check_total(densities.moments(0)[0, ends].sum(), f"the clocks of state {period.start!r}")
    return labels, densities


def synchronous(period: Period) -> tuple[list[KernelRow], Densities]:
    """A period whose general clocks all start with it."""
    laws = {name: clock.law for name, clock in period.races[period.start].clocks.items()}
    last = (min(laws[n]._landmarks[-1] for n in race.clocks) for race in period.races.values())
    clocks = _Clocks(laws, max(last) or 1.0)
    stages = period.stages()
    chains = [_stage_chain(period, stage) for stage in stages]
    if fastest := max(chain.fastest for chain in chains):
        # Fast rates make thin layers after each jump, which quadrature could step over.
        for jump in {0.0, *(clocks.breaks if len(stages) > 1 else ())}:
            layers = np.geomspace(1, 8.0**14, 15) / fastest
            clocks.marks.update(jump + layers[layers < (jump or clocks.end)])

    if len(stages) > 1:
        clocks.floor = _DEEP
    solved: list[tuple[list[Hashable], Fed]] = []

    def levels(times: Array) -> dict[Hashable, Array]:
        return {s: u for stage, fed in solved for s, u in zip(stage, fed(times).T, strict=True)}

    for stage, chain in zip(stages, chains, strict=True):
        if not solved:
            solved.append((stage, Fed(chain, len(stage), None, {0.0: np.eye(len(stage))[0]})))
            continue
        inflows = (
            _move_flow(stage.index(move.branch.head), move, move.waiting - move.kept)
            for move in period.moves
            if move.kept and move.branch.head in stage and move.branch.tail not in stage
        )
        inflow = clocks.tabulate(inflows, levels, len(stage), feeds=True)
        solved.append((stage, Fed(chain, len(stage), *inflow)))

    flows = [_move_flow(i, move, move.waiting) for i, move in enumerate(period.moves)]
    for state, race in period.races.items():
        flows.append(_Flow(len(flows), state, 1.0, race.running))
    panels, point_masses = clocks.tabulate(flows, levels, len(flows))
    return _finished(period, PanelDensities(panels, clocks.breaks, point_masses))


def _stage_chain(period: Period, stage: list[Hashable]) -> Propagator:
    index = {state: i for i, state in enumerate(stage)}
    rates, leaks = np.zeros((len(stage), len(stage))), np.zeros(len(stage))
    for move in period.moves:
        tail, head = index.get(move.branch.tail), index.get(move.branch.head)
        if tail is None or move.fired is not None:
            continue
        if move.kept and head is not None:
            rates[tail, head] += float(move.weight)
        else:
            leaks[tail] += float(move.weight)
    return Propagator(rates, leaks)


def nested(period: Period, inner: Renewal) -> tuple[list[KernelRow], Densities]:
    """A period under outer clocks. `inner` has the moves and then the stays without them."""
    laws = {name: period.law(name) for name in period.outer}
    with np.errstate(all="ignore"):
        ends = [
            [t for t in law._landmarks if law._sf(np.array([t]))[0] < 1e-20]
            for law in laws.values()
        ]
    last = min(law._landmarks[-1] for law in laws.values())
    clocks = _Clocks(laws, min([last, *(t for found in ends for t in found)]) or 1.0)
    rough = singularities(inner, clocks.end, clocks.end / 100)
    _check_no_tie(period, laws, rough)
    clocks.breaks.update(rough)
    outer, count = Counter(period.outer), len(period.moves)

    # The inner process may be far quicker than the outer clocks.
    lengths = inner.kernel.moments(0)[0][inner.heads == TIME_SPENT]
    first = min(lengths[lengths > 0].min(initial=np.inf), clocks.end) / 8
    rates = np.geomspace(1 / clocks.end, 1 / first, 12) + 0j
    sizes = abs(inner.transform(rates) * rates[:, None]).max(axis=0)
    inversion, worst = Inversion(inner, cumulative=False, enough=1e-14 * sizes), 0.0

    def inverted(times: Array) -> Array:
        nonlocal worst
        values, errors = inversion(times)
        survival = np.prod([law._sf(times) for law in laws.values()], axis=0)
        worst = max(worst, (errors[:, count:].max(axis=1) * survival).max())
        return values

    table = Panels(inverted, graded({first, *rough}, clocks.end), INVERSION_NOISE)
    clocks.marks.update(table.edges)

    def levels(times: Array) -> dict[Hashable, Array]:
        return dict(enumerate(table(times).T))

    column = {state: count + i for i, state in enumerate(period.races)}
    flows = [
        _Flow(i, column[m.branch.tail], float(m.weight), outer - Counter([m.fired]), m.fired)
        if m.fired in outer
        else _Flow(i, i, 1.0, outer)
        for i, m in enumerate(period.moves)
    ]
    flows += [_Flow(i, i, 1.0, outer) for i in column.values()]
    panels, point_masses = clocks.tabulate(flows, levels, len(flows))
    for time, masses in rough.items():
        if masses.any():
            with np.errstate(all="ignore"):
                survival = np.prod([law._sf(np.array([time])) for law in laws.values()])
            point_masses[time] = point_masses.get(time, 0) + masses * survival
    if worst > 1e-6:
        warn_accuracy(f"the process under {period.outer[0]!r} is known only to {worst:.0e}")
    return _finished(period, PanelDensities(panels, clocks.breaks, point_masses))


def _check_no_tie(period: Period, laws: dict[Hashable, Law], rough: dict[float, Array]) -> None:
    instants = {as_delay(time) for time, masses in rough.items() if masses.any()}
    for name, law in laws.items():
        if ties := instants.intersection(map(as_delay, law._point_masses)):
            raise ModelError(
                f"state {period.start!r}: the clock {name!r} ties with the fixed times under it "
                f"at t = {float(min(ties)):g}; make the times differ"
            )
