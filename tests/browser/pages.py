"""A browser tab on the dashboard, and all that it does."""

from playwright.sync_api import expect

from tests.service.servers import PATIENCE, Process

BOOK, MODEL, MARKUP = "<script>", "<img src=x> #?%", "<b>A&amp;"


def new_key(data_dir, scope, portfolio=None):
    options = ["--scope", scope, *(["--portfolio", portfolio] if portfolio else [])]
    with Process("keys", "create", scope, *options, "--data-dir", data_dir) as command:
        assert command.process.wait(PATIENCE) == 0, command.output
        return command.output.splitlines()[-1]


class Visitor:
    def __init__(self, browser, address, key):
        self.address, self.requests, self.faults = address, [], []
        self.page = page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(60_000)
        page.on("request", lambda request: self.requests.append(request))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", self._hear)
        page.goto(address)
        if key:
            self.enter(key)

    def _hear(self, message):
        refused = message.text.startswith("Failed to load resource")
        # The policy blocks plotly's styles for maps, which no chart here uses.
        maps = "inline style" in message.text and message.location["url"].endswith("plotly.min.js")
        if message.type in ("error", "warning") and not (refused or maps):
            self.faults.append(message.text)

    def is_own(self, url):
        return url.removeprefix("blob:").startswith(f"{self.address}/")

    def enter(self, key):
        self.page.get_by_label("API key").fill(key)
        self.press("Open the dashboard")

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def go(self, route):
        self.page.evaluate("route => { location.hash = route }", f"#/{route}")

    def sees(self, *texts):
        for text in texts:
            expect(self.page.locator("main")).to_contain_text(text)
        expect(self.page.locator(".loading, .chart:not(:has(.main-svg))")).to_have_count(0)

    def trace(self, name):
        """As drawn in the first chart."""
        script = "(chart, name) => chart.data.find((trace) => trace.name === name)"
        return self.page.locator(".chart").first.evaluate(script, name)

    def fits_a_phone(self):
        self.page.set_viewport_size({"width": 375, "height": 700})
        expect(self.page.locator("html")).to_have_js_property("scrollWidth", 375)

    def writes(self):
        return [one.url for one in self.requests if one.method != "GET"]
