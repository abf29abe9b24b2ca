"""Stands at the guide's address, passes each call to the gateway and notes how it was answered."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPResponse

from infra.local.service import LOOPBACK

from .listener import TIMEOUT_SECONDS, Request, Response, listen

GUIDE_PORT = 8080


@dataclass(frozen=True)
class Refusal:
    status: int
    code: str
    reason: str


@dataclass(frozen=True)
class Call:
    request_headers: dict[str, str]
    ledger_id: str | None
    refusal: Refusal | None


class Relay:
    def __init__(self, gateway_port: int, cleanup: ExitStack) -> None:
        self.calls: list[Call] = []
        self.before_call: Callable[[], None] = lambda: None
        self._gateway_port = gateway_port
        listen(self._pass_on, cleanup, GUIDE_PORT)

    def refusals(self) -> list[Refusal]:
        return [call.refusal for call in self.calls if call.refusal]

    def _pass_on(self, request: Request) -> Response:
        self.before_call()
        connection = HTTPConnection(LOOPBACK, self._gateway_port, timeout=TIMEOUT_SECONDS)
        connection.request(request.method, request.path, request.body, request.headers)
        answer = connection.getresponse()
        chunks, refusal = _read(connection, answer), None
        if code := answer.getheader("x-tollgate-error"):
            body = b"".join(chunks)
            chunks, refusal = iter([body]), Refusal(answer.status, code, _reason(body))
        self.calls.append(Call(request.headers, answer.getheader("x-tollgate-request-id"), refusal))
        return Response(answer.status, answer.getheaders(), chunks)


def _read(connection: HTTPConnection, answer: HTTPResponse) -> Iterator[bytes]:
    with closing(connection):
        yield from iter(answer.read1, b"")


def _reason(body: bytes) -> str:
    """All three APIs keep the message in the same place. Any other body is the message."""
    try:
        return str(json.loads(body)["error"]["message"])
    except ValueError:
        return body.decode()
