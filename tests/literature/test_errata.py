"""One test for each entry of docs/errata.md: the printed result fails, and ours holds."""

import itertools
import math
import re

import numpy as np
import sympy as sp
from scipy import integrate
from systems import ROOT, approx, figure, same
from test_papers import exponentials, gains

import flowgraph as fg

s, t, models = fg.s, fg.t, fg.models
lam, mu = sp.symbols("lambda mu")
G = fg.General("G")
g = G.lst


def test_each_entry_has_a_test():
    listed = re.findall(r"`(test_\w+)`", (ROOT / "docs/errata.md").read_text("utf-8"))
    assert sorted(listed) == sorted(name for name in globals() if re.match("test_(?!each)", name))


def test_osaki_2_42():
    result = fg.mason(figure("01 0a 12 1a 23 27 34 3a 45 4a 56 5a 63 67 70 7a"))
    cofactors = {
        "".join(path.nodes): x for path, x in zip(result.paths, result.cofactors, strict=True)
    }
    assert len(cofactors) == 7
    assert cofactors["01234567a"] == 1
    assert cofactors["0127a"] == 1 - sp.prod(sp.Function(f"q{x}")(s) for x in (34, 45, 56, 63))


def test_osaki_2_68():
    four, three = (gains(models.k_out_of_n(k, 6, 0.1, fg.Erlang(2, 0.8))) for k in (4, 3))
    rest = sum(four[1, head] for head in (0, 1, 2)).subs(s, 0)
    assert rest + four[1, 4].subs(s, 0) == 1
    assert float(rest + three[1, 3].subs(s, 0)) > 1.1


def test_osaki_2_74():
    stays = fg.embed(models.k_out_of_n(4, 6, lam, G), 4).nodes[1]["stays"]
    printed = 5 * (1 - g(4 * lam)) / (4 * lam) - 4 * (1 - g(5 * lam)) / (5 * lam)
    assert same((stays[1] + stays[2]).subs(s, 0), printed)
    assert not same(stays[3].subs(s, 0), 0)


def test_osaki_3_25():
    both, repaired = (lam + mu) / (s + lam + mu), g(s + lam)
    printed = lam / (s + lam) * both * repaired * (1 - repaired) / (1 - both * repaired)
    assert same(printed.subs(s, 0), g(lam))
    system = models.standby_failure(fg.Exponential(lam), G, fg.Exponential(mu))
    assert same(fg.first_passage(system).lst(), printed / repaired)


def test_osaki_4_41():
    lives, repairs, ages = ([fg.Erlang(2, first), fg.Erlang(2, first + 1)] for first in (1, 3, 5))
    kernel = gains(models.preventive_maintenance(lives, repairs, ages, fg.Exponential(9)))
    assert same(kernel[1, 4], fg.race(ages[1], lives[1], repairs[0]))
    assert same(kernel[2, 3], fg.race(ages[0], lives[0], repairs[1]))
    assert not same(kernel[2, 3], fg.race(ages[1], lives[0], repairs[0]))


def test_osaki_4_51():
    result = fg.mason(
        fg.embed(models.preventive_maintenance(("F1", "F2"), "G", fg.General("A"), "B"))
    )
    assert (len(result.paths), len(result.loops)) == (14, 6)


def test_gokdere_10_and_12():
    formulas = fg.state_probabilities(models.consecutive_k_out_of_n(2, 5, 0.5, 1.5), t, source=1)
    assert [exponentials(formulas[state])[1, 2] for state in (0, 2)] == approx(
        [0.0196, -0.0284], abs=1e-4
    )


def test_gokdere_diagonals():
    for units, circular in ((5, False), (6, True)):
        system = models.consecutive_k_out_of_n(2, units, lam, mu, circular)
        assert sum(rate for *_, rate in system.edges(1, data="rate")) == mu + (units - 1) * lam


def test_gokdere_tables_3_and_4():
    fast, slow = (
        exponentials(fg.first_passage(models.consecutive_k_out_of_n(3, 8, *rates)).cdf(t))
        for rates in ((0.5, 3.0), (0.25, 1.5))
    )
    # The third parameter set is the second at half the speed, so the columns must agree.
    assert (slow[0], slow[1]) == (approx(fast[0] / 2), approx(fast[1]))
    assert (slow[0, 4], fast[1, 0]) == approx((-1.6984, -0.0019), abs=5e-5)


def test_gokdere_tables_5_and_6():
    rings = ["".join(units) for units in itertools.product("01", repeat=8)]
    counts = np.bincount([ring.count("1") for ring in rings if "111" not in ring * 2])
    assert counts.tolist() == [1, 8, 28, 48, 38, 8]
    system = models.consecutive_k_out_of_n(3, 8, 1, 1, circular=True)
    assert system[4][5][0]["rate"] == sp.Rational(5 * 8, 38)


def test_grabski_18():
    a, times = sp.Symbol("a"), [fg.Deterministic(2), fg.Deterministic(3)]
    system = models.many_tasks(
        [a, 1 - a], times, [fg.Exponential(lam)] * 2, [fg.Deterministic(1)] * 2, G
    )
    law = fg.rare_failure_approximation(system, method="shpak")
    risk = a * (1 - sp.exp(-2 * lam)) + (1 - a) * (1 - sp.exp(-3 * lam))
    assert same(law.epsilon, risk / 2)
    assert same(law.rate, risk / (3 * a + 4 * (1 - a)))
    assert law.sf(t) == sp.exp(-law.rate * t)


def test_dovgai_26():
    risk, shares = 1 - g(lam), fg.steady_state(models.duplicated(fg.Exponential(lam), G, mu))
    assert same(shares[1], risk * (lam + mu) / (lam * (1 - risk + G.mean() * (lam + mu))))
    assert not same(shares[1], risk * (lam + mu) / (lam * (1 - risk + G.mean() * 2 * lam)))


def test_rykov_25():
    ours = gains(models.k_out_of_n(2, 5, 0.1, fg.Deterministic(2)))[1, 2].subs(s, 0)
    printed = integrate.quad(lambda x: math.exp(-0.4 * x), 0, 2)[0]
    assert float(ours) == approx(0.4 * printed)
