"""Laws under the names and parameters that books and our own figures give them."""

import re

import pytest
import sympy as sp
from scipy import stats
from systems import approx

import flowgraph as fg
from flowgraph.algebra.tex import to_tex
from flowgraph.laws.catalogue import is_family_name, laws_by_name
from flowgraph.laws.expressions.symbolic import LawRef
from flowgraph.laws.text import law_text, parse_gain, parse_law


@pytest.mark.parametrize(
    ("text", "own"),
    [
        *((x, "Exponential(1/10)") for x in ("Exp(0.1)", "exp(λ=0.1)", "Exponential(mean=10)")),
        ("Exp(MTBF = 10 h)", "Exponential(1/(10*h))"),
        ("Exp(failure rate=2 per year)", "Exponential(2/year)"),
        *((f"Weibull({x})", "Weibull(2, 8)") for x in ("beta=2, eta=8", "η=8, β=2", "2, eta=8")),
        ("Weibull(shape=2, alpha=8)", "Weibull(2, 8)"),
        ("Weibull(2, 3 days)", "Weibull(2, 3*days)"),
        *((f"Gamma({x})", "Gamma(2, 1/8)") for x in ("shape=2, scale=8", "k=2, θ=8", "2, mean=16")),
        ("Gamma(mean=16, variance=128)", "Gamma(2, 1/8)"),
        ("Erlang(3, mean=6)", "Erlang(3, 1/2)"),
        *((f"{x}(24)", "Deterministic(24)") for x in ("Det", "Fixed", "constant")),
        ("Triangular(min=1, max=3, mode=2)", "Triangular(1, 2, 3)"),
        ("Normal(10, 2)", "TruncatedNormal(10, 2)"),
        ("Normal(mean=10 h, sd=30 min)", "TruncatedNormal(10*h, 30*min)"),
        ("Normal(1, 2, low=0)", "TruncatedNormal(1, 2)"),
        ("Log-normal(meanlog=1, sdlog=2)", "LogNormal(1, 2)"),
        ("Mixture([0.5, 0.5], [Exp(1), G(t)])", "Mixture([1/2, 1/2], [Exponential(1), G])"),
    ],
)
def test_usual_names(text, own):
    assert parse_law(text) == parse_law(own)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Gamma(alpha=2, beta=3)", "the rate or the scale"),
        ("Weibull(alpha=2, beta=3)", "the shape or the scale"),
        ("Weibull(1000, beta=2)", "the shape or the scale"),
        ("Weibull(k=2, λ=3)", "the scale, 1/scale"),
        ("Exp(mu=2)", "the rate or the mean"),
        ("LogNormal(mean=2, sigma=1)", "the time or of its logarithm"),
        ("LogNormal(median=2, EF=0.5)", "above 1"),
        ("Exp(rate=1, mean=2)", r"write Exponential\(rate\) or"),
        ("Exp(mean=0)", "must be positive"),
        ("Normal(1, 2)", r"probability 0.31.*write TruncatedNormal\(1, 2, 0\)"),
        ("Normal(m, 2)", "may be negative"),
        ("Triangular(1, 3, 2)", "in that order"),
    ],
)
def test_doubtful_parameters_are_refused(text, message):
    with pytest.raises(fg.ModelError, match=message):
        parse_law(text)


def test_laws_have_the_means_and_quantiles_given():
    for law in (
        fg.LogNormal(mean=8, sd=2),
        fg.Gamma(mean=8.0, cv=0.25),
        parse_law("LogNormal(mean=8 h, sd=120 min)").subs({"h": 1, "min": "1/60"}),
    ):
        assert [float(law.mean()), float(law.std())] == approx([8, 2])
    law = parse_law("LogNormal(median=4, error factor=3)")
    assert law.ppf([0.5, 0.95]) == approx([4, 12])
    law = fg.LogNormal(mean=5, EF=10)
    assert [law.mean(), law.ppf(0.95) / law.ppf(0.5)] == approx([5, 10])
    assert fg.Weibull(beta=2.5, MTTF=100).mean() == approx(100)


@pytest.mark.parametrize(
    "text",
    [
        "Triangular(1, 2, 5)",
        "Triangular(0, 0, 5)",
        "LogNormal(mean=8, sd=2)",
        "LogNormal(median=4, EF=3)",
        "Weibull(beta=2.5, mean=8)",
    ],
)
def test_they_solve_and_are_saved_under_our_names(text, tmp_path):
    G = fg.models.k_out_of_n(2, 2, sp.Rational(1, 10), parse_law(text))
    law = parse_law(text)
    twin = stats.triang(0.25, 1, 4) if text == "Triangular(1, 2, 5)" else law
    repaired = fg.Mixture([1], [twin]).lst(0.1)
    assert float(fg.first_passage(G).mean()) == approx(10 + 5 / (1 - repaired), rel=1e-9)
    H = fg.FlowGraph([(0, 1, {"law": text})], source=0, target=1)
    for name in ("m.toml", "m.csv"):
        fg.write(H, tmp_path / name)
        assert law_text(law) in (tmp_path / name).read_text("utf-8")
        T = fg.first_passage(fg.read(tmp_path / name, source=0, target=1))
        assert [float(T.mean()), T.cdf(3)] == approx([float(law.mean()), law.cdf(3)], rel=1e-8)


def test_what_we_print_reads_back():
    laws = [
        *(fg.Exponential("2*mu"), fg.Erlang(2, 0.5), fg.Gamma(2.5, 3), fg.Weibull(2, "eta")),
        *(fg.LogNormal(-1, 2), fg.Uniform(1, 2), fg.Triangular(1, 2, 4), fg.Deterministic(24)),
        *(fg.TruncatedNormal(1, 2), fg.Gompertz(1, 2), fg.Empirical([1, 2]), fg.General("G")),
        fg.Mixture([0.5, 0.5], [fg.Deterministic(1), "G"]),
        fg.PhaseType([1, 0], [[-2, 1], [0, -3]]),
        fg.Shifted(fg.Weibull(2, 12), "d"),
    ]
    assert set(map(type, laws)) == set(laws_by_name().values())
    for law in [*laws, parse_law("scipy_weibull_min(3, scale=8)")]:
        typeset = re.sub(r"\\mathrm|\\[,;! ]|[\\{}]", "", to_tex(LawRef(law)))
        for text in (repr(law), law_text(law), typeset):
            assert repr(parse_law(text)) == repr(law)


def test_short_names_keep_their_other_meanings():
    for name in ("Exp", "Normal", "Fixed", "Triangular"):
        assert parse_law(name) == fg.General(name)
        assert is_family_name(name)
        assert parse_gain(f"{name}(s)")[0] == sp.Function(name)(fg.s)
    assert not is_family_name("repair")
    assert parse_gain("exp(-s)")[0] == sp.exp(-fg.s)
    assert parse_gain("exp(2)")[0] == sp.exp(2)
    assert parse_gain("Exp(2)")[0] == 2 / (fg.s + 2)
    assert fg.General("G").subs({"G": "Fixed(2)"}) == fg.Deterministic(2)
    with pytest.raises(fg.ModelError, match="a constant or a delay"):
        parse_gain("Constant(2)")
