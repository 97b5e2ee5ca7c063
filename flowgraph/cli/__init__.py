"""The `flowgraph` command: its arguments, and how it ends."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from flowgraph import __version__
from flowgraph.errors import FlowGraphError

_ABOUT = """Solve, draw and explain signal flow graphs and Markov renewal models.

A model is a .toml file, a .csv, .tsv or .xlsx table, an .sfg file or a .tra file."""
# For each command: what it does, and examples.
_COMMANDS = {
    "solve": (
        "print the paths, loops, determinant, transform and measures",
        "solve pair.toml --set lambda=0.02 --at 100 1000",
        "solve cluster.tra --to '!minimum' --json",
    ),
    "draw": ("draw the diagram", "draw pair.toml -o pair.pdf --labels gains"),
    "explain": ("write the worked solution", "explain pair.toml -o worked.html"),
    "report": (
        "write the diagram, formulas, measures and curves",
        "report plant.xlsx --from up --to down -o report.pdf",
    ),
    "simulate": (
        "estimate the time to the target",
        "simulate pair.toml --runs 100000 --seed 1 --at 100",
    ),
    "convert": ("save a model in another format", "convert plant.csv -o plant.toml"),
    "check": ("list every problem in a model", "check plant.csv"),
    "example": (
        "list the bundled models, or write one out",
        "example",
        "example parallel_pair -o pair.toml",
    ),
}
_OUTPUTS = {
    "draw": ".svg, .png, .pdf, .tex, .tikz or .dot",
    "explain": ".html, .tex or .md",
    "report": ".html or .pdf",
    "convert": ".toml, .csv, .tsv, .xlsx, .sfg or .tra",
    "example": "NAME.toml by default",
}


def _examples(*lines: str) -> str:
    return "examples:\n" + "\n".join(f"  flowgraph {line}" for line in lines)


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    first_steps = _examples(
        "example parallel_pair -o pair.toml", "solve pair.toml", "report pair.toml -o report.html"
    )
    parser = argparse.ArgumentParser("flowgraph", description=_ABOUT, epilog=first_steps, **style)
    parser.add_argument("--version", action="version", version=f"flowgraph {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (purpose, *examples) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            epilog=_examples(*examples),
            **style,
        )
        _add_options(name, command.add_argument)
    return parser


def _add_options(name: str, add: Any) -> None:
    if name == "example":
        add("name", nargs="?", metavar="NAME")
    else:
        add("file", metavar="FILE", help="the model")
        add("--from", dest="source", metavar="STATE", help="the source: a state or a label")
        add(
            "--to",
            dest="target",
            metavar="STATE",
            action="append",
            help="the target: states or labels, with commas between; !LABEL for all outside it",
        )
        add(
            "--set",
            metavar="NAME=VALUE",
            action="append",
            default=[],
            help="a number, a formula or a law for a parameter; may be repeated",
        )
        add(
            "--kind",
            choices=["ctmc", "dtmc", "gain"],
            type=str.lower,
            help="what a matrix or a .tra file holds, if it does not say",
        )
        add("--encoding", help="the file's code page, if it cannot be told")
        add("--sheet", help="the sheet of a workbook")
    if name == "convert":
        add("written", nargs="?", metavar="OUT", help="the same as -o")
    if name in _OUTPUTS:
        add(
            "-o",
            "--output",
            metavar="OUT",
            required=name not in ("example", "convert"),
            help=f"the file to write: {_OUTPUTS[name]}",
        )
    if name in ("solve", "simulate", "report"):
        add("--at", metavar="TIME", nargs="+", action="extend", default=[], help="times for R(t)")
    if name in ("solve", "simulate", "check"):
        add("--json", action="store_true", help="print JSON")
    if name == "solve":
        add("--latex", action="store_true", help="print the formulas in LaTeX")
    if name == "draw":
        add(
            "--labels",
            choices=["auto", "gains", "names", "laws", "probabilities", "none"],
            default="auto",
        )
        add("--style", choices=["color", "bw"], default="color")
    if name == "explain":
        add("--method", choices=["mason", "reduction"], default="mason")
    if name == "simulate":
        add("--runs", type=int, default=10_000, help="how many runs; 10,000 if not given")
        add("--seed", type=int, help="a whole number that makes the result repeatable")
        add("--max-steps", type=int, default=100_000, help="the most moves in one run")


def _warn(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"flowgraph: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 1 for a bad model, 2 for bad arguments."""
    parser = build_parser()
    options = parser.parse_args(argv)
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows code page has no Δ
            stream.reconfigure(errors="backslashreplace")
    try:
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
        return 130
    except BrokenPipeError:  # the reader of our output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
