"""What the models of synthetic and cash deals share: from a pool to its flows, and their value."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from sfsim.deals.collateral import loans, moves
from sfsim.deals.collateral.drawing import draw_defaults
from sfsim.deals.collateral.flows import Collateral, Holdings, Source
from sfsim.deals.collateral.terms import CreditTerms
from sfsim.deals.model import DealModel
from sfsim.model.abilities import Caveats, Tilt
from sfsim.model.interface import Traits
from sfsim.model.samples import Ledger, Samples, Sampling, Simulated
from sfsim_kernels.chance import CriticalEvent
from sfsim_kernels.credit import curves
from sfsim_kernels.credit.assets import Calendar
from sfsim_kernels.credit.flows import Flows

D = TypeVar("D", bound=CreditTerms)


class Valuation(NamedTuple):
    """A deal run on given collateral."""

    samples: Samples
    critical_event: CriticalEvent | None  # among the deal's own events
    note_flows: Callable[[str], Flows]  # of a note, per unit of its par, as another's collateral
    ledger: Callable[[], Ledger]


class CreditModel(DealModel[D]):
    def traits(self) -> Traits:
        deal, count = self.deal, self.deal.pool.count or 1
        on_a_curve = 1024 if count <= 2000 else 8192  # each block sums the tape's schedule anew
        block = (1024 if count <= 500 else 512) if deal.by_name else on_a_curve
        own = bool(deal.modules())
        size = 24 * (count if deal.by_name else 0) + 128 * deal.periods + 2048
        if deal.market:
            size += 96 * deal.market.step_years(deal.schedule).size
        random = deal.is_random()
        usual = Traits(random, reverse_mode=True, has_bands=random, users_code=own)
        return usual._replace(cpu_block=block, path_bytes=size)

    def holdings(self) -> Holdings:
        """Without a model of deferral, a name that is deferring counts as defaulted."""
        pool, dates = self.deal.pool, self.deal.schedule
        gone = pool.with_status(
            "defaulted", *(() if self.deal.defaults.deferral else ("deferring",))
        )
        live, defaulted = pool.shares(gone)
        if self.deal.by_name and pool.tape is None:
            live /= pool.count or 1
        assets, bases = pool.assets(live, dates), pool.bases()[0]
        prepayments, prepaying = self.deal.prepayments, jnp.zeros(dates.periods)
        if prepayments and prepayments.model is None:
            prepaying = prepayments.rates(pool.age_months, dates)
        accruals = jnp.asarray(np.stack([dates.accruals(day_count) for day_count, _ in bases]))
        calendar = Calendar(accruals, self.deal.pool_rates(), prepaying, dates.per_year)
        if (speeds := self.deal.modelled("prepayments.model")) is not None:
            annual = loans.pooled(speeds, assets, calendar, dates)
            prepaying = curves.per_period(annual, dates.lengths, dates.per_year)
            calendar = replace(calendar, prepayment=prepaying)
        if (recoveries := self.deal.modelled("pool.recovery_model")) is not None:
            recoveries = pool.scaled(recoveries)
            assets = replace(assets, recovery=recoveries[:, 0], recovery_by_date=recoveries)
        return Holdings(assets, calendar, (defaulted.sum(), (defaulted * assets.recovery).sum()))

    def source(self) -> Source:
        return Source(self.deal, self.holdings())

    def collateral(self, sampling: Sampling | None) -> Collateral:
        """The pool's flows: on the sampled path, or with None in the one certain scenario."""
        if not (self.deal.by_name and sampling):
            return self.source().on_a_curve(sampling)
        defaulting = draw_defaults(self.deal, sampling)
        return self.source().by_name(defaulting, self.deal.pool.obligors()[1], sampling)

    def value(self, collateral: Collateral, sampling: Sampling | None) -> Valuation:
        raise NotImplementedError

    def sample(self, sampling: Sampling) -> Simulated:
        collateral = self.collateral(sampling)
        samples, critical_event, _, _ = self.value(collateral, sampling)
        samples, likelihood = self.with_capital(samples), collateral.log_likelihood
        weight, factor = collateral.weight, collateral.market_normal
        return Simulated(samples, likelihood, weight, critical_event=critical_event, factor=factor)

    def ledger(self, sampling: Sampling) -> Ledger:
        return self.value(self.collateral(sampling), sampling).ledger()

    def payment_dates(self) -> list[tuple[float, datetime.date | None]]:
        dates = self.deal.schedule
        days = [dates.start, *dates.payments] if dates.start else [None] * (1 + dates.periods)
        return list(zip([0.0, *dates.times.tolist()], days, strict=True))

    def importance_tilts(self) -> list[Tilt]:
        """Adverse shifts, in deviations, of the market and of the names' own risks together."""
        if moves.rates_lead(self.deal):  # either way may be adverse
            return [(2.5, 0), (-2.5, 0), (4, 0), (-4, 0)]
        if not self.deal.by_name:
            return [(1.5, 0), (3, 0), (4.5, 0)] if self.deal.has_random_defaults() else []
        return [(1.5, 0.5), (2.75, 0.75), (4, 1.25), (2, 2), (3.25, 2.5), (0.5, 3)]

    def caveats(self, exact: bool) -> Caveats:
        """Likelihood ratios see nothing of an event that is never drawn."""
        if not self.deal.has_random_defaults():
            return Caveats()
        defaults, values = self.deal.defaults, self.parameters()
        rates = [
            path
            for path in values
            if path.startswith(("pool.hazard", "defaults.cdr", "defaults.deferral", "defaults.s"))
            or path in ("reinvestment.hazard", "market.spread.jump_intensity")
            or (path.startswith("pool.tape.") and path.endswith(".hazard"))
        ]
        idle = [path for path in rates if values[path] == 0]
        unsound = dict.fromkeys(idle, "the estimator needs a value above 0")
        unsound |= self.deal.market.unsound() if self.deal.market else {}
        between = defaults.correlation_between or 0
        if not exact and defaults.copula and defaults.correlation == between:
            edge = "the estimator needs a correlation above 0, and above correlation_between"
            unsound |= {"defaults.correlation": edge, "defaults.correlation_between": edge}
        return Caveats(unsound)
