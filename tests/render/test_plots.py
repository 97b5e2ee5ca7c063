import numpy as np
import pytest
import sympy as sp
from systems import approx, graph, parallel_pair

import flowgraph as fg
from flowgraph.render.sampling import sampled


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().texts]


def test_only_a_number_is_called_a_state():
    names = [0, "both up", "both_up", "V_o", "$a$", "_b"]
    G = graph(*((a, b, {"rate": 1.0}) for a, b in zip(names, names[1:], strict=False)))
    shown = ["state 0", "both up", "both_up", "$V_{o}$", r"\$a\$", "\u200b_b"]
    assert legend(fg.plot_states(G, 1, 0)) == shown


@pytest.mark.parametrize(
    "name, shown",
    [
        ("lambda", r"$\lambda$"),
        ("lambda_1", r"$\lambda_{1}$"),
        ("mu2", r"$\mu_{2}$"),
        ("T", "T"),
        ("repair_rate", "repair_rate"),
    ],
)
def test_a_parameter_is_written_as_in_the_formulas(name, shown):
    G = graph((0, 1, {"rate": f"{name} + x"}))
    ax = fg.sweep(G, {name: [1, 2], "x": [1, 2]}, source=0, target=1).plot()
    assert ax.get_xlabel() == shown
    ax = fg.sweep(G, {"x": [1, 2], name: [0.1 + 0.2, 2]}, source=0, target=1).plot()
    assert legend(ax) == [f"{shown} = 0.3", f"{shown} = 2"]


def test_text_beside_a_greek_letter_stays_text():
    laws = {r"$\bad$": fg.Erlang(2, 1), "5$_x": fg.Erlang(3, 1)}
    G = graph((0, 1, {"law": fg.General("G")}), (1, 2, {"rate": "mu + x"}))
    ax = fg.sweep(G, {"x": [1, 2], "G": laws, "mu": [1]}, source=0, target=2).plot()
    assert legend(ax) == [r"\$\bad\$, $\mu$ = 1", r"5\$_x, $\mu$ = 1"]


def test_an_expression_labels_a_curve():
    ax = fg.Erlang(2, 1).plot(label=sp.Symbol("mu_1") ** 2)
    assert legend(fg.Erlang(3, 1).plot(ax=ax, label="other")) == [r"$\mu_{1}^{2}$", "other"]


@pytest.mark.parametrize("end", [10, 37, 100])
def test_a_narrow_peak_has_its_height_and_its_area(end):
    law = fg.LogNormal(1, 0.01)
    times, values = law.plot("pdf", end).lines[0].get_data()
    assert values.max() == approx(law.pdf(np.e), rel=0.02)
    assert np.diff(times) @ (values[1:] + values[:-1]) / 2 == approx(1, rel=0.02)


def test_a_passages_early_peak_is_found():
    T = fg.first_passage(parallel_pair(fg.Exponential(1.0), 0.01))
    times, values = T.plot("pdf").lines[0].get_data()
    assert values.max() == approx(T.pdf(np.linspace(0, 30, 301)).max(), rel=1e-3)
    assert values == approx(T.pdf(times))


def race():
    return graph((0, 1, {"law": fg.Deterministic(2)}), (0, 1, {"rate": 0.2}), (1, 2, {"rate": 1}))


def chain():
    return graph((0, 0, {"prob": 0.5}), (0, 1, {"prob": 0.5}))


@pytest.mark.parametrize(
    "plot, time, size",
    [
        (lambda: fg.Deterministic(2).plot(t=3), 2, 1),
        (lambda: fg.Uniform(1, 5).plot("pdf", 3), 1, 0.25),
        (lambda: fg.first_passage(race(), 0, 1).plot(t=3), 2, np.exp(-0.4)),
        (lambda: fg.plot_states(race(), 3, 0), 2, np.exp(-0.4)),
        (lambda: fg.first_passage(chain(), 0, 1).plot(t=7), 1, 0.5),
    ],
)
def test_a_jump_is_upright(plot, time, size):
    times, values = plot().lines[0].get_data()
    step = abs(np.diff(values)).argmax()
    assert times[step : step + 2] == approx([time, time], abs=1e-3)
    assert abs(np.diff(values)[step]) == approx(size, rel=1e-3)


def test_the_extra_work_is_bounded_and_only_where_it_shows():
    sizes = []

    def noise(times):
        sizes.append(len(times))
        return np.random.default_rng(1).random(len(times))

    times, _ = sampled(noise, 1)
    assert len(sizes) == 3 and 201 < sum(sizes) == len(times) <= 801
    assert (np.diff(times) > 0).all()
    assert len(sampled(lambda t: np.exp(-t), 3)[0]) == 201
    assert len(sampled(lambda t: 1 + 1e-12 * noise(t), 3)[0]) == 201


def test_a_pole_does_not_stretch_the_axis():
    times, _ = fg.Weibull(0.5, 1).plot("pdf", 2).lines[0].get_data()
    assert times[1] == approx(0.01)
