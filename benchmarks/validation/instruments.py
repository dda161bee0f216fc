"""The evidence for options and bonds: `python -m benchmarks.validation.instruments [STUDY ...]`.

Everything is one-day VaR at 0.99 under the default model.
"""

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.validation.common import load_prices, print_table, read_closes
from varcore import Position, PriceSeries, align, estimate
from varcore.backtesting import Day
from varcore.backtesting.walk import run_chunk
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Bond, Option
from varcore.book.instruments.market import Market
from varcore.book.instruments.volatility import realised_volatility
from varcore.book.market_data import MarketData
from varcore.book.positions import instruments_of
from varcore.market.curves import CurveDefinition, ImpliedVolatility
from varcore.market.tenors import add_months
from varcore.risk.valuation import Valuation

FIRST, LAST = date(1994, 1, 3), date(2024, 12, 31)
STOCKS = ("AAPL", "MSFT", "JPM", "BAC", "XOM", "KO")
VIX_NODES = {"9D": "VIX9D", "30D": "VIX", "3M": "VIX3M", "6M": "VIX6M"}

BookOf = Callable[[date], Sequence[Position]]


def _nodes(unit: str = "percent", **nodes: str) -> ImpliedVolatility:
    return ImpliedVolatility(unit=unit, nodes=nodes)


def _option(quantity: float, name: str = "option", **terms: object) -> Position:
    return Position(name, quantity=quantity, multiplier=1, instrument=Option(**terms))


def _walk(market: MarketData, book_of: BookOf, first: date = FIRST) -> list[Day]:
    """The service's own backtest, of a book that is struck anew each day."""
    book_on = cache(lambda day: (book_of(min(day, LAST)), 1.0))
    span = {"start": first, "first": first, "last": LAST, "refit_every": 1}
    return [one.day for one in run_chunk("default", market, book_on, [0.99], **span)]


def _rate(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.2%}"


def _on_day(market: MarketData, day: date) -> Callable[..., float]:
    """The VaR of any book on this market's series."""
    table = align(market.prices, calendar="book", as_of=day, exact=True)
    factors = estimate("default", table.returns(), standard_errors=False).forecast()

    def var(book: Sequence[Position], definitions: Definitions = market.definitions) -> float:
        own = replace(market, definitions=definitions)
        valuation = Valuation.of(table).pricing(instruments_of(book), own, day)
        losses = valuation.forecast(factors, 1, 0).losses(valuation.exposures(book, 1.0))
        return losses.risk(0.99).var

    return var


@cache
def _treasuries() -> MarketData:
    """The nodes that notes of up to ten years depend on. None of them has a gap."""
    closes = read_closes("ust-par.csv").loc[:, "UST6M":"UST10Y"]
    prices = {name: PriceSeries(closes.index, closes[name], "absolute") for name in closes}
    nodes = {symbol.removeprefix("UST"): symbol for symbol in prices}
    curve = CurveDefinition(currency="USD", kind="par", unit="percent", nodes=nodes)
    return MarketData(prices, definitions=Definitions({"UST": curve}))


def _note(day: date, months: int, face: float, tenor: str) -> Position:
    coupon = _treasuries().close(tenor, day) / 100
    terms = Bond(currency="USD", coupon=coupon, maturity=add_months(day, months), curve="UST")
    return Position(f"{months} months", quantity=face, instrument=terms)


def books() -> Iterator[bool]:
    definitions = Definitions(volatilities={"SPX": _nodes(**{"30D": "VIX"})})
    index = MarketData(load_prices("spx-vix.csv", ["SPX", "VIX"]), definitions=definitions)

    def written(day: date, right: str, moneyness: float) -> Position:
        terms = {"strike": moneyness * index.close("SPX", day), "expiry": day + timedelta(30)}
        return _option(-1, right, underlying="SPX", right=right, rate=0.0, **terms)

    def straddle(day: date) -> list[Position]:
        delta = 2 * ndtr(index.close("VIX", day) / 100 * math.sqrt(30 / 365) / 2) - 1
        return [written(day, "call", 1), written(day, "put", 1), Position("SPX", quantity=delta)]

    def steepener(day: date) -> list[Position]:
        def annuity(years: int) -> float:
            growth = 1 + _treasuries().close(f"UST{years}Y", day) / 200
            return sum(growth**-period for period in range(1, 2 * years + 1))

        return [_note(day, 24, annuity(10) / annuity(2), "UST2Y"), _note(day, 120, -1, "UST10Y")]

    rows = []
    for name, market, book_of in (
        ("Short straddle, delta-hedged", index, straddle),
        ("Short put, 5% out of the money", index, lambda day: [written(day, "put", 0.95)]),
        ("10-year Treasury", _treasuries(), lambda day: [_note(day, 120, 1, "UST10Y")]),
        ("2s10s steepener", _treasuries(), steepener),
    ):
        flags = [-one.pnl > one.forecasts[0].var for one in _walk(market, book_of)]
        rows.append((name, len(flags), sum(flags), _rate(flags)))
        yield bool(0.007 <= np.mean(flags) <= 0.013)
    print_table("Four books", ("Book", "Days", "Exceptions", "Rate"), rows)


def quotes() -> Iterator[bool]:
    """Each contract that is quoted on two days running, hedged by the vendor's delta."""
    table = read_closes("spy-options-2021.csv").query("bid <= ask")
    table = table.assign(mid=(table["bid"] + table["ask"]) / 2)
    spy, index = table["SPY"].groupby(level=0).first(), read_closes("spx-vix.csv")["SPX"].dropna()
    spy = pd.concat([index[index.index < spy.index[0]] * spy.iloc[0] / index[spy.index[0]], spy])
    prices = {**load_prices("spx-vix.csv", VIX_NODES.values()), "SPY": PriceSeries(spy.index, spy)}
    market = MarketData(prices, definitions=Definitions(volatilities={"SPY": _nodes(**VIX_NODES)}))
    following = dict(zip(spy.index, spy.index[1:], strict=False))
    mids = table.set_index("symbol", append=True)["mid"]
    flags = defaultdict(list)
    for day, rows in table.groupby(level=0):
        var = _on_day(market, day.date())
        for row in rows.itertuples():
            if (later := (following.get(day), row.symbol)) not in mids.index:
                continue
            pnl = mids[later] - row.mid - row.delta * (spy[later[0]] - row.SPY)
            terms = {"right": row.type, "strike": row.strike, "expiry": row.expiration}
            terms |= {"exercise": "american", "rate": 0.001, "dividend_yield": 0.013}
            for side, sign in (("Bought", 1), ("Written", -1)):
                option = _option(sign, underlying="SPY", price=row.mid, **terms)
                risk = var([option, Position("SPY", quantity=-sign * row.delta)])
                flags[f"{side} {row.type}s"].append(-sign * pnl > risk)
    flags["All"] = [flag for own in flags.values() for flag in own]
    rows = [(name, len(own), sum(own), _rate(own)) for name, own in flags.items()]
    print_table("Hedged SPY options", ("Position", "Cases", "Exceptions", "Rate"), rows)
    yield bool(np.mean(flags["All"]) <= 0.02)


def fund() -> Iterator[bool]:
    """IEF holds Treasuries of seven to ten years."""

    def ladder(day: date) -> list[Position]:
        return [_note(day, months, 1 / 6, "UST10Y") for months in range(87, 120, 6)]

    closes = read_closes("etf-total-return.csv")["IEF"].dropna()
    days = _walk(_treasuries(), ladder, closes.index[1].date())
    ours = pd.DataFrame(
        [(one.pnl / one.gross_value, one.forecasts[0].var / one.gross_value) for one in days],
        index=pd.to_datetime([one.date for one in days]),
        columns=["pnl", "var"],
    )
    both = ours.assign(fund=closes.reindex(ours.index).pct_change()).dropna()
    rows = [
        (name, f"{252 * own.mean():.2%}", f"{own.std():.3%}", _rate(-own > both["var"]))
        for name, own in (("The ladder", both["pnl"]), ("IEF", both["fund"]))
    ]
    title = f"{len(both)} days, with a correlation of {both['pnl'].corr(both['fund']):.3f}"
    print_table(title, ("P&L of", "Return a year", "Daily volatility", "Exceptions"), rows)
    yield True


def _black(sign: int, spot: float, strike: float, volatility: float, days: int) -> float:
    sd = volatility * math.sqrt(days / 365)
    d = math.log(spot / strike) / sd + sd / 2
    return sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - sd)))


def fallback(every: int = 10) -> Iterator[bool]:
    """P&L is at the stocks' real implied volatilities, whose history is hidden from the VaR."""
    closes, found, errors = read_closes("stock-implied-vol.csv"), defaultdict(list), []
    for stock in STOCKS:
        own = f"{stock}_IV3M"
        prices = {**load_prices("stock-implied-vol.csv", [stock, own])}
        prices |= load_prices("spx-vix.csv", ["VIX3M"], "2010-01-04")
        sources = {
            "Its own nodes": (
                1,
                Definitions(volatilities={stock: _nodes("decimal", **{"3M": own})}),
            ),
            "The proxy's nodes": (
                1,
                Definitions(
                    volatilities={"SPX": _nodes(**{"3M": "VIX3M"})}, proxies={stock: "SPX"}
                ),
            ),
            "Its returns": (1, Definitions()),
            "None: held fixed": (0, Definitions()),
        }
        for row in range(500, len(closes) - 1, every):
            day, later = (closes.index[place].date() for place in (row, row + 1))
            (spot, level), (moved, after) = closes[[stock, own]].iloc[row : row + 2].to_numpy()
            var, left = _on_day(MarketData(prices), day), 91 - (later - day).days
            realised = realised_volatility(Market(Definitions(), day, {}, prices), stock)
            errors.append(abs(realised / level - 1))
            delta = ndtr(level * math.sqrt(91 / 365) / 2)
            for name, sign, strike, hedge in (
                ("hedged", 1, spot, -delta),
                ("put", -1, 0.95 * spot, 0.0),
                ("call", 1, 1.05 * spot, 0.0),
            ):
                pnl = _black(sign, moved, strike, after, left) + hedge * (moved - spot)
                pnl -= _black(sign, spot, strike, level, 91)
                terms = {"underlying": stock, "right": "call" if sign > 0 else "put", "rate": 0.0}
                terms |= {"strike": strike, "expiry": day + timedelta(91), "volatility": level}
                for source, (beta, definitions) in sources.items():
                    for side, size in (("Written", -1), ("Bought", 1)):
                        book = [_option(size, volatility_beta=beta, **terms)]
                        risk = var([*book, Position(stock, quantity=size * hedge)], definitions)
                        found[source, f"{side}, {name}"].append((-size * pnl > risk, risk))
    columns, rows = list(dict.fromkeys(book for _, book in found)), []
    for source in sources:
        cells = []
        for book in columns:
            flags, risks = np.transpose(found[source, book])
            ratio = np.median(risks / np.transpose(found["Its own nodes", book])[1])
            cells.append(f"{flags.mean():.1%}; {ratio:.2f}")
        rows.append((source, *cells))
    title = f"Exceptions in {len(errors)} cases; median VaR against that on its own nodes"
    print_table(title, ("Changes from", *columns), rows)
    typical, bad = np.quantile(errors, [0.5, 0.9])
    print(
        f"Realised volatility is off by {typical:.0%} (median) and {bad:.0%} (90th percentile).\n"
    )
    yield True


STUDIES = {study.__name__: study for study in (books, quotes, fund, fallback)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.validation.instruments")
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    chosen = parser.parse_args().studies or STUDIES
    if unknown := set(chosen) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}")
    met = [one for name in chosen for one in STUDIES[name]()]
    sys.exit(0 if all(met) else "A rate of exceptions is outside its bounds.")
