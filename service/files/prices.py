"""Read and validate a file of prices or returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from urllib.parse import quote

import numpy as np
import pyarrow.compute as pc

from service.files import price_blocks, price_checks, price_roles
from service.files.choosing import dated_file
from service.files.errors import FileError, FileTooLargeError, check_symbol, parameter, shown
from service.files.grid import Cells, Grid, IntArray, matches
from service.files.locating import dated_table
from service.files.numbers import Numbers
from service.files.options import LARGEST_PRICE, SMALLEST_PRICE, Limits, PriceOptions
from service.files.price_blocks import Block
from service.files.reading import Reading, one_per_day
from service.files.results import PriceFile, ReturnSeries
from service.files.returns import no_returns_for
from service.files.vocabulary import key, tokens
from varcore import PriceSeries
from varcore.notices import listed
from varcore.numerics.arrays import DateArray, FloatArray, frozen


@dataclass(frozen=True, eq=False)
class _Found:
    """One series: `rows` picks its entries from `dates` and `numbers`."""

    name: str
    dates: DateArray
    numbers: Numbers
    rows: IntArray

    @property
    def values(self) -> FloatArray:
        return self.numbers.values[self.rows]

    def refuse(self, at: int | np.intp, cause: str) -> FileError:
        return self.numbers.cells.refusal(self.rows[at], self.name, cause)


def read(
    content: bytes, options: PriceOptions, limits: Limits, absolute: Callable[[str], bool]
) -> PriceFile:
    if options.symbol is not None:
        check_symbol(options.symbol)
    if options.returns_unit and not options.returns:
        raise FileError("?returns_unit= needs the kind of returns too: ?returns=simple or log")

    return dated_file(content, options, limits, lambda grid: _read(grid, options, limits, absolute))


def _read(
    grid: Grid, options: PriceOptions, limits: Limits, absolute: Callable[[str], bool]
) -> PriceFile:
    reading = Reading(dated_table(grid, options), options)
    blocks = price_blocks.blocks(reading, options)
    found = _named(list(_series(reading, blocks, options, limits)), reading, options)
    _require_names(found, reading)
    found = [
        replace(one, rows=rows)
        for one in found
        if (
            rows := price_checks.without_missing_codes(reading, one.name, one.numbers, one.rows)
        ).size
    ]
    if not found:
        raise FileError("the file has dates, but only codes for missing values beside them")
    currencies = price_checks.currencies_of(
        reading, [(one.name, one.numbers, one.rows) for one in found]
    )
    if options.returns:
        for one in found:
            if absolute(one.name):
                raise no_returns_for(one.name)
        returns = _returns(found, reading, options)
        return PriceFile({}, returns, reading.understood(), tuple(dict.fromkeys(reading.notices)))
    series = {
        one.name: _levels(one, reading) if absolute(one.name) else _prices(one) for one in found
    }
    notices = tuple(dict.fromkeys(reading.notices))
    return PriceFile(series, {}, reading.understood(), notices, currencies)


def _series(
    reading: Reading, blocks: list[Block], options: PriceOptions, limits: Limits
) -> Iterator[_Found]:
    table, grid = reading.table, reading.table.grid
    rows = [reading.dated_rows(one.date_column, [col for col, _ in one.series]) for one in blocks]
    pairs = list(zip(blocks, rows, strict=True))
    days = reading.dates([grid.column(block.date_column, at) for block, at in pairs], options)
    crsp = any(key(table.label(column)) == "permno" for column in range(table.width))
    columns = [
        (name or table.label(column) or "the price", grid.column(column, at, dates))
        for (block, at), dates in zip(pairs, days, strict=True)
        for column, name in block.series
    ]
    if crsp:
        columns = [(name, _without_crsp_codes(reading, cells)) for name, cells in columns]
    if not options.decimal:
        for name, cells in columns:
            price_checks.refuse_thirty_seconds(name, cells)
    parsed = iter(reading.numbers(columns))
    for (block, at), dates in zip(pairs, days, strict=True):
        price_checks.check_short_rows(reading, block, at)
        if block.symbol_column is None:
            for column, name in block.series:
                reading.uses[column] = ("return" if options.returns else "price", name)
                yield _Found(name, dates, next(parsed), np.arange(len(dates)))
            continue
        if len(block.series) > 1:
            cause = "each row names its series, so only one column can be read"
            raise table.choice(cause, "columns", [column for column, _ in block.series])
        numbers = next(parsed)
        reading.uses[numbers.cells.column] = ("return" if options.returns else "price", None)
        valued = np.flatnonzero(~np.isnan(numbers.values))
        names, codes = reading.symbols(grid.column(block.symbol_column, at[valued]))
        if len(names) > limits.max_columns:
            raise FileTooLargeError(
                f"the file has more than {limits.max_columns:,} series; send it in several parts"
            )
        groups = np.split(valued[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes)))
        for name, group in zip(names, groups, strict=False):
            yield _Found(name, dates, numbers, group)


def _without_crsp_codes(reading: Reading, cells: Cells) -> Cells:
    """CRSP signs a price that is a bid/ask midpoint, and has codes for what is missing."""
    label = key(reading.table.label(cells.column))
    if label in ("ret", "retx"):
        return replace(
            cells,
            text=pc.if_else(matches(cells.text, r"[A-Z]|-(66|77|88|99)(\.0*)?"), "", cells.text),
        )
    if label != "prc":
        return cells
    if midpoints := int(matches(cells.text, r"-\d.*").sum()):
        reading.notice(
            "midpoint_prices",
            f"{midpoints} negative values of PRC are read as CRSP means them: bid/ask midpoints, "
            f"without the sign.",
        )
    text = pc.replace_substring_regex(cells.text, r"^-(\d)|^0(?:\.0*)?$", r"\1")
    return replace(cells, text=text)


def _named(found: list[_Found], reading: Reading, options: PriceOptions) -> list[_Found]:
    """The series that have values, oldest first, under their final names."""
    what = "returns" if options.returns else "prices"
    cure = "keep one row per day, or name the column that tells them apart with ?symbol_column="
    found = [
        replace(
            one,
            rows=one_per_day(
                one.name or "the series", what, one.dates, one.numbers, one.rows, cure
            ),
        )
        for one in found
    ]
    if not (found := [one for one in found if one.rows.size]):
        raise FileError(f"the file has dates but no {what}")
    if options.symbol is not None:
        if len(found) > 1:
            raise FileError(
                f"?symbol= names a lone series, but the file holds {len(found)} "
                f"({listed(shown(one.name) for one in found)}); leave it out"
                + ("" if reading.layout == "long" else ", or choose one with ?columns=")
            )
        found = [replace(found[0], name=options.symbol)]
        column = found[0].numbers.cells.column
        reading.uses[column] = (reading.uses[column][0], options.symbol)
    elif reading.layout != "long":
        reading.note_guessed_names([one.name for one in found])
    return found


def _require_names(found: list[_Found], reading: Reading) -> None:
    table = reading.table
    seen: dict[str, _Found] = {}
    for one in found:
        column = one.numbers.cells.column
        if not one.name:
            cure = "add ?symbol=NAME"
            if len(found) > 1:
                cure = "head it with a symbol, or read it alone with "
                cure += f"{parameter('columns', column + 1)}&symbol=NAME"
            raise FileError(
                f"the file does not name the series in column {table.describe(column)}; {cure}"
            )
        try:
            check_symbol(one.name)
        except FileError as error:
            raise FileError(f"column {column + 1}: {error}") from error
        twin = seen.setdefault(one.name, one)
        if twin is not one and not (
            np.array_equal(twin.values, one.values)
            and np.array_equal(twin.dates[twin.rows], one.dates[one.rows])
        ):
            cause = f"two different columns hold {shown(one.name)}"
            raise table.choice(cause, "columns", [twin.numbers.cells.column, column])


def _absolute_cure(symbol: str) -> str:
    return (
        f"add ?changes=absolute, or PATCH /v1/series/{quote(symbol)} with "
        f'{{"changes": "absolute"}} first'
    )


def _levels(one: _Found, reading: Reading) -> PriceSeries:
    """The closes of a series in absolute changes, such as a spread or a yield."""
    closes, percent = one.values, one.numbers.percent[one.rows]
    if (absurd := np.abs(closes) > LARGEST_PRICE).any():
        raise one.refuse(absurd.argmax(), f"is beyond {LARGEST_PRICE:g} in size; correct it")
    if percent.any():
        if (plain := ~percent & (closes != 0)).any():
            cause = "lacks the percent sign that others have; write them all one way"
            raise one.refuse(plain.argmax(), cause)
        reading.notice("percent_levels", "Closes in percent are stored in points: 4.25% as 4.25.")
    return PriceSeries(one.dates[one.rows], closes + 0.0, changes="absolute")  # -0.0 becomes 0.0


def _prices(one: _Found) -> PriceSeries:
    closes = one.values
    percent = one.numbers.percent[one.rows].any()
    if not percent and SMALLEST_PRICE <= closes.min() <= closes.max() <= LARGEST_PRICE:
        return PriceSeries(one.dates[one.rows], closes)
    negative = closes < 0
    if percent or (
        negative.mean() > 0.1
        and abs(np.median(closes)) < closes.std()
        and np.median(np.abs(closes)) < 10
    ):
        at = one.rows[(negative | one.numbers.percent[one.rows]).argmax()]
        cells = one.numbers.cells
        raise price_roles.returns_not_declared(
            f"{one.name} ({shown(cells[at])} on {one.dates[at]}, in {cells.place(at)})",
            otherwise=_absolute_cure(one.name),
        )
    if (closes <= 0).any():
        raise one.refuse(
            (closes <= 0).argmax(),
            f"is a price at or below zero, which has no log return; correct it or leave the cell "
            f"empty, or if it is real, {_absolute_cure(one.name)}",
        )
    raise one.refuse(
        ((closes < SMALLEST_PRICE) | (closes > LARGEST_PRICE)).argmax(),
        f"is not a price between {SMALLEST_PRICE:g} and {LARGEST_PRICE:g}; correct it",
    )


def _returns(
    found: list[_Found], reading: Reading, options: PriceOptions
) -> dict[str, ReturnSeries]:
    returns = {}
    for one in found:
        values = _fractions(one, reading, options)
        if options.returns == "simple":
            if (values <= -1).any():
                raise one.refuse(
                    (values <= -1).argmax(),
                    "is a loss of everything or more; correct it, or add ?returns_unit=percent "
                    "if 1 means one percent",
                )
            values = np.log1p(values)
        returns[one.name] = ReturnSeries(frozen(one.dates[one.rows]), frozen(values))
    return returns


def _fractions(one: _Found, reading: Reading, options: PriceOptions) -> FloatArray:
    values, signed = one.values, one.numbers.percent[one.rows]
    label = reading.table.label(one.numbers.cells.column)
    # pandas' `pct_change` gives fractions, so only the sign itself says percent.
    says_percent = "%" in label or ((signed | (values == 0)).all() and signed.any())
    unit = options.returns_unit or ("percent" if says_percent else "fraction")
    if not options.returns_unit and not says_percent:
        if signed.any() or np.median(np.abs(values)) > 0.08 or "percent" in tokens(label):
            raise one.refuse(
                np.abs(values).argmax(),
                "could be a fraction or in percent; add ?returns_unit=percent or "
                "?returns_unit=fraction",
            )
        reading.notice(
            "unit_assumed",
            "The returns are read as fractions: 0.01 is one percent. If they are in percent, "
            "upload them again with ?returns_unit=percent.",
        )
    reading.unit = "percent" if signed.any() else unit
    values = np.where(signed | (unit == "percent"), values / 100, values)
    usual = float(np.median(np.abs(values)))
    if values.size >= 5 and values.min() > 0 and usual > 0.2:
        raise one.refuse(
            0, "and the rest look like prices or growth factors; leave ?returns= out for prices"
        )
    if usual > 0.15 or (unit == "percent" and values.size >= 5 and 0 < usual < 2e-4):
        reading.notice(
            "unusual_returns",
            f"{one.name}: a usual day's move is {100 * usual:.2g}%. Check ?returns_unit=.",
        )
    return values
