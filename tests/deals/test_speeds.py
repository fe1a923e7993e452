"""Loans' own ages, schedules and cut-off dates, against a plain loop over loans and months."""

import csv
import datetime

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sfsim
from sfsim.model.samples import Sampling
from sfsim_kernels.credit import curves
from tests.support import SHARED, needs_shared, on_paths

DEAL = {"format": 1, "kind": "cash", "rate": 0.03, "payments_per_year": 12, "horizon": 4}
DEAL |= {"notes": [{"name": "A", "size": 0.8, "coupon": 0.03}, {"name": "rest"}]}
TAPE = {
    "name": list("abcde"),
    "par": [3e6, 1e6, 2e6, 1.5e6, 2.5e6],
    "coupon": [0.09, 0.0, 0.05, 0.12, 0.07],
    "remaining_months": [40, 18, 44, 30, 36],
    "age_months": [2, 53, 17, 2, 31],
    "amortization": ["level", "level", "equal-principal", "bullet", "level"],
    "interest_only_months": [0, 0, 6, 0, 9],
    "amortization_years": [0, 0, 0, 0, 10],
    "servicing_fee": [0.01, 0.0, 0.005, 0.02, 0.01],
}
CUTOFFS = ["2017-02-01", "2017-01-01", "2016-12-31", "2017-01-31", "2016-12-01"]
DATED = {"start_date": "2017-02-23", "first_payment_date": "2017-03-18"}
SPREAD = {"volatility": 0.5, "mean_reversion": 0.5, "share": 0.5}
ITEMS = ("interest", "principal", "defaulted", "performing", "prepaid")


def monthly(annual):
    return 1 - (1 - annual) ** (1 / 12)


def smm(speeds, age):
    if "abs" in speeds:
        left = 1 - speeds["abs"] * (age - 1)
        return min(speeds["abs"] / left, 1) if left > 0 else 1
    return monthly(speeds.get("cpr") or speeds["psa"] * 0.002 * min(age, 30))


def sda(age):
    return np.interp(age, [0, 30, 60, 120], [0, 0.006, 0.006, 0.0003])


def plain(tape, payments, firsts, prepaying, defaulting, months_each=1):
    """The rates are functions of a loan's place, its age, and the payment's place."""
    found = {item: np.zeros(payments) for item in ITEMS}
    for at, balance in enumerate(tape["par"]):
        loan = {key: column[at] for key, column in tape.items()}
        rate, waits = loan["coupon"] / 12, loan.get("interest_only_months", 0)
        due, month = loan["remaining_months"], 0
        term = waits + 12 * loan["amortization_years"] if loan.get("amortization_years") else due
        for payment in range(payments):
            for _ in range(months_each if payment else firsts[at]):
                month += 1
                left, age = term - month + 1, loan["age_months"] + month
                if month >= due:
                    share = 1
                elif month <= waits or loan["amortization"] == "bullet":
                    share = 0
                elif loan["amortization"] == "equal-principal" or rate == 0:
                    share = 1 / left
                else:
                    share = rate / ((1 + rate) ** left - 1)
                lost = defaulting(at, age, payment)
                prepaid = balance * (1 - share) * min(prepaying(at, age, payment), 1 - lost)
                paying, net = balance * (1 - lost), rate - loan.get("servicing_fee", 0) / 12
                amounts = (paying * net, paying * share + prepaid, balance * lost, 0, prepaid)
                for item, amount in zip(ITEMS, amounts, strict=True):
                    found[item][payment] += amount
                balance = paying * (1 - share) - prepaid
            found["performing"][payment] += balance
    return found


def certain_flows(deal):
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(lambda x: x.to_model().collateral(None).flows)(deal))


def assert_same(flows, expected, par, cents=0.1):
    for item in ITEMS:
        assert par * getattr(flows, item) == pytest.approx(expected[item], abs=cents / 100), item


@pytest.mark.parametrize("speeds", [{"abs": 0.017}, {"psa": 2.5}, {"cpr": 0.1}])
@pytest.mark.parametrize("cutoffs, per_year", [(False, 12), (True, 12), (True, 4)])
def test_each_loan_runs_off_at_its_own_age(speeds, cutoffs, per_year):
    tape = TAPE | ({"cutoff_date": CUTOFFS} if cutoffs else {})
    keys = {"pool": {"tape": tape, "recovery": 0.5}, "prepayments": speeds, "defaults": {"sda": 9}}
    deal = sfsim.load(DEAL | keys | {"payments_per_year": per_year} | (DATED if cutoffs else {}))
    firsts = [1, 2, 2, 1, 3] if cutoffs else [1] * 5
    expected = plain(
        *(TAPE, 4 * per_year, firsts),
        *(lambda _, age, __: smm(speeds, age), lambda _, age, __: monthly(9 * sda(age))),
        12 // per_year,
    )
    assert_same(certain_flows(deal), expected, 10e6)


def sampled(deal, paths=3):
    """The pool's flows and the market's moves, in a generated kernel."""

    @jax.jit
    def simulate(numbers):
        def one(draws):
            collateral = numbers.to_model().collateral(Sampling(draws, None, False))
            return collateral.flows, collateral.moves.shift

        return on_paths(one, paths, dtype=jnp.float64)

    with jax.enable_x64(True):
        found = jax.device_get(simulate(deal))
    return [jax.tree.map(lambda x, at=at: x[..., at % x.shape[-1]], found) for at in range(paths)]


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("sensitivity", [0, 40])
def test_own_speeds_on_a_path(by_name, sensitivity):
    """By name, only the third loan can default."""
    tape = TAPE | {"cutoff_date": CUTOFFS} | ({"hazard": [0, 0, 1.5, 0, 0]} if by_name else {})
    defaults = {"copula": "gaussian", "correlation": 0.2} if by_name else {"cdr": 0.04}
    keys = {"pool": {"tape": tape, "recovery": 0.5}, "defaults": defaults}
    keys |= {"prepayments": {"psa": 3} | ({"rate_sensitivity": sensitivity} if sensitivity else {})}
    keys |= {"market": {"rate": {"volatility": 0.015, "mean_reversion": 0.1}}}
    for flows, shift in sampled(sfsim.load(DEAL | DATED | keys)):
        factor, lost = np.exp(-sensitivity * shift), flows.defaulted.argmax()
        assert flows.defaulted.any()

        def prepaying(_, age, payment, factor=factor):
            return 1 - (1 - smm({"psa": 3}, age)) ** factor[payment]

        def defaulting(at, _, payment, lost=lost):
            return float((at, payment) == (2, lost)) if by_name else monthly(0.04)

        assert_same(flows, plain(TAPE, 48, [1, 2, 2, 1, 3], prepaying, defaulting), 10e6)


def test_a_wandering_curve_moves_each_age_alike():
    """The flows of two loans are the sums of those that each has alone, on the same path."""

    def flows(rows):
        tape = {key: [column[at] for at in rows] for key, column in TAPE.items()}
        keys = {"defaults": {"sda": 9, "volatility": 0.4}, "prepayments": {"abs": 0.01}}
        deal = sfsim.load(DEAL | keys | {"pool": {"tape": tape, "recovery": 0.5}})
        return sum(tape["par"]) * np.array(sampled(deal, 1)[0][0][:5])

    assert flows([0, 4]) == pytest.approx(flows([0]) + flows([4]), abs=1e-3)


def test_a_seasoned_loan_has_its_own_life(tmp_path):
    (tmp_path / "t.csv").write_text("id,balance,rate,remaining_months,age_months\nx,1e6,6%,336,24")
    pool = {"tape": str(tmp_path / "t.csv"), "amortization": "level"}
    keys = {"pool": pool, "horizon": 30, "prepayments": {"psa": 2.5}, "defaults": {"cdr": 0}}
    deal = sfsim.load(DEAL | keys)
    loan = {"par": [1], "coupon": [0.06], "remaining_months": [336], "amortization": ["level"]}
    paid = plain(
        loan | {"age_months": [24]},
        360,
        [1],
        lambda _, age, __: smm({"psa": 2.5}, age),
        lambda *_: 0,
    )
    life = paid["principal"] @ np.arange(1, 361) / 12
    assert certain_flows(deal).principal @ np.arange(1, 361) / 12 == pytest.approx(life)
    assert life == pytest.approx(5.45, abs=0.005)
    assert list(deal.corrections_since_format_2()) == ["each loan has its own age"]


def test_greeks_in_a_speed_with_a_loan_past_its_end():
    keys = {"pool": {"tape": TAPE, "recovery": 0.5}, "defaults": {"sda": 2}}
    deal = sfsim.load(DEAL | keys | {"prepayments": {"abs": 0.0203}})

    @jax.jit
    def life(speed):
        flows = deal.with_values({"prepayments.abs": speed}).to_model().collateral(None).flows
        return flows.principal @ jnp.arange(48.0)

    with jax.enable_x64(True):
        slope = float(life(0.0203 + 1e-7) - life(0.0203 - 1e-7)) / 2e-7
        assert float(jax.grad(life)(0.0203)) == pytest.approx(slope, rel=1e-6)


def test_a_large_tape_is_summed_in_chunks():
    copies = {key: column * 500 for key, column in TAPE.items()}
    copies["name"] = list(map(str, range(2500)))
    keys = {"prepayments": {"abs": 0.015}, "defaults": {"cdr": 0}}
    expected = plain(TAPE, 48, [1] * 5, lambda _, age, __: smm({"abs": 0.015}, age), lambda *_: 0)
    assert_same(certain_flows(sfsim.load(DEAL | keys | {"pool": {"tape": copies}})), expected, 10e6)


def test_a_users_model_sees_each_loans_age():
    class ByAge(eqx.Module):
        def __call__(self, loan):
            return loan.age_months / 1000

    keys = {"pool": {"tape": TAPE | {"cutoff_date": CUTOFFS}}, "defaults": {"cdr": 0}}
    deal = sfsim.load(DEAL | DATED | keys).with_models(prepayments=ByAge())
    seen = 1000 * np.array(deal.modelled("prepayments.model"))
    assert seen[:, :2] == pytest.approx(np.array([[3, 4], [55, 56], [19, 20], [3, 4], [34, 35]]))


def test_abs_speeds_as_the_standard_formulas_tabulate_them():
    """Page SF-15, as transcribed in crmerrill/bma-standard-formulas: percent in a loan's month."""
    speeds, months = np.array([0.005, 0.015, 0.0175, 0.02]), np.array([50, 25, 48, 50])
    monthly_rates = 100 * np.array(curves.absolute(speeds, months))
    assert monthly_rates == pytest.approx([0.66, 2.34, 9.86, 100], abs=0.005)


def test_a_case_may_give_another_term_in_months():
    pool = {"coupon": 0.05, "remaining_months": 30}
    deal = sfsim.load(DEAL | {"pool": pool, "cases": {"new": {"pool.remaining_months": 48}}})
    assert (deal.pool.maturity, deal.with_case("new").pool.maturity) == (2.5, 4)


def test_a_cases_speed_replaces_the_deals():
    cases = {"auto": {"prepayments.abs": "1.5%"}, "flat": {"prepayments.cpr": 0.1}}
    keys = {"pool": {"coupon": 0.05}, "cases": cases}
    deal = sfsim.load(DEAL | keys | {"prepayments": {"psa": 1}})
    assert deal.with_case("auto").prepayments.to_dict() == {"abs": 0.015}
    deal = deal.with_values({"prepayments": {"abs": 0.01}})
    assert deal.with_case("flat").prepayments.to_dict() == {"cpr": 0.1}


@pytest.mark.parametrize(
    "model",
    [
        {"defaults.cdr": 0},
        {"defaults": {"copula": "gaussian", "correlation": 0.2}},
        pytest.param({"market.spread": SPREAD}, marks=pytest.mark.slow),
    ],
)
def test_bought_loans_have_their_own_age_under_abs(model):
    """At 5% ABS, a loan of 8 months loses a twelfth of its first balance each month."""
    pool = {"par": 144, "coupon": 0.06, "age_months": 8, "recovery": 0.5, "delinquency": 0.1}
    pool |= {} if "defaults.cdr" in model else {"names": 2, "hazard": 1e-12}
    keys = {"pool": pool, "prepayments": {"abs": 0.05}, "reinvestment": {"years": 1 / 12}}
    ledger = sfsim.cashflows(sfsim.load(DEAL | keys | {"horizon": 1.5}, model))
    balances = [row["pool.balance"] for row in ledger.balances]
    assert balances[:14] == pytest.approx([144 - 13 * n for n in range(12)] + [0, 0], abs=1e-3)


def test_a_first_payment_of_two_months_has_the_pools_own_coupon():
    pool = {"par": 100, "coupon": 0.06, "servicing_fee": 0.01, "cutoff_date": "2017-01-01"}
    notes = [{"name": "A", "size": 0.72, "coupon": "pool.net_coupon"}, {"name": "rest"}]
    deal = sfsim.load(DEAL | DATED | {"pool": pool, "notes": notes, "prepayments": {"cpr": 0.3}})
    paid = sfsim.cashflows(deal).to_frame().query("payee == 'A' and item == 'interest'")
    assert paid.amount.iloc[0] == pytest.approx(72 * 0.05 * 25 / 360)


def test_delinquency_is_a_stated_share_and_the_next_defaults():
    pool = {"coupon": 0.06, "recovery": 0.5, "delinquency": [0.01, 0.02], "delinquency_months": 4}
    keys = {"defaults": {"cdr": [0.02, 0.05, 0.2, 0.1]}, "payments_per_year": 4}
    flows = certain_flows(sfsim.load(DEAL | keys | {"pool": pool}))
    defaults, share = np.pad(flows.defaulted, (0, 2)), np.array([0.01] + [0.02] * 15)
    expected = share * flows.performing + defaults[1:-1] + defaults[2:] / 3
    assert flows.delinquent == pytest.approx(expected, abs=1e-12)
    quiet = certain_flows(sfsim.load(DEAL | keys | {"pool": {"coupon": 0.06, "recovery": 0.5}}))
    assert quiet.delinquent is None and np.array_equal(quiet[:5], flows[:5])


@pytest.mark.parametrize(
    "values, message",
    [
        ({"prepayments.abs": 1.5}, "prepayments.abs: got 1.5"),
        ({"prepayments": {"abs": 0.01, "psa": 1}}, "exactly one of cpr, psa and abs"),
        ({"pool.cutoff_date": "2017-01-01"}, "start_date: missing; pool.cutoff_date needs"),
        (DATED | {"pool.cutoff_date": "2017-03-01"}, "from 1 to 18 months before"),
        (DATED | {"pool.cutoff_date": "2007-03-01"}, "from 1 to 18 months before"),
        ({"pool.age_months": 3}, "pool.age_months: the tape gives this"),
        ({"pool.tape.maturity": [1] * 5}, "remaining_months: give this or a maturity"),
        ({"pool.tape.age_months": [1, 2]}, "age_months: needs one entry for each"),
        ({"pool.tape.age_months": [1, 2, 3, 4, -5]}, "age_months: entry 5"),
    ],
)
def test_what_is_refused(values, message):
    with pytest.raises(sfsim.InputError, match=message):
        sfsim.load(DEAL | {"pool": {"tape": TAPE}, "defaults": {"cdr": 0}}, values)


def test_a_loaded_pools_remaining_months_can_be_changed():
    line = {"coupon": 0.06, "remaining_months": 40}
    cases = {"short": {"pool.remaining_months": 18}}
    deal = sfsim.load(DEAL | {"pool": line, "defaults": {"cdr": 0}, "cases": cases})
    assert deal.with_values({"pool.remaining_months": 24}).pool.maturity == 2
    assert deal.with_case("short").pool.maturity == 1.5
    deal = sfsim.load(DEAL | {"pool": {"tape": TAPE}, "defaults": {"cdr": 0}})
    changed = deal.with_values({"pool.tape.remaining_months": [12] * 5})
    assert list(changed.pool.tape.maturity) == [1] * 5


@needs_shared
@pytest.mark.parametrize(
    "name, start, first, speeds, years",
    [
        ("ally_2017_3", "2018-09-15", "2018-10-15", {"abs": 0.013}, 6),
        ("americredit_2017_1", "2017-02-23", "2017-03-18", {"abs": 0.02}, 6),
        ("fannie_2019_2_g3", "2019-01-30", "2019-02-25", {"psa": 1.98}, 31),
    ],
)
def test_the_pools_of_three_prospectuses(name, start, first, speeds, years):
    path = SHARED / "prospectus" / "pools.csv"
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["deal"] == name]
    tape = {key: [float(row[key]) for row in rows] for key in ("remaining_months", "age_months")}
    tape |= {"par": [float(row["balance"]) for row in rows], "amortization": ["level"] * len(rows)}
    tape |= {"coupon": [float(row["rate_pct"]) / 100 for row in rows]}
    firsts = [1 + (row["cutoff_date"] == "2017-01-01") for row in rows]
    expected = plain(
        tape | {"servicing_fee": [0.004] * len(rows)},
        *(12 * years, firsts, lambda _, age, __: smm(speeds, age), lambda *_: 0),
    )
    table = {"file": path, "where": {"deal": name}, "columns": {"cutoff_date": "cutoff_date"}}
    keys = {"pool": {"tape": table, "amortization": "level", "servicing_fee": 0.004}}
    keys |= {"start_date": datetime.date.fromisoformat(start), "first_payment_date": first}
    deal = sfsim.load(
        DEAL | keys | {"horizon": years, "prepayments": speeds, "defaults": {"cdr": 0}}
    )
    assert_same(certain_flows(deal), expected, sum(tape["par"]))
