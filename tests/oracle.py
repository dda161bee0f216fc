"""Instruments priced by QuantLib's own classes, to compare ours with."""

import math
from itertools import pairwise

import QuantLib as ql

YEAR = ql.Actual365Fixed()
DAY_COUNTS = {
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "ACT/360": ql.Actual360(),
    "ACT/365": YEAR,
}


def today(day):
    ql.Settings.instance().evaluationDate = found = ql.Date.from_date(day)
    return found


def flat(day, rate):
    return ql.FlatForward(today(day), rate, YEAR)


def zero_curve(day, rates):
    """`rates` by days. It is flat before the first and after the last."""
    start, days, levels = today(day), list(rates), list(rates.values())
    dates = [start + count for count in (0, *days, days[-1] + 20_000)]
    return ql.ZeroCurve(dates, [levels[0], *levels, levels[-1]], YEAR)


def schedule(start, end, frequency, month_end=False, rule=ql.DateGeneration.Backward):
    period, plain = ql.Period(12 // frequency, ql.Months), ql.Unadjusted
    return ql.Schedule(start, end, period, ql.NullCalendar(), plain, plain, rule, month_end)


def par_curve(day, yields):
    """`yields` by months."""
    start, helpers = today(day), []
    for months, rate in yields.items():
        period = ql.Period(months, ql.Months)
        if months < 12:
            terms = period, 0, ql.NullCalendar(), ql.Unadjusted, False, YEAR
            helpers.append(ql.DepositRateHelper(rate, *terms))
        else:
            dates = schedule(start, start + period, 2, rule=ql.DateGeneration.Forward)
            count = ql.ActualActual(ql.ActualActual.ISMA)
            par = ql.QuoteHandle(ql.SimpleQuote(100))
            helpers.append(ql.FixedRateBondHelper(par, 0, 100, dates, [rate], count, ql.Unadjusted))
    curve = ql.PiecewiseLogLinearDiscount(start, helpers, YEAR)
    curve.enableExtrapolation()
    return curve


def option(terms, day, spot, volatility, rates, yields, engine=None):
    """`spot` and `volatility` are quotes, and `rates` and `yields` are curves."""
    start, expiry = today(day), ql.Date.from_date(terms.expiry)
    surface = ql.BlackConstantVol(start, ql.NullCalendar(), ql.QuoteHandle(volatility), YEAR)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(yields),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(surface),
    )
    right = ql.Option.Call if terms.right == "call" else ql.Option.Put
    if terms.exercise == "european":
        exercise, engine = ql.EuropeanExercise(expiry), ql.AnalyticEuropeanEngine
    else:
        exercise, engine = ql.AmericanExercise(start, expiry), engine or fixed_point("accurate")
    priced = ql.VanillaOption(ql.PlainVanillaPayoff(right, terms.strike), exercise)
    priced.setPricingEngine(engine(process))
    return priced


def fixed_point(scheme):
    chosen = getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()
    return lambda process: ql.QdFpAmericanEngine(process, chosen)


def option_value(terms, day, spot, volatility, rate, dividend_yield, engine=None):
    if terms.expiry <= day:
        return max(spot - terms.strike if terms.right == "call" else terms.strike - spot, 0)
    quotes = ql.SimpleQuote(spot), ql.SimpleQuote(volatility)
    return option(terms, day, *quotes, flat(day, rate), flat(day, dividend_yield), engine).NPV()


def bond(terms, day):
    """Of face 1."""
    end = ql.Date.from_date(terms.maturity)
    if not terms.frequency:
        return ql.ZeroCouponBond(0, ql.NullCalendar(), 1.0, end, ql.Unadjusted)
    start = end - ql.Period(terms.maturity.year - day.year + 3, ql.Years)
    dates = schedule(start, end, terms.frequency, ql.Date.isEndOfMonth(end))
    regular = terms.day_count in ("ACT/ACT", "30/360")
    count = ql.ActualActual(ql.ActualActual.ISMA) if regular else DAY_COUNTS[terms.day_count]
    return ql.FixedRateBond(0, 1.0, dates, [terms.coupon], count, ql.Unadjusted)


def flows_value(flows, since, curve, spread=0.0):
    """On the curve's day, with what was paid after `since`."""
    day, since = curve.referenceDate(), ql.Date.from_date(since)
    due = [(max(one.date(), day), one.amount()) for one in flows if one.date() > since]
    return sum(
        amount * curve.discount(date) * math.exp(-spread * (date - day) / 365)
        for date, amount in due
    )


def swap_value(terms, since, curve):
    """Of notional 1. A fixing is that of the period running on `since`."""
    start, end = ql.Date.from_date(terms.start), ql.Date.from_date(terms.maturity)
    month_end = ql.Date.isEndOfMonth(start) and ql.Date.isEndOfMonth(end)
    fixed = ql.FixedRateLeg(
        schedule(start, end, terms.fixed_frequency, month_end),
        DAY_COUNTS[terms.fixed_day_count],
        [1.0],
        [terms.fixed_rate],
        ql.Unadjusted,
    )
    dates, floating = list(schedule(start, end, terms.floating_frequency, month_end)), []
    for first, last in pairwise(dates):
        if terms.fixing is not None and first <= ql.Date.from_date(since):
            amount = terms.fixing * DAY_COUNTS[terms.floating_day_count].yearFraction(first, last)
        else:
            amount = curve.discount(first) / curve.discount(last) - 1
        floating.append(ql.SimpleCashFlow(amount, last))
    return flows_value(floating, since, curve) - flows_value(fixed, since, curve)
