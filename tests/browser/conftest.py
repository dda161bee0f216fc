import os
import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.pages import BOOK, MARKUP, MODEL, Visitor, new_key
from tests.service.calls import by_value, finished, fit_model, ok, real_closes, submit, upload
from tests.service.servers import PATIENCE, Server, until


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, which must end before other tests start theirs."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        reason = "the browser tests need Chromium or Chrome on the PATH"
        if os.environ.get("CI") == "true":
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    expect.set_options(timeout=PATIENCE * 1000 / 5)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def desk(browser, tmp_path_factory):
    """A service with keys, and a book whose every name is markup."""
    data_dir = tmp_path_factory.mktemp("desk")
    with Server("--data-dir", data_dir) as server:
        api = server.client
        closes = real_closes(330).set_axis([MARKUP, "PLAIN"], axis=1)
        upload(api, closes.assign(OTHER=closes["PLAIN"]))
        book = {"positions": by_value(closes), "limits": [{"var": 1000}]}
        ok(api.put(f"/v1/portfolios/{BOOK}", json=book))
        ok(api.put("/v1/portfolios/idle", json=book))
        fit_model(api, name=MODEL, spec="dcc-normal", portfolio=BOOK, as_of=closes.index[-70])
        fit_model(api, name="blend", spec={"combine": ["hs", "garch-normal"]}, portfolio=BOOK)
        # The newest day first, so that the forecast stored last is not the latest.
        latest, *_ = (
            ok(api.post("/v1/var", json={"portfolio": BOOK, "model": MODEL, "as_of": day}))
            for day in [closes.index[-1], *closes.index[-31:-1]]
        )
        pnl = dict.fromkeys(closes.index[-30:], 500.0) | {closes.index[-5]: -900_000.0}
        submit(api, BOOK, pnl)
        request = {"portfolio": BOOK, "specs": ["hs", "ewma-normal"], "start": closes.index[-60]}
        backtest = finished(api, api.post("/v1/backtests", json=request))

        keys = {scope: new_key(data_dir, scope) for scope in ("write", "read")}
        api.headers["Authorization"] = f"Bearer {keys['read']}"
        until(lambda: api.get("/v1/keys").status_code == 403, "the keys to count")
        yield SimpleNamespace(server=server, api=api, keys=keys, latest=latest, backtest=backtest)
        assert "Traceback" not in server.output


@pytest.fixture
def visit(browser):
    """Opens a tab. Whatever a test does in it, the page must not fail or leave the service."""
    visitors = []

    def open_tab(server, key=None):
        visitors.append(visitor := Visitor(browser, server.address, key))
        return visitor

    yield open_tab
    for visitor in visitors:
        visitor.page.context.close()
        assert visitor.faults == []
        assert [one.url for one in visitor.requests if not visitor.is_own(one.url)] == []
