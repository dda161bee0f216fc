"""P&L that nobody sent, and the events of a running backtest."""

import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    ok,
    put_members,
    put_portfolio,
    real_closes,
    running_backtest,
    submit,
    upload,
)
from tests.service.servers import until


def moves(closes, values=(1e6, -4e5)):
    return closes.pct_change() @ list(values)


def forecast(api, name, days):
    for day in days:
        ask(api, portfolio=name, spec="hs", as_of=day)


def pnl_days(api, name, **query):
    return every_item(api, f"/v1/portfolios/{name}/pnl", **query)


def told(api, name, type):
    return [one["data"] for one in every_item(api, "/v1/events", portfolio=name, type=type)]


def test_hypothetical_pnl_is_computed_where_none_is_sent(api, closes):
    name, (first, second) = put_portfolio(api, by_value(closes)), closes.index[-2:]
    days = [{"date": first, "pnl": 1, "hypothetical_pnl": 2}, {"date": second, "pnl": 3}]
    days.append({"date": "2019-01-02", "pnl": 4})
    assert "hypothetical_pnl" not in codes(
        ok(api.post(f"/v1/portfolios/{name}/pnl", json={"days": days}))
    )
    assert [
        (one["hypothetical_pnl"], one["hypothetical_computed"]) for one in pnl_days(api, name)
    ] == [
        (2, False),
        (pytest.approx(moves(closes).iloc[-1]), True),
        (None, False),
    ]
    assert running_backtest(api, name)["hypothetical_computed_days"] == 1


def test_a_running_backtest_starts_with_no_feed(api, closes):
    name, days = put_portfolio(api, by_value(closes)), closes.index[-9:]
    forecast(api, name, days)
    backtest = running_backtest(api, name)
    (result,) = backtest["results"]
    assert backtest["hypothetical"]
    assert (result["report"]["observations"], result["backfilled_days"]) == (8, 8)
    assert result["report"]["pnl_attribution"]["zone"] is None
    listed = pnl_days(api, name, pnl="hypothetical", limit=3)
    assert [one["pnl"] for one in listed] == pytest.approx(list(moves(closes).tail(8)))
    assert result["report"]["levels"][0]["exceptions"] == sum(
        -one["pnl"] > one["forecasts"][0]["var"] for one in listed
    )
    submit(api, name, {days[-1]: 5})
    actual, still = running_backtest(api, name), running_backtest(api, name, pnl="hypothetical")
    assert (actual["hypothetical"], actual["results"][0]["report"]["observations"]) == (False, 1)
    assert still["results"][0]["report"] == result["report"]


def test_half_a_hedge_is_not_yet_a_day_s_pnl(api):
    closes = real_closes(days=300)
    upload(api, closes[:-1])
    name = put_portfolio(api, by_value(closes))
    forecast(api, name, closes.index[-2:-1])
    upload(api, closes.iloc[-1:, :1])
    assert pnl_days(api, name, pnl="hypothetical") == []
    upload(api, closes.iloc[-1:, 1:])
    (day,) = pnl_days(api, name, pnl="hypothetical")
    assert not day["forecasts"][0]["backfilled"]


def test_a_parent_s_pnl_is_its_members_sum_unless_one_is_sent(api, closes):
    one, other, third = (put_portfolio(api, by_value(closes)) for _ in range(3))
    division, days = put_members(api, [one, other]), closes.index[-4:]
    firm = put_members(api, [division, third])
    forecast(api, firm, closes.index[-5:-1])
    submit(api, one, dict.fromkeys(days, -1))
    submit(api, other, dict.fromkeys(days[:3], -20))
    submit(api, division, {days[1]: -4000})
    submit(api, firm, {days[2]: 7})
    submit(api, third, dict.fromkeys(days, -300_000))
    assert [(day["pnl"], day["source"]) for day in pnl_days(api, firm)] == [
        (-300_021, "members"),
        (-304_000, "members"),
        (7, "sent"),
    ]
    backtest = running_backtest(api, firm)
    assert backtest["results"][0]["report"]["levels"][0]["exceptions"] == 2
    assert any(other in one["message"] for one in backtest["warnings"])
    exceptions = until(lambda: told(api, firm, "backtest.exception"), "the parent's review")
    assert [one["date"] for one in exceptions] == list(days[:2])


def test_an_exception_and_a_change_of_zone_are_told_once(api, closes):
    name, days = put_portfolio(api, by_value(closes)), closes.index[-11:]
    forecast(api, name, days[:-1])
    submit(api, name, dict.fromkeys(days[1:-1], 1))
    loss = {"days": [{"date": days[-1], "pnl": -1e6}]}
    ok(api.post(f"/v1/portfolios/{name}/pnl?dry_run=true", json=loss))
    assert told(api, name, "backtest.exception") == []
    for pnl in (-1e6, -1e6, -2e6, 1):
        submit(api, name, {days[-1]: pnl})
    (exception,) = told(api, name, "backtest.exception")
    assert (exception["date"], exception["pnl"], exception["hypothetical"]) == (
        days[-1],
        -1e6,
        False,
    )
    # One exception or none in ten days has a probability of 99.57%.
    assert [one["zone"] for one in told(api, name, "backtest.zone_changed")] == ["amber", "green"]


def test_a_parent_has_no_pnl_from_before_it_began(api, closes):
    old, new = (put_portfolio(api, by_value(closes)) for _ in range(2))
    days = closes.index[-3:]
    parent = put_members(api, [old, new], effective=days[1])
    submit(api, old, dict.fromkeys(days, 10))
    submit(api, new, {days[0]: 1, days[2]: 1})
    listed = every_item(api, f"/v1/portfolios/{parent}/pnl")
    assert [(one["date"], one["pnl"]) for one in listed] == [(days[2], 11)]
    assert "member_pnl_missing" not in codes(running_backtest(api, parent))
