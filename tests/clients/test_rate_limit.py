"""Each agent meets a per-minute limit in the middle of a turn."""

from .provider.script import LAST_WORDS
from .world import World

# Longer than any agent's own first pause, so one that ignores what it is told is refused again.
WAIT_SECONDS = 10


def test_the_agent_waits_as_long_as_it_is_told_and_then_finishes(
    world: World, figures: list[str]
) -> None:
    def set_clock() -> None:
        """However slow the agent is, its second call comes near the end of its first's minute."""
        if len(world.relay.calls) == 0:
            world.gateway.set_clock(seconds_past_noon=600)
        elif len(world.relay.calls) == 1:
            world.gateway.set_clock(seconds_past_noon=660 - WAIT_SECONDS)

    world.gateway.limit_tenant(rpm_limit=1)
    world.relay.before_call = set_clock

    turn = world.take_turn(tool_calls=1)

    refusals = world.relay.refusals()
    statuses = [refusal.status for refusal in refusals]
    outcome = "finished" if turn.succeeded else "failed"
    figures.append(f"{world.agent.heading} at one call a minute: got {statuses}, then {outcome}")
    assert [refusal.code for refusal in refusals] == ["rate_limited"]
    assert turn.succeeded, turn.shown
    assert LAST_WORDS in turn.shown
