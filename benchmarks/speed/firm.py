"""A firm's evening and its trading day, under `default`, with two workers.

`python -m benchmarks.speed.firm --portfolios 50` runs it on a smaller firm. A warm request asks
again for a stored portfolio's official forecast, with its limits.
"""

import argparse
import json
import statistics
import time
from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
import psycopg

from benchmarks.speed.numerics_data import panel
from benchmarks.speed.rig import Caller, database, peak_megabytes, service
from benchmarks.speed.timing import Row, median_seconds, print_rows, seconds_of, shown

_PORTFOLIOS, _POSITIONS, _SERIES_FOR_EACH = 500, 200, 10
_DAYS, _EVENINGS = 2500, 3
_MOST_MEGABYTES = 1500
# The default is for a thousand series or so.
_CACHE_BYTES = 600 * 2**20
_LIMITS = [{"var_fraction": 0.05}, {"es": 1e9, "confidence": 0.975}]


def main(portfolios: int = _PORTFOLIOS) -> None:
    closes = _closes(max(portfolios * _SERIES_FOR_EACH, _POSITIONS))
    with (
        database() as conninfo,
        service(conninfo, workers=2, cache_bytes=_CACHE_BYTES) as (server, api),
    ):
        firm = Firm(api, conninfo)
        firm.build(closes[:-_EVENINGS], portfolios)
        print_rows([_evening(firm, closes[-_EVENINGS:]), *_trading(firm, closes.columns[0])])
        print("| Process | Peak | Target | Met |\n|---|---|---|---|")
        workers = [("Worker", one.pid) for one in server.workers()]
        for name, pid in (("API", server.process.pid), *workers):
            met = "yes" if (peak := peak_megabytes(pid)) < _MOST_MEGABYTES else "**no**"
            print(f"| {name} | {peak} MB | under {_MOST_MEGABYTES} MB | {met} |")


class Firm:
    """Desks under one parent, and one by itself. Each has a NAV and two limits, and is enrolled."""

    def __init__(self, api: Caller, conninfo: str) -> None:
        self.api, self._conninfo = api, conninfo
        self.names: list[str] = []

    def build(self, closes: pd.DataFrame, portfolios: int) -> None:
        for first in range(0, closes.shape[1], 500):
            self.api.upload(closes.iloc[:, first : first + 500].round(4))
        rng, desks = np.random.default_rng(0), [f"desk-{n}" for n in range(portfolios)]
        for name in desks:
            symbols = rng.choice(closes.columns, _POSITIONS, replace=False)
            held = zip(symbols, rng.normal(300, 1000, _POSITIONS).round() + 0.5, strict=True)
            positions = [{"symbol": symbol, "quantity": shares} for symbol, shares in held]
            self._put(name, positions=positions, nav=1e8)
        self._put("firm", members=desks)
        self._put("alone", positions=positions, nav=1e8)
        for name in self.names:
            self.api.call("PUT", f"/v1/portfolios/{name}/routine", {"forecasts": [{}]})
        self.await_forecasts(closes.index[-1])
        self.await_quiet()

    def _put(self, name: str, **fields: object) -> None:
        self.api.call("PUT", f"/v1/portfolios/{name}", fields | {"limits": _LIMITS})
        self.names.append(name)

    def await_forecasts(self, day: pd.Timestamp) -> None:
        """Asked of the database, since polling the API would take a share of the processor."""
        checked = f"""
            SELECT count(*) = {len(self.names)} FROM limit_checks
            WHERE as_of = '{day.date()}' AND json_array_length(uses) = {len(_LIMITS)}"""
        self._await(checked)

    def count_forecasts(self, day: pd.Timestamp) -> int:
        own = "SELECT count(DISTINCT portfolio_id) FROM forecasts WHERE official AND as_of = %s"
        with psycopg.connect(self._conninfo) as connection:
            return int(connection.execute(own, [day.date()]).fetchall()[0][0])

    def await_quiet(self) -> None:
        self._await("SELECT count(*) = 0 FROM procrastinate_jobs WHERE queueing_lock IS NULL")

    def _await(self, condition: str) -> None:
        failure = "SELECT error FROM enrolments WHERE error IS NOT NULL"
        with psycopg.connect(self._conninfo, autocommit=True) as connection:
            while not connection.execute(condition).fetchall()[0][0]:
                if error := connection.execute(failure).fetchone():
                    raise RuntimeError(f"the routine failed: {error[0]}")
                time.sleep(0.05)

    def request(self, name: str, **fields: object) -> partial[bytes]:
        return partial(self.api.post, "/v1/var", json.dumps({"portfolio": name, **fields}).encode())


def _evening(firm: Firm, closes: pd.DataFrame) -> Row:
    """From the start of the upload. The medians of several evenings."""
    totals, uploads, warm, reviews = [], [], [], []
    for day in closes.index:
        file, started = closes.loc[[day]].round(4).to_csv().encode(), time.perf_counter()
        uploads.append(seconds_of(partial(firm.api.send, "POST", "/v1/prices", file, "text/csv")))
        firm.await_forecasts(day)
        totals.append(time.perf_counter() - started)
        assert firm.count_forecasts(day) == len(firm.names)
        reviews.append(seconds_of(firm.await_quiet))
        warm += median_seconds(firm.request("desk-0"), repeats=100)
    total, upload, request, review = map(statistics.median, (totals, uploads, warm, reviews))
    desks = sum(name.startswith("desk") for name in firm.names)
    peer = upload + desks * request
    work = f"A day's prices to {len(firm.names)} forecasts and their limits"
    note = (
        f"upload {shown(upload)}, request {shown(request)}; the running backtests' events take "
        f"{shown(review)} more"
    )
    return Row(
        work, f"upload + {desks} requests", total, peer, "within 2x", total <= 2 * peer, note
    )


def _trading(firm: Firm, symbol: str) -> Iterator[Row]:
    """Each against a request for the widest book that its check measures.

    The routine renews the forecasts between fills, and that is not timed.
    """
    ids, trade = count(), {"symbol": symbol, "quantity": 10}
    for name, top in (("alone", "alone"), ("desk-0", "firm")):
        check, rounds = firm.request(name, trades=[trade]), []
        for _ in range(21):
            warm = median_seconds(firm.request(top), firm.request(name), repeats=3)
            fill = json.dumps({"trades": [{"id": str(next(ids)), **trade}]}).encode()
            filling = seconds_of(partial(firm.api.post, f"/v1/portfolios/{name}/trades", fill))
            rounds.append((filling + seconds_of(check), *warm))
            firm.await_quiet()
        both, peer, desk = map(statistics.median, zip(*rounds, strict=True))
        work, of, note = "A fill and a pre-trade check", "the desk", ""
        if top != name:
            work, of = f"{work}, with the firm's limits too", "the firm"
            note = f"{both / desk:.3g} warm requests for the desk"
        yield Row(work, f"warm request for {of}", both, peer, "within 3x", both <= 3 * peer, note)


def _closes(width: int) -> pd.DataFrame:
    """The panel's returns. Each further copy of its stocks is shifted in time."""
    returns = np.log(panel()).diff().to_numpy()[1:]
    copies = range(-(-width // returns.shape[1]))
    moves = np.hstack(
        [np.roll(returns, 97 * copy, axis=0)[-_DAYS - _EVENINGS :] for copy in copies]
    )
    moves = moves[:, :width] - moves[:, :width].mean(axis=0)
    dates = pd.bdate_range(end="2024-03-08", periods=len(moves), name="date")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, [f"S{n}" for n in range(width)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.speed.firm")
    parser.add_argument("--portfolios", type=int, default=_PORTFOLIOS)
    main(parser.parse_args().portfolios)
