"""A report's ratings: each method's beside the targets, and the figures behind them."""

import math
from collections.abc import Sequence

from sfsim.analyses.review.base_case import Base
from sfsim.analyses.review.ratings import Moved
from sfsim.ratings.methods import BINOMIAL, BREAK_EVEN, SIMULATED, Method
from sfsim.report import markup, words

_CUSHIONS = {
    BINOMIAL: "the share of the allowed loss that is unused",
    SIMULATED: "the share of the allowed loss that is unused",
    BREAK_EVEN: "the points of defaults that are to spare",
}


def _cushion(rating: str, value: float | None) -> str:
    """Where no path showed a loss, the rating is only a floor, and the cushion is not known."""
    if value is None or not math.isfinite(value) or rating.endswith(" or better"):
        return ""
    return "< -100" if value < -1 else f"{100 * value:.1f}"


def side_by_side(base: Base) -> str:
    """The deal's own method comes first. With one method and no target, there is nothing to add."""
    deal = base.valuation.deal
    shown = {method: rated for method, rated in base.rated.items() if rated.cushions}
    notes = [n for n in base.notes if any(n in rated.cushions for rated in shown.values())]
    if not notes:
        return ""
    targets = deal.target_ratings()

    def cells(method: Method, note: str) -> list[markup.Styled]:
        rating, value = shown[method].ratings[note], shown[method].cushions.get(note)
        cushion = _cushion(rating, value)
        fails = method == base.method and note in targets and "-" in cushion
        return [markup.Styled(text, "bad" * fails) for text in (rating, cushion)]

    header = ["Note", *["Target"] * bool(targets)]
    header += [title for method in shown for title in (words.capitalized(method), "Cushion, %")]
    rows = [
        [note, *[targets.get(note, "")] * bool(targets)]
        + [cell for method in shown for cell in cells(method, note)]
        for note in notes
    ]
    to = "its target, or else the rating shown" if targets else "the rating shown"
    said = f"A note's cushion is to {to}: {_CUSHIONS[next(iter(shown))]}"
    others = {_CUSHIONS[method]: method for method in reversed(shown)}
    del others[_CUSHIONS[next(iter(shown))]]
    said += "".join(f", or under the {method} method {what}" for what, method in others.items())
    return markup.table(header, rows) + markup.tag("p", f"{said}.", "aside")


def in_detail(base: Base) -> str:
    """Of the agencies' methods."""
    tables = [table for rated in base.rated.values() for table in rated.details]
    remarks = dict.fromkeys(x for rated in base.rated.values() for x in rated.remarks)
    if not tables:
        return ""
    return markup.tag("p", " ".join(remarks)) + "".join(
        markup.table([words.capitalized(x.replace("\n", " ")) for x in header], rows)
        for header, rows in tables
    )


def moving(title: str, cells: Sequence[Moved]) -> str:
    """`title` names the rating. The grid's last input goes across."""
    if not cells:
        return ""
    *down, across = cells[0].inputs
    table: dict[tuple[str, ...], dict[str, str]] = {}
    for inputs, rating, cushion in cells:
        *row, column = (words.input_value(*pair) for pair in inputs.items())
        margin = _cushion(rating, cushion)
        table.setdefault(tuple(row), {})[column] = f"{rating} ({margin})" if margin else rating
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    rows = ([*row, *(by_column.get(x, "") for x in columns)] for row, by_column in table.items())
    said = f"The {title}, by {words.lowered(words.of_input(across))} across."
    if any(cell.cushion is not None for cell in cells):
        said += " Its cushion to its target is in brackets, in percent."
    return markup.tag("p", said) + markup.table([*map(words.of_input, down), *columns], rows)
