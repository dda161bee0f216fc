"""The commands for desks, limits, fills, events, models and stress, against the API itself."""

import json

import pytest

from tests.service.calls import ask, by_value, fresh, ok, put_portfolio, var_of
from tests.service.resources.events.test_webhooks import Receiver
from tests.service.servers import until


@pytest.fixture
def desk(api, closes):
    return put_portfolio(api, by_value(closes), nav=2e6)


def test_a_firm_is_built_limited_and_explained(varserve, api, desk, closes):
    other, parent, question = put_portfolio(api, by_value(closes)), fresh("firm"), ("--spec", "hs")
    varserve.shown("portfolio", other, "--nav", 3e6)
    assert f"Members: {desk}, {other}" in varserve.shown(
        "portfolio", parent, "--member", desk, "--member", other
    )
    assert "NAV 5,000,000.00" in varserve.shown("portfolios", parent)
    assert parent in varserve.shown("portfolios")

    month = var_of(api, portfolio=parent, spec="hs", horizon_days=20)
    limits = ("--set", "var_fraction=0.01,horizon_days=20", "--set", "es=1e9")
    checked = varserve("limits", parent, *limits, *question)
    assert checked.status == 3
    assert [f"{month / 5e6:.2%}", "1.00%", f"{month / 5e4:.1%}", "BREACHED"] in [
        line.split()[-4:] for line in checked.out.splitlines()
    ]
    trade = varserve("var", "--portfolio", desk, "--trade", f"{closes.columns[0]}=1", *question)
    assert (trade.status, f"Limits of {parent}: BREACHED" in trade.out) == (3, True)
    varserve.shown("limits", parent, "--clear")
    assert varserve.shown("limits", parent, "--history").count("20-day VaR/NAV at 99% 1.00%") == 2

    assert "NAV" not in varserve.shown("portfolio", other, "--remove", "nav")

    alone = var_of(api, portfolio=desk, spec="hs")
    table = varserve.shown("var", "--portfolio", parent, "--contributions", *question)
    assert next(row for row in table.splitlines() if desk in row).endswith(f"{alone:,.2f}")
    put_portfolio(api, by_value(closes, [2e6, -8e5]), desk)
    change = varserve.shown("change", ask(api, portfolio=parent, spec="hs")["id"])
    assert change == varserve.shown("change", "--portfolio", parent)
    figures = [f"{times * alone:,.2f}" for times in (2, 3, 1, 1, 0, 0)]
    assert ["99%", *figures] in [line.split() for line in change.splitlines()]


def test_fills_are_typed_or_filed_and_count_once(varserve, api, desk, closes, tmp_path):
    symbol, file = closes.columns[0], tmp_path / "fills.csv"
    file.write_text(f"id,symbol,value,date\n007,{symbol},1000,\n7,{symbol},200,{closes.index[-2]}")
    assert varserve.shown("trades", desk, "--file", file).count("added") == 2
    typed = ("trades", desk, f"{symbol}=1000", "--size", "value", "--id")
    assert "unchanged" in varserve.shown(*typed, "007")
    assert "other contents" in varserve(*typed, "7").err
    assert ok(api.get(f"/v1/portfolios/{desk}"))["positions"][0]["value"] == 1_001_200
    assert [one["id"] for one in varserve.json("trades", desk)["items"]] == ["7", "007"]
    assert f"symbol={symbol} value=200" in varserve.shown("trades", desk)
    assert varserve("trades", desk, f"{symbol}=1").status == 2


def test_a_model_is_fitted_enrolled_and_retired(varserve, api, desk):
    name = fresh("model")
    created = varserve.shown("models", "create", name, "--portfolio", desk, "--spec", "fhs")
    fit = ok(api.get(f"/v1/models/{name}"))["fit"]
    assert all(f"{one['parameters']['beta']:.4g}" in created for one in fit["margins"].values())
    assert "refits every 5 days" in varserve.shown("models", "schedule", name, "--refit-every", 5)
    assert f"as of {fit['as_of']}" in varserve.shown("models", "refit", name)
    assert name in varserve.shown("models", "list")
    assert "fhs-adaptive" in varserve.shown("models", "presets")

    assert varserve("routine", desk, "--spec", "hs", "--confidence", 0.9999, "--wait").status == 1
    sources = ("--model", name, "--spec", "hs", "--confidence", 0.975, "--wait")
    assert varserve.shown("routine", desk, *sources).count(fit["as_of"]) == 4
    page = varserve.json("events", "--portfolio", desk, "--type", "forecast.created")
    assert sorted(one["data"]["label"] for one in page["items"]) == ["hs", name]
    later = varserve.shown("events", "--portfolio", desk, "--cursor", page["next"])
    assert "forecast.created" not in later
    assert "each day: 0" in varserve.shown("routine", desk, "--end")
    varserve.shown("models", "retire", name)
    assert "retired" in varserve.shown("models", "show", name)


def test_stress_takes_shocks_episodes_and_periods(varserve, api, desk, closes):
    spx, (start, end) = closes.columns[0], closes.index[[-300, -1]]
    shock = ("stress", "--portfolio", desk, "--shock", f"{spx}=-0.2")
    still = varserve(*shock)
    assert still.out.split()[-2:] == ["Total", "-200,000.00"]
    assert "Send --propagate" in still.err
    request = {
        "portfolio": desk,
        "shocks": [{"returns": {spx: -0.2}, "propagate": True}],
        "episodes": [{"start": start, "end": end}],
        "period": {"start": start, "end": end},
    }
    expected = ok(api.post("/v1/stress", json=request))
    shown = varserve.shown(
        *shock, "--propagate", f"--episode={start}:{end}", f"--period={start}:{end}"
    )
    for amount in (
        expected["shocks"][0]["pnl"],
        expected["episodes"][0]["pnl"],
        expected["stressed"]["results"][0]["var"],
    ):
        assert f"{amount:,.2f}" in shown


def test_a_backtest_takes_a_horizon(varserve, desk, closes):
    flags = ("--spec", "hs", "--start", closes.index[-20], "--horizon-days", 5)
    assert varserve.json("backtest", "--portfolio", desk, *flags)["horizon_days"] == 5


def test_a_webhook_is_made_followed_and_ended(varserve, firm, monkeypatch):
    monkeypatch.setenv("VARSERVE_URL", firm.server.address)
    monkeypatch.setenv("VARSERVE_API_KEY", firm.admin.headers["authorization"].split()[1])
    with Receiver() as receiver:
        secret = varserve.shown("webhooks", "create", receiver.url, "--type", "forecast.created")
        assert secret.startswith("whsec_")
        (id,) = (one["id"] for one in varserve.json("webhooks", "list")["items"])
        assert receiver.url in varserve.shown("webhooks", "list")
        ask(firm.admin, portfolio=put_portfolio(firm.admin, by_value(firm.closes)), spec="hs")
        until(lambda: "delivered" in varserve.shown("webhooks", "deliveries", id), "the delivery")
        assert json.loads(receiver.calls[0][1])["id"] in varserve.shown(
            "webhooks", "deliveries", id
        )
        varserve.shown("webhooks", "delete", id)
    assert varserve.json("webhooks", "list")["items"] == []
