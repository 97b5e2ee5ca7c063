"""Each unit's share of a system's failures, and the likeliest paths."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from systems import ROOT, approx

import flowgraph as fg
from flowgraph.analysis.causes import causes
from flowgraph.analysis.problem import Problem


def causes_of(units, up, **options):
    return causes(Problem.of(fg.system(units, up, **options), None, None))


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_a_pair_in_series_with_a_third_and_a_shock(scale):
    a, b, c, z, mu = 0.1 * scale, 0.3 * scale, 0.02 * scale**2, 0.01 * scale**2, 2.0
    units = {
        x: fg.Unit(fg.Exponential(r), fg.Exponential(mu))
        for x, r in zip("abc", (a, b, c), strict=True)
    }
    found = causes_of(units, "(a or b) and c", shocks=[(z, ["a", "b"])])
    shock = "shock to a, b"
    weights = {("c",): c, (shock,): z}
    for first, rate, other, its_rate in (("a", a, "b", b), ("b", b, "a", a)):
        for last, last_rate in ((other, its_rate), ("c", c), (shock, z)):
            weights[first, last] = rate * last_rate / (mu + its_rate + c + z)
    paths = {path: weight / sum(weights.values()) for path, weight in weights.items()}
    assert found.paths == approx(paths, rel=1e-9)
    assert found.last == approx(
        {x: sum(p for k, p in paths.items() if k[-1] == x) for x in found.last}
    )
    assert found.involved["a"] == approx(sum(p for k, p in paths.items() if {"a", shock} & {*k}))


def test_units_that_wear_out_agree_with_a_simulation():
    lives, repair = {"a": fg.Weibull(3, 10.0), "b": fg.Weibull(1.5, 20.0)}, 4.0
    found = causes_of(
        {x: fg.Unit(law, fg.Exponential(1 / repair)) for x, law in lives.items()}, "a or b"
    )
    random, runs, cycles = np.random.default_rng(1), 20_000, 40
    spans = {}
    for name, law in lives.items():
        up, down = law.rvs((runs, cycles), random), random.exponential(repair, (runs, cycles))
        spans[name] = (back := np.cumsum(up + down, axis=1)) - down, back

    def first_while_down(name, other):
        times, (begins, ends) = spans[name][0][:, :, None], spans[other]
        inside = ((begins[:, None] < times) & (times < ends[:, None])).any(axis=2)
        return np.where(inside, times[..., 0], np.inf).min(axis=1)

    share = np.mean(first_while_down("a", "b") < first_while_down("b", "a"))
    assert found.last["a"] == approx(share, abs=0.014)
    assert found.paths["b", "a"] == approx(found.last["a"])


def test_a_repair_on_the_way_leaves_a_remainder():
    unit = fg.Unit(fg.Exponential(1.0), fg.Exponential(1.0), count=3)
    found = causes_of({"a": unit}, "a")
    # From one failed, the direct way has the chance 2/3 * 1/3; any way has 2/5 before all sound.
    assert found.paths == approx({("a", "a", "a"): (2 / 9) / (2 / 5)})


@pytest.mark.parametrize(
    ("name", "path"),
    [
        pytest.param("pump_station", "pumps, then pumps", marks=pytest.mark.slow),
        ("safety_function", "sensors, then sensors"),
    ],
)
def test_the_gallery_goes_from_a_description_to_a_report(name, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / f"gallery/{name}.py"))
    assert path in Path(f"{name}.html").read_text("utf-8")
