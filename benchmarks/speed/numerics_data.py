"""The returns that the numerics are timed on."""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

from benchmarks.validation.common import read_closes
from varcore import Returns
from varcore.numerics.arrays import FloatArray


def index_windows(n_days: int) -> list[FloatArray]:
    """Of the S&P 500 and the NASDAQ, 1999 to 2018, laid end to end."""
    series = (np.diff(np.log(one.load()["Adj Close"].to_numpy())) for one in (sp500, nasdaq))
    return [
        returns[first : first + n_days]
        for returns in series
        for first in range(0, len(returns) - n_days + 1, n_days)
    ]


def stocks(width: int, n_days: int) -> Returns:
    """The newest days of the panel's first stocks."""
    closes = panel().iloc[-n_days - 1 :, :width].sort_index(axis=1)
    return Returns(tuple(closes), np.diff(np.log(closes.to_numpy()), axis=0))


def panel() -> pd.DataFrame:
    return read_closes("panel.csv.gz")


def untidy(closes: pd.DataFrame) -> pd.DataFrame:
    """Under other symbols, with a twentieth of them young and a twentieth with gaps."""
    found, rng = closes.add_prefix("U"), np.random.default_rng(0)
    for column in range(0, found.shape[1], 20):
        found.iloc[: -rng.integers(20, 2000), column] = np.nan
        found.iloc[rng.choice(len(found) - 1, 40), column + 1] = np.nan
    return found
