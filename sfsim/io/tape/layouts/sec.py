"""The SEC's Form ABS-EE: the elements and codes of EDGAR's ABS XML Technical Specification."""

from collections.abc import Sequence

from sfsim.io.tape.layouts.layout import Layout, codes, has_any, terms

_COMMON = terms(
    ("assetNumber", "loan id"),
    ("reportingPeriodEndingDate, reportingPeriodEndDate, reportPeriodEndDate", "as of"),
    ("originationDate, originalIssuanceDate", "origination date"),
    ("originalLoanAmount, originalSecurityAmount", "original balance"),
    (
        "originalLoanTerm, originalTermLoanNumber, originalLeaseTermNumber, "
        "originalSecurityTermNumber",
        "original term months",
    ),
    (
        "loanMaturityDate, originalLoanMaturityDate, securityMaturityDate, "
        "scheduledTerminationDate",
        "maturity date",
    ),
    ("remainingTermToMaturityNumber, remainingTermNumber", "remaining term months"),
    ("originalAmortizationTermNumber", "original amortization term months"),
    ("originalInterestOnlyTermNumber", "interest only term months"),
    (
        "reportingPeriodActualEndBalanceAmount, reportPeriodEndActualBalanceAmount, "
        "reportingPeriodEndActualBalanceAmount, endReportingPeriodActualBalanceAmount",
        "current balance",
    ),
    (
        "reportPeriodEndScheduledLoanBalanceAmount, reportingPeriodEndScheduledBalanceAmount, "
        "endReportingPeriodScheduledBalanceAmount",
        "scheduled balance",
    ),
    (
        "reportingPeriodBeginningLoanBalanceAmount, reportPeriodBeginningAssetBalanceAmount, "
        "reportPeriodBeginningScheduleLoanBalanceAmount",
        "beginning balance",
    ),
    ("reportingPeriodInterestRatePercentage, reportPeriodInterestRatePercentage", "current rate"),
    ("originalInterestRatePercentage", "original rate"),
    (
        "originalInterestRateTypeCode, interestRateTypeCode",
        "rate type",
        codes(fixed="1 3", floating="2", other="4 98"),
    ),
    ("armMarginNumber, armMarginPercentage", "margin"),
    ("lifetimeRateFloorPercentage", "life floor"),
    (
        "reportingPeriodScheduledPaymentAmount, reportPeriodScheduledPaymentAmount, "
        "totalScheduledPrincipalInterestDueAmount",
        "monthly payment",
    ),
    ("scheduledPrincipalAmount", "scheduled principal"),
    ("currentDelinquencyStatus, paymentPastDueDaysNumber", "days past due"),
    ("paymentPastDueNumber", "months past due"),
    ("obligorGeographicLocation, lesseeGeographicLocation, propertyState", "state"),
    ("currencyName", "currency"),
)
_AUTO_LOANS = terms(
    ("paymentTypeCode", "amortization", codes(level="1 2 3", balloon="4", other="98")),
    ("zeroBalanceCode", "status", codes(repaid="1 2 3", defaulted="4", other="5 99")),
    ("repossessedIndicator", "default flag"),
)
_LEASES = terms(
    ("reportingPeriodEndActualSecuritizationAmount", "current balance"),
    ("reportingPeriodSecuritizationValueAmount", "beginning balance"),
    ("reportingPeriodEndingActualBalanceAmount, paymentTypeCode", ""),
    ("securitizationDiscountRate", "current rate"),
    ("baseResidualValue", "balloon amount"),
    ("zeroBalanceCode", "status", codes(repaid="1 2", defaulted="3", other="4 99")),
)
_COMMERCIAL = terms(
    ("paymentTypeCode", "amortization",
        codes(level="1 4 6", balloon="2 5 7", bullet="3", other="98")),
    ("paymentStatusLoanCode", "status", codes(performing="0 1 2 4 A B", defaulted="3 5")),
    ("interestAccrualMethodCode", "day count", {"1": "30/360", "2": "act/365", "3": "act/360"}
        | dict.fromkeys("45", "act/act") | dict.fromkeys(("6", "7", "98"), "")),
    ("interestOnlyIndicator", ""),  # it is true of loans that amortize later, too
    ("propertyTypeCode", "industry code"),
)  # fmt: skip
_BY_SIGN = {
    "securitizationDiscountRate, reportingPeriodEndActualSecuritizationAmount": Layout(
        "ABS-EE auto lease",
        _COMMON | _LEASES,
        True,
        "month-first",
        "each lease is a loan of its securitization value, and its residual a balloon that is "
        "paid in full; the risk in residual values is not modelled.",
    ),
    "paymentStatusLoanCode, originalTermLoanNumber, reportPeriodEndActualBalanceAmount, "
    "reportPeriodEndScheduledLoanBalanceAmount": Layout(
        "ABS-EE commercial mortgage", _COMMON | _COMMERCIAL, False, "month-first"
    ),
    "reportingPeriodActualEndBalanceAmount, obligorGeographicLocation, vehicleNewUsedCode": Layout(
        "ABS-EE auto loan", _COMMON | _AUTO_LOANS, True, "month-first"
    ),
    "reportingPeriodEndActualBalanceAmount, reportingPeriodEndScheduledBalanceAmount": Layout(
        "ABS-EE residential mortgage", _COMMON, True, "month-first"
    ),
}
_ANY = Layout("ABS-EE", _COMMON, False, "month-first")
LAYOUTS = (*_BY_SIGN.values(), _ANY)


def recognize(headers: Sequence[str]) -> Layout | None:
    # Only an element's name is so long and has no space, in whatever case it is written.
    is_element = any(len(header) > 20 and header.lower() in _COMMON for header in headers)
    known = (one for signs, one in _BY_SIGN.items() if has_any(headers, signs))
    return next(known, _ANY if is_element else None)
