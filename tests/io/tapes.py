"""A small deal around a tape that is given as text."""

import re
import tomllib

import pytest

import sfsim

DEAL = {"format": 1, "kind": "cash", "horizon": 8, "rate": 0.04, "payments_per_year": 4}
DEAL |= {"notes": [{"name": "A", "size": 0.8, "margin": 0.015}, {"name": "equity"}]}
CURVE, COPULA = {"cdr": 0.02}, {"copula": "gaussian", "correlation": 0.3}


@pytest.fixture
def load(tmp_path):
    def call(text, defaults=CURVE, pool=None, deal=None, **options):
        (tmp_path / "tape.csv").write_text(text, "utf-8")
        tape = {"file": str(tmp_path / "tape.csv")} | options
        keys = {"pool": {"tape": tape, "recovery": 0.5} | (pool or {}), "defaults": defaults}
        keys["pool"] = {key: value for key, value in keys["pool"].items() if value is not None}
        return sfsim.load(DEAL | keys | (deal or {}))

    return call


def with_column(header, *cells, without=""):
    """A tape of as many loans as cells, with one more column."""
    base = {"id": "L{}", "par": "100", "margin": "3%", "maturity": "5"}
    base = {name: cell for name, cell in base.items() if name not in without.split()}
    rows = [[*(x.format(at) for x in base.values()), cell] for at, cell in enumerate(cells)]
    return "\n".join(",".join(row) for row in [[*base, header], *rows])


def told(deal, words):
    return any(words in warning for warning in deal.warnings())


def options_in(message):
    """Each option that a message proposes, as it would be pasted into a deal file."""
    table = r"\{(?:[^{}]|\{[^{}]*\})*\}"
    pattern = rf"\b(?:(?:columns|units|where|words|blanks) = {table}|as_of = \d[\d-]+|dates = \S+)"
    return [tomllib.loads(option) for option in re.findall(pattern, message)]
