"""Install the pinned tools under .tools/, one environment each.

NAME.txt pins Python packages, and a folder NAME pins npm packages. The Python tools cannot share
an environment: ministack and aws-sam-cli need different versions of boto3.
"""

import argparse
import fcntl
import json
import shutil
import subprocess
import sys
import venv
from pathlib import Path

PINS = Path(__file__).resolve().parent
TOOLS = PINS.parents[1] / ".tools"
NPM_LOCK = "package-lock.json"
OLDEST_PYTHON = (3, 11)
INSTALL_TIMEOUT_SECONDS = 1200


def install(name: str) -> None:
    """Bring .tools/<name> in line with its pins, doing nothing if it already is."""
    environment = TOOLS / name
    if (PINS / name).is_dir():
        pins, fill, proof = PINS / name / NPM_LOCK, fill_from_npm, environment / "node_modules"
    else:
        pins, fill, proof = PINS / f"{name}.txt", fill_from_pip, environment / "bin" / "python"
    # Written last, so an interrupted install is redone. It holds the path because a virtual
    # environment stops working when the checkout moves.
    receipt = environment / "receipt"
    wanted = f"{environment}\n{pins.read_text()}"

    TOOLS.mkdir(exist_ok=True)
    with (TOOLS / f"{name}.lock").open("w") as lock:
        # The wait is bounded by the holder's own timeout, and the lock dies with its holder.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if proof.exists() and receipt.exists() and receipt.read_text() == wanted:
            return
        print(f"Installing .tools/{name}", file=sys.stderr)
        fill(environment, pins)
        receipt.write_text(wanted)


def fill_from_pip(environment: Path, pins: Path) -> None:
    venv.create(environment, clear=True, symlinks=True, with_pip=True)
    python = environment / "bin" / "python"
    pip = [str(python), "-m", "pip", "--disable-pip-version-check", "--no-input", "--quiet"]
    run([*pip, "install", "--no-compile", "--requirement", str(pins)])


def fill_from_npm(environment: Path, pins: Path) -> None:
    shutil.rmtree(environment, ignore_errors=True)
    shutil.copytree(pins.parent, environment)
    npm = ["npm", "--prefix", str(environment), "--loglevel=error", "--no-audit", "--no-fund"]
    # Other packages' scripts would download binaries from outside the registry, or compile them.
    run([*npm, "ci", "--ignore-scripts"])
    manifest = json.loads((environment / "package.json").read_text())
    for package in manifest["config"]["needsInstallScript"]:
        run([*npm, "rebuild", package])


def run(command: list[str]) -> None:
    subprocess.run(command, check=True, timeout=INSTALL_TIMEOUT_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [p.stem for p in PINS.glob("*.txt")]
    known += [p.parent.name for p in PINS.glob(f"*/{NPM_LOCK}")]
    parser.add_argument("names", nargs="+", choices=sorted(known))
    names = parser.parse_args().names
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("The tools need Python {}.{} or later.".format(*OLDEST_PYTHON))
    for name in names:
        try:
            install(name)
        except (OSError, subprocess.SubprocessError) as error:
            sys.exit(f"Could not install .tools/{name}: {error}")


if __name__ == "__main__":
    main()
