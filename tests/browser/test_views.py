"""Each view shows the API's numbers, with names that are markup, on a read key."""

from urllib.parse import quote

from playwright.sync_api import expect

from tests.browser.pages import BOOK, MARKUP, MODEL
from tests.service.calls import every_item, ok


def holds_no_injected_element(page):
    expect(page.locator("main").locator("script, b, img[src=x], tspan[style*=bold]")).to_have_count(
        0
    )


def test_a_key_is_asked_for_checked_and_kept_out_of_addresses(desk, visit):
    visitor, key = visit(desk.server, "wrong"), desk.keys["read"]
    visitor.sees("unknown or revoked")
    visitor.enter(key)
    visitor.sees(BOOK)
    visitor.page.reload()
    visitor.sees(BOOK)
    assert not any(key in url for url in [visitor.page.url, *(r.url for r in visitor.requests)])
    assert visitor.page.evaluate("localStorage.length + document.cookie.length") == 0
    visitor.go("backtests")
    visitor.press("Start")
    visitor.sees("To use another key")
    visitor.press("Forget key")
    visitor.sees("needs an API key")
    assert BOOK not in visitor.page.inner_text("main")


def test_overview_portfolio_and_model_show_the_latest_figures_and_store_nothing(desk, visit):
    visitor, (risk,) = visit(desk.server, desk.keys["read"]), desk.latest["results"]
    page, figures = visitor.page, (f"{risk['var']:,.0f}", f"{risk['es']:,.0f}")
    visitor.sees(figures[0], "Breached", "1 in 30 days", "Amber", "years old", "No forecast")
    expect(page.locator(".actions li").first).to_contain_text(f"Limit breached{BOOK}")
    visitor.fits_a_phone()
    holds_no_injected_element(page)

    page.get_by_role("link", name=BOOK).first.click()
    visitor.sees("Contributions", MARKUP, *figures, "little power", "Inconclusive")
    assert "Not rejected" not in page.text_content("main")
    assert visitor.trace("Exception")["y"] == [-900_000]
    days = every_item(desk.api, f"/v1/portfolios/{BOOK}/pnl")
    judged = [-day["forecasts"][0]["var"] for day in days]
    assert visitor.trace("VaR 99%")["y"] == [*judged, -risk["var"]]
    assert visitor.trace("VaR limit today")["y"] == [-1000, -1000]
    visitor.fits_a_phone()
    holds_no_injected_element(page)

    page.get_by_role("link", name="See the model").click()
    margin = ok(desk.api.get(f"/v1/models/{quote(MODEL)}"))["fit"]["margins"]["PLAIN"]
    beta, error = margin["parameters"]["beta"], margin["standard_errors"]["beta"]
    visitor.sees(MODEL, "QQ plot", f"{beta:#.4g}± {error:#.2g}p < 0.001")
    expect(page.locator(".chart")).to_have_count(3)
    expect(page.locator(".legendtext").first).to_have_text(MARKUP)
    page.locator(".chart").first.hover()
    expect(page.locator(".hoverlayer").first).to_contain_text(MARKUP)
    visitor.fits_a_phone()
    holds_no_injected_element(page)

    visitor.go("portfolios/idle")
    visitor.sees("No official forecast yet", "That needs a write key")
    assert visitor.writes() == [f"{desk.server.address}/v1/valuations"]


def test_the_report_is_one_file_that_runs_and_fetches_nothing(desk, visit, browser, tmp_path):
    visitor, backtest = visit(desk.server, desk.keys["read"]), desk.backtest
    visitor.go(f"backtests/{backtest['id']}")
    said = (backtest["comparison"]["recommendation"], f"1. {backtest['comparison']['best']}", BOOK)
    visitor.sees(*said, "Side by side")
    visitor.fits_a_phone()
    with visitor.page.expect_download() as download:
        visitor.press("Download report")
    download.value.save_as(file := tmp_path / "report.html")
    assert visitor.writes() == []
    assert desk.keys["read"] not in file.read_text()

    with browser.new_context(offline=True) as context:
        page, requests = context.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert all(text in page.inner_text("main") for text in (*said, backtest["id"], "Haas"))
        assert page.title() == f"VaR backtest: {BOOK}"
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map((one) => one.naturalWidth)") == [1650] * 3
        assert requests == [file.as_uri()]


def test_a_backtest_is_started_and_followed_to_its_ranking(desk, visit):
    visitor = visit(desk.server, desk.keys["write"])
    page = visitor.page

    def under_way(route):
        progress = {"done": 12, "total": 80, "seconds_left": 30}
        route.fulfill(json=route.fetch().json() | {"status": "running", "progress": progress})

    # The real job is over too soon to be seen running.
    page.route("**/v1/backtests/*", under_way)
    visitor.go("backtests")
    page.get_by_label("From (optional)").fill("2018-11-01")
    page.locator("input[value=fhs-adaptive]").uncheck()
    visitor.press("Start")
    visitor.sees("12 of 80 forecasts, about 30 seconds left")
    page.unroute_all(behavior="wait")
    visitor.sees("Ranking at 99%")
    assert every_item(desk.api, "/v1/backtests")[-1]["labels"] == ["hs", "ewma-normal"]


def test_a_ten_day_backtest_counts_periods_and_shows_its_capital(desk, visit):
    visitor = visit(desk.server, desk.keys["write"])
    visitor.go("backtests")
    visitor.page.get_by_label("From (optional)").fill("2018-09-04")
    visitor.page.get_by_label("Days ahead").fill("10")
    visitor.page.locator("input[value=hs]").uncheck()
    visitor.page.locator("input[value=ewma-normal]").uncheck()
    visitor.press("Start")
    visitor.sees("in 8 separate 10-day periods", "in 73 overlapping periods", "0 of 14 periods")
    assert "Regulatory" not in visitor.page.inner_text("main")


def test_a_trade_that_the_model_cannot_take_is_checked_under_the_default(desk, visit):
    visitor = visit(desk.server, desk.keys["write"])
    visitor.go(f"portfolios/{quote(BOOK)}/trade")
    visitor.page.get_by_label("Trades").fill("OTHER 1m")
    visitor.press("Check the trades")
    visitor.sees("does not cover OTHER", "under the default model")
    visitor.page.get_by_label("Check under").select_option("default")
    visitor.press("Check the trades")
    visitor.sees("This is under fhs-adaptive", "Over a limit")


def test_a_combination_shows_each_member(desk, visit):
    visitor = visit(desk.server, desk.keys["read"])
    visitor.go("models/blend")
    visitor.sees("Members", "Weight 50%")
    visitor.press("garch-normal")
    visitor.sees("Persistence")


def test_what_cannot_be_loaded_says_what_to_do(desk, visit):
    visitor = visit(desk.server, desk.keys["read"])
    visitor.go("portfolios/%zz")
    visitor.sees("Not found", "Go to the overview")
    visitor.page.route("**/v1/**", lambda route: route.abort())
    visitor.go("")
    visitor.sees("check that it is running")
    visitor.page.unroute_all(behavior="wait")
    visitor.press("Try again")
    visitor.sees(BOOK)
