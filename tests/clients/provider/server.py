"""Answers each call with the script's next step, and keeps its own record of what it served."""

import json
import re
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ..listener import Request, Response, listen
from . import anthropic, gemini, responses
from .dialect import Dialect, InvalidRequestError, Json
from .prompt_cache import Input, PromptCache
from .script import Script, Step, first_line

GEMINI_PATH = re.compile(r"/v1beta/models/(.+):streamGenerateContent")


@dataclass(frozen=True)
class Served:
    cap: int
    read: Input
    step: Step


class Provider:
    def __init__(self, script: Script, cleanup: ExitStack) -> None:
        self.served: list[Served] = []
        self.rejections: list[str] = []
        # The tool calls whose results came back in the next request.
        self.notes_read = 0
        self._script = script
        self._cache = PromptCache()
        self._awaited: Path | None = None
        self._lock = threading.Lock()
        self.url = listen(self._answer, cleanup)

    def _answer(self, request: Request) -> Response:
        with self._lock:
            try:
                return self._serve(request)
            except InvalidRequestError as error:
                self.rejections.append(str(error))
                body = {"error": {"type": "invalid_request_error", "message": str(error)}}
                headers = [("content-type", "application/json")]
                return Response(400, headers, [json.dumps(body).encode()])

    def _serve(self, request: Request) -> Response:
        body = json.loads(request.body or "{}")
        dialect, model = _route(request.path.partition("?")[0], body)
        cap = dialect.cap(body)
        read = self._cache.count(dialect.prompt(body))
        step = self._script.next_step().within(cap)
        if self._awaited and first_line(self._awaited).encode() in request.body:
            self.notes_read += 1
        self._awaited = step.note
        self.served.append(Served(cap, read, step))
        events = [event.encode() for event in dialect.events(model, read, step)]
        return Response(200, [("content-type", "text/event-stream")], events)


def _route(path: str, body: Json) -> tuple[Dialect, str]:
    if found := GEMINI_PATH.fullmatch(path):
        return gemini, found[1]
    if path == "/v1/messages" and body.get("stream"):
        return anthropic, body["model"]
    if path == "/v1/responses" and body.get("stream"):
        return responses, body["model"]
    raise InvalidRequestError(f"the script has only streamed answers, and none for {path}")
