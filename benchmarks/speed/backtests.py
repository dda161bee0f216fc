"""Backtests through the API, from the request to the finished report."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model

from benchmarks.speed.numerics_data import panel
from benchmarks.speed.rig import Caller, database, held, service
from benchmarks.speed.timing import Row, median_seconds, print_rows, seconds_of
from service.sample_data import SPX, sample_closes
from varcore.numerics.arrays import FloatArray

_DAYS, _WINDOW = 2500, 1000


def main() -> None:
    print_rows(rows())


def rows() -> Iterator[Row]:
    index, stocks = sample_closes()[[SPX]], panel().iloc[:, :20]
    wide = {"positions": held(stocks), "specs": ["fhs", "gjr-skewt"]}
    with database() as conninfo:
        with service(conninfo, workers=1) as (_, api):
            api.upload(index)
            api.upload(stocks)
            yield _against_arch(api, index[SPX])
            yield _default(api, stocks)
            alone = seconds_of(lambda: api.backtest(wide))
        with service(conninfo, workers=2) as (_, api):
            both = seconds_of(lambda: api.backtest(wide))
    work = "`fhs` and `gjr-skewt` on 20 stocks, refitted daily for 13 years, two workers"
    yield Row(work, "one worker", both, alone, "1.7x", 1.7 * both <= alone)


def _default(api: Caller, stocks: pd.DataFrame) -> Row:
    request = {"positions": held(stocks), "start": f"{stocks.index[_WINDOW + 1]:%Y-%m-%d}"}
    ours, peer = (
        seconds_of(partial(api.backtest, request | {"specs": [spec]}))
        for spec in ("default", "fhs")
    )
    work = "`default` on 20 stocks, every day for 13 years, one worker"
    return Row(work, "`fhs` refitted daily", ours, peer, "10x", 10 * ours <= peer)


def _against_arch(api: Caller, closes: pd.Series) -> Row:
    request = {"positions": held([SPX], 100), "specs": ["gjr-skewt"], "start": closes.index[-_DAYS]}
    (ours,) = median_seconds(lambda: api.backtest(request), repeats=3, warm_up=False)
    job = api.call("GET", "/v1/backtests")["items"][-1]["id"]
    days = api.call("GET", f"/v1/backtests/{job}/days?limit={_DAYS}")["items"]

    percent, theirs = 100 * np.diff(np.log(closes.to_numpy())), list[float]()
    windows = (percent[end - _WINDOW : end] for end in range(len(percent) - _DAYS, len(percent)))
    peer = seconds_of(lambda: theirs.extend(map(_arch_var, windows)))
    gaps = np.abs(np.array([day["forecasts"][0]["var"] for day in days]) / theirs - 1)
    note = f"VaR differs by {gaps.max():.2%} at most"
    work = f"`gjr-skewt` refitted daily for {_DAYS:,} days, one worker"
    return Row(work, "a loop over arch", ours, peer, "30x", 30 * ours <= peer, note)


def _arch_var(percent: FloatArray) -> float:
    fit = arch_model(percent, o=1, dist="skewt").fit(disp="off", show_warning=False)
    ahead = fit.forecast()
    quantile = fit.model.distribution.ppf(0.01, fit.params.iloc[-2:])
    return -float(ahead.mean.iloc[-1, 0] + np.sqrt(ahead.variance.iloc[-1, 0]) * quantile)
