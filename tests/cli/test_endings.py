"""A full disk gives a message and status 2, and Ctrl-C a quiet 130. Neither leaves half a file."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import pytest

from tests.cases.test_cases import FILES
from tests.support import example_path

resource = pytest.importorskip("resource")
DEAL, VEHICLE = FILES / "optimize_balance.toml", example_path("cheyne")
GRID = ("grid", VEHICLE, "--vary", "rate=0,0.01", "--of", "senior.expected_loss")
SIZING = ("--maximize", "notes.senior.size", "--over", "notes.senior.size=0.6:0.9")


@contextlib.contextmanager
def room_for(size):
    """No file of this process can grow past the size, as if the disk had filled there."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    "command",
    [
        *(("trustee", DEAL, "--out", f"t.{kind}") for kind in ("xlsx", "csv", "parquet")),
        *((*GRID, "--plot", f"t.{kind}") for kind in ("png", "svg", "pdf")),
        (*GRID, "--out", "grid.csv"),
        ("paths", DEAL, "--paths", 64, "--out", "t.parquet"),
        ("optimize", VEHICLE, *SIZING, "--out", "t.toml"),
        ("new", "cheyne", "t.toml"),
        pytest.param(("report", DEAL, "--out", "t.html"), marks=pytest.mark.slow),
    ],
    ids=lambda command: f"{command[0]} {command[-1]}",
)
def test_a_full_disk(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert cli(*command).code == 0
    size = (tmp_path / command[-1]).stat().st_size
    for room in (0, size // 2, size * 9 // 10):
        for file in tmp_path.iterdir():
            file.unlink()
        with room_for(room):
            found = cli(*command)
        assert found.code == 2 and found.err.count("\n") == 1 and command[-1] in found.err
        assert {file.name for file in tmp_path.iterdir()} <= {"grid.csv.checkpoint"}


def in_a_process(preamble, *arguments, **keys):
    script = f"import os, signal, sys\n{preamble}\nfrom sfsim.cli import main\nmain()"
    keys = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 120} | keys
    return subprocess.run([sys.executable, "-c", script, *map(str, arguments)], **keys)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_both_streams():
    with open("/dev/full", "w") as full:
        assert in_a_process("", "new", stdout=full, stderr=full).returncode == 2


# A test runner in the background may have been told to ignore the signal.
CTRL_C = """
signal.signal(signal.SIGINT, signal.default_int_handler)
def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)
"""


@pytest.mark.parametrize("module", ["typing", "typer", "sfsim.files", "numpy", "jaxlib"])
def test_ctrl_c_while_a_module_is_imported(module):
    hook = f"""
sys.modules.pop({module!r}, None)
sys.addaudithook(lambda event, x: event == "import" and x[0] == {module!r} and ctrl_c())"""
    found = in_a_process(CTRL_C + hook, "check", VEHICLE)
    assert (found.returncode, found.stderr, found.stdout) == (130, b"", b"")


@pytest.mark.parametrize(
    "meanwhile",
    [
        "ctrl_c()",
        "type('Dropped', (), {'__del__': ctrl_c})()",
        "with contextlib.suppress(KeyboardInterrupt): ctrl_c()\n    time.sleep(100)",
        "try: ctrl_c()\n    finally: raise RuntimeError",
        "threading.Timer(0.1, ctrl_c).start(); hashlib.pbkdf2_hmac('sha256', b'', b'', 10**9)",
    ],
    ids=["plain", "in a callback", "swallowed", "turned into an error", "in compiled code"],
)
def test_ctrl_c_while_a_file_is_written(tmp_path, meanwhile):
    writing = f"""
import contextlib, hashlib, threading, time
def fsync(_):
    {meanwhile}
os.fsync = fsync"""
    started = time.monotonic()
    found = in_a_process(CTRL_C + writing, "new", "cheyne", cwd=tmp_path)
    assert (found.returncode, found.stderr) == (130, b"") and not list(tmp_path.iterdir())
    assert time.monotonic() - started < 30


def test_ctrl_c_as_the_process_ends():
    found = in_a_process(CTRL_C + "import atexit; atexit.register(ctrl_c)", "--version")
    assert (found.returncode, found.stderr) == (130, b"")


def test_a_process_that_ignores_ctrl_c_goes_on():
    ignoring = "signal.signal(signal.SIGINT, signal.SIG_IGN)\nos.fsync = ctrl_c"
    with tempfile.TemporaryDirectory() as folder:
        assert in_a_process(CTRL_C + ignoring, "new", "cheyne", cwd=folder).returncode == 0
