"""Råheim, Back Testing Multi Asset Value At Risk: section 5, without his bond index."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from benchmarks.validation.common import (
    Prices,
    beside,
    load_prices,
    print_table,
    slashed,
    start_of_last,
)
from benchmarks.validation.runner import Runner
from varcore import Position, align
from varcore.backtesting import evaluate

CONFIDENCES = (0.95, 0.975, 0.99)

# The exceptions in 2,000 days, and the Pérignon-Smith statistic on 1,000 and on 2,000.
PUBLISHED = {
    "normal": ((119, 84, 55), (17.29, 46.53)),
    "harris-normal": ((111, 66, 37), (9.17, 12.14)),
    "ewma-normal": ((115, 75, 43), (12.97, 22.23)),
    "hs": ((120, 73, 38), (1.87, 13.97)),
    "lognormal-mc": ((67, 36, 21), (26.77, 18.19)),
}
# Those that are quick over ten days.
CAPITAL = ("normal", "hs", "ewma-normal")


def _experiment() -> tuple[Prices, list[Position], date]:
    prices = load_prices("norway.csv", ["OBX", "USDNOK"], last="2009-12-18")
    bought_at = align(prices, as_of=date(2001, 1, 3)).last_closes()
    book = [Position(symbol, quantity=1e7 / close) for symbol, close in bought_at.items()]
    return prices, book, start_of_last(2000, prices)


def capital_rows(runner: Runner) -> Iterator[list[object]]:
    """His open question of section 6.6."""
    prices, book, start = _experiment()
    for preset in CAPITAL:
        spec = {"preset": preset, "window": 250}
        days = replace(runner, paths=5000).backtest(
            spec, prices, book, [0.99], start=start, refit_every=1, horizon_days=10
        )
        report = evaluate(days)
        rules = (report.capital.three_times_var, report.capital.basel)
        cells = (
            f"{one.breaches} ({one.largest_ratio:.2f}, {one.largest_on})" for one in rules if one
        )
        yield [f"`{preset}`", f"{report.levels[0].exceptions} in {report.observations}", *cells]


def _rows(runner: Runner) -> Iterator[list[object]]:
    prices, book, start = _experiment()
    for preset, (counts, statistics) in PUBLISHED.items():
        window = "all" if preset == "harris-normal" else 250
        spec = {"preset": preset, "window": window}
        days = runner.backtest(spec, prices, book, CONFIDENCES, start=start, refit_every=1)
        report = evaluate(days)
        samples = [one for one in report.growing_samples if one.observations in (1000, 2000)]
        yield [
            f"`{preset}`",
            beside(slashed(counts), slashed(level.exceptions for level in report.levels)),
            beside(
                slashed(statistics), slashed(f"{one.multilevel.statistic:.2f}" for one in samples)
            ),
        ]


def rerun(runner: Runner) -> None:
    print_table(
        "Råheim: exceptions at 0.95 / 0.975 / 0.99 in 2,000 days, and the Pérignon-Smith "
        "statistic on the first 1,000 / all 2,000.",
        ["Preset", "Exceptions", "Pérignon-Smith"],
        _rows(runner),
    )
    print_table(
        "Råheim: ten-day losses beyond capital, with the largest ratio of loss to capital.",
        ["Preset", "Exceptions", "Three times VaR", "Basel's capital"],
        capital_rows(runner),
    )
