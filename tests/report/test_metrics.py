"""The one table of metrics, held to what the deals give."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import sfsim
from sfsim.analyses.common.by_note import tables
from sfsim.engine.estimate import Estimate
from sfsim.engine.rows import sample_of
from sfsim.model import metrics
from sfsim.model.abilities import is_share, range_of, series_of
from sfsim.model.metrics import METRICS, Estimator, declared
from sfsim.model.numbers import Numbers
from sfsim.model.samples import Priced, Ratio, Sampling, Tail
from sfsim.report.words import of_metric
from sfsim_kernels.capital import FULL
from sfsim_kernels.random import Draws
from tests.support import CASH, example_path

# What no example has.
PROVISIONS = {
    "regulation": {},
    "cap": {"strike": 0.05, "notional": 0.5},
    "swap": {"fixed_rate": 0.03, "notional": 0.5, "termination": True},
    "clean_up_call": {"factor": 0.1},
    "refinancing": {"after": 1, "margins": {"A": 0.01}},
    "triggers": {"late": {"when": "period > 3"}},
}


def test_every_metric_of_every_example_is_declared_and_no_other():
    deals = [sfsim.load(file) for file in example_path("clo").parent.glob("*.toml")]
    models = [deal.to_model() for deal in (*deals, sfsim.load(CASH, PROVISIONS))]
    names = {name for model in models for name in (*model.metrics(), *series_of(model))}
    assert len(deals) > 5 and [name for name in names if declared(name) is None] == []
    assert set(METRICS) - {declared(name).name for name in names} <= {"rating_cushion"}
    assert METRICS["risk_weight"].range.high == FULL


@pytest.mark.parametrize("deal", [CASH, example_path("tranches")], ids=["cash", "synthetic"])
def test_each_metric_is_estimated_as_declared(deal):
    model, kinds = sfsim.load(deal).to_model(), {}

    def sample(numbers, path):
        draws = Draws(jnp.zeros(2, jnp.uint32), path, jnp.float32)
        samples = numbers.tree().sample(Sampling(draws, None, False)).samples
        kinds.update({name: type(sample_of(samples, name)[1]) for name in model.metrics()})

    with jax.enable_x64(True):
        jax.eval_shape(sample, Numbers.of(model).in_float64(), jnp.uint32(0))
    special = {Ratio: Estimator.RATIO, Tail: Estimator.TAIL, Priced: Estimator.OF_MEAN_FLOWS}
    for name, kind in kinds.items():
        others = set(Estimator) - set(special.values())
        allowed = {special[kind]} if kind in special else others
        # A tranche's life is a mean, since all of it is repaid or written down.
        assert declared(name).estimator in allowed or (deal != CASH and ".wal" in name), name
    assert set(special) <= set(kinds.values())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pricing:equity.yield", "equity: yield (pricing case)"),
        ("pricing:pool.wal", "Average life of the starting pool (pricing case)"),
        ("pricing:one.deal.cost_of_funds", "one: cost of funds (pricing case)"),
        ("A:1.wal", "A:1: average life"),
        ("A.1.oc_failure.12", "A.1: chance OC fails in period 12"),
        ("E.rating_cushion", "E: rating cushion"),
    ],
)
def test_a_title_says_the_case(name, words):
    assert of_metric(name, ["pricing"]) == words
    assert declared(name) is declared(name.removeprefix("pricing:"))


def test_a_cases_metric_has_a_column_beside_the_plain_one():
    names = ["A.wal", "E.yield", "pricing:E.yield", "pricing:pool.cumulative_loss"]
    found = {name: Estimate(at / 8, 0.0) for at, name in enumerate(names)}
    notes, others = tables(found, {"A": "Aaa"}, cases=["pricing"])
    assert notes.header[-2:] == ["yield, %", "yield (pricing case), %"]
    assert notes.rows == [["A", "Aaa", "0", "", ""], ["E", "", "", "12.5", "25"]]
    assert others.rows == [["pricing:pool.cumulative_loss, %", "37.5"]]


def test_a_users_metrics_are_told_by_their_names():
    model = object()
    for name, share in {
        "ruin_probability": True,
        "A.expected_loss": True,
        "A.writedown": False,
    }.items():
        assert is_share(model, name) == share == (range_of(model, name) is not None)
    assert not metrics.is_of_mean_flows("yield") and not metrics.is_tail("loss_quantile")


def test_the_table_needs_no_heavy_library():
    code = "import sys, sfsim.model.metrics; print({'jax', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
