"""Rate a deal's notes by each method, with their cushions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.result import Result, plain, provenance, rated_notes, why_unrated
from sfsim.analyses.cushions import simulated
from sfsim.analyses.cushions.agency import LIMITS, Question, Rater, notch_of
from sfsim.analyses.cushions.asked import Asked, methods_in
from sfsim.analyses.value.run import RunResult, valued
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.estimate import Estimate
from sfsim.engine.options import Method, Precision, Progress, SamplingName, Settings, explained
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.workers import meanwhile
from sfsim.errors import InputError
from sfsim.ratings.idealized import RATINGS
from sfsim.ratings.methods import BINOMIAL, BREAK_EVEN, METHODS, NOT_RATED, SIMULATED, cushion_of
from sfsim.ratings.scale import MOODYS, Scale, as_scale

Figures = dict[str, dict[str, Any]]  # by note
# The columns of each method's table: a key of its figures, a title, a factor and a format.
_LOSSES = (
    ("expected_loss", "expected\nloss, bp", 1e4, ",.3f"),
    ("hurdle", "hurdle,\nbp", 1e4, ",.3f"),
    ("cushion", "cushion,\n%", 100, "z,.1f"),
    ("life", "life,\nyears", 1, ".1f"),
)
_COLUMNS: dict[str, tuple[tuple[str, str, float, str], ...]] = {
    BINOMIAL: (
        *_LOSSES,
        ("warf_limit", "loses a notch\nat WARF", 1, ",.0f"),
        ("recovery_limit", "or at\nrecovery, %", 100, ".1f"),
    ),
    BREAK_EVEN: (
        ("break_even_rate", "BDR, %", 100, ".1f"),
        ("scenario_rate", "SDR, %", 100, ".1f"),
        ("obligor_cushion", "after the largest\nobligors, %", 100, "z.1f"),
        ("cushion", "cushion,\n%", 100, "z.1f"),
        ("recovery", "recovery,\n%", 100, ".1f"),
    ),
    SIMULATED: _LOSSES,
}


@dataclass(frozen=True, kw_only=True)
class RateResult(Result):
    ratings: dict[str, dict[str, str]]  # by method, then by note
    # By method and note. They are at the note's target, or else at the rating that it earns.
    figures: dict[str, Figures]
    covenants: dict[str, float]
    metrics: dict[str, Estimate]  # the cushions to the targets, by the deal's own method

    def findings(self) -> dict[str, Any]:
        rated = {"ratings": self.ratings, "targets": self.deal.target_ratings()}
        return rated | {
            "figures": self.figures,
            "covenants": self.covenants,
            "metrics": plain(self.metrics),
        }

    def records(self) -> Any:
        return [
            {"by": method, "note": note, "rating": rating} | self.figures[method].get(note, {})
            for method, ratings in self.ratings.items()
            for note, rating in ratings.items()
        ]

    def _side_by_side(self) -> Table:
        targets, sizes = self.deal.target_ratings(), self.deal.sizes()

        def cell(method: str, note: str) -> str:
            fails = note in targets and self.figures[method][note]["holds"] is False
            return self.ratings[method][note] + " (fails)" * fails

        rows = [
            [note, f"{100 * sizes[note]:.2f}", *[targets.get(note, "")] * bool(targets)]
            + [cell(method, note) for method in self.ratings]
            for note in next(iter(self.ratings.values()))
        ]
        return Table(["note", "size, %", *["target"] * bool(targets), *self.ratings], rows)

    def _of_a_method(self, method: str) -> Table:
        figures = self.figures[method]
        columns = [
            x
            for x in _COLUMNS[method]
            if any(row.get(x[0]) is not None for row in figures.values())
        ]
        rows = [
            [note, row["at"]]
            + [
                "" if row.get(key) is None else format(by * row[key], form)
                for key, _, by, form in columns
            ]
            for note, row in figures.items()
        ]
        return Table([method, "at", *(title for _, title, _, _ in columns)], rows)

    def tables(self) -> list[Table]:
        """The simulated figures are shown only alone, since `run` has them."""
        detailed = [method for method in self.figures if method != SIMULATED] or [SIMULATED]
        return [self._side_by_side(), *map(self._of_a_method, detailed)]

    def remarks(self) -> list[str]:
        remarks = ["These are a method's results, and no agency's opinion."]
        if own := self.covenants:
            remarks.append(
                f"Rated at a WARF of {own['rating.warf']:,.0f}, a diversity of "
                f"{int(own['rating.diversity'])}, a life of {own['rating.life']:.3g} years and a "
                f"recovery of {own['rating.recovery']:.1%}."
            )
        earned = self.ratings.get(BINOMIAL, {})
        if any(row["at"] != earned[note] for note, row in self.figures.get(BINOMIAL, {}).items()):
            remarks.append("A notch is lost from the rating that a note earns, and not its target.")
        if own and SIMULATED in self.ratings:
            remarks.append(
                "Simulated ratings take the deal's own defaults, with no agency's stress."
            )
        return remarks


def _by_an_agency(rater: Rater, with_limits: bool) -> tuple[dict[str, str], Figures]:
    [earned], targets = rater.notches(rater.notes, [{}]), rater.deal.target_ratings()
    held = {note: notch for note, notch in earned.items() if notch is not None}
    at = {
        note: notch_of(targets[note]) if note in targets else held.get(note, len(RATINGS) - 1)
        for note in earned
    }
    figures: Figures = {}
    for note, judged in zip(
        at, rater.figures([Question(*pair) for pair in at.items()]), strict=True
    ):
        figures[note] = {"at": rater.symbol(at[note]), "holds": judged["cushion"] >= 0} | judged
        if judged.get("obligor_cushion") == 1:  # the pool has no tape
            figures[note]["obligor_cushion"] = None
    for path in LIMITS if with_limits else ():
        limits = rater.limits(path, [[Question(*pair)] for pair in held.items()]) if held else []
        for note, row in figures.items():
            row[f"{path.removeprefix('rating.')}_limit"] = dict(zip(held, limits, strict=True)).get(
                note
            )
    symbols = {note: rater.symbol(notch) for note, notch in earned.items()}
    return {note: symbols.get(note, NOT_RATED) for note in rater.deal.note_names()}, figures


def simulated_figures(runner: Runner, deal: Deal, run: RunResult, scale: Scale) -> Figures:
    earned = {
        note: x.removesuffix(" or better") for note, x in run.ratings.items() if x != NOT_RATED
    }
    at = {note: x if x in scale.ratings else scale.ratings[-1] for note, x in earned.items()}
    at |= {note: scale.ratings[scale.index(x)] for note, x in deal.target_ratings().items()}
    figures: Figures = {}
    for note, one in simulated.cushions(runner, deal.to_model(), at, run.metrics, scale).items():
        cushion, error = (one.estimate.to_dict()[key] for key in ("value", "stderr"))
        figures[note] = {"at": at[note], "holds": None if cushion is None else cushion >= 0}
        figures[note] |= one.figures | {"cushion": cushion, "cushion_stderr": error}
    return figures


def _why_not_simulated(deal: Deal) -> str | None:
    model = deal.to_model()
    reasons = [why_unrated(model)(note) for note in rated_notes(model)]
    return None if None in reasons else next(iter(reasons), "it has no notes")


def _raters(
    runner: Runner, deal: Deal, wanted: list[Any], scale: Scale
) -> tuple[list[Rater], list[str]]:
    """Unless methods are named, those that lack an input are left out, with a warning."""
    methods = [method for method in wanted or METHODS if method != SIMULATED]
    if not wanted and deal.counted_par() is None:  # only a cash deal has these methods
        return [], []
    try:
        return [Rater(runner, deal, method, scale) for method in methods], []
    except InputError as error:
        is_meant = deal.rating_method() != SIMULATED or any(
            x.startswith("rating.") for x in deal.parameters()
        )
        if wanted or is_meant or _why_not_simulated(deal):
            raise
        return [], [f"Only the simulated ratings are given. {error}."]


@explained
def rate(
    deal: Deal,
    *,
    by: str | Iterable[str] | None = None,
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
) -> RateResult:
    """Each note's rating by "binomial", "break-even" and "simulated", with its cushions.

    `by` picks one method or several. By default it is all that the deal has the inputs for.
    """
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    deal, wanted, scale = in_case(as_deal(deal), case), methods_in(by), as_scale(scale)
    raters, warnings = _raters(runner, deal, wanted, scale)
    why_not = _why_not_simulated(deal)
    if why_not and (SIMULATED in wanted or not raters):
        raise InputError(f"defaults: this deal has no simulated rating, since {why_not}")
    by_method: dict[str, tuple[dict[str, str], Figures]] = {}

    def by_the_agencies() -> None:
        by_method.update({one.method: _by_an_agency(one, one.method == BINOMIAL) for one in raters})

    common = provenance(deal, runner, Request(deal.to_model(), ()), exact=True)
    with meanwhile(by_the_agencies):
        if not why_not and (not wanted or SIMULATED in wanted):
            run = valued(runner, deal, Asked(deal.valued_metrics(), {}, (), SIMULATED), None, scale)
            by_method[SIMULATED] = run.ratings, simulated_figures(runner, deal, run, scale)
            common = {key: getattr(run, key) for key in common}
    common["seconds"] = runner.seconds
    methods = [one for one in METHODS if one in by_method]
    own = by_method.get(deal.rating_method(), ({}, {}))[1]
    cushions = {
        cushion_of(note): Estimate.from_dict(
            {"value": row["cushion"], "stderr": row.get("cushion_stderr", 0.0)}
        )
        for note, row in own.items()
        if note in deal.target_ratings()
    }
    return RateResult(
        ratings={one: by_method[one][0] for one in methods},
        figures={one: by_method[one][1] for one in methods},
        covenants=deal.covenants() if raters else {},
        metrics=cushions,
        warnings=warnings + [text for one in raters for text in one.cautions()],
        **common,
    )
