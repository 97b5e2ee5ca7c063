"""The page's requests for answers. Nothing is solved here, so nothing here can hang."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

from flowgraph.editor.answers import jobs
from flowgraph.editor.answers.blocks import refusal, sentence
from flowgraph.editor.answers.worker import Worker
from flowgraph.editor.sketch import Sketch
from flowgraph.errors import FlowGraphError

# In seconds. Jobs go one after another, unless one takes this long; then the next starts beside it.
_HEAD_START = 0.3
# Only by sending something can we find that a tab has closed, and stop the work that it asked for.
_HEARTBEAT = 2.0

Reply = dict[str, Any]


class Round:
    """The jobs of one stream, for one state of the model."""

    def __init__(self, sketch: Sketch, stream: str) -> None:
        self._arguments = {"sketch": sketch, "stream": stream}
        self._replies: queue.SimpleQueue[Reply | FlowGraphError | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        self._is_cancelled = False

    def replies(self) -> Iterator[Reply]:
        """First the "slots" to expect, and then the "blocks" of each "slot" as they are found."""
        threading.Thread(target=self._lead, daemon=True).start()
        while True:
            try:
                reply = self._replies.get(timeout=_HEARTBEAT)
            except queue.Empty:
                reply = {}
            if reply is None or self._is_cancelled:
                return
            if isinstance(reply, FlowGraphError):
                raise FlowGraphError(sentence(str(reply)))
            yield reply

    def cancel(self) -> None:
        with self._lock:
            self._is_cancelled = True
            for worker in self._workers:
                worker.close()
        self._replies.put(None)

    def _run(self, function: Callable[..., Iterator[Reply]], **more: int) -> Iterator[Reply]:
        with self._lock:
            if self._is_cancelled:
                return iter(())
            self._workers.append(Worker())
            return self._workers[-1].run(function, **self._arguments, **more)

    def _lead(self) -> None:
        try:
            for plan in list(self._run(jobs.plan)):
                slots = [slot for job in plan["jobs"] for slot in job]
                self._replies.put({"slots": slots, "waits": plan.get("waits")})
                self._start_in_turn(plan["jobs"])
        except FlowGraphError as error:
            self._replies.put(error)
        finally:
            self._replies.put(None)

    def _start_in_turn(self, plan: list[list[str]]) -> None:
        threads = [threading.Thread(target=self._do, args=x, daemon=True) for x in enumerate(plan)]
        for thread in threads:
            thread.start()
            thread.join(_HEAD_START)
        for thread in threads:
            thread.join()

    def _do(self, number: int, slots: list[str]) -> None:
        left = list(slots)
        try:
            for reply in self._run(jobs.do, number=number):
                left.remove(reply["slot"])
                self._replies.put(reply)
        except FlowGraphError as error:
            self._replies.put({"slot": (left or slots).pop(0), "blocks": [refusal(error)]})
        for slot in left:
            self._replies.put({"slot": slot, "blocks": []})


class Solver:
    """Each view of the editor has rounds of its own, so that two tabs do not cancel each other."""

    def __init__(self) -> None:
        self.requests = {"answers": self.answers, "code": self.code}
        self._lock = threading.Lock()
        self._latest: dict[tuple[str, str], tuple[int, Round]] = {}
        self._coder = Worker()  # which also keeps the pool's processes warm between rounds
        self._is_closed = False

    def answers(self, sketch: Sketch, stream: str, view: str, version: int) -> Iterator[Reply]:
        """The replies of a new round. It cancels the view's earlier one, whichever came first."""
        key, started = (view, stream), Round(sketch, stream)
        with self._lock:
            number, before = self._latest.get(key, (-1, None))
            if number > version or self._is_closed:
                return
            self._latest[key] = version, started
        if before:
            before.cancel()
        try:
            yield from started.replies()
        finally:
            started.cancel()

    def code(self, sketch: Sketch, name: str, language: str) -> Iterator[str]:
        try:
            yield from self._coder.run(jobs.code, sketch=sketch, name=name, language=language)
        except FlowGraphError as error:
            raise FlowGraphError(sentence(str(error))) from None

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for _, started in self._latest.values():
                started.cancel()
        self._coder.close()
