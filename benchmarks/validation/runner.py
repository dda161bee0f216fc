"""A whole backtest in one process, kept on disk if asked."""

import argparse
import hashlib
import pickle
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import varcore
from benchmarks.validation.common import Prices, SpecFields
from varcore import Position
from varcore.backtesting import BacktestDay, Day, backtest
from varcore.presets import resolve_spec


def add_keep_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="DIR",
        help="keep each backtest here, and reuse it while its inputs and varcore are unchanged",
    )


@dataclass(frozen=True)
class Runner:
    """`paths` is for models that simulate; `refit_every` replaces the experiments' intervals."""

    keep: Path | None = None
    paths: int = 20_000
    refit_every: int | None = None

    def backtest(
        self,
        spec: SpecFields,
        prices: Prices,
        book: Sequence[Position],
        confidences: Sequence[float],
        *,
        start: date | None = None,
        refit_every: int | None,
        horizon_days: int = 1,
    ) -> list[Day]:
        """The same chunks as a backtest job, one after another. Failed refits are reported."""
        resolved = resolve_spec({**spec, "paths": self.paths})
        interval = refit_every and (self.refit_every or refit_every)
        name = _digest(prices, resolved, book, confidences, start, interval, horizon_days)
        file = self.keep and self.keep / f"{name}.pickle"
        days: list[BacktestDay] = []
        if file and file.exists():
            days = pickle.loads(file.read_bytes())
        else:
            days = backtest(
                resolved,
                prices,
                book,
                confidences,
                start=start,
                refit_every=interval,
                horizon_days=horizon_days,
            )
            if file:
                _write_whole(file, pickle.dumps(days))
        if failed := sum(any(one.code == "fit_failed" for one in day.notices) for day in days):
            print(f"{failed} days follow a failed refit: {spec} on {list(prices)}", file=sys.stderr)
        return [day.day for day in days]


def _digest(prices: Prices, *choices: object) -> str:
    digest = hashlib.sha256(_code_digest() + repr((list(prices), choices)).encode())
    for series in prices.values():
        digest.update(series.dates.tobytes() + series.closes.tobytes())
    return digest.hexdigest()


@cache
def _code_digest() -> bytes:
    sources = sorted(Path(varcore.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def _write_whole(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(".partial")
    partial.write_bytes(content)
    partial.replace(file)
