"""Published figures and hard series. The papers' log-likelihoods are for returns in percent."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

from tests.reference import reference_closes, reference_path
from tests.varcore.margins.cases import (
    SPECS,
    arma,
    fit,
    forecast_log_likelihood,
    log_returns,
    margin_spec,
    moving,
    next_var,
)


def test_the_dem_gbp_benchmark_of_fiorentini_calzolari_and_panattoni():
    returns = pd.read_csv(reference_path("data/dem-gbp-returns.csv"))["return_pct"].to_numpy()
    estimate = fit(SPECS["garch"], returns, standard_errors=True)
    coefficients = [-0.00619041, 0.0107613, 0.153134, 0.805974]
    errors = [0.00918935, 0.00649319, 0.0535317, 0.0724614]
    assert_allclose(list(estimate.parameters.values()), coefficients, rtol=2e-5)
    assert_allclose(list(estimate.standard_errors.values()), errors, rtol=2e-5)
    assert estimate.log_likelihood == pytest.approx(-1106.6079, abs=1e-4)


@pytest.mark.parametrize(
    ("symbol", "lag", "published"),
    [
        ("SP500", 3, [-2167, -2142, -2114, -2106]),
        ("DAX", 1, [-2655, -2641, -2630, -2621]),
        ("NIKKEI", 1, [-2823, -2820, -2767, -2765]),
    ],
)
def test_fantazzinis_margins(symbol, lag, published):
    closes = reference_closes("world-indices.csv")[symbol].dropna()
    days = pd.bdate_range("1994-01-03", "2000-07-10")
    returns = 100 * log_returns(closes.reindex(days, method="ffill"))
    assert len(returns) == 1700
    estimates = [
        fit(margin_spec(arma(ar=[lag]), "gjr", innovations), returns)
        for innovations in ("normal", moving("skewnormal"), moving("t"), moving("skewt"))
    ]
    # Ours counts every day. The usual autoregression, like arch's, leaves out those without a lag.
    ours = [one.log_likelihood - forecast_log_likelihood(one, returns[:lag]) for one in estimates]
    assert_allclose(ours, published, rtol=0, atol=4)


@pytest.mark.parametrize(
    ("file", "symbols", "published"),
    [
        # The paper prints -5012 for this GARCH, 1,953 below its own EGARCH; arch stands in.
        ("us-indices.csv", "GSPC IXIC DJI", [None, -3059]),
        ("us-stocks-close.csv", "JPM BAC WFC C GS PNC", [-4411, -4398]),
        ("us-stocks-close.csv", "AAPL MSFT GOOGL INTC IBM ORCL", [-3443, -3410]),
    ],
)
def test_the_portfolios_of_xiao_et_al(file, symbols, published):
    closes = reference_closes(file).loc["2008-01-02":"2016-09-27", symbols.split()]
    returns = 100 * np.diff(np.log(closes.dropna()), axis=0).mean(axis=1)
    assert len(returns) == 2200
    ours = [
        fit(margin_spec("constant", kind, "skewt"), returns).log_likelihood
        for kind in ("garch", "egarch")
    ]
    garch = published[0] or arch_model(returns, dist="skewt").fit(disp="off").loglikelihood
    assert_allclose(ours, [garch, published[1]], rtol=0, atol=4)


@pytest.mark.parametrize("symbol", ["EURDKK", "BTC"])
def test_the_calmest_and_the_wildest_series_reach_archs_optimum(symbol):
    returns = log_returns(reference_closes("stress.csv")[symbol])[-1000:]
    theirs = arch_model(returns / returns.std(), o=1, dist="skewt").fit(disp="off")
    in_fractions = theirs.loglikelihood - 1000 * np.log(returns.std())
    assert fit(SPECS["gjr-skewt"], returns).log_likelihood == pytest.approx(in_fractions, abs=0.01)


def test_the_pegged_lev_gets_a_constant_variance():
    returns = log_returns(reference_closes("stress.csv")["EURBGN"])
    estimate = fit(SPECS["gjr-skewt"], returns)
    assert estimate.flat
    assert next_var(estimate, returns) == pytest.approx(2.326 * returns.std(), rel=0.01)


@pytest.mark.parametrize("name", ["garch", "fhs", "gjr-skewt", "egarch-skewt", "moving-skewt"])
def test_var_after_the_francs_floor_broke_is_finite_and_decays(name):
    closes = reference_closes("ecb-fx.csv")["EURCHF"]
    samples = [
        log_returns(closes[:day])[-1000:]
        for day in ("2015-01-14", "2015-01-16", "2015-03-02", "2015-06-01")
    ]
    before, *after = (next_var(fit(SPECS[name], sample), sample) for sample in samples)
    assert 0.3 > after[0] > after[1] > after[2] > before
