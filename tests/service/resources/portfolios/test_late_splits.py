"""Stored quantities around a split of four for one, whenever it is declared."""

import pytest

from tests.service.calls import ask, codes, ok, put_portfolio, real_closes, upload


class Stock:
    """`days[5]` is the first of its last ten days that is priced after the split."""

    def __init__(self, api):
        closes = real_closes(300, ["SPX"])
        closes.iloc[-5:] /= 4
        upload(api, closes)
        self.api, (self.symbol,), self.days = api, closes, closes.index[-10:]
        self.close, self.actions = closes.iloc[-1, 0], f"/v1/series/{self.symbol}/actions"

    def put(self, quantity, name=None, **fields):
        positions = [{"symbol": self.symbol, "quantity": quantity}]
        return put_portfolio(self.api, positions, name, **fields)

    def fill(self, name, quantity, day):
        trade = {"id": day, "symbol": self.symbol, "quantity": quantity, "date": day}
        ok(self.api.post(f"/v1/portfolios/{name}/trades", json={"trades": [trade]}))

    def split(self, day=None):
        return ok(self.api.post(self.actions, json={"date": day or self.days[5], "split": 4}))

    def held(self, name, **query):
        return ok(self.api.get(f"/v1/portfolios/{name}", params=query))["positions"][0]["quantity"]

    def measured(self, name):
        return pytest.approx(ask(self.api, portfolio=name, spec="hs")["net_value"] / self.close)


@pytest.fixture
def stock(api):
    return Stock(api)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("dated", [False, True])
def test_fills_on_both_sides_come_out_the_same_whenever_it_is_declared(stock, late, dated):
    if not late:
        stock.split()
    # Positions for all history are in the shares of the day that they are sent.
    name = stock.put(100, effective=stock.days[0]) if dated else stock.put(400)
    stock.fill(name, 10, stock.days[2])
    stock.fill(name, -110, stock.days[7])  # Without the split, this would close the line.
    if late:
        stock.split()
    held = [stock.held(name, as_of=stock.days[place]) for place in (1, 4, 5, 9)]
    assert (held, stock.measured(name)) == ([100, 110, 440, 330], 330)
    ok(stock.api.delete(f"{stock.actions}/{stock.days[5]}"))
    assert stock.held(name) == (0 if dated else 300)


@pytest.mark.parametrize("fields", [["positions"], ["positions", "effective"]])
def test_what_is_read_can_be_sent_back(api, stock, fields):
    name = stock.put(100, effective=stock.days[0])
    stock.split()
    read = ok(api.get(f"/v1/portfolios/{name}"))
    put_portfolio(api, name=name, **{field: read[field] for field in fields})
    assert (stock.held(name), stock.measured(name)) == (400, 400)
    assert stock.held(name, as_of=stock.days[4]) == 100


def test_the_old_number_sent_after_a_split_is_a_sale(stock):
    name = stock.put(100, effective=stock.days[0])
    stock.split()
    stock.put(100, name)
    assert stock.measured(name) == 100


def test_a_fill_that_may_be_in_the_new_shares_is_named(api, stock):
    name, trade = stock.put(100), {"id": "1", "symbol": stock.symbol, "quantity": 8}
    ok(api.post(f"/v1/portfolios/{name}/trades", json={"trades": [trade]}))
    declared = stock.split("2019-01-02")
    assert codes(declared) == {"split_pending"}
    assert name in declared["warnings"][0]["message"]
