import math

import numpy as np
import pytest
from arch import arch_model
from scipy.stats import norm
from statsmodels.tsa.api import VAR

from service.resources.models.labels import label_of
from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
    var_of,
)
from varcore import PRESETS, resolve_spec


def test_a_fit_reports_arch_s_parameters_and_errors_in_fractions(api, closes):
    symbol = closes.columns[0]
    fit = fit_model(api, spec="garch-normal", symbols=[symbol])["fit"]
    oracle = arch_model(100 * np.log(closes[symbol]).diff().tail(1000)).fit(disp="off")
    margin, units = fit["margins"]["portfolio"], np.array([1e-2, 1e-4, 1, 1])
    assert (fit["as_of"], fit["observations"]) == (closes.index[-1], 1000)
    assert list(margin["parameters"]) == ["mu", "omega", "alpha", "beta"]
    assert list(margin["parameters"].values()) == pytest.approx(oracle.params * units, rel=2e-3)
    assert list(margin["standard_errors"].values()) == pytest.approx(
        oracle.std_err * units, rel=1e-2
    )
    assert margin["log_likelihood"] == pytest.approx(
        oracle.loglikelihood + 1000 * math.log(100), abs=0.01
    )


def test_new_prices_move_a_model_forward_without_a_refit(api):
    closes = real_closes(700, ["SPX"])
    upload(api, closes[:-30])
    model = fit_model(api, spec="garch-normal", symbols=list(closes))
    upload(api, closes[-30:])
    answer = ask(api, positions=by_value(closes, [1]), model=model["name"])

    mu, omega, alpha, beta = model["fit"]["margins"]["portfolio"]["parameters"].values()
    variance = 1e-4  # Forgotten long before the end.
    for value in np.log(closes.iloc[:, 0]).diff().dropna():
        variance = omega + alpha * (value - mu) ** 2 + beta * variance
    assert answer["results"][0]["var"] == pytest.approx(norm.ppf(0.99) * math.sqrt(variance) - mu)
    assert (answer["as_of"], answer["fit"]["as_of"]) == (closes.index[-1], closes.index[-31])
    assert ok(api.get(f"/v1/models/{model['name']}")) == model


@pytest.mark.parametrize("preset", PRESETS)
def test_a_stored_fit_gives_the_on_demand_number_and_filters_forward(api, closes, preset):
    spec, day = {"preset": preset, "window": 500, "paths": 5000}, closes.index[-4]
    book = put_portfolio(api, by_value(closes))
    model = fit_model(api, spec=spec, portfolio=book, as_of=day)["name"]
    on_demand = ask(api, portfolio=book, spec=spec, as_of=day)["results"][0]
    assert ask(api, portfolio=book, model=model, as_of=day)["results"][0] == pytest.approx(
        on_demand
    )
    later = ask(api, portfolio=book, model=model)
    assert later["as_of"] == closes.index[-1]
    assert 0 < later["results"][0]["var"] <= later["results"][0]["es"]


def test_every_fit_stays_and_no_request_uses_a_later_one(api, closes):
    early, late = closes.index[[-200, -100]]
    model = fit_model(api, spec="fhs", symbols=list(closes), as_of=late)
    path, request = f"/v1/models/{model['name']}", {"model": model["name"]}
    request["positions"] = by_value(closes)
    assert "look ahead" in refused(api.post("/v1/var", json=request | {"as_of": early}))

    finished(api, api.post(f"{path}/fits", json={"as_of": early}))
    finished(api, api.post(f"{path}/fits"))
    fits = every_item(api, f"{path}/fits", limit=2)
    assert [fit["as_of"] for fit in fits] == [late, early, closes.index[-1]]
    assert fits[0] == model["fit"]
    assert ok(api.get(path))["fit"] == fits[2]
    used = [
        ask(api, **request, as_of=day)["fit"]["as_of"] for day in closes.index[[-101, -100, -2]]
    ]
    assert used == [early, late, late]


def test_a_model_serves_any_book_within_its_symbols_and_no_other(api, closes):
    a, b = closes
    both, one = (fit_model(api, spec="fhs", symbols=own)["name"] for own in ([a, b], [a]))
    assert var_of(api, positions=by_value([a], [5]), model=both) == pytest.approx(
        var_of(api, positions=by_value([a], [5]), model=one)
    )
    outside = api.post("/v1/var", json={"positions": by_value(closes), "model": one})
    assert f"does not cover {b}" in refused(outside)


def test_a_correction_inside_the_sample_is_used_and_flagged(api):
    closes = real_closes(300)
    upload(api, closes)
    name = fit_model(api, spec={"preset": "fhs", "window": 299}, symbols=list(closes))["name"]
    before = ask(api, positions=by_value(closes), model=name)
    upload(api, closes.iloc[[-3], [0]] * 0.9)
    after = ask(api, positions=by_value(closes), model=name)
    assert codes(after) - codes(before) == {"fit_outdated"}
    assert after["results"][0]["var"] > before["results"][0]["var"]


def test_a_model_that_cannot_be_fitted_is_refused_and_not_stored(api, closes):
    short = real_closes(20)
    upload(api, short)
    for request, cause in [
        ({"symbols": ["NOPE"]}, "unknown symbol NOPE"),
        ({"symbols": list(short)}, "too little history"),
        ({"symbols": list(closes), "spec": "nope"}, "unknown preset"),
        ({}, "exactly one"),
    ]:
        name = fresh("model")
        assert cause in refused(api.post("/v1/models", json={"name": name, **request}))
        refused(api.get(f"/v1/models/{name}"), 404)


def test_a_name_is_taken_once(api, closes):
    model = fit_model(api, spec="hs", symbols=list(closes))
    again = api.post("/v1/models", json={"name": model["name"], "symbols": list(closes)})
    assert "already exists" in refused(again, 409)
    assert model["name"] in [item["name"] for item in every_item(api, "/v1/models")]


@pytest.mark.parametrize(
    ("spec", "label"),
    [
        ("hs", "hs"),
        ({"preset": "hs", "window": 250}, "hs"),
        ({"preset": "hs", "calendar": "union", "window": "all"}, "hs(window=all,calendar=union)"),
        ({"preset": "ewma-normal", "decay": 0.97}, "ewma-normal(decay=0.97)"),
        ({"preset": "gjr-skewt", "dof": 5}, "gjr-skewt(dof=5.0)"),
    ],
)
def test_labels_name_the_preset_and_its_overrides(spec, label):
    assert label_of(resolve_spec(spec)) == label


def test_different_compositions_get_different_labels():
    margins = [{"volatility": {"kind": kind}} for kind in ("garch", "gjr", "ewma")]
    specs = [{"margin": margin, "dependence": {"kind": "portfolio"}} for margin in margins]
    assert len({label_of(resolve_spec(spec)) for spec in specs}) == 3


def test_a_price_that_halts_after_the_fit_is_named(api):
    closes = real_closes(days=320)
    halted, moving = closes
    closes.loc[closes.index[-12:], halted] = closes[halted].iloc[-13]
    upload(api, closes)
    model = fit_model(api, spec="fhs", symbols=list(closes), as_of=closes.index[-20])["name"]
    request = {"positions": by_value(closes), "model": model}
    assert "flat_prices" not in codes(ask(api, **request, as_of=closes.index[-10]))
    [message] = [
        w["message"] for w in ask(api, **request)["warnings"] if w["code"] == "flat_prices"
    ]
    assert halted in message
    assert moving not in message


def test_a_var_mean_reports_the_coefficients_of_least_squares(api, closes):
    margin = {"volatility": {"kind": "garch"}}
    spec = {"margin": margin, "dependence": {"kind": "dcc", "autoregression": True}}
    fit = fit_model(api, spec=spec, symbols=list(closes))["fit"]
    returns = np.log(closes[fit["symbols"]]).diff().tail(1000).to_numpy()
    expected = VAR(returns).fit(1)
    found = fit["autoregression"]
    assert np.array(found["coefficients"]) == pytest.approx(expected.coefs[0], abs=1e-3)
    assert np.shape(found["standard_errors"]) == (2, 2)
    assert fit["aic"] == pytest.approx(2 * fit["free_parameters"] - 2 * fit["log_likelihood"])


@pytest.mark.parametrize(("size", "severity"), [(1000, "info"), (900_000, "critical")])
def test_a_fit_s_warning_is_as_grave_as_its_series_share_of_the_book(api, size, severity):
    closes = real_closes(300)
    closes.iloc[-30:, 1] = np.nan
    upload(api, closes)
    book = put_portfolio(api, by_value(closes, (1_000_000, size)))
    warnings = fit_model(api, spec="default", portfolio=book)["fit"]["warnings"]
    assert [one["severity"] for one in warnings if one["code"] == "stale_series"] == [severity]
