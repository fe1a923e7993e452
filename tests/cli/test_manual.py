"""The commands and snippets of the manual, run as a new user would."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sfsim
from sfsim.engine.runner import Runner
from tests.support import example_path, slow

ROOT = Path(__file__).parents[2]
PAGES = [
    slow(f"docs/{page.name}") if page.name != "stress.md" else "docs/stress.md"
    for page in sorted(ROOT.glob("docs/*.md"))
]


def run_page(page, cli, around=contextlib.nullcontext):
    """`console` and `python` blocks are run, in order."""
    text, names = (ROOT / page).read_text(), {"__name__": "__main__"}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert ((ROOT / page).parent / link).exists(), link
    for kind, block in re.findall(r"```(console|python|csv \S+)\n(.*?)```", text, re.DOTALL):
        if kind == "python":
            with around():
                exec(block, names)
        elif kind != "console":
            Path(kind.split()[1]).write_text(block)
        for line in block.replace("\\\n", "").splitlines() if kind == "console" else ():
            with around():
                finished = cli(*shlex.split(line, comments=True)[1:])
                assert finished.code == 0, (line, finished.err)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(example_path("").with_name("managed_clo_tape.csv"), tmp_path)
    run_page(page, cli)


def test_the_readme_gets_as_far_as_the_engine(cli, tmp_path, monkeypatch):
    """Its deal, flags, paths and metrics are accepted. `make demo` takes the minutes to run it."""
    requests = []

    def stop(runner, request, progress=None):
        requests.append(request)
        raise NotImplementedError

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Runner, "tallies", stop)
    run_page("README.md", cli, lambda: contextlib.suppress(NotImplementedError))
    assert len(requests) == 4


def test_new_copies_every_example_and_overwrites_nothing(cli, tmp_path):
    listed = [line.split()[0] for line in cli("new").out.splitlines()]
    assert "cheyne" in listed
    for name in listed:
        assert cli("new", name, tmp_path / f"{name}.toml").code == 0
        checked = cli("check", tmp_path / f"{name}.toml", "--json").json
        assert checked["parameters"] == sfsim.load(example_path(name)).parameters()
    assert "exists already" in cli("new", "cheyne", tmp_path / "clo.toml").err
    assert "spread.volatility" in cli("check", tmp_path / "cheyne.toml").out


def test_help_does_not_import_jax():
    script = "import sys, sfsim.cli; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
