"""Which clocks are dated, and how long each step is.

A *break* is a time at which the curves may jump or bend: 0, and a kink of a law after a break at
which its clock started. A step never spans one. Fast changes die away after a break, so the steps
start short and then double.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from flowgraph.laws.contract import profile
from flowgraph.numerics import Array
from flowgraph.solvers.ages.chain import Outline, Resolution
from flowgraph.solvers.ages.stepping.cohorts import SAME_INSTANT, Timer
from flowgraph.solvers.ages.stepping.places import started_by, stays_of

# Starts are spread only for a law with so few kinks, and within so many steps and cells.
_MOST_KINKS, _MOST_STEPS, _MOST_CELLS = 6, 300, 2e5
# About how many cohorts a step adds, and how many nodes a clock has that is not dated.
_COHORTS, _NODES = 6, 30
# Each random delay makes a break smoother. After so many it needs no step of its own.
_DEEPEST = 3


class Timers:
    """The clocks of an outline. Those with kinks are `sharp`, and are dated where they can be."""

    def __init__(self, outline: Outline) -> None:
        self._outline, self.stays = outline, stays_of(outline)
        self._every_stay = [stay for stays in self.stays for stay in stays]
        self.every = list(dict.fromkeys(x for stay in self._every_stay for x in stay.timers))
        self.sharp = frozenset(timer for timer in self.every if timer.kinks)
        first = [x for stays in self.stays[: len(outline.starts)] for y in stays for x in y.timers]
        self.is_sharp_from_the_start = any(timer.kinks for timer in first)
        self.is_fixed_from_the_start = any(timer.fixed_times for timer in first)
        self.longest_kink = max((timer.kinks[-1] for timer in self.sharp), default=0.0)

    @cached_property
    def started_at_random(self) -> set[Timer]:
        """All but those that start only as a fixed time ends, which itself had a known start."""
        found: set[Timer] = set()
        while True:
            before = len(found)
            for stay in self._every_stay:
                exact = {x.name for x in stay.timers if x.has_only_fixed_times and x not in found}
                for k, move in stay.moves.items():
                    if move.fired not in exact and (head := self._outline.heads[k]) >= 0:
                        found.update(*(started_by(move, x) for x in self.stays[head]))
            if len(found) == before:
                return found

    def spread(self, horizon: float) -> frozenset[Timer]:
        """Those that are dated even if they start at random, as far as that can be afforded."""
        wanted = [x for x in self.every if 0 < len(x.kinks) <= _MOST_KINKS]
        chosen: set[Timer] = set()
        for timer in sorted(wanted, key=lambda x: -x.kinks[0]):
            steps = horizon / timer.kinks[0]
            is_wanted = timer in self.started_at_random and steps <= _MOST_STEPS
            if is_wanted and self._cells({*chosen, timer}, timer.kinks[0], horizon) <= _MOST_CELLS:
                chosen.add(timer)
        return frozenset(chosen)

    @cached_property
    def has_a_pole(self) -> bool:
        """Whether some density is infinite at age 0."""
        return any(profile(x.law).pdf(np.zeros(1))[0] == math.inf for x in self.every)

    def has_loose_kinks(self, spread: frozenset[Timer]) -> bool:
        """Whether a curve may have kinks that the steps do not follow well."""
        blurred = (self.sharp & self.started_at_random) - spread
        return bool(blurred and self.is_sharp_from_the_start or spread and self.has_a_pole)

    def _cells(self, spread: Collection[Timer], step: float, horizon: float) -> float:
        def size(timer: Timer) -> float:
            if timer in spread:
                return _COHORTS * (min(timer.longest, horizon) / step + 1)
            return _NODES if timer in self.started_at_random else 1

        return sum(math.prod(map(size, stay.timers)) for stay in self._every_stay)

    @cached_property
    def bulks(self) -> Array:
        """For each smooth law, a row with its median and the width of its middle half."""
        laws = (law for law in self._outline.laws if not profile(law).point_masses)
        quartiles = np.array([law.ppf([0.25, 0.5, 0.75]) for law in laws]).reshape(-1, 3)
        return np.column_stack([quartiles[:, 1], quartiles[:, 2] - quartiles[:, 0]])

    def finest(self, spread: Collection[Timer]) -> float:
        """The time within which the fastest thing happens, leaving aside what breaks resolve."""
        dated = {x for x in self.sharp if x in spread or x not in self.started_at_random}
        times = [x.law.ppf(0.5) / 2 for x in self.every if x not in dated or x.longest == math.inf]
        if fastest := self._outline.total_rates.max():
            times.append(1 / fastest)
        return min(times, default=self.longest_kink)


class Schedule:
    """The steps of one course. It learns of breaks as the clocks start."""

    def __init__(self, timers: Timers, spread: Collection[Timer], resolution: Resolution) -> None:
        self._timers, self._resolution = timers, resolution
        self._finest = timers.finest(spread)
        self._longest = min((timer.kinks[0] for timer in spread), default=math.inf)
        passes_on_a_pole = bool(spread) and timers.has_a_pole
        self._has_rough_breaks = passes_on_a_pole or any(x.rough_kinks for x in timers.every)
        # Each break to come, with its depth: the number of random delays that have smoothed it.
        self._breaks = [(0.0, 0)]
        self.last_break = 0.0

    def reach(self, time: float) -> int | None:
        """Move on to the end of a step. Returns its depth, if it is a break."""
        depths = []
        while self._breaks and self._breaks[0][0] <= time * (1 + SAME_INSTANT):
            depths.append(heapq.heappop(self._breaks)[1])
            self.last_break = time
        return min(depths, default=None)

    def add_instant(self, time: float, started: Iterable[Timer]) -> None:
        for timer in started:
            for kink in timer.kinks:
                heapq.heappush(self._breaks, (time + kink, 0 if kink in timer.fixed_times else 1))

    def add_spread(self, time: float, depth: int, started: Iterable[Timer]) -> None:
        """Spread starts pass on a break at which they began."""
        for kink in (kink for timer in started for kink in timer.kinks):
            # The longest time repeats the pattern, and adds no more breaks to each of its periods.
            later = max(depth, 1) if kink == self._timers.longest_kink else depth + 1
            if later <= _DEEPEST:
                heapq.heappush(self._breaks, (time + kink, later))

    def next_end(self, time: float, wanted: Array) -> float:
        """The end of the step that begins at `time`. `wanted` has the later times, in order."""
        stop = min(wanted[-1], self._breaks[0][0] if self._breaks else math.inf)
        since = time - self.last_break
        natural = (
            self._first(time, wanted[0], stop) if since == 0 else self._next(time, wanted[0], stop)
        )
        length = min(natural, self._within_bulks(time), self._within_bulks(since), self._longest)
        length /= self._resolution.parts
        # No sliver is left before the stop.
        if stop - time <= min(1.5 * length, self._longest * (1 + 1e-9)):
            return stop
        return time + min(length, (stop - time) / 2)

    def _first(self, time: float, wanted: float, stop: float) -> float:
        """The length of the first step after a break. `wanted` is the next time that is."""
        if time == 0 or self._has_rough_breaks:  # a density may be rough here
            return min(self._finest, wanted - time, stop - time) / 4 ** (self._resolution.nodes - 1)
        if wanted >= stop * (1 - SAME_INSTANT):
            return 2 * self._finest
        # A value just after a break is small, and needs short steps for its own digits.
        return self._finest / 2 ** max(math.ceil(math.log2(2 * self._finest / (wanted - time))), 0)

    def _next(self, time: float, wanted: float, stop: float) -> float:
        """The length of a later one. A step's end is far more accurate than its inside."""
        since = time - self.last_break
        is_passing = self.last_break > 0 and wanted >= stop * (1 - SAME_INSTANT)
        if is_passing or since < min(self._finest, (wanted - self.last_break) / 4):
            return 3 * since
        return since / 2 if wanted < min(time + since, stop) and not self.last_break else since

    def _within_bulks(self, elapsed: float) -> float:
        """A narrow law makes waves, which widen with each renewal until they merge."""
        medians, widths = self._timers.bulks.T
        has_waves = (elapsed > medians / 4) & (elapsed < 2 * medians**3 / widths**2)
        lengths = widths * np.sqrt(np.maximum(elapsed / medians, 1))
        return float(lengths[has_waves].min(initial=math.inf))
