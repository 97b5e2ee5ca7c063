"""From rates, laws and clocks to gains."""

import pytest
import sympy as sp
from systems import graph, parallel_pair, same

import flowgraph as fg

s, lam = fg.s, sp.Symbol("lambda")
G_LAW = fg.General("G")


def test_embed_gives_osakis_3_out_of_n_gains():
    n, g = sp.Symbol("n"), G_LAW.lst
    G = graph(*((i, i + 1, {"rate": (n - i) * lam}) for i in range(3)), source=0)
    G.add_edges_from((i + 1, i, {"law": G_LAW, "clock": "repair"}) for i in range(3))
    embedded = fg.embed(G, 3)
    one, two = s + (n - 1) * lam, s + (n - 2) * lam
    expected = {
        (0, 1): n * lam / (s + n * lam),
        (1, 0): g(one),
        (1, 1): (n - 1) * (g(two) - g(one)),
        (1, 3): lam * (n - 1) * (n - 2) * ((1 - g(two)) / two - (1 - g(one)) / one),
    }
    assert set(embedded.edges()) == set(expected)
    for (tail, head), gain in expected.items():
        assert same(embedded[tail][head][0]["gain"], gain)
    stays = embedded.nodes[1]["stays"]
    assert same(stays[1], (1 - g(one)) / one)
    assert same(stays[2], (n - 1) * ((1 - g(two)) / two - (1 - g(one)) / one))


def test_repeated_rates_bring_in_derivatives():
    repair = {"law": G_LAW, "clock": "repair"}
    G = graph((0, 1, {"rate": lam}), (1, 2, {"rate": lam}), (0, "a", repair), (1, "b", repair))
    gain = fg.embed(G, 2)[0]["b"][0]["gain"]
    concrete = gain.replace(sp.Function("g"), sp.Lambda(s, sp.exp(-3 * s))).doit()
    assert same(concrete, 3 * lam * sp.exp(-3 * (s + lam)))


def test_overlapping_clocks_are_named():
    G = fg.models.duplicated(fg.Weibull(2, 9), fg.Uniform(1, 2), crews=2)
    for call in (fg.embed, fg.state_transforms):
        with pytest.raises(fg.OverlapError, match="'repair'.*overlap.*in numbers"):
            call(G)


def test_rates_and_laws_are_embedded_first():
    G = parallel_pair()
    assert fg.mason(G).gain == fg.transfer(G) == fg.first_passage(G).lst()


def test_a_target_between_regeneration_points_counts_its_entries():
    G = fg.models.k_out_of_n(2, 3, 1, fg.Erlang(2, 3))
    assert sp.limit(fg.s * fg.transfer(G), fg.s, 0) == fg.long_run(G).failure_frequency()
