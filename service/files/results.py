"""What the readers hand back."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from service.files.options import DecimalMark, Separator, Unit
from varcore import Position, PriceSeries
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray

Format = Literal["text", "xlsx", "parquet", "xls", "xlsb", "ods", "json", "xml", "xml_spreadsheet"]
Compression = Literal["gzip", "zip"]
Layout = Literal["wide", "long", "side_by_side"]
Role = Literal[
    "date",
    "symbol",
    "price",
    "return",
    "pnl",
    "hypothetical_pnl",
    "value",
    "quantity",
    "weight",
    "side",
    "multiplier",
    "group",
    "ignored",
    "balance",
    "identifier",
    "name",
    "account",
    "currency",
    "exchange_rate",
    "asset_class",
    "notional",
    "row_kind",
    "terms",
    "check",
]
RowKind = Literal["holding", "lot", "cash", "heading", "subtotal", "total", "note"]


class ColumnUse(BaseModel):
    number: int = Field(description="Counted from 1.")
    header: str
    role: Role
    symbol: str | None = Field(None, description="The series that the column holds.")


class TableFound(BaseModel):
    number: int = Field(description="Counted from 1 within its sheet.")
    sheet: str | None
    title: str | None
    first_line: int
    last_line: int
    read: bool


class Checks(BaseModel):
    """A file of positions against itself."""

    rows_checked: int = Field(description="Those with a quantity, a price and a value.")
    rows_disagreeing: list[int] = Field(
        description="The lines on which quantity x price x multiplier x rate is not the value."
    )
    totals_checked: int = Field(description="Totals and subtotals.")
    totals_disagreeing: list[int] = Field(description="The lines of those that no rows add up to.")


class Understood(BaseModel):
    """How a file was read."""

    format: Format
    compression: Compression | None = None
    encoding: str | None = None
    separator: Separator | None = None
    sheet: str | None = None
    layout: Layout | None = Field(None, description="How a price file arranges its series.")
    first_line: int = Field(description="The first line of data, counted from 1.")
    last_line: int
    rows: int = Field(description="The rows of data.")
    date_format: str | None = Field(None, description="Such as `dmy`, `epoch` or `serial`.")
    time_zone: str | None = None
    decimal: DecimalMark
    unit: Unit | None = Field(None, description="Of returns or weights.")
    missing_values: int = Field(0, description="Cells skipped as empty or marked missing.")
    columns: list[ColumnUse] = Field(description="Of the first table, if several are read.")
    tables: list[TableFound] | None = Field(None, description="If the file has several.")
    row_kinds: dict[RowKind, list[int]] | None = Field(
        None, description="The lines of each kind, in a file of positions."
    )
    currency: str | None = Field(None, description="Of the positions' values, if it is known.")
    checks: Checks | None = None


@dataclass(frozen=True, eq=False)
class ReturnSeries:
    """Daily log returns in fractions, on strictly increasing dates."""

    dates: DateArray
    log_returns: FloatArray


@dataclass(frozen=True)
class PriceFile:
    """`returns` is filled instead of `series` when the options declare returns."""

    series: dict[str, PriceSeries]
    returns: dict[str, ReturnSeries]
    understood: Understood
    notices: tuple[Notice, ...]
    currencies: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class PnlRow:
    date: date
    pnl: float
    hypothetical_pnl: float | None = None


@dataclass(frozen=True)
class PnlFile:
    """`days` is oldest first."""

    days: list[PnlRow]
    understood: Understood
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class PositionFile:
    """`currency` is given where the book must have it, as when it holds cash."""

    positions: list[Position]
    understood: Understood
    notices: tuple[Notice, ...]
    currency: str | None = None
    cash: frozenset[str] = frozenset()
