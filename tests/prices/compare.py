"""Compares replayed rows' costs with what the genai-prices library makes of the same answers.

Takes the file that the replay wrote to TOLLGATE_REPLAY_ROWS. Fails on an unexplained difference.
"""

import json
import sys
from collections import Counter
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import genai_prices

ROUNDING = Decimal("1e-9")
FLAVORS = {
    "openai-chat": "chat",
    "openai-responses": "responses",
    "openai-embeddings": "embeddings",
}


def final_answer(recording):
    """A plain answer, or a stream's usage put in the place where a plain answer has it."""
    if not recording["stream"]:
        return json.loads(recording["body"])
    answer = {}
    for line in recording["body"].splitlines():
        if line.startswith("data:") and "[DONE]" not in line:
            event = json.loads(line[5:])
            event = event.get("response") or event.get("message") or event
            if not isinstance(event, dict):
                continue
            usage = event.get("usage") or (event.get("x_groq") or {}).get("usage") or {}
            usage = {**answer.get("usage", {}), **{k: v for k, v in usage.items() if v is not None}}
            answer = {**answer, **event, "usage": usage}
    return answer


def library_cost(recording, row):
    provider = row["priced_by"].removeprefix("catalogue ").split("/")[0]
    answer = final_answer(recording)
    for flavor in (FLAVORS.get(recording["api"], "default"), "default"):
        try:
            usage = genai_prices.extract_usage(
                answer, provider_id=provider, api_flavor=flavor
            ).usage
            return genai_prices.calc_price(
                usage,
                row["model"],
                provider_id=provider,
                genai_request_timestamp=datetime.fromisoformat(row["created_at"]),
                price_context={"service_tier": row["service_tier"] or "default"},
            ).total_price
        except (LookupError, ValueError):
            continue
    return None


def explain(recording, row, difference):
    def total(wanted):
        lines = [charge for charge in row["charges"] if wanted(charge)]
        return sum(c["quantity"] * Decimal(c["usd_per_million"]) for c in lines) / Decimal(10**6)

    if any(charge.get("pass") == "image_generation" for charge in row["charges"]):
        return "the library counts no images that a tool drew"
    if "50% of the ordinary" in row["priced_by"]:
        return "the library has no rates for Gemini's flex tier"
    if abs(difference - total(lambda charge: "pass" in charge)) <= ROUNDING:
        return "the library ignores Anthropic's compaction and advisor passes"
    if abs(difference - total(lambda charge: charge["bucket"].endswith("_search"))) <= ROUNDING:
        return f"the library counts no searches in {recording['api']}"
    if "num_cached_tokens" in recording["body"] and difference < 0:
        return "the library does not read Mistral's cached tokens"
    return None


kinds = Counter()
for line in Path(sys.argv[1]).read_text().split("\n"):
    replayed = json.loads(line)
    recording, row = replayed["recording"], replayed["row"]
    theirs = library_cost(recording, row) if row["priced_by"].startswith("catalogue") else None
    if "stated cost" in row["priced_by"]:
        kinds["booked at the cost that the provider stated"] += 1
    elif theirs is None:
        kinds["not priced by both"] += 1
    elif abs(difference := Decimal(row["cost_usd"]) - theirs) <= ROUNDING:
        kinds["equal"] += 1
    elif not (kind := explain(recording, row, difference)):
        kinds["unexplained"] += 1
        print(recording["id"], row["priced_by"], row["cost_usd"], theirs, row["charges"])
    else:
        kinds[kind] += 1
for kind, count in kinds.most_common():
    print(f"{count:4} {kind}")
sys.exit(kinds["unexplained"] > 0)
