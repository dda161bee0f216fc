"""The routine over a hierarchy, with limits."""

from itertools import product

import pytest
from sqlalchemy import text

from service.housekeeping import resume_routine
from service.platform.context import Context
from service.platform.settings import Settings
from tests.service.calls import (
    ask,
    by_value,
    every_item,
    ok,
    put_members,
    put_portfolio,
    real_closes,
    upload,
    var_of,
)
from tests.service.servers import until


def enrol(api, name, **fields):
    ok(api.put(f"/v1/portfolios/{name}/routine", json={"forecasts": [{"spec": "hs", **fields}]}))


def await_events(api, name, type, count=1):
    def found():
        events = every_item(api, "/v1/events", portfolio=name, type=type)
        return len(events) >= count and [one["data"] for one in events]

    return until(found, f"{count} of {type}", patience=60)


def test_every_limit_is_checked_at_its_horizon_and_a_fill_renews_the_parents(api, closes):
    desk, other = (put_portfolio(api, by_value(closes)) for _ in range(2))
    month = var_of(api, portfolio=desk, spec="hs", horizon_days=20)
    division = put_members(api, [desk, other], limits=[{"var": 1.5 * month, "horizon_days": 20}])
    firm = put_members(api, [division], limits=[{"var": 1}])
    enrol(api, division)
    (breach,) = await_events(api, division, "limit.breached")
    assert (breach["horizon_days"], breach["value"]) == (20, pytest.approx(2 * month))
    assert ok(api.post(f"/v1/var/{breach['forecast_id']}/replay"))["identical"]
    await_events(api, firm, "limit.breached")  # It is not enrolled itself.

    trades = [one | {"id": one["symbol"]} for one in by_value(closes, [-9e5, 3.6e5])]
    ok(api.post(f"/v1/portfolios/{desk}/trades", json={"trades": trades}))
    (cleared,) = await_events(api, division, "limit.cleared")
    assert cleared["value"] == pytest.approx(1.1 * month)
    first, second = (
        one["results"][0]["var"] for one in await_events(api, division, "forecast.created", 2)
    )
    assert second == pytest.approx(0.55 * first)
    (enrolment,) = ok(api.get(f"/v1/portfolios/{division}/routine"))["forecasts"]
    assert (enrolment["has_latest_positions"], enrolment["error"]) == (True, None)

    ok(api.patch(f"/v1/portfolios/{division}", json={"limits": [{"es": 1}]}))
    assert await_events(api, division, "limit.breached", 2)[1]["measure"] == "es"
    assert len(every_item(api, f"/v1/portfolios/{division}/forecasts")) == 2


def test_a_desk_that_is_not_enrolled_is_checked_with_its_parent(api, closes):
    alone = var_of(api, positions=by_value(closes))
    desk = put_portfolio(api, by_value(closes), limits=[{"var": alone / 2}])
    enrol(api, put_members(api, [desk]))
    assert await_events(api, desk, "limit.breached")[0]["value"] == pytest.approx(alone)
    trades = [one | {"id": one["symbol"]} for one in by_value(closes, [-9e5, 3.6e5])]
    ok(api.post(f"/v1/portfolios/{desk}/trades", json={"trades": trades}))
    assert await_events(api, desk, "limit.cleared")[0]["value"] == pytest.approx(alone / 10)
    assert not every_item(api, f"/v1/portfolios/{desk}/forecasts")


def until_caught_up(api, name):
    path = f"/v1/portfolios/{name}/routine"
    until(lambda: not ok(api.get(path))["forecasts"][0]["pending"], "the routine", patience=60)


def test_a_limit_that_is_removed_and_put_back_between_runs_is_breached_again(firm):
    api, limits = firm.admin, [{"var": 1}]
    desk = put_portfolio(api, by_value(firm.closes), limits=limits)
    parent = put_members(api, [desk], limits=limits)
    enrol(api, desk)
    await_events(api, parent, "limit.breached")
    with firm.engine.connect() as holder:
        holder.execute(text("LOCK TABLE fits"))  # So that no run can begin.
        for name, now in product((desk, parent), ([], limits)):
            ok(api.patch(f"/v1/portfolios/{name}", json={"limits": now}))
    for name in (desk, parent):
        await_events(api, name, "limit.breached", 2)


def test_an_enrolment_that_an_upgrade_leaves_pending_is_taken_up(firm):
    enrol(firm.admin, name := put_portfolio(firm.admin, by_value(firm.closes)))
    until_caught_up(firm.admin, name)
    with firm.engine.begin() as connection:
        connection.execute(text("UPDATE enrolments SET last_state = NULL"))
    resume_routine(Context(Settings(), firm.engine))
    until_caught_up(firm.admin, name)
    assert len(every_item(firm.admin, f"/v1/portfolios/{name}/forecasts")) == 1


def test_a_fill_ahead_of_the_prices_is_a_breach_at_once_but_no_new_forecast(api, closes):
    desk = put_portfolio(api, by_value(closes))
    alone = var_of(api, positions=by_value(closes), spec="hs")
    enrol(api, firm := put_members(api, [desk], limits=[{"var": 1.5 * alone}]))
    await_events(api, firm, "forecast.created")
    trades = [one | {"id": one["symbol"], "date": "2019-01-02"} for one in by_value(closes)]
    ok(api.post(f"/v1/portfolios/{desk}/trades", json={"trades": trades}))
    (breach,) = await_events(api, firm, "limit.breached")
    assert breach["value"] == pytest.approx(2 * alone)
    assert len(every_item(api, f"/v1/portfolios/{firm}/forecasts")) == 1


def test_a_fill_does_not_bring_the_day_s_forecast_before_most_of_the_book_has_closed(api):
    closes = real_closes(days=300)
    (_, small), days = closes, list(closes.index[-3:])
    upload(api, closes[:-2])
    enrol(api, desk := put_portfolio(api, by_value(closes, [9e5, 1e5])), spec="default")
    until_caught_up(api, desk)
    fill = {"id": "1", "date": days[1], "symbol": small, "value": 1e3}
    ok(api.post(f"/v1/portfolios/{desk}/trades", json={"trades": [fill]}))
    for count, day in enumerate(days[1:], 1):  # The second close shows the first to be a holiday.
        upload(api, closes.loc[[day], [small]])
        until_caught_up(api, desk)
        made = every_item(api, f"/v1/portfolios/{desk}/forecasts")
        assert sorted(one["as_of"] for one in made) == days[:count]


def test_workers_that_share_an_evening_make_each_forecast_once(api, client):
    closes = real_closes(days=300)
    upload(api, closes[:-3])
    desks = [put_portfolio(api, by_value(closes), limits=[{"var": 1}]) for _ in range(12)]
    names = [*desks, put_members(api, desks, limits=[{"var": 1}])]
    for name in names:
        enrol(api, name, start=closes.index[-4])
    upload(api, closes[-3:])
    for name in names:
        client.wait_for_routine(name, timeout=120)
        # Until it was enrolled, the parent was checked under the default model.
        listed = every_item(api, "/v1/events", portfolio=name)
        events = [one for one in listed if one["data"]["label"] == "hs"]
        made = [one["data"]["as_of"] for one in events if one["type"] == "forecast.created"]
        assert made == list(closes.index[-4:])
        assert [one["type"] for one in events].count("limit.breached") == 1
        ok(api.put(f"/v1/portfolios/{name}/routine", json={"forecasts": []}))


def test_a_backlog_of_days_asks_for_one_review(firm):
    name = put_portfolio(firm.admin, by_value(firm.closes))
    own = text("""
        SELECT args FROM procrastinate_jobs JOIN portfolios ON name = :name
        WHERE task_name = 'review_backtest' AND args ->> 'portfolio_id' = portfolios.id::text
    """)
    idle = text("SELECT count(*) = 0 FROM procrastinate_jobs WHERE queueing_lock IS NULL")
    with firm.engine.connect() as holder:
        until(lambda: holder.scalar(idle), "the only worker to be free")
        holder.execute(text("LOCK TABLE backtest_reviews"))  # So that none can finish.
        enrol(firm.admin, name, start=firm.closes.index[-5])
        await_events(firm.admin, name, "forecast.created", 5)
        assert len(holder.execute(own, {"name": name}).all()) == 1


def test_a_crash_is_an_exception_with_no_pnl_feed(api):
    closes = real_closes(days=300)
    closes.iloc[-1, 0] *= 0.8
    upload(api, closes[:-1])
    enrol(api, name := put_portfolio(api, by_value(closes)))
    await_events(api, name, "forecast.created")
    upload(api, closes[-1:])
    (exception,) = await_events(api, name, "backtest.exception")
    assert exception["hypothetical"]
    assert exception["pnl"] == pytest.approx(closes.pct_change().iloc[-1] @ [1e6, -4e5])


def test_a_failure_is_told_once(api, closes):
    short = real_closes(days=50)
    upload(api, short)
    enrol(api, name := put_portfolio(api, by_value(short)))
    strict = put_portfolio(api, by_value(closes), limits=[{"var": 1, "confidence": 0.9999}])
    await_events(api, name, "routine.failed")
    enrol(api, strict)
    assert "not checked" in await_events(api, strict, "routine.failed")[0]["error"]
    assert len(await_events(api, name, "routine.failed")) == 1
    for one in (name, strict):
        ok(api.put(f"/v1/portfolios/{one}/routine", json={"forecasts": []}))


def test_a_pre_trade_check_goes_up_the_tree_and_a_desk_sees_no_figures(firm):
    api, positions = firm.admin, by_value(firm.closes)
    desk, other = (put_portfolio(api, positions) for _ in range(2))
    alone = var_of(api, portfolio=desk, spec="hs", horizon_days=5)
    division = put_members(api, [desk], limits=[{"var": 1e9}])
    top = put_members(api, [division, other], limits=[{"var": 2.5 * alone, "horizon_days": 5}])
    question, trader = {"portfolio": desk, "spec": "hs"}, firm.client("check", division)
    assert ask(trader, **question, trades=by_value(firm.closes, [1, 1]))["limit_breached"] is False

    full = ask(api, **question, trades=positions)
    assert [(one["portfolio"], one["breached"]) for one in full["limits_above"]] == [
        (division, False),
        (top, True),
    ]
    assert full["limits_above"][1]["limits"][0]["value"] == pytest.approx(3 * alone)
    for seen in (
        ask(trader, **question, trades=positions),
        ok(trader.get(f"/v1/var/{full['id']}")),
        ok(trader.post(f"/v1/var/{full['id']}/replay"))["original"],
        every_item(trader, f"/v1/portfolios/{desk}/forecasts", official=False)[-1],
    ):
        assert seen["limit_breached"]
        assert seen["limits_above"][1] == {"portfolio": None, "breached": True, "limits": None}
        assert f"'{top}'" not in str(seen)
