"""The whole panel: its upload, and the first VaR on it."""

import gzip
import statistics
from collections.abc import Iterator

import numpy as np
import psycopg
from arch import arch_model

from benchmarks.speed.numerics_data import panel
from benchmarks.speed.rig import database, held, service
from benchmarks.speed.timing import Row, print_rows, seconds_of

_ROUNDS = 3


def main() -> None:
    print_rows(rows())


def rows() -> Iterator[Row]:
    rounds = [_round() for _ in range(_ROUNDS)]
    upload, copy, first, fits = map(statistics.median, zip(*rounds, strict=True))
    work = f"Upload of {panel().count().sum():,} prices, gzipped CSV"
    note = "`COPY` of ready text into a table with no index"
    yield Row(work, "`COPY`", upload, copy, "within 3x", upload <= 3 * copy, note)
    work, note = "First `fhs` VaR on 417 stocks", "in a new process, database read included"
    yield Row(work, "417 arch fits", first, fits, "5x", 5 * first <= fits, note)


def _round() -> tuple[float, float, float, float]:
    closes = panel()
    file = gzip.compress(closes.to_csv().encode(), compresslevel=6)
    text = closes.stack().dropna().to_csv(header=False).encode()
    with database() as conninfo:
        with service(conninfo, workers=0) as (_, api):
            upload = seconds_of(lambda: api.send("POST", "/v1/prices", file, "application/gzip"))
        with service(conninfo, workers=0) as (_, api):
            request = {"positions": held(closes), "spec": "fhs"}
            first = seconds_of(lambda: api.call("POST", "/v1/var", request))
        with psycopg.connect(conninfo, autocommit=True) as connection:
            connection.execute("CREATE TABLE peer (day date, symbol text, close float8)")
            copy = seconds_of(lambda: _copy(connection, text))
    percent = 100 * np.log(closes).diff().tail(1000).to_numpy().T
    fits = seconds_of(
        lambda: [arch_model(one, o=1).fit(disp="off", show_warning=False) for one in percent]
    )
    return upload, copy, first, fits


def _copy(connection: psycopg.Connection, text: bytes) -> None:
    with connection.cursor().copy("COPY peer FROM STDIN (FORMAT csv)") as copy:
        copy.write(text)
