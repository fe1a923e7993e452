"""A grid's finished cells on disk. SQLite keeps them whole through a kill or a full disk."""

import contextlib
import io
import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sfsim.analyses.stress import migration
from sfsim.analyses.stress.identity import differences
from sfsim.engine import devices
from sfsim.errors import InputError

CHECKPOINT_FORMAT = 3
_SECONDS_BETWEEN_COMMITS = 0.5
OUTPUTS = "choice of outputs"
# False for a run that began in format 1. It goes on as it began: sampling="auto" tilts no paths,
# and no later metric is added.
_TILTED = "tilted"
_SCHEMA = """
create table if not exists identity (key text primary key, value text);
create table if not exists cells (place integer primary key, cell text);
create table if not exists partial (cells text primary key, paths integer, sums blob);
"""


class Checkpoint:
    """Every host reads it, and only the first writes."""

    def __init__(self, database: sqlite3.Connection, warnings: list[str]) -> None:
        query = "select value from identity where key = ?"
        self.tilted: bool = json.loads(database.execute(query, [_TILTED]).fetchone()[0])
        self._database, self._committed = database, time.monotonic()
        self.warnings = warnings

    def _write(self, statement: str, rows: list[tuple[Any, ...]]) -> None:
        if jax.process_index() == 0:
            self._database.executemany(statement, rows)
            if time.monotonic() - self._committed > _SECONDS_BETWEEN_COMMITS:
                self._database.commit()
                self._committed = time.monotonic()

    def cells(self) -> dict[int, Any]:
        finished = {
            at: json.loads(cell) for at, cell in self._database.execute("select * from cells")
        }
        _agree(len(finished))
        return finished

    def add(self, cells: dict[int, Any]) -> None:
        rows = [(at, json.dumps(cell)) for at, cell in cells.items()]
        self._write("insert or replace into cells values (?, ?)", rows)

    def partial(self, cells: list[int]) -> tuple[int, list[np.ndarray]]:
        """How many paths of these unfinished cells are done, and their sums."""
        query = "select paths, sums from partial where cells = ?"
        paths, sums = self._database.execute(query, [str(cells)]).fetchone() or (0, None)
        _agree(paths)
        return paths, list(np.load(io.BytesIO(sums)).values()) if sums else []

    def add_partial(self, cells: list[int], paths: int, sums: list[np.ndarray]) -> None:
        packed = io.BytesIO()
        np.savez(packed, *sums)
        self._write("delete from partial where cells != ?", [(str(cells),)])
        self._write(
            "replace into partial values (?, ?, ?)", [(str(cells), paths, packed.getvalue())]
        )


def _agree(number: int) -> None:
    """Also makes the first host wait until the others have read."""
    if np.ptp(devices.gather(np.asarray(number))):
        raise InputError("checkpoint: the hosts see different files; put it on a shared disk")


def _claim(
    database: sqlite3.Connection,
    file: Path,
    identity: dict[str, Any],
    corrections: Callable[[int], list[str]],
) -> list[str]:
    now = json.loads(json.dumps({"format": CHECKPOINT_FORMAT} | identity, default=repr))
    database.executescript(_SCHEMA)
    try:
        then = {key: json.loads(text) for key, text in database.execute("select * from identity")}
    except ValueError:
        raise InputError(f"{file}: the checkpoint is damaged. Delete it to start afresh") from None
    version, outputs = then.get("format", CHECKPOINT_FORMAT), now[OUTPUTS]
    tilted = then.get(_TILTED, version != 1)
    if not tilted:
        now[OUTPUTS] = [[list(migration.metrics_then(metrics)), wrt] for metrics, wrt in outputs]
    different, outdated = differences(now, then) if then else [], list[str]()
    if is_early := version in range(1, CHECKPOINT_FORMAT):
        different, outdated = migration.compare(now, then, corrections(version))
    if different:
        reread = "; or its tables are now read otherwise (see the manual's page on upgrading)"
        raise InputError(
            f"{file}: this checkpoint is of a run with another {' and '.join(different)}"
            f"{reread * (is_early and 'deal' in different)}. "
            "Repeat that run to finish it, or delete the file to start afresh"
        )
    if outdated:
        now[OUTPUTS], tilted = outputs, True
    if is_early or not then:
        for table in ("cells", "partial") if outdated else ():
            database.execute(f"delete from {table}")
        rows = [(key, json.dumps(value)) for key, value in (now | {_TILTED: tilted}).items()]
        database.executemany("replace into identity values (?, ?)", rows)
        database.commit()
    advice = f"The cells in {file.name} were computed again, since now {', and '.join(outdated)}."
    if outdated:
        return [advice]
    fewer = f"{file.name} is from an earlier release, so its grid lacks the metrics added since."
    return [fewer] if now[OUTPUTS] != outputs else []


@contextlib.contextmanager
def opened(
    file: str | os.PathLike[str], identity: dict[str, Any], corrections: Callable[[int], list[str]]
) -> Iterator[Checkpoint]:
    """The checkpoint of this very run, new or resumed.

    `corrections` says why the run's results are not those of an earlier format, if they are not.
    """
    try:
        with contextlib.closing(sqlite3.connect(file, timeout=60)) as database:
            if jax.process_index() > 0:
                _agree(0)
            warnings = _claim(database, Path(file), identity, corrections)
            if jax.process_index() == 0:
                _agree(0)
            try:
                yield Checkpoint(database, warnings)
            finally:
                database.commit()
    except sqlite3.Error as error:
        damaged = error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT")
        advice = "Delete it to start afresh" if damaged else "Once that is mended, repeat to resume"
        raise InputError(f"{file}: the checkpoint cannot be used: {error}. {advice}") from None
