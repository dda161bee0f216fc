"""A risk manager's morning with a small firm, and then a desk's view of it."""

import csv
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.browser.pages import new_key
from tests.service.calls import ask, by_value, ok, put_members, put_portfolio, real_closes, upload
from tests.service.servers import Server, until

WIDE = [f"=S{number:02}" for number in range(25)]


@pytest.fixture(scope="module")
def firm(browser, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("firm")
    with Server("--data-dir", data_dir, workers=0) as server:
        api, closes = server.client, real_closes(300).set_axis(["A", "B"], axis=1)
        upload(api, closes.assign(**dict.fromkeys(WIDE, closes["B"])))
        upload(api, closes[["A"]].tail(40).set_axis(["YOUNG"], axis=1))
        ok(api.patch("/v1/series/A", json={"currency": "USD"}))
        wide = [
            {"symbol": symbol, "value": 1000 * (place + 1), "tags": {"side": "ab"[place % 2]}}
            for place, symbol in enumerate([*WIDE, "YOUNG"])
        ]
        usd = {"currency": "USD"}
        put_portfolio(api, by_value(closes), "calm", limits=[{"var": 1e6}], nav=2e6, **usd)
        put_portfolio(api, wide, "wide", limits=[{"var": 1000}], **usd)
        put_members(api, ["calm", "wide"], "firm", limits=[{"var": 500_000}])
        answers = {
            name: [ask(api, portfolio=name, as_of=day)["results"][0] for day in closes.index[-2:]]
            for name in ("calm", "wide", "firm")
        }
        keys = {"all": new_key(data_dir, "write"), "desk": new_key(data_dir, "check", "calm")}
        api.headers["Authorization"] = f"Bearer {keys['all']}"
        until(lambda: api.get("/v1/keys").status_code == 403, "the keys to count")
        yield SimpleNamespace(server=server, api=api, keys=keys, closes=closes, answers=answers)
        assert "Traceback" not in server.output


def saved(visitor, button, path):
    with visitor.page.expect_download() as download:
        visitor.press(button)
    download.value.save_as(path)
    return path


def test_a_breach_is_found_explained_reported_and_cleared(firm, visit, tmp_path):
    visitor = visit(firm.server, firm.keys["all"])
    page, (before, now) = visitor.page, (one["var"] for one in firm.answers["wide"])
    visitor.sees("1Over a limit", f"{abs(now - before):,.0f}")
    expect(page.locator(".branch a")).to_have_text(["firm", "wide", "calm"])
    assert len([one for one in visitor.requests if "/v1/" in one.url]) <= 3

    visitor.go("portfolios/wide")
    visitor.sees(f"{before:,.0f}Market moves", f"Total of all 26351,000{now:,.0f}100.0%")
    visitor.sees("Filled series", "YOUNG4025986.6%")
    expect(page.locator(".notice:visible")).to_have_text([re.compile("^Limit breached")])
    page.get_by_label("Search the positions").fill("s1")
    page.get_by_role("button", name="Value", exact=True).click()
    text = saved(visitor, "Download CSV", tmp_path / "found.csv").read_text("utf-8-sig")
    found = [(row["Symbol"], row["Value"]) for row in csv.DictReader(text.splitlines())]
    assert found == [(f"'=S{number}", f"{number + 1}000") for number in range(19, 9, -1)]
    page.get_by_label("Group by").select_option("side")
    visitor.sees("a169,000", "b182,000")

    visitor.go("portfolios/wide/report")
    visitor.sees("wide: daily risk report", "sideVaRShare")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1
    assert f"{now:,.0f}" in saved(visitor, "Download to send", tmp_path / "day.html").read_text()

    visitor.go("portfolios/wide/limits")
    page.get_by_label("At most").fill("1m")
    visitor.press("Save the limits")
    visitor.sees("VaR 99%: 1,000VaR 99%: 1,000,000")
    visitor.go("")
    visitor.sees("0Over a limit")

    visitor.go("portfolios/wide/file")
    file = {"name": "a.csv", "mimeType": "text/csv", "buffer": b"Symbol,Quantity\nA,10\n"}
    page.get_by_label("Position file").set_input_files(file)
    visitor.sees("26 gone, 1 new")
    assert len(ok(firm.api.get("/v1/portfolios/wide"))["positions"]) == 26
    visitor.press("Store these positions")
    visitor.sees("Stored 1 position")
    visitor.go("")
    visitor.sees("2Behind, or no forecast", "Behind positions")


def test_a_desk_sees_itself_and_only_whether_the_firm_s_limits_hold(firm, visit):
    visitor = visit(firm.server, firm.keys["desk"])
    page = visitor.page
    visitor.sees("This key sees calm")
    expect(page.locator(".branch a")).to_have_text(["calm"])

    visitor.go("portfolios/calm/trade")
    page.get_by_label("Trades").fill("A 10m")
    visitor.press("Check the trades")
    after = ask(firm.api, portfolio="calm", trades=[{"symbol": "A", "value": 10e6}])
    visitor.sees("Over a limit of a portfolio above it.", f"{after['results'][0]['var']:,.0f}")
    assert "firm" not in page.inner_text("main")
    page.get_by_label("Trades").fill("A 1k")
    expect(page.locator(".verdict")).to_have_count(0)

    visitor.go("portfolios/calm/stress")
    page.get_by_label("Your own shock").fill("A -20%\nB -10%")
    visitor.press("Run the stress test")
    visitor.sees("\N{MINUS SIGN}160,000\N{MINUS SIGN}8.0%", "Stressed VaR", "Not run: After")
    visitor.fits_a_phone()
    visitor.go("portfolios/calm/limits")
    visitor.sees("A desk's key cannot change limits")


def test_try_it_takes_a_future_an_option_and_a_bond(firm, visit):
    upload_rate = {"symbol": "R", "changes": "absolute"}
    prices = [{"date": day, "close": close / 1000} for day, close in firm.closes["A"].items()]
    ok(firm.api.post("/v1/prices", json={"series": [upload_rate | {"prices": prices}]}))
    curve = {"currency": "USD", "kind": "zero", "unit": "percent", "nodes": {"5Y": "R"}}
    ok(firm.api.put("/v1/curves/C", json=curve))
    visitor = visit(firm.server, firm.keys["all"])
    visitor.go("try")
    option = {"Underlying": "A", "Strike": "2,500", "Expiry": "2019-03-15", "Contracts": "-10"}
    for kind, terms in {
        "a future": {"Series": "A", "Contracts": "2", "Multiplier": "50"},
        "an option": option | {"Volatility, %": "25"},
        "a bond": {"Face amount": "1m", "Coupon, %": "3.125", "Maturity": "2024-11-15"},
    }.items():
        visitor.press(f"Add {kind}")
        for label, text in terms.items():
            visitor.page.get_by_label(label, exact=True).last.fill(text)
    visitor.press("Get the VaR")
    call = {"kind": "option", "underlying": "A", "right": "call", "strike": 2500}
    call |= {"expiry": "2019-03-15", "volatility": 0.25}
    bond = {"kind": "bond", "currency": "USD", "coupon": 0.03125, "maturity": "2024-11-15"}
    positions = [
        {"symbol": "A", "quantity": 2, "multiplier": 50},
        {
            "symbol": "A 2019-03-15 2500 call",
            "quantity": -10,
            "multiplier": 100,
            "instrument": call,
        },
        {"symbol": "C 3.125% 2024-11-15", "quantity": 1e6, "instrument": bond | {"curve": "C"}},
    ]
    (risk,) = ask(firm.api, positions=positions)["results"]
    visitor.sees(f"VaR 99%, 1 day{risk['var']:,.0f}", "Vega", "DV01")
    visitor.fits_a_phone()
