"""From an empty service with no keys to a first VaR."""

import numpy as np
import pytest

from tests.service.calls import ok, real_closes
from tests.service.servers import Server


@pytest.fixture(scope="module")
def empty(browser, tmp_path_factory):
    with Server("--data-dir", tmp_path_factory.mktemp("empty"), workers=0) as server:
        yield server


def test_a_file_is_shown_as_understood_then_stored_and_gives_a_var(empty, visit):
    visitor = visit(empty)
    page = visitor.page
    for route, advice in [
        ("", "portfolios"),
        ("backtests", "backtests"),
        ("models", "named models"),
    ]:
        visitor.go(route)
        visitor.sees(f"No {advice} yet")

    def choose(text):
        file = {"name": "<i>.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.get_by_label("Price file").set_input_files(file)

    visitor.go("try")
    choose("date,AAA\n2020-01-02,1\n2020-01-02,2\n")
    visitor.sees("2020-01-02")
    assert page.get_by_role("alert").count() == 1
    closes = real_closes(300).set_axis(["SPX Index", "BBB"], axis=1)
    choose(closes.to_csv(sep=";", decimal=","))
    visitor.sees("How <i>.csv was understood", "Semicolon", "SPX Index", "Nothing is stored yet")
    assert ok(empty.client.get("/v1/series"))["items"] == []
    visitor.press("Store these prices")
    visitor.sees("Stored 2 series")

    page.get_by_label("Model").select_option("hs")
    page.get_by_label("Positions").fill("BBB 1,5m")
    visitor.press("Get the VaR")
    visitor.sees("Cannot read “BBB 1,5m”")
    page.get_by_label("Positions").fill("SPX Index 1.5m\nBBB -1,000 units")
    visitor.press("Get the VaR")
    pnl = closes.pct_change().tail(250) @ [1.5e6, -1000 * closes["BBB"].iloc[-1]]
    visitor.sees(f"VaR 99%, 1 day{-np.sort(pnl)[2]:,.0f}", "Loss distribution")
    visitor.fits_a_phone()


def test_small_amounts_do_not_round_to_nothing(empty, visit):
    script = "async (all) => all.map((await import('/static/js/format.js')).money)"
    written = visit(empty).page.evaluate(script, [0.021341, -1234567.8, 0, None])
    assert written == ["0.02134", "\N{MINUS SIGN}1,234,568", "0", "\N{EN DASH}"]
