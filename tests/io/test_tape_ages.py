"""A tape's ages, cut-off dates and servicing fees."""

import datetime

import pytest

import sfsim
from tests.io.tapes import told

PSA = {"prepayments": {"psa": 1.5}, "payments_per_year": 12}
DATED = PSA | {"start_date": "2017-02-23", "first_payment_date": "2017-03-18"}
LEVEL = {"amortization": "level"}


def loans(header, *cells, term="Remaining Term (months)", left=(50, 40)):
    rows = [f"L{at},1000,6%,{left[at]},{cell}" for at, cell in enumerate(cells)]
    return "\n".join([f"Loan ID,Balance,Rate,{term},{header}", *rows])


@pytest.mark.parametrize(
    "header, cells",
    [
        *((h, (10, 32)) for h in ("age_months", "Loan Age", "WALA", "Seasoning", "Age (mos)")),
        *((h, (10, 32)) for h in ("Months on Book", "Weighted Average Loan Age (in months)")),
        ("Loan Age (years)", (10 / 12, 32 / 12)),
        ("Original Term", (60, 72)),
        ("Original Term to Maturity (in months)", (60, 72)),
        ("Term", (60, 72)),
        ("Origination Date", ("2016-04-20", "2014-06-28")),
        ("First Payment Date", ("2016-05-20", "2014-07-28")),
        ("Loan Age,Original Term", ("10,99", ",72")),
    ],
)
def test_sources_of_age(load, header, cells):
    assert load(loans(header, *cells), pool=LEVEL, deal=DATED).pool.tape.age_months == (10, 32)


def test_a_borrowers_age_is_no_loans(load):
    deal = load(loans("Age", 45, 61), pool=LEVEL, deal=PSA)
    assert deal.pool.tape.age_months is None and told(deal, "seems to have no age")
    deal = load(loans("Age", 45, 61), pool=LEVEL, deal=PSA, columns={"age_months": "Age"})
    assert deal.pool.tape.age_months == (45, 61)


def test_the_pools_own_age_holds(load):
    deal = load(loans("age_months", 10, 32), pool=LEVEL | {"age_months": 6}, deal=PSA)
    assert deal.pool.tape.age_months is None and told(deal, "pool.age_months overrides")


@pytest.mark.parametrize("cell, message", [("", "has no age"), ("old", "'old'")])
def test_a_bad_age_matters_only_to_a_speed_that_goes_by_it(load, cell, message):
    text = loans("Loan Age", 10, cell)
    assert load(text, pool=LEVEL).pool.tape.age_months is None
    with pytest.raises(sfsim.InputError, match=message):
        load(text, pool=LEVEL, deal={"cases": {"fast": {"prepayments.abs": 0.02}}})


def test_maturity_dates_count_instalments_from_each_cutoff(load):
    dates = ("2018-03-15", "2018-03-01")
    text = loans("cutoff_date", "2017-01-31", "2017-01-01", term="Maturity Date", left=dates)
    tape = load(text, pool=LEVEL, deal=DATED).pool.tape
    assert tape.cutoff_date == (datetime.date(2017, 1, 31), datetime.date(2017, 1, 1))
    assert 12 * tape.maturity == pytest.approx([14, 14])


def test_the_pools_cutoff_date_fills_the_tapes_blanks(load):
    text = loans("Cut-off Date", "2017-01-01", "2016-12-01", "", left=(50, 40, 30))
    pool = load(text, pool={"cutoff_date": "2017-02-01"}, deal=DATED).pool
    assert [day.month for day in pool.cutoff_dates()] == [1, 12, 2]


def test_a_cutoff_date_alone_changes_no_deal(load):
    assert not load(loans("Cut-off Date", *["2017-01-01"] * 2), deal=DATED).pool.cutoff_dates()
    deal = load(loans("cutoff_date", *["2017-01-01"] * 2), deal=DATED)
    assert not deal.pool.cutoff_dates() and told(deal, "For whole months of collections")


def test_a_servicing_fee_is_read_when_it_is_asked_for(load):
    assert load(loans("servicing_fee", "25bp", "0.5%")).pool.tape.servicing_fee.tolist() == [
        0.0025,
        0.005,
    ]
    text = loans("Servicing Fee Rate (%)", 0.25, 0.5)
    assert load(text).pool.tape.servicing_fee is None and told(load(text), "gross interest")
    deal = load(text, columns={"servicing_fee": "Servicing Fee Rate (%)"})
    assert deal.pool.tape.servicing_fee.tolist() == [0.0025, 0.005]
