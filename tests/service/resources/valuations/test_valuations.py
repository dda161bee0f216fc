from datetime import date

import pytest

from tests import oracle
from tests.service.calls import codes, fresh, ok, put_portfolio, refused, series
from tests.service.markets import LAST_DAY, PAR_YIELDS, held, par_yields, stored_market
from varcore.book.instruments.definitions import parse_instrument

DAY = date.fromisoformat(LAST_DAY)


@pytest.fixture
def market(api):
    return stored_market(api)


def valued(api, positions, **request):
    return ok(api.post("/v1/valuations", json={"positions": positions, **request}))


def test_one_close_is_enough_for_a_textbook_option(api):
    """A call struck at 40 on a stock at 42, for half a year at 10% and 20%."""
    ok(api.post("/v1/prices", json={"series": [series(stock := fresh("S"), {"2023-01-03": 42})]}))
    call = {"kind": "option", "underlying": stock, "right": "call", "strike": 40}
    # The same total variance and interest, over a whole year.
    call |= {"expiry": "2024-01-03", "rate": 0.05, "volatility": 0.2 * 0.5**0.5}
    answer = valued(api, [held(call, 3), {"symbol": stock, "quantity": -234}])
    option, hedge = answer["positions"]
    assert answer["as_of"] == "2023-01-03"
    assert option["value"] == pytest.approx(300 * 4.76, abs=300 * 0.005)
    assert option["delta_per_point"] == pytest.approx(300 * 0.7791, abs=300 * 0.00005)
    assert hedge == {"symbol": stock, "kind": "linear", "value": -9828, "delta_per_point": -234}
    assert answer["value"] == option["value"] - 9828


def test_a_face_amount_is_not_a_price_per_hundred(api, market):
    (bond,) = valued(api, [held(market.bond(price=99.5), 2_000_000)])["positions"]
    accrued = 2_000_000 * 0.015 * 46 / 181
    assert bond["accrued_interest"] == pytest.approx(accrued)
    assert bond["value"] == pytest.approx(1_990_000 + accrued)
    assert bond["clean_price_per_100"] == pytest.approx(99.5)
    by_value = {"symbol": "B", "value": 1e6, "instrument": market.bond()}
    assert "give a quantity" in refused(api.post("/v1/valuations", json={"positions": [by_value]}))


def test_money_is_converted_and_terms_are_not(api, market):
    book = [held(one, 1000) for one in (market.option(), market.swap(), market.forward())]
    book.append({"symbol": market.currency, "quantity": 500})
    own, foreign = (valued(api, book, currency=code) for code in (market.currency, market.foreign))
    assert foreign["value"] == pytest.approx(own["value"] / 1.14)
    for here, there in zip(own["positions"], foreign["positions"], strict=True):
        for name in here.keys() & {"value", "vega_per_vol_point", "dv01_per_bp"}:
            assert there[name] == pytest.approx(here[name] / 1.14)
    assert foreign["positions"][0]["volatility_decimal"] == pytest.approx(0.2542)
    curve = oracle.par_curve(DAY, par_yields(PAR_YIELDS))
    swap = oracle.swap_value(parse_instrument(market.swap()), DAY, curve)
    assert own["positions"][1]["value"] == pytest.approx(1000 * swap, abs=1e-7)


@pytest.mark.parametrize("form", ["{:<6}190131P02400000", "{}190131P02400000"])
def test_an_occ_symbol_needs_no_definition(api, market, form):
    answer = valued(api, [{"symbol": form.format(market.symbols["SPX"]), "quantity": 2}])
    defined = valued(api, [held(market.option(exercise="american", rate=market.curve), 2)])
    assert answer["value"] == defined["value"]
    assert {"option_terms_assumed", "rate_assumed"} <= codes(answer)


def test_a_stored_book_is_valued_on_any_day(api, market):
    ok(api.put(f"/v1/instruments/{(put := fresh('put'))}", json=market.option(price=40)))
    name = put_portfolio(api, [{"symbol": put, "quantity": 1, "multiplier": 100}])
    now = ok(api.post("/v1/valuations", json={"portfolio": name}))
    before = ok(api.post("/v1/valuations", json={"portfolio": name, "as_of": "2018-12-23"}))
    assert now["value"] == pytest.approx(4000)
    assert (before["as_of"], codes(before)) == ("2018-12-21", {"as_of_moved"})
    ratio = before["positions"][0]["volatility_decimal"] / now["positions"][0]["volatility_decimal"]
    assert ratio == pytest.approx(market.closes["VIX"]["2018-12-21"] / 25.42)


def test_an_option_is_worth_its_intrinsic_value_on_its_last_day_and_nothing_after(api, market):
    puts = [market.option(strike=2600, expiry=day) for day in (LAST_DAY, "2018-12-28")]
    answer = valued(api, book := [held(one, 1) for one in puts])
    spot = market.closes["SPX"].iloc[-1]
    assert [one["value"] for one in answer["positions"]] == pytest.approx([100 * (2600 - spot), 0])
    for position, warning in zip(book, answer["warnings"], strict=True):
        assert warning["code"] == "position_expired"
        assert position["symbol"] in warning["message"]
