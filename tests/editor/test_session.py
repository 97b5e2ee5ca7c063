"""How a session routes requests, and what becomes of their failures."""

import json
import logging
import re
import threading
import warnings
from contextlib import closing

import pytest

import flowgraph as fg
from flowgraph.editor import bundle
from flowgraph.editor.session import _ONE_AT_A_TIME, Session


@pytest.fixture
def session():
    with closing(Session()) as session:
        yield session


def answered(session, method, **params):
    lines = []
    session.answer(method, params, lines.append)
    return list(map(json.loads, lines))


def test_a_request_has_one_reply_or_several(session):
    session.requests.update(
        {"list": lambda to: list(range(to)), "count": lambda to: iter(range(to))}
    )
    assert answered(session, "list", to=2) == [{"reply": [0, 1]}, {"done": True}]
    assert answered(session, "count", to=2) == [{"reply": 0}, {"reply": 1}, {"done": True}]


def test_a_refusal_goes_to_the_page_alone(session, capsys):
    def refuse():
        yield 1
        raise fg.ModelError("node y: it has no name")

    session.requests["refuse"] = refuse
    assert answered(session, "refuse") == [{"reply": 1}, {"error": "node y: it has no name"}]
    assert answered(session, "close") == [{"error": "The editor has no request named 'close'."}]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda needed: 0, "TypeError"),
        (lambda: float("nan"), "ValueError"),  # which a browser could not read
        (object, "TypeError"),
    ],
)
def test_a_fault_of_ours_gives_an_apology_and_a_traceback(session, capsys, function, error):
    session.requests["fail"] = function
    (line,) = answered(session, "fail")
    assert line["error"].startswith(f"Sorry, flowgraph met a fault of its own ({error})")
    assert capsys.readouterr().err.startswith("Traceback")


def test_only_the_warnings_of_requests_are_hushed(caplog):
    def warn(text):
        warnings.warn(text, fg.AccuracyWarning, stacklevel=1)
        logging.getLogger("matplotlib.mathtext").warning(text)

    def request():
        warn("request")
        cell = threading.Thread(target=warn, args=["cell"])
        cell.start()
        cell.join()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with closing(Session()) as session:
            session.requests["warn"] = request
            assert answered(session, "warn") == [{"reply": None}, {"done": True}]
        warn("later")
    assert [str(x.message) for x in caught] == caplog.messages == ["cell", "later"]


def test_plain_calls_take_turns_but_a_stream_or_a_draft_holds_up_nothing(session):
    def has_the_lock():
        return _ONE_AT_A_TIME._is_owned()

    session.requests.update({"plain": has_the_lock, "keep": has_the_lock})
    session.requests["stream"] = lambda: (has_the_lock() for _ in range(1))
    found = {name: answered(session, name)[0]["reply"] for name in ("plain", "keep", "stream")}
    assert found == {"plain": True, "keep": False, "stream": False}


def test_python_answers_every_request_that_the_page_makes(session):
    made = set(re.findall(r'\.(?:ask|follow)\(\s*"(\w+)"', bundle.script("hosts/server.js")))
    assert {"picture", "keep", "answers"} <= made <= session.requests.keys()
