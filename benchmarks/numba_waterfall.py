"""The 100-name deal written by hand in Numba: float32, and loops over paths that it vectorizes."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from scipy import special

_BLOCK, _PERIODS, _NOTES = 256, 120, 5
_F = np.float32
_ZERO, _ONE = _F(0), _F(1)
_compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")
_inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


@_compiled
def _default(generator: Any, pool: Any, rho: float, lost: Any, forgone: Any) -> None:
    """Par and interest that stop, by period. Only a name that defaults needs its time."""
    par, interest, hazard, threshold = pool
    lost[:], forgone[:] = 0, 0
    for path in range(_BLOCK):
        common, own = math.sqrt(rho) * generator.standard_normal(), math.sqrt(1 - rho)
        for name in range(len(par)):
            score = common + own * generator.standard_normal()
            if score < threshold[name]:
                time = -math.log(0.5 * math.erfc(score * math.sqrt(0.5))) / hazard[name]
                period = min(int(4 * time), _PERIODS - 1)
                lost[period, path] += par[name]
                forgone[period, path] += interest[name]


@_inlined
def _row() -> np.ndarray:
    return np.zeros(_BLOCK, _F)


@_compiled
def _pay(due: Any, cash: Any) -> None:
    for at in range(_BLOCK):
        paid = min(due[at], cash[at])
        due[at] -= paid
        cash[at] -= paid


@_compiled
def _waterfall(terms: Any, lost: Any, forgone: Any, losses: Any) -> None:
    """Each loop over paths touches few arrays, or else LLVM would not vectorize it."""
    sizes, coupons, oc_triggers, ic_trigger, fee_rate, recovery, full_interest = terms
    balances, due = np.empty((_NOTES, _BLOCK), _F), np.zeros((_NOTES, _BLOCK), _F)
    principal = np.empty((_NOTES, _BLOCK), _F)
    performing, earning, fee, cash, net = _row(), _row(), _row(), _row(), _row()
    covered, par, excess, cure, budget = _row(), _row(), _row(), _row(), _row()
    for note in range(_NOTES):
        balances[note], principal[note] = sizes[note], sizes[note]
    performing[:], earning[:] = 1, full_interest
    for period in range(_PERIODS):
        last, defaulted, stopped = _F(period == _PERIODS - 1), lost[period], forgone[period]
        for at in range(_BLOCK):
            fee[at] += fee_rate * performing[at]
            performing[at] = max(performing[at] - defaulted[at], _ZERO)
            par[at] = performing[at] + recovery * defaulted[at]
        for at in range(_BLOCK):
            earning[at] = max(earning[at] - stopped[at], _ZERO)
            paid = min(fee[at], earning[at])
            fee[at] -= paid
            cash[at] = net[at] = earning[at] - paid
        for note in range(_NOTES):
            balance, interest = balances[note], due[note]
            coupon, defers = coupons[note], _F(note > 0)
            for at in range(_BLOCK):
                claim, missed = balance[at] + interest[at], interest[at]
                balance[at] += defers * missed
                interest[at] = claim * coupon + (_ONE - defers) * missed
        for note in range(_NOTES):
            _pay(due[note], cash)
            for at in range(_BLOCK):
                covered[at], excess[at], cure[at] = _ZERO, -net[at] / ic_trigger, _ZERO
            for senior in range(note + 1):
                balance, coupon = balances[senior], coupons[senior]
                for at in range(_BLOCK):
                    covered[at] += balance[at]
                    excess[at] += balance[at] * coupon
            for senior in range(note + 1):
                balance, coupon = balances[senior], coupons[senior]
                for at in range(_BLOCK):
                    cure[at] += min(max(excess[at], _ZERO) / coupon, balance[at])
                    excess[at] -= balance[at] * coupon
            trigger, balance, floor = oc_triggers[note], balances[note], principal[note]
            for at in range(_BLOCK):
                budget[at] = min(max(cure[at], covered[at] - par[at] / trigger), cash[at])
                cash[at] -= budget[at]
            for senior in range(note + 1):
                _pay(balances[senior], budget)
            for at in range(_BLOCK):
                paid = min(max(balance[at] - floor[at], _ZERO), cash[at] + budget[at])
                balance[at] -= paid
                cash[at] += budget[at] - paid
        for at in range(_BLOCK):
            cash[at] = recovery * defaulted[at] + last * (performing[at] + cash[at])
        _pay(fee, cash)
        for note in range(_NOTES):
            balance, floor = balances[note], principal[note]
            _pay(due[note], cash)
            _pay(balance, cash)
            for at in range(_BLOCK):
                floor[at] = min(floor[at], balance[at])
    for note in range(_NOTES):
        present = (_ONE + coupons[note]) ** -_PERIODS / sizes[note]
        for at in range(_BLOCK):
            losses[note, at] = (balances[note, at] + due[note, at]) * present


@_compiled
def _sums(generator: Any, pool: Any, rho: float, terms: Any, blocks: int) -> np.ndarray:
    lost, forgone = np.empty((_PERIODS, _BLOCK), _F), np.empty((_PERIODS, _BLOCK), _F)
    losses, sums = np.empty((_NOTES, _BLOCK), _F), np.zeros((2, _NOTES))
    for _ in range(blocks):
        _default(generator, pool, rho, lost, forgone)
        _waterfall(terms, lost, forgone, losses)
        for note in range(_NOTES):
            for at in range(_BLOCK):
                sums[0, note] += losses[note, at]
                sums[1, note] += losses[note, at] ** 2
    return sums


def expected_losses(deal: Any, paths: int, threads: int = 2) -> list[tuple[float, float]]:
    """Of each rated note of `credit_deals.cash_deal`, with its standard error."""
    tape, notes, index = deal.pool.tape, deal.notes[:-1], math.expm1(deal.rate / 4)
    par = tape.par / tape.par.sum()
    interest, chance = par * (index + tape.coupon / 4), -np.expm1(-tape.hazard * deal.horizon)
    pool = (par.astype(_F), interest.astype(_F), np.array(tape.hazard), special.ndtri(chance))
    by_note = np.array([(n.size, index + n.margin / 4, n.oc_trigger) for n in notes], _F).T.copy()
    single = (notes[0].ic_trigger, deal.fees.senior.rate / 4, deal.pool.recovery, interest.sum())
    terms, blocks = (*by_note, *map(_F, single)), paths // threads // _BLOCK

    def share(seed: np.random.SeedSequence) -> np.ndarray:
        generator = np.random.Generator(np.random.SFC64(seed))
        return _sums(generator, pool, deal.defaults.correlation, terms, blocks)

    with ThreadPoolExecutor(threads) as workers:
        sums = sum(workers.map(share, np.random.SeedSequence(0).spawn(threads)), np.zeros(()))
    count = blocks * threads * _BLOCK
    mean, square = sums / count
    return list(zip(mean, np.sqrt((square - mean**2) / (count - 1)), strict=True))
