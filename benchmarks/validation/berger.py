"""Berger, Financial Crisis, VaR Forecasts and the Puzzle of Dependency Modeling: Tables 1 to 5."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from scipy import stats

from benchmarks.validation.common import (
    beside,
    equal_weights,
    exceptions,
    load_prices,
    print_table,
    start_of_last,
)
from benchmarks.validation.runner import Runner
from varcore.backtesting import Day, LevelForecast

# The file, the symbols and the last year.
PORTFOLIOS = {
    "I": ("euro-indices.csv", "CAC DAX IBEX MIB PSI", "2009"),
    "II": ("euro-indices.csv", "AEX DAX ISEQ MIB NIKKEI", "2009"),
    "III": ("euro-stocks-close.csv", "BAS DAI DBK EOAN LHA", "2009"),
    "IV": ("ecb-fx.csv", "EURCHF EURCZK EURGBP EURNOK EURUSD", "2009"),
    "I, to 2005": ("euro-indices.csv", "CAC DAX IBEX MIB PSI", "2005"),
}
# Margins and dependence: the exceptions of each portfolio.
PUBLISHED = {
    ("normal", "dcc"): (25, 23, 18, 12, 12),
    ("normal", "bekk"): (25, 25, 20, 12, 10),
    ("normal", "gaussian copula"): (24, 27, 18, 12, 13),
    ("normal", "t copula"): (24, 23, 17, 10, 12),
    ("t(5)", "dcc"): (5, 4, 4, 2, 2),
    ("t(5)", "bekk"): (4, 3, 3, 4, 1),
    ("t(5)", "gaussian copula"): (5, 6, 4, 3, 2),
    ("t(5)", "t copula"): (4, 5, 4, 1, 2),
    ("evt", "gaussian copula"): (14, 13, 14, 11, 7),
    ("evt", "t copula"): (14, 11, 12, 10, 6),
}
# One GARCH on the returns of portfolio I.
CHECKED = {"normal": "27", "t(5)": "17 (6)"}

_REFIT_EVERY = {"portfolio": 1, "dcc": 1, "bekk": 20}

# From a t(5) of unit variance to the textbook one, whose quantile the paper appears to use.
_UNSCALED = math.sqrt(5 / 3)


def _spec(margins: str, dependence: str) -> dict[str, Any]:
    tails = {"kind": "t", "dof": 5.0} if margins == "t(5)" else {"kind": margins}
    kind = dependence.split()[0]
    if kind == "bekk":
        return {"preset": "bekk-normal", "dependence": {"kind": kind, "distribution": tails}}
    joint = {
        "dcc": {"kind": kind, "distribution": tails},
        "portfolio": {"kind": kind},
    }.get(kind, {"kind": "copula", "family": {"kind": kind}})
    return {"margin": {"innovations": tails}, "dependence": joint}


def run(portfolio: str, margins: str, dependence: str, runner: Runner) -> list[Day]:
    file, symbols, last_year = PORTFOLIOS[portfolio]
    prices = load_prices(file, symbols.split(), last=last_year)
    return runner.backtest(
        {**_spec(margins, dependence), "window": 500},
        prices,
        equal_weights(prices),
        [0.99],
        start=start_of_last(1000, prices),
        refit_every=_REFIT_EVERY.get(dependence, 5),
    )


def _with_t_quantile(day: Day) -> Day:
    """A normal forecast's mean and variance, under a t(5)."""
    assert day.variance is not None
    wider = stats.t.ppf(0.99, 5) / _UNSCALED - stats.norm.ppf(0.99)
    var = day.forecasts[0].var + wider * math.sqrt(day.variance)
    return Day(day.date, day.pnl, (LevelForecast(0.99, var),))


def _counted(days: Sequence[Day], margins: str) -> str:
    unscaled = f" ({exceptions(days, scale=_UNSCALED)})" if margins == "t(5)" else ""
    return f"{exceptions(days)}{unscaled}"


def _rows(runner: Runner) -> Iterator[list[object]]:
    alone = {margins: run("I", margins, "portfolio", runner) for margins in CHECKED}
    for name, margins, days in (
        *((margins, margins, days) for margins, days in alone.items()),
        ("t(5) on the normal fit", "t(5)", [_with_t_quantile(day) for day in alone["normal"]]),
    ):
        cell = beside(CHECKED[margins], _counted(days, margins))
        yield [name, "portfolio", "checked", cell, *[""] * (len(PORTFOLIOS) - 1)]
    for (margins, dependence), counts in PUBLISHED.items():
        measured = (_counted(run(one, margins, dependence, runner), margins) for one in PORTFOLIOS)
        yield [margins, dependence, "paper", *map(beside, counts, measured)]


def rerun(runner: Runner) -> None:
    print_table(
        "Berger: exceptions at 0.99 in 1,000 days; unscaled t in brackets.",
        ["Margins", "Dependence", "Source", *PORTFOLIOS],
        _rows(runner),
    )
