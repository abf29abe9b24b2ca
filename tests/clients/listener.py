"""An HTTP server on a thread of the tests' own process."""

import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from infra.local.service import LOOPBACK

TIMEOUT_SECONDS = 60
# These describe one connection, and each server writes its own.
FRAMING = {"connection", "content-length", "transfer-encoding"}


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    # The names are in lower case.
    headers: dict[str, str]
    body: bytes


@dataclass(frozen=True)
class Response:
    status: int
    headers: list[tuple[str, str]]
    chunks: Iterable[bytes]


def listen(answer: Callable[[Request], Response], cleanup: ExitStack, port: int = 0) -> str:
    """Return the server's URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        timeout = TIMEOUT_SECONDS

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            headers = {name.lower(): value for name, value in self.headers.items()}
            response = answer(Request(self.command, self.path, headers, body))
            # An agent may hang up as soon as it has the last event.
            with suppress(ConnectionError):
                self._send(response)

        def do_GET(self) -> None:
            self.do_POST()

        def _send(self, response: Response) -> None:
            self.send_response_only(response.status)
            for name, value in response.headers:
                if name.lower() not in FRAMING:
                    self.send_header(name, value)
            self.send_header("connection", "close")
            self.send_header("transfer-encoding", "chunked")
            self.end_headers()
            for chunk in filter(None, response.chunks):
                self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
            self.wfile.write(b"0\r\n\r\n")

    server = cleanup.enter_context(ThreadingHTTPServer((LOOPBACK, port), Handler))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    cleanup.callback(server.shutdown)
    return f"http://{LOOPBACK}:{server.server_port}"
