"""Each agent holds conversations of three turns until it is refused."""

import pytest

from .agents import CLAUDE_CODE
from .day import BUDGET_USD, USABLE_USD, Day, describe, work_until_refused
from .provider.script import LAST_WORDS
from .world import World


@pytest.fixture(scope="module")
def day(world: World, figures: list[str]) -> Day:
    result = work_until_refused(world, turns_in_conversation=3)
    figures.append(describe(world, result))
    return result


def test_most_of_the_budget_can_be_spent_and_it_is_never_passed(day: Day) -> None:
    assert USABLE_USD <= day.spent_usd <= BUDGET_USD


def test_every_turn_is_finished_until_most_of_the_budget_is_spent(day: Day) -> None:
    for turn, spent_usd in day.turns:
        if spent_usd < USABLE_USD:
            assert turn.succeeded, turn.shown
            assert LAST_WORDS in turn.shown


@pytest.mark.usefixtures("day")
def test_the_provider_accepts_every_call_and_gets_its_tool_results(world: World) -> None:
    assert world.provider.rejections == []
    asked = sum(call.step.note is not None for call in world.provider.served)
    # The result of the last may have been in the call that was refused.
    assert world.provider.notes_read >= max(asked - 1, 1)


def test_the_agent_shows_the_whole_reason_for_the_refusal(world: World, day: Day) -> None:
    refusal, (turn, _) = world.relay.refusals()[-1], day.turns[-1]
    assert refusal.code == "budget_exceeded"
    assert "daily budget" in refusal.reason
    assert not turn.succeeded
    # An agent may go on with a sentence of its own.
    assert refusal.reason.rstrip(".") in turn.shown


@pytest.mark.usefixtures("day")
def test_the_agent_does_not_retry_the_refusal(world: World) -> None:
    assert len(world.relay.refusals()) == 1


def test_the_ledger_has_the_tokens_that_the_provider_reported(world: World, day: Day) -> None:
    booked = [(row["tokens_in"], row["cache_read_tokens"], row["tokens_out"]) for row in day.rows]
    served = [(c.read.tokens, c.read.cached, c.step.output_tokens) for c in world.provider.served]
    assert sorted(booked) == sorted(served)


def test_each_call_is_booked_to_its_conversation(world: World, day: Day) -> None:
    header = world.agent.conversation_header
    sent = {c.ledger_id: c.request_headers[header] for c in world.relay.calls if not c.refusal}
    assert {row["id"]: row["conversation_id"] for row in day.rows} == sent
    assert len(day.distinct("conversation_id")) > 1


def test_conversations_on_one_device_are_one_user(world: World, day: Day) -> None:
    users = day.distinct("user_id")
    assert len(users) == 1
    # The others name no user.
    if world.agent is CLAUDE_CODE:
        assert None not in users
