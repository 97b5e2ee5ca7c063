"""Join a page's ES modules into one script.

Neither a widget nor a file on its own can resolve relative imports. So Python joins the modules,
each in a function of its own, and the pages need no build step.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

_IMPORT = re.compile(r'^import \{([\w$,\s]*)\} from "(\.\.?/[^"]+\.js)";', re.MULTILINE)
_EXPORT = re.compile(
    r"^export (?=(?:(?:async )?function\*?|const|class) ([\w$]+))|^export \{\};", re.MULTILINE
)
_OTHER_FORM = re.compile(r"^(?:import|export)\b.*", re.MULTILINE)
_FORMS = (
    'the forms are `import { a, b } from "./x.js";`, '
    "and `export` before a function, a const or a class"
)


class BundleError(Exception):
    """A module of the page cannot be joined to the others."""


def script(entry: str, folder: Path) -> str:
    """One ES module with `entry` and all that it imports. Its default export has the entry's."""
    joined = _Joined(folder)
    joined.add(entry, ())
    return "".join(joined.parts) + f"export default {_variable(entry)};\n"


def _variable(name: str) -> str:
    """The variable that holds a module's exports: `$canvas$tools` for canvas/tools.js."""
    return "$" + re.sub(r"\W", "$", name.removesuffix(".js"))


class _Joined:
    """The modules so far, each after those that it imports."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.parts: list[str] = []
        self.exports: dict[str, list[str]] = {}

    def add(self, name: str, importers: tuple[str, ...]) -> None:
        if name in self.exports:
            return
        chain = (*importers, name)
        if name in importers:
            raise BundleError(f"the imports form a cycle: {' -> '.join(chain)}")
        if not (self.folder / name).is_file():
            raise BundleError(f"{' imports '.join(chain[-2:])}, which does not exist")
        source = (self.folder / name).read_text("utf-8")
        exports = list(filter(None, _EXPORT.findall(source)))
        body = _EXPORT.sub("", _IMPORT.sub(lambda found: self._binding(found, chain), source))
        if other := _OTHER_FORM.search(body):
            raise BundleError(f"{name}: cannot join `{other[0]}`; {_FORMS}")
        self.exports[name] = exports
        self.parts.append(
            f"const {_variable(name)} = (() => {{\n{body}\n"
            f"return {{ {', '.join(exports)} }};\n}})();\n"
        )

    def _binding(self, found: re.Match[str], chain: tuple[str, ...]) -> str:
        """What stands for an import. The module that it names is added first."""
        importer = chain[-1]
        name = Path(os.path.normpath(Path(importer).parent / found[2])).as_posix()
        self.add(name, chain)
        for wanted in filter(None, map(str.strip, found[1].split(","))):
            if len(wanted.split()) > 1:
                raise BundleError(f"{importer}: cannot join the import of `{wanted}`; {_FORMS}")
            if wanted not in self.exports[name]:
                raise BundleError(f"{importer} imports {wanted}, which {name} does not export")
        return f"const {{{found[1]}}} = {_variable(name)};"
