"""Margin specs, real returns and simulated ones."""

from functools import cache

import numpy as np

from tests.reference import shipped_closes
from varcore.margins.estimation import estimate_margin
from varcore.margins.margin import Margin
from varcore.spec.margins import MarginSpec


def margin_spec(mean="constant", volatility="garch", innovations="normal"):
    """Each part is its JSON, or just its kind."""
    parts = {"mean": mean, "volatility": volatility, "innovations": innovations}
    return MarginSpec(
        **{key: {"kind": part} if isinstance(part, str) else part for key, part in parts.items()}
    )


def arma(**lags):
    return {"kind": "arma", **lags}


def moving(kind, **options):
    return {"kind": kind, "moving": True, **options}


# Every kind of every part appears at least once.
SPECS = {
    "hs": margin_spec("zero", "constant", "empirical"),
    "constant-t": margin_spec("constant", "constant", "t"),
    "ewma": margin_spec("zero", "ewma", "normal"),
    "ewma-fixed-t": margin_spec("constant", "ewma", {"kind": "t", "dof": 5.0}),
    "arch3": margin_spec(arma(ma=[1, 2]), {"kind": "arch", "q": 3}, "skewnormal"),
    "garch": margin_spec("constant", {"kind": "garch", "start": "sample"}, "normal"),
    "fhs": margin_spec("constant", "gjr", {"kind": "empirical", "estimated_under": {"kind": "t"}}),
    "gjr-skewt": margin_spec("constant", "gjr", "skewt"),
    "gjr22": margin_spec(arma(ar=[3]), {"kind": "gjr", "p": 2, "q": 2, "start": "sample"}, "t"),
    "egarch-skewt": margin_spec("constant", "egarch", "skewt"),
    "egarch21": margin_spec(arma(ar=[1]), {"kind": "egarch", "p": 2, "start": "sample"}, "t"),
    "egarch12": margin_spec("zero", {"kind": "egarch", "q": 2}, "normal"),
    "arma-evt": margin_spec(arma(ar=[1, 2], ma=[1]), "garch", "evt"),
    "moving-skewt": margin_spec(arma(ar=[1]), "gjr", moving("skewt")),
    "moving-t": margin_spec("constant", "garch", moving("t")),
    "moving-skewnormal": margin_spec("constant", "garch", moving("skewnormal")),
    "sv": margin_spec(arma(ar=[1]), "sv", "normal"),
    "sv-t": margin_spec("constant", "sv", "t"),
    "sv-evt": margin_spec(
        "zero", "sv", {"kind": "evt", "estimated_under": {"kind": "t", "dof": 8}}
    ),
    "moving-skew": margin_spec(arma(ar=[1]), "gjr", {"kind": "skewt", "moving": "skew"}),
    "moving-skew-fixed-dof": margin_spec("zero", "garch", moving("skewt", dof=6.0)),
}


def log_returns(closes):
    return np.diff(np.log(closes.dropna().to_numpy()))


@cache
def real_returns(symbol="SPX"):
    return log_returns(shipped_closes()[symbol])


def fit(spec, returns, *, standard_errors=False, **options):
    return estimate_margin(spec, returns, name="X", standard_errors=standard_errors, **options)


def next_var(estimate, returns):
    """At 99%, as a return."""
    margin, _ = Margin.at_start(estimate).filter(returns)
    return -(margin.mean + margin.volatility * margin.innovations().quantile(0.01))


def forecast_log_likelihood(estimate, returns):
    """From the slope of each day's forecast cdf, not from the likelihood's code."""
    margin, total = Margin.at_start(estimate), 0.0
    for day in returns:
        z = (day - margin.mean) / margin.volatility
        below, above = margin.innovations().cdf(np.array([z - 1e-5, z + 1e-5]))
        total += np.log((above - below) / 2e-5 / margin.volatility)
        margin, _ = margin.filter(np.array([day]))
    return total


def garch_t_returns(n, seed):
    """omega 2e-6, alpha 0.08, beta 0.9, nu 5."""
    returns, variance = np.random.default_rng(seed).standard_t(5, n) * np.sqrt(3 / 5), 1e-4
    for t in range(n):
        returns[t] *= variance**0.5
        variance = 2e-6 + 0.08 * returns[t] ** 2 + 0.9 * variance
    return returns
