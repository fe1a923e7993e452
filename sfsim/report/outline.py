"""A deal in a few sentences, its pool's statistics, and its notes' terms."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sfsim.deals import notes as note_tools
from sfsim.deals.deal import Deal
from sfsim.report import words

_STATISTICS = {
    "par": ("Par", words.amount),
    "assets": ("Assets", "{:,}".format),
    "obligors": ("Obligors", "{:,}".format),
    "warf": ("WARF", "{:,.0f}".format),
    "diversity": ("Diversity score", "{:.1f}".format),
    "average_margin": ("Average margin", "{:.2%}".format),
    "average_coupon": ("Fixed coupon", "{:.2%}".format),
    "floating_share": ("Floating", "{:.1%}".format),
    "average_maturity": ("Average maturity", "{:.1f} years".format),
    "average_recovery": ("Average recovery", "{:.1%}".format),
    "average_price": ("Average price", "{:.2%}".format),
    "ccc_share": ("Rated CCC", "{:.1%}".format),
    "defaulted_share": ("Defaulted", "{:.1%}".format),
}
_COPULAS = {"gaussian": "Gaussian", "student": "Student"}
_PAYMENTS = {1: "once a year", 2: "twice a year", 4: "quarterly", 12: "monthly"}


class Terms(NamedTuple):
    """Of a note. Sizes are shares of its pool."""

    par: float  # 0 if the pool has none
    size: float
    support: float  # the performing pool that lies below it
    coupon: str


def _featured(deal: Any) -> dict[str, Any]:
    """The deals whose notes are shown, by the prefix of their metrics."""
    if deal.kind == "system":
        return {f"{one.name}.": one for one in deal.joined()}
    if deal.kind == "portfolio":
        return {f"{deal.deals[-1].name}.": deal.joined()[deal.deals[-1].name]}
    return {"": deal}


def _coupon(note: Any, kind: str) -> str:
    if (margin := getattr(note, "margin", None)) is not None:
        return f"{1e4 * margin:g} bp" if kind == "synthetic" else f"index {1e4 * margin:+g} bp"
    if (coupon := getattr(note, "coupon", None)) is None:
        return ""
    return f"{100 * coupon:g}%" if isinstance(coupon, float) else "formula"


def terms(deal: Deal) -> dict[str, Terms]:
    by_note = {}
    for prefix, one in _featured(deal).items():
        above, par = 0.0, 1.0
        if hasattr(one, "pool"):
            above, par = float(one.delinquent_share()), float(one.pool.total_par)
            above -= float(getattr(one, "principal_cash", None) or 0) / par
        par *= par != 1
        for group in (
            one.classes() if one.kind == "cash" else [[at] for at in range(len(one.notes))]
        ):
            sizes = {at: one.sizes()[one.notes[at].name] for at in group}
            above += sum(sizes.values())
            for at, size in sizes.items():
                note = one.notes[at]
                by_note[prefix + note.name] = Terms(
                    par * size, size, 1 - above, _coupon(note, one.kind)
                )
    return by_note


def _of_its_cover(vehicle: Any) -> list[tuple[str, str]]:
    cover = 1 / note_tools.share_of_pool(vehicle.notes, vehicle.notes[0].name)
    return [
        ("Spread volatility", f"{vehicle.spread.volatility:.2%} a year"),
        ("Cover of the first note", f"{cover:.1%}"),
        ("Trigger", f"{vehicle.covenant.leverage_trigger:.1%}"),
        ("Cushion", f"{cover - vehicle.covenant.leverage_trigger:.1%}"),
        ("Discount in a sale", f"{vehicle.fire_sale.discount:.1%}"),
    ]


def statistics(deal: Any) -> list[tuple[str, str]]:
    if deal.kind == "vehicle":
        return _of_its_cover(deal)
    if deal.kind == "system":
        each = ((one.name, fact) for one in deal.joined() for fact in _of_its_cover(one))
        return [(f"{name}: {label.lower()}", value) for name, (label, value) in each]
    figures = deal.statistics() or {}
    shown = ((_STATISTICS[key], figures.get(key)) for key in _STATISTICS)
    return [(label, form(value)) for (label, form), value in shown if value is not None]


def _count(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _of_a_vehicle(deal: Any) -> Iterator[str]:
    tests, jumps = deal.covenant.tests_per_year, deal.jumps
    often = f"{tests:g} times a year" if tests else "continuously"
    yield (
        f"A market-value vehicle with {_count(len(deal.notes), 'note')}, to be repaid in "
        f"{deal.horizon:g} years. Its pool is tested {often}, and is sold if it falls to "
        f"{deal.covenant.leverage_trigger:.1%} of the first note."
    )
    if jumps:
        yield f"Spreads jump by {jumps.size:.1%}, {jumps.intensity:g} times a year on average."
    remedies = {
        "contingent capital": deal.contingent_capital,
        "the replacement of assets": deal.replacement,
        "a step-up coupon": deal.step_up,
    }
    if present := [name for name, remedy in remedies.items() if remedy]:
        yield f"It is supported by {words.series(present)}."


def _of_a_system(deal: Any) -> Iterator[str]:
    yield (
        f"A system of {_count(len(deal.vehicles), 'market-value vehicle')}, over {deal.horizon:g} "
        f"years. Their spreads are {deal.correlation:.0%} correlated"
        + (", and one's forced sale marks the others' pools down." if deal.price_impact else ".")
    )


def _of_defaults(deal: Any) -> str:
    defaults = deal.defaults
    if defaults.copula:
        between = defaults.correlation_between
        groups = "" if between is None else f" within a group and {between:.0%} between groups"
        copula = _COPULAS.get(defaults.copula, defaults.copula)
        correlation = f"{defaults.correlation:.0%}{groups}"
        return f"Names default under a {copula} copula, with a correlation of {correlation}."
    if deal.has_spread_factor:
        return "Names default, and their prices move, with a market-wide spread factor."
    rate = (
        f" of {defaults.scale * defaults.cdr:.2%} a year" if isinstance(defaults.cdr, float) else ""
    )
    if defaults.volatility is not None:
        return f"Defaults wander around a curve{rate}."
    scenario = "" if deal.is_random() else ", so there is one scenario and no note is rated"
    return f"Defaults follow a certain curve{rate}{scenario}."


def _of_a_waterfall(deal: Any) -> Iterator[str]:
    if buying := deal.reinvestment:
        period = (
            f"until {words.date(buying.until)}" if buying.until else f"for {buying.years:g} years"
        )
        yield f"Principal is reinvested {period}."
    if tested := [note.name for note in deal.notes if note.tests]:
        yield f"Coverage tests on {words.series(tested)} protect the senior notes."
    if calls := [name.removesuffix("_call").replace("_", "-") for name in deal.calls()]:
        yield f"It can end early, by {words.series(calls)} call."


def _of_a_pool(deal: Any) -> Iterator[str]:
    dates, facts = deal.schedule, deal.statistics()
    end = words.date(dates.payments[-1]) if dates.start else None
    often = _PAYMENTS.get(dates.per_year, f"{dates.per_year} times a year")
    term = f"{often} until {end}" if end else f"{often} for {deal.horizon:g} years"
    pool = (
        _count(facts["assets"], "asset" if deal.kind == "cash" else "name")
        if facts["assets"]
        else "a pool"
    )
    if deal.kind == "portfolio":
        last = deal.deals[-1]
        held = words.series(list(dict.fromkeys(one.deal for one in last.holds or ())))
        yield f"A portfolio of {_count(len(deal.deals), 'deal')} on {pool}, which pay {term}."
        yield f"This report is on the last, {last.name}" + (
            f", which holds notes of {held}." if held else "."
        )
    else:
        notes = _count(len(deal.notes), "note")
        yield f"A {deal.kind} deal of {notes} on {pool}, which pays {term}."
    yield from _of_a_waterfall(deal) if deal.kind == "cash" else ()
    yield _of_defaults(deal)
    if deal.market and deal.market.moves_rates:
        yield "Interest rates move too."


def sentences(deal: Any) -> str:
    of_kind = {"vehicle": _of_a_vehicle, "system": _of_a_system}.get(deal.kind, _of_a_pool)
    return " ".join(of_kind(deal))
