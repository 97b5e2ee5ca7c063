"""Text to trees, in the graph's own names. `reading.js` is the page's twin: change both together.

The parser for models cannot serve, since here the names decide the grammar: G1G2 is a product, and
a(b + c) is a call only if the graph has a function a. Where the text allows a choice, it is read
again with each option, and every reading is returned.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from flowgraph.errors import ParseError
from flowgraph.teaching.marking.spelling import NUMBER, TOKEN, squashed
from flowgraph.teaching.marking.values import Function, Values

LONGEST = 20_000  # characters
_LONGEST_RUN, _LONGEST_NAME, _DEEPEST, _MOST_SPLITS, _MOST_READINGS = 400, 40, 60, 4, 24
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_BUILT_IN = ("exp", "sqrt", "log", "ln")
_T = TypeVar("_T")

# How a choice is settled. FREE: any option that is right will do. USUAL: the first is meant, but if
# only another is right we ask. OPEN: we ask, unless all come to the same.
FREE, USUAL, OPEN = 0, 1, 2


class QuestionError(Exception):
    """The text cannot be marked until the student says what it means."""


class Names(NamedTuple):
    """What an answer may use, by spelling."""

    own: Mapping[str, Values]  # the graph's symbols
    lessons: Mapping[str, Values | None]  # L1, Δ, q01 and so on; None if not yet earned
    functions: Mapping[str, Function]
    shown: list[str]


class Tree(NamedTuple):
    """A formula. `kind` is number, own, lesson, call, sum, product, minus, over or power."""

    kind: str
    text: str = ""
    parts: tuple[Tree, ...] = ()
    values: Values | None = None


class Reading(NamedTuple):
    """One way to read a text. `doubt` is that of its least free choice, and `query` asks of it."""

    tree: Tree
    doubt: int
    query: str


class _Choice(NamedTuple):
    options: int
    doubt: int
    query: str


def spelt(table: Mapping[str, _T], name: str) -> str | None:
    """The key under which a table has a name."""
    return next((x for x in (name.replace(",", "_"), squashed(name)) if x in table), None)


def readings(text: str, names: Names) -> list[Reading]:
    """The readings of a plain text, with the usual one first."""
    if len(text) > LONGEST:
        raise ParseError("it is too long")
    found, errors = [], []
    queue: list[dict[str, int]] = [{}]
    for taken in queue:
        parser = _Parser(names, taken)
        try:
            tree = parser.whole(text)
            made = (parser.met[key][1:] for key in taken if key in parser.met)
            found.append(Reading(tree, *max(made, key=lambda x: x[0], default=(FREE, ""))))
        except (ParseError, QuestionError) as error:
            errors.append(error)
        for key, choice in sorted(parser.met.items(), key=lambda x: -x[1].doubt):
            others = ({key: i} | taken for i in range(1, choice.options))
            queue += [x for x in others if key not in taken and x not in queue]
        del queue[min(_MOST_READINGS, 2 * LONGEST // (len(text) + 1) + 1) :]
    if not found:
        raise errors[0]
    return found


class _Parser:
    """Reads a text once. `taken` has the option for some choices, and `met` gathers them all."""

    def __init__(self, names: Names, taken: dict[str, int]) -> None:
        self.names, self.taken = names, taken
        self.met: dict[str, _Choice] = {}
        self.tokens: list[tuple[str, str]] = []
        self.place = self.depth = 0

    def choose(self, key: str, options: int = 2, doubt: int = FREE, query: str = "") -> int:
        self.met[key] = _Choice(options, doubt, query)
        return min(self.taken.get(key, 0), options - 1)

    def whole(self, text: str) -> Tree:
        self.scan(text)
        tree = self.sum()
        if self.peek():
            raise self.unexpected()
        return tree

    def scan(self, text: str) -> None:
        pattern, place = re.compile(TOKEN), 0
        while found := pattern.search(text, place):
            place = found.end()
            if found[1]:
                number = self.number(found[1])
                place = found.start() + len(number)
                self.tokens.append(("number", number))
            elif found[2]:
                after = text[place : place + 3].strip()[:1]
                self.tokens += [("name", x) for x in self.split(found[2], after, place)]
            else:
                self.tokens.append(("sign", found[0]))

    def number(self, text: str) -> str:
        """The part of 3e-1 that is a number, which is only the 3 if e is a gain."""
        digits, rest = re.split("(?<=[0-9.])(?=[eE]|$)", text)[:2]
        is_gain = rest[:1] in self.names.own or rest[:2] in self.names.own
        return digits if rest and is_gain and not self.choose("exponent") else text

    def is_name(self, piece: str, after: str) -> bool:
        if any(spelt(table, piece) for table in self.names[:3]):
            return True
        if piece in _BUILT_IN:
            return after in _CLOSING
        return piece in ("pi", "π") or piece + after in ("e^", "s)")

    def split(self, run: str, after: str, place: int) -> list[str]:
        """A run of letters as names. `after` is the sign that follows it."""
        if len(run) > _LONGEST_RUN:
            raise ParseError("it is too long")
        ways: dict[int, list[list[str]]] = {len(run): [[]]}
        for start in reversed(range(len(run))):
            ends = range(min(len(run), start + _LONGEST_NAME), start, -1)
            ways[start] = [
                [run[start:end], *rest]
                for end in ends
                if ways[end] and run[start] not in "_,"
                if self.is_name(run[start:end], run[end : end + 1] or after)
                for rest in ways[end]
            ][:_MOST_SPLITS]
        if not (options := ways[0]):
            raise QuestionError(self.unknown(run))
        if len(options) == 1:
            return options[0]
        doubt = OPEN if options[0][1:] else USUAL if spelt(self.names.own, run) else FREE
        first, second = ("*".join(x) for x in options[:2])
        query = f"Does {run} mean {first} or {second}? Put * between the names."
        # It may be meant another way throughout, or only here.
        keys = (run, f"{run} {place}") if doubt else (run,)
        return options[max(self.choose(key, len(options), doubt, query) for key in keys)]

    def unknown(self, run: str) -> str:
        shown = self.names.shown
        listed = ", ".join(shown[:20]) + (", ..." if shown[20:] else "")
        known = f"The names here are {listed}." if shown else "The answer here is a number."
        return f"What is {run[:40]}? {known}"

    def peek(self, ahead: int = 0) -> str:
        place = self.place + ahead
        return self.tokens[place][1] if place < len(self.tokens) else ""

    def take(self, *signs: str) -> str:
        sign = self.peek() if self.peek() in signs else ""
        self.place += bool(sign)
        return sign

    def unexpected(self) -> ParseError:
        if not self.peek():
            return ParseError("it ends too soon")
        return ParseError(f"'{self.peek()[:20]}' is out of place")

    def is_negated(self) -> bool:
        negated = False
        while sign := self.take("+", "-"):
            negated ^= sign == "-"
        return negated

    def sum(self) -> Tree:
        terms = [self.product()]
        while self.peek() in ("+", "-"):
            terms.append(self.product())
        return _joined("sum", terms)

    def product(self) -> Tree:
        factors = self.adjacent()
        while sign := self.take("*", "/"):
            more = self.adjacent()
            if sign == "/":
                query = "How much is under the / sign? Use brackets, as in 1/(2a) or (1/2)a."
                under = len(more) if more[1:] and self.choose("/", 2, OPEN, query) else 1
                more[:under] = [Tree("over", parts=(_joined("product", more[:under]),))]
            factors += more
        return _joined("product", factors)

    def adjacent(self) -> list[Tree]:
        """Factors with no sign between them."""
        negated = self.is_negated()
        factors = [self.power()]
        while self.starts_factor():
            factors.append(self.power())
        return [_signed(factors[0], negated), *factors[1:]]

    def starts_factor(self) -> bool:
        if not self.peek():
            return False
        kind, text = self.tokens[self.place]
        if kind == "number":
            return self.tokens[self.place - 1][0] != "number"
        return kind == "name" or text in (*_CLOSING, "\\frac", "√")

    def power(self) -> Tree:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise ParseError("it is nested too deep")
        tree = self.exponential() if self.is_exponential() else self.atom()
        if self.take("^"):
            negated = self.is_negated()
            tree = Tree("power", parts=(tree, _signed(self.power(), negated)))
        self.depth -= 1
        return tree

    def is_exponential(self) -> bool:
        if (self.peek(), self.peek(1)) != ("e", "^"):
            return False
        if "e" not in self.names.own:
            return True
        return not re.fullmatch(NUMBER, self.peek(2)) and bool(self.choose("e^"))

    def exponential(self) -> Tree:
        """e^(-sT), or e^-sT, whose exponent may end after any factor."""
        self.place += 2
        is_bracketed, negated = self.peek() in _CLOSING, self.is_negated()
        factors = [self.power()]
        while not is_bracketed and self.starts_factor() and not self.choose(f"e^{len(factors)}"):
            factors.append(self.power())
        return Tree("call", "exp", (_signed(_joined("product", factors), negated),))

    def atom(self) -> Tree:
        if opening := self.take(*_CLOSING):
            inside = self.sum()
            if not self.take(_CLOSING[opening]):
                raise self.unexpected() if self.peek() else ParseError("a bracket is not closed")
            return inside
        if self.take("\\frac"):
            top, bottom = self.bracketed(), self.bracketed()
            return Tree("product", parts=(top, Tree("over", parts=(bottom,))))
        if self.take("√"):
            return Tree("call", "sqrt", (self.power(),))
        if not self.peek() or self.tokens[self.place][0] == "sign":
            raise self.unexpected()
        kind, text = self.tokens[self.place]
        self.place += 1
        return Tree("number", text) if kind == "number" else self.call(text) or self.name(text)

    def bracketed(self) -> Tree:
        if self.peek() not in _CLOSING:
            raise self.unexpected()
        return self.atom()

    def call(self, text: str) -> Tree | None:
        """A function with its argument, if that is what follows."""
        key = spelt(self.names.functions, text)
        if not key:
            is_call = text in _BUILT_IN and self.peek() in _CLOSING
            return Tree("call", text, (self.atom(),)) if is_call else None
        # The transform of G is also written G*(s).
        starred = (self.peek(), self.peek(1)) == ("*", "(")
        if not starred and self.peek() not in _CLOSING:
            return None
        stands_alone = spelt(self.names.own, text) or self.names.functions[key].alone is not None
        ahead = "".join(map(self.peek, range(4)))
        if stands_alone and not ahead.startswith("(s)") and self.choose(text + ahead):
            return None
        self.take("*")
        return Tree("call", key, (self.atom(),))

    def name(self, text: str) -> Tree:
        own, lesson = spelt(self.names.own, text), spelt(self.names.lessons, text)
        if lesson and (not own or self.choose("lessons")):
            self.skip_variable(True)
            if (values := self.names.lessons[lesson]) is None:
                raise QuestionError(f"What is your {text}? Give it too, or write it out here.")
            return Tree("lesson", lesson, values=values)
        if own:
            self.skip_variable("s" not in self.names.own)
            return Tree("own", own, values=self.names.own[own])
        if text in ("pi", "π"):
            return Tree("call", "pi", (Tree("number", "1"),))
        key = spelt(self.names.functions, text)
        if not key:
            raise QuestionError(self.unknown(text))
        if (values := self.names.functions[key].alone) is None:
            raise QuestionError(f"{text} is a function. At what point? Write {text}(...).")
        return Tree("own", key, values=values)

    def skip_variable(self, surely: bool) -> None:
        """Pass over the (s) of q01(s)."""
        if "".join(map(self.peek, range(3))) == "(s)" and (surely or self.choose("(s)")):
            self.place += 3


def _joined(kind: str, parts: list[Tree]) -> Tree:
    return Tree(kind, parts=tuple(parts)) if parts[1:] else parts[0]


def _signed(tree: Tree, negated: bool) -> Tree:
    return Tree("minus", parts=(tree,)) if negated else tree
