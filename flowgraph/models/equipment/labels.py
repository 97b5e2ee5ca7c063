"""A state of a system in words, such as "in repair: pumps ×2; waiting: grid"."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from itertools import groupby

from flowgraph.models.equipment.plant import Plant, State


def labeller(plant: Plant) -> Callable[[State], str]:
    """A function that gives each state a label of its own."""
    groups = plant.groups
    unmended = [(g, group) for g, group in enumerate(groups) if group.repair is None]

    def listed(numbers: Iterable[tuple[int, int]]) -> str:
        return ", ".join(groups[g].name + f" ×{n}" * (n > 1) for g, n in numbers if n)

    @cache
    def tallied(tally: int) -> str:
        return listed(plant.numbers(tally).items())

    def label(state: State) -> str:
        parts = []
        if state.in_repair:
            parts.append(f"in repair: {tallied(state.in_repair)}")
        if state.order:
            runs = ((ord(g), len(list(run))) for g, run in groupby(state.order))
            parts.append(f"waiting: {listed(runs)}")
        elif state.waiting:
            parts.append(f"waiting: {tallied(state.waiting)}")
        if state.hidden:
            parts.append(f"hidden: {tallied(state.hidden)}")
        if unmended:
            sound = plant.numbers(state.sound)
            if lost := listed((g, group.count - sound.get(g, 0)) for g, group in unmended):
                parts.append(f"failed: {lost}")
        parts = parts or ["all sound"]
        for g, spares in groupby(state.spares, key=lambda spare: spare[0]):
            if groups[g].ageing_spares > 1:
                by_age = ", ".join(str(k + 1) for _, k in spares)
                parts.append(f"spare {groups[g].name}: no. {by_age}")
        for step, calendar in zip(state.steps, plant.calendars, strict=True):
            if len(calendar) > 1:
                parts.append(f"before test {step + 1} of {len(calendar)}")
        for number in state.timers:
            if not (timer := plant.timetable.timers[number]).is_plain:
                parts.append(f"due: {timer.name}")
        return "; ".join(parts)

    return label
