"""What a caller can say about a file, and how large a file may be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from service.files.errors import FileTooLargeError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Separator = Literal["comma", "semicolon", "tab", "pipe", "space"]
Unit = Literal["fraction", "percent"]

SMALLEST_PRICE, LARGEST_PRICE = 1e-12, 1e15
LARGEST_AMOUNT = 1e18

_BY_NAME = "by its header, or by its number counted from 1"


@dataclass(frozen=True)
class Limits:
    """`max_bytes` holds for the upload and again for what it unpacks to."""

    max_bytes: int = 256 * 2**20
    max_rows: int = 5_000_000
    max_columns: int = 10_000
    max_cells: int = 25_000_000

    def check(self, *, size: int = 0, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
        for found, limit, unit in (
            (size, self.max_bytes, "bytes, packed or unpacked"),
            (rows, self.max_rows, "rows"),
            (columns, self.max_columns, "columns"),
            (cells, self.max_cells, "cells"),
        ):
            if found > limit:
                raise FileTooLargeError(
                    f"the file has more than {limit:,} {unit}; send it in several parts"
                )


@dataclass(frozen=True)
class Stored:
    """What is known beside a file of positions.

    `currency` is the book's. `series` and `curves` give the currency of each by its name, and
    `instruments` the kind of each that is defined.
    """

    currency: str | None = None
    series: Mapping[str, str | None] = field(default_factory=dict)
    curves: Mapping[str, str] = field(default_factory=dict)
    instruments: Mapping[str, str] = field(default_factory=dict)


class FileOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sheet: Annotated[
        str | None,
        Field(
            description="The sheet of a workbook, by name or by number from 1. Sheets of positions "
            "may be listed, with commas between them."
        ),
    ] = None
    table: Annotated[
        str | None,
        Field(
            description="One of several tables, by number from 1. Tables of positions may be "
            "listed, with commas between them."
        ),
    ] = None
    encoding: Annotated[
        str | None, Field(description="The encoding of a text file, such as `cp1250` or `gbk`.")
    ] = None
    separator: Annotated[
        Separator | None, Field(description="What stands between the cells of a text file.")
    ] = None
    decimal: Annotated[
        DecimalMark | None,
        Field(description="The decimal mark: `point` for 1,234.5 and `comma` for 1.234,5."),
    ] = None


class DatedOptions(FileOptions):
    date_column: Annotated[str | None, Field(description=f"The column of dates, {_BY_NAME}.")] = (
        None
    )
    date_order: Annotated[
        DateOrder | None,
        Field(description="The order of day, month and year in dates such as 01/02/03."),
    ] = None
    date_origin: Annotated[
        date | None,
        Field(
            description="Day 0, where dates are counts of days: 1899-12-30 in spreadsheets, "
            "1970-01-01 in R, 1960-01-01 in SAS and Stata."
        ),
    ] = None
    time_zone: Annotated[
        str | None,
        Field(
            description="The market's time zone, such as `Europe/Berlin`. Timestamps are "
            "converted to it; without it their dates stay as written."
        ),
    ] = None


class PriceOptions(DatedOptions):
    symbol: Annotated[str | None, Field(description="The name for a file's only series.")] = None
    columns: Annotated[
        str | None,
        Field(description=f"The columns to read, separated by commas, each {_BY_NAME}."),
    ] = None
    symbol_column: Annotated[
        str | None, Field(description=f"The column that names each row's series, {_BY_NAME}.")
    ] = None
    returns: Annotated[
        Literal["simple", "log"] | None,
        Field(description="Declares that the file holds daily returns of this kind, not prices."),
    ] = None
    returns_unit: Annotated[
        Unit | None,
        Field(description="Whether a return of one percent is written 0.01 or 1."),
    ] = None


class PnlOptions(DatedOptions):
    pnl_column: Annotated[
        str | None, Field(description=f"The column of daily P&L, profit positive, {_BY_NAME}.")
    ] = None
    balance_column: Annotated[
        str | None,
        Field(
            description=f"A column of balances or of cumulative P&L, {_BY_NAME}. Its change "
            "from the day before is the P&L."
        ),
    ] = None
    symbol_column: Annotated[
        str | None,
        Field(description=f"The column that names the parts of a day to add up, {_BY_NAME}."),
    ] = None
    hypothetical_column: Annotated[
        str | None, Field(description=f"The column of hypothetical P&L, {_BY_NAME}.")
    ] = None


class PositionOptions(FileOptions):
    symbol_column: Annotated[
        str | None, Field(description=f"The column of symbols, {_BY_NAME}.")
    ] = None
    value_column: Annotated[
        str | None, Field(description=f"The column of market values, {_BY_NAME}.")
    ] = None
    quantity_column: Annotated[
        str | None, Field(description=f"The column of quantities, {_BY_NAME}.")
    ] = None
    weight_column: Annotated[
        str | None, Field(description=f"The column of weights, {_BY_NAME}.")
    ] = None
    weight_unit: Annotated[
        Unit | None, Field(description="Whether a weight of one half is written 0.5 or 50.")
    ] = None
    date_order: Annotated[
        DateOrder | None,
        Field(description="The order of day and month in expiries and maturities."),
    ] = None
    curve: Annotated[
        str | None, Field(description="The curve on which the file's bonds are valued.")
    ] = None
    values_in: Annotated[
        Literal["local", "base"] | None,
        Field(description="Whether each value is in its row's currency, or all are in the book's."),
    ] = None
    rates: Annotated[
        Literal["multiply", "divide"] | None,
        Field(description="How the file's exchange rates turn a local value into the book's."),
    ] = None
    multiplier_column: Annotated[
        str | None, Field(description=f"The column of contract multipliers, {_BY_NAME}.")
    ] = None
    group_column: Annotated[
        str | None, Field(description=f"The column that tags positions with a group, {_BY_NAME}.")
    ] = None
