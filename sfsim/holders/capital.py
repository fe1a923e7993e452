"""Regulatory capital on a deal's notes, under every approach."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from sfsim.analyses.common.cases import in_case
from sfsim.deals.deal import Deal, as_deal
from sfsim.deals.regulation import APPROACHES, Regulation
from sfsim.version import __version__
from sfsim_kernels.capital import MOST_UNKNOWN, UNRATED, class_thickness

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class NoteCapital:
    rating: str | None
    attachment: float
    detachment: float
    senior: bool
    risk_weight: dict[str, float]  # by approach; 12.5 is 1250%


@dataclass(frozen=True)
class CapitalResult:
    """Capital is a share of the pool."""

    notes: dict[str, NoteCapital]
    capital: dict[str, float]  # on all the notes, by approach
    pool_capital: float  # on the pool, held directly
    warnings: list[str]

    @property
    def saving(self) -> dict[str, float]:
        """The arbitrage: the capital freed by holding all the notes in place of the pool."""
        return {approach: self.pool_capital - held for approach, held in self.capital.items()}

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"saving": self.saving, "version": __version__}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each note, with a column of risk weights for each approach."""
        import pandas as pd

        rows: list[Any] = [{"note": name} | asdict(note) for name, note in self.notes.items()]
        return pd.DataFrame([row | row["risk_weight"] for row in rows]).drop(columns="risk_weight")


def _cautions(rules: Regulation, unrated: list[str]) -> list[str]:
    cautions = []
    if unrated:
        cautions.append(
            f"unrated, with no rating in regulation.ratings: {', '.join(unrated)}. sec-erba falls "
            "back on sec-sa for these, and recourse charges subordinated ones in full"
        )
    if rules.resecuritization:
        cautions.append("Basel ignores a resecuritization's ratings, so sec-erba repeats sec-sa")
    if rules.unknown > 0:
        which = "ssfa and sec-sa give" if rules.unknown > MOST_UNKNOWN else "ssfa gives"
        cautions.append(f"{rules.unknown:.2%} of the pool has an unknown status, so {which} 1250%")
    return cautions


def capital(
    deal: Deal,
    *,
    case: str | None = None,
) -> CapitalResult:
    """Each note's risk weight under five approaches, and all the notes against the pool.

    The inputs are the deal's `[regulation]` table, or its defaults. Nothing is simulated.
    """
    deal = in_case(deal, case)
    stated = as_deal(deal).capital_rules()
    rules: Regulation = stated or Regulation().following(deal.delinquent_share())
    with jax.enable_x64(True):
        structure = deal.structure()
        names, attachment, sizes, senior, _ = structure
        detachment = attachment + class_thickness(attachment, sizes)
        points = np.array([attachment, detachment])
        by_approach = {
            approach: rules.model_copy(update={"approach": approach}).samples(
                *structure, deal.delinquent_share()
            )
            for approach in APPROACHES
        }
    rated = [grade != UNRATED for grade in rules.grades(names)]
    notes = {
        name: NoteCapital(
            rating=dict(rules.ratings)[name] if rated[at] else None,
            attachment=float(points[0, at]),
            detachment=float(points[1, at]),
            senior=senior[at],
            risk_weight={
                key: float(one[f"{name}.risk_weight"]) for key, one in by_approach.items()
            },
        )
        for at, name in enumerate(names)
    }
    warnings = _cautions(rules, [name for name, note in notes.items() if note.rating is None])
    if stated is None:
        warnings.insert(0, "the deal has no [regulation] table, so the pool is weighted at 100%")
    if rules.pool_share is not None and rules.delinquent:
        warnings.append(
            f"{rules.delinquent:.2%} of the pool is taken as delinquent, since it has defaulted or "
            "is deferring; regulation.delinquent sets another share"
        )
    return CapitalResult(
        notes=notes,
        capital={key: float(one["deal.capital"]) for key, one in by_approach.items()},
        pool_capital=float(by_approach[rules.approach]["deal.pool_capital"]),
        warnings=deal.warnings() + warnings,
    )
