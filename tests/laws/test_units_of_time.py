"""A change in the unit of time changes nothing else."""

import math

import numpy as np
import pytest
from scipy import stats
from systems import approx, graph

import flowgraph as fg


class LogLogistic(fg.CustomLaw):
    def __init__(self, shape, scale):
        super().__init__(shape=shape, scale=scale)

    def sf_formula(self, time):
        return 1 / (1 + (time / self.scale) ** self.shape)


# Each from a shape between 1 and 2, and a scale.
FAMILIES = {
    "Exponential": lambda a, u: fg.Exponential(a / u),
    "Erlang": lambda a, u: fg.Erlang(3, a / u),
    "Gamma": lambda a, u: fg.Gamma(a - 0.9, 1 / u),
    "Weibull": lambda a, u: fg.Weibull(a, u),
    "LogNormal": lambda a, u: fg.LogNormal(math.log(u), a),
    "Uniform": lambda a, u: fg.Uniform(u / 3, a * u),
    "Deterministic": lambda a, u: fg.Deterministic(a * u),
    "TruncatedNormal": lambda a, u: fg.TruncatedNormal(a * u, u),
    "Gompertz": lambda a, u: fg.Gompertz(a, u),
    "Mixture": lambda a, u: fg.Mixture([0.3, 0.7], [fg.Deterministic(u / 7), fg.Weibull(a, u)]),
    "PhaseType": lambda a, u: fg.PhaseType([1, 0], [[-2 / u, 1 / u], [0, -a / u]]),
    "Empirical": lambda a, u: fg.Empirical([u / 9, a * u, 3 * u]),
    "CustomLaw": lambda a, u: LogLogistic(8 * a, u),
    "lomax": lambda a, u: stats.lomax(a, scale=u),
    "fisk": lambda a, u: stats.fisk(a + 1, scale=u),
    "beta": lambda a, u: stats.beta(a / 3, a / 4, u / 2, u),
    "listed": lambda a, u: stats.rv_discrete(values=([u / 5, a * u], [0.4, 0.6])),
    "new style": lambda a, u: u * stats.exp(stats.Normal(sigma=a / 2)),
}


def in_units(family, shape, unit):
    given = FAMILIES[family](shape, unit)
    law = fg.Mixture([1], [given])
    G = graph(
        (0, 1, {"rate": 0.7 / unit}),
        (1, 0, {"law": given}),
        (1, 2, {"law": fg.Weibull(1.5, 2 * unit)}),
        (2, 0, {"law": given}),
        source=0,
        target=2,
    )
    passage = fg.first_passage(G)
    return [
        *(law.sf(0.8 * unit), law.pdf(0.8 * unit) * unit, law.lst(0.4 / unit)),
        *(law.ppf(0.6) / unit, float(law.mean()) / unit, float(law.var()) / unit**2),
        *(passage.mean() / unit, passage.var() / unit**2, fg.availability(G)),
        fg.simulate(G, runs=3, seed=1).mean() / unit,
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_laws_races_and_the_long_run(family):
    shape = np.random.default_rng(list(family.encode())).uniform(1, 2)
    expected = in_units(family, shape, 1.0)
    for unit in (1e-9, 1e9):
        assert in_units(family, shape, unit) == approx(expected, rel=1e-9)
