"""The standard waterfall in plain Python, one path at a time, from the manual's description."""

import datetime
import math
from collections import defaultdict
from types import SimpleNamespace


def _get(section, key, default=0.0):
    value = getattr(section, key, None)
    return default if value is None else value


class Plain:
    """`paid[period, payee]` is the cash that each party got. Amounts are shares of the pool."""

    def __init__(self, deal, flows, defaulted_at_start, market=None):
        """`market` says what 1 of bought par does by its age, and on each date."""
        self.deal, self.n = deal, deal.payments_per_year
        sizes = [note.size for note in deal.notes[:-1]]
        self.notes, self.classes = [], []
        self.on_hand = (
            _get(deal.accounts and deal.accounts.principal, "balance") / deal.pool.total_par
        )
        for note, size in zip(deal.notes, [*sizes, 1 + self.on_hand - sum(sizes)], strict=True):
            if not note.pari_passu:
                self.classes.append([])
                defers = _get(note, "deferrable", len(self.classes) > 1)
            book = SimpleNamespace(terms=note, size=size, principal=size, defers=defers, missed=0.0)
            book.deferred = _get(note, "deferred")
            self.notes.append(book)
            self.classes[-1].append(book)
        self.debt = self.classes[:-1]
        self.owed = {
            f"{rank}_fee": _get(getattr(deal.fees, rank), "arrears")
            for rank in ("senior", "junior")
        }
        self.owed["swap"] = 0.0
        self.reserve = _get(deal.reserve, "balance")
        self.paid, self.market, self.vintages = defaultdict(float), market, []
        self.calendar(len(flows))
        self.in_default = self.sold = self.called = False
        self.lag = round(deal.pool.recovery_lag * self.n)
        self.waiting = [(max(self.lag, 1), *defaulted_at_start)]
        self.fee_base = 1 - defaulted_at_start[0]
        for self.t, flow in enumerate(flows, 1):
            self.final = self.t == len(flows)
            self.period(flow)

    def calendar(self, periods):
        deal, step = self.deal, 12 // self.n
        self.times = [t / self.n for t in range(periods + 1)]
        self.dates = None
        if first := deal.first_payment_date:
            months = [first.year * 12 + first.month - 1 + step * t for t in range(periods - 1)]
            regular = [datetime.date(m // 12, m % 12 + 1, first.day) for m in months]
            self.dates = [deal.last_payment_date or deal.start_date, *regular, deal.maturity_date]
            self.times = [0] + [(day - deal.start_date).days / 365.25 for day in self.dates[1:]]

    def accrual(self, day_count="30/360"):
        if self.dates is None:
            return (365.25 / 360 if day_count == "act/360" else 1) / self.n
        a, b = self.dates[self.t - 1 : self.t + 1]
        if day_count == "act/360":
            return (b - a).days / 360
        return (360 * (b.year - a.year) + 30 * (b.month - a.month) + b.day - a.day) / 360

    def index(self, day_count="30/360"):
        deal, accrual = self.deal, self.accrual(day_count)
        if deal.forward is not None:
            return deal.forward[min(self.t, len(deal.forward)) - 1]
        years = accrual * (360 / 365.25 if day_count == "act/360" else 1)
        return math.expm1(deal.rate * years) / accrual

    def reached(self, years):
        return self.times[self.t] >= years - 1e-9

    def reinvesting(self):
        buying = self.deal.reinvestment
        return bool(buying) and self.times[self.t] <= buying.years + 1e-9 and not self.final

    def buy(self, limit):
        bought = self.give("collateral", limit) / self.deal.reinvestment.price
        self.vintages.append(SimpleNamespace(t=self.t, unprepaid=bought, par=bought))
        self.fee_base += bought
        self.counted += bought * (1 - self.ccc_haircut())

    def with_purchases(self, flow):
        flow, market = SimpleNamespace(**vars(flow)), self.market
        for loans in self.vintages:
            age, date = self.t - loans.t - 1, self.t - 1
            if age < len(market.closing):
                exposed = loans.unprepaid * market.defaulting[date]
                defaulted = exposed * market.defaulted[age]
                flow.defaulted += defaulted
                flow.recoverable += exposed * market.recoverable[age]
                flow.interest += loans.unprepaid * market.accruing[age] * market.interest[date]
                loans.unprepaid *= market.staying[date]
                left = 0 if self.final else loans.unprepaid * market.closing[age]
                flow.principal += loans.par - defaulted - left
                flow.performing += left
                loans.par = left
        return flow

    def performing_assets(self, *columns):
        tape = self.deal.pool.tape
        statuses = tape.status or ["performing"] * len(tape.name)
        kept = [at for at, status in enumerate(statuses) if status == "performing"]
        whole = sum(tape.par[at] for at in kept)
        return [(tape.par[at] / whole, *(getattr(tape, c)[at] for c in columns)) for at in kept]

    def ccc_haircut(self):
        """As a share of performing par."""
        ccc = self.deal.haircuts.ccc
        if ccc is None:
            return 0.0
        assets = self.performing_assets("price", "rating")
        rated = sorted((price, par) for par, price, rating in assets if rating.startswith("C"))
        held = sum(par for _, par in rated)
        share = held if ccc.share is None else ccc.share[min(self.t, len(ccc.share)) - 1]
        excess, haircut = max(share - ccc.limit, 0), 0.0
        for price, par in rated:
            taken = min(excess, par * share / held)
            haircut, excess = (
                haircut + taken * (1 - _get(ccc, "price", min(price, 1))),
                excess - taken,
            )
        return haircut

    def incentive_fee(self):
        """Equity's cash flows, compounded at the hurdle, show what it still lacks."""
        if fee := self.deal.fees.incentive:
            name, now = self.notes[-1].terms.name, self.times[self.t]
            flows = [(self.times[t], self.paid[t, name]) for t in range(1, self.t + 1)]
            flows.append((0, -fee.outlay * self.notes[-1].size))
            lacking = -sum(amount * (1 + fee.hurdle) ** (now - time) for time, amount in flows)
            self.give("incentive_fee", fee.share * max(self.cash - max(lacking, 0), 0))

    def give(self, payee, owed, reserve=False):
        if reserve and owed > self.cash:
            drawn = min(owed - self.cash, self.reserve)
            self.reserve, self.cash = self.reserve - drawn, self.cash + drawn
        amount = min(owed, self.cash)
        self.cash -= amount
        self.paid[self.t, payee] += amount
        return amount

    def expense(self, name, capped=True, reserve=False):
        room = self.room.get(name, math.inf) if capped else math.inf
        amount = self.give(name, min(self.owed[name], room), reserve)
        self.owed[name] -= amount
        if capped and name in self.room:
            self.room[name] -= amount

    def interest(self, group, reserve=False, limit=math.inf):
        due = sum(note.due for note in group)
        amount = self.give("", min(due, limit), reserve)
        for note in group:
            share = amount * note.due / due if due else 0
            note.due -= share
            self.paid[self.t, note.terms.name] += share

    def repay(self, groups, limit=math.inf, principal=True):
        for group in groups:
            claims = [note.deferred + note.principal * principal for note in group]
            amount = self.give("", min(sum(claims), limit))
            limit -= amount
            for note, claim in zip(group, claims, strict=True):
                share = amount * claim / sum(claims) if amount > 0 else 0
                self.paid[self.t, note.terms.name] += share
                note.principal -= max(share - note.deferred, 0)
                note.deferred = max(note.deferred - share, 0)

    def cure(self, rank, from_principal):
        groups = self.classes[: rank + 1]
        for tested in self.classes[rank]:
            debt = sum(note.principal + note.deferred for group in groups for note in group)
            need = 0.0
            if trigger := tested.terms.oc_trigger:
                if from_principal:
                    need = (trigger * debt - self.counted - self.cash) / (trigger - 1)
                else:
                    need = debt - (self.counted + self.principal_cash) / trigger
            if trigger := tested.terms.ic_trigger:
                need = max(need, self.paydown_for(groups, self.net_interest / trigger))
            floor = self.cash - max(need, 0)
            for group in groups:
                if from_principal and self.deal.waterfall.interest_before_cure and group[0].defers:
                    self.interest(group, limit=max(self.cash - floor, 0))
                self.repay([group], max(self.cash - floor, 0))

    @staticmethod
    def paydown_for(groups, allowed_interest):
        def interest_after(paydown):
            total = 0.0
            for group in groups:
                balance = sum(note.principal + note.deferred for note in group)
                left = max(balance - paydown, 0) / balance if balance > 1e-14 else 0
                total += left * sum((note.principal + note.deferred) * note.rate for note in group)
                paydown = max(paydown - balance, 0)
            return total

        low, high = 0.0, 10.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if interest_after(middle) > allowed_interest else (low, middle)
            )
        return low

    def junior_fees(self):
        self.expense("senior_fee", capped=False)
        self.expense("junior_fee")

    def period(self, flow):
        deal, t = self.deal, self.t
        for note in self.notes:
            terms = note.terms
            index = max(self.index(terms.day_count), _get(terms, "floor", -1))
            annual = _get(terms, "coupon") if terms.margin is None else max(index + terms.margin, 0)
            note.rate = annual * self.accrual(terms.day_count)
            note.due = (note.principal + note.deferred + note.missed) * note.rate + note.missed
        self.room = {}
        for rank in ("senior", "junior"):
            fee = getattr(deal.fees, rank)
            awaited = sum(item[2] for item in self.waiting) * (_get(fee, "runs_until") == "end")
            fixed = _get(fee, "fixed") if self.fee_base + awaited > 1e-11 else 0
            self.owed[f"{rank}_fee"] += (_get(fee, "rate") * self.fee_base + fixed) * self.accrual()
            self.room[f"{rank}_fee"] = _get(fee, "cap", math.inf) * self.accrual()

        flow, scale = self.with_purchases(flow), 0.0 if self.sold else 1.0
        self.waiting.append((t + self.lag, scale * flow.defaulted, scale * flow.recoverable))
        arrived = [item for item in self.waiting if item[0] <= t or self.final]
        self.waiting = [item for item in self.waiting if item[0] > t and not self.final]
        income = scale * flow.interest
        self.principal_cash = scale * flow.principal + sum(item[2] for item in arrived)
        self.principal_cash += self.on_hand * (t == 1)
        if deal.swap and not self.sold and self.times[t] <= deal.swap.years + 1e-9:
            net = deal.swap.notional * (deal.swap.fixed_rate - self.index()) * self.accrual()
            net *= 1 if deal.swap.pay == "fixed" else -1
            income, self.owed["swap"] = income + max(-net, 0), self.owed["swap"] + max(net, 0)
        earnings = self.reserve * _get(deal.reserve, "rate") * self.accrual()
        if _get(deal.reserve, "earnings") == "interest":
            income += earnings
        else:
            self.reserve += earnings

        performing, awaited = scale * flow.performing, sum(item[2] for item in self.waiting)
        credit = awaited
        if deal.haircuts.defaulted is not None:
            credit = (1 - deal.haircuts.defaulted) * sum(item[1] for item in self.waiting)
        deferring = scale * _get(flow, "deferring")
        self.counted = performing + credit + (1 - _get(deal.haircuts, "deferring", 0.9)) * deferring
        self.unadjusted, self.counted = self.counted, self.counted - performing * self.ccc_haircut()
        self.fee_base = performing + deferring
        senior = min(self.owed["senior_fee"], self.room["senior_fee"]) + self.owed["swap"]
        self.net_interest = max(income - senior, 0)

        sale = self.enforce(income, performing + awaited + scale * _get(flow, "deferring_value"))
        if self.in_default or self.called:
            self.cash, self.reserve = income + self.principal_cash + sale + self.reserve, 0.0
            self.principal_waterfall(enforced=True)
        else:
            self.interest_waterfall(income)
            self.cash = self.principal_cash
            if self.final:
                self.cash, self.reserve = self.cash + self.reserve, 0.0
            self.principal_waterfall(enforced=False)
        for note in self.notes:
            if note.defers:
                note.deferred += note.due
            else:
                note.missed = note.due
                self.in_default |= (
                    bool(deal.event_of_default) and note.missed > 1e-11 and not self.called
                )

    def down_to(self, name):
        """What is owed on a note's class and those above it; with None, on all the debt."""
        owed = 0.0
        for group in self.debt:
            owed += sum(note.principal + note.deferred for note in group)
            if name in [note.terms.name for note in group]:
                break
        return owed

    def enforce(self, income, saleable):
        deal, default = self.deal, self.deal.event_of_default
        if default and default.oc_trigger and not self.called:
            senior = sum(note.principal for note in self.notes if not note.defers)
            senior = self.down_to(default.note) if default.note else senior
            collateral = self.unadjusted + self.principal_cash
            self.in_default |= collateral < default.oc_trigger * senior - 1e-11
        if self.in_default and default.remedy == "liquidate":
            return self.sell(saleable * (1 - default.discount))
        claims = sum(note.principal + note.deferred + note.due for note in self.notes[:-1])
        for call in (deal.auction_call, deal.optional_call, deal.clean_up_call):
            if not call or self.final or not self.reached(_get(call, "after")) or claims <= 1e-11:
                continue
            if call.discount is None:
                bid = saleable * sum(par * price for par, price in self.performing_assets("price"))
            else:
                bid = saleable * (1 - call.discount)
            left = bid + income + self.principal_cash + self.reserve - claims
            left -= sum(self.owed.values()) + _get(call, "equity_price") * self.notes[-1].size
            pool = self.fee_base + self.principal_cash * self.reinvesting()
            has_something = call is deal.auction_call or saleable > 1e-11
            if left > 0 and has_something and pool < _get(call, "factor", math.inf):
                self.called = True
                return self.sell(bid)
        return 0.0

    def sell(self, proceeds):
        self.sold, self.waiting, self.fee_base = True, [], 0.0
        return proceeds

    def interest_waterfall(self, income):
        deal, self.cash = self.deal, income
        self.expense("senior_fee", reserve=True)
        self.expense("swap", reserve=True)
        for rank, group in enumerate(self.debt):
            self.interest(group, reserve=not group[0].defers)
            self.cure(rank, from_principal=False)
            self.repay([group], principal=False)
        if (test := deal.interest_diversion) and self.reinvesting():
            lacking = test.trigger * self.down_to(test.note) - self.counted - self.principal_cash
            cost = max(lacking, 0) * deal.reinvestment.price / (1 - self.ccc_haircut())
            self.buy(min(cost, test.share * self.cash))
        if deal.reserve and not self.final:
            self.reserve += self.give("", max(deal.reserve.target - self.reserve, 0))
        self.junior_fees()
        if deal.turbo and self.reached(deal.turbo.after):
            everyone = [[note for group in self.debt for note in group]]
            order = {"reverse": self.debt[::-1], "sequential": self.debt, "pro-rata": everyone}
            self.repay(order[deal.turbo.order], deal.turbo.share * self.cash)
        if self.final:
            self.principal_cash += self.cash
        else:
            self.incentive_fee()
            self.give(self.notes[-1].terms.name, math.inf)

    def principal_waterfall(self, enforced):
        deal = self.deal
        self.expense("senior_fee")
        self.expense("swap")
        for group in self.debt:
            if not group[0].defers:
                self.interest(group)
        pro_rata = deal.waterfall.principal_order == "pro-rata" and not enforced
        if pro_rata or (deal.reinvestment and not enforced):
            for rank in range(len(self.debt)):
                self.cure(rank, from_principal=True)
        if self.reinvesting() and not enforced:
            self.buy(math.inf)
        if pro_rata:
            self.repay([[note for group in self.debt for note in group]])
        for group in self.debt:
            self.interest(group)
            self.repay([group])
        self.junior_fees()
        self.incentive_fee()
        self.repay(self.classes[-1:])
        self.give(self.notes[-1].terms.name, math.inf)
