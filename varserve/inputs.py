"""From pandas objects, paths and dates to what the API takes."""

import datetime
import json
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args
from urllib.parse import quote

import numpy as np
import pandas as pd

from varserve.errors import InputError


class File:
    """A path or a file's bytes, with options for the service's reader, such as `sheet=2`."""

    def __init__(self, source: str | os.PathLike[str] | bytes, **options: Any) -> None:
        if "dry_run" in options:
            raise InputError("dry_run is not an option of a File; pass it to the method")
        self.source, self.options = source, options

    def read(self) -> bytes:
        if isinstance(self.source, bytes):
            return self.source
        try:
            return Path(self.source).expanduser().read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {self.source}: {error.strerror}") from error


Size = Literal["value", "quantity", "weight"]
Day: TypeAlias = str | datetime.date
Levels: TypeAlias = float | Sequence[float]
Spec: TypeAlias = str | Mapping[str, Any]
FileLike: TypeAlias = File | str | os.PathLike[str]
Prices: TypeAlias = "pd.DataFrame | pd.Series | FileLike"
Pnl: TypeAlias = "pd.Series | pd.DataFrame | Mapping[Any, float] | FileLike"
Positions: TypeAlias = "Mapping[str, float] | pd.Series | pd.DataFrame | Sequence[Any] | FileLike"

_SIZES: tuple[Size, ...] = get_args(Size)
POSITION_FIELDS = ("symbol", *_SIZES, "multiplier", "group", "tags", "instrument")
_NESTED = ("tags", "instrument")
_FIELD_NAMES = ("close", "adj close", "adj_close", "price")
_ISO_DAY = re.compile(r"(\d{4}-\d\d-\d\d)([T ]\d.*)?")


def as_file(given: object) -> File | None:
    if isinstance(given, str | os.PathLike):
        return File(given)
    return given if isinstance(given, File) else None


def sent(**fields: Any) -> dict[str, Any]:
    """Without those that are None, so that the service's defaults apply."""
    return {name: value for name, value in fields.items() if value is not None}


def as_json(body: Any) -> bytes:
    try:
        return json.dumps(body, allow_nan=False, default=_plain, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"the request cannot be written as JSON: {error}") from error


def as_query(query: Mapping[str, Any]) -> dict[str, Any]:
    return {name: json.loads(as_json(value)) for name, value in sent(**query).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date | np.datetime64 | pd.Period):
        return _day(value)
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        return value.tolist()
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}")


def symbol_segment(symbol: str) -> str:
    # A bare dot would be taken for a step in the path.
    return quote(_symbol(symbol), safe="").replace(".", "%2E")


def segment(name: str) -> str:
    """Even a quoted slash would lead to another route."""
    if not str(name) or "/" in str(name):
        raise InputError(f"a name or an id cannot be empty or hold a slash, as {name!r} does")
    return symbol_segment(str(name))


def _day(value: Any) -> str:
    """The date as written, whatever the time zone."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, pd.Period) and value.freqstr in ("D", "B"):
        value = value.start_time
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return datetime.date(value.year, value.month, value.day).isoformat()
    if isinstance(value, str) and (found := _ISO_DAY.fullmatch(value)):
        return found[1]
    raise InputError(
        f"{value!r} is not a date; label each row with a date, written like 2024-01-31 if in text"
    )


def _is_missing(value: Any) -> bool:
    return pd.isna(value) is True


def _number(value: Any, what: str) -> float:
    if isinstance(value, float | Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            if math.isfinite(value):
                return float(value)
    raise InputError(f"{what} is {value!r}; give a finite number, or leave it out")


def _symbol(label: Any) -> str:
    if isinstance(label, str | Integral) and label != "":
        return str(label)
    raise InputError(f"{label!r} is not a symbol; use text, such as 'AAPL'")


def price_series(prices: Any, symbol: str | None) -> tuple[list[dict[str, Any]], list[str]]:
    """The `series` of an upload, and the symbols that were left out for having no price."""
    if isinstance(prices, pd.Series):
        if symbol is None and prices.name is None:
            raise InputError("the Series has no name; pass symbol=")
        prices = prices.to_frame()
    if not isinstance(prices, pd.DataFrame):
        raise InputError(f"prices are a DataFrame, a Series or a path, not {type(prices).__name__}")
    if symbol is not None:
        if prices.shape[1] != 1:
            raise InputError(f"symbol= names one column, not {prices.shape[1]}; select the closes")
        prices = prices.set_axis([symbol], axis=1)
    elif prices.columns.nlevels > 1:
        raise InputError("the columns have several levels; select the closes, as in data['Close']")
    elif fields := [name for name in prices.columns if str(name).lower() in _FIELD_NAMES]:
        raise InputError(
            f"{fields[0]!r} names a field, not a symbol; give each symbol a column of closes, or "
            f"pass one column with symbol="
        )
    days, series, empty = [_day(label) for label in prices.index], [], []
    for label, column in prices.items():
        name = _symbol(label)
        closes = [
            {"date": day, "close": _number(close, f"the close of {name} on {day}")}
            for day, close, known in zip(days, column.tolist(), column.notna(), strict=True)
            if known
        ]
        if closes:
            series.append({"symbol": name, "prices": closes})
        else:
            empty.append(name)
    if not series:
        raise InputError("there are no prices to send: the data is empty, or all NaN")
    return series, empty


def pnl_days(pnl: Any) -> list[dict[str, Any]]:
    if isinstance(pnl, pd.DataFrame):
        if sorted(map(str, pnl.columns)) not in (["pnl"], ["hypothetical_pnl", "pnl"]):
            raise InputError(
                f"a DataFrame of P&L is indexed by date and has the column pnl, and optionally "
                f"hypothetical_pnl; this one has {list(pnl.columns)}"
            )
        rows = list(zip(pnl.index, pnl.to_dict("records"), strict=True))
    elif isinstance(pnl, pd.Series) and pnl.name == "hypothetical_pnl":
        raise InputError("a Series is taken for actual P&L; send both kinds in a DataFrame")
    elif isinstance(pnl, pd.Series | Mapping):
        rows = [(label, {"pnl": amount}) for label, amount in pnl.items()]
    else:
        raise InputError(f"P&L is a Series, a DataFrame or a path, not {type(pnl).__name__}")
    days = [_day(label) for label, _ in rows]
    # The service takes equal repeats for one day's P&L sent twice, but they may be its parts.
    if twice := [day for day, times in Counter(days).items() if times > 1]:
        raise InputError(f"the P&L has several rows for {twice[0]}; send one total for each day")
    return [
        {"date": day} | {name: _number(row[name], f"the {name} of {day}") for name in row}
        for day, (_, row) in zip(days, rows, strict=True)
    ]


def position_list(positions: Any, size: Size | None, *, scaled: bool) -> list[dict[str, Any]]:
    """`size` says what bare amounts are. They are money, unless a portfolio value casts doubt."""
    if size not in (None, *_SIZES):
        raise InputError(f"size is 'value', 'quantity' or 'weight', not {size!r}")
    if isinstance(positions, pd.Series):
        size = _size_of(positions, size)
    if isinstance(positions, pd.DataFrame):
        if positions.columns.has_duplicates:
            raise InputError("the positions have two columns of one name; keep one")
        if "symbol" not in positions.columns:
            positions = positions.assign(symbol=list(positions.index))
        positions = positions.to_dict("records")
    elif isinstance(positions, pd.Series | Mapping):
        positions = list(positions.items())
    elif not isinstance(positions, list | tuple):
        raise InputError(
            f"positions are a mapping, a Series, a DataFrame, a list or a path, not "
            f"{type(positions).__name__}"
        )
    return [_position(one, size or (None if scaled else "value")) for one in positions]


def trade_list(trades: Any) -> list[dict[str, Any]]:
    """From a list of dicts, or a DataFrame with their fields as columns or as its named index."""
    if isinstance(trades, pd.DataFrame):
        trades = trades.reset_index(drop=not any(trades.index.names)).to_dict("records")
    if not (isinstance(trades, list | tuple) and all(isinstance(t, Mapping) for t in trades)):
        raise InputError("trades are a DataFrame, or a list like [{'id': 'T1', 'symbol': ...}]")
    listed = []
    for trade in map(dict, trades):
        id, day = trade.pop("id", None), trade.pop("date", None)
        # As a float, the id 7 would be another trade than it was as a whole number.
        if not isinstance(id, str | Integral):
            raise InputError(f"a trade needs an id, as text or a whole number, not {id!r}")
        dated = {} if _is_missing(day) else {"date": _day(day)}
        listed.append({"id": str(id), **dated, **_position(trade, None)})
    return listed


def check_size(size: Size | None, *books: Mapping[str, Any]) -> None:
    """Columns and files keep their own kind, so a `size` that none has would go unheeded."""
    positions = [one for book in books for one in book.get("positions", ())]
    if size and positions and all(one.get(size) is None for one in positions):
        raise InputError(
            f"size is {size!r}, but the positions have columns or fields of another kind; rename "
            f"those, or leave size out"
        )


def _size_of(positions: Any, size: Size | None) -> Size | None:
    """A Series named `shares` must not pass for money."""
    name = positions.name
    named = next((one for one in _SIZES if one == name), None)
    if named and size not in (None, named):
        raise InputError(f"the Series is named {name!r}, but size is {size!r}; make them agree")
    if name is not None and not (named or size):
        raise InputError(
            f"the Series is named {name!r}; say what it holds with size='value', 'quantity' or "
            f"'weight'"
        )
    return named or size


def _position(given: Any, size: Size | None) -> dict[str, Any]:
    if isinstance(given, tuple) and len(given) == 2:
        if size is None:
            raise InputError(
                "a portfolio value scales only weights; set size to weight, or to value if the "
                "amounts are money"
            )
        given = {"symbol": given[0], size: given[1]}
    if not isinstance(given, Mapping):
        raise InputError(f"a position is like {{'symbol': 'AAA', 'value': 100}}, not {given!r}")
    if unknown := [name for name in given if name not in POSITION_FIELDS]:
        raise InputError(
            f"a position has no field {unknown[0]!r}; drop it, or rename it to one of "
            f"{', '.join(POSITION_FIELDS)}"
        )
    symbol = _symbol(given.get("symbol"))
    # In a table that mixes kinds of size, each row leaves the other kinds empty.
    numbers: list[str] = [name for name in _SIZES if not _is_missing(given.get(name))]
    if not numbers:
        raise InputError(
            f"the size of the position in {symbol} is missing or NaN; give its value, quantity or "
            f"weight, or 0 if it is not held"
        )
    if not _is_missing(given.get("multiplier")):
        numbers.append("multiplier")
    elif "quantity" in numbers and "multiplier" in given:
        raise InputError(f"the multiplier of {symbol} is missing or NaN; give 1 for single units")
    fields = {name: _number(given[name], f"the {name} of {symbol}") for name in numbers}
    group = None if _is_missing(given.get("group")) else str(given["group"])
    nested = {name: given[name] for name in _NESTED if not _is_missing(given.get(name))}
    return sent(symbol=symbol, **fields, group=group, **nested)
