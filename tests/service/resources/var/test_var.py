import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from arch import arch_model
from scipy.stats import norm

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
    var_of,
)

VALUES = np.array([1_000_000, -400_000])


def log_returns(closes, days):
    return np.log(closes).diff().tail(days).to_numpy()


def test_historical_var_is_the_kth_worst_loss(api, closes):
    spec = {"preset": "hs", "window": 1000}
    answer = ask(api, positions=by_value(closes), spec=spec, confidence=[0.99, 0.95])
    worst = np.sort(-(closes.pct_change().tail(1000) @ VALUES))[::-1]
    assert [(one["confidence"], one["var"], one["es"]) for one in answer["results"]] == [
        pytest.approx((0.99, worst[9], worst[:10].mean())),
        pytest.approx((0.95, worst[49], worst[:50].mean())),
    ]
    assert (answer["as_of"], answer["observations"]) == (closes.index[-1], 1000)
    assert (answer["portfolio_value"], answer["gross_value"]) == (600_000, 1_400_000)
    assert (answer["label"], answer["spec"]["window"]) == ("hs(window=1000)", 1000)
    assert answer["warnings"] == []


def test_normal_var_is_the_textbook_formula(api, closes):
    pnl = log_returns(closes, 1000) @ VALUES
    (result,) = ask(api, positions=by_value(closes), spec="normal")["results"]
    z = norm.ppf(0.99)
    assert result["var"] == pytest.approx(z * pnl.std(ddof=1) - pnl.mean())
    assert result["es"] == pytest.approx(norm.pdf(z) / 0.01 * pnl.std(ddof=1) - pnl.mean())


def test_ewma_var_is_the_riskmetrics_recursion(api, closes):
    variance = 0.0
    for pnl in log_returns(closes, 1000) @ VALUES:
        variance = 0.94 * variance + 0.06 * pnl**2
    found = var_of(api, positions=by_value(closes), spec="ewma-normal")
    assert found == pytest.approx(norm.ppf(0.99) * math.sqrt(variance))


@pytest.mark.parametrize(
    ("spec", "model"), [("garch-normal", {}), ("gjr-skewt", {"o": 1, "dist": "skewt"})]
)
def test_garch_var_agrees_with_arch(api, closes, spec, model):
    fit = arch_model(100 * log_returns(closes, 1000) @ VALUES / 1.4e6, **model).fit(disp="off")
    shape = fit.params.iloc[len(fit.params) - fit.model.distribution.num_params :]
    quantile = fit.model.distribution.ppf(0.01, shape.to_numpy())
    forecast = fit.forecast()
    percent = forecast.mean.iloc[-1, 0] + math.sqrt(forecast.variance.iloc[-1, 0]) * quantile
    # Two optimisers stop at slightly different points of a flat likelihood.
    assert var_of(api, positions=by_value(closes), spec=spec) == pytest.approx(
        -1.4e4 * percent, rel=2e-3
    )


def test_the_default_answers_with_its_resolved_spec(api, closes):
    (default,) = [preset for preset in every_item(api, "/v1/presets", limit=5) if preset["default"]]
    answer = ask(api, positions=by_value(closes))
    assert answer["spec"] == default["spec"]
    assert answer["results"] == ask(api, positions=by_value(closes), spec=answer["spec"])["results"]


def test_every_answer_is_stored_as_it_was_given(api, closes):
    name = put_portfolio(api, by_value(closes))
    answers = [ask(api, portfolio=name, spec=spec) for spec in ("hs", "normal", "hs")]
    posted = ask(api, positions=by_value(closes))
    for answer in (*answers, posted):
        assert ok(api.get(f"/v1/var/{answer['id']}")) == answer
    path = f"/v1/portfolios/{name}/forecasts"
    assert every_item(api, path, limit=2) == answers
    assert every_item(api, path, model="normal") == answers[1:2]
    refused(api.get("/v1/var/nothing"), 404)


def test_later_prices_never_change_an_earlier_forecast(api):
    closes = real_closes(400)
    upload(api, closes[:-1])
    before = var_of(api, positions=by_value(closes))
    upload(api, closes[-1:] * 0.7)
    assert var_of(api, positions=by_value(closes), as_of=closes.index[-2]) == before
    assert var_of(api, positions=by_value(closes)) > 2 * before


def test_a_correction_counts_at_once_and_leaves_old_answers_alone(api):
    closes = real_closes(300)
    upload(api, closes)
    request = {"positions": by_value(closes), "spec": "normal"}
    old = ask(api, **request)
    closes.iloc[-5, 0] *= 0.8
    upload(api, closes)
    pnl = log_returns(closes, 299) @ VALUES
    assert var_of(api, **request) == pytest.approx(norm.ppf(0.99) * pnl.std(ddof=1) - pnl.mean())
    assert ok(api.get(f"/v1/var/{old['id']}")) == old


def test_neutral_and_empty_books_get_a_normal_answer(api, closes):
    a, _ = closes
    neutral = ask(api, positions=by_value(closes, [1e6, -1e6]))
    assert neutral["portfolio_value"] == 0 < neutral["results"][0]["var"]
    for spec in ("fhs", "normal", "gjr-skewt"):
        assert var_of(api, positions=by_value([a, a], [1e6, -1e6]), spec=spec) == 0


def test_a_series_that_holds_back_as_of_is_named(api):
    closes = real_closes(300)
    closes.iloc[-10:, 1] = np.nan
    upload(api, closes)
    answer = ask(api, positions=by_value(closes), spec="hs")
    (warning,) = answer["warnings"]
    assert answer["as_of"] == closes.index[-11]
    assert closes.columns[1] in warning["message"]


def test_weights_beside_money_need_a_portfolio_value(api, closes):
    a, b = closes
    positions = [{"symbol": a, "value": 1e6}, {"symbol": b, "weight": 0.5}]
    assert codes(ask(api, positions=positions, spec="hs")) == {"unscaled_weights"}
    assert ask(api, positions=positions, spec="hs", portfolio_value=2e6)["gross_value"] == 2e6


def test_simultaneous_requests_agree(api, closes):
    request = {"positions": by_value(closes), "spec": {"preset": "fhs", "window": 777}}
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: ask(api, **request), range(16)))
    assert len({answer["id"] for answer in answers}) == 16
    assert len({answer["results"][0]["var"] for answer in answers}) == 1


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"confidence": [95]}, 422, "send 0.95"),
        ({"confidence": 95}, 422, "send 0.95"),
        ({"confidence": [0.05]}, 422, "send 0.95"),
        ({"confidence": []}, 422, "confidence"),
        ({"spec": "hs", "confidence": [0.999]}, 422, "1000 returns"),
        ({"spec": {"preset": "hs", "window": 50}}, 422, "100 returns"),
        ({"spec": "fsh"}, 422, "unknown preset"),
        ({"spec": {"preset": 5}}, 422, "a spec is"),
        ({"spec": {"preset": "hs", "widow": 5}}, 422, "widow"),
        ({"spec": {"preset": "hs", "dof": 5}}, 422, "dof"),
        ({"spec": "hs", "model": "m"}, 422, "not both"),
        ({"model": "fhs"}, 404, '"spec": "fhs"'),
        ({"as_of": "2030-01-01"}, 422, "latest price"),
        ({"as_of": "1990-01-01"}, 422, "no day up to 1990-01-01"),
        ({"horizon_days": 251}, 422, "horizon_days"),
        ({"positions": [{"symbol": "A", "value": 1}]}, 422, "exactly one"),
        ({"alpha": 0.01}, 422, "alpha: unknown field"),
    ],
)
def test_a_bad_request_names_its_cause_and_stores_nothing(api, closes, change, status, cause):
    name = put_portfolio(api, by_value(closes))
    assert cause in refused(api.post("/v1/var", json={"portfolio": name} | change), status)
    assert every_item(api, f"/v1/portfolios/{name}/forecasts") == []


def test_too_little_history_says_how_much_is_needed(api):
    closes = real_closes(51)
    upload(api, closes)
    for spec in ("hs", "fhs", "normal"):
        detail = refused(api.post("/v1/var", json={"positions": by_value(closes), "spec": spec}))
        assert "at least 100 returns" in detail
        assert "there are 50" in detail


def test_an_unknown_symbol_gets_a_suggestion(api, closes):
    symbol = closes.columns[1]
    detail = refused(api.post("/v1/var", json={"positions": by_value([symbol.lower()], [1])}))
    assert f"did you mean {symbol}?" in detail
