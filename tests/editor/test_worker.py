"""The worker: its replies, its errors, and that what is cancelled truly ends."""

import os
import select
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import worker_jobs
from systems import ROOT

import flowgraph as fg
from flowgraph.editor.answers import jobs, pool, solver, worker
from flowgraph.editor.answers.worker import Worker

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it watches a process as Linux can")
STARTERS = [
    pytest.param("Forker", marks=on_linux),
    pytest.param("Spawner", marks=pytest.mark.slow),
]


@pytest.fixture(scope="module", params=STARTERS)
def own_pool(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "POOL", pool.Pool(getattr(pool, request.param)()))
        with closing(Worker()):
            yield


@pytest.fixture
def one(own_pool):
    with closing(Worker()) as started:
        yield started


@contextmanager
def ends(pid):
    """The process must be running before the block, and end after it."""
    handle = os.pidfd_open(pid)
    assert not select.select([handle], [], [], 0)[0]
    yield
    assert select.select([handle], [], [], 60)[0]
    os.close(handle)


def test_replies_come_in_order_from_a_process_that_is_used_again(one):
    (before,) = one.run(worker_jobs.state)
    assert list(one.run(worker_jobs.count, n=3)) == [0, 1, 2]
    (after,) = one.run(worker_jobs.state)
    assert before["pid"] != os.getpid() and after["main"] == "child.py"
    if isinstance(worker.POOL._starter, pool.Forker):
        assert before["pid"] == after["pid"]


@on_linux
def test_a_new_job_kills_one_that_is_inside_compiled_code(one):
    first = one.run(worker_jobs.stuck)
    with ends(next(first)):
        (state,) = one.run(worker_jobs.state)
    assert list(first) == [] and state["left"] == []


@on_linux
@pytest.mark.parametrize("who", ["worker", "replies"])
def test_closing_kills_the_job(one, who):
    replies = one.run(worker_jobs.stuck)
    with ends(next(replies)):
        (one if who == "worker" else replies).close()
    assert list(one.run(worker_jobs.count, n=1)) == ([] if who == "worker" else [0])


@pytest.mark.parametrize(
    ("how", "kind", "words"),
    [
        ("ours", fg.errors.SingularError, "Δ is 0"),
        ("slip", fg.FlowGraphError, "KeyError"),
        ("crash", fg.TooLargeError, "stopped with no answer"),
        ("memory", fg.TooLargeError, "memory"),
    ],
)
def test_a_failure_is_a_message_and_the_next_job_runs(one, how, kind, words):
    replies = one.run(worker_jobs.failing, how=how)
    assert next(replies) == "begun"
    with pytest.raises(kind, match=words):
        next(replies)
    assert list(one.run(worker_jobs.count, n=2)) == [0, 1]


@on_linux
def test_a_process_that_died_while_idle_is_replaced(one):
    (state,) = one.run(worker_jobs.state)
    with ends(state["pid"]):
        os.kill(state["pid"], signal.SIGKILL)
    assert list(one.run(worker_jobs.count, n=2)) == [0, 1]


def test_a_slow_or_crashed_job_holds_up_no_other(own_pool, monkeypatch):
    monkeypatch.setattr(jobs, "plan", worker_jobs.three_jobs)
    monkeypatch.setattr(jobs, "do", worker_jobs.slow_then_quick)
    with closing(solver.Solver()) as answers:
        replies = filter(None, answers.answers({}, "formulas", "tab", 1))
        assert next(replies)["slots"] == ["a", "b", "c"]
        found = {x["slot"]: x["blocks"] for x in (next(replies), next(replies))}
        assert found["c"] == ["found"] and "stopped" in found["b"][0]["text"]
        # An older request that comes late is dropped, and a newer one ends this.
        assert list(answers.answers({}, "formulas", "tab", 0)) == []
        newer = answers.answers({}, "formulas", "tab", 2)
        next(newer)
        assert list(replies) == []


def test_a_process_that_cannot_start_is_a_message(monkeypatch):
    monkeypatch.setattr(worker, "POOL", pool.Pool(pool.Spawner()))
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with closing(Worker()) as one, pytest.raises(fg.FlowGraphError, match="could not start"):
        list(one.run(worker_jobs.count, n=1))


SCRIPT = """
import sys, worker_jobs
from flowgraph.editor.answers import pool, worker
worker.POOL = pool.Pool(getattr(pool, sys.argv[1])())
open("sympy.py", "w").write("raise SystemExit")
open("json.py", "w").write("raise SystemExit")
one = worker.Worker()
replies = one.run(getattr(worker_jobs, sys.argv[2]))
print(next(replies), flush=True)
input()
"""


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("starter", ["Forker", "Spawner"])
def test_it_ignores_the_current_folder_and_dies_with_its_parent(starter, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", starter, "stuck" if starter == "Forker" else "waiting"]
    paths = os.pathsep.join([".", str(ROOT), str(Path(__file__).parent)])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as run,
        ends(int(run.stdout.readline())),
    ):
        run.kill()
