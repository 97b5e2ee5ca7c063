"""The number of states of a system, counted before any is built."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from flowgraph.errors import TooLargeError
from flowgraph.models.equipment.exploring import MAX_STATES
from flowgraph.models.equipment.groups import Group, repairable

# Queues are counted with at most this many units in a group, which keeps the count instant.
_MAX_COUNTED = 20
CURE = "put like units in one group with count, or model independent parts as separate systems"


def check_size(groups: Sequence[Group], crews: int, is_fifo: bool, steps: int) -> None:
    """Refuse a system that is too large. `steps` is the number of places in its test cycle."""
    count, is_whole = count_states(groups, crews, is_fifo)
    if count * steps <= MAX_STATES:
        return
    cures = []
    by_priority, is_sure = count_states(groups, crews, False)
    if is_sure and by_priority * steps <= MAX_STATES:
        cures.append(
            f"use queue='priority' ({by_priority * steps:,} states), as 'fifo' has a state for "
            "each order of the waiting units"
        )
    if steps > 1:
        cures.append(f"shorten the cycle of {steps:,} proof tests by making the intervals alike")
    if any(group.ageing_spares > 1 for group in groups):
        cures.append("make standby_life exponential, as spares that age are told apart")
    is_rough = steps > 1 or any(x.ageing_spares or x.fixed_repair is not None for x in groups)
    about = "at least " if not is_whole else "about " * is_rough
    total = count * steps
    shown = f"{total:,}" if total < 10**12 else f"{Decimal(total):.1e}"
    raise TooLargeError(
        f"the system has {about}{shown} states, and the most is {MAX_STATES:,}; "
        + "; or ".join([*cures, CURE])
    )


def count_states(groups: Sequence[Group], crews: int, is_fifo: bool) -> tuple[int, bool]:
    """The count, less the steps of tests and timers; and False if it is only a lower bound."""
    unqueued = math.prod(map(_without_queue, groups))
    is_whole = all(group.ageing_spares <= _MAX_COUNTED for group in groups)
    if crews >= repairable(groups) or sum(x.repair is not None for x in groups) == 1:
        return unqueued, is_whole
    if unqueued > MAX_STATES and sum(group.count for group in groups) > 2 * _MAX_COUNTED:
        return unqueued, False
    fewer = [replace(group, count=min(group.count, _MAX_COUNTED)) for group in groups]
    return max(unqueued, _with_queue(fewer, crews, is_fifo)), fewer == list(groups)


def _without_queue(group: Group) -> int:
    """The ways to have each unit sound, hidden or known to have failed."""
    is_tested = group.test_every is not None
    ways = math.comb(group.count + 2, 2) if is_tested else group.count + 1
    for spares in range(1, min(group.ageing_spares, _MAX_COUNTED) + 1):
        failed = group.ageing_spares - spares
        ways += (_orders(group, group.active + spares) - 1) * (failed + 1 if is_tested else 1)
    return ways


def _orders(group: Group, sound: int) -> int:
    """The ways in which the spares that age can hold their clocks."""
    return (
        math.perm(group.ageing_spares, max(sound - group.active, 0)) if group.ageing_spares else 1
    )


def _with_queue(groups: Sequence[Group], crews: int, is_fifo: bool) -> int:
    ways = Counter({(0, 0): 1})  # by the numbers of units in repair and waiting
    for group in groups:
        before, ways = ways, Counter()
        for known in range(group.count + 1):
            left = group.count - known
            hidden = range(left + 1 if group.test_every is not None else 1)
            own = sum(_orders(group, left - x) for x in hidden)
            splits = [(x, known - x) for x in range(min(known, crews) + 1)]
            for served, queued in splits if group.repair is not None else [(0, 0)]:
                for (busy, waiting), count in before.items():
                    if busy + served <= crews:
                        orders = math.comb(waiting + queued, queued) if is_fifo else 1
                        ways[busy + served, waiting + queued] += count * own * orders
    return sum(count for (busy, waiting), count in ways.items() if busy == crews or not waiting)
