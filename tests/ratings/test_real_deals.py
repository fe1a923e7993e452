"""Public deals get their real ratings, or nearly, and the manual's table is what they get."""

from pathlib import Path

import pytest

import sfsim
from sfsim.analyses.cushions.agency import notch_of
from tests.ratings.real_deals import NAMES, real_deal

pytestmark = [pytest.mark.tuned, pytest.mark.slow]
PAGE = (Path(__file__).parents[2] / "docs" / "validation.md").read_text()


@pytest.mark.parametrize("name", NAMES)
def test_the_top_class_is_aaa_and_the_others_within_two_notches(name):
    deal = real_deal(name)
    real, found = deal.target_ratings(), sfsim.rate(deal).ratings
    assert found["binomial"]["A"] == "Aaa"
    assert max(abs(notch_of(found["binomial"][x]) - notch_of(real[x])) for x in real) <= 2
    for ratings in (real, *found.values()):
        shown = {note[0]: rating for note, rating in ratings.items() if note in real}
        assert f"| {' | '.join(shown.values())} |" in PAGE


def test_the_highest_warf_follows_the_shape_of_ares_xvs_matrix():
    """Its cells at margins of 2.8%, 3.4% and 4%, and diversities of 40 and 60."""
    matrix = [2436, 2516, 2791, 3017, 3039, 3254]
    sweep = {"pool.margin_shift": [-0.006, 0, 0.006], "rating.diversity": [40, 60]}
    points = sfsim.size(real_deal(NAMES[0]), sweep=sweep).points
    assert [one.highest_warf for _, one in points] == pytest.approx(matrix, rel=0.13)
