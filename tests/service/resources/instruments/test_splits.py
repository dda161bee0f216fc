"""An option across a split is the same bet as one on a stock that never split."""

from itertools import count
from string import ascii_uppercase

import pytest

from tests.service.calls import (
    ask,
    codes,
    every_item,
    finished,
    fresh,
    ok,
    put_members,
    put_portfolio,
    real_closes,
    series,
    var_of,
)

BEFORE, SPLIT = "2018-12-14", "2018-12-20"
_roots = count()


class Twins:
    """`split` falls to a quarter on the day of its split, and `whole` never splits."""

    def __init__(self, api):
        letter = ascii_uppercase[next(_roots)]
        self.api, self.split, self.whole = api, f"SPLT{letter}", f"WHOL{letter}"
        self.closes = real_closes(400, ["SPX"]).iloc[:, 0]
        self._upload(self.closes[:BEFORE])

    def go_on(self):
        self._upload(self.closes[BEFORE:])
        ok(self.api.post(f"/v1/series/{self.split}/actions", json={"date": SPLIT, "split": 4}))

    def _upload(self, closes):
        quartered = closes.where(closes.index < SPLIT, closes / 4)
        both = [series(self.whole, closes), series(self.split, quartered)]
        ok(self.api.post("/v1/prices", json={"series": both}))

    def position(self, root, form):
        terms = {"kind": "option", "underlying": root, "right": "put", "strike": 2500}
        terms |= {"expiry": "2019-03-15", "price": 70}
        if form == "occ":
            return {"symbol": f"{root}190315P02500000", "quantity": -3}
        position = {"symbol": fresh("put"), "quantity": -3, "multiplier": 100}
        if form == "own":
            return position | {"instrument": terms}
        ok(self.api.put(f"/v1/instruments/{position['symbol']}", json=terms))
        return position


@pytest.mark.parametrize("form", ["own", "stored", "occ"])
def test_a_held_option_follows_the_split(api, form):
    twins = Twins(api)
    positions = [twins.position(root, form) for root in (twins.split, twins.whole)]
    names = [put_portfolio(api, [one]) for one in positions]
    other = put_portfolio(api, [{"symbol": twins.whole, "value": 0}], effective="2018-12-28")
    parent = put_members(api, [names[0], other])
    twins.go_on()

    split, whole = (ok(api.post("/v1/valuations", json={"portfolio": one})) for one in names)
    assert split["value"] == pytest.approx(whole["value"], rel=1e-6)
    assert split["positions"][0]["strike"] == 625
    assert "option_adjusted" in codes(split)
    assert ok(api.get(f"/v1/portfolios/{names[0]}"))["positions"][0]["quantity"] == -12
    expected = var_of(api, portfolio=names[1], what_if=True)
    for name in (names[0], parent):
        answer = ask(api, portfolio=name, what_if=True)
        assert answer["results"][0]["var"] == pytest.approx(expected, rel=0.1)
        assert answer["net_value"] == pytest.approx(whole["value"], rel=1e-6)
        assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]

    closing = {"symbol": positions[0]["symbol"], "quantity": 12}
    assert var_of(api, portfolio=names[0], trades=[closing]) == 0
    ok(api.post(f"/v1/portfolios/{names[0]}/trades", json={"trades": [closing | {"id": "a"}]}))
    assert ok(api.post("/v1/valuations", json={"portfolio": names[0]}))["value"] == 0


def test_a_backtest_takes_a_posted_option_back_through_the_split(api):
    twins = Twins(api)
    twins.go_on()
    found = []
    for symbol, quantity in (
        (f"{twins.split}190315P00625000", 4),
        (f"{twins.whole}190315P02500000", 1),
    ):
        request = {"positions": [{"symbol": symbol, "quantity": quantity}], "specs": ["hs"]}
        job = finished(api, api.post("/v1/backtests", json=request | {"start": BEFORE}))
        found.append([one["pnl"] for one in every_item(api, f"/v1/backtests/{job['id']}/days")])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize("stored", [False, True])
def test_a_contract_that_expired_before_the_split_is_in_the_shares_of_its_time(api, stored):
    twins = Twins(api)
    twins.go_on()
    found = []
    for root in (twins.split, twins.whole):
        position = {"symbol": f"{root}181214P02650000", "quantity": 1}
        if stored:
            terms = {"kind": "option", "underlying": root, "right": "put", "strike": 2650}
            ok(api.put(f"/v1/instruments/{position['symbol']}", json=terms | {"expiry": BEFORE}))
        request = {"positions": [position], "specs": ["hs"], "start": "2018-12-12", "end": BEFORE}
        job = finished(api, api.post("/v1/backtests", json=request))
        found.append([one["pnl"] for one in every_item(api, f"/v1/backtests/{job['id']}/days")])
    assert found[0] == pytest.approx(found[1], rel=1e-6)
