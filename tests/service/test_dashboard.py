"""What the dashboard needs of the service. The pages themselves are tested in tests/browser."""

import numpy as np
import pytest

from tests.service.calls import codes, finished, fit_model, ok, real_closes, refused, upload


@pytest.mark.parametrize("path", ["/", "/static/js/main.js", "/static/plotly.min.js"])
def test_pages_may_load_nothing_from_elsewhere(api, path):
    response = api.get(path)
    assert response.status_code == 200
    assert response.headers["content-type"].startswith(("text/html", "text/javascript"))
    policy = response.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'; script-src 'self';")
    assert "unsafe" not in policy


@pytest.mark.parametrize("path", ["nothing.js", "%2e%2e/routes.py"])
def test_only_the_static_files_are_served(api, path):
    refused(api.get(f"/static/{path}"), 404)


def test_diagnostics_put_each_days_volatility_on_that_day(api):
    closes = real_closes(400)
    upload(api, closes)
    model = fit_model(api, spec="ewma-normal", symbols=list(closes), as_of=closes.index[-50])
    path, symbol = f"/v1/models/{model['name']}", closes.columns[0]
    finished(api, api.post(f"{path}/fits", json={}))

    found = ok(api.get(f"{path}/diagnostics", params={"as_of": closes.index[-10]}))
    assert found["fit"]["as_of"] == closes.index[-50]
    assert found["dates"] == list(closes.index[1:-9])
    known = np.log(closes).diff().iloc[1:-10]
    moments = np.einsum("t,ti,tj->ij", 0.06 * 0.94 ** np.arange(len(known))[::-1], known, known)
    volatility = next(one["volatility"] for one in found["series"] if one["symbol"] == symbol)
    assert volatility[-1] == pytest.approx(moments[0, 0] ** 0.5)
    correlation = found["correlations"][0]["correlation"]
    assert correlation[0] is None
    assert correlation[-1] == pytest.approx(moments[0, 1] / moments.diagonal().prod() ** 0.5)

    upload(api, closes.iloc[[100]] * 1.01)
    alone = ok(api.get(f"{path}/diagnostics", params={"symbol": symbol}))
    assert [one["symbol"] for one in alone["series"]] == [symbol]
    assert "fit_outdated" in codes(alone)
    assert "does not cover GOLD" in refused(api.get(f"{path}/diagnostics?symbol=GOLD"))
    assert "at most 8" in refused(api.get(f"{path}/diagnostics", params={"symbol": [symbol] * 9}))
