"""The layouts that regulators and the mortgage agencies prescribe."""

from collections.abc import Sequence

from sfsim.io.tape.layouts import agencies, esma, sec
from sfsim.io.tape.layouts.layout import Layout
from sfsim.tables.cells import key

_KEYS = frozenset(own for one in (*sec.LAYOUTS, *agencies.LAYOUTS) for own in one.terms)


def recognize(headers: Sequence[str]) -> Layout | None:
    return esma.recognize(headers) or sec.recognize(headers) or agencies.recognize(headers)


def is_known(header: str) -> bool:
    return key(header) in _KEYS or esma.term_of(header) is not None
