"""`flowgraph exercise`: a random exercise, a set for a class, or the lecturer's own graph."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flowgraph as fg
from flowgraph.cli.options import print_note
from flowgraph.cli.parser import EXERCISE_KINDS
from flowgraph.errors import ModelError
from flowgraph.render.documents.document import TEXT_SUFFIXES
from flowgraph.saving import suffix_of
from flowgraph.teaching.sets.problem_set import new_seed
from flowgraph.words import listed

_NOT_PAGES = (".html", ".tex", ".xml")
_OF_RANDOM = ("paths", "loops", "count", "seed")
_OF_A_FILE = {"source": "from", "target": "to"} | {
    name: name for name in ("set", "reward", "encoding", "sheet", "column", "unit")
}


def check_exercise_options(options: Namespace) -> None:
    """Refuse options that would be ignored, and files that would replace one another."""
    is_random = options.file is None
    if is_random:
        unused = [f"--{flag}" for name, flag in _OF_A_FILE.items() if getattr(options, name)]
    else:
        unused = [f"--{name}" for name in _OF_RANDOM if getattr(options, name) is not None]
    if options.kind and (options.kind in EXERCISE_KINDS) != is_random:
        unused.append(f"--kind {options.kind}")
    if unused:
        why = (
            "without a model's file" if is_random else "with a model's file, which is the exercise"
        )
        raise ModelError(f"{listed(unused)} cannot be used {why}")
    paths = [x for x in (options.output, options.key, options.practice) if x is not None]
    if not paths:
        raise ModelError("name a file to write, as in -o sheet.html or --practice page.html")
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise ModelError("-o, --key and --practice must name different files")


def random_exercise(options: Namespace) -> None:
    seed = new_seed() if options.seed is None else options.seed
    given = {name: getattr(options, name) for name in ("paths", "loops", "kind")}
    asked = {name: x for name, x in given.items() if x is not None}
    if options.seed is None:
        print_note(f"the seed is {seed}; give --seed {seed} to get the same again")
    if options.count is None:
        write_exercise(options, fg.exercise(seed=seed, **asked))
        return
    if options.key is not None and options.output is None:
        raise ModelError("--key goes with a sheet; name that too, as in -o sheet.html")
    if options.practice is not None and Path(options.practice).suffix.lower() in _NOT_PAGES:
        raise ModelError("with --count, --practice takes a folder or a .zip, for the many pages")
    problems = fg.problem_set(options.count, seed=seed, **asked)
    if options.output is not None:
        print(f"Wrote {listed(map(str, problems.save(options.output, key=options.key)))}.")
    if options.practice is not None:
        print(f"Wrote {problems.save(options.practice)[0]}.")


def write_exercise(options: Namespace, exercise: fg.Exercise) -> None:
    """Write the files that the options name, once all their suffixes are known to be right."""
    jobs: list[tuple[str | None, Callable[[str], Any], tuple[str, ...], str]] = [
        (options.output, exercise.question, (*TEXT_SUFFIXES, ".xml"), "write one question to"),
        (options.key, exercise.solution, TEXT_SUFFIXES, "write a key to"),
        (options.practice, exercise.practice, (".html",), "write one practice page to"),
    ]
    for path, _, suffixes, verb in jobs:
        if path is not None:
            suffix_of(path, suffixes, verb)
    for path, write, *_ in jobs:
        if path is not None:
            write(path)
            print(f"Wrote {path}.")
