"""The library as it is called from a notebook."""

import contextlib
import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import sfsim
from sfsim.engine.options import Settings
from tests.support import SENIOR, example_path, vehicle

VERBS = ["run", "grid", "greeks", "optimize", "frontier", "breakeven", "impairment"]
VERBS += ["writedown_classes", "write_report"]
CASH = {"format": 1, "kind": "cash", "horizon": 5, "rate": 0.03, "payments_per_year": 1}
CASH |= {"pool": {"recovery": 0.4}, "defaults": {"copula": "gaussian", "correlation": 0.2}}
CASH |= {"start_date": "2026-06-30", "notes": [{"name": "all"}]}
LOANS = pd.DataFrame(
    {
        "Loan ID": ["a", "b", "c"],
        "Par Amount": [1e6, 2e6, 3e6],
        "Spread (bp)": np.array([350, 425.1, 500], np.float32),
        "Floor": [0.01, np.nan, 0.0075],
        "Maturity": pd.to_datetime(["2029-01-15", "2030-06-30", "2028-03-01"]),
        "Moody's": ["B2", "B1", "Caa1"],
    }
)


@pytest.mark.parametrize("name", VERBS)
def test_every_option_is_in_the_signature_and_in_help(name):
    verb = getattr(sfsim, name)
    parameters = inspect.signature(verb).parameters
    for option in fields(Settings):
        assert f"\n{option.name}: " in verb.__doc__
        expected = None if (name, option.name) == ("run", "paths") else option.default
        assert parameters[option.name].default == expected


def test_no_function_hides_its_keywords():
    for name in sfsim.__all__:
        if inspect.isfunction(function := getattr(sfsim, name)):
            assert inspect.getfullargspec(function).varkw is None, name


def test_an_estimate_is_a_number_where_one_is_wanted():
    one = sfsim.Estimate(0.01234, 0.0005)
    assert (float(one), f"{one:.2%}", f"{one:8.1e}") == (0.01234, "1.23%", " 1.2e-02")
    assert "stderr=0.0005" in f"{one}"


def test_a_tape_is_the_same_as_a_file_a_frame_or_a_mapping(tmp_path):
    LOANS.to_csv(tmp_path / "tape.csv", index=False)
    expected = sfsim.load(CASH, {"pool.tape": tmp_path / "tape.csv"})
    by_id = LOANS.set_index("Loan ID")
    shuffled = {name: by_id[name].sample(frac=1, random_state=1) for name in by_id}
    for tape in (
        LOANS,
        by_id,
        {name: column.to_numpy() for name, column in LOANS.items()},
        shuffled | {"Par Amount": by_id["Par Amount"]},
        {"file": LOANS.rename(columns={"Floor": "x"}), "columns": {"floor": "x"}},
    ):
        assert sfsim.load(CASH, {"pool.tape": tape}) == expected
        assert sfsim.load(CASH | {"pool": CASH["pool"] | {"tape": tape}}) == expected
    assert sfsim.load(expected, {"pool.tape": LOANS[:2]}).pool.tape.name == ("a", "b")
    with pytest.raises(sfsim.InputError, match=r"use sfsim\.load\(deal"):
        expected.with_values({"pool.tape": LOANS})
    hazards = pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})
    assert list(expected.with_values({"pool.tape.hazard": hazards}).pool.tape.hazard) == [
        *(0.1, 0.2, 0.3)
    ]


def cells(scenarios):
    return [cell.parameters for cell in sfsim.grid(vehicle(), scenarios=scenarios, of=SENIOR).cells]


def test_scenarios_in_every_form(tmp_path):
    frame = pd.DataFrame({"scenario": ["low", "base"], "rate": [0.01, np.nan]})
    frame.to_csv(tmp_path / "s.csv", index=False)
    expected = [{"scenario": "low", "rate": 0.01}, {"scenario": "base", "rate": vehicle().rate}]
    for scenarios in (
        frame,
        frame.set_index("scenario"),
        frame.convert_dtypes(),
        frame.to_dict("list"),
        frame.to_dict("records"),
        frame.set_index("scenario").to_dict("index"),
        tmp_path / "s.csv",
        str(tmp_path / "s.csv"),
    ):
        assert cells(scenarios) == expected
    with pytest.raises(sfsim.InputError, match="a fraction, percent or bp"):
        cells(pd.DataFrame({"fire_sale.discount": [0.5, 5, 56]}))
    added = {"fire_sale.impact": [0.1], "covenant.tests_per_year": [None]}
    with pytest.raises(sfsim.InputError, match=r"fire_sale\.discounts: unknown key"):
        cells(pd.DataFrame(added | {"fire_sale.discounts": [0.1]}))
    assert cells({"fire_sale.discount (%)": [0.5, 56]})[0] == {"fire_sale.discount": 0.005}


def test_guarantee_matches_series_by_label_and_checks_units():
    equity, debt = pd.Series({"x": 10.0, "y": 3.0}), pd.Series({"y": 95.0, "x": 50.0, "z": 1.0})
    keys = {"equity_volatility": 0.4, "rate": 0.02}
    expected = sfsim.guarantee(name=["x", "y"], equity=[10, 3], debt=[50, 95], **keys).rows
    *found, lacking = sfsim.guarantee(equity=equity, debt=debt, **keys).rows
    assert found == expected and lacking["name"] == "z" and "a blank" in lacking["status"]
    table = pd.DataFrame({"name": ["x", "y"], "equity": [10, 3]})
    assert sfsim.guarantee(table, debt=debt, **keys).rows == expected
    traced = sfsim.evaluate_guarantee(equity, 0.4, debt, 0.02).assets[:2]
    assert traced.tolist() == pytest.approx([row["assets"] for row in expected], rel=1e-4)
    with pytest.raises(sfsim.InputError, match="none of its labels"):
        sfsim.guarantee(table.drop(columns="name"), debt=debt, **keys)
    with pytest.raises(sfsim.InputError, match="rate: is 2 in percent"):
        sfsim.guarantee(table, debt=debt, equity_volatility=0.4, rate=2)


def test_calibrate_takes_a_series_as_it_takes_a_file():
    spreads = pd.Series(0.02 + np.random.default_rng(0).normal(0, 1e-4, 60).cumsum())
    spreads.index = pd.date_range("2020-01-01", periods=60)
    keys = {"per_year": 252, "duration": 5, "jumps": False}
    expected = sfsim.calibrate(spreads.tolist(), **keys)
    gappy = spreads.reindex(pd.date_range("2020-01-01", periods=61))[::-1]
    assert sfsim.calibrate(gappy, **keys) == expected
    with pytest.raises(sfsim.InputError, match="percent or bp"):
        sfsim.calibrate(100 * spreads, **keys)


SLIPS = ["text", 7, 0.5, None, [1, 2], ["a"], {"a": 1}, {1: 2}, LOANS, LOANS["Floor"], sfsim.Deal]
SIZING = {"maximize": "notes.senior.size", "over": {"notes.senior.size": (0.6, 0.95)}}
CALLS = {
    "load": lambda deal: {"source": example_path("cheyne")},
    "save": lambda deal: {"result": deal, "file": "saved.toml"},
    "plot": lambda deal: {"result": sfsim.grid(deal, {"rate": [0.0, 0.1]})},
    "load_scale": lambda deal: {"path": {"rating": ["A"], "y1": [0.1]}},
    "grid": lambda deal: {"deal": deal, "vary": {"rate": [0.0]}},
    "optimize": lambda deal: {"deal": deal} | SIZING,
    "frontier": lambda deal: {"deal": deal, "sweep": {"rate": [0.0]}} | SIZING,
    "breakeven": lambda deal: {"deal": deal, "path": "rate", "between": (0, 1), "metric": SENIOR},
    "impairment": lambda deal: {
        "deal": sfsim.load(example_path("trups_seasoned")),
        "holdings": {"note": ["B"], "par": [1], "amortized_cost": [1], "price": [0.5]},
    },
    "write_report": lambda deal: {"deal": deal, "file": "report.html"},
    "price_yield": lambda deal: {"deal": sfsim.load(example_path("clo")), "note": "A"},
    "decrement": lambda deal: {"deal": sfsim.load(example_path("trups_seasoned"))},
    "trustee": lambda deal: {"deal": sfsim.load(example_path("tranches"))},
    "write_paths": lambda deal: {"deal": deal, "file": "paths.parquet"},
    "base_correlations": lambda deal: {
        "deal": sfsim.load(example_path("tranches")),
        "quotes": {"attach": [0], "detach": [0.03], "spread": [0.1]},
    },
    "guarantee": lambda deal: {"equity": 1, "equity_volatility": 0.3, "debt": 9, "rate": 0.0},
    "calibrate": lambda deal: {"spreads": [0.02, 0.021] * 20, "per_year": 1, "duration": 1},
} | dict.fromkeys(
    ["run", "greeks", "evaluate", "cashflows", "capital", "writedown_classes", "distribution"],
    lambda deal: {"deal": deal},
)


class Accepted(Exception):
    pass


@pytest.mark.parametrize("name", CALLS)
def test_any_slip_in_any_argument_is_an_input_error(name, tmp_path, monkeypatch):
    def stop(*arguments, **keywords):
        raise Accepted

    function, good = getattr(sfsim, name), CALLS[name](vehicle())
    monkeypatch.chdir(tmp_path)
    for costly in (
        "engine.runner.Runner.plan",
        "analyses.value.decrement._outstanding",
        "analyses.design.optimize._search",
        "engine.traceable._differentiable",
        "analyses.calibrate.calibrate._with_jumps",
    ):
        monkeypatch.setattr(f"sfsim.{costly}", stop)
    escaped = []
    for argument, parameter in inspect.signature(function).parameters.items():
        for slip in [] if isinstance(parameter.default, bool) else SLIPS:
            given = good | {argument: slip}
            try:
                with contextlib.suppress(sfsim.InputError, Accepted):
                    function(*([given.pop("banks")] if "banks" in given else []), **given)
            except Exception as error:
                escaped.append(f"{argument}={type(slip).__name__}: {error!r:.100}")
    assert escaped == []
