"""The arguments and the help of the `flowgraph` command.

Nothing here may load SymPy, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
from typing import Any

from flowgraph import __version__
from flowgraph.formats.catalogue import readable, writable
from flowgraph.words import listed

EXERCISE_KINDS = ("letters", "numbers", "control", "reliability")
_FILE_KINDS = ("ctmc", "dtmc", "gain")

# For each command: what it does, and examples.
_COMMANDS = {
    "edit": (
        "draw a model in the browser, with its answers beside it",
        "edit",
        "edit pair.toml",
        "edit plant.csv --from up --to down --port 8765 --no-browser",
    ),
    "solve": (
        "print the paths, loops, determinant, transform and measures",
        "solve pair.toml --set lambda=0.02 --at 100 1000",
        "solve cluster.tra --to '!minimum' --json",
        "solve tandem.sm --set c=15 --to 'sm=8'",
    ),
    "formula": (
        "print one measure's formula, or save it as LaTeX, code or a workbook",
        "formula pair.toml var --latex",
        "formula pair.toml lst --form kernel",
        "formula pair.toml mean --leading lambda",
        "formula pair.toml --set 'G=Erlang(2, mu)' -o mean.py",
    ),
    "draw": ("draw the diagram", "draw pair.toml -o pair.pdf --labels gains"),
    "explain": ("write the worked solution", "explain pair.toml -o worked.html"),
    "exercise": (
        "write an exercise, or one for each student in a class",
        "exercise --kind control --seed 7 -o sheet.html --key answers.html",
        "exercise --count 30 --kind numbers --seed 1 -o sheet.tex --practice pages.zip",
        "exercise --count 300 --kind reliability --seed 1 -o quiz.xml",
        "exercise pair.toml --practice page.html",
    ),
    "report": (
        "write the diagram, formulas, measures and curves",
        "report plant.xlsx --from up --to down -o report.pdf",
        "report pump.toml --stays stays.csv -o report.html",
    ),
    "simulate": (
        "estimate the time to the target",
        "simulate pair.toml --runs 100000 --seed 1 --at 100",
    ),
    "fit": (
        "estimate the parameters from data, with intervals for the measures",
        "fit pump.toml --stays log.csv --end 2025-12-31 -o fitted.toml",
        "fit pump.toml --totals lives.csv --column failed=event --at 1000 --plot fit.png",
    ),
    "convert": ("save a model in another format", "convert plant.csv -o plant.toml"),
    "check": ("list every problem in a model", "check plant.csv"),
    "example": (
        "list the bundled models, or write one out",
        "example",
        "example parallel_pair -o pair.toml",
    ),
}


def _about() -> str:
    """The top of the help, with the file formats that can be read."""
    suffixes: dict[str, list[str]] = {}
    for suffix, entry in readable().items():
        suffixes.setdefault(entry.description, []).append(suffix)
    formats = "".join(f"\n  {listed(group, 'or')}: {what}" for what, group in suffixes.items())
    return (
        "Solve, draw and explain signal flow graphs and Markov renewal models.\n\n"
        f"A model is a file whose suffix names its format:{formats}"
    )


def _outputs() -> dict[str, str]:
    """For each command that writes a file, what that file may be."""
    return {
        "formula": ".tex, .py, .c, .m, .r or .xlsx",
        "draw": ".svg, .png, .pdf, .tex, .tikz or .dot",
        "explain": ".html, .tex or .md",
        "report": ".html or .pdf",
        "fit": "the fitted model, such as fitted.toml",
        "convert": listed(writable(), "or"),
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
    parser = argparse.ArgumentParser("flowgraph", description=_about(), epilog=first_steps, **style)
    parser.add_argument("--version", action="version", version=f"flowgraph {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (purpose, *examples) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=_examples(*examples),
            **style,
        )
        _add_options(name, command)
    return parser


def _add_options(name: str, command: argparse.ArgumentParser) -> None:
    """Declare one subcommand's arguments, in the order in which its help lists them."""
    if name == "example":
        command.add_argument("name", nargs="?", metavar="NAME")
    elif name == "exercise":
        _add_exercise_options(command)
    else:
        _add_model_options(command, name)
    if name == "edit":
        _add_edit_options(command)
    elif name == "convert":
        _add_convert_options(command)
    elif name == "formula":
        _add_formula_options(command)
    _add_output_options(command, name)
    if name == "draw":
        _add_draw_options(command)
    elif name == "explain":
        command.add_argument("--method", choices=["mason", "reduction"], default="mason")
    elif name == "simulate":
        _add_simulate_options(command)
    elif name == "report":
        _add_data_options(command)
        _add_interval_options(command)
    elif name == "fit":
        _add_data_options(command)
        _add_interval_options(command)
        _add_fit_options(command)


def _add_exercise_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="the sheet, as .html or .tex, or for one exercise .md; or a Moodle quiz, as .xml",
    )
    add("--key", metavar="OUT", help="the answers; a set's go beside its sheet if not given")
    add("--practice", metavar="OUT", help="a .html page that marks; for a set, a folder or a .zip")
    add = command.add_argument_group("a random exercise").add_argument
    add("--paths", metavar="N", type=int, help="how many forward paths; 2 if not given")
    add("--loops", metavar="N", type=int, help="how many loops; 3 if not given")
    add(
        "--kind",
        metavar="KIND",
        choices=[*EXERCISE_KINDS, *_FILE_KINDS],
        type=str.lower,
        help=f"{listed(EXERCISE_KINDS, 'or')}; letters if not given. "
        f"With a FILE that does not say what it holds, {listed(_FILE_KINDS, 'or')}",
    )
    add("--seed", metavar="N", type=int, help="a whole number that makes the result repeatable")
    add("--count", metavar="N", type=int, help="make a set of so many variants, equally hard")
    _add_model_options(command.add_argument_group("your own graph"), "exercise")


def _add_model_options(command: argparse._ActionsContainer, name: str) -> None:
    """The model's file, how to read it, and what to change in it."""
    column_help = "what a table's column holds, as in Before=from, or Cause= to ignore it"
    if name in ("fit", "report"):
        column_help += "; with data to fit, it describes their columns"
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?" if name in ("edit", "exercise") else None,
        help="the model",
    )
    add("--from", dest="source", metavar="STATE", help="the source: a state or a label")
    add(
        "--to",
        dest="target",
        metavar="STATE",
        action="append",
        help="the target: states or labels, with commas between; !LABEL for all outside it; "
        "in a PRISM-language or JANI model, also a condition such as 'x=3 & y>0'",
    )
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="a number, a formula or a law for a parameter, or a constant's value; may be repeated",
    )
    add("--reward", metavar="NAME", help="the reward structure of a PRISM, JANI or .tra model")
    if name != "exercise":  # which has more kinds
        add(
            "--kind",
            choices=_FILE_KINDS,
            type=str.lower,
            help="what a matrix or a .tra file holds, if it does not say",
        )
    add("--encoding", help="the file's code page, if it cannot be told")
    add("--sheet", help="the sheet of a workbook")
    add(
        "--column",
        metavar="HEADING=NAME",
        action="append",
        default=[],
        help=column_help,
    )
    add("--unit", help="the unit of time, such as h; text such as 2/yr is converted to it")


def _add_output_options(command: argparse.ArgumentParser, name: str) -> None:
    """What to print or write, and in which form."""
    add = command.add_argument
    if name in (outputs := _outputs()):
        add(
            "-o",
            "--output",
            metavar="OUT",
            required=name not in ("example", "convert", "formula", "fit"),
            help=f"the file to write: {outputs[name]}",
        )
    if name in ("solve", "simulate", "report", "fit"):
        add("--at", metavar="TIME", nargs="+", action="extend", default=[], help="times for R(t)")
    if name in ("solve", "simulate", "check", "fit"):
        add("--json", action="store_true", help="print JSON")
    if name in ("solve", "formula"):
        add("--latex", action="store_true", help="print the formulas in LaTeX")


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"a port is a whole number up to 65535, not {text!r}")
    return int(text)


def _add_edit_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--port", metavar="N", type=_port, help="the port; a free one if not given")
    add("--no-browser", action="store_true", help="print the address, but do not open it")


def _add_convert_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("written", nargs="?", metavar="OUT", help="the same as -o")
    add(
        "--dialect",
        metavar="TOOL",
        help="the tool that a .tra is for: prism (default) or storm",
    )


def _add_formula_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "named_measure",
        nargs="?",
        metavar="MEASURE",
        help="mean, var, lst, probability, conditional_mean, conditional_var, expected_reward, "
        "expected_cost, gain, availability, unavailability, "
        "failure_frequency, mean_up, mean_down, reward_rate or cost_rate; by default the "
        "mean, or the gain of a signal flow graph",
    )
    add("--measure", metavar="MEASURE", help="the same as MEASURE")
    add(
        "--form",
        choices=["short", "kernel", "fraction"],
        default="short",
        help="as the field prints it; in q_ij, or p_ij and xi_i; or as one top over one bottom",
    )
    add(
        "--leading",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help='print only the leading term, as these tend to 0: parameters, laws, or "1 - c"',
    )


def _add_draw_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--labels",
        choices=["auto", "gains", "names", "laws", "probabilities", "none"],
        default="auto",
    )
    add("--style", choices=["color", "bw"], default="color")


def _add_simulate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--runs", type=int, default=10_000, help="how many runs; 10,000 if not given")
    add("--seed", type=int, help="a whole number that makes the result repeatable")
    add("--max-steps", type=int, default=100_000, help="the most moves in one run")


def _add_interval_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--measure",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="more intervals from the fit: a life such as B10, a parameter, or cdf with --at",
    )
    add(
        "--method",
        choices=["delta", "profile", "bootstrap"],
        default="delta",
        help="how the measures' intervals are found",
    )


def _add_fit_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--level", type=float, default=0.95, help="that of the intervals; 0.95 if not given")
    add("--runs", type=int, default=1000, help="the bootstrap's resamples; 1,000 if not given")
    add("--seed", type=int, default=0, help="that of the bootstrap")
    add("--plot", metavar="OUT", help="a .png, .svg or .pdf file for the fit over the data")


def _add_data_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("data to fit").add_argument
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add("--stays", metavar="FILE", help="stays (from, to, time), or a log (id, time, state)")
    add("--visits", metavar="FILE", help="states seen at some times only (id, time, state)")
    add("--totals", metavar="FILE", help="times from source to target (time, event)")
    add("--outages", metavar="FILE", help="outages (id, start, and end or duration)")
    add("--exact", metavar="STATE", help="states whose entry the visits time exactly", **several)
    add("--free", metavar="NAME", help="parameters to fit though the model has values", **several)
    add("--start", metavar="NAME=VALUE", help="starting values to try", **several)
    add("--family", metavar="[LAW=]FAMILY", help="families to compare for General laws", **several)
    add("--begin", metavar="TIME", help="the time or date when a log's units were new")
    add("--end", metavar="TIME", help="the time or date when a log's observation ended")
    add("--units", metavar="COUNT", type=int, help="how many units were watched, failed or not")
    add("--resolution", metavar="TIME", help="a time of 0 is taken as one shorter than this")
    add("--dates", choices=["dmy", "mdy", "ymd"], help="the order in a date such as 03/04/2024")
    add("--data-sheet", metavar="SHEET", help="the sheet of a workbook of data")
