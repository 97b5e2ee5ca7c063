"""Work that may take long, done in another process so that it can be stopped at any moment."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Iterator
from typing import Any

from flowgraph import errors
from flowgraph.editor.answers.pool import POOL, Claim, Process
from flowgraph.errors import FlowGraphError, TooLargeError


class Worker:
    """Runs one job at a time. All workers draw on one pool of processes, so they cost little."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._claim = Claim()
        self._is_closed = False
        POOL.join(self)

    def run(self, function: Callable[..., Iterator[Any]], /, **arguments: Any) -> Iterator[Any]:
        """The replies of a generator function at the top of a module. All that passes is JSON.

        The job before this one is cancelled, and its replies just end. A FlowGraphError is raised
        here as it was there, and any other failure becomes one.
        """
        job = json.dumps([function.__module__, function.__name__, arguments])
        with self._lock:
            POOL.cancel(self._claim)
            self._claim = Claim(is_cancelled=self._is_closed)
            return _replies(job, self._claim)

    def close(self) -> None:
        """Cancel the job, and take no more."""
        with self._lock:
            self._is_closed = True
            POOL.cancel(self._claim)
        POOL.leave(self)


def _begun(job: str, claim: Claim) -> Process | None:
    """A process that has begun the job. One may have died while idle, through no fault of ours."""
    while process := POOL.take(claim):
        process.send(job)
        if process.receive():
            return process
        POOL.give_back(claim, is_sound=False)
    return None


def _replies(job: str, claim: Claim) -> Iterator[Any]:
    if not (process := _begun(job, claim)):
        return
    kind = None
    try:
        while message := process.receive():
            kind, *content = message
            if kind == "end" or (kind == "error" and claim.is_cancelled):
                return
            if kind == "error":
                raise getattr(errors, content[0], FlowGraphError)(content[1])
            if not claim.is_cancelled:
                yield content[0]
        if not claim.is_cancelled:
            raise TooLargeError(
                "the calculation stopped with no answer, most likely for want of memory"
            )
    finally:
        POOL.give_back(claim, is_sound=kind in ("end", "error"))
