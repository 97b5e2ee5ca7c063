"""The integrals of a worked solution, read back from their LaTeX and evaluated by quadrature."""

import math
import random
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from systems import GENERAL_SYSTEMS, ROOT, approx, graph, parallel_pair

import flowgraph as fg
from flowgraph.analysis.problem import Problem
from flowgraph.graph.flowgraph import parameters_of
from flowgraph.laws.contract import fixed_times, profile
from flowgraph.render.documents.document import Equation, Table
from flowgraph.teaching.gain_steps import GainSteps
from flowgraph.teaching.notation import Notation

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
TOKEN = re.compile(r"1\[|[\d.]+(?: \\(?:cdot|times) 10\^\{-?\d+\})?|\\[a-zA-Z]+|[A-Z]_\{\d+\}|\S")
CLOSERS = {"", "+", "-", "}", ")", "]", "d", "<", ">", r"\le", r"\ge", r"\leq", r"\geq"}


def inverse(transform, times):
    """By Euler summation of the Fourier series (Abate and Whitt)."""
    k, times = np.arange(27), np.maximum(times, 1e-9)[..., None]
    terms = (-1.0) ** k * np.real(transform((9.2 + 1j * np.pi * k) / times)) / np.where(k, 1, 2)
    sums = np.cumsum(terms * np.exp(9.2) / times, axis=-1)[..., 15:]
    return sums @ [math.comb(11, j) / 2**11 for j in range(12)]


def on_arrays(function, points):
    return np.reshape(function(np.ravel(points) + 0.0), np.shape(points))


class Reader:
    """Reads LaTeX as a function of its variables. Integrals are split at `cuts`."""

    def __init__(self, tex, laws, cuts):
        tex = re.sub(r"\\left|\\right|\\,|\\[Bb]ig[lr]|\\displaystyle", "", tex)
        tex = re.sub(r"\\math(?:bf|bb)\{1\}", "1", tex)
        self.tokens = [x for x in TOKEN.findall(tex) if x != r"\cdot"] + [""]
        self.laws, self.cuts = laws, cuts

    def takes(self, *tokens):
        if found := self.tokens[: len(tokens)] == list(tokens):
            del self.tokens[: len(tokens)]
        return found

    def within(self, *brackets):
        assert self.takes(*brackets[:-1]), self.tokens
        inside = self.sum()
        assert self.takes(brackets[-1]), self.tokens
        return inside

    def sum(self):
        terms = []
        while not terms or self.tokens[0] in "+-" and self.tokens[0]:
            sign = -1 if self.takes("-") else 1
            self.takes("+")
            terms.append((sign, self.product()))
        return lambda at: sum(sign * term(at) for sign, term in terms)

    def product(self):
        first = self.atom()
        power = self.within("^", "{", "}") if self.tokens[0] == "^" else lambda at: 1
        rest = (lambda at: 1) if self.tokens[0] in CLOSERS else self.product()
        return lambda at: first(at) ** power(at) * rest(at)

    def atom(self):
        if self.tokens[0] == "(":
            return self.within("(", ")")
        token = self.tokens.pop(0)
        rules = {r"\int": self.integral, "1[": self.step, r"\mathcal": self.inverse}
        if token in rules:
            return rules[token]()
        if token == r"\frac":
            top, bottom = self.within("{", "}"), self.within("{", "}")
            return lambda at: top(at) / bottom(at)
        if token == r"\sqrt":
            square = self.within("{", "}")
            return lambda at: np.sqrt(square(at))
        if token == r"\bar" or token.upper() in self.laws:
            return self.law_function(token)
        if token == "e":
            return self.exponential()
        if token[0].isdigit():
            return lambda at: float(re.sub(r" .*\{(.*)\}", r"e\1", token))
        return lambda at: at[token]

    def exponential(self):
        power = self.within("^", "{", "}") if self.tokens[0] == "^" else lambda at: 1
        return lambda at: np.exp(power(at))

    def law_function(self, token):
        name = "cdf" if token.isupper() else "lst"
        if token == r"\bar":
            name, token, self.tokens = "sf", self.tokens[1], self.tokens[3:]
        function, argument = getattr(self.laws[token.upper()], name), self.within("(", ")")
        return lambda at: on_arrays(function, argument(at))

    def step(self):
        left, sign, right = self.sum(), self.tokens.pop(0)[:3], self.sum()
        assert self.takes("]")
        compare = {"<": np.less, ">": np.greater, r"\le": np.less_equal, r"\ge": np.greater_equal}
        return lambda at: 1.0 * compare[sign](left(at), right(at))

    def inverse(self):
        assert self.takes(*"{L}^{-1}")
        transform, time = self.within("[", "]"), self.within("(", ")")
        return lambda at: inverse(lambda s: transform({"s": s}), time(at))

    def integral(self):
        lower, upper = self.within("_", "{", "}"), self.within("^", "{", "}")
        integrand = (lambda at: 1) if self.tokens[0] == "d" else self.product()
        assert self.takes("d"), self.tokens
        name = self.tokens.pop(0)
        if law := self.laws.get(name):
            name, self.tokens = self.tokens[1], self.tokens[3:]

        def by_gauss(at):
            low, high = (np.asarray(x(at), float)[..., None] for x in (lower, upper))
            cuts = np.clip(self.cuts[: np.searchsorted(self.cuts, high.max()) + 1], low, high)
            half = np.diff(cuts)[..., None] / 2
            times = cuts[..., :-1, None] + half * (1 + NODES)
            values = integrand(at | {name: times}) * (
                on_arrays(profile(law).pdf, times) if law else 1
            )
            total = (half * WEIGHTS * values).sum(axis=(-1, -2))
            for time, mass in profile(law).point_masses.items() if law else ():
                total += (
                    mass * ((low < time) & (time < high))[..., 0] * integrand(at | {name: time})
                )
            return total

        return by_gauss


def assert_true_as_printed(G, s=0.3):
    problem = Problem.of(G, None, None)
    notation = Notation(problem.gains)
    steps = GainSteps(problem, notation)
    blocks = steps.blocks()
    printed = {x.terms[0].tex: x.terms[1:] for x in blocks if isinstance(x, Equation)}
    laws = {letter: law for law, letter in notation.page.shown.laws.items()}
    kinks = [x for b in problem.model.branches if b.law for x in profile(b.law).kinks]
    kinks += [float(x) for b in problem.model.branches if b.law for x in fixed_times(b.law)]
    cuts = np.unique([0, *kinks, *np.geomspace(1e-3, 30 / s, 26)])
    derived = [edge for edge, name in steps.names.items() if name.tex in printed]
    assert derived
    for edge in derived:
        tex = " ".join(x.tex for x in printed[steps.names[edge].tex]).split("= ")[1]
        reader = Reader(tex.split(r"+ \cdots")[0], laws, cuts)
        total = reader.sum()({"s": s, r"\infty": np.inf})
        assert reader.tokens == [""], tex
        gain = complex(problem.gains.edges[edge]["gain"].subs(fg.s, s).evalf()).real
        if r"\cdots" in tex:
            assert 0 < total < gain
        else:  # the page has six digits
            assert total == approx(gain, rel=1e-4, abs=1e-13), tex
    for table in (x for x in blocks if isinstance(x, Table)):
        start = next(x for x in problem.gains if str(x).split(" (start")[0] == table.rows[0][0][0])
        if start in problem.targets:
            continue  # a first return leaves from a copy of its state
        stays = {str(x): stay for x, stay in problem.gains.nodes[start]["stays"].items()}
        for (state,), _, (probability,) in table.rows:
            tex = rf"\int_{{0}}^{{\infty}} e^{{-s t}} ({probability.tex}) dt"
            total = Reader(tex, laws, cuts).sum()({"s": s, r"\infty": np.inf})
            stay = complex(sp.S(stays.get(state, 0)).subs(fg.s, s).evalf()).real
            has_jump = r"\left[\frac{e^" in tex  # which a Fourier series follows only roughly
            assert total == approx(stay, rel=3e-3 if has_jump else 1e-4, abs=1e-13), tex


def with_numbers(G):
    """The model with values for its symbols, and a different law for each General one."""
    model = Problem.of(G, None, None).model
    names = sorted(set(parameters_of(G, model)) - set(model.laws))
    values = {name: sp.Rational(1, 2 + i) for i, name in enumerate(names)}
    laws = {
        name: fg.Erlang(2, 1 + i) if i % 2 else fg.Weibull(2, 2 + i)
        for i, name in enumerate(sorted(model.laws))
    }
    return G.subs(values | laws)


LAWS = [
    fg.Erlang(2, 3),
    fg.Weibull(2, 2),
    fg.Uniform(1, 3),
    fg.Gamma(3, 2),
    fg.Deterministic(2),
    fg.Exponential(0.7),
]


def random_model(seed):
    """Three states that race or choose. A named repair may run on from each to the next."""
    rng, G = random.Random(seed), fg.FlowGraph(source=0, target=3)
    repair, *others = rng.sample(LAWS, len(LAWS))
    for state in range(3):
        back = rng.randrange(state + 1)
        if rng.random() < 0.2:
            G.add_edge(state, state + 1, prob=0.25, law=rng.choice(LAWS))
            G.add_edge(state, rng.randrange(4), prob=0.75, law=rng.choice(LAWS))
            continue
        G.add_edge(state, state + 1, rate=rng.choice([0.5, 1, 2]))
        if rng.random() < 0.4:
            G.add_edge(state, rng.randrange(4), rate=0.3)
        if rng.random() < 0.6:
            G.add_edge(state, back, law=repair, clock="repair", prob=0.6)
            G.add_edge(state, rng.randrange(4), law=repair, clock="repair", prob=0.4)
        elif rng.random() < 0.7:
            first, second = rng.sample(others, 2)
            restart = [f"own{state}"] if back == state else []
            copies = 1 if fixed_times(first) else 2
            G.add_edge(state, back, law=first, clock=f"own{state}", copies=copies, restart=restart)
            G.add_edge(state, 3, law=second)
    return G


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.one_in(8)
def test_the_integrals_of_random_models_give_their_gains(seed):
    assert_true_as_printed(random_model(seed))


@pytest.mark.parametrize("name", sorted(x.stem for x in (ROOT / "gallery").glob("*.py")))
@pytest.mark.slow
def test_the_integrals_of_the_gallery_give_its_gains(name):
    G = with_numbers(runpy.run_path(str(ROOT / "gallery" / f"{name}.py"))["G"])
    try:
        fg.embed(G, G.graph["target"])
    except fg.OverlapError:
        with pytest.raises(fg.OverlapError):
            fg.explain(G)
    else:
        assert_true_as_printed(G, s=0.02)


@pytest.mark.parametrize("name", GENERAL_SYSTEMS)
@pytest.mark.one_in(7)
def test_the_integrals_of_the_ready_systems_give_their_gains(name):
    assert_true_as_printed(with_numbers(GENERAL_SYSTEMS[name]()))


def line(*branches, target):
    return graph(*branches, source=0, target=target)


REPAIR = {"law": fg.Weibull(2, 2), "clock": "repair"}
TEST = {"law": fg.Deterministic(2), "clock": "test"}
KINDS = {
    "discrete": lambda: line((0, 0, {"prob": 0.3}), (0, 1, {"prob": 0.7}), target=1),
    "return": lambda: line((0, 1, {"rate": 1}), (0, 0, REPAIR), (1, 0, REPAIR), target=0),
    "idle loop": lambda: line((0, 0, {"rate": 1}), (0, 1, {"rate": 2}), (0, 1, REPAIR), target=1),
    "two fixed times": lambda: line(
        (0, 1, {"law": fg.Deterministic(1)}), (0, 2, TEST), (1, 2, TEST), (1, 0, {"rate": 1}),
        target=2,
    ),
    "copies run on": lambda: line(
        (0, 1, REPAIR | {"copies": 2}), (1, 2, REPAIR), (1, 0, {"rate": 1, "restart": "repair"}),
        target=2,
    ),
    "nested": lambda: line(
        (0, 1, {"law": fg.Erlang(2, 3)}), (1, 0, {"law": fg.Erlang(2, 1)}), (1, 2, {"rate": 1}),
        (1, 2, {"law": fg.Erlang(2, 2)}), (0, 0, TEST), (1, 2, TEST), target=2,
    ),
    "point mass": lambda: line(
        (0, 1, {"law": fg.Mixture([0.5, 0.5], [fg.Deterministic(1), fg.Weibull(2, 2)])}),
        (0, 1, {"rate": 1}), target=1,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.one_in(2)
def test_each_kind_of_state(name):
    assert_true_as_printed(KINDS[name]())


def markdown(G):
    fg.explain(G, "worked.md")
    return " ".join(Path("worked.md").read_text("utf-8").split())


def test_a_race_is_derived_in_symbols():
    text = markdown(parallel_pair())
    assert r"In state 1, these race: the rate $\lambda$ and the time $G$." in text
    assert r"\int_{0}^{\infty} e^{- s t}\,e^{- \lambda t}\,dG(t) = g(s + \lambda)" in text


def test_a_repair_that_runs_on_shows_its_states_and_moves():
    text = markdown(fg.models.k_out_of_n(3, 5, "lambda", "G"))
    assert (
        r"| 2 | 1 → 2 | $\left(4 e^{- 3 \lambda t} - 4 e^{- 4 \lambda t}\right)\,\bar{G}(t)$ |"
        in text
    )
    assert "The gain from 1 to 1 comes from the move 2 → 1 by the time $G$." in text


def test_like_states_and_long_models_are_counted():
    text = markdown(line(*((i, i + 1, {"rate": i + 1}) for i in range(12)), target=12))
    assert text.count(r"\int") == 1
    assert "In states 1, 2, 3, 4, 5, 6, 7, 8 and 3 more, each gain is" in text
    races = [(i, j, x) for i in range(10) for j, x in [(i + 1, {"rate": 1}), (10, {"law": "G"})]]
    assert "the gains of 2 more states" in markdown(line(*races, target=10))


def test_the_gains_of_a_motor_are_put_in():
    gains = {"01": 1, "12": "1/(L*s + R)", "23": "K", "34": "1/(J*s + b)", "41": "-c", "45": "1/s"}
    text = markdown(line(*((int(u), int(v), {"gain": x}) for (u, v), x in gains.items()), target=5))
    path, loop = r"\frac{K}{s (J s + b) (L s + R)}", r"\frac{K c}{(J s + b) (L s + R)}"
    assert "q_" not in text
    assert f"P_{{1}} = {path}" in text
    assert f"L_{{1}} = - {loop}" in text
    assert rf"T = \frac{{\displaystyle {path}}}{{\displaystyle 1 + {loop}}}" in text


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.one_in(3)
def test_the_formula_with_the_gains_put_in_is_the_gain(seed):
    rng = random.Random(seed)
    gains = ["2", "-3", "1/7", "s + 2", "-1/s", "5/(s + 1)", "(s - 1)/(s + 4)", "-s"]
    ends = ["01", "12", "23", *rng.sample(["02", "13", "10", "21", "11", "22", "32"], 3)]
    G = line(*((int(u), int(v), {"gain": rng.choice(gains)}) for u, v in ends), target=3)
    text = markdown(G)
    tex = re.search(r"So the formula reads: \$\$ T = (.*?) \$\$", text)[1]
    assert Reader(tex, {}, ()).sum()({"s": 0.3}) == approx(float(fg.transfer(G).subs(fg.s, 0.3)))


def test_a_click_on_an_integral_lights_the_system_alone(page):
    fg.explain(fg.models.k_out_of_n(3, 5, "lambda", "G"), "worked.html")
    page.goto(Path("worked.html").resolve().as_uri())
    system, gains = page.locator(".fg-main").all()
    page.locator(".fg-part").first.locator(".fg-equation button").last.click()
    assert system.locator(".fg-lit").count() == 1
    assert gains.locator(".fg-lit, .fg-dim").count() == 0
    page.locator(".fg-cards button").first.click()
    assert system.locator(".fg-lit, .fg-dim").count() == 0
    assert gains.locator(".fg-lit").count() == 2


def test_one_path_and_one_loop_are_singular():
    assert repr(fg.mason(parallel_pair())) == "<Mason: 1 path, 1 loop>"


def test_a_parameter_named_t_is_not_taken_for_the_time():
    text = markdown(line((0, 1, {"law": "G"}), (0, 0, {"law": fg.Deterministic("t")}), target=1))
    assert r"\int_{0}^{t} e^{- s \tau}\,dG(\tau)" in text
