"""What a user may say about a table, to settle what the file leaves open."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from sfsim.errors import InputError, nearest
from sfsim.tables.advice import hint as hint

UNITS = {"fraction": 1, "percent": 100, "bp": 10_000}  # how many make one


def _choose(name: str, value: object, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise InputError(f"{name}: got {value!r}; allowed: {', '.join(map(repr, allowed))}")


@dataclass(frozen=True)
class TableOptions:
    columns: Mapping[str, str] = field(default_factory=dict)  # name: header, or "" for none
    units: Mapping[str, str] = field(default_factory=dict)  # name or header: unit of bare numbers
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    as_of: datetime.date | None = None  # turns a date into years from now
    encoding: str | None = None  # of a text file

    _UNITS: ClassVar[tuple[str, ...]] = tuple(UNITS)

    def _check_pairs(self) -> None:
        for name in ("columns", "units"):
            pairs = getattr(self, name)
            if not isinstance(pairs, Mapping) or not all(
                isinstance(text, str) for pair in pairs.items() for text in pair
            ):
                raise InputError(f'{name}: got {pairs!r}; allowed: {{ name = "text", ... }}')

    def __post_init__(self) -> None:
        self._check_pairs()
        for name, unit in self.units.items():
            _choose(f"units.{name}", unit, self._UNITS)
        if self.decimal is not None:
            _choose("decimal", self.decimal, (".", ","))
        if self.dates is not None:
            _choose("dates", self.dates, ("day-first", "month-first"))
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet: got {self.sheet!r}; allowed: a sheet's name, in quotes")
        if self.encoding is not None:
            try:
                b"\0\0\0\0".decode(self.encoding)
            except (LookupError, TypeError, ValueError):
                allowed = "a code page such as cp1251, cp1250, shift_jis or gb18030"
                raise InputError(f"encoding: got {self.encoding!r}; allowed: {allowed}") from None
        if self.as_of is not None:
            try:
                day = datetime.datetime.fromisoformat(str(self.as_of)).date()
            except ValueError:
                raise InputError(
                    f"as_of: got {self.as_of!r}; allowed: a date such as 2024-03-31"
                ) from None
            object.__setattr__(self, "as_of", day)

    def of_the_file(self) -> "TableOptions":
        """Without those that speak of particular columns."""
        return TableOptions({}, {}, self.decimal, self.dates, self.sheet, None, self.encoding)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Options from a deal file or a command line. `where` prefixes the keys in messages."""
        prefix = f"{where}." if where else ""
        known = [option.name for option in fields(cls)]
        for name in values:
            if name not in known:
                raise InputError(f"{prefix}{name}: unknown option; {nearest(str(name), known)}")
        try:
            return cls(**{name: value for name, value in values.items() if value is not None})
        except InputError as error:
            raise InputError(f"{prefix}{error}") from None
