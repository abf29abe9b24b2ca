"""What the model does in a turn, whichever API carries it: read some notes, then sum them up."""

import base64
import itertools
import random
import string
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

BYTES_PER_TOKEN = 4
NOTES = 12
NOTE_TOKENS = (300, 1500, 700, 2500)
TOOL_CALL_TOKENS = 40
# Thinking and text. Most steps are short, and a few write thousands of tokens.
STEP_TOKENS = ((150, 30), (600, 60), (250, 400), (1800, 40), (90, 120), (900, 2600), (0, 50))
LAST_WORDS = "That is all of them."


@dataclass(frozen=True)
class Step:
    thinking_tokens: int
    text: str
    # The note that it asks the agent to read.
    note: Path | None
    is_cut: bool = False

    @property
    def output_tokens(self) -> int:
        tool_call = TOOL_CALL_TOKENS if self.note else 0
        return self.thinking_tokens + len(self.text) // BYTES_PER_TOKEN + tool_call

    def within(self, cap: int) -> "Step":
        """As much as a model would write before it met the cap."""
        if self.output_tokens <= cap:
            return self
        thinking = min(self.thinking_tokens, cap)
        text = self.text[: (cap - thinking) * BYTES_PER_TOKEN]
        return replace(self, thinking_tokens=thinking, text=text, note=None, is_cut=True)

    def sealed_thinking(self) -> str:
        """Providers give thinking back encrypted, and agents send it again with each call."""
        sealed = random.Random(self.text).randbytes(3 * max(self.thinking_tokens, 16))
        return base64.b64encode(sealed).decode()

    def pieces(self) -> list[str]:
        return [self.text[start : start + 200] for start in range(0, len(self.text), 200)]


class Script:
    def __init__(self, project: Path) -> None:
        # Seeded, so that each run costs about the same.
        self._random = random.Random(0)
        self._sizes = itertools.cycle(STEP_TOKENS)
        self._to_read: deque[Path] = deque()
        notes = [project / f"note-{number}.txt" for number in range(NOTES)]
        project.mkdir()
        for note, tokens in zip(notes, itertools.cycle(NOTE_TOKENS)):
            note.write_text(f"{first_line(note)}\n{self._prose(tokens)}\n")
        self._notes = itertools.cycle(notes)

    def begin_turn(self, *, tool_calls: int) -> None:
        self._to_read = deque(itertools.islice(self._notes, tool_calls))

    def next_step(self) -> Step:
        thinking, text = next(self._sizes)
        if self._to_read:
            return Step(thinking, self._prose(text), self._to_read.popleft())
        return Step(thinking, f"{self._prose(text)} {LAST_WORDS}", None)

    def _prose(self, tokens: int) -> str:
        """Made-up words that do not repeat: Gemini CLI stops a model that repeats itself."""
        letters = self._random.choices(string.ascii_lowercase + " " * 6, k=tokens * BYTES_PER_TOKEN)
        text = "".join(letters)
        return "\n".join(text[start : start + 99].strip() for start in range(0, len(text), 99))


def first_line(note: Path) -> str:
    """A request holds this only if the agent has really read the note."""
    return f"The contents of {note.stem} begin here."
