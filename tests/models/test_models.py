"""What users will do to `sfsim.Model`, rightly and wrongly."""

import json
from typing import Annotated

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sfsim
from tests.support import assert_matches


def model_of(simulate):
    class Made(sfsim.Model):
        level: Annotated[float, sfsim.Range(-3, 3)] = 1

        def simulate(self, trial):
            return simulate(self.level, trial)

    return Made()


class Walk(sfsim.Model):
    steps: int
    loadings: jax.Array
    net: eqx.nn.MLP
    kinds: np.ndarray

    def simulate(self, trial):
        def step(total, number):
            return total + self.loadings @ trial.normal("moves", 3, step=number), None

        end = jax.lax.scan(step, jnp.zeros(2), jnp.arange(self.steps))[0]
        return {
            "square": end**2,
            "net": self.net(self.kinds * 1.0)[0] * trial.uniform("moves"),
            "ratio": sfsim.Ratio(end[0] * end[1], end[0] ** 2),
        }


LOADINGS = np.array([[1.0, 0.5, 0.0], [0.2, 0.4, 0.8]])
WALK = Walk(4, jnp.array(LOADINGS), eqx.nn.MLP(2, 1, 3, 1, key=jax.random.key(0)), np.array([1, 2]))


def test_arrays_inner_modules_and_loops():
    assert WALK.metrics() == ("square.1", "square.2", "net", "ratio")
    assert WALK.parameters()["loadings.2.3"] == pytest.approx(0.8)
    assert "net.layers.2.weight.1.3" in WALK.parameters() and "steps" not in WALK.parameters()
    result, covariance = sfsim.run(WALK), 4 * LOADINGS @ LOADINGS.T
    assert result.precision == "float64"
    expected = [*np.diag(covariance), float(WALK.net(jnp.array([1.0, 2.0]))[0]) / 2, 0.4 / 1.25]
    for found, value in zip(result.metrics.values(), expected, strict=True):
        assert_matches(found, value, 0.01)
    slopes = sfsim.greeks(WALK, of="square.2", wrt="loadings.*").greeks["square.2"]
    for column in range(3):
        assert slopes[f"loadings.1.{column + 1}"].value == 0
        assert_matches(slopes[f"loadings.2.{column + 1}"], 8 * LOADINGS[1, column], 0.03)


@pytest.mark.tuned
def test_new_values_are_checked_and_compile_nothing():
    traces = []
    model = model_of(lambda level, trial: traces.append(1) or {"x": level * trial.factor**2})
    assert model.parameters() == {"level": 1.0}
    sfsim.run(model, paths=4096)
    before = len(traces)
    assert_matches(sfsim.run(model.with_values({"level": "50%"}), seed=3).metrics["x"], 0.5, 0.01)
    assert len(traces) == before
    assert WALK.with_values({"loadings": 2 * LOADINGS}).parameters()["loadings.1.2"] == 1
    for values, message in (({"level": 4}, "at most 3"), ({"levle": 1}, "did you mean 'level'")):
        with pytest.raises(sfsim.InputError, match=message):
            model.with_values(values)
    with pytest.raises(sfsim.InputError, match="level: got 9"):
        sfsim.run(type(model)(9))
    with pytest.raises(sfsim.InputError, match=r"shape \(2, 3\)"):
        WALK.with_values({"loadings": [1, 2]})


def test_a_greek_through_a_bare_comparison_is_withheld():
    def simulate(level, trial):
        x = trial.normal("x")
        return {
            "digital": x > level,
            "gap": jnp.where(x > level, x, 0.0),
            "kink": jnp.where(x > level, x - level, 0.0),
            "dated": jnp.where(level > 1.2, 1.0, 0.0) + level * x**2,
            "smooth": trial.above(x, level, 0.05),
        }

    model = model_of(simulate)
    cell = sfsim.grid(model, {"level": [1.0]}, wrt="level").cells[0]
    for table in (sfsim.greeks(model).greeks, cell.greeks):
        found = {name: row["level"] for name, row in table.items()}
        assert all("trial.above" in found[name].note for name in ("digital", "gap"))
        assert_matches(found["kink"], -stats.norm.sf(1), 0.01)
        assert_matches(found["dated"], 1, 0.01)
        assert_matches(found["smooth"], -stats.norm.pdf(1), 0.03)
    best = sfsim.optimize(
        model, minimize="level", over={"level": (0, 3)}, subject_to="digital<=0.1", paths=4096
    )
    assert "trial.above" in best.warnings[0]


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda level, trial: trial.factor, "metrics by name"),
        (lambda level, trial: {"x": trial.normal("x", (2, 2))}, "one path's number"),
        (lambda level, trial: {"x": "high"}, "one path's number"),
        (lambda level, trial: {"x": trial.normal(3)}, "allowed: text"),
        (lambda level, trial: {"x": trial.normal("x", step=0.5)}, "one whole number"),
        (lambda level, trial: {"x": jax.random.normal(jax.random.key(0))}, "the same numbers"),
    ],
)
def test_slips_in_simulate(simulate, message):
    with pytest.raises(sfsim.InputError, match=message):
        sfsim.run(model_of(simulate))


def test_changed_code_meets_neither_an_old_program_nor_an_old_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("SFSIM_CACHE_DIR", str(tmp_path))
    keys = {"vary": {"level": [1.0, 2.0]}, "paths": 512, "checkpoint": tmp_path / "saved"}
    first, again = (model_of(lambda level, trial: {"x": level}) for _ in range(2))
    changed = model_of(lambda level, trial: {"x": 3 * level})
    result = sfsim.grid(first, **keys)
    assert sfsim.grid(again, **keys).cells == result.cells
    with pytest.raises(sfsim.InputError, match="another model"):
        sfsim.grid(changed, **keys)
    assert sfsim.run(changed).metrics["x"].value == 3 and not list(tmp_path.glob("sfsim-*"))

    sfsim.save(result, tmp_path / "grid.csv")
    record = json.loads((tmp_path / "grid.csv.json").read_text())["deal"]
    assert record["model"]["values"] == {"level": 1.0}
    with pytest.raises(sfsim.InputError, match="never run code"):
        sfsim.load(record)
