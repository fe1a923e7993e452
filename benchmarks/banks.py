"""Merton's model for many banks, beside a loop over SciPy's `fsolve`."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import fsolve
from scipy.special import ndtr

import sfsim
from benchmarks.timing import race, table

BANKS, PEER_BANKS, RATE = 100_000, 2_000, 0.03


def _errors(guess: NDArray, equity: NDArray, volatility: NDArray) -> NDArray:
    """Of both equations, relative, for a debt of 1 due in a year."""
    assets, own = guess
    d1 = (np.log(assets) + RATE) / own + own / 2
    exposure = assets * ndtr(d1)
    value = exposure - np.exp(-RATE) * ndtr(d1 - own)
    return np.array([value / equity - 1, own * exposure / (volatility * equity) - 1])


def _one_by_one(equity: NDArray, volatility: NDArray) -> NDArray:
    with np.errstate(all="ignore"):
        solutions = [
            fsolve(_errors, [e + 1, v * e / (e + 1)], (e, v), xtol=1e-12, full_output=True)[0]
            for e, v in zip(equity, volatility, strict=True)
        ]
    return np.transpose(solutions)


def speed() -> None:
    random = np.random.default_rng(0)
    equity = np.exp(-random.uniform(0, np.log(200), BANKS))
    volatility = random.uniform(0.1, 4, BANKS)

    def together() -> NDArray:
        result = sfsim.guarantee(equity=equity, equity_volatility=volatility, debt=1, rate=RATE)
        return result.to_frame()[["assets", "asset_volatility"]].to_numpy().T

    entrants = {
        "sfsim": together,
        "SciPy fsolve": lambda: _one_by_one(equity[:PEER_BANKS], volatility[:PEER_BANKS]),
    }
    rows = []
    for name, (solutions, seconds, _) in race(entrants, rounds=3).items():
        count = solutions.shape[1]
        with np.errstate(all="ignore"):
            errors = np.abs(_errors(solutions, equity[:count], volatility[:count])).max(0)
        solved = f"{np.mean(errors <= 1e-9):.2%}"
        rows.append([name, f"{count:,}", f"{seconds:.2f}", f"{count / seconds:,.0f}", solved])
    header = ["solver", "banks", "seconds", "banks a second", "solved to 1e-9"]
    table("Merton's model: leverage 1 to 200, equity volatility 10% to 400%", header, rows)
