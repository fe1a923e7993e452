"""A valuation on one screen: a table of the notes, with the few metrics that one acts on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sfsim.analyses.common import by_note
from sfsim.analyses.common.by_note import WIDTH, Table
from sfsim.analyses.common.numbers import number
from sfsim.deals.deal import Deal
from sfsim.deals.schema.cases import PRICING
from sfsim.engine.estimate import Estimate
from sfsim.model.interface import Model
from sfsim.model.metrics import OF_NOTES, split_case
from sfsim.ratings.methods import SIMULATED

# Where room is short, the last of these go first.
_KINDS = (
    *("expected_loss", "yield", "fair_spread", "rating_cushion", "loss_probability", "wal"),
    *("oc_cushion", "discount_margin"),
)
_OF_THE_POOL = ("pool.cumulative_default", "pool.cumulative_loss")


class Hints(NamedTuple):
    """How the reader asks for more."""

    rest: str
    pricing: str


IN_A_TERMINAL = Hints("--all shows", "`run --case pricing`")
IN_A_NOTEBOOK = Hints("to_frame() has", 'deal.with_case("pricing")')


class Screen(NamedTuple):
    tables: list[Table]
    remarks: list[str]


def is_priced(deal: Deal, note: str) -> bool:
    """A synthetic tranche with neither a premium nor a price has no yield that is worth showing."""
    stated = {f"{deal.path_of(note)}.{key}" for key in ("margin", "market_price")}
    return f"{note}.fair_spread" not in deal.metrics() or bool(stated & deal.parameters().keys())


def is_telling(deal: Deal, note: str, kind: str) -> bool:
    """Equity has no margin, and an unpriced tranche no return at all."""
    if kind == "discount_margin" and note in deal.equity():
        return False
    return not OF_NOTES[kind].is_return or is_priced(deal, note)


def _heading(kind: str, case: str) -> str:
    """On two lines."""
    words = f"{OF_NOTES[kind].heading or OF_NOTES[kind].title}, {OF_NOTES[kind].unit}"
    splits = [f"{words[:at]}\n{words[at + 1 :]}" for at, x in enumerate(words) if x == " "]
    return f"{case}\n{words}" if case else min(splits, key=by_note.width_of)


def _cell(name: str, kind: str, one: Estimate) -> str:
    if kind == "expected_loss":
        return by_note.shown(name, one)
    return by_note.bare(name, one, within_error=True)


def _of_notes(
    deal: Deal, metrics: Mapping[str, Estimate], ratings: Mapping[str, str]
) -> tuple[Table, set[str]]:
    """Also gives the metrics that it shows. One of a named case was asked for, so it leads."""
    sizes, cases = deal.sizes(), deal.case_names()
    telling = {
        (kind, case): {n: x for n, x in names.items() if case or is_telling(deal, n, kind)}
        for (kind, case), names in by_note.note_columns(metrics, cases).items()
        if case or kind in _KINDS
    }
    kept = sorted(
        filter(telling.get, telling), key=lambda key: -1 if key[1] else _KINDS.index(key[0])
    )
    rated = by_note.rating_columns(ratings, cases)
    while True:
        columns = {"size,\n%": {note: f"{100 * size:.2f}" for note, size in sizes.items()}, **rated}
        columns |= {
            _heading(*key): {note: _cell(x, key[0], metrics[x]) for note, x in names.items()}
            for key, names in telling.items()
            if key in kept
        }
        rows = [[note, *(cells.get(note, "") for cells in columns.values())] for note in sizes]
        table = Table(["note", *columns], rows)
        if table.width <= WIDTH or len(kept) <= 2:
            return table, {name for key in kept for name in telling[key].values()}
        kept.pop()


def _of_the_pool(metrics: Mapping[str, Estimate]) -> Iterator[str]:
    if metrics.keys() >= set(_OF_THE_POOL):
        defaults, losses = (by_note.bare(x, metrics[x], within_error=True) for x in _OF_THE_POOL)
        yield f"Of the starting pool, {defaults}% is expected to default and {losses}% to be lost."


def _of_events(metrics: Mapping[str, Estimate]) -> Iterator[str]:
    for name, estimate in metrics.items():
        owner = name.removesuffix(".probability")
        if owner != name and (owner == "refinancing" or owner.startswith("triggers.")):
            event = "a refinancing" if owner == "refinancing" else f"hitting {owner}"
            yield f"The chance of {event} is {by_note.bare(name, estimate, within_error=True)}%."


def _on_assumptions(
    deal: Deal, metrics: Mapping[str, Estimate], ratings: Mapping[str, str], hints: Hints
) -> Iterator[str]:
    if ratings and (method := deal.rating_method()) != SIMULATED:
        yield f"Ratings are by the {method} method, under its own stresses."
    returns = [name for note in deal.equity() if (name := f"{note}.yield") in metrics]
    is_shown = any(f"{PRICING}:{name}" in metrics for name in returns)
    if PRICING in deal.case_names() and returns and not is_shown:
        yield f"Equity's yield here is the base case's; {hints.pricing} gives the pricing one."


def screen(
    deal: Deal | Model,
    metrics: Mapping[str, Estimate],
    ratings: Mapping[str, str],
    hints: Hints,
    *,
    in_full: bool = False,
    also: Iterable[str] = (),
) -> Screen:
    """Metrics that were picked are all shown, as are a small deal's and those in `also`."""
    if not isinstance(deal, Deal):
        return Screen(by_note.tables(metrics, ratings, is_deal=False), [])
    cases, remarks = deal.case_names(), list(_on_assumptions(deal, metrics, ratings, hints))
    whole = by_note.tables(metrics, ratings, cases=cases)
    is_small = sum(table.header[0] == "note" for table in whole) <= 1
    if in_full or is_small or not metrics.keys() >= set(deal.valued_metrics()):
        return Screen(whole, remarks)
    table, shown = _of_notes(deal, metrics, ratings)
    asked = [*also, *(name for name in metrics if split_case(name, cases)[0])]
    others = {name: metrics[name] for name in asked if name in metrics.keys() - shown}
    lines = [
        f"{name}: {by_note.shown(name, one)} {by_note.unit_of(name)}".rstrip()
        for name, one in others.items()
    ]
    errors = ", with their errors" if any(one.stderr for one in metrics.values()) else ""
    rest = f"{hints.rest} all {len(metrics)} metrics{errors}."
    return Screen([table], [*lines, *_of_the_pool(metrics), *_of_events(metrics), *remarks, rest])


def design_tables(
    design: Mapping[str, float], constraints: Sequence[Any], feasible: bool
) -> list[Table]:
    title = "design" if feasible else "closest design (not feasible)"
    rows = [
        [
            " ".join([one.constraint, *(f"{k}={number(x)}" for k, x in one.scenario.items())]),
            "fails" if not one.holds else "binds" if one.binding else "slack",
            *map(number, (one.value, one.limit)),
            f"{one.shadow_price:.3g}",
        ]
        for one in constraints
    ]
    return [
        Table([title, "value"], [[path, number(x)] for path, x in design.items()]),
        *([Table(["constraint", "", "value", "limit", "shadow price"], rows)] if rows else []),
    ]
