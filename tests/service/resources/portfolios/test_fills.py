from functools import partial

import pytest

from tests.service.calls import ask, codes, every_item, ok, put_portfolio, refused, together, var_of


@pytest.fixture
def symbols(closes):
    return list(closes)


@pytest.fixture
def name(api, symbols):
    return put_portfolio(api, [{"symbol": symbols[0], "quantity": 100, "group": "core"}])


def send(api, name, *trades):
    return api.post(f"/v1/portfolios/{name}/trades", json={"trades": trades})


def fill(id, symbol, quantity, **fields):
    return {"id": id, "symbol": symbol, "quantity": quantity, **fields}


def held(api, name, **query):
    positions = ok(api.get(f"/v1/portfolios/{name}", params=query))["positions"]
    return [one["quantity"] for one in positions]


def test_fills_net_into_the_positions(api, name, symbols):
    first, second = symbols
    ok(send(api, name, fill("a", first, -40), fill("b", second, 0.3)))
    ok(send(api, name, fill("c", first, 5, group="hedge")))
    assert held(api, name) == [60, 0.3, 5]
    ok(send(api, name, fill("d", second, -0.1), fill("e", second, -0.2)))
    assert held(api, name) == [60, 5]
    same = [{"symbol": first, "quantity": 65}]
    assert var_of(api, portfolio=name, spec="hs") == pytest.approx(
        var_of(api, positions=same, spec="hs")
    )
    assert [one["id"] for one in every_item(api, f"/v1/portfolios/{name}/trades")] == list("abcde")


def test_a_book_that_is_sold_out_has_no_risk(api, name, symbols):
    ok(send(api, name, fill("a", symbols[0], -100)))
    assert var_of(api, portfolio=name, spec="hs") == 0


def test_a_fill_takes_the_multiplier_of_the_contracts_held(api, symbols):
    name = put_portfolio(api, [{"symbol": symbols[0], "quantity": 2, "multiplier": 50}])
    assert "multiplier_inherited" in codes(ok(send(api, name, fill("a", symbols[0], 1))))
    assert held(api, name) == [3]


def test_an_id_counts_once_and_other_contents_are_refused(api, name, symbols):
    trade = fill("a", symbols[0], 1)
    changes = [one["change"] for one in ok(send(api, name, trade, trade))["trades"]]
    assert changes == ["added", "unchanged"]
    assert ok(send(api, name, trade))["trades"][0]["change"] == "unchanged"
    new = fill("b", symbols[0], 7)
    assert "'a'" in refused(send(api, name, new, trade | {"quantity": 2}), 409)
    assert "'b'" in refused(send(api, name, new, new | {"quantity": 2}), 409)
    assert "NOWHERE" in refused(send(api, name, new, fill("c", "NOWHERE", 1)))
    assert "yet to come" in refused(send(api, name, new | {"date": "2199-01-02"}))
    assert held(api, name) == [101]


def test_parallel_senders_lose_nothing(api, name, symbols):
    trades = [fill(str(number), symbols[0], number) for number in range(1, 13)]
    for response in together([partial(send, api, name, one) for one in trades * 2]):
        ok(response)
    assert held(api, name) == [100 + 78]


def test_a_late_fill_counts_from_its_day_until_the_next_statement(api, name, closes):
    symbol, days = closes.columns[0], closes.index[-6:]
    ok(send(api, name, fill("a", symbol, 10, date=days[2])))
    ok(send(api, name, fill("b", symbol, 1, date=days[1])))
    assert [held(api, name, as_of=day)[0] for day in days[:4]] == [100, 101, 111, 111]
    put_portfolio(api, [{"symbol": symbol, "quantity": 500}], name, effective=days[4])
    assert "trades_superseded" in codes(ok(send(api, name, fill("c", symbol, 2, date=days[0]))))
    assert [held(api, name, as_of=day)[0] for day in days] == [102, 103, 113, 113, 500, 500]
    put_portfolio(api, [{"symbol": symbol, "quantity": 200}], name, effective=days[1])
    assert [held(api, name, as_of=day)[0] for day in days] == [102, 200, 210, 210, 500, 500]


def test_a_pre_trade_check_has_the_fills_of_a_day_that_has_no_prices_yet(api, name, symbols):
    symbol, question = symbols[0], {"portfolio": name, "spec": "hs"}
    before = var_of(api, **question)
    for id in "abcd":
        ok(send(api, name, fill(id, symbol, 25, date="2019-01-02")))
    close = ask(api, **question)
    assert (close["official"], close["results"][0]["var"]) == (True, before)
    check = var_of(api, **question, trades=[{"symbol": symbol, "quantity": 100}])
    assert check == pytest.approx(3 * before)
    put_portfolio(api, [{"symbol": symbol, "quantity": 200}], name)  # It has those fills already.
    assert held(api, name) == [200]
