"""The two agencies' methods, against plain versions and published figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import sfsim
from sfsim.analyses.cushions.agency import Question, Rater
from sfsim.analyses.cushions.search import last_passing
from sfsim.deals.cash.rating.inputs import tape_figures
from sfsim.engine.options import Settings
from sfsim.engine.runner import Runner
from sfsim.ratings import break_even
from sfsim.ratings.idealized import RATINGS
from sfsim.ratings.scale import MOODYS, Scale
from tests.ratings import plain
from tests.ratings.deals import CLO, FEW, clo
from tests.support import SHARED, example_path, needs_shared

pytestmark = pytest.mark.tuned
AGENCIES = ["binomial", "break-even"]


def rater(method, deal=None):
    return Rater(Runner(Settings()), deal or clo(), method, MOODYS)


def with_a_tape(**columns):
    """Forty loans of equal size, unless the columns say otherwise."""
    tape = {"name": [f"L{at}" for at in range(40)], "par": [1.0] * 40, "maturity": [5.0] * 40}
    tape |= {"rating": ["B1", "B3"] * 20, "sector": [f"S{at % 10}" for at in range(40)]}
    pool = {"tape": tape | {"recovery": [0.62] * 40} | columns, "margin": 0.036}
    return sfsim.load(CLO | {"pool": pool, "rating": {"method": "binomial"}})


@pytest.mark.parametrize(
    ("notch", "values"),
    [
        (0, {}),
        (5, {"rating.warf": 3300, "rate": 0.005, "rating.diversity": 17.9}),
        (12, {"rating.life": 8.2, "rating.recovery": 0.38, "pool.margin_shift": -0.004}),
        (15, {"rating.diversity": 24, "notes.C.size": 0.15, "notes.C.oc_trigger": 1.03}),
    ],
)
def test_the_binomial_method_matches_a_plain_one(notch, values):
    found = rater("binomial", clo(values)).figures([Question(note, notch) for note in "ABC"])
    losses, hurdles = plain.binomial(clo(values), notch)
    assert losses[-1] > 0.01
    assert [one["expected_loss"] for one in found] == pytest.approx(losses, rel=1e-7, abs=1e-12)
    assert [one["hurdle"] for one in found] == pytest.approx(hurdles, rel=1e-9)


@pytest.mark.parametrize(
    ("at", "notch", "recovery", "tail"),
    [(0, 0, 0.45, 0.0006), (1, 5, 0.61, 0.02), (2, 11, 0.73, 0.17)],
)
def test_a_note_survives_up_to_its_break_even_and_no_further(at, notch, recovery, tail):
    [found] = rater("break-even").figures([Question("ABC"[at], notch)])
    rate, swing = found["break_even_rate"], norm.isf(tail) / norm.isf(0.0006)
    assert 0.2 < rate < 0.9 and found["recovery"] == pytest.approx(recovery)
    assert all(plain.survives(clo(), at, rate * part, recovery, swing) for part in (0.5, 0.9, 1))
    assert not plain.survives(clo(), at, rate + 1e-6, recovery, swing)


def test_the_scenario_default_rate_at_aaa_is_cdo_monitors():
    """On a tape whose six statistics are plain to see."""
    [found] = rater("break-even", with_a_tape()).figures([Question("A", 0)])
    spwarf, dispersion = (1982.00 + 3610.11) / 2, (3610.11 - 1982.00) / 2
    expected = 0.247621 + spwarf / 9162.65 - dispersion / 16757.2 - 40 / 7677.8 - 10 / 2177.56
    assert found["scenario_rate"] == pytest.approx(expected - 1 / 34.0948 + 5 / 27.3896, rel=1e-12)


def test_lower_scenario_rates_follow_a_simulated_copula():
    """A pool of 200 names in 20 industries, on 400,000 draws of the market and the industries."""
    own = {"spwarf": 2800, "obligor_diversity": 200, "industry_diversity": 20}
    asked = [Question("A", notch) for notch in (0, 2, 5, 8, 11, 14)]
    found = rater("break-even", clo({"rating.break_even": own})).figures(asked)
    rng, count = np.random.default_rng(0), 400_000
    common = 0.075**0.5 * rng.normal(size=(count, 1)) + 0.125**0.5 * rng.normal(size=(count, 20))
    shares = rng.binomial(10, norm.cdf((norm.ppf(0.28) - common) / 0.8**0.5)).sum(1) / 200
    quantiles = np.quantile(shares, 1 - np.array([0.0006, 0.005, 0.02, 0.06, 0.17, 0.34]))
    rates = np.array([one["scenario_rate"] for one in found])
    assert rates[0] == pytest.approx(quantiles[0], abs=0.03)  # the formula and the copula agree
    assert rates / rates[0] == pytest.approx(quantiles / quantiles[0], abs=0.015)


@needs_shared
def test_the_tables_are_the_published_ones():
    def table(name):
        return pd.read_csv(SHARED / "ratings" / f"{name}.csv")

    factors = table("rating_factors").query("agency == 'S&P'").factor[:19]
    assert list(break_even.FACTORS.values()) == factors.tolist()
    monitor = table("sp_cdo_monitor").query("formula == 'spwarf'").coefficient.tolist()
    assert monitor == [break_even.MONITOR_CONSTANT, *break_even.MONITOR_DIVISORS]
    recoveries = table("sp_recovery").query("basis == 'recovery_rating'").iloc[::-1, 3:]
    assert pytest.approx(recoveries.to_numpy() / 100) == break_even.RECOVERIES
    counts = table("sp_largest_obligor").query("test == 'largest_obligor'").iloc[:, 2:]
    assert (counts.to_numpy() == break_even.LARGEST_OBLIGORS).all()
    timing = table("sp_default_timing").iloc[:, 2:].to_numpy() / 100
    assert (timing[:4] == break_even.TIMING).all()
    assert (timing[4:, :3] == break_even.SHORT_TIMING).all()


def test_the_largest_obligors_cap_a_rating():
    """One obligor has two loans, a fifth of the pool together, and the lower of their ratings."""
    obligors = ["big", "big", *(f"O{at}" for at in range(38))]
    deal = with_a_tape(
        par=[4.75, 4.75] + [1.0] * 38, obligor=obligors, rating=["Ba1"] + ["B2"] * 39
    )
    lost = [0.95 * (9.5 + count - 1) / 47.5 for count in (10, 8, 6, 4, 3, 2, 1)]
    assert tape_figures(deal).obligor_losses == pytest.approx(lost)
    found = sfsim.rate(deal, by="break-even")
    last = found.figures["break-even"]["C"]
    assert last["cushion"] == last["obligor_cushion"] == pytest.approx(0.11 - lost[4])
    assert found.ratings["break-even"]["C"] == "below CCC-"


def test_a_tape_gives_the_covenants_and_a_mean_recovery_is_no_stress():
    deal = with_a_tape()
    covenants = {"warf": 2855, "diversity": 10 * (2 + 1 / 3), "life": 5, "recovery": 0.45}
    assert list(deal.covenants().values()) == pytest.approx(list(covenants.values()), abs=0.01)
    assert "taken for means" in str(deal.rating_cautions("binomial"))
    agencys = with_a_tape(sp_recovery=[0.39] * 40)
    assert agencys.covenants()["rating.recovery"] == pytest.approx(0.39)
    assert "S&P's" in str(agencys.rating_cautions("binomial"))


def test_a_rating_is_the_best_that_holds_and_is_lost_at_its_limits():
    found = sfsim.rate(clo(), by=AGENCIES)
    for method in AGENCIES:
        judge = rater(method)
        for note in "ABC":
            holds = judge.cushions([Question(note, notch) for notch in range(19)]) >= 0
            assert judge.symbol(int(holds.argmax())) == found.ratings[method][note]
    judge, own = rater("binomial"), found.figures["binomial"]["B"]
    warf, recovery = own["warf_limit"], own["recovery_limit"]
    cells = [{"rating.warf": warf}, {"rating.recovery": recovery}]
    cells += [{"rating.warf": warf + 2}, {"rating.recovery": recovery - 4e-4}]
    earned = RATINGS.index(found.ratings["binomial"]["B"])
    assert [row["B"] - earned for row in judge.notches("B", cells)] == [0, 0, 1, 1]


@pytest.mark.parametrize("method", AGENCIES)
def test_worse_terms_never_widen_a_cushion(method):
    judge, rng = rater(method), np.random.default_rng(1)
    for _ in range(6):
        terms = {"rating.warf": rng.uniform(2000, 3500), "rating.recovery": rng.uniform(0.35, 0.5)}
        worse = [{"rating.warf": terms["rating.warf"] + 200}, {"pool.margin_shift": -0.005}]
        worse += [{"rating.recovery": terms["rating.recovery"] - 0.05}]
        for note, notch in zip("ABC", (0, 5, 12), strict=True):
            first, *others = judge.cushions(
                [Question(note, notch, terms | x) for x in ({}, *worse)]
            )
            assert max(others) < first


def test_every_figure_of_a_method_is_an_input():
    def loss(values):
        return sfsim.rate(clo(values), by="binomial").figures["binomial"]["B"]["expected_loss"]

    stated = {"stress": plain.STRESS, "recovery_rise": 0.1, "recovery_growth": 0.07}
    stated |= {"timing": (0.1 + 0.4 * np.eye(6)).tolist(), "amortization_years": 2.5}
    stated |= {"timing_weights": [0.2] * 4 + [0.1] * 2, "recovery_lag": 1.5}
    usual = {"rating.binomial": stated, "rating.rate_volatility": 0.175}
    usual |= {"rating.rate_weights": list(plain.RATES.values())}
    assert loss(usual) == pytest.approx(loss({}), rel=1e-12)
    milder = {"stress": [1.0] * 19, "recovery_rise": 0.2, "recovery_growth": 0.2}
    for key, value in milder.items():
        assert loss(usual | {f"rating.binomial.{key}": value}) < 0.8 * loss({})


def test_a_coarser_scale_has_fewer_notches():
    rows = [0, 2, 5, 8, 11, 14]
    coarse = Scale(["AAA", "AA", "A", "BBB", "BB", "B"], MOODYS.years, MOODYS.losses[rows])
    deal = clo({"notes.C.target_rating": "BB"})
    fine, found = (
        sfsim.rate(deal, by="binomial", scale=x).ratings["binomial"] for x in (MOODYS, coarse)
    )
    for note in "ABC":
        assert rows[coarse.index(found[note])] == min(
            x for x in rows if x >= RATINGS.index(fine[note])
        )


def test_each_method_is_given_if_the_deal_has_its_inputs(cli, tmp_path):
    sfsim.save(clo(), file := tmp_path / "clo.toml")
    found = cli("rate", file, "--paths", 4096, "--json").json
    assert list(found["ratings"]) == ["binomial", "break-even", "simulated"]
    assert found["ratings"]["binomial"] == sfsim.run(clo(), **FEW).ratings
    simulated = sfsim.run(clo({"rating.method": "simulated"}), **FEW).ratings
    assert found["ratings"]["simulated"] == simulated and simulated["equity"] == "NR"
    assert list(sfsim.rate(clo(), case="pricing").ratings) == AGENCIES
    alone = sfsim.rate(clo({"rating": None}), **FEW)
    assert list(alone.ratings) == ["simulated"] and "rating.warf" in alone.warnings[0]
    assert list(sfsim.rate(sfsim.load(example_path("cheyne"))).ratings) == ["simulated"]
    assert "(fails)" in cli("rate", file, "--by", "binomial", "--set", "notes.A.size=0.7").out


@pytest.mark.parametrize(
    ("values", "keys", "named"),
    [
        ({"rating.warf": None}, {}, "rating.warf: missing"),
        ({"rating": None}, {"by": "break-even"}, "rating.warf, rating.diversity"),
        ({}, {"by": "fitch"}, "by: got 'fitch'"),
        ({}, {"by": "simulated", "case": "pricing"}, "one certain path"),
        ({"notes.B.target_rating": "A4"}, {}, "notes.B.target_rating"),
        ({"notes.equity.target_rating": "B2"}, {}, "equity has none"),
        ({"rating.rate_weights": [0.5, 0.6]}, {}, "add up to 1"),
        ({"covenant.leverage_trigger": 1.1, "fire_sale.discount": 0.1}, {}, "market-value"),
    ],
)
def test_what_is_missing_or_wrong_is_named(values, keys, named):
    with pytest.raises(sfsim.InputError, match=named):
        sfsim.rate(clo(values), **keys)


@given(st.lists(st.floats(-1, 2), min_size=1, max_size=4), st.floats(0, 1), st.booleans())
def test_the_search_ends_on_the_passing_side(roots, start, rising):
    roots, sign = np.array(roots), -1 if rising else 1

    def cushions(places, values):
        return np.expm1(3 * sign * (roots[places] - values))

    found = last_passing(cushions, np.full(len(roots), start), 0.01, (0, 1)[::sign], 1e-6)
    spare = sign * (roots - found)
    assert np.isnan(found).tolist() == (sign * (roots - rising) < 0).tolist()
    assert (np.isnan(found) | ((spare >= 0) & ((spare < 2e-6) | (found == 1 - rising)))).all()
