"""Options at given inputs: their values, implied volatilities and Greeks."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from varcore.book.instruments import kernels
from varcore.market.curves import MAX_VOLATILITY
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.numerics.arrays import FloatArray

LEAST_VOLATILITY = 1e-4
_SPOT_STEP, _VOLATILITY_STEP = 0.001, 0.001


@dataclass(frozen=True, eq=False)
class OptionInputs:
    """Each has shape (n_options,). The flags are 0 or 1."""

    spot: FloatArray
    strike: FloatArray
    days: FloatArray
    rate: FloatArray
    dividend_yield: FloatArray
    is_call: FloatArray
    is_american: FloatArray
    on_future: FloatArray

    def __getitem__(self, which: Any) -> "OptionInputs":
        return OptionInputs(*(getattr(self, field.name)[which] for field in fields(self)))

    def terms(self, elapsed: int = 0) -> FloatArray:
        """As the kernel takes them, but for the volatility."""
        terms = np.zeros((len(self.spot), kernels.N_TERMS))
        years = terms[:, kernels.YEARS] = np.maximum(self.days - elapsed, 0) / DAYS_A_YEAR
        terms[:, kernels.STRIKE] = self.strike
        terms[:, kernels.IS_CALL], terms[:, kernels.IS_AMERICAN] = self.is_call, self.is_american
        terms[:, kernels.RATE] = self.rate * years
        terms[:, kernels.YIELD] = self.dividend_yield * years
        return terms

    def values(self, volatility: FloatArray | float, elapsed: int = 0) -> FloatArray:
        count, terms = len(self.spot), self.terms(elapsed)
        terms[:, kernels.VOLATILITY] = np.log(volatility)
        table = np.concatenate([[0.0], self.spot, np.log(self.spot)])[:, None]
        rows, each = np.zeros((count, kernels.N_ROWS), dtype=np.int64), np.arange(count)
        rows[:, kernels.SPOT_ROW], rows[:, kernels.SPOT_ROW + 1] = 1 + each, 1 + count + each
        out = np.zeros((count, 1))
        kernels.add_options(table, rows, terms, 1.0, each, np.ones(count), out)
        return out[:, 0]

    def implied_volatility(self, prices: FloatArray) -> FloatArray:
        """For prices within their bounds. At the lower one, the highest volatility that fits."""
        targets = np.maximum(prices, self.values(LEAST_VOLATILITY) + 1e-12 * self.strike)
        found = find_root(
            lambda logs, which: self[which].values(np.exp(logs)) - targets[which],
            (np.log(LEAST_VOLATILITY), np.log(MAX_VOLATILITY) + 1e-9),
            args=(np.arange(len(prices)),),
            tolerances={"xatol": 1e-12},
        )
        # Where no volatility makes a difference, there is no root.
        return np.where(found.success, np.exp(found.x), LEAST_VOLATILITY)

    def greeks(self, volatility: FloatArray) -> dict[str, FloatArray]:
        """In closed form for European options, and by differences for American ones."""
        greeks = self._closed_form(volatility)
        if (american := np.flatnonzero(self.is_american)).size:
            greeks[:, american] = self[american]._differences(volatility[american])
        delta, gamma, vega, theta, rho = greeks
        return {
            "delta_per_point": delta,
            "gamma_per_point_squared": gamma,
            "vega_per_vol_point": vega * UNITS["percent"],
            "theta_per_day": theta,
            "rho_per_bp": rho * UNITS["bp"],
        }

    def _closed_form(self, volatility: FloatArray) -> FloatArray:
        years, sign = self.days / DAYS_A_YEAR, 2 * self.is_call - 1
        spot = self.spot * np.exp(-self.dividend_yield * years)
        strike, sd = self.strike * np.exp(-self.rate * years), volatility * np.sqrt(years)
        d = np.log(spot / strike) / sd + sd / 2
        held, owed = sign * spot * ndtr(sign * d), sign * strike * ndtr(sign * (d - sd))
        density = spot * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)
        theta = self.dividend_yield * held - self.rate * owed - density * sd / (2 * years)
        rho = years * (owed - self.on_future * held)
        gamma, vega = density / (self.spot**2 * sd), density * np.sqrt(years)
        return np.array([held / self.spot, gamma, vega, theta / DAYS_A_YEAR, rho])

    def _differences(self, volatility: FloatArray) -> FloatArray:
        value, step = self.values(volatility), _SPOT_STEP * self.spot
        up, down = (replace(self, spot=self.spot + by).values(volatility) for by in (step, -step))
        nudge = np.minimum(_VOLATILITY_STEP, volatility / 2)
        vega = (self.values(volatility + nudge) - self.values(volatility - nudge)) / (2 * nudge)
        dearer, cheaper = (
            replace(
                self, rate=self.rate + by, dividend_yield=self.dividend_yield + by * self.on_future
            ).values(volatility)
            for by in (UNITS["bp"], -UNITS["bp"])
        )
        delta, gamma = (up - down) / (2 * step), (up - 2 * value + down) / step**2
        theta, rho = self.values(volatility, 1) - value, (dearer - cheaper) / (2 * UNITS["bp"])
        return np.array([delta, gamma, vega, theta, rho])
