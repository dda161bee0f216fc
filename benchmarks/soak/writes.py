"""Each kind of write, and what must be stored afterwards. `n` numbers a writer's requests."""

from datetime import date, timedelta

from benchmarks.soak.sending import Writer, differences
from tests.service.calls import by_value, every_item, ok, put_portfolio, real_closes, series

CLOSES = real_closes(300)
POSITIONS = by_value(CLOSES)
HELD = CLOSES.columns[0]


def day(n):
    return str(date(1950, 1, 1) + timedelta(days=n))


def forecast_faults(api, portfolio, acknowledged):
    """Each forecast is stored once, and announced once."""
    stored = every_item(api, f"/v1/portfolios/{portfolio}/forecasts")
    events = every_item(api, "/v1/events", portfolio=portfolio, type="forecast.created")
    ids = [answer["id"] for answer in acknowledged]
    yield from differences("forecasts", [one["id"] for one in stored], ids)
    yield from differences("events", [one["data"]["id"] for one in events], ids)


class Prices(Writer):
    """A new day, and a correction of the day before. A write made twice would report no change."""

    def request(self, n):
        closes = {day(n): 100.5 + n, day(n + 1): 101.0 + n}
        return "POST", "/v1/prices", {"series": [series(name, closes) for name in ("P", "Q")]}

    def check(self, api):
        count = len(self.answers)
        changes = [
            (one["added"], one["revised"]) for sent in self.answers for one in sent["series"]
        ]
        yield from differences("changes", changes, [(2, 0)] * 2 + [(1, 1)] * (2 * count - 2))
        expected = [(day(n), 100.5 + n) for n in range(count)] + [(day(count), 100.0 + count)]
        for name in ("P", "Q"):
            stored = every_item(api, f"/v1/series/{name}/prices")
            yield from differences(name, [(one["date"], one["close"]) for one in stored], expected)


class Terms(Writer):
    def request(self, n):
        if n % 3 == 0:
            return "POST", "/v1/prices", {"series": [series(f"T{n // 3}", {day(0): 1.0})]}
        change = ("PATCH", {"currency": "CHF"}) if n % 3 == 1 else ("DELETE", None)
        return change[0], f"/v1/series/T{n // 3}", change[1]

    def check(self, api):
        retired = every_item(api, "/v1/series", retired=True)
        expected = [(f"T{n}", "CHF") for n in range(len(self.answers) // 3)]
        yield from differences("retired", [(s["symbol"], s["currency"]) for s in retired], expected)


class Positions(Writer):
    def request(self, n):
        return "PUT", "/v1/portfolios/restated", {"positions": [{"symbol": HELD, "value": n + 1}]}

    def check(self, api):
        versions = every_item(api, "/v1/portfolios/restated/versions")
        values = [one["positions"][0]["value"] for one in versions]
        yield from differences("versions", values, range(1, len(self.answers) + 1))


class Fills(Writer):
    """Two of these send to one portfolio."""

    def prepare(self, api):
        put_portfolio(api, [{"symbol": symbol, "quantity": 1} for symbol in CLOSES], "filled")

    symbol = CLOSES.columns[0]

    def request(self, n):
        trade = {"id": f"{self.symbol}-{n}", "symbol": self.symbol, "quantity": n + 1}
        return "POST", "/v1/portfolios/filled/trades", {"trades": [trade]}

    def check(self, api):
        count = len(self.answers)
        changes = [answer["trades"][0]["change"] for answer in self.answers]
        yield from differences("changes", changes, ["added"] * count)
        held = ok(api.get("/v1/portfolios/filled"))["positions"]
        quantities = [one["quantity"] for one in held if one["symbol"] == self.symbol]
        yield from differences("quantity", quantities, [1 + count * (count + 1) // 2])


class RivalFills(Fills):
    symbol = CLOSES.columns[1]


class Pnl(Writer):
    """Each day is sent, and then corrected."""

    def prepare(self, api):
        put_portfolio(api, POSITIONS, "earning")

    def request(self, n):
        return "POST", "/v1/portfolios/earning/pnl", {"days": [{"date": day(n // 2), "pnl": n / 7}]}

    def check(self, api):
        sent = range(len(self.answers))
        changes = [answer["days"][0]["change"] for answer in self.answers]
        yield from differences("changes", changes, [("added", "revised")[n % 2] for n in sent])
        stored = [
            (one["date"], entry["pnl"])
            for one in every_item(api, "/v1/portfolios/earning/pnl")
            for entry in (*one["earlier_values"], one)
        ]
        yield from differences("entries", stored, [(day(n // 2), n / 7) for n in sent])


class Limits(Writer):
    """A limit that is breached and then cleared, with an official forecast after each change."""

    def prepare(self, api):
        put_portfolio(api, POSITIONS, "limited")

    def request(self, n):
        if n % 2:
            return "POST", "/v1/var", {"portfolio": "limited", "spec": "hs"}
        return "PATCH", "/v1/portfolios/limited", {"limits": [{"var": 1e9 if n % 4 else 1.0}]}

    def check(self, api):
        changes, forecasts = self.answers[::2], self.answers[1::2]
        yield from forecast_faults(api, "limited", forecasts)
        history = every_item(api, "/v1/portfolios/limited/limits/history")
        limits = [one["limits"][0]["var"] for one in changes]
        yield from differences("history", [one["after"][0]["var"] for one in history], limits)
        kinds = ("limit.breached", "limit.cleared")
        told = every_item(api, "/v1/events", portfolio="limited", type=kinds)
        expected = [(n, kinds[n % 2]) for n in range(len(forecasts))]
        yield from differences("alerts", enumerate(one["type"] for one in told), expected)


class Batches(Writer):
    books = ("first", "second", "third")

    def prepare(self, api):
        for name in self.books:
            put_portfolio(api, POSITIONS, name)

    def request(self, n):
        return "POST", "/v1/var/batch", {"portfolios": self.books, "spec": "hs"}

    def check(self, api):
        for index, name in enumerate(self.books):
            answers = [batch["items"][index]["answer"] for batch in self.answers]
            yield from forecast_faults(api, name, answers)
            numbers = [one["results"][0]["var"] for one in answers]
            yield from differences("VaR", numbers, numbers[:1] * len(numbers))


class Definitions(Writer):
    """Amendments of one instrument, each of which can be read at its revision."""

    every = 2

    def request(self, n):
        option = {"kind": "option", "underlying": HELD, "right": "put", "expiry": "2040-06-15"}
        return "PUT", "/v1/instruments/OPTION", option | {"strike": 1000 + n, "rate": 0.02}

    def check(self, api):
        for sent in self.answers:
            stored = ok(api.get(f"/v1/instruments/OPTION?revision={sent['revision']}"))
            if stored != sent | {"warnings": []}:
                yield f"revision {sent['revision']} is not as it was acknowledged"
