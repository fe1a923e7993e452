import itertools

import numpy as np
import pytest
from scipy.stats import binom, norm

import sfsim
from tests.support import example_path

DEAL = sfsim.load(example_path("tranches"), {"pool.names": 30, "payments_per_year": 1})
EDGES = (0, 0.03, 0.07, 0.15, 0.3)


def first_loss(point, correlation):
    """Its protection and its annuity, by plain quadrature over the market."""
    (nodes, weights), years = np.polynomial.hermite_e.hermegauss(200), np.arange(1, 6)
    thresholds = norm.ppf(-np.expm1(-0.01 * years))[:, None]
    chances = norm.cdf((thresholds - correlation**0.5 * nodes) / (1 - correlation) ** 0.5)
    law = binom.pmf(np.arange(31), 30, chances.clip(1e-100)[..., None])
    lost = law @ np.minimum(0.6 * np.arange(31) / 30, point) @ weights / weights.sum()
    losses = (np.diff(lost, prepend=0) * np.exp(-0.05 * (years - 0.5))).sum()
    return np.array([losses, ((point - lost) * np.exp(-0.05 * years)).sum() + losses / 2])


def upfront(attach, detach, spread, curve):
    legs = [first_loss(point, np.interp(point, EDGES[1:], curve)) for point in (attach, detach)]
    return (legs[1] - legs[0]) @ [1, -spread] / (detach - attach)


def quotes(curve):
    rows = [(a, d, 0.01 if a else 0.05) for a, d in itertools.pairwise(EDGES)]
    columns = zip(*((*row, upfront(*row, curve)) for row in rows), strict=True)
    return dict(zip(("attach", "detach", "spread", "upfront"), columns, strict=True))


@pytest.mark.parametrize("curve", [[0.35] * 4, [0.2, 0.3, 0.42, 0.6]], ids=["flat", "skewed"])
def test_a_planted_curve_is_found_and_prices_its_quotes_and_other_strikes(curve):
    quoted = quotes(curve)
    asked = [
        *zip(quoted["attach"], quoted["detach"], quoted["spread"], strict=True),
        (0.05, 0.1, 0.02),
    ]
    found = sfsim.base_correlations(DEAL, quoted, tranches=asked)
    assert [x.value for x in found.correlations.values()] == pytest.approx(curve, abs=1e-5)
    *repriced, other = (one["upfront"].value for one in found.tranches.values())
    assert repriced == pytest.approx(quoted["upfront"], abs=1e-9) and found.warnings == []
    assert other == pytest.approx(upfront(*asked[-1], curve), abs=1e-6)


def test_simulation_finds_it_within_its_errors():
    lowest = {name: column[:3] for name, column in quotes([0.35] * 4).items()}
    found = sfsim.base_correlations(DEAL, lowest, method="monte-carlo", paths=40_000)
    assert all(abs(x.value - 0.35) < 4 * x.stderr < 0.05 for x in found.correlations.values())


def test_the_command_prices_the_deals_notes_and_names_what_is_wrong(cli, tmp_path):
    sfsim.save(DEAL, deal := tmp_path / "deal.toml")

    def run(rows, *more):
        (table := tmp_path / "quotes.csv").write_text("attach,detach,spread,upfront\n" + rows)
        return cli("correlations", deal, table, *more)

    first = "0%,3%,500bp,25%\n"
    notes = run(first, "--json").json
    assert [(x["name"], x["attach"], x["detach"]) for x in notes["tranches"]][1:3] == [
        ("senior", 0.06, 0.1),
        ("mezzanine", 0.03, 0.06),
    ]
    assert "beyond the quoted points" in notes["warnings"][0]
    assert "25" in run(first, "--tranche", "0:3%:500bp").out.split()
    assert "no gap" in run(first + "4%,7%,100bp,5%\n").err
    assert "no correlation from 0" in run("0%,3%,500bp,90%\n").err
    assert "attach below detach" in run(first, "--tranche", "5%:3%").err
