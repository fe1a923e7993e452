"""A report's first page, from which a committee can decide."""

import datetime
import math

import numpy as np

from sfsim.analyses.common.by_note import bare, unit_of, with_unit
from sfsim.analyses.common.overview import is_telling
from sfsim.analyses.review import Review
from sfsim.analyses.review.base_case import Base
from sfsim.analyses.review.focus import Focus
from sfsim.analyses.review.stresses import Risk, harm
from sfsim.model.metrics import OF_BANKS, OF_NOTES, owner_of
from sfsim.report import cautions, collateral, equity, markup, outline, ratings, words

_COLUMNS = (
    *("expected_loss", "loss_probability", "missed_payment_probability", "wal", "fair_spread"),
    *("yield", "discount_margin", "oc_cushion"),
)
_CHARACTERS_A_LINE = 110
# The lines of notes and cautions beyond which a printed page must be set smaller.
_FITS = {"packed": 25, "crowded": 15}
_LEAST_CHANGE = 0.02  # of the focus, for a shock to be a risk


def _header(kind: str) -> str:
    return f"{words.capitalized(OF_NOTES[kind].heading or OF_NOTES[kind].title)}, {unit_of(kind)}"


def note_columns(base: Base) -> dict[str, dict[str, str]]:
    """By title, then by note. A column that no note has is left out."""
    deal, metrics = base.valuation.deal, base.valuation.metrics
    terms, debt = outline.terms(deal), [note for note in base.notes if note not in deal.equity()]
    pars = {note: terms[note].par for note in base.notes if terms[note].par}
    unit, size = words.money_unit("Par", sum(pars.values()))
    columns = {
        unit: {note: f"{par / size:,.2f}" for note, par in pars.items()},
        "Size, %": {note: f"{100 * terms[note].size:.2f}" for note in base.notes},
        "Support, %": {note: f"{100 * terms[note].support:z.1f}" for note in debt},
        "Coupon": {note: terms[note].coupon for note in base.notes},
        "Rating": {note: base.ratings.get(note, "") for note in base.notes},
    }
    for kind in _COLUMNS:
        names = {note: f"{note}.{kind}" for note in base.notes if is_telling(deal, note, kind)}
        cells = {note: bare(name, metrics[name]) for note, name in names.items() if name in metrics}
        columns[_header(kind)] = cells
    if any(columns[_header("discount_margin")].values()):  # the page has no room for both
        del columns[_header("loss_probability")]
    rates = {note: base.breakevens[note] for note in debt if note in base.breakevens}
    columns["Break-even default rate, %"] = {
        note: f"{100 * x:.1f}" if math.isfinite(x) else "none" for note, x in rates.items()
    }
    return {title: cells for title, cells in columns.items() if any(cells.values())}


def _structure(review: Review) -> str:
    base = review.base
    columns, deal = note_columns(base), base.valuation.deal
    rows = [[note, *(cells.get(note, "") for cells in columns.values())] for note in base.notes]
    prices = deal.yield_prices()
    priced = [f"{100 * prices[n]:.4g} for {n}" for n in base.notes if prices.get(n, 1) != 1]
    at = f"{words.series(priced)}, and otherwise par" if priced else "par"
    funded = " as funded notes" if _header("fair_spread") in columns else ""
    notes = {
        "Size": "Size, and support (the performing par below a note), are shares of the pool.",
        "Rating": f"Ratings are by the {base.method} method, and are no agency's opinion.",
        "Expected": f"Losses and returns are the {review.case} case's.",
        "Missed": "A missed payment is the chance of one, on a note that cannot defer.",
        "Yield": f"Yields are of the expected cash flows{funded}, at {at}.",
        "OC": "An OC cushion is today's ratio less its trigger.",
        "Break": "The break-even is the highest constant annual default rate that brings no loss.",
    }
    shown = (text for start, text in notes.items() if any(x.startswith(start) for x in columns))
    return markup.table(["Note", *columns], rows) + markup.tag("p", " ".join(shown), "aside")


def _early_defaults(review: Review) -> str:
    """What to hold the break-evens against."""
    if "pool.defaults" not in review.by_date:
        return ""
    deal = review.base.valuation.deal
    times, amounts = deal.schedule.times, review.by_date["pool.defaults"].value
    share = np.interp(1, [0, *times], [0, *amounts.cumsum()]) / deal.pool.total_par
    return f" The {review.case} case expects {share:.1%} of the pool to default within a year."


def _banks(base: Base) -> str:
    metrics, banks = base.valuation.metrics, getattr(base.valuation.deal, "banks", ())
    rows = [
        [bank.name, words.amount(bank.equity), words.amount(sum(one.par for one in bank.holds))]
        + [words.amount(metrics[f"{bank.name}.{x}"].value) for x in OF_BANKS]
        for bank in banks
    ]
    titles = [words.capitalized(one.title) for one in OF_BANKS.values()]
    return markup.table(["Bank", "Equity", "Notes held", *titles], rows) if rows else ""


def _risk(focus: Focus, returns: list[str], risk: Risk) -> str:
    before, moves = focus.before, list[str]()
    for metric in dict.fromkeys([focus.metric, *(x for x in returns if x in risk.metrics)]):
        start, end = (with_unit(metric, x[metric]) for x in (before.metrics, risk.metrics))
        owner, _, what = words.of_metric(metric).rpartition(": ")
        if start != end or not moves:
            whose = f" of {owner}" if owner else ""
            moves.append(f"the {words.lowered(what)}{whose} goes from {start} to {end}")
    start, end = (x.get(owner_of(focus.metric), "") for x in (before.ratings, risk.ratings))
    if start != end:
        moves.insert(1, f"its {focus.rating_title} from {start} to {end}")
    return f"{risk.words}: {words.series(moves)}."


def _risks(review: Review) -> str:
    focus = review.focus
    least = max(_LEAST_CHANGE * abs(focus.before.metrics[focus.metric].value), 1e-9)
    grave = [x for x in focus.risks if harm(focus.metric, x) > max(least, 2 * x.change.stderr)]
    shocks = f"{len(focus.risks)} standard shocks to the {focus.case} case"
    if not grave:
        return markup.tag("p", f"None of {shocks} does clear harm.")
    listed = markup.listing("ol", (_risk(focus, review.returns, risk) for risk in grave[:3]))
    return listed + markup.tag("p", f"Out of {shocks}, each on its own.", "aside")


def _cautions(review: Review) -> str:
    valuation = review.base.valuation
    if not (kept := cautions.in_brief(valuation.deal, valuation.warnings)):
        return ""
    more = len(valuation.warnings) - len(kept)
    rest = f" A later section has {more} more." if more else ""
    return markup.tag("p", f"Cautions: {' '.join(kept)}{rest}", "warnings")


def first_page(review: Review, title: str) -> str:
    base, deal = review.base, review.base.valuation.deal
    start, figures = getattr(deal, "start_date", None), outline.statistics(deal)
    dated = f"Valued as of {words.date(start)}" if start else "The deal has no valuation date"
    pool = markup.tag("p", outline.sentences(deal) + _early_defaults(review))
    verdict, doubts = collateral.verdict(deal), _cautions(review)
    pool += (markup.facts(figures) if figures else "") + verdict
    parts = [
        markup.tag("h1", title),
        markup.tag("p", f"{dated}. Prepared on {words.date(datetime.date.today())}.", "aside"),
        markup.sections({"Capital structure": _structure(review) + equity.by_path(review)}),
        markup.sections_beside(
            {
                "Ratings and cushions": ratings.side_by_side(base),
                "Equity's yield": equity.by_default_rate(review.yields),
            }
        ),
        markup.sections(
            {
                "The deal and its pool": pool,
                "The banks": _banks(base),
                "The risks that matter most": _risks(review),
            }
        ),
        doubts,
    ]
    labels = ("Decision", "Name", "Signature", "Date")
    signatures = markup.facts(((label, "") for label in labels), "signatures")
    lines = len(base.notes) * (1 + any(one.cushions for one in base.rated.values()))
    lines += math.ceil(len(verdict + doubts) / _CHARACTERS_A_LINE)
    style = next((f"summary {name}" for name, most in _FITS.items() if lines > most), "summary")
    return markup.within("section", "".join(parts) + signatures, style)
