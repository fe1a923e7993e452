"""What is doubted as a deal is read is told by every command, in text and in JSON."""

import inspect
from pathlib import Path

import pytest

import sfsim
from sfsim.cli import app
from tests.support import example_path, slow

CASH = """format = 1
kind = "cash"
horizon = 1
rate = 0.04
payments_per_year = 2
forward = "zeros.csv"
pool = { margin = 0.03, recovery = 0.5 }
defaults = { cdr = 0.02 }
regulation = {}
notes = [{ name = "A", size = 0.8, margin = 0.015 }, { name = "equity" }]
"""
SYNTHETIC = """format = 1
kind = "synthetic"
horizon = 1
rate = 0.04
payments_per_year = 1
pool = { tape = "names.csv", recovery = 0.4 }
defaults = { copula = "gaussian", correlation = 0.2 }
notes = [{ name = "A", size = 0.7 }, { name = "equity" }]
"""
FILES = {
    "cash.toml": CASH,
    "synthetic.toml": SYNTHETIC,
    "zeros.csv": "tenor,zero\n1Y,4",
    "names.csv": "name,par,hazard\na,1,5%\nb,1,5%\nc,1,5%\nTotal,3,",
    "quotes.csv": "name,1Y\na,100\nb,100\nc,100",
    "tranches.csv": "attach,detach,running\n0%,30%,900bp",
    "holdings.csv": "note,par,amortized_cost,price\nA,1,1,0.9",
}
COMMANDS = [
    "check cash.toml",
    "run cash.toml --of A.wal",
    "cashflows cash.toml",
    "capital synthetic.toml",
    "calibrate quotes.csv --deal synthetic.toml",
    "correlations synthetic.toml tranches.csv",
    "grid synthetic.toml --vary rate=0.01,0.02 --of A.expected_loss",
    slow("greeks synthetic.toml --of A.expected_loss --wrt rate"),
    slow("breakeven synthetic.toml --over defaults.correlation=0:0.9 --target A.writedown=0.005"),
    slow("optimize synthetic.toml --minimize A.expected_loss --over rate=0:0.1"),
    slow("price-yield cash.toml --note A --prices 1 --vary defaults.cdr=0.02"),
    slow("rate synthetic.toml"),
    slow("size synthetic.toml --set notes.A.target_rating=Baa3"),
    slow("trustee cash.toml"),
    slow("decrement cash.toml"),
    slow("distribution synthetic.toml --paths 256"),
    slow("paths synthetic.toml --paths 256"),
    slow("impairment cash.toml holdings.csv"),
    slow("report synthetic.toml"),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_tells_the_deals_warnings(cli, command):
    deal = next(word for word in command.split() if word.endswith(".toml"))
    doubt = sfsim.load(deal).reading.warnings[0]
    assert doubt in cli(*command.split()).err
    assert doubt in cli(*command.split(), "--json").json["warnings"]


def test_no_command_that_takes_a_deal_is_left_out():
    tried = {getattr(one, "values", [one])[0].split()[0] for one in COMMANDS}
    commands = [one.callback for one in app.registered_commands]
    with_a_deal = (one for one in commands if "deal" in inspect.signature(one).parameters)
    assert {one.__name__.replace("_", "-") for one in with_a_deal} <= tried


def test_doubts_about_a_table_beside_the_deal_are_in_the_json(cli):
    Path("scale.csv").write_text("rating,1Y,Long\nGood,1%,2%\nBad,50%,60%")
    found = cli("run", "cash.toml", "--of", "A.wal", "--scale", "scale.csv", "--json")
    assert "'Long' names no year" in str(found.json["warnings"])


@pytest.mark.slow
def test_a_report_tells_those_of_the_deal_beside_it(cli):
    Path("other.toml").write_text(SYNTHETIC.replace("rate = 0.04", "rate = 0.4"))
    found = cli("report", "synthetic.toml", "--compare", "other.toml", "--json")
    assert "other.toml: rate = 0.4 means 40%" in str(found.json["warnings"])


def test_a_curves_warning_lasts_as_long_as_the_curve():
    deal = sfsim.load("cash.toml")
    assert (
        deal.with_values({"pool": {"margin": 0.02, "recovery": 0.4}}).warnings() == deal.warnings()
    )
    assert not deal.with_values({"forward": 0.04}).warnings()
    assert not sfsim.load(deal, {"forward": 0.04}).warnings()


def test_a_historys_unread_column_is_told():
    history = example_path("trups").with_name("trups_history.csv").read_text()
    Path("history.csv").write_text(history.replace("prepaid", "Calls"))
    deal = sfsim.load(example_path("trups_seasoned"), {"defaults.history": "history.csv"})
    assert "--set defaults.history.columns.prepaid=Calls" in str(deal.warnings())
