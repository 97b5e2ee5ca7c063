"""Laws, and gains that hold laws, to text and back."""

import random

import pytest
import sympy as sp

import flowgraph as fg
from flowgraph.laws.text import gain_text, law_text, parse_gain, parse_law

s = fg.s
a, lam = sp.symbols("a lambda")
F, G = fg.General("F"), fg.General("G")


def test_finds_of_the_fuzzer():
    assert parse_gain("Gamma(1 + 1e300, 1e300 - 0.5)")[0].free_symbols == {s}
    with pytest.raises(fg.FlowGraphError, match="takes the numbers"):
        parse_law("scipy_poisson(g'(tan(1)))")


@pytest.mark.parametrize(
    "gain",
    [
        sp.E * sp.Symbol("E") + sp.I * sp.Symbol("I") + sp.pi,
        sp.Symbol("e") ** s,
        (1 - G.lst(s + lam)) / (s + lam) * G.mean(),
        fg.race(G, fg.Erlang(3, lam)),
        fg.race(F, [G, fg.Exponential(lam)], fg.Weibull(2, "a")),
        fg.race(F, fg.Deterministic("T")),
        fg.race(fg.Deterministic("a"), fg.Deterministic("b")),
        fg.Weibull(2.5, 8).lst(s + 1) * fg.Weibull(3, a).mean(),
    ],
    ids=str,
)
def test_printed_gains_read_back(gain):
    from flowgraph.algebra.field import is_zero

    assert is_zero(parse_gain(gain_text(gain))[0] - gain)


@pytest.mark.parametrize(
    "law",
    [
        fg.Weibull(2, 8.0),
        fg.Erlang(2, "2*mu"),
        fg.Exponential(1 / 3),
        fg.Mixture([0.3, 0.7], [G, fg.Uniform(0, 2)]),
        fg.PhaseType([1, 0], [[-2, 1], [0, -3]]),
        fg.Empirical([1, 2.5, 2.5]),
        fg.TruncatedNormal(-1, 2),
        G,
    ],
    ids=repr,
)
def test_printed_laws_read_back(law):
    assert parse_law(law_text(law)) == law


def test_fuzzed_text_gives_only_our_errors():
    pieces = [
        "a",
        "s",
        "t",
        "λ",
        "0",
        "1",
        "9",
        ".",
        "e",
        "^",
        "**",
        "+",
        "-",
        "*",
        "/",
        "(",
        "(",
        ")",
        ")",
        "[",
        "]",
        ",",
        "=",
        "'",
        "²",
        "exp(",
        "log(",
        "g(",
        "lst(",
        "sf(",
        "min(",
    ]
    pieces += [" ", "Weibull(", "Mixture(", "integral(", "oo", "inverse(", "step(", "scipy_gamma("]
    generator, readable = random.Random(5), {parse_gain: 0, parse_law: 0}
    for _ in range(4_000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 9)))
        for read in readable:
            try:
                read(text)
                readable[read] += 1
            except fg.FlowGraphError:
                pass
    assert min(readable.values()) > 20
