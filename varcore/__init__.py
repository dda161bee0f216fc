"""Value at Risk as pure numerics: prices, returns, fit, forecast, losses, VaR and ES.

Returns are daily log returns in fractions. VaR and ES are positive for a loss.
"""

from varcore.book.market_data import MarketData
from varcore.book.positions import Position, net_exposures
from varcore.errors import VarError
from varcore.market.alignment import align
from varcore.market.series import Action, PriceSeries, Proxy, Returns
from varcore.models.estimation import estimate
from varcore.models.fits import Estimates, Fit
from varcore.presets import PRESETS, resolve_spec
from varcore.spec import Spec

__all__ = [
    "PRESETS",
    "Action",
    "Estimates",
    "Fit",
    "MarketData",
    "Position",
    "PriceSeries",
    "Proxy",
    "Returns",
    "Spec",
    "VarError",
    "align",
    "estimate",
    "net_exposures",
    "resolve_spec",
]
