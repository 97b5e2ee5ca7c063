"""`flowgraph edit`: serve the editor until the user stops it.

Nothing at the top may load SymPy, so that the address is printed at once.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import webbrowser
import zlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from flowgraph.editor.server import Server
from flowgraph.editor.session import Session
from flowgraph.errors import MissingFileError, ModelError, located

_READING = ("source", "target", "set", "reward", "kind", "encoding", "sheet", "column", "unit")
# Browsers refuse some ports below these, and the system hands out those above.
_PORTS = range(20_000, 32_000)


def edit(options: Namespace) -> int:
    with (
        suppress(KeyboardInterrupt),
        _ending_as_on_ctrl_c(),
        closing(_session(options)) as session,
        _server(session, options) as server,
    ):
        print(server.address, flush=True)
        _say("The editor is at this address. Press Ctrl+C to stop it.")
        session.warm_up()
        if not options.no_browser:
            # A browser that runs in the terminal would not return.
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        server.serve_forever()
    return 0


def _say(text: str) -> None:
    """Tell the user, but not a program that reads the address."""
    if sys.stderr.isatty():
        print(text, file=sys.stderr)


@contextmanager
def _ending_as_on_ctrl_c() -> Iterator[None]:
    """Have SIGTERM close the workers too, and SIGINT even if the shell has set it aside."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _session(options: Namespace) -> Session:
    has_options = any(getattr(options, name) not in (None, []) for name in _READING)
    if options.file is None:
        if has_options:
            raise ModelError("the options say how to read a model, but no FILE is given")
        return Session()
    from flowgraph.cli.options import apply_options, print_note, read_options
    from flowgraph.formats.files import read_soundly

    path = Path(options.file)
    is_toml = path.suffix.lower() == ".toml"
    if not has_options:
        if is_toml and not os.path.exists(path):
            if not os.path.isdir(path.parent):
                raise MissingFileError(f"{path}: there is no folder {path.parent}")
            print_note(f"{path} does not exist yet; saving will create it")
        return Session(path)
    reading = read_soundly(path, read_options(options))
    for note in reading.notes:
        print_note(note)
    with located(options.file):
        apply_options(options, reading)
        session = Session(path, reading.graph)
    if is_toml:
        print_note(f"with these options, Save downloads a copy and leaves {path} as it is")
    return session


def _server(session: Session, options: Namespace) -> Server:
    """A browser keeps unsaved work for each port. So a file gets the same one, if that is free."""
    if options.port is not None:
        return Server(session, options.port)
    place = os.fsencode(os.path.realpath(options.file) if options.file else "")
    with suppress(ModelError):
        return Server(session, _PORTS[zlib.crc32(place) % len(_PORTS)])
    return Server(session)
