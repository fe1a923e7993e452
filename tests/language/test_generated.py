"""Generated waterfalls, on random paths."""

from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sfsim
from sfsim.model.samples import Sampling
from tests.language.deals import generated
from tests.language.plain import Plain
from tests.support import on_paths, slow

PATHS = 32
NOTES = ("A", "IO", "B", "C", "Z")


def traced(deal):
    labels = []

    def one(numbers, draws):
        sampling, model = Sampling(draws, None, False), numbers.to_model()
        collateral = model.collateral(sampling)
        valuation = model.value(collateral, sampling)
        _, *parts = valuation.ledger()
        labels[:] = [[label for label, _ in part] for part in parts]
        amounts = [jnp.stack([amount for _, amount in part]) for part in parts]
        prices = {name: valuation.samples[f"{name}.price"] for name in NOTES}
        return amounts, collateral.flows, prices

    with jax.enable_x64(True):
        program = jax.jit(lambda numbers: on_paths(partial(one, numbers), PATHS, dtype=jnp.float64))
        amounts, flows, prices = jax.device_get(program(deal))
    payments, balances = (list(zip(*x, strict=True)) for x in zip(labels, amounts, strict=True))
    return payments, dict(balances), flows, prices


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 10))])
def test_cash_in_is_cash_out_no_balance_is_negative_and_plain_python_agrees(seed):
    table = generated(seed)
    payments, balances, flows, prices = traced(sfsim.load(table))
    par, by_payee = table["pool"]["par"], defaultdict(float)
    cash_in = sum(x for entry, x in payments if entry.account == "received")
    for entry, amount in payments:
        by_payee[entry.payee] += amount * (entry.account != "received")
    held = balances["accounts.one.balance"] + balances["accounts.two.balance"]
    kept = np.diff(held, axis=0, prepend=table["accounts"]["one"]["balance"])
    paid_out = sum(x for payee, x in by_payee.items() if payee not in ("one", "two"))
    np.testing.assert_allclose(paid_out + kept, cash_in, atol=1e-8)
    assert not held[-1].any()
    assert min(balance.min() for balance in balances.values()) >= 0
    assert min(x.min() for entry, x in payments if entry.item != "draw") > -1e-9

    for path in range(PATHS):
        columns = {k: par * x[:, path] for k, x in flows._asdict().items() if x is not None}
        by_date = [SimpleNamespace(**{k: x[t] for k, x in columns.items()}) for t in range(16)]
        plain = Plain(table, by_date)
        for payee in (*NOTES, "equity", "servicer", "trustee"):
            expected = [plain.paid[period, payee] for period in range(1, 17)]
            np.testing.assert_allclose(by_payee[payee][:, path], expected, atol=1e-6, err_msg=payee)
        for name in plain.after[1]:
            expected = [plain.after[period][name] for period in range(1, 17)]
            np.testing.assert_allclose(balances[name][:, path], expected, atol=1e-6, err_msg=name)

    coupons = {note["name"]: note.get("coupon") for note in table["notes"]}
    coupons["B"] = np.where(balances["triggers.loss"], 0.08, 0.05)
    sizes = {note["name"]: note.get("balance", 3e5) for note in table["notes"]}
    for name in NOTES:  # a price is the receipts, discounted at the path's own coupons
        factors = 1 / np.cumprod(np.broadcast_to(1 + coupons[name] / 4, (16, PATHS)), 0)
        value = (factors * by_payee[name]).sum(0) / sizes[name]
        np.testing.assert_allclose(prices[name], value, atol=1e-9, err_msg=name)
