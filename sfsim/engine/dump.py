"""Showing each generated kernel's source, where SFSIM_DUMP_KERNELS asks for it."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from sfsim.errors import InputError
from sfsim.files import check_target, replacing

_SWITCH = "SFSIM_DUMP_KERNELS"


@dataclass(frozen=True)
class Dump:
    """It is part of a program's plan, so two that write to one place are equal."""

    folder: Path | None  # None for standard error, which leaves `--json` whole

    def __call__(self, name: str, text: str) -> None:
        if self.folder is None:
            sys.stderr.write(f"==> {name} <==\n{text}\n")  # in one piece, among threads
        else:
            with replacing(self.folder / name) as draft:
                draft.write_text(text, encoding="utf-8")


def asked_for() -> Dump | None:
    given = os.environ.get(_SWITCH) or "0"
    if given in ("0", "1"):
        return Dump(None) if given == "1" else None
    folder = Path(given).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_target(folder / "kernel.ll")
    except (OSError, InputError):
        allowed = "1, to print them, or a folder that can be written to"
        raise InputError(f"{_SWITCH}: got {given!r}; allowed: {allowed}") from None
    return Dump(folder)
