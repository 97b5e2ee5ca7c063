"""The letters of a formula's parts, as the papers choose them, and never one of the user's.

A part's *role* is its usual letter with its index, such as "xi 2". Integrals are θ, and a part
with no role is u.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy as sp

from flowgraph.algebra.formulas.written import UNNAMED, Written, pieces, size

# For each usual letter, those that stand in when the user has taken it.
_LETTERS = {
    "xi": ("xi", "eta", "zeta"),
    "p": ("p", "P", "q"),
    "theta": ("theta", "psi", "chi"),
    "Lambda": ("Lambda", "Sigma", "Omega"),
    "M": ("M", "K", "W"),
    "u": ("u", "v", "w", "x", "y", "z"),
}
# A larger part is no single probability, holding time or total rate.
_LARGEST_WITH_ROLE = 300


def set_apart(
    leaves: Sequence[sp.Expr], always: Mapping[sp.Expr, str]
) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """The leaves with names for their integrals and for those in `always`, and what they name.

    These take so much more room than a symbol that their name pays even if it is used once.
    """
    names: dict[sp.Expr, sp.Symbol] = {}
    for leaf in leaves:
        if leaf in always:
            names.setdefault(leaf, sp.Dummy(always[leaf]))
            continue
        for piece in pieces(leaf):
            if isinstance(piece, sp.Integral):
                names.setdefault(piece, sp.Dummy("theta"))
    return [leaf.xreplace(names) for leaf in leaves], {name: x for x, name in names.items()}


def lettered(written: Written, roles: Mapping[sp.Expr, str], taken: Iterable[str]) -> Written:
    """Real symbols in place of the dummies. `roles` knows some parts by their value."""
    in_use = {re.split(r"[\d_]", name)[0] for name in taken}
    found = {name: role.partition(" ") for name, role in _roles(written, roles).items()}
    counts = Counter(letter for letter, _, _ in found.values())
    indexed = Counter(letter for letter, _, index in found.values() if index)
    letters = {letter: free_letter(letter, in_use) for letter in counts}
    numbers = Counter[str]()
    symbols = {}
    for name, (letter, _, index) in found.items():
        if letter == "Lambda" and counts[letter] == 1:
            index = ""
        elif indexed[letter] < counts[letter]:
            numbers[letter] += 1
            index = str(numbers[letter]) if counts[letter] > 1 else ""
        symbols[name] = sp.Symbol(letters[letter] + "_" * index[:1].isalpha() + index)
    renamed = written.mapped(lambda line: line.xreplace(symbols))
    return Written(renamed.expr, {symbols[name]: x for name, x in renamed.where.items()})


def free_letter(usual: str, in_use: Collection[str]) -> str:
    """The usual letter, or the first in its place that no name in use starts with."""
    longer = (usual + "x" * count for count in itertools.count(1))
    return next(x for x in itertools.chain(_LETTERS[usual], longer) if x not in in_use)


def _roles(written: Written, roles: Mapping[sp.Expr, str]) -> dict[sp.Symbol, str]:
    found, given = {}, set()
    values: dict[sp.Symbol, sp.Expr] = {}
    for name, definition in written.where.items():
        role = name.name
        if all(x in values or x not in written.where for x in definition.free_symbols):
            value = definition.xreplace(values)
            if size(value) <= _LARGEST_WITH_ROLE:
                values[name] = value
                role = role if role == "theta" else roles.get(value, role)
        found[name] = UNNAMED if role in given else role
        given |= {role} if " " in role else set()
    return found
