"""Text to an exact SymPy expression: `parse("2λ(1 - c)")`.

`syntax` reads the text into a tree, and `Builder` turns the tree into SymPy. No text is ever run as
Python. Decimals become fractions, and the size of numbers and powers is limited.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from flowgraph.algebra.parsing.syntax import Node, quoted, read_tree, walk
from flowgraph.algebra.symbols import derivative_at, s
from flowgraph.errors import ModelError, ParseError, TooLargeError, located

# SymPy computes as it builds, so a text as short as 9^9^9^9 could take for ever. These limits are
# far above what a model needs, and are checked before each step.
MAX_DIGITS = 1_000
MAX_POWER = 1_000
# A power of one symbol, such as the delay z^-48000, is one term. The roots in s must be found.
_MAX_SYMBOL_POWER = 100_000
MAX_EXPANDED_TERMS = 100_000
_MAX_DERIVATIVE = 50
_MAX_ERF_ARGUMENT = 10**6
_MAX_ROOT = 10**18  # the denominator of an exponent
_MAX_NUMBER_DEPTH = 2  # functions of functions of a number, such as exp(exp(9))
# min and max compare each pair of arguments, and SymPy finds a sign by expanding powers.
_MAX_ARGUMENTS = 10
_MAX_COMPARED_POWER = 10

# A float stands for a decimal of this many digits, or a fraction with a denominator up to this,
# if it is within one rounding of it. Both are too sparse for that to happen often by chance.
_SHORT_DIGITS, _SMALL_DENOMINATOR = 12, 10**5
# Between these a float has all its digits.
_SMALLEST_FLOAT, _LARGEST_FLOAT = 1e-300, 1e300


def _step(x: sp.Expr) -> sp.Expr:
    return 1 - sp.Heaviside(-x, 0)


def _factorial(x: sp.Expr) -> sp.Expr:
    return sp.gamma(x + 1)


FUNCTIONS = {
    name: getattr(sp, name)
    for name in "exp log sqrt sin cos tan sinh cosh tanh erf erfc".split()  # noqa: SIM905
} | {"ln": sp.log, "abs": sp.Abs, "step": _step, "factorial": _factorial}
_VARIADIC = {"min": sp.Min, "max": sp.Max}
_RATE_NAME = re.compile(r"(?:lambda|lam|mu)(?:[0-9_]\w*)?")

Extensions = Mapping[str, Callable[[Node, "Builder"], sp.Expr]]


@lru_cache(maxsize=4096)
def parse(text: str) -> sp.Expr:
    """The expression that `text` spells. Decimals become exact fractions."""
    return Builder(text).expression(read_tree(text))


@lru_cache(maxsize=4096)
def parse_constant(text: str) -> sp.Expr:
    """As `parse`, for a rate, a probability or a time, where `λ(1 - c)` is a product."""
    return Builder(text).expression(with_products(read_tree(text)))


def with_products(node: Node) -> Node:
    """The tree with `λ(1 - c)` and the like as products, where the grammar reads them as calls.

    That is done for a rate's name before a formula, and for any name before 1 minus something.
    Other calls, such as the probability g(λ + μ), stay transforms at a point.
    """
    children = tuple(map(with_products, node.children))
    known = node.text in FUNCTIONS or node.text in _VARIADIC or node.text.endswith("'")
    if node.kind == "call" and len(children) == 1 and not known:
        [inner] = children
        complement = (
            inner.kind == "sum"
            and inner.children[0] == Node("number", "1")
            and all(term.kind == "negative" for term in inner.children[1:])
        )
        if complement or (_RATE_NAME.fullmatch(node.text) and inner.kind != "name"):
            return Node("product", "", (Node("name", node.text), inner))
    return node._replace(children=children)


@lru_cache(maxsize=4096)
def has_decimals(text: str) -> bool:
    """Whether `text` holds a number with a point or an exponent."""
    return any(node.kind == "number" and not node.text.isdigit() for node in walk(read_tree(text)))


class Builder:
    """Builds the expressions of one text. `extensions` gives further functions by name."""

    def __init__(self, text: str, extensions: Extensions | None = None) -> None:
        self.text = text
        self.extensions = extensions or {}
        self.bound: dict[str, sp.Expr] = {"pi": sp.pi}
        self.roles: dict[str, str] = {}  # whether each name was used as a "symbol" or a "function"

    def expression(self, node: Node) -> sp.Expr:
        """As `build`, with the whole text quoted in any error."""
        with located(f"cannot read {quoted(self.text)}"):
            return self.build(node)

    def build(self, node: Node) -> sp.Expr:
        """The expression of one node of the tree."""
        if node.kind == "number":
            return _number(node.text)
        if node.kind == "name":
            return self._name(node.text)
        if node.kind == "call":
            return self._call(node)
        if node.kind in ("list", "keyword"):
            raise ParseError("'[' and '=' belong in laws; group terms with round brackets")
        if node.kind == "power" and node.children[0] == Node("name", "e"):
            # e^(-sT) is a delay. With no s in the exponent, e is a symbol like any other.
            exponent = self.build(node.children[1])
            if s in exponent.free_symbols:
                return _apply(sp.exp, exponent)
            return _power(self.build(node.children[0]), exponent)
        return _operation(node.kind, [self.build(child) for child in node.children])

    def _name(self, name: str) -> sp.Expr:
        if name.lower() in ("nan", "inf", "infinity"):
            raise ParseError(f"{name} is not a finite number")
        self._record(name, "symbol")
        return self.bound.get(name) or sp.Symbol(name)

    def _record(self, name: str, role: str) -> None:
        if self.roles.setdefault(name, role) != role:
            raise ParseError(
                f"{name} is both a symbol and a function; for a product write {name}*(...)"
            )

    def _call(self, node: Node) -> sp.Expr:
        if node.text in self.extensions:
            return self.extensions[node.text](node, self)
        arguments = [self.build(child) for child in node.children]
        if node.text in _VARIADIC and 1 <= len(arguments) <= _MAX_ARGUMENTS:
            return _apply(_VARIADIC[node.text], *arguments)
        if len(arguments) != 1:
            raise ParseError(f"{node.text}(...) takes one argument, not {len(arguments)}")
        if node.text in FUNCTIONS:
            return _apply(FUNCTIONS[node.text], arguments[0])
        name = node.text.rstrip("'")
        order = len(node.text) - len(name)
        if order > _MAX_DERIVATIVE or name in FUNCTIONS:
            raise ParseError(f"cannot take this derivative of {name}")
        self._record(name, "function")
        return derivative_at(sp.Function(name), order, arguments[0])


def _operation(kind: str, parts: list[sp.Expr]) -> sp.Expr:
    """A negative, reciprocal, power, sum or product of parts that are already built."""
    if kind == "negative":
        return -parts[0]
    if kind == "reciprocal":
        return _power(parts[0], sp.S.NegativeOne)
    if kind == "power":
        return _power(*parts)
    coefficients = [part.as_coeff_Mul()[0] for part in parts]
    if kind == "sum":
        _check_digits(sum(math.log10(q) for q in {number.q for number in coefficients}))
        return sp.Add(*parts)
    _check_digits(sum(map(_digits, coefficients)))
    return sp.Mul(*parts)


@lru_cache(maxsize=4096)
def rational(number: float) -> sp.Rational:
    """The fraction a float stands for: 0.1 + 0.2 is 3/10, and 1/3 is one third."""
    if not math.isfinite(number):
        raise ModelError(f"{number} is not a finite number")
    decimal = Fraction(f"{number:.{_SHORT_DIGITS}g}")
    for candidate in (decimal, Fraction(number).limit_denominator(_SMALL_DENOMINATOR)):
        if abs(float(candidate) - number) <= math.ulp(number) and (
            candidate != 1 or number == 1  # 1 - 1e-16 may be meant
        ):
            return sp.Rational(candidate)
    return sp.Rational(Fraction(repr(number)))


def _number(text: str) -> sp.Expr:
    _check_digits(len(text))
    _check_digits(abs(int(text.lower().partition("e")[2] or 0)))
    # Seventeen digits are a float written out, so 0.3333333333333333 is one third.
    in_range = not text.isdigit() and _SMALLEST_FLOAT < float(text) < _LARGEST_FLOAT
    if in_range and repr(float(text)) == text:
        return rational(float(text))
    return sp.Rational(Fraction(text))


def _digits(number: sp.Rational) -> float:
    return math.log10(max(abs(number.p), number.q))


def _check_digits(digits: float) -> None:
    if digits > MAX_DIGITS:
        raise TooLargeError(f"a number would have more than {MAX_DIGITS:,} digits; rescale it")


def _check_argument(function: Callable[..., sp.Expr], argument: sp.Expr) -> None:
    """Refuse an argument that would make SymPy compute for too long."""
    # exp(n*log(2)) is the power 2^n, and exp(exp(exp(9))) cannot be compared with zero.
    explodes = function is _factorial or (
        function in (sp.exp, sp.sinh, sp.cosh) and argument.atoms(sp.Function)
    )
    if explodes and any(abs(n) > MAX_POWER for n in argument.atoms(sp.Rational)):
        raise TooLargeError(f"an exponent is above {MAX_POWER:,}; rescale it")
    if function in (sp.erf, sp.erfc) and argument.is_number and abs(argument) > _MAX_ERF_ARGUMENT:
        raise TooLargeError("the argument of erf or erfc is above a million; give the value")
    if function in (_step, sp.Min, sp.Max, sp.Abs) and any(
        abs(x.exp.as_coeff_Add()[0]) > _MAX_COMPARED_POWER for x in argument.atoms(sp.Pow)
    ):
        raise TooLargeError(f"a power inside step, min, max or abs is above {_MAX_COMPARED_POWER}")
    if argument.is_number and _depth(argument) > _MAX_NUMBER_DEPTH:
        raise TooLargeError("functions of numbers are nested too deep; give the value")


def _apply(function: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    for argument in arguments:
        _check_argument(function, argument)
    try:
        return _finite(function(*arguments))
    except (ValueError, TypeError) as error:
        raise ParseError(str(error)) from None


def _depth(number: sp.Expr) -> int:
    """How deep functions and irrational powers are nested: 2 for exp(exp(9))."""
    inner = max(map(_depth, number.args), default=0)
    is_level = isinstance(number, sp.Function) or (number.is_Pow and not number.exp.is_Rational)
    return inner + 1 if is_level else inner


def _finite(value: sp.Expr) -> sp.Expr:
    infinite = sp.zoo, sp.nan, sp.oo, -sp.oo
    if not value.has(*infinite):
        return value
    # The limit of an integral may be infinite.
    if value.xreplace({x: sp.Dummy() for x in value.atoms(sp.Integral)}).has(*infinite):
        raise ParseError("it divides by zero, or is infinite")
    return value


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent, refused if its degree, its digits or its expanded terms would be too many."""
    if exponent == -1:
        return _finite(1 / base)
    size = abs(exponent.as_coeff_Add()[0])
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(base)]
    for inner, power in factors:
        total = size * abs(power.as_coeff_Add()[0])
        limit = _MAX_SYMBOL_POWER if inner.is_Symbol and inner != s else MAX_POWER
        if total > limit:
            raise TooLargeError(f"a power is above {limit:,}; use a smaller one")
        if inner.is_Rational:
            _check_digits(_digits(inner) * float(total))
            continue
        expanded_terms = math.comb(int(total) + len(sp.Add.make_args(inner)) - 1, int(total))
        if expanded_terms > MAX_EXPANDED_TERMS:
            raise TooLargeError(
                f"a power would have more than {MAX_EXPANDED_TERMS:,} terms; use a smaller one"
            )
    if exponent.is_Rational and exponent.q > _MAX_ROOT:
        raise TooLargeError("an exponent has too many digits; round it")
    return _apply(sp.Pow, base, exponent)
