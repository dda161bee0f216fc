"""Fantazzini, Dynamic Copula Modelling for Value at Risk: the fits, and Tables 4 to 9."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from benchmarks.validation.common import (
    Prices,
    beside,
    exceptions,
    fit_once,
    load_prices,
    percent_log_likelihood,
    print_table,
    slashed,
    start_of_last,
)
from benchmarks.validation.runner import Runner
from varcore import Estimates, Position, PriceSeries, Returns, align

INDICES = ("SP500", "DAX", "NIKKEI")
PAIRS = (("SP500", "DAX"), ("SP500", "NIKKEI"), ("NIKKEI", "DAX"))
FIRST_DAY = date(1994, 1, 3)

# Innovations: the source of the figures, and the log-likelihood of each index.
LIKELIHOODS = (
    ("normal", "paper", (-2167, -2655, -2823)),
    ("normal", "checked", (-2167.8, -2657.4, -2825.7)),
    ("t", "checked", (-2115.4, -2632.5, -2767.7)),
    ("moving skewnormal", "paper", (-2142, -2641, -2820)),
    ("moving t", "paper", (-2114, -2630, -2767)),
    ("moving skewt", "paper", (-2106, -2621, -2765)),
)
COPULA_LIKELIHOODS = (
    ("dynamic gaussian", "paper", (76.5, 4.3, 48.2)),
    ("dynamic t", "paper", (76.6, 4.6, 52.0)),
    ("constant gaussian", "checked", (76.3, 2.7, 48.9)),
)

# Mean, volatility and innovations: each pair's exceptions at 0.95 and 0.99, dynamic normal copula.
MARGINS = {
    "constant constant normal": ((116, 54), (73, 29), (70, 30)),
    "ar constant normal": ((115, 52), (81, 37), (80, 39)),
    "ar garch normal": ((67, 14), (58, 9), (51, 10)),
    "ar gjr normal": ((59, 7), (43, 2), (40, 3)),
    "constant constant skewnormal": ((105, 46), (73, 30), (70, 32)),
    "ar constant skewnormal": ((110, 47), (81, 39), (80, 39)),
    "ar garch skewnormal": ((58, 11), (57, 10), (50, 9)),
    "ar gjr skewnormal": ((51, 6), (44, 2), (41, 5)),
    "ar gjr moving skewnormal": ((43, 2), (31, 1), (30, 2)),
    "constant constant t": ((126, 41), (81, 15), (78, 13)),
    "ar constant t": ((139, 43), (97, 24), (93, 21)),
    "ar garch t": ((82, 11), (68, 9), (68, 8)),
    "ar gjr t": ((77, 7), (61, 3), (56, 5)),
    "ar gjr moving t": ((70, 10), (55, 3), (50, 5)),
    "constant constant skewt": ((120, 35), (80, 15), (78, 14)),
    "ar constant skewt": ((129, 41), (95, 21), (89, 17)),
    "ar garch skewt": ((69, 8), (68, 7), (64, 8)),
    "ar gjr skewt": ((62, 5), (58, 5), (50, 5)),
    "ar gjr moving-skew skewt": ((51, 4), (44, 2), (40, 2)),
    "ar gjr moving skewt": ((45, 3), (42, 1), (36, 1)),
}
# The same for other copulas, on the last of those margins.
COPULAS = {
    "constant gaussian": ((44, 1), (41, 1), (35, 2)),
    "dynamic t": ((43, 2), (42, 1), (36, 1)),
    "constant t": ((44, 2), (41, 1), (35, 1)),
}
# With a constant correlation: the days between refits, and the exceptions.
CHECKED = {
    "constant constant normal": (1, ((104, 44), (71, 28), (70, 33))),
    "constant gjr normal": (50, ((73, 28), (58, 21), (56, 20))),
}
REFIT_EVERY = 5


def _prices(symbols: Sequence[str]) -> Prices:
    """On every weekday. The Nikkei's first price is carried from the year before."""
    quoted = load_prices("world-indices.csv", symbols, "1993-12-30", "2000-07-10")
    aligned = align(quoted, calendar="weekdays", start=FIRST_DAY)
    columns = zip(aligned.symbols, aligned.closes.T, strict=True)
    return {symbol: PriceSeries(aligned.dates, closes) for symbol, closes in columns}


def _returns(symbols: Sequence[str]) -> Returns:
    return align(_prices(symbols)).returns()


def _margin(parts: str, symbol: str = "") -> dict[str, Any]:
    mean, volatility, *moving, innovations = parts.split()
    lag = 3 if (mean, symbol) == ("own-ar", "SP500") else 1
    return {
        "mean": {"kind": "arma", "ar": [lag]} if mean.endswith("ar") else {"kind": mean},
        "volatility": {"kind": volatility},
        "innovations": {
            "kind": innovations,
            "moving": "skew" if "moving-skew" in moving else bool(moving),
        },
    }


def _margins(parts: str, symbols: Sequence[str]) -> dict[str, Any]:
    """The paper's fits give the S&P 500 lag 3 ("own-ar"); its forecasts are listed with lag 1."""
    return {"margin": _margin(parts), "margins": {one: _margin(parts, one) for one in symbols}}


def _copula(name: str) -> dict[str, Any]:
    dynamics, family = name.replace("dynamic", "auto").split()
    return {"kind": "copula", "family": {"kind": family}, "dynamics": dynamics}


def _fit_margin(innovations: str, symbol: str) -> Estimates:
    margin = _margin(f"own-ar gjr {innovations}", symbol)
    return fit_once({"margin": margin, "dependence": {"kind": "portfolio"}}, _returns([symbol]))


def log_likelihood(innovations: str, symbol: str) -> float:
    return percent_log_likelihood(_fit_margin(innovations, symbol))


def copula_log_likelihood(copula: str, pair: str) -> float:
    symbols = pair.split("-")
    spec = {**_margins("own-ar gjr normal", symbols), "dependence": _copula(copula)}
    fitted = fit_once(spec, _returns(symbols)).dependence.log_likelihood
    assert fitted is not None
    return fitted


def count_exceptions(
    margin: str, dependence: str, pair: Sequence[str], refit_every: int, runner: Runner
) -> list[int]:
    """At 0.95 and 0.99, holding one unit of each index."""
    joint = {"kind": dependence} if dependence == "ccc" else _copula(dependence)
    prices = _prices(pair)
    days = runner.backtest(
        {**_margins(margin, pair), "dependence": joint, "window": "all"},
        prices,
        [Position(symbol, quantity=1) for symbol in pair],
        [0.95, 0.99],
        start=start_of_last(1000, prices),
        refit_every=refit_every,
    )
    return [exceptions(days, level) for level in (0, 1)]


def _backtest_rows(runner: Runner) -> Iterator[list[object]]:
    published = [
        *((margin, "dynamic gaussian", counts) for margin, counts in MARGINS.items()),
        *(("ar gjr moving skewt", copula, counts) for copula, counts in COPULAS.items()),
        ("own-ar gjr moving skewt", "constant gaussian", COPULAS["constant gaussian"]),
    ]
    experiments = [
        *((margin, "ccc", "checked", *figures) for margin, figures in CHECKED.items()),
        *((margin, copula, "paper", REFIT_EVERY, counts) for margin, copula, counts in published),
    ]
    for margin, dependence, source, interval, counts in experiments:
        measured = (count_exceptions(margin, dependence, one, interval, runner) for one in PAIRS)
        cells = map(beside, map(slashed, counts), map(slashed, measured))
        yield [margin, dependence, source, *cells]


def _likelihood_rows(
    rows: Iterable[tuple[str, str, Sequence[float]]],
    names: Sequence[str],
    measure: Callable[[str, str], float],
) -> Iterator[list[object]]:
    for model, source, figures in rows:
        measured = (f"{measure(model, name):.1f}" for name in names)
        yield [model, source, *map(beside, figures, measured)]


def rerun(runner: Runner) -> None:
    pairs = ["-".join(pair) for pair in PAIRS]
    print_table(
        "Fantazzini: log-likelihoods of AR-GJR margins.",
        ["Innovations", "Source", *INDICES],
        _likelihood_rows(LIKELIHOODS, INDICES, log_likelihood),
    )
    print_table(
        "Fantazzini: log-likelihoods of copulas on normal margins.",
        ["Copula", "Source", *pairs],
        _likelihood_rows(COPULA_LIKELIHOODS, pairs, copula_log_likelihood),
    )
    print_table(
        "Fantazzini: exceptions at 0.95 / 0.99 in 1,000 days.",
        ["Mean, volatility, innovations", "Dependence", "Source", *pairs],
        _backtest_rows(runner),
    )
