"""The model of a cash deal: its pool's flows through its waterfall."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from sfsim.deals.cash import closing, trustee
from sfsim.deals.cash.liabilities import (
    annual_coupons,
    cost_of_funds,
    discounts,
    liabilities,
    par_credit,
)
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.model import CreditModel, Valuation
from sfsim.deals.collateral.moves import Moves
from sfsim.deals.collateral.valuing import Valuer
from sfsim.model.interface import Traits
from sfsim.model.samples import Entry, Ledger, Ratio, Samples, Sampling, Series, Tail, narrow
from sfsim_kernels.lanes import once
from sfsim_kernels.smoothing import Band, dust, ramp_from_zero
from sfsim_kernels.waterfall import coverage, simulate
from sfsim_kernels.waterfall.books import Books
from sfsim_kernels.waterfall.terms import Dates, Liabilities

_LOSS_RAMP = 5e-4  # half-width, as a share of the pool


class CashModel(CreditModel[CashTerms]):
    def traits(self) -> Traits:
        """More than a few waterfalls at once outgrow a core's cache."""
        usual = super().traits()
        return usual._replace(cells_at_once=4, has_events=True) if usual.random else usual

    def why_not_exact(self) -> str | None:
        risk = "random defaults" if self.deal.has_random_defaults() else "a moving market"
        return f"a cash deal with {risk} has no closed form" if self.deal.is_random() else None

    def exact(self) -> Samples:
        return self.with_capital(self.value(self.collateral(None), None).samples)

    def metrics_by_date(self) -> tuple[str, ...]:
        return tuple(
            f"{note.name}.{test}_failure.{period}"
            for note in self.deal.notes
            for test in note.tests
            for period in range(1, self.deal.periods + 1)
        )

    def trustee_series(self) -> list[Series]:
        return trustee.series(self.deal)

    def _note_samples(
        self, at: int, terms: Liabilities, books: Books, band: Band
    ) -> dict[str, Any]:
        """Unpaid interest accrues at the coupon, so a note's final claim gives its price."""
        note, unpaid = terms.notes[at], books.principal[at]
        claim, tiny = note.size + note.deferred, dust(unpaid.dtype)
        is_last = at == len(self.deal.notes) - 1
        shortfall = claim - books.receipts[0] if is_last else unpaid + books.arrears[at]
        present = 1.0 if is_last else discounts(terms.dates.coupons[at])[-1]
        loss = jnp.where(shortfall <= tiny, 0.0, shortfall * present / claim)
        loss = jnp.where(loss >= 1 - tiny, 1.0, loss)
        # A note that gets nothing lives to the horizon.
        repaid = (note.size - unpaid) / note.size + 1e-9
        whole = float(self.deal.schedule.lengths.sum())
        periods = (books.life[at] - whole * unpaid) / note.size + 1e-9 * whole
        nothing = note.size - unpaid <= tiny
        return {
            "expected_loss": loss,
            "loss_probability": ramp_from_zero(shortfall, _LOSS_RAMP, band),
            "writedown": jnp.where(unpaid <= tiny, 0.0, unpaid / note.size),
            "wal": Ratio(
                jnp.where(nothing, 1e-9 * whole, periods) / self.deal.payments_per_year,
                jnp.where(nothing, 1e-9, repaid),
            ),
            "price": books.receipts[1] / claim if is_last else 1 - loss,
            "loss_quantile": Tail(loss, self.deal.confidence, False),
            "expected_shortfall": Tail(loss, self.deal.confidence, True),
        }

    def _test_samples(
        self, at: int, terms: Liabilities, history: simulate.History, band: Band
    ) -> dict[str, Any]:
        found, books = {}, history.books
        for test in self.deal.notes[at].tests:
            found[f"{test}_failure_probability"] = books.failed[f"{at} {test}"]
            found[f"{test}_failure"] = history.readings.failing[f"{at} {test}"]
        if at in books.missed:
            missed = ramp_from_zero(books.missed[at], coverage.INTEREST_RAMP, band)
            lost = ramp_from_zero(
                books.principal[at] + books.arrears[at], coverage.INTEREST_RAMP, band
            )
            found["missed_payment_probability"] = missed
            found["late_payment_probability"] = missed * (1 - lost)
        return found

    def _cushions(self, terms: Liabilities, collateral: Collateral) -> Samples:
        credit, found = terms.dates.par_credit, dict[str, Any]()
        credit = par_credit(self.deal) if credit is None else credit
        deferring = jnp.zeros(()) if collateral.deferring is None else collateral.deferring
        pool = narrow((deferring, 1.0 if credit is None else credit[0]), terms.stated_price.dtype)
        for at, note in enumerate(self.deal.notes):
            if (trigger := terms.notes[at].oc_trigger) is not None:
                ratio = coverage.opening_oc_ratio(terms, at, *pool)
                found[f"{note.name}.oc_ratio"] = ratio
                found[f"{note.name}.oc_cushion"] = ratio - trigger
        return found

    def _pool_samples(self, collateral: Collateral, lag: int) -> Samples:
        """Of the starting pool, left to run off: no reinvestment and no sale."""
        flows, (defaulted, recoverable) = collateral.flows, collateral.defaulted
        times = self.deal.times().astype(defaulted.dtype)
        delayed = jnp.minimum(times + self.deal.pool.recovery_lag, times[-1])
        first = times[min(max(lag - 1, 0), self.deal.periods - 1)]

        def summed(weights: Array, amounts: Array) -> Array:
            return (weights * amounts).sum()

        ones = jnp.ones_like(times)
        lost, regained = summed(ones, flows.defaulted), summed(ones, flows.recoverable)
        timing = summed(times, flows.principal) + summed(delayed, flows.recoverable)
        return {
            "pool.cumulative_default": lost,
            "pool.cumulative_loss": lost - regained + (defaulted - recoverable),
            "pool.wal": Ratio(
                timing + first * recoverable, summed(ones, flows.principal) + regained + recoverable
            ),
        }

    def _hedge_values(self, dates: Dates, history: simulate.History, moves: Moves) -> Samples:
        amounts = {
            "deal.cap_value": dates.cap,
            "deal.swap_termination": history.balances.terminated,
        }
        return {
            metric: (self.deal.discount_factors(moves.rates).astype(x.dtype) * x).sum()
            for metric, x in amounts.items()
            if x is not None
        }

    def value(self, collateral: Collateral, sampling: Sampling | None) -> Valuation:
        draws = sampling.draws if sampling and sampling.smooth and self.deal.is_random() else None
        annual, dtype = annual_coupons(self.deal, collateral.moves), collateral.flows.interest.dtype
        terms = narrow(
            liabilities(self.deal, annual, collateral, sampling.draws if sampling else None), dtype
        )
        run = partial(
            simulate.run, terms, purchases=collateral.purchases, marks=collateral.marks, draws=draws
        )
        history = run(collateral.flows) if self.deal.is_random() else once(run, collateral.flows)
        books, band = history.books, draws.band if draws else None
        valuer, issued_at = Valuer(self.deal, collateral.moves), self.deal.issue_prices()
        samples = self._pool_samples(collateral, terms.recovery_lag)
        samples |= self._cushions(terms, collateral) | trustee.samples(self.deal, terms, history)
        for at, note in enumerate(self.deal.notes):
            found = self._note_samples(at, terms, books, band)
            found |= self._test_samples(at, terms, history, band)
            accrued: Any = 0.0
            if self.deal.last_payment_date:
                accrued = annual[at][0].astype(float) * self.deal.schedule.accrued(note.day_count)
                found["accrued_interest"] = accrued
            flows = history.readings.paid[at] * (
                1 / (terms.notes[at].size + terms.notes[at].deferred)
            )
            day_count = self.deal.curve_day_count() if note.margin is None else note.day_count
            found |= valuer.samples(note, flows, accrued, day_count, issued_at.get(note.name, 1.0))
            samples |= {f"{note.name}.{metric}": sample for metric, sample in found.items()}
        last = terms.notes[-1]
        outlay = last.size + last.deferred
        if issued_at:
            outlay += jnp.asarray(closing.premium(self.deal), dtype)
        samples["deal.equity_value"] = books.receipts[1] - outlay
        on_the_curve = annual_coupons(self.deal) if collateral.moves.rates else annual
        samples["deal.cost_of_funds"] = cost_of_funds(self.deal, on_the_curve)
        samples |= self._hedge_values(terms.dates, history, collateral.moves)
        for event, chance in ({"event_of_default": books.in_default} | books.called).items():
            if chance is not None:
                samples[f"{event}.probability"] = chance
        if self.deal.interest_diversion:
            samples["interest_diversion.failure_probability"] = books.failed["diversion"]
        if totals := books.totals:
            lost_before = terms.defaulted[0] - terms.defaulted[1]
            samples["deal.purchases"] = totals["bought"]
            samples["deal.cumulative_default"] = totals["defaulted"]
            samples["deal.cumulative_loss"] = (
                totals["defaulted"] - totals["recoverable"] + lost_before
            )
        return Valuation(
            samples,
            books.critical_event if draws and terms.enforcement else None,
            lambda name: simulate.note_flows(terms, history, self.deal.note_names().index(name)),
            lambda: self._ledger_of(history),
        )

    def _ledger_of(self, history: simulate.History) -> Ledger:
        par = self.deal.pool.total_par
        after, names = history.balances, [note.name for note in self.deal.notes]
        balances = [("pool.balance", after.collateral)]
        for at, name in enumerate(names):
            unpaid = "deferred" if self.deal.is_deferrable(at) else "missed"
            balances += [(f"{name}.balance", after.principal[at])]
            balances += (
                [(f"{name}.{unpaid}", after.arrears[at])] if at < self.deal.debt_count else []
            )
        balances += [(f"{name}.arrears", owed) for name, owed in after.owed.items()]
        balances += [("reserve.balance", after.reserve)] if self.deal.reserve else []
        return Ledger(
            self.deal.times(),
            [
                (Entry(account, step, names[to] if isinstance(to, int) else to, item), par * amount)
                for (account, step, to, item), amount in history.ledger
            ],
            [(name, par * balance) for name, balance in balances],
        )
