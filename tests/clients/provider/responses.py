"""OpenAI's Responses, streamed, with Codex's tool for running a command."""

import json
from collections.abc import Iterator

from .dialect import Json, event, new_id, within
from .prompt_cache import Input
from .script import Step

SMALLEST_CAP = 16
LARGEST_OUTPUT = 128_000


def cap(body: Json) -> int:
    named = body.get("max_output_tokens", LARGEST_OUTPUT)
    return within("max_output_tokens", named, SMALLEST_CAP, LARGEST_OUTPUT)


def prompt(body: Json) -> list[object]:
    return [body.get("tools"), body.get("instructions"), *body["input"]]


def events(model: str, read: Input, step: Step) -> Iterator[str]:
    response = {"id": new_id("resp"), "object": "response", "model": model, "store": False}
    yield event("response.created", response={**response, "status": "in_progress", "output": []})
    items = list(_items(step))
    for index, item in enumerate(items):
        is_text = item["type"] == "message"
        begun = {**item, "content": []} if is_text else item
        yield event("response.output_item.added", output_index=index, item=begun)
        place = {"item_id": item["id"], "output_index": index, "content_index": 0}
        for piece in step.pieces() if is_text else []:
            yield event("response.output_text.delta", delta=piece, **place)
        yield event("response.output_item.done", output_index=index, item=item)
    status = "incomplete" if step.is_cut else "completed"
    ending = {
        "status": status,
        "incomplete_details": {"reason": "max_output_tokens"} if step.is_cut else None,
        "output": items,
        "usage": _usage(read, step),
    }
    yield event(f"response.{status}", response=response | ending)


def _items(step: Step) -> Iterator[Json]:
    if step.thinking_tokens:
        sealed = step.sealed_thinking()
        yield {"type": "reasoning", "id": new_id("rs"), "summary": [], "encrypted_content": sealed}
    if step.text:
        content = [{"type": "output_text", "text": step.text, "annotations": []}]
        yield {"type": "message", "id": new_id("msg"), "role": "assistant", "content": content}
    if step.note:
        command = json.dumps({"cmd": f"cat {step.note.name}", "login": False})
        yield {
            "type": "custom_tool_call",
            "id": new_id("ctc"),
            "call_id": new_id("call"),
            "name": "exec",
            "input": f"text((await tools.exec_command({command})).output);",
        }


def _usage(read: Input, step: Step) -> Json:
    written = read.tokens - read.cached
    return {
        "input_tokens": read.tokens,
        "input_tokens_details": {"cached_tokens": read.cached, "cache_write_tokens": written},
        "output_tokens": step.output_tokens,
        "output_tokens_details": {"reasoning_tokens": step.thinking_tokens},
        "total_tokens": read.tokens + step.output_tokens,
    }
