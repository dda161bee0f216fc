"""Small markets and instruments for the tests."""

from datetime import date, timedelta

import numpy as np

from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Bond, Option
from varcore.market.curves import CurveDefinition, ImpliedVolatility

TODAY = date(2024, 6, 28)
ZERO_RATES = {91: 0.054, 365: 0.05, 730: 0.046, 1825: 0.0427, 3650: 0.0432, 10950: 0.0445}
PAR_YIELDS = {1: 0.0547, 3: 0.0548, 6: 0.0533, 12: 0.0509, 24: 0.0471, 120: 0.0436, 360: 0.0451}


def curve(name, rates, kind="zero", currency="USD"):
    """Its definition, and its nodes' levels. Zero rates are by days, and par yields by months."""
    tenors = {f"{count}{'D' if kind == 'zero' else 'M'}": rate for count, rate in rates.items()}
    nodes = {tenor: name + tenor for tenor in tenors}
    definition = CurveDefinition(currency=currency, kind=kind, unit="decimal", nodes=nodes)
    return definition, {name + tenor: rate for tenor, rate in tenors.items()}


ZERO, _ZERO_LEVELS = curve("Z", ZERO_RATES)
PAR, _PAR_LEVELS = curve("P", PAR_YIELDS, "par")
DEFINITIONS = Definitions(
    curves={"Z": ZERO, "P": PAR},
    volatilities={"S": ImpliedVolatility(unit="percent", nodes={"30D": "V30", "90D": "V90"})},
    proxies={"PEER": "S"},
)
LEVELS = {"S": 100.0, "PEER": 100.0, "ALONE": 100.0, "V30": 16.0, "V90": 20.0}
LEVELS |= _ZERO_LEVELS | _PAR_LEVELS


def after(days):
    return TODAY + timedelta(int(days))


def option(days=60, **terms):
    usual = {"underlying": "S", "right": "put", "strike": 100, "rate": 0.05}
    return Option(expiry=after(days), **usual | terms)


def bond(**terms):
    return Bond(
        **{"currency": "USD", "coupon": 0.04, "maturity": "2034-05-15", "curve": "Z"} | terms
    )


def scenario(levels):
    return {symbol: np.atleast_1d(np.array(level, dtype=float)) for symbol, level in levels.items()}
