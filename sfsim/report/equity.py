"""What equity earns, for a report's first page."""

import numpy as np

from sfsim.analyses.common.by_note import with_unit
from sfsim.analyses.review import Review
from sfsim.analyses.review.certain_paths import YieldTable
from sfsim.engine.estimate import Estimate
from sfsim.report import markup


def by_path(review: Review) -> str:
    for name, sample in ((name, review.samples[name]) for name in review.returns):
        if review.paths > 1:
            quantiles = (Estimate(x, 0.0) for x in np.quantile(sample, [0.5, 0.75]))
            middle, high = (with_unit(name, x) for x in quantiles)
            return markup.tag(
                "p",
                f"In the {review.case} case, {name.removesuffix('.yield')} earns {middle} a year "
                f"on the median path, and {high} or more on one path in four. On "
                f"{np.mean(sample < 0):.0%} of the paths it gets back less than it cost.",
            )
    return ""


def by_default_rate(table: YieldTable | None) -> str:
    if table is None:
        return ""

    def cell(row: int, column: int) -> markup.Styled:
        value = float(table.yields[row, column])
        styles = ["bad"] * (value < 0) + ["marked"] * ((row, column) == table.point)
        text = "< -100" if value < -1 else f"{100 * value:z.1f}"
        return markup.Styled(text, " ".join(styles))

    header = ["CDR", *(f"{100 * x:.3g}%" for x in table.recoveries)]
    rows = [
        [f"{100 * rate:.4g}%", *(cell(row, at) for at in range(len(table.recoveries)))]
        for row, rate in enumerate(table.default_rates)
    ]
    said = (
        "In percent, by constant annual default rate (CDR) and, across, mean recovery. "
        f"Each is one certain path in the {table.case} case"
    )
    said += ", whose own point is boxed." if table.point else "."
    return markup.table(header, rows) + markup.tag("p", said, "aside")
