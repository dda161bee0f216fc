import numpy as np
import pytest
from scipy.stats import norm

from tests.service.calls import ask, by_value, fit_model, ok, put_portfolio, refused, var_of


def test_independent_normal_days_scale_with_the_square_root_of_time(api, closes):
    pnl = np.log(closes).diff().tail(1000) @ [1_000_000, -400_000]
    answer = ask(api, positions=by_value(closes), spec="normal", horizon_days=10)
    expected = norm.ppf(0.99) * pnl.std() * np.sqrt(10) - 10 * pnl.mean()
    assert answer["results"][0]["var"] == pytest.approx(expected, rel=1e-3)
    assert "independent normal days" in answer["horizon_method"]


def test_a_named_model_s_ten_days_are_simulated_and_are_not_official(api, closes):
    book = put_portfolio(api, by_value(closes), limits=[{"horizon_days": 10, "var": 1}])
    request = {"portfolio": book, "model": fit_model(api, spec="fhs", portfolio=book)["name"]}
    one, ten = ask(api, **request), ask(api, **request, horizon_days=10, contributions=True)
    [result] = ten["results"]
    assert 2 < result["var"] / one["results"][0]["var"] < 4.5
    assert 0 < result["var_standard_error"] < 0.02 * result["var"]
    assert sum(part["var"] for part in result["contributions"]) == pytest.approx(result["var"])
    assert result["var"] == var_of(api, portfolio=book, spec="fhs", horizon_days=10)
    assert (ten["official"], ten["limit_breached"], one["limits"]) == (False, True, [])
    assert ok(api.get(f"/v1/portfolios/{book}/forecasts"))["items"] == [one]


def test_too_many_draws_are_refused(api, closes):
    spec = {"preset": "fhs", "paths": 10_000_000}
    request = {"positions": by_value(closes), "spec": spec, "horizon_days": 250}
    assert "VARSERVE_MAX_DRAWS" in refused(api.post("/v1/var", json=request))
