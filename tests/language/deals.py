"""Small deals in the waterfall language."""

import numpy as np

import sfsim

RESIDUAL = {"pay": "residual"}
STEPS = [
    {"pay": "interest", "notes": ["A", "B"]},
    {"pay": "principal", "notes": ["A", "B"], "limit": "pool.principal"},
]
# A pool of 1,200 that earns 1% a month, and repays 100 each month.
TABLE = {
    "format": 1,
    "kind": "cash",
    "horizon": 1,
    "rate": 0.04,
    "payments_per_year": 12,
    "pool": {"par": 1200, "coupon": 0.12, "amortization": "equal-principal", "recovery": 0.4},
    "notes": [
        {"name": "A", "balance": 800, "coupon": 0.06},
        {"name": "B", "balance": 300, "coupon": 0.09},
        {"name": "equity", "balance": 100},
    ],
    "waterfall": {"available": [*STEPS, RESIDUAL]},
}


def deal(*first, last=(), values=None, **keys):
    """With further steps before and after the usual two."""
    steps = {"waterfall": {"available": [*first, *STEPS, *last, RESIDUAL]}}
    return sfsim.load(TABLE | steps | keys, values or {})


class Ledger:
    def __init__(self, deal, **options):
        self.result = sfsim.cashflows(deal, **options)

    def paid(self, payee, item=None):
        """By date."""
        amounts = np.zeros(len(self.result.balances))
        for line in self.result.ledger:
            if (
                line["account"] != "received"
                and line["payee"] == payee
                and item in (None, line["item"])
            ):
                amounts[line["period"] - 1] += line["amount"]
        return amounts

    def __getitem__(self, balance):
        return np.array([row[balance] for row in self.result.balances])


def generated(seed):
    """A deal's table, with a random waterfall that uses every kind of step and key."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(names):
        return [str(x) for x in rng.permutation(names)[: rng.integers(1, len(names) + 1)]]

    def share(most):
        return round(float(rng.uniform(0, most)), 4)

    def amount(*more):
        note = pick("A", "B", "C")
        return pick(
            *("formulas.due", "pool.principal", "pool.losses - 300", "terms.schedule", 2500.0),
            f"{share(0.1)} * {note}.balance",
            f"max({note}.interest_due, 9000 - accounts.one.balance)",
            f"abs(pool.interest - {note}.interest_due) / 3",
            f"{share(9000)} if triggers.low else min({share(9000)}, {note}.original_balance / 7)",
            *more,
        )

    def condition():
        return pick(
            *("triggers.loss", "not triggers.loss", "triggers.low or period > 11"),
            f"pool.factor > {share(1)} and not triggers.low",
            f"{share(2e5)} < A.balance <= {share(4e5) + 2e5}",
            f"cash >= {share(4e4)}",
            f"accounts.two.balance < {share(9000)} * years",
        )

    def step(pay):
        own = {
            "fee": pick(FEES[0], FEES[1], {"name": "trustee"}),
            "interest": {"notes": some(["A", "IO", "B", "C", "Z"])},
            "principal": {"notes": some(["A", "B", "C", "Z"])},
            "transfer": {"to": pick("one", "two")},
            "writedown": {"notes": some(["B", "C"]), "amount": "pool.losses"},
            "residual": {"limit": "0.05 * cash"},
        }.get(pay, {"notes": ["C", "B"]})
        keys = {"order": pick("sequential", "reverse", "pro-rata")} if "notes" in own else {}
        keys |= {"when": condition()} if rng.random() < 0.5 else {}
        keys |= {"limit": amount("0.3 * cash")} if rng.random() < 0.7 else {}
        if pay != "writedown" and rng.random() < 0.25:
            keys["from"] = "two" if own.get("to") == "one" else "one"
            own = own | {"to": pick(own["to"], "cash")} if pay == "transfer" else own
        return {"pay": pay} | keys | own

    kinds = [
        *["fee", "interest", "principal", "transfer"] * 2,
        "writedown",
        "reimburse",
        "residual",
    ]
    steps = [step(str(pay)) for pay in rng.permutation(kinds)]
    steps += [{"pay": "fee"} | fee for fee in FEES]
    steps += [{"pay": "interest", "notes": ["A", "IO", "B", "C"]}]
    steps += [{"pay": "principal", "notes": ["A", "B", "C", "Z"], "limit": "formulas.due"}]
    steps += [{"pay": "writedown", "notes": ["C", "B"], "amount": "0.1 * pool.losses"}]
    return TABLE | {
        "horizon": 4,
        "payments_per_year": 4,
        "pool": {"par": 1e6, "coupon": 0.09, "amortization": "level", "recovery": 0.4},
        "defaults": {"cdr": 0.06, "volatility": 0.5},
        "prepayments": {"cpr": share(0.3)},
        "notes": [
            {"name": "A", "balance": 6e5, "coupon": 0.04, "deferrable": False},
            {"name": "IO", "notional": "0.5 * A.balance", "coupon": 0.01, "deferrable": False},
            {"name": "B", "balance": 2e5, "coupon": "0.08 if triggers.loss else 0.05"},
            {"name": "C", "balance": 1e5, "coupon": 0.07, "deferrable": pick(True, False)},
            {"name": "Z", "balance": 5e4, "coupon": 0.06, "accretes": True},
            {"name": "equity", "balance": 5e4},
        ],
        "terms": {"cushion": share(0.1), "schedule": [share(5e4) for _ in range(9)]},
        "formulas": {
            "target": "(1 - terms.cushion) * pool.balance",
            "due": "notes.balance - formulas.target",
        },
        "triggers": {
            "loss": {"when": f"pool.cumulative_loss > {share(0.05) + 0.02}", "cures": False},
            "low": {"when": "pool.losses > 0.01 * pool.opening_balance"},
        },
        "accounts": {
            "one": {"balance": 9000.0, "rate": 0.02},
            "two": {"balance": 0.0, "rate": 0.0},
        },
        "waterfall": {"available": [*steps, RESIDUAL]},
    }


FEES = (
    {"name": "servicer", "amount": "0.0025 * pool.opening_balance"},
    {"name": "trustee", "amount": 700.0},
)
