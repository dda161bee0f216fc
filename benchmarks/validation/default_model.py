"""The default model over long histories and on untidy data. It fails if that misses a target."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
import pandas as pd

from benchmarks.validation.common import print_table, read_closes, slashed
from benchmarks.validation.long_histories import BOOKS, Book, panel_books
from benchmarks.validation.runner import Runner, add_keep_option
from varcore import Position, PriceSeries, align, estimate
from varcore.backtesting import Day, evaluate
from varcore.backtesting.days import History
from varcore.backtesting.scores import pinball

LEVELS = (0.95, 0.975, 0.99)
YIELDS = [
    Book("ust-par.csv", holdings) for holdings in ("UST10Y", "-UST10Y", "-UST2Y", "UST2Y -UST10Y")
]
VIX = [Book("spx-vix.csv", "VIX"), Book("spx-vix.csv", "-VIX")]
MISSED: list[str] = []


def meets_target(passes: int, against_hs: float) -> bool:
    """On the fourteen books."""
    return passes >= 13 and against_hs <= 0.81


def held(book: Book) -> tuple[dict[str, PriceSeries], list[Position]]:
    prices, positions = book.held()
    if book not in YIELDS:
        return dict(prices), positions
    levels = {name: replace(one, changes="absolute") for name, one in prices.items()}
    return levels, [Position(one.symbol, quantity=one.weight) for one in positions]


def loss(days: Sequence[Day]) -> float:
    return float(pinball(History.of(days).levels[-1]).mean())


def summary(name: str, books: Iterable[Book], rival: str, runner: Runner) -> list[object]:
    """The rival has the same calendar and days, so both are judged on the same P&L."""
    rates, passes, ratios = [], [], []
    for book in books:
        prices, positions = held(book)
        days = runner.backtest({"preset": "default"}, prices, positions, LEVELS, refit_every=1)
        spec, start = {"preset": rival, "calendar": "book"}, days[0].date
        theirs = runner.backtest(spec, prices, positions, LEVELS, start=start, refit_every=20)
        levels = evaluate(days).levels
        rates.append([level.exceptions / level.observations for level in levels])
        passes.append(not levels[-1].tests.conditional_coverage.reject)
        ratios.append(loss(days) / loss(theirs))
        print(f"{book.holdings}: {rates[-1][-1]:.2%}, {passes[-1]}, {ratios[-1]:.3f}", flush=True)
    if name == "The fourteen" and not meets_target(sum(passes), fmean(ratios)):
        MISSED.append(name)
    if rival == "fhs" and fmean(ratios) >= 1:
        MISSED.append(name)
    exceptions = slashed(f"{rate:.2%}" for rate in np.mean(rates, axis=0))
    passed, against = f"{sum(passes)} of {len(passes)}", f"{fmean(ratios):.3f} of `{rival}`"
    return [name, exceptions, passed, against]


def histories(runner: Runner) -> None:
    sets = [
        ("The fourteen", BOOKS, "hs"),
        ("24 books of US stocks", panel_books(24), "fhs"),
        ("Treasury yields", YIELDS, "hs"),
        ("VIX, long and short", VIX, "hs"),
    ]
    header = ["Books", "Exceptions at 0.95 / 0.975 / 0.99", "Pass", "Pinball loss"]
    rows = [summary(*one, runner) for one in sets]
    print_table("Pass is conditional coverage at 0.99.", header, rows)


def ten_day_periods(book: Book) -> list[tuple[float, bool]]:
    """End to end: the book's P&L in the ten days before each, and whether it was an exception."""
    prices, positions = held(book)
    exposures = {one.symbol: one.weight or 0.0 for one in positions}
    whole, periods = align(prices, calendar="book"), []
    values = np.array([exposures[symbol] for symbol in whole.symbols])
    listed = int(np.isnan(whole.closes).any(axis=1).sum())
    for row in range(max(1000, listed + 20), len(whole.dates) - 10, 10):
        returns = align(prices, calendar="book", as_of=whole.dates[row].item()).returns()
        var = estimate("default", returns).forecast(10).losses(exposures).risk(0.99).var
        closes = whole.closes[[row - 10, row, row + 10]]
        before, after = (closes[1:] / closes[:-1] - 1) @ values
        periods.append((before, -after > var))
    return periods


def ten_days(_: Runner) -> None:
    rates = []
    for book in BOOKS:
        before, exceeded = np.array(ten_day_periods(book)).T
        rates.append([exceeded.mean(), exceeded[before < np.nanquantile(before, 0.25)].mean()])
    print(
        "Over ten days, the fourteen books have {:.2%} of exceptions at 0.99, and {:.2%} in the "
        "quarter of periods that follow their worst ten days.\n".format(*np.mean(rates, axis=0))
    )


def var_of(closes: pd.DataFrame, book: dict[str, float]) -> float:
    columns = {symbol: closes[symbol].dropna() for symbol in closes}
    prices = {name: PriceSeries(one.index.values, one.values) for name, one in columns.items()}
    returns = align(prices, calendar="book", sizes=book).returns()
    return estimate("default", returns).forecast().losses(book).risk(0.99).var


def untidy(_: Runner) -> None:
    panel, rows = read_closes("panel.csv.gz"), []

    def trial(name: str, share: float, spoil: Callable[[pd.DataFrame], None], bound: float) -> None:
        rng, errors = np.random.default_rng(1), []
        for _ in range(200):
            names = rng.choice(panel.columns, rng.integers(3, 31), replace=False)
            closes = panel[names].iloc[: rng.integers(2000, len(panel))].copy()
            book = dict.fromkeys(names, (1 - share) / (len(names) - 1)) | {names[0]: share}
            full = var_of(closes, book)
            spoil(closes)
            errors.append(var_of(closes, book) / full - 1)
        median, high = np.quantile(np.abs(errors), [0.5, 0.9])
        rows.append([name, f"{median:.1%}", f"{high:.1%}", f"{np.median(errors):+.1%}"])
        if median > bound:
            MISSED.append(name)

    def blank(days: slice | Callable[[int], np.ndarray]) -> Callable[[pd.DataFrame], None]:
        def spoil(closes: pd.DataFrame) -> None:
            closes.iloc[days(len(closes)) if callable(days) else days, 0] = np.nan

        return spoil

    def at_random(closes: pd.DataFrame) -> None:
        closes.mask(np.random.default_rng(len(closes)).random(closes.shape) < 0.004, inplace=True)

    for days in (20, 60, 150):
        trial(f"Half the book listed {days} days ago", 0.5, blank(slice(-days)), 0.12)
    trial("A twentieth listed 20 days ago", 0.05, blank(slice(-20)), 0.04)
    trial("A third halted for 40 days", 1 / 3, blank(slice(-40, None)), 0.12)
    trial("A third priced weekly", 1 / 3, blank(lambda n: np.arange(n) % 5 > 0), 0.12)
    trial("0.4% of all prices missing", 0.1, at_random, 0.04)
    header = ["Fault", "Median error", "90th percentile", "Median signed error"]
    print_table("VaR at 0.99 against that of the whole prices, on 200 books each.", header, rows)


PARTS = {"histories": histories, "ten-days": ten_days, "untidy": untidy}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, help="only this one")
    add_keep_option(parser)
    options = parser.parse_args(arguments)
    for name in [options.part] if options.part else PARTS:
        PARTS[name](Runner(options.keep))
    if MISSED:
        raise SystemExit(f"The default misses its target on: {', '.join(MISSED)}.")


if __name__ == "__main__":
    main()
