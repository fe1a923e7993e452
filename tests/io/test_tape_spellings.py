"""Other spellings of a tape's usual faults, and ordinary tapes that must stay as they are."""

import pytest

import sfsim
from sfsim.io.template import deal_around
from tests.io.tapes import COPULA, options_in, told, with_column
from tests.io.test_tape_evidence import panel

NO_RECOVERY = {"pool": {"recovery": None}}
GROUPS = COPULA | {"correlation_between": 0.1}


def each_answer(load, text, figure, **keys):
    """What each option that the refusal proposes gives."""
    with pytest.raises(sfsim.InputError) as error:
        load(text, **keys)
    message = str(error.value).partition("If those are right")[0]
    return [load(text, **keys, **one).statistics()[figure] for one in options_in(message)]


@pytest.mark.parametrize(
    "header", ["O/S Amt", "Amount Owed", "Drawn Amount", "Interest Bearing UPB"]
)
def test_a_current_balance_comes_before_an_original_one(load, header):
    assert load(f"id,Commitment,{header},coupon\na,9,5,7%").pool.total_par == 5


@pytest.mark.parametrize(
    ("text", "each"),
    [
        ("id,Principal,Saldo,coupon\na,310,18000,7%", [18_000, 310]),
        ("id,Past Due Balance,Net Receivable,coupon\na,310,18000,7%", [18_000]),
        ("id,Par,Amount Outstanding,coupon\na,1,500,7%\nb,2,700,7%", [3, 1200]),
        ("id,Face Value,Amount,coupon\na,1000,5,7%\nb,1000,7,7%", [12, 2000]),
        (panel("Date", "2024-01-01", "2025-01-01").replace("Loan ID", "Borrower"), [198, 398]),
    ],
)
def test_a_doubtful_par_is_asked_about(load, text, each):
    assert each_answer(load, text, "par") == each


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Amount Outstanding (issue)", "5e8"),
        ("Balance Sheet Size", "5e8"),
        ("Total Debt Service", "5e7"),
        ("Spread", "150"),
        ("Start Date", "2099-01-01"),
    ],
)
def test_the_issuers_own_figures_change_nothing(load, header, cell):
    deal = load(f"id,Amount,coupon,maturity,rating,{header}\na,100,6%,5,B2,{cell}")
    assert deal.pool.total_par == 100 and not deal.pool.is_level_pay().any()
    assert all("coupons were taken as fixed" in warning for warning in deal.warnings())


def test_a_rate_of_amortization_is_no_term(load):
    deal = load(with_column("Amortization Schedule", "1% p.a."))
    assert not deal.pool.is_level_pay().any() and told(deal, "holds no term")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("1-LGD", "0.3"),
        ("Recovery (1-LGD)", "0.3"),
        ("LGD (1 - RR)", "0.7"),
        ("1 - Recovery", "0.7"),
        ("Sev", "70"),
        ("Rec Rate", "30"),
    ],
)
def test_a_recovery_is_told_from_its_complement(load, header, cell):
    deal = load(with_column(header, cell), **NO_RECOVERY)
    assert deal.statistics()["average_recovery"] == pytest.approx(0.3)


def test_a_grade_of_loss_is_never_proposed_as_a_recovery(load):
    assert each_answer(load, with_column("LGD Grade", "3"), "par", **NO_RECOVERY) == []


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("Distribution Date", ("5/25/2026", "6/25/2026")),
        ("Year", ("2025", "2026")),
        ("Month", ("12", "1")),
        ("Month", ("April", "May")),
        ("Month,Year", ("12,2025", "1,2026", "2,2026")),
    ],
)
def test_the_latest_snapshot(load, header, dates):
    assert load(panel(header, *dates)).pool.tape.par.tolist() == [101 - len(dates)] * 2


def test_the_contracts_of_one_loan_are_no_snapshots(load):
    assert load(panel("Next Payment Date", "2026-07-31", "2026-09-30")).pool.total_par == 398


@pytest.mark.parametrize("header", ["Remittance Date", "Period", "Stichtag"])
def test_a_cut_off_date_beside_a_later_one_is_asked_about(load, header):
    rows = "".join(f"\n{name},1,5%,2029-06-30,2022-06-30,2026-06-30" for name in "ab")
    text = f"id,balance,coupon,Maturity Date,Cut-off Date,{header}{rows}"
    assert each_answer(load, text, "average_maturity") == pytest.approx([7, 3], 1e-3)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Note Date", "2022-06-30"), ("Start Date", "2022-06-30"), ("MOB", "24"), ("Age (mos)", "24")],
)
def test_a_term_runs_from_the_loans_start(load, header, cell):
    deal = load(f"id,par,coupon,Report Date,Term (months),{header}\na,1,5%,2024-06-30,60,{cell}")
    assert deal.statistics()["average_maturity"] == pytest.approx(3, 1e-3)


def test_a_bare_term_beside_a_start_is_told_of(load):
    assert told(load("id,par,coupon,Term,Issue Date\na,1,5%,5,2022-06-30"), "is taken as left")


def test_an_issuer_spelt_in_two_ways_is_one_obligor(load):
    text = "Issuer,par,margin,rating\nAlder Corp,1,3%,B2\nALDER CORP.,2,3%,B2"
    assert load(text, COPULA).statistics()["obligors"] == 1


@pytest.mark.parametrize(
    "words", [("Standard", "NPA"), ("Stage 2", "Stage 3"), ("30-Day DQ", "90+ DQ")]
)
def test_statuses(load, words):
    assert load(with_column("Loan Status", *words)).pool.tape.status == ("performing", "defaulted")


@pytest.mark.parametrize(
    ("header", "words"),
    [("Loan Status", ("C", "D")), ("Loan Status", ("PL", "NPL")), ("Repayment Method", ("ANN",))],
)
def test_codes_that_may_matter_are_asked_about(load, header, words):
    with pytest.raises(sfsim.InputError, match="MEANING") as error:
        load(with_column(header, *words))
    assert load(with_column(header, *words), **options_in(str(error.value))[1]).warnings() == []


@pytest.mark.parametrize("blank", ['"ND,5"', "ND 5", "ND5 - Not applicable", "ND4_2021-01-01"])
def test_codes_for_no_data(load, blank):
    deal = load(with_column("Default Date", blank, "2026-01-15"))
    assert deal.pool.tape.status == ("performing", "defaulted")


def test_an_account_that_is_not_counted_names_the_key(load):
    deal = load("Issuer,par,margin,maturity\nAlder,9,3%,5\nCustody Account 2,5,,")
    assert deal.pool.total_par == 9 and told(deal, "accounts.principal.balance")


def test_quotes_of_one_name_in_several_rows(load):
    keys = {"defaults": COPULA, "pool": {"margin": 0.03, "par": 100}}
    curves = "Ticker,Tenor,Spread\nA,1Y,60\nA,5Y,120\nB,1Y,160\nB,5Y,260"
    assert each_answer(load, curves, "assets", **keys) == [4]
    assert told(load("Ticker,Tier,5Y\nA,SNR,60\nA,SUB,90", **keys), "is quoted in 2 rows")
    days = "RED Code,Trade Date,5Y\nA,2026-06-29,60\nA,2026-06-30,90"
    assert each_answer(load, days, "assets", **keys) == [1, 2]


def test_no_tenor_of_a_cds_curve_is_dropped_unseen(load):
    plain, mid, odd = (
        load(f"id,par,margin,1Y,{header}\na,1,3%,60,120", COPULA)
        for header in ("5Y", "5Y Mid", "5Y Senior")
    )
    assert mid.pool == plain.pool and told(odd, "'5Y Senior' was not read")


@pytest.mark.parametrize(
    ("text", "defaults", "words", "settled"),
    [
        (
            with_column("rating,sector,country", "B2,x,US", "B2,y,US", "B2,y,UK"),
            GROUPS,
            "taken as the groups",
            {"defaults": GROUPS | {"group_by": "sector"}},
        ),
        (
            with_column("day count", "act/360", ""),
            {"cdr": 0.02},
            "30/360 stands in",
            {"pool": {"day_count": "30/360"}},
        ),
        (
            with_column("coupon", "12%", "4%"),
            {"cdr": 0.02},
            "only their margins",
            {"columns": {"margin": ""}},
        ),
        (
            with_column("rating,spread", "B2,300"),
            COPULA,
            "in place of the ratings",
            {"columns": {"spread": "spread"}},
        ),
    ],
)
def test_a_guess_is_a_warning_until_it_is_settled(load, text, defaults, words, settled):
    assert told(load(text, defaults), words)
    assert not told(load(text, **{"defaults": defaults} | settled), words)


@pytest.mark.parametrize(
    "text",
    [
        with_column("rating,sector,country", "B2,x,US", "B2,y,US"),
        with_column("rating,sector,day count", "B2,x,30/360", "B2,y,"),
        with_column("rating,sector,coupon", "B2,x,7.1%", "B2,y,6.8%"),
        with_column("rating,sector,hazard", "B2,x,2%", "B2,y,3%"),
    ],
)
def test_what_the_tape_bears_out_is_no_warning(load, text):
    assert not [one for one in load(text, GROUPS).warnings() if "tape.csv" in one]


def test_one_odd_rating_does_not_cost_a_new_deal_the_others(tmp_path):
    tape, others = tmp_path / "tape.csv", ["B2"] * 9
    tape.write_text(with_column("Rating", "Pending", *others))
    assert "copula" in deal_around(tape, {}, tmp_path)[0]
    tape.write_text(with_column("Rating", "B22", *others))
    with pytest.raises(sfsim.InputError, match="'B22' is not a rating"):
        deal_around(tape, {}, tmp_path)
