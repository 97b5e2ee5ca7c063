"""The `flowgraph` command: it runs a subcommand, and turns errors into an exit status.

`parser.py` declares the options, `options.py` applies those that the subcommands share, and
`commands.py`, `fitting.py`, `teaching.py` and `editing.py` do the work.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from flowgraph.cli.parser import build_parser
from flowgraph.errors import FlowGraphError

_INTERRUPTED = 130  # what a shell reports after Ctrl-C: 128 + SIGINT


def _warn(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning with no file name or line number, in place of `warnings.showwarning`."""
    print(f"flowgraph: warning: {message}", file=sys.stderr)


def _tune_process() -> None:
    """Speed up a short run that is mostly imports, whose objects live to the end."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or they would all be searched once more on the way out
    # Idle threads of OpenBLAS spin for 2^20 cycles, in place of a tenth of a second.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``flowgraph`` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the command's name. By default those of the running program.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for a bad model or file, 2 if no subcommand is given,
        and 130 after Ctrl-C.

    Raises
    ------
    SystemExit
        With status 2 for bad arguments, and 0 after ``--help`` or ``--version``.
    """
    if argv is None:  # run as a program, so no caller's settings are disturbed
        _tune_process()
    parser = build_parser()
    options = parser.parse_args(argv)
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows code page has no Δ
            stream.reconfigure(errors="backslashreplace")
    try:
        if options.command == "edit":
            from flowgraph.cli.editing import edit as run
        else:
            from flowgraph.cli.commands import run

        with warnings.catch_warnings():
            warnings.showwarning = _warn
            status = run(options)
        sys.stdout.flush()
        return status
    except FlowGraphError as error:
        print(f"flowgraph: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("flowgraph: stopped", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the output went to a program such as head, which has quit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
