"""A day's work on the guide's key, which may spend $1."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from .developer import Turn
from .world import World

BUDGET_USD = Decimal(1)
USABLE_USD = Decimal("0.75")
# In each turn, over and over.
TOOL_CALLS = (3, 1, 4)
MOST_TURNS = 45


@dataclass(frozen=True)
class Day:
    # Each with the dollars that were spent when it ended.
    turns: list[tuple[Turn, Decimal]]
    rows: list[dict[str, Any]]

    @property
    def spent_usd(self) -> Decimal:
        return cost_usd(self.rows)

    def distinct(self, field: str) -> set[str | None]:
        return {row[field] for row in self.rows}


def cost_usd(rows: list[dict[str, Any]]) -> Decimal:
    return sum((Decimal(row["cost_usd"]) for row in rows), Decimal(0))


def work_until_refused(world: World, turns_in_conversation: int) -> Day:
    turns: list[tuple[Turn, Decimal]] = []
    rows: list[dict[str, Any]] = []
    for number in range(MOST_TURNS):
        turn = world.take_turn(
            tool_calls=TOOL_CALLS[number % len(TOOL_CALLS)],
            new_conversation=number % turns_in_conversation == 0,
        )
        rows = world.gateway.ledger(calls=len(world.provider.served))
        turns.append((turn, cost_usd(rows)))
        if world.relay.refusals() or world.provider.rejections:
            break
    return Day(turns, rows)


def describe(world: World, day: Day) -> str:
    served, refusals = world.provider.served, world.relay.refusals()
    lines = [
        f"{world.agent.heading} spent ${day.spent_usd:.3f} of ${BUDGET_USD}: "
        f"{len(day.turns)} turns, {len(served)} calls, {world.provider.notes_read} tool calls"
    ]
    if served:
        caps = [call.cap for call in served]
        cached = sum(call.read.cached for call in served) / sum(call.read.tokens for call in served)
        lines.append(
            f"caps from {max(caps)} down to {min(caps)}, which cut "
            f"{sum(call.step.is_cut for call in served)} answers; {cached:.0%} of input was cached"
        )
    if refusals:
        last = refusals[-1]
        lines.append(f"{len(refusals)} refused, with {last.status} {last.code}: {last.reason}")
    return "\n  ".join(lines)
