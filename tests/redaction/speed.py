"""Prints the time that redaction takes on a megabyte of each hard input, as a multiple of prose's.

Takes the path of gateway-proxy's `redact` example, and how many times to run each input.
"""

import json
import random
import sys
from pydoc_data.topics import topics

from program import redact

SIZE = 1_000_000
ROUNDS = int(sys.argv[2]) if len(sys.argv) > 2 else 7
# Each is repeated to make one text. A `#` stands for a random digit.
TEXTS = {
    "one sentence": ["The quick brown fox jumps over the lazy dog. "],
    "spaced digits": ["1 ", "# ", "## ", "### ", "#### ", "4111 ", "#\u00a0", "#\u202f", "#  "],
    "other digits": ["#", "#-", "#.", "#,", "#/", "#:", "#\n", "#######,", "a #######\n", "#,a\n"],
    "cards": ["4############### ", "4111111111111111,", "4### #### #### ####\n", "4###-", "4###,"],
    "phones": ["+#", "+# ", "+## ## ", "(#", "(###) ", "(+", "0# ## ## ## ##,", "+1415555####\n"],
    "cues": ["a b c #######", "is no of #######;", "é #######", "a,b\n#######,", "tel ####### "],
    "IBANs": ["DE## ", "LC55 ", "LC## ", "RU##-", "GB##", "DE89370400440532013000 "],
    "API keys": [
        "sk-",
        "sk- ",
        "hf_a",
        "AKIA-",
        "AKIA################-",
        "sk-aaa-bbb-ccc-ddd-e ",
        "xoxs-",
        "ghr_ ",
    ],
    "emails": ["@", "a@", "a.", "a@a.", "a@b.co ", "a@b.abc ", "%40", "-a -a -a a@b.co ", "é@é.é"],
    "diffs and tables": [
        "\n+1415555####",
        "a,phone\n#,#######\n",
        "a 4## 5## ####\n",
        "(##) ####-#",
    ],
    "escapes": ["\\", "\n", '"', "\\u0041", "\x01", "["],
}
# Each is repeated to make one array, which is sent both as it is and within a string.
ITEMS: list[object] = [
    1,
    "",
    [],
    {"a": 1},
    1234567,
    4111111111111111,
    "a@b.co",
    "1234567",
    "\n\n\n",
    "[1234]",
    "[1,,2]",
    {"args": {"a@b.co": 1}},
    {"args": [4111111111111111]},
]


def repeated(unit: str) -> str:
    chance = random.Random(unit)
    text = unit * (SIZE // size_of(unit))
    return "".join(chance.choice("0123456789") if c == "#" else c for c in text)


def size_of(value: object) -> int:
    size = len(json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode())
    return size - 2 if isinstance(value, str) and value else size


def main() -> None:
    compact = json.JSONEncoder(separators=(",", ":")).encode
    prose = "\n".join(topics.values())
    cases: list[tuple[str, str, object]] = [("prose", "", (prose * 3)[:SIZE])]
    cases += [(kind, unit, repeated(unit)) for kind, units in TEXTS.items() for unit in units]
    for item in ITEMS:
        array = [item] * (SIZE // (len(compact(item)) + 1))
        cases.append(("JSON", compact(item), array))
        cases.append(("JSON within a string", compact(item), compact(array)))
    cases.append(("JSON within a string", "nested", "[" * (SIZE // 2) + "]" * (SIZE // 2)))
    # The fastest round is the one that other work on the machine disturbed least.
    values = [value for _, _, value in cases]
    rounds = [[time for time, _ in redact(sys.argv[1], values)] for _ in range(ROUNDS)]
    times = [min(row) * SIZE / size_of(value) for value, *row in zip(values, *rounds, strict=True)]
    print(f"Prose takes {times[0] / 1e6:.1f} ms a megabyte.")
    for (kind, unit, _), time in zip(cases, times, strict=True):
        print(f"| {kind} | {unit!r} | {time / times[0]:.2f} |")


if __name__ == "__main__":
    main()
