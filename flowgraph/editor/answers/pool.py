"""The processes that do the workers' jobs.

A job is cancelled by killing its process, which works even inside compiled code and leaves nothing
half done. A process whose job ran to its end is used again. To load SymPy and SciPy takes seconds,
so on Linux one process loads them and the others are forked from it. Elsewhere a fork is missing
or unsafe, and spare processes are started ahead of need.
"""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from flowgraph.errors import FlowGraphError

_MOST_IDLE, _MOST_STARTING = 5, 2
# A process with threads cannot be forked safely, and jobs run side by side in any case.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Process:
    """A process that reads jobs and writes messages, each as a line of JSON."""

    def __init__(self, jobs: IO[bytes], messages: IO[bytes], kill: Callable[[], object]) -> None:
        self._jobs, self._messages, self.kill = jobs, messages, kill

    def send(self, job: str) -> None:
        with suppress(OSError):  # it has died, as `receive` will find
            self._jobs.write(job.encode() + b"\n")
            self._jobs.flush()

    def receive(self) -> list[Any] | None:
        """The next message, or None if the process has died."""
        try:
            return json.loads(self._messages.readline())
        except (OSError, ValueError):
            return None

    def close(self) -> None:
        self.kill()
        for stream in (self._jobs, self._messages):
            with suppress(OSError):
                stream.close()


def _python(role: str, stdin: Any, stdout: Any) -> subprocess.Popen[bytes]:
    """Start `child.py`. It finds modules where we do, except in the current folder."""
    here = os.path.realpath(os.curdir) if os.path.exists(os.curdir) else ""
    paths = [x for x in map(str, sys.path) if os.path.isabs(x) and os.path.realpath(x) != here]
    environment = {**os.environ, **_ONE_THREAD, "MPLBACKEND": "agg"}
    environment.pop("PYTHONPATH", None)
    return subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("child.py")), role, *paths],
        stdin=stdin,
        stdout=stdout,
        stderr=subprocess.DEVNULL,
        env=environment,
        # Ctrl+C is for the user's own program. Each of these is ignored where the other applies.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _end(program: subprocess.Popen[bytes]) -> None:
    program.kill()
    program.wait()


class Spawner:
    """Starts each process afresh."""

    spares = 2
    # In seconds. Quick edits would use up the spares, so a cancelled job may first run to its end.
    grace = 0.5

    def start(self) -> Process:
        program = _python("work", subprocess.PIPE, subprocess.PIPE)
        assert program.stdin and program.stdout
        return Process(program.stdin, program.stdout, lambda: _end(program))

    def close(self) -> None:
        """Nothing outlasts the processes themselves."""


class Forker:
    """Has a warm parent fork each process, and kill it when we let go of its lifeline."""

    spares, grace = 0, 0.0

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._parent: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def start(self) -> Process:
        (ours, theirs), (lifeline, its_end) = socket.socketpair(), socket.socketpair()
        with self._lock, ours, theirs, its_end:
            socket.send_fds(self._orders(), [b"f"], [theirs.fileno(), its_end.fileno()])

            def kill() -> None:
                with suppress(OSError), lifeline:
                    lifeline.shutdown(socket.SHUT_RDWR)

            return Process(ours.makefile("wb"), ours.makefile("rb"), kill)

    def _orders(self) -> socket.socket:
        if self._parent and self._parent[0].poll() is not None:
            self._parent[1].close()
            self._parent = None
        if not self._parent:
            ours, theirs = socket.socketpair()
            with theirs:
                self._parent = _python("fork", theirs, subprocess.DEVNULL), ours
        return self._parent[1]

    def close(self) -> None:
        with self._lock:
            if self._parent:
                _end(self._parent[0])  # its children die with it
                self._parent[1].close()
            self._parent = None


@dataclass
class Claim:
    """One job's hold on a process."""

    process: Process | None = None
    is_cancelled: bool = False
    is_killed: bool = False


class Pool:
    """Hands out processes that are ready. They all end when the last user leaves."""

    def __init__(self, starter: Spawner | Forker) -> None:
        self._starter = starter
        self._changed = threading.Condition()
        self._users: weakref.WeakSet[object] = weakref.WeakSet()
        self._idle: list[Process] = []
        self._starting: set[Process] = set()
        self._failures = 0

    def join(self, user: object) -> None:
        with self._changed:
            self._users.add(user)

    def leave(self, user: object) -> None:
        with self._changed:
            self._users.discard(user)
            if self._users:
                return
            while self._idle:
                self._idle.pop().close()
            while self._starting:
                self._starting.pop().kill()
            self._starter.close()

    def take(self, claim: Claim) -> Process | None:
        """Wait for a process, or give None if the claim is cancelled first."""
        with self._changed:
            failures = self._failures
            while not (self._idle or claim.is_cancelled):
                if self._failures > failures + _MOST_STARTING:
                    raise FlowGraphError("Python could not start a second process to calculate in")
                self._stock(1)
                self._changed.wait()
            if not claim.is_cancelled:
                claim.process = self._idle.pop()
                self._stock(self._starter.spares)
            return claim.process

    def cancel(self, claim: Claim) -> None:
        with self._changed:
            claim.is_cancelled = True
            if claim.process and self._starter.grace:
                threading.Timer(self._starter.grace, self._kill, [claim]).start()
            else:
                self._kill(claim)
            self._changed.notify_all()

    def _kill(self, claim: Claim) -> None:
        with self._changed:
            if claim.process:
                claim.is_killed = True
                claim.process.kill()

    def give_back(self, claim: Claim, is_sound: bool) -> None:
        with self._changed:
            process, claim.process = claim.process, None
            assert process
            self._shelve(process, is_sound and not claim.is_killed)

    def _shelve(self, process: Process, is_sound: bool) -> None:
        if is_sound and self._users and len(self._idle) < _MOST_IDLE:
            self._idle.append(process)
        else:
            process.close()
        self._changed.notify_all()

    def _stock(self, wanted: int) -> None:
        """Start processes until so many are idle or on their way."""
        for _ in range(min(wanted - len(self._idle), _MOST_STARTING) - len(self._starting)):
            try:
                process = self._starter.start()
            except OSError as error:
                raise FlowGraphError(f"Python could not start a second process: {error}") from None
            self._starting.add(process)
            threading.Thread(target=self._await, args=[process], daemon=True).start()

    def _await(self, process: Process) -> None:
        is_ready = process.receive() is not None
        with self._changed:
            is_wanted = process in self._starting
            self._starting.discard(process)
            self._failures += is_wanted and not is_ready
            self._shelve(process, is_wanted and is_ready)


POOL = Pool(Forker() if sys.platform == "linux" else Spawner())
