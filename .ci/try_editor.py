"""Check that the installed `flowgraph edit` serves its page, and solves pair.toml in a worker."""

import json
import subprocess
from urllib.request import ProxyHandler, build_opener


def fetch(address: str, path: str, body: bytes | None = None) -> str:
    with build_opener(ProxyHandler({})).open(address.replace("?", f"{path}?"), body, 120) as reply:
        return reply.read().decode()


def ask(address: str, method: str, **params: object) -> str:
    return fetch(address, "ask", json.dumps({"method": method, "params": params}).encode())


command = ["flowgraph", "edit", "pair.toml", "--no-browser"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as editor:
    try:
        address = editor.stdout.readline().strip()
        assert "editor.js" in fetch(address, "")
        assert "mountEditor" in fetch(address, "editor.js")
        assert ".fg-editor" in fetch(address, "editor.css")
        sketch = json.loads(ask(address, "start").splitlines()[0])["reply"]["first"]["sketch"]
        answers = ask(address, "answers", sketch=sketch, stream="numbers", view="", version=0)
        assert "837.37" in answers, answers
    finally:
        editor.terminate()
assert editor.returncode == 0
