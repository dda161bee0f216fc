"""From the gains of risk factors to those of one unit of each instrument."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from varcore.book.instruments.catalog import currencies_of, currency_of, factors_of, nodes_of
from varcore.book.instruments.definitions import Instrument
from varcore.book.instruments.market import LevelsOn
from varcore.book.instruments.pricing import price
from varcore.book.market_data import MarketData, risk_factors
from varcore.errors import InvalidInputError
from varcore.market.currencies import major_unit
from varcore.numerics.arrays import FloatArray
from varcore.risk.euler import Rows

# Instruments x scenarios. The table of one forecast then takes at most 240 MB.
MAX_VALUATIONS = 30_000_000


class Instruments:
    """Priced at one close. `closes` are the values of one unit, in the book's currency."""

    def __init__(self, held: Mapping[str, Instrument], market: MarketData, as_of: date) -> None:
        self._held, self._market, self._as_of = held, market, as_of
        self.symbols, definitions = tuple(held), market.definitions
        self.factors = risk_factors(held, definitions, market.currency)
        history = {name: one for name, one in market.prices.items() if name in self.factors}
        history = {name: one for name, one in history.items() if one.listed}
        self._today = dict(LevelsOn(history, as_of))
        for one in held.values():
            # A halted underlying keeps its last price, while a stale node leaves its curve.
            for name in factors_of(one, definitions) - nodes_of(one, definitions):
                if name in history and history[name].first <= as_of:
                    self._today.setdefault(name, market.close(name, as_of))
            self._today |= {code: market.rate(code, as_of) for code in currencies_of(one)}
        self.priced = price(
            list(held.values()),
            definitions,
            as_of,
            self._today,
            names=self.symbols,
            history=history,
        )
        own = [currency_of(one, definitions) for one in held.values()]
        self._codes = list(dict.fromkeys(own))
        self._code_of = np.array([self._codes.index(code) for code in own])
        self._rates = np.array([market.rate(code, as_of) for code in self._codes])
        self._values = self.priced.values * self._rates[self._code_of]
        self.closes = dict(zip(self.symbols, self._values.tolist(), strict=True))

    def only(self, symbol: str) -> "Instruments":
        return Instruments({symbol: self._held[symbol]}, self._market, self._as_of)

    def gains(
        self, columns: Sequence[str], gains: FloatArray, days: int, noise: Mapping[str, FloatArray]
    ) -> FloatArray:
        """Shape (n_scenarios, n_instruments), for these gains of `columns` over calendar `days`."""
        if len(gains) * len(self.symbols) > MAX_VALUATIONS:
            raise InvalidInputError(
                f"{len(self.symbols):,} instruments x {len(gains):,} scenarios are more than the "
                f"limit of {MAX_VALUATIONS:,}; use fewer paths, or the spec default"
            )
        levels, rates = self._levels(columns, gains)
        found = self.priced.revalue({**levels, **noise}, days)
        for place, rate in enumerate(rates.T):
            if (rate != 1).any():
                found[:, self._code_of == place] *= rate[:, None]
        found -= self._values
        return found

    def pnl(
        self,
        columns: Sequence[str],
        gains: FloatArray,
        days: int,
        noise: Mapping[str, FloatArray],
        units: FloatArray,
    ) -> FloatArray:
        """`gains(...) @ units`, without that table."""
        levels, rates = self._levels(columns, gains)
        totals = self.priced.totals({**levels, **noise}, days, units, self._code_of)
        return np.asarray((totals * rates).sum(axis=1) - self._values @ units)

    def _levels(
        self, columns: Sequence[str], gains: FloatArray
    ) -> tuple[dict[str, FloatArray], FloatArray]:
        """Each factor in its own units, and the price of each of the instruments' currencies."""
        market, by_column = self._market, dict(zip(columns, gains.T, strict=True))
        still = np.ones(len(gains))

        def growth(code: str | None) -> FloatArray:
            major = major_unit(code)[0] if code and code != market.currency else None
            return 1 + by_column[major] if major in by_column and major in self.factors else still

        # The key of the first is no symbol. It says how many scenarios there are.
        levels = {"": still}
        for name in self.priced.factors:
            if (series := market.prices.get(name)) is None:
                levels[name] = self._today[name] * growth(name)
            elif series.changes == "absolute":
                levels[name] = self._today[name] + by_column[name]
            else:
                foreign = growth(market.definitions.currencies.get(name))
                levels[name] = self._today[name] * (1 + by_column[name]) / foreign
        return levels, np.column_stack([growth(code) for code in self._codes]) * self._rates


class Ageing:
    """Instruments under one forecast's scenarios, which age them by `days`."""

    def __init__(self, instruments: Instruments, horizon: int, days: int, seed: int) -> None:
        self.instruments, self.symbols = instruments, instruments.symbols
        self._horizon, self._days, self._seed = horizon, days, seed

    def only(self, symbol: str) -> "Ageing":
        return Ageing(self.instruments.only(symbol), self._horizon, self._days, self._seed)

    def gains(
        self, columns: Sequence[str], gains: FloatArray, rows: Rows | None = None
    ) -> FloatArray:
        noise = self._noise(len(gains))
        if rows is not None:
            gains, noise = gains[rows], {name: one[rows] for name, one in noise.items()}
        return self.instruments.gains(columns, gains, self._days, noise)

    def pnl(self, columns: Sequence[str], gains: FloatArray, units: FloatArray) -> FloatArray:
        return self.instruments.pnl(columns, gains, self._days, self._noise(len(gains)), units)

    def _noise(self, count: int) -> Mapping[str, FloatArray]:
        return self.instruments.priced.noise(count, self._horizon, self._seed)
