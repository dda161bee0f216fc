"""Richer models and their statistics, as a client meets them."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import pacf

from tests.service.calls import ask, by_value, codes, fit_model, ok, refused
from varcore import Returns, estimate


def test_two_nested_fits_are_compared_in_either_order(api, closes):
    small, large = (fit_model(api, spec=s, symbols=list(closes)) for s in ("ccc-t", "adcc-t"))
    path = f"/v1/models/{large['name']}/likelihood-ratio"
    found = ok(api.get(path, params={"against": small["name"]}))
    gain = large["fit"]["log_likelihood"] - small["fit"]["log_likelihood"]
    assert (found["statistic"], found["degrees_of_freedom"]) == (pytest.approx(2 * gain), 5)
    assert (found["restricted"]["model"], set(found["margins"])) == (small["name"], set(closes))

    joint = large["fit"]["dependence"]
    z = joint["parameters"]["a"] / joint["standard_errors"]["a"]
    assert joint["p_values"]["a"] == pytest.approx(2 * stats.norm.sf(z))
    over_time = ok(api.get(f"/v1/models/{large['name']}/diagnostics"))
    assert over_time["average_correlation"] == over_time["correlations"][0]["correlation"]

    earlier = fit_model(api, spec="ccc-t", symbols=list(closes), as_of=closes.index[-5])
    assert "needs one sample" in refused(api.get(path, params={"against": earlier["name"]}), 409)
    assert "no model named" in refused(api.get(path, params={"against": "nothing"}), 404)


def test_margins_by_symbol_are_stored_and_have_a_label_of_their_own(api, closes):
    first, second = closes.columns
    own = {"volatility": {"kind": "sv"}, "innovations": {"kind": "t"}}
    spec = {"preset": "copula-t-factor", "margins": {first: own, "TYPO": own}, "paths": 5000}
    model = fit_model(api, spec=spec, symbols=list(closes))
    margins = model["fit"]["margins"]
    assert margins[first]["parameters"]["rho"] < -0.3
    assert "gamma" in margins[second]["parameters"]
    named, inline = (
        ask(api, positions=by_value(closes), horizon_days=5, **choice)
        for choice in ({"model": model["name"]}, {"spec": spec})
    )
    assert named["results"] == inline["results"]
    assert inline["label"].startswith("copula-t-factor-")
    assert "unused_margin" in codes(inline)
    assert ok(api.post(f"/v1/var/{inline['id']}/replay"))["largest_relative_difference"] == 0
    nu = ok(api.get(f"/v1/models/{model['name']}/diagnostics"))["copula_nu"]
    assert set(nu) == {model["fit"]["dependence"]["parameters"]["nu"]}


def test_statistics_have_autocorrelations_and_dated_rolling_moments(api, closes):
    symbol = closes.columns[0]
    returns, path = np.log(closes[symbol]).diff()[1:], f"/v1/series/{symbol}/statistics"
    found = ok(api.get(path, params={"lags": 5, "rolling_window": 60}))
    assert found["autocorrelations"]["pacf"] == pytest.approx(pacf(returns, 5, "ywm")[1:])
    deviations = zip(found["rolling_dates"], found["rolling"]["standard_deviation"], strict=True)
    assert dict(deviations) == pytest.approx(returns.rolling(60).std().dropna().to_dict())
    assert "rolling window of 2000" in refused(api.get(path, params={"rolling_window": 2000}))


@pytest.mark.parametrize(
    "choice",
    [
        {"preset": "dcc-skewt"},
        {"preset": "copula-t-sv"},
        {"preset": "copula-t-gjr", "margin": {"innovations": {"kind": "skewt", "moving": "skew"}}},
    ],
)
def test_a_richer_model_gives_the_librarys_var(api, closes, choice):
    spec, book = choice | {"paths": 5000}, dict(zip(closes, (1e6, -4e5), strict=True))
    moves = np.log(closes.sort_index(axis=1)).diff()[1:]
    returns = Returns(tuple(moves), moves.to_numpy())
    expected = estimate(spec, returns, standard_errors=False).forecast().losses(book).risk(0.99)
    found = ask(api, positions=by_value(closes), spec=spec)["results"][0]
    assert (found["var"], found["es"]) == pytest.approx((expected.var, expected.es), rel=1e-6)
