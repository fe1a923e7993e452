"""A note that may not defer gets no coupon once the one payer defaults, but loses nothing."""

import numpy as np
import pytest

import sfsim
from sfsim.ratings.scale import MOODYS, SEVERITY
from tests.desk.deals import passing_through
from tests.support import assert_matches

TAPE = {"name": ["payer", "zero"], "par": [10, 90], "coupon": [0.5, 0.0], "hazard": [0.01, 0.0]}
NOTES = [{"name": "A", "size": 0.5, "coupon": 0.04}, {"name": "equity"}]
DEAL = passing_through({"pool": {"tape": TAPE, "recovery": 0.0}, "notes": NOTES})


def test_a_missed_payment_is_shown_and_sets_the_rating():
    found = sfsim.run(DEAL, paths=40_000)
    # A default in the last period is met from the principal.
    assert_matches(found.metrics["A.missed_payment_probability"], -np.expm1(-0.035), 0.03)
    assert found.metrics["A.expected_loss"].value == 0
    assert found.ratings["A"] == MOODYS.rating(SEVERITY * 0.0344, 4) == "Ba1"
    asked = sfsim.run(DEAL, of=["A.expected_loss", "A.wal"], paths=40_000)
    assert asked.ratings == {"A": "Ba1"} and len(asked.metrics) == 2
    # Where the note also loses, its expected loss holds the miss already.
    losing = sfsim.run(DEAL.with_values({"notes.A.size": 0.95}), paths=40_000)
    assert losing.metrics["A.missed_payment_probability"].value > 0.03
    assert losing.metrics["A.late_payment_probability"].value == 0
    loss, life = (losing.metrics[f"A.{kind}"].value for kind in ("expected_loss", "wal"))
    assert losing.ratings["A"] == MOODYS.rating(loss, life) != "Ba1"
    deferring = DEAL.with_values({"notes.A.deferrable": True})
    assert "A.missed_payment_probability" not in deferring.metrics()


@pytest.mark.slow
def test_a_rating_constraint_limits_missed_payments():
    path = "pool.tape.payer.hazard"
    best = sfsim.optimize(
        DEAL, maximize=path, over={path: (0.001, 0.03)}, subject_to="A.rating>=Baa3", paths=40_000
    )
    [status], limit = best.constraints, MOODYS.limit("Baa3", 4)[0] / SEVERITY
    assert status.binding and status.limit == pytest.approx(limit) and best.ratings["A"] == "Baa3"
    assert 0.85 * limit < -np.expm1(-3.5 * best.design[path]) < limit
