"""Reading and writing laws, and gains that mention laws, as text.

A law is written as a call, such as `Weibull(2, 8)`, or as a bare name for a General law. A gain is
a formula, which may also call these:

    lst(G, s + lambda)       the transform of the law G; lst(G, s, k) weights it by t^k
    moment(G, 2)             a moment
    cdf(G, t), sf, pdf       its functions of time
    integral(f, t, upper)    ∫ f dt from 0, as a race of laws gives it
    inverse(F, t)            the function whose Laplace transform is F

`algebra/syntax.py` makes a tree of the text, so nothing in it is ever run as Python.
"""

from __future__ import annotations

import inspect
import math
import re
from functools import lru_cache
from typing import Any

import sympy as sp

from flowgraph.algebra.parsing.parser import FUNCTIONS, Builder, with_products
from flowgraph.algebra.parsing.syntax import Node, quoted, read_tree, walk
from flowgraph.algebra.printer import TextPrinter
from flowgraph.algebra.symbols import as_transform, canonical_name, law_moment, s
from flowgraph.algebra.values import Result, with_decimals
from flowgraph.errors import InputTypeError, ModelError, ParseError, located, suggestion
from flowgraph.laws.base import Law
from flowgraph.laws.catalogue import FIXED_NAMES, family_named, laws_by_name
from flowgraph.laws.expressions.symbolic import LawRef, cdf_of, pdf_of, sf_of, weighted
from flowgraph.laws.expressions.time_functions import (
    FREQUENCY,
    INNER,
    TIME,
    TimeIntegral,
    inverse_of,
    laws_in,
)
from flowgraph.laws.families.general import General

_LEADING_CALL = re.compile(r"\s*(\w+)\s*\(")
_QUOTED_NAME = re.compile(r"""\(\s*(["'])(\w+)\1\s*\)""")
_TWO_WORDS = re.compile(r"\b(log|truncated|phase)[- ](normal|type)(?= ?\()", re.IGNORECASE)
_MAX_ORDER = 20
# The names that can only be a family's. Model files may use any other as a General law or a
# transform, and must go on working, so a new family is not added here.
_RESERVED = {
    *("deterministic", "empirical", "erlang", "exponential", "gamma", "general", "gompertz"),
    *("lognormal", "mixture", "phasetype", "truncatednormal", "uniform", "weibull"),
}
_INFINITY = (Node("name", "inf"), Node("name", "oo"))


def looks_like_law(text: str) -> bool:
    """Whether text, where a formula could stand too, is a law.

    `gamma(s)` and `Det(s)` are transforms and `exp(2)` is a number, but `gamma(2, 1)`, `Det(2)`
    and `Exp(2)` are laws.
    """
    text = _TWO_WORDS.sub(r"\1\2", text)
    call = _LEADING_CALL.match(text)
    if not call:
        return False
    name, inside = call[1].lower(), text[call.end() :].rstrip()
    if name.startswith("scipy_") or name in _RESERVED:
        return name != "gamma" or "," in text
    is_exp_function = name == "exp" and call[1] != "Exp" and "=" not in text
    if is_exp_function or not family_named(name):
        return False
    mentions_s = re.search(r"(?<![^\W\d])s\b", inside)
    return not mentions_s and not _closes_early(inside)


def _closes_early(inside: str) -> bool:
    """Whether the text after a call's "(" goes on past its ")", as in `Det(2)*p`."""
    depth = 1
    for char in inside[:-1]:
        if char == "(":
            depth += 1
        elif char == ")":
            depth -= 1
        if depth == 0:
            return True
    return False


def _law_tree(text: str) -> Node:
    """The syntax tree, with General("G") read as General(G), and Log-normal as one word."""
    return read_tree(_TWO_WORDS.sub(r"\1\2", _QUOTED_NAME.sub(r"(\2)", text)))


@lru_cache(maxsize=1024)
def parse_law(text: str) -> Law:
    """The law that `text` spells. A bare name, such as `G`, is a General law."""
    tree = _law_tree(text)
    with located(f"cannot read the law {quoted(text)}"):
        return _law(tree, Builder(text, _EXTENSIONS))


def canonical_text(text: str) -> str:
    """A law's text with only the families' own names and keywords. Such text is left as it is."""
    for node in walk(_law_tree(text)):
        if node.kind == "call" and (kind := family_named(node.text)):
            keywords = {child.text for child in node.children if child.kind == "keyword"}
            own = inspect.signature(kind).parameters.keys()
            if node.text.lower() != kind.__name__.lower() or not keywords <= own:
                return law_text(parse_law(text))
    return text


def _law(node: Node, builder: Builder) -> Law:
    if node.kind == "name" and node.text.lower() not in _RESERVED:
        return General(node.text)
    if node.kind != "call":
        raise ParseError(
            "write a law with its parameters, such as Deterministic(2) or Erlang(2, mu)"
        )
    if node.text.startswith("scipy_"):
        return _scipy_law(node, builder)
    if family := family_named(node.text):
        return _law_of_family(family, node, builder)
    if node.children == (Node("name", "t"),) and node.text.isidentifier():
        return General(node.text)  # G(t), as a figure shows it
    names = sorted(["Normal", *(law.__name__ for law in laws_by_name().values())])
    raise ParseError(
        f"there is no law {node.text}.{suggestion(node.text, names)} The laws are "
        f"{', '.join(names)}"
    )


def _law_of_family(family: type[Law], call: Node, builder: Builder) -> Law:
    given, named = _checked_arguments(family, call)
    names = inspect.signature(family).parameters
    arguments = [_argument(node, name, builder) for node, name in zip(given, names, strict=False)]
    keywords = {name: _argument(node, name, builder) for name, node in named.items()}
    inexact = any(node.kind == "number" and not node.text.isdigit() for node in walk(call))
    if inexact:  # so that what is derived from them has decimals too
        keywords |= {k: with_decimals(x) for k, x in keywords.items() if isinstance(x, sp.Expr)}
    try:
        law = family(*arguments, **keywords)
    except InputTypeError as error:
        raise ParseError(str(error)) from None
    law._inexact |= inexact
    law._check_spelling(call.text, len(call.children))
    return law


def _checked_arguments(family: type[Law], call: Node) -> tuple[list[Node], dict[str, Node]]:
    """A call's positional arguments and its keywords, if they suit the family's constructor."""
    given = [child for child in call.children if child.kind != "keyword"]
    named = {child.text: child.children[0] for child in call.children if child.kind == "keyword"}
    signature = inspect.signature(family)
    try:
        if len(given) + len(named) < len(call.children):
            raise TypeError("an argument is given twice")
        if hasattr(family.__init__, "__wrapped__"):  # `with_usual_names` checks the keywords
            signature.bind_partial(*given)
        else:
            signature.bind(*given, **named)
    except TypeError as error:
        usage = f"{family.__name__}({', '.join(signature.parameters)})"
        raise ParseError(f"{error}; write {usage}") from None
    return given, named


def _argument(node: Node, parameter: str, builder: Builder) -> Any:
    """The value of an argument: a formula, unless its parameter is "name", "law" or "laws"."""
    if node.kind == "list":
        return [_argument(item, parameter, builder) for item in node.children]
    if parameter == "name":
        return node.text if node.kind == "name" else ""
    if parameter in ("law", "laws"):
        return _law(node, builder)
    return builder.build(with_products(node))


def _scipy_law(node: Node, builder: Builder) -> Law:
    """Such as `scipy_lomax(3, scale=8)`."""
    from scipy import stats

    from flowgraph.laws.arguments import as_law  # which reads text through this module

    family = vars(stats).get(node.text.removeprefix("scipy_"))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ParseError(f"scipy.stats has no law {node.text.removeprefix('scipy_')}")

    def number(child: Node) -> Any:
        if child.kind == "list":
            return [float(number(item)) for item in child.children]
        if child in _INFINITY:
            return math.inf
        if child.kind == "negative" and child.children[0] in _INFINITY:
            return -math.inf
        value = builder.build(child)
        if not value.is_Rational:
            raise TypeError
        return float(value)

    try:
        given = [number(child) for child in node.children if child.kind != "keyword"]
        named = {c.text: number(c.children[0]) for c in node.children if c.kind == "keyword"}
        frozen = family(*given, **named)
    except (TypeError, ValueError, IndexError):
        names = f"{family.shapes}, loc" if family.shapes else "loc"
        names += ", scale" if isinstance(family, stats.rv_continuous) else ""
        raise ParseError(f"{node.text} takes the numbers {names}") from None
    return as_law(frozen)


def _arguments(node: Node, usage: str, *counts: int) -> tuple[Node, ...]:
    """A call's arguments, if there are as many as one of the `counts`."""
    if len(node.children) not in counts:
        raise ParseError(f"write {node.text}({usage})")
    return node.children


def _order(node: Node) -> int:
    if node.kind != "number" or not node.text.isdigit() or len(node.text) > 2:
        raise ParseError("the order must be a small whole number")
    if int(node.text) > _MAX_ORDER:
        raise ParseError(f"the order must be at most {_MAX_ORDER}")
    return int(node.text)


def _lst(node: Node, builder: Builder) -> sp.Expr:
    law_node, point_node, *order = _arguments(node, "law, s", 2, 3)
    law, point = _law(law_node, builder), builder.build(point_node)
    k = _order(order[0]) if order else 0
    if point == 0:
        return law.moment_formula(k)
    return weighted(law.lst_formula(s), k, point, {}) if k else law.lst_formula(point)


def _moment(node: Node, builder: Builder) -> sp.Expr:
    law, order = _arguments(node, "law, n", 2)
    return _law(law, builder).moment_formula(_order(order))


def _in_time(node: Node, builder: Builder) -> sp.Expr:
    law, time = _arguments(node, "law, t", 2)
    function = {"cdf": cdf_of, "sf": sf_of, "pdf": pdf_of}[node.text]
    return function(LawRef(_law(law, builder)), builder.build(time))


def _integral(node: Node, builder: Builder) -> sp.Expr:
    body, name, end = _arguments(node, "integrand, t, upper limit", 3)
    variables = {variable.name: variable for variable in (TIME, *INNER)}
    if name.kind != "name" or name.text not in variables or name.text in builder.bound:
        raise ParseError(f"integrate over a new one of the variables {', '.join(variables)}")
    upper = sp.oo if end == Node("name", "oo") else builder.build(end)
    builder.bound[name.text] = variables[name.text]
    integrand = builder.build(body)
    del builder.bound[name.text]
    integral = TimeIntegral(integrand, (variables[name.text], 0, upper))
    if not isinstance(integral, TimeIntegral) or len(integral.limits) > 1:
        raise ParseError("this integral is not of a race of laws")
    return integral


def _inverse(node: Node, builder: Builder) -> sp.Expr:
    transform, time = map(builder.build, _arguments(node, "transform in s, t", 2))
    return inverse_of(transform.subs(s, FREQUENCY), time)


# The calls that a gain may have, beyond the usual functions.
_EXTENSIONS = {
    "lst": _lst,
    "moment": _moment,
    "integral": _integral,
    "inverse": _inverse,
    "cdf": _in_time,
    "sf": _in_time,
    "pdf": _in_time,
}


@lru_cache(maxsize=4096)
def parse_gain(text: str) -> tuple[sp.Expr, dict[str, str]]:
    """The gain that `text` spells, and the General laws whose transforms it names."""
    if looks_like_law(text):
        if text.partition("(")[0].strip().lower() in FIXED_NAMES:
            raise ParseError(
                f"as a gain, {quoted(text)} could be a constant or a delay; write the value "
                "alone, or Deterministic(...)"
            )
        gain = parse_law(text).lst_formula(s)
        return gain, laws_in(gain)
    tree = read_tree(text)
    gain = Builder(text, _EXTENSIONS).expression(tree)
    mentions_laws = any(node.kind == "call" and node.text == "lst" for node in walk(tree))
    return gain, laws_in(gain) if mentions_laws else {}


class _ExactPrinter(TextPrinter):
    """Writes what `parse_gain` reads back to the same expression, General laws included."""

    spells_laws = True

    def _print(self, expr: Any, **options: Any) -> str:
        transform = as_transform(expr) if isinstance(expr, sp.Expr) else None
        if transform and (name := getattr(transform[0], "law_name", "")):
            _, order, point = transform
            text = f"lst({name}, {self._print(point)}{f', {order}' if order else ''})"
            return f"(-{text})" if order % 2 else text
        return str(super()._print(expr, **options))

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        name = canonical_name(expr.name)
        moment = re.fullmatch(r"m([2-9]?)_(\w+)", name)
        if moment and expr == law_moment(moment[2], int(moment[1] or 1)):
            return f"moment({moment[2]}, {moment[1] or 1})"
        if not expr.is_Dummy and (not name.isidentifier() or name == "pi"):
            raise ModelError(f"the symbol {expr.name!r} cannot be written as text; rename it")
        return name

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        text = super()._print_Pow(expr, rational)
        # A symbol called e must not be read back as Euler's number.
        return text.replace("e**", "(1*e)**", 1) if str(expr.base) == "e" else text

    def _print_Function(self, expr: sp.Expr) -> str:
        if not as_transform(expr) and type(expr).__name__ not in FUNCTIONS:
            raise ModelError(f"{expr} cannot be written as text")
        return super()._print_Function(expr)

    def _print_gamma(self, expr: sp.Expr) -> str:
        return f"factorial({self._print(expr.args[0] - 1)})"


def gain_text(value: Result) -> str:
    """A number or an expression as text that reads back the same."""
    return _ExactPrinter().doprint(value)


def law_text(law: Law) -> str:
    """A law as text. `parse_law` reads it back, unless the law is a Passage or a custom one."""
    return law._as_text()
