"""A whole solution marked in order, so that a slip costs marks only where it was first made."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import sympy as sp

from flowgraph.algebra.field import is_zero
from flowgraph.algebra.parsing.syntax import quoted
from flowgraph.algebra.symbols import symbols_by_name, with_symbols
from flowgraph.algebra.values import Result, Value, exact
from flowgraph.analysis.problem import Problem
from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, ParseError, located
from flowgraph.teaching.marking.listing import Listing, Walks
from flowgraph.teaching.marking.mean import Mean
from flowgraph.teaching.marking.part import Part
from flowgraph.teaching.marking.reading import LONGEST, Names
from flowgraph.teaching.marking.sheet import Sheet, by_spelling
from flowgraph.teaching.marking.slips import Slip
from flowgraph.teaching.marking.spelling import plain
from flowgraph.teaching.marking.terms import faulty_terms
from flowgraph.teaching.marking.values import Values, precision
from flowgraph.teaching.marking.verdict import QUESTION, RIGHT, WRONG, Target, Verdict, judge
from flowgraph.words import listed

Cofactors: TypeAlias = "Iterable[Value] | Mapping[str, Value]"

# What to say of a wrong answer that no usual slip gives.
REMINDERS = {
    "delta": "It is 1, less each loop, plus each pair that does not touch, and so on.",
    "cofactor": "It is Δ without the loops that touch its path.",
    "gain": "It is the sum of each path's gain times its cofactor, over Δ.",
    "mean": "It is minus the slope of the transform at s = 0.",
}
_CREDIT = {1: 0.5, 2: 0.25}  # by the number of slips
_INFINITE = re.compile(r"(.*=)? *\+?(∞|oo|inf|infty|infinite|infinity) *", re.IGNORECASE)
_MOST_REORDERED = 30


def marked_parts(
    problem: Problem,
    paths: Walks | None,
    loops: Walks | None,
    delta: Value | None,
    cofactors: Cofactors | None,
    gain: Value | None,
    mean: Value | None,
) -> list[Part]:
    """The marks for each part that is given."""
    sheet = Sheet(problem)
    with precision(sheet.digits):
        solution = _Solution(sheet, Listing(sheet, "path", paths), Listing(sheet, "loop", loops))
        parts = [x.part for x in (solution.paths, solution.loops) if x.is_given]
        for name, given, marker in [
            ("delta", delta, solution.delta),
            ("cofactors", cofactors, solution.cofactors),
            ("gain", gain, solution.gain),
            ("mean", mean, solution.mean),
        ]:
            if given is not None:
                with located(name):
                    parts.append(marker(given))  # type: ignore[arg-type]
    return parts


class _Solution:
    """Marks the formulas, and remembers what the student has made of each."""

    def __init__(self, sheet: Sheet, paths: Listing, loops: Listing) -> None:
        self.sheet, self.paths, self.loops = sheet, paths, loops
        self.own_delta: Values | None = None
        self.own_cofactors: dict[str, Values] = {}
        # The slips so far, which later parts may carry on.
        self.made = [
            Slip("loop-missed", "", "loops", loops=(i,))
            for i in range(len(loops.routes))
            if i not in loops.found
        ]
        self.has_erred = any(x.part.slips for x in (paths, loops))

    def _names(self) -> Names:
        lessons: dict[str, Values | None] = {"Delta": self.own_delta, "delta": self.own_delta}
        for i, name in enumerate(self.paths.places, 1):
            number = name[1:] if re.fullmatch(r"P\d+", name) else i
            lessons[f"Delta{number}"] = lessons[f"delta{number}"] = self.own_cofactors.get(name)
        lessons |= self.paths.values() | self.loops.values()
        names = self.sheet.names
        return names._replace(lessons={**names.lessons, **by_spelling(lessons)})

    def _judged(self, answer: Value, target: Target, names: Names | None = None) -> Verdict:
        text = self.sheet.text_of(answer)
        with located(f"cannot read {quoted(text)}"):
            return judge(text, names or self._names(), target)

    def _verdict(
        self, answer: Value, target: Target, right: Callable[[], Result], names: Names | None = None
    ) -> Verdict:
        """The verdict in numbers; or by algebra, for what cannot be typed or is too long."""
        is_plain = self.sheet.value.samples.is_plain and not names
        try:
            verdict = self._judged(answer, target, names)
        except ParseError:
            is_short = isinstance(answer, str) and len(answer) <= LONGEST
            if is_short and (is_plain or not _is_model_text(answer)):
                raise
            return Verdict(RIGHT if _is_equal(answer, right()) else WRONG)
        is_unsure = not self.sheet.value.samples.is_real or verdict.kind == QUESTION
        if verdict.kind != RIGHT and is_unsure and not (is_plain and isinstance(answer, str)):
            with suppress(FlowGraphError):
                if _is_equal(answer, right()):
                    return Verdict(RIGHT, values=target.rights[0])
        return verdict

    def _told(self, slips: Iterable[Slip]) -> str:
        return " ".join(
            slip.text.replace("{paths}", _named(self.paths, slip.paths)).replace(
                "{loops}", _named(self.loops, slip.loops)
            )
            for slip in slips
        )

    def _part(self, what: str, kind: str, verdict: Verdict, follows: bool = False) -> Part:
        """The marks for a formula. `follows` says that it is right, given the earlier parts."""
        part = Part()
        if verdict.kind == RIGHT:
            return Part(1)
        guessed = [x for x in (self.paths, self.loops) if _is_in_doubt(x, verdict)]
        if verdict.kind == QUESTION:
            part.ask(f"{what}: {verdict.query}")
        elif guessed:
            nouns = listed([f"{x.noun}s" for x in guessed])
            part.ask(
                f"{what} is not right in the worked solution's numbering. How do you number your "
                f"{nouns}? Give them too, in that order."
            )
        elif follows:
            part.credit = 1
            part.fault(f"{what} is not right, but only because of an earlier mistake.")
        else:
            part.credit = _CREDIT.get(len(verdict.slips), 0)
            told = self._told(verdict.slips) or REMINDERS[kind]
            part.fault(f"{what} is not right. {told}", *(x.kind for x in verdict.slips))
            self.made += [x._replace(only="") for x in verdict.slips]
            self.has_erred = True
        return part

    def _follows(self, answer: Value, verdict: Verdict, expected: Iterable[Values]) -> bool:
        """Whether a wrong answer is what the student's own earlier parts lead to."""
        if verdict.kind != WRONG or verdict.tree is None or not self.has_erred:
            return False
        with suppress(ArithmeticError):
            return any(self._judged(answer, Target([x])).kind == RIGHT for x in expected)
        return False

    def _carried(self) -> list[list[Slip]]:
        """The slips that may be carried on: the loops that were missed, or all."""
        made = list({(x.change, x.paths, x.loops): x for x in self.made}.values())
        return [[x for x in made if not x.text], [x for x in made if x.change != "whole"]]

    def delta(self, answer: Value) -> Part:
        sheet = self.sheet
        verdict = self._verdict(answer, sheet.delta, lambda: sheet.result.delta)
        if verdict.kind == WRONG and _is_in_doubt(self.loops, verdict):
            raise ModelError("it is written in L1, L2, ..., so give your loops too, in that order")
        follows = self._follows(answer, verdict, map(sheet.working.delta, self._carried()[:1]))
        self.own_delta = _value_of(verdict, sheet.delta)
        part = self._part("Δ", "delta", verdict, follows)
        if verdict.kind == WRONG and verdict.tree and not (follows or part.questions):
            named = {name: self.loops.routes[i] for i, name in self.loops.found.items()}
            symbols = {x: sp.Symbol(x) for x in self.loops.places}
            symbols |= {x.name: x for x in sheet.value.samples.symbols}
            faults = faulty_terms(
                verdict.tree,
                by_spelling(symbols),
                sheet.result,
                named if self.loops.is_given else None,
            )
            part.messages = faults or part.messages
        return part

    def cofactors(self, given: Cofactors) -> Part:
        answers = _by_path(given, list(self.paths.places))
        self._pair_up(answers)
        if self._is_reordered(list(answers.values())):
            part = Part()
            part.ask("Which cofactor goes with which path? Give your paths too, in that order.")
            return part
        found = {name: self._cofactor(name, answers.get(name)) for name in self.paths.places}
        parts = [part for part, _ in found.values() if part]
        self.own_cofactors = {name: x for name, (_, x) in found.items() if x is not None}
        if extra := [name for name in answers if name not in self.paths.places]:
            parts.append(Part(0, [f"There is no path for the cofactor {listed(extra)}."]))
        return Part(
            sum(x.credit for x in parts) / len(parts) if parts else 1,
            [message for x in parts for message in x.messages],
            [question for x in parts for question in x.questions],
            [slip for x in parts for slip in x.slips],
        )

    def _is_cofactor(self, answer: Value, path: int) -> bool:
        with suppress(ParseError):
            return self._judged(answer, Target([self.sheet.working.cofactor(path)])).kind == RIGHT
        return False

    def _pair_up(self, answers: Mapping[str, Value]) -> None:
        """Where paths were given by equal gains, let their cofactors say which is which."""
        paths = self.paths
        loose = [x for x in answers if x in paths.by_gain][:_MOST_REORDERED]
        for i, name in enumerate(loose):
            for other in loose[i:]:
                here, there = paths.places[name], paths.places[other]
                assert here is not None and there is not None
                is_alike = all(paths.gains[here] == paths.gains[there])
                if is_alike and self._is_cofactor(answers[name], there):
                    paths.places |= {name: there, other: here}
                    paths.found |= {there: name, here: other}
                    break

    def _is_reordered(self, answers: list[Value]) -> bool:
        """Whether these are the right cofactors, but for paths in some other order."""
        left = list(range(len(self.paths.routes)))
        if not self.paths.is_guessed or not len(answers) == len(left) <= _MOST_REORDERED:
            return False
        order = []
        for answer in answers:
            if (path := next((i for i in left if self._is_cofactor(answer, i)), None)) is None:
                return False
            left.remove(path)
            order.append(path)
        return order != sorted(order)

    def _cofactor(self, name: str, answer: Value | None) -> tuple[Part | None, Values | None]:
        sheet, path = self.sheet, self.paths.places[name]
        if path is None:  # no path, as the student has been told
            return None, None
        what = f"The cofactor of {self.paths.text(path)}"
        if answer is None:
            return Part(0, [f"{what} is missing."]), None
        target = sheet.cofactor(path)
        verdict = self._verdict(answer, target, lambda: sheet.result.cofactors[path])
        carried = (sheet.working.cofactor(path, slips) for slips in self._carried())
        part = self._part(what, "cofactor", verdict, self._follows(answer, verdict, carried))
        return part, _value_of(verdict, target)

    def _own_gain(self, slips: list[Slip]) -> Values:
        """Mason's formula with the student's own paths, cofactors and Δ."""
        working = self.sheet.working
        top = 0 * working.one
        for name, path in self.paths.places.items():
            if path is not None:
                cofactor = self.own_cofactors.get(name, working.cofactor(path, slips))
                top = top + self.paths.gains[path] * cofactor
        return top / (working.delta(slips) if self.own_delta is None else self.own_delta)

    def gain(self, answer: Value) -> Part:
        verdict = self._verdict(answer, self.sheet.gain, lambda: self.sheet.result.gain)
        follows = self._follows(answer, verdict, map(self._own_gain, self._carried()))
        return self._part("The gain", "gain", verdict, follows)

    def mean(self, answer: Value) -> Part:
        mean = Mean(self.sheet)
        is_text = isinstance(answer, str)
        says_infinite = _INFINITE.fullmatch(plain(str(answer))) or answer in (math.inf, sp.oo)
        if mean.is_infinite and not says_infinite:
            if not is_text:
                exact(answer)  # which refuses what is no number
            return Part(0, ["The mean is not right. Is the target sure to be reached?"])
        if says_infinite:
            return self._part("The mean", "mean", Verdict(RIGHT if mean.is_infinite else WRONG))
        with precision(mean.digits):
            verdict = self._verdict(answer, mean.target, lambda: mean.expr, mean.names)
        return self._part("The mean", "mean", replace(verdict, tree=None))


def _value_of(verdict: Verdict, target: Target) -> Values | None:
    """What an answer stands for in later ones. One that is right has no rounding to pass on."""
    if verdict.kind == RIGHT:
        return target.rights[0]
    return verdict.values if verdict.kind == WRONG else None


def _is_in_doubt(listing: Listing, verdict: Verdict) -> bool:
    return listing.is_guessed and verdict.uses(listing.noun[0].upper())


def _named(listing: Listing, places: tuple[int, ...]) -> str:
    names = sorted(map(listing.text, places), key=lambda name: (len(name), name))
    return listed(names) if names else ""


def _by_path(given: Cofactors, paths: list[str]) -> dict[str, Value]:
    """The cofactors under the names of their paths. A mapping may call them P1 or Δ1."""
    if isinstance(given, str | sp.Expr) or not isinstance(given, Iterable):
        raise InputTypeError("they must be a list, with one item for each path")
    if isinstance(given, Mapping):
        numbered = {name: "P" + re.sub(r"\D", "", plain(str(name))) for name in given}
        return {name if name in paths else numbered[name]: x for name, x in given.items()}
    return {paths[i] if i < len(paths) else f"Δ{i + 1}": x for i, x in enumerate(given)}


def _is_model_text(text: Value) -> bool:
    with suppress(FlowGraphError):
        return exact(text) is not None
    return False


def _is_equal(answer: Value, right: Result) -> bool:
    """Whether an answer is right by algebra, in the graph's symbols with their assumptions."""
    expected = exact(right)
    return is_zero(with_symbols(exact(answer), symbols_by_name(expected.free_symbols)) - expected)
