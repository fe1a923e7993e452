"""The auto ABS, the CMO and the RMBS that `sfsim new` offers."""

import numpy as np
import pytest

import sfsim
from tests.language.deals import Ledger
from tests.support import assert_matches, example_path


def example(name, values=None):
    return sfsim.load(example_path(name), values)


def at_a_default_rate(name, cdr):
    return Ledger(example(name, {"defaults": {"cdr": cdr}, "clean_up_call": None}))


@pytest.mark.slow
@pytest.mark.parametrize("name, loss", [("auto_abs", (0.09, 0.12)), ("rmbs", (0.01, 0.03))])
def test_each_class_earns_its_target_rating(name, loss):
    deal = example(name)
    metrics = sfsim.run(deal).metrics
    assert all(metrics[f"{note}.rating_cushion"].value > 0 for note in deal.target_ratings())
    assert loss[0] < metrics["pool.cumulative_loss"].value < loss[1]
    assert 0.08 < metrics["equity.yield"].value < 0.2


@pytest.mark.slow
def test_optimize_finds_the_least_overcollateralization_that_holds_a_rating():
    deal, path = example("auto_abs"), "terms.target_oc"
    best = sfsim.optimize(deal, minimize=path, over={path: (0, 0.3)}, subject_to="D.rating>=Baa2")
    least = best.design[path]
    # It stays three standard errors inside the limit, which is under half a point.
    levels = [0, 0.05, least - 0.005, least, 0.15, 0.3]
    fresh = sfsim.grid(deal, {path: levels}, of="D.rating_cushion", paths=400_000, seed=1)
    holds = [cell.metrics["D.rating_cushion"].value > 0 for cell in fresh.cells]
    assert best.feasible and holds == [False] * 3 + [True] * 3


@pytest.mark.slow
def test_an_amortizing_pools_tilts_reach_its_senior_classes():
    deal, metrics = example("auto_abs"), ["B.expected_loss", "D.expected_loss"]
    tilted = sfsim.run(deal, of=metrics).metrics
    plain = sfsim.run(deal, of=metrics, paths=1_000_000, sampling="plain").metrics[metrics[1]]
    assert_matches(tilted[metrics[1]], plain.value, 0.02, plain.stderr)
    assert tilted[metrics[0]].stderr < 0.03 * tilted[metrics[0]].value


@pytest.mark.parametrize("cdr, target", [(0.04, 0.15), (0.12, 0.2)])
def test_the_auto_deal_builds_to_its_target_which_losses_raise(cdr, target):
    ledger = at_a_default_rate("auto_abs", cdr)
    notes = sum(ledger[f"{note}.balance"] for note in "ABCD")
    cushion = (1 - notes / np.maximum(ledger["pool.balance"], 1))[:48]
    assert cushion[0] < 0.11 and cushion.max() == pytest.approx(target)


def plain_principal(psa):
    """Of 400 million of new loans at 6.25%, month by month."""
    balance, rate, paid = 400e6, 0.0625 / 12, []
    for month in range(1, 361):
        scheduled = balance * rate / ((1 + rate) ** (361 - month) - 1)
        prepaid = (balance - scheduled) * (1 - (1 - psa * 2e-5 * min(month, 30)) ** (1 / 12))
        paid.append(scheduled + prepaid)
        balance -= paid[-1]
    return np.array(paid)


def test_the_pac_classes_keep_their_schedule_within_the_band_and_only_there():
    planned = 260e6 - np.minimum(plain_principal(100), plain_principal(300)).cumsum()
    speeds = [90, 100, 130, 165, 240, 300, 310]
    balances = sfsim.decrement(example("cmo"), psa=speeds, of=["PA", "PB"]).balances.sum(0)
    off = np.abs(balances[:, 1:] - np.maximum(planned, 0)).max(1)
    assert (off[1:-1] < 1).all() and (off[[0, -1]] > 1e6).all()


def test_the_cmo_pays_out_just_what_its_pool_collects_on_a_path_of_rates():
    ledger = Ledger(example("cmo"), path=3)
    classes = sum(ledger[f"{note}.balance"] for note in ("PA", "PB", "F", "S", "Z"))
    np.testing.assert_allclose(classes, ledger["pool.balance"], atol=0.01)
    assert ledger.paid("Z", "residual").sum() < 0.01
    floater, inverse = (ledger.paid(note, "interest")[1:] for note in "FS")
    supports = (ledger["F.balance"] + ledger["S.balance"])[:-1]
    np.testing.assert_allclose(floater + inverse, 0.055 / 12 * supports, atol=0.01)
    assert np.ptp(floater[:24] / ledger["F.balance"][:24]) > 0.005 / 12
    assert ledger["Z.balance"][11] == pytest.approx(14e6 * (1 + 0.055 / 12) ** 12)


def test_the_rmbs_steps_down_and_its_coupons_step_up_to_the_cap():
    ledger = at_a_default_rate("rmbs", 0.002)
    factors = {
        note: ledger[f"{note}.balance"][1:] / ledger[f"{note}.balance"][:-1].clip(1)
        for note in "AB"
    }
    assert (factors["B"][:35] == 1).all()
    np.testing.assert_allclose(factors["B"][35:100], factors["A"][35:100])
    for note, before, after in (("A", 0.053, 0.063), ("B", 0.065, 0.0695)):
        coupons = 12 * ledger.paid(note, "interest")[47:49] / ledger[f"{note}.balance"][46:48]
        assert coupons == pytest.approx([before, after])


def test_the_rmbs_stays_sequential_and_writes_down_from_the_bottom_when_losses_are_high():
    ledger = at_a_default_rate("rmbs", 0.09)
    assert not ledger.paid("M-1", "principal")[ledger["A.balance"] > 0].any()
    started = [np.argmax(ledger[f"{note}.written_down"] > 0) for note in ("B", "M-2")]
    assert 0 < started[0] < started[1] and not ledger["M-1.written_down"].any()
    assert ledger["B.balance"][started[1]] == 0
