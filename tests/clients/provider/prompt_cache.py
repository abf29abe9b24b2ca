"""Counts a prompt's tokens, and how many of them begin a prompt that was seen before."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass

from .script import BYTES_PER_TOKEN

SHORTEST_CACHED_TOKENS = 1024


@dataclass(frozen=True)
class Input:
    tokens: int
    # Among `tokens`.
    cached: int


class PromptCache:
    def __init__(self) -> None:
        self._prefixes: set[bytes] = set()

    def count(self, blocks: Iterable[object]) -> Input:
        prefix, size, cached = hashlib.sha256(), 0, 0
        for block in blocks:
            text = json.dumps(_as_the_model_reads(block), separators=(",", ":")).encode()
            prefix.update(text)
            size += len(text)
            tokens = size // BYTES_PER_TOKEN
            if prefix.digest() in self._prefixes and tokens >= SHORTEST_CACHED_TOKENS:
                cached = tokens
            self._prefixes.add(prefix.digest())
        return Input(size // BYTES_PER_TOKEN, cached)


def _as_the_model_reads(value: object) -> object:
    """Leave out what agents change from call to call without changing the prompt."""
    if isinstance(value, list):
        return [_as_the_model_reads(item) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {name: value[name] for name in sorted(value.keys() - {"cache_control", "id"})}
    if isinstance(kept.get("content"), str):
        kept["content"] = [{"text": kept["content"], "type": "text"}]
    return {name: _as_the_model_reads(item) for name, item in kept.items()}
