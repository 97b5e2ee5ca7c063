"""The program of a worker's process, which `pool.py` starts by its path.

It is no part of the user's program, so their script is not run again as `multiprocessing` would.
"""

from __future__ import annotations

import gc
import importlib
import importlib.util
import json
import os
import queue
import select
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

_SHARE_OF_MEMORY = 0.5  # of the machine's, for one job
_PR_SET_PDEATHSIG = 1


def _load(paths: list[str]) -> None:
    """Import this very copy of flowgraph, which may lie in a folder that is not searched."""
    sys.path[:] = dict.fromkeys([*paths, *sys.path])
    front = Path(__file__).parents[2] / "__init__.py"
    spec = importlib.util.spec_from_file_location("flowgraph", front)
    assert spec and spec.loader
    sys.modules["flowgraph"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["flowgraph"])
    importlib.import_module("flowgraph.editor.answers.warm_up").warm_up()
    gc.freeze()  # or each collection would copy the pages that a fork shares


def _messages(job: bytes) -> Iterator[str]:
    from flowgraph import errors

    try:
        module, name, arguments = json.loads(job)
        for reply in getattr(importlib.import_module(module), name)(**arguments):
            yield json.dumps(["reply", reply], allow_nan=False)
    except errors.FlowGraphError as error:
        kind = next(x for x in type(error).__mro__ if x.__module__ == errors.__name__)
        yield json.dumps(["error", kind.__name__, str(error)])
    except MemoryError:
        os._exit(1)  # what is left of this process is not to be trusted
    except Exception as error:
        text = f"flowgraph failed on this model ({type(error).__name__}: {error!s:.200})"
        yield json.dumps(["error", "FlowGraphError", text])
    else:
        yield json.dumps(["end"])


def _work(jobs: Iterable[bytes], messages: IO[bytes]) -> None:
    def say(message: str) -> None:
        messages.write(message.encode() + b"\n")
        messages.flush()

    say(json.dumps(["ready"]))
    for job in jobs:
        say(json.dumps(["begun"]))
        for message in _messages(job):
            say(message)


def _most_memory() -> int:
    return int(_SHARE_OF_MEMORY * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))


def _watch_memory() -> None:
    """macOS enforces no limit, and would fill the disk with swap."""
    import resource

    while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < _most_memory():
        time.sleep(0.5)
    os._exit(1)


def _work_alone(paths: list[str]) -> None:
    """Take jobs on the standard input, and end when that closes, even in the middle of one."""
    # Nothing that a library prints or reads may touch the two pipes.
    given, messages = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for job in given:
            jobs.put(job)
        os._exit(0)

    _load(paths)
    threading.Thread(target=listen, daemon=True).start()
    if sys.platform == "darwin":
        threading.Thread(target=_watch_memory, daemon=True).start()
    _work(iter(jobs.get, b""), messages)


def _work_as_fork(channel: int, others: Iterable[int]) -> None:
    import ctypes
    import resource

    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        for other in others:
            os.close(other)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_DATA, (_most_memory(),) * 2)
        _work(os.fdopen(channel, "rb"), os.fdopen(os.dup(channel), "wb"))
    finally:
        os._exit(0)


def _fork_on_demand(paths: list[str]) -> None:
    """Fork a child for each order, and kill it when its lifeline closes. End with the orders."""
    orders = socket.socket(fileno=os.dup(0))
    _load(paths)
    children: dict[int, int] = {}
    while True:
        for ready in select.select([orders.fileno(), *children], [], [])[0]:
            if ready in children:
                os.kill(children[ready], signal.SIGKILL)
                os.waitpid(children.pop(ready), 0)
                os.close(ready)
                continue
            if not (ends := socket.recv_fds(orders, 1, 2)[1]):
                return
            channel, lifeline = ends
            if not (pid := os.fork()):
                _work_as_fork(channel, [lifeline, *children])
            children[lifeline] = pid
            os.close(channel)


if __name__ == "__main__":
    {"work": _work_alone, "fork": _fork_on_demand}[sys.argv[1]](sys.argv[2:])
    os._exit(0)
