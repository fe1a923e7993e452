"""The commands and snippets of the manual, run as a new user would."""

import subprocess
import sys

import pytest

import sfsim
from tests.cli.manual import ROOT, run_page
from tests.support import example_path, slow

PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]


@pytest.mark.parametrize("page", [one if one == "docs/stress.md" else slow(one) for one in PAGES])
def test_a_page_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page, cli)


def test_new_copies_every_example_and_overwrites_nothing(cli, tmp_path):
    listed = [line.split()[0] for line in cli("new").out.splitlines()]
    assert "cheyne" in listed
    for name in listed:
        assert cli("new", name, tmp_path / f"{name}.toml").code == 0
        checked = cli("check", tmp_path / f"{name}.toml", "--json").json
        assert checked["parameters"] == sfsim.load(example_path(name)).parameters()
    assert "exists already" in cli("new", "cheyne", tmp_path / "clo.toml").err
    assert "spread.volatility" in cli("check", tmp_path / "cheyne.toml").out


def test_the_version_is_the_packages_and_has_its_notes_on_upgrading(cli):
    assert cli("--version").out.strip() == sfsim.__version__
    assert f"## {sfsim.__version__}" in (ROOT / "docs" / "upgrading.md").read_text()


def test_help_does_not_import_jax():
    script = "import sys, sfsim.cli; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
