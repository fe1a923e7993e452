"""How `make test` chooses its Pythons and its oldest libraries."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCRIPT = ROOT / ".ci" / "environments.py"


def test_with_one_python_it_is_the_newest_and_the_rest_is_said_to_be_left_out(tmp_path):
    def ask(question):
        bare = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
        command = [sys.executable, SCRIPT, question]
        return subprocess.run(command, env=bare, capture_output=True, text=True)

    assert ask("newest").stdout.strip() == sys.executable and ask("several").returncode == 1
    said = ask("left-out")
    assert said.returncode == 0 and "the engine's tests on the oldest" in said.stdout


def test_every_lower_bound_is_pinned_on_the_oldest_python():
    script = runpy.run_path(str(SCRIPT))
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounds = {one.replace(">=", "==") for one in needed if ">=" in one}
    assert bounds < set(script["pins"](script["LEAST"]))
    assert len(script["pins"]((3, 99))) == 4
