"""The demo's firm: five desks, with an option book, a young series and one breach."""

from dataclasses import dataclass
from typing import Any

import httpx

from service.demo.calls import call, forecast_from, is_missing
from service.sample_data import (
    NASDAQ,
    NEWCO,
    SPX,
    VIX,
    WTI,
    as_upload,
    daily_pnl,
    sample_closes,
    sample_listing,
    sample_volatility,
)

YEAR = 250
# The close before the first day of the long history, which takes in 2008.
FIRST_AS_OF = "2006-12-29"
FIRM, OPTIONS, GROWTH = "demo-firm", "demo-options", "demo-growth"

_SECTORS = {SPX: "broad market", NASDAQ: "technology", NEWCO: "technology", WTI: "energy"}


@dataclass(frozen=True)
class Desk:
    """It holds constant values, and has a named model of its own."""

    name: str
    values: dict[str, float]
    nav: float
    var_limit: float
    model: str
    spec: str


MAIN = Desk("demo", {SPX: 1e6, NASDAQ: -4e5, WTI: 2.5e5}, 2e6, 60_000, "demo-fhs", "fhs")
_OTHERS = (
    Desk("demo-equities", {SPX: 1.5e6, NASDAQ: 1e6}, 3e6, 100_000, "demo-dcc", "dcc-t"),
    Desk("demo-oil", {WTI: 8e5, SPX: -2e5}, 1.5e6, 100_000, "demo-normal", "normal"),
)
_DESKS = {desk.name: desk for desk in (MAIN, *_OTHERS)}
# The firm comes first, or its P&L would for a while be a sum of some of its desks'.
REST = (FIRM, *(desk.name for desk in _OTHERS), OPTIONS, GROWTH)


def year_ago() -> str:
    return str(sample_closes().index[-YEAR - 1])


def store_prices(client: httpx.Client) -> None:
    for closes in (sample_closes(), sample_volatility(), sample_listing()):
        call(client, "POST", "/prices", as_upload(closes))
    nodes = {"unit": "percent", "nodes": {"30D": VIX}}
    call(client, "PATCH", f"/series/{SPX}", {"implied_volatility": nodes})
    call(client, "PATCH", f"/series/{NEWCO}", {"proxy": NASDAQ})


def open_firm(client: httpx.Client) -> None:
    """With the last two days' forecasts, which are all that a morning's figures need."""
    for desk in _DESKS.values():
        _open_desk(client, desk, FIRST_AS_OF if desk is MAIN else year_ago())
    _open_options(client)
    _open_growth(client)
    members = [*_DESKS, OPTIONS, GROWTH]
    limits = [{"var": 400_000}, {"var_fraction": 0.2, "horizon_days": 20}]
    _open(client, FIRM, members=members, limits=limits, effective=year_ago())
    for name in (*members, FIRM):
        forecast(client, name, sample_closes().index[-2])
    # Or hypothetical P&L would count each day of a history that is still being made as missed.
    for name in (*members, FIRM):
        send_pnl(client, name, sample_closes().index[-2])


def first_day(client: httpx.Client, name: str) -> str:
    (first,) = call(client, "GET", f"/portfolios/{name}/versions?limit=1")["items"]
    return first["effective"] or year_ago()


def forecast(client: httpx.Client, name: str, start: str) -> None:
    forecast_from(client, name, _DESKS[name].model if name in _DESKS else None, start)


def send_pnl(client: httpx.Client, name: str, start: str) -> None:
    """For each day after `start`: what the positions of the close before it made."""
    path, closes = f"/portfolios/{name}/pnl", sample_closes().loc[start:]
    stored = call(client, "GET", f"{path}?end={closes.index[1]}&limit=1")["items"]
    if any(one["source"] == "sent" for one in stored):
        return
    if name in _DESKS:
        pnl = daily_pnl(closes, _DESKS[name].values)
    else:
        computed = call(client, "GET", f"{path}?pnl=hypothetical")["items"]
        pnl = {one["date"]: one["pnl"] for one in computed}
    days = [{"date": day, "pnl": amount} for day, amount in pnl.items()]
    call(client, "POST", path, {"days": days})


def _positions(values: dict[str, float]) -> list[dict[str, Any]]:
    return [
        {"symbol": symbol, "value": value, "tags": {"sector": _SECTORS[symbol]}}
        for symbol, value in values.items()
    ]


def _open(client: httpx.Client, name: str, **portfolio: Any) -> bool:
    """Whether it is new. One that exists keeps whatever has been made of it."""
    if missing := is_missing(client, f"/portfolios/{name}"):
        call(client, "PUT", f"/portfolios/{name}", portfolio | {"currency": "USD"})
    return missing


def _open_desk(client: httpx.Client, desk: Desk, as_of: str) -> None:
    path, limits = f"/portfolios/{desk.name}", [{"var": desk.var_limit}]
    _open(client, desk.name, positions=_positions(desk.values), limits=limits)
    if call(client, "GET", path)["nav"] is None:  # The firm's limit needs every desk's.
        call(client, "PATCH", path, {"nav": desk.nav})
    if is_missing(client, f"/models/{desk.model}"):
        model = {"name": desk.model, "spec": desk.spec, "symbols": list(desk.values)}
        terms = {"currency": "USD", "as_of": as_of, "refit_every": YEAR}
        call(client, "POST", "/models", model | terms)


def _open_options(client: httpx.Client) -> None:
    """A short straddle, hedged at each close, so that by deltas alone it has no risk."""
    terms = {"kind": "option", "underlying": SPX, "strike": 2500, "expiry": "2019-01-31"}
    terms |= {"rate": 0.024, "dividend_yield": 0.02}
    straddle = [
        {
            "symbol": f"SPX Jan 2500 {right}",
            "quantity": -10,
            "multiplier": 100,
            "instrument": terms | {"right": right},
        }
        for right in ("call", "put")
    ]

    def hedged(day: str) -> dict[str, Any]:
        valued = call(client, "POST", "/valuations", {"positions": straddle, "as_of": day})
        delta = sum(one["delta_per_point"] for one in valued["positions"])
        hedge = {"symbol": SPX, "quantity": -round(delta, 2)}
        return {"positions": [*straddle, hedge], "effective": day}

    first, *later = sample_closes().index[-6:]
    if _open(client, OPTIONS, **hedged(first), nav=1.5e6, limits=[{"var": 55_000}]):
        for day in later:
            call(client, "PUT", f"/portfolios/{OPTIONS}", hedged(day))


def _open_growth(client: httpx.Client) -> None:
    """It has held a new listing for a month, and bought more on the last day."""
    days, positions = sample_listing().index, _positions({NEWCO: 2e5, NASDAQ: 3e5})
    limits = [{"var_fraction": 0.08}]
    _open(client, GROWTH, positions=positions, effective=days[-21], nav=1e6, limits=limits)
    (bought,) = _positions({NEWCO: 1e5})
    fill = bought | {"id": "demo-fill", "date": days[-1]}
    call(client, "POST", f"/portfolios/{GROWTH}/trades", {"trades": [fill]})
