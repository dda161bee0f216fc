"""How often each test rejects a correct model at 0.99, and one whose volatility is a fifth low."""

import argparse
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from scipy import stats

from benchmarks.validation.common import print_table
from varcore.backtesting import Day, LevelForecast, evaluate
from varcore.backtesting.report import LevelTests

CONFIDENCES = (0.975, 0.99)
_DOF = 5
# The name, the number of days, and the forecast volatility as a share of the true one.
CASES = [
    (f"{name}, {n_days:,} days", n_days, share)
    for name, share in (("Correct", 1.0), ("Too low", 0.8))
    for n_days in (250, 1000)
]


def simulate(seed: int, n_days: int, share: float) -> list[Day]:
    """Student's t(5) P&L of wandering volatility, forecast with the right shape."""
    rng, law = np.random.default_rng(seed), stats.t(_DOF)
    scale = np.exp(0.6 * np.sin(np.arange(n_days) / 25 + rng.uniform(0, 7)))
    losses, forecast = scale * rng.standard_t(_DOF, n_days), share * scale
    levels = [
        (confidence, var, law.pdf(var) * (_DOF + var**2) / (_DOF - 1) / (1 - confidence))
        for confidence, var in zip(CONFIDENCES, law.ppf(CONFIDENCES), strict=True)
    ]
    columns = zip(losses, forecast, law.cdf(losses / forecast), strict=True)
    return [
        Day(
            date(2000, 1, 1) + timedelta(number),
            -loss,
            tuple(LevelForecast(level, size * var, size * es) for level, var, es in levels),
            probability=probability,
            variance=size**2 * _DOF / (_DOF - 2),
        )
        for number, (loss, size, probability) in enumerate(columns)
    ]


def rejections(runs: int, n_days: int, share: float) -> Counter[str]:
    """A test that cannot be computed does not reject."""
    counts: Counter[str] = Counter()
    for seed in range(runs):
        report = evaluate(simulate(seed, n_days, share))
        tests = dict(report.levels[-1].tests) | {"multilevel": report.multilevel}
        counts.update(name for name, test in tests.items() if test.reject)
    return counts


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="histories for each column")
    runs = parser.parse_args(arguments).runs
    columns = {name: rejections(runs, n_days, share) for name, n_days, share in CASES}
    print_table(
        f"Rejections in {runs:,} simulated histories.",
        ["Test", *columns],
        (
            [f"`{test}`", *(f"{counts[test] / runs:.1%}" for counts in columns.values())]
            for test in (*LevelTests.model_fields, "multilevel")
        ),
    )


if __name__ == "__main__":
    main()
