import numpy as np
import pandas as pd
import pytest

from experiments import cordell, cordell_deals, das_kim, senior_capacity, swap_cost
from experiments.das_kim_quotes import AAA, DISCOUNT, SIZE, TRIGGER
from experiments.das_kim_tables import SENIOR


def test_a_tighter_trigger_raises_the_loss_and_then_lowers_it():
    """Das and Kim's account of their Figure 2."""
    losses = das_kim.against_trigger(4.0, 0.0105).set_index([SIZE, DISCOUNT, TRIGGER])[SENIOR]
    line = losses.sort_index()[0.88, 0.10].to_numpy()
    assert AAA < line[0] < line.max()
    assert line[-1] < AAA
    assert (losses.xs(0.92, level=SIZE) > AAA).all()


def test_the_made_up_market_has_the_papers_totals():
    deals = cordell_deals.market()
    assert len(deals) == 107
    defaulted = np.average(deals["pool.defaulted"], weights=deals["pool.par"])
    np.testing.assert_allclose([deals["pool.par"].sum(), defaulted], [47_000, 0.32], rtol=0.02)


def test_table_9_puts_a_bond_of_each_class_in_its_own_row():
    existing, forecast = [1, 0.3, 0, 0, 0, 0], [1, 1, 1, 0.7, 0.2, 0]
    balances = [5, 10, 15, 20, 23, 27]
    bonds = pd.DataFrame(
        {
            "scale": [0] * 6 + [1] * 6,
            "balance": balances * 2,
            "writedown": existing + forecast,
            "static_writedown": existing * 2,
        }
    )
    table = cordell.table_9(bonds)
    np.testing.assert_allclose(table.balance_waterfall, [*balances, 100])
    np.testing.assert_allclose(table.balance_static, table.balance_waterfall)


def test_capacity_is_where_the_loss_first_passes_that_of_aaa():
    losses = senior_capacity.AAA * np.exp(50 * (senior_capacity.SIZES - 0.613))
    assert senior_capacity.capacity(losses) == pytest.approx(0.613)
    assert np.isnan(senior_capacity.capacity(0 * losses))
    for deal in map(senior_capacity.deal, (False, True)):
        moved = [deal.with_values(values) for values in senior_capacity.markets(deal).values()]
        calm, wide, jumping = (one.market.spread.relative_deviation(5) for one in moved)
        assert calm < wide == pytest.approx(jumping)


@pytest.mark.slow
def test_a_crisis_makes_the_swap_dear_for_the_mezzanine():
    [row] = [one for one in swap_cost.costs("a crisis like 2008", 2000) if one["note"] == "C"]
    assert row["cost"] > 0.3 > 20 * row["stderr_at_most"]
