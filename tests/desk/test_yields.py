import datetime

import jax
import numpy as np
import pytest
import QuantLib as ql

import sfsim
from sfsim.engine import yields
from sfsim.model.samples import Compounding
from tests.desk.deals import by_hand, passing_through, with_tests
from tests.support import assert_matches, ql_date

TODAY, LAST, END = map(datetime.date.fromisoformat, ("2026-06-08", "2026-04-20", "2031-04-20"))
THIRTY, RATE = ql.Thirty360(ql.Thirty360.BondBasis), 0.037
RISKLESS = {
    "format": 1,
    "kind": "cash",
    "start_date": TODAY,
    "last_payment_date": LAST,
    "maturity_date": END,
    "rate": RATE,
    "payments_per_year": 4,
    "pool": {"coupon": 0.1},
    "prepayments": {"cpr": 0.15},
    "notes": [
        {"name": "floater", "size": 0.4, "margin": 0.015, "day_count": "act/360"},
        {"name": "fixed", "size": 0.4, "coupon": 0.06},
        {"name": "equity"},
    ],
}


@pytest.mark.parametrize(("price", "spread"), [(1.0, 0.0), (0.93, 0.02), (1.045, -0.004)])
def test_amortizing_notes_match_quantlibs_bond_functions(price, spread):
    inputs = {"market_price": price, "required_spread": spread}
    deal = sfsim.load(
        RISKLESS, {f"notes.{n}.{k}": x for n in ("floater", "fixed") for k, x in inputs.items()}
    )
    found, balances = sfsim.run(deal).metrics, sfsim.cashflows(deal).balances
    ql.Settings.instance().evaluationDate = today = ql_date(TODAY)
    curve = ql.FlatForward(today, RATE, ql.Actual36525())
    dates = ql.MakeSchedule(
        ql_date(LAST), ql_date(END), ql.Period("3M"), calendar=ql.NullCalendar()
    )
    index = ql.IborIndex(
        *("index", ql.Period("3M"), 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False),
        *(ql.Actual360(), ql.YieldTermStructureHandle(curve)),
    )
    index.addFixing(ql_date(LAST), np.expm1(RATE * 91 / 365.25) * 360 / 91)

    def notionals(note):
        return [100.0] + [x for row in balances if (x := 250 * row[f"{note}.balance"]) > 0]

    def until_repaid(note):
        return ql.Schedule(
            list(dates)[: len(notionals(note)) + 1],
            ql.NullCalendar(),
            ql.Unadjusted,
            ql.Unadjusted,
            ql.Period("3M"),
            ql.DateGeneration.Forward,
            False,
        )

    bonds = {
        "fixed": ql.AmortizingFixedRateBond(
            0, notionals("fixed"), until_repaid("fixed"), [0.06], THIRTY, ql.Unadjusted
        ),
        "floater": ql.AmortizingFloatingRateBond(
            *(
                0,
                notionals("floater"),
                until_repaid("floater"),
                index,
                ql.Actual360(),
                ql.Unadjusted,
                0,
            ),
            spreads=[0.015],
        ),
    }
    quoted, quarterly = ql.BondPrice(100 * price, ql.BondPrice.Clean), (ql.Compounded, ql.Quarterly)
    for note, bond in bonds.items():
        assert notionals(note)[-1] < 100
        rate = ql.BondFunctions.bondYield(bond, quoted, THIRTY, *quarterly)
        bond.setPricingEngine(
            ql.DiscountingBondEngine(
                ql.YieldTermStructureHandle(ql.FlatForward(today, RATE + spread, ql.Actual36525()))
            )
        )
        expected = {
            "yield": rate,
            "duration": ql.BondFunctions.duration(
                bond, rate, THIRTY, *quarterly, ql.Duration.Modified
            ),
            "present_value": bond.dirtyPrice() / 100,
            "accrued_interest": bond.accruedAmount() / 100,
        }
        assert {k: found[f"{note}.{k}"].value for k in expected} == pytest.approx(expected, 1e-6)
        # On a flat curve, a margin is a z-spread that compounds as the index does.
        on_its_basis = ql.FlatForward(today, RATE * 360 / 365.25, ql.Actual360())
        margin = ql.BondFunctions.zSpread(bond, quoted, on_its_basis, ql.Actual360(), *quarterly)
        assert found[f"{note}.discount_margin"].value == pytest.approx(margin, rel=1e-3, abs=1e-5)


RATES = [f"equity.{kind}" for kind in by_hand()]


def test_a_yield_is_that_of_the_expected_cash_and_its_error_is_honest():
    runs = [sfsim.run(passing_through(), of=RATES, paths=5000, seed=s).metrics for s in range(100)]
    for kind, expected in by_hand().items():
        values, errors = np.array(
            [[x.value, x.stderr] for x in (r[f"equity.{kind}"] for r in runs)]
        ).T
        assert_matches(sfsim.Estimate(values.mean(), values.std() / 10), expected, 0.004)
        assert 0.89 <= np.mean(np.abs(values - expected) < 1.96 * errors) <= 0.99


@pytest.mark.parametrize("of", [RATES, RATES[2:]], ids=["forward", "reverse"])
def test_greeks_of_yields_match_the_closed_form(of):
    wrt = {"pool.hazard": "hazard", "notes.equity.market_price": "price"}
    deal = passing_through()
    found = sfsim.greeks(deal, of=of, wrt=[*wrt, "rate"], paths=40_000).greeks
    for metric in of:
        for path, name in wrt.items():
            up, down = (by_hand(**{name: deal.parameters()[path] + h}) for h in (1e-5, -1e-5))
            kind = metric.removeprefix("equity.")
            assert_matches(found[metric][path], (up[kind] - down[kind]) / 2e-5, 0.03)
        expected = -np.exp(0.015) * metric.endswith("margin")
        assert found[metric]["rate"].value == pytest.approx(expected, abs=1e-3)


def test_a_note_that_gets_nothing_has_the_lowest_yield_and_spoils_no_gradient():
    deal = passing_through({"defaults": {"cdr": 0.3}, "pool.hazard": None, "pool.coupon": 0.01})
    deal = deal.with_values(
        {"notes": [{"name": "A", "size": 0.9, "coupon": 0.04}, {"name": "equity"}]}
    )
    of = ["equity.yield", "equity.duration", "A.yield"]

    def rate(scale):
        found = sfsim.evaluate(deal.with_values({"defaults.scale": scale}), of=of)
        return found["A.yield"].value, found

    with jax.enable_x64(True):
        slope, found = jax.grad(rate, has_aux=True)(1.0)
        assert float(slope) == pytest.approx(
            float(rate(1.0001)[0] - rate(0.9999)[0]) / 2e-4, rel=1e-5
        )
        assert (found["equity.yield"].value, found["equity.duration"].value) == (-2, 0)


def test_any_cash_is_repriced_by_its_yield():
    random = np.random.default_rng(0)
    flows = random.exponential(size=(500, 1, 120)) ** 4 * (random.random((500, 1, 120)) < 0.1)
    flows[:100, :, 12:] = 0
    flows[:100, :, 0] += 0.01
    flows *= 10.0 ** random.uniform(-4, 1, (500, 1, 1))
    wanted = yields.YieldMetric(0, "yield", 0, Compounding((0.25,) * 120, (1.0,) * 120))
    rates = yields.summarize([wanted], yields.Cash(flows, np.ones((500, 1, 121))), np)[0]
    logs = -np.log1p(rates / 4) * np.arange(1, 121)
    assert (flows[:, 0] * np.exp(np.minimum(logs, 600))).sum(1) == pytest.approx(1, rel=1e-9)
    assert rates.min() < -1 and rates.max() > 100


def test_a_floater_at_par_has_its_margin_where_rates_move():
    notes = [{"name": "A", "size": 0.3, "margin": 0.01}, {"name": "equity"}]
    values = {"pool": {"margin": 0.03}, "defaults": {"cdr": 0}, "notes": notes, "horizon": 10}
    deal = passing_through(values | {"market.rate": {"mean_reversion": 0.02, "volatility": 0.012}})
    found = sfsim.run(deal.with_values({"rate": 0.15}), of="A.discount_margin", paths=100_000)
    assert_matches(found.metrics["A.discount_margin"], 0.01, 0.004)


def test_a_price_yield_table_is_a_grid_over_the_price(cli, tmp_path):
    sfsim.save(passing_through(), file := tmp_path / "deal.toml")
    asked = ("price-yield", file, "--note", "equity", "--prices", "80%,1", "--paths", 40_000)
    cells = cli(*asked, "--json").json["cells"]
    assert [tuple(cell["parameters"].values()) for cell in cells] == [
        (scale, price) for scale in (0.5, 1, 2) for price in (0.8, 1)
    ]
    for cell in cells:
        scale, price = cell["parameters"].values()
        for kind, expected in by_hand(0.06 * scale, price).items():
            found = cell["metrics"][f"equity.{kind}"]
            assert abs(found["value"] - expected) < 4 * found["stderr"] < 2e-3
    assert "yield at 80, %" in cli(*asked).out
    assert "unknown note" in cli("price-yield", file, "--note", "B").err


def test_any_deal_has_break_even_default_rates():
    """With no interest and no recovery, a note loses once the pool has shrunk to it."""
    notes = [{"name": "A", "size": 0.6}, {"name": "B", "size": 0.2}]
    notes = [note | {"coupon": 0.0} for note in notes] + [{"name": "equity"}]
    deal = passing_through({"pool.coupon": 0.0, "notes": notes})
    found = sfsim.breakeven(deal, "defaults.cdr", (0, 0.5), metric="[AB].writedown")
    rates = [roots[0].value for roots in found.by_metric.values()]
    assert rates == pytest.approx([1 - 0.6**0.25, 1 - 0.8**0.25])
    assert "set aside" in found.warnings[0]


@pytest.mark.slow
def test_equitys_best_yield_is_where_a_dense_grid_has_it():
    deal = with_tests({"defaults": {"cdr": 0.04}, "pool.hazard": None})
    sizes = np.linspace(0.5, 0.9, 161)
    cells = sfsim.grid(deal, {"notes.A.size": sizes}, of="equity.yield").cells
    rates = np.array([cell.metrics["equity.yield"].value for cell in cells])
    best = sfsim.optimize(
        deal,
        maximize="equity.yield",
        over={"notes.A.size": (0.5, 0.9)},
        subject_to="A.oc_cushion>=0.02",
    )
    allowed = 1 / sizes >= 1.32
    assert best.design["notes.A.size"] == pytest.approx(
        sizes[allowed][rates[allowed].argmax()], abs=0.0025
    )
    assert rates[allowed].max() <= best.metrics["equity.yield"].value + 1e-9


def test_a_price_yield_table_scales_no_defaults_where_there_are_none():
    deal = sfsim.load(RISKLESS, {"prepayments": {"cpr": 0.1}})
    cells = sfsim.price_yield(deal, deal.notes[0].name, [1]).cells
    assert [cell.parameters for cell in cells] == [
        {"prepayments.cpr": cpr, "price": 1} for cpr in (0.05, 0.1, 0.15)
    ]
