"""A combination of specs serves wherever a spec does."""

import pytest

from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    put_portfolio,
    var_of,
)
from varcore import PRESETS

SPEC = {"combine": [{"spec": "fhs", "weight": 2}, "hs-ewma", {"preset": "hs", "window": 500}]}
LABEL = "combine(2*fhs,hs-ewma,hs(window=500))"


def test_on_demand_it_averages_its_members(api, closes):
    request = {"positions": by_value(closes)}
    answer = ask(api, spec=SPEC, **request)
    fhs, ewma, hs = (var_of(api, spec=one, **request) for one in ("fhs", *SPEC["combine"][1:]))
    assert answer["results"][0]["var"] == pytest.approx((2 * fhs + ewma + hs) / 4)
    assert answer["label"] == ask(api, spec=answer["spec"], **request)["label"] == LABEL
    assert len(every_item(api, "/v1/presets")) == len(PRESETS)


def test_a_named_model_and_a_backtest_give_the_same_number(api, closes):
    portfolio, (eve, day) = put_portfolio(api, by_value(closes)), closes.index[-2:]
    expected = var_of(api, portfolio=portfolio, spec=SPEC, as_of=eve)
    model = fit_model(api, spec=SPEC, portfolio=portfolio, as_of=eve)
    assert [one["weight"] for one in model["fit"]["dependence"]["members"]] == [0.5, 0.25, 0.25]
    assert var_of(api, portfolio=portfolio, model=model["name"], as_of=eve) == pytest.approx(
        expected
    )

    request = {"positions": by_value(closes), "specs": [SPEC], "confidence": 0.99, "start": day}
    backtest = finished(api, api.post("/v1/backtests", json=request))
    (row,) = every_item(api, f"/v1/backtests/{backtest['id']}/days", label=LABEL)
    assert row["forecasts"][0]["var"] == pytest.approx(expected)
