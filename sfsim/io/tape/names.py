"""A name for each asset, its obligor, and that obligor's industry and region."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import issuers, values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.sheet import Sheet, count
from sfsim.tables.cells import key
from sfsim.tables.options import hint

_NO_NAME = frozenset({"", ".", "-", "n/a", "#n/a"})  # NR is also a ticker


def _one_spelling(labels: NDArray, same: Any = key) -> NDArray:
    """Banks, BANKS and "Banks." are one, under the first spelling."""
    first: dict[str, str] = {}
    spelt = {label: first.setdefault(same(label), label) for label in dict.fromkeys(labels)}
    return np.array([spelt[label] for label in labels], object)


def _company(name: str) -> str:
    """Punctuation between digits is part of an id."""
    return " ".join(re.sub(r"(?<!\d)[.,]|[.,](?!\d)", "", name.casefold()).split())


def _distinct(labels: NDArray) -> bool:
    return "" not in labels and len(set(labels)) == len(labels)


def _numbered(labels: list[str]) -> list[str]:
    """Repeats get #1, #2 and so on."""
    counts, seen, names = Counter(labels), Counter[str](), []
    for label in labels:
        name = label
        while name in counts and (name != label or counts[label] > 1):
            seen[label] += 1
            name = f"{label} #{seen[label]}"
        names.append(name)
    return names


def asset_ids(sheet: Sheet) -> list[Candidate]:
    """The columns that identify an asset, and not its obligor."""
    owners = {one.place for one in sheet.candidates("obligor")}
    return [one for one in sheet.candidates("name") if not one.holds and one.place not in owners]


def within_deals(sheet: Sheet, one: Candidate) -> NDArray:
    """A column's ids, such that one loan in two deals is two assets."""
    ids = sheet.texts(one.place, _NO_NAME)
    for deal in sheet.candidates("deal")[:1]:
        ids = np.where(ids == "", "", ids + "\n" + sheet.texts(deal.place))
    return ids


def _issuers_in(sheet: Sheet, one: Candidate, labels: NDArray) -> NDArray | None:
    """The issuers within these names of securities, if that brings any together."""
    issuer_of = {label: issuers.issuer_in(label) if " " in label else None for label in set(labels)}
    is_of_securities = sum(map(bool, issuer_of.values())) > 0.5 * len(issuer_of)
    # In a column of issuers or ids, a few such words are part of a name.
    if not (is_of_securities or (one.holds and any(issuer_of.values()))):
        return None
    stems = np.array([issuer_of[label] or label for label in labels], object)
    plain = issuers.without_legal_form if is_of_securities else str
    stems = _one_spelling(stems, lambda stem: _company(plain(stem)))
    # A name that is all facility, such as "Term Loan B", may be anyone's.
    stems[[one.holds == "description" and not issuer_of[label] for label in labels]] = ""
    named = stems != ""
    as_given = len(set(_one_spelling(labels[named], _company)))
    if len(set(stems[named])) == (named.sum() if one.holds == "description" else as_given):
        return None
    shared = Counter(stems[named]).most_common(1)[0][0]
    sheet.take("obligor", one)
    sheet.warn(
        f"obligors were read from the start of {sheet.title(one)!r}, such as {shared!r}. If each "
        f"row is its own: {hint('columns', 'obligor', '')}"
    )
    return stems


def _warn_of_like_names(sheet: Sheet, ids: list[Candidate]) -> None:
    for one in (one for one in ids if one.holds == "description"):
        names = set(sheet.texts(one.place))
        starts = Counter(" ".join(n.split()[:2]) for n in names if issuers.may_start_with_one(n))
        for start, _ in (pair for pair in starts.most_common(1) if pair[1] > 1):
            sheet.warn(
                f"it has no obligors, so each row is its own, though several in "
                f"{sheet.title(one)!r} start with {start!r}. If they share one, add its column."
            )


def read_names(sheet: Sheet) -> dict[str, list[str]]:
    def read(one: Candidate) -> NDArray:
        words = sheet.texts(one.place, _NO_NAME)
        unprintable = np.array([not word.isprintable() for word in words], bool)
        if unprintable.any():
            got = words[unprintable.argmax()]
            sheet.refuse(unprintable, one, f"got {got!r}; allowed: printable text")
        return words

    ids, owners = sheet.candidates("name"), sheet.candidates("obligor")
    ids.sort(key=lambda one: (key(sheet.title(one)) != "name", not one.plain, one.rank))
    label = next((one for one in ids if _distinct(sheet.texts(one.place, _NO_NAME))), None)
    if not owners and not sheet.is_mapped("obligor"):
        # A name that repeats is one borrower's. So is an id, unless another id tells rows apart.
        named = [one for one in ids if one.holds == "obligor"]
        numbered = [one for one in ids if not one.holds and label is None]
        owners = [one for one in (named + numbered)[:1] if one is not label]
        owners = [one for one in owners if label is None or len(set(read(one))) > 1]
    obligors = values.first_filled(sheet, "obligor", owners, read)
    if not sheet.is_mapped("obligor"):
        sources = sheet.candidates("obligor")[:1] or ids
        for one in sources:
            words = sheet.texts(one.place, _NO_NAME)
            if (merged := _issuers_in(sheet, one, words)) is not None:
                sheet.take("name", label or one)
                names = _numbered([name or "asset" for name in read(label or one)])
                return _with_obligors(sheet, names, merged)
        if obligors is None and "credit" in sheet.use.fields:
            _warn_of_like_names(sheet, ids)
    if label is None and (numbered := asset_ids(sheet)):
        _warn_of_repeats(sheet, numbered[0])
    if label is not None:
        sheet.take("name", label)
        names = read(label).tolist()
    else:
        stems = obligors if obligors is not None else values.first_filled(sheet, "name", ids, read)
        if stems is None:
            sheet.warn("it has no id column, so each loan is named by its row, as its own obligor.")
            stems = np.full(len(sheet), "", object)
        names = _numbered([stem or f"row {sheet.row(at)}" for at, stem in enumerate(stems)])
    if obligors is None:
        return {"name": names}
    only = [one.place for one in ids if one.plain] == [one.place for one in owners]
    companies = np.array([name for name in names if " " in name], object)
    if label is not None and only and label.plain and _distinct(_one_spelling(companies, _company)):
        return {"name": names}  # one column names both, and all its names differ
    return _with_obligors(sheet, names, obligors)


def _with_obligors(sheet: Sheet, names: list[str], obligors: NDArray) -> dict[str, list[str]]:
    unnamed = np.array([f"{name} (row {sheet.row(at)})" for at, name in enumerate(names)], object)
    obligors = _one_spelling(np.where(obligors == "", unnamed, obligors), _company)
    if _distinct(obligors):
        return {"name": names}
    _warn_of_copies(sheet)
    sheet.assume(f"{count(len(names), 'asset')} belong to {count(len(set(obligors)), 'obligor')}.")
    return {"name": names, "obligor": obligors.tolist()}


def _warn_of_repeats(sheet: Sheet, one: Candidate) -> None:
    first: dict[str, int] = {}
    ids = within_deals(sheet, one)
    if rows := [at for at, name in enumerate(ids) if name and first.setdefault(name, at) != at]:
        sheet.warn(
            f"{sheet.title(one)!r} repeats an earlier row's in {sheet.where(rows)}; all count. If "
            "they are one loan on several dates, name the dates' column in columns.as_of."
        )


def _warn_of_copies(sheet: Sheet) -> None:
    first: dict[tuple[Any, ...], int] = {}
    rows = zip(*(sheet.cells(place) for place in range(len(sheet.headers))), strict=True)
    copies = [at for at, row in enumerate(rows) if first.setdefault(row, at) != at]
    if copies:
        sheet.warn(
            f"an earlier row is repeated, cell for cell, in {sheet.where(copies)}; all count."
        )


def read_groups(sheet: Sheet, tape: dict[str, Any]) -> None:
    """Adds `sector` and `region`. A blank takes that of the obligor's other assets."""
    wanted, regions = sheet.use.group_by, sheet.candidates("region")
    for name in ("sector", "region"):
        several = sheet.candidates(name)
        if name == "sector" and wanted == "either" and not any(one.plain for one in several):
            # A column that is plainly headed "region" was meant for this deal's groups.
            several = [] if regions and regions[0].rank == 0 else several
        labels = values.first_filled(sheet, name, several, lambda one: sheet.texts(one.place))
        if labels is None:
            continue
        obligors = tape.get("obligor", tape["name"])
        known = {who: label for who, label in zip(obligors, labels, strict=True) if label}
        blank = str(sheet.options.blanks.get(name, ""))
        filled = [
            label or known.get(who, blank) for who, label in zip(obligors, labels, strict=True)
        ]
        tape[name] = _one_spelling(np.array(filled, object)).tolist()
        either = "sector" if "sector" in tape else "region"
        if "" in filled and name == (either if wanted == "either" else wanted):
            rows = [at for at, label in enumerate(filled) if not label]
            sheet.warn(f"no {name} in {sheet.where(rows)}; they form one group.")
    if wanted == "either" and "sector" in tape and "region" in tape:
        _tell_of_the_groups(sheet, tape["sector"], tape["region"])


def _tell_of_the_groups(sheet: Sheet, sectors: list[str], regions: list[str]) -> None:
    """It is a guess only if the regions would group the assets too, and in another way."""
    pairs, places = len(set(zip(sectors, regions, strict=True))), len(set(regions))
    if places > 1 and not pairs == places == len(set(sectors)):
        sheet.warn(
            "it has sectors and regions, and the sectors were taken as the groups. Say which are: "
            'defaults.group_by = "sector", or "region"'
        )
    else:
        sheet.assume("The groups are the sectors.")
