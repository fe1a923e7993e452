"""The standard shocks by which a report ranks a deal's risks."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple


class Shock(NamedTuple):
    words: str
    inputs: str  # a pattern of paths, in the deal or in those that it holds
    times: float = 1.0
    plus: float = 0.0


_SHOCKS = (
    Shock("Default rates are 50% higher", r"defaults\.scale", 1.5),
    Shock("Recoveries are a fifth lower", r"pool\.recovery(_scale)?", 0.8),
    Shock("Correlations are 10 points higher", r"(defaults\.)?correlation(_between)?", plus=0.1),
    Shock("The default rate is 50% more volatile", r"defaults\.volatility", 1.5),
    Shock("Deferring names cure half as often", r"defaults\.deferral\.cure_rate", 0.5),
    Shock("Prepayments halve", r"prepayments\.(cpr|psa|abs)(\.\d+)?", 0.5),
    Shock("Prepayments are 50% faster", r"prepayments\.(cpr|psa|abs)(\.\d+)?", 1.5),
    Shock("Interest rates are 1 point higher", r"rate|forward(\.\d+)?", plus=0.01),
    Shock("Interest rates are 1 point lower", r"rate|forward(\.\d+)?", plus=-0.01),
    Shock("Interest rates are 50% more volatile", r"market\.rate\.volatility", 1.5),
    Shock("New loans pay 50 bp less", r"reinvestment\.margin", plus=-0.005),
    Shock("Spreads are 50% more volatile", r"(market\.)?spread\.volatility", 1.5),
    Shock("Spreads widen by 1% a year more", r"spread\.drift", plus=0.01),
    Shock("Spreads jump 50% more often", r"jumps\.intensity|market\.spread\.jump_intensity", 1.5),
    Shock("Jumps are 50% larger", r"jumps\.size", 1.5),
    Shock(
        "A forced sale loses 5 points more", r"(fire_sale|event_of_default)\.discount", plus=0.05
    ),
    Shock("A sale moves other pools twice as far", "price_impact", 2),
)


def shocks(inputs: Mapping[str, float]) -> Iterator[tuple[str, dict[str, float]]]:
    """Those that change some of these inputs, each with the new values."""
    for words, pattern, times, plus in _SHOCKS:
        fits = re.compile(rf"((deals|vehicles)\.[^.]+\.)?({pattern})").fullmatch
        moved = {path: round(x * times + plus, 12) for path, x in inputs.items() if fits(path)}
        moved = {path: x for path, x in moved.items() if f"{path}_scale" not in moved}
        if any(value != inputs[path] for path, value in moved.items()):
            yield words, moved
