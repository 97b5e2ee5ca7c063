"""The local server of `flowgraph edit`.

It gives the page and answers its requests, and reads no file on request. Any site that the user
visits can send to a local port, and so can any other user of the machine. So everything needs the
token in the editor's address, and must name this server as its Host and its Origin.
"""

from __future__ import annotations

import errno
import json
import secrets
import socket
import socketserver
import sys
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs

from flowgraph.editor import bundle
from flowgraph.editor.session import Session
from flowgraph.errors import ModelError

LOOPBACK = "127.0.0.1"
LARGEST_REQUEST = 32 * 2**20  # bytes
_LONGEST_DISCARD = 5.0  # seconds

# Playwright needs eval to wait for an expression. The page never calls it, as a test checks.
_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-eval'; style-src 'self'; connect-src 'self'; "
    "img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Server(socketserver.ThreadingTCPServer):
    """Serves one session at `address`. The port 0 stands for any that is free."""

    daemon_threads = True
    request_queue_size = 64
    # On Windows, this would let a second program take the same port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, session: Session, port: int = 0) -> None:
        self.session = session
        self.token = secrets.token_urlsafe(24)
        page = (bundle.PAGE / "hosts" / "server.html").read_text("utf-8")
        self.pages = {
            "/": ("text/html", page.replace("{token}", self.token)),
            "/editor.js": ("text/javascript", bundle.script("hosts/server.js")),
            "/editor.css": ("text/css", bundle.styles()),
        }
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise ModelError(
                f"cannot listen on port {port}: {why}; choose another, or leave --port out"
            ) from None
        self.port = self.server_address[1]
        self.address = f"http://{LOOPBACK}:{self.port}/?token={self.token}"
        # A browser leaves the usual port out.
        suffix = "" if self.port == 80 else f":{self.port}"
        self.hosts = {LOOPBACK + suffix, "localhost" + suffix}

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A tab that closes in the middle of an exchange is no fault."""
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        self.status, self.reason = status, reason


class _Handler(BaseHTTPRequestHandler):
    """One exchange. Its connection then closes, which ends the reply and frees the browser's."""

    server: Server
    timeout = 30.0  # seconds for which a client may stall
    disable_nagle_algorithm = True  # or a short reply could wait 40 ms behind its headers

    def do_GET(self) -> None:
        try:
            path = self._admitted_path()
            if path not in self.server.pages:
                raise _Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        except _Refusal as refusal:
            self._send(refusal.status, "text/plain", refusal.reason)
        else:
            self._send(HTTPStatus.OK, *self.server.pages[path])

    def do_POST(self) -> None:
        try:
            if self._admitted_path() != "/ask":
                raise _Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
            method, params = _request_in(self._body())
        except _Refusal as refusal:
            self._send(refusal.status, "text/plain", refusal.reason)
            self._discard_the_rest()
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "application/x-ndjson")
        self.end_headers()
        self.server.session.answer(method, params, lambda x: self.wfile.write(f"{x}\n".encode()))

    def _admitted_path(self) -> str:
        """The path that is asked for, if the request comes from the editor's own page."""
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or hosts[0] not in self.server.hosts:
            raise _Refusal(HTTPStatus.FORBIDDEN, "The editor answers only at its own address.")
        if any(origin != f"http://{hosts[0]}" for origin in self.headers.get_all("Origin", [])):
            raise _Refusal(HTTPStatus.FORBIDDEN, "The editor answers only its own page.")
        path, _, query = self.path.partition("?")
        token = parse_qs(query).get("token", [""])[0]
        if not secrets.compare_digest(token.encode(), self.server.token.encode()):
            raise _Refusal(
                HTTPStatus.FORBIDDEN,
                "Open the whole address that flowgraph edit printed, with its token. "
                "The token is new each time that the editor starts.",
            )
        return path

    def _body(self) -> bytes:
        lengths = self.headers.get_all("Content-Length", [])
        if "Transfer-Encoding" in self.headers or not lengths:
            raise _Refusal(HTTPStatus.LENGTH_REQUIRED, "A request must give its length.")
        length = ",".join(lengths)
        if not (length.isascii() and length.isdigit()):
            raise _Refusal(HTTPStatus.BAD_REQUEST, "The request's length is not a number.")
        if float(length) > LARGEST_REQUEST:
            raise _Refusal(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
                f"That is too large for the editor, which takes up to {LARGEST_REQUEST >> 20} MB.",
            )
        return self.rfile.read(int(float(length)))

    def _discard_the_rest(self) -> None:
        """To close on a client that is still sending would reset it, and lose it our reason."""
        deadline = time.monotonic() + _LONGEST_DISCARD
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_WR)
            self.connection.settimeout(_LONGEST_DISCARD)
            while self.connection.recv(2**20) and time.monotonic() < deadline:
                pass

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        content = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def end_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        super().end_headers()

    def version_string(self) -> str:
        return "flowgraph"

    def log_message(self, format: str, *args: Any) -> None:
        """Keep no log: each line would hold the token."""


def _request_in(body: bytes) -> tuple[str, dict[str, Any]]:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    match request:
        case {"method": str(method), "params": dict(params)}:
            return method, params
    raise _Refusal(HTTPStatus.BAD_REQUEST, "A request is JSON, with a method and its params.")
