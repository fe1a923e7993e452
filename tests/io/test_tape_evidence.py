"""A tape is checked against itself: its dates, its snapshots, its payments and its names."""

import numpy as np
import pytest

import sfsim
from tests.io.tapes import COPULA, told, with_column

START = {"start_date": "2026-06-30"}


def panel(header, *dates):
    rows = [f"{name},{date},{100 - at},5%,4" for at, date in enumerate(dates) for name in "ab"]
    return "\n".join([f"Loan ID,{header},Balance,Rate,Maturity", *rows[::-1]])


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("As Of", ("12/31/2025", "01/31/2026")),
        ("Reporting Month", ("Dec-2025", "Jan-2026")),
        ("Month End Date", ("31.12.2025", "31.01.2026")),
        ("ACT_PERIOD", ("122025", "012026")),
        ("Period", ("9", "10")),
        ("Reporting Period", ("202512.0", "202601.0")),
        ("Month", ("2025-12", "2026-01")),
        ("Quarter", ("2025 Q4", "2026 Q1")),
        ("snapshot_dt", ("20251231", "20260131")),
        ("Cut-off Date", ("2025-12-31", "2026-01-31")),
        ("Date", ("2025-12-31", "2026-01-31")),
    ],
)
def test_only_the_latest_snapshot_is_read(load, header, dates):
    assert load(panel(header, *dates)).pool.tape.par.tolist() == [99, 99]


def test_the_deals_date_or_where_picks_a_snapshot(load):
    text = panel("As Of", "2026-05-31", "2026-06-30", "2026-07-31") + "\nc,2026-05-31,7,5%,4"
    assert load(text, deal=START).pool.total_par == 198
    assert load(text, where={"As Of": "2026-05-31"}).pool.total_par == 207
    assert told(load(text), "leaves out 1 asset")


def test_an_issuer_that_repeats_is_no_snapshot(load):
    rows = (f"{who},{who}{at},2026-0{at}-15,1,3%" for who in "AB" for at in (1, 2))
    deal = load("\n".join(["Issuer,Loan ID,Date,par,margin", *rows]))
    assert deal.pool.total_par == 4 and not deal.warnings()
    assert not load("Issuer,par,margin\nA,1,3%\nA,2,3%").warnings()


def test_an_original_balance_implies_no_balloon(load):
    text = "Original Balance,Rate,Months Remaining,EMI\n10000,12%,12,332.14"
    assert load(text).pool.tape.amortization_years is None


def test_dates_of_the_loans_own_are_no_snapshots(load):
    text = "Issuer,Date,par,margin\nA,2021-03-04,1,3%\nA,2022-05-06,2,3%\nB,2023-07-08,4,3%"
    assert load(text).pool.total_par == 7
    lots = "CUSIP,Trade Date,par,margin\n" + "\n".join(
        f"{name},2026-0{month}-15,1,3%" for name in "XY" for month in (1, 2)
    )
    assert load(lots).pool.total_par == 4 and told(load(lots), "repeats an earlier row's")


@pytest.mark.parametrize(
    "header",
    ["Report Date", "Period Ending", "Data As Of", "Tape Date", "as_at", "Month-End", "Date"],
)
def test_spellings_of_the_tapes_date(load, header):
    text = f"id,par,coupon,Maturity Date,{header}\na,1,5%,2028-06-30,2024-06-30"
    assert load(text).pool.tape.maturity == pytest.approx([4])


def test_a_date_follows_every_origination_and_goes_with_its_balance(load):
    text = "id,par,coupon,Maturity Date,Origination Date,As Of,Date\n"
    text += "a,1,5%,2030-06-30,2024-01-15,2022-06-30,2026-06-30"
    assert load(text).pool.tape.maturity == pytest.approx([4])
    assert told(load(text, as_of="2023-01-01"), "'Origination Date' is later than 2023-01-01")
    text = "id,Cut-off Balance,coupon,Maturity Date,Cut-off Date,Report Date\n"
    text += "a,1,5%,2030-06-30,2022-06-30,2026-06-30"
    assert load(text).pool.tape.maturity == pytest.approx([8])


def test_a_deals_date_that_the_tape_contradicts(load):
    text = "id,par,coupon,Maturity Date,Remaining Term (months)\na,1,5%,2028-06-30,48"
    assert told(load(text, deal=START), "2.0 years shorter than 'Remaining Term (months)'")
    text = "id,par,coupon,Maturity Date,As Of\na,1,5%,2028-06-30,2024-06-30"
    assert told(load(text, deal=START), "it is dated 2024-06-30, but the deal starts")


@pytest.mark.parametrize(
    "other", ["Scheduled Principal", "Sched Prin Amt", "Beginning Balance", "Cut-off Balance"]
)
def test_the_ending_balance_is_par(load, other):
    text = f"id,{other},Period End Actual Balance,coupon\na,310,18000,7%"
    assert load(text).pool.total_par == 18_000


def payment(par, rate, periods, per_year=12):
    return par * (rate / per_year) / (1 - (1 + rate / per_year) ** -periods)


def loans(header, *cells):
    rows = (f"L{at},10000,12%,36,{cell}" for at, cell in enumerate(cells))
    return "\n".join([f"id,Balance,Rate,Remaining Term (months),{header}", *rows])


@pytest.mark.parametrize(
    "header",
    [
        *("Monthly P&I", "Instalment Amount", "Scheduled Payment", "PMT", "EMI Amount"),
        *("Payment Due", "Current Principal and Interest Payment", "Monthly Repayment"),
    ],
)
def test_an_instalment_tells_level_pay_from_interest_only(load, header):
    assert load(loans(header, 332.14, 100)).pool.tape.amortization == ("level", "bullet")


def test_an_instalment_is_known_by_its_numbers_under_any_header(load):
    assert load(loans("Mensualité", 332.14)).pool.is_level_pay().all()
    assert not load(loans("Insurance", 340)).pool.is_level_pay().any()
    deal = load(loans("EMI", 332.14, ""), blanks={"amortization": "level"})
    assert deal.pool.is_level_pay().all() and not told(deal, "stands in")


def test_payments_need_not_be_monthly(load):
    quarterly = loans("Payment", payment(10_000, 0.12, 12, 4), 300)
    assert load(quarterly).pool.tape.amortization == ("level", "bullet")
    yearly = load(loans("Annual Debt Service", payment(10_000, 0.12, 10, 1)))
    assert yearly.pool.tape.amortization_years == pytest.approx([10])


def left_after(par, rate, paid, months):
    for _ in range(months):
        par = par * (1 + rate / 12) - paid
    return par


def test_a_term_an_instalment_and_a_balloon_give_one_schedule(load):
    random = np.random.default_rng(0)
    rates, months = random.uniform(0.02, 0.12, 30), random.integers(12, 60, 30)
    terms = months + random.integers(60, 200, 30)
    paid = payment(1000, rates, terms)
    balloons = [left_after(1000, *loan) for loan in zip(rates, paid, months, strict=True)]
    for header, cells in {"Amort Term": terms, "P&I": paid, "Balloon Amount": balloons}.items():
        rows = [f"1000,{r},{m},{c}" for r, m, c in zip(rates, months, cells, strict=True)]
        pool = load("\n".join([f"par,coupon,Months Remaining,{header}", *rows])).pool
        assert pool.is_level_pay().all()
        assert pool.tape.amortization_years == pytest.approx(terms / 12), header


@pytest.mark.parametrize(
    ("header", "cells", "years"),
    [
        ("amortization_years", "25", 25),
        ("Amortization (months)", "300", 25),
        ("Amortization", "300", 25),
        ("Amortisation Period", "25 years", 25),
        ("Remaining Amort Term,Loan Age", "300,24", 25),
        ("Original Amortization Term,Loan Age", "360,60", 25),
        ("Original Amortization Term,Original Term (months)", "360,96", 25),
        ("Original Amortization Term,Original Term (months),IO Period", "360,120,24", 25),
    ],
)
def test_spellings_of_a_term_to_amortize_over(load, header, cells, years):
    pool = load(loans(header, cells)).pool
    assert pool.is_level_pay().all() and pool.tape.amortization_years == pytest.approx([years])


def test_a_term_that_leaves_no_balloon_is_not_kept(load):
    pool = load(loans("Amortization Term (months)", 36, 0)).pool
    assert pool.tape.amortization == ("level", "bullet") and pool.tape.amortization_years is None


def test_amortization_begins_after_an_interest_only_period(load):
    tape = load(loans("Amortization Term (months),IO Term (months)", "120,12", "120,36")).pool.tape
    assert tape.amortization == ("level", "bullet")
    assert (tape.amortization_years[0], tape.interest_only_months[0]) == (10, 12)


@pytest.mark.parametrize(
    "header", ["interest_only_months", "Remaining IO Term", "IO Months", "Interest Only (months)"]
)
def test_an_interest_only_period_makes_a_loan_amortize_later(load, header):
    tape = load(loans(header, 12, 6)).pool.tape
    assert tape.amortization == ("level",) * 2 and tape.interest_only_months.tolist() == [12, 6]


def test_a_balloon_is_reached_after_an_interest_only_period(load):
    deal = load(loans("Balloon Amount,Remaining IO Term", "5000,12", "5000,12"))
    share, years = 5000 / deal.pool.tape.par[0], deal.pool.tape.amortization_years[0]
    assert left_after(1, 0.12, payment(1, 0.12, 12 * years), 24) == pytest.approx(share)


def test_bullets_by_default_are_told_where_the_loans_look_amortizing(load):
    assert told(load(loans("Note", "x")), "so they are bullets")
    assert not load(loans("Note", "x"), pool={"amortization": "level"}).warnings()
    assert load(loans("Amortization Type", "FRM")).pool.is_level_pay().all()


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((h, "70") for h in ("LGD (%)", "Downturn LGD", "lgd_est", "Expected Loss Severity")),
        *((h, "0.3") for h in ("Est. Recovery", "Recovery Rate Estimate", "Modelled Recovery")),
    ],
)
def test_spellings_of_recovery(load, header, cell):
    deal = load(with_column(header, cell), pool={"recovery": None})
    assert deal.pool.tape.recovery == pytest.approx([0.3])
    assert told(load(with_column(header, cell)), f"own recovery overrides {header!r}")


@pytest.mark.parametrize(
    ("names", "obligors"),
    [
        ("Alder Holdings Term Loan B;Alder Holdings Revolver;Birch Term Loan B", [0, 0, 1]),
        ("Alder Inc. - First Lien;ALDER INC - 2nd Lien;Birch LLC - First Lien", [0, 0, 1]),
        ("ALDER 5.25 06/30/30;ALDER 6 1/8 01/15/32;BIRCH 7% 2031", [0, 0, 1]),
        ("Alder Corp 2024 Refi;Alder Corp (2L);Alder Health Corp TLB", [0, 0, 1]),
        ("Alder T/L B (10/24);Alder 2021 Incremental TL;Birch", [0, 0, 1]),
        ("Alder LLC | Term Loan 2;Alder LLC | Term Loan 1;Birch LP | Bond", [0, 0, 1]),
        ("Corp Bond 1;Corp Bond 2;SME Term Loan 1;SME Term Loan 2", [0, 1, 2, 3]),
        ("Senior Secured Term Loan A;Senior Secured Term Loan B", [0, 1]),
        ("First Bank of Alder;First Bank of Birch;Loan 1.1;Loan 1.2", [0, 1, 2, 3]),
    ],
)
@pytest.mark.parametrize("header", ["Name", "Description", "Loan Identifier"])
def test_an_issuer_within_a_name(load, header, names, obligors):
    deal = load(with_column(header, *names.split(";"), without="id"))
    assert deal.pool.obligors()[1].tolist() == obligors


def test_names_that_only_start_alike_are_mentioned(load):
    text = with_column("Description,rating", "Alder Foods Opco,B2", "Alder Foods Midco,B2")
    assert told(load(text, COPULA), "start with 'Alder Foods'")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Default Date", ("ND4-2027-01-01", "2023-05-01")),
        ("Default Date", ("9999-12-31", "2023-05-01")),
        ("Default Date,Days Past Due", ("00/00/0000,0", "2023-05-01,0")),
        ("Days Delinquent", ("Current", "90+")),
        ("Number of Days in Arrears", ("ND5", "95")),
        ("Performing", ("Y", "N")),
        ("Status", ("Arrears (ARRE)", "NDFT")),
        ("Status", ("< 90 days late", "90 days late")),
    ],
)
def test_more_spellings_of_a_default(load, header, cells):
    assert load(with_column(header, *cells)).pool.tape.status == ("performing", "defaulted")


def test_an_all_in_rate_beside_other_coupons(load):
    text = "par,Rate Type,All-In Rate,Coupon\n1,Floating,7.8,3.5\n1,Fixed,9,9"
    assert load(text).pool.tape.coupon == pytest.approx([0.035, 0.09])
    text = "par,Margin,Current Rate,Fixed Rate\n1,3.5,7.8,\n1,Fixed,,9"
    assert load(text).pool.tape.coupon == pytest.approx([0.035, 0.09])


def test_principal_cash_is_kept_and_interest_is_not(load):
    text = "Name,par,margin,maturity\nA,90,3%,5\nCash,4,,\nPrincipal Account,2,,\nInterest Cash,1,,"
    assert load(text).accounts.principal.balance == 6
    own = load(text, deal={"accounts": {"principal": {"balance": 0}}})
    assert own.accounts.principal.balance == 0 and told(own, "its cash is 6")
    synthetic = {"kind": "synthetic", "notes": [{"name": "all"}]}
    assert load(text, COPULA, {"hazard": 0.01}, synthetic).pool.total_par == 90


def test_a_deal_with_a_tapes_cash_is_saved_and_read_again(load, tmp_path):
    deal = load("Name,par,margin,maturity\nA,90,3%,5\nCash,4,,")
    sfsim.save(deal, tmp_path / "saved.toml")
    assert sfsim.load(tmp_path / "saved.toml") == deal
