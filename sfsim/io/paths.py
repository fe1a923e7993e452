"""Every path's outcomes in a Parquet file, written as they come."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sfsim.analyses.common.cases import in_one_case
from sfsim.analyses.common.listing import listings, of_one_path, outcomes
from sfsim.analyses.common.result import Result, provenance
from sfsim.deals.deal import Deal
from sfsim.engine.options import Precision, Progress, Settings
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.files import as_path, check_target, note_read, noting, replacing
from sfsim.io.export import record_for
from sfsim.model.interface import Model, model_of

_NUMBER = "path"
_GROUP_BYTES = 2**25


def _groups(blocks: Iterable[Any], metrics: tuple[str, ...]) -> Iterator[np.ndarray]:
    """[metrics, paths]. A row group for each block would make the file slow to read."""
    waiting: list[np.ndarray] = []
    for block in blocks:
        waiting.append(np.array([outcomes(name, block[name]) for name in metrics]))
        if len(waiting) * waiting[0].nbytes >= _GROUP_BYTES:
            yield np.hstack(waiting)
            waiting = []
    yield from [np.hstack(waiting)] if waiting else []


def write_paths(
    deal: Deal | Model,
    file: str | os.PathLike[str],
    *,
    of: str | Iterable[str] | None = None,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    precision: Precision = "float32",
    device: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a row for each path and a column for each metric, in memory that does not grow.

    Paths are equally likely, and are numbered as in `cashflows` and `trustee`.
    """
    deal, of = in_one_case(deal, case, of)
    import pyarrow as pa  # slow to import
    import pyarrow.parquet as pq

    runner = Runner(Settings(paths, seed, precision=precision, device=device, progress=progress))
    model, target = model_of(deal), as_path("file", file)
    if _NUMBER in (metrics := of_one_path(model, of)):
        raise InputError(f"of: a metric is named {_NUMBER!r}, as is the first column; leave it out")
    with noting():
        note_read(deal.reading.files if isinstance(deal, Deal) else ())
        check_target(target, (".parquet",))
    blocks, done = listings(runner, model, metrics), 0
    common = provenance(deal, runner, Request(model, ()), runner.settings.is_exact(model))
    record = {key: x for key, x in record_for(Result(**common)).items() if key != "seconds"}
    schema = pa.schema(
        [(_NUMBER, pa.int64()), *((name, pa.float64()) for name in metrics)],
        {"PANDAS_ATTRS": json.dumps({"sfsim": record})},  # where `save` has pandas put it
    )
    with replacing(target) as draft, pq.ParquetWriter(draft, schema) as writer:
        for group in _groups(blocks, metrics):
            numbers = np.arange(done, done := done + group.shape[1])
            writer.write_table(pa.table([numbers, *group], schema=schema))
