"""A deal's report: one HTML file that needs nothing else, and holds no script."""

import functools
import importlib
import os
from collections.abc import Iterable, Mapping
from typing import Any

from sfsim.analyses.common.cases import in_case
from sfsim.analyses.review import base_of, review
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.options import Method, Precision, Progress, SamplingName, Settings, explained
from sfsim.errors import WrongType
from sfsim.files import as_path, check_target, replacing
from sfsim.io.deal_file import to_toml
from sfsim.ratings.scale import MOODYS, Scale, as_scale
from sfsim.report import markup, summary
from sfsim.report.comparison import comparison


@explained
def write_report(
    deal: Deal,
    file: str | os.PathLike[str],
    *,
    title: str | None = None,
    of: str | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    compare: Deal | None = None,
    scale: Scale = MOODYS,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a deal's report. `of` is the metric to stress, and `vary` the axes of its heat map.

    `compare` is another deal to set beside it, such as this one before `optimize`.
    """
    settings = Settings(paths, seed, method, steps, precision, sampling, device, progress)
    path, scale = as_path("file", file), as_scale(scale)
    check_target(path, (".html", ".htm"))
    if compare is not None and not isinstance(compare, Deal):
        raise WrongType("compare", compare, "a deal, as sfsim.load returns")
    valued, compare = in_case(as_deal(deal), case), compare and in_case(compare, case)
    # Both are slow, and are ready by the time that they are needed.
    as_toml = functools.cache(lambda: to_toml(valued))
    drawing = functools.partial(importlib.import_module, "sfsim.report.evidence")
    reviewed = review(deal, case, of, vary, settings, scale, [drawing, as_toml])
    heading, parts = str(title or path.stem), {}
    if compare is not None:
        name = compare.reading.file.stem if compare.reading.file else heading
        titles = ["the other deal" if name == heading else name, heading]
        bases = [base_of(compare, settings, scale, of, reviewed.base.method), reviewed.base]
        parts[f"Compared with {titles[0]}"] = comparison(bases, titles)
    parts |= drawing().sections(reviewed, as_toml())
    body = summary.first_page(reviewed, heading) + markup.sections(parts)
    with replacing(path) as draft:
        draft.write_text(markup.document(heading, body), encoding="utf-8")
