"""The many ways to write one formula, reduced to one: LaTeX and Unicode signs become plain text.

The page gets these rules in its scheme, so they keep to what Python's and JavaScript's regular
expressions have in common.
"""

from __future__ import annotations

import re
import unicodedata

from flowgraph.algebra.symbols import GREEK, canonical_name

_LETTER = "A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02af\u0370-\u1fff\u3040-\ud7ff"
_WORD = f"{_LETTER}0-9_"
_FONTS = "mathrm|mathit|mathbf|text|operatorname|widetilde|tilde|widehat|hat"
_SPACING = r"left|right|[bB]igg?[lr]?|q?quad|displaystyle|(?:begin|end)\{[a-z*]+\}"

# These go before Unicode's own simplification, which would turn s² into s2.
RAISED = [("[⁰¹²³⁴-⁹⁺⁻⁽⁾]+", r"^{\g<0>}"), ("[¼-¾⅐-⅞]", r"(\g<0>)")]
RULES = [
    ("[−–—‐‑]", "-"),
    (r"[·⋅×∙•∗]|\\(?:cdot|times|ast)(?![a-z])", "*"),
    (r"[÷⁄∕]|\\div(?![a-z])", "/"),
    (r"[≈≃≅]|:=|==|\\approx", "="),
    ("[′’]", "'"),
    ("[∆△]", "Δ"),
    ("[\u0302\u0303\u200b-\u200d\u2061-\u2063]", ""),
    (r"\*\*", "^"),
    (r"\^\*|\^\{\*\}", "*"),
    (rf"\\(?:{_SPACING})(?![a-z])|\\[\\,;:! ()\[\]]|[$&~]", " "),
    (r"\\([{}])", r"\g<1>"),
    (rf"\\(?:{_FONTS}) ?\{{([^{{}}]*)\}}", r"\g<1>"),
    (rf" ?_\{{ ?\\?([{_WORD},]+) ?\}}", r"_\g<1> "),
    (r"([_,])\\", r"\g<1>"),
    (rf"\{{(\\?[{_WORD}]+) ?\}}'", r"\g<1>'"),
    (" '", "'"),
    # The second of two parallel branches is q01(2), or has (2) raised.
    (rf"(q[{_WORD},]{{1,12}}) ?(?:\^\{{\(([1-9])\)\}}|\^?\(([1-9])\))", r"\g<1>_\g<2>\g<3> "),
    (r"\\[dt]?frac ?([0-9]) ?([0-9])", r"\\frac{\g<1>}{\g<2>}"),
    (r"\\[dt]frac", r"\\frac"),
    (r"\\(?!frac)(?:var)?(?=[A-Za-z])", " "),
    (r"[.,;] *$", ""),
]
# A number, a run of names with no sign between them, or any other single sign.
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
TOKEN = rf"({NUMBER}(?:[eE][-+]?[0-9]+)?)|([{_LETTER}](?:[{_WORD}']|,(?=[{_WORD}]))*)|\\frac|[^ ]"

_GREEK_LETTERS = {name: letter for letter, name in GREEK.items()}
_GREEK_NAME = re.compile(f"(?<![a-z])(?:{'|'.join(_GREEK_LETTERS)})(?![a-z])")


def plain(text: str) -> str:
    """The text with no LaTeX but \\frac, and with one sign for each operation."""
    for pattern, replacement in RAISED:
        text = re.sub(pattern, replacement, text)
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    for pattern, replacement in RULES:
        text = re.sub(pattern, replacement, text)
    return text


def in_greek(name: str) -> str:
    """A name as it is shown: lambda1 is λ1."""
    return _GREEK_NAME.sub(lambda found: _GREEK_LETTERS[found[0]], canonical_name(name))


def spellings(name: str) -> list[str]:
    """The ways to write a name, with its underscores."""
    forms = [canonical_name(name), in_greek(name), unicodedata.normalize("NFKC", name)]
    return list(dict.fromkeys(forms + [x.replace("_prime", "'") for x in forms]))


def squashed(name: str) -> str:
    """A name without the signs that only set off its subscripts."""
    return name.replace("_", "").replace(",", "")
