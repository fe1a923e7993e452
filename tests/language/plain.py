"""The waterfall language in plain Python, from the manual. `eval` works out its formulas."""

from collections import defaultdict
from types import SimpleNamespace as Group


class Lazy:
    def __init__(self, read):
        self._read = read

    def __getattr__(self, name):
        return self._read(name)


class Plain:
    """For a deal's table with balances and one `available` list, on given flows in currency.

    `paid[period, payee]` is cash, and `after[period]` holds the balances and the triggers.
    """

    def __init__(self, table, flows):
        self.table, self.per_year = table, table["payments_per_year"]
        self.notes = {
            note["name"]: Group(
                terms=note,
                balance=note.get("balance", 0.0),
                principal=note.get("balance", 0.0),
                original_balance=note.get("balance", 0.0),
                written_down=0.0,
                missed=0.0,
                defers=note.get("deferrable", True),
            )
            for note in table["notes"]
        }
        self.accounts = {k: Group(**x) for k, x in table.get("accounts", {}).items()}
        self.on, self.arrears = defaultdict(bool), defaultdict(float)
        self.paid, self.after = defaultdict(float), {}
        par = table["pool"]["par"]
        self.pool = Group(balance=par, original_balance=par, cumulative_loss=0.0)
        for self.period, flow in enumerate(flows, 1):
            self.final = self.period == len(flows)
            self.collect(flow)
            self.charged = set()
            for step in table["waterfall"]["available"]:
                self.run(step)
            self.close()

    def term(self, name):
        value = self.table["terms"][name]
        return value[min(self.period, len(value)) - 1] if isinstance(value, list) else value

    def value(self, formula, cash=None):
        if not isinstance(formula, str):
            return formula
        debt = [note for note in self.notes.values() if "coupon" in note.terms]
        names = self.notes | {
            "pool": self.pool,
            "period": self.period,
            "years": self.period / self.per_year,
            "cash": cash,
            "notes": Lazy(lambda figure: sum(getattr(note, figure) for note in debt)),
            "terms": Lazy(self.term),
            "formulas": Lazy(lambda name: self.value(self.table["formulas"][name], cash)),
            "triggers": Group(**self.on),
            "accounts": Group(**self.accounts),
        }
        return eval(formula, names)

    def collect(self, flow):
        pool = self.pool
        pool.opening_balance, pool.balance = pool.balance, flow.performing
        pool.interest, pool.principal = flow.interest, flow.principal
        pool.losses, pool.factor = (
            flow.defaulted - flow.recoverable,
            pool.balance / pool.original_balance,
        )
        pool.cumulative_loss += pool.losses / pool.original_balance
        self.cash = flow.interest + flow.principal + flow.recoverable
        for account in self.accounts.values():
            account.balance *= 1 + account.rate / self.per_year
        for name, trigger in self.table.get("triggers", {}).items():
            stays = self.on[name] and not trigger.get("cures", True)
            self.on[name] = stays or self.value(trigger["when"])
        for note in self.notes.values():
            rate = max(self.value(note.terms.get("coupon", 0.0)), 0) / self.per_year
            notional = max(self.value(note.terms.get("notional", 0.0)), 0)
            note.interest_due = (note.balance + notional + note.missed) * rate + note.missed
        for account in self.accounts.values() if self.final else ():
            self.cash, account.balance = self.cash + account.balance, 0.0

    def run(self, step):
        account = self.accounts.get(step.get("from"))
        cash = account.balance if account else self.cash
        if not self.value(step.get("when", True), cash):
            return
        if step["pay"] == "fee" and "amount" in step and step["name"] not in self.charged:
            self.charged.add(step["name"])
            self.arrears[step["name"]] += max(self.value(step["amount"], cash), 0)
        limit = max(self.value(step.get("limit", 1e30), cash), 0)
        if step["pay"] == "writedown":
            return self.write_down(step, min(max(self.value(step["amount"], cash), 0), limit))
        spent = getattr(self, step["pay"])(step, min(cash, limit))
        if account:
            account.balance -= spent
        else:
            self.cash -= spent

    def shares(self, step, budget, claim):
        notes = [self.notes[name] for name in step["notes"]]
        if step.get("order") == "pro-rata":
            whole = sum(map(claim, notes))
            return [
                (note, claim(note) * (min(budget / whole, 1) if whole > 1e-9 else 0))
                for note in notes
            ]
        shares = []
        for note in notes[::-1] if step.get("order") == "reverse" else notes:
            shares.append((note, min(budget, claim(note))))
            budget -= shares[-1][1]
        return shares

    def give(self, shares):
        for note, amount in shares:
            self.paid[self.period, note.terms["name"]] += amount
        return sum(amount for _, amount in shares)

    def fee(self, step, budget):
        amount = min(budget, self.arrears[step["name"]])
        self.arrears[step["name"]] -= amount
        self.paid[self.period, step["name"]] += amount
        return amount

    def interest(self, step, budget):
        shares = self.shares(step, budget, lambda note: note.interest_due)
        for note, amount in shares:
            note.interest_due -= amount
        return self.give(shares)

    def principal(self, step, budget):
        shares = self.shares(
            step, budget, lambda x: x.balance + x.interest_due * x.terms.get("accretes", False)
        )
        for note, amount in shares:
            note.interest_due -= max(amount - note.balance, 0)
            note.balance = max(note.balance - amount, 0)
            note.principal = min(note.principal, note.balance)
        return self.give(shares)

    def write_down(self, step, loss):
        for note, amount in self.shares(step, loss, lambda note: note.principal):
            note.balance, note.principal = note.balance - amount, note.principal - amount
            note.written_down += amount

    def reimburse(self, step, budget):
        shares = self.shares(step, budget, lambda note: note.written_down)
        for note, amount in shares:
            note.written_down -= amount
        return self.give(shares)

    def transfer(self, step, budget):
        if step["to"] == "cash":
            self.cash += budget
        elif self.final:
            return 0.0
        else:
            self.accounts[step["to"]].balance += budget
        return budget

    def residual(self, step, budget):
        return self.give([(list(self.notes.values())[-1], budget)])

    def close(self):
        after = {f"accounts.{name}.balance": x.balance for name, x in self.accounts.items()}
        after |= {f"triggers.{name}": float(on) for name, on in self.on.items()}
        for name, note in list(self.notes.items())[:-1]:
            if note.defers:
                note.balance += note.interest_due
            note.missed = 0.0 if note.defers else note.interest_due
            note.principal = note.balance if note.terms.get("accretes") else note.principal
            after[f"{name}.balance"] = note.principal
        self.after[self.period] = after
