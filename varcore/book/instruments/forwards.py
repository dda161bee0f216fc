"""An FX forward's two payments, for one unit bought."""

import math
from functools import partial

import numpy as np

from varcore.book.instruments.definitions import FxForward
from varcore.book.instruments.market import Market, Table
from varcore.book.instruments.payments import Leg
from varcore.book.instruments.resolved import Figures, Resolved, dv01, strike_notices
from varcore.market.tenors import DAYS_A_YEAR


def resolve_forward(forward: FxForward, market: Market, table: Table) -> Resolved:
    days, rates = np.array([float(market.days_to(forward.delivery))]), dict(forward.curves)
    row = table.ratio_row(market, forward.bought, forward.currency) + 1
    legs = []
    for currency, amount in ((forward.bought, 1.0), (forward.currency, -forward.strike)):
        rate, foreign = rates[currency], currency == forward.bought
        curve, flat = table.curve_number(market, rate), 0.0 if isinstance(rate, str) else rate
        legs.append(Leg(days, np.array([amount]), curve, flat, row * foreign, foreign=foreign))
    spot = market.level(forward.bought) / market.level(forward.currency)
    notices = strike_notices(forward.strike, spot, is_rate=True)
    return Resolved(forward, notices, legs, partial(_figures, forward, market, spot))


def _figures(forward: FxForward, market: Market, spot: float) -> Figures:
    days, rates = market.days_to(forward.delivery), dict(forward.curves)
    foreign, own = (
        math.exp(-market.zero_rate(rates[currency], days) * days / DAYS_A_YEAR)
        for currency in (forward.bought, forward.currency)
    )
    per_unit = dv01(np.ones(1), np.array([float(days)]))
    sensitivities = {
        "delta_per_point": foreign,
        "dv01_per_bp": -forward.strike * own * per_unit,
        "foreign_dv01_per_bp": spot * foreign * per_unit,
    }
    return Figures(sensitivities, {"forward_rate": spot * foreign / own})
