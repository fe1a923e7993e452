"""What sections 3 and 4 of Das and Kim (2015) say of their figures, beside computed values."""

import itertools

import numpy as np
import pandas as pd

import sfsim
from experiments.das_kim_tables import BASE, SENIOR

SIZE, TRIGGER = "notes.senior.size", "covenant.leverage_trigger"
DISCOUNT, VOLATILITY = "fire_sale.discount", "spread.volatility"
AAA = 0.0001
VOLATILITIES = (0.0065, 0.0105, 0.05)
# The paper's optima have a sale that repays the notes at a 10% discount (K over 1.111) and none
# at 15% (K over 1.176), so its unstated range of K ends between the two.
TRIGGERS = (1.0, 1.15)

# Figure, senior size, the line's input and its value, and the paper's account.
_LEAST_LOSSES = (
    (2, 0.92, DISCOUNT, 0.10, "above 0.01 at any K"),
    (2, 0.92, DISCOUNT, 0.15, "above 0.01 at any K"),
    (2, 0.88, DISCOUNT, 0.10, "under 0.01 at a very high K"),
    (2, 0.88, DISCOUNT, 0.15, "above 0.01 at any K"),
    (3, 0.88, "jumps.size", 0.4, "mostly above 0.01"),
    (3, 0.88, "jumps.size", 0.1, "under 0.01 at a low K (size not named)"),
    (3, 0.80, "jumps.size", 0.1, "under 0.01 at a low K (size not named)"),
)
# Figure, horizon, volatility, discount, and the paper's largest note and its trigger.
_OPTIMA = (
    (8, 1.0, 0.0065, 0.10, "the same at both discounts", None),
    (8, 1.0, 0.0065, 0.15, "the same at both discounts", None),
    (8, 1.0, 0.0105, 0.10, "the same at both discounts", None),
    (8, 1.0, 0.0105, 0.15, "the same at both discounts", None),
    (8, 1.0, 0.05, 0.10, "about 0.90", "high"),
    (8, 1.0, 0.05, 0.15, "about 0.80", "very low"),
    (9, 4.0, 0.0065, 0.10, "about 0.90", None),
    (9, 4.0, 0.0065, 0.15, "a little less than at 10%", None),
    (9, 4.0, 0.0105, 0.10, "about 0.90", None),
    (9, 4.0, 0.0105, 0.15, "a little less than at 10%", None),
    (9, 4.0, 0.05, 0.10, "about 0.90", "high"),
    (9, 4.0, 0.05, 0.15, "just over 0.60", "very low"),
)


def largest_notes() -> pd.DataFrame:
    """Their problem 11, for each panel of Figures 8 and 9."""
    rows = []
    for case in itertools.product((1.0, 4.0), VOLATILITIES, (0.10, 0.15)):
        inputs = dict(zip(("horizon", VOLATILITY, DISCOUNT), case, strict=True))
        best = sfsim.optimize(
            sfsim.load(BASE, inputs),
            maximize=SIZE,
            over={SIZE: (0.5, 0.98), TRIGGER: TRIGGERS},
            subject_to=f"{SENIOR}<={AAA}",
        )
        risks = {name: best.metrics[name].value for name in (SENIOR, "defeasance.probability")}
        rows.append(inputs | best.design | risks | {"feasible": best.feasible})
    return pd.DataFrame(rows)


def compare(figures: dict[int, pd.DataFrame], optima: pd.DataFrame) -> pd.DataFrame:
    """`figures` holds the cells of Figures 1 to 7, by number."""
    first = figures[1]
    cell = first[(first[SIZE] == 0.92) & (first[DISCOUNT] == 0.10)]
    at_104 = 100 * cell[np.isclose(cell[TRIGGER], 1.04)][SENIOR].item()
    crossing = cell[cell[SENIOR] > AAA][TRIGGER].min()
    rows = [
        (1, "size 0.92, discount 0.1: loss at K = 1.04, %", "low enough for a top rating", at_104),
        (1, "size 0.92, discount 0.1: first K past 0.01%", "a steep rise beyond 1.04", crossing),
    ]
    for number, size, line, level, account in _LEAST_LOSSES:
        table = figures[number]
        least = table[(table[SIZE] == size) & (table[line] == level)][SENIOR].min()
        rows.append((number, f"size {size}, {line} {level}: least loss, %", account, 100 * least))
    rows.append((6, "least loss, %", "above 0.01", 100 * figures[6][SENIOR].min()))
    best = optima.set_index(["horizon", VOLATILITY, DISCOUNT])
    for number, horizon, volatility, discount, note, trigger in _OPTIMA:
        case = f"volatility {volatility}, discount {discount}"
        optimum = best.loc[horizon, volatility, discount]
        rows.append((number, f"{case}: largest senior note", note, optimum[SIZE]))
        if trigger:
            rows.append((number, f"{case}: its K", trigger, optimum[TRIGGER]))
    return pd.DataFrame(rows, columns=["figure", "quantity", "published", "computed"])
