"""Fitted models at 0.99 on every day: window 1,000 (`hs` 250), refitted every 20 days."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean

import numpy as np

from benchmarks.validation.common import (
    Prices,
    SpecFields,
    beside,
    load_prices,
    print_table,
    read_closes,
)
from benchmarks.validation.runner import Runner, add_keep_option
from varcore import Position
from varcore.backtesting import Day, LevelForecast, evaluate
from varcore.backtesting.days import History
from varcore.backtesting.report import LevelReport
from varcore.backtesting.scores import pinball

CONFIDENCES = (0.975, 0.99)
AVERAGED = ("fhs", "fhs-portfolio", "hs-ewma")
RIVALS = tuple(dict.fromkeys(["ewma-normal", "hs-ewma", *AVERAGED]))
AVERAGE = "average"

# By an independent script: exception rate, books that pass each test, pinball against `hs`.
CHECKED = {
    "hs": ("1.42%", 4, 2, "1"),
    "ewma-normal": ("1.95%", 0, 0, "0.886"),
    "hs-ewma": ("1.08%", 13, 11, "0.871"),
    "fhs": ("1.01%", 13, 12, "0.825"),
    "fhs-portfolio": ("1.13%", 14, 13, "0.831"),
}


@dataclass(frozen=True)
class Book:
    """Equal absolute values; a minus marks a short."""

    file: str
    holdings: str
    last: str | None = None

    def held(self) -> tuple[Prices, list[Position]]:
        signs = {name.lstrip("-"): -1 if name[0] == "-" else 1 for name in self.holdings.split()}
        positions = [Position(symbol, weight=sign / len(signs)) for symbol, sign in signs.items()]
        return load_prices(self.file, signs, last=self.last), positions


BOOKS = (
    Book("world-indices.csv", "SP500 HSI"),
    Book("world-indices.csv", "SP500 DAX"),
    Book("world-indices.csv", "SP500 NIKKEI"),
    Book("world-indices.csv", "NIKKEI DAX"),
    Book("us-indices.csv", "GSPC IXIC DJI"),
    Book("us-indices.csv", "IXIC -GSPC"),
    Book("us-stocks-close.csv", "JPM BAC WFC C GS PNC"),
    Book("us-stocks-close.csv", "AAPL MSFT GOOGL INTC IBM ORCL"),
    Book("us-stocks-close.csv", "JPM BAC WFC -AAPL -MSFT -ORCL"),
    Book("euro-indices.csv", "CAC DAX IBEX MIB PSI"),
    Book("euro-indices.csv", "AEX DAX ISEQ MIB NIKKEI"),
    Book("euro-stocks-close.csv", "BAS DAI DBK EOAN LHA"),
    Book("ecb-fx.csv", "EURCHF EURCZK EURGBP EURNOK EURUSD", last="2015"),
    Book("stress.csv", "SPY TLT GLD BRENT"),
)


def panel_books(count: int) -> list[Book]:
    """Stocks drawn with a fixed seed: 2, 4, 8 and 16 held long, then as many with half short."""
    file, rng = "panel.csv.gz", np.random.default_rng(0)
    symbols, books = list(read_closes(file)), []
    for number in range(count):
        size, hedged = 2 ** (1 + number % 4), number // 4 % 2
        drawn = enumerate(rng.choice(symbols, size, replace=False))
        names = ("-" * (hedged and place >= size / 2) + symbol for place, symbol in drawn)
        books.append(Book(file, " ".join(names)))
    return books


def run_book(book: Book, runner: Runner) -> dict[str, list[Day]]:
    prices, positions = book.held()

    def run(spec: SpecFields, start: date | None = None) -> list[Day]:
        return runner.backtest(spec, prices, positions, CONFIDENCES, start=start, refit_every=20)

    rivals = {model: run({"preset": model, "window": 1000}) for model in RIVALS}
    # The yardstick keeps its own 250 days: on 1,000 it is far easier to beat.
    results = {"hs": run({"preset": "hs"}, rivals["fhs"][0].date), **rivals}
    members = zip(*(results[model] for model in AVERAGED), strict=True)
    return results | {AVERAGE: [average(days) for days in members]}


def average(days: Sequence[Day]) -> Day:
    """The mean of several models' VaR and ES for one day."""
    forecasts = tuple(
        LevelForecast(
            level[0].confidence,
            fmean(one.var for one in level),
            fmean(_known(one.es) for one in level),
        )
        for level in zip(*(day.forecasts for day in days), strict=True)
    )
    return Day(days[0].date, days[0].pnl, forecasts)


@dataclass(frozen=True)
class Outcome:
    """One model on one book: its reports at 0.975 and 0.99, and its pinball loss at 0.99."""

    lower: LevelReport
    upper: LevelReport
    against_hs: float


def judge(results: Mapping[str, Sequence[Day]]) -> dict[str, Outcome]:
    losses = {model: pinball(History.of(days).levels[-1]) for model, days in results.items()}
    outcomes = {}
    for model, days in results.items():
        lower, upper = evaluate(days).levels
        outcomes[model] = Outcome(lower, upper, float(losses[model].mean() / losses["hs"].mean()))
    return outcomes


@dataclass(frozen=True)
class Summary:
    """One model at 0.99: the books that pass each test, and means over books."""

    exception_rate: float
    pass_kupiec: int
    pass_conditional_coverage: int
    against_hs: float

    @staticmethod
    def of(outcomes: Sequence[Outcome]) -> "Summary":
        levels = [one.upper for one in outcomes]
        return Summary(
            fmean(level.exceptions / level.observations for level in levels),
            sum(not level.tests.kupiec.reject for level in levels),
            sum(not level.tests.conditional_coverage.reject for level in levels),
            fmean(one.against_hs for one in outcomes),
        )

    def cells(self) -> list[object]:
        passes = self.pass_kupiec, self.pass_conditional_coverage
        return [f"{self.exception_rate:.2%}", *passes, f"{self.against_hs:.3f}"]


def _known(figure: float | None) -> float:
    assert figure is not None
    return figure


def _cell(outcome: Outcome) -> str:
    tests = outcome.upper.tests
    marks = "K" * bool(tests.kupiec.reject) + "C" * bool(tests.conditional_coverage.reject)
    return f"{outcome.upper.exceptions}, {outcome.against_hs:.3f} {marks}".strip()


def print_tables(books: Sequence[Book], by_model: Mapping[str, Sequence[Outcome]]) -> None:
    print_table(
        "Exceptions and pinball loss against `hs`. K fails Kupiec, C conditional coverage.",
        ["Book", "Days", *by_model],
        (
            [book.holdings, outcomes[0].upper.observations, *map(_cell, outcomes)]
            for book, *outcomes in zip(books, *by_model.values(), strict=True)
        ),
    )
    rows = []
    for model, outcomes in by_model.items():
        cells = Summary.of(outcomes).cells()
        if books == BOOKS and model in CHECKED:
            cells = list(map(beside, CHECKED[model], cells))
        pass_z2 = sum(not one.lower.tests.acerbi_szekely_z2.reject for one in outcomes)
        rows.append([model, *cells, pass_z2])
    passes = ["Pass Kupiec", "Pass conditional coverage"]
    print_table(
        f"Over {len(books)} books; rates and ratios are means over books.",
        ["Model", "Exception rate", *passes, "Pinball against `hs`", "Pass Z2 at 0.975"],
        rows,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--book", type=int, choices=range(1, len(BOOKS) + 1), help="only this one")
    which.add_argument("--panel", type=int, metavar="N", help="N seeded books of stocks instead")
    add_keep_option(parser)
    options = parser.parse_args(arguments)
    books: Sequence[Book] = [BOOKS[options.book - 1]] if options.book else BOOKS
    if options.panel is not None:
        if options.panel < 1:
            parser.error("--panel takes the number of books, 1 or more")
        books = panel_books(options.panel)
    by_book = [judge(run_book(book, Runner(options.keep))) for book in books]
    by_model = {model: [outcomes[model] for outcomes in by_book] for model in by_book[0]}
    print_tables(books, by_model)


if __name__ == "__main__":
    main()
