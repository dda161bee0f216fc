"""Real prices for the demo and the API's examples, from the data sets that arch ships."""

from functools import cache
from typing import Any

import numpy as np

SPX, NASDAQ, WTI = "DEMO-SPX", "DEMO-NASDAQ", "DEMO-WTI"
VIX, NEWCO = "DEMO-VIX", "DEMO-NEWCO"


@cache
def sample_closes() -> Any:
    """A pandas frame: the S&P 500, NASDAQ and WTI on the days from 1999 to 2018 that all traded."""
    import pandas as pd
    from arch.data import nasdaq, sp500, wti

    columns = {
        SPX: sp500.load()["Adj Close"],
        NASDAQ: nasdaq.load()["Adj Close"],
        WTI: wti.load()["DCOILWTICO"],
    }
    closes = pd.concat(columns, axis=1, sort=True).dropna().round(2)
    return closes.set_axis(closes.index.strftime("%Y-%m-%d")).rename_axis("date")


def sample_volatility() -> Any:
    """A frame like that: VIX, in percent, on those days from 2014 on."""
    from arch.data import vix

    closes = vix.load()["vix"].rename(VIX).to_frame()
    closes = closes.set_axis(closes.index.strftime("%Y-%m-%d"))
    return closes.reindex(sample_closes().index).dropna()


def sample_listing() -> Any:
    """The last 40 days of a made-up stock, which moves with NASDAQ and by noise of its own."""
    moves = np.log(sample_closes()[NASDAQ]).diff().tail(40)
    # This generator's numbers are the same in every version of numpy.
    noise = np.random.RandomState(0).normal(0, 0.015, len(moves))
    return (25 * np.exp((1.3 * moves + noise).cumsum())).round(2).rename(NEWCO).to_frame()


def as_upload(closes: Any) -> dict[str, Any]:
    """The JSON body of POST /v1/prices."""
    return {
        "series": [
            {
                "symbol": symbol,
                "prices": [{"date": day, "close": close} for day, close in closes[symbol].items()],
            }
            for symbol in closes
        ]
    }


def daily_pnl(closes: Any, values: dict[str, float]) -> dict[str, float]:
    """By date, what a book held at constant `values` made."""
    pnl = closes[list(values)].pct_change().dropna() @ list(values.values())
    return {day: round(amount, 2) for day, amount in pnl.items()}
