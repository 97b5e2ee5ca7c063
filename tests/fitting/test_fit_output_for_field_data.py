"""What a fit shows when units entered late, or the rows have covariates. The data are simulated."""

import json
import pickle
import warnings

import numpy as np
import pytest
from histories import censored, one_branch, rate_visits, weibull
from scipy import optimize, stats
from systems import approx, graph

import flowgraph as fg
from flowgraph.cli import main


def line(ax, label):
    (found,) = (x for x in ax.lines if x.get_label() == label)
    return found.get_data()


def data_line(ax, label):
    """The data's line, which follows the fitted one of that label."""
    return ax.lines[[x.get_label() for x in ax.lines].index(label) + 1].get_data()


def legend(ax):
    return " | ".join(x.get_text() for x in ax.get_legend().get_texts())


def old_fleet(count, youngest=20):
    generator = np.random.default_rng(1)
    entry, life = generator.uniform(youngest, 120, count), 100 * generator.weibull(2.5, count)
    entry, life = entry[life > entry], life[life > entry]
    return censored(life, entry + 30) | {"entry": entry}


def product_limit(rows, since, until):
    time, entry = rows["time"], rows.get("entry", 0)
    ends = time[(rows["event"] == 1) & (time > since) & (time <= until)]
    return np.prod([1 - 1 / ((entry < t) & (t <= time)).sum() for t in ends])


def test_kaplan_meier_counts_a_unit_from_its_entry():
    rows = old_fleet(400)
    result = fg.fit(one_branch(law=weibull("")), totals=rows)
    (ax,) = result.plot().axes
    times, values = line(ax, "Kaplan-Meier")
    since, (k, c) = rows["entry"].min(), result.parameters.values()
    assert times[0] == since and f"given survival to {since:.4g}" in legend(ax)
    for t in (40, 70, 100):
        expected = np.exp(-((since / c) ** k)) * product_limit(rows, since, t)
        assert np.interp(t, times, values) == approx(expected, rel=1e-3)
    assert f"censored, {len(rows['time'])} entered late)" in str(result)


def test_a_lone_early_failure_does_not_end_the_curve():
    rows = {"time": [12, 25, 31, 40, 44], "event": [1, 1, 1, 1, 0], "entry": [0, 20, 25, 30, 40]}
    result = fg.fit(one_branch(law=weibull("")), totals=rows)
    times, values = line(result.plot().axes[0], "Kaplan-Meier")
    first = fg.first_passage(result.graph).sf(25)
    assert times[0] == 25
    assert np.interp([28, 35], times, values) == approx([first, first / 2], rel=1e-3)


def test_the_shares_gone_with_late_entry():
    generator = np.random.default_rng(2)
    entry, lives = generator.uniform(40, 90, 600), generator.weibull(2, (2, 600)) * [[100], [150]]
    entry, lives = entry[lives.min(0) > entry], lives[:, lives.min(0) > entry]
    time, to = lives.min(0), 1 + lives.argmin(0)
    G = graph((0, 1, {"law": weibull(1)}), (0, 2, {"law": weibull(2)}))
    result = fg.fit(G, {"from": 0 * to, "to": to, "time": time, "entry": entry})
    (ax,) = result.plot().axes
    times, values = data_line(ax, "to state 1")
    share = np.interp(times[0], *line(ax, "to state 1"))
    still = fg.first_passage(result.graph, 0, [1, 2]).sf(times[0])
    for t in np.sort(time[(time > times[0]) & (time < 120)]):
        leaving = still / ((entry < t) & (t <= time)).sum()
        share, still = share + leaving * (to[time == t] == 1).sum(), still - leaving
    assert np.interp(120, times, values) == approx(share, rel=1e-3)


def test_turnbulls_curve_with_late_entry():
    low, high = np.array([[0, 1, 0, 1, 1, 2, 3], [1, 2, 2, 3, 2, 3, np.inf]])
    entry, count = np.array([0, 0, 0, 1, 1, 2, 1]), np.array([10, 12, 9, 8, 5, 7, 11])
    totals = {"low": low, "high": np.where(high < 9, high, np.nan), "entry": entry, "count": count}
    (ax,) = fg.fit(one_branch(rate="a"), totals=totals).plot().axes

    def minus_loglik(hazards):
        sf = np.array([1, *np.cumprod(1 - hazards), 0])
        return -count @ np.log((sf[low.astype(int)] - sf[np.fmin(high, 4).astype(int)]) / sf[entry])

    best = optimize.minimize(minus_loglik, [0.5] * 3, bounds=[(0.01, 0.99)] * 3, tol=1e-12).x
    assert np.interp([1, 2, 3], *line(ax, "Turnbull")) == approx(np.cumprod(1 - best), rel=1e-4)


def life_test(stress):
    life = np.random.default_rng(3).exponential(100 * np.exp(-0.7 * stress))
    return censored(life, 80) | {"x": stress}


def stressed(**values):
    G = one_branch(rate="q*exp(b*x)")
    G.graph["parameters"] = values
    return G


TWO = life_test(np.repeat([1.0, 3.0], 30))


def exponential_mean(x):
    """With two stresses and two parameters, each group has the estimate that it has alone."""
    time, events = (TWO[key][TWO["x"] == x].sum() for key in ("time", "event"))
    return time / events * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) / np.sqrt(events))


@pytest.fixture(scope="module")
def result():
    return fg.fit(stressed(), totals=TWO)


def test_an_interval_is_at_a_stated_value(result):
    for x in (1, 3):
        found = result.interval("mean", at={"x": x})
        assert found == approx(exponential_mean(x), rel=1e-3)
        assert str(pickle.loads(pickle.dumps(found))).endswith(f"] at x = {x}")
    with pytest.warns(fg.FitWarning, match=r"x = 0 lies outside the data \(1 to 3\)"):
        assert result.interval("mean", at={"x": 0}).estimate == approx(1 / result.parameters["q"])
    assert "with the covariate x (1 to 3 in the data)" in str(result)


def test_a_missing_or_wrong_value_is_refused(result):
    for ask in (lambda: result.interval("mean"), result.plot, lambda: fg.report(result)):
        with pytest.raises(fg.ModelError, match=r"depends on x .* at=\{'x': 1\}"):
            ask()
    with pytest.raises(fg.ModelError, match="q is no covariate of this fit"):
        result.interval("mean", at={"x": 1, "q": 2})
    for value in ("hot", [1, 2], np.nan):
        with pytest.raises(fg.FlowGraphError, match="the value of x"):
            result.interval("mean", at={"x": value})
    with pytest.raises(fg.ModelError, match="for the report of a fit"):
        fg.report(result.graph, at={"x": 1})


def test_what_needs_no_value(result):
    def factor(G):
        return fg.first_passage(G.subs({"x": 1})).mean() / fg.first_passage(G.subs({"x": 3})).mean()

    expected = exponential_mean(1)[0] / exponential_mean(3)[0]
    assert result.interval(factor).estimate == approx(expected, rel=1e-4)
    assert result.interval("b").estimate == approx(np.log(expected) / 2, rel=1e-4)
    G = graph((0, 1, {"rate": "a"}), (1, 0, {"rate": "q*exp(b*x)"}), source=0, target=1)
    stays = {"from": [0, 1, 1], "to": [1, 0, 0], "time": [50, 2, 3], "x": [1, 1, 2]}
    assert fg.fit(G, stays).interval("mean").estimate == approx(50, rel=1e-4)


def test_the_graphs_own_value_is_the_default():
    result = fg.fit(stressed(x=3), totals=TWO)
    assert result.interval("mean") == approx(exponential_mean(3), rel=1e-3)
    assert result.interval("mean", at={"x": 1}) == approx(exponential_mean(1), rel=1e-3)
    for values, x in (({"x": 1}, 1), (None, 3)):
        mean = fg.first_passage(result.graph.subs(values)).mean()
        assert mean == approx(exponential_mean(x)[0], rel=1e-4)


def test_a_covariate_inside_one_of_the_graphs_values():
    G = one_branch(rate="r")
    G.graph["parameters"] = {"r": "q*exp(b*x)", "x": 3}
    result, mean = fg.fit(G, totals=TWO), exponential_mean(1)[0]
    assert result.interval("mean", at={"x": 1}).estimate == approx(mean, rel=1e-4)
    page = fg.report(result, at={"x": 1})._repr_html_()
    assert f"{mean:.3g}"[:-1] in page.partition(">Measures at x = 1<")[2][:400]


def test_each_group_has_its_own_curves(result):
    band, groups = result.plot(at={"x": 3}).axes
    assert band.get_title() == "at x = 3"
    for x in (1, 3):
        rows = {key: column[TWO["x"] == x] for key, column in TWO.items()}
        times, fitted = line(groups, f"x = {x}")
        assert fitted == approx(np.exp(-times / exponential_mean(x)[0]), rel=1e-3)
        assert np.interp(9, *data_line(groups, f"x = {x}")) == approx(product_limit(rows, 0, 9))
    assert np.interp(9, *line(band, "Kaplan-Meier")) == approx(product_limit(rows, 0, 9))
    band = result.plot(at={"x": 5}).axes[0]
    assert "outside" in band.get_title() and "Kaplan-Meier" not in legend(band)


@pytest.mark.parametrize("kind", ["totals", "stays"])
def test_many_values_are_shown_by_residuals(kind):
    rows = life_test(np.linspace(1, 3, 15))
    stays = {"from": [0] * 15, "to": np.where(rows["event"], 1, np.nan), "time": rows["time"]}
    result = fg.fit(
        stressed(x=2.05), **{kind: rows if kind == "totals" else stays | {"x": rows["x"]}}
    )
    band, *others = result.plot().axes
    assert "Kaplan-Meier" not in legend(band) and len(others) == 1 + (kind == "stays")
    q, b = result.parameters.values()
    shares = {"time": -np.expm1(-q * np.exp(b * rows["x"]) * rows["time"]), "event": rows["event"]}
    for ax in others:
        seen = np.interp([0.3, 0.6], *line(ax, "x 1 to 3"))
        assert seen == approx([1 - product_limit(shares, 0, u) for u in (0.3, 0.6)])


@pytest.mark.parametrize("values", [2, 40])
def test_visits_are_compared_at_their_own_covariates(values):
    generator, visits = np.random.default_rng(4), []
    for i, x in enumerate(np.linspace(0, 1, values)):
        own = rate_visits(160 // values, generator, {"q12": 0.1 * np.exp(2 * x)})
        visits += [row | {"id": f"{i}-{row['id']}", "x": x} for row in own]
    result = fg.fit(graph((1, 2, {"rate": "q*exp(b*x)"})), visits=visits)
    ax, (q, b) = result.plot().axes[0], result.parameters.values()
    if values == 2:
        times, fitted = line(ax, "x = 1")
        assert fitted == approx(np.exp(-q * np.exp(b) * times))
    else:
        fitted, seen = line(ax, "in state 1")
        assert np.ptp(fitted) > 0.3 and seen == approx(fitted, abs=0.15)


def test_the_report_says_at_which_value(result):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fg.FitWarning)
        page = fg.report(result, at={"x": 4}, measures="B10")._repr_html_()
    assert "Curves at x = 4" in page and "x = 4 lies outside the data" in page
    q, b = result.parameters.values()
    assert f"{-np.log(0.9) / q / np.exp(4 * b):.4g}"[:-1] in page.partition("B10 life")[2][:80]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fg.write(stressed(), "m.toml")
    table = np.column_stack(list(TWO.values()))
    np.savetxt("d.csv", table, "%.17g", delimiter=",", header=",".join(TWO), comments="")

    def run(command):
        code = main(command.split())
        return code, "".join(capsys.readouterr())

    code, text = run("fit m.toml --totals d.csv -o open.toml")
    assert code == 0 and "Log-likelihood" in text and "as in --set x=1" in text
    code, text = run("fit m.toml --totals d.csv --set x=1 --measure cdf")
    assert code and "give them with --at" in text
    asked = "--set x=3 --measure B10 b cdf --at 5 --method profile --json"
    found = json.loads(run(f"fit m.toml --totals d.csv {asked}")[1])
    mean, events = exponential_mean(3)[0], TWO["event"][TWO["x"] == 3].sum()
    drop = stats.chi2.ppf(0.95, 1) / 2
    ratio = optimize.brentq(lambda r: events * (np.log(r) + 1 / r - 1) - drop, 1, 9)
    assert found["at"] == {"x": 3} and found["covariates"] == {"x": [1, 3]}
    assert found["measures"]["B10"]["high"] == approx(-np.log(0.9) * mean * ratio, rel=1e-3)
    assert found["curves"]["cdf"][0]["estimate"] == approx(-np.expm1(-5 / mean), rel=1e-4)
    saved = fg.read("open.toml").subs().subs({"x": 3})
    assert fg.first_passage(saved).mean() == approx(mean, rel=1e-4)
