"""Richer models over the long histories, each beside the simpler one that it extends.

At 0.99, on a window of 1,000 days that is refitted every 60. `--wide` runs the factor copula on
100 stocks instead.
"""

import argparse
from collections.abc import Mapping, Sequence
from statistics import fmean

from benchmarks.validation.common import SpecFields, print_table, read_closes
from benchmarks.validation.long_histories import BOOKS, Book, Summary, judge
from benchmarks.validation.runner import Runner, add_keep_option
from varcore.backtesting import Day
from varcore.backtesting.days import History
from varcore.backtesting.pairs import diebold_mariano
from varcore.backtesting.scores import pinball

REFIT_EVERY = 60
_GJR = {"volatility": {"kind": "gjr"}}
SPECS: Mapping[str, SpecFields] = {
    # On the others' calendar, so that all are judged on the same P&L.
    "default": {"preset": "default", "calendar": "common"},
    "`dcc-t` on GJR": {"preset": "dcc-t", "margin": {**_GJR, "innovations": {"kind": "t"}}},
    "moving skew": {
        "preset": "gjr-skewt",
        "margin": {**_GJR, "innovations": {"kind": "skewt", "moving": "skew"}},
    },
}
# Each model, and the one that it is set against.
RIVALS = {
    "default": "fhs",
    "gjr-skewt": "fhs",
    "moving skew": "gjr-skewt",
    "dcc-t": "fhs",
    "dcc-skewt": "dcc-t",
    "`dcc-t` on GJR": "dcc-t",
    "adcc-t": "`dcc-t` on GJR",
    "copula-t-factor": "fhs",
    "copula-t-sv": "copula-t-factor",
}


def wide_books() -> list[Book]:
    """Every fourth stock of the panel: held long, and with every other one short."""
    symbols = list(read_closes("panel.csv.gz"))[:400:4]
    hedged = ("-" * (place % 2) + symbol for place, symbol in enumerate(symbols))
    return [Book("panel.csv.gz", " ".join(names)) for names in (symbols, hedged)]


def run_book(book: Book, models: Sequence[str], runner: Runner) -> dict[str, list[Day]]:
    prices, positions = book.held()
    results: dict[str, list[Day]] = {}
    for model in ("fhs", "hs", *models):
        spec = SPECS.get(model, {"preset": model})
        start = results["fhs"][0].date if results else None
        results[model] = runner.backtest(
            spec, prices, positions, (0.975, 0.99), start=start, refit_every=REFIT_EVERY
        )
    return results


def against(results: Sequence[Mapping[str, Sequence[Day]]], model: str, rival: str) -> list[str]:
    """The mean ratio of pinball losses, and the books on which it is lower and higher."""
    ratios, clear = [], []
    for book in results:
        own, other = (pinball(History.of(book[name]).levels[-1]) for name in (model, rival))
        ratios.append(own.mean() / other.mean())
        clear.append(bool(diebold_mariano(own - other).reject))
    sides = (
        [c for r, c in zip(ratios, clear, strict=True) if side * (r - 1) > 0] for side in (-1, 1)
    )
    return [rival, f"{fmean(ratios):.3f}", *(f"{len(side)} ({sum(side)})" for side in sides)]


def report(title: str, results: Sequence[Mapping[str, Sequence[Day]]]) -> None:
    outcomes = [judge(book) for book in results]
    passes = ["Pass Kupiec", "Pass conditional coverage"]
    header = ["Model", "Exception rate", *passes, "Pinball against `hs`", "Rival", "Against it"]
    print_table(
        title,
        [*header, "Books lower", "Books higher"],
        (
            [
                model,
                *Summary.of([book[model] for book in outcomes]).cells(),
                *(against(results, model, RIVALS[model]) if model in RIVALS else [""] * 4),
            ]
            for model in results[0]
        ),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group()
    numbers = range(1, len(BOOKS) + 1)
    which.add_argument("--books", type=int, nargs="+", choices=numbers, default=numbers)
    which.add_argument("--wide", action="store_true")
    add_keep_option(parser)
    options = parser.parse_args(arguments)
    if not options.wide:
        books, runner = [BOOKS[number - 1] for number in options.books], Runner(options.keep)
        report(f"{len(books)} books.", [run_book(book, list(RIVALS), runner) for book in books])
        return
    for title, book in zip(("Long.", "Long and short."), wide_books(), strict=True):
        report(title, [run_book(book, ["copula-t-factor"], Runner(options.keep, paths=10_000))])


if __name__ == "__main__":
    main()
