"""What the local server refuses, each time tried on a server of the test's own."""

import http.client
import json
import socket
import threading

import pytest

from flowgraph.editor import server as module

ECHO = json.dumps({"method": "echo", "params": {"text": "hello"}}).encode()


@pytest.fixture
def server(serve, capsys):
    """A server that notes what it was asked. It must still answer afterwards, and print nothing."""
    server = serve()
    server.heard = []
    server.session.requests["echo"] = lambda text: server.heard.append(text) or text
    yield server
    assert exchange(server, "POST", "/ask", ECHO).text == '{"reply": "hello"}\n{"done": true}\n'
    assert capsys.readouterr() == ("", "")


def sent(server, verb, path, body=b"", query=None, **headers):
    """The socket of a request. A header is right unless given; a list repeats it."""
    query = f"?token={server.token}" if query is None else query
    headers = {"Host": "127.0.0.1:PORT", "Content_Length": len(body)} | headers
    lines = [f"{verb} {path}{query} HTTP/1.1"]
    for name, values in headers.items():
        for value in values if isinstance(values, list) else [values]:
            value = str(value).replace("PORT", str(server.port))
            lines.append(f"{name.replace('_', '-')}: {value}")
    connection = socket.create_connection(server.server_address, timeout=60)
    connection.sendall("\r\n".join([*lines, "", ""]).encode("latin-1") + body)
    return connection


def exchange(server, *request, **options):
    with sent(server, *request, **options) as connection:
        response = http.client.HTTPResponse(connection)
        response.begin()
        response.text = response.read().decode()
    return response


def statuses(server, **options):
    """How the page, its script, its styles and a request are answered."""
    responses = [exchange(server, "GET", path, **options) for path in server.pages]
    responses.append(exchange(server, "POST", "/ask", ECHO, **options))
    assert all(x.status == 200 or server.token not in x.text for x in responses)
    return {x.status for x in responses}


def test_it_listens_on_the_loopback_address_with_a_token_of_its_own(server, serve):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    assert len(server.token) >= 32
    assert statuses(server, query=f"?token={serve().token}") == {403}


def test_everything_needs_the_token(server):
    near = [server.token[:-1], server.token + "x", server.token.swapcase()]
    for query in ["", "?", "?token", *(f"?token={x}" for x in ["", "é", "%ff", "%00", *near])]:
        assert statuses(server, query=query) == {403}
    assert server.heard == []


def test_the_host_must_be_its_own(server):
    own = "127.0.0.1:PORT"
    for host in ["site.invalid:PORT", "127.0.0.1", "localhost.site.invalid:PORT", [], [own, "x"]]:
        assert statuses(server, Host=host) == {403}
    assert server.heard == []
    assert statuses(server, Host="localhost:PORT", Origin="http://localhost:PORT") == {200}


def test_the_origin_must_be_its_own(server):
    own = "http://127.0.0.1:PORT"
    for origin in ["http://site.invalid", "null", "", "http://127.0.0.1", own + "0", [own, "null"]]:
        assert statuses(server, Origin=origin) == {403}
    assert server.heard == []
    assert statuses(server, Origin=own) == {200}


def test_no_file_is_served_by_its_path(server, tmp_path):
    (tmp_path / "model.toml").write_text("private")
    paths = ["/model.toml", f"{tmp_path}/model.toml", "/store.js", "/../server.py", "/%2e%2e/x"]
    assert {exchange(server, "GET", path).status for path in [*paths, "/ask"]} == {404}
    assert exchange(server, "POST", "/", ECHO).status == 404
    assert {exchange(server, verb, "/ask").status for verb in ("PUT", "OPTIONS")} == {501}


def test_every_response_has_the_protective_headers(server):
    requests = [("GET", "/"), ("GET", "/none"), ("POST", "/ask", ECHO), ("OPTIONS", "/ask")]
    for headers in (exchange(server, *request).headers for request in requests):
        policy = dict(x.split(" ", 1) for x in headers["Content-Security-Policy"].split("; "))
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert policy["connect-src"] == "'self'"
        assert headers["Referrer-Policy"] == "no-referrer"
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in headers


def test_a_length_must_be_given_and_within_the_limit(server):
    size = len(ECHO)
    cases = [(x, 400) for x in ("-1", "ten", "1e2", "²", "", [size, size], size - 1)]
    cases += [([], 411), (module.LARGEST_REQUEST + 1, 413), ("9" * 5000, 413)]
    for length, status in cases:
        assert exchange(server, "POST", "/ask", ECHO, Content_Length=length).status == status
    chunks = b"%x\r\n%s\r\n0\r\n\r\n" % (size, ECHO)
    assert exchange(server, "POST", "/ask", chunks, Transfer_Encoding="chunked").status == 411
    assert server.heard == []


def test_a_client_that_sends_too_much_is_told_why(server):
    response = exchange(server, "POST", "/ask", ECHO + b" " * module.LARGEST_REQUEST)
    assert (response.status, server.heard) == (413, [])
    assert "up to 32 MB" in response.text


def test_a_body_must_be_a_request(server):
    bodies = [b"", b"{", b"\xff\xfe\xfd", b"[]", b"null", b"[" * 100_000, b'{"method": "echo"}']
    bodies += [b'{"method": [], "params": {}}', b'{"method": "echo", "params": ["hello"]}']
    assert {exchange(server, "POST", "/ask", body).status for body in bodies} == {400}


def test_a_stalled_client_holds_up_no_other_and_is_dropped(server, monkeypatch):
    with sent(server, "POST", "/ask", ECHO[:5], Content_Length=len(ECHO)):
        assert statuses(server) == {200}
    monkeypatch.setattr(server.RequestHandlerClass, "timeout", 0.05)
    with sent(server, "POST", "/ask", ECHO[:5], Content_Length=len(ECHO)) as stalled:
        assert stalled.recv(1) == b""
    monkeypatch.undo()


def test_replies_come_as_they_are_made_and_stop_when_the_client_leaves(server):
    is_read, is_stopped = threading.Event(), threading.Event()

    def endless():
        try:
            yield "first"
            is_read.wait(60)
            while True:
                yield "more"
        finally:
            is_stopped.set()

    server.session.requests["endless"] = endless
    request = b'{"method": "endless", "params": {}}'
    with sent(server, "POST", "/ask", request) as connection, connection.makefile("rb") as lines:
        assert b'{"reply": "first"}\n' in lines
        assert statuses(server) == {200}
    is_read.set()
    assert is_stopped.wait(60)
