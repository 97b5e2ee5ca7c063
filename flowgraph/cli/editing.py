"""`flowgraph edit`: serve the editor until the user stops it."""

from __future__ import annotations

import threading
import webbrowser
from argparse import Namespace
from contextlib import closing, suppress

from flowgraph.editor.server import Server
from flowgraph.editor.session import Session


def edit(options: Namespace) -> int:
    with closing(Session(options.file)) as session, Server(session, options.port) as server:
        print(server.address, flush=True)
        if not options.no_browser:
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.serve_forever()
    return 0
