"""Saving a formula in the format that a path's suffix names."""

from __future__ import annotations

from flowgraph.analysis.formulas.formula import Formula, for_computing
from flowgraph.render.formulas.export.code import source
from flowgraph.saving import FilePath, as_path, save, suffix_of

_LANGUAGES = {".py": "python", ".c": "c", ".m": "matlab", ".r": "r"}
SUFFIXES = (*_LANGUAGES, ".tex", ".xlsx")

_ARTICLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\begin{document}
%s
\end{document}
"""


def save_formula(formula: Formula, path: FilePath) -> None:
    suffix, path = suffix_of(path, SUFFIXES, "save a formula as"), as_path(path)
    content: str | bytes
    if suffix == ".tex":
        content = _ARTICLE % formula.latex()
    elif suffix == ".xlsx":
        from flowgraph.render.formulas.export.workbook import workbook_bytes

        content = workbook_bytes(for_computing(formula))
    else:
        content = source(for_computing(formula), _LANGUAGES[suffix], path.stem)
    save({path: content})
