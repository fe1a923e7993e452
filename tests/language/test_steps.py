"""Steps, triggers and accounts, against amounts worked out by hand."""

import jax
import numpy as np
import pytest

import sfsim
from sfsim.deals.cash.steps import KINDS, Kind
from sfsim_kernels import lanes
from sfsim_kernels.waterfall import steps
from sfsim_kernels.waterfall.day import paid
from tests.language.deals import RESIDUAL, STEPS, TABLE, Ledger, deal
from tests.support import released_path

MONTHS = np.arange(1, 13)
OPENING = 1300 - 100 * MONTHS


def fee(amount, name="agent", **keys):
    return {"pay": "fee", "name": name, "amount": amount} | keys


def test_a_fee_falls_due_once_and_its_arrears_are_carried_forward():
    ledger = Ledger(
        deal(
            fee(1.5, limit="0 if period < 4 else 100"),
            fee(2, "once", when="period == 2"),
            fee(1, "shared", limit=0.25),
            {"pay": "fee", "name": "shared", "from": "spare"},
            fee(1, "shared"),
            accounts={"spare": {"balance": 1}},
        )
    )
    np.testing.assert_allclose(ledger.paid("agent"), [0, 0, 0, 6, *[1.5] * 8])
    np.testing.assert_allclose(ledger["agent.arrears"][:4], [1.5, 3, 4.5, 0], atol=1e-12)
    np.testing.assert_allclose(ledger.paid("once"), 2 * (MONTHS == 2))
    np.testing.assert_allclose(ledger.paid("shared"), 1)
    np.testing.assert_allclose(ledger["accounts.spare.balance"][:2], [0.25, 0], atol=1e-12)


def test_what_formulas_read():
    figures = {
        "pool.opening_balance": OPENING,
        "pool.factor * 1200 + pool.principal": OPENING,
        "pool.net_coupon": 0.12 - 0.02,
        "pool.interest": OPENING * 0.1 / 12,
        "previous(pool.balance, 7) + previous(previous(period))": np.r_[7, OPENING[1:]]
        + np.maximum(MONTHS - 2, 0),
        "formulas.sum": np.cumsum(MONTHS),
        "10 * formulas.ever": 10 * (MONTHS >= 3),
        "terms.by_date * years": np.minimum(MONTHS, 2) * MONTHS / 12,
        "days + 360 * accrual": np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) + 30,
        "1 if date >= 2026-05-15 else 0": MONTHS >= 4,
        "forward * spread": 0.03,
        "B.cumulative_balance + notes.original_balance": np.maximum(OPENING - 200, 0) + 1100,
        "A.opening_balance - A.balance - A.principal_paid + A.interest_paid": np.maximum(
            OPENING - 400, 0
        )
        * 0.005,
    }
    fees = [
        fee(f"1e-5 * ({text})", f"f{at}", **{"from": "spare"}) for at, text in enumerate(figures)
    ]
    keys = {
        "formulas": {
            "sum": "previous(formulas.sum) + period",
            "ever": "previous(formulas.ever) or period == 3",
        },
        "terms": {"by_date": [1, 2]},
        "accounts": {"spare": {"balance": 9}},
        "values": {"pool.servicing_fee": 0.02, "start_date": "2026-01-15", "forward": 0.03},
    }
    ledger = Ledger(deal(last=fees, **keys))
    for at, (text, expected) in enumerate(figures.items()):
        expected = np.broadcast_to(expected, 12)[:-1]
        np.testing.assert_allclose(
            1e5 * ledger.paid(f"f{at}")[:-1], expected, atol=1e-6, err_msg=text
        )


def test_ratios_in_formulas_are_those_of_the_trustee():
    fees = [fee(f"B.{test}_ratio / 1000", test, when="period < 9") for test in ("oc", "ic")]
    tested = deal(
        fee(1, "senior"),
        {"pay": "deferred", "notes": ["B"]},
        *fees,
        last=[{"pay": "cure", "notes": ["B"]}],
        values={"notes.B.oc_trigger": 1.01, "notes.B.ic_trigger": 1.01},
    )
    ledger, rows = Ledger(tested), sfsim.trustee(tested, of="B.?c_ratio").rows
    for test, first in (("oc", 1200 / 1100), ("ic", (12 - 1) / 6.25)):
        ratios = [
            x["value"] for x in rows if x["item"] == f"B.{test}_ratio" and 0 < x["period"] < 9
        ]
        np.testing.assert_allclose(1000 * ledger.paid(test)[:8], ratios)
        assert ratios[0] == pytest.approx(first)


def test_triggers_cure_or_stay_on_and_show_in_every_report():
    when = "3 <= period <= 4"
    triggers = {"late": {"when": "triggers.cured and period > 3"}, "cured": {"when": when}}
    triggers |= {"stays": {"when": when, "cures": False}, "never": {"when": "pool.losses > 0"}}
    tested = deal(
        last=[{"pay": "transfer", "to": "trap", "when": "triggers.cured", "limit": 2}],
        triggers=triggers,
        accounts={"trap": {"rate": 0.12}},
    )
    ledger, metrics = Ledger(tested), sfsim.run(tested).metrics
    report = {}
    for row in sfsim.trustee(tested, of=["triggers.*", "accounts.*"]).rows:
        report.setdefault(row["item"], []).append(row["value"])
    expected = {"late": MONTHS == 4, "cured": np.isin(MONTHS, (3, 4)), "stays": MONTHS >= 3}
    for name, on in (expected | {"never": MONTHS < 0}).items():
        assert ledger[f"triggers.{name}"].tolist() == report[f"triggers.{name}"] == on.tolist()
        assert metrics[f"triggers.{name}.probability"].value == on.any()
    held = [0, 0, 2, *(4.02 * 1.01 ** np.arange(8)), 0]
    np.testing.assert_allclose(
        [ledger["accounts.trap.balance"], report["accounts.trap.balance"]], [held] * 2
    )


def test_the_trustee_shows_each_formula_before_the_first_step():
    named = {"cover": "A.balance / pool.balance", "late": "period > 10", "own": "cash / 2"}
    report = sfsim.trustee(deal(formulas=named), of="formulas.*")
    figures = {x: [r["value"] for r in report.rows if r["item"] == f"formulas.{x}"] for x in named}
    assert figures["cover"][:2] == pytest.approx([8 / 11, 0.7]) and figures["cover"][-1] is None
    assert figures["late"] == (MONTHS > 10).tolist() and not figures["own"]
    assert report.tables()[0].rows[0][1] == "0.7273"


def test_the_built_in_reserve_and_turbo_can_be_written_in_the_language():
    values = {"pool.recovery_lag": 0.25, "defaults": {"cdr": 0.5}, "notes.B.deferrable": False}
    built_in = {"reserve": {"target": 0.01, "balance": 0.002, "rate": 0.03}, "waterfall": {}}
    built_in["turbo"] = {"share": 0.4, "after": 0.5}
    interest = [
        {"pay": "interest", "notes": [x]} | y for x in "AB" for y in ({}, {"from": "spare"})
    ]
    interest += [{"pay": "transfer", "to": "spare", "limit": "12 - accounts.spare.balance"}]
    interest += [STEPS[1] | {"order": "reverse", "limit": "0.4 * cash", "when": "years >= 0.5"}]
    own = {
        "accounts": {"spare": {"balance": 2.4, "rate": 0.03}},
        "waterfall": {"interest": [*interest, RESIDUAL]},
    }
    first, second = (Ledger(sfsim.load(TABLE | keys, values)) for keys in (built_in, own))
    for note in ("A", "B", "equity"):
        np.testing.assert_allclose(first.paid(note), second.paid(note), atol=1e-10)
    np.testing.assert_allclose(
        first["reserve.balance"], second["accounts.spare.balance"], atol=1e-10
    )
    assert first["reserve.balance"].max() > 10 and first.paid("B", "principal")[5] > 0


def test_a_facility_makes_up_missed_interest_and_is_repaid_but_never_released():
    ledger = Ledger(
        deal(
            fee("cash", when="period == 2"),
            {
                "pay": "interest",
                "notes": ["A"],
                "from": "line",
                "limit": "A.missed + B.deferred",
                "when": "period < 4",
            },
            last=[
                {
                    "pay": "transfer",
                    "to": "line",
                    "limit": 0.01,
                    "when": "period == 12",
                }
            ],
            accounts={"line": {"balance": 500, "released": False}},
        )
    )
    drawn = 3.5 + 2.25
    np.testing.assert_allclose(
        ledger["accounts.line.balance"][[1, 2, 10, 11]],
        [500, 500 - drawn, 500 - drawn, 500.01 - drawn],
    )
    assert ledger.paid("equity")[-1] < 1


def test_the_interest_list_can_use_and_add_to_the_principal_proceeds():
    interest = [fee(20), {"pay": "fee", "name": "agent", "from": "principal"}]
    interest += [STEPS[0] | {"from": "principal"}, RESIDUAL]
    ledger = Ledger(sfsim.load(TABLE | {"waterfall": {"interest": interest}}))
    assert (ledger.paid("agent")[0], ledger["A.balance"][0]) == pytest.approx(
        (20, 800 - (112 - 26.25))
    )
    interest = [STEPS[0], {"pay": "transfer", "to": "principal", "limit": 5}, RESIDUAL]
    ledger = Ledger(sfsim.load(TABLE | {"waterfall": {"interest": interest}}))
    assert (ledger["A.balance"][0], ledger.paid("equity")[0]) == pytest.approx((695, 0.75))


def test_a_call_pays_the_named_fees_and_waits_until_it_can():
    def called(amount):
        keys = {"clean_up_call": {"factor": 0.55}, "accounts": {"spare": {"balance": 3}}}
        return Ledger(deal(fee(f"{amount} if period == 6 else 0.5"), **keys))

    ledger = called(50)
    np.testing.assert_allclose(ledger.paid("agent"), [*[0.5] * 5, 50, *[0] * 6])
    assert ledger["B.balance"][5] == 0 == ledger["accounts.spare.balance"][5]
    assert ledger.paid("equity")[5] == pytest.approx(707 + 3 - 50 - 600 - 3.75)
    assert called(107)["pool.balance"][5] == pytest.approx(600)


@pytest.mark.parametrize(
    ("call", "keys"), [("optional_call", {"after": 0.5}), ("clean_up_call", {"factor": 0.55})]
)
def test_a_call_that_need_not_repay_the_notes(call, keys):
    values = {call: keys | {"discount": 0.25}}
    assert Ledger(deal(values=values))["pool.balance"][5] == pytest.approx(600)
    ledger = Ledger(deal(values=values | {f"{call}.must_repay": False}))
    assert (ledger["pool.balance"][5], ledger["B.balance"][-1]) == pytest.approx(
        (0, 600 - (450 + 107 - 3.75))
    )


def test_counting_an_account_twice_is_told_of():
    step = STEPS[1] | {"from": "spare", "when": "cash + accounts.spare.balance >= notes.balance"}
    assert "they are the same" in deal(step, accounts={"spare": {}}).warnings()[-1]


def test_only_the_list_that_is_in_force_draws_on_an_account():
    accounts = {"line": {"balance": 500, "released": False}, "spare": {"balance": 50}}
    enforcement = [STEPS[0] | {"notes": ["A"]}, {"pay": "principal", "notes": ["A", "B"]}]
    enforcement += [enforcement[1] | {"from": "spare"}, STEPS[0] | {"draw_reserve": True}, RESIDUAL]
    tested = deal(
        STEPS[0] | {"from": "line", "when": "period > 5"},
        accounts=accounts,
        reserve={"target": 0.01, "balance": 0.01},
        clean_up_call={"factor": 0.55},
        values={"waterfall.enforcement": enforcement, "waterfall.available.2.when": "period > 1"},
    )
    ledger = Ledger(tested)
    assert ledger["pool.balance"][5] == 0 and set(ledger["accounts.line.balance"]) == {500}
    np.testing.assert_allclose(ledger["accounts.spare.balance"][:6], [*[50] * 5, 0])
    np.testing.assert_allclose(ledger["reserve.balance"][:6], [*[12] * 5, 0])


def test_a_formula_can_set_off_an_event_of_default_or_hold_back_a_call():
    pro_rata = {"waterfall.available.2.order": "pro-rata"}
    ledger = Ledger(deal(event_of_default={"when": "period == 4"}, values=pro_rata))
    assert ledger.paid("equity")[2] > 0 == ledger.paid("equity")[3] == ledger.paid("B")[3]
    ledger = Ledger(deal(optional_call={"after": 0.1, "when": "pool.factor < 0.7"}))
    np.testing.assert_allclose(ledger["pool.balance"][2:4], [900, 0])


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_note_that_is_repaid_by_a_formula_counts_as_repaid(precision):
    """Currency and back leaves rounding."""
    tested = deal(
        {"pay": "principal", "notes": ["B"], "limit": "B.balance / 3 * 3", "from": "spare"},
        accounts={"spare": {"balance": 400}},
        triggers={"left": {"when": "period > 1 and B.balance > 0"}},
        values={"pool.par": 1234.567, "defaults": {"cdr": 0.02, "volatility": 0.1}},
    )
    cells = {"notes.B.balance": np.linspace(200, 390, 23).tolist()}
    grid = sfsim.grid(tested, cells, of="triggers.left.probability", paths=512, precision=precision)
    assert not grid.to_frame()["triggers.left.probability"].any()


def test_equity_with_no_principal_step_is_repaid_as_its_stake_is_released():
    target = {"waterfall.available.2.limit": "notes.balance - 11 / 12 * pool.balance"}
    metrics = sfsim.run(deal(values=target)).metrics
    assert metrics["equity.writedown"].value == 0
    assert metrics["equity.wal"].value == pytest.approx(6.5 / 12)


def test_a_new_kind_of_step_needs_one_function_and_one_line(monkeypatch):
    def tithe(day, step):
        return paid(day, "charity", "fee", steps.budget(day, step) / 10)

    monkeypatch.setitem(steps.STEPS, "tithe", tithe)
    monkeypatch.setitem(KINDS, "tithe", Kind("give a tenth away"))
    step = RESIDUAL | {"when": "period < 3", "limit": 5, "from": "spare"}
    tested = deal(step, accounts={"spare": {"balance": 5.2}})
    # The words that `pay` takes were read from the table on import.
    object.__setattr__(tested.waterfall.available[0], "pay", "tithe")
    np.testing.assert_allclose(Ledger(tested).paid("charity")[:3], [0.5, 0.47, 0])
    expected = "If period < 3, from the spare account, give a tenth away, up to 5."
    assert tested.clauses()[0].clauses[0] == expected


def _stack(classes):
    notes = [
        {"name": f"N{at}", "size": 0.9 / classes, "margin": 0.01 + at / 2000, "ic_trigger": 1.3}
        | {"oc_trigger": 1 + 0.9 * (classes / 0.9 / (at + 1) - 1) / (1 + classes / (at + 1) / 9)}
        for at in range(classes)
    ]
    table = TABLE | {"horizon": 6, "payments_per_year": 4, "notes": [*notes, {"name": "equity"}]}
    table |= {"pool": {"margin": 0.035, "recovery": 0.3}, "defaults": {"cdr": 0.09}}
    return sfsim.load(
        table | {"reinvestment": {"years": 3}, "waterfall": {"interest_before_cure": True}}
    )


def test_cures_take_work_in_proportion_to_the_classes():
    def equations(classes):
        with lanes.lowered_as(lanes.REFERENCE):  # so that the loop over dates is printed too
            text = str(jax.make_jaxpr(lambda x: x.to_model().exact()["N0.price"])(_stack(classes)))
        assert "scan" in text
        return text.count(" = ")

    few, more, most = map(equations, (8, 16, 32))
    assert (most - more) / (more - few) < 2.1


def test_cures_that_are_added_up_pay_what_those_of_the_ledger_pay():
    tested = _stack(12).with_values({"notes.N5.pari_passu": True, "notes.N5.deferred": 0.01})
    ledger, cash = Ledger(tested), {}
    for row in sfsim.trustee(tested, of="*.cash").rows:
        cash.setdefault(row["item"].removesuffix(".cash"), []).append(row["value"])
    for note, amounts in cash.items():
        np.testing.assert_allclose(amounts, ledger.paid(note), atol=1e-10, err_msg=note)
    cures = {(x["account"], x["payee"]) for x in ledger.result.ledger if "cure" in x["step"]}
    assert {("interest", "N0"), ("principal", "N0"), ("principal", "N2")} <= cures


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        ({"pay": "fee", "amount": 1}, {}, "1.name: missing"),
        ({"pay": "fee", "name": "x"}, {}, "x.amount: missing"),
        (fee(1, "A"), {}, "a note, an account or a built-in fee has this name"),
        (fee(1), {"last": [fee(2)]}, "available.4.amount: 'agent' already costs 1"),
        ({"pay": "transfer", "to": "spred"}, {"accounts": {"spread": {}}}, "did you mean 'spread'"),
        ({"pay": "transfer", "to": "cash"}, {}, "where the cash already is"),
        (STEPS[0] | {"from": "principal"}, {}, "only the interest list"),
        (STEPS[0] | {"amount": 1}, {}, "amount: does not go with pay = 'interest'"),
        (STEPS[0] | {"limit": [1, 2]}, {}, "a list by period goes in terms"),
        (STEPS[0] | {"source": "x"}, {}, "source: unknown key"),
        (RESIDUAL, {}, "must end with its one"),
        ({"pay": "reimburse", "notes": ["A"]}, {}, "no step writes 'A' down"),
        (STEPS[0], {"values": {"waterfall.interest": [RESIDUAL]}}, "does not go with available"),
        (STEPS[0], {"accounts": {"a b": {}}}, "accounts: got the name 'a b'"),
        (STEPS[0], {"accounts": {"A": {}}}, "accounts.A: a note or"),
        (STEPS[0], {"terms": {"x": [1, "two"]}}, "terms.x: entry 2"),
        (STEPS[0], {"triggers": {"t": {"when": "cash > 1"}}}, "only a step can read it"),
        (STEPS[0], {"triggers": {"t": {"cures": False}}}, "triggers.t.when: missing"),
        (STEPS[0], {"values": {"notes.A.coupon": "5"}}, "5% is 0.05"),
    ],
)
def test_bad_waterfalls(step, keys, message):
    with pytest.raises(sfsim.InputError, match=message):
        deal(step, **keys)


def test_a_misspelt_term_is_told_of():
    tested = deal(fee("terms.servicing"), terms={"servicing": 1}, values={"terms.servicng": 2})
    assert any("terms.servicng" in x and "'terms.servicing'" in x for x in tested.warnings())


def test_a_delinquency_trigger_with_no_delinquencies_is_told_of():
    tested = deal(triggers={"late": {"when": "pool.delinquency > 0.02"}})
    assert any("pool.delinquency, which is 0" in text for text in tested.warnings())
    tested = tested.with_values({"pool.delinquency": [0.01, 0.03, 0.02]})
    assert not tested.warnings() and Ledger(tested)["triggers.late"][:4].tolist() == [0, 1, 0, 0]


def test_every_number_has_a_path_and_a_deal_survives_saving(tmp_path):
    tested = deal(
        fee(1.5, limit=2),
        {"pay": "fee", "name": "agent", "from": "spare", "limit": 3, "share": 0.5},
        terms={"z": 1, "a": [1, 2], "name": [3]},
        formulas={"x": "terms.z\xa0+\n  terms.a"},
        accounts={"spare": {"balance": 4}},
    )
    paths = {"terms.z": 1, "terms.a.2": 2, "accounts.spare.balance": 4}
    paths |= {"waterfall.available.agent.amount": 1.5, "waterfall.available.2.limit": 3}
    assert paths.items() <= tested.parameters().items()
    changed = tested.with_values(dict.fromkeys(paths, 9))
    assert {changed.parameters()[path] for path in paths} == {9}
    sfsim.save(tested, tmp_path / "deal.toml")
    assert sfsim.load(tmp_path / "deal.toml") == tested


def test_any_deal_prints_its_priority_of_payments(cli):
    lines = cli("check", released_path("managed_clo"), "--waterfall").out.splitlines()
    assert "   2. Pay interest to A1." in lines and "On each date, from principal proceeds" in lines
    assert any("Repay the notes from the top until the tests of B pass." in line for line in lines)
    for name in ("cheyne", "contagion", "tranches", "cdo_squared", "trups", "market_clo"):
        parts = cli("check", released_path(name), "--waterfall", "--json").json["waterfall"]
        assert parts and all(part["title"] and part["clauses"] for part in parts)
    tested = deal(
        STEPS[1] | {"order": "pro-rata", "when": "period < 3"},
        values={"waterfall.available.3.order": "reverse"},
    )
    assert tested.clauses()[0].clauses == [
        "If period < 3, pay principal to A and B pro rata, up to pool.principal.",
        "Pay interest to A, then B.",
        "Pay principal to B, then A, up to pool.principal.",
        "Pay what is left to equity.",
    ]
