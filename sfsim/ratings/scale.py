"""The rating that an expected loss earns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sfsim.errors import InputError, WrongType, nearest
from sfsim.ratings.idealized import DEFAULT_PROBABILITIES, RATINGS, YEARS
from sfsim.ratings.symbols import parse_rating

SEVERITY = 0.55  # the loss given default behind Moody's idealized expected losses
# A payment that is missed and then made good shows in no loss, so its chance counts as a default's.
LATE = "late_payment_probability"


def _symbol(label: str) -> str | None:
    try:
        return parse_rating(label)
    except InputError:
        return None


class Scale:
    """The largest expected loss that each rating allows, by a note's life in years.

    Ratings run from best to worst, and `losses` is [ratings, years].
    """

    def __init__(self, ratings: Sequence[str], years: ArrayLike, losses: ArrayLike) -> None:
        self.ratings = tuple(ratings)
        self.years = np.array(years, float)
        self.losses = np.array(losses, float)
        self._check()

    def _check(self) -> None:
        ratings, years, losses = self.ratings, self.years, self.losses
        if years.ndim != 1 or losses.shape != (len(ratings), years.size) or not losses.size:
            raise InputError("a scale needs one expected loss for each rating and year")
        if len(set(ratings)) < len(ratings):
            twice = next(rating for rating in ratings if ratings.count(rating) > 1)
            raise InputError(f"the rating {twice!r} is listed twice")
        if not (np.diff(years, prepend=0) > 0).all():
            raise InputError(f"years: got {years.tolist()}; allowed: positive and increasing")
        for wrong, allowed in (
            (~((losses >= 0) & (losses <= 1)), "0 to 1"),
            (np.diff(losses, axis=1, prepend=0) < 0, "no less than at a shorter life"),
            (np.diff(losses, axis=0, prepend=0) < 0, "no less than the rating above (best first)"),
        ):
            if wrong.any():
                row, column = np.argwhere(wrong)[0]
                raise InputError(
                    f"{ratings[row]} at {years[column]:g} years: got {losses[row, column]:g}; "
                    f"allowed: {allowed}"
                )

    def index(self, rating: str) -> int:
        """A rating's place, 0 for the best. Any agency's symbol finds its equivalent."""
        if rating in self.ratings:
            return self.ratings.index(rating)
        symbol, symbols = _symbol(rating), [_symbol(label) for label in self.ratings]
        if symbol and symbols.count(symbol) == 1:
            return symbols.index(symbol)
        raise InputError(f"the scale has no rating {rating!r}; {nearest(rating, self.ratings)}")

    def limit(self, rating: str, life: ArrayLike) -> tuple[NDArray, NDArray]:
        """The allowed expected loss, and its slope in life (to the right, at a listed year).

        Linear between years, through 0 at life 0, and flat past the last year.
        """
        life = np.asarray(life, float)
        years, losses = np.r_[0, self.years], np.r_[0, self.losses[self.index(rating)]]
        slopes = np.r_[0, np.diff(losses) / np.diff(years), 0]
        return np.interp(life, years, losses), slopes[np.searchsorted(years, life, side="right")]

    def rating(self, expected_loss: float, life: float) -> str:
        """The best rating whose limit is met, or "below" the worst."""
        if np.isnan(expected_loss) or not life >= 0:
            raise InputError(f"no rating for an expected loss of {expected_loss} over {life} years")
        for rating in self.ratings:
            if expected_loss <= self.limit(rating, life)[0]:
                return rating
        return f"below {self.ratings[-1]}"


MOODYS = Scale(RATINGS, YEARS, SEVERITY * DEFAULT_PROBABILITIES)


def as_scale(given: object) -> Scale:
    if not isinstance(given, Scale):
        raise WrongType("scale", given, "a rating scale, as sfsim.load_scale returns")
    return given
