"""What the reruns share: the data, single fits, and Markdown tables."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from varcore import Estimates, Position, PriceSeries, Returns, estimate
from varcore.backtesting import Day
from varcore.market.alignment import trading_days
from varcore.market.series import to_date

Prices = Mapping[str, PriceSeries]
SpecFields = Mapping[str, Any]


@cache
def read_closes(file: str) -> pd.DataFrame:
    """A wide file of closes in the `data` folder of VARSERVE_REFERENCE_DIR."""
    path = Path(os.environ.get("VARSERVE_REFERENCE_DIR", ""), "data", file)
    if not path.is_file():
        raise SystemExit(f"{path} is missing; set VARSERVE_REFERENCE_DIR to the folder of data/")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def load_prices(
    file: str, symbols: Iterable[str], first: str | None = None, last: str | None = None
) -> Prices:
    closes = read_closes(file).loc[first:last]
    columns = {symbol: closes[symbol].dropna() for symbol in symbols}
    return {symbol: PriceSeries(one.index.values, one.values) for symbol, one in columns.items()}


def equal_weights(prices: Prices) -> list[Position]:
    return [Position(symbol, weight=1 / len(prices)) for symbol in prices]


def start_of_last(n_days: int, prices: Prices) -> date:
    return to_date(trading_days(prices)[-n_days])


def fit_once(spec: SpecFields, returns: Returns) -> Estimates:
    """On all of `returns`; a portfolio-level model holds equal weights."""
    exposures = dict.fromkeys(returns.symbols, 1.0)
    whole = {**spec, "window": "all"}
    return estimate(whole, returns, exposures=exposures, standard_errors=False).estimates


def percent_log_likelihood(estimates: Estimates) -> float:
    """Of the one margin, as the papers give it: for returns in percent."""
    (margin,) = estimates.margins.values()
    assert margin.log_likelihood is not None
    return margin.log_likelihood - estimates.observations * math.log(100)


def exceptions(days: Sequence[Day], level: int = 0, *, scale: float = 1.0) -> int:
    """At the days' level number `level`, with VaR multiplied by `scale`."""
    return sum(-day.pnl > scale * day.forecasts[level].var for day in days)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"{title}\n\n{table}\n", flush=True)


def beside(theirs: object, ours: object) -> str:
    """A published or checked figure, and the measured one in bold."""
    return f"{theirs}: **{ours}**"


def slashed(values: Iterable[object]) -> str:
    return " / ".join(map(str, values))
