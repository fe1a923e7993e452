"""Notes with balances must go on paying for the pool, or the user is told."""

import pytest

import sfsim
from sfsim.analyses.common import funding
from tests.cases.test_cases import case

A, EQUITY = "notes.A.balance", "notes.equity.balance"
SAFE = "A.expected_loss<=0.0001"


def with_sizes():
    return case("optimize_balance", {A: None, EQUITY: None, "notes.A.size": 0.8})


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
def test_the_last_note_takes_what_the_chosen_balances_leave(goal):
    problem = {goal: "equity.yield", "subject_to": [SAFE, "equity.yield<=0.12"]}
    found = sfsim.optimize(case("optimize_balance"), over={A: (50e6, 120e6)}, **problem)
    sized = sfsim.optimize(with_sizes(), over={"notes.A.size": (0.5, 1)}, **problem)
    size = sized.design["notes.A.size"]
    assert found.design == pytest.approx({A: 1e8 * size, EQUITY: 1e8 * (1 - size)}, rel=1e-5)
    assert found.deal.parameters()[EQUITY] == found.design[EQUITY]
    assert ["lower bound" in text for text in found.warnings] == [True] * (goal == "minimize")
    expected = 0.12 if goal == "maximize" else 0.078
    assert found.metrics["equity.yield"].value == pytest.approx(expected, abs=5e-4)
    prices = [[one.shadow_price for one in x.constraints] for x in (found, sized)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-3)


def test_the_last_note_pays_for_cash_that_is_chosen():
    over = {"accounts.principal.balance": (0, 10e6)}
    deal = case("optimize_balance", dict.fromkeys(over, 0))
    found = sfsim.optimize(deal, minimize="equity.yield", over=over)
    assert list(found.design.values()) == pytest.approx([10e6, 30e6])


@pytest.mark.parametrize(
    "keys", [{"over": {EQUITY: (5e6, 30e6)}}, {"over": {A: (5e7, 9e7)}, "stress": {EQUITY: [1e7]}}]
)
def test_the_last_notes_own_balance_is_refused(keys):
    with pytest.raises(sfsim.InputError, match=f"{EQUITY}: cannot be"):
        sfsim.optimize(case("optimize_balance"), maximize="equity.yield", **keys)


def unfunded(result):
    return [text for text in result.warnings if "Nothing offsets" in text]


@pytest.mark.parametrize("vary", [{A: [8e7, 5e7]}, {EQUITY: [3e7]}, {"pool.par": [1.2e8]}])
def test_a_grid_says_so(vary):
    [warning] = unfunded(sfsim.grid(case("optimize_balance"), vary, of="equity.yield"))
    assert next(iter(vary)) in warning


def test_a_grid_that_keeps_the_pool_paid_for_is_quiet():
    deal, rows = case("optimize_balance"), [{A: 5e7, EQUITY: 5e7}]
    assert not sfsim.grid(deal, scenarios=rows, of="equity.yield").warnings
    assert not funding.cell_warnings(with_sizes().to_model(), [{"pool.par": 2e8}])


def test_other_verbs_say_so():
    deal, problem = case("optimize_balance"), {"maximize": "equity.yield"}
    assert unfunded(sfsim.breakeven(deal, A, (5e7, 9e7), metric="equity.yield", level=0.2))
    assert unfunded(sfsim.frontier(deal, {A: [9e7]}, over={"rate": (0, 0.1)}, **problem))
    reserved = with_sizes().with_values({"reserve": {"target": 0}})
    assert unfunded(sfsim.optimize(reserved, over={"reserve.balance": (0, 0.1)}, **problem))
    assert A in funding.derivative_warnings(deal.to_model(), ["rate", A])[0]
    assert not funding.derivative_warnings(deal.to_model(), ["rate"])


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        ({A: 5e7}, True),
        ({"accounts.principal.balance": 5e6}, True),
        ({}, False),
        ({A: 5e7, "notes.equity.market_price": 2.5}, False),
        ({A: 7e7, "pool.defaulted": 0.1}, False),
    ],
)
def test_a_deal_whose_notes_fall_short_says_so(values, warns):
    found = case("optimize_balance", values).warnings()
    assert ["do not pay for" in text for text in found] == [True] * warns


def test_in_a_portfolio_each_deals_last_note_takes_the_remainder():
    own = case("optimize_balance", {"pool.names": 10}).to_dict()
    top = {key: own.pop(key) for key in ("format", "horizon", "rate", "payments_per_year")}
    del own["defaults"]
    top |= {"kind": "portfolio", "pool": {"names": 10, "hazard": 0.02}}
    top |= {"defaults": {"copula": "gaussian", "correlation": 0.2}}
    model = sfsim.load(top | {"deals": [own | {"name": "x"}]}).to_model()
    chosen, last = f"deals.x.{A}", f"deals.x.{EQUITY}"
    assert funding.remainders(model, [chosen])({chosen: 55e6}) == {last: 45e6}
    assert funding.cell_warnings(model, [{f"deals.x.{A}": 5e7}])
