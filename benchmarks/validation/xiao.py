"""Xiao, Mao, Niu and Kang (2024), Univariate and Multivariate Volatility Models: Tables 5 to 13."""

from collections.abc import Iterator

from benchmarks.validation.common import (
    Prices,
    beside,
    equal_weights,
    fit_once,
    load_prices,
    percent_log_likelihood,
    print_table,
    slashed,
)
from benchmarks.validation.runner import Runner
from varcore import align
from varcore.backtesting import evaluate

SAMPLE = 2200
PORTFOLIOS = {
    "Index": ("us-indices.csv", "GSPC IXIC DJI"),
    "Bank": ("us-stocks-close.csv", "JPM BAC WFC C GS PNC"),
    "Tech": ("us-stocks-close.csv", "AAPL MSFT GOOGL INTC IBM ORCL"),
}

# The paper's figure and the checked one: a log-likelihood, or DCC's a, b and nu.
FITS = {
    ("Index", "garch-skewt"): ("-5012", "-3126.2"),
    ("Index", "egarch-skewt"): ("-3059", "-3058.5"),
    ("Index", "dcc-t"): ("0.044, 0.917, 9.25", "0.048, 0.921, 8.95"),
    ("Bank", "garch-skewt"): ("-4411", "-4411.0"),
    ("Bank", "egarch-skewt"): ("-4398", "-4399.4"),
    ("Bank", "dcc-t"): ("0.011, 0.981, 4.93", "0.014, 0.977, 4.91"),
    ("Tech", "garch-skewt"): ("-3443", "-3440.9"),
    ("Tech", "egarch-skewt"): ("-3410", "-3409.1"),
    ("Tech", "dcc-t"): ("0.019, 0.950, 4.40", "0.021, 0.943, 4.73"),
}
# The paper's exceptions, the checked ones, and the paper's MAE and RMSE of variance.
FORECASTS = {
    ("Index", "garch-skewt"): (8, 8, 0.842, 1.975),
    ("Index", "egarch-skewt"): (9, 9, 0.831, 1.971),
    ("Index", "bekk-t"): (11, None, 0.825, 1.959),
    ("Index", "gogarch"): (11, None, 0.756, 1.920),
    ("Index", "dcc-t"): (7, None, 0.827, 1.954),
    ("Index", "dcc-skewt"): (7, None, 0.827, 1.954),
    ("Bank", "garch-skewt"): (9, 10, 1.880, 3.571),
    ("Bank", "egarch-skewt"): (9, 10, 1.844, 2.502),
    ("Bank", "gogarch"): (6, None, 1.871, 2.553),
    ("Bank", "dcc-t"): (8, None, 2.045, 3.559),
    ("Bank", "dcc-skewt"): (8, None, 2.045, 3.559),
    ("Tech", "garch-skewt"): (8, 8, 1.234, 2.576),
    ("Tech", "egarch-skewt"): (8, 6, 1.217, 2.496),
    ("Tech", "gogarch"): (1, None, 1.263, 2.599),
    ("Tech", "dcc-t"): (7, None, 1.366, 2.630),
    ("Tech", "dcc-skewt"): (7, None, 1.366, 2.630),
}


def _prices(portfolio: str) -> Prices:
    file, symbols = PORTFOLIOS[portfolio]
    return load_prices(file, symbols.split(), "2008-01-02", "2018-12-28")


def fitted(portfolio: str, preset: str) -> str:
    estimates = fit_once({"preset": preset}, align(_prices(portfolio)).returns()[:SAMPLE])
    if preset == "dcc-t":
        return "{a:.3f}, {b:.3f}, {nu:.2f}".format_map(estimates.dependence.parameters)
    return f"{percent_log_likelihood(estimates):.1f}"


def _forecast_rows(runner: Runner) -> Iterator[list[object]]:
    for (portfolio, preset), (published, checked, *errors) in FORECASTS.items():
        prices = _prices(portfolio)
        spec = {"preset": preset, "window": SAMPLE}
        report = evaluate(
            runner.backtest(spec, prices, equal_weights(prices), [0.99], refit_every=None)
        )
        ours = (report.variance_errors.mae, report.variance_errors.rmse)
        yield [
            portfolio,
            f"`{preset}`",
            published,
            checked or "",
            f"**{report.levels[0].exceptions}**",
            beside(
                slashed(f"{error:.3f}" for error in errors),
                slashed(f"{1e4 * error:.3f}" for error in ours if error is not None),
            ),
        ]


def rerun(runner: Runner) -> None:
    columns = ["Portfolio", "Preset", "Paper", "Checked", "Measured"]
    print_table(
        "Xiao et al.: log-likelihoods, and DCC's a, b and nu.",
        columns,
        (
            [name, f"`{one}`", *theirs, f"**{fitted(name, one)}**"]
            for (name, one), theirs in FITS.items()
        ),
    )
    print_table(
        "Xiao et al.: exceptions at 0.99, and errors of variance in squared percent.",
        [*columns, "MAE / RMSE of variance"],
        _forecast_rows(runner),
    )
