"""Each agent stays in one conversation, whose prompt grows, until it is refused."""

from .day import BUDGET_USD, MOST_TURNS, USABLE_USD, describe, work_until_refused
from .world import World


def test_most_of_the_budget_can_still_be_spent(world: World, figures: list[str]) -> None:
    day = work_until_refused(world, turns_in_conversation=MOST_TURNS)
    figures.append(f"In one conversation, {describe(world, day)}")
    assert USABLE_USD <= day.spent_usd <= BUDGET_USD
    assert [refusal.code for refusal in world.relay.refusals()] == ["budget_exceeded"]
