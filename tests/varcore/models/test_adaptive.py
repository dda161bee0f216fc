"""The default model, against a plain loop over its published recipe, and on the hard cases."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.books import BOOK, VALUES, named, risk_of, shipped_returns
from tests.reference import price_series, reference_closes
from varcore import Returns, align, estimate, resolve_spec
from varcore.attribution import attribute, worst_scenarios
from varcore.errors import InvalidSpecError
from varcore.market.series import Action
from varcore.models.adaptive.series import SeriesFilter
from varcore.risk.lags import lag_notices


def damped(x, h):
    y = x / math.sqrt(h + x * x / 18)
    return y, 7 / 6 * h * y * y


def series_volatilities(moves):
    fast = medium = slow = 1.6 * np.abs(moves[:60]).mean() ** 2
    found = []
    for t, x in enumerate([*moves, 0.0]):
        found.append(h := 0.35 * fast + 0.25 * medium + 0.40 * slow)
        e = damped(x, h)[1]
        fast, medium = fast + 0.13 * (e - fast), medium + 0.04 * (e - medium)
        slow += max(0.0005, 1 / (t + 30)) * (e - slow)
    return np.sqrt(found)


def book_volatilities(pnl):
    fast, medium, trend, above, below, found = 1.0, 1.0, 0.0, 0.0, 20.0, []
    for x in [*pnl / (1.3 * np.abs(pnl).mean()), 0.0]:
        h = 0.4 + 0.3 * fast + 0.3 * medium
        found.append(math.sqrt(h) * math.exp(1.5 * above / below * trend))
        y, e = damped(x, h)
        above, below = above + trend * (min(abs(y), 3) - 0.75), below + trend**2
        fast, medium = fast + 0.17 * (e - fast), medium + 0.02 * (e - medium)
        trend += 0.17 * (y - trend)
    return np.array(found)


def test_it_equals_a_plain_loop():
    moves = shipped_returns().values
    volatilities = np.column_stack([series_volatilities(column) for column in moves.T])
    pnl = np.expm1(moves / volatilities[:-1] * volatilities[-1])[-2500:] @ VALUES
    scale = book_volatilities(pnl)
    worst = np.sort(-pnl * scale[-1] / scale[:-1])[-25:]
    risk = risk_of(estimate("default", shipped_returns()), BOOK)
    assert (risk.var, risk.es) == pytest.approx((worst[0], worst.mean()), rel=1e-10)


def test_ten_days_are_scaled_by_the_books_volatility_at_the_start_of_each_run():
    fit = estimate("default", shipped_returns())
    scale, forecast = book_volatilities(fit.forecast().gains @ VALUES), fit.forecast(10)
    pnl = forecast.gains @ VALUES * (scale[-1] / scale[:2491]) ** 0.75
    assert forecast.losses(BOOK).risk(0.99).var == pytest.approx(-np.sort(pnl)[24], rel=1e-10)


@pytest.mark.parametrize("horizon", [1, 10, 60])
def test_marginal_es_is_the_slope_of_es_though_the_book_moves_its_own_scale(horizon):
    forecast = estimate("default", shipped_returns()).forecast(horizon)
    [found] = attribute(forecast, BOOK, [0.99])
    for symbol, value in BOOK.items():
        up, down = (forecast.losses(BOOK | {symbol: value + step}).risk(0.99) for step in (1, -1))
        assert found.marginal_es[symbol] == pytest.approx((up.es - down.es) / 2, rel=1e-5)
        alone = forecast.losses({symbol: value}).risk(0.99).var
        assert found.standalone_var[symbol] == pytest.approx(alone, rel=1e-12)


def test_a_long_position_never_loses_more_than_its_value():
    moves = np.random.default_rng(0).normal(0, 0.01, (600, 1))
    moves[100], moves[-15:] = -2.5, -np.abs(moves[-15:]) * 6
    forecast = estimate("default", named(moves)).forecast()
    [worst] = worst_scenarios(forecast, {"S000": 1.0}, 1)
    assert 0.9 < worst.loss < 1
    assert worst.pnl_by_symbol["S000"] == pytest.approx(-worst.loss)


@pytest.mark.parametrize("zeros", [slice(0, 900), slice(300, 900)])
def test_a_series_that_wakes_after_a_run_of_zeros_soon_has_its_new_risk(zeros):
    moves = np.random.default_rng(1).normal(0, 0.01, (1000, 1))
    moves[zeros] = 0
    risk = risk_of(estimate("default", named(moves)), {"S000": 1.0})
    assert 0.5 * 0.0233 < risk.var < 2 * 0.0233
    assert risk.es < 4 * 0.0267


def after_a_peg(kind, days):
    """A peg of ten years, a fall of 15%, and `days` of floating at 1% a day."""
    rng = np.random.default_rng(3)
    moves = rng.normal(0, 0.01, 3001 + days)
    moves[3000] = -0.15
    if kind == "band":
        moves[600:3000] /= 100
    else:
        moves[:3000] *= 0.005 * (rng.random(3000) < 0.02) * (kind == "ticks")
    return moves[:, None]


@pytest.mark.parametrize("kind", ["hard", "ticks", "band"])
@pytest.mark.parametrize("days", [0, 5, 30, 200])
@pytest.mark.parametrize("horizon", [1, 10])
def test_a_peg_that_broke_has_the_risk_of_its_new_regime(kind, days, horizon):
    forecast = estimate("default", named(after_a_peg(kind, days))).forecast(horizon)
    floating = 0.0233 * math.sqrt(horizon)
    for side in (1.0, -1.0):
        losses = forecast.losses({"S000": side})
        assert 0.7 * floating < losses.risk(0.99).var < 2.2 * floating
        assert [one.code for one in losses.notices] == ["idle_history"]


def test_a_broken_peg_is_hedged_by_itself_and_by_its_inverse():
    moves = after_a_peg("hard", 30)
    returns = Returns(("A", "B", "C"), np.hstack([moves, moves, -moves]), frozenset("ABC"))
    fit = estimate("default", returns)
    for hedged in ({"A": 1.0, "B": -1.0}, {"A": 1.0, "C": 1.0}):
        assert risk_of(fit, hedged).es == 0


def test_a_peg_that_holds_keeps_its_small_risk():
    for kind in ("ticks", "band"):
        risk = risk_of(estimate("default", named(after_a_peg(kind, 0)[:-1])), {"S000": 1.0})
        assert risk.var < 0.001


def test_a_series_that_never_moves_has_no_risk():
    assert risk_of(estimate("default", named(np.zeros((200, 1)))), {"S000": 1.0}).es == 0


def test_a_broken_peg_raises_var_at_once_and_is_never_replayed_larger_than_it_was():
    closes = reference_closes("ecb-fx.csv")[["EURCHF"]]
    book = {"EURCHF": 1.0}

    def forecast(day):
        return estimate("default", align(price_series(closes[:day])).returns()).forecast()

    days = ("2015-01-14", "2015-01-15", "2015-03-16", "2015-12-31")
    before, after, later, settled = (forecast(day).losses(book).risk(0.99).var for day in days)
    assert after > 3 * before
    assert 0.015 < after < 0.1
    assert settled < later < 0.1
    # The fall was 14.4%. The book's own stage may scale it, but not by its 60 volatilities.
    assert worst_scenarios(forecast("2015-03-16"), book, 1)[0].loss < 0.3


@pytest.mark.parametrize("east", ["NIKKEI", "HSI"])
def test_twenty_days_keep_the_correlation_of_markets_that_close_at_different_hours(east):
    closes = reference_closes("world-indices.csv")[["SP500", east]]
    real = np.log(closes.ffill()).diff(20).tail(2500).corr().iloc[0, 1]
    returns = align(price_series(closes), calendar="book").returns()
    forecast = estimate("default", returns).forecast(20)
    assert np.corrcoef(forecast.gains.T)[0, 1] == pytest.approx(real, abs=0.07)
    hedged = {east: 1.0, "SP500": -1.0}
    assert forecast.losses(hedged).risk(0.99).var < forecast.losses({east: 1.0}).risk(0.99).var
    [notice] = lag_notices(returns.last(1000), hedged, 20)
    assert notice.code == "lagged_markets"


def test_markets_that_close_together_draw_no_warning_of_lags():
    assert not lag_notices(shipped_returns().last(1000), {"SPX": 1.0, "NASDAQ": 1.0}, 20)


@pytest.mark.parametrize(("days", "horizon"), [(3000, 10), (3000, 250), (300, 20)])
def test_independent_days_of_one_variance_grow_with_the_root_of_time(days, horizon):
    moves = np.random.default_rng(2).normal(0.1, 1, (days, 1))
    fit = estimate("default", Returns(("A",), moves, frozenset("A")))
    gains = fit.forecast(horizon).gains
    assert gains.std() == pytest.approx(math.sqrt(horizon), rel=0.2)
    assert abs(gains.mean()) < 0.1 * gains.std()


def test_specs_that_adjusted_the_earlier_default_still_resolve():
    assert resolve_spec({"preset": "default", "dof": 5}).preset == "fhs"
    assert resolve_spec({"combine": ["default", "hs"]}).calendar == "common"
    assert resolve_spec({"preset": "default", "window": 500}).preset == "fhs-adaptive"
    with pytest.raises(InvalidSpecError, match="takes no margin"):
        resolve_spec({"preset": "fhs-adaptive", "margin": {}})


@pytest.mark.parametrize("window", [None, 300, 1170, 2000])
def test_a_filter_on_the_prices_themselves_equals_one_on_their_table(window):
    closes = reference_closes("panel.csv.gz").iloc[-1250:, :3]
    first, second, third = price_series(closes).values()
    prices = {
        "A": replace(first, actions=(Action(closes.index[900].date(), 1.1, 0.5),)),
        "B": replace(second, closes=second.closes - 50, changes="absolute"),
        "C": third,
    }
    returns = align(prices, as_of=closes.index[1200].date()).returns()
    own, usual = SeriesFilter.of_prices(prices, 1200, window), SeriesFilter.of(returns, window)
    np.testing.assert_allclose(own.next_day().gains, usual.next_day().gains, 1e-12, 1e-15)
