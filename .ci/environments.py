"""Which of this machine's Pythons `make test` uses, and the oldest libraries that sfsim allows.

Usage: environments.py newest | oldest | pins | left-out | several (fails if there is only one)
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = (Path(__file__).parents[1] / "pyproject.toml").read_text()
LEAST = tuple(map(int, re.findall(r'requires-python = ">=(\d+)\.(\d+)"', PROJECT)[0]))
# Other libraries' oldest releases have wheels for the oldest Python alone.
_OF_THE_ENGINE = ("equinox", "jax", "jaxlib", "llvmlite")
# Wheels are lacking for a pre-release, for PyPy and for a free-threaded build.
_ASK = (
    "import ensurepip, sys, sysconfig; v = sys.version_info;"
    "assert v[3] == 'final' and sys.implementation.name == 'cpython';"
    "assert not sysconfig.get_config_var('Py_GIL_DISABLED'); print(*v[:2])"
)


def pythons() -> dict[tuple[int, ...], str]:
    """One for each supported version: this one, or from the PATH, pyenv or uv."""
    home = Path.home()
    managed = [Path(os.environ.get("PYENV_ROOT", home / ".pyenv")) / "versions"]
    managed.append(home / ".local" / "share" / "uv" / "python")
    folders = [*map(Path, os.get_exec_path()), *(x for top in managed for x in top.glob("*/bin"))]
    files = (file for folder in folders for file in folder.glob("python3*"))
    named = [str(file) for file in files if re.fullmatch(r"python3\.\d\d", file.name)]
    by_version: dict[tuple[int, ...], str] = {}
    for python in (sys.executable, *named):
        try:  # a shim may stand for a version that is not switched on
            said = subprocess.check_output([python, "-c", _ASK], stderr=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):
            continue
        by_version.setdefault(tuple(map(int, said.split())), python)
    return {version: by_version[version] for version in sorted(by_version) if version >= LEAST}


def pins(version: tuple[int, ...]) -> list[str]:
    needed = PROJECT.partition("\ndependencies = [")[2].partition("\n]")[0]
    bounds = dict(re.findall(r'"([\w-]+)>=([\d.]+)"', needed))
    bounds["jaxlib"] = bounds["jax"]
    return [f"{k}=={v}" for k, v in bounds.items() if version == LEAST or k in _OF_THE_ENGINE]


def left_out(versions: list[tuple[int, ...]]) -> str:
    first, least = (".".join(map(str, version)) for version in (versions[0], LEAST))
    if len(versions) == 1:
        missing = "the engine's tests on the oldest Python and JAX"
        missing += ", and any JAX that needs a later Python" if versions[0] == LEAST else ""
        return f"Left out, since only Python {first} was found: {missing}.\n"
    return "" if versions[0] == LEAST else f"Left out, since it was not found: Python {least}.\n"


def main(asked: str) -> None:
    if asked == "pins":
        return print(*pins(sys.version_info[:2]), sep="\n")
    if not (interpreters := pythons()):
        sys.exit(f"sfsim needs Python {'.'.join(map(str, LEAST))} or later, with its venv module")
    if asked == "left-out":
        print(left_out(list(interpreters)), end="")
    elif asked == "newest":
        print(interpreters[max(interpreters)])
    elif asked == "oldest":
        print(interpreters[min(interpreters)])
    elif len(interpreters) == 1:
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
