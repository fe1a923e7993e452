"""Tables for people, and the ratings in them."""

import re

import pytest

import sfsim
from sfsim.analyses.common.by_note import tables
from sfsim.analyses.common.overview import IN_A_TERMINAL, screen
from sfsim.engine.estimate import Estimate
from tests.desk.deals import with_tests
from tests.support import example_path, vehicle


def test_a_note_has_a_row_in_percent_and_basis_points(cli):
    deal = example_path("tranches")
    found, printed = cli("run", deal, "--json").json["metrics"], cli("run", deal, "--all").out
    header = next(line for line in printed.splitlines() if line.startswith("note"))
    row = next(line for line in printed.splitlines() if line.startswith("mezzanine"))
    cells = dict(zip(*(re.split(r"\s{2,}", line.strip()) for line in (header, row)), strict=True))
    for title, metric, scale in (
        ("expected loss, bp", "expected_loss", 1e4),
        ("chance of loss, %", "loss_probability", 100),
    ):
        assert float(cells[title]) == pytest.approx(
            scale * found[f"mezzanine.{metric}"]["value"], 1e-5
        )
    assert max(map(len, printed.splitlines())) <= 100
    assert re.search(r"pool\.cumulative_default, % +4\.877", printed)


def on_a_screen(deal, more=(), **options):
    """Of made-up values with long errors, so that nothing is simulated."""
    metrics = dict.fromkeys((*deal.metrics(), *more), Estimate(0.123456, 0.0012))
    ratings = dict.fromkeys(deal.sizes(), "Baa3 or better")
    return screen(deal, metrics, ratings, IN_A_TERMINAL, **options)


@pytest.mark.parametrize("name", ["managed_clo", "trups", "tranches", "cdo_squared"])
def test_a_credit_deal_has_one_table_that_fits(name):
    deal = sfsim.load(example_path(name))
    [table], remarks = on_a_screen(deal)
    assert table.width <= 100 and [row[0] for row in table.rows] == list(deal.sizes())
    assert table.header[:4] == ["note", "size,\n%", "rating", "expected\nloss, bp"]
    assert sum(float(row[1]) for row in table.rows) == pytest.approx(
        100 * len(getattr(deal, "deals", [deal])), abs=0.05
    )
    assert remarks[-1] == f"--all shows all {len(deal.metrics())} metrics, with their errors."
    assert len(on_a_screen(deal, in_full=True).tables) > 3


@pytest.mark.parametrize("name", ["cheyne", "contagion"])
def test_a_small_deal_shows_everything(name):
    deal = sfsim.load(example_path(name))
    assert on_a_screen(deal) == on_a_screen(deal, in_full=True)


def test_what_was_asked_for_has_room_and_no_figure_is_finer_than_its_error():
    deal = with_tests({"cases": {"pricing": {"defaults.cdr": 0.02}}})
    assert "`run --case pricing` gives" in on_a_screen(deal).remarks[-2]
    more = ["A.rating_cushion", "pricing:equity.yield", "pricing:pool.wal"]
    [table], remarks = on_a_screen(deal, more, also=["A.wal", "deal.cost_of_funds"])
    senior, equity = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (senior["pricing\nyield, %"], equity["pricing\nyield, %"]) == ("", "12.3")
    assert senior["rating\ncushion, %"] == "12.3" and table.width <= 100
    assert {"deal.cost_of_funds: 12.35 ± 0.12 %", "pricing:pool.wal: 0.1235 ± 0.0012 years"} <= set(
        remarks
    )
    assert not any("--case" in remark for remark in remarks)


def test_run_and_optimize_lead_with_the_notes_and_json_keeps_the_rest(cli):
    deal = example_path("tranches")
    printed, found = cli("run", deal).out, cli("run", deal, "--json").json["metrics"]
    row = next(line for line in printed.splitlines() if line.startswith("mezzanine")).split()
    assert float(row[-1]) == round(1e4 * found["mezzanine.fair_spread"]["value"])
    assert len(printed.splitlines()) <= 12 and set(found) == set(sfsim.load(deal).metrics())
    picked = cli("run", deal, "--of", "*").out
    assert "duration, years" in picked and "size" not in picked and "--all" not in picked
    shown = sfsim.run(sfsim.load(deal))._repr_html_()
    assert shown.count("<table>") == 1 and "to_frame() has all" in shown

    size = "notes.senior.size"
    asked = {"maximize": size, "over": {size: (0.6, 0.95)}}
    best = sfsim.optimize(vehicle(), **asked, subject_to="senior.expected_loss<=0.0001")
    assert [table.header[0] for table in best.tables()][:3] == ["design", "constraint", "note"]


def test_errors_and_bounds_take_the_unit_and_no_metric_is_lost():
    metrics = {
        "a.b.expected_loss": Estimate(5.32e-7, 1.3e-8),
        "c.expected_loss": Estimate(0.0, 1e-5, 3e-5),
        "c.oc_failure.3": Estimate(0.25, 0.0),
        "one.pool.wal": Estimate(4.5, 0.0),
    }
    notes, others = tables(metrics, {"a.b": "Aaa"})
    assert notes.rows == [["a.b", "Aaa", "0.00532 ± 0.00013"], ["c", "", "< 0.3"]]
    assert others.rows == [["c.oc_failure.3", "0.25"], ["one.pool.wal, years", "4.5"]]
    assert [table.header for table in tables(metrics, {}, is_deal=False)] == [["metric", "value"]]


def test_a_notebook_shows_the_same_table_with_names_as_text():
    shown = sfsim.run(vehicle({"notes.capital.name": "<b>"}))._repr_html_()
    assert "<th>expected loss, bp</th>" in shown and "&lt;b&gt;" in shown and "<b>" not in shown


@pytest.mark.parametrize(
    ("name", "equity"),
    [("cheyne", {"capital"}), ("tranches", {"equity"}), ("trups_seasoned", None)],
)
def test_equity_and_a_note_on_one_certain_path_have_no_rating(name, equity):
    ratings = sfsim.run(sfsim.load(example_path(name))).ratings
    assert {note for note, rating in ratings.items() if rating == "NR"} == (equity or set(ratings))
    assert len(ratings) > 1


@pytest.mark.parametrize("name", ["contagion", "cdo_squared"])
def test_each_deal_inside_another_has_its_own_equity(name):
    deal = sfsim.load(example_path(name))
    members = getattr(deal, "deals", None) or deal.vehicles
    assert deal.equity() == tuple(f"{one.name}.{one.notes[-1].name}" for one in members)


def test_a_rating_constraint_on_a_certain_curve_works_and_warns():
    deal = {"format": 1, "kind": "cash", "horizon": 1, "rate": 0, "payments_per_year": 1}
    deal |= {"pool": {"coupon": 0, "recovery": 0.5}, "defaults": {"cdr": 0.2}}
    deal |= {"notes": [{"name": "A", "size": 0.7, "coupon": 0}, {"name": "equity"}]}
    size = "notes.A.size"
    found = sfsim.optimize(
        sfsim.load(deal), maximize=size, over={size: (0.5, 0.99)}, subject_to="A.rating>=Aaa"
    )
    assert found.design[size] == pytest.approx(0.9, abs=1e-3) and found.ratings["A"] == "NR"
    assert "one certain path" in " ".join(found.warnings)
