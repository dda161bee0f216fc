"""Which currency a file's values and cash are in, and their conversion to the book's."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, parameter, shown
from service.files.numbers import currencies
from service.files.positions import words
from service.files.positions.checks import explains
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, named
from service.files.positions.sums import Sums
from service.files.reading import Reading
from service.files.results import Role
from service.files.vocabulary import currency_in, key, tokens
from varcore.market.currencies import major_unit
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

# What a sign may stand for, likeliest first.
_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "TWD", "BRL", "CLP"),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY", "CNH"),
    "₹": ("INR",),
}
# Each of these has long been worth at least twice any other that is known here.
_DEAR = {"USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
# Each of these is worth less than a thirtieth of those, so some banks quote a hundred of it.
_CHEAP = {"JPY", "KRW", "IDR", "HUF", "CLP", "ISK", "INR"}
_STATED = re.compile(
    r"(?i:currency|ccy|währung|(?:values?|amounts?|figures|expressed|valuation|valued|reported) in)"
    r"\W+([A-Z]{3})\b"
)


def _major(row: Row) -> str | None:
    return row.currency and major_unit(row.currency)[0]


@dataclass(frozen=True, eq=False)
class Money:
    """`rows` are the holdings and the cash."""

    reading: Reading
    columns: Columns
    rows: list[Row]
    sums: Sums
    totals: list[Row]

    @cached_property
    def _label(self) -> str:
        return next(map(self.columns.label, self.columns.witness("value")), "")

    @cached_property
    def _named(self) -> set[str]:
        return set(filter(None, map(_major, self.rows)))

    @cached_property
    def _signs(self) -> tuple[str, ...]:
        table = self.columns.table
        found = [
            one
            for column in self.columns.witness("value")
            for one in currencies(table.cells(column))
        ]
        found = found or [sign for sign in _SIGNS if sign in self._label]
        if len(found) != 1:
            return ()
        return _SIGNS.get(found[0]) or tuple({found[0]} & vocabulary.CURRENCIES)

    @cached_property
    def _stated(self) -> str | None:
        """The currency that the file reports in."""
        table = self.columns.table
        titles = " ; ".join(" ".join(row) for row in table.above[: table.header])
        said = [
            currency_in(self._label),
            *(
                self.rows[0].cells[one]
                for one in self.columns.headed("base_currency")
                if one < len(self.rows[0].cells)
            ),
            *_STATED.findall(titles),
        ]
        at_par = {_major(row) for row in self.rows if row.rate == 1}
        said += list(at_par) if len(at_par) == 1 else []
        return next((one for one in said if one in vocabulary.CURRENCIES), None)

    @cached_property
    def are_local(self) -> bool | None:
        """Whether each value is in its row's currency; None if nothing tells."""
        columns, base = self.columns, self._stated or self.columns.stored.currency
        if columns.options.values_in:
            return columns.options.values_in == "local"
        if currency_in(self._label) or "base" in tokens(self._label):
            return False
        if any(map(columns.is_local, columns.witness("value"))):
            return True
        if all(row.currency in (None, base) for row in self.rows) or (
            base is None and len({row.currency for row in self.rows} - {None}) == 1
        ):
            return bool(self._named)
        foreign = [row for row in self.rows if row.currency not in (None, base)]
        priced = [
            row
            for row in foreign
            if row.kind == "holding" and given(row.quantity * row.price * row.value)
        ]
        rated = [row for row in priced if row.rate > 0 and abs(row.rate - 1) > 0.03]
        if any(explains(row, row.rate) or explains(row, 1 / row.rate) for row in rated):
            return False
        if len(self._named) > 1 and self._fits_weights([row.value for row in self.rows]):
            return False
        at_par = {row.currency for row in priced if explains(row, 1)}
        added = len(self._named) > 1 and any(
            self.sums.gap(one) == 0
            for one in self.totals
            if one.kind == "total" and not one.currency
        )
        if priced and at_par == {row.currency for row in priced}:
            return bool(rated) or not added
        if priced or (added and not columns.rates):
            return False
        cash = [row for row in foreign if row.kind == "cash" and given(row.quantity * row.value)]
        return all(row.quantity == row.value for row in cash) if cash else None

    def _fits_weights(self, values: list[float]) -> bool:
        """Whether weights, which know no currency, are in proportion to these in every currency."""
        sums: dict[str | None, FloatArray] = {}
        for row, value in zip(self.rows, values, strict=True):
            if given(value * row.weight) and row.weight:
                sums[_major(row)] = sums.get(_major(row), np.zeros(3)) + np.abs(
                    [value, row.weight, 1]
                )
        if len(sums) < 2:
            return False
        amounts, weights, counts = np.array(list(sums.values())).T
        expected = amounts * weights.sum() / amounts.sum()
        return bool(
            (np.abs(expected - weights) <= 0.02 * weights + 5e-5 * counts * weights.sum()).all()
        )

    @cached_property
    def currency(self) -> str | None:
        """What the file's values are in, or are converted to by its rates."""
        if (
            self.are_local
            and len(self._named) == 1
            and all(row.rate == 1 or not given(row.rate) for row in self.rows)
        ):
            return next(iter(self._named))
        book = self.columns.stored.currency
        if self._stated or not self._signs:
            return self._stated
        return book if book in self._signs else self._signs[0]

    @cached_property
    def base(self) -> str | None:
        """The book's currency, as far as anything tells."""
        stored = self.columns.stored
        of_series = {
            major_unit(code)[0] for row in self.rows if (code := stored.series.get(row.symbol))
        }
        shared = [next(iter(one)) for one in (self._named, of_series) if len(one) == 1]
        return stored.currency or self.currency or next(iter(shared), None)

    def name_cash(self) -> None:
        """Cash is held under the code of its currency."""
        for row in self.rows:
            if row.kind != "cash":
                continue
            texts = [row.symbol, row.name] if row.symbol else row.captions
            own = [
                words.currency_named(text)
                for text in texts
                if words.is_cash(text) or text in vocabulary.CURRENCIES
            ]
            if not (
                code := next(filter(None, own), None) or _major(row) or self.currency or self.base
            ):
                raise FileError(
                    f"line {row.line}: {shown(row.title)} is cash, but the file does not say in "
                    f"which currency; name the book's with ?currency= and its code"
                )
            row.name, row.symbol = row.title, code
            if "quantity" in row.sizes or not row.sizes:
                row.sizes = self._size_of_cash(row, code)
            if words.is_debt(row.name) and min(row.sizes.values()) > 0:
                row.sizes = {kind: -size for kind, size in row.sizes.items()}
                message = f"Read as money owed, in spite of its sign: {named([row])}."
                self.reading.notice("side_assumed", message)

    def note_cash_in_titles(self) -> None:
        table = self.columns.table
        for cells in (
            table.above[: table.header] if all(row.kind != "cash" for row in self.rows) else ()
        ):
            if words.is_cash(cells[0]) and re.search("[1-9]", " ".join(cells[1:])):
                message = (
                    f"{shown(cells[0])} above the table is left out; to hold it, give it a row."
                )
                self.reading.notice("rows_ignored", message)

    def _size_of_cash(self, row: Row, code: str) -> dict[Role, float]:
        """The amount in its own currency if the file has it, since that stays as rates move."""
        columns = self.columns
        # Some write cash as no units, or as one unit that is worth it all.
        token = row.quantity in (0, 1) and abs(row.value) > 1
        if given(row.quantity) and "quantity" in row.sizes and not token:
            return row.sizes
        local = [
            one
            for one, column in zip(row.values, columns.values, strict=False)
            if columns.is_local(column)
        ]
        if "quantity" in columns.sizes:
            if local and len(row.values) == len(columns.values):
                return {"quantity": local[0]}
            if given(row.value) and (
                code == (self.currency or self.base) or (self.are_local and code == _major(row))
            ):
                return {"quantity": row.value}
        if given(row.value) and "weight" not in columns.sizes:
            return {"value": row.value}
        if (share := self.weight_of_value) and given(row.value):
            return {"weight": row.value * share}
        raise FileError(
            f"line {row.line}: the cash {shown(row.name)} has no {' or '.join(columns.sizes)}; "
            f"write one, or remove the row"
        )

    @cached_property
    def weight_of_value(self) -> float:
        """The weight of one unit of money, or 0 if the file does not show it."""
        both = [row for row in self.rows if "weight" in row.sizes and given(row.value)]
        gross = sum(abs(row.value) for row in both)
        return sum(abs(row.sizes["weight"]) for row in both) / gross if gross else 0

    def convert(self) -> bool:
        """Put the sizes that are values in the book's currency. True if any had to change."""
        if not (valued := [row for row in self.rows if row.sizes.get("value")]):
            return False
        base = self.base
        if self.are_local is None:
            self._doubt(valued)
            return False
        own = {
            row: (_major(row) if self.are_local else None) or self.currency or base
            for row in valued
        }
        foreign = [row for row in valued if own[row] != base]
        pence = [
            row
            for row in valued
            if self.are_local and row.currency != _major(row) and self._is_in_minor_units(row)
        ]
        for row in pence:
            row.sizes["value"] /= major_unit(row.currency or "")[1]
        if not foreign:
            return bool(pence)
        rates = self._rates()
        if lacking := [row for row in foreign if own[row] not in rates or base not in rates]:
            codes = listed(sorted({str(own[row]) for row in lacking}))
            cures = [
                f"size by {parameter('quantity_column', self.columns.table.selector(one))}"
                for one in self.columns.witness("quantity")
            ]
            raise FileError(
                f"the values of {named(lacking)} are in {codes}, and the file has no rate to "
                f"convert them to {base or 'one currency'}; "
                f"{' or '.join([*cures, 'convert them'])}, or name the book's currency with "
                f"?currency= and its code"
            )
        for row in foreign:
            row.sizes["value"] = float(f"{row.sizes['value'] * rates[own[row]] / rates[base]:.15g}")
        used = listed(
            f"{code} at {rates[code] / rates[base]:.6g}"
            for code in sorted({str(own[row]) for row in foreign})
        )
        self.reading.notice(
            "values_converted",
            f"Values are converted to {base} at the file's rates: {used}.",
            "info",
        )
        return True

    def _is_in_minor_units(self, row: Row) -> bool:
        """Beside a price in pence, the value is usually in pounds."""
        return not abs(row.value) < 0.1 * abs(row.quantity * row.price)

    def _doubt(self, valued: list[Row]) -> None:
        foreign = [row for row in valued if row.currency not in (None, self.base)]
        if self.columns.rates:
            raise FileError(
                f"the file does not show whether the values of {named(foreign)} are in their own "
                f"currencies or in the book's; say which with ?values_in= and local or base"
            )
        self.reading.notice(
            "mixed_currencies",
            f"The rows are in {listed(sorted(self._named))}, but their values are all taken to be "
            f"in {self.base or 'one currency'}. If those of {named(foreign)} are not, convert "
            f"them, or send quantities.",
            "critical" if len(self._named) > 1 else None,
        )

    def _rates(self) -> dict[str | None, float]:
        """The worth of each currency in the one that the file reports in."""
        quoted: dict[str, float] = {}
        for row in self.rows:
            if row.currency and row.currency == _major(row) and row.rate > 0:
                first = quoted.setdefault(row.currency, row.rate)
                if not math.isclose(first, row.rate, rel_tol=0.02):
                    return {}  # they are of some other currency than the rows'
        if (
            (reported := self._stated or self.base) is None
            or quoted.pop(reported, 1) != 1
            or not quoted
        ):
            return {}
        for code in sorted(_CHEAP & quoted.keys()) if reported in _DEAR else ():
            if 1 / 30 < quoted[code] < 30 and quoted[code] != 1:
                raise FileError(
                    f"{quoted[code]:g} cannot be the rate of one {code} in {reported}; give the "
                    f"rate of one unit, or size by quantity"
                )
        power = 1 if self._multiply(quoted, reported) else -1
        return {reported: 1.0, **{code: rate**power for code, rate in quoted.items() if rate != 1}}

    def _multiply(self, quoted: dict[str, float], reported: str) -> bool:
        columns = self.columns
        if columns.options.rates:
            return columns.options.rates == "multiply"
        if re.search(f"to(base|{reported.lower()})", key(label := columns.label(columns.rates[0]))):
            return True
        for power in (1, -1):
            converted = [row.value * quoted.get(_major(row) or "", 1) ** power for row in self.rows]
            shown_too = any(  # in a column of the values in the other currency
                math.isclose(one, other, rel_tol=1e-3)
                and not math.isclose(one, row.value, rel_tol=0.01)
                for row, one in zip(self.rows, converted, strict=True)
                for other in row.values
            )
            if shown_too or self._fits_weights(converted):
                return power == 1
        # A market quotes the yen one way and the euro the other, so only `multiply` carries over.
        sure = [
            (rate < 1) == (reported in _DEAR)
            for code, rate in quoted.items()
            if (code in _DEAR) != (reported in _DEAR)
        ]
        if sure and (all(sure) or (not any(sure) and len(sure) == len(quoted))):
            return sure[0]
        raise FileError(
            f"the file does not show whether values are multiplied or divided by {shown(label)} to "
            f"give {reported}; say which with ?rates= and multiply or divide"
        )
