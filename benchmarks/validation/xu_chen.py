"""Xu and Chen (2012), Measuring Portfolio Value at Risk: Table 9."""

from collections.abc import Iterator

from benchmarks.validation.common import equal_weights, load_prices, print_table, slashed
from benchmarks.validation.runner import Runner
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


def run(preset: str, runner: Runner) -> list[Day]:
    prices = load_prices("world-indices.csv", ["HSI", "SP500"], "2000-01-03", "2012-03-29")
    spec = {"preset": preset, "window": 2599}
    return runner.backtest(spec, prices, equal_weights(prices), [0.99], refit_every=1)


def _rows(runner: Runner) -> Iterator[list[object]]:
    for preset, (name, published) in PUBLISHED.items():
        level = evaluate(run(preset, runner)).levels[0]
        tests = [level.tests.kupiec, level.tests.conditional_coverage]
        p_values = slashed(f"{test.p_value:.3f}" for test in tests)
        counts = [published, CHECKED.get(preset, ""), f"**{level.exceptions}**"]
        yield [name, f"`{preset}`", *counts, p_values]


def rerun(runner: Runner) -> None:
    print_table(
        "Xu and Chen: exceptions at 0.99 in 374 days.",
        ["Model", "Preset", "Paper", "Checked", "Measured", "p: Kupiec / conditional coverage"],
        _rows(runner),
    )
