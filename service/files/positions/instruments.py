"""Options and bonds whose rows give their terms, in columns or in a symbol or a description."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from service.files import vocabulary
from service.files.dates import parse_dates
from service.files.errors import FileError, shown
from service.files.grid import Cells, strings
from service.files.numbers import numbers_at_a_glance
from service.files.options import DatedOptions, DateOrder
from service.files.positions import words
from service.files.positions.checks import PER_HUNDRED, explains
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, indices, named
from service.files.reading import Reading
from varcore.book.instruments.definitions import Bond, Instrument, Option, parse_instrument
from varcore.book.instruments.occ import OCC_MULTIPLIER, is_occ, parse_occ
from varcore.errors import InvalidInputError
from varcore.notices import listed

_DATE = (
    r"\d\d?/\d\d?/(?:\d\d){1,2}|\d{4}-\d\d-\d\d|\d\d?[ -]?[A-Za-z]{3}[ -]?(?:\d\d){1,2}"
    r"|[A-Za-z]{3} ?\d\d?(?:,? '?|')(?:\d\d){1,2}"
)
_ROOT, _STRIKE = r"(?P<underlying>[A-Z][A-Z.]{0,5})", r"\$?(?P<strike>\d+(?:\.\d+)?)"
_RIGHT = r"(?P<right>(?i:call|put|c|p))"
_OPTIONS = [
    re.compile(rf"[-.+]?{_ROOT}(?P<expiry>\d{{6}}){_RIGHT}(?!\d{{8}}){_STRIKE}"),
    re.compile(rf"{_ROOT}(?: US)? (?P<expiry>{_DATE}|\d{{6}}) {_STRIKE} ?{_RIGHT}"),
    re.compile(rf"{_ROOT}(?: US)? (?P<expiry>{_DATE}) {_RIGHT} ?{_STRIKE}(?: Equity| Index)?"),
]
# Some write a strike of 70 as 70000, and only an index has strikes of thousands as a rule.
_UNSURE_STRIKE = re.compile(r"(?!SPX|NDX|RUT)[A-Z.]+\d{6}[CP][1-9]\d+00")
_FUTURE = re.compile(
    r"/[A-Z0-9]{1,4}(?:[FGHJKMNQUVXZ]\d\d?)?|[A-Z0-9]{1,4} (?:\d\d-|[A-Z][A-Za-z]{2} ?)\d\d"
)
_BOND = re.compile(
    rf"(?:^| )(?P<coupon>\d\d?(?:\.\d+)?)(?: (?P<part>\d)/(?P<of>[248]))? ?%? "
    rf"(?:(?i:due) )?(?P<maturity>{_DATE})(?: |$)"
)
_NOT_FIXED = re.compile(
    r"(?i)\b(frn|float\w*|fltg|var|variable|tips|tii|infl\w*|index\w*|linked|"
    r"conv\w*|perp\w*|step\w*|pool|mbs|abs|cmo|callable)\b"
)
_FREQUENCIES = {"1": 1, "2": 2, "4": 4, "12": 12, "an": 1, "se": 2, "qu": 4, "mo": 12}
_RIGHTS = {"C": "call", "P": "put"}
_OPTION_TERMS = {"underlying", "right", "strike", "expiry"}
_STYLES = {"a": "american", "american": "american", "e": "european", "european": "european"}


def mark_classes(columns: Columns, rows: list[Row]) -> None:
    """Where no column gives a row's class, its terms or its symbol may."""
    strikes, coupons = columns.among(vocabulary.STRIKE), columns.headed("coupon")
    rights = columns.headed("right")
    for row in rows:
        struck = re.search("[1-9]", row.cell(strikes)) or row.cell(rights).lower() in (
            "put",
            "call",
        )
        spelt = any(one.fullmatch(text) for one in _OPTIONS for text in (row.symbol, row.name))
        described = re.search(r"(?i)^(call|put)\b|\b(call|put)$", row.name) and re.search(
            _DATE, row.name
        )
        if struck or spelt or described or is_occ(row.symbol):
            row.asset = "option"
        elif row.asset is None and (
            _FUTURE.fullmatch(row.symbol)
            or (row.symbol[-1].isdigit() and re.search(r"(?i)\bfut(ures?)?\b.*\d", row.name))
        ):
            row.asset = "future"
        elif row.asset is None and (
            re.search("[1-9]", row.cell(coupons))
            or _BOND.search(row.symbol)
            or _BOND.search(row.name)
            or (
                words.is_isin(row.symbol)
                and words.asset_class(row.name) == "bond"
                and row.quantity % 1000 == 0
            )
        ):
            row.asset = "bond"


def read_terms(
    reading: Reading, columns: Columns, rows: list[Row], currency: str | None
) -> dict[Row, Instrument | None]:
    """None for an instrument that is defined already. One with a series stays with that."""
    stored = columns.stored
    found: dict[Row, Instrument | None] = {
        row: None for row in rows if row.symbol in stored.instruments and given(row.quantity)
    }
    options = [row for row in rows if row.asset == "option" and row not in found]
    bonds = [row for row in rows if row.asset == "bond" and row not in found]
    found |= _options(reading, columns, options)
    found |= _bonds(
        reading, columns, [row for row in bonds if row.symbol not in stored.series], currency
    )
    if weighted := [row for row in found if "weight" in row.sizes]:
        raise FileError(
            f"{named(weighted)} can only be held by quantity, which would be out of scale with the "
            f"other rows' weights; size all of them by quantity or by value"
        )
    unpriced = [row for row, terms in found.items() if terms and not row.price > 0]
    if unpriced and columns.headed("price"):
        message = f"No price can be read for {named(unpriced)}, so the model's own is used."
        reading.notice("instruments_read", message, "warning")
    for row, terms in found.items():
        quantity = row.sizes.get("quantity", row.quantity)
        if (terms.kind if terms else stored.instruments[row.symbol]) == "bond":
            quantity, row.multiplier = quantity * _face_of_a_unit(row), np.nan
        row.sizes = {"quantity": quantity}
    if linear := [row for row in options if row not in found]:
        shares = {row.symbol for row in rows if row.asset != "option"}
        if netted := [row for row in linear if row.symbol in shares]:
            raise FileError(
                f"the options {named(netted)} have the symbol of their underlying, and would be "
                f"added to it; give each its quantity, strike, expiry and put or call"
            )
        reading.notice(
            "options_as_linear",
            f"The options {named(linear)} count as plain holdings of their symbols. To be valued "
            f"as an option, a row needs a quantity, an underlying, a strike, an expiry and put or "
            f"call.",
            # A symbol that does not spell an option may be the underlying's, even for a put.
            None if all(map(_spelt_out, linear)) else "critical",
        )
    return found


def _options(reading: Reading, columns: Columns, rows: list[Row]) -> dict[Row, Option]:
    strikes = _numbers(reading, columns.among(vocabulary.STRIKE), rows)
    expiries = _dates(
        reading, columns, [*columns.headed("expiry"), *columns.headed("maturity")], rows
    )
    rights, roots, styles = (columns.headed(one) for one in ("right", "underlying", "style"))
    found, assumed = {}, []
    for row in rows:
        terms = _spelt_out(row)
        if given(strikes[row]) and row in expiries:
            terms = {"strike": strikes[row], "expiry": expiries[row]} | terms
        for text in (row.cell(rights), row.cell(columns.classes)):
            if right := re.fullmatch(r"(?i)(c|p)|.*\b(c)all\b.*|.*\b(p)ut\b.*", text):
                terms.setdefault("right", _RIGHTS["".join(right.groups("")).upper()])
        if (root := row.cell(roots)) or (
            words.is_ticker(row.symbol) and not terms.get("underlying")
        ):
            terms["underlying"] = root or row.symbol
        if style := _STYLES.get(row.cell(styles).lower()):
            terms["exercise"] = style
        own_series = row.symbol in columns.stored.series and row.symbol != terms.get("underlying")
        if own_series or not given(row.quantity) or not terms.keys() >= _OPTION_TERMS:
            if own_series and is_occ(row.symbol) and not given(row.multiplier):
                row.multiplier = OCC_MULTIPLIER
            continue
        if not given(row.multiplier):
            if not terms.pop("listed", False):
                raise FileError(
                    f"line {row.line}: the option {shown(row.symbol)} has no multiplier, and no "
                    f"value shows it; add a column headed multiplier"
                )
            if explains(replace(row, asset=None), 1):
                raise FileError(
                    f"line {row.line}: the value of the option {shown(row.symbol)} is its quantity "
                    f"times its price, with no multiplier; give its contracts, its price for one "
                    f"unit of the underlying, and a column headed multiplier"
                )
            row.multiplier = OCC_MULTIPLIER
            assumed.append(row)
        terms.pop("listed", None)
        terms.setdefault("exercise", "american" if row.currency in (None, "USD") else "european")
        future = terms["underlying"].startswith("/") or re.search(
            r"(?i)\bfop\b|futures? option", row.cell(columns.classes)
        )
        price = {"price": row.price} if row.price > 0 else {}
        found[row] = option = _instrument(
            row, "option", terms | price | {"on_future": bool(future)}
        )
        if row.symbol == option.underlying:
            row.symbol = f"{option.underlying} {option.expiry} {option.strike:g} {option.right}"
    if found:
        sizes = f" Those of {named(assumed)} are taken to be on 100 units." if assumed else ""
        reading.notice(
            "instruments_read",
            f"Read as options: {named(found)}. Check their `instrument`, whose exercise style is "
            f"assumed unless the file gives it.{sizes}",
            "info",
        )
    return found


def _spelt_out(row: Row) -> dict[str, Any]:
    """The terms in an option's symbol or name, in the spellings of brokers in the United States."""
    symbol, terms = row.symbol, dict[str, Any]()
    texts = [text for text in (row.symbol, row.name) if not _UNSURE_STRIKE.fullmatch(text)]
    spellings = (one.fullmatch(text) for text in texts for one in _OPTIONS)
    if not is_occ(symbol) and (found := next(filter(None, spellings), None)):
        expiry = _date(row, found["expiry"], "ymd" if found["expiry"].isdigit() else "mdy")
        right, strike = found["right"][0].upper(), float(found["strike"])
        terms = {
            "underlying": found["underlying"],
            "right": _RIGHTS[right],
            "strike": strike,
            "expiry": expiry,
        }
        if row.currency in (None, "USD"):
            symbol = f"{found['underlying']}{expiry:%y%m%d}{right}{round(1000 * strike):08d}"
    with suppress(InvalidInputError):  # an adjusted contract, whose terms the columns must give
        if option := parse_occ(symbol):
            return option.model_dump(include={*_OPTION_TERMS, "exercise"}) | {"listed": True}
    return terms


def _bonds(
    reading: Reading, columns: Columns, rows: list[Row], currency: str | None
) -> dict[Row, Bond]:
    coupons = _numbers(reading, columns.headed("coupon"), rows)
    maturities = _dates(
        reading, columns, [*columns.headed("maturity"), *columns.headed("expiry")], rows
    )
    frequencies, day_counts = columns.headed("frequency"), columns.headed("day_count")
    # No market's coupons are all below a quarter of a percent.
    in_percent = any(one >= 0.25 for one in coupons.values()) or any(
        "%" in columns.label(one) + row.cell([one])
        for one in columns.headed("coupon")
        for row in rows
    )
    found, lacking = {}, set()
    for row in rows:
        code = row.currency or currency
        terms: dict[str, Any] = {}
        if given(coupons[row]) and row in maturities:
            terms = {
                "coupon": coupons[row] / (100 if in_percent else 1),
                "maturity": maturities[row],
            }
        elif spelt := _BOND.search(row.symbol) or _BOND.search(row.name):
            percent = float(spelt["coupon"]) + int(spelt["part"] or 0) / int(spelt["of"] or 1)
            order = columns.options.date_order or ("mdy" if code in ("USD", None) else None)
            terms = {"coupon": percent / 100, "maturity": _date(row, spelt["maturity"], order)}
        if not terms or not given(row.quantity) or _NOT_FIXED.search(f"{row.symbol} {row.name}"):
            continue
        curves = [name for name, own in columns.stored.curves.items() if code in (own, None)]
        if columns.options.curve in curves:
            curves = [columns.options.curve]
        if len(curves) > 1:
            raise FileError(
                f"line {row.line}: the bond {shown(row.symbol)} could be valued on "
                f"{listed(curves)}; name its curve with ?curve="
            )
        if not curves:
            lacking.add(row)
            continue
        code = columns.stored.curves[curves[0]]
        frequency = _FREQUENCIES.get(vocabulary.key(row.cell(frequencies))[:2])
        terms |= {
            "coupon": round(terms["coupon"], 12),
            "currency": code,
            "curve": curves[0],
            "frequency": (frequency or (1 if code in ("EUR", "CHF") else 2))
            * bool(terms["coupon"]),
            "day_count": row.cell(day_counts).upper() or "ACT/ACT",
        }
        found[row] = _instrument(
            row, "bond", terms | ({"price": row.price} if row.price > 0 else {})
        )
    if found:
        message = (
            f"Read as fixed-rate bonds, by face amount: {named(found)}. Check their `instrument`, "
            f"whose frequency and day count are assumed unless the file gives them."
        )
        reading.notice("instruments_read", message, "info")
    if lacking:
        reading.notice(
            "curve_missing",
            f"The bonds {named(row for row in rows if row in lacking)} have their terms, but no "
            f"curve is stored in their currency; add one with PUT /v1/curves/{{name}}, or store "
            f"their prices.",
        )
    return found


def _face_of_a_unit(row: Row) -> float:
    """A quantity may count bonds of 100 or of 1,000, which its value or its multiplier shows."""
    if row.multiplier > 0 and row.multiplier != 1:
        return row.multiplier if row.multiplier >= 100 else row.multiplier / PER_HUNDRED
    units = abs(row.quantity * row.price)
    return 100 if row.price > 0 and 0.9 * units < abs(row.value) < 1.1 * units else 1


def _instrument(row: Row, kind: str, terms: dict[str, Any]) -> Any:
    try:
        return parse_instrument({"kind": kind, **terms})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        raise FileError(
            f"line {row.line}, the {fault['loc'][-1]} of {shown(row.symbol)}: {cause}"
        ) from error


def _numbers(reading: Reading, found: list[int], rows: list[Row]) -> dict[Row, float]:
    if not (found and rows):
        return dict.fromkeys(rows, np.nan)
    reading.uses.setdefault(found[0], ("terms", None))
    cells = reading.table.grid.column(found[0], indices(rows))
    return dict(zip(rows, numbers_at_a_glance(cells, reading.decimal).tolist(), strict=True))


def _dates(
    reading: Reading, columns: Columns, found: list[int], rows: list[Row]
) -> dict[Row, date]:
    """Of the rows whose own symbol does not settle the matter."""
    rows = [
        row
        for row in rows
        if re.search(r"\d", row.cell(found[:1])) and not (is_occ(row.symbol) and _spelt_out(row))
    ]
    rows = [
        row
        for row in rows
        if row.symbol not in columns.stored.series or words.is_ticker(row.symbol)
    ]
    if not rows:
        return {}
    reading.uses.setdefault(found[0], ("terms", None))
    cells = reading.table.grid.column(found[0], indices(rows))
    days = parse_dates([cells], DatedOptions(date_order=columns.options.date_order)).by_column[0]
    return dict(zip(rows, map(_ahead, days.tolist()), strict=True))


def _date(row: Row, text: str, order: DateOrder | None) -> date:
    text = re.sub(r"^([A-Za-z]{3}) ?(\d\d?) ?'", r"\2 \1 ", text)
    cells = Cells(strings([text]), np.zeros(1, dtype=bool), np.array([row.line]), 0)
    if "/" not in text and not text.isdigit():
        order = "dmy"  # which matters only to the likes of 21JUN24
    return _ahead(parse_dates([cells], DatedOptions(date_order=order)).by_column[0][0].item())


def _ahead(day: date) -> date:
    """A maturity of '52 is not in 1952."""
    return day.replace(year=day.year + 100) if day.year < 2000 else day
