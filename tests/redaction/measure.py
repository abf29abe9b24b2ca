"""Prints redaction's hits on real text, and its misses of values that are planted in that text.

Needs the packages in requirements.txt. Takes the path of gateway-proxy's `redact` example.
"""

import argparse
import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from corpus import SETS, pieces
from planted import FRAMES, values
from program import redact

PLACEHOLDER = re.compile(r"\[(EMAIL|PHONE|CARD|IBAN|API_KEY)\]")


def hits(text: str, redacted: str) -> Iterator[tuple[str, str, str]]:
    """Each replacement's kind, what it replaced, and the text around that."""
    for line, changed in zip(text.split("\n"), redacted.split("\n"), strict=True):
        if line == changed:
            continue
        parts = PLACEHOLDER.split(changed)
        found = re.fullmatch("(.+?)".join(map(re.escape, parts[::2])), line, re.DOTALL)
        for index, kind in enumerate(parts[1::2], 1):
            start, end = found.span(index) if found else (0, len(line))
            yield kind, line[start:end], line[max(0, start - 30) : end + 20]


def report_hits(program: str, texts: dict[str, list[str]], listing: list[str]) -> None:
    print("| Text | MB | Pieces | Pieces changed | Hits |")
    for kind, sent in texts.items():
        counts: Counter[str] = Counter()
        changed = 0
        for text, (_, redacted) in zip(sent, redact(program, sent), strict=True):
            changed += text != redacted
            for label, value, around in hits(text, redacted):
                counts[label] += 1
                listing.append(f"hit\t{kind}\t{label}\t{value}\t{around!r}")
        megabytes = sum(len(text.encode()) for text in sent) / 1e6
        print(f"| {kind} | {megabytes:.1f} | {len(sent)} | {changed} | {dict(counts)} |")


def report_misses(program: str, name: str, texts: dict[str, list[str]], listing: list[str]) -> None:
    """A value is missed unless all of it is replaced, but for a phone's extension."""
    chance = random.Random(name)
    cases, sent = [], []
    for kind, word, value in values(name):
        text_kind = chance.choice(list(texts))
        lines = chance.choice(texts[text_kind]).split("\n")
        at = chance.randrange(len(lines))
        for is_named, frame in zip((True, False), FRAMES[name][text_kind], strict=True):
            planted = frame.format(word=word, value=value)
            around = frame.format(word=word, value="\0").split("\n")[-1].split("\0")
            whole = r"\[[A-Z_]+\](?: ?(?:x|ext\.?) ?\d+)?".join(map(re.escape, around))
            cases.append((kind, text_kind, is_named, at + frame.count("\n"), whole))
            sent.append("\n".join([*lines[:at], planted, *lines[at:]]))
    missed: dict[tuple[str, bool], list[bool]] = defaultdict(list)
    for case, (_, redacted) in zip(cases, redact(program, sent), strict=True):
        kind, text_kind, is_named, at, whole = case
        line = redacted.split("\n")[at]
        is_missed = not re.fullmatch(whole, line)
        missed[kind, is_named].append(is_missed)
        missed[f"all, in {text_kind}", is_named].append(is_missed)
        if is_missed:
            listing.append(f"miss\t{kind}\t{'named' if is_named else 'unnamed'}\t{line!r}")
    print("| Value | Planted | Missed when named | Missed when not |")
    for kind in sorted({kind for kind, _ in missed}):
        cells = [f"{sum(row) / len(row):.1%}" for row in (missed[kind, True], missed[kind, False])]
        print(f"| {kind} | {len(missed[kind, True])} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--downloads", type=Path, default=Path("target/redaction"))
    parser.add_argument("--list", type=Path, help="a file to write each hit and miss to")
    arguments = parser.parse_args()
    texts: dict[str, list[str]] = defaultdict(list)
    for kind, piece in pieces(SETS[arguments.set], arguments.downloads):
        texts[kind].append(piece)
    listing: list[str] = []
    report_hits(arguments.program, texts, listing)
    report_misses(arguments.program, arguments.set, texts, listing)
    if arguments.list:
        arguments.list.write_text("".join(line + "\n" for line in listing))


if __name__ == "__main__":
    main()
