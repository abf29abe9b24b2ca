import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from .agents import AGENTS
from .world import World

FIGURES = pytest.StashKey[list[str]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--tollgate", type=Path, help="a debug build of the gateway")


def pytest_terminal_summary(
    terminalreporter: pytest.TerminalReporter, config: pytest.Config
) -> None:
    if lines := config.stash.get(FIGURES, []):
        terminalreporter.section("measured")
        terminalreporter.line("\n".join(lines))


@pytest.fixture(scope="session", autouse=True)
def _only_loopback() -> None:
    """No agent may start where it could reach its maker."""
    ipv4 = Path("/proc/net/route").read_text().splitlines()[1:]
    ipv6 = Path("/proc/net/ipv6_route")
    routes = ipv4 + (ipv6.read_text().splitlines() if ipv6.exists() else [])
    if any("lo" not in route.split() for route in routes):
        pytest.exit("There is a network here. Run these tests with `make test-clients`.", 1)


@pytest.fixture(scope="session")
def figures(pytestconfig: pytest.Config) -> list[str]:
    """Lines to print when the run ends, whether or not their tests pass."""
    return pytestconfig.stash.setdefault(FIGURES, [])


@pytest.fixture(scope="module", params=AGENTS, ids=lambda agent: agent.name)
def world(request: pytest.FixtureRequest) -> Iterator[World]:
    """A new one for each agent in each file of tests."""
    tollgate = request.config.getoption("--tollgate")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        yield World(request.param, tollgate, Path(folder), cleanup)
