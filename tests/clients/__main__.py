"""Run this folder's tests in a network namespace that has only loopback.

Arguments other than --tollgate go to pytest.
"""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack, redirect_stderr
from io import StringIO
from pathlib import Path

from infra.local import stores
from infra.local.failure import LocalError


def install_stores(tollgate: Path) -> None:
    """Start them once while there is a network: the first start may download them."""
    with tempfile.TemporaryDirectory() as data, redirect_stderr(StringIO()), ExitStack() as cleanup:
        stores.start(tollgate, Path(data), cleanup)


def with_only_loopback(command: list[str]) -> list[str]:
    raise_loopback = ["sh", "-c", 'PATH="$PATH:/usr/sbin" ip link set lo up && exec "$@"', "sh"]
    if os.geteuid() == 0:
        return ["unshare", "--net", *raise_loopback, *command]
    # The capabilities are only for raising loopback. Codex's sandbox will not start with them.
    unshare = ["unshare", "--map-current-user", "--net", "--keep-caps"]
    drop_capabilities = ["setpriv", "--ambient-caps=-all", "--inh-caps=-all"]
    return [*unshare, *raise_loopback, *drop_capabilities, *command]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--tollgate", type=Path, required=True, help="a debug build")
    options, for_pytest = parser.parse_known_args()
    tollgate = options.tollgate.resolve()
    try:
        install_stores(tollgate)
    except LocalError as error:
        sys.exit(str(error))
    pytest = [sys.executable, "-m", "pytest", str(Path(__file__).parent), "--tb=short"]
    command = with_only_loopback([*pytest, f"--tollgate={tollgate}", *for_pytest])
    os.execvp(command[0], command)


if __name__ == "__main__":
    main()
