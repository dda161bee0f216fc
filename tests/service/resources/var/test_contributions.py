"""Where the risk sits, pre-trade checks, limits and batches."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.service.calls import (
    ask,
    by_value,
    codes,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    refused,
    submit,
    var_of,
)

FAMILIES = ["hs", "fhs", "normal", "gjr-skewt", "ewma-normal", "dcc-t"]


@pytest.mark.parametrize("spec", FAMILIES)
def test_contributions_and_groups_add_up_to_the_total(api, closes, spec):
    first, second = closes
    positions = [
        {"symbol": first, "value": 700_000, "group": "macro"},
        {"symbol": first, "value": 300_000, "group": "index"},
        {"symbol": second, "value": -400_000, "group": "index"},
        {"symbol": second, "quantity": 10},
    ]
    [result] = ask(api, positions=positions, spec=spec, contributions=True)["results"]
    assert [one["symbol"] for one in result["contributions"]] == sorted(closes)
    assert [one["group"] for one in result["groups"]] == ["index", "macro", None]
    for parts in (result["contributions"], result["groups"]):
        for measure in ("var", "es"):
            assert sum(one[measure] for one in parts) == pytest.approx(result[measure], rel=1e-9)
    whole = next(one for one in result["contributions"] if one["symbol"] == first)
    assert result["groups"][1]["var"] == pytest.approx(0.7 * whole["var"])
    assert whole["var"] == pytest.approx(1_000_000 * whole["marginal_var"])


def test_normal_contributions_are_those_of_the_closed_form(api, closes):
    returns = np.log(closes).diff().tail(1000).to_numpy()
    values, means = np.array([1_000_000, -400_000]), returns.mean(axis=0)
    covariance, z = np.cov(returns.T), norm.ppf(0.99)
    marginal = z * covariance @ values / np.sqrt(values @ covariance @ values) - means
    alone = z * np.sqrt(np.diag(covariance)) * abs(values) - means * values

    [result] = ask(api, positions=by_value(closes), spec="normal", contributions=True)["results"]
    found = {one["symbol"]: one["marginal_var"] for one in result["contributions"]}
    # The tolerance leaves the divisor of the covariance open: n or n - 1.
    assert [found[symbol] for symbol in closes] == pytest.approx(marginal, rel=1e-3)
    benefit = alone.sum() - marginal @ values
    assert result["diversification_benefit"] == pytest.approx(benefit, rel=1e-3)


def test_the_worst_scenarios_are_the_worst_days(api, closes):
    pnl = (closes.pct_change().tail(250) * [1_000_000, -400_000]).sum(axis=1).nsmallest(10)
    answer = ask(api, positions=by_value(closes), spec="hs", worst_scenarios=10)
    worst = answer["worst_scenarios"]
    assert [one["date"] for one in worst] == list(pnl.index)
    assert [one["loss"] for one in worst] == pytest.approx(-pnl.to_numpy())
    assert worst[2]["loss"] == answer["results"][0]["var"]
    closed_form = {"positions": by_value(closes), "spec": "normal", "worst_scenarios": 1}
    assert "scenarios" in refused(api.post("/v1/var", json=closed_form))


@pytest.mark.parametrize("spec", FAMILIES)
def test_a_trade_gives_the_book_after_it_and_the_difference(api, closes, spec):
    held, trade = by_value(closes)
    [result] = ask(api, positions=[held], trades=[trade], spec=spec)["results"]
    before = var_of(api, positions=[held, trade | {"value": 0}], spec=spec)
    assert result["var"] == var_of(api, positions=[held, trade], spec=spec)
    assert result["incremental_var"] == pytest.approx(result["var"] - before, rel=1e-9)


def test_a_what_if_is_never_the_day_s_forecast(api, closes):
    book, (eve, day) = put_portfolio(api, by_value(closes)), closes.index[-2:]
    request = {"portfolio": book, "spec": "hs", "as_of": eve}
    official = ask(api, **request)
    what_if = ask(api, **request, trades=by_value(closes))
    assert (official["official"], what_if["official"]) == (True, False)
    [judged] = submit(api, book, {day: -1.0})["days"][0]["forecasts"]
    assert judged["forecast_id"] == official["id"]
    for flag, answer in ((True, official), (False, what_if)):
        listed = api.get(f"/v1/portfolios/{book}/forecasts", params={"official": flag})
        assert ok(listed)["items"] == [answer]


def test_limits_show_their_use_and_outlast_new_positions(api, closes):
    risk = ask(api, positions=by_value(closes), spec="hs")["results"][0]
    limit = {"confidence": 0.99, "var": 2 * risk["var"], "es": 4 * risk["es"]}
    book = put_portfolio(api, by_value(closes), limits=[limit])
    # Asked at another level, the limit is still checked at its own.
    within = ask(api, portfolio=book, spec="hs", confidence=[0.95])
    assert [(one["measure"], one["use"]) for one in within["limits"]] == [
        ("var", 0.5),
        ("es", 0.25),
    ]
    assert not within["limit_breached"]

    put_portfolio(api, by_value(closes, (2_000_000, -800_000)), name=book)
    beyond = ask(api, portfolio=book, spec="hs", trades=by_value(closes))
    assert [one["breached"] for one in beyond["limits"]] == [True, False]
    assert beyond["limit_breached"]
    assert "limit_breached" in codes(beyond)

    ok(api.patch(f"/v1/portfolios/{book}", json={"limits": []}))
    assert ask(api, portfolio=book, spec="hs")["limits"] == []
    assert "var" in refused(api.patch(f"/v1/portfolios/{book}", json={"limits": [{}]}))


def test_a_batch_answers_each_portfolio_and_reports_each_failure(api, closes):
    model = fit_model(api, spec="fhs", symbols=list(closes))["name"]
    books = [put_portfolio(api, by_value(closes, (size, -400_000))) for size in (1e6, 2e6)]
    unknown = {"positions": [{"symbol": fresh("NONE"), "value": 1}]}
    wanted = [books[0], fresh("missing"), unknown, {"positions": by_value(closes)}, books[1]]
    batch = ok(api.post("/v1/var/batch", json={"portfolios": wanted, "model": model}))

    errors = [item["error"] and item["error"]["code"] for item in batch["items"]]
    assert errors == [None, "not_found", "unknown_symbol", None, None]
    assert batch["failed"] == 2
    first, posted, second = (item["answer"] for item in batch["items"] if item["answer"])
    assert first["results"] == posted["results"]
    assert second["results"] == ask(api, portfolio=books[1], model=model)["results"]
    assert ok(api.get(f"/v1/var/{second['id']}")) == second


def test_a_stored_answer_can_be_broken_down(api, closes):
    answer = ask(api, positions=by_value(closes), spec="hs")
    found = ok(api.get(f"/v1/var/{answer['id']}/breakdown"))
    assert found["results"][0]["var"] == answer["results"][0]["var"]
    assert len(found["results"][0]["contributions"]) == 2
    losses = -(closes.pct_change().tail(250) * [1_000_000, -400_000]).sum(axis=1)
    shares = [((losses > b["low"]) & (losses <= b["high"])).mean() for b in found["distribution"]]
    assert [one["probability"] for one in found["distribution"]] == pytest.approx(shares)
    assert sum(shares) > 0.99


def test_a_limit_that_cannot_be_checked_is_not_reported_as_kept(api, closes):
    book = put_portfolio(api, by_value(closes), limits=[{"confidence": 0.999, "var": 1}])
    answer = ask(api, portfolio=book, spec="hs")
    assert answer["limit_breached"] is None
    assert "limit_unchecked" in codes(answer)


def test_a_portfolio_value_that_scales_nothing_is_pointed_out(api, closes):
    answer = ask(api, positions=by_value(closes, (0.6, 0.4)), portfolio_value=1e6, spec="hs")
    assert "portfolio_value_unused" in codes(answer)
