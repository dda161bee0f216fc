"""The overview says what the other routes say, and says when that has been overtaken."""

import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    fit_model,
    ok,
    put_members,
    put_portfolio,
    real_closes,
    refused,
    submit,
    upload,
)
from tests.service.servers import until


@pytest.fixture(scope="module")
def closes(api):
    upload(api, closes := real_closes(600))
    return closes


def standing(api, name, **query):
    (line,) = ok(api.get("/v1/overview", params={"portfolio": name, **query}))["items"]
    return line


def test_the_headline_is_the_latest_day_at_99_whatever_was_asked_last(api, closes):
    book = put_portfolio(api, by_value(closes), nav=2e6)
    assert standing(api, book)["forecast"] is None
    today, yesterday, _ = (
        ask(api, portfolio=book, spec="hs", as_of=closes.index[-back]) for back in (1, 2, 3)
    )
    lower = ask(api, portfolio=book, spec="hs", confidence=[0.95])
    older = ask(api, portfolio=book, spec="normal", as_of=closes.index[-2])
    ask(api, portfolio=book, spec="hs", horizon_days=10)

    line, var = standing(api, book), today["results"][0]["var"]
    assert (line["models"], line["positions"]) == (["hs", "normal"], 2)
    assert (line["forecast"]["id"], line["forecast"]["var"]) == (today["id"], var)
    assert line["forecast"]["var_fraction"] == var / 2e6
    assert line["forecast"]["previous"]["id"] == yesterday["id"]
    other_level = standing(api, book, confidence=0.95)["forecast"]
    assert (other_level["id"], other_level["previous"]) == (lower["id"], None)
    other_model = standing(api, book, model="normal")
    assert other_model["forecast"]["id"] == older["id"]
    assert "newer_prices" in codes(other_model) - codes(line)
    refused(api.get("/v1/overview?portfolio=no-such-book"), 404)


def test_a_named_model_is_told_from_the_spec_of_its_name(api, closes):
    book = put_portfolio(api, by_value(closes))
    fit_model(api, name="hs(window=251)", spec="normal", portfolio=book)
    named = ask(api, portfolio=book, model="hs(window=251)")
    spec = ask(api, portfolio=book, spec={"preset": "hs", "window": 251})
    found = {
        label: standing(api, book, model=label)["forecast"]["id"]
        for label in standing(api, book)["models"]
    }
    assert found == {"hs(window=251)": named["id"], "hs(window=251) (spec)": spec["id"]}


def test_limits_are_those_that_now_stand_under_the_worst_model(api, closes):
    book = put_portfolio(api, by_value(closes), limits=[{"var": 1}], nav=1e6)
    var = {
        spec: ask(api, portfolio=book, spec=spec)["results"][0]["var"] for spec in ("hs", "normal")
    }
    worst = max(var, key=var.get)
    assert "limit_breached" in codes(standing(api, book))

    limits = [{"var": 1e6, "var_fraction": 0.5}, {"var": 1, "horizon_days": 10}]
    ok(api.patch(f"/v1/portfolios/{book}", json={"limits": limits, "nav": 4e6}))
    line = standing(api, book)
    assert [(one["use"], one["label"]) for one in line["limits"]] == [
        (var[worst] / 1e6, worst),
        (var[worst] / 4e6 / 0.5, worst),
        (None, None),
    ]
    assert codes(line) & {"limit_breached", "limit_unchecked"} == {"limit_unchecked"}


def test_the_routine_s_checks_of_longer_horizons_and_of_parents_count(api, closes):
    limits = [{"var": 1000, "horizon_days": 10}]
    book = put_portfolio(api, by_value(closes), limits=limits)
    parent = put_members(api, [book], limits=limits)
    ok(api.put(f"/v1/portfolios/{book}/routine", json={"forecasts": [{}]}))
    for name in (book, parent):
        until(lambda name=name: standing(api, name)["limits"][0]["breached"], "the routine")
        live = ok(api.get(f"/v1/portfolios/{name}/limits"))["items"]
        assert standing(api, name)["limits"] == live
    until(lambda: not standing(api, book)["updating"], "the routine to rest")
    assert standing(api, parent)["members"] == [book]


def test_what_has_overtaken_a_forecast_is_named_on_parents_too(api):
    upload(api, (closes := real_closes(300)).iloc[:-1])
    book = put_portfolio(api, by_value(closes))
    parent = put_members(api, [book])

    def overtaken():
        kinds = {"newer_positions", "newer_prices", "changed_prices"}
        own, above = (codes(standing(api, name)) & kinds for name in (book, parent))
        assert own == above
        for name in (book, parent):
            ask(api, portfolio=name, spec="hs")
        return own

    overtaken()
    assert overtaken() == set()
    upload(api, closes.iloc[[-20]] * 1.01)
    assert overtaken() == {"changed_prices"}
    upload(api, closes.iloc[-1:])
    assert overtaken() == {"newer_prices"}
    put_portfolio(api, by_value(closes, (1, 2)), book)
    assert overtaken() == {"newer_positions"}


def test_the_light_follows_new_pnl_and_takes_the_supervisors_count(api, closes):
    book, days = put_portfolio(api, by_value(closes)), closes.index[-20:]
    for day in days[:10]:
        ask(api, portfolio=book, spec="hs", as_of=day)
    submit(api, book, dict.fromkeys(days[1:11], 0.0))
    assert standing(api, book, lights="ready")["light_pending"]
    light = standing(api, book)["light"]
    assert standing(api, book, lights="ready")["light"] == light
    assert (light["exceptions"], light["observations"], light["zone"]) == (0, 10, "green")

    # Six days without a forecast are amber in a year, however the rest of it goes.
    submit(api, book, dict.fromkeys(days[11:17], 0.0))
    light = standing(api, book)["light"]
    assert (light["exceptions"], light["desk"]["missing"], light["zone"]) == (0, 6, "amber")

    losses = [{"date": day, "pnl": 0.0, "hypothetical_pnl": -1e6} for day in days[1:8]]
    ok(api.post(f"/v1/portfolios/{book}/pnl", json={"days": losses}))
    line = standing(api, book)
    assert (line["light"]["exceptions"], line["light"]["zone"]) == (0, "red")
    assert {"desk_test_failed": "critical"}.items() <= {
        one["code"]: one["severity"] for one in line["warnings"]
    }.items()


def test_the_light_reaches_back_over_a_long_pause(api, closes):
    book = put_portfolio(api, by_value(closes))
    for back in (330, 2):
        ask(api, portfolio=book, spec="hs", as_of=closes.index[-back])
        submit(api, book, {closes.index[1 - back]: -1e6})
    assert standing(api, book)["light"]["exceptions"] == 2
