"""Value at Risk as pure numerics: prices, returns, fit, forecast, losses, VaR and ES.

Returns are daily log returns in fractions. VaR and ES are positive for a loss.
"""

from varcore.errors import VarError
from varcore.estimation import estimate
from varcore.fits import Estimates, Fit
from varcore.positions import Position, net_exposures
from varcore.presets import PRESETS, resolve_spec
from varcore.prices import PriceSeries, Returns, align
from varcore.spec import Spec

__all__ = [
    "PRESETS",
    "Estimates",
    "Fit",
    "Position",
    "PriceSeries",
    "Returns",
    "Spec",
    "VarError",
    "align",
    "estimate",
    "net_exposures",
    "resolve_spec",
]
