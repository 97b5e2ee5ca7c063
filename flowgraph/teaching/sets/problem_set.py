"""A different exercise for each student in a class, and the files to hand out."""

from __future__ import annotations

import io
import os
import re
import secrets
import zipfile
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import overload

from flowgraph.algebra.values import whole_number
from flowgraph.errors import FileError, ModelError
from flowgraph.progress import progress_bar
from flowgraph.render.documents import html, latex
from flowgraph.render.documents.document import Block, Heading, say
from flowgraph.saving import FilePath, as_path, file_error, save, suffix_of
from flowgraph.teaching.exercises import Exercise, checked_seed
from flowgraph.teaching.practice import practice_page
from flowgraph.teaching.sets import moodle
from flowgraph.teaching.sets.kinds import kind_of
from flowgraph.teaching.sets.sheets import Sheet, title_of
from flowgraph.teaching.sets.variants import variants

_TITLE = "Mason's formula"
_WRITERS = {".html": html.page, ".tex": latex.source}
_MARK = '<meta name="generator" content="flowgraph">'
_INDEX = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
{mark}
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ font: 17px/1.5 Charter, Georgia, serif; max-width: 62rem; margin: auto; padding: 0 1rem; }}
ul {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(8rem, 1fr)); padding: 0; }}
li {{ list-style: none; }}
a {{ display: block; padding: 0.6em 0; }}
</style>
</head>
<body>
<h1>{title}</h1>
<p>Open your own variant. Each page marks your work as you go, and needs no network.</p>
<ul>
{links}</ul>
</body>
</html>
"""


def new_seed() -> int:
    """A seed for a user who gave none, short enough to be typed again."""
    return secrets.randbelow(1_000_000)


class ProblemSet(Sequence[Exercise]):
    """The exercises that `problem_set` makes. In a slice they keep their numbers."""

    def __init__(self, exercises: Sequence[Exercise], about: str, seed: int) -> None:
        self._exercises, self._about, self.seed = list(exercises), about, seed

    def __len__(self) -> int:
        return len(self._exercises)

    @overload
    def __getitem__(self, index: int) -> Exercise: ...
    @overload
    def __getitem__(self, index: slice) -> ProblemSet: ...
    def __getitem__(self, index: int | slice) -> Exercise | ProblemSet:
        if isinstance(index, slice):
            return ProblemSet(self._exercises[index], self._about, self.seed)
        return self._exercises[index]

    def __repr__(self) -> str:
        return f"<ProblemSet: {len(self):,} of {self._about}, seed {self.seed}>"

    def save(self, path: FilePath, *, key: FilePath | None = None) -> list[Path]:
        """Write the set in the form that the path's suffix names.

        Parameters
        ----------
        path : path-like
            A .html or .tex sheet, a .xml quiz for Moodle, or for practice pages a .zip or a folder.
        key : path-like, optional
            A .html or .tex file for a sheet's answers. By default they go beside it, so that
            sheet.tex has sheet-key.tex.

        Returns
        -------
        list of pathlib.Path
            The sheet and its key, or the one other file or folder.
        """
        path, is_folder = as_path(path), str(path).endswith(("/", os.sep))
        if is_folder or not path.suffix or path.is_dir():
            suffix = ""
        else:
            suffix = suffix_of(path, (*_WRITERS, ".xml", ".zip"), "save a problem set as")
        if not self:
            raise ModelError("this slice of the problem set is empty, so there is nothing to save")
        if suffix in _WRITERS:
            beside = path.with_name(f"{path.stem}-key{path.suffix}")
            return self._save_sheet(path, beside if key is None else as_path(key))
        if key is not None:
            raise ModelError(
                f"{path} holds its own answers; only a .html or .tex sheet has a separate key"
            )
        if suffix == ".xml":
            category = f"{_TITLE}: {self._about}, seed {self.seed}"
            save({path: moodle.quiz(category, self._sheets())})
        elif suffix == ".zip":
            save({path: _zipped(self._pages())})
        else:
            _save_in_folder(path, self._pages())
        return [path]

    def _sheets(self) -> list[Sheet]:
        return Sheet.all_of([exercise.graph for exercise in self])

    def _save_sheet(self, path: Path, key: Path) -> list[Path]:
        write_key = _WRITERS[suffix_of(key, _WRITERS, "write a key to")]
        if os.path.realpath(key) == os.path.realpath(path):
            raise ModelError(f"the key would replace the sheet {path}; give it another name")
        questions: list[Block] = []
        # The counts are answers, and the seed leads to the rest, so only the key has them.
        answers: list[Block] = [say(f"The kind is {self._about}. The seed is {self.seed}.")]
        for i, sheet in enumerate(self._sheets()):
            heading = Heading(sheet.title, new_page=i > 0)
            questions += [heading, *sheet.question()]
            answers += [heading, *sheet.picture(), *sheet.answers()]
        write = _WRITERS[path.suffix.lower()]
        save({path: write(_TITLE, questions), key: write_key(f"{_TITLE}: key", answers)})
        return [path, key]

    def _pages(self) -> dict[str, str]:
        """The practice pages and their index, by the names of their files."""
        pages, links = {}, ""
        with progress_bar(len(self), "page") as bar:
            for exercise in self:
                title = title_of(exercise.graph)
                name = "-".join(re.findall(r"\w+", title.lower())) + ".html"
                pages[name] = practice_page(exercise.graph, title)
                links += f'<li><a href="{name}">{escape(title)}</a></li>\n'
                bar.update()
        index = _INDEX.format(title=f"{_TITLE}: practice", mark=_MARK, links=links)
        return {"index.html": index} | pages


def _zipped(pages: Mapping[str, str]) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, page in pages.items():
            entry = zipfile.ZipInfo(name)  # with no date, so that a seed gives the same bytes
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, page, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _save_in_folder(folder: Path, pages: Mapping[str, str]) -> None:
    index = folder / "index.html"
    try:
        folder.mkdir(exist_ok=True)
        is_foreign = index.exists() and _MARK.encode() not in index.read_bytes()
    except OSError as error:
        raise file_error(folder, "write to the folder", error) from None
    if is_foreign:  # such as that of a course's own site
        raise FileError(f"{folder} has an index.html of its own; name a new folder")
    save({folder / name: page for name, page in pages.items()})


def problem_set(
    count: int, paths: int = 2, loops: int = 3, kind: str = "letters", seed: int | None = None
) -> ProblemSet:
    """Make distinct exercises of equal difficulty, one for each student in a class.

    No two are the same graph with other names, and no two have the same answer. All have the same
    numbers of paths, of loops, of pairs and larger groups of loops that do not touch, and of
    cofactors that are not 1. They have the same numbers of nodes and branches too, but that with
    letters some have one more of each. The difficulty does not depend on the seed.

    Parameters
    ----------
    count : int
        How many variants, up to 10,000. A larger count gives the same ones first.
    paths, loops, kind
        As for `exercise`.
    seed : int, optional
        The same seed always gives the same set. By default one is drawn, and kept as ``seed``.

    Returns
    -------
    sequence of Exercise
        They are named "variant 1" and so on. The sequence, or a slice of it, has a method
        ``save(path, key=None)`` that returns the paths written, and goes by the suffix:

        - .html or .tex: a sheet with one variant to a page, and its key in the file `key`. By
          default sheet.tex has sheet-key.tex.
        - .zip, or a folder: a page for each variant that marks the student's work, and an index.
        - .xml: a category of Cloze questions for Moodle, with numerical answers.

    Raises
    ------
    ModelError
        If there are not so many variants. It says how many there are.

    See Also
    --------
    exercise : One exercise.

    Examples
    --------
    >>> problems = fg.problem_set(5, kind="numbers", seed=1)
    >>> problems[0]
    <Exercise: variant 1>
    >>> [path.name for path in problems.save("sheet.tex")]
    ['sheet.tex', 'sheet-key.tex']
    """
    count, family = whole_number(count, "count", 1), kind_of(kind, paths, loops)
    if (seed := checked_seed(seed)) is None:
        seed = new_seed()
    graphs = family.graphs(variants(family, count, seed))
    return ProblemSet(list(map(Exercise, graphs)), f"{kind}, with {family.counts}", seed)
