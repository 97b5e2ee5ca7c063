"""Text with units of time is converted to the model's own, and results carry that."""

import json
import math
from pathlib import Path

import pytest
import sympy as sp
from systems import approx, graph

import flowgraph as fg
from flowgraph.cli import main


def one_step(unit="h", **data):
    return graph((0, 1, data), source=0, target=1, unit=unit)


@pytest.mark.parametrize(
    ("data", "hours"),
    [
        ({"rate": "2/yr"}, 4380),
        ({"rate": "50 FIT"}, 2e7),
        ({"rate": "1e-5/h"}, 1e5),
        ({"rate": "0.01 per hour"}, 100),
        ({"law": "Exp(mean=3 days)"}, 72),
        ({"law": "LogNormal(mean=8 h, sd=30 min)"}, 8),
        ({"rate": "1/(3 days)"}, 72),
        ({"rate": "1/Year + 1000 FIT"}, 1 / (1 / 8760 + 1e-6)),
        ({"law": "Deterministic(30 min)"}, 0.5),
        ({"law": fg.Deterministic("24h")}, 24),
        ({"law": "Uniform(30 min, 2 weeks)"}, 168.25),
        ({"law": "Erlang(2, 4/day)"}, 12),
        ({"law": "Weibull(2, 6 months)"}, 4380 * math.gamma(1.5)),
        ({"gain": "exp(-s*3 days)"}, 72),
    ],
)
@pytest.mark.parametrize(("unit", "length"), [("h", 1), ("Years", 8760)])
def test_text_is_converted(data, hours, unit, length):
    assert float(fg.first_passage(one_step(unit, **data)).mean()) == approx(hours / length)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"rate": "3 days"}, r"0 -> 1.*must be a rate.*1/\(3\*days\)"),
        ({"law": "Deterministic(2/yr)"}, "do not make a time"),
        ({"law": "Exponential(3 days)"}, "mean=3 days"),
        ({"law": "LogNormal(2 h, 0.5)"}, "do not make a time"),
        ({"law": fg.first_passage(one_step("yr", rate=1))}, "passage in yr"),
    ],
)
def test_a_unit_of_the_wrong_kind_is_refused(data, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.first_passage(one_step(**data))


def test_with_no_unit_or_with_a_value_a_name_stays_a_symbol():
    assert fg.first_passage(one_step(None, rate="2/yr")).mean() == sp.Symbol("yr") / 2
    assert fg.first_passage(one_step("pump 3", rate="h")).mean() == 1 / sp.Symbol("h")
    G = one_step(rate="h")
    G.graph["parameters"] = {"h": 4}
    assert fg.first_passage(G).mean() == 1 / sp.Symbol("h")


def test_values_and_times_take_units_wherever_they_are_given():
    G, values = one_step(rate="lambda"), {"lambda": "2/yr"}
    assert fg.first_passage(G.subs(values)).mean() == 4380
    assert fg.first_passage(G).subs(values).sf(["6 months", 0]) == approx([math.exp(-1), 1])
    assert fg.availability(G.subs(values), "1 yr") == approx(math.exp(-2))
    assert fg.formula(G).evaluate(values) == approx(4380)
    assert fg.sensitivity(G, values)["lambda"] == approx(-(4380**2))
    assert fg.sweep(G, {"lambda": ["1/yr", "100 FIT"]}).values == approx([8760, 1e7])
    with pytest.raises(fg.ModelError, match="must be a rate"):
        fg.formula(G).evaluate({"lambda": "3 days"})


def test_a_cost_per_day():
    G = graph((0, 1, {"rate": "1/day"}), (1, 0, {"rate": "1/day", "cost": 96}), unit="h")
    G.nodes[1]["cost"] = "480/day"
    assert fg.long_run(G).cost_rate() == 10 + 2


def test_results_and_axes_carry_the_unit():
    G = one_step("hours", rate="lambda")
    T = fg.first_passage(G.subs({"lambda": 0.5}))
    ax = T.plot("pdf")
    assert (T.unit, ax.get_xlabel(), ax.get_ylabel()[-7:]) == ("h", "time t (h)", "(per h)")
    assert fg.sweep(G, {"lambda": [1, 2]}, "var").plot().get_ylabel() == "var (h²)"
    assert ">2 h<" in fg.report(G.subs({"lambda": 0.5}))._repr_html_()


def test_the_unit_is_saved_and_the_commands_use_it(capsys):
    fg.write(one_step("hours", rate="2/yr"), "m.toml")
    assert 'unit = "h"' in Path("m.toml").read_text()
    assert main(["solve", "m.toml", "--at", "1", "yr", "30min", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (data["unit"], data["mean"], data["curves"]["t"]) == ("h", approx(4380), [8760, 0.5])
    assert main(["solve", "m.toml", "--unit", "yr"]) == 1
    assert "numbers are in h, not in yr" in capsys.readouterr().err


def test_a_file_saved_before_units_keeps_its_own_attribute():
    fg.write(one_step("pump 3", rate=1), "m.toml")
    assert "[extra]" in Path("m.toml").read_text()
    assert fg.read("m.toml").graph["unit"] == "pump 3"
