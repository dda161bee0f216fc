"""A book's value in each of 1,000 scenarios, beside QuantLib and plain numpy.

Both sides have built their instruments before the clock starts, and reprice them in every scenario.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.special import ndtr

from benchmarks.speed.rig import Caller, database, peak_megabytes, service
from benchmarks.speed.timing import Row, median_seconds, print_rows, seconds_of, shown
from tests import oracle
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Bond, Option
from varcore.book.instruments.pricing import price
from varcore.market.curves import CurveDefinition, ImpliedVolatility

TODAY, RATE, YIELD = date(2024, 6, 28), 0.05, 0.01
ZERO_RATES = {91: 0.054, 365: 0.05, 730: 0.046, 1825: 0.043, 3650: 0.043, 10950: 0.045}
_EXERCISES = ("european", "american")


def _options(count: int, scenarios: int, exercise: str):
    rng = np.random.default_rng(0)
    puts = [
        Option(
            underlying="S",
            right="put",
            strike=rng.uniform(85, 115),
            expiry=TODAY + timedelta(int(rng.integers(10, 730))),
            exercise=exercise,
            rate=RATE,
            dividend_yield=YIELD,
            volatility=rng.uniform(0.15, 0.4),
        )
        for _ in range(count)
    ]
    definitions = Definitions(
        volatilities={"S": ImpliedVolatility(unit="decimal", nodes={"30D": "V"})}
    )
    moves = np.exp(rng.standard_t(5, (2, scenarios)) * [[0.012], [0.06]])
    priced = price(puts, definitions, TODAY, {"S": 100.0, "V": 0.2})
    spot, quotes = ql.SimpleQuote(100), [ql.SimpleQuote(one.volatility) for one in puts]
    curves, fast = (oracle.flat(TODAY, RATE), oracle.flat(TODAY, YIELD)), oracle.fixed_point("fast")
    theirs = [
        (oracle.option(one, TODAY, spot, quote, *curves, fast), quote, one.volatility)
        for one, quote in zip(puts, quotes, strict=True)
    ]

    def quantlib():
        values = []
        for move, ratio in moves.T.tolist():
            spot.setValue(100 * move)
            for option, quote, volatility in theirs:
                quote.setValue(volatility * ratio)
                values.append(option.NPV())
        return np.reshape(values, (scenarios, count))

    return puts, priced, {"S": 100 * moves[0], "V": 0.2 * moves[1]}, quantlib


def _european(count: int, scenarios: int, repeats: int) -> Iterator[Row]:
    puts, priced, levels, quantlib = _options(count, scenarios, "european")
    years = np.array([(one.expiry - TODAY).days / 365 for one in puts])
    strikes, own = np.array([(one.strike, one.volatility) for one in puts]).T
    sizes = np.ones(count)

    def plain():
        spots, sd = levels["S"][:, None], levels["V"][:, None] * (own / 0.2 * np.sqrt(years))
        d = (np.log(spots) - (np.log(strikes) - (RATE - YIELD) * years)) / sd + sd / 2
        owed, held = strikes * np.exp(-RATE * years), spots * np.exp(-YIELD * years)
        return (owed * ndtr(sd - d) - held * ndtr(-d)) @ sizes

    def ours():
        return priced.total(levels, 0, sizes)

    work, gap = f"{count:,} European options", np.abs(ours() / plain() - 1).max()
    mine, numpy = median_seconds(ours, plain, repeats=5 * repeats)
    yield Row(work, "numpy", mine, numpy, "2x", numpy > 2 * mine and gap < 1e-10, f"gap {gap:.0e}")
    mine, theirs = median_seconds(ours, quantlib, repeats=repeats, warm_up=False)
    yield Row(work, "QuantLib", mine, theirs, "faster", theirs > mine)


def _american(count: int, scenarios: int, repeats: int) -> Row:
    _, priced, levels, quantlib = _options(count, scenarios, "american")
    losses = [values - priced.values for values in (priced.revalue(levels, 0), quantlib())]
    mine, theirs = np.quantile(losses, 0.99, axis=1)
    gap = np.abs(mine / theirs - 1).max()
    mine, theirs = median_seconds(
        lambda: priced.total(levels, 0, np.ones(count)), quantlib, repeats=repeats, warm_up=False
    )
    note = f"each short put's 99% VaR within {gap:.3%}"
    met = theirs > 40 * mine and gap < 0.005
    return Row(f"{count:,} American puts", "QuantLib, fast QdFp", mine, theirs, "40x", met, note)


def _bonds(count: int, scenarios: int, repeats: int) -> Row:
    rng = np.random.default_rng(0)
    bonds = [
        Bond(
            currency="USD",
            coupon=rng.uniform(0.01, 0.06),
            maturity=TODAY + timedelta(int(rng.integers(180, 10950))),
            curve="Z",
        )
        for _ in range(count)
    ]
    nodes = {f"{days}D": str(days) for days in ZERO_RATES}
    curve = CurveDefinition(currency="USD", kind="zero", unit="decimal", nodes=nodes)
    today = {str(days): rate for days, rate in ZERO_RATES.items()}
    priced = price(bonds, Definitions({"Z": curve}), TODAY, today)
    rates = np.array(list(today.values())) + rng.normal(0, 0.0007, (scenarios, len(today)))
    levels = dict(zip(today, rates.T, strict=True))
    handle, theirs = ql.RelinkableYieldTermStructureHandle(), []
    for one in bonds:
        theirs.append(oracle.bond(one, TODAY))
        theirs[-1].setPricingEngine(ql.DiscountingBondEngine(handle))

    def quantlib():
        totals = []
        for row in rates.tolist():
            handle.linkTo(oracle.zero_curve(TODAY, dict(zip(ZERO_RATES, row, strict=True))))
            totals.append(sum(one.NPV() for one in theirs))
        return np.array(totals)

    def ours():
        return priced.total(levels, 0, np.ones(count))

    gap = np.abs(ours() / quantlib() - 1).max()
    mine, peer = median_seconds(ours, quantlib, repeats=repeats, warm_up=False)
    met = peer > 100 * mine and gap < 1e-10
    return Row(f"{count:,} bonds", "QuantLib", mine, peer, "100x", met, f"gap {gap:.0e}")


def rows(count: int = 1000, scenarios: int = 1000, repeats: int = 3) -> Iterator[Row]:
    yield from _european(count, scenarios, repeats)
    yield _american(count // 10, scenarios, repeats)
    yield _bonds(count, scenarios, repeats)


def _mixed_book(count: int) -> list[dict]:
    """European and American options on the index, and bonds, in equal numbers."""
    rng, book = np.random.default_rng(count), []
    for number in range(count):
        if number % 3:
            terms = {"kind": "option", "underlying": "SPX", "right": "put", "rate": RATE}
            terms |= {"strike": rng.uniform(4500, 6000), "exercise": _EXERCISES[number % 3 - 1]}
            terms["expiry"] = str(TODAY + timedelta(int(rng.integers(10, 730))))
            size = {"quantity": rng.normal(), "multiplier": 100}
        else:
            terms = {"kind": "bond", "currency": "USD", "coupon": 0.04, "curve": "UST"}
            terms["maturity"] = str(TODAY + timedelta(int(rng.integers(180, 10950))))
            size = {"quantity": 1e6 * rng.normal()}
        book.append({"symbol": f"{count}-{number}", "instrument": terms, **size})
    return book


def _store_market(api: Caller) -> None:
    """Ten years of seeded random walks. The yields lack a day now and then, as real ones do."""
    days = pd.bdate_range(end=TODAY, periods=2600, name="date")
    walks = np.random.default_rng(0).standard_t(5, (len(days), 2 + len(ZERO_RATES))).cumsum(axis=0)
    walks -= walks[-1]
    index = [5400, 15] * np.exp(walks[:, :2] * [0.008, 0.01])
    api.upload(pd.DataFrame(index, days, ["SPX", "VIX"]))
    nodes = {f"{tenor}D": f"UST{tenor}" for tenor in ZERO_RATES}
    yields = [*ZERO_RATES.values()] + 3e-4 * walks[:, 2:3] + 2e-5 * walks[:, 2:]
    file = pd.DataFrame(yields, days, list(nodes.values())).drop(days[50::125]).to_csv()
    api.send("POST", "/v1/prices?changes=absolute", file.encode(), "text/csv")
    curve = {"currency": "USD", "kind": "par", "unit": "decimal", "nodes": nodes}
    api.call("PUT", "/v1/curves/UST", curve)
    volatility = {"unit": "percent", "nodes": {"30D": "VIX"}}
    api.call("PATCH", "/v1/series/SPX", {"implied_volatility": volatility})


def _served(count: int = 1000) -> None:
    """Over HTTP, under the default model. Every trade, and every book that is posted, is new."""
    with database() as conninfo, service(conninfo, workers=0) as (server, api):
        _store_market(api)
        book, trades = _mixed_book(count), iter(_mixed_book(count // 10))
        api.call("PUT", "/v1/portfolios/book", {"positions": book})
        ask = partial(api.call, "POST", "/v1/var")
        mine, whole = median_seconds(
            lambda: ask({"portfolio": "book", "trades": [next(trades)]}),
            lambda: ask({"positions": [*book, next(trades)]}),
            repeats=9,
        )
        work = f"A pre-trade check on {count:,} instruments"
        print_rows([Row(work, "Posting the whole book", mine, whole, "3x", whole > 3 * mine)])
        print("| Instruments | Request | Time | Peak memory |\n|---|---|---|---|")
        for size in (count, 10 * count):
            for name, more in (("VaR", {}), ("VaR with contributions", {"contributions": True})):
                seconds = seconds_of(partial(ask, {"positions": _mixed_book(size), **more}))
                peak = f"{peak_megabytes(server.process.pid)} MB"
                print(f"| {size:,} | {name} | {shown(seconds)} | {peak} |", flush=True)


def main() -> None:
    print_rows(rows())
    _served()
