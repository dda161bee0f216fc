"""How often the tests of overlapping ten-day periods reject a correct model, and a low one."""

import argparse
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from scipy import stats

from benchmarks.validation.common import print_table
from varcore.backtesting import Day, LevelForecast, Period
from varcore.backtesting.coverage import coverage_tests
from varcore.backtesting.periods import interleaved, overlapping_tests

HORIZON, CONFIDENCE, PERIODS = 10, 0.99, 2500
# The forecast volatility as a share of the true one.
CASES = {"Correct": 1.0, "Too low": 0.8}
_DATES = [date(2000, 1, 1) + timedelta(number) for number in range(PERIODS + HORIZON)]


def rejections(runs: int, share: float) -> Counter[str]:
    """On independent normal days."""
    z, size = stats.norm.ppf(CONFIDENCE), share * HORIZON**0.5
    forecast = LevelForecast(CONFIDENCE, size * z, size * stats.norm.pdf(z) / (1 - CONFIDENCE))
    periods = [Period(HORIZON, since) for since in _DATES[:PERIODS]]
    counts: Counter[str] = Counter()
    for seed in range(runs):
        daily = np.random.default_rng(seed).standard_normal(PERIODS + HORIZON - 1)
        pnl = np.convolve(daily, np.ones(HORIZON), "valid")
        rows = zip(_DATES[HORIZON:], pnl.tolist(), periods, strict=True)
        days = [Day(end, made, (forecast,), period=period) for end, made, period in rows]
        valid = overlapping_tests(interleaved(days, HORIZON), CONFIDENCE)
        tests = {f"`{name}`": test for name, test in valid if test.p_value is not None}
        naive = coverage_tests(-pnl > forecast.var, 1 - CONFIDENCE).kupiec
        tests["Kupiec's, were the overlap ignored"] = naive
        counts.update({name: int(bool(test.reject)) for name, test in tests.items()})
    return counts


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="histories for each column")
    runs = parser.parse_args(arguments).runs
    columns = [rejections(runs, share) for share in CASES.values()]
    print_table(
        f"Rejections in {runs:,} simulated histories of {PERIODS:,} periods.",
        ["Test", *CASES],
        ([test, *(f"{counts[test] / runs:.1%}" for counts in columns)] for test in columns[0]),
    )


if __name__ == "__main__":
    main()
