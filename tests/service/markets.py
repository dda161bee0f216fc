"""A stored market for instruments: an index with its volatility, a par curve and a currency."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from arch.data import vix

from tests.reference import shipped_closes
from tests.service.calls import fresh, ok, series

PAR_YIELDS = {"3M": 2.4, "1Y": 2.6, "2Y": 2.5, "5Y": 2.55, "10Y": 2.7, "30Y": 3.0}
LAST_DAY = "2018-12-31"


@dataclass(frozen=True)
class StoredMarket:
    """`closes` has the columns SPX, VIX, FX and the tenors. `symbols` has their stored names."""

    closes: pd.DataFrame
    symbols: dict[str, str]
    curve: str
    currency: str
    foreign: str

    def option(self, **terms):
        usual = {"right": "put", "strike": 2400, "expiry": "2019-01-31", "rate": 0.024}
        return {"kind": "option", "underlying": self.symbols["SPX"]} | usual | terms

    def bond(self, **terms):
        usual = {"coupon": 0.03, "maturity": "2028-11-15", "curve": self.curve}
        return {"kind": "bond", "currency": self.currency} | usual | terms

    def swap(self, **terms):
        usual = {"fixed_rate": 0.025, "start": "2018-11-15", "maturity": "2023-11-15"}
        usual |= {"curve": self.curve, "floating_frequency": 4, "fixing": 0.023}
        return {"kind": "swap", "currency": self.currency} | usual | terms

    def forward(self, **terms):
        usual = {"pair": f"{self.foreign}/{self.currency}", "strike": 1.1, "delivery": "2019-06-28"}
        curves = {self.foreign: -0.004, self.currency: self.curve}
        return {"kind": "fx_forward", "curves": curves} | usual | terms


@cache
def stored_market(api, currency="IUSD", foreign="IEUR"):
    """The index and its volatility are real; the rest is a seeded random walk. Do not change it."""
    real = {"SPX": shipped_closes()["SPX"], "VIX": vix.load()["vix"]}
    closes = pd.concat(real, axis=1, sort=True).dropna().tail(700)
    closes.index = closes.index.strftime("%Y-%m-%d")
    walks = np.random.default_rng(0).standard_t(5, (len(closes), 8)).cumsum(axis=0)
    walks -= walks[-1]
    closes["FX"] = 1.14 * np.exp(0.004 * walks[:, 0])
    closes[list(PAR_YIELDS)] = [*PAR_YIELDS.values()] + 0.03 * walks[:, 1:2] + 0.005 * walks[:, 2:]
    # Letters alone, so that the index can be the root of an OCC symbol.
    symbols = {name: f"{currency}-{name}" for name in closes} | {"SPX": f"{currency}X"}
    terms = {"SPX": {"currency": currency}, "FX": {"pair": f"{foreign}/{currency}"}}
    terms |= {tenor: {"changes": "absolute"} for tenor in PAR_YIELDS}
    upload = [series(symbols[name], closes[name]) | terms.get(name, {}) for name in closes]
    ok(api.post("/v1/prices", json={"series": upload}))
    nodes = {"unit": "percent", "nodes": {"30D": symbols["VIX"]}}
    ok(api.patch(f"/v1/series/{symbols['SPX']}", json={"implied_volatility": nodes}))
    curve = {"currency": currency, "kind": "par", "unit": "percent"}
    curve["nodes"] = {tenor: symbols[tenor] for tenor in PAR_YIELDS}
    ok(api.put(f"/v1/curves/{(name := fresh('curve'))}", json=curve))
    return StoredMarket(closes, symbols, name, currency, foreign)


def held(instrument, quantity):
    """A position that carries its own terms. An option's contract is on 100 units."""
    contract = {"multiplier": 100} if instrument["kind"] == "option" else {}
    symbol = fresh(instrument["kind"])
    return {"symbol": symbol, "quantity": quantity, "instrument": instrument, **contract}


def par_yields(closes):
    """One day's, by months and in decimals."""
    months = {tenor: int(tenor[:-1]) * (12 if "Y" in tenor else 1) for tenor in PAR_YIELDS}
    return {count: closes[tenor] / 100 for tenor, count in months.items()}
