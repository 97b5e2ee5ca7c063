"""`flowgraph edit`, from its address to its end."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import threading
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from flowgraph.cli import main
from flowgraph.editor.server import Server
from flowgraph.editor.session import Session

TABLE = "from;to;rate\nup;down;a\ndown;up;2\n"


@pytest.fixture
def started(monkeypatch):
    """Runs the command up to where it would serve, and returns its server."""
    servers = []
    monkeypatch.setattr(Server, "serve_forever", lambda server: servers.append(server))
    monkeypatch.setattr(Session, "warm_up", lambda session: None)

    def start(*arguments):
        assert main(["edit", *arguments]) == 0
        return servers.pop()

    return start


def ask(address, method, **params):
    request = json.dumps({"method": method, "params": params}).encode()
    with build_opener(ProxyHandler({})).open(address.replace("?", "ask?"), request) as response:
        return list(map(json.loads, response))


def descendants(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(x) for path in lists for x in path.read_text().split()]
    return children + [x for child in children for x in descendants(child)]


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")
@pytest.mark.parametrize("number", ["SIGTERM", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_it_serves_until_it_is_stopped_and_leaves_no_worker(number):
    assert main(["example", "parallel_pair", "-o", "pair.toml"]) == 0
    command = [sys.executable, "-m", "flowgraph", "edit", "pair.toml", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONUNBUFFERED": ""}, **pipes) as program:
        try:
            address = program.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]+", address)
            sketch = ask(address, "start")[0]["reply"]["first"]["sketch"]
            assert ask(address, "export", sketch=sketch, kind="png")[-1] == {"done": True}
            workers = list(map(os.pidfd_open, descendants(program.pid)))
        finally:
            program.send_signal(getattr(signal, number))
        assert (program.communicate(timeout=60), program.returncode) == (("", ""), 0)
    assert workers
    for worker in workers:
        assert select.select([worker], [], [], 60)[0]  # which is readable once it has ended
        os.close(worker)


def test_the_address_needs_no_mathematics():
    code = """
import sys
from flowgraph.cli import editing, main
editing.Session.warm_up = lambda session: sys.exit(str({"sympy", "numpy"} & set(sys.modules)))
main(["edit", "--no-browser"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout[:17], done.stderr) == ("http://127.0.0.1:", "set()\n")


def test_the_browser_opens_the_address(started, monkeypatch, capsys):
    opened, is_open = [], threading.Event()
    monkeypatch.setattr("webbrowser.open", lambda address: (opened.append(address), is_open.set()))
    started("--no-browser")
    started()
    assert is_open.wait(60)
    assert opened == capsys.readouterr().out.split()[1:]


def test_a_file_keeps_its_port_unless_that_is_taken(started, capsys):
    first, second = (started("new.toml", "--no-browser") for _ in range(2))
    assert first.port == second.port
    assert first.token != second.token
    assert "new.toml does not exist yet" in capsys.readouterr().err
    with Server(Session(), first.port):
        assert started("new.toml", "--no-browser").port != first.port
        assert main(["edit", "--port", str(first.port)]) == 1
    assert f"cannot listen on port {first.port}: it is in use" in capsys.readouterr().err


def test_the_reading_options_apply(started):
    Path("plant.csv").write_text(TABLE.replace("from", "earlier state"), "utf-16")
    options = ["--column", "earlier state=from", "--from", "down", "--to", "up", "--set", "a=3"]
    sketch = started("plant.csv", "--no-browser", *options).session.files.sketch
    roles = {x["name"]: (x.get("source"), x.get("target")) for x in sketch["nodes"]}
    assert roles == {"up": (None, True), "down": (True, None)}
    assert sketch["parameters"] == {"a": "3"}


def test_a_value_set_for_a_trial_is_not_saved_over_the_file(started, capsys):
    assert main(["example", "parallel_pair", "-o", "pair.toml"]) == 0
    before = Path("pair.toml").read_bytes()
    files = started("pair.toml", "--no-browser", "--set", "lambda=7").session.files
    assert files.sketch["parameters"]["lambda"] == "7"
    assert "download" in files.save(files.sketch, files.start()["first"]["origin"])
    assert Path("pair.toml").read_bytes() == before
    assert "Save downloads a copy" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "none.csv"),
        (["none/new.toml"], "there is no folder none"),
        (["broken.toml"], "broken.toml"),
        (["folder.toml"], "folder.toml"),
        (["photo.jpg"], ".jpg"),
        (["plant.csv", "--to", "nowhere"], "nowhere"),
        (["--from", "up"], "no FILE is given"),
    ],
)
def test_what_cannot_be_opened_is_an_error_and_gets_no_address(started, capsys, arguments, message):
    Path("plant.csv").write_text(TABLE)
    Path("broken.toml").write_text("[[branches]\n")
    Path("folder.toml").mkdir()
    assert main(["edit", "--no-browser", *arguments]) == 1
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("flowgraph: error: ") and message in err


@pytest.mark.parametrize("port", ["65536", "-1", "http"])
def test_a_port_is_a_small_whole_number(port, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["edit", "--port", port])
    assert "a port is a whole number up to 65535" in capsys.readouterr().err
