"""Two deals side by side. The one compared with comes first, as before a change."""

from collections.abc import Callable

from sfsim.analyses.common.by_note import with_unit
from sfsim.analyses.review.base_case import Base
from sfsim.model.metrics import METRICS, OF_BANKS
from sfsim.ratings.methods import SIMULATED
from sfsim.report import markup, outline, words
from sfsim.report.summary import note_columns

_COMPARED = ("Size", "Rating", "Expected loss", "Fair spread", "Yield", "OC cushion", "Break-even")
_MOST_INPUTS = 40


def _pairs(sides: list[dict[str, str]], label: Callable[[str], str]) -> list[list[str]]:
    keys = dict.fromkeys(key for side in sides for key in side)
    return [[label(key), *(side.get(key, "") for side in sides)] for key in keys]


def _notes(bases: list[Base]) -> str:
    columns = [note_columns(base) for base in bases]
    kept = [title for title in columns[1] | columns[0] if title.startswith(_COMPARED)]

    def both(title: str, note: str) -> str:
        before, after = (side.get(title, {}).get(note, "") for side in columns)
        return after if before == after else f"{before or 'none'} → {after or 'none'}"

    notes = dict.fromkeys((*bases[1].notes, *bases[0].notes))
    return markup.table(["Note", *kept], ([n, *(both(title, n) for title in kept)] for n in notes))


def _is_of_the_deal(metric: str) -> bool:
    return metric in METRICS or metric.rpartition(".")[2] in OF_BANKS


def _whole(bases: list[Base], titles: list[str]) -> str:
    pools = _pairs([dict(outline.statistics(base.valuation.deal)) for base in bases], str)
    metrics = [
        {name: with_unit(name, x) for name, x in its_metrics.items() if _is_of_the_deal(name)}
        for its_metrics in (base.valuation.metrics for base in bases)
    ]
    rows = [row for row in pools if row[1] != row[2]] + _pairs(metrics, words.of_metric)
    return markup.table(["The whole deal", *titles], rows) if rows else ""


def _inputs(bases: list[Base], titles: list[str]) -> str:
    sides = (base.valuation.deal.parameters().items() for base in bases)
    inputs = [{path: words.input_value(path, x) for path, x in side} for side in sides]
    changed = [row for row in _pairs(inputs, words.of_input) if row[1] != row[2]]
    more = len(changed) - _MOST_INPUTS
    shown = markup.table(["Inputs that differ", *titles], changed[:_MOST_INPUTS]) if changed else ""
    return shown + (markup.tag("p", f"And {more:,} more.", "aside") if more > 0 else "")


def comparison(bases: list[Base], titles: list[str]) -> str:
    other, own = (base.valuation for base in bases)
    opening = markup.tag("p", f"Each arrow goes from {titles[0]} to {titles[1]}.")
    if bases[1].method != SIMULATED or other.deal.rating_method() != SIMULATED:
        lacking = "" if bases[0].ratings else f" {titles[0]} lacks its inputs."
        opening += markup.tag("p", f"Ratings are by the {bases[1].method} method.{lacking}")
    if (said := outline.sentences(other.deal)) != outline.sentences(own.deal):
        opening += markup.tag("p", f"{titles[0]}: {said}")
    if warnings := [f"{titles[0]}: {x}" for x in other.warnings if x not in own.warnings]:
        opening += markup.listing("ul", warnings, "warnings")
    return opening + _notes(bases) + _whole(bases, titles) + _inputs(bases, titles)
