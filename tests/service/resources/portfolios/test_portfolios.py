import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    finished,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
    var_of,
)


def gross(api, name, **request):
    return ask(api, portfolio=name, spec="hs", **request)["gross_value"]


def test_values_quantities_and_weights_describe_the_same_book(api, closes):
    a, b = closes
    last = closes.iloc[-1]
    books = [
        (by_value(closes, [600_000, -400_000]), {}),
        ([{"symbol": a, "quantity": 600_000 / last[a]}, {"symbol": b, "value": -400_000}], {}),
        ([{"symbol": a, "weight": 0.3}, {"symbol": b, "weight": -0.2}], {"portfolio_value": 2e6}),
    ]
    posted = var_of(api, positions=books[0][0])
    for positions, fields in books:
        name = put_portfolio(api, positions, **fields)
        assert var_of(api, portfolio=name) == pytest.approx(posted, rel=1e-12)


def test_the_first_version_holds_for_all_history_and_a_later_one_from_the_last_price(api, closes):
    name = put_portfolio(api, by_value(closes, [1, 1]))
    put_portfolio(api, by_value(closes, [5, 5]), name)
    assert gross(api, name, as_of=closes.index[-2]) == 2
    assert gross(api, name, as_of=closes.index[-1]) == gross(api, name) == 10
    versions = every_item(api, f"/v1/portfolios/{name}/versions", limit=1)
    assert [version["effective"] for version in versions] == [None, closes.index[-1]]


def test_positions_are_kept_by_date_whatever_order_they_arrive_in(api, closes):
    early, late = closes.index[[-100, -10]]
    name = put_portfolio(api, by_value(closes, [5, 5]), effective=late)
    put_portfolio(api, by_value(closes, [1, 1]), name, effective=early)
    assert [gross(api, name, as_of=day) for day in closes.index[[-100, -11, -10]]] == [2, 2, 10]
    then = ok(api.get(f"/v1/portfolios/{name}", params={"as_of": early}))
    assert then["positions"] == by_value(closes, [1, 1])
    too_early = {"portfolio": name, "as_of": closes.index[-101]}
    assert early in refused(api.post("/v1/var", json=too_early))


def test_future_positions_wait_for_their_prices(api):
    closes = real_closes(300)
    upload(api, closes[:-1])
    name = put_portfolio(api, by_value(closes, [1, 1]))
    put_portfolio(api, by_value(closes, [5, 5]), name, effective=closes.index[-1])
    before = ask(api, portfolio=name, spec="hs")
    assert (before["gross_value"], codes(before)) == (2, {"positions_pending"})
    upload(api, closes[-1:])
    assert gross(api, name) == 10


def test_new_positions_replace_the_old_even_if_a_series_lags(api, closes):
    lagging = real_closes(400, ["SPX"])[:-20]
    upload(api, lagging)
    name = put_portfolio(api, by_value(closes, [1, 1]))
    put_portfolio(api, by_value(closes, [2, 2]), name)
    put_portfolio(api, by_value(lagging, [7]), name)
    assert gross(api, name) == 7


def test_repeating_a_put_adds_no_version(api, closes):
    name = put_portfolio(api, by_value(closes))
    put_portfolio(api, by_value(closes), name)
    assert len(every_item(api, f"/v1/portfolios/{name}/versions")) == 1


def test_positions_can_come_from_a_file(api, closes):
    a, b = closes
    path, content = (
        f"/v1/portfolios/{fresh('book')}",
        f'symbol,value\n{a},1000000\n{b},"(400,000.00)"',
    )
    ok(api.put(path, content=content, params={"dry_run": True}))
    refused(api.get(path), 404)
    ok(api.put(path, content=content, params={"currency": "USD"}))
    stored = ok(api.get(path))
    assert (stored["positions"], stored["currency"]) == (by_value(closes), "USD")


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        ({"symbol": "NOPE", "value": 1}, "unknown symbol NOPE"),
        ({"value": 1, "weight": 1}, "exactly one"),
        ({}, "exactly one"),
        ({"value": "1"}, "positions[0].value"),
    ],
)
def test_a_bad_position_stores_no_portfolio(api, closes, size, cause):
    path = f"/v1/portfolios/{fresh('book')}"
    body = {"positions": [{"symbol": closes.columns[0], **size}]}
    assert cause in refused(api.put(path, json=body))
    refused(api.get(path), 404)


def test_positions_never_count_for_a_day_before_they_were_held(api, closes):
    lagging = real_closes(400, ["SPX"])[:-20]
    upload(api, lagging)
    name = put_portfolio(api, by_value(closes))
    put_portfolio(api, by_value(lagging, [7]), name)
    assert ok(api.get(f"/v1/portfolios/{name}"))["effective"] == closes.index[-1]
    answer = ask(api, portfolio=name, spec="hs")
    assert (answer["as_of"], answer["official"]) == (lagging.index[-1], False)
    assert "positions_ahead" in codes(answer)


def test_new_weights_keep_the_portfolio_value_and_so_the_breach(api, closes):
    a, b = closes
    fields = {"portfolio_value": 1e7, "limits": [{"var": 100_000}]}
    name = put_portfolio(api, [{"symbol": a, "weight": 1}], **fields)
    weights = [{"symbol": a, "weight": 0.5}, {"symbol": b, "weight": 0.5}]
    stored = ok(api.put(f"/v1/portfolios/{name}", json={"positions": weights}))
    assert (stored["portfolio_value"], codes(stored)) == (1e7, {"portfolio_value_kept"})
    answer = ask(api, portfolio=name, spec="hs")
    assert (answer["gross_value"], answer["limit_breached"]) == (1e7, True)

    in_money = ok(api.put(f"/v1/portfolios/{name}", json={"positions": by_value(closes)}))
    assert (in_money["portfolio_value"], codes(in_money)) == (None, set())
    shrunk = ok(api.put(f"/v1/portfolios/{name}", json={"positions": weights}))
    assert codes(shrunk) == {"unscaled_weights"}


def test_a_backtest_carries_the_book_s_warnings(api, closes):
    a, b = closes
    positions = [{"symbol": a, "weight": 0.5}, {"symbol": b, "value": 1e6}]
    for book in ({"positions": positions}, {"portfolio": put_portfolio(api, positions)}):
        request = book | {"specs": ["hs"], "start": closes.index[-5]}
        job = finished(api, api.post("/v1/backtests", json=request))
        assert "unscaled_weights" in codes(job["results"][0])
