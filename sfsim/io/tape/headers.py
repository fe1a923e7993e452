"""Which headers can stand for which field of a tape."""

import functools
import re
import unicodedata
from typing import NamedTuple

from sfsim.tables.cells import key
from sfsim.tables.columns import Header


def listed(words: str) -> list[str]:
    return words.split(", ")


# Headers that leave no doubt. A deal's own key conflicts with these, and overrides any other.
_PLAIN = {
    "name": "ticker, issuer, obligor, id, borrower, company, entity, reference entity, bank, "
    "issuer name, obligor name, borrower name, bank name, loan id, asset id, cusip, isin",
    "par": "notional, balance, principal, amount, exposure, face, face value, par amount, "
    "par value, current balance, principal balance, notional amount",
    "coupon": "coupon rate, interest rate, fixed rate, rate, cpn",
    "margin": "floating margin, floating spread, loan margin",
    "floating": "rate type, coupon type, interest type, fixed/floating, fixed/float, "
    "fixed or floating",
    "maturity": "maturity date, years to maturity, remaining term, term, tenor",
    "amortization": "amortisation, amortization type, amort, repayment",
    "recovery": "recovery rate, rr",
    "sector": "industry, industry group",
    "region": "geography, country",
    "status": "payment status, performance status, credit status",
    "amortization_years": "amortisation years",
    "deferred_years": "years deferred, deferral years",
    "hazard": "hazard rate, default intensity, intensity",
    "spread": "cds spread, cds",
    "rating": "credit rating, moodys, moodys rating, s&p, s&p rating, fitch, fitch rating",
    "estimated_rating": "implied rating, shadow rating, credit estimate",
    "noncurrent_loans": "nonperforming loans, npl",
    "other_real_estate_owned": "oreo, real estate owned",
    "construction_loans": "construction and development loans, current construction loans, "
    "c&d loans",
    "tangible_common_equity": "tce",
    "loan_loss_allowance": "allowance for loan losses, alll",
}
PLAIN = {
    name: {key(word): word for word in (name, *listed(words))} for name, words in _PLAIN.items()
}

_SHORT = {
    "address": "addr",
    "amortization": "amort, amrtzn, amortisation, amortizing",
    "amount": "amt, amnt",
    "balance": "bal, upb, balances",
    "beginning": "beg, begin, opening, bop",
    "coupon": "cpn",
    "current": "cur, curr, crnt",
    "date": "dt, dte, d",
    "flag": "indicator, ind, flg, yn",
    "id": "identifier, number, num, no, nbr, nr, key, ref, code, sequence",
    "estimate": "est, estimated",
    "installment": "instalment, emi, installments, instalments",
    "interest": "int",
    "maturity": "mat, matr, mty, matur",
    "moodys": "moody, mdy, mdys",
    "original": "orig, orgn, initial",
    "outstanding": "out, os, outs",
    "payment": "pmt, pymt, pymnt, paymt",
    "price": "px",
    "principal": "prin, prncp, princ",
    "rate": "rt",
    "rating": "rtg, ratings",
    "recovery": "recov",
    "remaining": "rem, remng, remain, residual",
    "report": "reporting, rpt",
    "scheduled": "sched, sch, schd",
    "severity": "sev",
    "sp": "snp",
    "spread": "sprd, spd",
    "status": "sts",
}
_IN_FULL = {short: word for word, shorts in _SHORT.items() for short in listed(shorts)}
_CURRENCIES = listed("usd, eur, gbp, jpy, chf, cad, aud")
_UNITS = {
    word: unit
    for unit, words in {
        "months": "months, month, mths, mos, mo",
        "years": "years, yrs, yr",
        "days": "days",
        "percent": "pct, percent",
        "bp": "bps, bp",
        "thousands": "000, 000s, k, thousands",
        "millions": "mm, mn, millions, m",
        "": ", ".join([*_CURRENCIES, "in", "the", "percentage", "y", "n"]),
    }.items()
    for word in listed(words)
}

_AGENCIES = ("moodys", "sp", "fitch")
_NOW = "current|outstanding|remaining|unpaid|ending|end|closing|actual|eop|eom"
_PERIOD = "(report )?period"
_ASSUMED = "assumed|expected|estimate|model|modell?ed|base|case|loan|facility|average|assumption"
_LOSS = "lgd|loss (rate )?given default|(loss )?severity"
_PAYMENT = (
    "current|scheduled|monthly|quarterly|annual|weekly|biweekly|periodic|regular|contractual|level|"
    "loan|mortgage|equated|fixed|total|next"
)
_SUM = "principal|par|balance|face|nominal"
OWED = "owed|owing|payoff|receivable|saldo|solde|encours|restschuld"  # other words for a balance
_INDEX = "index|sofr|libor|euribor|sonia|base rate|benchmark|reference rate"
_WHO = "obligor|issuer|borrower|(portfolio )?company|(reference )?entity|customer|member|debtor"
_WHAT = "loan|loanx|loan x|asset|security|instrument|facility|position|account|contract|mortgage"
_KIND = "( (classification|class|name|group|category|description))*"
_MEAN = "(weighted (average|avg)|wtd avg|wa)"
_OWN = "issuer|obligor|corporate family|cfr|default probability|dp|pd|idr"
_ISSUE = "reported|facility|issue|asset|security|current|derived|credit|long term|lt|adjusted"


class Form(NamedTuple):
    """A pattern of words, and what a column so headed holds if not quite the field itself."""

    pattern: str
    holds: str = ""


def _by_agency(*patterns: str) -> list[Form]:
    return [Form(pattern.replace("@", agency)) for agency in _AGENCIES for pattern in patterns]


# For each field, best first.
_FORMS: dict[str, list[Form]] = {
    "par": [
        Form(rf"({_PERIOD} |loan )?(({_NOW}) )+(investor )?(loan |asset )?"
             rf"({_SUM}|capital balance|notional|amount)( (balance|amount|value))*"
             rf"|(loan )?({_SUM}|amount)( balance| amount)? (period )?({_NOW})|outstanding"),
        # "Scheduled principal", without "balance", is one period's repayment.
        Form(rf"({_PERIOD} )?(({_NOW}) )*scheduled (({_NOW}|loan|principal) )*balance( amount)?"),
        Form(rf"cut ?off( date)? (loan |asset )?({_SUM}|notional|amount)( (balance|amount|value))*"
             rf"|(loan )?({_SUM}|amount)( balance| amount)? (at )?cut ?off( date)?", "cut-off"),
        Form(rf"(loan |asset |aggregate |facility |shares |position )?({_SUM})"
             rf"( ({_SUM}|amount|value|held|shares))*"),
        Form("notional( amount)?|exposure( amount)?|ead|amount|position|quantity|holding"),
        Form("(drawn|interest bearing) (balance|amount)|funded (balance|par)|pos"
             "|(amount|principal) (owed|owing|drawn)"),
        Form(rf"({_PERIOD} )?beginning ((scheduled|loan|principal) )*balance( amount)?", "opening"),
        Form(rf"(loan )?original( loan)?( ({_SUM}|amount|value))+|(loan|funded|commitment) "
             "(amount|size)|commitment|amount financed", "original"),
        Form("(market|fair|notional) value|shares( held)?", "value"),
    ],
    "coupon": [
        Form("(current |allin |report period )+(gross |note |loan )?"
             "(coupon( rate)?|(interest )?rate)|((coupon|rate|interest rate) )?allin", "all-in"),
        Form("((fixed|gross|annual|note|loan|contract|borrower|cash|stated|mortgage|nominal) )*"
             "(coupon( rate)?|(interest )?rate)"),
        Form("original (interest rate|rate|coupon)", "all-in"),
        Form("(borrower )?apr|wac|annual rate"),
        Form("total (coupon( rate)?|(interest )?rate)", "all-in"),
    ],
    "margin": [
        Form(rf"((floating|loan|current|gross|mortgage|coupon|stated|quoted|applicable|interest|arm"
             rf"|rate|{_INDEX}) )*margin( rate)?|((floating|loan|coupon|stated|cash pay|gross"
             rf"|current|interest|nominal|rate|{_INDEX}) )+spread|spread (over|to|above) ({_INDEX})"
             "|spread margin|margin spread"),
    ],
    "spread": [Form("cds( spread)?|running( spread| coupon)?", "cds"), Form("spread")],
    "upfront": [Form("(points |pts |cds )?up ?front( points| pts)?|puf")],
    "floor": [
        Form(rf"(({_INDEX}|coupon|interest|rate) )*floor( rate)?"),
        Form("(life|lifetime|allin)( rate)? floor( interest)?( rate)?", "whole"),
    ],
    "floating": [
        Form("(coupon|rate|interest|interest rate) type|fixed (or )?(floating|float|variable)"
             "( flag| type)?|(floating|float) (or )?fixed"),
        Form("(is )?(floating|floater|variable|arm)( rate)?( flag)?", "flag"),
        Form("((loan|asset|product|amortization|index) )?type"),
    ],
    "day_count": [
        Form("(interest )?day ?count( convention| basis| method)?|dcc"),
        Form("((accrual|interest|rate) )?(basis|method|convention)"),
    ],
    "maturity": [
        Form("((final|stated|legal|loan|asset|current|scheduled) )*maturity( date| year)?"
             "|date maturity"),
        Form("(loan )?remaining( loan)?( (term|tenor|maturity|life))?( to (legal )?maturity)?( id)?"
             "|((term|time) )?to maturity|term remaining"
             rf"|wam|warm|{_MEAN} remaining (term|maturity)( to maturity)?", "term"),
        Form("(end|termination|expiry|expiration|redemption) date"),
        Form("(loan )?(term|tenor)", "some term"),
        Form(rf"({_MEAN} )?original( loan)? (term|tenor|maturity)( to maturity)?", "original"),
    ],
    "age": [
        Form(rf"(({_MEAN}|current|calculated) )?((loan|asset|contract|account|mortgage) "
             "(age|seasoning)|seasoning)( term)?|age of loan|seasoned|(loan )?since origination"
             rf"|on books?|mob|elapsed( term)?|term elapsed|wala|{_MEAN} age"),
    ],
    "cutoff_date": [Form("(assumed |pool )?cut ?off( date)?")],
    "servicing_fee": [Form("((annual|total) )?(servicing|servicer|service) (fee( rate)?|rate)")],
    "origination": [
        Form("(loan )?(origination|issue|funding|disbursement|disbursal)( date)?|original date"
             "|(loan|contract) start date|date (of )?origination"),
        Form("first payment( date)?", "first payment"),
        Form("(note|contract|loan|booking|booked|open|opened|drawdown|funded|start) date", "any"),
    ],
    "amortization": [
        Form("amortization( type| method| profile)?|(principal )?repayment( type| method| profile)?"
             "|payment type"),
    ],
    "amortization_years": [
        Form("remaining amortization( term| period)?|amortization( term| period)? remaining",
             "left"),
        Form("original amortization( term| period)?( id)?", "original"),
        Form("amortization (term|period|length)( id)?"),
        Form("amortization( schedule)?", "any"),
    ],
    "interest_only_term": [
        Form("remaining (interest only|io)( term| period)?", "left"),
        Form("(original )?(interest only|io) (term|period)", "original"),
        Form("(original )?(interest only|io)", "original"),  # with a unit of time
    ],
    "interest_only": [Form("(is )?(interest only|io)( loan)?( flag)?")],
    "balloon": [
        Form("balloon( payment)? (amount|balance)|balloon payment|balance at maturity"),
        Form("maturity( date)? balance"),
    ],
    "installment": [
        Form(rf"(?!total debt)(({_PAYMENT}) )*(installment|pi( payment| constant)?|debt service)"
             rf"( amount| due)*|(({_PAYMENT}) )+(re)?payment( amount| due)*"
             "|(re)?payment( amount| due)+|payment"),
        Form("(scheduled|monthly) principal( payment)?( amount| due)*", "principal"),
    ],
    "frequency": [Form("((scheduled|principal) )*(re)?payment (frequency|freq)")],
    "zero_balance": [Form("zero balance id")],
    "consumer": [
        Form("installment|monthly( loan)? payment|(original |borrower |obligor )?"
             "(fico|credit score).*|(original )?dti|debt to income( ratio)?"),
    ],
    "recovery": [
        Form("recovery( rate)?|rr|rec rate"),
        *_by_agency("@ recovery( rate)?( aaa)?|recovery( rate)? @"),
        Form(rf"(({_ASSUMED}) )*recovery( rate)?( (aaa|{_ASSUMED}))*"),
        Form(f"({_LOSS})( lgd| rate)?", "loss"),
        Form(rf"(({_ASSUMED}|downturn|regulatory|ttc|pit|final) )*({_LOSS})"
             rf"( ({_ASSUMED}|downturn|ttc|pit|rate|value|ratio))*", "loss"),
    ],
    "price": [Form("((last|market|mark|bid|mid|clean|current) )*price( last)?|mark( value)?|bid")],
    "sector": [
        Form("sector"),
        Form("industry( group)?"),
        *_by_agency(f"@ (industry|sector){_KIND}|(industry|sector) @"),
        Form(rf"(({_WHO}|gics|bics|bloomberg|primary) )?(sub )?(industry|sector){_KIND}"),
        Form("((moodys|sp|fitch|gics|sic|naics) )?(industry|sector) id"),
    ],
    "region": [
        Form("region"),
        Form("geography|country"),
        Form(rf"(({_WHO}|property|address) )?(country|state|domicile|region)"
             "( of (risk|domicile|incorporation)| name| id)?|st"),
    ],
    "status": [
        Form("((payment|performance|credit|loan|asset|account|current|delinquency) )*status"),
        Form("(is )?(default|defaulted|non ?accrual|non ?performing|charged off)"
             "( (status|flag|obligation|asset|security|loan))*", "default flag"),
        Form("(is )?(deferring|deferral)( (status|flag|obligation))*", "deferral flag"),
        Form("(is )?performing( flag)?", "performing flag"),
        Form("(loan )?(current )?(id (of )?)?(past due|delinquent|arrears|overdue|late|dpd)",
             "days"),
        Form("(default|defaulted) date|date (of )?default", "date"),
    ],
    "hazard": [
        Form("hazard( rate)?|(default )?intensity"),
        Form("(annual|one year|1 year|1y) (pd|default probability|probability of default)"
             "|pd (annual|1y)", "probability"),
    ],
    "rating": [
        Form("(credit )?rating"),
        *_by_agency(f"@( ({_OWN}))+( credit)?( rating)?", f"@( ({_ISSUE}))*( rating)?|rating @"),
        Form(f"(composite|average|bloomberg|{_OWN}|{_ISSUE}) rating"),
    ],
    "obligor": [Form(f"({_WHO}) id"), Form(f"({_WHO})( name)?"), Form("red id")],
    "name": [
        Form("name|ticker|bank( name)?", "obligor"),
        Form(f"(({_WHAT}) )?(id )*id|id ({_WHAT})|loan|cusip|isin|sedol|(bloomberg )?figi|lxid"),
        Form(f"({_WHAT}|holding) (name|description)|description|facility|security", "description"),
    ],
    "asset_class": [Form("((asset|security|investment|instrument) )?(type|class|category)")],
    "deal": [Form("(deal|clo|fund|portfolio|pool|transaction)( id| name)?")],
    "as_of": [
        Form("(data )?as ?(of|at)( date)?( provisional)?|(monthly )?report( period)?( end| ending)?"
             "( date)?|((collection|remittance) )?period (end|ending)( date)?|snapshot( date)?"
             "|(data|data cut ?off|tape|balance|position|holdings|extract|determination|quote)"
             " date"),
        Form("(pool )?cut ?off( date)?|pool cut date", "cut-off"),
        Form("((valuation|observation|reference|business|run|pricing|distribution|remittance|remit"
             "|statement|portfolio|file|current|cob) )?date|cob"
             "|((collection|activity) )?period|quarter|calendar", "any"),
    ],
    "currency": [Form("(asset )?currency( id)?|ccy")],
}  # fmt: skip
_PATTERNS = {name: [re.compile(form.pattern) for form in forms] for name, forms in _FORMS.items()}
# Words that make an unknown header worth a mention, when the tape seems to lack the field.
TELLING = {
    name: re.compile(rf"\b(?:{words})\b")
    for name, words in {
        "par": f"{_SUM}|notional|outstanding|exposure|{OWED}",
        "maturity": "maturity|matures|tenor|term(?! loan)|life|wal|due date|expiry",
        "status": "defaulted|default flag|^(?!.*(occ|marit|employ|verif|list|hous|home)).*status",
        "coupon": "coupon|allin|(interest|effective) rate",
        "margin": "(?<!discount )margin|spread (over|to)",
        "floor": "floor",
        "age": "^(?!.*(borrower|customer|obligor|applicant|vehicle|property)).*\\bage|seasoning",
        "recovery": "recovery|lgd|loss given|severity",
        "amortization": "amortization|balloon|installment|piti|rental$|annuity",
        "sector": "industry|sector",
        "obligor": "(obligor|borrower|issuer|counterparty|parent)( group| name| id|$)",
    }.items()
}
# Words that show such a header to be something else.
_OTHERWISE = {
    name: re.compile(rf"\b(?:{words})\b")
    for name, words in {
        "par": "original|issued|issuance|aggregate|global|total|limit|prior|deal|tranche|arrears|"
        "scheduled principal|payment|paid|collected|date|id|flag|deferred|escrow|bank|other|senior|"
        "past due|overdue|delinquent|interest|fees?|issue|sheet|accounts",
        "maturity": "original|amortization|interest only|prepayment|floor|cap|ceiling",
        "recovery": "amount|date|lag|source|fee|costs?|rating|cumulative|collection|"
        "grade|assessment|class|bucket|band|score",
        "amortization": "date|flag|negative|id|paid|last",
    }.items()
}
STRESSES = ("moodys_recovery", "sp_recovery")
FIELDS = tuple(dict.fromkeys([*PLAIN, *_FORMS, *STRESSES]))
# An agency's name may run into the next word, as in "moodysrecovery".
_RECOVERY = "recovery|rec|rr|warr"
_NAMES = {
    agency: re.compile(rf"(?:\b|(?<=recovery)|(?<=rate))(?:{names})(?=\b|{_RECOVERY})")
    for agency, names in {
        "moodys": "moody ?s|moody|mdys?",
        "sp": "s ?[an]? ?p|sandp|standard ?poors?",
        "another": "fitch|dbrs|kbra|kroll|morningstar|agency",
    }.items()
}
# What may be left of the header of a recovery for AAA, without its agency and its spaces.
_FOR_AAA = re.compile(
    rf"(?=.*(?:{_RECOVERY}))(?:{_RECOVERY}|rates?|rating|aaa|at|for|\d|assumed|assumption|applicable"
    "|adjusted|derived|final|current|loan|asset|facility|issue|global|value|wa|weighted|average"
    r"|classa(?:\da)?)+"
)


class Candidate(NamedTuple):
    rank: int
    place: int
    holds: str = ""
    plain: bool = True
    unit: str = ""  # that a word of the header names


@functools.lru_cache(maxsize=1 << 14)
def _words(header: str) -> tuple[str, str]:
    """A header as plain words, and the unit among them."""
    text = unicodedata.normalize("NFKC", header).replace("#", " id ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = re.sub(r"\bs ?(&|and) ?p\b|standard (&|and) poor.?s", "sp", text)
    text = re.sub(r"moody.s\b", "moodys", text)
    text = re.sub(r"\ball[ _-]in(?![a-z])", "allin", text)  # "in" alone is dropped
    text = re.sub(r"\bp ?& ?i\b|principal (&|and) interest", "pi", text)
    text = re.sub(r"\bo/s\b", "outstanding", text)
    text = re.sub(r"(?<=\w) ?\(=? ?1 ?- ?[a-z ]+\)$", "", text)  # as in "Recovery (1 - LGD)"
    text = re.sub(r"^(1|one) ?(-|minus) ?lgd$", "recovery", text)
    text = re.sub(r"^(1|one) ?(-|minus) ?(rr|recovery( rate)?)$", "lgd", text)
    text = re.sub(r"^age(?=[\W_]+(in )?mo)", "loan age", text)  # in years, it is the borrower's
    text = re.sub(r"^year$", "calendar", text)  # elsewhere, the word is a unit
    text = re.sub(r"^month$|\bmonth(?=[ _-]end)", "period", text)
    words = [_IN_FULL.get(word, word) for word in re.findall(r"[^\W_]+", text)]
    units = [_UNITS[word] for word in words if _UNITS.get(word)]
    return " ".join(word for word in words if word not in _UNITS), "".join(units[-1:])


def words_of(header: str) -> str:
    return _words(header)[0]


def unit_of(header: str) -> str:
    return _words(header)[1]


def agency_of(header: str) -> str:
    """The agency that a header names, or whose top rating it does; "" for none."""
    words = words_of(header)
    if named := [agency for agency, names in _NAMES.items() if names.search(words)]:
        return named[0]
    return "" if "aaa" not in words.split() else "moodys" if "Aaa" in header else "sp"


def for_the_warf(header: str, place: int) -> Candidate | None:
    """The rating that an indenture's WARF goes by, ahead of any other. A number is a footnote."""
    for rank, kind in enumerate(("warf", "default probability|dp"), -2):
        pattern = rf"moodys (adjusted |dp )?(({kind}) rating|rating (for )?({kind}))( \d+)?"
        if re.fullmatch(pattern, words_of(header)):
            return Candidate(rank, place, "", False)
    return None


def _stress_rank(name: str, header: str) -> int | None:
    """A rate for AAA comes before any other rate, and a recovery rating last."""
    agency = name.removesuffix("_recovery")
    rest = _NAMES[agency].sub("", words_of(header)).replace(" ", "")
    if agency_of(header) != agency or not _FOR_AAA.fullmatch(rest):
        return None
    if "rating" in rest:
        return 2 if agency == "sp" else None
    return int("aaa" not in rest)


def may_be(name: str, header: str) -> bool:
    """Whether an unknown header is worth a mention as this field."""
    words, otherwise = words_of(header), _OTHERWISE.get(name)
    telling = name in TELLING and TELLING[name].search(words)
    return bool(telling) and not (otherwise and otherwise.search(words))


def holds_when_named(name: str, header: str) -> str:
    """What a column that the user names for a field holds, by a word of its unknown header."""
    for field, words, holds in (
        ("recovery", f"(?<!1 )(?<!minus )({_LOSS})", "loss"),
        ("coupon", "allin", "all-in"),
        ("status", "(?<!non )(?<!not )performing", "performing flag"),
        ("amortization_years", "remaining|left", "left"),
    ):
        if field == name and re.search(rf"\b(?:{words})\b", words_of(header)):
            return holds
    return ""


def candidate(name: str, header: Header, place: int) -> Candidate | None:
    """How well a header stands for a field, if at all."""
    words, unit = _words(header.text)
    is_time = unit in ("months", "years")
    if name in ("amortization", "interest_only") and is_time:
        return None
    if name == "interest_only_term" and not is_time and words.endswith(("only", "io")):
        return None if "remaining" not in words else Candidate(0, place, "left", False)
    if name == "interest_only_term" and header.text == "interest_only_months":
        return Candidate(0, place, "left", True, unit)
    if name == "amortization_years" and key(header.text) in PLAIN[name]:
        return Candidate(0, place, "left", True, unit)
    if name in STRESSES:
        place_in_line = _stress_rank(name, header.text)
        return None if place_in_line is None else Candidate(place_in_line, place, "", False, unit)
    spelt = PLAIN.get(name, {})
    understood = header.mark or not header.note
    plain = spelt.get(key(header.text)) or (understood and spelt.get(key(header.stem)))
    for text in (words, _words(plain)[0]) if plain else (words,):
        for rank, pattern in enumerate(_PATTERNS.get(name, ())):
            if pattern.fullmatch(text):
                return Candidate(rank, place, _FORMS[name][rank].holds, bool(plain), unit)
    return Candidate(0, place, "", True, unit) if plain else None


def is_known(header: Header) -> bool:
    return _is_known(header.text)


@functools.lru_cache(maxsize=1 << 14)
def _is_known(text: str) -> bool:
    header = Header.parse(text)
    return len(text) < 60 and any(candidate(name, header, 0) for name in FIELDS)
