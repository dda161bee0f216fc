import numpy as np
import pytest
from arch import arch_model

from tests.books import (
    BOOK,
    VALUES,
    factor_returns,
    fitted,
    notice_codes,
    risk_of,
    shipped_returns,
    shocks_of,
)
from tests.reference import price_series, reference_closes
from varcore import align

RETURNS = shipped_returns().last(1000)
PNL = np.expm1(RETURNS.values) @ VALUES


def kth_worst(pnl, k):
    return -np.sort(pnl)[k - 1]


def test_hs_is_the_third_worst_of_250_fully_revalued_days():
    assert risk_of(fitted("hs", RETURNS), BOOK).var == pytest.approx(kth_worst(PNL[-250:], 3))


def test_the_window_rolls_forward_with_the_filter():
    fit = fitted("hs", RETURNS[:600]).filter(RETURNS[600:])
    assert risk_of(fit, BOOK).var == pytest.approx(kth_worst(PNL[-250:], 3))


@pytest.mark.parametrize("decay", [0.94, 0.995])
def test_age_weights_are_heaviest_on_the_newest_day(decay):
    weights = [(1 - decay) * decay**age / (1 - decay**1000) for age in range(1000)]
    reached, tail = 0.0, 0.0
    for pnl, weight in sorted(zip(PNL[::-1], weights, strict=True)):
        tail -= pnl * min(weight, 0.1 - reached)
        if (reached := reached + weight) >= 0.1:
            break
    risk = risk_of(fitted({"preset": "hs-age", "decay": decay}, RETURNS), BOOK, 0.9)
    assert (risk.var, risk.es) == pytest.approx((-pnl, tail / 0.1))


@pytest.mark.parametrize("estimated_for", [BOOK, {"WTI": 1.0}])
def test_hs_ewma_rescales_the_books_pnl_by_its_own_volatility(estimated_for):
    variances = [np.average(PNL[:75] ** 2, weights=0.94 ** np.arange(75))]
    for pnl in PNL:
        variances.append(0.94 * variances[-1] + 0.06 * pnl**2)
    rescaled = PNL * np.sqrt(variances[-1] / np.array(variances[:-1]))
    fit = fitted("hs-ewma", RETURNS, estimated_for)
    assert risk_of(fit, BOOK).var == pytest.approx(kth_worst(rescaled, 10))
    assert not notice_codes(fit, BOOK)


@pytest.mark.parametrize("book", [BOOK, {"SPX": 1.0, "NASDAQ": -1.0}])
def test_hs_dcc_rescales_the_books_pnl_by_its_dcc_volatility(book):
    fit = fitted({"preset": "hs-dcc", "window": 700}, RETURNS[:700]).filter(RETURNS[700:])
    values = np.array([book.get(symbol, 0.0) for symbol in RETURNS.symbols])
    a, b, target = (fit.estimates.dependence.parameters[key] for key in ("a", "b", "correlation"))
    shocks, margins = shocks_of(fit, RETURNS), fit.margins.values()
    volatilities = np.vstack([shocks.volatilities, [margin.volatility for margin in margins]])
    q, book_volatility = np.array(target), []
    for z, sigma in zip([*shocks.standardized(), np.zeros(3)], volatilities, strict=True):
        v = values * sigma / np.sqrt(q.diagonal())
        book_volatility.append(np.sqrt(v @ q @ v))
        q = (1 - a - b) * np.array(target) + a * np.outer(z, z) + b * q
    expected = np.expm1([margin.mean for margin in margins]) @ values
    surprises = np.expm1(RETURNS.values) @ values - expected
    rescaled = expected + surprises * book_volatility[-1] / book_volatility[:-1]
    assert risk_of(fit, book).var == pytest.approx(kth_worst(rescaled[-700:], 7))


def filtered_by_arch(returns):
    result = arch_model(100 * returns, o=1, dist="t").fit(disp="off")
    tomorrow = np.sqrt(result.forecast().variance.iloc[-1, 0])
    return (result.params["mu"] + tomorrow * result.std_resid) / 100


def test_fhs_matches_one_built_on_arch():
    scenarios = np.column_stack([filtered_by_arch(column) for column in RETURNS.values.T])
    expected = kth_worst(np.expm1(scenarios) @ VALUES, 10)
    assert risk_of(fitted("fhs", RETURNS), BOOK).var == pytest.approx(expected, rel=1e-3)


def test_fhs_portfolio_matches_one_built_on_arch():
    gross = np.abs(VALUES).sum()
    expected = kth_worst(gross * filtered_by_arch(PNL / gross), 10)
    fit = fitted("fhs-portfolio", RETURNS, BOOK)
    assert risk_of(fit, BOOK).var == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["hs", "hs-age", "hs-ewma", "ewma-normal"])
def test_two_thousand_assets_get_the_var_of_their_own_pnl(name):
    returns = factor_returns(100, 2000)
    book, whole = dict.fromkeys(returns.symbols, 1.0), {"S000": 1.0}
    changes = returns.values if name == "ewma-normal" else np.expm1(returns.values)
    total = changes.mean(axis=1, keepdims=True)
    one = type(returns)(("S000",), total if name == "ewma-normal" else np.log1p(total))
    wide = risk_of(fitted(name, returns, book), book).var
    # Each EWMA variance starts from a backcast, of which 0.94^100 = 0.2% is left.
    assert wide == pytest.approx(2000 * risk_of(fitted(name, one, whole), whole).var, rel=2e-3)


def test_fhs_of_two_thousand_assets_gives_each_its_own_var():
    returns = factor_returns(400, 2000)
    forecast = fitted("fhs", returns).forecast()
    for column in (0, 1999):
        book = {returns.symbols[column]: 1.0}
        alone = type(returns)(tuple(book), returns.values[:, [column]])
        assert forecast.losses(book).risk(0.99) == risk_of(fitted("fhs", alone), book)


@pytest.mark.parametrize(
    ("name", "checked"),
    [("hs", 3), ("hs-age", 13), ("normal", 4), ("ewma-normal", 8), ("hs-ewma", 5)],
)
def test_exceptions_on_xu_and_chens_data_match_an_independent_count(name, checked):
    closes = reference_closes("world-indices.csv").loc["2000-01-03":"2012-03-29", ["HSI", "SP500"]]
    returns, book = align(price_series(closes)).returns(), {"HSI": 0.5, "SP500": 0.5}
    assert len(returns) == 2599 + 374
    spec, exceptions = {"preset": name, "window": 2599}, 0
    fit = fitted(spec, returns[:2599], book)
    for day in range(2599, len(returns)):
        exceptions += -np.expm1(returns.values[day]).mean() > risk_of(fit, book).var
        # Only the normal has parameters to estimate again.
        today = returns[day : day + 1]
        fit = fitted(spec, returns[: day + 1]) if name == "normal" else fit.filter(today)
    assert abs(exceptions - checked) <= 1
