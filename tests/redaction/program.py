"""Runs gateway-proxy's `redact` example."""

import json
import subprocess
from collections.abc import Sequence
from typing import Any


def redact(program: str, values: Sequence[object]) -> list[tuple[int, Any]]:
    """For each value, the nanoseconds that it took and what it became."""
    lines = [json.dumps(value, ensure_ascii=False, separators=(",", ":")) for value in values]
    sent = "".join(line + "\n" for line in lines).encode()
    answer = subprocess.run([program], input=sent, capture_output=True, check=True)
    rows = (line.split(b" ", 1) for line in answer.stdout.splitlines())
    return [(int(nanoseconds), json.loads(value)) for nanoseconds, value in rows]
