"""A delay's exponent is printed with its sign in front."""

import sympy as sp

from flowgraph.algebra.printer import to_text


def test_the_sign_of_an_exponent_comes_first():
    T, s, a = sp.symbols("T s a")
    exponents = [T * (-s - a), -T * (s + a), T * (s - a), -s - a, (-s - a) / T]
    assert [to_text(sp.exp(x)) for x in exponents] == [
        "exp(-T*(s + a))",
        "exp(-T*(s + a))",
        "exp(T*(s - a))",
        "exp(-s - a)",
        "exp(-(s + a)/T)",
    ]
