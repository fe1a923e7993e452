"""Made-up loans in the layouts of the SEC, the mortgage agencies and ESMA."""

import pytest

import sfsim
from tests.io.tapes import told


def figures(deal, **expected):
    found = deal.statistics()
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-3)


def as_xml(*assets):
    body = ("".join(f"<{k}>{v}</{k}>" for k, v in asset.items()) for asset in assets)
    opening = '<?xml version="1.0"?>\n<assetData xmlns="http://www.sec.gov/edgar/document/absee">'
    return opening + "".join(f"<assets>{one}</assets>" for one in body) + "</assetData>"


def as_csv(*assets):
    names = list(dict.fromkeys(name for asset in assets for name in asset))
    rows = ([str(asset.get(name, "")) for name in names] for asset in assets)
    return "\n".join(map(",".join, [names, *rows]))


AUTO = {
    "assetNumber": 1,
    "reportingPeriodBeginningDate": "05-01-2026",
    "reportingPeriodEndingDate": "05-31-2026",
    "originationDate": "05/2024",
    "originalLoanAmount": 25_000,
    "originalLoanTerm": 72,
    "loanMaturityDate": "05/2030",
    "originalInterestRatePercentage": 0.28,
    "originalInterestRateTypeCode": 1,
    "paymentTypeCode": 2,
    "remainingTermToMaturityNumber": 48,
    "reportingPeriodBeginningLoanBalanceAmount": 18_300,
    "reportingPeriodInterestRatePercentage": 0.07,
    "scheduledPrincipalAmount": 300,
    "reportingPeriodActualEndBalanceAmount": 18_000,
    "reportingPeriodScheduledPaymentAmount": 431.03,
    "currentDelinquencyStatus": 5,
    "repossessedIndicator": "false",
}


@pytest.mark.parametrize(
    "written",
    [as_xml, as_csv, lambda *a: as_csv(*a).lower(), lambda *a: f"<XML>{as_xml(*a)}</XML>"],
)
def test_auto_loans_of_form_abs_ee(load, written):
    late = {"assetNumber": 2, "currentDelinquencyStatus": 95}
    ended = {"assetNumber": 3, "reportingPeriodActualEndBalanceAmount": 0, "zeroBalanceCode": 4}
    deal = load(written(AUTO, AUTO | late, AUTO | ended))
    figures(deal, par=36_000, defaulted_share=0.5, average_coupon=0.07, average_maturity=4)
    assert deal.pool.is_level_pay().all() and deal.pool.tape.amortization_years is None


def test_a_few_elements_are_known_in_capitals(load):
    text = "ASSETNUMBER,REPORTINGPERIODENDINGDATE,par,rate\n1,04-30-2026,9,7%\n1,05-31-2026,8,7%"
    assert load(text).pool.total_par == 8


def test_commercial_mortgages_of_form_abs_ee(load):
    loan = {
        "assetNumber": 1,
        "reportingPeriodEndDate": "06-11-2026",
        "originalTermLoanNumber": 120,
        "maturityDate": "06-11-2033",
        "originalAmortizationTermNumber": 360,
        "interestAccrualMethodCode": 3,
        "paymentTypeCode": 2,
        "property": "<propertyState>GA</propertyState>",
        "reportPeriodInterestRatePercentage": ".045",
        "reportPeriodEndActualBalanceAmount": 900,
        "paymentStatusLoanCode": "B",
    }
    bullet = {"assetNumber": 2, "paymentTypeCode": 3, "paymentStatusLoanCode": 5}
    tape = load(as_xml(loan, {"assetNumber": "1-001"}, loan | bullet)).pool.tape
    assert tape.amortization_years == pytest.approx([27, 0], abs=0.01)
    assert (tape.status, tape.day_count) == (("performing", "defaulted"), ("act/360",) * 2)
    assert tape.region == ("GA", "GA") and tape.maturity == pytest.approx([7, 7], abs=0.01)


def test_a_lease_is_its_securitization_value_with_the_residual_as_a_balloon(load):
    lease = {
        "assetNumber": 1,
        "remainingTermNumber": 24,
        "securitizationDiscountRate": 0,
        "baseResidualValue": 15_000,
        "reportingPeriodEndingActualBalanceAmount": 23_000,
        "reportingPeriodEndActualSecuritizationAmount": 20_000,
    }
    deal = load(as_xml(lease))
    assert deal.pool.total_par == 20_000 and told(deal, "residual values is not modelled")
    assert deal.pool.tape.amortization_years == pytest.approx([8])  # a quarter of par in two years


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_xml(AUTO)[:-40], "not valid XML"),
        (as_xml(), "has no <assets> element"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + as_xml(AUTO), "declares a document type"),
    ],
)
def test_bad_xml(load, text, message):
    with pytest.raises(sfsim.InputError, match=message):
        load(text)


def row(width, cells):
    return "|".join(str(cells.get(at, "")) for at in range(1, width + 1))


FANNIE = {2: 100000000001, 3: "062026", 8: 6.5, 9: "6.125", 10: 300_000, 12: 280_000, 13: 360}
FANNIE |= {14: "052021", 15: "072021", 16: 60, 17: 300, 19: "062051", 35: "FRM", 40: "02"}
STACR = {1: 202606, 2: "21DNA1", 3: "21DNA1000001", 4: "FRM", 9: 202107, 10: 205106, 11: 360}
STACR |= {12: 6.5, 13: 300_000, 14: 295_000, 34: 60, 35: 300, 37: "00", 39: "6.125", 40: 280_000}
ORIGINATION = {1: 750, 2: 202607, 4: 205106, 11: 280_000, 13: "6.125", 16: "FRM", 22: 300}


@pytest.mark.parametrize(
    "rows",
    [
        [row(110, FANNIE | {3: "052026", 12: 281_000}), row(110, FANNIE)],
        [
            row(108, FANNIE | {10: 280_000, 12: "0.00"}),
            row(108, FANNIE | {2: 100002, 12: 0, 44: 1}),
        ],
        [row(110, FANNIE).replace("|", ",").replace("062026", "62026")],
        [row(93, STACR)],
        [row(32, ORIGINATION | {20: "F26Q20000001"})],
        [row(32, {1: "F21Q20000001", 2: 202606, 3: 280_000, 4: 0, 5: 60, 6: 300, 11: "6.125"})],
        [
            row(
                25,
                {1: 10**11, 4: "6.125", 5: 280_000, 6: 300, 7: "05/2016", 8: "07/2016", 22: "FRM"},
            )
        ],
        [row(31, {1: 10**11, 2: "06/01/2016", 4: "6.125", 5: 280_000, 7: 300, 9: "06/2041"})],
    ],
)
def test_the_agencies_files_without_a_header(load, rows):
    deal = load("\n".join(rows))
    figures(deal, assets=1, par=280_000, average_coupon=0.06125, defaulted_share=0)
    assert (
        deal.pool.tape.maturity == pytest.approx([25], abs=0.1) and deal.pool.is_level_pay().all()
    )


def test_the_agencies_count_delinquency_in_months(load):
    each = [row(110, FANNIE | {2: 10**11 + at, 40: x}) for at, x in enumerate(("XX", "03", "RA"))]
    deal = load("\n".join(each))
    assert deal.pool.tape.status == ("performing", "defaulted", "defaulted")
    assert load("\n".join(each), where={"Current Loan Delinquency Status": "RA"}).pool.count == 1


def test_an_agencys_mbs_disclosure(load):
    text = """\
Loan Identifier|CUSIP|Mortgage Loan Amount|Current Investor Loan UPB|Amortization Type|\
Current Interest Rate|Current Net Interest Rate|Maturity Date|Remaining Months to Maturity|\
Mortgage Margin|Days Delinquent
1|3132XXXX1|127000.00|600.50|FRM|4.500|4.000|072042|180||0
2|3132XXXX1|128000.00|600.50|ARM|6.500|6.000|072042|120|2.250|1
3|3132XXXX1|128000.00|1201.00|FRM|4.500|4.000|072042|190||4
"""
    deal = load(text, deal={"start_date": "2026-06-30"})
    figures(deal, obligors=3, defaulted_share=0.5, average_coupon=0.045, average_margin=0.0225)
    figures(deal, average_maturity=12.5)


NAMES = (
    "New Underlying Exposure Identifier,Data Cut-Off Date,Redemption Date,Maturity Date,"
    "Original Principal Balance,Current Principal Balance,Amortisation Type,Current Interest Rate,"
    "Current Interest Rate Margin,Interest Rate Floor,Number Of Days In Arrears,Account Status"
)
LOANS = """
a,2026-06-30,ND5,2031-06-30,90,60,FRXX,6,2,3,10,ARRE
b,2026-06-30,ND5,2031-06-30,90,20,Bullet (BLLT),5,ND5,ND5,0,Performing (PERF)
c,2026-06-30,ND5,2031-06-30,90,20,FIXE,ND1,ND5,ND5,0,DFLT
d,2026-06-30,2026-05-04,ND5,90,ND5,OTHR,ND5,ND5,ND5,0,RDMD
"""
NUMBERS = {
    "RREL": (3, 6, 9, 24, 29, 30, 35, 43, 46, 49, 68, 69),
    "CREL": (5, 6, 11, 18, 24, 23, 87, 110, 113, 119, 130, 136),
    "CRPL": (3, 6, 9, 34, 38, 39, 46, 53, 56, 59, 78, 79),
    "AUTL": (3, 6, 9, 25, 29, 30, 32, 40, 43, 46, 69, 70),
    "CMRL": (3, 6, 9, 22, 27, 28, 32, 37, 40, 43, 54, 55),
    "LESL": (3, 6, 9, 23, 27, 28, 31, 36, 39, 42, 56, 57),
}
CODES = {annex: ",".join(f"{annex}{n}" for n in numbers) for annex, numbers in NUMBERS.items()}
BOTH = ",".join(map("{} ({})".format, NAMES.split(","), CODES["RREL"].split(",")))


@pytest.mark.parametrize(
    "header",
    [
        *CODES.values(),
        *(NAMES, NAMES.lower().replace(" ", "_"), BOTH, CODES["RREL"].lower()),
        *(f"{CODES['AUTL']}\n{NAMES}", f"{NAMES}\n{CODES['AUTL']}"),
    ],
)
def test_esmas_templates(load, header):
    deal = load(header + LOANS)
    figures(deal, par=100, defaulted_share=0.2, average_margin=0.02, average_coupon=0.05)
    tape = deal.pool.tape
    assert tape.amortization == ("level", "bullet", "equal-principal")
    assert tape.floor[0] == pytest.approx(0.01) and tape.maturity == pytest.approx([5] * 3, 1e-3)


def test_a_code_that_is_not_in_a_layouts_list_is_asked_about(load):
    with pytest.raises(sfsim.InputError, match="column 'RREL35': got 'ROLL'"):
        load("RREL30,RREL43,RREL35\n1,5,ROLL")
    assert told(load("RREL30,RREL43,RREL24\n1,5,ND5"), "'RREL24' gives no maturity")


def test_a_deals_own_key_still_overrides_a_layouts_column(load):
    deal = load(CODES["RREL"] + LOANS, pool={"maturity": 3, "amortization": "bullet"})
    assert deal.pool.given("maturity") == 3 and not deal.pool.is_level_pay().any()
