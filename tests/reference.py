"""Real prices for tests: those that arch ships, and the reference files where they are present."""

import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from arch.data import nasdaq, sp500, wti

from varcore import PriceSeries


def reference_path(name):
    """A file under VARSERVE_REFERENCE_DIR, such as "data/stress.csv"; skips the test without it."""
    root = os.environ.get("VARSERVE_REFERENCE_DIR")
    if not root:
        pytest.skip("needs the reference data: set VARSERVE_REFERENCE_DIR")
    return Path(root, name)


def reference_closes(name):
    """A wide file of the reference data, indexed by date."""
    return pd.read_csv(reference_path(f"data/{name}"), index_col=0, parse_dates=True)


@cache
def shipped_closes():
    """S&P 500, NASDAQ and WTI, 1999 to 2018, with NaN where a market was closed."""
    columns = {
        "SPX": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"],
    }
    return pd.concat(columns, axis=1, sort=True).loc["1999":"2018"].dropna(how="all")


def price_series(closes):
    """A frame of closes as varcore takes them."""
    columns = {symbol: closes[symbol].dropna() for symbol in closes}
    return {symbol: PriceSeries(one.index.values, one.values) for symbol, one in columns.items()}
