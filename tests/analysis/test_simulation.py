import math
import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from systems import approx, graph, parallel_pair

import flowgraph as fg

SYSTEM = fg.models.cold_standby(fg.Weibull(2, 3), stats.lognorm(0.5))


def test_seeds():
    first, again, other = (fg.simulate(SYSTEM, runs=100, seed=x).samples for x in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_intervals_cover_as_often_as_they_say():
    G = graph((0, 1, {"law": fg.Uniform(0, 2)}), source=0, target=1)
    results = [fg.simulate(G, runs=50, seed=seed) for seed in range(300)]
    means = [low < 1 < high for low, high in (x.confidence_interval(0.8) for x in results)]
    shares = [low < 0.75 < high for low, high in (x.sf_interval(0.5, 0.8) for x in results)]
    assert np.mean(means) == approx(0.8, abs=0.07)
    assert 0.78 < np.mean(shares) < 0.95


def test_overlapping_clocks_run_on():
    life = fg.Weibull(2, 1)
    G = fg.models.duplicated(life, fg.Deterministic(1000), "hot")
    samples = fg.simulate(G, runs=4_000, seed=1).samples
    assert stats.kstest(samples, lambda x: life.cdf(x) ** 2).pvalue > 1e-3


def test_runs_that_never_arrive_end():
    G = graph((0, 1, {"rate": 1}), (0, 2, {"rate": 3}), (2, 3, {"rate": 1}), (3, 2, {"rate": 1}))
    result = fg.simulate(G, 0, 1, seed=1)
    assert (result.probability(), result.mean()) == (approx(0.25, abs=0.02), math.inf)
    assert result.unfinished == 0
    rare = parallel_pair(fg.Exponential(1), 1e-9)
    with pytest.warns(fg.AccuracyWarning, match="stopped after 50 moves"):
        assert fg.simulate(rare, runs=10, max_steps=50).unfinished == 10


def test_a_time_bound():
    result = fg.simulate(graph((0, 1, {"rate": 1})), 0, 1, seed=1, max_time=1)
    assert result.sf(0.5) == approx(math.exp(-0.5), abs=0.02)
    for beyond, message in ((result.mean, "cut short"), (lambda: result.sf(2), "up to t = 1")):
        with pytest.warns(fg.AccuracyWarning, match=message):
            beyond()


def test_runs_out_of_steps_warn_also_under_a_time_bound():
    G = graph((0, 1, {"rate": 1}), (1, 0, {"rate": 1}), (1, 2, {"rate": 0.01}), source=0, target=2)
    with pytest.warns(fg.AccuracyWarning, match="stopped after 100 moves"):
        result = fg.simulate(G, seed=1, max_time=1000, max_steps=100, at=[5, 500])
    assert result.sf(20) == approx(fg.first_passage(G).sf(20), abs=0.01)
    for estimate in (result.sf, result.cdf, result.sf_interval):
        with pytest.warns(fg.AccuracyWarning, match="followed only up to"):
            found = estimate(900)
    assert found[0] < fg.first_passage(G).sf(900) < found[1]
    for estimate in (result.availability, result.state_probabilities):
        with pytest.warns(fg.AccuracyWarning, match="before a time in `at`"):
            estimate()


def test_an_interval_for_skewed_times_warns():
    def result(law, seed):
        return fg.simulate(graph((0, 1, {"law": law})), 0, 1, seed=seed)

    for seed in range(30):
        for law in (fg.LogNormal(0, 3), stats.lomax(1.2)):
            with pytest.warns(fg.AccuracyWarning, match="too skewed"):
                result(law, seed).confidence_interval()
    assert "very skewed" in repr(result(fg.LogNormal(0, 3), 0))
    low, high = result(fg.Weibull(0.7, 1e200), 1).confidence_interval(0.999)
    assert low < fg.Weibull(0.7, 1e200).mean() < high


@pytest.mark.parametrize(
    ("times", "total"), [([0.1, 0.2], 0.3), ([0.1] * 900, 90), ([0.7] * 3, 2.1)]
)
def test_sums_of_fixed_times_are_on_time(times, total):
    G = graph(*((i, i + 1, {"law": fg.Deterministic(x)}) for i, x in enumerate(times)))
    around = [total * (1 - 1e-12), total]
    result = fg.simulate(G, 0, len(times), runs=3, at=around, max_time=total)
    assert result.cdf(around).tolist() == [0, 1]
    assert result.availability().tolist() == [1, 0]


def test_a_tie_after_many_fixed_times():
    tick, end = ({"law": fg.Deterministic(x), "clock": str(x)} for x in (0.1, 100))
    with pytest.raises(fg.ModelError, match="tie at t = 100"):
        fg.simulate(graph((0, 0, tick), (0, 1, end)), 0, 1, runs=1)


def test_short_waits_keep_their_order_after_a_long_one():
    G = graph((0, 1, {"law": "Deterministic(1e20)"}), (1, 2, {"rate": 1}))
    G.add_edge(1, 3, law=fg.Deterministic(1))
    assert fg.simulate(G, 0, 3, seed=1).probability() == approx(math.exp(-1), abs=0.02)


def test_sizes_past_the_limits():
    for options in ({"runs": 10**11}, {"runs": 10**7, "at": range(100)}):
        with pytest.raises(fg.TooLargeError, match="100,000,000 runs"):
            fg.simulate(SYSTEM, **options)
    assert fg.simulate(SYSTEM, runs=2, at=[]).availability().shape == (0,)


def test_discrete_steps_and_first_return():
    G = graph((0, 1, {"prob": 1}), (1, 1, {"prob": 0.5}), (1, 0, {"prob": 0.5}))
    samples = fg.simulate(G, 0, 0, seed=1).samples
    assert (samples.min(), samples.mean()) == (2, approx(3, abs=0.06))


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (parallel_pair(), "value for G, lambda"),
        (graph((0, 2, {"gain": "1/(s + 1)"})), "state 0: a gain has no clock"),
        (
            graph(
                (0, 1, {"law": "Deterministic(1)"}),
                (0, 2, {"law": "Deterministic(1)"}),
                (1, 2, {"rate": 1}),
            ),
            "tie",
        ),
    ],
)
def test_what_cannot_be_run(G, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        fg.simulate(G, 0, 2)


def test_a_progress_bar(capsys):
    fg.simulate(SYSTEM, runs=100, progress=True)
    assert "100/100" in capsys.readouterr().err
    fg.simulate(SYSTEM, runs=100)
    assert capsys.readouterr().err == ""


def assert_same_results(executor):
    def both(**options):
        laws = [fg.Weibull(k, 2) for k in (1, 2, 3)]
        return (
            fg.simulate(SYSTEM, runs=20_000, seed=5, **options).samples.tolist(),
            fg.sweep(parallel_pair(), {"G": laws, "lambda": [0.1, 0.2]}, **options).values.tolist(),
        )

    assert both(executor=executor) == both()
    with pytest.warns(fg.AccuracyWarning, match="hazard"):
        fg.sweep(
            graph((0, 2, {"law": "Weibull(2, c)"}), (2, 1, {"law": "Weibull(2, c)"})),
            {"c": [1]},
            "hazard",
            t=60,
            source=0,
            target=1,
            executor=executor,
        )


def test_threads():
    with ThreadPoolExecutor(3) as executor:
        assert_same_results(executor)


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same_results(executor)


@pytest.mark.slow
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, distributed.Client(cluster) as client:
        assert_same_results(client.get_executor())


def test_ctrl_c_cancels_the_waiting_jobs():
    class Interrupted:
        futures = []

        def submit(self, *job):
            self.futures.append(Future())
            if len(self.futures) == 3:
                self.futures[0].set_exception(KeyboardInterrupt())
            return self.futures[-1]

    with pytest.raises(KeyboardInterrupt):
        fg.simulate(SYSTEM, runs=20_000, executor=Interrupted())
    assert [future.cancelled() for future in Interrupted.futures] == [False, True, True]
