"""Ratings and their cushions under the other verbs."""

import jax
import pytest

import sfsim
from sfsim.analyses.stress import grid as grid_module
from tests.ratings.deals import FEW, clo
from tests.support import example_path, slow

pytestmark = pytest.mark.tuned
CUSHIONS = [f"{note}.rating_cushion" for note in "ABC"]
# Small, since a cushion has many kinks.
STEPS = {"rating.warf": 0.1, "rating.recovery": 1e-6, "pool.margin_shift": 1e-7}
STEPS |= {"notes.A.size": 1e-6, "notes.C.oc_trigger": 1e-6}


def cushions(deal):
    return {name: one.value for name, one in sfsim.run(deal, of=CUSHIONS).metrics.items()}


@pytest.mark.parametrize("method", ["binomial", slow("break-even")])
def test_their_greeks_are_the_slopes_of_rates_figures(method):
    deal = clo({"rating.method": method, "rating.life": 7.6})
    found = sfsim.greeks(deal, of="*.rating_cushion", wrt=[*STEPS, "defaults.scale"]).greeks
    for path, step in STEPS.items():
        step *= 1 if method == "binomial" else 100  # a break-even rate is found to seven digits
        up, down = (
            cushions(deal.with_values({path: deal.parameters()[path] + x})) for x in (step, -step)
        )
        for name in CUSHIONS:
            slope = (up[name] - down[name]) / (2 * step)
            assert found[name][path].value == pytest.approx(slope, rel=5e-3, abs=1e-9 / step)
    assert found[CUSHIONS[1]]["rating.warf"].value < 0 == found[CUSHIONS[1]]["defaults.scale"].value


def test_they_can_be_checked_and_taken_twice():
    name, path = CUSHIONS[1], "rating.warf"
    found = sfsim.greeks(
        clo(), of=CUSHIONS, wrt=[*STEPS, "defaults.scale"], check=True, second=True
    )
    assert all(row[path].agrees and row["rating.recovery"].agrees for row in found.check.values())
    down, own, up = (cushions(clo({path: 2600 + x}))[name] for x in (-10, 0, 10))
    bend = (up - 2 * own + down) / 100
    assert found.second[name][path][path].value == pytest.approx(bend, rel=0.05)


def test_a_greek_that_does_not_hold_over_half_a_point_comes_with_the_slope_that_does():
    deal, size = clo({"rating.life": 7.6}), "notes.A.size"
    found = sfsim.greeks(deal, of="*.rating_cushion", wrt=[*STEPS, "defaults.scale"])
    up, down = (cushions(deal.with_values({size: x}))[CUSHIONS[1]] for x in (0.625, 0.615))
    [warning] = [text for text in found.warnings if size in text]
    assert warning.startswith(CUSHIONS[1]) and f"{(up - down) / 0.01:.3g} in {size}" in warning


def test_a_grid_has_cushions_and_ratings_and_resumes(tmp_path, monkeypatch):
    vary = {"rating.warf": [2400, 3400], "rating.diversity": [20, 31], "defaults.scale": [1, 2]}
    keys = {"of": ["*.rating", "pricing:equity.yield"], "checkpoint": tmp_path / "grid"}
    found = sfsim.grid(clo(), vary, **keys)
    for cell in found.cells:
        rated = sfsim.rate(clo(cell.parameters), by="binomial")
        assert cell.ratings == rated.ratings["binomial"]
        for name in CUSHIONS:
            assert cell.metrics[name].value == pytest.approx(rated.metrics[name].value, rel=1e-9)
    assert len({cell.ratings["B"] for cell in found.cells}) > 2
    assert found.to_frame()["B.rating"].tolist() == [cell.ratings["B"] for cell in found.cells]
    monkeypatch.setattr(grid_module, "_compute", None)
    assert sfsim.grid(clo(), vary, **keys).cells == found.cells


@pytest.mark.slow
def test_evaluate_traces_a_cushion():
    def cushion(warf):
        return sfsim.evaluate(clo().with_values({"rating.warf": warf}), of=CUSHIONS)[
            CUSHIONS[1]
        ].value

    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(cushion)(2600.0)
    up, down = (cushions(clo({"rating.warf": x}))[CUSHIONS[1]] for x in (2600.1, 2599.9))
    assert (value, slope) == pytest.approx(((up + down) / 2, (up - down) / 0.2), rel=1e-5)


def test_breakeven_finds_where_a_rating_is_lost(cli, tmp_path):
    sfsim.save(clo(), file := tmp_path / "clo.toml")
    rated = sfsim.rate(clo(), by="binomial")
    target = f"B.rating={rated.ratings['binomial']['B']}"
    found = cli("breakeven", file, "--over", "rating.warf=2000:5000", "--target", target, "--json")
    limit = rated.figures["binomial"]["B"]["warf_limit"]
    assert found.json["breakeven"]["value"] == pytest.approx(limit, abs=1)


def test_a_simulated_cushion_agrees_with_its_rating_under_every_verb():
    """The vehicle has a closed form, and is rated at its horizon."""
    deal = sfsim.load(example_path("cheyne"), {"notes.senior.target_rating": "Aa2"})
    size, name = "notes.senior.size", "senior.rating_cushion"
    edge = sfsim.breakeven(deal, size, (0.7, 0.95), metric="senior.rating").breakeven.value
    of = ["senior.rating", name]
    inside, outside = sfsim.grid(deal, {size: [edge - 1e-6, edge + 1e-6]}, of=of, wrt=size).cells
    assert (inside.ratings, outside.ratings) == ({"senior": "Aa2"}, {"senior": "Aa3"})
    assert inside.metrics[name].value > 0 > outside.metrics[name].value
    slope = (outside.metrics[name].value - inside.metrics[name].value) / 2e-6
    assert inside.greeks[name][size].value == pytest.approx(slope, rel=1e-3)
    assert sfsim.size(deal).design[size] == pytest.approx(edge, abs=2e-4)

    deal = deal.with_values({size: edge, "horizon": 2.5})
    up, down = (
        sfsim.run(deal.with_values({"horizon": x}), of=name).metrics[name] for x in (2.501, 2.499)
    )
    found = sfsim.greeks(deal, of=name, wrt="horizon").greeks[name]["horizon"]
    assert found.value == pytest.approx((up.value - down.value) / 0.002, rel=1e-4)
    best = sfsim.optimize(deal, maximize=size, over={size: (0.7, 0.95)}, subject_to=f"{name}>=30%")
    assert best.metrics[name].value == pytest.approx(0.3, abs=1e-3)


@pytest.mark.slow
def test_one_optimization_spans_the_pricing_case_the_ratings_and_the_base_case():
    limits = ["A.rating>=Aaa", "B.rating>=A2", "C.rating>=B3", "C.loss_probability<=5%"]
    over = {"notes.A.size": (0.4, 0.72), "notes.B.size": (0.02, 0.2), "notes.C.size": (0.01, 0.2)}
    best = sfsim.optimize(
        clo(), maximize="pricing:equity.yield", over=over, subject_to=limits, paths=16_384
    )
    assert best.feasible and best.deal.cases == clo().cases
    assert [best.ratings[note] for note in "AB"] == ["Aaa", "A2"]
    priced = sfsim.run(best.deal, of="equity.yield", case="pricing").metrics["equity.yield"]
    assert best.metrics["pricing:equity.yield"].value == pytest.approx(priced.value, rel=1e-9)
    assert best.metrics["C.loss_probability"].value <= 0.05
    assert [one.constraint for one in best.constraints if one.binding] == limits[1::2]


@pytest.mark.parametrize(
    ("of", "named"),
    [("equity.rating_cushion", "notes.equity.target_rating"), ("Z.rating", "unknown rating")],
)
def test_a_cushion_needs_a_target(of, named):
    with pytest.raises(sfsim.InputError, match=named):
        sfsim.grid(clo(), {"rate": [0.01]}, of=of, **FEW)
