"""Berger, Financial Crisis, VaR Forecasts and the Puzzle of Dependency Modeling: Tables 1 to 5."""

import math
from collections.abc import Iterator
from typing import Any

from benchmarks.validation.common import (
    beside,
    equal_weights,
    exceptions,
    load_prices,
    print_table,
    start_of_last,
)
from benchmarks.validation.runner import Runner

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


def measured(portfolio: str, margins: str, dependence: str, runner: Runner) -> str:
    file, symbols, last_year = PORTFOLIOS[portfolio]
    prices = load_prices(file, symbols.split(), last=last_year)
    days = runner.backtest(
        {**_spec(margins, dependence), "window": 500},
        prices,
        equal_weights(prices),
        [0.99],
        start=start_of_last(1000, prices),
        refit_every=_REFIT_EVERY.get(dependence, 5),
    )
    unscaled = f" ({exceptions(days, scale=_UNSCALED)})" if margins == "t(5)" else ""
    return f"{exceptions(days)}{unscaled}"


def _rows(runner: Runner) -> Iterator[list[object]]:
    for margins, checked in CHECKED.items():
        cell = beside(checked, measured("I", margins, "portfolio", runner))
        yield [margins, "portfolio", "checked", cell, *[""] * (len(PORTFOLIOS) - 1)]
    for (margins, dependence), counts in PUBLISHED.items():
        cells = (
            beside(count, measured(portfolio, margins, dependence, runner))
            for portfolio, count in zip(PORTFOLIOS, counts, strict=True)
        )
        yield [margins, dependence, "paper", *cells]


def rerun(runner: Runner) -> None:
    print_table(
        "Berger: exceptions at 0.99 in 1,000 days; unscaled t in brackets.",
        ["Margins", "Dependence", "Source", *PORTFOLIOS],
        _rows(runner),
    )
