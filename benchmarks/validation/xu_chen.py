"""Xu and Chen (2012), Measuring Portfolio Value at Risk: Tables 5, 6 and 9."""

from collections.abc import Iterator
from typing import Any

from benchmarks.validation.common import (
    Prices,
    beside,
    equal_weights,
    fit_once,
    load_prices,
    print_table,
    slashed,
)
from benchmarks.validation.runner import Runner
from varcore import PRESETS, align
from varcore.backtesting import Day, evaluate

# Preset: the paper's name for the model, and its exceptions.
PUBLISHED = {
    "hs": ("HS", 1),
    "hs-age": ("AWHS", 13),
    "hs-dcc": ("DVWHS", 7),
    "hs-ewma": ("EVWHS", 4),
    "normal": ("mvn", 11),
    "normal-mc": ("MC-mvn", 10),
    "dcc-normal": ("DVW-mvn", 4),
    "ewma-normal": ("EVW-mvn", 4),
    "t": ("mvt", 11),
    "t-mc": ("MC-mvt", 11),
    "dcc-t": ("DVW-mvt", 4),
    "ewma-t": ("EVW-mvt", 4),
    "copula-gaussian-empirical": ("MC-GCp", 4),
    "copula-gaussian-normal": ("MC-GCn", 1),
    "copula-t-empirical": ("MC-tCp", 3),
    "copula-t-normal": ("MC-tCn", 1),
    "copula-gumbel-empirical": ("MC-GuCp", 6),
    "copula-gumbel-normal": ("MC-GuCn", 2),
    "copula-clayton-empirical": ("MC-ClCp", 2),
    "copula-clayton-normal": ("MC-ClCn", 1),
    "copula-frank-empirical": ("MC-FrCp", 7),
    "copula-frank-normal": ("MC-FrCn", 1),
}
CHECKED = {"hs": 3, "hs-age": 13, "normal": 4, "ewma-normal": 8, "hs-ewma": 5}
WINDOW = 2599
# Their DCC models give the S&P 500 an MA(2) mean, and the Hang Seng a constant one.
MA2 = {"kind": "arma", "ma": [1, 2]}
# Tables 5 and 6.
MARGINS = {
    "HSI": {"mu": 5.597e-4, "omega": 1.292e-6, "alpha": 0.0687, "beta": 0.9279},
    "SP500": {
        "mu": 3.652e-4,
        "ma1": -0.0605,
        "ma2": -0.04252,
        "omega": 1.302e-6,
        "alpha": 0.08193,
        "beta": 0.911,
    },
}


def _prices() -> Prices:
    return load_prices("world-indices.csv", ["HSI", "SP500"], "2000-01-03", "2012-03-29")


def _spec(preset: str) -> dict[str, Any]:
    own = {"SP500": PRESETS[preset].spec.margin.model_dump() | {"mean": MA2}}
    return {"preset": preset, "window": WINDOW, "margins": own if "dcc" in preset else {}}


def _margin_rows() -> Iterator[list[object]]:
    found = fit_once(_spec("dcc-normal"), align(_prices()).returns()[:WINDOW]).margins
    for symbol, published in MARGINS.items():
        ours = found[symbol].parameters
        yield [
            symbol,
            ", ".join(
                f"`{name}` {beside(f'{value:.3g}', f'{ours[name]:.3g}')}"
                for name, value in published.items()
            ),
        ]


def run(preset: str, runner: Runner) -> list[Day]:
    prices, spec = _prices(), _spec(preset)
    return runner.backtest(spec, prices, equal_weights(prices), [0.99], refit_every=1)


def _rows(runner: Runner) -> Iterator[list[object]]:
    for preset, (name, published) in PUBLISHED.items():
        level = evaluate(run(preset, runner)).levels[0]
        tests = [level.tests.kupiec, level.tests.conditional_coverage]
        p_values = slashed(f"{test.p_value:.3f}" for test in tests)
        counts = [published, CHECKED.get(preset, ""), f"**{level.exceptions}**"]
        yield [name, f"`{preset}`", *counts, p_values]


def rerun(runner: Runner) -> None:
    print_table("Xu and Chen: the margins of DCC.", ["Index", "Parameters"], _margin_rows())
    print_table(
        "Xu and Chen: exceptions at 0.99 in 374 days.",
        ["Model", "Preset", "Paper", "Checked", "Measured", "p: Kupiec / conditional coverage"],
        _rows(runner),
    )
