"""Freddie Mac's and Fannie Mae's single-family files: datasets, MBS and credit risk transfer."""

import re
from collections.abc import Sequence

from sfsim.io.tape.layouts.layout import Layout, Term, has_any, terms

# The glossaries' names, and the short ones of the agencies' own import scripts.
_COMMON = terms(
    ("Loan Identifier, Loan Sequence Number, id_loan", "loan id"),
    ("Reference Pool ID, Reference Pool Number, Security Identifier", "pool id"),
    ("CUSIP, Loan Age As Of Modification", ""),  # the CUSIP is the security's
    ("Monthly Reporting Period, Period, ACT_PERIOD, svcg_cycle", "as of"),
    ("Current Actual UPB, Current Investor Loan UPB", "current balance"),
    ("Issuance Investor Loan UPB, UPB at Issuance, ISSUANCE_UPB", "cut off balance"),
    ("Mortgage Loan Amount", "original balance"),
    ("Current Interest Rate, CURR_RATE, current_int_rt", "current rate"),
    ("Amortization Type (Formerly Product Type), PRODUCT", "product type"),
    ("Mortgage Margin", "margin"),
    ("Life Floor Interest Rate", "life floor"),
    ("First Payment Date, FIRST_PAY, dt_first_pi", "first payment date"),
    ("Original Loan Term, Loan Term, ORIG_TERM, orig_loan_term", "original term months"),
    ("Loan Age", "loan age months"),
    ("Current Loan Delinquency Status, DLQ_STATUS, delq_sts", "months past due",
        {"r": "reo", "ra": "reo", "x": "", "xx": "", "999": ""}),
    ("Zero Balance Code, Zero_Bal_Code, cd_zero_bal", "zero balance code"),
    ("Interest Only Loan Indicator, Interest Only (I/O) Indicator, Interest Only Indicator (I/O), "
        "Interest Only Indicator, IO, flag_int_only", "interest only",
        {"y": "at first", "yes": "at first"}),
    ("Months to Amortization, MNTHS_TO_AMTZ_IO", "remaining interest only term months"),
)  # fmt: skip
_DAYS_LATE = Term("days past due", {"1": "30", "2": "60", "3": "90", "4": "120"})
_MBS = Layout("agency MBS", _COMMON | {"daysdelinquent": _DAYS_LATE}, True, "month-first")
_DATASET = Layout("agency loan-level", _COMMON, True, "month-first", masks_balances=True)
LAYOUTS = (_MBS, _DATASET)

_DAY, _MONTH_FIRST, _MONTH_LAST = r"\d\d?/\d\d?/\d{4}", r"\d\d?/?\d{4}", r"(?:19|20)\d{4}"
_FREDDIE_ID, _FANNIE_ID, _TYPE = r"[AF]\d\d\d?Q\d+", r"\d{9,12}", "FRM|ARM"
# Files that come with no header: by position from 1, each header and the form of its cells.
_HEADERLESS: tuple[dict[int, tuple[str, str]], ...] = (
    {  # Freddie Mac's origination file
        1: ("Credit Score", r"\d*"),
        2: ("First Payment Date", _MONTH_LAST),
        4: ("Maturity Date", _MONTH_LAST),
        11: ("Original UPB", ".+"),
        13: ("Original Interest Rate", ".*"),
        16: ("Amortization Type", _TYPE),
        17: ("Property State", ".*"),
        20: ("Loan Sequence Number", _FREDDIE_ID),
        22: ("Original Loan Term", r"\d+"),
    },
    {  # its monthly performance file
        1: ("Loan Sequence Number", _FREDDIE_ID),
        2: ("Monthly Reporting Period", _MONTH_LAST),
        3: ("Current Actual UPB", ".*"),
        4: ("Current Loan Delinquency Status", ".*"),
        5: ("Loan Age", r"-?\d*"),
        6: ("Remaining Months to Legal Maturity", r"-?\d*"),
        9: ("Zero Balance Code", r"\d*"),
        11: ("Current Interest Rate", ".*"),
    },
    {  # its reference pools of credit risk transfer
        1: ("Period", _MONTH_LAST),
        2: ("Reference Pool Number", ".+"),
        3: ("Loan Identifier", ".+"),
        4: ("Amortization Type", _TYPE),
        6: ("Property State", ".*"),
        9: ("First Payment Date", _MONTH_LAST),
        10: ("Maturity Date", _MONTH_LAST),
        11: ("Original Loan Term", r"\d+"),
        12: ("Original Interest Rate", ".*"),
        13: ("Original UPB", ".*"),
        14: ("UPB at Issuance", ".*"),
        34: ("Loan Age", r"-?\d*"),
        35: ("Remaining Months to Legal Maturity", r"-?\d*"),
        37: ("Current Loan Delinquency Status", ".*"),
        39: ("Current Interest Rate", ".*"),
        40: ("Current Actual UPB", ".*"),
        43: ("Zero Balance Code", r"\d*"),
    },
    {  # Fannie Mae's loan performance file, and its credit risk transfer
        1: ("Reference Pool ID", ".*"),
        2: ("Loan Identifier", r"\d{6,12}"),
        3: ("Monthly Reporting Period", _MONTH_FIRST),
        8: ("Original Interest Rate", ".*"),
        9: ("Current Interest Rate", ".*"),
        10: ("Original UPB", ".*"),
        11: ("UPB at Issuance", ".*"),
        12: ("Current Actual UPB", ".*"),
        13: ("Original Loan Term", r"\d+"),
        14: ("Origination Date", ".*"),
        15: ("First Payment Date", _MONTH_FIRST),
        16: ("Loan Age", r"-?\d*"),
        17: ("Remaining Months to Legal Maturity", r"-?\d*"),
        19: ("Maturity Date", ".*"),
        31: ("Property State", ".*"),
        35: ("Amortization Type", _TYPE),
        37: ("Interest Only Loan Indicator", ".*"),
        39: ("Months to Amortization", ".*"),
        40: ("Current Loan Delinquency Status", ".*"),
        44: ("Zero Balance Code", r"\d*"),
    },
    {  # its acquisition file, until 2020
        1: ("Loan Identifier", _FANNIE_ID),
        4: ("Original Interest Rate", ".*"),
        5: ("Original UPB", ".+"),
        6: ("Original Loan Term", r"\d+"),
        7: ("Origination Date", _MONTH_FIRST),
        8: ("First Payment Date", _MONTH_FIRST),
        19: ("Property State", ".*"),
        22: ("Product Type", _TYPE),
    },
    {  # its performance file, until 2020
        1: ("Loan Identifier", _FANNIE_ID),
        2: ("Monthly Reporting Period", _DAY),
        4: ("Current Interest Rate", ".*"),
        5: ("Current Actual UPB", ".*"),
        6: ("Loan Age", r"-?\d*"),
        7: ("Remaining Months to Legal Maturity", r"-?\d*"),
        9: ("Maturity Date", _MONTH_FIRST),
        11: ("Current Loan Delinquency Status", ".*"),
        13: ("Zero Balance Code", r"\d*"),
    },
)


def headers_for(row: Sequence[str]) -> list[str] | None:
    """The headers of the file whose first row this is, if it is one that comes without any."""
    for fields in _HEADERLESS:
        if len(row) >= max(fields) and all(
            re.fullmatch(form, row[at - 1].upper()) for at, (_, form) in fields.items()
        ):
            return [
                fields[at][0] if at in fields else f"field {at}" for at in range(1, len(row) + 1)
            ]
    return None


def recognize(headers: Sequence[str]) -> Layout | None:
    if has_any(headers, "Current Investor Loan UPB, Issuance Investor Loan UPB"):
        return _MBS
    signs = "Loan Sequence Number, Current Actual UPB, Current Loan Delinquency Status, ACT_PERIOD"
    is_at_origination = has_any(headers, "Original UPB, orig_upb") and has_any(
        headers, "First Payment Date, dt_first_pi"
    )
    return _DATASET if has_any(headers, signs) or is_at_origination else None
